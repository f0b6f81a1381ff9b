"""Reads the ECB's euro reference rates: eurofxref.csv and eurofxref-hist.csv."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import NamedTuple

from app.reference.files import BadReferenceFile, Table, published_day

LONGEST_RATE = 16
_NO_RATE = ("", "N/A")
# None in which day and month could be taken for each other.
_DAY_FORMS = ("%Y-%m-%d", "%d %B %Y", "%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%d.%m.%Y", "%Y/%m/%d")
_NUMBER = re.compile(r"[0-9]+([.,][0-9]+)?")


class Rate(NamedTuple):
    currency: str
    day: date
    per_euro: Decimal


def read_rates(table: Table) -> Iterator[Rate]:
    currencies = [title.upper() for title in table.header[1:]]
    if repeated := {code for code in currencies if code and currencies.count(code) > 1}:
        raise BadReferenceFile(f"The header repeats the columns {', '.join(sorted(repeated))}.")
    seen: dict[date, int] = {}
    marks: set[str] = set()
    for line, (first, *cells) in table.rows:
        try:
            if len(cells) < len(currencies) and table.is_unfinished(line):
                raise ValueError("the file seems cut off")
            day, digest = published_day(_day(first)), hash(tuple(cells))
            if day in seen:
                if seen[day] != digest:
                    raise ValueError(f"{day} is listed twice, with different rates")
                continue
            seen[day] = digest
            for column, text in enumerate(cells):
                if text.upper() in _NO_RATE:
                    continue
                if column >= len(currencies) or not currencies[column]:
                    raise ValueError(f"{text!r} stands under no currency")
                yield Rate(currencies[column], day, _rate(currencies[column], text, marks))
        except ValueError as error:
            raise BadReferenceFile(f"Line {line}: {error}.") from None


def _day(text: str) -> date:
    day = re.sub(r"[ T]00:00(:00)?$", "", text)
    for form in _DAY_FORMS:
        with suppress(ValueError):
            return datetime.strptime(day, form).replace(tzinfo=UTC).date()
    raise ValueError(f"{text!r} is not a date such as 2026-12-18 or 18 December 2026")


def _rate(currency: str, text: str, marks: set[str]) -> Decimal:
    """`marks` gathers the file's decimal marks: of two, one would separate thousands."""
    found = _NUMBER.fullmatch(text) if len(text) <= LONGEST_RATE else None
    if not found or not (rate := Decimal(text.replace(",", "."))):
        raise ValueError(f"{currency} {text!r} is not a rate above zero, or N/A")
    if found[1]:
        marks.add(found[1][0])
    if len(marks) > 1:
        raise ValueError(f"{currency} {text!r} has another decimal mark than the rates before it")
    return rate
