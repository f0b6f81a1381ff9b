"""One order book, matched by price and then time. Prices are cents, and times nanoseconds."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

Side = Literal["BUYI", "SELL"]
OPPOSITE: dict[Side, Side] = {"BUYI": "SELL", "SELL": "BUYI"}
# The direction in which a side's price gets more generous.
UP: dict[Side, int] = {"BUYI": 1, "SELL": -1}


@dataclass(slots=True)
class Order:
    id: str
    side: Side
    cents: int
    initial: int
    remaining: int
    # The most that an iceberg shows at a time.
    peak: int | None
    member: int
    client: str | None
    displayed: int = 0
    priority: int = 0

    def show(self, remaining: int) -> None:
        self.displayed = min(self.peak or remaining, remaining)


class Fill(NamedTuple):
    trade_id: str
    cents: int
    quantity: int
    role: Literal["AGRE", "PASV"]


class Event(NamedTuple):
    at: int
    sequence: int
    kind: str
    # As the event left it.
    order: Order
    fill: Fill | None


class Book:
    def __init__(self, id_prefix: str) -> None:
        self.events: list[Event] = []
        self._id_prefix = id_prefix
        self._orders = self._trades = 0
        # In order of arrival, which a stable sort by price keeps.
        self._resting: dict[Side, list[Order]] = {"BUYI": [], "SELL": []}

    def queue(self, side: Side) -> list[Order]:
        """The first is the next to trade."""
        return sorted(self._resting[side], key=lambda order: -UP[side] * order.cents)

    def enter(
        self,
        at: int,
        side: Side,
        cents: int,
        size: int,
        peak: int | None,
        member: int,
        client: str | None,
    ) -> Order:
        self._orders += 1
        name = f"{self._id_prefix}-O{self._orders:04}"
        order = Order(name, side, cents, size, size, peak, member, client)
        self._join(at, order, "NEWO")
        self._match(at, order)
        return order

    def reprice(self, at: int, order: Order, cents: int) -> None:
        self._resting[order.side].remove(order)
        order.cents = cents
        self._join(at, order, "REME")
        self._match(at, order)

    def reduce(self, at: int, order: Order, by: int) -> None:
        """The order keeps its place."""
        order.initial -= by
        order.remaining -= by
        order.displayed = min(order.displayed, order.remaining)
        self._record(at, order, "REME")

    def remove(self, at: int, order: Order, kind: str = "CAME") -> None:
        self._resting[order.side].remove(order)
        order.remaining = order.displayed = 0
        self._record(at, order, kind)

    def close(self, at: int) -> None:
        for order in [*self._resting["BUYI"], *self._resting["SELL"]]:
            self.remove(at, order, "EXPI")

    def _join(self, at: int, order: Order, kind: str) -> None:
        order.priority = at
        order.show(order.remaining)
        self._resting[order.side].append(order)
        self._record(at, order, kind)

    def _match(self, at: int, order: Order) -> None:
        while order.remaining and (queue := self.queue(OPPOSITE[order.side])):
            passive = queue[0]
            if UP[order.side] * (order.cents - passive.cents) < 0:
                return
            if passive.member == order.member:
                # The venue keeps a member from trading with itself.
                self.remove(at, passive, "CAMO")
            else:
                self._trade(at, order, passive)

    def _trade(self, at: int, aggressor: Order, passive: Order) -> None:
        self._trades += 1
        quantity = min(aggressor.remaining, passive.displayed)
        fill = Fill(f"{self._id_prefix}-T{self._trades:04}", passive.cents, quantity, "AGRE")
        aggressor.show(aggressor.remaining - quantity)
        passive.displayed -= quantity
        for order, own in ((aggressor, fill), (passive, fill._replace(role="PASV"))):
            order.remaining -= quantity
            self._record(at, order, "PARF" if order.remaining else "FILL", own)
            if not order.remaining:
                self._resting[order.side].remove(order)
        if passive.remaining and not passive.displayed:
            # An iceberg's next peak goes to the back of the queue.
            self._resting[passive.side].remove(passive)
            self._join(at, passive, "REMA")

    def _record(self, at: int, order: Order, kind: str, fill: Fill | None = None) -> None:
        self.events.append(Event(at, len(self.events) + 1, kind, replace(order), fill))
