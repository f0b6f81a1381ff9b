"""Defines the days that an order-book report delivers. Every route takes its answer from here.

A report *delivers* a UTC day if the period in its header covers that day, and it has an event on
that day. So an expiry that is stamped on Wednesday, in Tuesday's file, does not deliver Wednesday.
The event is kept and replayed all the same. The law does not define delivery, so this is the hub's
policy. `app.orderbook.periods` says which days a period covers.

There are two ways to ask. `delivering_events` takes any selection of events, such as those of one
instrument. `DeliveredDays` answers for a whole entity, and seldom needs to read events.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from app.database.engine import run
from app.hub import Hub
from app.iso20022.values import DAY, start_of
from app.orderbook.event_days import days_with_events
from app.orderbook.events.selection import BlockRows, Selection
from app.orderbook.periods import Days, stored_period


def utc_day_sql(nanoseconds: object) -> str:
    """Returns SQL for the UTC day of an expression that counts nanoseconds since 1970.

    Postgres divides towards zero, which would give the wrong day before 1970. So the days are
    counted from 1900, the first year allowed, which is 25,567 days earlier.
    """
    return f"(DATE '1900-01-01' + (({nanoseconds} + {25_567 * DAY}) / {DAY})::int)"


# The days of a report's first and last events. If the report ends exactly at midnight, those last
# events close the day before. This matters for a table, whose period is taken from its rows.
_FIRST_DAY = utc_day_sql("report.earliest_ns")
_LAST_DAY = utc_day_sql("greatest(report.earliest_ns, report.latest_ns - 1)")
# These are the columns that `_possible_days` reads.
_FACTS = f"""{_FIRST_DAY} AS first_event_day, {_LAST_DAY} AS last_event_day,
    report.latest_ns = report.earliest_ns AND mod(report.latest_ns, {DAY}) = 0 AS is_at_midnight,
    report.period_first_day, report.period_last_day,
    CASE WHEN report.period_first_day IS NULL THEN report.submission_id END AS unread_submission"""
_ACTIVE_REPORTS = """order_reports AS report
    WHERE entity = %(entity)s AND position <= %(position)s
      AND (cancelled_position IS NULL OR cancelled_position > %(position)s)"""
_SPANS = f"SELECT DISTINCT {_FIRST_DAY} AS first, {_LAST_DAY} AS last FROM {_ACTIVE_REPORTS}"
# Reports with the same facts are counted together. A report that spans more than two days gets a
# row of its own, because only its events can tell which of the days between it delivers.
_REPORTS = f"""
    SELECT {_FACTS},
           CASE WHEN {_LAST_DAY} - {_FIRST_DAY} > 1 THEN id END AS long_report,
           CASE WHEN {_LAST_DAY} - {_FIRST_DAY} > 1 THEN report_id END AS long_report_id,
           count(*) AS reports
    FROM {_ACTIVE_REPORTS} AND {_LAST_DAY} >= %(first)s AND {_FIRST_DAY} <= %(last)s
    GROUP BY 1, 2, 3, 4, 5, 6, 7, 8
"""
_REPORTS_OF_PARTS = f"""
    SELECT part.position, part.place, {_FACTS}
    FROM unnest(%(positions)s::bigint[], %(places)s::int[]) AS wanted(position, place)
    JOIN order_report_parts AS part
        ON (part.position, part.place) = (wanted.position, wanted.place)
    JOIN order_reports AS report ON (report.entity, report.id) = (part.entity, part.report)
    WHERE part.entity = %(entity)s
"""


def _possible_days(hub: Hub, report: Any) -> Days:
    """Returns the days that a report delivers if it has an event on them."""
    period = Days(report.period_first_day, report.period_last_day)
    if report.unread_submission:
        period = stored_period(hub, report.unread_submission)
    if report.is_at_midnight and period.first < report.first_event_day:
        # All its events close the day before, so it delivers no day.
        return Days(date.max, date.min)
    return Days(max(period.first, report.first_event_day), min(period.last, report.last_event_day))


def _of_day(selection: Selection, day: date) -> Selection:
    return selection.during(start_of(day), start_of(day) + DAY - 1)


def delivering_events(hub: Hub, selection: Selection, day: date) -> Iterator[BlockRows]:
    """Yields the selection's events of this day, but only those of reports that deliver it."""
    for events in _of_day(selection, day).events(expected=1):
        owners = np.unique(events.owners)
        positions, places = (events.parts[name][owners].tolist() for name in ("position", "place"))
        wanted = {"entity": selection.entity, "positions": positions, "places": places}
        with hub.engine.connect() as connection:
            reports = run(connection, _REPORTS_OF_PARTS, wanted).fetchall()
        delivering = {(r.position, r.place) for r in reports if _possible_days(hub, r).include(day)}
        is_kept = np.zeros(len(events.parts), bool)
        is_kept[owners] = [part in delivering for part in zip(positions, places, strict=True)]
        if (kept := events.only(is_kept[events.owners])).size:
            yield kept


@lru_cache(maxsize=4096)
def is_delivered(hub: Hub, selection: Selection, day: date) -> bool:
    """Tells whether a report delivers this day with one of the selection's events."""
    return any(delivering_events(hub, selection, day))


def has_only_stray_events(hub: Hub, selection: Selection, day: date) -> bool:
    """Tells whether the selection has events on this day, but all in reports for other days."""
    if is_delivered(hub, selection, day):
        return False
    return any(_of_day(selection, day).events(expected=1))


def _at_doubling_steps(days: list[date]) -> list[date]:
    """Returns the first, second, fourth, eighth and so on of the days, and the last.

    A search that takes such steps reads little if it ends early, and makes few queries if not.
    """
    return [days[2**power - 1] for power in range(len(days[1:]).bit_length())] + days[-1:]


@dataclass(frozen=True)
class DeliveredDays:
    """The days that an entity's reports deliver, counting those active at a ledger position."""

    hub: Hub
    entity: str
    position: int

    def count_reports(self, wanted: Days) -> Counter[date]:
        """Counts the reports that deliver each of the wanted days."""
        counts: Counter[date] = Counter()
        rows = self._rows(_REPORTS, **wanted._asdict())
        long_reports = {row.long_report: row.long_report_id for row in rows if row.long_report}
        long_days = days_with_events(self.hub, self.entity, self.position, long_reports)
        for row in rows:
            event_days = long_days.get(row.long_report, {row.first_event_day, row.last_event_day})
            days = filter(_possible_days(self.hub, row).include, event_days)
            counts.update(dict.fromkeys(filter(wanted.include, days), row.reports))
        return counts

    def earliest_first(self) -> Iterator[date]:
        """Yields the delivered days in order. It works out later ones only when they are needed."""
        start = date.min
        for last in _at_doubling_steps(sorted({span.last for span in self._spans})):
            yield from sorted(self.count_reports(Days(start, last)))
            start = last + timedelta(1)

    def latest(self, until: date) -> date | None:
        """Returns the latest delivered day that is not after `until`, or None."""
        firsts = {span.first for span in self._spans if span.first <= until}
        for first in _at_doubling_steps(sorted(firsts, reverse=True)):
            if days := self.count_reports(Days(first, until)):
                return max(days)
            until = first - timedelta(1)
        return None

    @cached_property
    def _spans(self) -> list[Days]:
        """The distinct pairs of the days of a report's first and last events."""
        return [Days(*row) for row in self._rows(_SPANS)]

    def _rows(self, sql: str, **more: date) -> list[Any]:
        with self.hub.engine.connect() as connection:
            ledger = {"entity": self.entity, "position": self.position}
            return run(connection, sql, ledger | more).fetchall()
