"""The fields of a time, an amount, a price or a quantity, whichever branch of its choice it took.

A unit is the law's notation code, then the currency if there is one: `MONE EUR`, `PERC`, `UNIT`.
"""

from datetime import date
from decimal import Decimal
from typing import Any

import pyarrow as pa

from app.iso20022 import values
from app.iso20022.batch.columns import Field, combine
from app.iso20022.batch.record_schema import Record
from app.iso20022.measures import currency_of, notation_of

_FIRST = values.start_of(date(values.FIRST_YEAR, 1, 3))
_LAST = values.start_of(date(values.LAST_YEAR, 12, 29))


def first_of(path: str, *fields: Field) -> Field:
    """The first of these that the record has."""
    return combine(path, lambda *given: next(each for each in given if each is not None), *fields)


def instant_or_none(text: str) -> int | None:
    try:
        return values.instant(text)
    except values.OutOfRange:
        return None


def _instants(texts: list[Any]) -> list[Any] | None:
    """Arrow refuses a time with no zone, with more than nine decimals, or at 24:00."""
    try:
        instants = pa.array(texts, pa.string()).cast(pa.timestamp("ns", "UTC")).cast(pa.int64())
    except pa.ArrowInvalid:
        return None
    given = instants.drop_null().to_numpy()
    if not (len(given) and given.min() > _FIRST and given.max() < _LAST):
        return None
    found: list[Any] = instants.to_pylist() if instants.null_count else given.tolist()
    return found


def day_or_none(text: str) -> date | None:
    try:
        return values.day_of(text)
    except values.OutOfRange:
        return None


class Time:
    """`instant`, in nanoseconds, and the UTC `day` are absent where the year is out of range."""

    def __init__(self, text: Field) -> None:
        self.text = text
        self.instant = text.map(instant_or_none, at_once=_instants)
        self.day = self.instant.map(lambda at: at // values.DAY).map(values.day_from_epoch)


class Amount:
    def __init__(self, record: Record, path: str) -> None:
        self.text, self.currency = record(path), record(f"{path}/@Ccy")


def _signed(amount: str, sign: bool | None) -> str:
    text = values.compact(amount)
    return "-" + text.lstrip("+-") if sign is False else text


def _noted(field: Field, notation: str) -> Field:
    return field.map(lambda _: notation)


class Price:
    """`number` is signed text. It and `unit` are absent where there is no price."""

    def __init__(self, record: Record, path: str) -> None:
        self.path, self.money = path, Amount(record, f"{path}/MntryVal/Amt")
        numbers = [self.money.text.map(_signed, record(f"{path}/MntryVal/Sgn"))]
        units = [self.money.currency.map("MONE {}".format)]
        for tag, notation in (("Pctg", "PERC"), ("Yld", "YIEL"), ("BsisPts", "BAPO")):
            numbers.append(record(f"{path}/{tag}").map(values.compact))
            units.append(_noted(record(f"{path}/{tag}"), notation))
        self.number, self.unit = first_of(path, *numbers), first_of(path, *units)


class Quantity:
    """`number` is text, and `size` a decimal."""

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
            _noted(self.units, "UNIT"),
            nominal.currency.map("NOML {}".format),
            money.currency.map("MONE {}".format),
        )


def notation_in(unit: Field) -> Field:
    return unit.map(notation_of)


def currency_in(unit: Field) -> Field:
    return unit.map(currency_of)
