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
from app.iso20022.read.reader import read_message
from app.process_pool import NO_POOL, ProcessPool
from app.tabular.files.detection import Format, table_format
from app.tabular.options import NO_OPTIONS, TableOptions

ONLY_FOR_TABLES = "is only for a table. Leave it out when you send XML or JSON."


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
    *,
    runs: bool = False,
    pool: ProcessPool = NO_POOL,
) -> Generator[Item]:
    """Yields the items of a message or a table. It raises `Unreadable` if it cannot go on.

    Each record is an item of its own. With `runs`, records may come in runs of many, which is
    faster, and the children of `pool` help to read a large file.
    """
    format, content = content_of(chunks, limits)
    if format:
        # This is imported here because the table readers take long to load.
        from app.tabular.reader import read_table

        yield from read_table(format, content, options, limits, runs=runs, pool=pool)
        return
    if options is not NO_OPTIONS and (given := options.given()):
        # If the file is not a message either, this raises an error that explains more.
        next(read_message(content, limits), None)
        raise Unreadable(INVALID, f"The parameter `{next(iter(given))}` {ONLY_FOR_TABLES}")
    yield from read_message(content, limits, runs=runs, pool=pool)
