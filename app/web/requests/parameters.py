"""Parameters and body fields that several routes share. Dates' ranges are checked here."""

import re
from collections.abc import Callable
from datetime import date
from typing import Annotated, Any, NamedTuple

import sqlalchemy as sa
from fastapi import Depends, Query
from pydantic import (
    AfterValidator,
    BeforeValidator,
    StringConstraints,
    TypeAdapter,
    ValidationError,
)

from app import patterns
from app.iso20022 import values
from app.iso20022.model.datatypes import ISODate, ISODateTime
from app.problems import bad_parameter

_DAY, _INSTANT = TypeAdapter(ISODate), TypeAdapter(ISODateTime)
_FORMS = "a date such as 2026-03-02, or an instant such as 2026-03-02T09:00:00.5Z"
# The hub stores instants as 64-bit counts of nanoseconds, which can hold these whole days.
_FIRST_DAY, _LAST_DAY = date(1677, 9, 22), date(2262, 4, 10)


def _day(day: date) -> date:
    if not _FIRST_DAY <= day <= _LAST_DAY:
        raise ValueError(f"Give a day from {_FIRST_DAY} to {_LAST_DAY}")
    return day


def _instant(text: str) -> str:
    # The + of an offset that was not percent-encoded arrives as a space.
    text = re.sub(r" (?=\d\d:\d\d$)", "+", text)
    try:
        values.instant(_INSTANT.validate_python(text))
    except ValueError:
        raise ValueError(
            "Give an instant from 1900 to 2200, such as 2026-03-02T09:00:00Z"
        ) from None
    return text


def _day_or_instant(text: str) -> str:
    if "T" in text:
        return _instant(text)
    try:
        return values.day_of(_DAY.validate_python(text)).isoformat()
    except (ValidationError, values.OutOfRange):
        raise ValueError(f"Give {_FORMS}") from None


def _position_or_instant(text: str) -> str:
    return text if re.fullmatch("[0-9]{1,18}", text) else _instant(text)


def _legs(text: str) -> str:
    if not all(re.fullmatch(patterns.ISIN, leg) for leg in text.split(",")):
        raise ValueError("it must be ISINs, separated by commas")
    return text


# For an optional header. Some clients send it with no value when they have none.
EMPTY_IS_NONE = BeforeValidator(lambda value: None if value == "" else value)
Entity = Annotated[
    str | None,
    Query(pattern=patterns.ENTITY, description="The reporting entity.", examples=["XETR"]),
]
Isin = Annotated[str | None, Query(pattern=patterns.ISIN, examples=["DE0007164600"])]
OneIsin = Annotated[str, Query(pattern=patterns.ISIN, examples=["DE0007164600"])]
OtherLegs = Annotated[
    Annotated[str, AfterValidator(_legs)] | None,
    Query(
        description="For a strategy's own book: its legs after `isin`, as sent, with commas.",
        examples=["DE0005140008"],
    ),
]
Venue = Annotated[str | None, Query(pattern=patterns.MIC, description="A MIC.", examples=["XETA"])]
Currency = Annotated[str | None, Query(pattern=patterns.CURRENCY, examples=["EUR"])]
Text = Annotated[str | None, Query(min_length=1, max_length=140)]
Reason = Annotated[str, StringConstraints(strip_whitespace=True, pattern=patterns.REASON)]
# A date that the hub can look for in its records. Its OpenAPI schema is that of a plain date.
Day = Annotated[date, AfterValidator(_day)]
Instant = Annotated[str, AfterValidator(_instant)]
AsOf = Annotated[
    Annotated[str, AfterValidator(_position_or_instant)] | None,
    Query(description="A past ledger position, or an instant.", examples=["1"]),
]
_Bound = Annotated[str, AfterValidator(_day_or_instant)] | None


def all_legs(isin: str | None, other_legs: str | None) -> str | None:
    """A strategy as its events name it. None where none is asked for."""
    if other_legs and not isin:
        raise bad_parameter("isin", "Give the strategy's first leg.")
    return other_legs and f"{isin},{other_legs}"


class Period(NamedTuple):
    """Nanoseconds, both ends included."""

    start: int | None = None
    end: int | None = None

    @property
    def whole_days(self) -> "Period":
        start, end = (None if at is None else at // values.DAY * values.DAY for at in self)
        return Period(start, None if end is None else end + values.DAY - 1)

    def holds(self, nanoseconds: sa.ColumnElement[int]) -> list[sa.ColumnElement[bool]]:
        return self._bounds(nanoseconds, int)

    def holds_day(self, day: sa.ColumnElement[date]) -> list[sa.ColumnElement[bool]]:
        return self._bounds(day, values.utc_day)

    def holds_time(self, time: sa.ColumnElement[Any]) -> list[sa.ColumnElement[bool]]:
        return self._bounds(time, values.to_datetime)

    def _bounds(
        self, column: sa.ColumnElement[Any], convert: Callable[[int], Any]
    ) -> list[sa.ColumnElement[bool]]:
        lower = [] if self.start is None else [column >= convert(self.start)]
        return lower + ([] if self.end is None else [column <= convert(self.end)])


def _nanoseconds(text: str | None, into_day: int) -> int | None:
    if text is None:
        return None
    return values.instant(text) if "T" in text else values.start_of(values.day_of(text)) + into_day


async def _period(
    start: Annotated[
        _Bound, Query(alias="from", description=f"Included; {_FORMS}.", examples=["2026-03-02"])
    ] = None,
    end: Annotated[
        _Bound, Query(alias="to", description=f"Included; {_FORMS}.", examples=["2026-03-02"])
    ] = None,
) -> Period:
    period = Period(_nanoseconds(start, 0), _nanoseconds(end, values.DAY - 1))
    if period.start is not None and period.end is not None and period.end < period.start:
        raise bad_parameter("to", "It is before `from`.")
    return period


During = Annotated[Period, Depends(_period)]
