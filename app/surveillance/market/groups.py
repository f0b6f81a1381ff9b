"""Sorts a day's events into groups of instruments, so that only one group need be in memory.

Events are stored in order of arrival, with all instruments mixed, and a query for each of thousands
of instruments would be slow. So the day is read twice. The first pass counts each instrument's
events, which settles the groups. The second pass deals the events out to their groups, in a
temporary file. The groups are then read back one at a time.

Two kinds of event from outside the day come with it. The minutes around each midnight are read,
because a trade can have fills on two days. And if an order is older than the day, and its events of
the day omit what its entry said, then its earlier events are read too.
"""

import pickle
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from tempfile import TemporaryFile
from typing import IO, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Batch, Column, Field, Indices, combine
from app.iso20022.values import DAY, utc_day
from app.orderbook.analytics.executions import AROUND_MIDNIGHT
from app.orderbook.analytics.fill_orders import LOOKED_BACK
from app.orderbook.blocks.event_batches import EventBatch, Extract, paths_read_by
from app.orderbook.blocks.format import Numbers
from app.orderbook.events.duplicates import SeenEvents, digests_of, event_digests
from app.orderbook.events.selection import BlockRows, Selection
from app.rules.fields import rts24
from app.rules.orders import identity

# A group has at most this many events, unless it is a single instrument.
GROUP_EVENTS = 50_000
# This many events are gathered before they are dealt out, so that a group's share is not tiny.
EVENTS_DEALT_AT_ONCE = 150_000
# Up to this many instruments are asked for one by one, which lets Postgres skip the others.
_FEW_INSTRUMENTS = 8


class Group(NamedTuple):
    """Some instruments' events without duplicates, sorted by ISIN, time and sequence number."""

    events: EventBatch
    # These give each event's instrument, and the entity that reported it.
    isins: Column
    entities: Column


class _Piece(NamedTuple):
    """Some events, and where each came from."""

    extract: Extract
    # This has a column for each event. Its three rows are the event's digest, a number that stands
    # for its report, and the index of its selection.
    origins: Numbers


class _Joined(NamedTuple):
    """Several pieces as one."""

    events: EventBatch
    origins: Numbers

    @classmethod
    def of(cls, pieces: list[_Piece]) -> Self:
        events = EventBatch.in_given_order([piece.extract for piece in pieces])
        return cls(events, np.hstack([piece.origins for piece in pieces]))


class _Instruments:
    """The instruments that are wanted. A strategy's events go with its first wanted leg."""

    def __init__(self, isins: frozenset[str] | None) -> None:
        self._isins = isins
        self._field = combine(rts24.SINGLE_ISIN.path, self._first_wanted, *identity.INSTRUMENT)

    def _first_wanted(self, isin: str | None, legs: tuple[str, ...] | None) -> str | None:
        named = (isin,) if isin else legs or ()
        return next((each for each in named if self._isins is None or each in self._isins), None)

    def of(self, events: Batch) -> Column:
        """Returns each event's instrument, or None for an event that is not wanted."""
        is_plain = self._isins is None and not events.column(rts24.LEGS)
        column = events.column(rts24.SINGLE_ISIN if is_plain else self._field)
        return column or events.constant(None)

    def events(self, selection: Selection, paths: frozenset[str]) -> Iterator[BlockRows]:
        """Yields the selection's events in these instruments, with their duplicates."""
        if self._isins is None:
            yield from selection.events(paths=paths)
            return
        searches = [(selection, self._isins)]
        if len(self._isins) <= _FEW_INSTRUMENTS:
            searches = [
                (replace(selection, filter=replace(selection.filter, isin=isin)), frozenset({isin}))
                for isin in self._isins
            ]
        for search, isins in searches:
            for found in search.events(paths=paths):
                if (wanted := found.only(self.of(found.batch()).isin(isins))).size:
                    yield wanted


def groups_of_day(
    selections: list[Selection],
    midnight: int,
    isins: frozenset[str] | None,
    fields: Iterable[Field],
) -> Iterator[Group]:
    """Yields the groups of the day that begins at `midnight` in ISIN order, with these fields.

    An event that several selections hold is taken from the first of them.
    """
    instruments = _Instruments(isins)
    paths = frozenset(paths_read_by([*fields, *identity.KEY]))
    counts: Counter[str] = Counter()
    for selection in selections:
        for found in instruments.events(_around_day(selection, midnight), frozenset()):
            names, codes = instruments.of(found.batch())
            counts.update(dict(zip(names, np.bincount(codes).tolist(), strict=True)))
    with TemporaryFile() as file:
        spool = _Spool(file, instruments, _group_numbers(counts))
        for index, selection in enumerate(selections):
            for found in _needed_events(selection, midnight, instruments, paths):
                spool.add(_piece_of(found, paths, index))
        entities = [selection.entity for selection in selections]
        for joined in spool.groups():
            yield _in_order(joined, instruments, entities)


def _around_day(selection: Selection, midnight: int) -> Selection:
    return selection.during(midnight - AROUND_MIDNIGHT, midnight + DAY + AROUND_MIDNIGHT - 1)


