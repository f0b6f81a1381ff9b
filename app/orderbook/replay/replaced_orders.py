"""Finds the open orders that left the book only because a new order (NEWO) took their id.

`reused_keys` picks the likely cases on whole columns, and in ordinary data it finds none.
`replaced_ids` then follows only those orders event by event.

Quotes are left out. A member renews its quote in this way, and the replay does not read members.
"""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Indices
from app.iso20022.values import DAY
from app.orderbook.blocks.event_batches import EventBatch
from app.orderbook.replay.events import CHANGES, OrderKey, events_in
from app.orderbook.replay.order import Order, apply
from app.rules.fields import rts24
from app.rules.orders import effects, identity


def reused_keys(
    events: EventBatch, keys: Indices, orders: Indices, is_kept: NDArray[np.bool_]
) -> Indices:
    """Returns the key numbers under which an entry follows an event that may leave an order open.

    Events that can be about one order share a number in `orders`, and must be in sequence.
    """
    is_entry = is_kept & events.equals(rts24.STANDARD_EVENT, "NEWO")
    entries, last_entry = np.flatnonzero(is_entry), np.zeros(orders.max() + 1, np.intp)
    np.maximum.at(last_entry, orders[entries], entries)
    precedes_entry = is_kept & (np.arange(events.size) < last_entry[orders])
    if precedes_entry.any():
        precedes_entry &= ~events.where(identity.IS_QUOTE, bool)
    if not precedes_entry.any():
        return keys[:0]
    rows = np.flatnonzero(is_kept & np.isin(orders, orders[precedes_entry]))
    rows = rows[orders[rows].argsort(kind="stable")]
    is_pair = precedes_entry[rows[:-1]] & is_entry[rows[1:]]
    before, entries = rows[:-1][is_pair], rows[1:][is_pair]
    earlier = events.take(before)
    has_closed = earlier.where(CHANGES["remaining"], Decimal.is_zero) | (
        earlier.isin(rts24.STANDARD_EVENT, effects.CLOSING_EVENTS)
        & ~earlier.where(effects.SAYS_ORDER_LIVES, bool)
    )
    has_ended = earlier.isin(rts24.STANDARD_VALIDITY, effects.IMMEDIATE) | (
        earlier.isin(rts24.STANDARD_VALIDITY, effects.DAY_VALIDITIES)
        & ~earlier.has(rts24.VALIDITY_TIME)
        & (earlier.times // DAY < events.times[entries] // DAY)
    )
    return keys[before[~has_closed & ~has_ended]]


def replaced_ids(events: EventBatch | None, day: int) -> Iterator[str]:
    """Yields the ids of the replaced orders that would else be valid on the day that begins then.

    Each order's events must be in sequence.
    """
    by_key: dict[OrderKey, list[Order]] = defaultdict(list)
    for event in events_in(events) if events else ():
        orders = by_key[event.key]
        if event.kind == "NEWO":
            received, side = event.changes.get("received"), event.changes.get("side")
            for order in identity.replaced_by_entry(orders, received, side):
                is_valid = order.ends is None or order.ends > max(event.at, day)
                if is_valid and not order.is_quote and order.validity not in effects.IMMEDIATE:
                    yield event.key[-1]
        apply(event, orders)
