"""The first edition's tests for unusual prices and sizes of trades (Article 10(5))."""

from decimal import Decimal
from statistics import median_low
from typing import Any

from app.iso20022.values import DAY

_RECENT_TRADES, _RECENT_NANOSECONDS = 15, 7 * DAY
_TRADES_FOR_A_USUAL_SIZE = 5


def recent(history: list[list[Any]], at: int) -> list[str]:
    """Returns the values from within a week of the time `at`. Others are no benchmark."""
    return [value for time, value in history if abs(at - time) <= _RECENT_NANOSECONDS]


def add(history: list[list[Any]], at: int, value: str) -> None:
    """Appends a price or size to the history, and keeps only the latest ones."""
    history[:] = [*history, [at, value]][-_RECENT_TRADES:]


def is_far(
    price: Decimal, recent: list[str], quoted: tuple[Decimal, Decimal] | None, band: int
) -> bool:
    """Tells whether the price is over `band` per cent from the recent median or from the quotes."""
    benchmarks = [median_low(map(Decimal, recent))] if recent else []
    if quoted:
        # Inside the spread there is no distance to measure.
        benchmarks.append(min(max(price, min(quoted)), max(quoted)))
    return any(abs(price - each) * 100 > abs(each) * band for each in benchmarks)


def is_outsize(size: Decimal, recent: list[str], factor: int) -> bool:
    """Tells whether the size is over `factor` times the largest of enough recent sizes."""
    return len(recent) >= _TRADES_FOR_A_USUAL_SIZE and size > max(map(Decimal, recent)) * factor
