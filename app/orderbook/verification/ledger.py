"""Checks the order-book ledger against the original files.

The check does not run the content rules again, since rules and reference data change. It takes from
the stored parts and cancellations which reports were accepted. Each must be a report of the
original, stored whole, and together they must add up to the count of accepted records in the signed
receipt.

SQL queries then check the tables against each other: for example, that versions follow one another
and that every cancellation was made by a submission.
"""

import hashlib
from collections import Counter
from itertools import groupby
from typing import Any, NamedTuple

from app.database.engine import run
from app.intake.submission import Submission
from app.intake.verification.inspection import (
    ACCEPTED,
    IN_PERIOD,
    SUBMISSION_COLUMNS,
    Inspection,
    Row,
    of_entity,
    submission_label,
    submission_of,
)
from app.intake.verification.rereading import Rereading, RereadRecord
from app.iso20022 import values
from app.iso20022.definitions import ORDER_BOOK
from app.orderbook.periods import Days, covered_days
from app.orderbook.verification import events as verify_events
from app.orderbook.verification import instrument_copies, page_sets
from app.rules.engine.batches import DIGEST_RANGE
from app.rules.engine.context import Report

# MATERIALIZED brings a cluster's rows to the coordinator, where the submissions are.
# A message is one submission or one page set. It is checked whole if any of it is in the period,
# or if it cancels a report that is.
_MESSAGES = f"""
    WITH report AS MATERIALIZED (
        SELECT submission_id, cancelled_by FROM order_reports
        WHERE {of_entity("entity")} AND cancelled_by IS NOT NULL),
    cancelled AS (
        SELECT cancelled_by AS id, count(*) AS reports, bool_or({IN_PERIOD}) AS in_period
        FROM report LEFT JOIN submissions AS s ON s.id = report.submission_id
        GROUP BY cancelled_by)
    SELECT * FROM (
        SELECT {SUBMISSION_COLUMNS}, page.number AS page_number,
            coalesce(is_repeat, false) AS is_repeat,
            coalesce(cancelled.reports, 0) AS cancellations,
            coalesce(s.page_set, s.id) AS message,
            bool_or({IN_PERIOD} OR cancelled.in_period)
                OVER (PARTITION BY coalesce(s.page_set, s.id)) AS is_wanted
        FROM submissions AS s LEFT JOIN cancelled USING (id)
        LEFT JOIN pages AS page ON (page.page_set, page.submission) = (s.page_set, s.number)
        WHERE {of_entity("s.entity")} AND s.message_type = :type
          AND ({ACCEPTED} OR s.status = 'ACTC')) AS sent
    WHERE is_wanted ORDER BY message, page_number
"""
_PARTS = "SELECT * FROM order_report_parts WHERE entity = %(entity)s AND submission = %(number)s"
_ADDED = """
    SELECT * FROM order_reports WHERE entity = %(entity)s AND position = %(position)s ORDER BY place
"""
_ACTIVE_BEFORE = """
    SELECT * FROM order_reports
    WHERE entity = %(entity)s AND report_id = ANY(%(ids)s) AND position < %(position)s
      AND coalesce(cancelled_position >= %(position)s, true)
"""
_REPORT = "format('Report %L of %s, version %s', report.report_id, report.entity, report.version)"
_REPORTS = f"""
    WITH report AS MATERIALIZED (
        SELECT *, lag(version) OVER history AS earlier_version,
            lead(position) OVER history AS next_position
        FROM order_reports WHERE {of_entity("entity")}
        WINDOW history AS (PARTITION BY entity, report_id ORDER BY position, place))
    SELECT {_REPORT} FROM report
    LEFT JOIN submissions AS s ON s.id = report.submission_id
    LEFT JOIN submissions AS canceller ON canceller.id = report.cancelled_by
    LEFT JOIN ledger_positions AS added
        ON (added.entity, added.position) = (report.entity, report.position)
    LEFT JOIN ledger_positions AS ended
        ON (ended.entity, ended.position) = (report.entity, report.cancelled_position)
    WHERE {IN_PERIOD} AND
"""
# Each entry is a difference, and the SQL condition that finds the reports that have it.
_REPORT_FAULTS = {
    "no accepted submission added it at its position.": f"""(
        {ACCEPTED} AND (s.entity, s.message_type, s.ledger_position)
            = (report.entity, :type, report.position)) IS NOT TRUE""",
    "its time is not that of its position.": "report.applied_at IS DISTINCT FROM added.applied_at",
    "its version does not follow the one before.": """
        report.version <> coalesce(earlier_version, 0) + 1
        AND (earlier_version IS NULL AND report.applied_at <= :last_purge) IS NOT TRUE
        AND NOT EXISTS (
            SELECT FROM purged_records AS purged
            WHERE (purged.entity, purged.report_id) = (report.entity, report.report_id)
              AND purged.version = report.version - 1 AND purged.position <= report.position
              AND purged.version > coalesce(earlier_version, 0))""",
    "it was not cancelled before its next version.": """
        next_position IS NOT NULL AND (report.cancelled_position <= next_position) IS NOT TRUE""",
    "no submission cancelled it at the position and time given.": """
        num_nonnulls(cancelled_position, cancelled_at, cancelled_by) > 0 AND (
            cancelled_at = ended.applied_at AND cancelled_position >= report.position
            AND CASE WHEN canceller.id IS NULL THEN cancelled_at <= :last_purge
                ELSE (canceller.entity, canceller.message_type, canceller.ledger_position)
                    = (report.entity, :type, cancelled_position) END) IS NOT TRUE""",
}
_STRAY_PARTS = f"""
    WITH part AS MATERIALIZED (
        SELECT part.entity, part.report_id, part.submission,
            (report.position, report.report_id, report.cancelled_position) IS NOT DISTINCT FROM
            (part.position, part.report_id, part.cancelled_position) AS fits_its_report
        FROM order_report_parts AS part LEFT JOIN order_reports AS report
            ON (report.entity, report.id) = (part.entity, part.report)
        WHERE {of_entity("part.entity")})
    SELECT format('A part of report %L of %s', part.report_id, part.entity)
    FROM part LEFT JOIN submissions AS s ON s.number = part.submission
    WHERE {IN_PERIOD} AND (
        {ACCEPTED} AND (s.entity, s.message_type) = (part.entity, :type) AND fits_its_report
    ) IS NOT TRUE
"""


