"""The orders that a run of events leaves open, worked out a column at a time.

It gives what `order.apply` would, taking each event in turn.
"""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Batch, Column, Field, Indices
from app.iso20022.values import DAY
from app.orderbook.blocks.event_batches import EventBatch
from app.orderbook.replay.events import (
    CHANGES,
    CLEARED_BY,
    CLOSING_EVENTS,
    CONSUMED,
    KEY,
    OrderKey,
    affects_an_order,
    events_in,
)
from app.orderbook.replay.order import Order, apply, left_after
from app.rules.fields import rts24

# Each of an `Order`'s attributes, in `OpenOrders.states`.
STATE = {name: Field(name) for name in ("day", *CHANGES)}
# Whether an order is placed depends on the signs of its figures, not on their sizes.
STANDING = STATE | {
    "price": STATE["price"].map(lambda price: price.compare(0)),
    "remaining": STATE["remaining"].map(lambda quantity: quantity.compare(0)),
    "peak": Field("unread"),
}


class Lives(NamedTuple):
    """Each open order's events since it was entered, by day and sequence number."""

    events: EventBatch
    # For each event: its order's number, and the quantity that it leaves.
    orders: Indices
    remaining: Column | None

    def without_entry(self) -> set[str]:
        """The ids of those that do not begin with a NEWO."""
        entered = self.orders[self.events.equals(rts24.STANDARD_EVENT, "NEWO")]
        rows = np.flatnonzero(~np.isin(self.orders, entered))
        return set(self.events.take(rows).cells(rts24.ORDER_ID))


def key_numbers(events: EventBatch) -> Indices:
    """Equal where the events' keys are."""
    numbers = events.codes(rts24.ORDER_ID)
    for field in (rts24.VENUE, rts24.BOOK):
        if (column := events.column(field)) and len(column.values) > 1:
            numbers = np.unique(numbers * len(column.values) + column.codes, return_inverse=True)[1]
    return numbers


def _by_receipt(
    events: EventBatch, keys: Indices, is_kept: NDArray[np.bool_]
) -> tuple[Indices, Indices]:
    """A number for each key and date, and the keys that have several dates and an undated event."""
    orders, received = keys.copy(), events.column(CHANGES["received"])
    if received is None or len(set(received.values) - {None}) == 1:
        return orders, keys[:0]
    is_dated = received.where(bool)
    dated, some_date = np.flatnonzero(is_dated & is_kept), np.zeros(keys.max() + 1, np.intp)
    some_date[keys[dated]] = received.codes[dated]
    others = dated[some_date[keys[dated]] != received.codes[dated]]
    pairs = keys[others] * len(received.values) + received.codes[others]
    orders[others] = len(some_date) + np.unique(pairs, return_inverse=True)[1]
    return orders, np.intersect1d(keys[others], keys[~is_dated & is_kept])


def two_sided_quotes(events: EventBatch, keys: Indices) -> Indices:
    quotes = np.unique(keys[events.where(rts24.STATUSES, rts24.is_quote)])
    for side in ("BUYI", "SELL") if len(quotes) else ():
        quotes = np.intersect1d(quotes, keys[events.equals(rts24.SIDE, side)])
    return quotes


def _order_numbers(events: EventBatch, is_kept: NDArray[np.bool_]) -> Indices:
    """Tells apart orders that share a key. May strike closed ones' events from `is_kept`."""
    keys = key_numbers(events)
    orders, undated = _by_receipt(events, keys, is_kept)
    # Which of several an event is about can depend on which are open by then.
    unclear = np.union1d(undated, two_sided_quotes(events, keys))
    if len(rows := np.flatnonzero(np.isin(keys, unclear) & is_kept)):
        namesakes: dict[OrderKey, list[Order]] = defaultdict(list)
        about = [apply(event, namesakes[event.key]) for event in events_in(events.take(rows))]
        still_open = (id(order) for each in namesakes.values() for order in each)
        numbers = {order: n for n, order in enumerate(still_open, orders.max() + 1)}
        orders[rows] = [numbers.get(id(order), 0) for order in about]
        is_kept[rows] = orders[rows] > 0
    return orders


def open_lives(events: EventBatch) -> Lives:
    """From events in time order. Within a day, sequence numbers decide (field 15)."""
    if (in_sequence := events.sequence_order()) is not None:
        events = events.take(in_sequence)
    is_kept = events.has(rts24.ORDER_ID) & affects_an_order(events)
    orders = _order_numbers(events, is_kept)
    opens = is_kept & events.equals(rts24.STANDARD_EVENT, "NEWO")
    closes = is_kept & events.isin(rts24.STANDARD_EVENT, CLOSING_EVENTS)
    rows = _latest_lives(orders, opens, closes)
    rows = rows[is_kept[rows]]
    events, orders = events.take(rows), orders[rows]
    remaining = _remaining(events, orders)
    if remaining and (is_used_up := remaining.where(Decimal.is_zero)).any():
        rows = _latest_lives(orders, np.zeros(events.size, bool), is_used_up)
        return Lives(events.take(rows), orders[rows], remaining.take(rows))
    return Lives(events, orders, remaining)


