"""Gets at the one message inside whatever it was packed in, in bounded memory."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import PurePosixPath
from tempfile import SpooledTemporaryFile
from typing import IO

from app.iso20022.stream import BROKEN_ARCHIVE, NOT_ONE_MESSAGE, PAST_LIMIT, Limits, Unreadable
from app.iso20022.structure import brief
from app.iso20022.text import not_a_message

CHUNK_BYTES = 1024 * 1024
_MOST_LAYERS = 3
_COUNTED_BYTES, _ANY_EXPANSION_BYTES = 256 * 1024, 64 * 1024 * 1024
_CLUTTER = frozenset({".DS_Store", "Thumbs.db", "desktop.ini"})
_GZIP, _ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_ZLIB = (b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")
_BROKEN = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    EOFError,
    NotImplementedError,
)


def unpack(chunks: Iterator[bytes], limits: Limits) -> Iterator[bytes]:
    """The message's bytes. The content, not a header or a name, says how it is packed."""
    packed = unpacked = 0

    def counted() -> Iterator[bytes]:
        nonlocal packed
        for chunk in chunks:
            # In small steps, so that the ratio is of what has really been unpacked.
            for start in range(0, len(chunk), _COUNTED_BYTES):
                piece = chunk[start : start + _COUNTED_BYTES]
                packed += len(piece)
                yield piece

    for chunk in _unpack(counted(), limits, 0):
        unpacked += len(chunk)
        if unpacked > max(_ANY_EXPANSION_BYTES, packed * limits.expansion):
            message = f"The file unpacks to over {limits.expansion} times its size. Send it plain."
            raise Unreadable(PAST_LIMIT, message)
        yield chunk


def _unpack(chunks: Iterator[bytes], limits: Limits, layer: int) -> Iterator[bytes]:
    head = next(chunks, b"")
    whole = _bounded(chain([head], chunks), limits)
    if not head.startswith((_GZIP, *_ZIP, *_ZLIB)):
        yield from whole
        return
    if layer == _MOST_LAYERS:
        raise Unreadable(PAST_LIMIT, f"Archives are nested more than {_MOST_LAYERS} deep.")
    opener = _gunzip if head.startswith(_GZIP) else _unzip if head.startswith(_ZIP) else _inflate
    try:
        yield from _unpack(opener(whole, limits), limits, layer + 1)
    except _BROKEN as error:
        raise _broken(str(error)) from None


def read_chunks(file: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    while chunk := file.read(CHUNK_BYTES):
        yield chunk


def _broken(reason: str) -> Unreadable:
    return Unreadable(BROKEN_ARCHIVE, f"The archive is damaged or cut off: {brief(reason)}.")


def _past_limit(limits: Limits) -> Unreadable:
    message = f"The file unpacks to more than the limit of {limits.unpacked_bytes:,} bytes."
    return Unreadable(PAST_LIMIT, message)


def _bounded(chunks: Iterator[bytes], limits: Limits) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        if size > limits.unpacked_bytes:
            raise _past_limit(limits)
        yield chunk


class _ChunkFile(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._waiting = chunks, memoryview(b"")

    def read(self, size: int = -1) -> bytes:
        self._waiting = self._waiting or memoryview(next(self._chunks, b""))
        taken, self._waiting = self._waiting[:size], self._waiting[size:]
        return bytes(taken)


def _gunzip(chunks: Iterator[bytes], _: Limits) -> Iterator[bytes]:
    return read_chunks(gzip.GzipFile(fileobj=_ChunkFile(chunks)))


def _inflate(chunks: Iterator[bytes], _: Limits) -> Iterator[bytes]:
    """`Content-Encoding: deflate`."""
    inflater = zlib.decompressobj()
    for chunk in chunks:
        while inflated := inflater.decompress(chunk, CHUNK_BYTES):
            yield inflated
            chunk = inflater.unconsumed_tail
    if not inflater.eof or inflater.unused_data:
        raise EOFError("the deflate stream does not end where the file does")


class _ZipSpool(SpooledTemporaryFile[bytes]):
    """zipfile reads an archive's directory in one go, however many entries it claims."""

    def read(self, size: int = -1, /) -> bytes:
        if size > CHUNK_BYTES:
            raise Unreadable(NOT_ONE_MESSAGE, "The zip holds thousands of files, not one message.")
        return super().read(size)


def _unzip(chunks: Iterator[bytes], limits: Limits) -> Iterator[bytes]:
    # A zip's directory is at its end, so it cannot be read as a stream.
    with _ZipSpool(8 * CHUNK_BYTES) as spool:
        for chunk in chunks:
            spool.write(chunk)
        try:
            archive = zipfile.ZipFile(spool)
            member = archive.open(_only_message(archive, limits))
        except (ValueError, OSError, OverflowError) as error:
            raise _broken(str(error)) from None
        yield from read_chunks(member)


def _only_message(archive: zipfile.ZipFile, limits: Limits) -> zipfile.ZipInfo:
    if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()):
        raise not_a_message("a spreadsheet or another office document")
    entries = [entry for entry in archive.infolist() if not _is_clutter(entry.filename)]
    if len(entries) != 1:
        names = ", ".join(brief(entry.filename) for entry in entries[:5])
        held = f"{len(entries)} files ({names})" if entries else "no file"
        raise Unreadable(NOT_ONE_MESSAGE, f"The zip holds {held}; it must hold one message.")
    entry = entries[0]
    if entry.flag_bits & 1:
        raise Unreadable(BROKEN_ARCHIVE, "The zip is protected by a password. Send it without.")
    # zipfile unpacks the other methods without a bound on memory.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Unreadable(BROKEN_ARCHIVE, "The zip uses another method than Deflate. Pack it again.")
    if entry.file_size > limits.unpacked_bytes:
        raise _past_limit(limits)
    return entry


def _is_clutter(name: str) -> bool:
    path = PurePosixPath(name.replace("\\", "/"))
    is_folder = name.endswith(("/", "\\"))
    return is_folder or "__MACOSX" in path.parts or path.name in _CLUTTER or path.name[:2] == "._"