class _Piece(NamedTuple):
    """A `New` or `Cxl` of one original. An accepted `New` has a stored part."""

    submission: Submission
    report: Report
    part: Any
    period: Days


# A report of the whole message: the list of its pieces, one from each page that it is on.
_MessageReport = list[_Piece]


def check(inspection: Inspection) -> None:
    """Checks all order-book data in the inspection's scope, and reports each difference."""
    kind = ORDER_BOOK.identifier
    for _, group in groupby(inspection.rows(_MESSAGES, type=kind), lambda row: row.message):
        rows = list(group)
        first = rows[0]
        subject = (
            f"Page set {first.page_set}"
            if first.page_set
            else submission_label(submission_of(first))
        )
        with inspection.reading(subject):
            _check_message(inspection, rows)
    for difference, condition in _REPORT_FAULTS.items():
        inspection.expect_none(_REPORTS + condition, difference, type=kind)
    inspection.expect_none(_STRAY_PARTS, "it disagrees with its report or submission.", type=kind)
    page_sets.check_sets(inspection)
    verify_events.check_blocks(inspection)
    instrument_copies.check(inspection)


def _check_message(inspection: Inspection, rows: list[Row]) -> None:
    """Checks each page of one message, and then what the message did to the ledger.

    A page that is still waiting (status ACTC), or that repeats another, has added nothing to the
    ledger.
    """
    applied: list[Row] = []
    entries: list[_MessageReport] = []
    for row in rows:
        pieces = _check_submission(inspection, row)
        if row.status == "ACTC" or row.is_repeat:
            continue
        applied.append(row)
        for piece in pieces:
            if entries and _continues(entries[-1][0].report, piece.report):
                entries[-1].append(piece)
            else:
                entries.append([piece])
    if applied:
        _check_ledger(inspection, applied, entries)


def _continues(last: Report, piece: Report) -> bool:
    """Tells whether `piece` continues `last`, the report that the page before ended with."""
    both_new = not (last.cancels or piece.cancels)
    return piece.number == 1 and both_new and last.report_id == piece.report_id


def _check_submission(inspection: Inspection, row: Row) -> list[_Piece]:
    """Reads one original again, and checks its stored events and its page.

    It returns all reports of the original, each with its stored part if it has one.
    """
    submission, differs = submission_of(row), inspection.observer.differs
    parameters = {"entity": submission.entity, "number": submission.number}
    parts = (
        {}
        if row.is_repeat
        else {p.number: p for p in run(inspection.connection, _PARTS, parameters)}
    )
    is_staged = submission.status == "ACTC" and not row.is_repeat
    refused = inspection.named_by_errors(submission, "OrdrRpt")
    read = Rereading(inspection, submission)
    events = verify_events.EventCheck(inspection, submission)
    pieces = []
    for item in read:
        if isinstance(item, Report):
            item.rejected = item.number in refused
            part = parts.pop(item.number, None)
            pieces.append(_Piece(submission, item, part, covered_days(read.heading)))
        elif item.report and (is_staged or item.report.number in parts):
            is_valid = _expect_event(events, item, item.report)
            if not is_valid:
                differs(
                    submission_label(submission),
                    f"record {item.ordinal} is kept, but is no valid event.",
                )
    events.finish()
    for number in parts:
        differs(
            submission_label(submission),
            f"a part is stored for its report {number}, and it has none such.",
        )
    page_sets.check_page(inspection, submission, read)
    return pieces


