"""Writes a workbook's stored numbers and dates as text, with the marks that `grid` describes.

A spreadsheet keeps every number as a binary float, and a date as a count of days. A file may store
that date either as the count or as ISO 8601 text. Both forms get the same checks.
"""

import re
from datetime import datetime, timedelta
from decimal import Decimal

from app.iso20022.model.structure import brief
from app.iso20022.values import EXACT, plain
from app.tabular.files.grid import MOMENT, NUMBER, UNUSABLE
from app.tabular.files.xlsx_parts import Style, Workbook

_STORED_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[Ee][+-]?[0-9]{1,3})?")
_PLUS_OR_POINT_ZERO = re.compile(r"^\+|(?<=[0-9])\.0*$")
_STORED_DATE = re.compile(
    r"(?P<day>[0-9]{4}-[0-9]{2}-[0-9]{2})"
    r"(?:T(?P<clock>[0-9]{2}:[0-9]{2})(?P<second>:[0-9]{2})?(?P<fraction>\.[0-9]+)?)?"
    r"(?P<zone>Z|[+-][0-9]{2}:[0-9]{2})?"
)
# A time alone is stored without a day, or on the first day of the workbook's calendar.
_STORED_CLOCK = re.compile(
    r"(?:(?P<day>1899-12-3[01]|1904-01-01)T|T)?"
    r"(?P<clock>[0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]{1,9})?(?:Z|[+-][0-9]{2}:[0-9]{2})?)"
)
_CLOCK_ALONE = re.compile(r"T?[0-9]{2}:|-?P")
_MILLISECONDS_A_DAY = 86_400_000
# A time is stored as a fraction of a day. With 15 digits, it is off by up to this many
# milliseconds.
_ROUNDING = Decimal("0.005")
# A time without a day has all 15 digits to itself, so a microsecond in it is no rounding error.
_ROUNDING_OF_A_CLOCK = Decimal("0.0000005")
# Excel counts a 29 February 1900 that never existed as day 60, so earlier days are not reliable.
_FIRST_SURE_DAY, _DAY_AFTER_9999, _DAYS_TO_1904 = 61, 2_958_466, 1462
_DAY_ZERO = datetime.fromisoformat("1899-12-30")
_LAST_MILLISECOND = _DAY_AFTER_9999 * _MILLISECONDS_A_DAY - 1
_FIRST_SURE_DATE = (_DAY_ZERO + timedelta(_FIRST_SURE_DAY)).date().isoformat()
_NO_DAY = f"{UNUSABLE}is a spreadsheet's time with no day. Give the whole date, as text"
_PAST_THE_MILLISECOND = (
    f"{UNUSABLE}is a spreadsheet's time with digits past the millisecond, which it cannot keep. "
    "Format the column as text, and fill it from the source again"
)


def number_text(stored: str, style: Style, workbook: Workbook) -> str:
    """Returns the marked text of a stored number, which its style may show as a date or time."""
    if not _STORED_NUMBER.fullmatch(stored):
        return f"{UNUSABLE}is stored as the number {brief(stored)!r}, which is not a valid number"
    if style.shows == "moment" and not workbook.is_released and 0 <= Decimal(stored) < 1:
        return _clock(Decimal(stored))
    if style.shows in ("day", "moment"):
        moment = _moment(Decimal(stored), workbook.counts_from_1904)
        # A day alone must not pass for an event at midnight.
        return moment.removesuffix("T00:00:00") if style.shows == "day" else moment
    if style.shows == "percentage":
        return (
            f"{UNUSABLE}stores {brief(stored)} but shows it as a percentage, 100 times as much. "
            "Format it as a plain number"
        )
    if not (stored.isdigit() or workbook.is_released):
        # Programs in Java store the whole number 123 as 123.0, which no spreadsheet shows.
        in_full = _as_typed(stored) if "e" in stored.lower() else stored
        stored = _PLUS_OR_POINT_ZERO.sub("", in_full)
    if stored.isdigit():
        return NUMBER + stored.zfill(style.least_digits)
    return NUMBER + _as_typed(stored)


