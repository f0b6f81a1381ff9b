"""Decodes a file's bytes into a moving window of text, or says why they are not text.

A file may be larger than memory, so only the part that is about to be read is held. The encoding is
taken from a byte-order mark, or else from the XML declaration, and is otherwise UTF-8. Every kind
of line ending becomes a line feed, as XML requires.
"""

import codecs
import io
import re
from collections import deque
from collections.abc import Iterator
from itertools import chain

from app.iso20022.items import INVALID, Unreadable
from app.iso20022.model.structure import brief
from app.iso20022.read.charsets import codec_name, in_whole_words, is_code_page, misdeclared
from app.iso20022.read.file_types import is_binary, known_format

_SNIFFED_BYTES = 4096
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNMARKED = (
    (rb"([^\0]\0){2}", "utf-16-le"),
    (rb"(\0[^\0]){2}", "utf-16-be"),
    (rb"([^\0]\0\0\0){2}", "utf-32-le"),
    (rb"(\0\0\0[^\0]){2}", "utf-32-be"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([A-Za-z0-9._:-]+)["']""")
_JSON_START = re.compile(rb'(\xef\xbb\xbf)?\s*[{\["]')


def not_a_message(what: str) -> Unreadable:
    """Returns the refusal of a file. `what` completes the sentence "The file is ..."."""
    advice = (
        "Send an ISO 20022 message as XML or JSON, or a table as CSV, xlsx or Parquet: plain, "
        "gzipped or zipped."
    )
    return Unreadable(INVALID, f"The file is {what}. {advice}", 1)


def unicode_form(head: bytes) -> str | None:
    """Returns the encoding that a byte-order mark or a pattern of zero bytes shows, or None."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if 0 not in head[:4] or known_format(head):
        return None
    for pattern, encoding in _UNMARKED:
        if re.match(pattern, head):
            return encoding
    return None


def _encoding(head: bytes) -> str:
    """Returns the encoding of a file that starts with `head`, or raises `Unreadable`."""
    # A byte-order mark beats the declaration: editors re-save a file and leave that line alone.
    if encoding := unicode_form(head):
        return encoding
    if what := known_format(head):
        raise not_a_message(what)
    if is_binary(head):
        raise not_a_message(
            "binary data: encrypted, or packed in a way that the hub does not read, such as Brotli"
        )
    declared = _DECLARED.match(head)
    if not declared:
        return "utf-8"
    name = declared[1].decode()
    encoding = codec_name(name)
    if encoding.startswith(("utf-16", "utf-32")):
        message = (
            f"The file declares the encoding {name}, but it is not saved in that encoding. "
            "Declare UTF-8."
        )
        raise Unreadable(INVALID, message, 1)
    if encoding not in ("utf-8", "ascii") and not is_code_page(encoding):
        message = f"The declared encoding {brief(name)} is not supported. Save the file as UTF-8."
        raise Unreadable(INVALID, message, 1)
    return encoding


class TextWindow:
    """The part of a file's text that is in memory.

    The unread text is `text[position:]`, and starts on line `line` of the file. A reader moves on
    by calling `take`, or by setting `position` and `line` itself. `fill` drops the text that has
    been read, so an index into `text` is valid only until the next `fill`.
    """

    def __init__(self, chunks: Iterator[bytes], lookahead: int) -> None:
        head = b""
        for chunk in chunks:
            head += chunk
            if len(head) >= _SNIFFED_BYTES:
                break
        self._encoding = _encoding(head)
        self._decoder = codecs.getincrementaldecoder(self._encoding)()
        self._newlines = io.IncrementalNewlineDecoder(None, translate=True)
        self._is_json = bool(_JSON_START.match(head))
        self._chunks: Iterator[bytes] = chain([head], chunks)
        if is_code_page(self._encoding):
            self._chunks = in_whole_words(self._chunks)
        self._lookahead = lookahead
        self._dropped = 0
        # The pieces that follow `text`, which `preview` has decoded early.
        self._previewed: deque[str] = deque()
        # Whether nothing more can be decoded, and the error if that is not the file's end.
        self._has_stopped = False
        self._failure: Exception | None = None
        self.text, self.position, self.line, self.exhausted = "", 0, 1, False

    @property
    def consumed(self) -> int:
        """How many characters have been read since the start of the file."""
        return self._dropped + self.position

    def fill(self) -> bool:
        """Decodes chunks until more than `lookahead` characters are unread, or the file ends.

        Returns whether any unread text is left.
        """
        while not self.exhausted and len(self.text) - self.position <= self._lookahead:
            if not (self._previewed or self._has_stopped):
                self._decode_next()
            if self._failure and not self._previewed:
                raise self._failure
            self.text = self.text[self.position :] + self._previewed.popleft()
            self.exhausted = self._has_stopped and not (self._previewed or self._failure)
            self._dropped, self.position = self.consumed, 0
        return self.position < len(self.text)

    def preview(self, start: int, length: int) -> str:
        """Returns unread text, which may lie beyond the window, without moving the window.

        `start` counts characters from the start of the file. The result is shorter than `length`
        if the file ends, or cannot be read any further. In that case `fill` raises the error when
        the reader gets there, so a preview never changes what the reader sees.
        """
        end = start + length
        decoded_end = self._dropped + len(self.text) + sum(map(len, self._previewed))
        while decoded_end < end and not self._has_stopped:
            decoded_end += self._decode_next()
        wanted, offset = [], self._dropped
        for piece in (self.text, *self._previewed):
            wanted.append(piece[max(0, start - offset) : max(0, end - offset)])
            offset += len(piece)
        return "".join(wanted)

    def take(self, end: int) -> str:
        """Returns the unread text up to the index `end`, and moves past it."""
        piece = self.text[self.position : end]
        self.position = end
        self.line += piece.count("\n")
        return piece

    def line_at(self, index: int) -> int:
        """Returns the file's line number at an index in the unread text."""
        return self.line + self.text.count("\n", self.position, index)

    def _decode_next(self) -> int:
        """Adds a piece to `_previewed` and returns its length, or else notes why that failed."""
        try:
            chunk = next(self._chunks, None)
            self._has_stopped = chunk is None
            self._previewed.append(self._decode(chunk or b""))
        except Exception as error:
            self._has_stopped, self._failure = True, error
            return 0
        return len(self._previewed[-1])

    def _last_decoded_line(self) -> int:
        return self.line_at(len(self.text)) + sum(piece.count("\n") for piece in self._previewed)

    def _decode(self, chunk: bytes) -> str:
        """Decodes the next chunk, or raises `Unreadable` with the line of the first bad byte."""
        name = self._encoding.removesuffix("-sig").upper()
        if wrong := misdeclared(chunk, self._encoding):
            line = self._last_decoded_line() + chunk.count(b"\n", 0, wrong.offset)
            message = f"The file declares the encoding {name}, but its bytes are {wrong.actual}."
            raise Unreadable(
                INVALID, f"{message} Save it as {wrong.actual}, and declare that.", line
            )
        try:
            text = self._decoder.decode(chunk, self._has_stopped)
        except UnicodeDecodeError as error:
            line = self._last_decoded_line() + error.object.count(b"\n", 0, error.start)
            remedy = (
                "JSON cannot declare an encoding: save the file as UTF-8 "
                "(in PowerShell, with -Encoding utf8, or send it with -InFile)."
                if self._is_json
                else "Save the file as UTF-8, or declare the encoding that it really has."
            )
            byte = f"Byte 0x{error.object[error.start]:02X}"
            message = f"{byte} is not valid in the file's encoding, {name}. {remedy}"
            raise Unreadable(INVALID, message, line) from None
        return self._newlines.decode(text, self._has_stopped)
