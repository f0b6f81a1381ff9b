"""The types of query parameters and body fields that several routes share.

Each type checks its value and describes it in the OpenAPI document. Days and instants are also
checked against the range that the hub can store, so that no route needs to do that.

An instant is a date with a time of day. A ledger position numbers the changes to one reporting
entity's records. A strategy is an order for several instruments at once, which are its legs.
"""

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


def _check_day(day: date) -> date:
    if not _FIRST_DAY <= day <= _LAST_DAY:
        raise ValueError(f"Give a day from {_FIRST_DAY} to {_LAST_DAY}")
    return day


def _check_instant(text: str) -> str:
    """Returns the text of an instant, or raises ValueError if it is malformed or out of range."""
    # The + of an offset that was not percent-encoded arrives as a space.
    text = re.sub(r" (?=\d\d:\d\d$)", "+", text)
    try:
        values.instant(_INSTANT.validate_python(text))
    except ValueError:
        raise ValueError(
            "Give an instant from 1900 to 2200, such as 2026-03-02T09:00:00Z"
        ) from None
    return text


def _check_day_or_instant(text: str) -> str:
    """Returns the text of a valid instant, or a valid day as YYYY-MM-DD."""
    if "T" in text:
        return _check_instant(text)
    try:
        return values.day_of(_DAY.validate_python(text)).isoformat()
    except (ValidationError, values.OutOfRange):
        raise ValueError(f"Give {_FORMS}") from None


def _check_position_or_instant(text: str) -> str:
    return text if re.fullmatch("[0-9]{1,18}", text) else _check_instant(text)


def _check_legs(text: str) -> str:
    if not all(re.fullmatch(patterns.ISIN, leg) for leg in text.split(",")):
        raise ValueError("it must be ISINs, separated by commas")
    return text


# This makes an empty optional header count as absent. Some clients send the header with no value
# when they have none.
EMPTY_IS_NONE = BeforeValidator(lambda value: None if value == "" else value)
Entity = Annotated[
    str | None,
    Query(
        pattern=patterns.ENTITY,
        description="The entity that sent the data, such as XETR.",
        examples=["XETR"],
    ),
]
Isin = Annotated[str | None, Query(pattern=patterns.ISIN, examples=["DE0007164600"])]
OneIsin = Annotated[str, Query(pattern=patterns.ISIN, examples=["DE0007164600"])]
OtherLegs = Annotated[
    Annotated[str, AfterValidator(_check_legs)] | None,
    Query(
        description="For the book of a strategy, give its first instrument as `isin`, and the "
        "others here. Separate them with commas, in the order in which the venue "
        "sent them.",
        examples=["DE0005140008"],
    ),
]
Venue = Annotated[
    str | None,
    Query(
        pattern=patterns.MIC,
        description="A venue's market identifier code (MIC), such as XETR.",
        examples=["XETA"],
    ),
]
Currency = Annotated[str | None, Query(pattern=patterns.CURRENCY, examples=["EUR"])]
Text = Annotated[str | None, Query(min_length=1, max_length=140)]
Reason = Annotated[str, StringConstraints(strip_whitespace=True, pattern=patterns.REASON)]
# A date that the hub can look for in its records. Its OpenAPI schema is that of a plain date.
Day = Annotated[date, AfterValidator(_check_day)]
Instant = Annotated[str, AfterValidator(_check_instant)]
AsOf = Annotated[
    Annotated[str, AfterValidator(_check_position_or_instant)] | None,
    Query(
        description="Gives the data as it was at this earlier ledger position or instant.",
        examples=["1"],
    ),
]
_PeriodEnd = Annotated[str, AfterValidator(_check_day_or_instant)] | None


def all_legs(isin: str | None, other_legs: str | None) -> str | None:
    """Returns a strategy's ISINs, joined by commas as in its stored events.

    It returns None if the caller gave no other legs, and so asked for no strategy.

    >>> all_legs("DE0007164600", "DE0005140008")
    'DE0007164600,DE0005140008'
    """
    if other_legs and not isin:
        raise bad_parameter("isin", "Give the strategy's first leg.")
    return other_legs and f"{isin},{other_legs}"


class Period(NamedTuple):
    """A span of time in nanoseconds since 1970. Both ends are included, and None is an open end."""

    start: int | None = None
    end: int | None = None

    @property
    def whole_days(self) -> "Period":
        """The period, widened to the start of its first UTC day and the end of its last."""
        start, end = (None if at is None else at // values.DAY * values.DAY for at in self)
        return Period(start, None if end is None else end + values.DAY - 1)

    def holds(self, nanoseconds: sa.ColumnElement[int]) -> list[sa.ColumnElement[bool]]:
        """Returns the SQL conditions that a column of nanoseconds is within the period."""
        return self._bounds(nanoseconds, int)

    def holds_day(self, day: sa.ColumnElement[date]) -> list[sa.ColumnElement[bool]]:
        """Returns the SQL conditions that a date column is on a UTC day that the period touches."""
        return self._bounds(day, values.utc_day)

    def holds_time(self, time: sa.ColumnElement[Any]) -> list[sa.ColumnElement[bool]]:
        """Returns the SQL conditions that a timestamp column is within the period."""
        return self._bounds(time, values.to_datetime)

    def _bounds(
        self, column: sa.ColumnElement[Any], convert: Callable[[int], Any]
    ) -> list[sa.ColumnElement[bool]]:
        """Returns a condition for each given end. `convert` turns an end into the column's type."""
        conditions = []
        if self.start is not None:
            conditions.append(column >= convert(self.start))
        if self.end is not None:
            conditions.append(column <= convert(self.end))
        return conditions


def _nanoseconds(text: str | None, into_day: int) -> int | None:
    """Converts an instant or a day. A day means `into_day` nanoseconds after its start."""
    if text is None:
        return None
    return values.instant(text) if "T" in text else values.start_of(values.day_of(text)) + into_day


async def _period(
    start: Annotated[
        _PeriodEnd,
        Query(
            alias="from",
            description=f"This end of the period is included. Give {_FORMS}.",
            examples=["2026-03-02"],
        ),
    ] = None,
    end: Annotated[
        _PeriodEnd,
        Query(
            alias="to",
            description=f"This end of the period is included. Give {_FORMS}.",
            examples=["2026-03-02"],
        ),
    ] = None,
) -> Period:
    """Reads the parameters `from` and `to`. A day given for either is included whole."""
    period = Period(_nanoseconds(start, 0), _nanoseconds(end, values.DAY - 1))
    if period.start is not None and period.end is not None and period.end < period.start:
        raise bad_parameter("to", "It is before `from`.")
    return period


During = Annotated[Period, Depends(_period)]
