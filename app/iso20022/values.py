"""Derives numbers, days and instants from the text of a message's values.

The models keep every value as text, so that it can be returned exactly as it was sent. These
functions give the meaning of that text, and expect that the models have already validated it.

An instant is a whole number of nanoseconds since 1970-01-01 UTC. Python's `datetime` holds only
microseconds, and venues report nanoseconds.
"""

import decimal
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache

from app.iso20022.model.base import Element
from app.iso20022.model.simple_types import Indicator, SimpleType

SECOND = 10**9
DAY = 86_400 * SECOND
FIRST_YEAR, LAST_YEAR = 1900, 2200
XML_SPACE = " \t\r\n"

# Room for sums of products of two 18-digit numbers whose decimal points are far apart.
EXACT = decimal.Context(prec=120, rounding=decimal.ROUND_HALF_UP)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAYS_IN_400_YEARS = 146_097
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


class OutOfRange(ValueError):
    """The schema allows the year, but it is not between `FIRST_YEAR` and `LAST_YEAR`.

    These limits keep every instant within a 64-bit integer.
    """


def normalised(element: Element, text: str) -> str | bool:
    """Returns an element's text as its JSON form holds it.

    Numbers, dates and booleans lose the space around them, as XML Schema says, and a valid boolean
    becomes a `bool`. All other text is left alone.
    """
    kind = element.type
    if not isinstance(kind, SimpleType) or kind.base == "string":
        return text
    text = text.strip(XML_SPACE)
    return _BOOLEANS.get(text, text) if isinstance(kind, Indicator) else text


@lru_cache(maxsize=4096)
def day_of(text: str) -> date:
    """Returns the calendar day that a valid `ISODate` names, ignoring any time zone.

    Raises `OutOfRange` for a year that is not supported.
    """
    if text[4] != "-" or not FIRST_YEAR <= int(text[:4]) <= LAST_YEAR:
        raise OutOfRange(text)
    return date.fromisoformat(text[:10])


@lru_cache(maxsize=4096)
def _minute(text: str) -> int:
    """Returns the instant of a text such as `2026-03-02T09:00`, read as UTC."""
    return start_of(day_of(text[:10])) + (int(text[11:13]) * 60 + int(text[14:16])) * 60 * SECOND


def has_zone(text: str) -> bool:
    """Tells whether a valid `ISODateTime` ends in `Z` or in an offset such as `+01:00`."""
    return text[-1] == "Z" or text[-6] in "+-"


def instant(text: str) -> int:
    """Returns the nanoseconds since 1970 for a valid `ISODateTime`.

    A time with no zone is read as UTC, and digits after the ninth decimal are dropped. Raises
    `OutOfRange` for a year that is not supported.

    >>> instant("1970-01-01T01:00:01.5+01:00")
    1500000000
    """
    minute = _minute(text[:16])
    if text[-1] == "Z":
        fraction = text[20:-1]
    elif text[-6] in "+-":
        fraction = text[20:-6]
        offset = (int(text[-5:-3]) * 60 + int(text[-2:])) * 60 * SECOND
        minute -= offset if text[-6] == "+" else -offset
    else:
        fraction = text[20:]
    return minute + int(text[17:19] + (fraction + "000000000")[:9])


def any_instant(text: str) -> int:
    """Does the same as `instant`, but for any year. The result may not fit in 64 bits."""
    end_of_year = text.index("-", 1)
    # The calendar repeats every 400 years.
    cycles, year = divmod(int(text[:end_of_year]) - 2000, 400)
    day = date.fromisoformat(f"{2000 + year}{text[end_of_year : end_of_year + 6]}")
    into_day = instant("1970-01-01" + text[end_of_year + 6 :])
    return cycles * _DAYS_IN_400_YEARS * DAY + start_of(day) + into_day


def start_of(day: date) -> int:
    """Returns the instant at which the day starts in UTC."""
    return (day - _EPOCH.date()).days * DAY


@lru_cache(maxsize=4096)
def day_from_epoch(days: int) -> date:
    """Returns the date that is this many days after 1970-01-01."""
    return _EPOCH.date() + timedelta(days=days)


def utc_day(nanoseconds: int) -> date:
    return day_from_epoch(nanoseconds // DAY)


def instant_text(nanoseconds: int) -> str:
    """Writes an instant as an `ISODateTime` in UTC, always with nine decimals."""
    seconds, fraction = divmod(nanoseconds, SECOND)
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{fraction:09}Z"


def from_datetime(moment: datetime) -> int:
    """Returns the instant of a `datetime`, which must have a time zone."""
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(nanoseconds: int) -> datetime:
    """Returns an instant as a `datetime` in UTC, rounded down to the microsecond."""
    return _EPOCH + timedelta(microseconds=nanoseconds // 1000)


def compact(number: str) -> str:
    """Returns a number's text, without its surplus zeros if it is longer than 40 characters.

    The schema allows any number of leading and trailing zeros, so valid text can be very long.
    """
    return number if len(number) <= 40 else plain(Decimal(number))


def plain(number: Decimal) -> str:
    """Writes a number with no exponent, and no zeros at the end of its fraction."""
    return format(number.normalize(EXACT), "f") if number else "0"


def whole(number: str) -> int:
    """Returns the integer that a valid number names, even if it is written as `+12.0`."""
    return int(number) if len(number) < 20 and number.isdigit() else int(Decimal(number))


def rounded(number: Decimal, digits: int, fraction: int) -> Decimal:
    """Rounds half up to at most `digits` digits, of which at most `fraction` are decimals.

    The law writes this format as DECIMAL-digits/fraction. The whole part is never shortened.

    >>> rounded(Decimal("123.456"), digits=5, fraction=3)
    Decimal('123.46')
    """
    places = max(0, min(fraction, digits - max(number.adjusted() + 1, 0)))
    return number.quantize(Decimal(1).scaleb(-places), context=EXACT)
