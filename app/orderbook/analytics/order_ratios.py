"""Works out each member's ratios of unexecuted orders to transactions, as RTS 9 defines them.

RTS 9 is the EU regulation that makes venues watch for members who send many orders but trade
little. It has two ratios for each member, instrument and day: orders / transactions - 1, once by
number and once by volume.

An "order" there is a message from the member, and its Annex says how each counts. An entry or a
cancellation counts as one. A modification counts as two, since it withdraws one order and enters
another. What the venue does by itself mostly counts as none. A transaction is an order that was
executed in whole or in part, however many fills it had.

The volume of a cancellation is what was left of the order. So a `_CountedOrder` follows each order
through its events, and adds to its member's `_Tally`. Where the events do not say enough, the
result carries a note.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal, localcontext
from itertools import groupby
from operator import attrgetter

from pydantic import BaseModel, Field

from app.iso20022.measures import is_money
from app.iso20022.values import EXACT, plain, rounded, utc_day
from app.orderbook.analytics.events_by_order import EventTerms, RatioEvent, events_by_order
from app.orderbook.events.selection import Selection
from app.rules.orders import effects, identity

_ZERO = Decimal(0)
# An event of one of these types does not show that an earlier entry is missing.
_NEED_NO_ENTRY = (None, "NEWO", effects.REJECTION, *effects.QUOTE_REQUESTS)
# If one of these names no side of a quote, it counts for both.
_FOR_BOTH_SIDES = ("NEWO", "REME", *effects.REMOVALS)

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
    """The running totals of one member in one instrument on one venue."""

    orders: int = 0
    order_volume: Decimal = _ZERO
    transactions: int = 0
    executions: int = 0
    transaction_volume: Decimal = _ZERO
    units: set[str | None] = field(default_factory=set)
    notes: set[str] = field(default_factory=set)

    def add_order(self, volume: Decimal | None) -> None:
        """Counts one order in the sense of RTS 9, with its volume."""
        self.orders += 1
        self.order_volume += self.volume_or_zero(volume)

    def volume_or_zero(self, volume: Decimal | None) -> Decimal:
        """Returns the volume. If it is unknown, adds a note and returns zero."""
        if volume is None:
            self.notes.add(_NO_QUANTITY)
        return volume or _ZERO

    def ratios(self, venue: str, isin: str) -> InstrumentRatios:
        """Returns the final figures. Volumes are left out if one is unknown or the units differ."""
        units = set(filter(None, self.units))
        conditions = {
            _NO_TRANSACTION: not self.transactions,
            _MIXED_UNITS: len(units) > 1,
            _IN_MONEY: any(is_money(unit) for unit in units),
        }
        notes = self.notes | {note for note, holds in conditions.items() if holds}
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
    """Returns orders / transactions - 1 to four decimal places, or None with no transactions."""
    return plain(rounded(orders / transactions - 1, 18, 4)) if transactions else None


@dataclass(slots=True, eq=False)
class _CountedOrder:
    """Follows one order through its events, and counts each event in a tally.

    Each side of a quote is an order of its own. That gives the counts in the Annex: 2 for entering
    a quote, 2 for cancelling it, and 4 for modifying it.
    """

    member: str | None
    side: str | None
    received: date | None
    is_quote: bool | None
    validity: str | None = None
    status: str | None = None
    is_passive_only: bool | None = None
    # These are the terms of the order's NEWO, until another event changes the order.
    entry: effects.Terms | None = None
    remaining: Decimal | None = None
    is_entered: bool = False
    is_executed: bool = False
    is_closed: bool = False
    # This is the tally in which the latest event was counted, or None if it was not counted.
    tally: _Tally | None = None

    @property
    def is_immediate(self) -> bool:
        """Tells whether the order is immediate-or-cancel or fill-or-kill, and so never rests."""
        return self.validity in effects.IMMEDIATE

    @property
    def is_open(self) -> bool:
        return not self.is_closed and self.remaining != 0

    def has_parties_of(self, terms: EventTerms) -> bool:
        """Tells whether member and side agree, where both the order and the event give them."""
        return (terms.member == self.member or None in (terms.member, self.member)) and (
            terms.side == self.side or None in (terms.side, self.side)
        )

    def apply(self, event: RatioEvent, tally: _Tally) -> None:
        """Counts one event, and updates the order's state."""
        terms, kind = event.terms, event.terms.kind
        if kind == effects.REJECTION and self._is_refused_change(event):
            tally.add_order(self.remaining)
            tally.add_order(event.remaining)
            tally.notes.add(_REFUSED_CHANGE)
            return
        self.entry = _price_and_quantity(event) if kind == "NEWO" else None
        self.status = terms.status or self.status
        # Only an amendment changes the type of an order whose entry is known.
        if kind in effects.AMENDMENTS or not self.is_entered:
            self.validity = terms.validity or self.validity
            if terms.is_passive_only is not None:
                self.is_passive_only = terms.is_passive_only
        stated = event.initial if event.remaining is None else event.remaining
        remaining = self.remaining if event.remaining is None else event.remaining
        if kind == "NEWO":
            tally.add_order(stated if event.initial is None else event.initial)
            self.is_entered, remaining = True, stated
        elif kind in effects.FILLS:
            self._execute(event, tally)
            if event.remaining is None and remaining is not None and event.traded is not None:
                remaining -= event.traded
            self.is_closed = kind == "FILL"
        elif kind == "REME":
            tally.add_order(self._withdrawn_volume(event, tally))
            remaining = self.remaining if stated is None else stated
            tally.add_order(remaining)
        elif kind == "CHME":
            tally.add_order(remaining or self._withdrawn_volume(event, tally))
        elif kind == effects.REJECTION:
            self._reject(event, tally)
        elif kind in effects.WITHDRAWALS:
            self._close(event, tally)
        elif event.terms.own_kind:
            tally.notes.add(_OWN_CODE)
        elif kind is None and event.terms.member:
            tally.notes.add(_NO_TYPE)
        self.remaining = remaining

    def finish(self) -> None:
        """Counts a cancellation if this is an immediate order whose end was never reported."""
        if self.tally and self.is_immediate and self.remaining and not self.is_closed:
            self.tally.add_order(self.remaining)
            self.tally.notes.add(_NO_END)

    def _execute(self, event: RatioEvent, tally: _Tally) -> None:
        """Counts a fill. Only the order's first fill in the period counts as a transaction."""
        tally.executions += 1
        if not self.is_executed:
            tally.transactions += 1
        tally.transaction_volume += tally.volume_or_zero(event.traded)
        self.is_executed = event.is_counted

    @property
    def _is_in_book(self) -> bool:
        """Tells whether an earlier event showed the order, and none has closed it."""
        return (self.is_entered or self.remaining is not None) and not self.is_closed

    def _is_refused_change(self, rejection: RatioEvent) -> bool:
        return self._is_in_book and effects.is_refused_change(
            self, rejection.terms.claimed_status, _price_and_quantity(rejection)
        )

    def _reject(self, event: RatioEvent, tally: _Tally) -> None:
        """Counts a rejection that ends an order. If no entry was counted, it stands for one."""
        if not self._is_in_book:
            tally.add_order(event.initial or event.remaining)
            self.is_closed = True
        else:
            self._close(event, tally)

    def _close(self, event: RatioEvent, tally: _Tally) -> None:
        """Closes the order, and counts that if RTS 9 treats it as the member's cancellation.

        The member's own cancellation (CAME) always counts. A removal by the venue counts only for
        an immediate order, or for a book-or-cancel (passive only) order that did not simply expire.
        """
        kind = event.terms.kind
        is_counted = self.is_immediate or (self.is_passive_only and kind != "EXPI")
        if kind == "CAME" or (is_counted and not self.is_closed and self.remaining != 0):
            tally.add_order(self._withdrawn_volume(event, tally))
        self.is_closed = True

    def _withdrawn_volume(self, event: RatioEvent, tally: _Tally) -> Decimal | None:
        """Returns what was left before the event. If that is unknown, estimates it with a note."""
        if self.remaining is not None:
            return self.remaining
        tally.notes.add(_NO_HISTORY)
        return event.remaining or event.initial