def _as_typed(stored: str) -> str:
    """Returns a stored number as its user typed it.

    Excel stores the nearest binary number, written with up to 17 digits. This is undone only if the
    text is exactly such a spelling of a number with at most 15 digits. Any other number keeps its
    digits.

    >>> _as_typed("585.33000000000004")
    '585.33'
    """
    number = Decimal(stored)
    if len(number.as_tuple().digits) in (16, 17) and abs(number.adjusted()) < 15:
        binary = float(stored)
        typed = f"{binary:.15g}"
        spellings = Decimal(f"{binary:.16g}"), Decimal(f"{binary:.17g}")
        if float(typed) == binary and number in spellings:
            return plain(Decimal(typed))
    return format(number, "f") if "e" in stored.lower() else stored


def _moment(days: Decimal, counts_from_1904: bool) -> str:
    """Converts a spreadsheet's count of days to a marked date and time, to the millisecond."""
    since_1900 = EXACT.add(days, _DAYS_TO_1904 if counts_from_1904 else 0)
    if days < 1 or not _FIRST_SURE_DAY <= since_1900 < _DAY_AFTER_9999:
        return _NO_DAY
    exact = EXACT.multiply(since_1900, _MILLISECONDS_A_DAY)
    # A count of 100,000 days or more leaves fewer of the 15 digits for the time of day.
    if abs(exact - round(exact)) > _ROUNDING * (1 if days < 100_000 else 100):
        return _PAST_THE_MILLISECOND
    moment = _DAY_ZERO + timedelta(milliseconds=min(round(exact), _LAST_MILLISECOND))
    return MOMENT + _to_the_millisecond(moment)


def _clock(part_of_a_day: Decimal) -> str:
    """Converts a fraction of a day to a marked clock time, which another column must date."""
    exact = EXACT.multiply(part_of_a_day, _MILLISECONDS_A_DAY)
    if abs(exact - round(exact)) > _ROUNDING_OF_A_CLOCK or round(exact) == _MILLISECONDS_A_DAY:
        return _PAST_THE_MILLISECOND
    moment = _DAY_ZERO + timedelta(milliseconds=round(exact))
    return MOMENT + _to_the_millisecond(moment).partition("T")[2]


def date_text(stored: str, style: Style, workbook: Workbook) -> str:
    """Returns the marked text of a date cell that is stored in the form of ISO 8601."""
    alone = _STORED_CLOCK.fullmatch(stored)
    if alone and (alone["day"] != "1904-01-01" or workbook.counts_from_1904):
        return MOMENT + alone["clock"]
    if not (match := _STORED_DATE.fullmatch(stored)):
        return _NO_DAY if _CLOCK_ALONE.match(stored) else MOMENT + stored
    day, zone, fraction = match["day"], match["zone"] or "", match["fraction"] or ""
    if day < ("1904-01-02" if workbook.counts_from_1904 else _FIRST_SURE_DATE):
        return _NO_DAY
    if not match["clock"]:
        return MOMENT + stored
    moment = f"{day}T{match['clock']}{match['second'] or ':00'}"
    # Up to nine digits are what a program meant to write. More come from a binary count of days.
    if len(fraction) > len(".123456789"):
        milliseconds = Decimal(fraction) * 1000
        if abs(milliseconds - round(milliseconds)) > _ROUNDING:
            return _PAST_THE_MILLISECOND
        rounded = datetime.fromisoformat(moment) + timedelta(milliseconds=round(milliseconds))
        moment, fraction = _to_the_millisecond(rounded), ""
    # A day alone must not pass for an event at midnight.
    if style.shows != "moment" and moment.endswith("T00:00:00") and not fraction.strip(".0"):
        return MOMENT + moment.removesuffix("T00:00:00")
    return MOMENT + moment + fraction + zone


def _to_the_millisecond(moment: datetime) -> str:
    return moment.isoformat(timespec="milliseconds").removesuffix(".000")
