"""Finds the orders that a run of events leaves open, and the state of each one.

Calling `order.apply` for each event would be too slow for a busy day. This module reaches the same
result with NumPy, in three steps:

- `_order_numbers` gives each event the number of its order.
- `events_of_open_orders` drops the events that precede an order's last entry or closing.
- `OpenOrders` takes, for each attribute, the last value that the order's events gave.

In rare cases, which order an event is about, or whether a rejection closes it, depends on the
orders' states at that moment. Only those events go through `order.apply`.
"""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Batch, Column, Field, Indices
from app.iso20022.values import DAY
from app.orderbook.blocks.event_batches import EventBatch
from app.orderbook.replay.events import (
    CHANGES,
    CLEARED_BY,
    CONSUMED,
    KEY,
    OrderKey,
    affects_an_order,
    events_in,
)
from app.orderbook.replay.order import Order, apply, remaining_after
from app.orderbook.replay.replaced_orders import reused_keys
from app.rules.fields import rts24
from app.rules.orders import effects, identity

# `OpenOrders.states` has one of these fields for each attribute of `Order`.
STATE = {name: Field(name) for name in ("day", *CHANGES)}
# This is `STATE` reduced to what `Order.why_unplaced` needs, so that many orders look the same.
# Price and quantity keep only their signs. No batch has a column "unread", so `peak` is absent.
PLACEMENT_STATE = STATE | {
    "price": STATE["price"].map(lambda price: price.compare(0)),
    "remaining": STATE["remaining"].map(lambda quantity: quantity.compare(0)),
    "peak": Field("unread"),
}


class OpenOrderEvents(NamedTuple):
    """The events of the open orders since each was entered. Each order's are in sequence."""

    events: EventBatch
    # These give, for each event, the number of its order and the quantity that the event leaves.
    orders: Indices
    remaining: Column | None
    # These are all events of the keys under which a new order may have replaced an open one.
    of_reused_keys: EventBatch | None

    def without_entry(self) -> set[str]:
        """Returns the ids of the orders whose entry (NEWO) is not among the events."""
        entered = self.orders[self.events.equals(rts24.STANDARD_EVENT, "NEWO")]
        rows = np.flatnonzero(~np.isin(self.orders, entered))
        return set(self.events.take(rows).cells(rts24.ORDER_ID))


def key_numbers(events: EventBatch) -> Indices:
    """Returns a number for each event. Events with the same venue, book and order id share one.

    For example, the ids A, B, A in one book could give 1, 2, 1.
    """
    numbers = events.codes(rts24.ORDER_ID)
    for field in (rts24.VENUE, rts24.BOOK):
        if (column := events.column(field)) and len(column.values) > 1:
            numbers = np.unique(numbers * len(column.values) + column.codes, return_inverse=True)[1]
    return numbers


def _split_by_receipt(
    events: EventBatch, keys: Indices, is_kept: NDArray[np.bool_]
) -> tuple[Indices, Indices]:
    """Numbers the orders, so that each date of receipt under one key has a number of its own.

    The second result lists the keys for which dates are not enough, because they have several dates
    and also an event with no date. For example, the keys 1, 1, 2 with the dates Monday, Tuesday,
    Monday could give the order numbers 3, 1, 2, and no such key.
    """
    orders, received = keys.copy(), events.column(CHANGES["received"])
    if received is None or len(set(received.values) - {None}) == 1:
        return orders, keys[:0]
    is_dated = received.where(bool)
    dated, date_of_key = np.flatnonzero(is_dated & is_kept), np.zeros(keys.max() + 1, np.intp)
    # One of each key's dates keeps the key's number. Its other dates get new numbers.
    date_of_key[keys[dated]] = received.codes[dated]
    other_dates = dated[date_of_key[keys[dated]] != received.codes[dated]]
    pairs = keys[other_dates] * len(received.values) + received.codes[other_dates]
    orders[other_dates] = len(date_of_key) + np.unique(pairs, return_inverse=True)[1]
    return orders, np.intersect1d(keys[other_dates], keys[~is_dated & is_kept])


