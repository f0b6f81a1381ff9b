"""Finds when each order displayed a quantity at each price during one day.

A resting interval is a stretch of time in which one order displayed one quantity at one price. An
order that is entered at 10.00, repriced to 10.01 and then cancelled has two intervals. The book at
any instant consists of the intervals that cover it, so a chart needs no further replay.

For most orders, each event starts an interval and the next event ends it. NumPy works those out for
many orders at once. The other orders, which `_needs_replay` finds, go through the slower replay of
`top_of_book`. Both ways must give the same intervals.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Batch, Column, Indices
from app.iso20022.values import DAY
from app.orderbook.blocks.event_batches import EventBatch
from app.orderbook.blocks.format import Numbers
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.events import (
    CHANGES,
    CLEARED_BY,
    CONSUMED,
    OrderKey,
    affects_an_order,
)
from app.orderbook.replay.open_orders import (
    STATE,
    distinct_states,
    key_numbers,
    refused_changes,
    two_sided_quotes,
)
from app.orderbook.replay.order import BookFilter, Order, PriceBasis, commonest_basis
from app.orderbook.replay.top_of_book import BookReplay, Ladder
from app.processes import give_back_memory
from app.rules.fields import rts24
from app.rules.orders import effects

_NEVER = np.iinfo(np.int64).max
# The work takes several hundred bytes for each event, so a large day is done in portions.
_EVENTS_AT_ONCE = 50_000


class RestingIntervals(NamedTuple):
    """Intervals as columns. Each runs from its start up to, but not including, its end."""

    starts: Numbers
    ends: Numbers
    is_bid: NDArray[np.bool_]
    prices: Column
    # The displayed quantities are only drawn, so they need not be exact.
    quantities: NDArray[np.float64]


def resting_intervals(
    source: EventSource, events: EventBatch, day: int, book_filter: BookFilter
) -> dict[PriceBasis, list[RestingIntervals]]:
    """Returns the intervals of the day that begins at `day`, by price basis.

    `events` must come from `source.day_with_open_orders(day)`.
    """
    by_basis: dict[PriceBasis, list[RestingIntervals]] = defaultdict(list)
    may_lack_entries = source.has_older_events(day - 1)
    replayed_ids: set[str] = set()
    for portion in _portions(events):
        simple, difficult = _simple_and_difficult(portion, may_lack_entries)
        replayed_ids.update(difficult.cells(rts24.ORDER_ID))
        if simple:
            for basis, intervals in _by_column(simple, book_filter).items():
                by_basis[basis].append(intervals)
    if replayed_ids:
        only_those = replace(source, only_orders=frozenset(replayed_ids))
        for basis, intervals in _replayed(only_those, day, book_filter).items():
            by_basis[basis].append(intervals)
    return by_basis


def _portions(events: EventBatch) -> Iterator[EventBatch]:
    """Splits the events into portions in time order. All events with one order id stay together."""
    ids = events.codes(rts24.ORDER_ID)
    portion_of_id = np.bincount(ids).cumsum() // _EVENTS_AT_ONCE
    portion_of_event = portion_of_id.astype(np.int32)[ids]
    del ids
    if events.size > _EVENTS_AT_ONCE:
        # Numbering the ids took more memory than all the rest of the work will.
        give_back_memory()
    for number in np.unique(portion_of_id).tolist():
        yield events.filter(portion_of_event == number)


def _simple_and_difficult(
    events: EventBatch, may_lack_entries: bool
) -> tuple[EventBatch, EventBatch]:
    """Returns the events of the simple orders, and those of the orders that need a replay.

    Both are sorted by key and then by time, and lack the events that certainly change no order.
    """
    events = events.filter(events.has(rts24.ORDER_ID) & affects_an_order(events))
    keys = key_numbers(events)
    is_refused, doubtful_keys = refused_changes(events, keys)
    rows = keys.argsort(kind="stable")
    rows = rows[~is_refused[rows]]
    events, keys = events.take(rows), keys[rows]
    if not events:
        return events, events
    if may_lack_entries:
        doubtful_keys = np.append(doubtful_keys, _keys_without_entry(events, keys))
    needs_replay = _needs_replay(events, keys, doubtful_keys)
    return events.filter(~needs_replay), events.filter(needs_replay)


def main_basis(by_basis: dict[PriceBasis, list[RestingIntervals]]) -> PriceBasis | None:
    """Returns the price basis that has the most intervals, or None if there are no intervals."""
    counts = {basis: sum(len(part.starts) for part in parts) for basis, parts in by_basis.items()}
    return commonest_basis({basis: count for basis, count in counts.items() if count})


def _keys_without_entry(events: EventBatch, keys: Indices) -> Indices:
    """Returns the keys whose first event changes an order, which may be an old day order.

    `events` must be sorted by key and then by time.
    """
    is_first = np.append(True, np.diff(keys) != 0)
    return keys[is_first & ~events.isin(rts24.STANDARD_EVENT, ("NEWO", *effects.CLOSING_EVENTS))]


def _needs_replay(events: EventBatch, keys: Indices, doubtful_keys: Indices) -> NDArray[np.bool_]:
    """Tells, for each event, whether its order id must be replayed event by event.

    That is so if its key is among `doubtful_keys`, if the order's sequence numbers fall within a
    day, if a fill does not say what remains, if it is a two-sided quote, or if its key has several
    dates of receipt. `events` must be sorted by key and then by time. An id is marked in all books,
    because the replay selects its events by id alone.
    """
    is_same_day = (np.diff(keys) == 0) & (np.diff(events.times // DAY) == 0)
    difficult_keys = [
        doubtful_keys,
        keys[1:][is_same_day & (np.diff(events.sequences) < 0)],
        keys[events.where(CONSUMED, bool)],
        two_sided_quotes(events, keys),
    ]
    if received := events.column(CHANGES["received"]):
        dated = np.flatnonzero(received.where(bool))
        date_changes = (np.diff(keys[dated]) == 0) & (np.diff(received.codes[dated]) != 0)
        difficult_keys.append(keys[dated[1:][date_changes]])
    ids = events.codes(rts24.ORDER_ID)
    return np.isin(ids, ids[np.isin(keys, np.concatenate(difficult_keys))])


def _by_column(events: EventBatch, book_filter: BookFilter) -> dict[PriceBasis, RestingIntervals]:
    """Returns the intervals of simple orders, whose events are sorted by key and then by time.

    An interval runs from an event to the order's next event, and is cut to the order's validity.
    For example, an entry at time 1, an amendment at 4 and a cancellation at 9 give the intervals
    from 1 to 4 and from 4 to 9.
    """
    is_last = np.append(np.diff(key_numbers(events)) != 0, True)
    closes = events.isin(rts24.STANDARD_EVENT, effects.CLOSING_EVENTS)
    closes = closes | events.where(CHANGES["remaining"], Decimal.is_zero)
    # An order starts afresh at an entry, at a key's first event, and after a closing event.
    opens = np.roll(is_last | closes, 1) | events.equals(rts24.STANDARD_EVENT, "NEWO")
    states = _states_after_events(events, opens)

    examples, state_of_row = distinct_states(states)
    placed_from, placed_until = np.array([_placed_period(o, book_filter) for o in examples]).T
    next_event_at = np.where(is_last, _NEVER, np.roll(events.times, -1))
    starts = np.maximum(events.times, placed_from[state_of_row])
    ends = np.minimum(next_event_at, placed_until[state_of_row])
    is_shown = (starts < ends) & ~closes & ~states.where(STATE["peak"], lambda peak: peak <= 0)

    is_bid, prices = states.equals(STATE["side"], "BUYI"), states.column(STATE["price"])
    if prices is None:
        return {}
    quantities = np.minimum(_floats(states, "remaining"), _floats(states, "peak"))
    bases, by_basis = Column.of([order.basis for order in examples]), {}
    for code, basis in enumerate(bases.values):
        rows = np.flatnonzero(is_shown & (bases.codes[state_of_row] == code))
        if len(rows):
            by_basis[basis] = RestingIntervals(
                starts[rows], ends[rows], is_bid[rows], prices.take(rows), quantities[rows]
            )
    return by_basis


def _floats(states: Batch, name: str) -> NDArray[np.float64]:
    """Returns one of the quantities in each state. An absent one is infinite, so it is no limit."""
    if (column := states.column(STATE[name])) is None:
        return np.full(states.size, np.inf)
    values = [np.inf if value is None else float(value) for value in column.values]
    return np.array(values, np.float64)[column.codes]


def _placed_period(order: Order, book_filter: BookFilter) -> tuple[int, int]:
    """Returns from when and until when an order in this state is in the price levels.

    The period is empty if the order is never placed. Both ends are cut to fit in 64 bits.
    """
    start = -_NEVER if order.starts is None else max(-_NEVER, min(order.starts, _NEVER))
    end = _NEVER if order.ends is None else max(-_NEVER, min(order.ends, _NEVER))
    return (0, 0) if order.why_unplaced(start, book_filter) else (start, end)


def _latest_true(flags: NDArray[np.bool_]) -> Indices:
    """Returns, for each row, the nearest row at or before it that is true, or -1 if none is.

    >>> _latest_true(np.array([False, True, False, False, True])).tolist()
    [-1, 1, 1, 1, 4]
    """
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))


def _states_after_events(events: EventBatch, opens: NDArray[np.bool_]) -> Batch:
    """Returns a row for each event, with the state in which the event leaves its order.

    An omitted value is carried forward from the order's earlier events, but never past an opening
    or an event that clears it. The prices 10, None, 11, None of one order become 10, 10, 11, 11.
    """
    opened = _latest_true(opens)
    days, codes = np.unique(events.times // DAY, return_inverse=True)
    columns = {"day": Column(days.tolist(), codes)}
    for name, field in CHANGES.items():
        if (column := events.column(field)) and None in column.values:
            absent, since = column.values.index(None), opened
            if name in CLEARED_BY:
                since = np.maximum(opened, _latest_true(events.where(CLEARED_BY[name], bool)))
            last_given = _latest_true(column.codes != absent)
            column = Column(
                column.values, np.where(last_given < since, absent, column.codes[last_given])
            )
        if column:
            columns[name] = column.used()
    return Batch(events.size, columns)


class _Interval(NamedTuple):
    start: int
    end: int
    is_bid: bool
    price: Decimal
    quantity: float


class _Recorder(Ladder):
    """A ladder that also records an interval whenever an order's place in it ends."""

    def __init__(self, book_filter: BookFilter) -> None:
        super().__init__(book_filter)
        self._since: dict[OrderKey, int] = {}
        self.intervals: dict[PriceBasis, list[_Interval]] = defaultdict(list)

    def place(self, key: OrderKey, orders_with_id: list[Order], at: int) -> None:
        for basis, side, price, shown in self.places.get(key, ()):
            if shown and self._since[key] < at:
                interval = _Interval(self._since[key], at, side == "BUYI", price, float(shown))
                self.intervals[basis].append(interval)
        self._since[key] = at
        super().place(key, orders_with_id, at)


def _replayed(
    source: EventSource, day: int, book_filter: BookFilter
) -> dict[PriceBasis, RestingIntervals]:
    """Returns the intervals of the source's orders by replaying the day event by event."""
    recorder = _Recorder(book_filter)
    for _ in BookReplay(recorder, day + DAY - 1).moments(source, day):
        pass
    # Taking out the orders that are still placed records their last intervals.
    for key in list(recorder.places):
        recorder.place(key, [], _NEVER)
    by_basis = {}
    for basis, recorded in recorder.intervals.items():
        starts, ends, is_bid, prices, quantities = zip(*recorded, strict=True)
        by_basis[basis] = RestingIntervals(
            np.array(starts),
            np.array(ends),
            np.array(is_bid),
            Column.of(prices),
            np.array(quantities),
        )
    return by_basis
