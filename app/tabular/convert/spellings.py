"""A typed column keeps a value but not its spelling, which a second column then gives."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from app.iso20022 import values
from app.tabular.fields.layout import AS_SENT, CellFault, Kind

_SHORTEST = re.compile(r"0|-?[1-9][0-9]*|-?(?:0|[1-9][0-9]*)\.[0-9]*[1-9]")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)")


def shortest(number: str) -> str:
    """As it comes back from a Parquet decimal."""
    return number if _SHORTEST.fullmatch(number) else values.plain(Decimal(number))


def _number(text: str) -> Decimal:
    if not _DECIMAL.fullmatch(text):
        raise ValueError(text)
    return Decimal(text)


_MEANINGS: dict[Kind, Callable[[str], Any]] = {
    "decimal": _number,
    "integer": _number,
    "instant": values.any_instant,
    "date": lambda text: text[:10],
}


def agree(kind: Kind, one: str, other: str) -> bool:
    try:
        return one == other or bool(_MEANINGS[kind](one) == _MEANINGS[kind](other))
    except (ValueError, LookupError):
        return False


def contradiction(name: str, value: str | None) -> CellFault:
    """Either may be the one that was edited, so neither wins."""
    other = "empty" if value is None else value
    return CellFault(
        f"contradicts {name}, which is {other}. Correct it, or clear it", name + AS_SENT
    )


def fits_nanoseconds(text: str) -> bool:
    try:
        return abs(values.any_instant(text)) < 2**63 - 1
    except (ValueError, LookupError):
        return True


def spelt(name: str, kind: Kind, value: str | None, as_sent: str) -> str:
    if value is None:
        if kind != "instant" or fits_nanoseconds(as_sent):
            raise contradiction(name, value)
    elif not agree(kind, value, as_sent):
        raise contradiction(name, value)
    return as_sent
