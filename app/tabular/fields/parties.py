"""Builds the parties of an order: its client, and who made the investment and execution decisions.

These are fields 3 to 5 of RTS 24. Each is a single column in a table, but the message has a
different element for each kind of id: a legal entity identifier (LEI), a person, an algorithm or a
special code. The kind comes from the party's `_kind` column if that is filled, and otherwise from
the form of the id. If the form leaves it open, the row is refused: a wrong guess could expose a
person's id.
"""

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
# The columns of the parties that make the two decisions.
DECIDERS = ("investment_decision", "execution_within_firm")
# The further details of a person: the suffix of each column's name, and the path of its element.
PERSONAL = {
    "scheme": "Prsn/SchmeNm/Cd",
    "proprietary_scheme": "Prsn/SchmeNm/Prtry",
    "issuer": "Prsn/Issr",
}
# The element for each kind of id. A decider is the party that makes one of the two decisions.
_CLIENTS = {LEI: "LEI", PERSON: "Prsn/Id", CODE: "XcptnId"}
_DECIDERS = {PERSON: "Prsn/Id", ALGORITHM: "Algo", CODE: "Clnt"}
_LEI = re.compile("[A-Z0-9]{18}[0-9]{2}")
# A person's id is a country code followed by a national number, or by a CONCAT, which is the birth
# date and parts of the names (RTS 22, Article 6 and Annex II).
_NATIONAL_ID = re.compile("[A-Z]{2}[A-Z0-9#+-]{1,33}")
_SHORTEST_NATIONAL_ID = 8
_CONCAT = re.compile("[A-Z]{2}(?:19|20)[0-9]{2}[01][0-9][0-3][0-9](?:[A-Z][A-Z#]{4}){2}")


def _may_be_national(identifier: str) -> bool:
    return bool(_NATIONAL_ID.fullmatch(identifier)) and identifier[:2] in countries()


def client_kind(identifier: str) -> str | None:
    """Returns the kind of a client's id, or None if its form does not decide that.

    The codes are AGGR for aggregated orders, and PNAL for an allocation that is pending.
    """
    if identifier in ("AGGR", "PNAL"):
        return CODE
    if _LEI.fullmatch(identifier):
        return LEI
    # NONE and CLIENT1 also start with a country's code.
    is_numbered = len(identifier) >= _SHORTEST_NATIONAL_ID and any(map(str.isdigit, identifier))
    return PERSON if is_numbered and _may_be_national(identifier) else None


def decider_kind(identifier: str) -> str | None:
    """Returns the kind of a decision maker's id, or None if its form does not decide that.

    An algorithm's id is free text, so `ALGO1` could also be a person from Albania (AL). The code
    NORE says that the decision was not made within the firm.
    """
    if identifier == "NORE":
        return CODE
    # A person's id in small letters, or with a space, must not pass for an algorithm.
    if not _may_be_national(identifier.upper().replace(" ", "")):
        return None if identifier.upper() == "NORE" else ALGORITHM
    return PERSON if _CONCAT.fullmatch(identifier) else None


def is_short_code(identifier: str) -> bool:
    """Tells whether an id has only digits, as the codes have that members use for their staff."""
    return identifier.strip().isdigit()


def _party(
    name: str, elements_by_kind: dict[str, str], kind_by_form: Callable[[str], str | None]
) -> Part:
    """Returns the `Part` that builds the party in the column `name`."""
    path, kind_column = PATHS[name], f"{name}_kind"

    def build(identifier: str, given_kind: str | None, *personal: str | None) -> Values:
        kind = given_kind.upper() if given_kind else kind_by_form(identifier)
        if not kind and any(personal):
            kind = PERSON
        if not kind and kind_by_form(identifier.strip() or identifier):
            raise CellFault(
                "is padded with spaces, as a database pads a CHAR column. Remove them, or put "
                "trim = true in a `mapping`"
            )
        if not kind and elements_by_kind is _CLIENTS:
            raise CellFault(
                "is not an LEI, a national id that starts with its country, AGGR or PNAL. If it "
                f"is a person's, list it under `persons` in the mapping, or give {kind_column}"
            )
        if not kind:
            raise CellFault(
                "could be a person or an algorithm. List it under `persons` or `algorithms` in "
                f'the mapping, as in algorithms = ["ALGO*"], or give the column {kind_column}'
            )
        if kind not in elements_by_kind:
            raise CellFault(f"is not one of {either(elements_by_kind)}", kind_column)
        values = {f"{path}/{elements_by_kind[kind]}": identifier}
        if personal.count(None) == len(personal):
            return values
        for (ending, subpath), value in zip(PERSONAL.items(), personal, strict=True):
            if value is not None and kind != PERSON:
                raise CellFault(
                    f"is for a person, but {name} is not a person. Empty this cell",
                    f"{name}_{ending}",
                )
            if value is not None:
                values[f"{path}/{subpath}"] = value
        return values

    return Part((name, kind_column, *(f"{name}_{ending}" for ending in PERSONAL)), build)


PARTS = [
    _party("client", _CLIENTS, client_kind),
    _party("investment_decision", _DECIDERS, decider_kind),
    _party("execution_within_firm", _DECIDERS, decider_kind),
]
HEADINGS = [
    heading
    for name, path in PATHS.items()
    for heading in (
        Heading(f"{name}_kind", "code"),
        *(Heading(f"{name}_{end}", "text", f"{path}/{below}") for end, below in PERSONAL.items()),
    )
]
