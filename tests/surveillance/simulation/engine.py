"""Matches limit orders by price and then time. Prices are in cents, and times in nanoseconds."""

import bisect
import itertools
from dataclasses import dataclass
from typing import NamedTuple

# A side is also the direction in which its orders push the price.
BUY, SELL = 1, -1
CONTINUOUS, AUCTION, CLOSED = "continuous", "auction", "closed"
AGGREGATED = "AGGR"


class Trader(NamedTuple):
    member: str
    client: str | None = None
    is_flagged_as_market_maker: bool = False

    @property
    def participant(self):
        return None if self.client == AGGREGATED else self.client or self.member


@dataclass(eq=False, slots=True)
class Order:
    number: int
    book: "Book"
    trader: Trader
    side: int
    price: int
    size: int
    # An iceberg shows at most this much.
    peak: int | None = None
    is_immediate: bool = False
    is_auction_only: bool = False
    prevents_self_trade: bool = True
    filled: int = 0
    turnover: int = 0
    shown: int = 0
    turn: int = 0
    is_open: bool = True

    @property
    def left(self):
        return self.size - self.filled

    def accepts(self, price):
        return self.side * (self.price - price) >= 0

    def must_avoid(self, other):
        participant = self.trader.participant
        return self.prevents_self_trade and participant and participant == other.trader.participant


class Trade(NamedTuple):
    number: int
    book: "Book"
    time: int
    price: int
    # Each fill is an order and the quantity that it traded.
    fills: list[tuple[Order, int]]
    # This is the side that took liquidity. An auction has none.
    aggressor: int | None

    @property
    def quantity(self):
        return sum(quantity for order, quantity in self.fills if order.side == BUY)

    def participants(self, side):
        return {order.trader.participant for order, _ in self.fills if order.side == side}


class OrderEvent(NamedTuple):
    """An event of an order, with the state in which it left the order."""

    time: int
    order: Order
    kind: str
    price: int
    size: int
    left: int
    shown: int
    trade: Trade | None
    traded: int


class PhaseEvent(NamedTuple):
    time: int
    phase: str
    name: str


class Book:
    """One venue's order book. It reads the time from `clock.now`."""

    def __init__(self, venue, clock):
        self.venue, self.clock, self.phase = venue, clock, CLOSED
        self.events, self.trades = [], []
        self.queues = {BUY: [], SELL: []}
        self._awaiting_auction = []
        self._numbers, self._turns = itertools.count(1), itertools.count()

    def best(self, side):
        return self.queues[side][0].price if self.queues[side] else None

    def depth(self, side, price):
        """Returns the quantity that one side shows at this price or better."""
        return sum(order.shown for order in self.queues[side] if order.accepts(price))

    def resting(self):
        return [*self.queues[BUY], *self.queues[SELL], *self._awaiting_auction]

    def enter(self, trader, side, price, size, **terms):
        order = Order(next(self._numbers), self, trader, side, round(price), round(size), **terms)
        if self.phase == CLOSED or (order.is_immediate and self.phase == AUCTION):
            # The trader's own system holds the order back, so the venue has no record of it.
            order.is_open = False
        elif order.is_auction_only and self.phase == CONTINUOUS:
            self._awaiting_auction.append(order)
            self._record(order, "NEWO")
        else:
            self._arrive(order, "NEWO")
        return order

    def amend(self, order, price, left):
        if order.is_open:
            self.queues[order.side].remove(order)
            order.price, order.size = round(price), order.filled + left
            self._arrive(order, "REME")

    def cancel(self, order, kind="CAME"):
        if order.is_open:
            self._close(order)
            self._record(order, kind)

    def begin(self, phase, name=None):
        """Starts a phase, and announces it if it has a name."""
        self.phase = phase
        if name:
            self.events.append(PhaseEvent(self.clock.now, phase, name))
        while phase == AUCTION and self._awaiting_auction:
            order = self._awaiting_auction.pop(0)
            self._remove_own_crossing_orders(order)
            self._queue(order)

    def indication(self, reference):
        """Returns the price at which most would trade in an auction, and how much."""

        def merit(price):
            bid, offered = (
                sum(order.left for order in self.queues[side] if order.accepts(price))
                for side in (BUY, SELL)
            )
            return min(bid, offered), -abs(bid - offered), -abs(price - reference), price

        prices = {order.price for order in self.resting()} | {round(reference)}
        volume, _, _, price = max(map(merit, prices))
        return price, volume

    def uncross(self, reference):
        price, volume = self.indication(reference)
        fills = []
        for side in (BUY, SELL):
            wanted = volume
            for order in self.queues[side]:
                if quantity := min(wanted, order.left):
                    fills.append((order, quantity))
                    wanted -= quantity
        if fills:
            self._trade(price, fills, aggressor=None)
        for order in self.resting():
            if order.is_auction_only:
                self.cancel(order, "EXPI")

    def _arrive(self, order, kind):
        self._queue(order)
        self._record(order, kind)
        if self.phase == AUCTION:
            self._remove_own_crossing_orders(order)
            return
        others = self.queues[-order.side]
        while order.is_open and others and order.accepts(others[0].price):
            other = others[0]
            if order.must_avoid(other):
                self.cancel(other, "CAMO")
            else:
                quantity = min(order.left, other.shown or other.left)
                self._trade(other.price, [(order, quantity), (other, quantity)], order.side)
        if order.is_immediate:
            self.cancel(order, "EXPI")

    def _remove_own_crossing_orders(self, order):
        for other in list(self.queues[-order.side]):
            if order.must_avoid(other) and order.accepts(other.price):
                self.cancel(other, "CAMO")

    def _queue(self, order):
        order.shown = 0 if order.is_immediate else min(order.left, order.peak or order.left)
        order.turn = next(self._turns)
        bisect.insort(self.queues[order.side], order, key=lambda o: (-o.side * o.price, o.turn))

    def _close(self, order):
        waits = order in self._awaiting_auction
        (self._awaiting_auction if waits else self.queues[order.side]).remove(order)
        order.is_open, order.shown = False, 0

    def _trade(self, price, fills, aggressor):
        trade = Trade(len(self.trades) + 1, self, self.clock.now, price, fills, aggressor)
        self.trades.append(trade)
        for order, quantity in fills:
            order.filled += quantity
            order.turnover += quantity * price
            order.shown = max(0, order.shown - quantity)
            if not order.left:
                self._close(order)
            self._record(order, "PARF" if order.left else "FILL", trade, quantity)
        for order, _ in fills:
            if order.is_open and order.peak and not order.shown:
                self.queues[order.side].remove(order)
                self._queue(order)
                self._record(order, "REMA")

    def _record(self, order, kind, trade=None, traded=0):
        state = order.price, order.size, order.left, order.shown
        self.events.append(OrderEvent(self.clock.now, order, kind, *state, trade, traded))
