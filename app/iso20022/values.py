"""Numbers and instants derived from values that are kept as text."""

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
    """A year that the schema allows and a 64-bit count of nanoseconds cannot hold."""


def normalised(element: Element, text: str) -> str | bool:
    """Trims numbers, dates and booleans, and reads booleans. All other text is left alone."""
    kind = element.type
    if not isinstance(kind, SimpleType) or kind.base == "string":
        return text
    text = text.strip(XML_SPACE)
    return _BOOLEANS.get(text, text) if isinstance(kind, Indicator) else text


@lru_cache(maxsize=4096)
def day_of(text: str) -> date:
    """The calendar day that a valid `ISODate` names; a zone does not move it."""
    if text[4] != "-" or not FIRST_YEAR <= int(text[:4]) <= LAST_YEAR:
        raise OutOfRange(text)
    return date.fromisoformat(text[:10])


@lru_cache(maxsize=4096)
def _minute(text: str) -> int:
    return start_of(day_of(text[:10])) + (int(text[11:13]) * 60 + int(text[14:16])) * 60 * SECOND


def has_zone(text: str) -> bool:
    return text[-1] == "Z" or text[-6] in "+-"


def instant(text: str) -> int:
    """Nanoseconds since 1970 for a valid `ISODateTime`. With no zone it is read as UTC."""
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
    """As `instant`, for any year. The result may not fit in 64 bits."""
    end_of_year = text.index("-", 1)
    # The calendar repeats every 400 years.
    cycles, year = divmod(int(text[:end_of_year]) - 2000, 400)
    day = date.fromisoformat(f"{2000 + year}{text[end_of_year : end_of_year + 6]}")
    into_day = instant("1970-01-01" + text[end_of_year + 6 :])
    return cycles * _DAYS_IN_400_YEARS * DAY + start_of(day) + into_day


def start_of(day: date) -> int:
    return (day - _EPOCH.date()).days * DAY


@lru_cache(maxsize=4096)
def day_from_epoch(days: int) -> date:
    return _EPOCH.date() + timedelta(days=days)


def utc_day(nanoseconds: int) -> date:
    return day_from_epoch(nanoseconds // DAY)


def instant_text(nanoseconds: int) -> str:
    seconds, fraction = divmod(nanoseconds, SECOND)
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{fraction:09}Z"


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(nanoseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=nanoseconds // 1000)


def compact(number: str) -> str:
    """The same number without surplus zeros, of which a sender may write any amount."""
    return number if len(number) <= 40 else plain(Decimal(number))


def plain(number: Decimal) -> str:
    """Text with no exponent and no trailing zeros."""
    return format(number.normalize(EXACT), "f") if number else "0"


def whole(number: str) -> int:
    return int(number) if len(number) < 20 and number.isdigit() else int(Decimal(number))


def rounded(number: Decimal, digits: int, fraction: int) -> Decimal:
    """Rounds half up to fit the law's DECIMAL-digits/fraction."""
    places = max(0, min(fraction, digits - max(number.adjusted() + 1, 0)))
    return number.quantize(Decimal(1).scaleb(-places), context=EXACT)
