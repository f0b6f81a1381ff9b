"""Makes the copies of events that let a question about one instrument pass over the others.

Blocks are in order of arrival, so an instrument that trades all day is in every one. A stretch is a
run of neighbouring blocks. Its instruments are divided into groups of about one block's worth of
events, and each group's events are copied into a block of their own, a row of `instrument_blocks`.
A question about one instrument then opens one copy in place of the whole stretch.

A copy looks to a reader like a merged block from which other instruments were left out. It has the
same format, its events are in the order applied, and they count only through their reports' parts.
So a cancellation changes no copy. A strategy's events are in the group of each of its legs.

A copy has only some of the columns: see `copied_block`.

`mifir verify` makes the copies again and compares them. So a change to what this module produces
needs a migration that discards the stored copies.
"""

from collections import Counter
from collections.abc import Iterator
from math import ceil
from typing import Any

import numpy as np
import sqlalchemy as sa
import zstandard

from app.database.engine import driver
from app.iso20022.batch.columns import Batch, Field, Indices
from app.iso20022.values import any_instant
from app.orderbook.blocks.copied_block import COPIED_PATHS
from app.orderbook.blocks.event_batches import EventBatch, Extract
from app.orderbook.blocks.format import BLOCK_EVENTS, Block, LedgerPlaces, encode, joined_places
from app.orderbook.blocks.pseudonymisation import mentions_persons_in_copied_text
from app.orderbook.blocks.skip_filters import lasting_isins
from app.processes import give_back_memory
from app.rules.fields import rts24

# A stretch is copied only if that cuts some instrument's blocks to a quarter or fewer.
_LEAST_GAIN = 4
# It is not copied if strategies would put an event into more copies than this, on average.
_MOST_COPIES_OF_AN_EVENT = 2
_COMPRESSION_LEVEL = 7
# A block's row must be read with these columns before it is given to `copies_of`.
SOURCE_COLUMNS = """entity, month, submission, first_ordinal,
    position, place, last_position, last_place, last_ordinal"""
_CONTENT = """
    SELECT events, main, rest FROM order_blocks WHERE entity = %(entity)s AND month = %(month)s
      AND submission = %(submission)s AND first_ordinal = %(first_ordinal)s
"""


def copies_of(connection: sa.Connection, sources: list[Any]) -> Iterator[dict[str, Any]]:
    """Yields the rows of `instrument_blocks` for a stretch, without their entity and stretch.

    `sources` are the rows of the stretch's blocks, in order. It yields nothing if those blocks
    already serve well, as when they hold few instruments or are sorted by instrument. Nor
    does it if copies would lack what is needed to hide a person.
    """
    stretch = _Stretch(connection, sources)
    if stretch.mentions_persons or not stretch.is_worth_copying():
        return
    pieces = ((isins, rows) for isins in stretch.groups() for rows in stretch.pieces_of(isins))
    for number, (isins, rows) in enumerate(pieces, 1):
        yield {"number": number, "isins": isins} | stretch.copy_of(rows)


