"""Finds the size of a usual displayed order, in a way that no one participant can set."""

from collections import defaultdict
from decimal import Decimal
from itertools import chain
from statistics import median_low

from app.surveillance.market.day import MarketDay

# However many orders a participant sends, this many stand for them. Orders that name nobody come
# from many people, so more of those count.
_ORDERS_OF_EACH, _ORDERS_OF_NOBODY = 10, 100


class UsualSize:
    """The median displayed size of the day's orders, with a limit on each participant's weight."""

    def __init__(self, market: MarketDay) -> None:
        sizes: dict[str | None, list[Decimal]] = defaultdict(list)
        for order in market.orders:
            if displayed := order.steps[0].displayed:
                sizes[order.participant].append(displayed)
        self._samples = {
            participant: _sample(own, _ORDERS_OF_EACH if participant else _ORDERS_OF_NOBODY)
            for participant, own in sizes.items()
        }
        self._all = sorted(chain.from_iterable(self._samples.values()))
        self._usual_trade = median_low([trade.quantity for trade in market.trades] or [Decimal(0)])

    def without(self, participant: str) -> Decimal:
        """Returns the others' usual size. If they displayed nothing, it is the usual trade."""
        own = self._samples.get(participant, [])
        if len(own) == len(self._all):
            return self._usual_trade
        middle = (len(self._all) - len(own) - 1) // 2
        for size in own:
            if size <= self._all[middle]:
                middle += 1
        return self._all[middle]


def _sample(sizes: list[Decimal], most: int) -> list[Decimal]:
    """Returns at most so many sizes, sorted, and evenly spread from the small to the large."""
    sizes = sorted(sizes)
    if len(sizes) <= most:
        return sizes
    return [sizes[(2 * n + 1) * len(sizes) // (2 * most)] for n in range(most)]
