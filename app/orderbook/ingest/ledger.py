"""Applies a checked auth.113 message to its entity's ledger.

A message lists reports. A `New` adds a report, and a `Cxl` cancels the active report with the same
id. Whether that is allowed depends on what the ledger holds, so the caller must hold the entity's
lock. All accepted reports of a message take effect together, at one new ledger position.

The events are already stored, as staged blocks. This module writes a row for each report and for
each part (a report's events on one page), and then publishes the blocks.
"""

import uuid
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from app.database.engine import copy_named, run
from app.intake.ledger import positions
from app.intake.submission import Submission
from app.orderbook import tables
from app.orderbook.blocks import writing
from app.orderbook.ingest.summary import summary_of
from app.rules.checks.orderbook.ledger import (
    ReportState,
    accepted_namesakes,
    ids_with_implied_cancellation,
    ledger_faults,
    reject,
    report_faults,
    resent,
    set_overrides,
)
from app.rules.engine.batches import DIGEST_RANGE
from app.rules.engine.context import Report
from app.rules.engine.declaration import RuleFunction

# An array in a subquery has no known length, so Postgres plans these once and not for each call.
_LATEST = """
    SELECT latest.* FROM unnest((SELECT %(ids)s::text[])) AS wanted(report_id), LATERAL (
        SELECT report_id, version, cancelled_position IS NULL AS active, digest, events,
               coalesce(cancelled_at, applied_at) AS changed_at
        FROM order_reports WHERE entity = %(entity)s AND report_id = wanted.report_id
        ORDER BY version DESC LIMIT 1) AS latest
"""
_PURGED_VERSIONS = """
    SELECT report_id, max(version) FROM purged_records
    WHERE entity = %(entity)s AND report_id = ANY(%(ids)s) GROUP BY report_id
"""
_SAME_EVENTS = """
    SELECT twin.* FROM unnest((SELECT %(digests)s::bigint[])) AS wanted(digest), LATERAL (
        SELECT digest, report_id FROM order_reports
        WHERE entity = %(entity)s AND digest = wanted.digest AND cancelled_position IS NULL
          AND position < %(position)s LIMIT 1) AS twin
"""
_CANCEL = """
    WITH cancelled AS (
        UPDATE order_reports
        SET cancelled_position = %(position)s, cancelled_at = %(at)s, cancelled_by = %(by)s
        WHERE entity = %(entity)s AND report_id = ANY(%(ids)s) AND cancelled_position IS NULL)
    UPDATE order_report_parts SET cancelled_position = %(position)s
    WHERE entity = %(entity)s AND report_id = ANY(%(ids)s) AND cancelled_position IS NULL
"""


class _Piece(NamedTuple):
    """A report, or as much of it as is on one page."""

    page: Submission
    report: Report


@dataclass(slots=True)
class _MessageReport:
    """A report of the whole message, with its piece from each page that it is on."""

    whole: Report
    pieces: tuple[_Piece, ...]
    version: int = 0
    # This is set if a later `Cxl` in the same message cancels the report.
    cancelled_by: uuid.UUID | None = None
    # The id is kept as text, which takes half the memory of a `UUID`.
    id: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def first_page(self) -> Submission:
        return self.pieces[0].page

    def warn(self, function: RuleFunction, *facts: object) -> None:
        """Runs a rule on the report, and adds any fault to the findings of its first page."""
        for fault in report_faults(function, self.whole, *facts):
            self.first_page.findings.add(fault, self.whole.report_id)


def staged_reports(submission: Submission) -> list[Report]:
    return summary_of(submission).reports


def _owner(submission: Submission) -> writing.Owner:
    return writing.Owner(submission.owner or "", submission.month, submission.number)


def unstage(connection: sa.Connection, submission: Submission) -> None:
    """Deletes those of the submission's blocks that have not been published."""
    writing.discard(connection, _owner(submission))


def apply_message(
    connection: sa.Connection,
    entity: str,
    pages: list[Submission],
    set_opened: datetime | None = None,
) -> bool:
    """Accepts or rejects each report of one message, and gives each of its pages a verdict.

    `set_opened` is the time at which the page set was opened, or None if the message is not a page
    set. A set is accepted whole or not at all. If one of its reports is rejected, this function
    adds the findings, writes nothing, gives no verdict and returns False.
    """
    entries = _message_reports(pages)
    ids = list({entry.whole.report_id for entry in entries} - {None})
    latest = {
        row.report_id: row for row in run(connection, _LATEST, {"entity": entity, "ids": ids})
    }
    ledger = {name: ReportState(row.active, row.digest, row.events) for name, row in latest.items()}
    replaced = ids_with_implied_cancellation(
        (entry.whole, entry.first_page.replace) for entry in entries
    )
    faults = list(ledger_faults([entry.whole for entry in entries], ledger, replaced))
    page_of = {id(entry.whole): entry.first_page for entry in entries} if faults else {}
    for report, fault in faults:
        reject(report, fault, page_of[id(report)].findings)
    if faults and set_opened:
        return False
    accepted = [entry for entry in entries if not entry.whole.rejected]
    # A report id whose rows have all been purged goes on from its last purged version.
    unknown = {"entity": entity, "ids": [name for name in ids if name not in latest]}
    versions = dict(run(connection, _PURGED_VERSIONS, unknown).fetchall())
    versions |= {name: row.version for name, row in latest.items()}
    active_ids = {name for name, row in latest.items() if row.active}
    position = _write(connection, entity, accepted, versions, active_ids) if accepted else None
    if position:
        _warn_of_resent_events(connection, entity, position, accepted)
    if set_opened:
        for entry in accepted:
            if row := latest.get(entry.whole.report_id):
                entry.warn(set_overrides, row.active, row.changed_at, set_opened)
    counts = _records_by_page(pages, accepted)
    for page in pages:
        if position and counts[page.number]:
            writing.publish(connection, _owner(page), position)
    # Only a message that is not a page set can get here with a rejected report.
    if len(accepted) < len(entries):
        unstage(connection, pages[0])
        pages[0].findings.accepted_namesakes = accepted_namesakes([e.whole for e in entries])
    for page in pages:
        page.ledger_position = position
        page.decide(counts[page.number])
    return True


