"""Finds an entity's visible events, in the order applied.

Every query is short and reads at one pinned position, so none needs a transaction.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from app.database.engine import driver
from app.iso20022.batch.columns import Batch, Indices
from app.iso20022.values import DAY, utc_day
from app.orderbook.blocks import skip_filters
from app.orderbook.blocks.format import Block
from app.orderbook.events.duplicates import SeenEvents
from app.orderbook.events.visibility import WHOLE, Visibility
from app.rules.fields import rts24
from app.web.requests.parameters import Period

_MOST_BLOCKS_AT_ONCE = 8
_PARTS_AT_ONCE = 1000
_PART = np.dtype([(name, ">i8") for name in ("position", "place", "submission", "number")])
_PACKED_PART = " || ".join(f"int8send(part.{name})" for name in _PART.names or ())
_VISIBLE = """part.entity = %(entity)s
    AND part.position > %(since)s AND part.position <= %(position)s
    AND (part.cancelled_position IS NULL OR part.cancelled_position > %(position)s)"""
_BLOCK_CONDITIONS = {"start": "latest_ns >= %(start)s", "end": "earliest_ns <= %(end)s"}
_PART_CONDITIONS = {
    "report_id": "part.report_id = %(report_id)s",
    **{name: f"part.{sql}" for name, sql in _BLOCK_CONDITIONS.items()},
}
# Filters that no block can be skipped for.
_UNINDEXED = {
    "event_type": (rts24.STANDARD_EVENT, rts24.OWN_EVENT),
    "side": (rts24.SIDE,),
    "transaction_id": (rts24.TRANSACTION_ID,),
}
# Only after an equality on the position does a bound on the place end the index scan.
_IN_BLOCK = """part.entity = %(entity)s
    AND part.position = ANY(ARRAY(SELECT generate_series(block.position, block.last_position)))
    AND part.place BETWEEN CASE block.position WHEN block.last_position THEN block.place ELSE 0 END
        AND CASE block.position WHEN block.last_position THEN block.last_place ELSE 2147483647 END
    AND (part.position > block.position OR part.place >= block.place)
    AND (part.position < block.last_position OR part.place <= block.last_place)"""


class EventKey(NamedTuple):
    """An event's place in the order applied."""

    position: int = 0
    place: int = 0
    ordinal: int = 0


_FIRST = EventKey()


class BlockRows(NamedTuple):
    """Some of one block's events."""

    block: Block
    rows: Indices
    # For each event, which of `parts` and `report_ids` is its own.
    owners: Indices
    parts: NDArray[np.void]
    report_ids: list[str]

    @property
    def size(self) -> int:
        return len(self.rows)

    def key(self, index: int) -> EventKey:
        part = self.parts[self.owners[index]]
        (ordinal,) = self.block.numbers("ordinal", self.rows[index : index + 1])
        return EventKey(int(part["position"]), int(part["place"]), int(ordinal))

    def first(self, count: int) -> Self:
        return self._replace(rows=self.rows[:count], owners=self.owners[:count])

    def only(self, is_kept: NDArray[np.bool_]) -> Self:
        return self._replace(rows=self.rows[is_kept], owners=self.owners[is_kept])

    def batch(self) -> Batch:
        return self.block.batch(self.rows)

    def reports(self) -> Iterator[tuple[str, int, int]]:
        """Each report's id, the index of its first event, and the index after its last."""
        firsts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        edges = pairwise([*firsts.tolist(), self.size])
        for owner, (first, end) in zip(self.owners[firsts].tolist(), edges, strict=True):
            yield self.report_ids[owner], first, end


