"""Converts times to UTC, as the `[time]` section of a mapping says.

The decimals of a second are carried along as text, so that every digit survives.

When the clocks go back, an hour of local times occurs twice. Such a time is returned as `Repeated`,
and `repeated_hour` decides from the rows around it which of the two is meant.
"""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.tabular.convert.notation import REFILL, Notation
from app.tabular.fields.layout import CellFault
from app.tabular.options import TimeNotation
from app.tabular.time_format import EPOCHS, TimeFormat, with_an_iso_date

_ISO = re.compile(
    r"(?P<minute>[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2})(?P<rest>:[0-5][0-9](?:\.[0-9]+)?)"
    r"(?P<zone>Z|[+-][0-9]{2}:[0-5][0-9])?"
)
_COUNT = re.compile(r"([0-9]{1,21})(?:[.,]([0-9]+))?")
_START_OF_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001  (it is only written as text, with a Z)
# A count in the wrong unit falls outside these seconds, which are the years 1971 to 9999.
_LIKELY_SECONDS = range(365 * 86_400, 253_402_300_800)


class Repeated(NamedTuple):
    """A local time that occurs twice, with its two readings in UTC."""

    local: str
    earlier: str
    later: str


class TimeReader:
    """Reads the times of a table whose mapping gives a `format`, a `zone` or both."""

    def __init__(self, settings: TimeNotation, notation: Notation) -> None:
        self._format_text, self._notation = settings.format or "", notation
        self.has_format, self._is_epoch = bool(settings.format), settings.format in EPOCHS
        has_codes = settings.format and not self._is_epoch
        self._format = TimeFormat(self._format_text) if has_codes else None
        self._typed_date_format = with_an_iso_date(self._format_text)
        self._zone = settings.zone
        # True if nothing says in which zone the times are, so that UTC is only assumed.
        self.assumes_utc = bool(self._format and not (self._format.has_zone or self._zone))
        self.has_met_a_repeated_time = False

    def read(self, text: str, *, is_typed: bool) -> str | Repeated:
        """Returns the time in the form of ISO 8601, or raises `CellFault`.

        `is_typed` says that a workbook or a Parquet file stores the cell as a time, so that the
        format does not apply. It still applies to a clock time that was joined to a stored date.
        """
        if is_typed and self._typed_date_format:
            with suppress(ValueError):
                text = self._typed_date_format.iso(text)
        if is_typed or not self.has_format:
            text = self._notation.instant(text)
            time = _ISO.fullmatch(text)
            # The models refuse what is no time, and warn of a time whose zone nothing gives.
            return self._in_utc(time) if time and self._zone and not time["zone"] else text
        if self._is_epoch and (count := _COUNT.fullmatch(text)):
            return self._from_epoch(count[1], count[2] or "")
        try:
            time = _ISO.fullmatch(self._format.iso(text)) if self._format else None
        except (ValueError, OverflowError):
            time = None
        if time:
            return self._in_utc(time)
        # One column may be in the law's own form while the others follow the format.
        if (time := _ISO.fullmatch(text)) and time["zone"]:
            return text
        remedy = REFILL if self._is_epoch and "E+" in text else "Correct the cell, or the format"
        raise CellFault(f"is not a time in the mapping's format, {self._format_text}. {remedy}")

    def _from_epoch(self, whole: str, decimals: str) -> str:
        places = EPOCHS[self._format_text]
        seconds, fraction = divmod(int(whole), 10**places)
        if seconds not in _LIKELY_SECONDS:
            raise CellFault(
                f"is not between 1971 and 9999 when it is read as {self._format_text}. Correct the "
                "unit in the mapping's `format`, or list the value under `empty` if it is no time"
            )
        digits = (f"{fraction:0{places}}" if places else "") + decimals
        second = (_START_OF_EPOCH + timedelta(seconds=seconds)).isoformat()
        return f"{second}.{digits}Z" if digits else f"{second}Z"

    def _in_utc(self, time: re.Match[str]) -> str | Repeated:
        try:
            minutes = _utc_minutes(time["minute"] + (time["zone"] or ""), self._zone or "UTC")
        except (ValueError, OverflowError):
            raise CellFault("is not a real date and time") from None
        readings = [f"{minute}{time['rest']}Z" for minute in minutes]
        if not readings:
            raise CellFault(
                f"never occurs in {self._zone}, because the clocks go forward then. Correct the "
                "time, or the mapping's `zone`"
            )
        if len(readings) == 1:
            return readings[0]
        self.has_met_a_repeated_time = True
        return Repeated(time[0], *readings)


@lru_cache(maxsize=4096)
def _utc_minutes(minute: str, zone: str) -> tuple[str, ...]:
    """Returns each minute in UTC at which the zone's clocks show this minute: none, one or two.

    An offset at the end of `minute` takes the place of the zone.

    >>> _utc_minutes("2026-10-25T02:30", "Europe/Berlin")
    ('2026-10-25T00:30', '2026-10-25T01:30')
    """
    shown = datetime.fromisoformat(minute)
    local = shown if shown.tzinfo else shown.replace(tzinfo=ZoneInfo(zone))
    # Near a change of the clocks, fold 0 has the offset before the change, and fold 1 that after.
    before, after = (local.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    if before < after:
        return ()
    if before.seconds % 60:
        # Some zones were not a whole number of minutes from UTC before 1972.
        raise ValueError(minute)
    readings = (shown.replace(tzinfo=None) - offset for offset in dict.fromkeys((before, after)))
    return tuple(reading.isoformat(timespec="minutes") for reading in readings)
