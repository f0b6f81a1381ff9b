"""Writes checked reports into the ledger. Everything here runs under the entity's lock."""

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
    ledger_faults,
    reject,
    replacing,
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
    page: Submission
    report: Report


@dataclass(slots=True)
class _Entry:
    """A report of the whole message, with its piece from each page."""

    whole: Report
    pieces: tuple[_Piece, ...]
    version: int = 0
    cancelled_by: uuid.UUID | None = None
    # Text takes half the memory of a `UUID`.
    id: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def first_page(self) -> Submission:
        return self.pieces[0].page

    def warn(self, function: RuleFunction, *facts: object) -> None:
        for fault in report_faults(function, self.whole, *facts):
            self.first_page.findings.add(fault, self.whole.report_id)


def staged_reports(submission: Submission) -> list[Report]:
    return summary_of(submission).reports


def _owner(submission: Submission) -> writing.Owner:
    return writing.Owner(submission.owner or "", submission.month, submission.number)


def unstage(connection: sa.Connection, submission: Submission) -> None:
    writing.discard(connection, _owner(submission))


def apply_message(
    connection: sa.Connection,
    entity: str,
    pages: list[Submission],
    set_opened: datetime | None = None,
) -> bool:
    """Decides `pages`, which are one message. False, deciding nothing, if a set must fail."""
    entries = _entries(pages)
    ids = list({entry.whole.report_id for entry in entries} - {None})
    latest = {
        row.report_id: row for row in run(connection, _LATEST, {"entity": entity, "ids": ids})
    }
    ledger = {name: ReportState(row.active, row.digest, row.events) for name, row in latest.items()}
    replaced = replacing((entry.whole, entry.first_page.replace) for entry in entries)
    faults = list(ledger_faults([entry.whole for entry in entries], ledger, replaced))
    page_of = {id(entry.whole): entry.first_page for entry in entries} if faults else {}
    for report, fault in faults:
        reject(report, fault, page_of[id(report)].findings)
    if faults and set_opened:
        return False
    accepted = [entry for entry in entries if not entry.whole.rejected]
    unknown = {"entity": entity, "ids": [name for name in ids if name not in latest]}
    versions = dict(run(connection, _PURGED_VERSIONS, unknown).fetchall())
    versions |= {name: row.version for name, row in latest.items()}
    standing = {name for name, row in latest.items() if row.active}
    position = _write(connection, entity, accepted, versions, standing) if accepted else None
    if position:
        _warn_of_resent_events(connection, entity, position, accepted)
    for entry in accepted if set_opened else ():
        if row := latest.get(entry.whole.report_id):
            entry.warn(set_overrides, row.active, row.changed_at, set_opened)
    counts = dict.fromkeys((page.number for page in pages), 0)
    for entry in accepted:
        for page, piece in entry.pieces:
            counts[page.number] += piece.records
    for page in pages:
        if position and counts[page.number]:
            writing.publish(connection, _owner(page), position)
    # Only a message in one piece can get here with a rejected report.
    if len(accepted) < len(entries):
        unstage(connection, pages[0])
        pages[0].findings.accepted_namesakes = accepted_namesakes([e.whole for e in entries])
    for page in pages:
        page.ledger_position = position
        page.decide(counts[page.number])
    return True


def _warn_of_resent_events(
    connection: sa.Connection, entity: str, position: int, accepted: list[_Entry]
) -> None:
    added = [entry for entry in accepted if not (entry.whole.cancels or entry.cancelled_by)]
    wanted = {"entity": entity, "position": position, "digests": [e.whole.digest for e in added]}
    holders = dict(run(connection, _SAME_EVENTS, wanted).fetchall()) if added else {}
    for entry in added:
        entry.warn(resent, holders.setdefault(entry.whole.digest, entry.whole.report_id))


def runs_on(last: Report, piece: Report) -> bool:
    """Whether `piece` goes on with the report that the page before ended with."""
    is_namesake = piece.number == 1 and last.report_id == piece.report_id
    return is_namesake and not (last.cancels or piece.cancels)


def _entries(pages: list[Submission]) -> list[_Entry]:
    entries: list[_Entry] = []
    for page in pages:
        for piece in staged_reports(page):
            if entries and runs_on(entries[-1].whole, piece):
                entries[-1].whole = _joined(entries[-1].whole, piece)
                entries[-1].pieces += (_Piece(page, piece),)
            else:
                entries.append(_Entry(piece, (_Piece(page, piece),)))
    return entries


def _joined(start: Report, rest: Report) -> Report:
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
    entries: list[_Entry],
    versions: dict[str | None, int],
    standing: set[str | None],
) -> int:
    """`standing` names the reports that were active. Any accepted entry ends its namesake."""
    change = positions.advance(connection, entity)
    added: list[_Entry] = []
    active: dict[str | None, _Entry] = {}
    withdrawn: dict[uuid.UUID, list[str | None]] = {}
    for entry in entries:
        name, submission = entry.whole.report_id, entry.first_page.id
        if name in standing:
            standing.remove(name)
            withdrawn.setdefault(submission, []).append(name)
        if not entry.whole.cancels:
            entry.version = versions[name] = versions.get(name, 0) + 1
            active[name] = entry
            added.append(entry)
        elif name in active:
            active.pop(name).cancelled_by = submission
    for submission, names in withdrawn.items():
        cancellation = {"position": change.position, "at": change.applied_at, "by": submission}
        run(connection, _CANCEL, cancellation | {"entity": entity, "ids": names})
    if added:
        _insert(connection, entity, change, added)
    return change.position


def _insert(
    connection: sa.Connection, entity: str, change: positions.Change, added: list[_Entry]
) -> None:
    def report_row(place: int, entry: _Entry) -> dict[str, object]:
        report, by = entry.whole, entry.cancelled_by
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
        }

    def part_row(place: int, entry: _Entry, piece: _Piece) -> dict[str, object]:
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
