"""Follows orders through their events, and keeps what an indicator needs.

`app.orderbook.replay.order` decides which order an event is about, what the event does to it, and
whether the order is displayed. This module adds the parties, and writes down each step. A change
here may need the same change in `plain_orders`.

An order that was entered on an earlier day is followed only if it has an event on this day.
"""

from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Column, Indices
from app.orderbook.analytics.fills import Fill
from app.orderbook.blocks.event_batches import EventBatch
from app.orderbook.replay import order as replay
from app.orderbook.replay.events import ReplayEvent, affects_an_order, decoded
from app.rules.fields import rts24
from app.rules.orders import effects, identity
from app.surveillance.market.day import Book, Ending, Order, Step
from app.surveillance.market.participants import participant_of

ZERO = Decimal(0)
# Orders of one book share one object, which saves memory.
book_of = lru_cache(maxsize=4096)(Book)
# After one of these events an order meets the book anew, and may take liquidity.
ARRIVALS = frozenset(("NEWO", "TRIG", "CHME", *effects.AMENDMENTS))
PARTY_FIELDS = (rts24.MEMBER, rts24.CLIENT, rts24.CAPACITY, rts24.BY_NAME["liquidity_provision"])
# These give the attributes of a `Fill` from `transaction_id` to `role`.
TRADE_FIELDS = (
    *(rts24.TRANSACTION_ID, rts24.TRADED_AT.number.map(Decimal), rts24.TRADED_AT.unit),
    *(rts24.TRADED.size, rts24.TRADED.unit, rts24.BY_NAME["passive_or_aggressive"]),
)
_CONTINUOUS, _AUCTION = replay.BookFilter("continuous", None), replay.BookFilter("auction", None)
# A member can also withdraw an order by amending it to nothing.
_ENDINGS: dict[str | None, Ending] = {
    **dict.fromkeys(effects.FILLS, "filled"),
    **dict.fromkeys(("CAME", "REME", "CHME"), "cancelled"),
}


class OrderEvents(NamedTuple):
    """The events of some orders. Those with one key are together, in the order they happened."""

    batch: EventBatch
    # This is each event's row in its group. Within an instrument, a later event has a higher row.
    rows: Indices
    # Events with the same instrument, venue, book and order id have the same number here.
    keys: Indices
    is_today: NDArray[np.bool_]
    is_in_auction: NDArray[np.bool_]
    entities: Column
    # This is a unit of prices in the event's book, for an order that has no price of its own.
    book_units: Column

    def take(self, chosen: Indices) -> Self:
        batch, rows, keys, is_today, is_in_auction, entities, book_units = self
        return type(self)(
            batch.take(chosen),
            rows[chosen],
            keys[chosen],
            is_today[chosen],
            is_in_auction[chosen],
            entities.take(chosen),
            book_units.take(chosen),
        )


class OrderFill(NamedTuple):
    """A fill, with what was true of its order and its book when it happened."""

    row: int
    fill: Fill
    entity: str
    participant: str | None
    # This is the row of the order's latest arrival, or -1 if that was before the events read.
    arrival: int
    limit: Decimal | None
    is_in_auction: bool
    order: Order | None


@dataclass
class Followed:
    """What has been found in a group so far. Each order comes with the row of its first step."""

    orders: list[tuple[int, Order]] = field(default_factory=list)
    fills: list[OrderFill] = field(default_factory=list)
    # This counts events by ISIN and reason.
    left_out: Counter[tuple[str, str]] = field(default_factory=Counter)


def ending_by(kind: str | None) -> Ending:
    """Returns the ending of an order that an event of this type has closed."""
    return _ENDINGS.get(kind, "removed")


def is_shown(state: replay.Order, at: int, is_in_auction: bool) -> bool:
    return not state.why_unplaced(at, _AUCTION if is_in_auction else _CONTINUOUS)


def trades_only_in_auctions(state: replay.Order) -> bool:
    return "VFAR" in state.restrictions and "VFCR" not in state.restrictions


