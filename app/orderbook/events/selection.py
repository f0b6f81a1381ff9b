"""Finds an entity's events, in the order in which they were applied to its ledger.

Events are stored in blocks, but a block does not say whether they count. The table of parts does: a
part is the run of one submission's events that belongs to one report. It holds the ledger position
that added it, and the one that cancelled it, if any. So events are found in two steps. Postgres
finds the blocks that may match, each with its active parts. Python then opens each block, and keeps
the events that the caller may see, that match the filter, and that belong to such a part.

A long answer takes many short queries, and no transaction holds them together. They agree all the
same, because each reads the ledger as it stood at one fixed position. Later submissions and
cancellations have later positions, and so are ignored.

A question about one instrument reads copies in place of the blocks that have been copied by
instrument (see `app.orderbook.blocks.instrument_copies`). Both give the same events in the same
order, so a long answer may begin in the blocks and go on in their copies.
"""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from app.database.engine import driver
from app.iso20022.batch.columns import Batch, Indices
from app.iso20022.values import DAY, any_instant, utc_day
from app.iso20022.write.column_writer import END
from app.orderbook.blocks import skip_filters
from app.orderbook.blocks.copied_block import COPIED_PATHS, CopiedBlock
from app.orderbook.blocks.format import Block, Numbers
from app.orderbook.events.duplicates import SeenEvents
from app.orderbook.events.visibility import WHOLE, Visibility
from app.orderbook.tables import NOT_COPIED
from app.rules.fields import rts24
from app.web.requests.parameters import Period

_MOST_BLOCKS_AT_ONCE = 8
_PARTS_AT_ONCE = 1000
# Postgres sends a block's parts as one string of bytes, which NumPy reads with this layout.
_PART = np.dtype([(name, ">i8") for name in ("position", "place", "submission", "number")])
_PACKED_PART = " || ".join(f"int8send(part.{name})" for name in _PART.names or ())
# The parts that were added after `since`, and are active at `position`.
_VISIBLE = """part.entity = %(entity)s
    AND part.position > %(since)s AND part.position <= %(position)s
    AND (part.cancelled_position IS NULL OR part.cancelled_position > %(position)s)"""
_PERIOD_CONDITIONS = {"start": "latest_ns >= %(start)s", "end": "earliest_ns <= %(end)s"}
_BLOCK_CONDITIONS = {
    **_PERIOD_CONDITIONS,
    # `width_bucket` counts the instants up to a time, so this finds one within the block's times.
    "instants": """width_bucket(latest_ns, %(instants)s::bigint[])
        > width_bucket(earliest_ns - 1, %(instants)s::bigint[])""",
}
_PART_CONDITIONS = {
    "report_id": "part.report_id = %(report_id)s",
    **{name: f"part.{sql}" for name, sql in _PERIOD_CONDITIONS.items()},
}
# The directory of a block's section `main` is always shorter than this.
_DIRECTORY_BYTES = 6000
# This cuts the text of the column `path` out of the section `main` (see `blocks.format`), for each
# of the `blocks` that has the column. So no block has to be fetched.
_COLUMN_TEXTS = f"""
    SELECT earliest_ns, substr(
        main,
        nul + 1 + (SELECT coalesce(sum(n), 0)::int FROM unnest(lengths[:number - 1]) AS n),
        lengths[number])
    FROM (SELECT earliest_ns, main, substr(main, 1, {_DIRECTORY_BYTES}) AS head
          {{blocks}} OFFSET 0) AS block,
    LATERAL (SELECT position(decode('00', 'hex') IN head) AS nul) AS directory_end,
    LATERAL (SELECT string_to_array(convert_from(substr(head, 1, nul - 1), 'UTF8'), chr(10))
             AS lines OFFSET 0) AS directory,
    LATERAL (SELECT array_position(string_to_array(lines[1], ' '), %(path)s::text) AS number,
                    string_to_array(lines[2], ' ')::int[] AS lengths) AS wanted
    WHERE number IS NOT NULL"""
# The Bloom filters do not cover these filters, so no block can be skipped for them.
_UNINDEXED = {
    "event_type": (rts24.STANDARD_EVENT, rts24.OWN_EVENT),
    "side": (rts24.SIDE,),
    "transaction_id": (rts24.TRANSACTION_ID,),
}
# The parts from a block's first (position, place) to its last. The positions are listed one by one,
# because a bound on the place ends an index scan only after an equality on the position.
_IN_BLOCK = """part.entity = %(entity)s
    AND part.position = ANY(ARRAY(SELECT generate_series(block.position, block.last_position)))
    AND part.place BETWEEN CASE block.position WHEN block.last_position THEN block.place ELSE 0 END
        AND CASE block.position WHEN block.last_position THEN block.last_place ELSE 2147483647 END
    AND (part.position > block.position OR part.place >= block.place)
    AND (part.position < block.last_position OR part.place <= block.last_place)"""