@dataclass(frozen=True)
class EventFilter:
    period: Period = field(default_factory=Period)
    venue: str | None = None
    isin: str | None = None
    report_id: str | None = None
    order_id: str | None = None
    member: str | None = None
    client: str | None = None
    # Whether `isin` also finds the strategies that have it as a leg.
    with_legs: bool = True
    event_type: str | None = None
    side: str | None = None
    transaction_id: str | None = None
    # The pseudonym under which `client` may be shown.
    client_alias: str | None = None

    @cached_property
    def given(self) -> dict[str, Any]:
        names = ("venue", "isin", "report_id", "order_id", "member", "client", *_UNINDEXED)
        named = self.period._asdict() | {name: getattr(self, name) for name in names}
        return {name: value for name, value in named.items() if value is not None}

    @cached_property
    def keys(self) -> dict[skip_filters.Kind, str]:
        named = {kind: getattr(self, kind.name.lower(), None) for kind in skip_filters.Kind}
        return {kind: key for kind, key in named.items() if key is not None}

    def conditions(self, known: dict[str, str]) -> str:
        return "".join(f" AND {sql}" for name, sql in known.items() if name in self.given)

    def rows_in(self, block: Block, among: NDArray[np.bool_] | None) -> Indices:
        """Whichever report they are in."""
        matches = np.ones(block.size, bool) if among is None else among.copy()
        for kind, key in self.keys.items():
            has_key = skip_filters.events_with(block, kind, key, with_legs=self.with_legs)
            if kind is skip_filters.Kind.CLIENT and self.client_alias:
                has_key |= skip_filters.events_with(block, kind, self.client_alias, with_legs=False)
            matches &= has_key
        for name, fields in _UNINDEXED.items():
            if (value := getattr(self, name)) is not None:
                is_equal = [block.equals(field.path, value) for field in fields]
                if name == "event_type":
                    # The law's codes are in capitals; a venue's own may not be.
                    is_equal.append(block.equals(rts24.STANDARD_EVENT.path, value.upper()))
                matches &= np.logical_or.reduce(is_equal)
        rows, (start, end) = np.flatnonzero(matches), self.period
        if start is not None:
            rows = rows[block.numbers("time", rows) >= start]
        return rows if end is None else rows[block.numbers("time", rows) <= end]


