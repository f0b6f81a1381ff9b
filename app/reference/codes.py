"""Looks up currency and country codes, and checks the check digits of ISINs and LEIs.

An ISIN identifies a financial instrument, and an LEI identifies a legal entity.
"""

from datetime import date
from functools import cache, lru_cache
from typing import NamedTuple

import pycountry
from iso_4217 import Currency as Registered
from stdnum import isin
from stdnum.iso7064 import mod_97_10


class Currency(NamedTuple):
    """The decimal places of a currency, and its end if it has been withdrawn."""

    decimals: int | None
    # ISO gives at best the month of a withdrawal. This is the first day that is surely after it.
    withdrawn: date | None


@cache
def currency(code: str) -> Currency | None:
    """Looks up a current or withdrawn currency in ISO 4217. Returns None for an unknown code."""
    known = Registered.__members__.get(code)
    if known is None:
        return None
    if known.entities:
        return Currency(known.subunit_exp, None)
    year, month = max((e.time.end.year, e.time.end.month or 12) for e in known.withdrew_entities)
    return Currency(known.subunit_exp, date(year + month // 12, month % 12 + 1, 1))


@cache
def countries() -> frozenset[str]:
    """Returns the two-letter country codes of ISO 3166, and EU."""
    # ESMA's own files give EU as their country.
    return frozenset(country.alpha_2 for country in pycountry.countries) | {"EU"}


@lru_cache(maxsize=65_536)
def isin_check_digit(code: str) -> str:
    """Returns the digit that a whole ISIN should end with. Its actual last character is ignored."""
    return str(isin.calc_check_digit(code[:-1]))


@lru_cache(maxsize=65_536)
def lei_is_valid(code: str) -> bool:
    """Tells whether an LEI's check digits are right. It does not check the length or a register."""
    return bool(mod_97_10.is_valid(code))