def two_sided_quotes(events: EventBatch, keys: Indices) -> Indices:
    """Returns the key numbers that are marked as a quote and have events on both sides."""
    quotes = np.unique(keys[events.where(identity.IS_QUOTE, bool)])
    for side in ("BUYI", "SELL") if len(quotes) else ():
        quotes = np.intersect1d(quotes, keys[events.equals(rts24.SIDE, side)])
    return quotes


def refused_changes(events: EventBatch, keys: Indices) -> tuple[NDArray[np.bool_], Indices]:
    """Marks the rejections that certainly change nothing, and lists the keys with a doubtful one.

    A rejection that claims that its order lives on can close it only if it says INAC, or the order
    is immediate or has an entry that is stamped no earlier. `order.apply` must decide those cases.
    """
    # Only rejections are looked at, so that a day with few of them decodes few quantities.
    rejections = np.flatnonzero(events.equals(rts24.STANDARD_EVENT, effects.REJECTION))
    says_lives = np.zeros(events.size, bool)
    says_lives[rejections] = events.take(rejections).where(effects.SAYS_ORDER_LIVES, bool)
    if not says_lives.any():
        return says_lives, keys[:0]
    is_related = np.isin(keys, keys[says_lives])
    is_entry = is_related & events.equals(rts24.STANDARD_EVENT, "NEWO")
    is_immediate = is_related & events.isin(rts24.STANDARD_VALIDITY, effects.IMMEDIATE)
    latest_entry_at = np.full(keys.max() + 1, np.iinfo(np.int64).min)
    np.maximum.at(latest_entry_at, keys[is_entry], events.times[is_entry])
    may_be_on_entry = events.times[says_lives] <= latest_entry_at[keys[says_lives]]
    says_inactive = events.equals(effects.CLAIMED_STATUS, "INAC")
    doubtful = np.union1d(keys[says_lives][may_be_on_entry], keys[is_immediate | says_inactive])
    return says_lives & ~np.isin(keys, doubtful), doubtful


def _order_numbers(
    events: EventBatch, keys: Indices, is_kept: NDArray[np.bool_]
) -> tuple[Indices, Indices]:
    """Returns the number of each event's order, telling apart the orders that share a key.

    Refused changes are set to false in `is_kept`. So are the events of closed orders, where
    `order.apply` is used. The second result is that of `reused_keys`.
    """
    is_refused, doubtful = refused_changes(events, keys)
    is_kept &= ~is_refused
    orders, undated = _split_by_receipt(events, keys, is_kept)
    by_identity = np.where(np.isin(keys, undated), keys, orders) if len(undated) else orders
    reused = reused_keys(events, keys, by_identity, is_kept)
    # Under these keys, an event's effect can depend on the orders' states at that moment.
    unclear = np.concatenate([undated, two_sided_quotes(events, keys), doubtful])
    if len(rows := np.flatnonzero(np.isin(keys, unclear) & is_kept)):
        by_key: dict[OrderKey, list[Order]] = defaultdict(list)
        order_of_row = [apply(event, by_key[event.key]) for event in events_in(events.take(rows))]
        still_open = chain.from_iterable(by_key.values())
        numbers = {order: number for number, order in enumerate(still_open, orders.max() + 1)}
        orders[rows] = [numbers.get(order, 0) if order else 0 for order in order_of_row]
        is_kept[rows] = orders[rows] > 0
    return orders, reused


