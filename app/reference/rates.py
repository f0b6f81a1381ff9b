"""Reads the euro exchange rates of the European Central Bank (ECB).

Its CSV files, eurofxref.csv and eurofxref-hist.csv, have a row for each day and a column for each
currency. They are also accepted after a spreadsheet has saved them again.

Its XML files, for one day, for 90 days and for all days, share one form:

    <Cube><Cube time="2026-03-02"><Cube currency="USD" rate="1.25"/></Cube></Cube>
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import NamedTuple
from xml.parsers import expat

from app.iso20022.model.structure import brief
from app.reference.csv_files import BadReferenceFile, Table, published_day

LONGEST_RATE = 16
_NAMESPACE = "http://www.ecb.int/vocabulary/2002-08-01/eurofxref"
_SNIFFED_BYTES, _MOST_DEPTH = 4096, 20
_NO_RATE = ("", "N/A")
# Forms such as 03/04/2026 are left out, because their day and month could be confused.
_DAY_FORMS = ("%Y-%m-%d", "%d %B %Y", "%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%d.%m.%Y", "%Y/%m/%d")
_NUMBER = re.compile(r"[0-9]+([.,][0-9]+)?")


class Rate(NamedTuple):
    currency: str
    day: date
    per_euro: Decimal


def read_rates(table: Table) -> Iterator[Rate]:
    """Yields every rate in the table. Raises `BadReferenceFile` at the first faulty line.

    A day may be listed twice only with the same cells, and is then read once.
    """
    currencies = [title.upper() for title in table.header[1:]]
    if repeated := {code for code in currencies if code and currencies.count(code) > 1}:
        raise BadReferenceFile(f"The header repeats the columns {', '.join(sorted(repeated))}.")
    hash_by_day: dict[date, int] = {}
    decimal_marks: set[str] = set()
    for line, (day_text, *cells) in table.rows:
        try:
            if len(cells) < len(currencies) and table.is_unfinished(line):
                raise ValueError("the file seems cut off")
            day, row_hash = published_day(_day(day_text)), hash(tuple(cells))
            if day in hash_by_day:
                if hash_by_day[day] != row_hash:
                    raise ValueError(f"{day} is listed twice, with different rates")
                continue
            hash_by_day[day] = row_hash
            for column, text in enumerate(cells):
                if text.upper() in _NO_RATE:
                    continue
                if column >= len(currencies) or not currencies[column]:
                    raise ValueError(f"{text!r} stands under no currency")
                yield Rate(currencies[column], day, _rate(currencies[column], text, decimal_marks))
        except ValueError as error:
            raise BadReferenceFile(f"Line {line}: {error}.") from None


def is_rates_xml(head: bytes) -> bool:
    """Tells whether an XML file that starts with these bytes holds the ECB's rates."""
    return _NAMESPACE.encode() in head[:_SNIFFED_BYTES].replace(b"\0", b"")


def read_xml_rates(content: bytes) -> Iterator[Rate]:
    """Returns every rate in one of the ECB's XML files. Raises `BadReferenceFile` at a fault."""
    rates: dict[tuple[str, date], Decimal] = {}
    # For each element that is open, the day that it or one around it names.
    days: list[date | None] = [None]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(days) > _MOST_DEPTH:
            raise ValueError("the elements are nested too deeply")
        is_cube = tag == f"{_NAMESPACE} Cube"
        has_day = is_cube and "time" in attributes
        days.append(published_day(_day(attributes["time"])) if has_day else days[-1])
        if is_cube and ("currency" in attributes or "rate" in attributes):
            add(attributes.get("currency", ""), days[-1], attributes.get("rate", "").strip())

    def add(currency: str, day: date | None, text: str) -> None:
        if not re.fullmatch("[A-Z]{3}", currency):
            raise ValueError(f"{brief(currency)!r} is not a currency's code of three capitals")
        if day is None:
            raise ValueError(f"the rate of {currency} stands under no day")
        if text != "N/A":
            rate = _rate(currency, text, {"."})
            if rates.setdefault((currency, day), rate) != rate:
                raise ValueError(f"{currency} is listed twice for {day}, with different rates")

    def refuse_doctype(*_: object) -> None:
        raise ValueError("the file has a DOCTYPE, which the ECB's files never have")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: days.pop()
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise BadReferenceFile(f"The XML is damaged or cut off: {error}.") from None
    except (ValueError, LookupError) as error:
        raise BadReferenceFile(f"Line {parser.CurrentLineNumber}: {error}.") from None
    return (Rate(currency, day, rate) for (currency, day), rate in rates.items())


def _day(text: str) -> date:
    day = re.sub(r"[ T]00:00(:00)?$", "", text)
    for form in _DAY_FORMS:
        with suppress(ValueError):
            return datetime.strptime(day, form).replace(tzinfo=UTC).date()
    raise ValueError(f"{text!r} is not a date such as 2026-12-18 or 18 December 2026")


def _rate(currency: str, text: str, decimal_marks: set[str]) -> Decimal:
    """Parses one rate, and adds its decimal mark to `decimal_marks`, those seen in the file.

    A file with both a point and a comma is refused, because one of them must separate thousands.
    """
    match = _NUMBER.fullmatch(text) if len(text) <= LONGEST_RATE else None
    if not match or not (rate := Decimal(text.replace(",", "."))):
        raise ValueError(f"{currency} {text!r} is not a rate above zero, or N/A")
    if match[1]:
        decimal_marks.add(match[1][0])
    if len(decimal_marks) > 1:
        raise ValueError(f"{currency} {text!r} has another decimal mark than the rates before it")
    return rate
