"""The bytes as sent: spooled while they arrive, then kept in compressed chunks."""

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
    """Waits outside the database, so that a slow sender holds no connection."""

    def __init__(self) -> None:
        self.size = 0
        self.file_name: str | None = None
        self._digest = hashlib.sha256()
        self._waiting = bytearray()
        self._file = SpooledTemporaryFile(CHUNK_BYTES)  # noqa: SIM115  (see `close`)

    @property
    def sha256(self) -> str:
        return self._digest.hexdigest()

    @property
    def start(self) -> bytes:
        """All of a small upload."""
        return next(self.chunks())

    def write(self, data: bytes) -> None:
        self.size += len(data)
        self._digest.update(data)
        self._waiting += data
        while len(self._waiting) >= CHUNK_BYTES:
            frame = compress(memoryview(self._waiting)[:CHUNK_BYTES])
            self._file.write(_LENGTH.pack(len(frame)) + frame)
            del self._waiting[:CHUNK_BYTES]

    def frames(self) -> Iterator[bytes]:
        yield from self._full_frames()
        if self._waiting:
            yield compress(self._waiting)

    def chunks(self) -> Iterator[bytes]:
        yield from map(decompress, self._full_frames())
        yield bytes(self._waiting)

    def close(self) -> None:
        self._file.close()

    def _full_frames(self) -> Iterator[bytes]:
        self._file.seek(0)
        while length := self._file.read(_LENGTH.size):
            yield self._file.read(_LENGTH.unpack(length)[0])


def keep_original(connection: sa.Connection, submission: Submission, upload: Upload) -> None:
    row_key = {"key_id": submission.key_id, "submission": submission.number}
    for number, frame in enumerate(upload.frames()):
        run(connection, _INSERT, row_key | {"number": number, "zstd": frame})


def insert_statement(uploads: list[tuple[Submission, list[bytes]]]) -> Statement:
    """Several submissions' frames, in one statement."""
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
    """Withholds the last chunk unless the whole matches the digest taken on receipt."""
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
