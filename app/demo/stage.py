"""Lets a scripted scene play in a simulated book, between the turns of the random traders.

A scene uses the same matching engine as everybody else, so its orders and trades appear in the
order book, in the daily totals and on the tape.
"""

from collections.abc import Callable
from typing import NamedTuple

from app.demo.matching import OPPOSITE, PRICE_DIRECTION, Book, Side, SimulatedOrder
from app.demo.order_flow import lei_of
from app.iso20022.values import SECOND

# Each action takes this long, so that no two of them have the same time stamp.
_ACTION_TIME = 7_654_321


class Actor(NamedTuple):
    """A client and the member through which it trades."""

    member: int
    client: str


# These clients trade honestly in the scenes. No random trader is one of them.
_BYSTANDERS = [Actor(3 + number % 4, lei_of(100 + number)) for number in range(23)]


class Stage:
    """One scene's hold on a book. `fair_price` is in cents, and is the same at all venues."""

    def __init__(self, book: Book, start: int, fair_price: int) -> None:
        self.now, self.fair_price = start, fair_price
        self._book, self._start = book, start

    def wait_until(self, seconds: float) -> None:
        """Moves the time on to so many seconds after the scene's start."""
        self.now = max(self.now, self._start + round(seconds * SECOND))

    def price(self, side: Side, cents: int) -> int:
        """Returns the price that is `cents` more generous than the fair one, for this side.

        That is a higher price for a buyer, and a lower one for a seller. `cents` may be negative.
        """
        return self.fair_price + PRICE_DIRECTION[side] * cents

    def bystander(self) -> Actor:
        """Returns an honest trader. It is a different one from one order to the next."""
        return _BYSTANDERS[len(self._book.events) % len(_BYSTANDERS)]

    def enter(
        self, actor: Actor, side: Side, price: int, size: int, *, may_self_trade: bool = False
    ) -> SimulatedOrder:
        return self._book.enter(
            self._advance_clock(), side, price, size, None, *actor, may_self_trade=may_self_trade
        )

    def cancel(self, order: SimulatedOrder) -> None:
        if order.remaining:
            self._book.remove(self._advance_clock(), order)

    def fill(self, order: SimulatedOrder, size: int) -> None:
        """Lets a bystander trade with an order that is the best on its side."""
        self.enter(self.bystander(), OPPOSITE[order.side], order.cents, size)

    def sweep(self, actor: Actor, side: Side, price: int) -> int:
        """Trades with all the other side's orders up to a price, and returns the quantity."""
        size = sum(
            order.remaining
            for order in self._book.queue(OPPOSITE[side])
            if PRICE_DIRECTION[side] * (price - order.cents) >= 0 and order.member != actor.member
        )
        if size:
            self.enter(actor, side, price, size)
        return size

    def open_spread(self, cents: int) -> None:
        """Moves the best bid and offer to `cents` from the fair price, to make room for a scene."""
        for side in PRICE_DIRECTION:
            for order in self._book.queue(side):
                if (inside := PRICE_DIRECTION[side] * (order.cents - self.price(side, -cents))) > 0:
                    away = self.price(side, -cents - inside % 4)
                    self._book.reprice(self._advance_clock(), order, away)
        for side in PRICE_DIRECTION:
            self.enter(self.bystander(), side, self.price(side, -cents), 100)

    def _advance_clock(self) -> int:
        self.now += _ACTION_TIME
        return self.now


class Scene(NamedTuple):
    """What happens in one book, from `start` nanoseconds after the opening."""

    start: int
    play: Callable[[Stage], None]
