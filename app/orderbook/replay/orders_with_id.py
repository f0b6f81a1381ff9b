"""Sorts the events that carry one order id into the orders that they are about (Article 7(1))."""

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
    """Each event comes with its date of receipt. One without belongs to the latest order."""

    def in_sequence(dated: tuple[OrderEvent, date | None]) -> tuple[int, int, int]:
        at = instant(dated[0].time)
        return at // DAY, dated[0].sequence_number, at

    books: dict[tuple[str, str, str], dict[date, list[OrderEvent]]] = defaultdict(dict)
    for event, received in sorted(events, key=in_sequence):
        known = books[event.venue, event.order_book, event.isin]
        if received is None:
            is_new = event.event_type == "NEWO" or not known
            received = utc_day(instant(event.time)) if is_new else max(known)
        known.setdefault(received, []).append(event)
    return [
        KnownOrder(
            venue=venue,
            order_book=book,
            isin=isin,
            date_of_receipt=received,
            member=next((event.member for event in own if event.member), None),
            events=own,
        )
        for (venue, book, isin), known in sorted(books.items())
        for received, own in sorted(known.items())
    ]
