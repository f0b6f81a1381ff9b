"""Compresses stored data with Zstandard, without any loss.

`pack` and `unpack` are for the JSON form of a single record. A record is too short to compress well
alone, so they use a dictionary: a file of typical content that the compressor can refer to.
`compress` and `decompress` are for any other content, and use no dictionary.

A dictionary is part of the stored format, since old records can be read only with the dictionary
that packed them. Never change one: add a file with the next number.
"""

import threading
from functools import cache
from pathlib import Path

import zstandard

CURRENT_DICTIONARY = 1
# A packed record leaves out Zstandard's magic number and dictionary id, to save their bytes.
_FORMAT = zstandard.FORMAT_ZSTD1_MAGICLESS
_PARAMETERS = zstandard.ZstdCompressionParameters.from_level(
    1, source_size=1024, dict_size=4096, format=_FORMAT, write_dict_id=False
)


@cache
def _dictionary(number: int) -> zstandard.ZstdCompressionDict:
    content = (Path(__file__).parent / "dictionaries" / f"{number}.txt").read_bytes()
    return zstandard.ZstdCompressionDict(content, zstandard.DICT_TYPE_RAWCONTENT)


class _Codecs(threading.local):
    """Holds each thread's compressors and decompressors, which threads must not share."""

    def __init__(self) -> None:
        self.compress_plain = zstandard.ZstdCompressor(1).compress
        self.decompress_plain = zstandard.ZstdDecompressor().decompress
        current = _dictionary(CURRENT_DICTIONARY)
        self.compress = zstandard.ZstdCompressor(
            dict_data=current, compression_params=_PARAMETERS
        ).compress
        self.decompress = {
            number: zstandard.ZstdDecompressor(_dictionary(number), format=_FORMAT).decompress
            for number in range(1, CURRENT_DICTIONARY + 1)
        }


_codecs = _Codecs()
_DICTIONARY_BYTE = bytes([CURRENT_DICTIONARY])


def pack(json: bytes) -> bytes:
    """Compresses a record. The result is the dictionary's number in one byte, then a zstd frame."""
    return _DICTIONARY_BYTE + _codecs.compress(json)


def unpack(body: bytes) -> bytes:
    """Returns the JSON that was given to `pack`, whichever dictionary was current then."""
    return _codecs.decompress[body[0]](body[1:])


def compress(content: bytes | bytearray | memoryview) -> bytes:
    """Compresses content into an ordinary zstd frame, without a dictionary.

    It reuses the thread's compressor. For small content, `zstandard.compress` would spend most of
    its time in setting up a new one.
    """
    return _codecs.compress_plain(content)


def decompress(frame: bytes) -> bytes:
    return _codecs.decompress_plain(frame)
