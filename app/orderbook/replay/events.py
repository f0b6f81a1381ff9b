"""Translates the fields of an order event into changes to the state of its order.

Two tables hold the rules. `CHANGES` says which attributes of an `Order` an event sets, and
`CLEARED_BY` says when an event that omits an attribute resets it. Every kind of replay reads these
tables. Their values are `Field` objects, which derive a column from a batch of events.

`app.rules.orders.effects` explains the event types.
"""

from collections.abc import Iterator
from decimal import Decimal
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Column, Field, Indices, combine
from app.iso20022.measures import currency_of
from app.iso20022.values import any_instant
from app.orderbook.blocks.event_batches import EventBatch
from app.rules.fields import rts24
from app.rules.orders import effects, identity

# A replay is of one instrument, so an order's key needs only its venue, book and order id.
OrderKey = tuple[str, str, str]
KEY = identity.KEY_WITHIN_INSTRUMENT
_STATUS = rts24.VALIDITY_STATUS
_KIND = rts24.STANDARD_EVENT
_EVENTS_AT_ONCE = 2000
AUCTION_FIELDS = tuple(
    rts24.BY_NAME[name]
    for name in ("trading_phase", "indicative_auction_price", "indicative_auction_volume")
)


def currency_or(default: str, unit: Field) -> Field:
    """Derives a unit's currency, such as `EUR` from `MONE EUR`.

    A unit with no currency gives `default`. If that is empty, it gives the unit, such as `PERC`.
    """
    return unit.map(lambda text: currency_of(text) or default or text)


def _remaining_or_initial(remaining: Field, initial: Field) -> Field:
    """Derives the remaining quantity or its unit. A new order without one uses the initial one."""

    def given(stated: object, at_first: object, kind: str | None) -> object:
        return at_first if stated is None and kind == "NEWO" else stated

    return combine(remaining.path, given, remaining, initial, _KIND)


def _status(status: str | None, kind: str | None) -> str | None:
    """Returns the status that an event sets. A trigger that gives none makes the order active."""
    return status or ("ACTI" if kind == "TRIG" else None)


def _statuses(given: tuple[str, ...] | None, status: str | None) -> tuple[str, ...] | None:
    """Returns the further statuses that an event sets, such as FIRM, or None if it sets none.

    The message splits field 33 into `status` and these. An event that gives only `status` has still
    given the whole field, so it sets an empty tuple.
    """
    return given or (() if status else None)


def _is_understood(_: str, kind: str | None, left: str | None, status: str | None) -> bool:
    """Tells whether the order's state after an event is known.

    It is known after a standard event type. A venue's own code means nothing to the hub, so such an
    event must give both the remaining quantity and the status.
    """
    return bool(kind or (left and status))


def _kind_if_whole_state(
    side: str, kind: str | None, initial: str | None, remaining: str | None, limit: str | None
) -> str | None:
    """Returns the event's type if the event gives its order's whole state, and otherwise None.

    It is called only for events with a side. An amendment also needs one of the two quantities.
    Any other event needs both, and a limit price. "own" stands for a type that is not standard.
    """
    is_whole = (
        (initial or remaining) if kind in effects.AMENDMENTS else (initial and remaining and limit)
    )
    return (kind or "own") if is_whole else None


def _is_pegged(pegged_limit_unit: str | None, order_type: str | None) -> bool | None:
    """Tells whether an event shows a pegged order, by its pegged limit or the venue's own type."""
    return bool(pegged_limit_unit or "PEG" in (order_type or "").upper()) or None


def _drops_validity_time(validity: str, kind: str | None, whole_state: str | None) -> bool | None:
    """Tells whether an event that gives a validity, but no time for it, ends the earlier time."""
    return bool(whole_state or (validity == "DAVY" and kind in effects.AMENDMENTS)) or None


