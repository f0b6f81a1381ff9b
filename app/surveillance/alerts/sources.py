"""Finds the reports that alerts were made from, and tells whether those reports still stand.

An indicator sees orders and trades, and not the reports that they came in. So when a day has been
scanned, its events are read once more, to find those of the alerts' orders and trades. Each version
of an alert stores the parts of reports that hold them. The ledger marks a part when its report is
cancelled or replaced, and a purge removes the versions whose parts it removes.
"""

import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
import sqlalchemy as sa

from app.database.engine import run
from app.orderbook.events.selection import BlockRows, Selection
from app.rules.fields import rts24
from app.surveillance.indicators.declaration import Episode
from app.surveillance.market.day import Book
from app.surveillance.tables import alert_sources

_ISIN = rts24.BY_NAME["isin"]
_REPORTS_NAMED = 3
# This is a query of its own, because on a Citus cluster the parts are on other servers.
_CANCELLED = """
    SELECT position, place FROM order_report_parts
    WHERE entity = %(entity)s AND position = ANY(%(positions)s) AND cancelled_position IS NOT NULL
"""


class _Mark(NamedTuple):
    """Says which events belong to one order or trade. `value` is its id, or else its time."""

    isin: str
    venue: str
    book: str
    kind: Literal["order", "trade", "time"]
    value: str | int


class SourceSearch:
    """Collects the orders and trades of one day's alerts, and then finds their reports."""

    def __init__(self) -> None:
        self._alerts: dict[_Mark, set[uuid.UUID]] = defaultdict(set)
        self._entities: set[str] = set()

    def add(self, alert: uuid.UUID, isin: str, episodes: list[Episode]) -> None:
        def mark(book: Book, kind: Literal["order", "trade", "time"], value: str | int) -> None:
            self._entities.add(book.entity)
            self._alerts[_Mark(isin, book.venue, book.name, kind, value)].add(alert)

        for episode in episodes:
            for _, order in episode.orders:
                mark(order.book, "order", order.order_id)
            for trade in episode.trades:
                if trade.transaction_id:
                    mark(trade.book, "trade", trade.transaction_id)
                else:
                    mark(trade.book, "time", trade.time)

    def rows(self, selections: list[Selection]) -> Iterator[dict[str, object]]:
        """Yields the rows of `alert_sources`, without `scan`. The selections are of the one day."""
        isins = {mark.isin for mark in self._alerts}
        values = {mark.value for mark in self._alerts}
        times = [value for value in values if isinstance(value, int)]
        for selection in selections:
            if selection.entity not in self._entities:
                continue
            found: set[tuple[uuid.UUID, int, int, str]] = set()
            for events in selection.distinct_events():
                batch = events.batch()
                may_match = np.isin(events.block.numbers("time", events.rows), times)
                may_match |= batch.isin(rts24.ORDER_ID, values)
                may_match |= batch.isin(rts24.TRANSACTION_ID, values)
                if (may_match := may_match & batch.isin(_ISIN, isins)).any():
                    found.update(self._parts_of(events.only(may_match)))
            for alert, position, place, report_id in found:
                part = {"entity": selection.entity, "position": position, "place": place}
                yield {"alert": alert, "report_id": report_id, **part}

    def _parts_of(self, events: BlockRows) -> Iterator[tuple[uuid.UUID, int, int, str]]:
        """Yields an alert with a part's position, place and report, for each event of an alert."""
        cells = events.batch().rows(
            _ISIN, rts24.VENUE, rts24.BOOK, rts24.ORDER_ID, rts24.TRANSACTION_ID
        )
        times = events.block.numbers("time", events.rows).tolist()
        positions, places = events.parts["position"].tolist(), events.parts["place"].tolist()
        for row, time, part in zip(cells, times, events.owners.tolist(), strict=True):
            isin, venue, book, order_id, transaction_id = row
            for mark in (
                _Mark(isin, venue, book, "order", order_id),
                _Mark(isin, venue, book, "trade", transaction_id),
                _Mark(isin, venue, book, "time", time),
            ):
                for alert in self._alerts.get(mark, ()):
                    yield alert, positions[part], places[part], events.report_ids[part]


def notes_on_changes(
    connection: sa.Connection, versions: Sequence[tuple[uuid.UUID, uuid.UUID]]
) -> dict[uuid.UUID, str]:
    """Returns a note for each alert whose events were cancelled or replaced after its scan.

    Each of the `versions` is the id of a scan and the id of an alert.
    """
    is_wanted = sa.tuple_(alert_sources.c.scan, alert_sources.c.alert).in_(versions)
    by_entity = defaultdict(list)
    for source in connection.execute(sa.select(alert_sources).where(is_wanted)):
        by_entity[source.entity].append(source)
    reports = defaultdict(set)
    for entity, sources in by_entity.items():
        wanted = {"entity": entity, "positions": list({source.position for source in sources})}
        cancelled = set(run(connection, _CANCELLED, wanted))
        for source in sources:
            if (source.position, source.place) in cancelled:
                reports[source.alert].add(f"'{source.report_id}' of {entity}")
    return {alert: _note(sorted(names)) for alert, names in reports.items()}


def _note(reports: list[str]) -> str:
    named = ", ".join(reports[:_REPORTS_NAMED])
    if len(reports) > _REPORTS_NAMED:
        named += f" and {len(reports) - _REPORTS_NAMED} more"
    subject = f"The reports {named} were" if len(reports) > 1 else f"The report {named} was"
    return (
        f"{subject} cancelled or replaced after the scan, with events that this alert rests on. "
        "Scan the day again. If the alert is found again, this note goes away."
    )
