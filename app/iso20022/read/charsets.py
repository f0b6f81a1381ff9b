"""Looks up encodings by name, and notices when a file is not in the code page that it declares.

A code page is an encoding with one byte for each character, such as ISO-8859-1 or Windows-1250.
Almost any bytes can be decoded in a code page. So a UTF-8 file that declares one would be read
without an error, and its names would be stored garbled. `misdeclared` finds such files.
"""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from functools import cache
from string import ascii_letters
from typing import NamedTuple

# IANA's aliases that Python's own table lacks, without their punctuation.
_ALIAS = re.compile(r"(?:cs)?(?:(utf)(8|16|32)(?:[bl]e)?|(windows)(125\d)|(iso8859)(\d\d?)[ei]?)")
_FAMILIES = {"utf": "utf-", "windows": "cp", "iso8859": "iso8859-"}
_OTHER_ALIASES = {"latin9": "iso8859-15", "csunicode": "utf-16", "iso10646ucs2": "utf-16"}
# These bytes are control characters in ISO 8859, but letters and signs in Windows code pages.
_WINDOWS_ONLY = re.compile(rb"[\x80-\x9f]")
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")
_WORD_BYTES = ascii_letters.encode() + bytes(range(0x80, 0x100))
_LONGEST_WORD = 65_536


class Misdeclared(NamedTuple):
    """The offset of the first byte that contradicts the declaration, and the likely encoding."""

    offset: int
    actual: str


def codec_name(declared: str) -> str:
    """Returns Python's name for an encoding, or an empty string if Python does not know it."""
    bare = re.sub("[^a-z0-9]", "", declared.lower())
    if alias := _ALIAS.fullmatch(bare):
        family, number = filter(None, alias.groups())
        declared = _FAMILIES[family] + number
    try:
        return codecs.lookup(_OTHER_ALIASES.get(bare, declared)).name
    except LookupError:
        return ""


def is_code_page(encoding: str) -> bool:
    """Tells whether Python's name for an encoding is that of an ISO 8859 or Windows code page."""
    return encoding.startswith(("iso8859-", "cp125"))


def in_whole_words(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Yields the same bytes, in chunks that do not end in the middle of a word.

    `misdeclared` looks at one chunk at a time, and would take half of a UTF-8 character for a
    letter of the code page. Only a word longer than `_LONGEST_WORD` is split.
    """
    held = b""
    for chunk in chunks:
        held += chunk
        end = len(held.rstrip(_WORD_BYTES))
        if len(held) - end > _LONGEST_WORD:
            end = len(held)
        yield held[:end]
        held = held[end:]
    yield held


def misdeclared(chunk: bytes, encoding: str) -> Misdeclared | None:
    """Returns evidence that the chunk is not in the declared code page, or None.

    The evidence is either text that is valid UTF-8 beyond ASCII, or Windows-only bytes in a file
    that declares ISO 8859.
    """
    if not is_code_page(encoding) or chunk.isascii():
        return None
    try:
        chunk.decode()
    except UnicodeDecodeError:
        pass
    else:
        for run in _NOT_ASCII.finditer(chunk):
            if not _is_utf8_by_chance(run, encoding):
                return Misdeclared(run.start(), "UTF-8")
    stray = encoding.startswith("iso8859-") and _WINDOWS_ONLY.search(chunk)
    return Misdeclared(stray.start(), "Windows-1252") if stray else None


def _is_utf8_by_chance(run: re.Match[bytes], encoding: str) -> bool:
    """Tells whether these non-ASCII bytes only happen to be valid UTF-8.

    That is so if they continue a Latin word in the declared encoding, and make no sense there as
    UTF-8. For example, in Windows-1250 the middle of SPÓŁKA is also UTF-8 for a letter of Tajik.
    """
    before = run.string[max(0, run.start() - 1) : run.start()].decode()
    after = run.string[run.end() : run.end() + 1].decode()
    if before.islower() or not (before.isalpha() or after.isalpha()):
        return False
    as_declared, as_utf8 = run[0].decode(encoding, "replace"), run[0].decode()
    is_accent = len(unicodedata.normalize("NFC", before + as_utf8)) < len(before + as_utf8)
    return (
        all(unicodedata.name(letter, "").startswith("LATIN") for letter in as_declared)
        and all(_is_rare(character) for character in as_utf8)
        and not is_accent
    )


def _is_rare(character: str) -> bool:
    """Tells whether the character is a phonetic sign, or an unusual one of another alphabet."""
    in_range = "\u0250" <= character < "\u02b0" or "\u0300" <= character < "\u0800"
    return in_range and character not in _everyday_characters()


@cache
def _everyday_characters() -> frozenset[str]:
    """Returns the non-ASCII characters of the Cyrillic, Greek, Hebrew and Arabic code pages."""
    upper_half = bytes(range(0x80, 0x100))
    return frozenset("".join(upper_half.decode(f"cp125{n}", "ignore") for n in (1, 3, 5, 6)))
