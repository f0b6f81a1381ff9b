"""Buffers a response, so that a slow client does not keep a database connection in use."""

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

_CHUNK_BYTES = 1024 * 1024


def spooled(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Reads all the chunks at once, and returns an iterator over the same bytes.

    They are kept in memory up to one megabyte, and beyond that in a temporary file.
    """
    file = SpooledTemporaryFile(_CHUNK_BYTES)  # noqa: SIM115  (closed once it has been read)
    for chunk in chunks:
        file.write(chunk)
    file.seek(0)

    def read_back() -> Iterator[bytes]:
        with file:
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk

    return read_back()
