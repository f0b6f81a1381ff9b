"""Defines a venue's trading days, so that a holiday is not taken for a missing report.

A trading day is a day that is neither a weekend nor a holiday in the venue's calendar. The law
names no calendar, so the choice is the hub's policy. It takes the first of these that exists:

1. The venue's own calendar, or that of its operator in the same country.
2. The calendar of the main exchange in its country.
3. Its country's public holidays.
4. The closing days of TARGET, the euro's payment system.

All but the first are guesses, and replies say so. The operator can open or close single days.
"""

from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime, timedelta
from typing import Annotated

from pydantic import Field

from app.activity.exchange_holidays import TARGET, closed_in, known_exchanges
from app.reference.data import Reference
from app.settings import CalendarOverride

CalendarGuess = Annotated[
    str | None, Field(description="If the venue's trading days are only a guess, this says why.")
]

# The main exchange of each country that has several with a calendar.
_MAIN_EXCHANGES = {"DE": "XETR", "GB": "XLON", "US": "XNYS"}
# These operators keep the calendar that is listed under one of their segments.
_LISTED_UNDER = {"ASEX": "XATH", "BMEX": "XMAD"}
_LONGEST_DAYS = 2000


def days_between(first: date, last: date) -> Iterator[date]:
    """Yields the days from `first` to `last`, both included, but none after today.

    Of a longer period, it yields only the last 2,000 days.
    """
    last = min(last, datetime.now(UTC).date())
    length = min((last - first).days + 1, _LONGEST_DAYS)
    return (last - timedelta(back) for back in reversed(range(length)))


def first_due_day(venue: str, reference: Reference, starts: Mapping[str, date]) -> date:
    """Returns the day from which the operator expects deliveries of a venue, or of its segment."""
    market = reference.markets.get(venue)
    return starts.get(venue) or starts.get(market.operating_mic if market else venue, date.min)


def _choose_calendar(venue: str | None, reference: Reference) -> tuple[str, str | None]:
    """Returns the name of the venue's calendar and, if it is a guess, a description of it."""
    market, country = reference.markets.get(venue or ""), reference.country_of(venue or "")
    if not (market and country):
        return TARGET, "the closing days of TARGET, the euro's payment system"
    exchanges = sorted(mic for mic in known_exchanges() if reference.country_of(mic) == country)
    for mic in (market.mic, market.operating_mic):
        if (name := _LISTED_UNDER.get(mic, mic)) in exchanges:
            return name, None
    if exchanges:
        main = _MAIN_EXCHANGES.get(country, exchanges[0])
        return main, f"the holidays of {main}"
    return country, f"the public holidays of {country}"


class TradingCalendar:
    """A venue's trading days. `overrides`, from the settings, can open or close single days."""

    def __init__(
        self, venue: str | None, reference: Reference, overrides: Mapping[str, CalendarOverride]
    ) -> None:
        market = reference.markets.get(venue or "")
        names = [market.mic, market.operating_mic] if market else [venue or ""]
        self._override = next((overrides[n] for n in names if n in overrides), CalendarOverride())
        self._venue = venue or "an unknown venue"
        self._name, self._stand_in = _choose_calendar(venue, reference)

    def guess(self, first_day: date) -> str | None:
        """Returns a sentence on why the trading days from this day on are a guess, or None."""
        if self._stand_in:
            return f"The hub has no calendar for {self._venue}, so it assumes {self._stand_in}."
        if not closed_in(self._name, first_day.year).is_known:
            return (
                f"The hub has no calendar of {first_day.year} for {self._venue}, so it assumes the "
                "rules of other years."
            )
        return None

    def is_open(self, day: date) -> bool:
        if day in self._override.open:
            return True
        if day in self._override.closed:
            return False
        closed = closed_in(self._name, day.year)
        return day.weekday() not in closed.weekdays and day not in closed.days