def _records_by_page(pages: list[Submission], accepted: list[_MessageReport]) -> dict[int, int]:
    """Counts the accepted records of each page, by the number of its submission."""
    counts = dict.fromkeys((page.number for page in pages), 0)
    for entry in accepted:
        for page, piece in entry.pieces:
            counts[page.number] += piece.records
    return counts


def _warn_of_resent_events(
    connection: sa.Connection, entity: str, position: int, accepted: list[_MessageReport]
) -> None:
    """Warns about each new report that has the same events as another active report."""
    added = [entry for entry in accepted if not (entry.whole.cancels or entry.cancelled_by)]
    parameters = {
        "entity": entity,
        "position": position,
        "digests": [entry.whole.digest for entry in added],
    }
    holders = dict(run(connection, _SAME_EVENTS, parameters).fetchall()) if added else {}
    for entry in added:
        entry.warn(resent, holders.setdefault(entry.whole.digest, entry.whole.report_id))


def runs_on(last: Report, piece: Report) -> bool:
    """Tells whether `piece` continues `last`, the report that the page before ended with."""
    is_first_with_same_id = piece.number == 1 and last.report_id == piece.report_id
    return is_first_with_same_id and not (last.cancels or piece.cancels)


def _message_reports(pages: list[Submission]) -> list[_MessageReport]:
    """Lists the message's reports in order, and joins those that run over several pages."""
    entries: list[_MessageReport] = []
    for page in pages:
        for piece in staged_reports(page):
            if entries and runs_on(entries[-1].whole, piece):
                entries[-1].whole = _joined(entries[-1].whole, piece)
                entries[-1].pieces += (_Piece(page, piece),)
            else:
                entries.append(_MessageReport(piece, (_Piece(page, piece),)))
    return entries


def _joined(start: Report, rest: Report) -> Report:
    """Adds up two pieces of a report. A digest is a sum over events, so digests add up too."""
    return replace(
        start,
        records=start.records + rest.records,
        digest=(start.digest + rest.digest) % DIGEST_RANGE,
        earliest=min(start.earliest or 0, rest.earliest or 0),
        latest=max(start.latest or 0, rest.latest or 0),
    )


def _write(
    connection: sa.Connection,
    entity: str,
    entries: list[_MessageReport],
    versions: dict[str | None, int],
    active_ids: set[str | None],
) -> int:
    """Writes the accepted reports at a new ledger position, and returns that position.

    `versions` has the latest version of each report id, and `active_ids` has the ids that were
    active. Both are changed here. Any accepted entry cancels the report that was active under its
    id: it is either a `Cxl`, or a `New` that replaces that report.
    """
    change = positions.advance(connection, entity)
    added: list[_MessageReport] = []
    added_by_id: dict[str | None, _MessageReport] = {}
    withdrawn: dict[uuid.UUID, list[str | None]] = {}
    for entry in entries:
        name, submission = entry.whole.report_id, entry.first_page.id
        if name in active_ids:
            active_ids.remove(name)
            withdrawn.setdefault(submission, []).append(name)
        if not entry.whole.cancels:
            entry.version = versions[name] = versions.get(name, 0) + 1
            added_by_id[name] = entry
            added.append(entry)
        elif name in added_by_id:
            added_by_id.pop(name).cancelled_by = submission
    for submission, names in withdrawn.items():
        cancellation = {"position": change.position, "at": change.applied_at, "by": submission}
        run(connection, _CANCEL, cancellation | {"entity": entity, "ids": names})
    if added:
        _insert(connection, entity, change, added)
    return change.position


def _insert(
    connection: sa.Connection, entity: str, change: positions.Change, added: list[_MessageReport]
) -> None:
    """Inserts the rows of the new reports and of their parts, each numbered from place 1."""

    def report_row(place: int, entry: _MessageReport) -> dict[str, object]:
        report, by, summary = entry.whole, entry.cancelled_by, summary_of(entry.first_page)
        return {
            "entity": entity,
            "position": change.position,
            "place": place,
            "id": entry.id,
            "report_id": report.report_id,
            "version": entry.version,
            "events": report.records,
            "digest": report.digest,
            "earliest_ns": report.earliest,
            "latest_ns": report.latest,
            "applied_at": change.applied_at,
            "submission_id": entry.first_page.id,
            "cancelled_position": change.position if by else None,
            "cancelled_at": change.applied_at if by else None,
            "cancelled_by": by,
            "period_first_day": summary.first_day,
            "period_last_day": summary.last_day,
        }

    def part_row(place: int, entry: _MessageReport, piece: _Piece) -> dict[str, object]:
        page, report = piece
        return {
            "entity": entity,
            "position": change.position,
            "place": place,
            "report": entry.id,
            "report_id": report.report_id,
            "month": page.month,
            "submission": page.number,
            "number": report.number,
            "first_ordinal": report.first_ordinal,
            "events": report.records,
            "earliest_ns": report.earliest,
            "latest_ns": report.latest,
            "cancelled_position": change.position if entry.cancelled_by else None,
        }

    pieces = ((entry, piece) for entry in added for piece in entry.pieces)
    copy_named(connection, tables.reports, (report_row(*at) for at in enumerate(added, 1)))
    copy_named(connection, tables.parts, (part_row(n, *at) for n, at in enumerate(pieces, 1)))
