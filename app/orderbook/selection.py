"""Finds an entity's visible events, in the order applied.

Straight after a bulk load Postgres has no statistics, and may pick a plan that takes minutes. So
no query here leaves it a choice: each reads a bounded run of parts, or of events by primary key.
"""

import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.database.engine import driver
from app.web.parameters import Period

BATCH_EVENTS = 4000
_PARTS_AT_ONCE = 1000
# Up to this many matches are found through an index and sorted; more are met soon enough by
# walking the reports.
_FEW_EVENTS = 5000

VISIBLE = """part.entity = %(entity)s
    AND part.position > %(since)s AND part.position <= %(position)s
    AND (part.cancelled_position IS NULL OR part.cancelled_position > %(position)s)"""
_CONDITIONS = {
    "venue": "venue = %(venue)s",
    "isin": "(isin = %(isin)s OR %(isin)s = ANY(strategy_isins))",
    "order_id": "order_id = %(order_id)s",
    "member": "member = %(member)s",
    "client": "client = %(client)s",
    "start": "time_ns >= %(start)s",
    "end": "time_ns <= %(end)s",
}
_PART_CONDITIONS = {
    "report_id": "part.report_id = %(report_id)s",
    "start": "part.latest_ns >= %(start)s",
    "end": "part.earliest_ns <= %(end)s",
}
_SPAN = "part.position, part.place, part.report, part.report_id, part.month, part.submission"


class Key(NamedTuple):
    """An event's place in the order applied."""

    position: int = 0
    place: int = 0
    ordinal: int = 0


class Span(NamedTuple):
    """Consecutive events of one report."""

    position: int
    place: int
    report: uuid.UUID
    report_id: str
    month: date
    submission: int
    first: int
    last: int


class Found(NamedTuple):
    span: Span
    ordinal: int
    body: bytes

    @property
    def key(self) -> Key:
        return Key(self.span.position, self.span.place, self.ordinal)


@dataclass(frozen=True)
class EventFilter:
    period: Period = field(default_factory=Period)
    venue: str | None = None
    isin: str | None = None
    report_id: str | None = None
    order_id: str | None = None
    member: str | None = None
    client: str | None = None

    @cached_property
    def given(self) -> dict[str, Any]:
        names = ("venue", "isin", "report_id", "order_id", "member", "client")
        named = self.period._asdict() | {name: getattr(self, name) for name in names}
        return {name: value for name, value in named.items() if value is not None}

    @property
    def for_audit(self) -> dict[str, Any]:
        """A client's code can name a person."""
        return self.given | ({"client": "withheld"} if self.client else {})

    def conditions(self, known: dict[str, str]) -> str:
        return "".join(f" AND {sql}" for name, sql in known.items() if name in self.given)