class EventKey(NamedTuple):
    """Says where an event is in the order applied. Cursors hold such keys.

    `position` is the ledger position that added the event, `place` is the number of its part at
    that position, and `ordinal` is the event's number within its submission.
    """

    position: int = 0
    place: int = 0
    ordinal: int = 0


_FIRST = EventKey()


class _Source(NamedTuple):
    """A table from which a selection reads: the blocks, or their copies by instrument."""

    # The SQL `FROM` and `WHERE` clauses, which call the table `block`.
    clauses: str
    # An SQL condition that is false only for a row that has no event of the selection.
    may_match: str
    is_copy: bool = False

    def where(self, condition: str) -> str:
        """Returns the SQL clauses for the rows that may match, and that meet a condition."""
        return f"{self.clauses} AND {condition} AND {self.may_match}"


class BlockRows(NamedTuple):
    """Some of one block's events, and the reports that they belong to."""

    block: Block
    # The indices of these events within the block, in ascending order.
    rows: Indices
    # For each event, the index of its part in `parts` and of its report's id in `report_ids`.
    owners: Indices
    parts: NDArray[np.void]
    report_ids: list[str]

    @property
    def size(self) -> int:
        return len(self.rows)

    def key(self, index: int) -> EventKey:
        """Returns the key of one event. `index` counts within `rows`, not within the block."""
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
        """Yields, for each part, its report's id and the start and end of its slice of `rows`."""
        firsts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        edges = pairwise([*firsts.tolist(), self.size])
        for owner, (first, end) in zip(self.owners[firsts].tolist(), edges, strict=True):
            yield self.report_ids[owner], first, end


@dataclass(frozen=True)
class EventFilter:
    """The conditions that an event must meet. A field that is None sets no condition."""

    period: Period = field(default_factory=Period)
    venue: str | None = None
    isin: str | None = None
    report_id: str | None = None
    order_id: str | None = None
    member: str | None = None
    client: str | None = None
    # Whether `isin` also finds the strategies (orders in several instruments) with it as a leg.
    with_legs: bool = True
    event_type: str | None = None
    side: str | None = None
    transaction_id: str | None = None
    # The pseudonym of `client`. The filter sees blocks after their persons have been replaced.
    client_alias: str | None = None
    # An event's time must be one of these, which are in ascending order.
    instants: tuple[int, ...] | None = None

    @cached_property
    def given(self) -> dict[str, Any]:
        """The conditions that are set, by name. The period appears as `start` and `end`."""
        names = ("venue", "isin", "report_id", "order_id", "member", "client", *_UNINDEXED)
        named = self.period._asdict() | {name: getattr(self, name) for name in names}
        named["instants"] = None if self.instants is None else list(self.instants)
        return {name: value for name, value in named.items() if value is not None}

    @cached_property
    def keys(self) -> dict[skip_filters.Kind, str]:
        """The values that are set and that a block's Bloom filter can be asked for."""
        named = {kind: getattr(self, kind.name.lower(), None) for kind in skip_filters.Kind}
        return {kind: key for kind, key in named.items() if key is not None}

    def conditions(self, sql_by_name: dict[str, str]) -> str:
        """Returns `AND <sql>` for each entry whose name is that of a condition that is set."""
        return "".join(f" AND {sql}" for name, sql in sql_by_name.items() if name in self.given)

    def rows_in(self, block: Block, among: NDArray[np.bool_] | None) -> Indices:
        """Returns the indices of the block's matching events, out of those marked in `among`.

        If `among` is None, all events are tried. `report_id` is not checked here, but in SQL.
        """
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
        if self.instants is not None:
            matches &= np.isin(block.numbers("time"), self.instants)
        rows, (start, end) = np.flatnonzero(matches), self.period
        if start is None and end is None:
            return rows
        times = block.numbers("time", rows)
        is_in_period = np.ones(len(rows), bool) if start is None else times >= start
        if end is not None:
            is_in_period &= times <= end
        return rows[is_in_period]


