"""Reads submissions and their findings for the API, showing a caller only what it may see."""

import uuid
from dataclasses import fields
from typing import Any

import sqlalchemy as sa

from app.access.scope import Caller
from app.database.citus.consistency import await_entity, await_sender
from app.intake import schemas
from app.intake.schemas import SHOWN_FINDINGS
from app.intake.tables import findings, submissions
from app.problems import not_found
from app.rules.findings import Finding
from app.web.responses.paging import Row

FINDING_COLUMNS = [findings.c[spec.name] for spec in fields(Finding)]
_BULKY = ("parked", "accepted_namesakes")


def visible_submissions(caller: Caller) -> sa.Select[*tuple[Any, ...]]:
    """Selects the submissions that the caller sent, and those of the entities that it may read."""
    columns = (column for column in submissions.c if column.name not in _BULKY)
    is_sender = submissions.c.key_id == caller.key_id
    return sa.select(*columns).where(is_sender | caller.reads(submissions.c.owner))


def find_submission(connection: sa.Connection, caller: Caller, submission_id: uuid.UUID) -> Row:
    """Returns the submission's row. Raises 404 if there is none, or the caller may not see it."""
    row = connection.execute(visible_submissions(caller).filter_by(id=submission_id)).one_or_none()
    if row is None:
        raise not_found("submission")
    await_sender(connection, row.key_id)
    # Whoever has seen the verdict must find its records in every list.
    if row.ledger_position:
        await_entity(connection, row.owner)
    return row


def findings_of(submission: Row) -> sa.Select[*tuple[Any, ...]]:
    """Selects a submission's findings, in no order. The last column is the finding's number."""
    row_key = {"key_id": submission.key_id, "submission": submission.number}
    return sa.select(*FINDING_COLUMNS, findings.c.number).filter_by(**row_key)


def as_finding(row: Row) -> Finding:
    return Finding(*row[: len(FINDING_COLUMNS)])


def read_findings(connection: sa.Connection, row: Row, most: int) -> list[Finding]:
    in_order = findings_of(row).order_by(findings.c.number).limit(most)
    return (
        [as_finding(finding) for finding in connection.execute(in_order)] if row.rule_counts else []
    )


def read_submission(
    connection: sa.Connection, caller: Caller, submission_id: uuid.UUID
) -> schemas.Submission:
    """Returns the submission as the API shows it, with its first findings."""
    row = find_submission(connection, caller, submission_id)
    return schemas.Submission.of(
        row, read_findings(connection, row, SHOWN_FINDINGS), row.rule_counts
    )
