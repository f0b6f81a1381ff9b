"""Takes a message out of the zip, gzip, zlib or deflate that it was packed in.

The first bytes of the content say how it is packed, because names and headers are often wrong.
Layers are removed one by one, as streams, so memory use stays small. To stop a "zip bomb", which is
a small file that unpacks to a huge one, three things are limited: the number of layers, the
unpacked size, and the ratio of the unpacked size to the packed size.
"""

import copy
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import PurePosixPath
from tempfile import SpooledTemporaryFile
from typing import IO

from app.intake.files import inflate
from app.intake.files.inflate import Decoder, without_filler
from app.iso20022.items import BROKEN_ARCHIVE, NOT_ONE_MESSAGE, PAST_LIMIT, Limits, Unreadable
from app.iso20022.model.structure import brief
from app.iso20022.read.file_types import starts_like_a_message
from app.iso20022.read.text_window import not_a_message

CHUNK_BYTES = 1024 * 1024
_MOST_LAYERS = 3
_SNIFFED_BYTES, _COUNTED_BYTES = 4096, 256 * 1024
# The limit on the ratio of unpacked to packed size applies only above these sizes. The first is for
# the message itself, and the second is for an archive inside another archive.
_SMALL_MESSAGE_BYTES, _SMALL_ARCHIVE_BYTES = 64 * CHUNK_BYTES, 8 * CHUNK_BYTES
_CLUTTER = frozenset({".DS_Store", "Thumbs.db", "desktop.ini"})
# Spark and Hadoop write these markers, checksums and summaries beside the parts of a table.
_BESIDE_PARTS = re.compile(r"_SUCCESS|_(common_)?metadata|_(started|committed)_\w+|\..+\.crc")
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OFFICE_FILES = {
    "META-INF/manifest.xml": "an OpenDocument file, such as an .ods spreadsheet",
    "xl/workbook.bin": "a binary Excel spreadsheet (.xlsb)",
    "[Content_Types].xml": "a spreadsheet or another office document",
}
_USUAL_ZLIB = (b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")
_ZIP_DEFLATE64 = 9
_ZIP_METHODS: dict[int, Decoder] = {
    zipfile.ZIP_STORED: iter,
    zipfile.ZIP_DEFLATED: partial(inflate.inflate, inflate.RAW),
    _ZIP_DEFLATE64: inflate.inflate64,
}
_OTHER_ZIP_METHODS = {12: "bzip2", 14: "LZMA", 93: "zstd", 95: "xz", 98: "PPMd"}
_BROKEN = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)


def unpacks_within(chunks: Iterator[bytes], limits: Limits, most_bytes: int) -> bool:
    """Tells whether the file unpacks to at most `most_bytes`, and stops reading beyond that.

    A damaged archive counts only as far as it can be read.
    """
    content = io.BytesIO()
    try:
        for chunk in unpack(chunks, limits, workbooks=True):
            if content.tell() + len(chunk) > most_bytes:
                return False
            content.write(chunk)
        return _inner_size(content) <= most_bytes
    except Unreadable:
        return True


def _inner_size(content: io.BytesIO) -> int:
    """Returns the unpacked size of a workbook or Parquet file, which are compressed inside.

    For any other file it returns 0.
    """
    start = bytes(content.getbuffer()[:4])
    if start == b"PAR1":
        from app.tabular.files.parquet_reader import unpacked_size

        return unpacked_size(content)
    return _members_size(zipfile.ZipFile(content)) if start in _ZIP else 0


def _members_size(archive: zipfile.ZipFile) -> int:
    return sum(entry.file_size for entry in archive.infolist())


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    """Tells whether the zip is an xlsx file, whose main part need not have the usual name."""
    names = {name.lower().replace("\\", "/").lstrip("/") for name in archive.namelist()}
    is_office_file = "_rels/.rels" in names
    has_sheets = any(name.endswith(".xml") and "sheet" in name for name in names)
    return "xl/workbook.xml" in names or (is_office_file and has_sheets)


