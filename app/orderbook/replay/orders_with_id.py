"""Groups the events that carry one order id into the orders that they are about.

An id alone does not identify an order. The venue, book, instrument and date of receipt are part of
its identity too (RTS 24, Article 7(1)).
"""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date

from pydantic import BaseModel, Field

from app.iso20022.values import DAY, instant, utc_day
from app.orderbook.schemas import OrderEvent


class KnownOrder(BaseModel):
    venue: str
    order_book: str
    isin: str
    date_of_receipt: date = Field(description="If no event gives it, the day of the first.")
    member: str | None
    events: list[OrderEvent] = Field(description="By day and sequence number, across reports.")


def orders_among(events: Iterable[tuple[OrderEvent, date | None]]) -> list[KnownOrder]:
    """Returns the orders that the events belong to. Each event comes with its date of receipt.

    An event without that date belongs to the most recently received order in its book. If it is a
    new order, or the first event in its book, its own day stands in for the date.
    """

    def in_sequence(dated: tuple[OrderEvent, date | None]) -> tuple[int, int, int]:
        at = instant(dated[0].time)
        return at // DAY, dated[0].sequence_number, at

    books: dict[tuple[str, str, str], dict[date, list[OrderEvent]]] = defaultdict(dict)
    for event, received in sorted(events, key=in_sequence):
        by_receipt = books[event.venue, event.order_book, event.isin]
        if received is None:
            is_new = event.event_type == "NEWO" or not by_receipt
            received = utc_day(instant(event.time)) if is_new else max(by_receipt)
        by_receipt.setdefault(received, []).append(event)
    return [
        KnownOrder(
            venue=venue,
            order_book=book,
            isin=isin,
            date_of_receipt=received,
            member=next((event.member for event in order_events if event.member), None),
            events=order_events,
        )
        for (venue, book, isin), by_receipt in sorted(books.items())
        for received, order_events in sorted(by_receipt.items())
    ]
