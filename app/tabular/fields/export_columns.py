"""Computes the extra columns that let an exported table be read back as the same records.

The law's columns cannot hold everything that a message can. For example, a row has one price
currency, but each price in a message has its own. The extra columns (`events.ADDED` and
`totals.ADDED`) hold such details. Most of them stay empty unless the law's columns would lose
something.

The columns of events are returned as `Field` objects, which compute a column from a batch of
records.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import orjson

from app.iso20022 import values
from app.iso20022.batch.columns import Field, combine
from app.iso20022.write.compose import Json
from app.rules.checks.activity import TOTALS
from app.rules.fields import rts24
from app.rules.fields.measures import Price, Quantity, first_of
from app.rules.fields.rts24 import BY_NAME, EVENT
from app.tabular.convert.cells import DAMAGED
from app.tabular.convert.spellings import shortest
from app.tabular.fields import events, measures, parties, totals, venue_codes
from app.tabular.fields.layout import AS_SENT, ENTITY, REPORT_ID, VERBATIM

# A function that gives the text of a number after it is written to its main column and read back.
Reading = Callable[[str], str]
_NANOSECOND_TIME = len("2026-03-02T09:00:00.000000000Z")


def _unless_plain(is_plain: Callable[[str], object]) -> Callable[[str], str | None]:
    """Returns a function that gives None for a text that `is_plain`, and otherwise the text."""
    return lambda text: None if is_plain(text) else text


def _is_plain_integer(text: str) -> bool:
    return text.isdigit() and text[0] != "0"


def _is_plain_time(text: str) -> bool:
    """Tells whether a time is spelt exactly as it would be read back from a Parquet timestamp."""
    return len(text) == _NANOSECOND_TIME and text[-1] == "Z" and text[11:13] != "24"


def _party_columns() -> dict[str, Field]:
    """Returns the columns that say what kind each party is, and a person's scheme and issuer."""
    fields = {}
    for name, path in parties.PATHS.items():
        kinds = [EVENT(f"{path}/Prsn/Id").map(lambda _: parties.PERSON)]
        if name != "client":
            kinds.append(EVENT(f"{path}/Algo").map(lambda _: parties.ALGORITHM))
        fields[f"{name}_kind"] = first_of(path, *kinds)
        fields |= {f"{name}_{end}": EVENT(f"{path}/{at}") for end, at in parties.PERSONAL.items()}
    return fields


def _restriction_cell(tag: str) -> Callable[[str], str | None]:
    """Returns a function that writes the issuers or schemes (`tag`) of an order's restrictions.

    An order may have several restrictions. The cell is a single text if that is true of all the
    venue's own codes and cannot be misread. Otherwise it is a JSON array with an item for each
    restriction.
    """

    def cell(array: str) -> str | None:
        # A restriction that uses one of the law's codes gives None here.
        proprietary = [choice.get("Prtry") for choice in orjson.loads(array)]
        items = [code and code.get(tag) for code in proprietary]
        if not any(items):
            return None
        first, *others = {code.get(tag) for code in proprietary if code}
        standard = venue_codes.RESTRICTION.standard
        looks_standard = any(code["Id"] in standard for code in proprietary if code)
        is_one_text = not (others or looks_standard or first.startswith("["))
        return str(first) if is_one_text else orjson.dumps(items).decode()

    return cell


def _venue_code_columns() -> dict[str, Field]:
    """Returns the columns for the issuer and the scheme of each code that is a venue's own."""
    fields = {}
    for coded in venue_codes.CODED:
        for ending, tag in (("issuer", "Issr"), ("scheme", "SchmeNm")):
            if coded is venue_codes.RESTRICTION:
                field = EVENT(coded.path).map(_restriction_cell(tag))
            else:
                field = EVENT(f"{coded.path}/Prtry/{tag}")
            fields[f"{coded.name}_{ending}"] = field
    return fields


def _unit_if_different(unit: Field, measure: str) -> Field:
    """Returns a measure's unit where it differs from the row's notation and currency.

    `measure` is "price" or "quantity".
    """

    def if_different(own_unit: str, notation: str | None, currency: str | None) -> str | None:
        return None if own_unit in (notation, f"{notation} {currency}") else own_unit

    return unit.map(if_different, BY_NAME[f"{measure}_notation"], BY_NAME[f"{measure}_currency"])


