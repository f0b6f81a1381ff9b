"""A text table's bytes as UTF-8, in whole lines. It declares no encoding, so its bytes must say."""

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
_END_OF_FILE = b"\x1a"


def line_ends(text: bytes) -> int:
    codes = np.frombuffer(text, np.uint8)
    is_end = codes == ord("\n")
    if b"\r" in text:
        is_end |= (codes == ord("\r")) & ~np.append(is_end[1:], False)
    return int(np.count_nonzero(is_end))


def utf8_lines(chunks: Iterator[bytes], named: str | None, limits: Limits) -> Iterator[bytes]:
    """Each piece ends with a line. A byte-order mark beats the encoding that the sender named."""
    head = next(chunks)
    encoding = unicode_form(head) or (named and codec_name(named))
    chunks = chain([head.removeprefix(codecs.BOM_UTF8)], chunks)
    if encoding and encoding.startswith(("utf-16", "utf-32")):
        chunks, encoding = _narrowed(chunks, encoding), "utf-8"
    line, held = 1, b""
    for chunk in chain(chunks, [None]):
        held += chunk or b""
        # A final carriage return may be half of a line's end.
        end = max(held.rfind(b"\n"), held.rfind(b"\r", 0, -1)) + 1
        piece, held = (
            (held.rstrip(_END_OF_FILE), b"") if chunk is None else (held[:end], held[end:])
        )
        lines = line_ends(piece)
        if len(held) > limits.record_bytes * 4:
            raise too_large(limits, line + lines)
        if not piece.isascii():
            encoding = (encoding or _first_encoding(piece)).removesuffix("-sig")
            piece = _as_utf8(piece, encoding, line)
        line += lines
        if piece:
            yield piece


def _narrowed(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        yield from (text.encode() for text in codecs.iterdecode(chunks, encoding))
    except UnicodeError:
        message = f"The file is cut off, or is not {encoding.upper()} throughout. Save it as UTF-8."
        raise Unreadable(INVALID, message) from None


def _first_encoding(piece: bytes) -> str:
    found = _NOT_ASCII.search(piece)
    assert found
    try:
        found[0].decode()
    except UnicodeDecodeError:
        return _WINDOWS
    return "utf-8"


def _as_utf8(piece: bytes, encoding: str, line: int) -> bytes:
    remedy = "Save the file as UTF-8, or give its `encoding`."
    try:
        text = piece.decode(encoding)
    except UnicodeDecodeError as error:
        message = f"Byte 0x{piece[error.start]:02X} is not valid in {encoding.upper()}. {remedy}"
        raise Unreadable(INVALID, message, line + line_ends(piece[: error.start])) from None
    if encoding == "utf-8":
        return piece
    for number, each in enumerate(piece.splitlines(), line):
        if wrong := misdeclared(each, encoding):
            message = f"The file is read as {encoding.upper()}, but this line is {wrong.actual}."
            raise Unreadable(INVALID, f"{message} {remedy}", number)
    return text.encode()
