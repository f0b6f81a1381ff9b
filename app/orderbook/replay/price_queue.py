"""The orders at one price, in priority (Article 6)."""

from collections import defaultdict
from typing import Any

from pydantic import BaseModel, Field

from app.iso20022.batch.columns import Indices
from app.iso20022.values import instant_text, plain
from app.orderbook.replay.open_orders import STATE, OpenOrders
from app.orderbook.replay.order import displayed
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
    priority_time: str | None = Field(None, description="If null, `entered_at` stood in for it.")
    entered_at: str = Field(description="The time of its first event in the reports.")


def queue(orders: OpenOrders, rows: Indices) -> list[QueuedOrder]:
    """Bids first. Displayed before hidden, then by priority size, priority time and sequence."""
    if not len(rows):
        return []
    events, owners = orders.lives_of(rows)
    details: dict[int, dict[str, Any]] = defaultdict(lambda: dict.fromkeys(_DETAILS))
    entered: dict[int, int] = {}
    # The event that gave each order its present priority time breaks a tie.
    queued_by: dict[int, int] = {}
    steps = zip(owners, events.times.tolist(), events.rows(*QUEUE_FIELDS), strict=True)
    for number, (row, at, values) in enumerate(steps):
        before = details[row]["priority_time"]
        details[row] |= {n: v for n, v in zip(_DETAILS, values, strict=True) if v is not None}
        if row not in entered or details[row]["priority_time"] != before:
            queued_by[row] = number
        entered.setdefault(row, at)
    ranked = []
    states = orders.states.take(rows).rows(STATE["side"], STATE["remaining"], STATE["peak"])
    for row, (side, remaining, peak) in zip(rows.tolist(), states, strict=True):
        shown = displayed(remaining, peak)
        order = QueuedOrder(
            **details[row],
            side=side,
            displayed_quantity=plain(shown),
            remaining_quantity=plain(remaining),
            entered_at=instant_text(entered[row]),
        )
        since = (order.priority_time and instant_or_none(order.priority_time)) or entered[row]
        ranked.append(
            ((side, not shown, -(order.priority_size or 0), since, queued_by[row]), order)
        )
    return [order for _, order in sorted(ranked, key=lambda each: each[0])]
