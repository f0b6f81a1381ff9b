"""Finds the trading phase and the indicative auction price that a venue last reported.

A venue reports both inside its order events (RTS 24, Article 13). An indication is the price and
volume at which an auction would trade if it ended at that moment.
"""

import numpy as np
from pydantic import BaseModel, Field

from app.iso20022.values import instant_text
from app.orderbook.blocks.event_batches import EventBatch
from app.orderbook.replay.events import AUCTION_FIELDS
from app.rules.fields import rts24
from app.rules.fields.measures import currency_in

_PHASE, _PRICE, _VOLUME = AUCTION_FIELDS


class Indication(BaseModel):
    at: str
    order_book: str
    price: str | None = Field(description="Field 50.")
    currency: str | None
    volume: str | None = Field(description="Field 51.")


def phase_and_indication(
    today: EventBatch | None, currency: str | None
) -> tuple[str | None, Indication | None]:
    """Returns the latest trading phase among a day's events, and the latest indication in it.

    An indication ends when the venue names another phase. If `currency` is given, indications in
    other currencies are ignored.
    """
    if today is None or not (events := today.filter(today.has(*AUCTION_FIELDS))):
        return None, None
    # Sequence numbers can be compared only within one book.
    if (in_sequence := events.sequence_order(events.codes(rts24.BOOK))) is not None:
        events = events.take(in_sequence)
    phase, phase_start = _latest_phase(events)
    is_current = events.has(_PRICE, _VOLUME)
    is_current[:phase_start] = False
    priced_in = currency_in(rts24.INDICATED_AT.unit)
    if currency:
        is_current &= ~events.differs_from(priced_in, currency)
    if not (last := events.take(np.flatnonzero(is_current)[-1:])):
        return phase, None
    ((book, price, currency, volume),) = last.rows(rts24.BOOK, _PRICE, priced_in, _VOLUME)
    at = instant_text(int(last.times[0]))
    return phase, Indication(at=at, order_book=book, price=price, currency=currency, volume=volume)


def _latest_phase(events: EventBatch) -> tuple[str | None, int]:
    """Returns the last phase named, and the row at which it replaced another phase, or else 0."""
    codes = events.codes(_PHASE)
    rows_with_phase = np.flatnonzero(codes)
    if not len(rows_with_phase):
        return None, 0
    (phase,) = events.take(rows_with_phase[-1:]).cells(_PHASE)
    rows_of_others = rows_with_phase[codes[rows_with_phase] != codes[rows_with_phase[-1]]]
    if not len(rows_of_others):
        return phase, 0
    return phase, int(rows_with_phase[rows_with_phase > rows_of_others[-1]][0])
