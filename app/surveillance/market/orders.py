"""Follows one instrument's orders through their events, and keeps what an indicator needs.

`app.orderbook.replay.order` decides which order an event is about, what the event does to it, and
whether the order is displayed. This module adds the parties, and writes down each step.

An order that was entered on an earlier day is followed only if it has an event on this day.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

from app.iso20022.values import DAY
from app.orderbook.analytics.fills import Fill
from app.orderbook.replay import order as replay
from app.orderbook.replay.events import OrderKey, ReplayEvent
from app.rules.fields import rts24
from app.rules.orders import effects, identity
from app.surveillance.market.day import Book, Ending, Order, Phase, Step
from app.surveillance.market.participants import participant_of
from app.surveillance.market.phases import BookPhases, kind_of_phase

_ZERO = Decimal(0)
_CONTINUOUS, _AUCTION = replay.BookFilter("continuous", None), replay.BookFilter("auction", None)
# An order that closes in any other way has been "removed". A member can also withdraw an order by
# amending it to nothing.
_ENDINGS: dict[str | None, Ending] = {
    **dict.fromkeys(effects.FILLS, "filled"),
    **dict.fromkeys(("CAME", "REME", "CHME"), "cancelled"),
}
# After one of these events an order meets the book anew, and may take liquidity.
_ARRIVALS = frozenset(("NEWO", "TRIG", "CHME", *effects.AMENDMENTS))


class Details(NamedTuple):
    """What an event says beyond its `ReplayEvent`. From `member` on, these are `DETAIL_FIELDS`."""

    entity: str
    sequence: int
    affects_an_order: bool
    member: str | None
    client: str | None
    capacity: str | None
    provides_liquidity: bool | None
    initial: Decimal | None
    phase: str | None
    transaction_id: str | None
    price: Decimal | None
    price_unit: str | None
    quantity: Decimal | None
    quantity_unit: str | None
    role: str | None


DETAIL_FIELDS = (
    *(rts24.MEMBER, rts24.CLIENT, rts24.CAPACITY, rts24.BY_NAME["liquidity_provision"]),
    *(rts24.INITIAL.size, rts24.BY_NAME["trading_phase"], rts24.TRANSACTION_ID),
    *(rts24.TRADED_AT.number.map(Decimal), rts24.TRADED_AT.unit),
    *(rts24.TRADED.size, rts24.TRADED.unit, rts24.BY_NAME["passive_or_aggressive"]),
)


@dataclass(slots=True, eq=False)
class Life:
    """What is known of one order so far. A value stays until a later event gives another."""

    key: OrderKey
    state: replay.Order
    is_for_auction: bool = False
    # This is the entity that reported the first of the steps.
    entity: str = ""
    side: str | None = None
    member: str | None = None
    client: str | None = None
    capacity: str | None = None
    provides_liquidity: bool = False
    is_routed: bool = False
    unit: str | None = None
    # These are the time and the sequence number of the order's latest arrival, if one was seen.
    arrival: tuple[int, int] | None = None
    # Only the day's events are steps, and only its fills count as `filled`.
    steps: list[Step] = field(default_factory=list)
    quantity: Decimal = _ZERO
    filled: Decimal = _ZERO
    ending: Ending | None = None
    # This is set when all events have been seen, if the order belongs to the day.
    order: Order | None = None


class OrderFill(NamedTuple):
    """A fill, with what was true of its order and its book when it happened."""

    fill: Fill
    entity: str
    participant: str | None
    life: Life
    arrival: tuple[int, int] | None
    limit: Decimal | None
    is_in_auction: bool


class InstrumentOrders:
    """Takes one instrument's events in the order in which they happened."""

    def __init__(self, isin: str, midnight: int) -> None:
        self._isin, self._start, self._end = isin, midnight, midnight + DAY
        self.fills: list[OrderFill] = []
        self.left_out: Counter[str] = Counter()
        self._open: dict[OrderKey, list[replay.Order]] = defaultdict(list)
        self._all_lives: list[Life] = []
        self._open_lives: dict[replay.Order, Life] = {}
        self._last_closed: dict[OrderKey, Life] = {}
        # These two are kept by venue and book.
        self._phases: dict[tuple[str, str], BookPhases] = defaultdict(BookPhases)
        self._units: dict[tuple[str, str], str] = {}
        self._books: dict[tuple[str, str, str, str | None], Book] = {}

    def add(self, event: ReplayEvent, details: Details) -> None:
        key, at, kind = event.key, event.at, event.kind
        is_today, phases = self._start <= at < self._end, self._phases[key[:2]]
        if details.phase and is_today:
            phases.announce(at, details.phase, details.entity)
        elif kind == "NEWO" and phases.is_auction:
            phases.note_entry_without_phase()
        if not details.affects_an_order:
            if is_today and kind in effects.QUOTE_REQUESTS:
                self.left_out["requests for quotes and their responses"] += 1
            return
        life = self._life_after(event, phases) if key[2] else self._without_id(event)
        if life is None:
            return
        _learn(life, event, details)
        if is_today and key[2]:
            _add_step(life, event, details, phases.is_auction)
        if kind in effects.FILLS:
            self._add_fill(life, event, details, phases)
        if (statuses := event.changes.get("statuses")) is not None:
            life.is_routed = "ROUT" in statuses

    def _without_id(self, event: ReplayEvent) -> Life | None:
        """Returns a life of its own for a fill that names no order, and None for other events."""
        if event.kind in effects.FILLS and (state := replay.apply(event, [])):
            return Life(event.key, state)
        self._leave_out(event, "events with no order id")
        return None

    def _life_after(self, event: ReplayEvent, phases: BookPhases) -> Life | None:
        """Applies an event, and returns the life of its order, or None if it changed nothing."""
        open_orders = self._open[event.key]
        before = open_orders.copy()
        if (state := replay.apply(event, open_orders)) is None:
            self._leave_out(event, "amendments and cancellations that the venue refused")
            return None
        for other in before:
            if other is not state and other not in open_orders:
                self._end_with(event, self._open_lives.pop(other))
        life = self._open_lives.pop(state, None) or self._closed_life(event)
        if life is None:
            is_for_auction = phases.is_auction and event.kind == "NEWO"
            life = Life(event.key, state, is_for_auction)
            self._all_lives.append(life)
        life.state = state
        if state.is_open:
            self._open_lives[state] = life
        else:
            self._last_closed[event.key] = life
        return life

    def _closed_life(self, event: ReplayEvent) -> Life | None:
        """Returns the closed order that an event is about, as when a fill is reported late."""
        if event.kind == "NEWO" or not (life := self._last_closed.get(event.key)):
            return None
        received, side = event.changes.get("received"), event.changes.get("side")
        is_same_side = side is None or life.side in (None, side)
        if is_same_side and identity.can_be_about(life.state, received, side):
            return self._last_closed.pop(event.key)
        return None

    def _end_with(self, event: ReplayEvent, life: Life) -> None:
        """Ends the other side of a withdrawn quote, or an order whose id a new order has taken."""
        is_entry = event.kind == "NEWO"
        if not self._start <= event.at < self._end or (is_entry and not life.steps):
            return
        life.steps.append(
            Step(event.at, None if is_entry else event.kind, life.state.price, _ZERO, _ZERO)
        )
        life.quantity = max(life.quantity, life.state.remaining or _ZERO)
        is_renewed_quote = is_entry and life.state.is_quote
        life.ending = "cancelled" if is_renewed_quote else _ENDINGS.get(event.kind, "removed")

    def _leave_out(self, event: ReplayEvent, reason: str) -> None:
        if self._start <= event.at < self._end:
            self.left_out[reason] += 1

    def _add_fill(self, life: Life, event: ReplayEvent, sent: Details, phases: BookPhases) -> None:
        (venue, book, order_id), state = event.key, life.state
        side = event.changes.get("side")
        # A fill that names no side may be of either side of a quote.
        if not side and not any(other.side != life.side for other in self._quoted(life)):
            side = life.side
        fill = Fill(
            *(event.at, sent.sequence, venue, self._isin, book, order_id),
            *(side, life.member, life.client, sent.transaction_id, sent.price, sent.price_unit),
            *(sent.quantity, sent.quantity_unit, sent.role),
            life.is_routed or "ROUT" in event.changes.get("statuses", ()),
        )
        is_auction_only = "VFAR" in state.restrictions and "VFCR" not in state.restrictions
        is_in_auction = phases.note_fill(event.at, sent.role) or (is_auction_only and not sent.role)
        participant = participant_of(life.client, life.member, life.capacity)
        self.fills.append(
            OrderFill(
                fill, sent.entity, participant, life, life.arrival, state.price, is_in_auction
            )
        )

    def _quoted(self, life: Life) -> list[replay.Order]:
        return identity.sides_meant(self._open[life.key], life.state, None)

    def book(self, entity: str, venue: str, name: str, unit: str | None) -> Book:
        """Returns a book. With no `unit`, as for a market order, it takes that of other orders."""
        key = entity, venue, name, unit or self._units.get((venue, name))
        return self._books.get(key) or self._books.setdefault(key, Book(*key))

    def finish(self) -> tuple[list[Order], list[Phase]]:
        """Returns the day's orders and phases. Call it once, after the last event."""
        self._units = {life.key[:2]: life.unit for life in self._all_lives if life.unit}
        orders = []
        for life in self._all_lives:
            if life.steps and life.side:
                life.order = self._order_of(life)
                orders.append(life.order)
            elif life.steps:
                self.left_out["events of orders whose side is not known"] += len(life.steps)
        phases = [
            Phase(self.book(entity, venue, book, None), start, name, kind_of_phase(name))
            for (venue, book), of_book in self._phases.items()
            for start, name, entity in of_book.changes
        ]
        orders.sort(key=attrgetter("entered"))
        return orders, sorted(phases, key=attrgetter("start"))

    def _order_of(self, life: Life) -> Order:
        venue, book, order_id = life.key
        return Order(
            self.book(life.entity, venue, book, life.unit),
            order_id,
            participant_of(life.client, life.member, life.capacity),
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


def _learn(life: Life, event: ReplayEvent, sent: Details) -> None:
    """Keeps what an event says about its order, where later events may omit it."""
    state = life.state
    life.side = state.side or life.side
    life.unit = state.price_unit or life.unit
    life.member = sent.member or life.member
    life.client = sent.client or life.client
    life.capacity = sent.capacity or life.capacity
    if not life.steps:
        life.entity = sent.entity
    if sent.provides_liquidity:
        life.provides_liquidity = True
    if "VFAR" in state.restrictions:
        life.is_for_auction = True
    if event.kind in _ARRIVALS:
        life.arrival = event.at, sent.sequence


def _add_step(life: Life, event: ReplayEvent, sent: Details, is_auction: bool) -> None:
    """Writes down the state in which one of the day's events has left its order."""
    state, at, kind = life.state, event.at, event.kind
    remaining = state.remaining
    if remaining is None or remaining < _ZERO or kind == "FILL":
        remaining = _ZERO
    if kind in effects.FILLS:
        before = life.steps[-1].remaining if life.steps else remaining
        life.filled += max(_ZERO, before - remaining) if sent.quantity is None else sent.quantity
    if not life.steps:
        life.quantity = sent.initial or _ZERO
    if (size := remaining + life.filled if life.filled else remaining) > life.quantity:
        life.quantity = size
    if state.is_open:
        is_hidden = state.why_unplaced(at, _AUCTION if is_auction else _CONTINUOUS)
        shown = _ZERO if is_hidden else replay.displayed(remaining, state.peak)
        life.ending = None
    else:
        remaining = shown = _ZERO
        life.ending = life.ending or _ENDINGS.get(kind, "removed")
    life.steps.append(Step(at, kind, state.price, remaining, shown))
