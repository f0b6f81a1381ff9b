"""Seeded members who trade one instrument for a day, around a price that wanders."""

import random
from datetime import date

from app.demo.matching import OPPOSITE, UP, Book, Event, Order, Side
from app.demo.order_flow import OPENING, SESSION, isin_of, lei_of, usual_cents
from app.iso20022.values import SECOND, start_of

MEMBERS = 12
# The first members, who trade for themselves.
MARKET_MAKERS = 3
PERSONS = ("DE19700101MAX##MUSTE", "DE19850101DEMO#KUNDE", "FR19900101DEMO#CLIEN")
_FIRMS = [lei_of(number) for number in range(40, 80)]
_SIDES: tuple[Side, Side] = ("BUYI", "SELL")
_SIZES = (20, 50, 50, 100, 100, 100, 150, 200, 200, 300, 500, 800)
_ORDERS_AT_OPENING, _FEWEST_ORDERS, _MOST_ORDERS = 7, 5, 14
_PRICES_A_DAY = 100


def fair_prices(instrument: int, day_number: int) -> list[float]:
    """Cents through the day. All venues share them, and a day starts where the last one ended."""
    chance, usual = random.Random(instrument), usual_cents(instrument)
    prices, trend = [float(usual)], 0.0
    for _ in range((day_number + 1) * _PRICES_A_DAY):
        trend = 0.8 * trend + chance.gauss(0, 0.7)
        prices.append(prices[-1] + trend + chance.gauss(0, 1.2) + (usual - prices[-1]) / 100)
    return prices[-_PRICES_A_DAY - 1 :]


def trading_day(venue: str, instrument: int, day: date, day_number: int, turns: int) -> list[Event]:
    """The date only names and times the events, so the demo is the same whenever it is run."""
    book = Book(f"{venue}-{day:%y%m%d}-{instrument}")
    chance = random.Random(f"{venue} {isin_of(instrument)} {day_number}")
    prices, opening = fair_prices(instrument, day_number), start_of(day) + OPENING
    traders = _Traders(book, chance, opening, round(prices[0]))
    for side in _SIDES * _ORDERS_AT_OPENING:
        traders.quote(side)
    block_turn, length = chance.randrange(turns // 5, turns * 4 // 5), SESSION // (turns + 1)
    for turn in range(1, turns):
        traders.now = opening + turn * length + chance.randrange(length * 3 // 4)
        traders.fair = round(prices[turn * _PRICES_A_DAY // turns])
        if turn == block_turn:
            traders.trade_a_block()
        else:
            traders.act()
    book.close(opening + SESSION)
    return book.events


class _Traders:
    def __init__(self, book: Book, chance: random.Random, now: int, fair: int) -> None:
        self._book, self._chance, self.now, self.fair = book, chance, now, fair

    def act(self) -> None:
        chance, book = self._chance, self._book
        side, roll = chance.choice(_SIDES), chance.random()
        queue = book.queue(side)
        if UP[side] * (queue[0].cents - self.fair) > 0:
            # The price has moved past the best order: its member pulls it back, or is too slow.
            if roll < 0.6:
                self._reprice(queue[0])
            else:
                self._take(OPPOSITE[side])
        elif len(queue) > _MOST_ORDERS:
            book.remove(self._soon(), queue[-1])
        elif roll < 0.45:
            self.quote(side)
        elif roll < 0.6:
            self._take(side)
        elif roll < 0.8:
            self._reprice(chance.choice(queue[len(queue) // 2 :]))
        elif roll < 0.85 and (order := chance.choice(queue)).remaining > 1:
            book.reduce(self._soon(), order, order.remaining // 2)
        elif roll < 0.97:
            book.remove(self._soon(), chance.choice(queue))
        else:
            self._flicker(side)
        self._replenish()

    def quote(self, side: Side) -> None:
        size = self._chance.choice(_SIZES)
        is_iceberg = size >= 500 and self._chance.random() < 0.5
        self._enter(side, self._passive_price(side), size, peak=100 if is_iceberg else None)

    def trade_a_block(self) -> None:
        """The day's largest trade: larger than any other order, and taken whole."""
        chance, side = self._chance, self._chance.choice(_SIDES)
        size, cents = chance.randrange(1200, 2000, 50), self._book.queue(side)[0].cents
        maker, taker = chance.sample(range(MEMBERS), 2)
        self._enter(side, cents, size, member=maker)
        self.now += chance.randrange(2 * SECOND, 5 * SECOND)
        level = sum(order.remaining for order in self._book.queue(side) if order.cents == cents)
        self._enter(OPPOSITE[side], cents, level, member=taker)
        self._replenish()

    def _take(self, side: Side) -> None:
        """Crosses the spread, at times through several levels."""
        levels = list(dict.fromkeys(order.cents for order in self._book.queue(OPPOSITE[side])))
        reach = min(self._chance.choice((0, 0, 1, 2)), len(levels) - 1)
        self._enter(side, levels[reach], self._chance.choice(_SIZES))

    def _reprice(self, order: Order) -> None:
        if (cents := self._passive_price(order.side)) != order.cents:
            self._book.reprice(self._soon(), order, cents)

    def _flicker(self, side: Side) -> None:
        """A market maker shows two orders behind the best, and pulls them at once."""
        best, member = self._book.queue(side)[0].cents, self._chance.randrange(MARKET_MAKERS)
        shown = [self._enter(side, best - UP[side] * away, 200, member=member) for away in (1, 2)]
        for order in shown:
            self._book.remove(self._soon(), order)

    def _replenish(self) -> None:
        while thin := [side for side in _SIDES if len(self._book.queue(side)) < _FEWEST_ORDERS]:
            self.quote(thin[0])

    def _passive_price(self, side: Side) -> int:
        return self.fair - UP[side] * (1 + int(self._chance.expovariate(0.3)))

    def _enter(
        self, side: Side, cents: int, size: int, peak: int | None = None, member: int | None = None
    ) -> Order:
        chance = self._chance
        member = chance.randrange(MEMBERS) if member is None else member
        client = None
        if member >= MARKET_MAKERS:
            client = chance.choice(PERSONS if chance.random() < 0.2 else _FIRMS)
        return self._book.enter(self._soon(), side, cents, size, peak, member, client)

    def _soon(self) -> int:
        self.now += self._chance.randrange(SECOND // 1000, SECOND // 10)
        return self.now
