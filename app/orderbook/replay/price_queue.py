"""Lists the orders at one price in the order in which they would trade (RTS 24, Article 6).

A venue reports an order's place in the queue as a priority time or a priority size. Where an event
gives no priority time, the hub assumes the usual rule: an order goes to the back of the queue when
it is entered or triggered, when its price changes, and when its quantity rises.
"""

from dataclasses import dataclass
from decimal import Decimal
from operator import itemgetter
from typing import Any

from pydantic import BaseModel, Field

from app.iso20022.batch.columns import Indices
from app.iso20022.values import DAY, instant_text, plain
from app.orderbook.replay.events import CHANGES, CONSUMED
from app.orderbook.replay.open_orders import STATE, OpenOrders
from app.orderbook.replay.order import displayed, remaining_after
from app.rules.fields import rts24
from app.rules.fields.measures import instant_or_none

_DETAILS = {
    **{
        name: rts24.BY_NAME[name]
        for name in ("venue", "order_book", "order_id", "member", "client")
    },
    "priority_size": rts24.BY_NAME["priority_size"],
    "priority_time": rts24.PRIORITY_TIME,
}
QUEUE_FIELDS = tuple(_DETAILS.values())


class QueuedOrder(BaseModel):
    side: str
    venue: str
    order_book: str
    order_id: str
    member: str | None
    client: str | None
    displayed_quantity: str
    remaining_quantity: str
    priority_size: int | None = None
    priority_time: str | None = Field(None, description="If null, `queued_at` stood in for it.")
    entered_at: str = Field(description="The time of its first event in the reports.")
    queued_at: str = Field(description="The time of the event that gave it its present place.")


@dataclass(slots=True)
class _History:
    """What an order's events say about its owner and its place in the queue."""

    entered_at: int
    # These are the time and the sequence number of the event that gave the order its place.
    queued_at: int
    queued_by: int
    # This holds the latest value that was given for each of `_DETAILS`.
    details: dict[str, Any]
    price: Decimal | None = None
    remaining: Decimal | None = None


def queue(orders: OpenOrders, rows: Indices) -> list[QueuedOrder]:
    """Returns the open orders in `rows` by priority, with bids before offers.

    Displayed orders come before hidden ones. Then the larger priority size wins, then the earlier
    priority time, and then the earlier event.
    """
    if not len(rows):
        return []
    histories = _histories(orders, rows)
    ranked = []
    states = orders.states.take(rows).rows(STATE["side"], STATE["remaining"], STATE["peak"])
    for row, (side, remaining, peak) in zip(rows.tolist(), states, strict=True):
        history, shown = histories[row], displayed(remaining, peak)
        order = QueuedOrder(
            **history.details,
            side=side,
            displayed_quantity=plain(shown),
            remaining_quantity=plain(remaining),
            entered_at=instant_text(history.entered_at),
            queued_at=instant_text(history.queued_at),
        )
        since = (order.priority_time and instant_or_none(order.priority_time)) or history.queued_at
        rank = (
            side,
            not shown,
            -(order.priority_size or 0),
            since,
            history.queued_at // DAY,
            history.queued_by,
        )
        ranked.append((rank, order))
    return [order for _, order in sorted(ranked, key=itemgetter(0))]


def _histories(orders: OpenOrders, rows: Indices) -> dict[int, _History]:
    """Reads the events of the open orders in `rows`, and returns a history for each row."""
    events, order_rows = orders.events_of(rows)
    histories: dict[int, _History] = {}
    for row, at, number, values, (kind, price, stated, consumed) in zip(
        order_rows,
        events.times.tolist(),
        events.sequences.tolist(),
        events.rows(*QUEUE_FIELDS),
        events.rows(rts24.STANDARD_EVENT, CHANGES["price"], CHANGES["remaining"], CONSUMED),
        strict=True,
    ):
        if row not in histories:
            histories[row] = _History(at, at, number, dict.fromkeys(_DETAILS))
        history = histories[row]
        given = {
            name: value for name, value in zip(_DETAILS, values, strict=True) if value is not None
        }
        remaining = remaining_after(history.remaining, stated, consumed)
        if "priority_time" in given:
            loses_place = given["priority_time"] != history.details["priority_time"]
        else:
            has_grown = remaining and history.remaining and remaining > history.remaining
            loses_place = kind == "TRIG" or price not in (None, history.price) or has_grown
        if loses_place:
            history.queued_at, history.queued_by = at, number
            history.details["priority_time"] = None
        history.details |= given
        history.price, history.remaining = history.price if price is None else price, remaining
    return histories
