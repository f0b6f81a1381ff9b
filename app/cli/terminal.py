"""Prints text that other people wrote, so that a terminal shows it and does not obey it.

A file name or a value in a report can hold control characters. Printed as they are, they could move
the cursor, hide a line or imitate our own output.
"""

import sys
import unicodedata
from collections.abc import Iterable
from typing import TextIO


def printable(text: object, keep: str = "") -> str:
    r"""Writes each control or invisible character as an escape, such as \x1b or \u202e.

    Line breaks are escaped too, because they would let a value pose as a line of ours. Spaces of
    any width stay, and so do the characters in `keep`.
    """
    line = str(text)
    if line.isprintable():
        return line
    return "".join(
        character
        if character.isprintable() or character in keep or unicodedata.category(character) == "Zs"
        else ascii(character)[1:-1]
        for character in line
    )


def show(line: object, to: TextIO | None = None) -> None:
    """Prints exactly one line, by default on standard output."""
    print(printable(line), file=to, flush=True)


def write_document(chunks: Iterable[bytes]) -> None:
    """Writes UTF-8 chunks to standard output.

    A file or a pipe gets every byte as it is. A terminal gets control characters as escapes.
    """
    if sys.stdout.isatty():
        texts = (chunk.decode(errors="backslashreplace") for chunk in chunks)
        chunks = (printable(text, keep="\n\t").encode() for text in texts)
    sys.stdout.buffer.writelines(chunks)
