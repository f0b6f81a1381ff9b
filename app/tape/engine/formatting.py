"""Times and numbers in the formats of the law's tables, however they were sent."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import Any

from app.iso20022.values import instant, instant_text, plain
from app.tape.engine.inputs import Json

_IS_PLAIN = re.compile(r"(?!-0(\.0+)?$)-?(0|[1-9][0-9]*)(\.[0-9]{1,13})?").fullmatch
_LONGEST_NUMBER = 19
_FRACTION = re.compile(r"(\.[0-9]+)?")
_TIMES = {"trading_time", "publication_time", "TradgDtTm", "PblctnDtTm"}
_NUMBERS = {"price", "quantity", "notional_amount", "number_of_transactions"}
_NUMBERS |= {"amt", "Pctg", "Yld", "BsisPts", "Unit", "NbOfTxs"}

# The same few prices and sizes recur.
number = lru_cache(maxsize=16_384)(Decimal)


def in_utc(time: str) -> str:
    """With as many digits as were sent."""
    if time[-1] == "Z" and time[11:13] != "24":
        return time
    fraction = _FRACTION.match(time, 19)
    assert fraction
    return f"{instant_text(instant(time))[:19]}{fraction[0]}Z"


def latest(times: list[str]) -> str:
    """Of times in UTC. Without their Z they sort as text."""
    return max([time[:-1] for time in times]) + "Z"


def tidy(text: str) -> str:
    """A number that is already in the tables' format keeps its trailing zeros."""
    return text if len(text) <= _LONGEST_NUMBER and _IS_PLAIN(text) else plain(Decimal(text))


def respelt(content: Json) -> Json:
    """A trade's flat or ISO form."""
    return {name: _respelt(name, value) for name, value in content.items()}


def _respelt(name: str, value: Any) -> Any:
    if type(value) is str:
        return in_utc(value) if name in _TIMES else tidy(value) if name in _NUMBERS else value
    return respelt(value) if type(value) is dict else value


def meaning(flat: Json, *names: str) -> tuple[Any, ...]:
    """Equal wherever the values are, however they are spelt."""
    values = ((name, flat[name]) for name in names)
    return tuple(
        value
        and (instant(value) if name in _TIMES else number(value) if name in _NUMBERS else value)
        for name, value in values
    )
