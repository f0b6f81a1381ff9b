"""Converts numbers, dates and booleans from the ways people write them to the message's form.

Some cells can be read in two ways. `1,500` may be 1500 or 1.5, and `03/04/2026` may be in March or
April. A wrong guess would alter a legal record. So `Evidence` collects the table's cells that can
be read in only one way, and decides the table's `Notation` from them and from the sender's options.
A cell that is still ambiguous raises `CellFault`.

Text that is not a number or a date at all is returned unchanged, for the models to refuse.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from app.tabular.fields.layout import CellFault
from app.tabular.options import DateOrder, DecimalMark
from app.tabular.time_format import MONTHS

# Apostrophes and various spaces, which separate thousands with either decimal mark.
_GROUPING = "' \u00a0\u202f\u2009\u2019"
_MINUS = str.maketrans("\u2212\u2013", "--")


def _number_form(decimal: str, grouping: str) -> re.Pattern[str]:
    """Returns a pattern for numbers with this decimal mark and any one of the `grouping` marks."""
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
REFILL = "Format the column as text, and fill it from the source again"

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
# These are the words that spreadsheets write in the EU's larger languages.
_TRUE = "true 1 wahr vrai vero verdadero verdadeiro waar prawda pravda sant sand tosi igaz"
_FALSE = "false 0 falsch faux falso onwaar fałsz nepravda falskt falsk epätosi hamis"
BOOLEANS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)


class Notation(NamedTuple):
    """How one table writes numbers and dates.

    `decimal` and `date_order` are None if neither the sender nor the table decides them.
    """

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    # True if `decimal` is only the likelier mark. An ambiguous number such as 1,234 is then
    # refused, except that 1.234 is still read as a decimal if the likelier mark is the point.
    is_mixed: bool = False
    # Two-digit years are read only when the sender has named the order.
    was_order_given: bool = False
    # True if the table has spaces around its cells, so that they are not part of any value.
    is_padded: bool = False

    def number(self, text: str) -> str:
        """Returns the number with a decimal point and without thousands separators.

        >>> Notation(decimal="comma").number("1.234,50")
        '1234.50'
        """
        text = text.translate(_MINUS)
        marks = _marks_that_fit(text)
        readings = {mark: text.translate(_TO_POINT[mark]) for mark in marks}
        if len(set(readings.values())) == 1 and (self.decimal in marks or not self.decimal):
            return readings[marks[0]]
        if len(marks) == 2:
            is_doubtful = self.is_mixed and ("," in text or self.decimal == "comma")
            if self.decimal and not is_doubtful:
                return readings[self.decimal]
            both = " or ".join(sorted(readings.values(), key=len))
            raise CellFault(
                f"may be {both}. The file does not show whether the comma or point is a "
                "decimal mark or a thousands separator. Give `decimal` as comma or point"
            )
        if marks:
            raise CellFault(
                f"has a decimal {marks[0]}, but the table is read with a decimal {self.decimal}. "
                "Write every number alike, or correct `decimal`"
            )
        # The models say what is wrong with it.
        return text

    def date(self, text: str) -> str:
        """Returns the date as YYYY-MM-DD. A time of midnight after it is dropped.

        >>> Notation(date_order="mdy").date("3/4/2026")
        '2026-03-04'
        """
        if not (date_match := _DATE.match(text)):
            if re.fullmatch("[0-9]{5}", text):
                raise CellFault("may be a spreadsheet's count of days. Write it as YYYY-MM-DD")
            return text
        rest = text[date_match.end() :]
        if rest and not _MIDNIGHT.fullmatch(rest):
            return text
        return self._day(date_match)

    def instant(self, text: str) -> str:
        """Returns a date and time in the form of ISO 8601, keeping its zone and all its digits.

        >>> Notation().instant("2 Mar 2026 1:05:09,25 PM +01")
        '2026-03-02T13:05:09.25+01:00'
        """
        cut = f"A spreadsheet cuts times so. {REFILL}"
        if _CLOCK_ALONE.fullmatch(text):
            raise CellFault(f"is a time with no day. {cut}")
        if not (date_match := _DATE.match(text)):
            return text
        if not (clock := _CLOCK.match(text, date_match.end())):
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
            hour = hour % 12 + (12 if clock["half"].upper() == "P" else 0)
        fraction = f".{clock['fraction']}" if clock["fraction"] else ""
        zone = f"{clock['hours']}:{clock['minutes'] or '00'}" if clock["hours"] else ""
        time = f"{hour:02}:{clock['minute']}:{clock['second']}{fraction}"
        return f"{self._day(date_match)}T{time}{'Z' if clock['utc'] else zone}"

    def _day(self, date_match: re.Match[str]) -> str:
        """Returns a match of `_DATE` as YYYY-MM-DD."""
        if packed := date_match["packed"]:
            return f"{packed[:4]}-{packed[4:6]}-{packed[6:]}"
        if date_match["year"]:
            return f"{date_match['year']}-{date_match['month']:0>2}-{date_match['day']:0>2}"
        *numbers, year = re.findall("[0-9]+", date_match[0])
        settle = "Give `date_order` as dmy or mdy, or write it as YYYY-MM-DD"
        if len(year) == 2 and not self.was_order_given:
            raise CellFault(
                "has a year of two digits, so the year could be the first or the last number. "
                f"{settle}"
            )
        year = year if len(year) == 4 else f"20{year}"
        if date_match["named"]:
            return f"{year}-{_month_in(date_match[0]):02}-{numbers[0]:0>2}"
        first, second = numbers
        # No country writes the month first with full stops.
        order = self.date_order or ("dmy" if date_match["by"] == "." else None)
        if not order and int(first) != int(second):
            raise CellFault(f"may have the day or the month first: the file does not say. {settle}")
        month, day = (first, second) if order == "mdy" else (second, first)
        return f"{year}-{month:0>2}-{day:0>2}"


def _month_in(date: str) -> int:
    """Returns the number of the English month whose name, whole or shortened, is in the date.

    All the letters must fit, and not only the first three: the Finnish `marras` is November.
    """
    name = re.sub("[^a-z]", "", date.lower())
    for number, month in enumerate(MONTHS, 1):
        if month.startswith(name):
            return number
    raise CellFault("does not name its month in English. Write it as YYYY-MM-DD")


def boolean(text: str) -> bool:
    if (value := BOOLEANS.get(text.lower())) is None:
        raise CellFault("is not true or false. If it is your own word, map it under [codes]")
    return value


def _marks_that_fit(text: str) -> list[DecimalMark]:
    """Returns the decimal marks with which the text is a valid number: none, one or both."""
    return [mark for mark, form in _NUMBERS.items() if form.fullmatch(text)]


@dataclass
class Evidence:
    """Collects how a table writes those numbers and dates that can be read in only one way."""

    marks: Counter[DecimalMark] = field(default_factory=Counter)
    orders: set[DateOrder] = field(default_factory=set)
    is_padded: bool = False
    # Most people who write 31.12.2026 also write 1.500 for 1500, so such dates cast doubt on
    # points.
    has_dotted_dates: bool = False

    def add_numbers(self, texts: Iterable[str]) -> None:
        """Counts the decimal mark of each number that is valid with only one of the two marks."""
        for text in texts:
            if len(marks := _marks_that_fit(text.strip().lstrip("'").translate(_MINUS))) == 1:
                self.marks[marks[0]] += 1

    def add_dates(self, texts: Iterable[str]) -> None:
        """Notes the order of day and month in each date where one of them is above 12."""
        for text in texts:
            if not (date_match := _DATE.match(text.strip())):
                continue
            self.has_dotted_dates |= date_match["by"] == "."
            if len(date_match["last"] or "") == 4:
                first, second = int(date_match["first"]), int(date_match["second"])
                if min(first, second) <= 12 < max(first, second):
                    self.orders.add("dmy" if first > 12 else "mdy")

    def settled(
        self, decimal: DecimalMark | None, order: DateOrder | None, *, expects_points: bool
    ) -> Notation:
        """Decides the table's notation. The sender's `decimal` and `order` win over the evidence.

        `expects_points` says that a decimal point is likely if no number shows the mark.
        """
        mark, is_mixed = decimal, False
        if not decimal and self.marks:
            mark = "comma" if self.marks["comma"] > self.marks["point"] else "point"
            is_mixed = len(self.marks) > 1
        elif not decimal and expects_points and not self.has_dotted_dates:
            # 7.500 is then read in the law's own format, as 7.5. But 1,234 remains ambiguous.
            mark, is_mixed = "point", True
        only_order = next(iter(self.orders)) if len(self.orders) == 1 else None
        return Notation(mark, order or only_order, is_mixed, bool(order), self.is_padded)
