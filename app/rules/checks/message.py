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
    check="The archive can be opened.",
    remedy="Pack the file again, as gzip or zip without a password, and send all of it.",
)
declare(
    "FIL-102",
    "fixed",
    sources.ANY,
    source=sources.ESMA,
    check="The file holds exactly one message.",
    remedy="Send each message as a file of its own.",
)
declare(
    "FIL-105",
    "fixed",
    sources.ANY,
    source=sources.ESMA,
    check="The file is well-formed, and every value has its place and the form that it must have.",
    remedy="Correct what the finding names, and send the file again.",
)
declare(
    "HUB-001",
    "fixed",
    sources.ANY,
    source=sources.HUB,
    check="The file is within the limits on unpacking, record size, nesting and number of reports.",
    remedy="Split the message or page set into several, or remove the oversized part.",
)


@rule(
    "FIL-104",
    "fixed",
    sources.ANY,
    source=sources.ESMA,
    check="The message type is supported, and is the one that the header's MsgDefIdr names.",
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
    check="There is no supplementary data. Any is kept with the original, and never read as "
    "records.",
    remedy="Leave SplmtryData out unless your authority asked for it.",
)
def supplement(_: object) -> Verdict:
    return Breach("SplmtryData is kept with the original, but is neither read nor exported.")


@rule(
    "HUB-004",
    "fixed",
    sources.ANY,
    source=sources.HUB,
    check="The key may send this type of message for the reporting entity.",
    remedy="Use that entity's key, or name your own as the reporting entity.",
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
    check="NbRcrds is the message's number of records, or of reports.",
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
    check="A tape message is not sent with replace=true.",
    remedy="Send it without replace. Correct a trade with CANC and AMND, and a quote or a status "
    "by sending the next.",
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
    check="A table's validity, restriction or event code is the law's, or is declared as the "
    "venue's own.",
    remedy="Correct a slip. To declare a code, give its issuer, or list it in the mapping.",
)
def own_code(code: str, heading: str) -> Verdict:
    return f"{heading} '{code}' is not a code of RTS 24, and is read as the venue's own throughout."


@rule(
    "HUB-021",
    "notice",
    sources.BOOK,
    source=sources.HUB,
    check="A table says whether a decision maker's id of digits only is a person or an algorithm.",
    remedy="Replace a short code by the id that it stands for, in the file or under [codes] in the "
    'mapping. Or list such ids under `algorithms` or `persons`, as in algorithms = ["10*"].',
)
def short_code(identifier: str, heading: str) -> Verdict:
    return (
        f"{heading} '{brief(identifier)}' has only digits, and is read as an algorithm throughout. "
        "It may be a member's short code for a person."
    )


@rule(
    "HUB-022",
    "notice",
    sources.ACTIVITY + sources.BOOK,
    source=sources.HUB,
    check="Every row of a table is read. The finding's value is the number of skipped rows.",
    remedy="Check that this is the number of rows that you meant the mapping to skip.",
)
def skipped_rows(count: int) -> Verdict:
    rows = "1 row was" if count == 1 else f"{count:,} rows were"
    return Breach(f"{rows} skipped, as the mapping's [skip] says.", str(count))


@rule(
    "HUB-500",
    "fixed",
    sources.ANY,
    source=sources.HUB,
    check="The hub could process the file. A failure here is the hub's fault, not the file's.",
    remedy="Give the operator the submission's id. The file is kept; send it again once they "
    "reply.",
)
def our_fault(attempts: int) -> Verdict:
    return (
        f"The hub failed {attempts} times while processing this file. That is the hub's fault, "
        "not a verdict on the file, which is kept as sent."
    )
