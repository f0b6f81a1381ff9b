"""Simulates the members of a venue who trade one instrument for a day.

A "fair" price wanders at random. In each turn one member enters, changes or cancels an order near
that price, or trades. `matching.Book` turns these actions into events. The random choices are
seeded, so the same arguments always give the same day.
"""

import random
from collections import deque
from collections.abc import Iterable
from datetime import date

from app.demo.matching import OPPOSITE, PRICE_DIRECTION, Book, BookEvent, Side, SimulatedOrder
from app.demo.order_flow import OPENING, SESSION, isin_of, lei_of, usual_cents
from app.demo.stage import Scene, Stage
from app.iso20022.values import DAY, SECOND, start_of

MEMBERS = 12
# The members with the lowest numbers are market makers, who trade for themselves.
MARKET_MAKERS = 3
# These clients are persons, known by a code made of country, date of birth and name.
PERSONS = ("DE19700101MAX##MUSTE", "DE19850101DEMO#KUNDE", "FR19900101DEMO#CLIEN")
_FIRMS = [lei_of(number) for number in range(40, 80)]
_SIDES: tuple[Side, Side] = ("BUYI", "SELL")
_SIZES = (20, 50, 50, 100, 100, 100, 150, 200, 200, 300, 500, 800)
# In a market this thin, one large order just before the close looks like marking it. So the random
# traders enter only small orders in the last half hour.
_CLOSING_TIME, _CLOSING_SIZES = 1800 * SECOND, (10, 20)
_ORDERS_AT_OPENING, _FEWEST_ORDERS, _MOST_ORDERS = 7, 5, 14
_PRICES_A_DAY = 100
# No turn of the random traders takes as long as this.
_LONGEST_TURN = 10 * SECOND


def fair_prices(instrument: int, day_number: int) -> list[float]:
    """Returns the fair price in cents at even steps through a day.

    All venues share these prices, and each day starts where the day before ended.
    """
    rng, usual = random.Random(instrument), usual_cents(instrument)
    prices, trend = [float(usual)], 0.0
    for _ in range((day_number + 1) * _PRICES_A_DAY):
        trend = 0.8 * trend + rng.gauss(0, 0.7)
        prices.append(prices[-1] + trend + rng.gauss(0, 1.2) + (usual - prices[-1]) / 100)
    return prices[-_PRICES_A_DAY - 1 :]


