"""Builds small market days by hand, for the tests of layering and quote stuffing."""

from datetime import date
from decimal import Decimal
from random import Random

from app.surveillance.indicators.declaration import SECOND
from app.surveillance.market.day import Book, MarketDay, Order, Party, Step, Trade

BUY, SELL = True, False
MAIN, OTHER = (Book(venue, venue, "BOOK", "EUR") for venue in ("XETR", "XPAR"))
HOURS = 8 * 3600


class Day:
    """An eight-hour day with a made-up background. Times are in seconds from its start."""

    def __init__(self, usual_size=100, background=200):
        self.orders, self.trades, self.random = [], [], Random(1)
        for number in range(background):
            time, side = number * HOURS / background, self.random.choice((BUY, SELL))
            size = usual_size * self.random.choice((1, 1, 1, 2))
            order = self.enter(time, side, size, who=f"crowd {number % 20}")
            if number % 3:
                self.cancel(time + 90, order)
            else:
                self.fill(time + 30, order)

    def enter(self, time, side, size, price=100, *, who="suspect", book=MAIN, is_hidden=False):
        order = Order(book, str(len(self.orders)), who, "member", side, [], Decimal(size))
        self.orders.append(order)
        shown = Decimal(0 if is_hidden else size)
        order.steps.append(Step(_at(time), "NEWO", Decimal(str(price)), Decimal(size), shown))
        return order

    def amend(self, time, order, *, price=None, size=None):
        last = order.steps[-1]
        size = Decimal(size or last.remaining)
        order.steps.append(Step(_at(time), "REME", Decimal(price or last.price), size, size))

    def cancel(self, time, *orders, by_venue=False):
        kind, ending = ("CAMO", "removed") if by_venue else ("CAME", "cancelled")
        for order in orders:
            order.steps.append(Step(_at(time), kind, order.steps[-1].price, Decimal(0), Decimal(0)))
            order.ending = ending

    def fill(self, time, order, size=None):
        last = order.steps[-1]
        size = Decimal(size or last.remaining)
        left = last.remaining - size
        kind = "PARF" if left else "FILL"
        order.steps.append(Step(_at(time), kind, last.price, left, min(left, last.displayed)))
        order.filled += size
        order.ending = None if left else "filled"
        own, other = [Party(order.participant, "member", size, order)], []
        sides = (own, other) if order.is_buy else (other, own)
        self.trades.append(Trade(order.book, None, _at(time), last.price, size, *sides, None))

    def take(self, time, side, size, **more):
        """Sends an aggressive order, which is filled at once and is never displayed."""
        order = self.enter(time, side, size, is_hidden=True, **more)
        self.fill(time, order)
        return order

    def found_by(self, indicator, **changes):
        market = MarketDay(
            "DE0007164600",
            date(1970, 1, 1),
            sorted(self.orders, key=lambda order: order.entered),
            sorted(self.trades, key=lambda trade: trade.time),
        )
        values = {
            each: Decimal(changes.get(each.name, each.default)) for each in indicator.thresholds
        }
        return list(indicator.find(market, values))


def _at(seconds):
    return round(seconds * SECOND)
