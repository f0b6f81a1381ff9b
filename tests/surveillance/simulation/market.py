"""Holds one instrument's books and price, and runs its traders on one clock.

A trader's conduct is a generator that yields the number of seconds for which it waits.
"""

import heapq
import itertools
import math
from dataclasses import dataclass
from functools import cache

from stdnum.iso7064 import mod_97_10

from tests.surveillance.simulation.engine import AGGREGATED, BUY, SELL, Book, Trader

VENUES = ("XETR", "XPAR", "XAMS")
SECOND = 10**9
# Continuous trading ends at 16:30 UTC.
CLOSE = 16.5 * 3600
_BROKERS = 5
_NANOSECONDS_BETWEEN_ACTIONS = 2_000


@dataclass(frozen=True)
class Liquidity:
    name: str
    # The liquid shares have short sessions, which gives a high rate with few events.
    hours: float
    aggressive_orders: int
    passive_orders: int
    half_spread_in_basis_points: float
    traders: int


HOURLY = Liquidity("hourly", 8.5, 9, 45, 25, 10)
THIN = Liquidity("thin", 8.5, 35, 80, 10, 16)
MEDIUM = Liquidity("medium", 3, 90, 150, 4, 30)
BUSY = Liquidity("busy", 0.75, 200, 300, 2, 50)


@cache
def lei(number):
    base = f"SIMU00{number:012}"
    return base + mod_97_10.calc_check_digits(base)


class Market:
    def __init__(self, random, liquidity, *, venues, price, lot, call_seconds, half_spread=None):
        self.random, self.liquidity = random, liquidity
        self.books = [Book(venue, self) for venue in VENUES[:venues]]
        self.main = self.books[0]
        # This is the size of an ordinary order, and of an ordinary market maker's quote.
        self.lot, self.quote_size = lot, lot * random.randint(2, 4)
        self.half_spread = half_spread or max(
            1, round(price * liquidity.half_spread_in_basis_points / 10_000)
        )
        # This is the length of the main venue's closing auction, or None if it has no auctions.
        self.call_seconds = call_seconds
        self.length = liquidity.hours * 3600
        self.open = CLOSE - self.length
        self.fair_price = price
        self.now = 0
        # The background waits until this time, so that a public case keeps its published numbers.
        self.quiet_until = 0
        self.makers = []
        self._impact, self._impact_time = 0.0, 0
        self._agenda, self._turns = [], itertools.count()
        self._names = itertools.count(_BROKERS)
        self.crowd = [self.new_trader() for _ in range(liquidity.traders)]
        self.crowd += [Trader(lei(n), AGGREGATED) for n in range(liquidity.traders // 8)[:_BROKERS]]

    @property
    def seconds(self):
        return self.now / SECOND

    def until(self, seconds):
        return max(0, seconds - self.seconds)

    def start(self, conduct, at=None, *, is_background=False):
        time = self.now if at is None else round(at * SECOND)
        heapq.heappush(self._agenda, (time, next(self._turns), conduct, is_background))

    def run(self):
        while self._agenda:
            time, _, conduct, is_background = heapq.heappop(self._agenda)
            self.now = max(time, self.now + _NANOSECONDS_BETWEEN_ACTIONS)
            if is_background and self.seconds < self.quiet_until:
                wait = self.until(self.quiet_until) + self.random.uniform(0.01, 2)
            else:
                wait = next(conduct, None)
            if wait is not None:
                self.start(conduct, self.seconds + wait, is_background=is_background)

    def new_member(self, is_flagged_as_market_maker=False):
        return Trader(lei(next(self._names)), None, is_flagged_as_market_maker)

    def new_client(self, broker=None):
        return Trader(broker or lei(self.random.randrange(_BROKERS)), lei(next(self._names)))

    def new_trader(self):
        return self.new_client() if self.random.random() < 0.7 else self.new_member()

    def anyone(self):
        return self.random.choice(self.crowd)

    def any_book(self):
        return self.main if self.random.random() < 0.5 else self.random.choice(self.books)

    def any_side(self):
        return self.random.choice((BUY, SELL))

    def any_time(self, earliest=0.03, latest=0.85):
        return self.open + self.length * self.random.uniform(earliest, latest)

    def any_size(self):
        """Returns an order's size. Most are about one lot, and a few are thirty."""
        lots = min(30, 0.5 * self.random.paretovariate(1.5))
        return self.rounded(self.lot * lots)

    def lots(self, fewest, most):
        return self.rounded(self.lot * self.random.uniform(fewest, most))

    def rounded(self, size):
        step = max(1, self.lot // 10)
        return max(step, round(size / step) * step)

    def between(self, low, high):
        """Returns a number that is as likely to have one order of magnitude as another."""
        return math.exp(self.random.uniform(math.log(low), math.log(high)))

    @property
    def price(self):
        """Returns the price that traders believe in: the fair price, plus the recent impact."""
        age = (self.now - self._impact_time) / SECOND
        return self.fair_price + self._impact * 0.5 ** (age / (self.length / 10))

    def push(self, cents):
        """Moves the believed price. The move fades with time."""
        self._impact, self._impact_time = self.price - self.fair_price + cents, self.now
        self.wake_makers()

    def wake_makers(self):
        for maker in self.makers:
            maker.wake()

    def touch(self, book, side):
        return book.best(side) or round(self.price - side * self.half_spread)

    def middle(self, book):
        return (self.touch(book, BUY) + self.touch(book, SELL)) / 2

    def inside_spread(self, book):
        """Returns a price at which no other order stands, or None if the spread leaves no room."""
        bid, offer = self.touch(book, BUY), self.touch(book, SELL)
        return (bid + offer) // 2 if offer - bid > 1 else None

    def take(self, trader, book, side, size, limit=None):
        """Sends an immediate order. What it trades moves the believed price."""
        limit = limit or self.touch(book, -side) + side * 2 * self.half_spread
        order = book.enter(trader, side, limit, size, is_immediate=True)
        if order.filled:
            self.push(side * self.half_spread * (order.filled / self.quote_size) ** 0.7)
        return order

    def trades(self, since=0):
        trades = (trade for book in self.books for trade in book.trades if trade.time >= since)
        return sorted(trades, key=lambda trade: trade.time)


def filled(orders):
    return sum(order.filled for order in orders)


def average_price(orders):
    return sum(order.turnover for order in orders) / filled(orders)


def cancel_all(orders):
    for order in orders:
        order.book.cancel(order)
