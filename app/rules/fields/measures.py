"""Builds the fields that read a time, an amount, a price or a quantity from a record.

ISO 20022 offers a choice of elements for a price (money, percentage, yield or basis points) and for
a quantity (units, nominal value or money). `Price` and `Quantity` hide that choice behind two
fields, a number and a unit.

A unit is the law's notation code, followed by the currency if there is one: `MONE EUR`, `PERC`,
`UNIT`.
"""

from datetime import date
from decimal import Decimal
from typing import Any

import pyarrow as pa

from app.iso20022 import values
from app.iso20022.batch.columns import Field, combine
from app.iso20022.batch.record_schema import Record
from app.iso20022.measures import currency_of, notation_of

# Times within two days of the ends of the allowed years are converted one by one, because there the
# time zone can decide whether the year is in range.
_EARLIEST_BULK_INSTANT = values.start_of(date(values.FIRST_YEAR, 1, 3))
_LATEST_BULK_INSTANT = values.start_of(date(values.LAST_YEAR, 12, 29))


def first_of(path: str, *fields: Field) -> Field:
    """Returns a field whose value is that of the first of `fields` that a record has."""
    return combine(
        path, lambda *given: next(value for value in given if value is not None), *fields
    )


def instant_or_none(text: str) -> int | None:
    """Returns the time in nanoseconds since 1970, or None if its year is out of range."""
    try:
        return values.instant(text)
    except values.OutOfRange:
        return None


def _instants(texts: list[Any]) -> list[Any] | None:
    """Converts a whole column of times to nanoseconds since 1970, with one call into Arrow.

    Returns None if the caller must convert them one by one instead. That is so if a time is near or
    past the ends of the allowed years, or if Arrow refuses it. Arrow refuses a time that has no
    zone, has more than nine decimals, or is at 24:00.

    >>> _instants(["1970-01-01T00:00:01Z", None])
    [1000000000, None]
    >>> _instants(["1970-01-01T00:00:01"]) is None
    True
    """
    try:
        instants = pa.array(texts, pa.string()).cast(pa.timestamp("ns", "UTC")).cast(pa.int64())
    except pa.ArrowInvalid:
        return None
    present = instants.drop_null().to_numpy()
    if not (
        len(present)
        and present.min() > _EARLIEST_BULK_INSTANT
        and present.max() < _LATEST_BULK_INSTANT
    ):
        return None
    nanoseconds: list[Any] = instants.to_pylist() if instants.null_count else present.tolist()
    return nanoseconds


def day_or_none(text: str) -> date | None:
    """Returns the day of an ISO date, or None if its year is out of range."""
    try:
        return values.day_of(text)
    except values.OutOfRange:
        return None


class Time:
    """The fields of a time: the `text` as sent, the `instant` in nanoseconds, and the UTC `day`.

    `instant` and `day` are absent where the year is out of range.
    """

    def __init__(self, text: Field) -> None:
        self.text = text
        self.instant = text.map(instant_or_none, at_once=_instants)
        self.day = self.instant.map(lambda at: at // values.DAY).map(values.day_from_epoch)


class Amount:
    """The fields of an amount of money: its number as `text`, and its `currency`."""

    def __init__(self, record: Record, path: str) -> None:
        self.text, self.currency = record(path), record(f"{path}/@Ccy")


def _signed(amount: str, sign: bool | None) -> str:
    """Joins an amount and its `Sgn` element into one number. `Sgn` is false for a negative one."""
    text = values.compact(amount)
    return "-" + text.lstrip("+-") if sign is False else text


def _constant_where_present(field: Field, notation: str) -> Field:
    """Returns a field that holds `notation` in the records that have `field`."""
    return field.map(lambda _: notation)


class Price:
    """The fields of a price: its `number` as signed text, and its `unit`.

    Both are absent where there is no price. `money` is present only for a price in money.
    """

    def __init__(self, record: Record, path: str) -> None:
        self.path, self.money = path, Amount(record, f"{path}/MntryVal/Amt")
        numbers = [self.money.text.map(_signed, record(f"{path}/MntryVal/Sgn"))]
        units = [self.money.currency.map("MONE {}".format)]
        for tag, notation in (("Pctg", "PERC"), ("Yld", "YIEL"), ("BsisPts", "BAPO")):
            numbers.append(record(f"{path}/{tag}").map(values.compact))
            units.append(_constant_where_present(record(f"{path}/{tag}"), notation))
        self.number, self.unit = first_of(path, *numbers), first_of(path, *units)


class Quantity:
    """The fields of a quantity: its `number` as text, its `size` as a decimal, and its `unit`.

    `units` and the two `amounts` (nominal and money) read the branches of the choice separately.
    """

    def __init__(self, record: Record, path: str) -> None:
        self.units = record(f"{path}/Unit")
        self.has_units = record.has(f"{path}/Unit")
        nominal, money = self.amounts = [
            Amount(record, f"{path}/{tag}") for tag in ("NmnlVal", "MntryVal")
        ]
        self.number = first_of(path, self.units, nominal.text, money.text).map(values.compact)
        self.size = self.number.map(Decimal)
        self.unit = first_of(
            path,
            _constant_where_present(self.units, "UNIT"),
            nominal.currency.map("NOML {}".format),
            money.currency.map("MONE {}".format),
        )


def notation_in(unit: Field) -> Field:
    """Returns a field for the notation code in a unit, such as `MONE` in `MONE EUR`."""
    return unit.map(notation_of)


def currency_in(unit: Field) -> Field:
    """Returns a field for the currency in a unit, such as `EUR` in `MONE EUR`."""
    return unit.map(currency_of)
