"""Counts deadlines in working days.

As Regulation 1182/71 lays down, the day of the event itself is not counted. A working day is any
day from Monday to Friday that is not a public holiday in the country.
"""

from datetime import date, timedelta
from functools import lru_cache


@lru_cache(maxsize=1024)
def _public_holidays(country: str, year: int) -> frozenset[date]:
    """Returns the country's public holidays, or none if the library does not know the country."""
    import holidays  # It is imported here because importing it is slow.

    try:
        return frozenset(holidays.country_holidays(country, years=year))
    except NotImplementedError:
        return frozenset()


def working_days_after(day: date, count: int, country: str) -> date:
    """Returns the day that is `count` working days after `day`.

    >>> working_days_after(date(2026, 4, 2), 1, "DE")  # The Thursday before Easter.
    datetime.date(2026, 4, 7)
    """
    while count:
        day += timedelta(1)
        if day.weekday() < 5 and day not in _public_holidays(country, day.year):
            count -= 1
    return day
