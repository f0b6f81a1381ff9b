"""Recognises the id of a natural person in free text, so that it can be hidden.

Regulation 2017/590, Article 6, says that such an id is a country code followed by a national
number, a passport number or a CONCAT. A CONCAT is the birth date and five letters of each name,
padded with #, as in `FR19800113JEAN#DUPON`.

A regular expression finds candidates. A national number must then pass its country's own check, and
anything that is a valid ISIN is left alone. Passport numbers have no check, so recognising them is
a guess. The functions below differ in how readily they make that guess.
"""

import re
from functools import lru_cache
from importlib import import_module

from app import patterns
from app.reference.codes import countries, isin_check_digit, lei_is_valid

WITHHELD = "[withheld]"
# A CONCAT without its country: the birth date, and five letters of each name.
_CONCAT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])[A-Z][A-Z#]{4}[A-Z][A-Z#]{4}"
# A British national insurance number.
_BRITISH = r"(?<![A-Z0-9])GB[A-Z]{2}\d{6}[A-D](?![A-Z0-9])"
# For each country, the form of its national number and the python-stdnum module that checks it.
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
# A passport number has no check digit. We require that it starts with a letter, because otherwise
# ordinary ids such as AT123456 would match.
_PASSPORT = rf"(?-i:(?:{_EUROPEAN})(?=(?:[A-Z]*\d){{5}})[A-Z][A-Z\d]{{6,9}})"
_CANDIDATE = re.compile(
    rf"(?P<sure>(?:[A-Z]{{2}})?{_CONCAT}|{_BRITISH})"
    rf"|(?<![A-Z])(?:(?P<number>{_NUMBER})|{_PASSPORT})(?![A-Z0-9])",
    re.ASCII | re.IGNORECASE,
)
# Every candidate contains this simpler pattern, so text without it needs no slower search.
_QUICK_SIGN = re.compile(rf"\d[A-Z][A-Z#]{{9}}|(?:{_EUROPEAN})[A-Z]{{0,6}}\d", re.ASCII)
_ISIN, _LEI = re.compile(patterns.ISIN), re.compile("[A-Z0-9]{18}[0-9]{2}")
_HEXADECIMAL = re.compile("[0-9A-F]{9,12}")
_FEWEST_DIGITS = 4
_COUNTRY_AND_NUMBER = re.compile(r"[A-Z]{2}[A-Z0-9+-]{6,33}")
# A country code, at most one more letter, and digits that do not start with a recent date.
_BARE_PASSPORT = re.compile(r"[A-Z]{2,3}(?!20\d\d(?:0[1-9]|1[0-2])[0-3]\d)[0-9]{7,13}")


def may_hold_person_ids(text: str) -> bool:
    """Tells quickly whether the text might hold a person's id. Only the answer False is certain.

    It is fast enough to run on the joined text of a whole column.
    """
    return bool(_QUICK_SIGN.search(text.upper()))


def holds_person_id(text: str) -> bool:
    """Tells whether a person's id is recognised anywhere in the text."""
    return any(map(_is_person, _CANDIDATE.finditer(text)))


def may_name_person(name: str) -> bool:
    """Tells whether a name holds a person's id, or as a whole looks like any country's passport.

    This is for places where hiding a harmless name costs little, such as the name of a report.
    """
    code = name.strip().upper()
    is_passport = _BARE_PASSPORT.fullmatch(code) and code[:2] in countries() and not _is_isin(code)
    return bool(is_passport) or holds_person_id(name)


def without_person_ids(text: str) -> str:
    """Returns the text with each recognised id replaced by `[withheld]`."""
    return _CANDIDATE.sub(lambda match: WITHHELD if _is_person(match) else match[0], text)


def is_lei(text: str) -> bool:
    """Tells whether the text is a legal entity identifier with correct check digits."""
    return bool(_LEI.fullmatch(text)) and lei_is_valid(text)


def could_be_person_id(party: str) -> bool:
    """Tells whether the id of a party, such as a member, could be that of a person.

    A passport number has no fixed form. So any country code followed by a code with at least four
    digits counts, unless the whole is a valid LEI.
    """
    party = party.strip().upper()
    return (
        bool(_COUNTRY_AND_NUMBER.fullmatch(party))
        and party[:2] in countries()
        and sum(map(str.isdigit, party)) >= _FEWEST_DIGITS
        and not is_lei(party)
    )


def _is_isin(code: str) -> bool:
    return bool(_ISIN.fullmatch(code)) and isin_check_digit(code) == code[-1]


def _is_person(match: re.Match[str]) -> bool:
    """Tells whether a match of `_CANDIDATE` is a person's id, and not an ISIN or part of a hash."""
    code = match[0].upper()
    if _is_isin(code):
        return False
    return _passes_its_check(code) if match["number"] else not _HEXADECIMAL.fullmatch(code)


@lru_cache(maxsize=65_536)
def _passes_its_check(code: str) -> bool:
    """Tells whether a national number is valid in the country whose code it starts with."""
    return bool(import_module(f"stdnum.{_NUMBERS[code[:2]][1]}").is_valid(code[2:]))
