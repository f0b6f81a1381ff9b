"""Compresses a record's JSON form, losslessly, against a numbered dictionary.

A dictionary is part of the stored format. Never change one: add the next number.
"""

import threading
from functools import cache
from pathlib import Path

import zstandard

CURRENT_DICTIONARY = 1
_FORMAT = zstandard.FORMAT_ZSTD1_MAGICLESS
_PARAMETERS = zstandard.ZstdCompressionParameters.from_level(
    1, source_size=1024, dict_size=4096, format=_FORMAT, write_dict_id=False
)


@cache
def _dictionary(number: int) -> zstandard.ZstdCompressionDict:
    content = (Path(__file__).parent / "dictionaries" / f"{number}.txt").read_bytes()
    return zstandard.ZstdCompressionDict(content, zstandard.DICT_TYPE_RAWCONTENT)


class _Codecs(threading.local):
    """zstandard's contexts must not be shared between threads."""

    def __init__(self) -> None:
        self.plain = zstandard.ZstdCompressor(1).compress, zstandard.ZstdDecompressor().decompress
        current = _dictionary(CURRENT_DICTIONARY)
        self.compress = zstandard.ZstdCompressor(
            dict_data=current, compression_params=_PARAMETERS
        ).compress
        self.decompress = {
            number: zstandard.ZstdDecompressor(_dictionary(number), format=_FORMAT).decompress
            for number in range(1, CURRENT_DICTIONARY + 1)
        }


_codecs = _Codecs()
_MARK = bytes([CURRENT_DICTIONARY])


def pack(json: bytes) -> bytes:
    """The dictionary's number in one byte, then a zstd frame."""
    return _MARK + _codecs.compress(json)


def unpack(body: bytes) -> bytes:
    return _codecs.decompress[body[0]](body[1:])


def compress(content: bytes | bytearray | memoryview) -> bytes:
    """With no dictionary. For small content, `zstandard.compress` spends most time setting up."""
    return _codecs.plain[0](content)


def decompress(frame: bytes) -> bytes:
    return _codecs.plain[1](frame)
