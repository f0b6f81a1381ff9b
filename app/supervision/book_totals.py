"""The order books' side of the reconciliation: what they say was traded.

`Books.fills` adds up the fills for each day, venue and instrument. An instrument with no events
needs more care. If a book was meant to hold that instrument, then nothing was traded. If no book
was, then the books say nothing about it. `Books.covers` tells these two cases apart, by the ISINs
that the headers of the messages list.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from app.activity.queries import ActivityFilter
from app.hub import Hub
from app.intake.files.reading import content_of
from app.intake.originals import read_original
from app.intake.tables import submissions
from app.intake.verification.inspection import submission_of
from app.iso20022.items import Unit
from app.iso20022.model.validation import validate
from app.iso20022.read.reader import read_message
from app.iso20022.values import DAY, utc_day
from app.orderbook.analytics.fills import Amendments, DailyFills, daily_fills
from app.orderbook.events.selection import BlockRows, EventFilter, Selection
from app.rules.fields import rts24


class TradeId(NamedTuple):
    """Identifies a trade both on the tape and in an order book."""

    day: date
    venue: str
    isin: str
    transaction_id: str


@dataclass(frozen=True)
class _WithoutCancelledTrades(Selection):
    """A selection of events without the fills of trades that were cancelled on the tape."""

    cancelled: frozenset[TradeId] = frozenset()

    def distinct_events(self, *, whole: bool = False) -> Iterator[BlockRows]:
        for events in super().distinct_events(whole=whole):
            if not self.cancelled:
                yield events
            elif (is_kept := self._is_not_cancelled(events)).any():
                yield events.only(is_kept)

    def _is_not_cancelled(self, events: BlockRows) -> NDArray[np.bool_]:
        """Tells, for each event, whether it is not part of a cancelled trade."""
        days = (events.block.numbers("time", events.rows) // DAY).tolist()
        trade_ids = events.batch().rows(rts24.VENUE, rts24.SINGLE_ISIN, rts24.TRANSACTION_ID)
        return np.array(
            [
                not transaction_id
                or (utc_day(day * DAY), venue, isin, transaction_id) not in self.cancelled
                for day, (venue, isin, transaction_id) in zip(days, trade_ids, strict=True)
            ]
        )


class Books:
    """The order books of some entities, each read at the ledger position that `positions` gives."""

    def __init__(
        self,
        hub: Hub,
        positions: Mapping[str, int],
        wanted: ActivityFilter,
        cancelled: frozenset[TradeId],
    ) -> None:
        self._hub = hub
        events = EventFilter(wanted.period, wanted.venue, wanted.isin, with_legs=False)
        self._selections: list[Selection] = [
            _WithoutCancelledTrades(hub.engine, entity, position, events, cancelled=cancelled)
            for entity, position in sorted(positions.items())
        ]
        self._declared: dict[tuple[date, str], set[str] | None] = {}
        self._isins_by_submission: dict[int, list[str]] = {}

    def fills(self, amendments: Amendments) -> Iterator[DailyFills]:
        """Yields the trades and turnover of each day, venue and instrument that has events.

        `amendments` replaces the turnover of trades that were later amended on the tape.
        """
        return daily_fills(self._selections, amendments)

    def covers(self, day: date, venue: str, isin: str) -> bool:
        """Tells whether a book of that venue and day would hold the instrument's events, if any."""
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
        """Returns the ISINs in the headers of the messages with events of that venue and day.

        Returns None, which means all instruments, if one of those headers lists no ISIN.
        """
        declared: set[str] = set()
        for selection in self._selections_by_day.get(day, []):
            at_venue = replace(selection, filter=replace(selection.filter, venue=venue))
            for events in at_venue.events(expected=1):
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
