"""Turns a file's bytes into a moving window of text, or says why they are not text."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

from app.iso20022.stream import INVALID, Unreadable
from app.iso20022.structure import brief

_SNIFFED_BYTES = 4096
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = (
    (b"%PDF", "a PDF"),
    (b"\xd0\xcf\x11\xe0", "an Excel spreadsheet or another Office file"),
    (b"7z\xbc\xaf", "a 7-Zip archive"),
    (b"Rar!", "a RAR archive"),
    (b"BZh", "a bzip2 archive"),
    (b"\xfd7zXZ", "an xz archive"),
    (b"\x28\xb5\x2f\xfd", "a zstd archive"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([A-Za-z0-9._-]+)["']""")
_WINDOWS_ONLY = re.compile(rb"[\x80-\x9f]")


def not_a_message(what: str) -> Unreadable:
    advice = "Send an ISO 20022 message as XML or JSON, plain, gzipped or zipped."
    return Unreadable(INVALID, f"The file is {what}. {advice}", 1)


def _encoding(head: bytes) -> str:
    # A byte-order mark beats the declaration: editors re-save a file and leave that line alone.
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for magic, what in _OTHER_FORMATS:
        if head.startswith(magic):
            raise not_a_message(what)
    if re.match(rb"[^\0]\0[^\0]\0", head):
        return "utf-16-le"
    if re.match(rb"\0[^\0]\0[^\0]", head):
        return "utf-16-be"
    declared = _DECLARED.match(head)
    if not declared:
        return "utf-8"
    name = declared[1].decode()
    try:
        encoding = codecs.lookup(name).name
    except LookupError:
        encoding = ""
    if encoding.startswith(("utf-16", "utf-32")):
        message = f"The file declares the encoding {name}, but its bytes are not. Declare UTF-8."
        raise Unreadable(INVALID, message, 1)
    if encoding not in ("utf-8", "ascii") and not encoding.startswith(("iso8859-", "cp125")):
        message = f"The declared encoding {brief(name)} is not supported. Save the file as UTF-8."
        raise Unreadable(INVALID, message, 1)
    return encoding


def _misdeclared(chunk: bytes, encoding: str) -> tuple[int, str] | None:
    """Any bytes decode as Latin-1, so a wrong declaration would silently garble names."""
    if not encoding.startswith(("iso8859-", "cp125")) or chunk.isascii():
        return None
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(chunk)
    except UnicodeDecodeError:
        stray = encoding.startswith("iso8859-") and _WINDOWS_ONLY.search(chunk)
        return (stray.start(), "Windows-1252") if stray else None
    first = re.search(r"[^\0-\x7f]", text)
    return (first.start(), "UTF-8") if first else None


class TextWindow:
    """The unread text: `text[position:]`, which starts on line `line`."""

    def __init__(self, chunks: Iterator[bytes], lookahead: int) -> None:
        head = b""
        for chunk in chunks:
            head += chunk
            if len(head) >= _SNIFFED_BYTES:
                break
        self._encoding = _encoding(head)
        self._decoder = codecs.getincrementaldecoder(self._encoding)()
        self._newlines = io.IncrementalNewlineDecoder(None, translate=True)
        self._chunks = chain([head], chunks)
        self._lookahead = lookahead
        self._dropped = 0
        self.text, self.position, self.line, self.exhausted = "", 0, 1, False

    @property
    def consumed(self) -> int:
        return self._dropped + self.position

    def fill(self) -> bool:
        """Reads on until more than `lookahead` characters wait. False at the end of the file."""
        while not self.exhausted and len(self.text) - self.position <= self._lookahead:
            chunk = next(self._chunks, None)
            self.exhausted = chunk is None
            self.text = self.text[self.position :] + self._decode(chunk or b"")
            self._dropped, self.position = self.consumed, 0
        return self.position < len(self.text)

    def take(self, end: int) -> str:
        piece = self.text[self.position : end]
        self.position = end
        self.line += piece.count("\n")
        return piece

    def line_at(self, index: int) -> int:
        return self.line + self.text.count("\n", self.position, index)

    def _decode(self, chunk: bytes) -> str:
        name = self._encoding.removesuffix("-sig").upper()
        if wrong := _misdeclared(chunk, self._encoding):
            line = self.line_at(len(self.text)) + chunk.count(b"\n", 0, wrong[0])
            message = f"The file declares the encoding {name}, but its bytes are {wrong[1]}."
            raise Unreadable(INVALID, f"{message} Declare {wrong[1]}.", line)
        try:
            text = self._decoder.decode(chunk, self.exhausted)
        except UnicodeDecodeError as error:
            line = self.line_at(len(self.text)) + error.object.count(b"\n", 0, error.start)
            message = (
                f"Byte 0x{error.object[error.start]:02X} is not valid in the file's encoding, "
                f"{name}. Save the file as UTF-8, or declare the encoding that it really has."
            )
            raise Unreadable(INVALID, message, line) from None
        return self._newlines.decode(text, self.exhausted)