def events_of_open_orders(events: EventBatch) -> OpenOrderEvents:
    """Keeps the events of the orders that are still open after the last event.

    `events` must be in time order.
    """
    keys = key_numbers(events)
    if (in_sequence := events.sequence_order(keys)) is not None:
        events = events.take(in_sequence)
    is_kept = events.has(rts24.ORDER_ID) & affects_an_order(events)
    affects = is_kept.copy()
    orders, reused = _order_numbers(events, keys, is_kept)
    of_reused_keys = events.filter(affects & np.isin(keys, reused)) if len(reused) else None
    opens = is_kept & events.equals(rts24.STANDARD_EVENT, "NEWO")
    closes = is_kept & events.isin(rts24.STANDARD_EVENT, effects.CLOSING_EVENTS)
    rows = _rows_since_opening(orders, opens, closes)
    rows = rows[is_kept[rows]]
    events, orders = events.take(rows), orders[rows]
    remaining = _remaining_quantities(events, orders)
    # An order also closes when nothing remains of it.
    if remaining and (is_used_up := remaining.where(Decimal.is_zero)).any():
        rows = _rows_since_opening(orders, np.zeros(events.size, bool), is_used_up)
        return OpenOrderEvents(
            events.take(rows), orders[rows], remaining.take(rows), of_reused_keys
        )
    return OpenOrderEvents(events, orders, remaining, of_reused_keys)


def _rows_since_opening(
    orders: Indices, opens: NDArray[np.bool_], closes: NDArray[np.bool_]
) -> Indices:
    """Returns the rows from each order's last opening onwards that no closing follows.

    A closing row is itself dropped. Here order 0 opens, closes and opens again, while order 1 opens
    and is amended:

    >>> orders = np.array([0, 1, 0, 0, 1])
    >>> opens, closes = np.array([1, 1, 0, 1, 0], bool), np.array([0, 0, 1, 0, 0], bool)
    >>> _rows_since_opening(orders, opens, closes).tolist()
    [1, 3, 4]
    """
    starts, edges = np.zeros(orders.max() + 1, np.intp), np.flatnonzero(opens | closes)
    # The kept rows start at an opening, or one row after a closing.
    np.maximum.at(starts, orders[edges], edges + closes[edges])
    return np.flatnonzero(np.arange(len(orders)) >= starts[orders])


def _remaining_quantities(events: EventBatch, orders: Indices) -> Column | None:
    """Returns the remaining quantity after each event, where the event states or implies one.

    A partial fill may give only the traded quantity: an entry of 100 and such a fill of 30 give 100
    and 70. Only the orders with such a fill are followed event by event.
    """
    stated = events.column(CHANGES["remaining"])
    if stated is None or not (consumes := events.where(CONSUMED, bool)).any():
        return stated
    rows = np.flatnonzero(np.isin(orders, orders[consumes]))
    left: dict[int, Decimal | None] = {}
    worked_out = []
    steps = events.take(rows).rows(CHANGES["remaining"], CONSUMED)
    for order, (given, consumed) in zip(orders[rows].tolist(), steps, strict=True):
        # An order with nothing left has closed, and its next event starts afresh.
        left[order] = remaining_after(left.get(order) or None, given, consumed)
        worked_out.append(left[order])
    values, renumbered = Column.of([*stated.values, *worked_out])
    codes = renumbered[stated.codes]
    codes[rows] = renumbered[len(stated.values) :]
    return Column(values, codes)


def _last_rows(orders: Indices, rows: Indices) -> Indices:
    """Returns, for each order number, the last of `rows` that belongs to it, or -1 if none does.

    >>> _last_rows(orders=np.array([0, 1, 0, 2]), rows=np.array([0, 1, 2])).tolist()
    [2, 1, -1]
    """
    last = np.full(orders.max() + 1, -1)
    np.maximum.at(last, orders[rows], rows)
    return last


