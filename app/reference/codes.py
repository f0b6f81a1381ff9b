"""Currencies, countries and check digits."""

from datetime import date
from functools import cache, lru_cache
from typing import NamedTuple

import pycountry
from iso_4217 import Currency as Registered
from stdnum import isin
from stdnum.iso7064 import mod_97_10


class Currency(NamedTuple):
    decimals: int | None
    # ISO gives only the month of a withdrawal: this is the first day that is surely after it.
    withdrawn: date | None


@cache
def currency(code: str) -> Currency | None:
    known = Registered.__members__.get(code)
    if known is None:
        return None
    if known.entities:
        return Currency(known.subunit_exp, None)
    year, month = max((e.time.end.year, e.time.end.month or 12) for e in known.withdrew_entities)
    return Currency(known.subunit_exp, date(year + month // 12, month % 12 + 1, 1))


@cache
def countries() -> frozenset[str]:
    # ESMA's own files give EU as their country.
    return frozenset(country.alpha_2 for country in pycountry.countries) | {"EU"}


@lru_cache(maxsize=65_536)
def isin_check_digit(code: str) -> str:
    return str(isin.calc_check_digit(code[:-1]))


@lru_cache(maxsize=65_536)
def lei_is_valid(code: str) -> bool:
    return bool(mod_97_10.is_valid(code))
