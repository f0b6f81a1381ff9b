"""Follows the best bid and offer, called the top of the book, through a period.

`BookReplay` starts from the orders that are open at the beginning, and applies each later event. It
keeps a `Ladder`, the displayed quantity at each price, up to date. `top_of_book` reads the ladder
after each instant, and reports when its best prices or their quantities have changed.

Two things make this harder. The book can change without an event, when an order's validity starts
or ends, so those instants wait in a heap. Also, an event takes effect at its time stamp, but one
order's events apply in sequence. `_OutOfSequenceOrder` handles the orders in which the two
disagree.
"""

import heapq
from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Iterator
from copy import copy
from decimal import Decimal
from itertools import chain, groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from app.iso20022.values import DAY, EXACT, instant_text, plain, utc_day
from app.orderbook.blocks.event_batches import EventBatch
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.events import KEY, OrderKey, ReplayEvent, events_in
from app.orderbook.replay.open_orders import key_numbers
from app.orderbook.replay.order import (
    BookFilter,
    Order,
    PriceBasis,
    apply,
    commonest_basis,
    displayed,
)
from app.rules.fields import rts24
from app.rules.orders import effects, identity

# This is about how much memory a replay holds for each event of its day, and for each open order.
_BYTES_AN_EVENT, _BYTES_AN_ORDER = 200, 1000


class TopOfBook(BaseModel):
    at: str
    bid: str | None
    bid_quantity: str | None
    offer: str | None
    offer_quantity: str | None
    currency: str | None = Field(description="For a percentage or yield, the nominal amount's.")
    unit: str | None = Field(description="As in depth. Null while nothing is displayed.")


class _Place(NamedTuple):
    """What one order contributes to the ladder."""

    basis: PriceBasis
    side: str
    price: Decimal
    shown: Decimal


class _PriceLevels:
    """The displayed quantity at each price, on one side of the book."""

    def __init__(self) -> None:
        self._prices: list[Decimal] = []
        self._shown: dict[Decimal, Decimal] = {}

    def add(self, price: Decimal, quantity: Decimal) -> None:
        """Adds a quantity, which may be negative. A level that reaches zero is removed."""
        if price not in self._shown:
            insort(self._prices, price)
        self._shown[price] = EXACT.add(self._shown.get(price, 0), quantity)
        if not self._shown[price]:
            del self._shown[price], self._prices[bisect_left(self._prices, price)]

    def best(self, highest: bool) -> tuple[Decimal | None, Decimal | None]:
        """Returns the best price and the quantity displayed at it, or two Nones if it is empty."""
        if not self._prices:
            return None, None
        price = self._prices[-1 if highest else 0]
        return price, self._shown[price]


class Ladder:
    """The price levels of both sides of a book.

    It keeps levels for every price basis, since any event can make another basis the commonest.
    """

    def __init__(self, book_filter: BookFilter) -> None:
        self._view, self._orders = book_filter, Counter[PriceBasis]()
        self._sides: dict[tuple[PriceBasis, str], _PriceLevels] = defaultdict(_PriceLevels)
        self.places: dict[OrderKey, list[_Place]] = {}

    def place(self, key: OrderKey, orders_with_id: list[Order], at: int) -> None:
        """Replaces what the orders with this key contributed by what they contribute at `at`."""
        for basis, side, price, shown in self.places.pop(key, ()):
            self._orders[basis] -= 1
            self._sides[basis, side].add(price, shown.copy_negate())
        for order in orders_with_id:
            if order.why_unplaced(at, self._view):
                continue
            assert order.side
            assert order.price is not None
            assert order.remaining is not None
            new = _Place(
                order.basis, order.side, order.price, displayed(order.remaining, order.peak)
            )
            self.places.setdefault(key, []).append(new)
            self._orders[new.basis] += 1
            self._sides[new.basis, new.side].add(new.price, new.shown)

    def top(self) -> tuple[PriceBasis, list[Decimal | None]] | None:
        """Returns the commonest basis with its bid, bid quantity, offer and offer quantity.

        The result is None if nothing is displayed on that basis.
        """
        if (basis := commonest_basis(self._orders)) is None:
            return None
        sides = (
            self._sides[basis, side].best(basis.highest_is_best(side)) for side in ("BUYI", "SELL")
        )
        figures = [*chain.from_iterable(sides)]
        return (basis, figures) if any(figures) else None


def top_of_book(
    replay: "BookReplay", source: EventSource, start: int
) -> Iterator[tuple[int, TopOfBook]]:
    """Yields the top of the book at `start`, unless it is empty, and each change after that."""
    previous = None
    for at in replay.moments(source, start):
        if (top := replay.ladder.top()) != previous:
            previous = top
            basis, figures = top or (None, [None] * 4)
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
                    currency=basis.currency if basis else None,
                    unit=str(basis) if basis else None,
                ),
            )