@dataclass(frozen=True)
class Selection:
    """An entity's events that match a filter, in the reports active at a ledger position.

    Creating a selection reads nothing. It is immutable and hashable, so it can be a cache's key.
    """

    engine: sa.Engine
    entity: str
    position: int
    filter: EventFilter
    # Only reports that were added after this position are included.
    since: int = 0
    visibility: Visibility = WHOLE

    def events(
        self,
        start: EventKey = _FIRST,
        *,
        expected: int | None = None,
        whole: bool = False,
        paths: Collection[str] = (),
    ) -> Iterator[BlockRows]:
        """Yields the events from `start` on, block by block. It yields no empty `BlockRows`.

        `expected` is the number of events that the caller will take, so that few more are fetched.
        To read columns outside a block's section `main`, give their `paths`, or set `whole` for all
        of them. Copies by instrument lack some columns, so `whole` is slower.
        """
        may_use_copies = not whole and COPIED_PATHS.issuperset(paths)
        sources = self._quickest_sources if may_use_copies else [self._all_blocks]
        return self._events(sources, "true", start, expected, whole or bool(paths))

    def distinct_events(
        self, *, whole: bool = False, paths: Collection[str] = ()
    ) -> Iterator[BlockRows]:
        """Yields the events, without those that an earlier report also holds.

        Figures are made from these, so that an event that was sent twice counts once. Only events
        at times that several reports cover are compared.
        """
        if (overlap := self._overlap()) is None:
            yield from self.events(whole=whole, paths=paths)
            return
        seen = SeenEvents()
        for events in self.events(whole=whole, paths=paths):
            times = events.block.numbers("time", events.rows)
            is_repeat = np.zeros(events.size, bool)
            if (may_repeat := (times >= overlap[0]) & (times <= overlap[1])).any():
                reports = np.array([*map(hash, events.report_ids)])[events.owners[may_repeat]]
                is_repeat[may_repeat] = seen.add(events.block, events.rows[may_repeat], reports)
            if not is_repeat.all():
                yield events.only(~is_repeat)

    def count(self, start: EventKey, most: int) -> tuple[int, EventKey | None]:
        """Counts the events from `start`, up to `most`.

        It also returns the key of the event after those, or None if there is none.
        """
        if self.filter.given.keys() <= {"report_id"} and self.visibility.grants is None:
            return self._count_in_parts(start, most)
        counted = 0
        for events in self.events(start, expected=most + 1):
            if counted + events.size > most:
                return most, events.key(most - counted)
            counted += events.size
        return counted, None

    def time_span(self) -> tuple[int, int] | None:
        """Returns the earliest and latest times of the reports that may match, or None.

        The span is cut to the filter's period. A caller that reads under a data request gets the
        span of the visible events instead, because a report's span would reveal other events.
        """
        if self.visibility.grants is not None:
            by_block = (events.block.numbers("time", events.rows) for events in self.events())
            ends = [int(end) for times in by_block for end in (times.min(), times.max())]
            return (min(ends), max(ends)) if ends else None
        sql = f"SELECT min(earliest_ns), max(latest_ns) {self._parts}"
        (earliest, latest), (start, end) = self._query(sql)[0], self.filter.period
        if earliest is None:
            return None
        if start is not None:
            earliest = max(earliest, start)
        if end is not None:
            latest = min(latest, end)
        return earliest, latest

    def during(self, start: int | None, end: int | None) -> Self:
        """Returns a selection whose period is the overlap of this one's with the times given."""
        starts, ends = zip(self.filter.period, (start, end), strict=True)
        period = Period(
            max((at for at in starts if at is not None), default=None),
            min((at for at in ends if at is not None), default=None),
        )
        return replace(self, filter=replace(self.filter, period=period))

    def by_day(self) -> Iterator[tuple[date, Self]]:
        """Yields each UTC day that may have events, in order, with a selection of that day.

        This lets a figure hold only one day in memory. A block that spans less than 24 hours
        touches at most two days, which its row gives. A wider block is opened to find its days.
        """
        is_wide = f"latest_ns - {DAY} >= earliest_ns"
        sql = f"""SELECT min(earliest_ns), max(latest_ns)
                  FROM {self._candidates("earliest_ns, latest_ns", f"NOT {is_wide}")}
                  GROUP BY {_day_sql("earliest_ns")}, {_day_sql("latest_ns")}"""
        days = {at // DAY for span in self._query(sql) for at in span}
        for events in self._events(self._quickest_sources, is_wide, EventKey(), None, False):
            days.update(np.unique(events.block.numbers("time", events.rows) // DAY).tolist())
        for day in sorted(days):
            yield utc_day(day * DAY), self.during(day * DAY, (day + 1) * DAY - 1)

    def has_copies(self) -> bool:
        """Tells whether some of the events may be read from copies by instrument."""
        copies = (source.where("true") for source in self._quickest_sources if source.is_copy)
        return any(self._query(f"SELECT true {clauses} LIMIT 1") for clauses in copies)

    def earliest(self, *, lasting: bool = False) -> int | None:
        """Returns a time before which the filter's instrument has no matching event.

        With `lasting`, only events whose validity period may outlast their day count. Events are
        not read, so the first such event may be later. None means that there is none.
        """
        assert self.filter.isin
        in_block = in_copy = "true"
        if lasting:
            in_block = skip_filters.may_hold(skip_filters.Kind.LASTING_ISIN, self.filter.isin)
            in_copy = "%(isin)s::text = ANY(lasting_isins)"
        sql = " UNION ALL ".join(
            f"SELECT min(earliest_ns) {source.where(in_copy if source.is_copy else in_block)}"
            for source in self._quickest_sources
        )
        return min((at for (at,) in self._query(sql) if at is not None), default=None)

    def earliest_valid_until(self, until: int) -> int | None:
        """Returns a time before which no matching event has a validity time of `until` or later.

        Events are not read, so the first such event may be later. None means that there is none.
        """
        # A copy's row has its latest validity time. A block's times are compared here, as texts
        # that may be beyond the years that Postgres reads.
        sql = " UNION ALL ".join(
            f"SELECT earliest_ns, NULL {source.where('valid_until_ns >= %(until)s')}"
            if source.is_copy
            else _COLUMN_TEXTS.format(blocks=source.where("true"))
            for source in self._quickest_sources
        )
        for earliest, text in sorted(
            self._query(sql, path=rts24.VALIDITY_TIME.path, until=until), key=itemgetter(0)
        ):
            if text is None or _latest_instant(text) >= until:
                return int(earliest)
        return None

    @property
    def _parts(self) -> str:
        """The SQL `FROM` and `WHERE` clauses for the active parts that may match."""
        conditions = self.filter.conditions(_PART_CONDITIONS)
        return f"FROM order_report_parts AS part WHERE {_VISIBLE} {conditions}"

    @property
    def _blocks(self) -> str:
        """The SQL `FROM` and `WHERE` clauses for the entity's blocks that overlap the period."""
        conditions = self.filter.conditions(_BLOCK_CONDITIONS)
        return f"FROM order_blocks AS block WHERE entity = %(entity)s {conditions}"

    @cached_property
    def _may_match(self) -> str:
        """An SQL condition that is false only for a block that has no event of this selection."""
        tests = (
            skip_filters.may_hold(kind, key)
            for kind, key in self.filter.keys.items()
            if self.visibility.may_skip_by(kind, key)
        )
        return " AND ".join([*tests, self.visibility.may_cover(has_filter=True), self._is_visible])

    @property
    def _is_visible(self) -> str:
        """An SQL condition that a block has an active part that may match."""
        return f"(SELECT true {self._parts} AND {_IN_BLOCK} LIMIT 1)"

    @property
    def _all_blocks(self) -> _Source:
        return _Source(self._blocks, self._may_match)

    @property
    def _quickest_sources(self) -> list[_Source]:
        """The copies by instrument and the blocks that have none, or else all blocks.

        One order or one report is in few blocks, so copies would not help to find it.
        """
        given = self.filter.given.keys()
        if "isin" not in given or given & {"order_id", "report_id"}:
            return [self._all_blocks]
        uncopied = f"{self._blocks} AND (stretch IS NULL OR stretch = {NOT_COPIED})"
        copies = f"""FROM instrument_blocks AS block WHERE entity = %(entity)s
                     {self.filter.conditions(_BLOCK_CONDITIONS)} AND %(isin)s::text = ANY(isins)"""
        may_match = f"{self.visibility.may_cover(has_filter=False)} AND {self._is_visible}"
        return [_Source(uncopied, self._may_match), _Source(copies, may_match, is_copy=True)]

    def _candidates(self, columns: str, condition: str = "true") -> str:
        """Returns a subquery of the blocks or copies that may match, and that meet a condition."""
        queries = (f"SELECT {columns} {each.where(condition)}" for each in self._quickest_sources)
        return f"({' UNION ALL '.join(queries)}) AS block"

    def _query(self, sql: str, **more: object) -> list[Any]:
        pinned = {"entity": self.entity, "position": self.position, "since": self.since}
        with self.engine.connect() as connection:
            # The statement is not prepared, because the best plan depends on the values.
            parameters = self.filter.given | pinned | more
            return (
                driver(connection).execute(sql, parameters, binary=True, prepare=False).fetchall()
            )

    def _overlap(self) -> tuple[int, int] | None:
        """Returns the first and last instants that several matching reports cover, or None."""
        sql = f"""
            SELECT min(earliest), max(least(latest, reached)) FROM (
                SELECT *, max(latest) OVER (
                    ORDER BY earliest ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS reached
                FROM (SELECT min(own.earliest_ns) AS earliest, max(own.latest_ns) AS latest
                      FROM {self._candidates("position, place, last_position, last_place")},
                      LATERAL (SELECT * {self._parts} AND {_IN_BLOCK} OFFSET 0) AS own
                      GROUP BY own.report_id) AS report) AS ordered
            WHERE earliest <= reached"""
        first, last = self._query(sql)[0]
        return None if first is None else (first, last)

    def _bounds(self) -> tuple[EventKey, EventKey] | None:
        """Returns two keys that enclose all events. The second is after the last event.

        It returns None if the filter names a report that has no part in this selection.
        """
        if self.filter.report_id is None:
            return EventKey(self.since + 1), EventKey(self.position + 1)
        parts = sorted(self._query(f"SELECT position, place {self._parts}"))
        return (EventKey(*parts[0]), EventKey(parts[-1][0], parts[-1][1] + 1)) if parts else None

    def _events(
        self,
        sources: list[_Source],
        condition: str,
        start: EventKey,
        expected: int | None,
        whole: bool,
    ) -> Iterator[BlockRows]:
        """Yields the events from `start` on, out of the blocks that meet an SQL condition."""
        if (bounds := self._bounds()) is None:
            return
        # (a, b, c) is the key to start from, and (y, z) is the position and place to stop at.
        # Blocks past that end are let through, so that LIMIT stops the scan. They have no active
        # part, and so their bytes are not sent.
        in_order = "ORDER BY last_position, last_place, last_ordinal LIMIT %(most)s"
        next_blocks = " UNION ALL ".join(
            f"""(SELECT position, place, last_position, last_place, last_ordinal,
                        {source.is_copy} AS is_copy, events, main, rest {source.clauses}
                 AND (last_position, last_place, last_ordinal) >= (%(a)s, %(b)s, %(c)s)
                 AND ((position, place) >= (%(y)s, %(z)s) OR {condition} AND {source.may_match})
                 {in_order})"""
            for source in sources
        )
        sql = f"""
            SELECT last_position, last_place, last_ordinal, own.parts, own.report_ids,
                   is_copy, events,
                   CASE WHEN own.parts IS NOT NULL THEN main END,
                   CASE WHEN own.parts IS NOT NULL AND %(whole)s THEN rest END
            FROM (SELECT * FROM ({next_blocks}) AS of_all_sources {in_order}) AS block,
            LATERAL (SELECT string_agg({_PACKED_PART}, '') AS parts,
                            array_agg(report_id) AS report_ids
                     {self._parts} AND {_IN_BLOCK}) AS own"""
        (y, z, _), start = bounds[1], max(start, bounds[0])
        whole = whole or self.visibility.hides_persons

        def read(first: EventKey, most: int) -> tuple[list[Any], bool]:
            """Returns up to `most` blocks in order, and whether more may follow."""
            a, b, c = first
            rows = self._query(sql, a=a, b=b, c=c, y=y, z=z, most=most, whole=whole)
            visible = sorted((row for row in rows if row[3] is not None), key=lambda row: row[:3])
            return visible, len(visible) == most

        progress = _FetchEstimate(expected)
        rows, may_go_on = read(start, progress.blocks_to_read(0))
        while rows:
            following, ahead = _key_after(rows[-1]), None
            # Postgres decompresses the next blocks while these are worked on.
            if may_go_on and (most := progress.blocks_to_read(len(rows))):
                ahead = _reading_ahead().submit(read, following, most)
            for *_, parts, report_ids, is_copy, events, main, rest in rows:
                block = (CopiedBlock if is_copy else Block)(events, main, rest)
                part_array = np.frombuffer(parts, _PART)
                matching = self._matching_rows(block, part_array, report_ids, start)
                progress.add(matching.size if matching else 0)
                if matching:
                    yield matching
            if not may_go_on:
                return
            start = following
            rows, may_go_on = ahead.result() if ahead else read(start, progress.blocks_to_read(0))

    def _matching_rows(
        self, block: Block, parts: NDArray[np.void], report_ids: list[str], start: EventKey
    ) -> BlockRows | None:
        """Returns the block's events that belong to this selection, or None if none does.

        A block may begin before `start`, and may hold events of rejected or cancelled reports,
        which are not among `parts`. The filter is applied after pseudonyms have been put in, so it
        cannot be used to test a guess at a hidden id.
        """
        if (granted := self.visibility.granted(block)) is not None and not granted.any():
            return None
        block = self.visibility.shown(block)
        if not len(rows := self.filter.rows_in(block, granted)):
            return None
        owners, has_part = _find_parts(
            parts, block.numbers("submission", rows), block.numbers("report", rows)
        )
        # An event is kept if its part is after that of `start`. In that part, its ordinal decides.
        position, place = parts["position"], parts["place"]
        is_same_position = position == start.position
        is_later_part = (position > start.position) | (is_same_position & (place > start.place))
        is_in_start_part = (is_same_position & (place == start.place))[owners]
        is_kept = is_later_part[owners]
        if is_in_start_part.any():
            is_kept |= is_in_start_part & (block.numbers("ordinal", rows) >= start.ordinal)
        is_kept &= has_part
        if not is_kept.any():
            return None
        if self.visibility.renames_reports:
            report_ids = list(map(self.visibility.report_name, report_ids))
        return BlockRows(block, rows[is_kept], owners[is_kept], parts, report_ids)

    def _count_in_parts(self, start: EventKey, most: int) -> tuple[int, EventKey | None]:
        """Does what `count` does from the parts' sizes alone, without opening a block.

        This is right only if every event of a matching part is in the selection.
        """
        # Every part has at least one event, so no more than `most + 2` parts can be needed.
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


def _find_parts(
    parts: NDArray[np.void], submissions: Numbers, reports: Numbers
) -> tuple[Indices, NDArray[np.bool_]]:
    """Finds each event's part, by the numbers of the event's submission and report.

    It returns an index into `parts` for each event, and whether the event has a part at all. If it
    has none, its index means nothing. Here reports 1 and 3 of submission 7 have parts:

    >>> parts = np.array([(1, 1, 7, 1), (1, 2, 7, 3)], _PART)
    >>> indices, has_part = _find_parts(parts, np.array([7, 7, 7]), np.array([1, 2, 3]))
    >>> has_part.tolist(), indices[has_part].tolist()
    ([True, False, True], [0, 1])
    """
    # Each pair of numbers becomes one integer, so that one binary search finds them all.
    factor = max(int(reports.max()), int(parts["number"].max())) + 1
    part_keys = parts["submission"] * factor + parts["number"]
    event_keys = submissions * factor + reports
    order = part_keys.argsort()
    # The modulo turns an index past the end into a valid one, which then fails the comparison.
    indices = order[np.searchsorted(part_keys, event_keys, sorter=order) % len(order)]
    return indices, part_keys[indices] == event_keys


def _latest_instant(text: bytes) -> int:
    """Returns the latest time in the text of a column of times."""
    return max(any_instant(value.decode()) for value in text.split(END)[:-1])


def _day_sql(nanoseconds: str) -> str:
    """Returns SQL for the number of the UTC day that a time is in.

    Days are counted from 1900, the first year allowed. Postgres divides towards zero, which would
    put a negative time into the wrong day.
    """
    return f"div({nanoseconds}::numeric + {25_567 * DAY}, {DAY})"


def _key_after(row: Any) -> EventKey:
    position, place, ordinal = row[:3]
    return EventKey(position, place, ordinal + 1)


@cache
def _reading_ahead() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(8, "blocks")


@dataclass
class _FetchEstimate:
    """Estimates how many blocks to fetch, from the events that the blocks so far have given."""

    expected: int | None
    blocks: int = 0
    events: int = 0

    def add(self, events: int) -> None:
        self.blocks, self.events = self.blocks + 1, self.events + events

    def blocks_to_read(self, in_hand: int) -> int:
        """Returns how many blocks to fetch, beyond the `in_hand` that are not yet opened.

        It returns at least 1 if `in_hand` is 0.
        """
        if self.expected is None or self.events >= self.expected:
            return _MOST_BLOCKS_AT_ONCE
        needed = (self.expected - self.events) * self.blocks // max(self.events, 1) + 1
        return max(0, min(needed - in_hand, _MOST_BLOCKS_AT_ONCE))
