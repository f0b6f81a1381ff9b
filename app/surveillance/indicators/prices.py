"""Measures a price move against what is usual for one book's day.

A move is measured from the middle between the best bid and the best offer. So it is no move that
buyers pay a little more than sellers get. Where a book never shows both sides, the prices of its
trades stand in for the middle, and the usual step between two trades stands in for the spread.
"""

import heapq
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np

from app.surveillance.indicators.declaration import rounded
from app.surveillance.market.day import Book, MarketDay

# What is usual is judged at this many moments, evenly spread over the book's day.
_SAMPLES = 200
# If a book has only ever had one price, this fraction of that price stands in for its spread.
_SMALLEST_SPREAD = 0.0005


class _Side:
    """The prices that are displayed on one side of a book."""

    def __init__(self, is_buy: bool) -> None:
        self._sign = -1 if is_buy else 1
        self._orders_at: Counter[Decimal] = Counter()
        self._heap: list[Decimal] = []

    def change(self, price: Decimal, orders: int) -> None:
        key = self._sign * price
        if not self._orders_at[key]:
            heapq.heappush(self._heap, key)
        self._orders_at[key] += orders

    def best(self) -> Decimal | None:
        while self._heap and not self._orders_at[self._heap[0]]:
            heapq.heappop(self._heap)
        return self._sign * self._heap[0] if self._heap else None


def _quotes(market: MarketDay, book: Book) -> Iterator[tuple[int, Decimal, Decimal]]:
    """Yields the time, best bid and best offer whenever those change and do not cross."""
    changes = []
    for order in market.orders:
        if order.book != book or order.is_for_auction:
            continue
        shown = None
        for step in order.steps:
            if (price := step.price if step.displayed else None) != shown:
                if shown is not None:
                    changes.append((step.time, order.is_buy, shown, -1))
                if price is not None:
                    changes.append((step.time, order.is_buy, price, 1))
                shown = price
    sides, last = {True: _Side(True), False: _Side(False)}, None
    for time, at_once in groupby(sorted(changes, key=itemgetter(0)), itemgetter(0)):
        for _, is_buy, price, orders in at_once:
            sides[is_buy].change(price, orders)
        bid, offer = sides[True].best(), sides[False].best()
        if bid is not None and offer is not None and bid < offer and (bid, offer) != last:
            last = bid, offer
            yield time, bid, offer


class BookPrices:
    """One book's middle price through the day. The book must have had a trade."""

    def __init__(self, market: MarketDay, book: Book) -> None:
        traded = [(trade.time, float(trade.price)) for trade in market.trades if trade.book == book]
        quotes = [(time, float(bid), float(offer)) for time, bid, offer in _quotes(market, book)]
        middles = [(time, (bid + offer) / 2) for time, bid, offer in quotes] or traded
        self._traded = traded
        self._times = [time for time, _ in middles]
        self._time_array = np.array(self._times, np.int64)
        self._middles = np.array([price for _, price in middles])
        self._samples = np.linspace(self._times[0], self._times[-1], _SAMPLES).astype(np.int64)
        self._samples = self._samples.clip(self._times[0], self._times[-1])
        if quotes:
            spreads = np.array([offer - bid for _, bid, offer in quotes])
            sampled = spreads[self._time_array.searchsorted(self._samples, "right") - 1]
            self.usual_spread = float(np.median(sampled))
        else:
            steps = [abs(b - a) for (_, a), (_, b) in pairwise(traded) if a != b]
            smallest = abs(traded[0][1]) * _SMALLEST_SPREAD or _SMALLEST_SPREAD
            self.usual_spread = float(np.median(steps)) if steps else smallest

    def before(self, time: int) -> float:
        """Returns the last middle price before this time, or else the day's first."""
        return float(self._middles[max(0, bisect_left(self._times, time) - 1)])

    def last_traded(self, start: int, end: int) -> list[float]:
        """Returns the price of the last trade from `start` until before `end`, if there was one."""
        index = bisect_left(self._traded, end, key=itemgetter(0))
        return [price for time, price in self._traded[max(0, index - 1) : index] if time >= start]

    def in_spreads(self, move: float) -> Decimal:
        return rounded(move / self.usual_spread)

    def in_usual_moves(self, move: float, duration: int) -> Decimal:
        """Compares a move with the median move in as long a time, or with half a spread if more."""
        earlier, later = (
            self._middles[self._time_array.searchsorted(times, "right") - 1]
            for times in (self._samples, self._samples + duration)
        )
        return rounded(move / max(float(np.median(abs(later - earlier))), self.usual_spread / 2))


class Prices:
    """The prices of an instrument's books. Each is worked out only when it is first asked for."""

    def __init__(self, market: MarketDay) -> None:
        self._market = market
        self._books: dict[Book, BookPrices] = {}

    def of(self, book: Book) -> BookPrices:
        if book not in self._books:
            self._books[book] = BookPrices(self._market, book)
        return self._books[book]

    @cached_property
    def usual_trade(self) -> Decimal:
        """Returns the median quantity of the day's trades. The day must have had a trade."""
        quantities = sorted(trade.quantity for trade in self._market.trades)
        return quantities[(len(quantities) - 1) // 2]