def unpack(chunks: Iterator[bytes], limits: Limits, *, workbooks: bool = False) -> Iterator[bytes]:
    """Yields the unpacked bytes. It raises `Unreadable` for a damaged file, or one past a limit.

    An xlsx workbook is a zip too. If `workbooks` is true, a workbook is yielded still zipped. If it
    is false, a workbook is refused.
    """
    packed, is_workbook = 0, False

    def counted() -> Iterator[bytes]:
        nonlocal packed
        # The steps are small, so that `packed` counts only bytes that have really been used.
        for step in inflate.steps(chunks, _COUNTED_BYTES):
            packed += len(step)
            yield step

    def require_within(size: int, any_ratio_up_to: int) -> None:
        if size > limits.unpacked_bytes:
            raise _past_limit(limits)
        if size > max(any_ratio_up_to, packed * limits.expansion):
            times = f"{limits.expansion} times its size"
            raise Unreadable(PAST_LIMIT, f"The file unpacks to over {times}. Send it uncompressed.")

    def bounded(layer: Iterator[bytes], any_ratio_up_to: int) -> Iterator[bytes]:
        size = 0
        for chunk in layer:
            size += len(chunk)
            require_within(size, any_ratio_up_to)
            yield chunk

    def is_passed_whole(archive: zipfile.ZipFile) -> bool:
        """Tells whether the zip is a workbook that must be yielded still zipped.

        It also sets `is_workbook`, so that the loop below does not try to unzip it again.
        """
        nonlocal is_workbook
        is_workbook = workbooks and _is_workbook(archive)
        if is_workbook:
            # zipfile reads no member past the size that it declares.
            require_within(_members_size(archive), _SMALL_MESSAGE_BYTES)
        return is_workbook

    unzip = partial(_unzip, limits=limits, is_passed_whole=is_passed_whole)

    layer = _rechunked(counted(), _SNIFFED_BYTES)
    try:
        for _ in range(_MOST_LAYERS + 1):
            head = next(layer, b"")
            layer, decoder = chain([head], layer), _decoder_for(head[:_SNIFFED_BYTES], unzip)
            if decoder is None or is_workbook:
                yield from bounded(layer, _SMALL_MESSAGE_BYTES)
                return
            layer = _rechunked(decoder(bounded(layer, _SMALL_ARCHIVE_BYTES)), CHUNK_BYTES)
    except _BROKEN as error:
        raise _broken(str(error)) from None
    raise Unreadable(PAST_LIMIT, f"Archives are nested more than {_MOST_LAYERS} deep.")


def read_chunks(file: IO[bytes]) -> Iterator[bytes]:
    while chunk := file.read(CHUNK_BYTES):
        yield chunk


def _rechunked(chunks: Iterator[bytes], least: int) -> Iterator[bytes]:
    """Yields the same bytes in chunks of `least` bytes to a megabyte. The last may be smaller."""
    buffer = bytearray()
    for chunk in inflate.steps(chunks, CHUNK_BYTES):
        buffer += chunk
        if len(buffer) >= least:
            yield bytes(buffer[:CHUNK_BYTES])
            del buffer[:CHUNK_BYTES]
    if buffer:
        yield bytes(buffer)


def _decoder_for(head: bytes, unzip: Decoder) -> Decoder | None:
    """Returns the decoder for a file that starts with `head`, or None if it is not packed.

    `without_filler` wraps a decoder, and refuses a stream that is mostly padding or empty blocks.
    Those cost time but give no output, so the limits on the unpacked size would not stop them.
    """
    if head.startswith(_ZIP):
        return unzip
    if head.startswith(inflate.GZIP_MAGIC):
        return partial(without_filler, inflate.gunzip)
    # Raw deflate has no header, and text can start like zlib's, so these are tried out.
    if head.startswith(_USUAL_ZLIB) or _inflates_to_a_message(head, inflate.ZLIB):
        return partial(without_filler, partial(inflate.inflate, inflate.ZLIB))
    if _inflates_to_a_message(head, inflate.RAW):
        return partial(without_filler, partial(inflate.inflate, inflate.RAW))
    return None


def _inflates_to_a_message(head: bytes, framing: int) -> bool:
    """Tells whether `head` decompresses to the start of a message, or of another archive."""
    try:
        start = zlib.decompressobj(framing).decompress(head, _SNIFFED_BYTES)
    except zlib.error:
        return False
    return starts_like_a_message(start) or start.startswith((inflate.GZIP_MAGIC, *_ZIP))


def _broken(reason: str) -> Unreadable:
    return Unreadable(BROKEN_ARCHIVE, f"The archive is damaged or cut off: {brief(reason)}.")


def _past_limit(limits: Limits) -> Unreadable:
    message = f"The file unpacks to more than the limit of {limits.unpacked_bytes:,} bytes."
    return Unreadable(PAST_LIMIT, message)


