"""Reads a time by the `format` in a mapping, which is written in the codes of `strptime`.

Python's own `strptime` cannot be used. It keeps only six decimals of a second, and it guesses where
digits are missing: with `%H%M%S` it reads 11500 as 11:50:00, although 01:15:00 has lost its zero.
So a format is translated to a regular expression, in which adjacent numbers need all their digits.
"""

import re
from datetime import date, timedelta

# The formats that count from 1970, each with the number of decimals of a second that it implies.
EPOCHS = {"epoch_s": 0, "epoch_ms": 3, "epoch_us": 6, "epoch_ns": 9}
MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_MONTH_NAME = "|".join(f"{month[:3]}(?:{month[3:]})?" for month in MONTHS)
_WEEKDAY = "(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
# For each code, the part of a time that it gives and the pattern of its text.
_CODES = {
    "%Y": ("year", "[0-9]{4}"),
    "%y": ("year", "[0-9]{2}"),
    "%m": ("month", "[0-9]{2}"),
    "%b": ("month", _MONTH_NAME),
    "%B": ("month", _MONTH_NAME),
    "%d": ("day", "[0-9]{2}"),
    "%j": ("day_of_year", "[0-9]{3}"),
    "%a": ("weekday", _WEEKDAY),
    "%A": ("weekday", _WEEKDAY),
    "%H": ("hour", "[0-9]{2}"),
    "%I": ("hour", "[0-9]{2}"),
    "%p": ("half", "[AP]M"),
    "%M": ("minute", "[0-9]{2}"),
    "%S": ("second", "[0-9]{2}"),
    "%f": ("fraction", "[0-9]{1,9}"),
    "%z": ("zone", "Z|[+-][0-9]{2}(?::?[0-9]{2})?"),
    "%Z": ("zone", "Z|UTC|GMT"),
}
_MAY_LACK_A_ZERO = ("%m", "%d", "%H", "%I")
_NUMBERS = {code for code, (_, pattern) in _CODES.items() if pattern.startswith("[0-9]")}
_TOKEN = re.compile(r"[.,]%f|%.?|\s+|.", re.DOTALL)
_ENDS_IN_UTC = re.compile(r"(?<!%)(?:Z|UTC|GMT)\Z")
_ENDS_IN_AN_OFFSET = re.compile(r"[+-][0-9]{2}(?::?[0-9]{2})?\Z")
_CLOCK_CODES = re.compile("%[HIT].*", re.DOTALL)
_NUMERIC_OFFSET = re.compile(r"([+-][0-9]{2}):?([0-9]{2})?")
# As in `strptime`, a year of two digits from this one on is in the twentieth century.
_FIRST_SHORT_YEAR = 69


class TimeFormat:
    """One format. The constructor raises ValueError, with a message for the sender, if it is bad.

    >>> TimeFormat("%Y.%m.%dD%H:%M:%S.%f").iso("2026.03.02D09:00:00.000000001")
    '2026-03-02T09:00:00.000000001'
    """

    def __init__(self, format: str) -> None:
        # A Z, UTC or +01:00 at the end names the zone, so the mapping's `zone` must not apply.
        if "%z" not in format.lower():
            format = _ENDS_IN_AN_OFFSET.sub("%z", _ENDS_IN_UTC.sub("%Z", format.strip()))
        tokens = _TOKEN.findall(format.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S").strip())
        neighbours = zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False)
        try:
            pattern = "".join(_pattern_of(*three) for three in neighbours)
            self._pattern = re.compile(pattern, re.IGNORECASE | re.ASCII)
        except re.error:
            raise ValueError("The format gives one part of a time twice") from None
        parts = self._pattern.groupindex.keys()
        has_day = parts >= {"month", "day"} or "day_of_year" in parts
        if not (has_day and parts >= {"year", "hour", "minute", "second"}):
            raise ValueError(
                "The format must give the date and the clock time with its seconds, as "
                f"%Y-%m-%d %H:%M:%S.%f does, or be one of {', '.join(EPOCHS)}"
            )
        if ("%I" in tokens) != ("%p" in tokens):
            raise ValueError("The format must have both %I and %p, or neither")
        self.has_zone = "zone" in parts

    def iso(self, text: str) -> str:
        """Returns the time in the form of ISO 8601. Raises ValueError if it does not fit."""
        if not (match := self._pattern.fullmatch(text)):
            raise ValueError(text)
        parts = match.groupdict()
        hour, minute, second = int(parts["hour"]), parts["minute"], parts["second"]
        if half := parts.get("half"):
            if not 1 <= hour <= 12:
                raise ValueError(text)
            hour = hour % 12 + (12 if half.upper() == "PM" else 0)
        fraction = f".{parts['fraction']}" if parts.get("fraction") else ""
        zone = "Z" if self.has_zone else ""
        if offset := _NUMERIC_OFFSET.fullmatch(parts.get("zone", "")):
            zone = f"{offset[1]}:{offset[2] or '00'}"
        return f"{_day(parts)}T{hour:02}:{minute}:{second}{fraction}{zone}"


def with_an_iso_date(format: str) -> TimeFormat | None:
    """Returns the format for a YYYY-MM-DD date followed by the clock time of `format`.

    Returns None unless the clock time is the last part of `format`.

    >>> with_an_iso_date("%Y%m%d %H%M%S").iso("2026-03-02 090000")
    '2026-03-02T09:00:00'
    """
    clock = _CLOCK_CODES.search(format)
    try:
        return TimeFormat(f"%F {clock[0]}") if clock else None
    except ValueError:
        return None


def _pattern_of(before: str, token: str, after: str) -> str:
    """Returns the regular expression for one code or character of a format."""
    if token in (".%f", ",%f"):
        # Many programs leave out the decimals of a whole second.
        return f"(?:[{token[0]}]{_pattern_of('', '%f', after)})?"
    if token in _CODES:
        part, pattern = _CODES[token]
        stands_alone = not _NUMBERS & {before, after}
        if token in _MAY_LACK_A_ZERO and stands_alone:
            pattern = "[0-9]{1,2}"
        return f"(?P<{part}>{pattern})"
    if token.startswith("%") and token != "%%":
        raise ValueError(f"The format has the unknown code {token}. It takes {' '.join(_CODES)}")
    return r"\s+" if token.isspace() else re.escape(token[0])


def _day(parts: dict[str, str]) -> date:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= _FIRST_SHORT_YEAR else 2000
    if "day_of_year" in parts:
        day = date(year, 1, 1) + timedelta(days=int(parts["day_of_year"]) - 1)
        if day.year != year:
            raise ValueError(parts["day_of_year"])
        return day
    month = parts["month"].lower()
    if not month.isdigit():
        month = next(str(n) for n, name in enumerate(MONTHS, 1) if name.startswith(month))
    return date(year, int(month), int(parts["day"]))
