"""Builds the three fields of an order event that take either the law's codes or a venue's own.

They are the validity period, the order restriction and the event type: fields 10, 11 and 21 of RTS
24. A table has both kinds of code in one column. The message puts a venue's own code in a separate
element, `Prtry` (proprietary), with its issuer and an optional scheme. Those two come from the
field's `_issuer` and `_scheme` columns.
"""

import re
from typing import Any, NamedTuple

import orjson

from app.iso20022.model.codes import (
    OrderEventType1Code,
    OrderRestrictionType1Code,
    ValidityPeriodType1Code,
)
from app.iso20022.model.structure import either, near_miss
from app.iso20022.read.json_unit import NOT_IN_XML
from app.rules.fields.rts24 import ID
from app.tabular.fields.layout import CellFault, Heading, Part, Values

_OWN_CODE = re.compile("[A-Za-z0-9]{4}")


class CodedField(NamedTuple):
    """One such field.

    `standard` lists the law's codes, and `tag` is the element that holds them.
    """

    name: str
    path: str
    tag: str
    standard: tuple[str, ...]

    def is_own(self, code: str) -> bool:
        """Tells whether the code has four letters or digits and is not one of the law's."""
        return bool(_OWN_CODE.fullmatch(code)) and code.upper() not in self.standard

    def choice(self, code: str, issuer: Any, scheme: Any, venue: str | None) -> dict[str, Any]:
        """Returns the content of the element for one code, as the message's JSON has it.

        A code with an issuer is always proprietary, even if the law has the same code. A venue's
        own code without an issuer gets the row's venue as its issuer.
        """
        if issuer is None and code in self.standard:
            if scheme is not None:
                raise CellFault(
                    "is only for a venue's own code. Empty this cell", f"{self.name}_scheme"
                )
            return {self.tag: code}
        if not (self.is_own(code) or (issuer is not None and _OWN_CODE.fullmatch(code))):
            meant = near_miss(code[:20], self.standard)
            hint = f"Did you mean {meant}?" if meant else "Map your own word under [codes]"
            codes = either(self.standard)
            raise CellFault(f"is not one of {codes}, nor a venue's own of 4 characters. {hint}")
        proprietary = {"Id": code, "Issr": issuer or venue or "-"}
        return {"Prtry": proprietary | ({} if scheme is None else {"SchmeNm": scheme})}

    @property
    def reads(self) -> tuple[str, ...]:
        """The columns whose cells `build` takes."""
        return self.name, f"{self.name}_issuer", f"{self.name}_scheme", "venue"

    def build(self, code: str, issuer: str | None, scheme: str | None, venue: str | None) -> Values:
        """Returns the record's values, by path, for a field that holds a single code."""
        choice = self.choice(code, issuer, scheme, venue)
        if proprietary := choice.get("Prtry"):
            return {f"{self.path}/Prtry/{tag}": value for tag, value in proprietary.items()}
        return {f"{self.path}/{self.tag}": code}


def _codes(kind: Any) -> tuple[str, ...]:
    return tuple(map(str, kind))


VALIDITY = CodedField(
    "validity_period", f"{ID}/VldtyPrd", "VldtyPrdCd", _codes(ValidityPeriodType1Code)
)
EVENT_TYPE = CodedField("event_type", f"{ID}/EvtTp", "Cd", _codes(OrderEventType1Code))
RESTRICTION = CodedField(
    "order_restriction", f"{ID}/OrdrRstrctn", "OrdrRstrctnCd", _codes(OrderRestrictionType1Code)
)
CODED = (VALIDITY, RESTRICTION, EVENT_TYPE)


def flags(text: str) -> list[str]:
    """Splits a cell that lists several codes with commas between them."""
    return [flag.strip() for flag in text.split(",")]


def _value_per_code(cell: str | None, codes: list[str], column: str) -> list[Any]:
    """Returns the issuer or the scheme for each restriction code, from the cell that gives them.

    A plain text applies to all the venue's own codes. A JSON array has an item for every code.
    """
    if cell is None or not cell.startswith("["):
        return [None if code in RESTRICTION.standard else cell for code in codes]
    try:
        items = orjson.loads(cell)
    except orjson.JSONDecodeError:
        items = []
    if len(items) != len(codes) or not all(
        item is None or (isinstance(item, str) and not NOT_IN_XML.search(item)) for item in items
    ):
        reason = f"must be a JSON array with a text or null for each of the {len(codes)} codes"
        raise CellFault(reason, column)
    return list(items)


def _restrictions(text: str, issuers: str | None, schemes: str | None, venue: str | None) -> Values:
    """Builds an order's list of restrictions, as one JSON array."""
    codes = flags(text)
    code_issuers = _value_per_code(issuers, codes, f"{RESTRICTION.name}_issuer")
    code_schemes = _value_per_code(schemes, codes, f"{RESTRICTION.name}_scheme")
    choices = [
        RESTRICTION.choice(code, issuer, scheme, venue)
        for code, issuer, scheme in zip(codes, code_issuers, code_schemes, strict=True)
    ]
    return {RESTRICTION.path: orjson.dumps(choices).decode()}


PARTS = [
    Part(field.reads, _restrictions if field is RESTRICTION else field.build) for field in CODED
]
HEADINGS = [
    Heading(f"{field.name}_{ending}", "text", f"{field.path}/Prtry/{tag}")
    for field in CODED
    for ending, tag in (("issuer", "Issr"), ("scheme", "SchmeNm"))
]