class _Details(NamedTuple):
    """What is known of an event beyond its `ReplayEvent`."""

    key: int
    row: int
    is_today: bool
    is_in_auction: bool
    entity: str
    book_unit: str | None
    sequence: int
    isin: str
    initial: Decimal | None
    # `PARTY_FIELDS` and `TRADE_FIELDS` give the rest.
    member: str | None
    client: str | None
    capacity: str | None
    provides_liquidity: bool | None
    transaction_id: str | None
    price: Decimal | None
    price_unit: str | None
    quantity: Decimal | None
    quantity_unit: str | None
    role: str | None


@dataclass(slots=True, eq=False)
class _Life:
    """What is known of one order so far. A value stays until a later event gives another."""

    state: replay.Order
    is_for_auction: bool
    side: str | None = None
    member: str | None = None
    client: str | None = None
    capacity: str | None = None
    unit: str | None = None
    provides_liquidity: bool = False
    is_routed: bool = False
    arrival: int = -1
    # Only the day's events are steps, and only its fills count as `filled`.
    steps: list[Step] = field(default_factory=list)
    first_step: _Details | None = None
    quantity: Decimal = ZERO
    filled: Decimal = ZERO
    ending: Ending | None = None
    fills: list[OrderFill] = field(default_factory=list)

    @property
    def participant(self) -> str | None:
        return participant_of(self.client, self.member, self.capacity)

    def learn(self, event: ReplayEvent, sent: _Details) -> None:
        self.side = self.state.side or self.side
        self.unit = self.state.price_unit or self.unit
        self.member = sent.member or self.member
        self.client = sent.client or self.client
        self.capacity = sent.capacity or self.capacity
        self.provides_liquidity |= bool(sent.provides_liquidity)
        self.is_for_auction |= "VFAR" in self.state.restrictions
        if event.kind in ARRIVALS:
            self.arrival = sent.row

    def add_step(self, event: ReplayEvent, sent: _Details) -> None:
        """Writes down the state in which one of the day's events has left the order."""
        state, kind, remaining = self.state, event.kind, self.state.remaining
        if remaining is None or remaining < ZERO or kind == "FILL":
            remaining = ZERO
        if kind in effects.FILLS:
            before = self.steps[-1].remaining if self.steps else remaining
            self.filled += max(ZERO, before - remaining) if sent.quantity is None else sent.quantity
        if not self.steps:
            self.first_step, self.quantity = sent, sent.initial or ZERO
        self.quantity = max(self.quantity, remaining + self.filled)
        shown = ZERO
        if not state.is_open:
            remaining, self.ending = ZERO, self.ending or ending_by(kind)
        else:
            self.ending = None
            if is_shown(state, event.at, sent.is_in_auction):
                shown = replay.displayed(remaining, state.peak)
        self.steps.append(Step(event.at, kind, state.price, remaining, shown))

    def end_with(self, event: ReplayEvent, sent: _Details) -> None:
        """Ends the other side of a withdrawn quote, or an order whose id a new order has taken."""
        state, is_entry = self.state, event.kind == "NEWO"
        if not sent.is_today or (is_entry and not self.steps):
            return
        self.steps.append(Step(event.at, None if is_entry else event.kind, state.price, ZERO, ZERO))
        self.first_step = self.first_step or sent
        self.quantity = max(self.quantity, state.remaining or ZERO)
        # A member renews a quote by entering it again.
        self.ending = "cancelled" if is_entry and state.is_quote else ending_by(event.kind)

    def add_fill(self, event: ReplayEvent, sent: _Details, side: str | None) -> None:
        venue, book, order_id = event.key
        fill = Fill(
            *(event.at, sent.sequence, venue, sent.isin, book, order_id),
            *(side, self.member, self.client, sent.transaction_id, sent.price, sent.price_unit),
            *(sent.quantity, sent.quantity_unit, sent.role),
            self.is_routed or "ROUT" in event.changes.get("statuses", ()),
        )
        is_in_auction = sent.is_in_auction or (
            trades_only_in_auctions(self.state) and not sent.role
        )
        self.fills.append(
            OrderFill(
                *(sent.row, fill, sent.entity, self.participant),
                *(self.arrival, self.state.price, is_in_auction, None),
            )
        )


