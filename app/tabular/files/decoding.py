"""Converts the bytes of a CSV file to UTF-8, in pieces that end at the end of a line.

A CSV file does not declare its encoding. If its first bytes show a Unicode form, as a byte-order
mark does, that is used. Next comes the encoding that the sender named. Otherwise the first line
that is not ASCII decides between UTF-8 and Windows-1252. The rest of the file must then agree.
"""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from app.iso20022.items import INVALID, Limits, Unreadable, too_large
from app.iso20022.read.charsets import codec_name, misdeclared
from app.iso20022.read.text_window import unicode_form

_NOT_ASCII = re.compile(rb"[\x80-\xff][^\r\n]*")
_WINDOWS = "cp1252"
# Old DOS programs end a file with this character.
_END_OF_FILE = b"\x1a"


def line_ends(text: bytes) -> int:
    r"""Counts the line breaks in the text. CR, LF and CR LF each count as one.

    >>> line_ends(b"a\r\nb\rc\nd")
    3
    """
    codes = np.frombuffer(text, np.uint8)
    is_end = codes == ord("\n")
    if b"\r" in text:
        is_end |= (codes == ord("\r")) & ~np.append(is_end[1:], False)
    return int(np.count_nonzero(is_end))


def count_lines(piece: bytes) -> int:
    """Counts the lines in a piece from `utf8_lines`. A file's last line may have no line break."""
    return line_ends(piece) + (0 if piece.endswith((b"\r", b"\n")) else 1)


def utf8_lines(chunks: Iterator[bytes], named: str | None, limits: Limits) -> Iterator[bytes]:
    """Yields the file as UTF-8, in pieces of whole lines. `named` is the sender's encoding.

    Raises `Unreadable` for a line that is far too long, or that does not fit the encoding.
    """
    head = next(chunks)
    encoding = unicode_form(head) or (named and codec_name(named))
    chunks = chain([head.removeprefix(codecs.BOM_UTF8)], chunks)
    if encoding and encoding.startswith(("utf-16", "utf-32")):
        chunks, encoding = _wide_to_utf8(chunks, encoding), "utf-8"
    line, pending = 1, b""
    for chunk in chain(chunks, [None]):
        pending += chunk or b""
        # A carriage return at the very end is held back, because a line feed may follow it.
        end = max(pending.rfind(b"\n"), pending.rfind(b"\r", 0, -1)) + 1
        if chunk is None:  # The file has ended.
            piece, pending = pending.rstrip(_END_OF_FILE), b""
        else:
            piece, pending = pending[:end], pending[end:]
        lines = line_ends(piece)
        if len(pending) > limits.record_bytes * 4:
            raise too_large(limits, line + lines)
        if not piece.isascii():
            encoding = (encoding or _guess_encoding(piece)).removesuffix("-sig")
            piece = _as_utf8(piece, encoding, line)
        line += lines
        if piece:
            yield piece


def _wide_to_utf8(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    """Converts UTF-16 or UTF-32 to UTF-8, in which line breaks can be found byte by byte."""
    try:
        yield from (text.encode() for text in codecs.iterdecode(chunks, encoding))
    except UnicodeError:
        message = f"The file is cut off, or is not {encoding.upper()} throughout. Save it as UTF-8."
        raise Unreadable(INVALID, message) from None


def _guess_encoding(piece: bytes) -> str:
    """Chooses UTF-8 if the first line that is not ASCII is valid in it, and else Windows-1252."""
    match = _NOT_ASCII.search(piece)
    assert match
    try:
        match[0].decode()
    except UnicodeDecodeError:
        return _WINDOWS
    return "utf-8"


def _as_utf8(piece: bytes, encoding: str, line: int) -> bytes:
    """Converts a piece that starts at `line`. Refuses it if it seems to have another encoding."""
    remedy = "Save the file as UTF-8, or give its `encoding`."
    try:
        text = piece.decode(encoding)
    except UnicodeDecodeError as error:
        message = f"Byte 0x{piece[error.start]:02X} is not valid in {encoding.upper()}. {remedy}"
        raise Unreadable(INVALID, message, line + line_ends(piece[: error.start])) from None
    if encoding == "utf-8":
        return piece
    raw_lines = piece.splitlines()
    # Each distinct line is checked once, because a piece may hold a million empty ones.
    for raw_line in dict.fromkeys(raw_lines):
        if wrong := misdeclared(raw_line, encoding):
            message = f"The file is read as {encoding.upper()}, but this line is {wrong.actual}."
            raise Unreadable(INVALID, f"{message} {remedy}", line + raw_lines.index(raw_line))
    return text.encode()
