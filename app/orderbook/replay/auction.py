"""What the venue last said of its trading phase and its auction (Article 13)."""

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
    """The latest of each. An indication lapses when another phase is named."""
    if today is None or not (said := today.filter(today.has(*AUCTION_FIELDS))):
        return None, None
    if len(np.unique(said.codes(rts24.BOOK))) == 1 and (rows := said.sequence_order()) is not None:
        said = said.take(rows)
    phases, priced_in = said.codes(_PHASE), currency_in(rts24.INDICATED_AT.unit)
    is_current, phase = said.has(_PRICE, _VOLUME), None
    if currency:
        is_current &= ~said.differs_from(priced_in, currency)
    if len(named := np.flatnonzero(phases)):
        (phase,) = said.take(named[-1:]).cells(_PHASE)
        if len(others := named[phases[named] != phases[named[-1]]]):
            is_current[: named[named > others[-1]][0]] = False
    if not (last := said.take(np.flatnonzero(is_current)[-1:])):
        return phase, None
    ((book, price, currency, volume),) = last.rows(rts24.BOOK, _PRICE, priced_in, _VOLUME)
    at = instant_text(int(last.times[0]))
    return phase, Indication(at=at, order_book=book, price=price, currency=currency, volume=volume)
