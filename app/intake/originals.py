"""Keeps each submission's original, which is the file exactly as it was sent.

While the file arrives, an `Upload` cuts it into chunks of a megabyte and compresses each one. A
compressed chunk is called a frame. Each frame then becomes a row of the table `originals`.
"""

import hashlib
import struct
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from itertools import count
from tempfile import SpooledTemporaryFile

import orjson
import sqlalchemy as sa

from app.database.compression import compress, decompress
from app.database.engine import run, scalar
from app.database.pipelining import Statement
from app.intake.files.unpack import CHUNK_BYTES
from app.intake.submission import Submission

_LENGTH = struct.Struct("!I")
_INSERT = "INSERT INTO originals VALUES (%(key_id)s, %(submission)s, %(number)s, %(zstd)b)"
_INSERT_ALL = """
    INSERT INTO originals SELECT * FROM json_populate_recordset(NULL::originals, %(rows)s::json)
"""
_SELECT = """
    SELECT zstd FROM originals
    WHERE key_id = %(key_id)s AND submission = %(submission)s AND number = %(number)s
"""


class Upload:
    """A file that is arriving or has arrived, with its size and digest. Close it after use.

    It is held in memory or in a temporary file, so a slow sender occupies no database connection.
    """

    def __init__(self) -> None:
        self.size = 0
        self.file_name: str | None = None
        self._digest = hashlib.sha256()
        self._tail = bytearray()
        self._file = SpooledTemporaryFile(CHUNK_BYTES)  # noqa: SIM115  (see `close`)

    @property
    def sha256(self) -> str:
        return self._digest.hexdigest()

    @property
    def start(self) -> bytes:
        """Returns the first chunk, which is the whole of a small upload."""
        return next(self.chunks())

    def write(self, data: bytes) -> None:
        self.size += len(data)
        self._digest.update(data)
        self._tail += data
        while len(self._tail) >= CHUNK_BYTES:
            frame = compress(memoryview(self._tail)[:CHUNK_BYTES])
            self._file.write(_LENGTH.pack(len(frame)) + frame)
            del self._tail[:CHUNK_BYTES]

    def frames(self) -> Iterator[bytes]:
        """Yields the file as compressed chunks, ready to be stored."""
        yield from self._full_frames()
        if self._tail:
            yield compress(self._tail)

    def chunks(self) -> Iterator[bytes]:
        """Yields the file's bytes as they were sent. The last chunk may be empty."""
        yield from map(decompress, self._full_frames())
        yield bytes(self._tail)

    def close(self) -> None:
        self._file.close()

    def _full_frames(self) -> Iterator[bytes]:
        """Yields the frames in the temporary file, where each is preceded by its length."""
        self._file.seek(0)
        while length := self._file.read(_LENGTH.size):
            yield self._file.read(_LENGTH.unpack(length)[0])


def keep_original(connection: sa.Connection, submission: Submission, upload: Upload) -> None:
    row_key = {"key_id": submission.key_id, "submission": submission.number}
    for number, frame in enumerate(upload.frames()):
        run(connection, _INSERT, row_key | {"number": number, "zstd": frame})


def insert_statement(uploads: list[tuple[Submission, list[bytes]]]) -> Statement:
    """Returns one statement that stores the frames of several small submissions."""
    rows = [
        {
            "key_id": submission.key_id,
            "submission": submission.number,
            "number": n,
            "zstd": "\\x" + frame.hex(),
        }
        for submission, frames in uploads
        for n, frame in enumerate(frames)
    ]
    return Statement(_INSERT_ALL, {"rows": orjson.dumps(rows)})


def read_original(
    connect: Callable[[], AbstractContextManager[sa.Connection]], submission: Submission
) -> Iterator[bytes]:
    """Yields a stored file in chunks, and checks it against the digest taken on receipt.

    If they differ, it raises `RuntimeError` in place of the last chunk, so nobody receives a whole
    file that was altered. It calls `connect` for each chunk, so a slow reader holds no connection.
    """
    digest, chunk = hashlib.sha256(), b""
    row_key = {"key_id": submission.key_id, "submission": submission.number}
    for number in count():
        with connect() as connection:
            frame = scalar(connection, _SELECT, row_key | {"number": number})
        if frame is None:
            break
        if chunk:
            yield chunk
        chunk = decompress(frame)
        digest.update(chunk)
    if digest.hexdigest() != submission.sha256:
        raise RuntimeError("A stored original does not match its digest.")
    yield chunk
