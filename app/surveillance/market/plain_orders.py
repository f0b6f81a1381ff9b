"""Makes the plain orders out of whole columns, which is several times quicker than `orders`.

Most orders are plain. Such an order is entered on this day, and its id is not used again. Each of
its events gives its price and remaining quantity, and repeats all the other terms and the parties
of its entry. No event follows the one that closes it. Each step can therefore be read from its own
event, and the replay need only be asked once for each kind of entry whether that is displayed.

Both modules must give the same result for a plain order. `test_market_days.py` compares them.
"""

from decimal import Decimal
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Batch, Column, Field, Indices
from app.orderbook.analytics.fills import Fill
from app.orderbook.blocks.event_batches import EventBatch
from app.orderbook.replay import order as replay
from app.orderbook.replay.events import CHANGES, KEY, decoded
from app.rules.fields import rts24
from app.rules.orders import effects
from app.surveillance.market.day import Order, Step
from app.surveillance.market.orders import (
    ARRIVALS,
    PARTY_FIELDS,
    TRADE_FIELDS,
    ZERO,
    Followed,
    OrderEvents,
    OrderFill,
    book_of,
    ending_by,
    is_shown,
    trades_only_in_auctions,
)
from app.surveillance.market.participants import participant_of

_KIND, _PRICE, _REMAINING = rts24.STANDARD_EVENT, CHANGES["price"], CHANGES["remaining"]
_DISPLAYED = _REMAINING.map(replay.displayed, CHANGES["peak"])
_PLAIN_KINDS = ("NEWO", *effects.AMENDMENTS, *effects.FILLS, *effects.WITHDRAWALS)
# The figures may change from step to step. The others here matter only to a stop order, which is
# never plain.
_MAY_CHANGE = ("price", "remaining", "peak", "is_triggered", "was_entered_live")
_TERMS = [field for name, field in CHANGES.items() if name not in _MAY_CHANGE]
_ENDING = _KIND.map(ending_by)
_HAS_PEAK = CHANGES["peak"].map(lambda _: True)
# This is quicker than calling `Step`, which is done for every event.
_new_step = partial(tuple.__new__, Step)


class _Entry(NamedTuple):
    """What follows from the terms of an entry."""

    state: replay.Order
    is_shown: bool
    is_shown_in_auction: bool


def add_plain_orders(events: OrderEvents, followed: Followed) -> NDArray[np.bool_]:
    """Adds the plain orders and their fills to `followed`, and marks the events that it took."""
    batch = events.batch
    is_first = np.diff(events.keys, prepend=-1) != 0
    firsts, key_of = np.flatnonzero(is_first), is_first.cumsum() - 1
    closes = batch.isin(_KIND, effects.CLOSING_EVENTS) | batch.equals(_REMAINING, ZERO)
    is_plain: NDArray[np.bool_] = events.is_today & _is_whole(batch)
    is_plain &= batch.equals(_KIND, "NEWO") == is_first
    is_plain[:-1] &= ~closes[:-1] | is_first[1:]
    for column in filter(None, map(batch.column, (*_TERMS, _HAS_PEAK, *PARTY_FIELDS))):
        is_plain &= column.codes == column.codes[firsts][key_of]
    is_plain = np.logical_and.reduceat(is_plain, firsts)[key_of]
    if not is_plain.any():
        return is_plain
    entries = _entries(batch, np.flatnonzero(is_plain & is_first), firsts[key_of])
    is_plain &= np.logical_and.reduceat(_is_valid_throughout(entries, batch.times), firsts)[key_of]
    if is_plain.any():
        _PlainOrders(events, entries, closes).add(np.flatnonzero(is_plain), is_first, followed)
    return is_plain


def _is_whole(batch: EventBatch) -> NDArray[np.bool_]:
    """Tells, for each event, whether it has a plain type and says all that its step needs."""
    return (
        batch.isin(_KIND, _PLAIN_KINDS)
        & batch.has(rts24.ORDER_ID)
        & batch.has(rts24.SIDE)
        & batch.has(rts24.LIMIT.number)
        & batch.where(_REMAINING, lambda remaining: remaining >= ZERO)
        & ~batch.where(CHANGES["is_stop"], bool)
        & (batch.has(rts24.TRADED.size) | ~batch.isin(_KIND, effects.FILLS))
    )


def _entries(batch: EventBatch, entry_rows: Indices, first_of_key: Indices) -> Column:
    """Returns each event's `_Entry`, or None if its key does not begin at one of `entry_rows`."""
    terms = batch.combinations(_TERMS).codes
    _, examples, codes = np.unique(terms[entry_rows], return_index=True, return_inverse=True)
    entries: list[_Entry | None] = [None]
    for event in decoded(batch.take(entry_rows[examples])):
        state = replay.apply(event, [])
        assert state
        # Only an order's validity depends on the time, and `_is_valid_throughout` looks at that.
        at = event.at if state.ends is None else min(event.at, state.ends - 1)
        entries.append(_Entry(state, is_shown(state, at, False), is_shown(state, at, True)))
    code_at_row = np.zeros(batch.size, np.intp)
    code_at_row[entry_rows] = codes + 1
    return Column(entries, code_at_row[first_of_key])