def follow_orders(events: OrderEvents, followed: Followed) -> None:
    """Adds the orders and fills of these events to `followed`."""
    is_request = events.is_today & events.batch.isin(rts24.STANDARD_EVENT, effects.QUOTE_REQUESTS)
    for isin in events.batch.filter(is_request).cells(rts24.SINGLE_ISIN):
        followed.left_out[isin, "requests for quotes and their responses"] += 1
    events = events.take(np.flatnonzero(affects_an_order(events.batch)))
    if not (batch := events.batch):
        return
    arrays = events.keys, events.rows, events.is_today, events.is_in_auction
    details = map(
        _Details,
        *(array.tolist() for array in arrays),
        *(events.entities.cells(), events.book_units.cells(), batch.sequences.tolist()),
        *map(batch.cells, (rts24.SINGLE_ISIN, rts24.INITIAL.size, *PARTY_FIELDS, *TRADE_FIELDS)),
    )
    for _, with_key in groupby(zip(decoded(batch), details, strict=True), lambda pair: pair[1].key):
        orders = _OrdersWithKey(followed)
        for event, sent in with_key:
            orders.add(event, sent)
        orders.finish(*event.key)


class _OrdersWithKey:
    """The orders that have one key. They are several if an id is used again, or for a quote."""

    def __init__(self, followed: Followed) -> None:
        self._followed = followed
        self._lives: list[_Life] = []
        self._open: list[replay.Order] = []
        self._open_lives: dict[replay.Order, _Life] = {}
        self._last_closed: _Life | None = None

    def add(self, event: ReplayEvent, sent: _Details) -> None:
        has_id, is_fill = event.key[-1] is not None, event.kind in effects.FILLS
        if not has_id:
            if not is_fill:
                self._followed.left_out[sent.isin, "events with no order id"] += sent.is_today
                return
            # Such a fill can be tied to no other event.
            self._open, self._last_closed = [], None
        if (life := self._apply(event, sent)) is None:
            reason = "amendments and cancellations that the venue refused"
            self._followed.left_out[sent.isin, reason] += sent.is_today
            return
        life.learn(event, sent)
        if sent.is_today and has_id:
            life.add_step(event, sent)
        if is_fill:
            # A fill that names no side may be of either side of a quote.
            meant = identity.sides_meant(self._open, life.state, event.changes.get("side"))
            is_side_known = all(other is life.state for other in meant)
            life.add_fill(event, sent, life.side if is_side_known else None)
        if (statuses := event.changes.get("statuses")) is not None:
            life.is_routed = "ROUT" in statuses

    def _apply(self, event: ReplayEvent, sent: _Details) -> _Life | None:
        """Applies an event, and returns the life of its order, or None if it changed nothing."""
        before = self._open.copy()
        if (state := replay.apply(event, self._open)) is None:
            return None
        for other in before:
            if other is not state and other not in self._open:
                self._open_lives.pop(other).end_with(event, sent)
        life = self._open_lives.pop(state, None) or self._closed_life(event)
        if life is None:
            life = _Life(state, is_for_auction=sent.is_in_auction and event.kind == "NEWO")
            self._lives.append(life)
        life.state = state
        if state.is_open:
            self._open_lives[state] = life
        else:
            self._last_closed = life
        return life

    def _closed_life(self, event: ReplayEvent) -> _Life | None:
        """Returns the closed order that an event is about, as when a fill is reported late."""
        if event.kind == "NEWO" or not (life := self._last_closed):
            return None
        received, side = event.changes.get("received"), event.changes.get("side")
        is_other_side = side and life.side and side != life.side
        if is_other_side or not identity.can_be_about(life.state, received, side):
            return None
        self._last_closed = None
        return life

    def finish(self, venue: str, book: str, order_id: str) -> None:
        for life in self._lives:
            first, order = life.first_step, None
            if first and life.side:
                order = Order(
                    book_of(first.entity, venue, book, life.unit or first.book_unit),
                    order_id,
                    life.participant,
                    life.member,
                    life.side == "BUYI",
                    life.steps,
                    life.quantity,
                    life.filled,
                    life.ending,
                    life.provides_liquidity,
                    life.state.validity in effects.IMMEDIATE,
                    life.is_for_auction,
                )
                self._followed.orders.append((first.row, order))
            elif first:
                reason = "events of orders whose side is not known"
                self._followed.left_out[first.isin, reason] += len(life.steps)
            self._followed.fills += [fill._replace(order=order) for fill in life.fills]
