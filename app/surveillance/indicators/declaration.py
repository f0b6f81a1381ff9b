"""Defines an indicator, its thresholds, and what it reports."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, NamedTuple

from app.surveillance.market.day import MarketDay, Order, Trade


@dataclass(frozen=True)
class Threshold:
    """A number that the operator may change. `meaning` is one whole sentence for the manual."""

    name: str
    default: Decimal
    # For example "seconds", "per cent" or "times the usual order".
    unit: str
    meaning: str


# These are the values in force for one indicator's thresholds.
Values = Mapping[Threshold, Decimal]


class Measure(NamedTuple):
    """Something that was measured, with the threshold that it was held against."""

    # This is a short label in plain words, such as "Withdrawn quantity".
    name: str
    value: Decimal
    comparison: Literal["at least", "at most"]
    threshold: Threshold


class Episode(NamedTuple):
    """One occurrence of a practice, with the orders and trades that show it."""

    start: int
    end: int
    # This is one or two sentences that say what happened. It holds no participant's id.
    summary: str
    measures: list[Measure]
    # Each order comes with its part in the episode, in plain words, such as "decoy" or "real".
    orders: list[tuple[str, Order]]
    trades: list[Trade]


class Suspicion(NamedTuple):
    """All that one indicator found about one participant in one `MarketDay`."""

    participant: str
    # The score runs from 1 to 100. Repetition and distance from the thresholds raise it.
    score: int
    summary: str
    # These are the measures of the strongest episode, and any that concern the whole day.
    measures: list[Measure]
    episodes: list[Episode]
    # These are the other participants that took part, as in matched orders.
    counterparties: tuple[str, ...] = ()


@dataclass(frozen=True)
class Indicator:
    """One practice, and how it is looked for. The manual's page is generated from these texts."""

    name: str
    title: str
    # These are the points of Regulation 2016/522 that name the practice.
    source: str
    looks_for: str
    ignores: str
    thresholds: tuple[Threshold, ...]
    # It yields at most one suspicion for each participant.
    find: Callable[[MarketDay, Values], Iterable[Suspicion]]