def _final_states(open_events: OpenOrderEvents, latest: Indices) -> Batch:
    """Returns each order's state after its last event. `latest` holds the rows of those events.

    An attribute has the last value that an event gave, unless a later event cleared it. For
    example, the prices 10, 11, None end as 11, but as None if the third event clears the price.
    """
    events, orders, remaining, _ = open_events
    numbers = orders[latest]
    days, day_codes = np.unique(events.times[latest] // DAY, return_inverse=True)
    states = Batch(len(latest), {"day": Column(days.tolist(), day_codes)})
    for name, field in CHANGES.items():
        column = remaining if name == "remaining" else events.column(field)
        if column is None:
            continue
        if None not in column.values:
            codes = column.codes[latest]
        else:
            absent = column.values.index(None)
            last_given = _last_rows(orders, np.flatnonzero(column.codes != absent))[numbers]
            if name in CLEARED_BY:
                clearing_rows = np.flatnonzero(events.where(CLEARED_BY[name], bool))
                last_given[last_given < _last_rows(orders, clearing_rows)[numbers]] = -1
            codes = np.where(last_given < 0, absent, column.codes[last_given])
        final = Column(column.values, codes).used()
        if len(final.values) > 1:
            states.sent[name] = final
        elif final.values != [None]:
            # Most attributes are the same in all orders. Their columns share one array of codes.
            states.sent[name] = states.constant(final.values[0])
    return states


class OpenOrders:
    """A table of the open orders, sorted by their latest events.

    `states` has a row for each order, and is read through the fields in `STATE`.
    """

    def __init__(self, open_events: OpenOrderEvents | None) -> None:
        self._open_events = open_events
        self.states = Batch(0, {})
        # These hold each order's latest event and its number, in the same rows as `states`.
        self._latest, self._numbers = Batch(0, {}), np.zeros(0, np.intp)
        if open_events is None or not open_events.events:
            return
        events, orders, *_ = open_events
        every_row = np.arange(events.size)
        latest = np.flatnonzero(_last_rows(orders, every_row)[orders] == every_row)
        self.states = _final_states(open_events, latest)
        self._latest, self._numbers = events.take(latest), orders[latest]
        # A new batch lacks the columns that were decoded for the states, which are large.
        self._open_events = open_events._replace(events=events.take(every_row))

    @property
    def events(self) -> EventBatch | None:
        """Returns the events of all the open orders, or None if no order is open."""
        return self._open_events.events if self._open_events and self._open_events.events else None

    def events_of(self, rows: Indices) -> tuple[EventBatch, list[int]]:
        """Returns the events of the orders in `rows`, and for each event the row of its order.

        `rows` must not be empty.
        """
        assert self._open_events
        events, orders, *_ = self._open_events
        row_of = np.full(orders.max() + 1, -1)
        row_of[self._numbers[rows]] = rows
        event_rows = np.flatnonzero(row_of[orders] >= 0)
        return events.take(event_rows), row_of[orders[event_rows]].tolist()

    def keys(self, rows: Indices) -> Iterator[OrderKey]:
        return self._latest.take(rows).rows(*KEY)

    def described(self, rows: Indices) -> Iterator[tuple[OrderKey, tuple[Any, ...]]]:
        """Yields each order's key and its values of `STATE`, which find it in another replay."""
        return zip(self.keys(rows), self.states.take(rows).rows(*STATE.values()), strict=True)

    def books(self) -> list[str]:
        """Returns the ids of the order books that have an open order."""
        column = self._latest.column(rts24.BOOK)
        return sorted(column.values) if column else []

    def by_key(self) -> dict[OrderKey, list[Order]]:
        """Returns the orders as objects, to which `order.apply` can apply further events."""
        orders: dict[OrderKey, list[Order]] = {}
        for key, state in zip(
            self._latest.rows(*KEY), self.states.rows(*STATE.values()), strict=True
        ):
            orders.setdefault(key, []).append(_order_from(state))
        return orders


def distinct_states(states: Batch) -> tuple[list[Order], Indices]:
    """Groups the rows that `Order.why_unplaced` would treat alike.

    Returns an example order for each group, and the number of each row's group. The examples have
    only the signs of the price and the quantity, as `PLACEMENT_STATE` explains.
    """
    values, group_of_row = states.combinations(list(PLACEMENT_STATE.values()))
    return list(map(_order_from, zip(*values, strict=True))), group_of_row


def _order_from(state: tuple[Any, ...]) -> Order:
    """Builds an order from values in the order of `STATE`. None leaves an attribute's default."""
    named = zip(STATE, state, strict=True)
    return Order(**{name: value for name, value in named if value is not None})