def _price_and_quantity(event: RatioEvent) -> effects.Terms:
    return effects.Terms(event.at, event.limit, event.remaining)


def _orders_meant(orders: list[_CountedOrder], terms: EventTerms) -> list[_CountedOrder]:
    """Returns the order that an event is about, or both sides of a quote. It adds new orders.

    If a venue wrongly gives one id to the orders of two members or sides, the book keeps only the
    second. Here both are kept, since each member's messages must count against what it entered.
    """
    own = [order for order in orders if order.has_parties_of(terms)]
    if terms.kind == "NEWO":
        for replaced in identity.replaced_by_entry(own, terms.received, terms.side):
            replaced.finish()
            orders.remove(replaced)
    elif order := identity.find(own, terms.received, terms.side):
        if terms.kind in _FOR_BOTH_SIDES:
            return identity.sides_meant(own, order, terms.side)
        return [order]
    is_whole_quote = terms.is_quote and not terms.side and terms.kind in _FOR_BOTH_SIDES
    sides = ("BUYI", "SELL") if is_whole_quote else (terms.side,)
    new = [_CountedOrder(terms.member, side, terms.received, terms.is_quote) for side in sides]
    orders += new
    return new


# This is a member, a venue and an ISIN. A named tuple would be slow to make for every event.
_TallyKey = tuple[str, str, str]


def _count(events: Iterable[RatioEvent], tallies: dict[_TallyKey, _Tally], today: date) -> None:
    """Adds the events of one order id, which must be in sequence, to their members' tallies."""
    orders: list[_CountedOrder] = []
    for event in events:
        terms = event.terms
        for order in _orders_meant(orders, terms):
            order.tally = None
            if event.is_counted and (member := terms.member or order.member):
                order.tally = tallies[member, terms.venue, terms.isin]
                order.tally.units.add(terms.unit)
                # The entry of an order received on an earlier day is not counted today anyway.
                is_todays = (order.received or today) >= today
                if is_todays and not order.is_entered and terms.kind not in _NEED_NO_ENTRY:
                    order.tally.notes.add(_NO_ENTRY)
            # An event that is not counted still changes its order, so it gets a tally that is
            # thrown away.
            order.apply(event, order.tally or _Tally())
    for order in orders:
        order.finish()


def instrument_ratios(day: Selection) -> dict[str, list[InstrumentRatios]]:
    """Returns each member's ratios by venue and instrument, for a period within one day."""
    tallies: dict[_TallyKey, _Tally] = defaultdict(_Tally)
    ratios: dict[str, list[InstrumentRatios]] = defaultdict(list)
    is_whole_day = day.filter.period == day.filter.period.whole_days
    start, _ = day.filter.period
    assert start is not None
    today = utc_day(start)
    with localcontext(EXACT):
        for _, events in groupby(events_by_order(day), attrgetter("order")):
            _count(events, tallies, today)
        for (member, venue, isin), tally in sorted(tallies.items()):
            if not is_whole_day:
                tally.notes.add(_PART_OF_DAY)
            ratios[member].append(tally.ratios(venue, isin))
    return ratios
