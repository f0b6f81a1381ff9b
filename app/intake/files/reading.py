"""Reads any file as it was sent: it unpacks the file, and calls the reader that fits.

A file is either an ISO 20022 message, in XML or JSON, or a table, in CSV, xlsx or Parquet. Both are
read into the same stream of items (see `app.iso20022.items`), so later steps treat them alike.
"""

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
    # The format of a table. It is None for anything else, which is then read as a message.
    format: Format | None
    chunks: Iterator[bytes]


def content_of(chunks: Iterator[bytes], limits: Limits) -> Content:
    """Unpacks the file, and finds from its first bytes which table format it has, if any."""
    unpacked = unpack(chunks, limits, workbooks=True)
    head = next(unpacked, b"")
    return Content(table_format(head), chain([head], unpacked))


def is_table(chunks: Iterator[bytes], limits: Limits) -> bool:
    """Tells whether the file is a table. A file that cannot be unpacked is not."""
    with suppress(Unreadable):
        return content_of(chunks, limits).format is not None
    return False


def mapping_for(sample: Iterator[bytes], options: TableOptions, limits: Limits) -> str | None:
    """Returns a draft, in TOML, of the mapping for a table's columns. None if it is no table."""
    # This is imported here because the table readers take long to load.
    from app.tabular.mapping_draft import draft_mapping

    format, content = content_of(sample, limits)
    return draft_mapping(format, content, options, limits) if format else None


def read_file(
    chunks: Iterator[bytes],
    limits: Limits,
    options: TableOptions = NO_OPTIONS,
    processes: int | None = None,
) -> Generator[Item]:
    """Yields the items of a message or a table. It raises `Unreadable` if it cannot go on.

    If `processes` is None, each record is an item of its own. If it is a number, even 0, records
    may come in runs of many, which is faster, and that many extra processes may help.
    """
    format, content = content_of(chunks, limits)
    if format:
        # This is imported here because the table readers take long to load.
        from app.tabular.reader import read_table

        yield from read_table(format, content, options, limits, processes)
        return
    if options is not NO_OPTIONS and (given := options.given()):
        # If the file is not a message either, this raises an error that explains more.
        next(read_message(content, limits), None)
        raise Unreadable(INVALID, f"The parameter `{next(iter(given))}` {ONLY_FOR_TABLES}")
    if processes is None:
        yield from read_message(content, limits)
    else:
        yield from read_ahead(content, limits, processes)
