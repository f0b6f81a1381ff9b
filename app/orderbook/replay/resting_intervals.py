"""For how long each order displays something at each price, through one day.

It is worked out a column at a time, and gives what `ladder` would. Only the orders whose events
cannot be taken one after another, such as namesakes and two-sided quotes, are replayed.
"""

from collections import Counter, defaultdict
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
    CLOSING_EVENTS,
    CONSUMED,
    OrderKey,
    affects_an_order,
)
from app.orderbook.replay.open_orders import (
    STANDING,
    STATE,
    key_numbers,
    order_from,
    two_sided_quotes,
)
from app.orderbook.replay.order import BookFilter, Order, PriceBasis, commonest
from app.orderbook.replay.top_of_book import BookReplay, Ladder
from app.rules.fields import rts24

_NEVER = np.iinfo(np.int64).max


class RestingIntervals(NamedTuple):
    """Each runs from its start up to, but not including, its end."""

    starts: Numbers
    ends: Numbers
    is_bid: NDArray[np.bool_]
    prices: Column


def day_of_spells(
    source: EventSource, events: EventBatch, day: int, view: BookFilter
) -> dict[PriceBasis, list[RestingIntervals]]:
    """`events` are the day's, after those of the orders that were open when it began."""
    found: dict[PriceBasis, list[RestingIntervals]] = defaultdict(list)
    events = events.filter(events.has(rts24.ORDER_ID) & affects_an_order(events))
    if not events:
        return found
    events = events.take(key_numbers(events).argsort(kind="stable"))
    is_tangled = _tangled(events)
    if is_tangled.any():
        ids = frozenset(events.filter(is_tangled).cells(rts24.ORDER_ID))
        for unit, spells in _replayed(replace(source, only_orders=ids), day, view).items():
            found[unit].append(spells)
    if plain := events.filter(~is_tangled):
        for unit, spells in _by_column(plain, view).items():
            found[unit].append(spells)
    return found


def main_unit(spells: dict[PriceBasis, list[RestingIntervals]]) -> PriceBasis | None:
    counts = {unit: sum(len(each.starts) for each in own) for unit, own in spells.items()}
    return commonest(+Counter(counts))


def _tangled(events: EventBatch) -> NDArray[np.bool_]:
    """For events sorted by key: those of each order id that needs a replay."""
    keys = key_numbers(events)
    is_same_day = (np.diff(keys) == 0) & (np.diff(events.times // DAY) == 0)
    odd = [
        keys[1:][is_same_day & (np.diff(events.sequences) < 0)],
        keys[events.where(CONSUMED, bool)],
        two_sided_quotes(events, keys),
    ]
    if received := events.column(CHANGES["received"]):
        dated = np.flatnonzero(received.where(bool))
        is_other = (np.diff(keys[dated]) == 0) & (np.diff(received.codes[dated]) != 0)
        odd.append(keys[dated[1:][is_other]])
    ids = events.codes(rts24.ORDER_ID)
    return np.isin(ids, ids[np.isin(keys, np.concatenate(odd))])


def _by_column(events: EventBatch, view: BookFilter) -> dict[PriceBasis, RestingIntervals]:
    is_last = np.append(np.diff(key_numbers(events)) != 0, True)
    closes = events.isin(rts24.STANDARD_EVENT, CLOSING_EVENTS)
    closes = closes | events.where(CHANGES["remaining"], Decimal.is_zero)
    opens = np.roll(is_last | closes, 1) | events.equals(rts24.STANDARD_EVENT, "NEWO")
    states = _states(events, opens)
    arguments, codes = states.combinations(list(STANDING.values()))
    alike = list(map(order_from, zip(*arguments, strict=True)))
    valid_from, valid_until = np.array([_validity(order, view) for order in alike]).T
    starts = np.maximum(events.times, valid_from[codes])
    ends = np.minimum(np.where(is_last, _NEVER, np.roll(events.times, -1)), valid_until[codes])
    is_shown = (starts < ends) & ~closes & ~states.where(STATE["peak"], lambda peak: peak <= 0)
    is_bid, prices = states.equals(STATE["side"], "BUYI"), states.column(STATE["price"])
    units, found = Column.of([order.unit for order in alike]), {}
    for number, unit in enumerate(units.values):
        if prices and len(rows := np.flatnonzero(is_shown & (units.codes[codes] == number))):
            found[unit] = RestingIntervals(
                starts[rows], ends[rows], is_bid[rows], prices.take(rows)
            )
    return found


def _validity(order: Order, view: BookFilter) -> tuple[int, int]:
    """When an order in this state is in the book; never, if the first is not before the second."""
    start = -_NEVER if order.starts is None else max(-_NEVER, min(order.starts, _NEVER))
    end = _NEVER if order.ends is None else max(-_NEVER, min(order.ends, _NEVER))
    return (0, 0) if order.why_unplaced(start, view) else (start, end)


def _states(events: EventBatch, opens: NDArray[np.bool_]) -> Batch:
    """Each order after each of its events."""

    def latest(holds: NDArray[np.bool_]) -> Indices:
        return np.maximum.accumulate(np.where(holds, np.arange(events.size), -1))

    opened = latest(opens)
    days, codes = np.unique(events.times[opened] // DAY, return_inverse=True)
    columns = {"day": Column(days.tolist(), codes)}
    for name, field in CHANGES.items():
        if (column := events.column(field)) and None in column.values:
            absent, since = column.values.index(None), opened
            if name in CLEARED_BY:
                since = np.maximum(opened, latest(events.where(CLEARED_BY[name], bool)))
            last = latest(column.codes != absent)
            column = Column(column.values, np.where(last < since, absent, column.codes[last]))
        if column:
            columns[name] = column.used()
    return Batch(events.size, columns)


class _Recorder(Ladder):
    def __init__(self, view: BookFilter) -> None:
        super().__init__(view)
        self._since: dict[OrderKey, int] = {}
        self.spells: dict[PriceBasis, list[tuple[int, int, bool, Decimal]]] = defaultdict(list)

    def place(self, key: OrderKey, namesakes: list[Order], at: int) -> None:
        for unit, side, price, shown in self.places.get(key, ()):
            if shown and self._since[key] < at:
                self.spells[unit].append((self._since[key], at, side == "BUYI", price))
        self._since[key] = at
        super().place(key, namesakes, at)


def _replayed(
    source: EventSource, day: int, view: BookFilter
) -> dict[PriceBasis, RestingIntervals]:
    recorder = _Recorder(view)
    for _ in BookReplay(recorder, day + DAY - 1).moments(source, day):
        pass
    for key in list(recorder.places):
        recorder.place(key, [], _NEVER)
    found = {}
    for unit, own in recorder.spells.items():
        starts, ends, is_bid, prices = zip(*own, strict=True)
        found[unit] = RestingIntervals(
            np.array(starts), np.array(ends), np.array(is_bid), Column.of(prices)
        )
    return found
