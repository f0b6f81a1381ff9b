"""Picks lines out of a submitted file by their numbers, to show them beside findings."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from app.intake.files.reading import content_of
from app.iso20022.items import Limits, Unreadable
from app.iso20022.read.text_window import TextWindow
from app.tabular.options import TableOptions

_LONGEST_LINE, _MOST_BYTES_SEARCHED = 4000, 10**9


def lines_of(
    chunks: Iterator[bytes], options: TableOptions, limits: Limits, numbers: set[int]
) -> dict[int, str]:
    """Returns the text of the lines with these numbers, unpacked, decoded and cut to length.

    If the file is damaged or too large, it returns the lines that it found before it had to stop.
    """
    limits = replace(limits, unpacked_bytes=min(limits.unpacked_bytes, _MOST_BYTES_SEARCHED))
    texts: dict[int, str] = {}
    with suppress(Unreadable):
        format, content = content_of(chunks, limits)
        if format:
            # This is imported here because the table readers take long to load.
            from app.tabular.excerpt import table_lines

            for line, text in table_lines(format, content, options, limits, numbers):
                texts[line] = text[:_LONGEST_LINE]
        else:
            for line, piece in _pieces_of_lines(content, numbers):
                texts[line] = (texts.get(line, "") + piece)[:_LONGEST_LINE]
    return dict(sorted(texts.items()))


def _pieces_of_lines(message: Iterator[bytes], numbers: set[int]) -> Iterator[tuple[int, str]]:
    """Yields line numbers with their text. A line that spans chunks comes in several pieces."""
    window = TextWindow(message, 0)
    while window.line <= max(numbers) and window.fill():
        first = window.line
        text = window.take(len(window.text))
        if in_text := [number for number in numbers if first <= number <= window.line]:
            lines = text.split("\n")
            yield from ((number, lines[number - first]) for number in in_text)
