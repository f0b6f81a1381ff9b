"""What an event says about its order."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Field, combine
from app.iso20022.measures import currency_of
from app.iso20022.values import any_instant
from app.orderbook.blocks.event_batches import EventBatch
from app.rules.fields import rts24
from app.rules.fields.measures import day_or_none

WITHDRAWALS = ("CAME", "CAMO", "EXPI")
CLOSING_EVENTS = (*WITHDRAWALS, "FILL", "REMO")
AMENDMENTS = ("REME", "REMA", "REMH")
_QUOTE_REQUESTS = ("RFQS", "RFQR")

# Venue, book and order id. Orders received on different days may share one (Article 7(1)).
OrderKey = tuple[str, str, str]
KEY = rts24.VENUE, rts24.BOOK, rts24.ORDER_ID
_KIND = rts24.STANDARD_EVENT
_EVENTS_AT_ONCE = 2000
AUCTION_FIELDS = tuple(
    rts24.BY_NAME[name]
    for name in ("trading_phase", "indicative_auction_price", "indicative_auction_volume")
)


def currency_or(default: str, unit: Field) -> Field:
    return unit.map(lambda text: currency_of(text) or default or text)


def _left(remaining: Field, initial: Field) -> Field:
    def given(stated: object, at_first: object, kind: str | None) -> object:
        return at_first if stated is None and kind == "NEWO" else stated

    return combine(remaining.path, given, remaining, initial, _KIND)


def _status(status: str | None, kind: str | None) -> str | None:
    """A trigger that says nothing of the status has made the order tradable."""
    return status or ("ACTI" if kind == "TRIG" else None)


def _statuses(given: tuple[str, ...] | None, status: str | None) -> tuple[str, ...] | None:
    """Both are field 33, so an event that gives one has given all of it."""
    return given or (() if status else None)


def _is_understood(_: str, kind: str | None, left: str | None, status: str | None) -> bool:
    """A venue's own code means nothing to us, but the state that it gives does."""
    return bool(kind or (left and status))


def _restates(side: str, kind: str | None, *units: str | None) -> str | None:
    """The kind of an event that gives its order's whole state."""
    initial, left, _ = units
    is_whole = initial or left if kind in AMENDMENTS else all(units)
    return (kind or "own") if is_whole else None


# What an event sets each of its order's attributes to.
CHANGES = {
    "received": rts24.RECEIPT_DATE.map(day_or_none),
    "is_understood": rts24.VENUE.map(
        _is_understood, _KIND, rts24.REMAINING.unit, rts24.BY_NAME["order_status"]
    ),
    "side": rts24.SIDE,
    "price": rts24.LIMIT.number.map(Decimal),
    "price_unit": currency_or("", rts24.LIMIT.unit),
    "quantity_unit": currency_or("unit", _left(rts24.REMAINING.unit, rts24.INITIAL.unit)),
    "remaining": _left(rts24.REMAINING.size, rts24.INITIAL.size),
    "peak": rts24.DISPLAYED.size,
    "status": combine(rts24.VALIDITY_STATUS.path, _status, rts24.VALIDITY_STATUS, _KIND),
    "statuses": combine(rts24.STATUSES.path, _statuses, rts24.STATUSES, rts24.VALIDITY_STATUS),
    "restrictions": rts24.RESTRICTIONS.map(
        lambda given: tuple(each.code for each in given if each.is_standard)
    ),
    "is_stop": rts24.CLASSIFICATION.map(lambda kind: kind == "STOP"),
    "is_triggered": _KIND.map(lambda kind: kind in ("TRIG", "PARF") or None),
    "validity": rts24.STANDARD_VALIDITY,
    "validity_time": rts24.VALIDITY_TIME.map(any_instant),
}
# What a partial fill takes from its order, if it does not say what is left.
CONSUMED = rts24.TRADED.size.map(
    lambda size, kind, left: size if kind == "PARF" and left is None else None,
    _KIND,
    rts24.REMAINING.unit,
)
_RESTATES = rts24.SIDE.map(
    _restates, _KIND, rts24.INITIAL.unit, rts24.REMAINING.unit, rts24.LIMIT.unit
)
# Where an event omits an attribute, it stays as it was, unless the event has the field named here.
# Side, quantity, validity and classification are never blank by law, so they always stay.
CLEARED_BY = {
    **dict.fromkeys(("price", "price_unit", "status", "statuses", "restrictions"), _RESTATES),
    # A fill that is silent on what is displayed does not reveal an iceberg.
    "peak": _RESTATES.map(lambda kind: kind != "PARF" or None),
    "validity_time": _RESTATES.map(lambda _, validity: validity, rts24.STANDARD_VALIDITY),
}
FIELDS_READ = (*KEY, _KIND, CONSUMED, *CHANGES.values(), *CLEARED_BY.values())


class Event(NamedTuple):
    key: OrderKey
    at: int
    sequence: int
    kind: str | None
    consumed: Decimal | None
    changes: dict[str, Any]
    cleared: list[str]


def events_in(events: EventBatch) -> Iterator[Event]:
    for first in range(0, events.size, _EVENTS_AT_ONCE):
        some = events.take(np.arange(first, min(first + _EVENTS_AT_ONCE, events.size)))
        changes = {name: field for name, field in CHANGES.items() if some.column(field)}
        for key, at, sequence, kind, consumed, given, clears in zip(
            some.rows(*KEY),
            some.times.tolist(),
            some.sequences.tolist(),
            some.cells(_KIND),
            some.cells(CONSUMED),
            some.rows(*changes.values()),
            some.rows(*CLEARED_BY.values()),
            strict=True,
        ):
            named = zip(changes, given, strict=True)
            stated = {name: value for name, value in named if value is not None}
            yield Event(key, at, sequence, kind, consumed, stated, [*compress(CLEARED_BY, clears)])


def affects_an_order(events: EventBatch) -> NDArray[np.bool_]:
    """False for a quote request, an auction indication (Article 13) and a refused amendment."""
    affects = ~events.isin(_KIND, _QUOTE_REQUESTS)
    rows = np.flatnonzero(events.equals(_KIND, "REMO"))
    refusals = events.take(rows)
    is_live = refusals.isin(rts24.VALIDITY_STATUS, ("ACTI", "SUSP"))
    affects[rows[is_live & refusals.where(rts24.REMAINING.size, lambda left: left > 0)]] = False

    rows = np.flatnonzero(events.has(*AUCTION_FIELDS))
    auction = events.take(rows)
    is_bare = ~auction.has(rts24.SIDE, rts24.REMAINING.size, rts24.TRADED.size)
    needs_more = ~auction.has(_KIND) | auction.isin(_KIND, ("NEWO", "PARF", "FILL"))
    affects[rows[~auction.has(_KIND, rts24.OWN_EVENT) | is_bare & needs_more]] = False
    return affects
