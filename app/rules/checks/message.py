"""The rules on a file or a message as a whole, such as its type and who may send it.

The first four have no function here, because the code that unpacks and reads a file checks them and
words their findings. The other rules are called one by one where their facts are known: most by
`Checker`, HUB-020 to HUB-022 by the reader of tables, and `our_fault` when the hub gives up.
"""

from app.iso20022.definitions import Definition
from app.iso20022.model.structure import brief
from app.rules import sources
from app.rules.engine.context import Mandate
from app.rules.engine.declaration import Breach, Verdict, declare, rule

declare(
    "FIL-101",
    "fixed",
    sources.ANY,
    source=sources.ESMA,
    check="The hub must be able to open the archive.",
    remedy="Pack the file again, as gzip or as zip without a password. Then send the complete "
    "archive.",
)
declare(
    "FIL-102",
    "fixed",
    sources.ANY,
    source=sources.ESMA,
    check="The file must contain exactly one message.",
    remedy="Send each message in a separate file.",
)
declare(
    "FIL-105",
    "fixed",
    sources.ANY,
    source=sources.ESMA,
    check="The file must be well-formed. Every value must be in the right place and in the right "
    "format.",
    remedy="Correct what the finding names, and send the file again.",
)
declare(
    "HUB-001",
    "fixed",
    sources.ANY,
    source=sources.HUB,
    check="The file must stay within the hub's limits on unpacked size, record size, depth of "
    "nesting and number of reports.",
    remedy="Split the message or the page set into smaller ones, or remove the part that is too "
    "large.",
)


@rule(
    "FIL-104",
    "fixed",
    sources.ANY,
    source=sources.ESMA,
    check="The hub must support the message's type. If the header has MsgDefIdr, it must name "
    "that type.",
    remedy="Send a supported type, and give its identifier in MsgDefIdr.",
)
def declared_type(named: str, definition: Definition) -> Verdict:
    if named != definition.identifier:
        return f"MsgDefIdr says {brief(named)}, but the document is {definition.identifier}."
    return None


@rule(
    "ISO-C11",
    "warning",
    sources.ANY,
    source=sources.ISO,
    check="A message must not contain supplementary data (SplmtryData). The hub keeps such data "
    "in the original file, but never reads records from it.",
    remedy="Leave SplmtryData out unless your authority asked for it.",
)
def supplement(_: object) -> Verdict:
    return Breach("SplmtryData is kept with the original, but is neither read nor exported.")


@rule(
    "HUB-004",
    "fixed",
    sources.ANY,
    source=sources.HUB,
    check="Your key must be allowed to send this type of message for the reporting entity.",
    remedy="Use a key of that entity, or name your own entity as the reporting entity.",
)
def entity_covered(definition: Definition, entity: str | None, mandate: Mandate | None) -> Verdict:
    if entity is None:
        return "There is no RptHdr, and the key does not name exactly one entity."
    if mandate and not mandate.covers(entity, definition.identifier):
        return Breach(f"This key may not send {definition.identifier} for {entity}.", entity)
    return None


@rule(
    "HUB-010",
    "error",
    sources.BOOK + sources.TAPE,
    source=sources.HUB,
    check="NbRcrds must equal either the number of records or the number of reports in the "
    "message.",
    remedy="Check that the file is complete, then correct NbRcrds or leave it out.",
)
def record_count(declared: int, records: int, reports: int) -> Verdict:
    if declared in (records, reports):
        return None
    held = f"the message holds {records} records in {reports} reports"
    return Breach(f"NbRcrds is {declared}, but {held}.", str(declared))


@rule(
    "HUB-013",
    "fixed",
    sources.TAPE,
    source=sources.HUB,
    check="A message for the tape must not be sent with replace=true.",
    remedy="Send the message without replace. To correct a trade, send it again with the flag "
    "CANC, and then send the right details with the flag AMND. To correct a quote or a "
    "status, send a new one.",
)
def can_replace(definition: Definition) -> Verdict:
    if definition.identifier in sources.TAPE:
        return f"{definition.identifier} is for the tape, and what is published cannot be replaced."
    return None


@rule(
    "HUB-020",
    "notice",
    sources.BOOK,
    source=sources.HUB,
    check="In a table, each validity, restriction and event code must be a code of RTS 24, or be "
    "declared as the venue's own code.",
    remedy="If the code is a typing mistake, correct it. If it is the venue's own code, say "
    "who defined it, in a column such as event_type_issuer. Or list the code in the "
    "mapping, under [codes.COLUMN].",
)
def own_code(code: str, heading: str) -> Verdict:
    return (
        f"{heading} '{code}' is not a code of RTS 24. The hub reads it as the venue's "
        "own code in every row."
    )


@rule(
    "HUB-021",
    "notice",
    sources.BOOK,
    source=sources.HUB,
    check="If an id in investment_decision or execution_within_firm has only digits, the "
    "table must say whether the id is of a person or of an algorithm. Otherwise the hub "
    "reads it as an algorithm.",
    remedy="If the id is your own number for a person, replace it with the person's national "
    "id, in the file or under [codes] in the mapping. Otherwise list the id under "
    '`algorithms` or `persons` in the mapping, as in algorithms = ["10*"].',
)
def short_code(identifier: str, heading: str) -> Verdict:
    return (
        f"{heading} '{brief(identifier)}' has only digits, so the hub reads it as an "
        "algorithm in every row. It may be a member's short code for a person."
    )


@rule(
    "HUB-022",
    "notice",
    sources.ACTIVITY + sources.BOOK,
    source=sources.HUB,
    check="The hub warns you when a mapping skips rows of a table. The finding's value is the "
    "number of skipped rows.",
    remedy="Check that you intended the mapping to skip this many rows.",
)
def skipped_rows(count: int) -> Verdict:
    rows = "1 row was" if count == 1 else f"{count:,} rows were"
    return Breach(f"{rows} skipped, as the mapping's [skip] says.", str(count))


@rule(
    "HUB-500",
    "fixed",
    sources.ANY,
    source=sources.HUB,
    check="The hub reports this rule when it fails to process a file. The fault is in the hub, "
    "not in your file.",
    remedy="Give the submission's id to the operator. The hub keeps the file. Send it again after "
    "the operator replies.",
)
def our_fault(attempts: int) -> Verdict:
    return (
        f"The hub failed {attempts} times while processing this file. That is the hub's fault, "
        "not a verdict on the file, which is kept as sent."
    )
