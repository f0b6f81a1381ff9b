"""The order books' side of the reconciliation: what they say was traded.

`Books.totals` adds up the trades for each day, venue and instrument. `Books.covers` tells whether
such a total can be compared. It can if the day was delivered, by a report that was meant to hold
that instrument, as the ISINs in the report's header show. An instrument with no trades then counts
as zero. Otherwise the books say nothing about it, or only a part.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from app.activity.queries import ActivityFilter
from app.hub import Hub
from app.intake.files.reading import content_of
from app.intake.originals import read_original
from app.intake.tables import submissions
from app.intake.verification.inspection import submission_of
from app.iso20022.items import Unit
from app.iso20022.model.validation import validate
from app.iso20022.read.reader import read_message
from app.orderbook.analytics.corrections import TapeReports, correction_of
from app.orderbook.analytics.executions import trades_of_day
from app.orderbook.analytics.fills import Money, total_money
from app.orderbook.delivered_days import delivering_events
from app.orderbook.events.selection import EventFilter, Selection
from app.rules.fields import rts24


class BookTotal(NamedTuple):
    """The number and value of one instrument's trades on one venue and day."""

    day: date
    venue: str
    isin: str
    transactions: int
    # This is None unless the value of every trade is known, and all are in one currency.
    turnover: Decimal | None
    currency: str | None


class Books:
    """The order books of some entities, each read at the ledger position that `positions` gives."""

    def __init__(self, hub: Hub, positions: Mapping[str, int], wanted: ActivityFilter) -> None:
        self._hub = hub
        events = EventFilter(wanted.period, wanted.venue, wanted.isin, with_legs=False)
        self._selections = [
            Selection(hub.engine, entity, position, events)
            for entity, position in sorted(positions.items())
        ]
        self._declared: dict[tuple[date, str], set[str] | None] = {}
        self._isins_by_submission: dict[int, list[str]] = {}

    def totals(self, tape: TapeReports) -> Iterator[BookTotal]:
        """Yields the totals of each day, venue and instrument that has trades.

        A venue's daily totals have each trade as it finally stands (RTS 1, Annex IV, Table 2), so
        the trades are corrected by the tape. Trades at another venue and in strategies are left
        out.
        """
        days = heapq.merge(*(each.by_day() for each in self._selections), key=itemgetter(0))
        for day, of_day in groupby(days, itemgetter(0)):
            turnovers: dict[tuple[str, str], list[Money]] = defaultdict(list)
            for trade in trades_of_day([selection for _, selection in of_day]):
                status, turnover = correction_of(trade, tape)
                is_strategy = "," in trade.isin
                if not (is_strategy or trade.is_routed or status == "cancelled"):
                    turnovers[trade.venue, trade.isin].append(turnover)
            for (venue, isin), amounts in turnovers.items():
                yield BookTotal(day, venue, isin, len(amounts), *total_money(amounts))

    def covers(self, day: date, venue: str, isin: str) -> bool:
        """Tells whether a report that delivers this day would hold the instrument's events."""
        if (day, venue) not in self._declared:
            self._declared[day, venue] = self._declared_isins(day, venue)
        declared = self._declared[day, venue]
        return declared is None or isin in declared

    @cached_property
    def _selections_by_day(self) -> dict[date, list[Selection]]:
        """The selections split by day, for all instruments whichever one was asked for."""
        days = defaultdict(list)
        for selection in self._selections:
            for day, of_day in replace(
                selection, filter=replace(selection.filter, isin=None)
            ).by_day():
                days[day].append(of_day)
        return days

    def _declared_isins(self, day: date, venue: str) -> set[str] | None:
        """Returns the ISINs in the events and headers of the reports that deliver a venue's day.

        Returns None, which means all instruments, if one of those headers lists no ISIN.
        """
        declared: set[str] = set()
        for selection in self._selections_by_day.get(day, []):
            at_venue = replace(selection, filter=replace(selection.filter, venue=venue))
            for events in delivering_events(self._hub, at_venue, day):
                declared.update(filter(None, events.batch().cells(rts24.SINGLE_ISIN)))
                for number in np.unique(events.parts["submission"][events.owners]).tolist():
                    if number not in self._isins_by_submission:
                        self._isins_by_submission[number] = _header_isins(self._hub, number)
                    if not self._isins_by_submission[number]:
                        return None
                    declared.update(self._isins_by_submission[number])
        return declared


def _header_isins(hub: Hub, number: int) -> list[str]:
    """Returns the ISINs that the header of this submission lists. A table lists none.

    The header is kept only in the original file, so this reads the start of that file.
    """
    with hub.engine.connect() as connection:
        row = connection.execute(sa.select(submissions).where(submissions.c.number == number)).one()
    limits = hub.settings.limits
    table, message = content_of(read_original(hub.engine.connect, submission_of(row)), limits)
    if table:
        return []
    for item in read_message(message, limits):
        if isinstance(item, Unit) and item.element.tag == "RptHdr":
            header: Any = validate(item.element, item.json, item.faults)[0]
            return list(header.isins or ()) if header else []
    return []