def trading_day(
    venue: str,
    instrument: int,
    day: date,
    day_number: int,
    turns: int,
    scenes: Iterable[Scene] = (),
) -> list[BookEvent]:
    """Returns the events of one book's day, from the opening orders to their expiry at the close.

    `day_number` seeds the choices. `day` only sets the ids and times, so the demo shows the same
    trading on whichever date it is run. The random traders pause for the `scenes`, which must be in
    time order.
    """
    book = Book(f"{venue}-{day:%y%m%d}-{instrument}")
    rng = random.Random(f"{venue} {isin_of(instrument)} {day_number}")
    prices, opening = fair_prices(instrument, day_number), start_of(day) + OPENING
    traders = _Traders(book, rng, opening, round(prices[0]))
    for side in _SIDES * _ORDERS_AT_OPENING:
        traders.quote(side)
    block_turn, turn_length = rng.randrange(turns // 5, turns * 4 // 5), SESSION // (turns + 1)
    coming, has_block = deque(scenes), False

    def play_scenes(until: int) -> None:
        while coming and opening + coming[0].start < until:
            start, play = coming.popleft()
            stage = Stage(book, opening + start, round(prices[start * _PRICES_A_DAY // SESSION]))
            play(stage)
            traders.now = stage.now

    for turn in range(1, turns):
        now = opening + turn * turn_length + rng.randrange(turn_length * 3 // 4)
        play_scenes(until=now + _LONGEST_TURN)
        if now < traders.now:
            continue
        traders.now, traders.fair_price = now, round(prices[turn * _PRICES_A_DAY // turns])
        traders.replenish()
        if turn >= block_turn and not has_block:
            traders.trade_a_block()
            has_block = True
        else:
            traders.act()
    play_scenes(until=opening + SESSION)
    book.close(opening + SESSION)
    return book.events


class _Traders:
    """All the members of one book. The caller sets `now` and `fair_price` before each turn."""

    def __init__(self, book: Book, rng: random.Random, now: int, fair_price: int) -> None:
        self._book, self._rng, self.now, self.fair_price = book, rng, now, fair_price

    def act(self) -> None:
        """Takes one random action on a random side of the book."""
        rng, book = self._rng, self._book
        side, roll = rng.choice(_SIDES), rng.random()
        queue = book.queue(side)
        if PRICE_DIRECTION[side] * (queue[0].cents - self.fair_price) > 0:
            # The price has moved past the best order: its member pulls it back, or is too slow.
            if roll < 0.6:
                self._reprice(queue[0])
            else:
                self._cross_spread(OPPOSITE[side])
        elif len(queue) > _MOST_ORDERS:
            book.remove(self._advance_clock(), queue[-1])
        elif roll < 0.45:
            self.quote(side)
        elif roll < 0.6:
            self._cross_spread(side)
        elif roll < 0.8:
            self._reprice(rng.choice(queue[len(queue) // 2 :]))
        elif roll < 0.85 and (order := rng.choice(queue)).remaining > 1:
            book.reduce(self._advance_clock(), order, order.remaining // 2)
        elif roll < 0.97:
            book.remove(self._advance_clock(), rng.choice(queue))
        else:
            self._flicker(side)
        self.replenish()

    def quote(self, side: Side) -> None:
        """Enters an order a little away from the fair price. Half the large ones are icebergs."""
        size = self._size()
        is_iceberg = size >= 500 and self._rng.random() < 0.5
        self._enter(side, self._passive_price(side), size, peak=100 if is_iceberg else None)

    def trade_a_block(self) -> None:
        """Makes the day's largest trade: one member enters a huge order, and another takes it."""
        rng, side = self._rng, self._rng.choice(_SIDES)
        size, cents = rng.randrange(1200, 2000, 50), self._book.queue(side)[0].cents
        maker, taker = rng.sample(range(MEMBERS), 2)
        self._enter(side, cents, size, member=maker)
        self.now += rng.randrange(2 * SECOND, 5 * SECOND)
        level = sum(order.remaining for order in self._book.queue(side) if order.cents == cents)
        self._enter(OPPOSITE[side], cents, level, member=taker)
        self.replenish()

    def _cross_spread(self, side: Side) -> None:
        """Enters an order that trades at once, sometimes through several price levels."""
        levels = list(dict.fromkeys(order.cents for order in self._book.queue(OPPOSITE[side])))
        reach = min(self._rng.choice((0, 0, 1, 2)), len(levels) - 1)
        self._enter(side, levels[reach], self._size())

    def _reprice(self, order: SimulatedOrder) -> None:
        if (cents := self._passive_price(order.side)) != order.cents:
            self._book.reprice(self._advance_clock(), order, cents)

    def _flicker(self, side: Side) -> None:
        """Lets a market maker enter two orders behind the best price, and cancel them at once."""
        best, member = self._book.queue(side)[0].cents, self._rng.randrange(MARKET_MAKERS)
        shown = [
            self._enter(side, best - PRICE_DIRECTION[side] * away, 200, member=member)
            for away in (1, 2)
        ]
        for order in shown:
            self._book.remove(self._advance_clock(), order)

    def replenish(self) -> None:
        """Enters orders until each side has its minimum, so that no side is ever left empty."""
        while thin := [side for side in _SIDES if len(self._book.queue(side)) < _FEWEST_ORDERS]:
            self.quote(thin[0])

    def _size(self) -> int:
        is_closing = self.now % DAY >= OPENING + SESSION - _CLOSING_TIME
        return self._rng.choice(_CLOSING_SIZES if is_closing else _SIZES)

    def _passive_price(self, side: Side) -> int:
        """Returns a price a little below the fair price for a buyer, or above it for a seller."""
        return self.fair_price - PRICE_DIRECTION[side] * (1 + int(self._rng.expovariate(0.3)))

    def _enter(
        self, side: Side, cents: int, size: int, peak: int | None = None, member: int | None = None
    ) -> SimulatedOrder:
        """Enters an order for the given member or a random one. A market maker has no client."""
        rng = self._rng
        member = rng.randrange(MEMBERS) if member is None else member
        client = None
        if member >= MARKET_MAKERS:
            client = rng.choice(PERSONS if rng.random() < 0.2 else _FIRMS)
        return self._book.enter(self._advance_clock(), side, cents, size, peak, member, client)

    def _advance_clock(self) -> int:
        """Moves the time on by 1 to 100 milliseconds, and returns it."""
        self.now += self._rng.randrange(SECOND // 1000, SECOND // 10)
        return self.now
