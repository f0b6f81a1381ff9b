"""Price and volume alerts (Article 10(5))."""

from collections.abc import Iterator
from decimal import Decimal
from statistics import median_low
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from app.iso20022.values import DAY, plain

_RECENT_TRADES, _RECENT_NANOSECONDS = 15, 7 * DAY
_TRADES_FOR_A_USUAL_SIZE = 5


class AlertPolicy(BaseModel):
    """How far a trade may stray before it is flagged. Price bands are in per cent."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    liquid_price_band: int = Field(default=10, gt=0)
    illiquid_price_band: int = Field(default=50, gt=0)
    unknown_price_band: int = Field(default=30, gt=0)
    bond_price_band: int = Field(default=20, gt=0)
    liquid_size_factor: int = Field(default=50, gt=1)
    other_size_factor: int = Field(default=100, gt=1)

    def price_band(self, is_bond: bool, liquid: bool | None) -> int:
        if is_bond:
            return self.bond_price_band
        if liquid is None:
            return self.unknown_price_band
        return self.liquid_price_band if liquid else self.illiquid_price_band

    def size_factor(self, liquid: bool | None) -> int:
        return self.liquid_size_factor if liquid else self.other_size_factor


def recent(history: list[list[Any]], at: int) -> list[str]:
    """A price from months away is no benchmark, however few trades lie between."""
    return [value for time, value in history if abs(at - time) <= _RECENT_NANOSECONDS]


def add(history: list[list[Any]], at: int, value: str) -> None:
    history[:] = [*history, [at, value]][-_RECENT_TRADES:]


def price_alert(
    price: Decimal, recent: list[str], quoted: tuple[Decimal, Decimal] | None, band: int
) -> str | None:
    def benchmarks() -> Iterator[tuple[str, Decimal]]:
        if recent:
            yield "the median of recent trades", median_low(map(Decimal, recent))
        if quoted:
            # Inside the spread there is no distance to measure.
            yield "the EBBO", min(max(price, min(quoted)), max(quoted))

    for name, benchmark in benchmarks():
        if abs(price - benchmark) * 100 > abs(benchmark) * band:
            return f"The price is more than {band} % from {name}, {plain(benchmark)}."
    return None


def size_alert(size: Decimal, recent: list[str], factor: int) -> str | None:
    if len(recent) < _TRADES_FOR_A_USUAL_SIZE:
        return None
    largest = max(map(Decimal, recent))
    if size <= largest * factor:
        return None
    return f"The size is more than {factor} times the largest recent one, {plain(largest)}."
