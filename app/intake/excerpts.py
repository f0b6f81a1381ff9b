"""Numbered lines of a file as it was sent, as far as it can be read."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from app.intake.reading import content_of
from app.intake.unpack import unpack
from app.iso20022.stream import Limits, Unreadable
from app.iso20022.text import TextWindow
from app.tables.options import TableOptions

_LONGEST_LINE, _MOST_BYTES_SEARCHED = 4000, 10**9


def of_message(chunks: Iterator[bytes], limits: Limits, wanted: set[int]) -> dict[int, str]:
    found: dict[int, str] = {}
    with suppress(Unreadable):
        window = TextWindow(unpack(chunks, _for_a_search(limits)), 0)
        while window.line <= max(wanted) and window.fill():
            first = window.line
            lines = window.take(len(window.text)).split("\n")
            for number in wanted:
                if first <= number <= window.line:
                    found[number] = (found.get(number, "") + lines[number - first])[:_LONGEST_LINE]
    return dict(sorted(found.items()))


def of_table(
    chunks: Iterator[bytes], options: TableOptions, limits: Limits, wanted: set[int]
) -> dict[int, str]:
    # Its readers take long to load.
    from app.tables.excerpt import table_lines

    found, limits = {}, _for_a_search(limits)
    with suppress(Unreadable):
        format, content = content_of(chunks, limits)
        for line, text in table_lines(format or "csv", content, options, limits, wanted):
            found[line] = text[:_LONGEST_LINE]
    return found


def _for_a_search(limits: Limits) -> Limits:
    return replace(limits, unpacked_bytes=min(limits.unpacked_bytes, _MOST_BYTES_SEARCHED))
