"""Numbered lines of a file as it was sent, as far as it can be read."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from app.intake.files.reading import content_of
from app.iso20022.items import Limits, Unreadable
from app.iso20022.read.text_window import TextWindow
from app.tabular.options import TableOptions

_LONGEST_LINE, _MOST_BYTES_SEARCHED = 4000, 10**9


def lines_of(
    chunks: Iterator[bytes], options: TableOptions, limits: Limits, wanted: set[int]
) -> dict[int, str]:
    limits = replace(limits, unpacked_bytes=min(limits.unpacked_bytes, _MOST_BYTES_SEARCHED))
    found: dict[int, str] = {}
    with suppress(Unreadable):
        format, content = content_of(chunks, limits)
        if format:
            # Its readers take long to load.
            from app.tabular.excerpt import table_lines

            for line, text in table_lines(format, content, options, limits, wanted):
                found[line] = text[:_LONGEST_LINE]
        else:
            for line, piece in _pieces_of_lines(content, wanted):
                found[line] = (found.get(line, "") + piece)[:_LONGEST_LINE]
    return dict(sorted(found.items()))


def _pieces_of_lines(message: Iterator[bytes], wanted: set[int]) -> Iterator[tuple[int, str]]:
    window = TextWindow(message, 0)
    while window.line <= max(wanted) and window.fill():
        first = window.line
        lines = window.take(len(window.text)).split("\n")
        yield from ((n, lines[n - first]) for n in wanted if first <= n <= window.line)
