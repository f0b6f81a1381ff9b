"""Parses a multipart form as it streams in. The form holds one file, and may hold options.

The parser of python-multipart is not used, because it accepts neither bare line feeds nor text
before the first part. Repairing those in the stream would alter the file, which is evidence.
"""

import re
from email.parser import HeaderParser
from urllib.parse import unquote

from python_multipart.multipart import parse_options_header

from app.intake.originals import Upload
from app.iso20022.model.structure import brief, either
from app.problems import Problem, bad_parameter
from app.tabular.options import ABOUT, LONGEST_MAPPING

FIELDS = ("dry_run", "page_set", "replace", *ABOUT, "mapping_name")
_LONGEST_FILE_NAME = 255
_LONGEST_FIELD = 1024
# This limits a part's headers, and the text before the first part and after the last.
_LONGEST_TEXT = 16 * 1024
_LINE_END = rb"[ \t]{0,64}(\r?\n)"
_LONGEST_BOUNDARY_LINE = 300
# Matches the start of a form whose boundary is not declared: lines of prose, a boundary line, and a
# header. The prose may not hold `<`, `{` or `[`, because a message may quote a form in a comment.
_UNDECLARED = re.compile(
    rb"(?:[^\x00-\x08\n\x0e-\x1f<{\[]*\n)*?[ \t]*--([^\r\n]{0,199}[^\s])"
    + _LINE_END
    + rb"(?=[\w-]+:)"
)
_BLANK_LINE = re.compile(rb"(?:\A|\n)\r?\n")
_PARAMETER = re.compile(r';\s*([^=;\s]+)\s*=\s*("(?:\\.|[^"\\])*"|[^;]*)')
_EXTENDED_VALUE = re.compile(r"(utf-8|iso-8859-1)'[\w-]*'(.+)", re.IGNORECASE | re.ASCII)


def file_name(disposition: str) -> str | None:
    """Returns the file name in a Content-Disposition header that was decoded as Latin-1.

    `filename*` wins over `filename`, as RFC 6266 says. Unprintable characters are dropped.
    """
    name = parse_options_header(disposition)[1].get(b"filename", b"").decode(errors="replace")
    for parameter, value in _PARAMETER.findall(disposition):
        extended = _EXTENDED_VALUE.fullmatch(value.strip('" \t'))
        if extended and parameter.lower() == "filename*":
            name = unquote(extended[2].encode("latin-1"), extended[1])
    return "".join(filter(str.isprintable, name))[:_LONGEST_FILE_NAME] or None


def _malformed(reason: str) -> Problem:
    return Problem(400, "bad_form", f"The multipart body is malformed: {reason}.")


def _not_one_file(fault: str) -> Problem:
    return Problem(422, "bad_form", f"The form {fault}; send one file, named `file`.")


