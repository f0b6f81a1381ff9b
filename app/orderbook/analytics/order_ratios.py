"""RTS 9's ratios of unexecuted orders to transactions, counted as its Annex says."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal, localcontext
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from pydantic import BaseModel, Field

from app.iso20022.measures import is_money
from app.iso20022.values import EXACT, plain, rounded, utc_day
from app.orderbook.analytics.events_by_order import Event, Terms, events_by_order
from app.orderbook.events.selection import Selection

_ZERO = Decimal(0)
_NEED_NO_ENTRY = (None, "NEWO", "REMO", "RFQS", "RFQR")

_NO_TRANSACTION = "No order was executed, so Article 3(1) gives no ratio."
_NO_QUANTITY = "An event lacks its quantity, so there is no ratio by volume."
_MIXED_UNITS = "Quantities are in several units, so there is no ratio by volume."
_IN_MONEY = "Quantities are amounts of money, not the volume that Article 1(c) defines."
_NO_HISTORY = (
    "An order's earlier events were not found, so what was cancelled or replaced is taken from "
    "the event's own remaining or initial quantity."
)
_NO_ENTRY = "An order's entry was not found, so the orders and ratios may be too low."
_NO_TYPE = "Events with no type are not counted."
_OWN_CODE = "Events with the venue's own codes are not counted."
_REFUSED_CHANGE = "A rejection that left its order active is counted as a modification."
_NO_END = "An immediate order with no last event is counted as cancelled."
_PART_OF_DAY = "The period is part of a day; Article 3(2) takes the whole session."


class InstrumentRatios(BaseModel):
    """RTS 9, Article 3(1), for one member, instrument and day."""

    venue: str
    isin: str = Field(description="For a strategy, its legs, separated by commas.")
    orders: int = Field(description="The member's messages, as the Annex counts them.")
    order_volume: str | None
    transactions: int = Field(description="Orders executed in whole or in part: Article 1(b).")
    executions: int = Field(description="PARF and FILL events.")
    transaction_volume: str | None
    ratio_by_number: str | None = Field(description="orders / transactions - 1.")
    ratio_by_volume: str | None = Field(description="order_volume / transaction_volume - 1.")
    notes: list[str] = Field(description="What the figures lack, or had to assume.")


@dataclass(slots=True)
class _Tally:
    orders: int = 0
    order_volume: Decimal = _ZERO
    transactions: int = 0
    executions: int = 0
    transaction_volume: Decimal = _ZERO
    units: set[str | None] = field(default_factory=set)
    notes: set[str] = field(default_factory=set)

    def message(self, volume: Decimal | None) -> None:
        self.orders += 1
        self.order_volume += self.known(volume)

    def known(self, volume: Decimal | None) -> Decimal:
        if volume is None:
            self.notes.add(_NO_QUANTITY)
        return volume or _ZERO

    def ratios(self, venue: str, isin: str) -> InstrumentRatios:
        units = set(filter(None, self.units))
        found = {
            _NO_TRANSACTION: not self.transactions,
            _MIXED_UNITS: len(units) > 1,
            _IN_MONEY: any(is_money(unit) for unit in units),
        }
        notes = self.notes | {note for note, holds in found.items() if holds}
        has_volume = not notes & {_NO_QUANTITY, _MIXED_UNITS}
        by_volume = _ratio(self.order_volume, self.transaction_volume)
        return InstrumentRatios(
            venue=venue,
            isin=isin,
            orders=self.orders,
            order_volume=plain(self.order_volume) if has_volume else None,
            transactions=self.transactions,
            executions=self.executions,
            transaction_volume=plain(self.transaction_volume) if has_volume else None,
            ratio_by_number=_ratio(Decimal(self.orders), Decimal(self.transactions)),
            ratio_by_volume=by_volume if has_volume else None,
            notes=sorted(notes),
        )


def _ratio(orders: Decimal, transactions: Decimal) -> str | None:
    return plain(rounded(orders / transactions - 1, 18, 4)) if transactions else None


@dataclass(slots=True)
class _Order:
    """One side of a quote is an order of its own, which gives the Annex's 2, 2 and 4."""

    terms: Terms
    left: Decimal | None = None
    is_entered: bool = False
    is_executed: bool = False
    is_closed: bool = False
    # Where its latest event was counted.
    tally: _Tally | None = None

    @property
    def is_immediate(self) -> bool:
        return self.terms.validity in ("IOCV", "FOKV")

    def owns(self, terms: Terms) -> bool:
        """Of the orders that share an id (RTS 24, Article 7). A bare event contradicts none."""
        own = self.terms
        return (
            (terms.member == own.member or None in (terms.member, own.member))
            and (terms.side == own.side or None in (terms.side, own.side))
            and (terms.received == own.received or None in (terms.received, own.received))
        )

    def apply(self, event: Event, tally: _Tally) -> None:
        kind = event.terms.kind
        stated = event.initial if event.remaining is None else event.remaining
        left = self.left if event.remaining is None else event.remaining
        if kind == "NEWO":
            tally.message(stated if event.initial is None else event.initial)
            self.is_entered, left = True, stated
        elif kind in ("PARF", "FILL"):
            self._execute(event, tally)
            if event.remaining is None and left is not None and event.traded is not None:
                left -= event.traded
            self.is_closed = kind == "FILL"
        elif kind == "REME":
            tally.message(self._withdrawn(event, tally))
            tally.message(left := self.left if stated is None else stated)
        elif kind == "CHME":
            tally.message(left or self._withdrawn(event, tally))
        elif kind == "REMO":
            self._reject(event, tally)
        elif kind in ("CAME", "CAMO", "EXPI"):
            self._close(event, tally)
        elif event.terms.own_kind:
            tally.notes.add(_OWN_CODE)
        elif kind is None and event.terms.member:
            tally.notes.add(_NO_TYPE)
        self.left = left

    def finish(self) -> None:
        if self.tally and self.is_immediate and self.left and not self.is_closed:
            self.tally.message(self.left)
            self.tally.notes.add(_NO_END)

    def _execute(self, event: Event, tally: _Tally) -> None:
        tally.executions += 1
        tally.transactions += not self.is_executed
        tally.transaction_volume += tally.known(event.traded)
        self.is_executed = event.is_counted

    def _reject(self, event: Event, tally: _Tally) -> None:
        is_known = self.is_entered or self.left is not None
        if not is_known or self.is_closed:
            tally.message(event.initial or event.remaining)
            self.is_closed = True
        elif event.terms.status == "ACTI" and event.remaining and not self.is_immediate:
            tally.message(self.left)
            tally.message(event.remaining)
            tally.notes.add(_REFUSED_CHANGE)
        else:
            self._close(event, tally)

    def _close(self, event: Event, tally: _Tally) -> None:
        """The venue's own removals count only for immediate and book-or-cancel orders."""
        kind = event.terms.kind
        is_counted = self.is_immediate or (self.terms.is_passive_only and kind != "EXPI")
        if kind == "CAME" or (is_counted and not self.is_closed and self.left != 0):
            tally.message(self._withdrawn(event, tally))
        self.is_closed = True

    def _withdrawn(self, event: Event, tally: _Tally) -> Decimal | None:
        if self.left is not None:
            return self.left
        tally.notes.add(_NO_HISTORY)
        return event.remaining or event.initial