def _latest_lives(orders: Indices, opens: NDArray[np.bool_], closes: NDArray[np.bool_]) -> Indices:
    """The rows from each order's last opening on, that no closing follows."""
    starts, edges = np.zeros(orders.max() + 1, np.intp), np.flatnonzero(opens | closes)
    np.maximum.at(starts, orders[edges], edges + closes[edges])
    return np.flatnonzero(np.arange(len(orders)) >= starts[orders])


def _remaining(events: EventBatch, orders: Indices) -> Column | None:
    """Only the orders with a fill that does not say what is left are followed event by event."""
    stated = events.column(CHANGES["remaining"])
    if stated is None or not (consumes := events.where(CONSUMED, bool)).any():
        return stated
    rows = np.flatnonzero(np.isin(orders, orders[consumes]))
    left: dict[int, Decimal | None] = {}
    worked_out = []
    steps = events.take(rows).rows(CHANGES["remaining"], CONSUMED)
    for order, (given, consumed) in zip(orders[rows].tolist(), steps, strict=True):
        # An order with nothing left has closed, and its next event starts afresh.
        left[order] = left_after(left.get(order) or None, given, consumed)
        worked_out.append(left[order])
    values, renumbered = Column.of([*stated.values, *worked_out])
    codes = renumbered[stated.codes]
    codes[rows] = renumbered[len(stated.values) :]
    return Column(values, codes)


class OpenOrders:
    """A row for each, in the order of their latest events."""

    def __init__(self, lives: Lives | None) -> None:
        self.states, self._latest = Batch(0, {}), Batch(0, {})
        self._lives, self._numbers = lives, np.zeros(0, np.intp)
        if lives is None or not lives.events:
            return
        events, orders, remaining = lives
        every_row = np.arange(events.size)

        def last_of(rows: Indices) -> Indices:
            last = np.full(orders.max() + 1, -1)
            np.maximum.at(last, orders[rows], rows)
            return last

        latest = np.flatnonzero(last_of(every_row)[orders] == every_row)
        own, first = orders[latest], np.full(orders.max() + 1, events.size)
        np.minimum.at(first, orders, every_row)
        days, codes = np.unique(events.times[first[own]] // DAY, return_inverse=True)
        columns = {"day": Column(days.tolist(), codes)}
        for name, field in CHANGES.items():
            if column := remaining if name == "remaining" else events.column(field):
                if None not in column.values:
                    columns[name] = Column(column.values, column.codes[latest])
                    continue
                absent = column.values.index(None)
                last = last_of(np.flatnonzero(column.codes != absent))[own]
                if name in CLEARED_BY:
                    clears = np.flatnonzero(events.where(CLEARED_BY[name], bool))
                    last[last < last_of(clears)[own]] = -1
                columns[name] = Column(
                    column.values, np.where(last < 0, absent, column.codes[last])
                )
        self.states = Batch(len(latest), columns).take(np.arange(len(latest)))
        self._latest, self._numbers = events.take(latest), own

    @property
    def events(self) -> EventBatch | None:
        return self._lives.events if self._lives and self._lives.events else None

    def lives_of(self, rows: Indices) -> tuple[EventBatch, list[int]]:
        """The events of these orders, of which there is at least one, and each event's row."""
        assert self._lives
        events, orders, _ = self._lives
        row_of = np.full(orders.max() + 1, -1)
        row_of[self._numbers[rows]] = rows
        found = np.flatnonzero(row_of[orders] >= 0)
        return events.take(found), row_of[orders[found]].tolist()

    def keys(self, rows: Indices) -> Iterator[OrderKey]:
        return self._latest.take(rows).rows(*KEY)

    def books(self) -> list[str]:
        column = self._latest.column(rts24.BOOK)
        return sorted(column.values) if column else []

    def each(self) -> dict[OrderKey, list[Order]]:
        namesakes: dict[OrderKey, list[Order]] = {}
        for key, state in zip(
            self._latest.rows(*KEY), self.states.rows(*STATE.values()), strict=True
        ):
            namesakes.setdefault(key, []).append(order_from(state))
        return namesakes


def order_from(state: tuple[Any, ...]) -> Order:
    """From the values of `STATE`."""
    named = zip(STATE, state, strict=True)
    return Order(**{name: value for name, value in named if value is not None})