class Form:
    """Passes a form's file on to an upload, byte for byte, and collects the other `fields`.

    It reads a part's headers and a part's content in turn. Whatever it cannot use yet stays in
    `_unread` until the next `write`.
    """

    def __init__(self, boundary: bytes, newline: bytes, upload: Upload) -> None:
        self.fields: dict[str, bytes] = {}
        self._upload, self._has_file = upload, False
        self._boundary, self._newline = b"--" + boundary, newline
        # Only the form's own kind of newline counts, so a file keeps a final carriage return.
        self._delimiter = re.compile(re.escape(newline + self._boundary) + b"(--)?" + _LINE_END)
        self._unread = b""
        # The field that is being read. It is None while the file is being read.
        self._field: str | None = None
        self._in_part = self._ended = False

    def write(self, data: bytes) -> None:
        self._unread += data
        while not self._ended:
            is_complete = self._read_content() if self._in_part else self._read_headers()
            if not is_complete:
                break
            self._in_part = not self._in_part
        if self._ended and (len(self._unread) > _LONGEST_TEXT or self._boundary in self._unread):
            raise _malformed("it goes on after its closing boundary")

    def finish(self) -> None:
        """Raises a problem unless the form was complete and held a file."""
        # The closing boundary needs no newline of its own.
        self.write(self._newline)
        if not self._ended:
            raise _not_one_file("is cut off")
        if not self._has_file:
            raise _not_one_file("holds 0 files")
        for name, value in self.fields.items():
            if b"\n" + self._boundary in b"\n" + value:
                raise _malformed(f"the field {name} runs on into the next part")

    def _read_headers(self) -> bool:
        """Reads a part's headers if they have all arrived, and tells whether they had."""
        end = _BLANK_LINE.search(self._unread, 0, _LONGEST_TEXT)
        if end is None:
            if len(self._unread) >= _LONGEST_TEXT:
                raise _malformed(f"a part's headers are over {_LONGEST_TEXT:,} bytes")
            return False
        headers = HeaderParser().parsestr(self._unread[: end.end()].decode("latin-1"))
        self._unread = self._unread[end.end() :]
        encoding = headers.get("content-transfer-encoding", "binary").strip().lower()
        if encoding not in ("binary", "8bit", "7bit"):
            raise _malformed(f"a part is encoded as {brief(encoding)}; send its bytes as they are")
        dispositions = headers.get_all("content-disposition", [])
        if len(dispositions) != 1:
            raise _malformed("each part needs one Content-Disposition")
        self._begin_part(re.sub(r"\r?\n", "", dispositions[0]))
        return True

    def _begin_part(self, disposition: str) -> None:
        """Decides whether the part is a known field or the file, and refuses anything else."""
        options = parse_options_header(disposition)[1]
        name, sent_as = options.get(b"name", b"").decode(errors="replace"), file_name(disposition)
        if name in self.fields:
            raise bad_parameter(name, "It is given more than once.")
        if name in FIELDS:
            self._field, self.fields[name] = name, b""
        elif name == "file" or sent_as or b"filename" in options:
            if self._has_file:
                raise _not_one_file("holds more than one file")
            self._field, self._has_file, self._upload.file_name = None, True, sent_as
        else:
            reason = f"The form has no such field; beside `file` it takes {either(FIELDS)}."
            raise bad_parameter(brief(name) or "form", reason)

    def _read_content(self) -> bool:
        """Passes on the part's content so far, and tells whether the part has ended."""
        delimiter = self._delimiter.search(self._unread)
        # Without a delimiter, keep the last bytes back: they may be the first half of one.
        end = delimiter.start() if delimiter else max(0, len(self._unread) - _LONGEST_BOUNDARY_LINE)
        content = self._unread[:end]
        self._unread = self._unread[delimiter.end() if delimiter else end :]
        longest = LONGEST_MAPPING if self._field == "mapping" else _LONGEST_FIELD
        if self._field is None:
            self._upload.write(content)
        elif len(self.fields[self._field]) + len(content) > longest:
            raise bad_parameter(self._field, f"It is over {longest:,} bytes.")
        else:
            self.fields[self._field] += content
        self._ended = bool(delimiter and delimiter[1])
        return delimiter is not None


def open_form(start: bytes, content_type: str, upload: Upload) -> Form | None:
    """Returns a `Form` that has read `start`, or None if `start` does not begin a form.

    The content decides, because clients often send a wrong Content-Type.
    """
    head, opening = start[:_LONGEST_TEXT], None
    declared = parse_options_header(content_type)[1].get(b"boundary", b"")
    if 0 < len(declared) <= 200:
        opening = re.search(rb"(?m)^--(" + re.escape(declared) + b")" + _LINE_END, head)
    opening = opening or _UNDECLARED.match(head)
    if opening is None:
        if declared and b"\n--" + declared in b"\n" + start:
            raise _malformed(f"no part begins in its first {_LONGEST_TEXT:,} bytes")
        return None
    form = Form(opening[1], opening[2], upload)
    form.write(start[opening.end() :])
    return form
