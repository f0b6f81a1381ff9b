"""Lets a reply be read from the database at once, and sent at the caller's pace."""

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

_CHUNK_BYTES = 1024 * 1024


def spooled(chunks: Iterator[bytes]) -> Iterator[bytes]:
    file = SpooledTemporaryFile(_CHUNK_BYTES)  # noqa: SIM115  (closed once it has been read)
    for chunk in chunks:
        file.write(chunk)
    file.seek(0)

    def again() -> Iterator[bytes]:
        with file:
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk

    return again()