@dataclass(frozen=True)
class Selection:
    engine: sa.Engine
    entity: str
    position: int
    filter: EventFilter
    since: int = 0
    sight: Visibility = WHOLE

    def events(
        self, start: EventKey = _FIRST, *, expected: int | None = None, whole: bool = False
    ) -> Iterator[BlockRows]:
        """From `start` on; none is empty. Only if `whole` can columns outside `main` be read.

        `expected` is how many events the caller will take, so that few more are fetched.
        """
        return self._events(self._may_match, start, expected, whole)

    def distinct_events(self, *, whole: bool = False) -> Iterator[BlockRows]:
        """`events`, less those that an earlier report holds too. Every figure reads these."""
        if (overlap := self._overlap()) is None:
            yield from self.events(whole=whole)
            return
        seen = SeenEvents()
        for found in self.events(whole=whole):
            times = found.block.numbers("time", found.rows)
            is_repeat = np.zeros(found.size, bool)
            if (may_repeat := (times >= overlap[0]) & (times <= overlap[1])).any():
                reports = np.array([*map(hash, found.report_ids)])[found.owners[may_repeat]]
                is_repeat[may_repeat] = seen.add(found.block, found.rows[may_repeat], reports)
            if not is_repeat.all():
                yield found.only(~is_repeat)

    def count(self, start: EventKey, most: int) -> tuple[int, EventKey | None]:
        """How many events there are from `start`, up to `most`, and the key of the next one."""
        if self.filter.given.keys() <= {"report_id"} and self.sight.grants is None:
            return self._count_in_parts(start, most)
        counted = 0
        for found in self.events(start, expected=most + 1):
            if counted + found.size > most:
                return most, found.key(most - counted)
            counted += found.size
        return counted, None

    def time_span(self) -> tuple[int, int] | None:
        """That of the reports that may match, within the filter's own.

        Under a request it is that of the events, since a report's own would tell of others.
        """
        if self.sight.grants is not None:
            times = (found.block.numbers("time", found.rows) for found in self.events())
            ends = [int(end) for own in times for end in (own.min(), own.max())]
            return (min(ends), max(ends)) if ends else None
        sql = f"SELECT min(earliest_ns), max(latest_ns) {self._parts}"
        (earliest, latest), (start, end) = self._query(sql)[0], self.filter.period
        if earliest is None:
            return None
        return max(earliest, earliest if start is None else start), min(
            latest, latest if end is None else end
        )

    def during(self, start: int | None, end: int | None) -> Self:
        """Within the filter's own period too."""
        starts, ends = zip(self.filter.period, (start, end), strict=True)
        period = Period(
            max((at for at in starts if at is not None), default=None),
            min((at for at in ends if at is not None), default=None),
        )
        return replace(self, filter=replace(self.filter, period=period))

    def by_day(self) -> Iterator[tuple[date, Self]]:
        """Each UTC day that may have events, so that sums need hold only one day's in memory."""
        is_wide = f"latest_ns - {DAY} >= earliest_ns"
        sql = f"""SELECT min(earliest_ns), max(latest_ns) {self._blocks}
                  AND NOT {is_wide} AND {self._may_match}
                  GROUP BY {_day("earliest_ns")}, {_day("latest_ns")}"""
        days = {at // DAY for span in self._query(sql) for at in span}
        for found in self._events(f"{is_wide} AND {self._may_match}", EventKey(), None, False):
            days.update(np.unique(found.block.numbers("time", found.rows) // DAY).tolist())
        for day in sorted(days):
            yield utc_day(day * DAY), self.during(day * DAY, (day + 1) * DAY - 1)

    def earliest_with(self, kind: skip_filters.Kind, key: str) -> int | None:
        """No matching event with this key is earlier."""
        sql = f"""SELECT min(earliest_ns) {self._blocks}
                  AND {skip_filters.may_hold(kind, key)} AND {self._may_match}"""
        earliest: int | None = self._query(sql)[0][0]
        return earliest

    @property
    def _parts(self) -> str:
        conditions = self.filter.conditions(_PART_CONDITIONS)
        return f"FROM order_report_parts AS part WHERE {_VISIBLE} {conditions}"

    @property
    def _blocks(self) -> str:
        conditions = self.filter.conditions(_BLOCK_CONDITIONS)
        return f"FROM order_blocks AS block WHERE entity = %(entity)s {conditions}"

    @cached_property
    def _may_match(self) -> str:
        is_visible = f"(SELECT true {self._parts} AND {_IN_BLOCK} LIMIT 1)"
        known = (each for each in self.filter.keys.items() if self.sight.may_skip_by(*each))
        tests = (skip_filters.may_hold(kind, key) for kind, key in known)
        return " AND ".join([*tests, self.sight.may_cover(), is_visible])

    def _query(self, sql: str, **more: object) -> list[Any]:
        pinned = {"entity": self.entity, "position": self.position, "since": self.since}
        with self.engine.connect() as connection:
            # Not prepared: the best plan depends on the values.
            parameters = self.filter.given | pinned | more
            return (
                driver(connection).execute(sql, parameters, binary=True, prepare=False).fetchall()
            )

    def _overlap(self) -> tuple[int, int] | None:
        """The first and last instants that more than one of the matching reports covers."""
        sql = f"""
            SELECT min(earliest), max(least(latest, reached)) FROM (
                SELECT *, max(latest) OVER (
                    ORDER BY earliest ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS reached
                FROM (SELECT min(own.earliest_ns) AS earliest, max(own.latest_ns) AS latest
                      FROM (SELECT position, place, last_position, last_place {self._blocks}
                            AND {self._may_match}) AS block,
                      LATERAL (SELECT * {self._parts} AND {_IN_BLOCK} OFFSET 0) AS own
                      GROUP BY own.report_id) AS report) AS ordered
            WHERE earliest <= reached"""
        first, last = self._query(sql)[0]
        return None if first is None else (first, last)

    def _bounds(self) -> tuple[EventKey, EventKey] | None:
        """No visible event is before the first, or at or after the second."""
        if self.filter.report_id is None:
            return EventKey(self.since + 1), EventKey(self.position + 1)
        parts = sorted(self._query(f"SELECT position, place {self._parts}"))
        return (EventKey(*parts[0]), EventKey(parts[-1][0], parts[-1][1] + 1)) if parts else None

    def _events(
        self, wanted: str, start: EventKey, expected: int | None, whole: bool
    ) -> Iterator[BlockRows]:
        if (bounds := self._bounds()) is None:
            return
        # A block past the end is let through, to stop the scan.
        sql = f"""
            SELECT last_position, last_place, last_ordinal, own.parts, own.report_ids, events,
                   CASE WHEN own.parts IS NOT NULL THEN main END,
                   CASE WHEN own.parts IS NOT NULL AND %(whole)s THEN rest END
            FROM (SELECT * {self._blocks}
                  AND (last_position, last_place, last_ordinal) >= (%(a)s, %(b)s, %(c)s)
                  AND ((position, place) >= (%(y)s, %(z)s) OR {wanted})
                  ORDER BY last_position, last_place, last_ordinal LIMIT %(most)s) AS block,
            LATERAL (SELECT string_agg({_PACKED_PART}, '') AS parts,
                            array_agg(report_id) AS report_ids
                     {self._parts} AND {_IN_BLOCK}) AS own"""
        (y, z, _), start = bounds[1], max(start, bounds[0])
        whole = whole or self.sight.hides_persons

        def read(first: EventKey, most: int) -> tuple[list[Any], bool]:
            """Some blocks in order, and whether more may follow."""
            a, b, c = first
            rows = self._query(sql, a=a, b=b, c=c, y=y, z=z, most=most, whole=whole)
            visible = sorted((row for row in rows if row[3] is not None), key=lambda row: row[:3])
            return visible, len(visible) == most

        progress = _Progress(expected)
        rows, may_go_on = read(start, progress.blocks_to_read(0))
        while rows:
            following, ahead = _after(rows[-1]), None
            # Postgres decompresses the next blocks while these are worked on.
            if may_go_on and (most := progress.blocks_to_read(len(rows))):
                ahead = _reading_ahead().submit(read, following, most)
            for *_, parts, report_ids, events, main, rest in rows:
                block, own = Block(events, main, rest), np.frombuffer(parts, _PART)
                found = self._found(block, own, report_ids, start)
                progress.add(found.size if found else 0)
                yield from [found] if found else []
            if not may_go_on:
                return
            start = following
            rows, may_go_on = ahead.result() if ahead else read(start, progress.blocks_to_read(0))

    def _found(
        self, block: Block, parts: NDArray[np.void], report_ids: list[str], start: EventKey
    ) -> BlockRows | None:
        """A block may begin before `start`, and may hold events of reports that are not visible."""
        if (granted := self.sight.granted(block)) is not None and not granted.any():
            return None
        block = self.sight.shown(block)
        if not len(rows := self.filter.rows_in(block, granted)):
            return None
        numbers = block.numbers("report", rows)
        room = max(int(numbers.max()), int(parts["number"].max())) + 1
        known = parts["submission"] * room + parts["number"]
        given, order = block.numbers("submission", rows) * room + numbers, known.argsort()
        owners = order[np.searchsorted(known, given, sorter=order) % len(order)]
        position, place = parts["position"], parts["place"]
        is_level = position == start.position
        is_later = (position > start.position) | is_level & (place > start.place)
        is_kept, is_first = is_later[owners], (is_level & (place == start.place))[owners]
        if is_first.any():
            is_kept |= is_first & (block.numbers("ordinal", rows) >= start.ordinal)
        is_kept &= known[owners] == given
        if not is_kept.any():
            return None
        if self.sight.renames_reports:
            report_ids = list(map(self.sight.report_name, report_ids))
        return BlockRows(block, rows[is_kept], owners[is_kept], parts, report_ids)

    def _count_in_parts(self, start: EventKey, most: int) -> tuple[int, EventKey | None]:
        # Each part has an event, so no more than these can be needed.
        limit = min(most + 2, _PARTS_AT_ONCE)
        sql = f"""SELECT position, place, first_ordinal, events {self._parts}
                  AND (position, place) >= (%(a)s, %(b)s) ORDER BY position, place LIMIT {limit}"""
        counted, (a, b, _) = 0, start
        while True:
            rows = self._query(sql, a=a, b=b)
            for position, place, first, events in rows:
                skipped = max(0, start.ordinal - first) if (position, place) == start[:2] else 0
                if counted + events - skipped > most:
                    return most, EventKey(position, place, first + skipped + most - counted)
                counted += max(0, events - skipped)
            if len(rows) < limit:
                return counted, None
            a, b = rows[-1][0], rows[-1][1] + 1


def _day(nanoseconds: str) -> str:
    """Counted from 1900, the first year allowed, because Postgres divides towards zero."""
    return f"div({nanoseconds}::numeric + {25_567 * DAY}, {DAY})"


def _after(row: Any) -> EventKey:
    position, place, ordinal = row[:3]
    return EventKey(position, place, ordinal + 1)


@cache
def _reading_ahead() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(8, "blocks")


@dataclass
class _Progress:
    """Guesses how many blocks to fetch from the number of events that each has given so far."""

    expected: int | None
    blocks: int = 0
    events: int = 0

    def add(self, events: int) -> None:
        self.blocks, self.events = self.blocks + 1, self.events + events

    def blocks_to_read(self, in_hand: int) -> int:
        """Beyond those that are fetched and not yet opened. At least 1 if there are none."""
        if self.expected is None or self.events >= self.expected:
            return _MOST_BLOCKS_AT_ONCE
        needed = (self.expected - self.events) * self.blocks // max(self.events, 1) + 1
        return max(0, min(needed - in_hand, _MOST_BLOCKS_AT_ONCE))