class _ZipSpool(SpooledTemporaryFile[bytes]):
    """A temporary file for a zip, which refuses any single read of over a megabyte.

    zipfile reads the whole directory of an archive in one go, so this limits the number of entries.
    """

    def read(self, size: int = -1, /) -> bytes:
        if size > CHUNK_BYTES:
            raise Unreadable(NOT_ONE_MESSAGE, "The zip holds thousands of files, not one message.")
        return super().read(size)


def _unzip(
    chunks: Iterator[bytes], limits: Limits, is_passed_whole: Callable[[zipfile.ZipFile], bool]
) -> Iterator[bytes]:
    """Yields the one message in a zip, and verifies its size and checksum.

    If `is_passed_whole` is true of the archive, it yields the zip itself instead.
    """
    # A zip's directory is at its end, so it cannot be read as a stream.
    with _ZipSpool(_SMALL_ARCHIVE_BYTES) as spool:
        for chunk in chunks:
            spool.write(chunk)
        try:
            archive = zipfile.ZipFile(spool)
            if is_passed_whole(archive):
                spool.seek(0)
                yield from read_chunks(spool)
                return
            entry = _only_message(archive, limits)
            member = archive.open(_as_stored(entry))
        except (ValueError, OSError, OverflowError) as error:
            raise _broken(str(error)) from None
        size = checksum = 0
        for chunk in without_filler(_ZIP_METHODS[entry.compress_type], read_chunks(member)):
            size, checksum = size + len(chunk), zlib.crc32(chunk, checksum)
            if size > entry.file_size:
                break
            yield chunk
        if (size, checksum) != (entry.file_size, entry.CRC):
            raise _broken("the message does not match the zip's size and checksum for it")


def _as_stored(entry: zipfile.ZipInfo) -> zipfile.ZipInfo:
    """Returns a copy of the entry for which zipfile hands over the bytes still compressed.

    The hub decompresses them itself, because zipfile knows neither Deflate64 nor the hub's limits.
    """
    stored = copy.copy(entry)
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, entry.compress_size
    # The checksum is that of the unpacked bytes, so it would not match. zipfile skips its check if
    # the attribute is missing, and `_unzip` verifies the checksum instead.
    del stored.CRC
    return stored


def _only_message(archive: zipfile.ZipFile, limits: Limits) -> zipfile.ZipInfo:
    """Returns the zip's one file, or raises `Unreadable` with the reason why it cannot be used."""
    for name, what in _OFFICE_FILES.items():
        if name in archive.namelist():
            raise not_a_message(what)
    entries = [entry for entry in archive.infolist() if not _is_clutter(entry.filename)]
    if len(entries) > 1:
        entries = [entry for entry in entries if not _BESIDE_PARTS.fullmatch(_name_of(entry))]
    if len(entries) > 1 and all(_name_of(entry).startswith("part-") for entry in entries):
        message = (
            f"The zip holds a table in {len(entries)} parts. Write it as one part, for example "
            "with Spark's coalesce(1)."
        )
        raise Unreadable(NOT_ONE_MESSAGE, message)
    if len(entries) != 1:
        names = ", ".join(brief(entry.filename) for entry in entries[:5])
        held = f"{len(entries)} files ({names})" if entries else "no file"
        raise Unreadable(NOT_ONE_MESSAGE, f"The zip holds {held}; it must hold one message.")
    entry = entries[0]
    # The lowest flag says that the entry is encrypted.
    if entry.flag_bits & 1:
        raise Unreadable(
            BROKEN_ARCHIVE, "The zip is protected by a password. Send it without a password."
        )
    if entry.compress_type not in _ZIP_METHODS:
        method = _OTHER_ZIP_METHODS.get(entry.compress_type, f"method {entry.compress_type}")
        message = f"The zip is packed with {method}, which the hub does not read. Use Deflate."
        raise Unreadable(BROKEN_ARCHIVE, message)
    if entry.file_size > limits.unpacked_bytes:
        raise _past_limit(limits)
    return entry


def _name_of(entry: zipfile.ZipInfo) -> str:
    """Returns the entry's name without its folders."""
    return entry.filename.replace("\\", "/").rpartition("/")[2]


def _is_clutter(name: str) -> bool:
    """Tells whether the entry is a folder, or a file that macOS or Windows added by itself."""
    path = PurePosixPath(name.replace("\\", "/"))
    is_folder = name.endswith(("/", "\\"))
    return is_folder or "__MACOSX" in path.parts or path.name in _CLUTTER or path.name[:2] == "._"
