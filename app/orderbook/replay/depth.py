"""Works out the depth of a book: the quantity that is displayed at each price at one instant.

Open orders that have no place in the price levels are counted by reason, so none is left out in
silence. A book can hold very many orders, but few of them differ in the ways that decide this. So
each distinct state is checked once, and the result is used for all the orders in that state.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal, localcontext
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from app.iso20022.batch import columns
from app.iso20022.batch.columns import Batch, Column, Indices
from app.iso20022.values import EXACT, instant_text, plain
from app.orderbook.replay.auction import Indication, phase_and_indication
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.open_orders import STATE, OpenOrders, distinct_states
from app.orderbook.replay.order import (
    BookFilter,
    Phase,
    PriceBasis,
    Reason,
    commonest_basis,
    displayed,
)
from app.orderbook.replay.price_queue import QUEUE_FIELDS, QueuedOrder, queue

_EXAMPLES = 10
_NO_ROWS = np.zeros(0, np.intp)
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
    source: EventSource, at: int, levels: int, book_filter: BookFilter, price: Decimal | None
) -> Depth:
    """Returns the book after all events up to and including `at`, with its best `levels` prices.

    If `price` is given, the answer also lists the single orders at that price.
    """
    # Copies by instrument lack the orders' priorities. Without copies, reading them costs little.
    if price is not None and not source.has_copies_near(at):
        source = replace(source, also_read=QUEUE_FIELDS)
    orders, without_id, today, replaced = source.state_at(at)
    basis, placed_rows, unplaced_rows = _place(orders.states, at, book_filter)
    placed = orders.states.take(placed_rows) if unplaced_rows else orders.states
    with localcontext(EXACT):
        hidden = _hidden_quantities(placed)
        bids, offers = (_levels(placed, side, basis, levels) for side in ("BUYI", "SELL"))
        market_orders = _market_orders(orders.states.take(unplaced_rows.get("unpriced", _NO_ROWS)))
    queued = None
    if price is not None:
        queued = _queue(source, at, orders, placed_rows[placed.equals(_PRICE, price)])
    trading_phase, indicative = phase_and_indication(today, book_filter.currency)
    note = None if today else source.undelivered(at, at)
    if not orders.states and not note:
        note = "No active report has an open order for this instrument then."
    if replaced:
        note = (
            f"{note or ''} A new order (NEWO) took the id of an open order, which is therefore not "
            f"shown. See `/order-life` for these ids, of which at most ten are given: "
            f"{', '.join(dict.fromkeys(replaced))}."
        ).lstrip()
    return Depth(
        entity=source.selection.entity,
        isin=source.isin,
        at=instant_text(at),
        unit=str(basis) if basis else None,
        books=orders.books(),
        bids=bids,
        offers=offers,
        hidden_bid_quantity=plain(hidden["BUYI"]),
        hidden_offer_quantity=plain(hidden["SELL"]),
        unplaced=_unplaced(orders, unplaced_rows, without_id),
        note=note,
        currency=basis.currency if basis else None,
        phase=book_filter.phase,
        trading_phase=trading_phase,
        indicative=indicative,
        market_orders=market_orders,
        queue=queued,
    )


def _queue(source: EventSource, at: int, orders: OpenOrders, rows: Indices) -> list[QueuedOrder]:
    """Lists the open orders in `rows` by priority.

    If the source did not read their priorities, these orders alone are replayed again with them.
    """
    if source.also_read or not len(rows):
        return queue(orders, rows)
    ids = frozenset(order_id for *_, order_id in orders.keys(rows))
    detailed = replace(source, also_read=QUEUE_FIELDS, only_orders=ids).state_at(at).orders
    # An id may also belong to an order elsewhere, such as the other side of a quote.
    wanted = set(orders.described(rows))
    described = detailed.described(np.arange(detailed.states.size))
    return queue(detailed, np.flatnonzero([order in wanted for order in described]))


class _Placement(NamedTuple):
    """The rows of the open orders that are in the price levels, and those that are not."""

    # Only the orders on this price basis are placed. It is None if no order can be placed.
    basis: PriceBasis | None
    placed_rows: Indices
    unplaced_rows: dict[Reason, Indices]


def _place(states: Batch, at: int, book_filter: BookFilter) -> _Placement:
    """Chooses the commonest price basis, and decides for each open order whether it is placed."""
    examples, state_of_row = distinct_states(states)
    verdicts = [(order.basis, order.why_unplaced(at, book_filter)) for order in examples]
    placeable = Counter[PriceBasis]()
    for (basis, reason), count in zip(verdicts, np.bincount(state_of_row).tolist(), strict=True):
        if not reason:
            placeable[basis] += count
    chosen = commonest_basis(placeable)
    reasons = Column.of(
        [reason or (None if basis == chosen else "other_unit") for basis, reason in verdicts]
    )
    rows_by_reason = {
        reason: np.flatnonzero(reasons.codes[state_of_row] == code)
        for code, reason in enumerate(reasons.values)
    }
    placed_rows = rows_by_reason.pop(None, _NO_ROWS)
    return _Placement(chosen, placed_rows, rows_by_reason)


def _unplaced(
    orders: OpenOrders, rows_by_reason: dict[Reason, Indices], without_id: int
) -> list[Unplaced]:
    """Describes each group of unplaced orders, in the order of the groups' first rows."""
    groups = [
        Unplaced(
            reason=reason,
            orders=len(rows),
            examples=[order_id for *_, order_id in orders.keys(rows[:_EXAMPLES])],
        )
        for reason, rows in sorted(rows_by_reason.items(), key=lambda item: item[1][0])
    ]
    if without_id:
        groups.append(Unplaced(reason="no_order_id", orders=without_id, examples=[]))
    return groups


def _hidden_quantities(placed: Batch) -> dict[str, Decimal]:
    """Adds up, for each side, the quantity that remains but is not displayed."""
    hidden: dict[str, Decimal] = defaultdict(Decimal)
    for side, remaining, shown, count in _counted(placed, _SIDE, _REMAINING, _DISPLAYED):
        hidden[side] += (remaining - shown) * count
    return hidden


def _market_orders(unpriced: Batch) -> list[MarketOrders]:
    """Adds up the orders that have no limit price, by side and unit of quantity."""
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
    """Yields combinations of the fields' values, each followed by how many orders have it.

    In a small batch a combination can come more than once, so the caller must add the counts.
    """
    arguments, codes = orders.combinations(fields)
    return zip(*arguments, np.bincount(codes).tolist(), strict=True)


def _levels(placed: Batch, side: str, basis: PriceBasis | None, max_levels: int) -> list[Level]:
    """Returns one side's best price levels, best first. Fully hidden orders make no level."""
    if basis is None or (prices := placed.column(_PRICE)) is None:
        return []
    is_shown = placed.equals(_SIDE, side) & placed.where(_DISPLAYED, bool)
    shown_prices = prices.filter(is_shown).values
    best = (heapq.nlargest if basis.highest_is_best(side) else heapq.nsmallest)(
        max_levels, shown_prices
    )
    totals = dict.fromkeys(best, (Decimal(0), 0))
    at_best_prices = placed.filter(is_shown & prices.isin(totals))
    for price, shown, count in _counted(at_best_prices, _PRICE, _DISPLAYED):
        quantity, orders = totals[price]
        totals[price] = quantity + shown * count, orders + count
    return [
        Level(price=plain(price), quantity=plain(quantity), orders=orders)
        for price, (quantity, orders) in totals.items()
    ]
