"""Fields 3 to 5, where one column holds an LEI, a person, an algorithm or a code."""

import re
from collections.abc import Callable

from app.iso20022.model.structure import either
from app.reference.codes import countries
from app.rules.fields.rts24 import ORDER
from app.tabular.fields.layout import CellFault, Heading, Part, Values

LEI, PERSON, ALGORITHM, CODE = "LEI", "PERSON", "ALGORITHM", "CODE"
PATHS = {
    "client": f"{ORDER}/ClntId",
    "investment_decision": f"{ORDER}/InvstmtDcsnPrsn",
    "execution_within_firm": f"{ORDER}/ExctgPrsn",
}
# What else a person has, by the end of its column's name.
PERSONAL = {
    "scheme": "Prsn/SchmeNm/Cd",
    "proprietary_scheme": "Prsn/SchmeNm/Prtry",
    "issuer": "Prsn/Issr",
}
_CLIENTS = {LEI: "LEI", PERSON: "Prsn/Id", CODE: "XcptnId"}
_DECIDERS = {PERSON: "Prsn/Id", ALGORITHM: "Algo", CODE: "Clnt"}
_LEI = re.compile("[A-Z0-9]{18}[0-9]{2}")
# RTS 22, Article 6: a country, then an id of Annex II, or else birth date and names.
_NATIONAL_ID = re.compile("[A-Z]{2}[A-Z0-9#+-]{1,33}")
_SHORTEST_NATIONAL_ID = 8
_CONCAT = re.compile("[A-Z]{2}(?:19|20)[0-9]{2}[01][0-9][0-3][0-9](?:[A-Z][A-Z#]{4}){2}")


def _may_be_national(identifier: str) -> bool:
    return bool(_NATIONAL_ID.fullmatch(identifier)) and identifier[:2] in countries()


def client_kind(identifier: str) -> str | None:
    """What the law's formats settle."""
    if identifier in ("AGGR", "PNAL"):
        return CODE
    if _LEI.fullmatch(identifier):
        return LEI
    # NONE and CLIENT1 also start with a country's code.
    is_numbered = len(identifier) >= _SHORTEST_NATIONAL_ID and any(map(str.isdigit, identifier))
    return PERSON if is_numbered and _may_be_national(identifier) else None


def decider_kind(identifier: str) -> str | None:
    """An algorithm's id is free text, so `ALGO1` could as well be a person of Albania."""
    if identifier == "NORE":
        return CODE
    # A person's id in small letters, or with a space, must not pass for an algorithm.
    if not _may_be_national(identifier.upper().replace(" ", "")):
        return None if identifier.upper() == "NORE" else ALGORITHM
    return PERSON if _CONCAT.fullmatch(identifier) else None


def _party(name: str, branches: dict[str, str], settled: Callable[[str], str | None]) -> Part:
    path, kind_column = PATHS[name], f"{name}_kind"

    def build(identifier: str, given: str | None, *personal: str | None) -> Values:
        kind = given.upper() if given else settled(identifier) or (any(personal) and PERSON)
        if not kind and branches is _CLIENTS:
            raise CellFault(
                "is not an LEI, a national id that starts with its country, AGGR or PNAL. If it "
                f"is a person's, list it under `persons` in the mapping, or give {kind_column}"
            )
        if not kind:
            raise CellFault(
                "could be a person or an algorithm. List it under `persons` or `algorithms` in "
                f'the mapping, as in algorithms = ["ALGO*"], or give the column {kind_column}'
            )
        if kind not in branches:
            raise CellFault(f"is not one of {either(branches)}", kind_column)
        values = {f"{path}/{branches[kind]}": identifier}
        for (ending, below), value in zip(PERSONAL.items(), personal, strict=True):
            if value is not None and kind != PERSON:
                raise CellFault(
                    f"is for a person, but {name} is none. Clear it", f"{name}_{ending}"
                )
            if value is not None:
                values[f"{path}/{below}"] = value
        return values

    return Part((name, kind_column, *(f"{name}_{ending}" for ending in PERSONAL)), build)


PARTS = [
    _party(name, *((_CLIENTS, client_kind) if name == "client" else (_DECIDERS, decider_kind)))
    for name in PATHS
]
HEADINGS = [
    heading
    for name, path in PATHS.items()
    for heading in (
        Heading(f"{name}_kind", "code"),
        *(Heading(f"{name}_{end}", "text", f"{path}/{below}") for end, below in PERSONAL.items()),
    )
]