def _is_valid_throughout(entries: Column, times: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Tells, for each event, whether its order is valid from its entry until after that event."""
    limits = np.iinfo(np.int64)

    def end(entry: _Entry | None) -> int:
        if entry is None or entry.state.starts is not None:
            return limits.min
        ends = entry.state.ends
        return limits.max if ends is None else max(limits.min, min(ends, limits.max))

    is_valid: NDArray[np.bool_] = times < np.array([*map(end, entries.values)])[entries.codes]
    return is_valid


def _objects(batch: Batch, field: Field) -> NDArray[np.object_]:
    values, codes = batch.column(field) or batch.constant(None)
    return np.fromiter(values, object, len(values))[codes]


class _PlainOrders:
    """Makes orders and fills. A method's `rows` are indices of plain events among `events`."""

    def __init__(self, events: OrderEvents, entries: Column, closes: NDArray[np.bool_]) -> None:
        self._events, self._batch = events, events.batch
        self._entries, self._closes = entries, closes
        self._is_fill = self._batch.isin(_KIND, effects.FILLS)

    def add(self, rows: Indices, is_first: NDArray[np.bool_], followed: Followed) -> None:
        edges = np.append(np.flatnonzero(is_first[rows]), len(rows))
        orders = self._orders(rows, edges)
        followed.orders += zip(self._events.rows[rows[edges[:-1]]].tolist(), orders, strict=True)
        is_fill, order_of = self._is_fill[rows], is_first[rows].cumsum() - 1
        filled_orders = [orders[index] for index in order_of[is_fill].tolist()]
        followed.fills += self._fills(rows[is_fill], filled_orders)

    def _cells(self, rows: Indices, *fields: Field) -> list[list[Any]]:
        columns = (self._batch.column(field) or self._batch.constant(None) for field in fields)
        return [column.at(column.codes[rows]) for column in columns]

    def _steps(self, rows: Indices) -> list[Step]:
        batch, entries, closes = self._batch, self._entries, self._closes
        is_displayed = ~closes & np.where(
            self._events.is_in_auction,
            entries.where(lambda entry: entry.is_shown_in_auction),
            entries.where(lambda entry: entry.is_shown),
        )
        remaining, displayed = _objects(batch, _REMAINING), _objects(batch, _DISPLAYED)
        remaining[closes], displayed[~is_displayed] = ZERO, ZERO
        columns = batch.times[rows].tolist(), *self._cells(rows, _KIND, _PRICE)
        figures = remaining[rows].tolist(), displayed[rows].tolist()
        return list(map(_new_step, zip(*columns, *figures, strict=True)))

    def _sizes(self, rows: Indices, edges: Indices) -> tuple[list[Decimal], list[Decimal]]:
        """Returns each order's `quantity` and `filled`."""
        sizes, traded = _objects(self._batch, _REMAINING), _objects(self._batch, rts24.TRADED.size)
        sizes[self._batch.equals(_KIND, "FILL")] = ZERO
        sizes, traded, is_fill = sizes[rows], traded[rows], self._is_fill[rows]
        starts = edges[:-1]
        filled = [ZERO] * len(starts)
        # What an order has traded counts towards its size at that step and at each later one.
        for order in np.flatnonzero(np.logical_or.reduceat(is_fill, starts)).tolist():
            for step in range(edges[order], edges[order + 1]):
                if is_fill[step]:
                    filled[order] += traded[step]
                sizes[step] += filled[order]
        (initial,) = self._cells(rows[starts], rts24.INITIAL.size)
        largest = np.maximum.reduceat(sizes, starts).tolist()
        return list(map(max, (size or ZERO for size in initial), largest)), filled

    def _orders(self, rows: Indices, edges: Indices) -> list[Order]:
        events, steps = self._events, self._steps(rows)
        firsts, lasts = rows[edges[:-1]], rows[edges[1:] - 1]
        venues, books, order_ids, units = self._cells(firsts, *KEY, CHANGES["price_unit"])
        members, clients, capacities, provides_liquidity = self._cells(firsts, *PARTY_FIELDS)
        endings = _objects(self._batch, _ENDING)
        endings[~self._closes] = None
        is_immediate = self._batch.isin(CHANGES["validity"], effects.IMMEDIATE)
        is_restricted = self._entries.where(lambda entry: "VFAR" in entry.state.restrictions)
        return list(
            map(
                Order,
                map(
                    book_of, events.entities.at(events.entities.codes[firsts]), venues, books, units
                ),
                order_ids,
                map(participant_of, clients, members, capacities),
                members,
                self._batch.equals(rts24.SIDE, "BUYI")[firsts].tolist(),
                [steps[start:end] for start, end in pairwise(edges.tolist())],
                *self._sizes(rows, edges),
                endings[lasts].tolist(),
                map(bool, provides_liquidity),
                is_immediate[firsts].tolist(),
                (is_restricted | events.is_in_auction)[firsts].tolist(),
            )
        )

    def _fills(self, rows: Indices, orders: list[Order]) -> list[OrderFill]:
        events, batch, entries = self._events, self._batch, self._entries
        venue, book, order_id = KEY
        named = venue, rts24.SINGLE_ISIN, book, order_id, rts24.SIDE, rts24.MEMBER, rts24.CLIENT
        fills = map(
            Fill,
            *(batch.times[rows].tolist(), batch.sequences[rows].tolist()),
            *self._cells(rows, *named, *TRADE_FIELDS),
            entries.where(lambda entry: "ROUT" in entry.state.statuses)[rows].tolist(),
        )
        arrivals = np.flatnonzero(batch.isin(_KIND, ARRIVALS))
        is_auction_only = entries.where(lambda entry: trades_only_in_auctions(entry.state))
        has_role = batch.has(rts24.BY_NAME["passive_or_aggressive"])
        return list(
            map(
                OrderFill,
                events.rows[rows].tolist(),
                fills,
                events.entities.at(events.entities.codes[rows]),
                [order.participant for order in orders],
                events.rows[arrivals[arrivals.searchsorted(rows) - 1]].tolist(),
                *self._cells(rows, _PRICE),
                (events.is_in_auction | (is_auction_only & ~has_role))[rows].tolist(),
                orders,
            )
        )
