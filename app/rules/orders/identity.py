"""Says which order an event is about.

The law makes an order's id unique only "per order book, per trading day and per financial
instrument" (RTS 24, Article 7(1)). So an order is known by its `KEY` and its date of receipt (field
19). The member is no part of its identity.

The rest is the hub's policy:

- Each side of a quote is an order of its own, even if both sides have one id.
- An event with no date of receipt is about the most recently received open order with its key.
- A new order takes the place of the order with the same identity. If it has no date of receipt, it
  takes the place of all that it could be.

The functions here take the known orders that have the event's key, and choose among them.
"""

from collections.abc import Sequence
from datetime import date
from typing import Protocol, TypeVar

from app.rules.fields import rts24
from app.rules.fields.measures import day_or_none

# An instrument is either one ISIN or the legs of a strategy, so it takes two fields.
INSTRUMENT = (rts24.SINGLE_ISIN, rts24.LEGS)
KEY_WITHIN_INSTRUMENT = (rts24.VENUE, rts24.BOOK, rts24.ORDER_ID)
KEY = (*INSTRUMENT, *KEY_WITHIN_INSTRUMENT)
RECEIVED = rts24.RECEIPT_DATE.map(day_or_none)
IS_QUOTE = rts24.STATUSES.map(rts24.is_quote)


class Identified(Protocol):
    """What must be known of an order to tell it from the others with its key."""

    @property
    def received(self) -> date | None: ...
    @property
    def side(self) -> str | None: ...
    @property
    def is_quote(self) -> bool | None: ...
    @property
    def is_open(self) -> bool: ...


_Order = TypeVar("_Order", bound=Identified)


def can_be_about(order: Identified, received: date | None, side: str | None) -> bool:
    """Tells whether an event with the order's key, and this date and side, can be about it."""
    if received and order.received and received != order.received:
        return False
    return not (side and order.side and side != order.side and order.is_quote)


def find(orders: Sequence[_Order], received: date | None, side: str | None) -> _Order | None:
    """Returns the order that an event is about, or None if it is about none of these."""
    if len(orders) == 1:
        return orders[0] if can_be_about(orders[0], received, side) else None
    candidates = (order for order in orders if can_be_about(order, received, side))
    return max(
        candidates, key=lambda order: (order.is_open, order.received or date.min), default=None
    )


def replaced_by_entry(
    orders: Sequence[_Order], received: date | None, side: str | None
) -> list[_Order]:
    """Returns the orders whose place a new order (NEWO) with this date and side takes."""
    return [order for order in orders if can_be_about(order, received, side)]


def sides_meant(orders: Sequence[_Order], order: _Order, side: str | None) -> list[_Order]:
    """Returns `order`, with the other open side of its quote if the event names no `side`."""
    if side or not order.is_quote:
        return [order]
    return [
        other
        for other in orders
        if other is order or (other.is_open and other.received == order.received)
    ]
