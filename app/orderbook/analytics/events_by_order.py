"""A day's events, gathered so that each order's can be read in sequence."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import combine
from app.iso20022.values import DAY, utc_day
from app.orderbook.blocks.format import Numbers
from app.orderbook.events.duplicates import digests_of
from app.orderbook.events.selection import BlockRows, Selection
from app.rules.fields import rts24
from app.rules.fields.measures import first_of
from app.web.requests.parameters import Period

_DAYS_LOOKED_BACK = 7
_EVENTS_AT_ONCE = 20_000


class Terms(NamedTuple):
    """What many events have in common."""

    venue: str
    isin: str
    member: str | None
    side: str | None
    received: str | None
    kind: str | None
    own_kind: str | None
    validity: str | None
    status: str | None
    is_passive_only: bool | None
    unit: str | None


_UNIT = first_of(rts24.INSTRUCTION, rts24.TRADED.unit, rts24.REMAINING.unit, rts24.INITIAL.unit)
_TERMS = combine(
    rts24.ID,
    Terms,
    *(rts24.VENUE, rts24.BY_NAME["isin"], rts24.MEMBER, rts24.SIDE, rts24.RECEIPT_DATE),
    *(rts24.STANDARD_EVENT, rts24.OWN_EVENT, rts24.STANDARD_VALIDITY, rts24.VALIDITY_STATUS),
    *(rts24.BY_NAME["passive_only"], _UNIT),
)
_READ = (_TERMS, rts24.INITIAL.size, rts24.REMAINING.size, rts24.TRADED.size)
_ORDER = (rts24.VENUE, rts24.BOOK, rts24.SINGLE_ISIN, rts24.LEGS, rts24.ORDER_ID)


class Event(NamedTuple):
    order: int
    # An event before the period only says what was left of its order.
    is_counted: bool
    terms: Terms
    initial: Decimal | None
    remaining: Decimal | None
    traded: Decimal | None


class _Columns(NamedTuple):
    orders: Numbers
    times: Numbers
    sequence: Numbers
    # A row for each of `_READ`.
    values: NDArray[np.object_]


def events_by_order(day: Selection) -> Iterator[Event]:
    """Those of one order id together. They begin before the period, if the order does."""
    start, end = day.filter.period
    assert start is not None
    if not (gathered := _gather(day, start // DAY * DAY, end)):
        return
    orders, times, sequence, values = map(np.hstack, zip(*gathered, strict=True))
    del gathered
    order = np.lexsort((times, sequence, times // DAY, orders))
    for first in range(0, len(order), _EVENTS_AT_ONCE):
        rows = order[first : first + _EVENTS_AT_ONCE]
        is_counted = (times[rows] >= start).tolist()
        yield from map(Event, orders[rows].tolist(), is_counted, *values[:, rows].tolist())


def _gather(day: Selection, midnight: int, end: int | None) -> list[_Columns]:
    gathered, entered, older = [], [], []
    today, unnamed = utc_day(midnight).isoformat(), 0
    for found in _events(day, Period(midnight, end)):
        batch, orders = found.batch(), digests_of(found.block, found.rows, _ORDER)
        is_named = batch.where(rts24.ORDER_ID, bool)
        entered.append(orders[batch.equals(rts24.STANDARD_EVENT, "NEWO")])
        older.append(orders[is_named & ~batch.where(rts24.RECEIPT_DATE, today.__le__)])
        # An event with no order id can be tied to no other.
        orders = np.where(is_named, orders, unnamed + np.arange(found.size))
        unnamed += found.size
        gathered.append(_columns(found, orders))
    if gathered and len(carried := np.setdiff1d(np.hstack(older), np.hstack(entered))):
        for found in _events(day, Period(midnight - _DAYS_LOOKED_BACK * DAY, midnight - 1)):
            orders = digests_of(found.block, found.rows, _ORDER)
            is_wanted = carried[np.searchsorted(carried, orders) % len(carried)] == orders
            if is_wanted.any():
                gathered.append(_columns(found.only(is_wanted), orders[is_wanted]))
    return gathered


def _events(day: Selection, period: Period) -> Iterator[BlockRows]:
    """A bare fill names no member, so a filter by member must let it through."""
    wanted, member = replace(day.filter, period=period, member=None), day.filter.member
    for found in replace(day, filter=wanted).distinct_events(whole=True):
        own = found.only(~found.batch().differs_from(rts24.MEMBER, member)) if member else found
        if own.size:
            yield own


def _columns(found: BlockRows, orders: Numbers) -> _Columns:
    times, sequence = (found.block.numbers(name, found.rows) for name in ("time", "sequence"))
    cells = map(found.batch().cells, _READ)
    values = np.stack([np.fromiter(each, object, found.size) for each in cells])
    return _Columns(orders, times, sequence, values)
