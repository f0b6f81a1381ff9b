"""A table of order events: RTS 24's fields, and the columns that make it lose nothing."""

import orjson

from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.model.base import Code
from app.iso20022.model.codes import OrderStatus10Code, OrderStatus11Code
from app.iso20022.model.simple_types import Text
from app.iso20022.model.structure import either
from app.rules.fields import rts24
from app.rules.fields.rts24 import AUCTION, EVENT, ID, INSTRUCTION, ORDER, PRICES, TRADE
from app.tabular.fields import measures, parties, venue_codes
from app.tabular.fields.layout import (
    AS_SENT,
    ENTITY,
    REPORT_ID,
    VERBATIM,
    CellFault,
    Heading,
    Kind,
    Layout,
    Part,
    Values,
)

EMPTY_ELEMENTS = "empty_elements"
# Inner ones first.
MAY_BE_EMPTY = (
    *(f"{ID}/Prty", AUCTION, f"{ORDER}/OrdrClssfctn", PRICES, f"{INSTRUCTION}/MinExctbl"),
    *(INSTRUCTION, TRADE, ORDER),
)
# The columns whose type, in Parquet, loses the spelling.
SPELT = (
    *("validity_time", "time", "priority_time", "date_of_receipt"),
    *("priority_size", "sequence_number", *measures.PRICES, *measures.QUANTITIES),
)
_TITLES = """\
Identification of the entity which submitted the order
Direct Electronic Access (DEA)
Client identification code
Investment decision within firm
Execution within firm
Non-executing broker
Trading capacity
Liquidity provision activity
Date and Time
Validity period
Order restriction
Validity period and time
Priority time stamp
Priority size
Sequence number
Segment MIC code
Order book code
Financial instrument identification code
Date of receipt
Order identification code
New order, order modification, order cancellation, order rejections, partial or full execution
Order type
Order type classification
Limit price
Additional limit Price
Stop price
Pegged limit price
Transaction price
Price currency
Currency of leg 2
Price notation
Buy-sell indicator
Order status
Quantity notation
Quantity currency
Initial quantity
Remaining quantity including hidden
Displayed quantity
Traded quantity
Minimum Acceptable Quantity (MAQ)
Minimum executable size (MES)
MES first execution only
Passive only indicator
Passive or aggressive indicator
Self-Execution Prevention
Strategy Linked Order identification
Routing Strategy
Trading venue transaction identification code
Trading phases
Indicative auction price
Indicative auction volume
""".splitlines()
_REQUIRED = ("time", "sequence_number", "venue", "order_book", "isin")
_VALIDITIES, _STATUSES = tuple(map(str, OrderStatus10Code)), tuple(map(str, OrderStatus11Code))
# These only say how other columns are read.
_QUALIFIERS = {
    "price_currency": (),
    "price_notation": tuple(measures.PRICE_TAGS),
    "quantity_notation": tuple(measures.QUANTITY_TAGS),
    "quantity_currency": (),
    "time_ns": (),
}
_CODES = {
    **_QUALIFIERS,
    **{each.name: each.standard for each in venue_codes.CODED},
    "order_status": _VALIDITIES + _STATUSES,
}


def _heading(entry: rts24.AnnexField) -> Heading:
    name, element = entry.name, EVENT.nodes[entry.path].element.type
    kind: Kind = "instant" if entry.type == "any_instant" else entry.type
    if name == "time_ns":
        kind = "epoch"
    elif kind == "text" and not (isinstance(element, Text) or name in parties.PATHS):
        kind = "code"
    is_code = isinstance(element, type) and issubclass(element, Code)
    codes = _CODES.get(name, tuple(map(str, element)) if is_code else ())  # type: ignore[arg-type]
    title = _TITLES[entry.number - 1] if entry.number else ""
    path = "" if name in _QUALIFIERS else entry.path
    return Heading(name, kind, path, entry.number, title, name in _REQUIRED, codes)


def _array(items: list[str]) -> str:
    return orjson.dumps(items).decode()


def _instrument(text: str) -> Values:
    if "," in text:
        return {rts24.LEGS.path: _array(venue_codes.flags(text))}
    return {rts24.SINGLE_ISIN.path: text}


def _status(text: str) -> Values:
    given = venue_codes.flags(text)
    validities = [flag for flag in given if flag in _VALIDITIES]
    others = [flag for flag in given if flag not in _VALIDITIES]
    if len(validities) > 1 or not set(others) <= set(_STATUSES):
        allowed = f"one of {either(_VALIDITIES)}, and any of {either(_STATUSES)}"
        raise CellFault(f"may hold {allowed}, with commas between them")
    values = {rts24.VALIDITY_STATUS.path: validities[0]} if validities else {}
    return values | ({rts24.STATUSES.path: _array(others)} if others else {})


_PARTS = (
    *(*parties.PARTS, *venue_codes.PARTS, *measures.PARTS),
    *(Part(("isin",), _instrument), Part(("order_status",), _status)),
)
_OF_THE_LAW = {entry.name: _heading(entry) for entry in rts24.TABLE}
# In the order of an export.
ADDED = (
    *(Heading(name + AS_SENT, _OF_THE_LAW[name].kind) for name in SPELT[:1]),
    *(*parties.HEADINGS, *venue_codes.HEADINGS, *measures.HEADINGS),
    *(Heading(name + AS_SENT, _OF_THE_LAW[name].kind) for name in SPELT[1:]),
    *(Heading(EMPTY_ELEMENTS, "code"), Heading(VERBATIM, "code")),
)
_ALL = (Heading(ENTITY, "text"), Heading(REPORT_ID, "text"), *_OF_THE_LAW.values(), *ADDED)
_BUILT = {part.reads[0] for part in _PARTS}

EVENTS = Layout(
    ORDER_BOOK,
    "order events",
    {heading.name: heading for heading in _ALL},
    tuple(name for name, each in _OF_THE_LAW.items() if each.path and name not in _BUILT),
    _PARTS,
    "time",
)
