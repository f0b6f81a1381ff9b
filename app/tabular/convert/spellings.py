"""Restores the exact spelling of a value from its `_as_sent` column.

A typed column, as in Parquet, keeps a value but not how it was written: `1.50` comes back as `1.5`.
So an export adds a column such as `limit_price_as_sent` with the original text. When the table is
read again, that text is used, but only if it still means the same as the main column.
"""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from app.iso20022 import values
from app.tabular.fields.layout import AS_SENT, CellFault, Kind

_SHORTEST = re.compile(r"0|-?[1-9][0-9]*|-?(?:0|[1-9][0-9]*)\.[0-9]*[1-9]")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)")


def shortest(number: str) -> str:
    """Returns a number without needless zeros, as it is read back from a Parquet decimal.

    >>> shortest("01.50")
    '1.5'
    """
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
    """Tells whether two texts are the same value of this kind, such as `1.5` and `1.50`."""
    try:
        return one == other or bool(_MEANINGS[kind](one) == _MEANINGS[kind](other))
    except (ValueError, LookupError):
        return False


def contradiction(name: str, value: str | None) -> CellFault:
    """Returns the fault for an `_as_sent` cell that disagrees with the column `name`.

    We cannot know which of the two the sender edited, so neither is used.
    """
    other = "empty" if value is None else value
    return CellFault(
        f"contradicts {name}, which is {other}. Correct it, or clear it", name + AS_SENT
    )


def fits_nanoseconds(text: str) -> bool:
    """Tells whether a time fits in a Parquet timestamp, which counts nanoseconds in 64 bits.

    It also returns True for text that is not a time.
    """
    try:
        return abs(values.any_instant(text)) < 2**63 - 1
    except (ValueError, LookupError):
        return True


def spelt(name: str, kind: Kind, value: str | None, as_sent: str) -> str:
    """Returns the spelling `as_sent`, or raises `CellFault` if it disagrees with `value`.

    The value may be empty only for a time that a Parquet timestamp cannot hold.
    """
    if value is None:
        if kind != "instant" or fits_nanoseconds(as_sent):
            raise contradiction(name, value)
    elif not agree(kind, value, as_sent):
        raise contradiction(name, value)
    return as_sent
