"""Deadlines in working days, counted as in Regulation 1182/71: the day of the event is left out."""

from datetime import date, timedelta
from functools import lru_cache


@lru_cache(maxsize=1024)
def _public_holidays(country: str, year: int) -> frozenset[date]:
    import holidays  # Slow to import.

    try:
        return frozenset(holidays.country_holidays(country, years=year))
    except NotImplementedError:
        return frozenset()


def working_days_after(day: date, count: int, country: str) -> date:
    while count:
        day += timedelta(1)
        count -= day.weekday() < 5 and day not in _public_holidays(country, day.year)
    return day
