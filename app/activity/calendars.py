"""Tells on which days a venue trades, so that a holiday is not taken for a missing report."""

from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime, timedelta
from functools import cache, lru_cache

from app.activity.venue_days import EEA
from app.reference.data import Reference
from app.settings import CalendarOverride

# The closing days of TARGET, the euro's payment system, which nearly every European venue keeps.
_EUROPEAN = "XECB"
_LONGEST_DAYS = 2000


@cache
def _known_calendars() -> frozenset[str]:
    """Returns the names, mostly MICs, of the market calendars in the `holidays` library."""
    import holidays  # Slow to import.

    return frozenset(holidays.list_supported_financial(include_aliases=True))


@lru_cache(maxsize=1024)
def _holidays(calendar: str, year: int) -> frozenset[date]:
    import holidays  # Slow to import.

    return frozenset(holidays.financial_holidays(calendar, years=year))


def days_between(first: date, last: date) -> Iterator[date]:
    """Yields the days from `first` to `last`, both included, but none after today.

    Of a longer period, it yields only the last 2,000 days.
    """
    last = min(last, datetime.now(UTC).date())
    length = min((last - first).days + 1, _LONGEST_DAYS)
    return (last - timedelta(back) for back in reversed(range(length)))


class TradingCalendar:
    """A venue's trading days: Monday to Friday, except for its holidays.

    The holidays come from the first calendar that exists among these: the venue's own, its
    operator's, that of an exchange in its country and, in the EEA, that of TARGET. An unknown venue
    gets TARGET's. `overrides`, from the settings, can open or close single days.
    """

    def __init__(
        self, venue: str | None, reference: Reference, overrides: Mapping[str, CalendarOverride]
    ) -> None:
        market = reference.markets.get(venue or "")
        names = [market.mic, market.operating_mic] if market else [venue or ""]
        self._override = next((overrides[n] for n in names if n in overrides), CalendarOverride())
        if market:
            # If the venue has no calendar of its own, that of an exchange in its country is used.
            listed = (reference.markets.get(name) for name in sorted(_known_calendars()))
            names += [other.mic for other in listed if other and other.country == market.country]
            names = [name for name in names if name in _known_calendars()]
            names += [_EUROPEAN] if market.country in EEA else []
        self._name = next(iter(names), None) if market else _EUROPEAN

    def is_open(self, day: date) -> bool:
        if day in self._override.open:
            return True
        if day in self._override.closed or day.weekday() >= 5:
            return False
        return self._name is None or day not in _holidays(self._name, day.year)