def _group_numbers(counts: Counter[str]) -> dict[str, int]:
    """Gives each ISIN the number of its group.

    >>> _group_numbers(Counter(A=10, B=20, C=GROUP_EVENTS, D=30))
    {'A': 0, 'B': 0, 'C': 1, 'D': 2}
    """
    numbers, number, size = {}, 0, 0
    for isin, events in sorted(counts.items()):
        if size and size + events > GROUP_EVENTS:
            number, size = number + 1, 0
        numbers[isin] = number
        size += events
    return numbers


def _needed_events(
    selection: Selection, midnight: int, instruments: _Instruments, paths: frozenset[str]
) -> Iterator[BlockRows]:
    """Yields the events around the day, and then the earlier ones of orders that need them."""
    today = utc_day(midnight)
    # These hold digests of orders' keys.
    entered, incomplete = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for found in instruments.events(_around_day(selection, midnight), paths):
        yield found
        batch = found.batch()
        may_be_older = ~batch.where(identity.RECEIVED, lambda received: received >= today)
        if may_be_older.any():
            keys = digests_of(found.block, found.rows, identity.KEY)
            is_entry = batch.equals(rts24.STANDARD_EVENT, "NEWO")
            entered.append(keys[may_be_older & is_entry])
            incomplete.append(keys[may_be_older & _omits_terms(found)])
    older = np.setdiff1d(np.hstack(incomplete), np.hstack(entered))
    if not len(older):
        return
    earlier = selection.during(midnight - LOOKED_BACK, midnight - AROUND_MIDNIGHT - 1)
    for found in instruments.events(earlier, paths):
        keys = digests_of(found.block, found.rows, identity.KEY)
        # This is `np.isin` by binary search. The modulo keeps an index past the end in range.
        is_wanted = older[np.searchsorted(older, keys) % len(older)] == keys
        if is_wanted.any():
            yield found.only(is_wanted)


def _omits_terms(found: BlockRows) -> NDArray[np.bool_]:
    """Tells, for each event, whether it names an order but not its side, price or parties."""

    def has(field: Field) -> NDArray[np.bool_]:
        has_value = np.zeros(found.size, bool)
        for coded in filter(None, map(found.block.coded, paths_read_by([field]))):
            has_value |= coded[1][found.rows] > 0
        return has_value

    has_owner = has(rts24.CLIENT) | found.batch().equals(rts24.CAPACITY, "DEAL")
    is_whole = has(rts24.SIDE) & has(rts24.LIMIT.number) & has(rts24.MEMBER) & has_owner
    return has(rts24.ORDER_ID) & ~is_whole


def _piece_of(found: BlockRows, paths: frozenset[str], index: int) -> _Piece:
    """Copies events out of their block. `index` is that of their selection."""
    reports = np.array([hash((index, report_id)) for report_id in found.report_ids])
    digests = event_digests(found.block, found.rows)
    origins = np.stack([digests, reports[found.owners], np.full(found.size, index)])
    return _Piece(Extract.of(found.block, found.rows, paths), origins)


class _Spool:
    """Keeps events by group in a temporary file. Each group's events keep their order."""

    def __init__(self, file: IO[bytes], instruments: _Instruments, groups: dict[str, int]) -> None:
        self._file, self._instruments, self._group_of = file, instruments, groups
        self._waiting: list[_Piece] = []
        self._events_waiting = 0
        # For each group, these are the places in the file at which its pieces begin.
        self._offsets: dict[int, list[int]] = defaultdict(list)

    def add(self, piece: _Piece) -> None:
        self._waiting.append(piece)
        self._events_waiting += len(piece.extract.places.time)
        if self._events_waiting >= EVENTS_DEALT_AT_ONCE:
            self._deal()

    def groups(self) -> Iterator[_Joined]:
        if self._waiting:
            self._deal()
        for _, offsets in sorted(self._offsets.items()):
            yield _Joined.of([self._read(offset) for offset in offsets])

    def _deal(self) -> None:
        events, origins = _Joined.of(self._waiting)
        self._waiting, self._events_waiting = [], 0
        isins, codes = self._instruments.of(events)
        groups = np.array([self._group_of[isin] for isin in isins])[codes]
        by_group = groups.argsort(kind="stable")
        for rows in np.split(by_group, np.flatnonzero(np.diff(groups[by_group])) + 1):
            self._offsets[int(groups[rows[0]])].append(self._file.tell())
            pickle.dump(_Piece(events.take(rows).extract(), origins[:, rows]), self._file)

    def _read(self, offset: int) -> _Piece:
        self._file.seek(offset)
        # The file has no name, and holds only what this object wrote.
        piece: _Piece = pickle.load(self._file)
        return piece


def _in_order(joined: _Joined, instruments: _Instruments, entities: list[str]) -> Group:
    """Removes a group's duplicates, and sorts its events."""
    events, (digests, reports, selections) = joined
    isins, codes = instruments.of(events)
    ranks: Indices = np.argsort(np.argsort(isins))[codes]
    rows = np.lexsort((events.sequences, events.times, ranks))
    rows = rows[~SeenEvents().add_digests(digests, events.times, reports)[rows]]
    return Group(events.take(rows), Column(isins, codes[rows]), Column(entities, selections[rows]))