class _Stretch:
    """The copied columns of all events in a run of blocks, in the order applied."""

    def __init__(self, connection: sa.Connection, sources: list[Any]) -> None:
        extracts, places = [], []
        self.mentions_persons = False
        for source in sources:
            cursor = driver(connection).execute(_CONTENT, source._asdict(), binary=True)
            (content,) = cursor.fetchall()
            block = Block(*content)
            extracts.append(Extract.of(block, np.arange(block.size), COPIED_PATHS))
            places.append(block.places())
            self.mentions_persons |= mentions_persons_in_copied_text(block)
        self._sources, self._places = sources, joined_places(places)
        self._paths = {path for extract in extracts for path in extract.columns}
        self._events = EventBatch.in_given_order(extracts)
        # Merging a column leaves large buffers behind, which would otherwise add up.
        for path in self._paths:
            self._events.codes(Field(path))
            give_back_memory()
        # For each event, this is the index of its block in `sources`.
        self._source_of = np.repeat(np.arange(len(sources)), [len(each.time) for each in places])
        instruments = self._events.column(rts24.BY_NAME["isin"])
        assert instruments
        # For each event, this is the index of its instrument in `_isins`. That has, for each
        # instrument, its one ISIN or those of its legs.
        self._instrument_of = instruments.codes
        self._isins = [set((name or "").split(",")) for name in instruments.values]
        self._events_by_isin = self._count_by_isin(self._instrument_of)

    def _count_by_isin(self, instruments: Indices) -> Counter[str]:
        """Counts how often each ISIN occurs among these indices of instruments."""
        totals: Counter[str] = Counter()
        counts = np.bincount(instruments, minlength=len(self._isins)).tolist()
        for isins, count in zip(self._isins, counts, strict=True):
            totals.update(dict.fromkeys(isins, count))
        return totals

    def is_worth_copying(self) -> bool:
        if self._events_by_isin.total() > _MOST_COPIES_OF_AN_EVENT * self._events.size:
            return False
        # Each pair of a block and an instrument in it becomes one number, to drop repeats.
        pairs = np.unique(self._source_of * len(self._isins) + self._instrument_of)
        blocks_by_isin = self._count_by_isin(pairs % len(self._isins))
        return any(
            blocks_by_isin[isin] >= _LEAST_GAIN * ceil(events / BLOCK_EVENTS)
            for isin, events in self._events_by_isin.items()
        )

    def groups(self) -> Iterator[list[str]]:
        """Divides the ISINs into groups that fit into a block. A busier ISIN is a group alone."""
        group: list[str] = []
        size = 0
        for isin, events in sorted(self._events_by_isin.items()):
            if group and size + events > BLOCK_EVENTS:
                yield group
                group, size = [], 0
            group.append(isin)
            size += events
        yield group

    def pieces_of(self, group: list[str]) -> list[Indices]:
        """Returns the indices of a group's events, in pieces of fewer than two blocks' worth.

        A piece ends only where a source block ends, so that it can take that block's last key.
        """
        wanted = set(group)
        is_in_group = np.array([not wanted.isdisjoint(isins) for isins in self._isins])
        rows = np.flatnonzero(is_in_group[self._instrument_of])
        sources = self._source_of[rows]
        # For each event, this counts the group's events in earlier source blocks.
        earlier = np.searchsorted(sources, sources)
        return np.split(rows, np.flatnonzero(np.diff(earlier // BLOCK_EVENTS)) + 1)

    def copy_of(self, rows: Indices) -> dict[str, Any]:
        """Encodes these events, and returns them with the columns by which a query finds them."""
        events = self._events.take(rows)
        columns = ((path, events.column(Field(path))) for path in self._paths)
        batch = Batch(events.size, {path: column for path, column in columns if column})
        places = LedgerPlaces(*(numbers[rows] for numbers in self._places))
        sections = encode(batch, places)
        first, last = (self._sources[self._source_of[row]] for row in (rows[0], rows[-1]))
        return {
            "events": events.size,
            "earliest_ns": int(places.time.min()),
            "latest_ns": int(places.time.max()),
            "position": first.position,
            "place": first.place,
            "last_position": last.last_position,
            "last_place": last.last_place,
            "last_ordinal": last.last_ordinal,
            "lasting_isins": sorted(lasting_isins(batch)),
            "valid_until_ns": _latest_validity_time(batch),
            "main": zstandard.compress(sections.main, _COMPRESSION_LEVEL),
            "rest": sections.rest,
        }


def _latest_validity_time(batch: Batch) -> int | None:
    """Returns the latest validity time of these events, cut to fit in 64 bits, or None."""
    if (column := batch.column(rts24.VALIDITY_TIME)) is None:
        return None
    latest, limits = max(map(any_instant, filter(None, column.values))), np.iinfo(np.int64)
    return max(limits.min, min(latest, limits.max))