def _expect_event(events: verify_events.EventCheck, record: RereadRecord, report: Report) -> bool:
    """Compares a record with the stored event, and adds it to its report's digest and time span.

    It returns False, and does neither, if the record is not a valid event.
    """
    model, json = record.model(), record.unit.json
    if model is None:
        return False
    try:
        at = values.instant(model.identification.timestamp)
    except values.OutOfRange:
        return False
    events.expect(record.ordinal, report.number, json)
    report.digest += int.from_bytes(hashlib.sha256(json.encode()).digest()[:8])
    report.earliest = at if report.earliest is None else min(at, report.earliest)
    report.latest = at if report.latest is None else max(at, report.latest)
    return True


def _check_ledger(inspection: Inspection, pages: list[Row], entries: list[_MessageReport]) -> None:
    """Goes through the message's reports in order, and checks what the ledger did with each.

    It then checks, for each page, that the ledger holds as many records as its receipt accepted.
    """
    connection, differs = inspection.connection, inspection.observer.differs
    place = {"entity": pages[0].entity, "position": pages[0].ledger_position}
    added = {report.id: report for report in run(connection, _ADDED, place)}
    starts = [entry[0] for entry in entries]
    ids = [report.report_id for sent, report, *_ in starts if report.cancels or sent.replace]
    before = run(connection, _ACTIVE_BEFORE, place | {"ids": ids}) if ids else ()
    active = {report.report_id: report for report in before}
    # By submission number: its stored events, its `Cxl`s that took effect, and its `Cxl`s whose
    # report is not in the ledger.
    events, cancelled, unknown = Counter[int](), Counter[int](), Counter[int]()
    # These cancellations are implied by the option `replace`, and are not records of the original.
    implied = Counter[int]()
    reports = parts = 0
    for entry in entries:
        submission, report, part, _ = entry[0]
        if part:
            reports += 1
            stored = added.pop(part.report, None)
            _check_report(inspection, entry, stored, reports, parts)
            parts += len(entry)
            events.update({p.submission.number: p.report.records for p in entry if p.part})
            old = active.get(report.report_id)
            if submission.replace and old and old.position < place["position"]:
                implied[submission.number] += old.cancelled_by == submission.id
            if stored:
                active[stored.report_id] = stored
        elif report.cancels and not report.rejected:
            if report.report_id not in active:
                unknown[submission.number] += 1
            elif active[report.report_id].cancelled_by == submission.id:
                cancelled[submission.number] += 1
                del active[report.report_id]
    for stored in added.values():
        differs(_report_name(stored.report_id, stored.entity), "its submission did not add it.")
    for page in pages:
        subject, counted = (
            submission_label(submission_of(page)),
            events[page.number] + cancelled[page.number],
        )
        if page.cancellations != cancelled[page.number] + implied[page.number]:
            differs(subject, "the ledger has it cancel a report that it did not cancel.")
        # A purge takes an old report away, and leaves the later submission that cancelled it.
        purged = unknown[page.number] if inspection.purged_since(page.decided_at) else 0
        if not counted <= page.accepted <= counted + purged:
            signed = f"{page.accepted:,} were accepted"
            differs(subject, f"the ledger holds {counted:,} of its records, but {signed}.")


def _check_report(
    inspection: Inspection, entry: _MessageReport, stored: Any, place: int, earlier_parts: int
) -> None:
    """Compares a report's stored row and parts with the original.

    `place` is its number among the reports that the message added, and `earlier_parts` is the
    number of parts that those before it have.
    """
    first, reports = entry[0], [piece.report for piece in entry]
    subject = (
        f"{_report_name(first.report.report_id, first.submission.entity)} in {first.submission.id}"
    )
    if first.report.rejected:
        inspection.observer.differs(subject, "it is stored, but the findings reject it.")
    if stored is None or not all(piece.part for piece in entry):
        inspection.observer.differs(subject, "its row, or one of its parts, is missing.")
        return
    inspection.compare(
        subject,
        stored,
        "the original",
        place=place,
        report_id=first.report.report_id,
        submission_id=first.submission.id,
        events=sum(report.records for report in reports),
        digest=sum(report.digest for report in reports) % DIGEST_RANGE,
        earliest_ns=min(report.earliest or 0 for report in reports),
        latest_ns=max(report.latest or 0 for report in reports),
    )
    if stored.period_first_day or stored.period_last_day:
        first_day, last_day = first.period
        inspection.compare(
            subject, stored, "the original", period_first_day=first_day, period_last_day=last_day
        )
    for number, (submission, report, part, _) in enumerate(entry, 1):
        inspection.compare(
            f"{subject}, part {number}",
            part,
            "the original",
            report=stored.id,
            position=submission.ledger_position,
            place=earlier_parts + number,
            month=submission.month,
            first_ordinal=report.first_ordinal,
            events=report.records,
            earliest_ns=report.earliest,
            latest_ns=report.latest,
        )


def _report_name(report_id: str | None, entity: str | None) -> str:
    return f"Report {report_id!r} of {entity}"
