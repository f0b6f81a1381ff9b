"""The best bid and offer over time."""

import heapq
from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Iterator
from copy import copy
from decimal import Decimal
from itertools import chain, groupby
from typing import NamedTuple

from pydantic import BaseModel, Field

from app.iso20022.values import DAY, EXACT, instant_text, plain
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.events import Event, OrderKey, events_in
from app.orderbook.replay.order import BookFilter, Order, PriceBasis, apply, commonest, displayed


class TopOfBook(BaseModel):
    at: str
    bid: str | None
    bid_quantity: str | None
    offer: str | None
    offer_quantity: str | None
    currency: str | None = Field(description="For a percentage or yield, the nominal amount's.")
    unit: str | None = Field(description="As in depth. Null while nothing is displayed.")


class _Place(NamedTuple):
    unit: PriceBasis
    side: str
    price: Decimal
    shown: Decimal


class _Side:
    def __init__(self) -> None:
        self._prices: list[Decimal] = []
        self._shown: dict[Decimal, Decimal] = {}

    def add(self, price: Decimal, quantity: Decimal) -> None:
        if price not in self._shown:
            insort(self._prices, price)
        self._shown[price] = EXACT.add(self._shown.get(price, 0), quantity)
        if not self._shown[price]:
            del self._shown[price], self._prices[bisect_left(self._prices, price)]

    def best(self, highest: bool) -> tuple[Decimal | None, Decimal | None]:
        """The price, and the quantity displayed at it."""
        if not self._prices:
            return None, None
        price = self._prices[-1 if highest else 0]
        return price, self._shown[price]


class Ladder:
    """Keeps every unit's levels, since the commonest unit can change at any event."""

    def __init__(self, view: BookFilter) -> None:
        self._view, self._orders = view, Counter[PriceBasis]()
        self._sides: dict[tuple[PriceBasis, str], _Side] = defaultdict(_Side)
        self.places: dict[OrderKey, list[_Place]] = {}

    def place(self, key: OrderKey, namesakes: list[Order], at: int) -> None:
        for unit, side, price, shown in self.places.pop(key, ()):
            self._orders[unit] -= 1
            self._sides[unit, side].add(price, shown.copy_negate())
        for order in namesakes:
            if order.why_unplaced(at, self._view):
                continue
            assert order.side
            assert order.price is not None
            assert order.remaining is not None
            new = _Place(
                order.unit, order.side, order.price, displayed(order.remaining, order.peak)
            )
            self.places.setdefault(key, []).append(new)
            self._orders[new.unit] += 1
            self._sides[new.unit, new.side].add(new.price, new.shown)

    def top(self) -> tuple[PriceBasis, list[Decimal | None]] | None:
        """The best bid and offer, each with its quantity; None if nothing is displayed."""
        if (unit := commonest(self._orders)) is None:
            return None
        sides = (
            self._sides[unit, side].best(unit.highest_is_best(side)) for side in ("BUYI", "SELL")
        )
        figures = [*chain.from_iterable(sides)]
        return (unit, figures) if any(figures) else None


def top_of_book(
    source: EventSource, start: int, end: int, view: BookFilter
) -> Iterator[tuple[int, TopOfBook]]:
    """The state at `start`, unless the book is empty, and then each change up to `end`."""
    shown, ladder = None, Ladder(view)
    for at in BookReplay(ladder, end).moments(source, start):
        if (top := ladder.top()) != shown:
            shown = top
            unit, figures = top or (None, [None] * 4)
            bid, bid_quantity, offer, offer_quantity = (
                None if figure is None else plain(figure) for figure in figures
            )
            yield (
                at,
                TopOfBook(
                    at=instant_text(at),
                    bid=bid,
                    bid_quantity=bid_quantity,
                    offer=offer,
                    offer_quantity=offer_quantity,
                    currency=unit.currency if unit else None,
                    unit=str(unit) if unit else None,
                ),
            )


class _Rewindable:
    """A day of an order whose events' times and sequence numbers disagree."""

    def __init__(self, namesakes: list[Order]) -> None:
        self._at_first = list(map(copy, namesakes))
        self._events: list[Event] = []

    def apply(self, event: Event, namesakes: list[Order]) -> None:
        insort(self._events, event, key=lambda each: each.sequence)
        if is_late := self._events[-1] is not event:
            namesakes[:] = map(copy, self._at_first)
        for each in self._events if is_late else [event]:
            apply(each, namesakes)


class BookReplay:
    def __init__(self, ladder: Ladder, end: int) -> None:
        self._ladder, self._end = ladder, end
        self._orders: dict[OrderKey, list[Order]] = {}
        self._alarms: list[tuple[int, OrderKey]] = []

    def moments(self, source: EventSource, start: int) -> Iterator[int]:
        """`start`, and each later instant of an event or of a validity's start or end.

        The ladder is as of each instant when it is given.
        """
        days = source.days(start, self._end)
        first = next(days, None)
        # An order that has yet to be rewound needs all of its day.
        spans = first.out_of_step.values() if first else ()
        is_torn = any(begins <= start < ends for begins, ends in spans)
        begin = start // DAY * DAY - 1 if is_torn else start
        self._orders = source.standing(begin).orders.each()
        for key in self._orders:
            self._settle(key, begin)
        # `start` is given an alarm, so that it is a moment even if nothing happens then.
        heapq.heappush(self._alarms, (start, ("", "", "")))
        for day in chain([first] if first else [], days):
            rewindable = {key: _Rewindable(self._orders.get(key, [])) for key in day.out_of_step}
            later = day.events.filter(day.events.times > begin)
            for now, events in groupby(events_in(later), key=lambda event: event.at):
                yield from (time for time in self._ring_until(now) if start <= time < now)
                for event in events:
                    step = rewindable[event.key].apply if event.key in rewindable else apply
                    step(event, self._orders.setdefault(event.key, []))
                    self._settle(event.key, now)
                if now >= start:
                    yield now
        yield from (time for time in self._ring_until(self._end) if time >= start)

    def _settle(self, key: OrderKey, now: int) -> None:
        namesakes = self._orders[key]
        self._ladder.place(key, namesakes, now)
        for order in namesakes:
            for time in (order.starts, order.ends):
                if time is not None and now < time <= self._end:
                    heapq.heappush(self._alarms, (time, key))
        if not namesakes:
            del self._orders[key]

    def _ring_until(self, last: int) -> Iterator[int]:
        while self._alarms and self._alarms[0][0] <= last:
            time, key = heapq.heappop(self._alarms)
            self._ladder.place(key, self._orders.get(key, []), time)
            if not self._alarms or self._alarms[0][0] != time:
                yield time
