"""The values of the columns that an export adds. Each is empty where the others say it all."""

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

# How a number comes back from its plain column.
Reading = Callable[[str], str]
_NANOSECOND_TIME = len("2026-03-02T09:00:00.000000000Z")


def _unless(is_plain: Callable[[str], object]) -> Callable[[str], str | None]:
    return lambda text: None if is_plain(text) else text


def _is_plain_time(text: str) -> bool:
    return len(text) == _NANOSECOND_TIME and text[-1] == "Z" and text[11:13] != "24"


def _parties() -> dict[str, Field]:
    fields = {}
    for name, path in parties.PATHS.items():
        kinds = [EVENT(f"{path}/Prsn/Id").map(lambda _: parties.PERSON)]
        if name != "client":
            kinds.append(EVENT(f"{path}/Algo").map(lambda _: parties.ALGORITHM))
        fields[f"{name}_kind"] = first_of(path, *kinds)
        fields |= {f"{name}_{end}": EVENT(f"{path}/{at}") for end, at in parties.PERSONAL.items()}
    return fields


def _of_restrictions(tag: str) -> Callable[[str], str | None]:
    def cell(array: str) -> str | None:
        own = [choice.get("Prtry") for choice in orjson.loads(array)]
        items = [each and each.get(tag) for each in own]
        if not any(items):
            return None
        first, *others = {each.get(tag) for each in own if each}
        is_shadowing = any(each["Id"] in venue_codes.RESTRICTION.standard for each in own if each)
        is_one_text = not (others or is_shadowing or first.startswith("["))
        return str(first) if is_one_text else orjson.dumps(items).decode()

    return cell


def _own_codes() -> dict[str, Field]:
    return {
        f"{each.name}_{ending}": EVENT(each.path).map(_of_restrictions(tag))
        if each is venue_codes.RESTRICTION
        else EVENT(f"{each.path}/Prtry/{tag}")
        for each in venue_codes.CODED
        for ending, tag in (("issuer", "Issr"), ("scheme", "SchmeNm"))
    }


def _own_unit(unit: Field, row_unit: str) -> Field:
    def unless_the_rows(own: str, notation: str | None, currency: str | None) -> str | None:
        return None if own in (notation, f"{notation} {currency}") else own

    return unit.map(
        unless_the_rows, BY_NAME[f"{row_unit}_notation"], BY_NAME[f"{row_unit}_currency"]
    )


def _price(name: str, price: Price, reading: Reading) -> dict[str, Field]:
    def money(amount: str, sign: bool | None, number: str) -> str | None:
        is_plain = measures.amount_and_sign(reading(number)) == (amount, sign)
        return None if is_plain else measures.with_sign(amount, sign)

    def missing(_: str, own: str | None, currency: str | None) -> str | None:
        return None if own == currency else own or measures.NO_CURRENCY

    others = [EVENT(f"{price.path}/{tag}") for tag in ("Pctg", "Yld", "BsisPts")]
    units = [_own_unit(price.unit, "price")]
    if price is rts24.INDICATED_AT:
        others.append(rts24.INDICATED_NOMINAL.text)
        units.append(rts24.INDICATED_NOMINAL.currency.map("NOML {}".format))
    elif price is rts24.TRADED_AT:
        currencies = rts24.MISSING_PRICE_CURRENCY, BY_NAME["price_currency"]
        units.append(BY_NAME[measures.MISSING_PRICE].map(missing, *currencies))
    spellings = (
        price.money.text.map(money, EVENT(f"{price.path}/MntryVal/Sgn"), price.number),
        _spelling(first_of(price.path, *others), reading),
    )
    return {
        name + measures.UNIT: first_of(price.path, *units),
        name + AS_SENT: first_of(price.path, *spellings),
    }


def _spelling(number: Field, reading: Reading) -> Field:
    return number.map(_unless(lambda text: reading(values.compact(text)) == text))


def _quantity(name: str, quantity: Quantity, reading: Reading) -> dict[str, Field]:
    sent = first_of("", quantity.units, *(amount.text for amount in quantity.amounts))
    unit = _own_unit(quantity.unit, "quantity")
    return {name + measures.UNIT: unit, name + AS_SENT: _spelling(sent, reading)}


def _naming(fields: dict[str, Field]) -> Field:
    """The names of those that the record has."""

    def names(*given: Any) -> str:
        return " ".join(name for name, each in zip(fields, given, strict=True) if each)

    return combine("", names, *fields.values())


def _looks_damaged(text: str) -> bool | None:
    return bool(DAMAGED.fullmatch(text)) or None


# The names that a row's entity and report have in the export.
ENTITY_NAME, REPORT_NAME = Field(ENTITY), Field(REPORT_ID)


@cache
def added_to_events(*, is_typed: bool) -> list[Field]:
    """For `events.ADDED`. Parquet `is_typed`, and CSV is not."""
    reading: Reading = shortest if is_typed else str
    fields = _parties() | _own_codes()
    for name, price in measures.PRICES.items():
        fields |= _price(name, price, reading)
    for name, quantity in measures.QUANTITIES.items():
        fields |= _quantity(name, quantity, reading)
    for name in ("priority_size", "sequence_number"):
        is_plain = lambda text: text.isdigit() and text[0] != "0"  # noqa: E731
        fields[name + AS_SENT] = EVENT(BY_NAME[name].path).map(_unless(is_plain))
    if is_typed:
        fields |= {
            f"validity_time{AS_SENT}": rts24.VALIDITY_TIME,
            f"time{AS_SENT}": rts24.TIME.text.map(_unless(_is_plain_time)),
            f"priority_time{AS_SENT}": rts24.PRIORITY_TIME.map(_unless(_is_plain_time)),
            f"date_of_receipt{AS_SENT}": rts24.RECEIPT_DATE.map(
                _unless(lambda day: len(day) == 10)
            ),
        }
    empty = {path.rpartition("/")[2]: EVENT(path) for path in events.MAY_BE_EMPTY}
    fields[events.EMPTY_ELEMENTS] = _naming(empty)
    known = {REPORT_ID: REPORT_NAME} | BY_NAME | fields
    texts = [n for n, each in events.EVENTS.headings.items() if each.kind == "text" and n in known]
    fields[VERBATIM] = _naming({name: known[name].map(_looks_damaged) for name in texts})
    return [fields.get(heading.name, Field("")) for heading in events.ADDED]


def added_to_totals(record: Json, figures: list[str], *, is_typed: bool) -> list[str | None]:
    """For `totals.ADDED`. `figures` are as their plain columns have them."""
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
