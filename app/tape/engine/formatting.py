"""Puts times and numbers into the formats of the law's tables, however they were sent."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import Any

from app.iso20022.values import instant, instant_text, plain, rounded
from app.tape.engine.inputs import Json

_IS_PLAIN = re.compile(r"(?!-0(\.0+)?$)-?(0|[1-9][0-9]*)(\.[0-9]{1,13})?").fullmatch
_LONGEST_NUMBER = 19
_DIGITS = 18
_LARGEST = Decimal(10**_DIGITS - 1)
_FRACTION = re.compile(r"(\.[0-9]+)?")
_TIMES = {"trading_time", "publication_time", "TradgDtTm", "PblctnDtTm"}
_NUMBERS = {"price", "quantity", "notional_amount", "number_of_transactions"}
_NUMBERS |= {"amt", "Pctg", "Yld", "BsisPts", "Unit", "NbOfTxs"}

# This parses a decimal. It has a cache, because the same few prices and sizes recur.
number = lru_cache(maxsize=16_384)(Decimal)


def in_utc(time: str) -> str:
    """Returns the time in UTC, with as many decimal places as were sent.

    >>> in_utc("2026-01-05T10:00:00.120+01:00")
    '2026-01-05T09:00:00.120Z'
    """
    if time[-1] == "Z" and "T24" not in time:
        return time
    fraction = _FRACTION.match(time, 19)
    assert fraction
    return f"{instant_text(instant(time))[:19]}{fraction[0]}Z"


def later(one: str, other: str) -> str:
    """Returns the later of two times in UTC. Without the final Z, they sort correctly as text.

    An empty text is earlier than any time.

    >>> later("2026-01-05T09:00:00Z", "2026-01-05T09:00:00.5Z")
    '2026-01-05T09:00:00.5Z'
    """
    if len(one) == len(other):
        return one if one > other else other
    return one if one[:-1] > other[:-1] else other


@lru_cache(maxsize=16_384)
def figure(value: Decimal, decimals: int) -> str:
    """Returns a number rounded to the law's format: 18 digits, with at most `decimals` places.

    A sum of volumes that needs more digits is given as the largest number that fits.
    """
    return plain(rounded(min(value, _LARGEST), _DIGITS, decimals))


def tidy(text: str) -> str:
    """Returns a number as a plain decimal. One that is plain already keeps its trailing zeros.

    >>> tidy("10.50"), tidy("+010.50")
    ('10.50', '10.5')
    """
    return text if len(text) <= _LONGEST_NUMBER and _IS_PLAIN(text) else plain(Decimal(text))


def in_table_format(content: Json) -> Json:
    """Returns a copy of a trade's flat or ISO form, with UTC times and plain numbers."""
    return {name: _value_in_table_format(name, value) for name, value in content.items()}


def _value_in_table_format(name: str, value: Any) -> Any:
    if type(value) is str:
        if name in _TIMES:
            return in_utc(value)
        return tidy(value) if name in _NUMBERS else value
    return in_table_format(value) if type(value) is dict else value


def comparable_values(flat: Json, *names: str) -> tuple[Any, ...]:
    """Returns the named fields with times and numbers parsed, so that their spelling is ignored.

    >>> comparable_values({"price": "+01.5", "currency": None}, "price", "currency")
    (Decimal('1.5'), None)
    """
    values = ((name, flat[name]) for name in names)
    return tuple(
        value
        and (instant(value) if name in _TIMES else number(value) if name in _NUMBERS else value)
        for name, value in values
    )
