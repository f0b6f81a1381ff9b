"""Decides whether a price or size is so unusual that it needs an alert (Article 10(5)).

A record can arrive late, so it is compared with benchmarks from around its own time. There are two
kinds: a series of trades' prices or sizes, and a trail of earlier levels of the best bid and offer
(EBBO). Both are kept short, because they are saved with each instrument's book. If there is no
benchmark, there is no alert.
"""

from bisect import insort
from collections.abc import Sequence
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

from app.iso20022.values import DAY, SECOND, plain

_RECENT_TRADES, _OLDER_TRADES, _LEVELS_KEPT = 15, 16, 32
_TRADES_IN_A_MEDIAN, _TRADES_FOR_A_USUAL_SIZE = 9, 5
# A price or size that this many recent trades have reached is no longer unusual.
_LASTING_PRICES, _LASTING_SIZES = 5, 3
# Evidence from a flagged trade is treated as this much older than it is.
_DOUBT = 3600 * SECOND
_LOOKING_BACK, _LOOKING_AHEAD = 7 * DAY, 60 * SECOND
# An older price is kept only if it differs from the one before by more than one fiftieth.
_STEPS_IN_A_PRICE = 50
_time = attrgetter("at")


class Observed(NamedTuple):
    """The price or size of a trade that counts, and whether it raised an alert."""

    at: int
    value: Decimal
    is_flagged: bool


class Level(NamedTuple):
    """The EBBO's lower and higher price from `at` on. Small moves do not start a new level."""

    at: int
    low: Decimal
    high: Decimal


class Band(NamedTuple):
    """The distance that a price may be from a benchmark: `percent` of it, or `least` if larger."""

    percent: int
    least: Decimal = Decimal(0)

    def holds(self, price: Decimal, low: Decimal, high: Decimal) -> bool:
        """Tells whether the price is between `low` and `high`, or near enough to one of them.

        >>> [Band(10).holds(Decimal(price), Decimal(90), Decimal(100)) for price in (95, 110, 111)]
        [True, True, False]
        """
        benchmark = min(max(price, low), high)
        distance = abs(price - benchmark)
        return distance <= self.least or distance * 100 <= abs(benchmark) * self.percent


class Comparison(NamedTuple):
    """The result of comparing a price with one benchmark.

    `at` is the time of the evidence. It comes first, so that `max` picks the latest comparison.
    `benchmark` describes the benchmark for a warning.
    """

    at: int
    is_near: bool
    benchmark: str


def _has_moved(value: Decimal, before: Decimal) -> bool:
    return abs(value - before) * _STEPS_IN_A_PRICE > abs(before)


def observe(series: list[Observed], new: Observed) -> None:
    """Adds a trade to the series, which keeps the latest trades and a sample of older ones.

    The older ones are for checking reports that arrive late.
    """
    insort(series, new, key=_time)
    # This is the index of the trade that has just stopped being one of the latest.
    leaving = len(series) - _RECENT_TRADES - 1
    if leaving < 1:
        return
    if series[leaving].is_flagged or not _has_moved(
        series[leaving].value, series[leaving - 1].value
    ):
        del series[leaving]
    elif leaving >= _OLDER_TRADES:
        del series[0]


def forget(series: list[Observed], at: int, value: Decimal) -> None:
    """Removes one trade with this time and value from the series, if it is still there."""
    for each in series:
        if each.at == at and each.value == value:
            series.remove(each)
            return


def follow(trail: list[Level], at: int, bid: Decimal, offer: Decimal) -> None:
    """Adds the EBBO to the trail if it has moved enough. A new UTC day starts a new trail."""
    low, high = (bid, offer) if bid < offer else (offer, bid)
    if trail and trail[-1].at // DAY != at // DAY:
        trail.clear()
    if not trail or _has_moved(low, trail[-1].low) or _has_moved(high, trail[-1].high):
        trail.append(Level(max(at, trail[-1].at) if trail else at, low, high))
        del trail[:-_LEVELS_KEPT]


def _around(series: Sequence[Observed], at: int) -> list[Observed]:
    """Returns the trades from a week before the time `at` until a minute after it."""
    return [each for each in series if at - _LOOKING_BACK <= each.at <= at + _LOOKING_AHEAD]


def by_trades(series: Sequence[Observed], at: int, price: Decimal, band: Band) -> Comparison | None:
    """Compares a price with the median of recent trades, and with the last unflagged trade.

    Being near either is enough. The median includes flagged trades, so that a lasting change
    becomes the benchmark. Returns None if there is nothing to compare with.
    """
    if not (around := _around(series, at)):
        return None
    # Of the older trades only a few are kept, so the last of them is the nearest in price.
    recent = [each for each in around[-_TRADES_IN_A_MEDIAN:] if each.at >= _first_recent(series)]
    recent = recent or around[-1:]
    ranked = sorted(recent, key=attrgetter("value"))
    middle = ranked[(len(ranked) - 1) // 2], ranked[len(ranked) // 2]
    median = min(middle, key=attrgetter("is_flagged"))
    agreeing = [each for each in recent if band.holds(each.value, median.value, median.value)]
    benchmarks = [median] if not median.is_flagged or len(agreeing) >= _LASTING_PRICES else []
    benchmarks += [each for each in around if not each.is_flagged][-1:]
    if not benchmarks:
        return None
    near = [each for each in benchmarks if band.holds(price, each.value, each.value)]
    evidence = max(each.at - _DOUBT * each.is_flagged for each in near or benchmarks)
    return Comparison(evidence, bool(near), f"recent trades, {plain(benchmarks[0].value)}")


def _first_recent(series: Sequence[Observed]) -> int:
    """Returns the time from which the series is complete, and not only a sample."""
    return series[max(0, len(series) - _RECENT_TRADES)].at


def by_ebbo(
    trail: Sequence[Level], now: Level | None, at: int, price: Decimal, band: Band
) -> Comparison | None:
    """Compares a price with the EBBO at the time `at`. Returns None if that proves nothing.

    `now` is the current EBBO, with the time of the instrument's latest quote.
    """
    if not trail or trail[0].at // DAY != at // DAY or trail[0].at > at + _LOOKING_AHEAD:
        return None
    then = next((level for level in reversed(trail) if level.at <= at), trail[0])
    evidence = at
    if then is trail[-1]:
        then = now or then
        evidence = min(at, then.at)
    is_near = band.holds(price, then.low, then.high)
    # A price inside a very wide spread may still be wrong.
    if is_near and not band.holds(then.high, then.low, then.low):
        return None
    return Comparison(evidence, is_near, f"the EBBO, {plain(min(max(price, then.low), then.high))}")


def price_alert(band: Band, *comparisons: Comparison | None) -> str | None:
    """Returns a warning if the comparison with the latest evidence finds the price too far."""
    latest = max(filter(None, comparisons), default=None)
    if latest is None or latest.is_near:
        return None
    return f"The price is more than {band.percent} % from {latest.benchmark}."


def size_alert(series: Sequence[Observed], at: int, size: Decimal, factor: int) -> str | None:
    """Returns a warning if the size is more than `factor` times the largest recent size.

    A flagged size is a benchmark only when several trades have reached it.
    """
    around = _around(series, at)
    if len(around) < _TRADES_FOR_A_USUAL_SIZE:
        return None
    lasting = sorted([each.value for each in around])[-_LASTING_SIZES]
    largest = max([lasting, *(each.value for each in around if not each.is_flagged)])
    if size <= largest * factor:
        return None
    return f"The size is more than {factor} times the largest recent one, {plain(largest)}."