@dataclass(frozen=True)
class Selection:
    engine: sa.Engine
    entity: str
    position: int
    filter: EventFilter
    since: int = 0

    def events(self, start: Key, first_batch: int = BATCH_EVENTS) -> Iterator[list[Found]]:
        """Batches of the events from `start` on. No batch is empty."""
        for spans in _batched(self._spans(start), first_batch):
            if rows := self._fetch(spans, "body"):
                yield [Found(spans[index - 1], ordinal, body) for index, ordinal, body in rows]

    def count(self, start: Key, most: int) -> tuple[int, Key | None]:
        """How many events there are from `start`, up to `most`, and the key of the next one."""
        counted = 0
        for spans in _batched(self._spans(start), BATCH_EVENTS):
            if self.filter.conditions(_CONDITIONS):
                matches = self._fetch(spans, "NULL")
                spans = [spans[index - 1]._replace(first=n, last=n) for index, n, _ in matches]
            for span in spans:
                if counted + span.last - span.first + 1 > most:
                    return most, Key(span.position, span.place, span.first + most - counted)
                counted += span.last - span.first + 1
        return counted, None

    def time_span(self) -> tuple[int, int] | None:
        """That of the reports that may match, within the filter's own."""
        sql = f"""SELECT min(earliest_ns), max(latest_ns) FROM order_report_parts AS part
                  WHERE {VISIBLE} {self.filter.conditions(_PART_CONDITIONS)}"""
        (earliest, latest), (start, end) = self._query(sql)[0], self.filter.period
        if earliest is None:
            return None
        return max(earliest, earliest if start is None else start), min(
            latest, latest if end is None else end
        )

    @property
    def _parameters(self) -> dict[str, Any]:
        pinned = {"entity": self.entity, "position": self.position, "since": self.since}
        return self.filter.given | pinned

    def _query(self, sql: str, **more: object) -> list[Any]:
        with self.engine.connect() as connection:
            cursor = driver(connection).execute(sql, self._parameters | more, binary=True)
            return cursor.fetchall()

    def _spans(self, start: Key) -> Iterator[Span]:
        for span in self._walk(start) if self._few is None else self._few:
            if span[:2] > start[:2]:
                yield span
            elif span[:2] == start[:2] and span.last >= start.ordinal:
                yield span._replace(first=max(span.first, start.ordinal))

    def _walk(self, start: Key) -> Iterator[Span]:
        sql = f"""
            SELECT {_SPAN}, first_ordinal, first_ordinal + events - 1
            FROM order_report_parts AS part
            WHERE {VISIBLE} {self.filter.conditions(_PART_CONDITIONS)}
              AND (position, place) > (%(at)s, %(after)s)
            ORDER BY position, place LIMIT {_PARTS_AT_ONCE}"""
        at, after = start.position, start.place - 1
        while True:
            rows = self._query(sql, at=at, after=after)
            yield from map(Span._make, rows)
            if len(rows) < _PARTS_AT_ONCE:
                return
            at, after = rows[-1][:2]

    @cached_property
    def _few(self) -> list[Span] | None:
        """Each match as a span of its own, if an index shows that there are few."""
        during = self.filter.conditions({end: _CONDITIONS[end] for end in ("start", "end")})
        if self.filter.order_id:
            ways = ["order_id = %(order_id)s"]
        elif self.filter.isin:
            # A strategy's events have no single ISIN; `_fetch` looks at their legs.
            during += " AND brief IN (true, false)"
            ways = [f"isin = %(isin)s {during}", f"isin IS NULL {during}"]
        else:
            return None
        own = "entity = %(entity)s"
        indexed = " UNION ALL ".join(
            f"SELECT submission, part, ordinal FROM order_events WHERE {own} AND {way}"
            for way in ways
        )
        if (
            self._query(f"SELECT count(*) FROM ({indexed} LIMIT {_FEW_EVENTS}) AS found")[0][0]
            == _FEW_EVENTS
        ):
            return None
        sql = f"""
            SELECT {_SPAN}, event.ordinal, event.ordinal FROM ({indexed}) AS event, LATERAL (
                SELECT * FROM order_report_parts
                WHERE entity = %(entity)s AND submission = event.submission AND number = event.part
                OFFSET 0) AS part
            WHERE {VISIBLE} {self.filter.conditions(_PART_CONDITIONS)}"""
        spans = map(Span._make, self._query(sql))
        return sorted(spans, key=lambda span: (span.position, span.place, span.first))

    def _fetch(self, spans: list[Span], content: str) -> list[Any]:
        sql = f"""
            SELECT span.index, event.ordinal, {content}
            FROM unnest(%(months)b::date[], %(submissions)b::bigint[], %(firsts)b::bigint[],
                        %(lasts)b::bigint[])
                 WITH ORDINALITY AS span(month, submission, a, z, index),
            LATERAL (SELECT * FROM order_events
                     WHERE entity = %(entity)s AND month = span.month
                       AND submission = span.submission AND ordinal BETWEEN span.a AND span.z
                     OFFSET 0) AS event
            WHERE true {self.filter.conditions(_CONDITIONS)}"""
        months, submissions, firsts, lasts = map(list, zip(*(s[4:] for s in spans), strict=True))
        return sorted(
            self._query(sql, months=months, submissions=submissions, firsts=firsts, lasts=lasts)
        )


def _batched(spans: Iterable[Span], size: int) -> Iterator[list[Span]]:
    """Cuts spans into batches of `size` events, doubling it up to `BATCH_EVENTS`."""
    batch: list[Span] = []
    room = size
    for span in spans:
        while span.last - span.first + 1 >= room:
            yield [*batch, span._replace(last=span.first + room - 1)]
            span = span._replace(first=span.first + room)
            batch, size = [], min(2 * size, BATCH_EVENTS)
            room = size
        if span.first <= span.last:
            batch.append(span)
            room -= span.last - span.first + 1
    if batch:
        yield batch