def _price_columns(name: str, price: Price, reading: Reading) -> dict[str, Field]:
    """Returns the `_unit` and `_as_sent` columns of one price."""

    def money_spelling(amount: str, sign: bool | None, number: str) -> str | None:
        is_plain = measures.amount_and_sign(reading(number)) == (amount, sign)
        return None if is_plain else measures.with_sign(amount, sign)

    def missing_price_unit(_: str, own_currency: str | None, currency: str | None) -> str | None:
        return None if own_currency == currency else own_currency or measures.NO_CURRENCY

    others = [EVENT(f"{price.path}/{tag}") for tag in ("Pctg", "Yld", "BsisPts")]
    units = [_unit_if_different(price.unit, "price")]
    if price is rts24.INDICATED_AT:
        others.append(rts24.INDICATED_NOMINAL.text)
        units.append(rts24.INDICATED_NOMINAL.currency.map("NOML {}".format))
    elif price is rts24.TRADED_AT:
        currencies = rts24.MISSING_PRICE_CURRENCY, BY_NAME["price_currency"]
        units.append(BY_NAME[measures.MISSING_PRICE].map(missing_price_unit, *currencies))
    spellings = (
        price.money.text.map(money_spelling, EVENT(f"{price.path}/MntryVal/Sgn"), price.number),
        _spelling(first_of(price.path, *others), reading),
    )
    return {
        name + measures.UNIT: first_of(price.path, *units),
        name + AS_SENT: first_of(price.path, *spellings),
    }


def _spelling(number: Field, reading: Reading) -> Field:
    """Returns a number's text where its main column would not give that same text back."""
    return number.map(_unless_plain(lambda text: reading(values.compact(text)) == text))


def _quantity_columns(name: str, quantity: Quantity, reading: Reading) -> dict[str, Field]:
    """Returns the `_unit` and `_as_sent` columns of one quantity."""
    sent = first_of("", quantity.units, *(amount.text for amount in quantity.amounts))
    unit = _unit_if_different(quantity.unit, "quantity")
    return {name + measures.UNIT: unit, name + AS_SENT: _spelling(sent, reading)}


def _names_of_present(fields: dict[str, Field]) -> Field:
    """Returns a column that lists, with spaces between them, the fields that each record has."""

    def names(*given: Any) -> str:
        return " ".join(name for name, value in zip(fields, given, strict=True) if value)

    return combine("", names, *fields.values())


def _looks_damaged(text: str) -> bool | None:
    """Returns True if the table reader would take the text for spreadsheet damage, or else None."""
    return bool(DAMAGED.fullmatch(text)) or None


# The exporter supplies these two fields, with the entity and the report id to show in each row.
ENTITY_NAME, REPORT_NAME = Field(ENTITY), Field(REPORT_ID)


@cache
def added_to_events(*, is_typed: bool) -> list[Field]:
    """Returns a field for each column of `events.ADDED`, in that order.

    `is_typed` is true for Parquet, whose numbers and times lose their spelling, and false for CSV.
    """
    reading: Reading = shortest if is_typed else str
    fields = _party_columns() | _venue_code_columns()
    for name, price in measures.PRICES.items():
        fields |= _price_columns(name, price, reading)
    for name, quantity in measures.QUANTITIES.items():
        fields |= _quantity_columns(name, quantity, reading)
    for name in ("priority_size", "sequence_number"):
        fields[name + AS_SENT] = EVENT(BY_NAME[name].path).map(_unless_plain(_is_plain_integer))
    if is_typed:
        fields |= {
            f"validity_time{AS_SENT}": rts24.VALIDITY_TIME,
            f"time{AS_SENT}": rts24.TIME.text.map(_unless_plain(_is_plain_time)),
            f"priority_time{AS_SENT}": rts24.PRIORITY_TIME.map(_unless_plain(_is_plain_time)),
            f"date_of_receipt{AS_SENT}": rts24.RECEIPT_DATE.map(
                _unless_plain(lambda day: len(day) == 10)
            ),
        }
    empty = {path.rpartition("/")[2]: EVENT(path) for path in events.MAY_BE_EMPTY}
    fields[events.EMPTY_ELEMENTS] = _names_of_present(empty)
    known = {REPORT_ID: REPORT_NAME} | BY_NAME | fields
    texts = [
        n for n, column in events.EVENTS.headings.items() if column.kind == "text" and n in known
    ]
    fields[VERBATIM] = _names_of_present({name: known[name].map(_looks_damaged) for name in texts})
    return [fields.get(heading.name, Field("")) for heading in events.ADDED]


def added_to_totals(record: Json, figures: list[str], *, is_typed: bool) -> list[str | None]:
    """Returns one record's cells for the columns of `totals.ADDED`, in that order.

    `figures` are the six counts and turnovers as their main columns hold them. `is_typed` is true
    for Parquet.
    """
    parts = [record[total.path[1:]] for total in TOTALS]
    sent = [text for part in parts for text in (part["Nb"], part["Vol"]["amt"])]
    read = map(shortest, figures) if is_typed else figures
    currencies = [part["Vol"]["Ccy"] for part in parts]
    technical_id, day = record.get("TechRcrdId"), record["RptgDt"]
    return [
        technical_id,
        *(currencies if len(set(currencies)) > 1 else [None] * len(currencies)),
        day if len(day) > 10 else None,
        *(None if text == plain else text for text, plain in zip(sent, read, strict=True)),
        totals.TECHNICAL_ID if technical_id and _looks_damaged(technical_id) else None,
    ]
