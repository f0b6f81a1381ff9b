"""Fields 10, 11 and 21, which take the law's codes or the venue's own."""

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


class Coded(NamedTuple):
    name: str
    path: str
    tag: str
    standard: tuple[str, ...]

    def is_own(self, code: str) -> bool:
        return bool(_OWN_CODE.fullmatch(code)) and code.upper() not in self.standard

    def choice(self, code: str, issuer: Any, scheme: Any, venue: str | None) -> dict[str, Any]:
        """A code with an issuer is proprietary. Without one, a code of its own is the venue's."""
        if issuer is None and code in self.standard:
            if scheme is not None:
                raise CellFault("is for a venue's own code. Clear it", f"{self.name}_scheme")
            return {self.tag: code}
        if not (self.is_own(code) or (issuer is not None and _OWN_CODE.fullmatch(code))):
            meant = near_miss(code[:20], self.standard)
            hint = f"Did you mean {meant}?" if meant else "Map your own word under [codes]"
            codes = either(self.standard)
            raise CellFault(f"is not one of {codes}, nor a venue's own of 4 characters. {hint}")
        own = {"Id": code, "Issr": issuer or venue or "-"}
        return {"Prtry": own | ({} if scheme is None else {"SchmeNm": scheme})}

    @property
    def reads(self) -> tuple[str, ...]:
        return self.name, f"{self.name}_issuer", f"{self.name}_scheme", "venue"

    def build(self, code: str, issuer: str | None, scheme: str | None, venue: str | None) -> Values:
        choice = self.choice(code, issuer, scheme, venue)
        if own := choice.get("Prtry"):
            return {f"{self.path}/Prtry/{tag}": value for tag, value in own.items()}
        return {f"{self.path}/{self.tag}": code}


def _codes(kind: Any) -> tuple[str, ...]:
    return tuple(map(str, kind))


VALIDITY = Coded("validity_period", f"{ID}/VldtyPrd", "VldtyPrdCd", _codes(ValidityPeriodType1Code))
EVENT_TYPE = Coded("event_type", f"{ID}/EvtTp", "Cd", _codes(OrderEventType1Code))
RESTRICTION = Coded(
    "order_restriction", f"{ID}/OrdrRstrctn", "OrdrRstrctnCd", _codes(OrderRestrictionType1Code)
)
CODED = (VALIDITY, RESTRICTION, EVENT_TYPE)


def flags(text: str) -> list[str]:
    return [flag.strip() for flag in text.split(",")]


def _for_each(cell: str | None, codes: list[str], column: str) -> list[Any]:
    """One text is for all of the venue's own codes; a JSON array has an item for every code."""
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
    codes, (_, issuer_column, scheme_column, _) = flags(text), RESTRICTION.reads
    given = _for_each(issuers, codes, issuer_column), _for_each(schemes, codes, scheme_column)
    choices = [
        RESTRICTION.choice(code, issuer, scheme, venue)
        for code, issuer, scheme in zip(codes, *given, strict=True)
    ]
    return {RESTRICTION.path: orjson.dumps(choices).decode()}


PARTS = [Part(each.reads, _restrictions if each is RESTRICTION else each.build) for each in CODED]
HEADINGS = [
    Heading(f"{each.name}_{ending}", "text", f"{each.path}/Prtry/{tag}")
    for each in CODED
    for ending, tag in (("issuer", "Issr"), ("scheme", "SchmeNm"))
]