# For each attribute of `Order`, this gives the value that an event sets, or None if it sets none. A
# value that is needed for every event is mapped from the venue, which every event has.
CHANGES = {
    "received": identity.RECEIVED,
    "is_understood": rts24.VENUE.map(
        _is_understood, _KIND, rts24.REMAINING.unit, rts24.BY_NAME["order_status"]
    ),
    "side": rts24.SIDE,
    "price": rts24.LIMIT.number.map(Decimal),
    "price_unit": currency_or("", rts24.LIMIT.unit),
    "quantity_unit": currency_or(
        "unit", _remaining_or_initial(rts24.REMAINING.unit, rts24.INITIAL.unit)
    ),
    "remaining": _remaining_or_initial(rts24.REMAINING.size, rts24.INITIAL.size),
    "peak": rts24.DISPLAYED.size,
    "status": combine(rts24.VALIDITY_STATUS.path, _status, rts24.VALIDITY_STATUS, _KIND),
    "statuses": combine(rts24.STATUSES.path, _statuses, rts24.STATUSES, rts24.VALIDITY_STATUS),
    "restrictions": rts24.RESTRICTIONS.map(
        lambda given: tuple(each.code for each in given if each.is_standard)
    ),
    "is_stop": rts24.CLASSIFICATION.map(lambda kind: kind == "STOP"),
    "is_triggered": _KIND.map(lambda kind: kind in ("TRIG", "PARF") or None),
    "was_entered_live": _KIND.map(
        lambda kind, status: (kind == "NEWO" and status != "INAC") or None, _STATUS
    ),
    "was_inactive": _STATUS.map(lambda status: status == "INAC" or None),
    "was_activated_by_venue": _KIND.map(
        lambda kind, status: (kind == "CHMO" and status == "ACTI") or None, _STATUS
    ),
    "is_pegged": combine(
        rts24.PRICES, _is_pegged, rts24.PEGGED_LIMIT.unit, rts24.BY_NAME["order_type"]
    ),
    "validity": rts24.STANDARD_VALIDITY,
    "validity_time": rts24.VALIDITY_TIME.map(any_instant),
}
# This is the quantity that a partial fill takes from its order. It is absent if the fill states the
# remaining quantity itself.
CONSUMED = rts24.TRADED.size.map(
    lambda size, kind, left: size if kind == "PARF" and left is None else None,
    _KIND,
    rts24.REMAINING.unit,
)
_KIND_IF_WHOLE_STATE = rts24.SIDE.map(
    _kind_if_whole_state, _KIND, rts24.INITIAL.unit, rts24.REMAINING.unit, rts24.LIMIT.unit
)
# An attribute that an event omits stays as it was, unless the field named here has a value for that
# event. Then the attribute returns to its default. The law never lets side, quantity, validity or
# classification be blank, so they always stay.
CLEARED_BY = {
    **dict.fromkeys(
        ("price", "price_unit", "status", "statuses", "restrictions", "is_pegged"),
        _KIND_IF_WHOLE_STATE,
    ),
    # A fill that is silent on what is displayed does not reveal an iceberg.
    "peak": _KIND_IF_WHOLE_STATE.map(lambda kind: kind != "PARF" or None),
    "validity_time": rts24.STANDARD_VALIDITY.map(_drops_validity_time, _KIND, _KIND_IF_WHOLE_STATE),
}
FIELDS_READ = (
    *(*KEY, _KIND, effects.CLAIMED_STATUS, CONSUMED),
    *(*CHANGES.values(), *CLEARED_BY.values()),
)


class ReplayEvent(NamedTuple):
    """One event as Python objects, ready for `order.apply`."""

    key: OrderKey
    at: int
    kind: str | None
    claimed_status: str | None
    # The last three come from `CONSUMED`, `CHANGES` and `CLEARED_BY`.
    consumed: Decimal | None
    changes: dict[str, Any]
    cleared: list[str]

    @property
    def terms(self) -> effects.Terms:
        return effects.Terms(self.at, self.changes.get("price"), self.changes.get("remaining"))


def events_in(events: EventBatch) -> Iterator[ReplayEvent]:
    """Yields a batch's events one by one. It decodes them in chunks, to limit memory."""
    for first in range(0, events.size, _EVENTS_AT_ONCE):
        last = min(first + _EVENTS_AT_ONCE, events.size)
        yield from decoded(events.take(np.arange(first, last)))


def decoded(events: EventBatch) -> Iterator[ReplayEvent]:
    """Decodes a whole batch at once, and returns its events one by one."""
    clears, codes = events.combinations(list(CLEARED_BY.values()))
    cleared = [[*compress(CLEARED_BY, each)] for each in zip(*clears, strict=True)]
    return map(
        ReplayEvent,
        events.rows(*KEY),
        events.times.tolist(),
        *map(events.cells, (_KIND, effects.CLAIMED_STATUS, CONSUMED)),
        _changes(events),
        Column(cleared, codes).cells(),
    )


def _changes(events: EventBatch) -> Iterator[dict[str, Any]]:
    """Yields the attributes that each event sets.

    Apart from three figures, most events set the same as many others. That part is made once.
    """
    names = [name for name in CHANGES if name not in ("price", "remaining", "peak")]
    values, codes = events.combinations([CHANGES[name] for name in names])
    shared = [
        {name: value for name, value in zip(names, given, strict=True) if value is not None}
        for given in zip(*values, strict=True)
    ]
    figures = events.rows(CHANGES["price"], CHANGES["remaining"], CHANGES["peak"])
    for code, (price, remaining, peak) in zip(codes.tolist(), figures, strict=True):
        changes = shared[code].copy()
        if price is not None:
            changes["price"] = price
        if remaining is not None:
            changes["remaining"] = remaining
        if peak is not None:
            changes["peak"] = peak
        yield changes


def affects_an_order(events: EventBatch) -> NDArray[np.bool_]:
    """Tells, for each event, whether a replay must apply it to an order.

    Requests for quotes, their responses and auction notices change no order.
    """
    affects = ~events.isin(_KIND, effects.QUOTE_REQUESTS)
    affects[_auction_notices(events)] = False
    return affects


def _auction_notices(events: EventBatch) -> Indices:
    """Returns the rows that only announce a trading phase or an auction's price (Article 13).

    Such an event has no type, or it lacks the side and quantities that its type would need.
    """
    rows = np.flatnonzero(events.has(*AUCTION_FIELDS))
    auction = events.take(rows)
    has_no_type = ~auction.has(_KIND, rts24.OWN_EVENT)
    lacks_details = ~auction.has(rts24.SIDE, rts24.REMAINING.size, rts24.TRADED.size)
    needs_details = ~auction.has(_KIND) | auction.isin(_KIND, ("NEWO", "PARF", "FILL"))
    return rows[has_no_type | (lacks_details & needs_details)]
