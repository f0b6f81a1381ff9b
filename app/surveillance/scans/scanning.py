"""Scans one day of a scan: it runs the indicators on each instrument, and stores what they find.

Alerts are stored as they come, in short transactions, and nobody sees them until the scan is done.
The day's last transaction adds its figures to the scan and moves the scan on to the next day.
"""

import time
from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

import sqlalchemy as sa

from app.access.grants import span_of
from app.database.engine import copy_named
from app.hub import Hub
from app.logs import log
from app.surveillance.alerts.sources import SourceSearch
from app.surveillance.alerts.versions import alert_id, version_row
from app.surveillance.indicators.catalogue import suspicions
from app.surveillance.market.day import MarketDay
from app.surveillance.market.reading import market_days
from app.surveillance.scans.omissions import DayTally, merged, omissions_of_day, without_any_event
from app.surveillance.scans.rights import selections_of
from app.surveillance.scans.schemas import Examined, Omission
from app.surveillance.tables import alert_sources, alert_versions, scans
from app.web.responses.paging import Row

_SAVE_SECONDS, _MOST_UNSAVED = 0.5, 50


class Interrupted(Exception):
    """The day was left unfinished, because the worker must stop or a purge has ended the scan."""


def next_day(scan: Row) -> date:
    """Returns the first day of a scan that is not done."""
    day: date = scan.first_day + timedelta(scan.days_done)
    return day


class DayScan:
    """One attempt at a scan's next day. All writes use `connection`, which holds the claim."""

    def __init__(
        self, hub: Hub, connection: sa.Connection, scan: Row, stopping: Callable[[], bool]
    ) -> None:
        self._hub, self._connection, self._scan, self._stopping = hub, connection, scan, stopping
        self._day = next_day(scan)
        self._thresholds = {name: Decimal(value) for name, value in scan.thresholds.items()}
        self._tally, self._sources = DayTally(), SourceSearch()
        self._unsaved: list[dict[str, Any]] = []
        self._alerts, self._saved_at = 0, time.monotonic()

    def run(self) -> None:
        """Scans the day, and leaves its last transaction for the caller to commit."""
        scan, day = self._scan, self._day
        self._discard_earlier_attempt()
        selections = selections_of(self._hub, scan)
        isins = frozenset(scan.isins) if scan.isins else None
        with_data = [selection for selection in selections if selection.position]
        for market in market_days(with_data, day, isins):
            self._examine(market)
            is_due = time.monotonic() - self._saved_at > _SAVE_SECONDS
            if is_due or len(self._unsaved) >= _MOST_UNSAVED:
                self._save()
        self._save()
        of_day = [selection.during(*span_of(day, day)) for selection in selections]
        sources = list(self._sources.rows(of_day))
        omissions = omissions_of_day(self._hub, of_day, day, isins, self._tally)
        self._finish(omissions)
        if sources:
            copy_named(
                self._connection, alert_sources, (row | {"scan": scan.id} for row in sources)
            )

    def _discard_earlier_attempt(self) -> None:
        self._update_scan(instruments_done=0)
        of_day = alert_versions.c.scan == self._scan.id, alert_versions.c.day == self._day
        self._connection.execute(alert_versions.delete().where(*of_day))
        self._connection.commit()

    def _examine(self, market: MarketDay) -> None:
        """Runs the indicators on one instrument. A fault in one does not cost the whole scan."""
        self._tally.add(market)
        secret = self._hub.pseudonym_secret
        try:
            for indicator, suspicion in suspicions(market, self._thresholds):
                id = alert_id(secret, self._scan.owner, indicator, market, suspicion.participant)
                row = version_row(market, indicator, suspicion, self._thresholds)
                self._sources.add(id, market.isin, suspicion.episodes)
                self._unsaved.append(row | {"scan": self._scan.id, "id": id})
        except Exception:
            log.exception("an indicator failed", scan=str(self._scan.id), isin=market.isin)
            self._tally.failed_isins.append(market.isin)

    def _save(self) -> None:
        """Commits the alerts so far, together with the progress that callers can see."""
        if self._stopping():
            raise Interrupted
        self._update_scan(instruments_done=len(self._tally.isins))
        if self._unsaved:
            self._connection.execute(alert_versions.insert(), self._unsaved)
        self._connection.commit()
        self._alerts += len(self._unsaved)
        self._unsaved, self._saved_at = [], time.monotonic()

    def _finish(self, omissions: list[Omission]) -> None:
        """Adds the day to the scan's results, and marks the scan as done after its last day."""
        scan, tally = self._scan, self._tally
        before = Examined(**scan.examined)
        examined = Examined(
            instrument_days=before.instrument_days + len(tally.isins),
            events=before.events + tally.events,
            orders=before.orders + tally.orders,
            trades=before.trades + tally.trades,
            venues=sorted({*before.venues, *(venue for _, venue in tally.venues)}),
        )
        is_last = self._day == scan.last_day
        if is_last and not examined.events:
            omissions.append(without_any_event(scan.first_day, scan.last_day))
        not_examined = merged([Omission(**each) for each in scan.not_examined], omissions)
        self._update_scan(
            days_done=scan.days_done + 1,
            instruments_done=0,
            attempts=0,
            examined=examined.model_dump(),
            not_examined=[each.model_dump(mode="json") for each in not_examined],
            alerts_raised=scan.alerts_raised + self._alerts,
            status="done" if is_last else "running",
            finished_at=sa.func.clock_timestamp() if is_last else None,
        )

    def _update_scan(self, **values: object) -> None:
        """Changes the scan's row. Each transaction begins with this, so none outlives a purge."""
        running = scans.update().filter_by(id=self._scan.id, status="running")
        if not self._connection.execute(running.values(**values)).rowcount:
            raise Interrupted
