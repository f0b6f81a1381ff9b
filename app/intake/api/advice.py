"""Writes a submission's verdict as a status advice, which is the ISO 20022 message auth.031.

The advice has a status for the whole message, and one for each part that has a finding. A part is a
report, or a record if the message type has no reports. Several parts may share one id, such as a
`Cxl` (cancellation) and a `New`. If some of those were accepted and others rejected, each gets a
status of its own, in the order of the message.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, groupby

import orjson
import sqlalchemy as sa

from app.intake import schemas
from app.intake.queries import as_finding, findings_of
from app.intake.tables import findings, submissions
from app.iso20022.definitions import DEFINITIONS, STATUS_ADVICE, child
from app.iso20022.write.compose import Json
from app.iso20022.write.writer import AppHeader, Syntax, Writer, new_writer
from app.rules.findings import Finding, place_of
from app.web.responses.paging import Row

_LONGEST_DESCRIPTION = 350
_ADVICE = STATUS_ADVICE.record
_RECORD_STATUS = child(_ADVICE, "RcrdSts")
# The first index in a path is that of the report, or of the record where there are no reports.
_PART = sa.cast(sa.func.substring(findings.c.path, r"\[([0-9]{1,18})\]"), sa.BigInteger)


def status_advice(
    connection: sa.Connection, row: Row, syntax: Syntax, envelope: AppHeader | None
) -> Iterator[bytes]:
    """Yields the advice in pieces, because there is no limit on the number of rejections."""
    submission = schemas.Submission.of(row, [], row.rule_counts)
    writer = new_writer(syntax, STATUS_ADVICE)
    # The advice on a file that an older release checked stays as that release gave it.
    read = _without_path_in_a_table if row.reading_edition else as_finding
    about_the_message = findings_of(row).filter_by(record_id=None).order_by(findings.c.number)
    status = _message_status(submission, map(read, connection.execute(about_the_message)))
    yield writer.begin(envelope) + b"".join(map(writer.open, STATUS_ADVICE.spine))
    yield writer.units(child(_ADVICE, "MsgRptIdr"), [orjson.dumps(submission.id)])
    yield writer.units(child(_ADVICE, "MsgSts"), [orjson.dumps(status)])
    query = sa.select(submissions.c.accepted_namesakes).filter_by(number=row.number)
    definition = DEFINITIONS.get(row.message_type)
    namesakes = connection.scalar(query) or {}
    has_reports = bool(definition and definition.report)
    parts = _parts(_findings_by_id(connection, row), read, namesakes, has_reports)
    for name, part_findings in parts:
        yield from _record_status(writer, submission, name, part_findings)
    yield b"".join(map(writer.close, reversed(STATUS_ADVICE.spine))) + writer.end()


def _without_path_in_a_table(row: Row) -> Finding:
    """Returns a stored finding, without its XML path if it points at a table's row or column."""
    finding = as_finding(row)
    is_in_a_table = finding.row or finding.column or finding.column_letter
    return replace(finding, path=None) if is_in_a_table else finding


def _findings_by_id(connection: sa.Connection, row: Row) -> Iterable[Row]:
    """Returns the findings about parts, grouped by id and then by part, with errors first."""
    first = sa.func.min(findings.c.number).over(partition_by=findings.c.record_id)
    query = findings_of(row).add_columns(_PART.label("part"))
    query = query.where(findings.c.record_id.is_not(None))
    in_order = query.order_by(first, "part", findings.c.number)
    return connection.execute(in_order.execution_options(yield_per=2000))


def _parts(
    rows: Iterable[Row],
    read: Callable[[Row], Finding],
    namesakes: Mapping[str, list[int]],
    has_reports: bool,
) -> Iterator[tuple[str, Iterator[Finding]]]:
    """Yields the id and the findings of each part that the advice lists.

    `namesakes` has, for an id that accepted and rejected parts share, the numbers of the accepted
    ones. Those are yielded too, even if they have no findings.
    """
    for name, same_id in groupby(rows, lambda row: row.record_id):
        accepted = sorted(namesakes.get(name, ()), reverse=True)
        for part, same_part in groupby(same_id, lambda row: row.part or 0):
            # Accepted parts with this id that come earlier in the message go first.
            while accepted and accepted[-1] <= part:
                if accepted.pop() != part:
                    yield name, iter(())
            part_findings = map(read, same_part)
            first = next(part_findings)
            # A part with no id is named by its ordinal. If an accepted part has that number as its
            # id, a `#` keeps the two apart.
            is_ordinal = not first.report_id and (has_reports or name == str(part))
            is_mistakable = is_ordinal and part not in namesakes.get(name, [part])
            yield f"#{name}" if is_mistakable else name, chain([first], part_findings)
        yield from ((name, iter(())) for _ in accepted)


def _record_status(
    writer: Writer, submission: schemas.Submission, name: str, part_findings: Iterator[Finding]
) -> Iterator[bytes]:
    """Yields the `RcrdSts` element for one part."""
    first = next(part_findings, None)
    yield writer.open(_RECORD_STATUS)
    for tag, value in (("OrgnlRcrdId", name), ("Sts", _verdict(submission, first))):
        yield writer.units(child(_RECORD_STATUS, tag), [orjson.dumps(value)])
    for finding in chain([first], part_findings) if first else ():
        yield writer.units(
            child(_RECORD_STATUS, "VldtnRule"), [orjson.dumps(_validation_rule(finding))]
        )
    yield writer.close(_RECORD_STATUS)


def _message_status(submission: schemas.Submission, message_findings: Iterable[Finding]) -> Json:
    """Returns the content of `MsgSts`, given the findings about the message as a whole."""
    status: Json = {"Sts": submission.status}
    if rules := list(map(_validation_rule, message_findings)):
        status["VldtnRule"] = rules
    status["MsgDt"] = submission.received_at.date().isoformat()
    if submission.counts.records:
        status["Sttstcs"] = _statistics(submission)
    return status


def _validation_rule(finding: Finding) -> Json:
    """Returns a finding as the content of `VldtnRule`, with its place in the description."""
    where = place_of(finding.line, finding.row, finding.column, finding.column_letter)
    place = (f"{where[0].upper()}{where[1:]}: " if where else "") + finding.message
    description = f"{place} At {finding.path}" if finding.path else place
    return {"Id": finding.rule, "Desc": description[:_LONGEST_DESCRIPTION]}


def _verdict(submission: schemas.Submission, gravest: Finding | None) -> str:
    """Returns a part's status code, given its most severe finding."""
    if (gravest and gravest.severity == "error") or submission.status in ("RJCT", "CRPT"):
        return "RJCT"
    if submission.status in ("ACTC", "RCVD"):
        return "PDNG"
    return "WARN" if gravest else "ACPT"


def _statistics(submission: schemas.Submission) -> Json:
    counts = submission.counts
    pending = counts.records - counts.accepted - counts.rejected
    totals = {"ACPT": counts.accepted, "RJCT": counts.rejected, "PDNG": pending}
    return {
        "TtlNbOfRcrds": str(counts.records),
        "NbOfRcrdsPerSts": [
            {"DtldNbOfRcrds": str(count), "DtldSts": code}
            for code, count in totals.items()
            if count
        ],
    }
