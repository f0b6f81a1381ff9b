"""Defines `EVENTS`, the layout of a table with one order event in each row.

Its main columns are the 51 fields of RTS 24, the regulation on the order records that venues keep.
An auth.113 message can say more than those fields can, such as who issued a code. The columns in
`ADDED` hold the rest, so that a message can be exported as a table and read back without loss.
"""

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

# This column lists the tags of the elements that are present in the record but have no content.
EMPTY_ELEMENTS = "empty_elements"
# The elements that may be present but empty. Each comes before the element that contains it.
MAY_BE_EMPTY = (
    *(f"{ID}/Prty", AUCTION, f"{ORDER}/OrdrClssfctn", PRICES, f"{INSTRUCTION}/MinExctbl"),
    *(INSTRUCTION, TRADE, ORDER),
)
# These columns have an `_as_sent` column, because their type in Parquet does not keep the spelling.
SPELT = (
    *("validity_time", "time", "priority_time", "date_of_receipt"),
    *("priority_size", "sequence_number", *measures.PRICES, *measures.QUANTITIES),
)
# The law's titles of the fields, in the order of their numbers.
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
# These columns have no element of their own, and only qualify or repeat other columns. Each is
# listed with the codes that it allows.
_QUALIFIERS = {
    "price_currency": (),
    "price_notation": tuple(measures.PRICE_TAGS),
    "quantity_notation": tuple(measures.QUANTITY_TAGS),
    "quantity_currency": (),
    "time_ns": (),
}
_CODES = {
    **_QUALIFIERS,
    **{coded.name: coded.standard for coded in venue_codes.CODED},
    "order_status": _VALIDITIES + _STATUSES,
}


def _heading(entry: rts24.AnnexField) -> Heading:
    """Describes the column for one field of RTS 24."""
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


def _json_array(items: list[str]) -> str:
    return orjson.dumps(items).decode()


def _instrument(text: str) -> Values:
    """Builds the instrument from one ISIN, or from the comma-separated ISINs of its legs."""
    if "," in text:
        return {rts24.LEGS.path: _json_array(venue_codes.flags(text))}
    return {rts24.SINGLE_ISIN.path: text}


def _status(text: str) -> Values:
    """Splits the comma-separated order statuses between the two elements that the message has."""
    given = venue_codes.flags(text)
    validities = [flag for flag in given if flag in _VALIDITIES]
    others = [flag for flag in given if flag not in _VALIDITIES]
    if len(validities) > 1 or not set(others) <= set(_STATUSES):
        allowed = f"one of {either(_VALIDITIES)}, and any of {either(_STATUSES)}"
        raise CellFault(f"may hold {allowed}, with commas between them")
    values = {rts24.VALIDITY_STATUS.path: validities[0]} if validities else {}
    return values | ({rts24.STATUSES.path: _json_array(others)} if others else {})


_PARTS = (
    *(*parties.PARTS, *venue_codes.PARTS, *measures.PARTS),
    *(Part(("isin",), _instrument), Part(("order_status",), _status)),
)
_RTS24_HEADINGS = {entry.name: _heading(entry) for entry in rts24.TABLE}
# The columns that we add to the law's, in the order in which an export writes them.
ADDED = (
    *(Heading(name + AS_SENT, _RTS24_HEADINGS[name].kind) for name in SPELT[:1]),
    *(*parties.HEADINGS, *venue_codes.HEADINGS, *measures.HEADINGS),
    *(Heading(name + AS_SENT, _RTS24_HEADINGS[name].kind) for name in SPELT[1:]),
    *(Heading(EMPTY_ELEMENTS, "code"), Heading(VERBATIM, "code")),
)
_ALL = (Heading(ENTITY, "text"), Heading(REPORT_ID, "text"), *_RTS24_HEADINGS.values(), *ADDED)
_BUILT_BY_PARTS = {part.reads[0] for part in _PARTS}

EVENTS = Layout(
    ORDER_BOOK,
    "order events",
    {heading.name: heading for heading in _ALL},
    tuple(
        name
        for name, column in _RTS24_HEADINGS.items()
        if column.path and name not in _BUILT_BY_PARTS
    ),
    _PARTS,
    "time",
)