class _Owner(NamedTuple):
    member: str
    venue: str
    isin: str


def _count(events: Iterable[Event], tallies: dict[_Owner, _Tally], today: str) -> None:
    """The events of one order id, in sequence."""
    orders: list[_Order] = []
    for event in events:
        terms = event.terms
        order = next((each for each in reversed(orders) if each.owns(terms)), None)
        if order is None or terms.kind == "NEWO":
            if order:
                order.finish()
                orders.remove(order)
            orders.append(order := _Order(terms))
        order.tally = None
        if event.is_counted and (member := terms.member or order.terms.member):
            order.tally = tallies[_Owner(member, terms.venue, terms.isin)]
            order.tally.units.add(terms.unit)
            # The entry of an order received on an earlier day is not counted today anyway.
            is_todays = (order.terms.received or today) >= today
            if is_todays and not order.is_entered and terms.kind not in _NEED_NO_ENTRY:
                order.tally.notes.add(_NO_ENTRY)
        order.apply(event, order.tally or _Tally())
    for order in orders:
        order.finish()


def instrument_ratios(day: Selection) -> dict[str, list[InstrumentRatios]]:
    """By member."""
    tallies: dict[_Owner, _Tally] = defaultdict(_Tally)
    ratios: dict[str, list[InstrumentRatios]] = defaultdict(list)
    is_whole_day = day.filter.period == day.filter.period.whole_days
    start, _ = day.filter.period
    assert start is not None
    today = utc_day(start).isoformat()
    with localcontext(EXACT):
        for _, events in groupby(events_by_order(day), attrgetter("order")):
            _count(events, tallies, today)
        for owner, tally in sorted(tallies.items()):
            tally.notes.update([] if is_whole_day else [_PART_OF_DAY])
            ratios[owner.member].append(tally.ratios(owner.venue, owner.isin))
    return ratios
