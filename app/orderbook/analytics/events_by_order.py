"""Reads a day's events and sorts them by order, as `order_ratios` needs them.

To count a cancellation's volume, we must know how much of the order was left. That can depend on
events before the period that was asked for. So the day is read from midnight, and up to seven
earlier days are read for the orders that may have been entered before it. Events before the period
are marked as not counted.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import combine
from app.iso20022.values import DAY, utc_day
from app.orderbook.blocks.copied_block import COPIED_PATHS
from app.orderbook.blocks.format import Numbers
from app.orderbook.events.duplicates import digests_of
from app.orderbook.events.selection import BlockRows, Selection
from app.rules.fields import rts24
from app.rules.fields.measures import first_of
from app.rules.orders import effects, identity
from app.rules.orders.sequence import in_sequence
from app.web.requests.parameters import Period

_DAYS_LOOKED_BACK = 7
_EVENTS_AT_ONCE = 20_000


class EventTerms(NamedTuple):
    """The values of an event that many events have in common, so that they can share one tuple."""

    venue: str
    isin: str
    member: str | None
    side: str | None
    received: date | None
    is_quote: bool | None
    # `kind` is the standard event type, such as NEWO. `own_kind` is a code of the venue's own.
    kind: str | None
    own_kind: str | None
    validity: str | None
    status: str | None
    claimed_status: str | None
    is_passive_only: bool | None
    # This is the unit of the event's quantities.
    unit: str | None


_UNIT = first_of(rts24.INSTRUCTION, rts24.TRADED.unit, rts24.REMAINING.unit, rts24.INITIAL.unit)
_TERMS = combine(
    rts24.ID,
    EventTerms,
    *(rts24.VENUE, rts24.BY_NAME["isin"], rts24.MEMBER, rts24.SIDE),
    *(identity.RECEIVED, identity.IS_QUOTE),
    *(rts24.STANDARD_EVENT, rts24.OWN_EVENT, rts24.STANDARD_VALIDITY, rts24.VALIDITY_STATUS),
    *(effects.CLAIMED_STATUS, rts24.BY_NAME["passive_only"], _UNIT),
)
_LIMIT = rts24.LIMIT.number.map(Decimal)
_READ = (_TERMS, rts24.INITIAL.size, rts24.REMAINING.size, rts24.TRADED.size, _LIMIT)


class RatioEvent(NamedTuple):
    """One event, with the values that the order-to-trade ratios need."""

    # This number is the same for all events with one venue, book, instrument and order id.
    order: int
    # An event before the period is not counted. It only tells what was left of its order.
    is_counted: bool
    at: int
    terms: EventTerms
    initial: Decimal | None
    remaining: Decimal | None
    traded: Decimal | None
    limit: Decimal | None


class _Columns(NamedTuple):
    """The events that were read from one stored block, as arrays."""

    orders: Numbers
    times: Numbers
    sequence: Numbers
    # This has a row for each field in `_READ`, and a column for each event.
    values: NDArray[np.object_]


def events_by_order(day: Selection) -> Iterator[RatioEvent]:
    """Yields the events of one order id after another, each id's in the order they happened.

    `day` must select a period within one day. An order's events can begin before that period.
    """
    start, end = day.filter.period
    assert start is not None
    if not (gathered := _gather(day, start // DAY * DAY, end)):
        return
    orders, times, sequence, values = map(np.hstack, zip(*gathered, strict=True))
    del gathered
    sorted_rows = in_sequence(orders, times, sequence)
    for first in range(0, len(sorted_rows), _EVENTS_AT_ONCE):
        rows = sorted_rows[first : first + _EVENTS_AT_ONCE]
        columns = orders[rows], times[rows] >= start, times[rows], *values[:, rows]
        yield from map(RatioEvent, *(column.tolist() for column in columns))


def _gather(day: Selection, midnight: int, end: int | None) -> list[_Columns]:
    """Reads the day up to `end`, and the earlier events of orders that may be older than it."""
    gathered, entered_today, maybe_older = [], [], []
    today, events_read = utc_day(midnight), 0
    for block_rows in _events(day, Period(midnight, end)):
        batch = block_rows.batch()
        orders = digests_of(block_rows.block, block_rows.rows, identity.KEY)
        has_id = batch.where(rts24.ORDER_ID, bool)
        is_received_today = batch.where(identity.RECEIVED, lambda received: received >= today)
        entered_today.append(orders[batch.equals(rts24.STANDARD_EVENT, "NEWO")])
        maybe_older.append(orders[has_id & ~is_received_today])
        # An event with no order id can be tied to no other, so it gets a number of its own.
        orders = np.where(has_id, orders, events_read + np.arange(block_rows.size))
        events_read += block_rows.size
        gathered.append(_columns(block_rows, orders))
    if gathered:
        older = np.setdiff1d(np.hstack(maybe_older), np.hstack(entered_today))
        gathered += _earlier_events(day, midnight, older)
    return gathered


def _earlier_events(day: Selection, midnight: int, sorted_orders: Numbers) -> Iterator[_Columns]:
    """Yields the events that these orders had in the days before `midnight`."""
    if not len(sorted_orders):
        return
    for block_rows in _events(day, Period(midnight - _DAYS_LOOKED_BACK * DAY, midnight - 1)):
        orders = digests_of(block_rows.block, block_rows.rows, identity.KEY)
        # This is `np.isin` by binary search. The modulo keeps an index past the end in range.
        nearest = np.searchsorted(sorted_orders, orders) % len(sorted_orders)
        is_wanted = sorted_orders[nearest] == orders
        if is_wanted.any():
            yield _columns(block_rows.only(is_wanted), orders[is_wanted])


def _events(day: Selection, period: Period) -> Iterator[BlockRows]:
    """Yields the events in `period` that match the other filters of `day`.

    A fill may name no member, so a filter by member also lets through the events without one.
    """
    any_member, member = replace(day.filter, period=period, member=None), day.filter.member
    for found in replace(day, filter=any_member).distinct_events(paths=COPIED_PATHS):
        kept = found.only(~found.batch().differs_from(rts24.MEMBER, member)) if member else found
        if kept.size:
            yield kept


def _columns(block_rows: BlockRows, orders: Numbers) -> _Columns:
    times, sequence = (
        block_rows.block.numbers(name, block_rows.rows) for name in ("time", "sequence")
    )
    cells = map(block_rows.batch().cells, _READ)
    values = np.stack([np.fromiter(column, object, block_rows.size) for column in cells])
    return _Columns(orders, times, sequence, values)
