"""Lists what each participant bought and sold, for the indicators that look at trades."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from app.surveillance.indicators.declaration import SECOND
from app.surveillance.market.day import Book, MarketDay, Order, Trade

# A market maker sends the two sides of a quote within this time of each other.
_SAME_QUOTE = SECOND // 20


class Dealing(NamedTuple):
    """One participant's part in one trade."""

    time: int
    is_buy: bool
    quantity: Decimal
    trade: Trade
    order: Order | None

    @property
    def direction(self) -> int:
        """Returns 1 for a purchase and -1 for a sale: the way in which it pushes the price."""
        return 1 if self.is_buy else -1


class Aggression:
    """Tells which dealings took liquidity on purpose.

    When the price jumps, a market maker's new quote can hit orders that were left behind. That is
    not counted. It is known by the quote's other side, which is sent at the same moment.
    """

    def __init__(self, market: MarketDay) -> None:
        self._market = market
        self._times: dict[tuple[str | None, bool], list[int]] = {}

    @cached_property
    def _resting_orders(self) -> dict[tuple[str | None, bool], list[Order]]:
        orders = defaultdict(list)
        for order in self._market.orders:
            if not order.is_immediate:
                orders[order.participant, order.is_buy].append(order)
        return orders

    def among(self, dealings: list[Dealing], is_buy: bool) -> list[Dealing]:
        """Returns one side's aggressive dealings. Where the venue does not say, any may be."""
        return [
            dealing
            for dealing in dealings
            if dealing.is_buy == is_buy
            and not dealing.trade.is_in_auction
            and dealing.trade.buyer_was_aggressor in (is_buy, None)
            and not self._is_from_a_quote(dealing)
        ]

    def _is_from_a_quote(self, dealing: Dealing) -> bool:
        if not dealing.order or dealing.order.is_immediate:
            return False
        other_side = dealing.order.participant, not dealing.is_buy
        if other_side not in self._times:
            self._times[other_side] = sorted(
                step.time
                for order in self._resting_orders[other_side]
                for step in order.steps
                if step.kind in ("NEWO", "REME")
            )
        times = self._times[other_side]
        nearest = bisect_left(times, dealing.time - _SAME_QUOTE)
        return nearest < len(times) and times[nearest] <= dealing.time + _SAME_QUOTE


def dealings_by_participant(trades: Iterable[Trade]) -> dict[str, list[Dealing]]:
    """Returns each participant's dealings in the order of the trades, sorted by participant."""
    dealings = defaultdict(list)
    for trade in trades:
        for is_buy, parties in ((True, trade.buyers), (False, trade.sellers)):
            for participant, _, quantity, order in parties:
                if participant and quantity:
                    dealings[participant].append(
                        Dealing(trade.time, is_buy, quantity, trade, order)
                    )
    return dict(sorted(dealings.items()))


def quantity_of(dealings: Iterable[Dealing]) -> Decimal:
    return sum((dealing.quantity for dealing in dealings), Decimal(0))


def average_price(dealings: Sequence[Dealing]) -> float:
    return float(sum(each.quantity * each.trade.price for each in dealings) / quantity_of(dealings))


def busiest_book(dealings: Iterable[Dealing]) -> Book:
    """Returns the book in which the largest quantity was traded."""
    quantities: dict[Book, Decimal] = defaultdict(Decimal)
    for dealing in dealings:
        quantities[dealing.trade.book] += dealing.quantity
    return max(quantities, key=quantities.__getitem__)


def furthest_price(dealings: Sequence[Dealing], unit: str | None) -> float:
    """Returns the highest price of these purchases, or the lowest of these sales, in one unit."""
    prices = [each.trade.price for each in dealings if each.trade.book.unit == unit]
    return float(max(prices) if dealings[0].is_buy else min(prices))


def orders_of(dealings: Iterable[Dealing], role: str) -> list[tuple[str, Order]]:
    """Returns each order once, with its role, as an `Episode` lists them."""
    return [(role, order) for order in dict.fromkeys(each.order for each in dealings) if order]


def trades_of(dealings: Iterable[Dealing]) -> list[Trade]:
    return list(dict.fromkeys(dealing.trade for dealing in dealings))
