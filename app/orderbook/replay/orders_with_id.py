"""Groups the events that carry one order id into the orders that they are about.

An id alone does not identify an order: `app.rules.orders.identity` says what does. The route shows
together all that has one key and date of receipt, so a quote's two sides come as one life.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import numpy as np
from pydantic import BaseModel, Field

from app.iso20022.values import instant, utc_day
from app.orderbook.schemas import OrderEvent
from app.rules.fields import rts24
from app.rules.orders import effects, identity, sequence

_DatedEvent = tuple[OrderEvent, date | None]
_FIELDS = (
    *(identity.IS_QUOTE, effects.CLAIMED_STATUS, rts24.STANDARD_VALIDITY, rts24.VALIDITY_STATUS),
    *(rts24.LIMIT.number.map(Decimal), rts24.REMAINING.size),
)


class KnownOrder(BaseModel):
    venue: str
    order_book: str
    isin: str
    date_of_receipt: date = Field(description="If no event gives it, the day of the first.")
    member: str | None
    events: list[OrderEvent] = Field(description="In the order they happened, across reports.")
    replaced_at: list[str] = Field(
        description="The times at which a new order took this order's id while it was open."
    )


@dataclass(eq=False)
class _Order:
    """What is needed to tell which order the next event is about."""

    first_day: date
    received: date | None = None
    side: str | None = None
    is_quote: bool | None = None
    is_open: bool = True
    validity: str | None = None
    status: str | None = None
    entry: effects.Terms | None = None
    member: str | None = None
    changed_at: int | None = None
    # This is the time of the new order that took this order's place while it was in the book.
    replaced_at: str | None = None

    def is_lost_to(self, entry: OrderEvent, at: int) -> bool:
        """Tells whether the order is in the book, and the entry is no renewal of its quote."""
        if not self.is_open or self.changed_at is None:
            return False
        is_other_member = None not in (entry.member, self.member) and entry.member != self.member
        is_renewal = self.is_quote and not is_other_member
        return effects.can_rest(self.validity, self.changed_at, at) and not is_renewal


def _with_orders(dated: list[_DatedEvent]) -> Iterator[tuple[OrderEvent, _Order]]:
    """Yields the events of one key in the order in which they happened, each with its order."""
    times = np.array([instant(event.time) for event, _ in dated])
    numbers = np.array([event.sequence_number for event, _ in dated])
    forms = [event.record.model_dump_json(by_alias=True, exclude_none=True) for event, _ in dated]
    details = list(rts24.EVENT.batch([form.encode() for form in forms]).rows(*_FIELDS))
    known: list[_Order] = []
    for row in sequence.in_sequence(np.zeros(len(dated), int), times, numbers):
        (event, received), at = dated[row], int(times[row])
        is_quote, claimed_status, validity, status, limit, remaining = details[row]
        kind, terms = event.event_type, effects.Terms(at, limit, remaining)
        if kind == "NEWO":
            for replaced in identity.replaced_by_entry(known, received, event.side):
                known.remove(replaced)
                if replaced.is_lost_to(event, at):
                    replaced.replaced_at = event.time
        if (order := identity.find(known, received, event.side)) is None:
            known.append(order := _Order(utc_day(at)))
        order.received, order.side = received or order.received, event.side or order.side
        yield event, order
        if kind in effects.QUOTE_REQUESTS or effects.is_refused_change(
            order, claimed_status, terms
        ):
            continue
        order.is_quote, order.validity = is_quote or order.is_quote, validity or order.validity
        order.status, order.member = status or order.status, event.member or order.member
        order.changed_at = at
        order.entry = terms if kind == "NEWO" else None
        order.is_open = kind not in effects.CLOSING_EVENTS and remaining != 0
        if kind in effects.REMOVALS:
            for closed in identity.sides_meant(known, order, event.side):
                closed.is_open = False


def orders_among(events: Iterable[_DatedEvent]) -> list[KnownOrder]:
    """Returns the orders that the events belong to. Each event comes with its date of receipt.

    If none of an order's events has that date, the day of the first stands in for it.
    """
    by_book: dict[tuple[str, str, str], list[_DatedEvent]] = defaultdict(list)
    for event, received in events:
        by_book[event.venue, event.order_book, event.isin].append((event, received))
    lives: dict[tuple[str, str, str, date], list[OrderEvent]] = defaultdict(list)
    replaced_at: dict[tuple[str, str, str, date], dict[_Order, str]] = defaultdict(dict)
    for book, dated in by_book.items():
        # An order's date may come only with a later event, so all events are assigned first.
        for event, order in list(_with_orders(dated)):
            life = *book, order.received or order.first_day
            lives[life].append(event)
            if order.replaced_at:
                replaced_at[life][order] = order.replaced_at
    return [
        KnownOrder(
            venue=venue,
            order_book=book,
            isin=isin,
            date_of_receipt=received,
            member=next((event.member for event in order_events if event.member), None),
            events=order_events,
            replaced_at=list(replaced_at[venue, book, isin, received].values()),
        )
        for (venue, book, isin, received), order_events in sorted(lives.items())
    ]
