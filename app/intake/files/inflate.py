"""Decompresses gzip, zlib, deflate and Deflate64 streams, in limited memory and time.

The input comes from strangers, and a few bytes can stand for gigabytes. So each decoder takes
chunks and yields chunks of limited size. A damaged stream raises `zlib.error` or `EOFError`.
"""

import zlib
from collections.abc import Callable, Iterator

from inflate64 import Inflater

from app.iso20022.items import PAST_LIMIT, Unreadable

GZIP_MAGIC = b"\x1f\x8b"
# zlib's `wbits` for each framing, with the largest window, which reads the smaller ones too.
GZIP, ZLIB, RAW = 16 + zlib.MAX_WBITS, zlib.MAX_WBITS, -zlib.MAX_WBITS

_STEP_BYTES, _OUTPUT_BYTES = 16 * 1024, 1024 * 1024
# inflate64 cannot limit its output, and one byte can stand for about 29,000.
_DEFLATE64_STEP_BYTES = 256
_MOST_FILLER_BYTES = 1024 * 1024

Decoder = Callable[[Iterator[bytes]], Iterator[bytes]]


def steps(chunks: Iterator[bytes], size: int) -> Iterator[bytes]:
    """Yields the same bytes in pieces of at most `size`.

    >>> list(steps(iter([b"abcde", b"f"]), 2))
    [b'ab', b'cd', b'e', b'f']
    """
    for chunk in chunks:
        for start in range(0, len(chunk), size):
            yield chunk[start : start + size]


def without_filler(decode: Decoder, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Yields what `decode` yields, but refuses a stream that takes in far more than it gives out.

    Padding, empty gzip members and empty blocks cost time, but no limit on the output counts them.
    """
    read = written = 0

    def watched() -> Iterator[bytes]:
        nonlocal read
        for step in steps(chunks, _STEP_BYTES):
            read += len(step)
            if read > 2 * written + _MOST_FILLER_BYTES:
                raise _too_much_filler()
            yield step

    for chunk in decode(watched()):
        written += len(chunk)
        yield chunk


def gunzip(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Decompresses a gzip file, which may be several compressed members, one after another.

    Zeros may follow a member, as they do in a file that was written in blocks of a fixed size.
    """
    inflater, padding = None, 0
    for chunk in chunks:
        while chunk:
            if inflater is None:
                size, chunk = len(chunk), chunk.lstrip(b"\0")
                padding += size - len(chunk)
                if padding > _MOST_FILLER_BYTES:
                    raise _too_much_filler()
                if not chunk:
                    break
                if not GZIP_MAGIC.startswith(chunk[:2]):
                    raise EOFError("other data follows the end of the gzip")
                inflater = zlib.decompressobj(GZIP)
            yield from _drain(inflater, chunk)
            chunk = inflater.unused_data
            if inflater.eof:
                inflater = None
    if inflater is not None:
        raise EOFError("the gzip ends too early")


def inflate(framing: int, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Decompresses one deflate stream. `framing` is `ZLIB`, or `RAW` if it has no header."""
    inflater = zlib.decompressobj(framing)
    for chunk in chunks:
        yield from _drain(inflater, chunk)
        if inflater.unused_data:
            raise EOFError("other data follows the end of the deflate stream")
    if not inflater.eof:
        raise EOFError("the deflate stream ends too early")


def inflate64(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Decompresses a Deflate64 stream, which Windows uses for large files in a zip."""
    inflater = Inflater()
    # inflate64 never releases a buffer that it is given, so give it the same one each time.
    buffer = bytearray(_DEFLATE64_STEP_BYTES)
    for step in steps(chunks, len(buffer)):
        if len(step) == len(buffer):
            buffer[:] = step
        try:
            yield inflater.inflate(buffer if len(step) == len(buffer) else step)
        except ValueError as error:
            raise zlib.error(str(error)) from None
    if not inflater.eof:
        raise EOFError("the Deflate64 stream ends too early")


def _drain(inflater: "zlib._Decompress", chunk: bytes) -> Iterator[bytes]:
    """Feeds one chunk to the inflater, and yields its output in pieces of limited size."""
    while inflated := inflater.decompress(chunk, _OUTPUT_BYTES):
        yield inflated
        if inflater.eof:
            return
        chunk = inflater.unconsumed_tail


def _too_much_filler() -> Unreadable:
    message = (
        f"The archive holds over {_MOST_FILLER_BYTES:,} bytes of padding or of empty parts. "
        "Pack the message again."
    )
    return Unreadable(PAST_LIMIT, message)
