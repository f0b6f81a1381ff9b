"""Knows the days on which each exchange is closed.

Most come from the market calendars of the `holidays` library. Where it has none for an exchange, or
lacks some days, `_RULES` adds what is known. A test holds the result to the closing days of the
`exchange_calendars` package. The hub does not use that package itself, because it needs pandas.
"""

from datetime import date, timedelta
from functools import cache, lru_cache
from typing import NamedTuple

from dateutil.easter import EASTER_ORTHODOX, easter

# The closing days of TARGET, the euro's payment system, which nearly every European venue keeps.
TARGET = "XECB"
# The library's records of these exchanges begin late, but the test shows that its rules hold from
# 2018, in which MiFIR first applied.
_TESTED_FURTHER_BACK = frozenset(
    {
        "XAMS",
        "XATH",
        "XBRU",
        "XCSE",
        "XDUB",
        "XHEL",
        "XICE",
        "XLIS",
        "XLJU",
        "XMIL",
        "XOSL",
        "XPAR",
        "XSTO",
        "XTAL",
    }
)
_FIRST_TESTED_YEAR = 2018
# No calendar's rules are applied to a year before this one.
_EARLIEST_YEAR = 2000
# These count days from Easter Sunday.
_GOOD_FRIDAY, _EASTER_MONDAY, _EASTER_TUESDAY, _ASCENSION = -2, 1, 2, 39
_CHRISTMAS_EVE, _NEW_YEARS_EVE = "12-24", "12-31"


class _Rules(NamedTuple):
    """An exchange's closing days: those of calendars in the library, and some more."""

    # The names of markets' calendars, or the two letters of a country for its public holidays.
    calendars: tuple[str, ...]
    yearly: tuple[str, ...] = ()
    from_easter: tuple[int, ...] = ()
    from_orthodox_easter: tuple[int, ...] = ()
    once: tuple[str, ...] = ()


_YEAR_END = (_CHRISTMAS_EVE, _NEW_YEARS_EVE)
# Where the two sources disagree and neither is plainly wrong, the day counts as closed, so that no
# venue is wrongly said to have missed it.
_RULES = {
    "XATH": _Rules(("XATH", "GR"), (_CHRISTMAS_EVE,)),
    "XBRA": _Rules(("SK",), ("05-08", "09-15", "11-17", _NEW_YEARS_EVE), once=("2018-01-02",)),
    "XBSE": _Rules(("RO",)),
    "XCYS": _Rules(("CY",), (_CHRISTMAS_EVE,), (_GOOD_FRIDAY, _EASTER_MONDAY), (_EASTER_TUESDAY,)),
    "XDUB": _Rules(("XDUB",), once=("2018-03-02", "2018-05-07", "2018-06-04")),
    "XDUS": _Rules(("XETR",)),
    "XEEE": _Rules((TARGET,), _YEAR_END),
    "XEUR": _Rules((TARGET,), _YEAR_END),
    "XHAM": _Rules(("XETR",)),
    "XLIT": _Rules(("LT",), (_NEW_YEARS_EVE,), (_GOOD_FRIDAY, _ASCENSION)),
    "XLUX": _Rules((TARGET,)),
    "XMAD": _Rules(("XMAD",), once=("2021-12-24", "2021-12-31")),
    "XMIL": _Rules(("XMIL",), ("08-15", *_YEAR_END)),
    "XRIS": _Rules(("LV",), from_easter=(_ASCENSION,)),
    "XSTU": _Rules((TARGET,), _YEAR_END),
}


class Closed(NamedTuple):
    """When a market is closed in one year. Monday is weekday 0."""

    weekdays: frozenset[int]
    days: frozenset[date]
    # False if the rules of other years had to be applied to this one, or none are known.
    is_known: bool


@cache
def known_exchanges() -> frozenset[str]:
    """Returns the names, mostly MICs, of the exchanges that have a calendar of their own."""
    import holidays  # Slow to import.

    names = {*holidays.list_supported_financial(include_aliases=True), *_RULES}
    return frozenset(names - {TARGET})


@lru_cache(maxsize=1024)
def closed_in(name: str, year: int) -> Closed:
    """Returns the closing days of an exchange, of TARGET, or of a country given by two letters."""
    rules = _RULES.get(name, _Rules((name,)))
    in_library = [_from_library(calendar, year) for calendar in rules.calendars]
    days = {
        *(day for closed in in_library for day in closed.days),
        *(date.fromisoformat(f"{year:04}-{day}") for day in rules.yearly),
        *(easter(year) + timedelta(offset) for offset in rules.from_easter),
        *(easter(year, EASTER_ORTHODOX) + timedelta(n) for n in rules.from_orthodox_easter),
        *map(date.fromisoformat, rules.once),
    }
    return in_library[0]._replace(days=frozenset(days))


def _from_library(name: str, year: int) -> Closed:
    import holidays  # Slow to import.

    is_country = len(name) == 2
    try:
        calendar = (holidays.country_holidays if is_country else holidays.financial_holidays)(name)
    except NotImplementedError:
        return Closed(frozenset({5, 6}), frozenset(), is_known=False)
    # The library gives no holidays before the first year that it vouches for, which is 2024 for the
    # Nordic exchanges. Its rules are a far better answer than none.
    first_known_year = _FIRST_TESTED_YEAR if name in _TESTED_FURTHER_BACK else calendar.start_year
    is_known = first_known_year <= year <= calendar.end_year
    calendar.start_year = min(calendar.start_year, max(year, _EARLIEST_YEAR))
    # Looking up a day makes the library fill in its year.
    calendar.get(date(year, 1, 1))
    return Closed(frozenset(calendar.weekend), frozenset(calendar), is_known)
