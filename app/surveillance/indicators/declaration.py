"""Defines an indicator, its thresholds, and what it reports."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, NamedTuple

from app.surveillance.market.day import MarketDay, Order, Trade

SECOND = 10**9


@dataclass(frozen=True)
class Threshold:
    """A number that the operator may change. `meaning` is one whole sentence for the manual.

    Its value is always above 0. If its unit is "per cent", the value is at most 100.
    """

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


def nanoseconds(seconds: Decimal) -> int:
    """Converts a threshold in seconds to the unit of a `MarketDay`'s times."""
    return int(seconds * SECOND)


def rounded(value: Decimal | float) -> Decimal:
    """Rounds a measured value for display. It keeps the whole part, and at least three digits.

    >>> [str(rounded(value)) for value in (12345.6, 2.5, 0.0123456, 100)]
    ['12346', '2.5', '0.0123', '100']
    """
    number = Decimal(str(value))
    return Decimal(plain(Decimal(f"{number:.0f}" if abs(number) >= 100 else f"{number:.3g}")))


def plain(number: Decimal) -> str:
    """Writes a number with no exponent, and with no zeros at the end of its fraction."""
    return f"{number.normalize():f}"


def all_met(measures: Iterable[Measure], values: Values) -> bool:
    """Tells whether every measure is on the suspicious side of its threshold."""
    return all(
        value >= values[threshold] if comparison == "at least" else value <= values[threshold]
        for _, value, comparison, threshold in measures
    )


def strength(measures: Sequence[Measure], values: Values) -> float:
    """Returns how far the measures lie beyond their thresholds on average, from 0 to 1.

    A measure counts 0 at its threshold, and 0.5 at twice a minimum or half a maximum.
    """
    total = 0.0
    for _, value, comparison, threshold in measures:
        limit = values[threshold]
        if comparison == "at most":
            total += min(1.0, max(0.0, float(1 - value / limit)))
        elif value > limit:
            total += float(1 - limit / value)
    return total / len(measures) if measures else 0.0


def score(measures: Sequence[Measure], values: Values, episodes: int) -> int:
    """Returns a suspicion's score, from 1 to 100, so that all indicators rank alike.

    One episode that just meets its thresholds scores 30. The `strength` of the measures adds up to
    40. Repetition adds up to 30, of which each doubling of the episodes adds 7.5.
    """
    repetition = min(1.0, math.log2(max(1, episodes)) / 4)
    return round(30 + 40 * strength(measures, values) + 30 * repetition)


def suspicion_of(
    participant: str,
    episodes: list[Episode],
    values: Values,
    noun: str,
    of_day: Sequence[Measure] = (),
) -> Suspicion:
    """Makes a suspicion that the strongest episode describes.

    `noun` names several episodes. `of_day` has any measures that concern the whole day.
    """
    strongest = max(episodes, key=lambda episode: strength(episode.measures, values))
    summary, measures = strongest.summary, [*strongest.measures, *of_day]
    if len(episodes) > 1:
        summary += f" This is the clearest of {len(episodes)} such {noun}."
    points = score(measures, values, len(episodes))
    return Suspicion(participant, points, summary, measures, episodes)