class _OutOfSequenceOrder:
    """One day of an order whose events' time stamps and sequence numbers disagree."""

    def __init__(self, orders_with_id: list[Order]) -> None:
        self._at_start = list(map(copy, orders_with_id))
        self._events: list[tuple[int, ReplayEvent]] = []

    def apply(self, event: ReplayEvent, position: int, orders_with_id: list[Order]) -> None:
        """Applies an event. If it is out of sequence, applies the day's events again in order."""
        insort(self._events, (position, event), key=itemgetter(0))
        if self._events[-1][1] is event:
            apply(event, orders_with_id)
            return
        orders_with_id[:] = map(copy, self._at_start)
        for _, in_sequence in self._events:
            apply(in_sequence, orders_with_id)


class BookReplay:
    """Applies events one by one until `end`, and keeps a ladder up to date with the open orders."""

    def __init__(self, ladder: Ladder, end: int) -> None:
        self.ladder, self._end = ladder, end
        self._orders: dict[OrderKey, list[Order]] = {}
        # This heap holds the coming instants at which an order's validity starts or ends.
        self._validity_changes: list[tuple[int, OrderKey]] = []
        self._events_held = 0

    @property
    def estimated_bytes(self) -> int:
        """Returns about how much memory the replay holds while it waits in `moments`."""
        return self._events_held * _BYTES_AN_EVENT + len(self._orders) * _BYTES_AN_ORDER

    def moments(self, source: EventSource, start: int) -> Iterator[int]:
        """Yields `start`, and each later instant with an event or a validity's start or end.

        While the caller holds an instant, the ladder shows the book at that instant.
        """
        days = source.days(start, self._end)
        first = next(days, None)
        # An out-of-sequence order needs all of its day's events. If `start` falls between two of
        # them, the replay therefore begins at midnight.
        spans = first.out_of_sequence.values() if first else ()
        starts_inside_span = any(begins <= start < ends for begins, ends in spans)
        begin = start // DAY * DAY - 1 if starts_inside_span else start
        self._orders = source.state_at(begin).orders.by_key()
        for key in self._orders:
            self._update_ladder(key, begin)
        # An entry for no order makes sure that `start` is yielded even if nothing happens then.
        heapq.heappush(self._validity_changes, (start, ("", "", "")))
        may_lack_orders = source.has_older_events(begin)
        for day in chain([first] if first else [], days):
            # The first day stays in memory beside the current one.
            self._events_held = day.events.size + (
                first.events.size if first and first is not day else 0
            )
            is_later = day.events.times > begin
            later = day.events.filter(is_later)
            if may_lack_orders and later:
                self._add_old_orders(
                    source, later, max(begin, int(later.times[0]) // DAY * DAY - 1)
                )
            reordered = {
                key: _OutOfSequenceOrder(self._orders.get(key, [])) for key in day.out_of_sequence
            }
            steps = zip(events_in(later), day.positions[is_later].tolist(), strict=True)
            for now, steps_now in groupby(steps, key=lambda step: step[0].at):
                yield from (time for time in self._pass_time_until(now) if start <= time < now)
                for event, position in steps_now:
                    orders_with_id = self._orders.setdefault(event.key, [])
                    if event.key in reordered:
                        reordered[event.key].apply(event, position, orders_with_id)
                    else:
                        apply(event, orders_with_id)
                    self._update_ladder(event.key, now)
                if now >= start:
                    yield now
        yield from (time for time in self._pass_time_until(self._end) if time >= start)

    def _add_old_orders(self, source: EventSource, events: EventBatch, before: int) -> None:
        """Loads the state at `before` of the orders that a day's events change but that we lack.

        Those are old day orders. They are past their validity, so the ladder does not change.
        """
        _, first_rows, key_of_row = np.unique(
            key_numbers(events), return_index=True, return_inverse=True
        )
        today = utc_day(int(events.times[0]))
        is_entry = events.equals(rts24.STANDARD_EVENT, "NEWO")
        is_older = events.where(identity.RECEIVED, lambda received: received < today)
        closes = events.isin(rts24.STANDARD_EVENT, effects.CLOSING_EVENTS)
        changes = events.filter(
            ~is_entry & ~closes & (is_older | ~is_entry[first_rows][key_of_row])
        )
        lacking = {
            (venue, book, order_id)
            for venue, book, order_id, received, side in changes.rows(
                *KEY, identity.RECEIVED, rts24.SIDE
            )
            if not identity.find(self._orders.get((venue, book, order_id), []), received, side)
        }
        if lacking:
            ids = {order_id for *_, order_id in lacking}
            self._orders |= source.orders_from_whole_history(ids, before).by_key()

    def _update_ladder(self, key: OrderKey, now: int) -> None:
        """Places the orders with this key, and schedules their coming changes of validity."""
        orders_with_id = self._orders[key]
        self.ladder.place(key, orders_with_id, now)
        for order in orders_with_id:
            for time in (order.starts, order.ends):
                if time is not None and now < time <= self._end:
                    heapq.heappush(self._validity_changes, (time, key))
        if not orders_with_id:
            del self._orders[key]

    def _pass_time_until(self, last: int) -> Iterator[int]:
        """Applies the changes of validity up to and including `last`, and yields their instants."""
        while self._validity_changes and self._validity_changes[0][0] <= last:
            time, key = heapq.heappop(self._validity_changes)
            self.ladder.place(key, self._orders.get(key, []), time)
            if not self._validity_changes or self._validity_changes[0][0] != time:
                yield time
