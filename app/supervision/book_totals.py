"""What the order books say was traded, and which instruments they claim to hold."""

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
    day: date
    venue: str
    isin: str
    transaction_id: str


@dataclass(frozen=True)
class _Standing(Selection):
    """Leaves out the fills of trades that were cancelled."""

    cancelled: frozenset[TradeId] = frozenset()

    def distinct_events(self, *, whole: bool = False) -> Iterator[BlockRows]:
        for found in super().distinct_events(whole=whole):
            if not self.cancelled:
                yield found
            elif (stands := self._stands(found)).any():
                yield found.only(stands)

    def _stands(self, found: BlockRows) -> NDArray[np.bool_]:
        days = (found.block.numbers("time", found.rows) // DAY).tolist()
        names = found.batch().rows(rts24.VENUE, rts24.SINGLE_ISIN, rts24.TRANSACTION_ID)
        return np.array(
            [
                not transaction_id
                or (utc_day(day * DAY), venue, isin, transaction_id) not in self.cancelled
                for day, (venue, isin, transaction_id) in zip(days, names, strict=True)
            ]
        )


class Books:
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
            _Standing(hub.engine, entity, position, events, cancelled=cancelled)
            for entity, position in sorted(positions.items())
        ]
        self._declared: dict[tuple[date, str], set[str] | None] = {}
        self._headers: dict[int, list[str]] = {}

    def fills(self, amendments: Amendments) -> Iterator[DailyFills]:
        return daily_fills(self._selections, amendments)

    def cover(self, day: date, venue: str, isin: str) -> bool:
        """Whether a book of that venue and day should hold the instrument's events, if any."""
        if (day, venue) not in self._declared:
            self._declared[day, venue] = self._instruments(day, venue)
        declared = self._declared[day, venue]
        return declared is None or isin in declared

    @cached_property
    def _by_day(self) -> dict[date, list[Selection]]:
        days = defaultdict(list)
        for whole in self._selections:
            for day, each in replace(whole, filter=replace(whole.filter, isin=None)).by_day():
                days[day].append(each)
        return days

    def _instruments(self, day: date, venue: str) -> set[str] | None:
        """None for all of them: a header that lists no ISIN stands for the whole venue."""
        declared: set[str] = set()
        for each in self._by_day.get(day, []):
            for found in replace(each, filter=replace(each.filter, venue=venue)).events(expected=1):
                for number in np.unique(found.parts["submission"][found.owners]).tolist():
                    if number not in self._headers:
                        self._headers[number] = _header_isins(self._hub, number)
                    if not self._headers[number]:
                        return None
                    declared.update(self._headers[number])
        return declared


def _header_isins(hub: Hub, number: int) -> list[str]:
    """Only the original keeps its header, so read the start of that."""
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
