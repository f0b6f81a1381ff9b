"""Numbers, dates and booleans as people and spreadsheets write them, and what a file settles."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from app.tabular.fields.layout import CellFault
from app.tabular.options import DateOrder, DecimalMark

_GROUPING = "' \u00a0\u202f\u2009\u2019"
_MINUS = str.maketrans("\u2212\u2013", "--")


def _number_form(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<group>[{grouping}])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    return re.compile(rf"(?=.*[0-9])[+-]?(?:[0-9]*|{grouped})(?:[{decimal}][0-9]*)?")


_NUMBERS: dict[DecimalMark, re.Pattern[str]] = {
    "point": _number_form(".", "," + _GROUPING),
    "comma": _number_form(",", "." + _GROUPING),
}
_TO_POINT: dict[DecimalMark, dict[int, int | None]] = {
    "point": str.maketrans("", "", "," + _GROUPING),
    "comma": str.maketrans(",", ".", "." + _GROUPING),
}
EXPONENT = re.compile(r"[+-]?[0-9](?:[.,][0-9]+)?[Ee][+-][0-9]{1,3}")
REFILL = "Format the column as text, and fill it from the source again"

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_DATE = re.compile(
    r"(?P<year>[0-9]{4})(?P<mark>[-/.])(?P<month>[0-9]{1,2})(?P=mark)(?P<day>[0-9]{1,2})"
    r"|(?P<packed>(?:19|2[0-9])[0-9]{6})"
    r"|(?P<first>[0-9]{1,2})(?P<by>[-/.]) ?(?P<second>[0-9]{1,2})(?P=by) ?"
    r"(?P<last>[0-9]{4}|[0-9]{2})"
    r"|(?P<named>(?:[0-9]{1,2}\.?[- ][A-Za-z]{3,9}\.?|[A-Za-z]{3,9}\.? [0-9]{1,2}),?[- ]"
    r"(?:[0-9]{4}|[0-9]{2}))"
)
_CLOCK = re.compile(
    r"(?:T|,? +|-)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2})(?:[.,](?P<fraction>[0-9]+))?)?(?:\s?(?P<half>[AP])M)?"
    r" ?(?:(?P<utc>Z|UTC|GMT)|(?P<hours>[+-][0-9]{2})(?::?(?P<minutes>[0-9]{2}))?)?",
    re.IGNORECASE,
)
_NAMED_ZONE = re.compile(r" ?[A-Za-z][A-Za-z/_]+(?:[+-][0-9:]+)?|[+-][0-9:]+")
_MIDNIGHT = re.compile(r"[T ]0?0:00(?::00(?:[.,]0+)?)?(?:Z|\+00(?::?00)?)?")
_CLOCK_ALONE = re.compile(r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?(?:[.,][0-9]+)?(?: ?[AP]M)?")
# As spreadsheets write them in the Union's larger languages.
_TRUE = "true 1 wahr vrai vero verdadero verdadeiro waar prawda pravda sant sand tosi igaz"
_FALSE = "false 0 falsch faux falso onwaar fałsz nepravda falskt falsk epätosi hamis"
BOOLEANS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)


class Notation(NamedTuple):
    """None where neither the sender nor the file settles it."""

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    # The mark is not sure enough to take the other for a thousands separator.
    is_mixed: bool = False
    # Two-digit years are read only when the sender has named the order.
    was_order_given: bool = False
    # Its writer puts space round cells, so that none is part of a value.
    is_padded: bool = False

    def number(self, text: str) -> str:
        text = text.translate(_MINUS)
        marks = _marks_that_fit(text)
        readings = {mark: text.translate(_TO_POINT[mark]) for mark in marks}
        if len(set(readings.values())) == 1 and (self.decimal in marks or not self.decimal):
            return readings[marks[0]]
        if len(marks) == 2:
            if self.decimal and not (self.is_mixed and ("," in text or self.decimal == "comma")):
                return readings[self.decimal]
            both = " or ".join(sorted(readings.values(), key=len))
            raise CellFault(
                f"may be {both}: nothing in the file settles whether its mark is a decimal mark "
                "or a thousands separator. Give `decimal` as comma or point"
            )
        if marks:
            raise CellFault(
                f"has a decimal {marks[0]}, but the table is read with a decimal {self.decimal}. "
                "Write every number alike, or correct `decimal`"
            )
        if EXPONENT.fullmatch(text):
            raise CellFault(f"has an exponent, so a spreadsheet may have cut its digits. {REFILL}")
        # The models say what is wrong with it.
        return text

    def date(self, text: str) -> str:
        if not (found := _DATE.match(text)):
            if re.fullmatch("[0-9]{5}", text):
                raise CellFault("may be a spreadsheet's count of days. Write it as YYYY-MM-DD")
            return text
        rest = text[found.end() :]
        if rest and not _MIDNIGHT.fullmatch(rest):
            return text
        return self._day(found)

    def instant(self, text: str) -> str:
        cut = f"A spreadsheet cuts times so. {REFILL}"
        if _CLOCK_ALONE.fullmatch(text):
            raise CellFault(f"is a time with no day. {cut}")
        if not (found := _DATE.match(text)):
            return text
        if not (clock := _CLOCK.match(text, found.end())):
            return text
        if _NAMED_ZONE.fullmatch(text, clock.end()):
            raise CellFault("has a zone that cannot be read. Write it as Z, or as in +01:00")
        if clock.end() < len(text):
            return text
        if not clock["second"]:
            raise CellFault(f"has no seconds. {cut}")
        hour = int(clock["hour"])
        if clock["half"]:
            if not 1 <= hour <= 12:
                return text
            hour = hour % 12 + 12 * (clock["half"].upper() == "P")
        fraction = f".{clock['fraction']}" if clock["fraction"] else ""
        zone = f"{clock['hours']}:{clock['minutes'] or '00'}" if clock["hours"] else ""
        time = f"{hour:02}:{clock['minute']}:{clock['second']}{fraction}"
        return f"{self._day(found)}T{time}{'Z' if clock['utc'] else zone}"

    def _day(self, found: re.Match[str]) -> str:
        if packed := found["packed"]:
            return f"{packed[:4]}-{packed[4:6]}-{packed[6:]}"
        if found["year"]:
            return f"{found['year']}-{found['month']:0>2}-{found['day']:0>2}"
        *numbers, year = re.findall("[0-9]+", found[0])
        settle = "Give `date_order` as dmy or mdy, or write it as YYYY-MM-DD"
        if len(year) == 2 and not self.was_order_given:
            raise CellFault(f"has a year of two digits, which could stand first or last. {settle}")
        year = year if len(year) == 4 else f"20{year}"
        if found["named"]:
            return f"{year}-{_month_in(found[0]):02}-{numbers[0]:0>2}"
        first, second = numbers
        # No country writes the month first with full stops.
        order = self.date_order or ("dmy" if found["by"] == "." else None)
        if not order and int(first) != int(second):
            raise CellFault(f"may have the day or the month first: the file does not say. {settle}")
        month, day = (first, second) if order == "mdy" else (second, first)
        return f"{year}-{month:0>2}-{day:0>2}"


def _month_in(date: str) -> int:
    """Three letters are not enough: Finnish `marras` is November."""
    name = re.sub("[^a-z]", "", date.lower())
    for number, month in enumerate(_MONTHS, 1):
        if month.startswith(name):
            return number
    raise CellFault("does not name its month in English. Write it as YYYY-MM-DD")


def boolean(text: str) -> bool:
    if (value := BOOLEANS.get(text.lower())) is None:
        raise CellFault("is not true or false. If it is your own word, map it under [codes]")
    return value


def _marks_that_fit(text: str) -> list[DecimalMark]:
    return [mark for mark, form in _NUMBERS.items() if form.fullmatch(text)]


@dataclass
class Evidence:
    """How the values that can be read in only one way are written."""

    marks: Counter[DecimalMark] = field(default_factory=Counter)
    orders: set[DateOrder] = field(default_factory=set)
    is_padded: bool = False
    # Most who write 31.12.2026 also write 1.500 for 1500.
    has_dotted_dates: bool = False

    def add_numbers(self, texts: Iterable[str]) -> None:
        for text in texts:
            if len(marks := _marks_that_fit(text.strip().lstrip("'").translate(_MINUS))) == 1:
                self.marks[marks[0]] += 1

    def add_dates(self, texts: Iterable[str]) -> None:
        for text in texts:
            if not (found := _DATE.match(text.strip())):
                continue
            self.has_dotted_dates |= found["by"] == "."
            if len(found["last"] or "") == 4:
                first, second = int(found["first"]), int(found["second"])
                if min(first, second) <= 12 < max(first, second):
                    self.orders.add("dmy" if first > 12 else "mdy")

    def settled(
        self, decimal: DecimalMark | None, order: DateOrder | None, *, expects_points: bool
    ) -> Notation:
        """`decimal` and `order` are the sender's word, which stands."""
        mark, is_mixed = decimal, False
        if not decimal and self.marks:
            mark = "comma" if self.marks["comma"] > self.marks["point"] else "point"
            is_mixed = len(self.marks) > 1
        elif not decimal and expects_points and not self.has_dotted_dates:
            # 7.500 is then the law's own format, but nothing speaks for 1,234.
            mark, is_mixed = "point", True
        only_order = next(iter(self.orders)) if len(self.orders) == 1 else None
        return Notation(mark, order or only_order, is_mixed, bool(order), self.is_padded)
