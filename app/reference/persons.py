"""Recognises a natural person's identifier by its form (Regulation 2017/590, Article 6)."""

import re
from functools import lru_cache
from importlib import import_module

from app import patterns
from app.reference.codes import countries, isin_check_digit, lei_is_valid

WITHHELD = "[withheld]"
# A birth date, and five letters of each name.
_CONCAT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])[A-Z][A-Z#]{4}[A-Z][A-Z#]{4}"
_BRITISH = r"(?<![A-Z0-9])GB[A-Z]{2}\d{6}[A-D](?![A-Z0-9])"
# By country: the number's form, and the module of python-stdnum that checks it.
_NUMBERS = {
    "BE": (r"\d{11}", "be.nn"),
    "BG": (r"\d{10}", "bg.egn"),
    "CZ": (r"\d{9,10}", "cz.rc"),
    "DK": (r"\d{6}-?\d{4}", "dk.cpr"),
    "EE": (r"\d{11}", "ee.ik"),
    "ES": (r"[\dKLMXYZ]\d{7}[A-Z]", "es.nif"),
    "FI": (r"\d{6}[-+A-FU-Y]\d{3}[\dA-Y]", "fi.hetu"),
    "HR": (r"\d{11}", "hr.oib"),
    "IS": (r"\d{6}-?\d{4}", "is_.kennitala"),
    "IT": (r"[A-Z]{6}[A-Z\d]{9}[A-Z]", "it.codicefiscale"),
    "LT": (r"\d{11}", "lt.asmens"),
    "LV": (r"\d{6}-?\d{5}", "lv.pvn"),
    "NO": (r"\d{11}", "no.fodselsnummer"),
    "PL": (r"\d{11}", "pl.pesel"),
    "PT": (r"\d{9}", "pt.nif"),
    "RO": (r"\d{13}", "ro.cnp"),
    "SE": (r"\d{8}-?\d{4}", "se.personnummer"),
    "SI": (r"\d{13}", "si.emso"),
    "SK": (r"\d{9,10}", "sk.rc"),
}
_NUMBER = "|".join(country + form for country, (form, _) in _NUMBERS.items())
_WITH_PASSPORTS = ("AT", "CH", "CY", "DE", "FR", "GB", "GR", "HU", "IE", "LI", "LU", "MT", "NL")
_EUROPEAN = "|".join([*_NUMBERS, *_WITH_PASSPORTS])
# A passport's number has no check. It starts with a letter, or the like of AT123456 would match.
_PASSPORT = rf"(?-i:(?:{_EUROPEAN})(?=(?:[A-Z]*\d){{5}})[A-Z][A-Z\d]{{6,9}})"
_CANDIDATE = re.compile(
    rf"(?P<sure>(?:[A-Z]{{2}})?{_CONCAT}|{_BRITISH})"
    rf"|(?<![A-Z])(?:(?P<number>{_NUMBER})|{_PASSPORT})(?![A-Z0-9])",
    re.ASCII | re.IGNORECASE,
)
# Any such id has one of these, and most other text is spared the slower search.
_SIGN = re.compile(rf"\d[A-Z][A-Z#]{{9}}|(?:{_EUROPEAN})[A-Z]{{0,6}}\d", re.ASCII)
_ISIN, _LEI = re.compile(patterns.ISIN), re.compile("[A-Z0-9]{18}[0-9]{2}")
_HEXADECIMAL = re.compile("[0-9A-F]{9,12}")
_FEWEST_DIGITS = 4
_COUNTRY_AND_NUMBER = re.compile(r"[A-Z]{2}[A-Z0-9+-]{6,33}")
# A country code, at most one more letter, and digits that do not start with a recent date.
_BARE_PASSPORT = re.compile(r"[A-Z]{2,3}(?!20\d\d(?:0[1-9]|1[0-2])[0-3]\d)[0-9]{7,13}")


def may_hold_person_ids(text: str) -> bool:
    """Quick enough for a whole column at once."""
    return bool(_SIGN.search(text.upper()))


def holds_person_id(text: str) -> bool:
    return any(map(_is_person, _CANDIDATE.finditer(text)))


def may_name_person(name: str) -> bool:
    """Tells whether a name holds a person's id, or as a whole looks like any country's passport.

    This is for places where hiding a harmless name costs little, such as the name of a report.
    """
    code = name.strip().upper()
    is_passport = _BARE_PASSPORT.fullmatch(code) and code[:2] in countries() and not _is_isin(code)
    return bool(is_passport) or holds_person_id(name)


def without_person_ids(text: str) -> str:
    return _CANDIDATE.sub(lambda found: WITHHELD if _is_person(found) else found[0], text)


def is_lei(text: str) -> bool:
    return bool(_LEI.fullmatch(text)) and lei_is_valid(text)


def could_be_person_id(party: str) -> bool:
    """For an element that names a party, where a passport's number has no form to know it by."""
    party = party.strip().upper()
    return (
        bool(_COUNTRY_AND_NUMBER.fullmatch(party))
        and party[:2] in countries()
        and sum(map(str.isdigit, party)) >= _FEWEST_DIGITS
        and not is_lei(party)
    )


def _is_isin(code: str) -> bool:
    return bool(_ISIN.fullmatch(code)) and isin_check_digit(code) == code[-1]


def _is_person(found: re.Match[str]) -> bool:
    code = found[0].upper()
    if _is_isin(code):
        return False
    return _passes_its_check(code) if found["number"] else not _HEXADECIMAL.fullmatch(code)


@lru_cache(maxsize=65_536)
def _passes_its_check(code: str) -> bool:
    return bool(import_module(f"stdnum.{_NUMBERS[code[:2]][1]}").is_valid(code[2:]))
