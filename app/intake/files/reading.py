"""The one way from a file as sent to its items, whether it is a message or a table."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from app.intake.files.unpack import unpack
from app.iso20022.items import INVALID, Item, Limits, Unreadable
from app.iso20022.read.bulk.subprocess_reader import read_ahead
from app.iso20022.read.reader import read_message
from app.tabular.files.detection import Format, table_format
from app.tabular.options import NO_OPTIONS, TableOptions

ONLY_FOR_TABLES = "is only for a table. A message in XML or JSON says all that itself."


class Content(NamedTuple):
    # None for a message.
    format: Format | None
    chunks: Iterator[bytes]


def content_of(chunks: Iterator[bytes], limits: Limits) -> Content:
    unpacked = unpack(chunks, limits, workbooks=True)
    head = next(unpacked, b"")
    return Content(table_format(head), chain([head], unpacked))


def is_table(chunks: Iterator[bytes], limits: Limits) -> bool:
    with suppress(Unreadable):
        return content_of(chunks, limits).format is not None
    return False


def mapping_for(sample: Iterator[bytes], options: TableOptions, limits: Limits) -> str | None:
    """A draft, in TOML. None if the sample is no table."""
    # Its readers take long to load.
    from app.tabular.mapping_draft import draft_mapping

    format, content = content_of(sample, limits)
    return draft_mapping(format, content, options, limits) if format else None


def read_file(
    chunks: Iterator[bytes],
    limits: Limits,
    options: TableOptions = NO_OPTIONS,
    processes: int | None = None,
) -> Generator[Item]:
    """Records come one by one, or, given a number of spare `processes`, in runs."""
    format, content = content_of(chunks, limits)
    if format:
        # Its readers take long to load, and most files need none.
        from app.tabular.reader import read_table

        yield from read_table(format, content, options, limits, processes)
        return
    if options is not NO_OPTIONS and (given := options.given()):
        # What is neither has a better refusal of its own.
        next(read_message(content, limits), None)
        raise Unreadable(INVALID, f"The parameter `{next(iter(given))}` {ONLY_FOR_TABLES}")
    if processes is None:
        yield from read_message(content, limits)
    else:
        yield from read_ahead(content, limits, processes)
