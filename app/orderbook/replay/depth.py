"""The book at one instant. Orders that are alike are judged once, and counted."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal, localcontext
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from app.iso20022.batch import columns
from app.iso20022.batch.columns import Batch, Column
from app.iso20022.values import EXACT, instant_text, plain
from app.orderbook.replay.auction import Indication, phase_and_indication
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.open_orders import STANDING, STATE, order_from
from app.orderbook.replay.order import BookFilter, Phase, PriceBasis, Reason, commonest, displayed
from app.orderbook.replay.price_queue import QUEUE_FIELDS, QueuedOrder, queue

_EXAMPLES = 10
_SIDE, _PRICE, _REMAINING = STATE["side"], STATE["price"], STATE["remaining"]
_DISPLAYED = _REMAINING.map(displayed, STATE["peak"])


class Level(BaseModel):
    price: str
    quantity: str = Field(description="Displayed.")
    orders: int = Field(description="Orders that display something here.")


class Unplaced(BaseModel):
    reason: Reason
    orders: int
    examples: list[str] = Field(description="Up to ten order ids.")


class MarketOrders(BaseModel):
    """Open orders with no limit price, which `unplaced` also counts as `unpriced`."""

    side: str
    quantity: str = Field(description="Remaining, hidden or not.")
    quantity_unit: str
    orders: int


class Depth(BaseModel):
    entity: str
    isin: str
    at: str
    unit: str | None = Field(description="Of the prices and quantities, such as `EUR per unit`.")
    books: list[str] = Field(description="The books added together; pick one with `book`.")
    bids: list[Level]
    offers: list[Level]
    hidden_bid_quantity: str
    hidden_offer_quantity: str
    unplaced: list[Unplaced] = Field(description="Open orders that are not in the levels.")
    note: str | None
    currency: str | None = Field(description="For a percentage or yield, the nominal amount's.")
    phase: Phase = Field(description="The one asked for.")
    trading_phase: str | None = Field(description="The last that the venue named that day.")
    indicative: Indication | None = Field(description="The last in that trading phase.")
    market_orders: list[MarketOrders]
    queue: list[QueuedOrder] | None = Field(description="The orders at `price`, in priority.")


def depth(
    source: EventSource, at: int, levels: int, view: BookFilter, price: Decimal | None
) -> Depth:
    if price is not None:
        source = replace(source, also_read=QUEUE_FIELDS)
    orders, anonymous, today = source.standing(at)
    arguments, codes = orders.states.combinations(list(STANDING.values()))
    alike = list(map(order_from, zip(*arguments, strict=True)))
    judged = [(order.unit, order.why_unplaced(at, view)) for order in alike]
    units = Counter[PriceBasis]()
    for (own, reason), count in zip(judged, np.bincount(codes).tolist(), strict=True):
        if not reason:
            units[own] += count
    unit = commonest(units)
    reasons = Column.of([why or (None if own == unit else "other_unit") for own, why in judged])
    rows_of = {
        reason: np.flatnonzero(reasons.codes[codes] == code)
        for code, reason in enumerate(reasons.values)
    }
    rows_placed = rows_of.pop(None, codes[:0])
    placed = orders.states.take(rows_placed) if rows_of else orders.states
    left_out = [
        Unplaced(
            reason=reason,
            orders=len(rows),
            examples=[order_id for *_, order_id in orders.keys(rows[:_EXAMPLES])],
        )
        for reason, rows in sorted(rows_of.items(), key=lambda item: item[1][0])
    ]
    if anonymous:
        left_out.append(Unplaced(reason="no_order_id", orders=anonymous, examples=[]))
    hidden: dict[str, Decimal] = defaultdict(Decimal)
    with localcontext(EXACT):
        for side, remaining, shown, count in _counted(placed, _SIDE, _REMAINING, _DISPLAYED):
            hidden[side] += (remaining - shown) * count
        bids, offers = (_levels(placed, side, unit, levels) for side in ("BUYI", "SELL"))
        market_orders = _market_orders(orders.states.take(rows_of.get("unpriced", codes[:0])))
    trading_phase, indicative = phase_and_indication(today, view.currency)
    note = None if today else source.undelivered(at, at)
    if not orders.states and not note:
        note = "No active report has an open order for this instrument then."
    return Depth(
        entity=source.selection.entity,
        isin=source.isin,
        at=instant_text(at),
        unit=str(unit) if unit else None,
        books=orders.books(),
        bids=bids,
        offers=offers,
        hidden_bid_quantity=plain(hidden["BUYI"]),
        hidden_offer_quantity=plain(hidden["SELL"]),
        unplaced=left_out,
        note=note,
        currency=unit.currency if unit else None,
        phase=view.phase,
        trading_phase=trading_phase,
        indicative=indicative,
        market_orders=market_orders,
        queue=None if price is None else queue(orders, rows_placed[placed.equals(_PRICE, price)]),
    )


def _market_orders(unpriced: Batch) -> list[MarketOrders]:
    quantities: dict[tuple[str, str], Decimal] = defaultdict(Decimal)
    counts = Counter[tuple[str, str]]()
    for side, unit, left, count in _counted(unpriced, _SIDE, STATE["quantity_unit"], _REMAINING):
        quantities[side, unit] += left * count
        counts[side, unit] += count
    return [
        MarketOrders(side=side, quantity=plain(left), quantity_unit=unit, orders=counts[side, unit])
        for (side, unit), left in sorted(quantities.items())
    ]


def _counted(orders: Batch, *fields: columns.Field) -> Iterator[tuple[Any, ...]]:
    """Each distinct combination of values, and then how many orders have it."""
    arguments, codes = orders.combinations(fields)
    return zip(*arguments, np.bincount(codes).tolist(), strict=True)


def _levels(placed: Batch, side: str, unit: PriceBasis | None, most: int) -> list[Level]:
    if unit is None or (prices := placed.column(_PRICE)) is None:
        return []
    is_shown = placed.equals(_SIDE, side) & placed.where(_DISPLAYED, bool)
    offered = prices.filter(is_shown).values
    best = (heapq.nlargest if unit.highest_is_best(side) else heapq.nsmallest)(most, offered)
    totals = dict.fromkeys(best, (Decimal(0), 0))
    within = placed.filter(is_shown & prices.isin(totals))
    for price, shown, count in _counted(within, _PRICE, _DISPLAYED):
        quantity, orders = totals[price]
        totals[price] = quantity + shown * count, orders + count
    return [
        Level(price=plain(price), quantity=plain(quantity), orders=orders)
        for price, (quantity, orders) in totals.items()
    ]
