"""Lists the indicators, settles their thresholds, and runs them all on an instrument's day.

To add an indicator, write a module that offers `INDICATOR`, and add it to `_ALL`.
"""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from difflib import get_close_matches

from app.surveillance.indicators import (
    layering,
    marking_the_close,
    matched_orders,
    momentum_ignition,
    quote_stuffing,
    wash_trade,
)
from app.surveillance.indicators.declaration import Indicator, Suspicion, Threshold
from app.surveillance.market.day import MarketDay

_ALL = [
    layering.INDICATOR,
    wash_trade.INDICATOR,
    matched_orders.INDICATOR,
    marking_the_close.INDICATOR,
    momentum_ignition.INDICATOR,
    quote_stuffing.INDICATOR,
]
INDICATORS = {indicator.name: indicator for indicator in _ALL}

_SMALLEST, _LARGEST = Decimal("0.000001"), Decimal(10**9)


def full_name(indicator: Indicator, threshold: Threshold) -> str:
    """Returns the name by which an operator sets a threshold, and a scan records it."""
    return f"{indicator.name}.{threshold.name}"


def values_in_force(overrides: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """Returns the value of every threshold by its full name: the operator's, or else the default.

    It raises `ValueError` for a name that is not known, and for a value that makes no sense.
    """
    thresholds = {
        full_name(indicator, threshold): threshold
        for indicator in INDICATORS.values()
        for threshold in indicator.thresholds
    }
    for name, value in overrides.items():
        if name not in thresholds:
            similar = get_close_matches(name, thresholds, n=1)
            advice = f"Did you mean {similar[0]}?" if similar else "See docs/indicators.md."
            raise ValueError(f"There is no threshold named {name!r}. {advice}")
        unit = thresholds[name].unit
        largest = 100 if unit == "per cent" else _LARGEST
        if not (value.is_finite() and _SMALLEST <= value <= largest):
            raise ValueError(f"{name} must be from {_SMALLEST} to {largest} {unit}, not {value}.")
    return {name: overrides.get(name, threshold.default) for name, threshold in thresholds.items()}


def suspicions(
    market: MarketDay, values: Mapping[str, Decimal]
) -> Iterator[tuple[Indicator, Suspicion]]:
    """Runs every indicator on one instrument's day. `values` comes from `values_in_force`."""
    for indicator in INDICATORS.values():
        # A scan that an earlier release queued has no value for a threshold that was added since.
        own_values = {
            threshold: values.get(full_name(indicator, threshold), threshold.default)
            for threshold in indicator.thresholds
        }
        for suspicion in indicator.find(market, own_values):
            yield indicator, suspicion
