"""Simulates a venue's matching engine for one order book, and records the events it would report.

The best price trades first, and at one price the earliest order. A trade takes the price of the
passive order, which was waiting in the book. The incoming order is called the aggressor. Prices are
in cents, and times in nanoseconds.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

Side = Literal["BUYI", "SELL"]
OPPOSITE: dict[Side, Side] = {"BUYI": "SELL", "SELL": "BUYI"}
# This is the direction in which a price gets better for the other side: up for a buyer.
PRICE_DIRECTION: dict[Side, int] = {"BUYI": 1, "SELL": -1}


@dataclass(slots=True)
class SimulatedOrder:
    id: str
    side: Side
    cents: int
    initial: int
    remaining: int
    # An iceberg order displays at most this quantity at a time. It is None for other orders.
    peak: int | None
    member: int
    client: str | None
    # This turns off the venue's self-trade prevention when the order is the aggressor.
    may_self_trade: bool = False
    displayed: int = 0
    # This is the time at which the order last joined the back of the queue.
    priority: int = 0

    def refill_display(self, remaining: int) -> None:
        """Displays as much of `remaining` as the order's peak allows."""
        self.displayed = min(self.peak or remaining, remaining)

    def has_same_owner(self, other: "SimulatedOrder") -> bool:
        """Tells whether the two orders come from one member, or are for one client."""
        is_same_client = self.client is not None and self.client == other.client
        return self.member == other.member or is_same_client


class SimulatedFill(NamedTuple):
    trade_id: str
    cents: int
    quantity: int
    role: Literal["AGRE", "PASV"]


class BookEvent(NamedTuple):
    at: int
    sequence: int
    kind: str
    # This is a copy of the order as the event left it.
    order: SimulatedOrder
    fill: SimulatedFill | None


class Book:
    """The resting orders of one instrument. Every change is appended to `events`."""

    def __init__(self, id_prefix: str) -> None:
        self.events: list[BookEvent] = []
        self._id_prefix = id_prefix
        self._orders = self._trades = 0
        # Each side is in order of arrival, which the stable sort by price in `queue` keeps.
        self._resting: dict[Side, list[SimulatedOrder]] = {"BUYI": [], "SELL": []}

    def queue(self, side: Side) -> list[SimulatedOrder]:
        """Returns one side's resting orders, with the next to trade first."""
        return sorted(self._resting[side], key=lambda order: -PRICE_DIRECTION[side] * order.cents)

    def enter(
        self,
        at: int,
        side: Side,
        cents: int,
        size: int,
        peak: int | None,
        member: int,
        client: str | None,
        *,
        may_self_trade: bool = False,
    ) -> SimulatedOrder:
        """Enters a new limit order, and trades it at once as far as its price allows."""
        self._orders += 1
        name = f"{self._id_prefix}-O{self._orders:04}"
        order = SimulatedOrder(name, side, cents, size, size, peak, member, client, may_self_trade)
        self._join_queue(at, order, "NEWO")
        self._match(at, order)
        return order

    def reprice(self, at: int, order: SimulatedOrder, cents: int) -> None:
        """Changes an order's price. The order loses its place in the queue, and may trade."""
        self._resting[order.side].remove(order)
        order.cents = cents
        self._join_queue(at, order, "REME")
        self._match(at, order)

    def reduce(self, at: int, order: SimulatedOrder, by: int) -> None:
        """Lowers an order's quantity. The order keeps its place in the queue."""
        order.initial -= by
        order.remaining -= by
        order.displayed = min(order.displayed, order.remaining)
        self._record(at, order, "REME")

    def remove(self, at: int, order: SimulatedOrder, kind: str = "CAME") -> None:
        """Takes an order out of the book. By default, the event is the member's cancellation."""
        self._resting[order.side].remove(order)
        order.remaining = order.displayed = 0
        self._record(at, order, kind)

    def close(self, at: int) -> None:
        """Ends the day, at which all resting orders expire."""
        for order in [*self._resting["BUYI"], *self._resting["SELL"]]:
            self.remove(at, order, "EXPI")

    def _join_queue(self, at: int, order: SimulatedOrder, kind: str) -> None:
        order.priority = at
        order.refill_display(order.remaining)
        self._resting[order.side].append(order)
        self._record(at, order, kind)

    def _match(self, at: int, order: SimulatedOrder) -> None:
        """Trades the order against the other side until it is filled or the prices do not cross."""
        while order.remaining and (queue := self.queue(OPPOSITE[order.side])):
            passive = queue[0]
            if PRICE_DIRECTION[order.side] * (order.cents - passive.cents) < 0:
                return
            if order.has_same_owner(passive) and not order.may_self_trade:
                # The venue keeps a member or a client from trading with itself.
                self.remove(at, passive, "CAMO")
            else:
                self._trade(at, order, passive)

    def _trade(self, at: int, aggressor: SimulatedOrder, passive: SimulatedOrder) -> None:
        """Makes one trade, of at most what the passive order displays, and records both fills."""
        self._trades += 1
        quantity = min(aggressor.remaining, passive.displayed)
        fill = SimulatedFill(
            f"{self._id_prefix}-T{self._trades:04}", passive.cents, quantity, "AGRE"
        )
        aggressor.refill_display(aggressor.remaining - quantity)
        passive.displayed -= quantity
        for order, order_fill in ((aggressor, fill), (passive, fill._replace(role="PASV"))):
            order.remaining -= quantity
            self._record(at, order, "PARF" if order.remaining else "FILL", order_fill)
            if not order.remaining:
                self._resting[order.side].remove(order)
        if passive.remaining and not passive.displayed:
            # An iceberg's next peak goes to the back of the queue.
            self._resting[passive.side].remove(passive)
            self._join_queue(at, passive, "REMA")

    def _record(
        self, at: int, order: SimulatedOrder, kind: str, fill: SimulatedFill | None = None
    ) -> None:
        self.events.append(BookEvent(at, len(self.events) + 1, kind, replace(order), fill))
