"""The part of `mifir verify` that checks daily trading totals.

It reads each accepted auth.040 original again, and compares it with the stored rows. SQL queries
then check that every row belongs to a submission, and that each was superseded exactly when its
correction came.
"""

from decimal import Decimal

import zstandard

from app.database.compression import unpack
from app.database.engine import run, scalar
from app.intake.submission import Submission
from app.intake.verification.inspection import (
    ACCEPTED,
    IN_PERIOD,
    SUBMISSION_COLUMNS,
    Inspection,
    of_entity,
    submission_label,
    submission_of,
)
from app.intake.verification.rereading import Rereading, RereadRecord
from app.iso20022 import values
from app.iso20022.definitions import TRADING_ACTIVITY
from app.iso20022.messages.auth_040 import TransparencyDataReport13
from app.rules.engine.context import Heading

_BATCH_RECORDS = 500
_SUBMISSIONS = f"""
    SELECT {SUBMISSION_COLUMNS} FROM submissions AS s
    WHERE {of_entity("s.entity")} AND {IN_PERIOD} AND {ACCEPTED} AND s.message_type = :type
"""
_OF_SUBMISSION = "FROM activity_records WHERE entity = %(entity)s AND submission = %(submission)s"
_BATCH = f"SELECT * {_OF_SUBMISSION} AND ordinal BETWEEN %(first)s AND %(last)s"
_RECORDS = f"""
    WITH record AS MATERIALIZED (
        SELECT entity, submission, position, superseded_position, isin, venue, day, lead(position)
            OVER (PARTITION BY entity, isin, venue, day ORDER BY position) AS next_position
        FROM activity_records WHERE {of_entity("entity")})
    SELECT format('The total of %s for %s at %s on %s', record.entity, isin, venue, day)
    FROM record LEFT JOIN submissions AS s ON s.number = record.submission
    WHERE {IN_PERIOD} AND
"""
# Each entry is a difference, and the SQL condition that finds the records that have it.
_RECORD_FAULTS = {
    "no accepted submission holds it.": f"""(
        s.status = 'RCVD' AND position IS NULL
        OR {ACCEPTED} AND (s.entity, s.message_type) = (record.entity, :type)) IS NOT TRUE""",
    "it is not superseded exactly when the next record for that day came.": """
        superseded_position IS DISTINCT FROM next_position""",
}


def check(inspection: Inspection) -> None:
    """Checks all daily totals in the inspection's scope, and reports each difference."""
    kind = TRADING_ACTIVITY.identifier
    for submission in map(submission_of, inspection.rows(_SUBMISSIONS, type=kind)):
        with inspection.reading(submission_label(submission)):
            _check_submission(inspection, submission)
    for difference, condition in _RECORD_FAULTS.items():
        inspection.expect_none(_RECORDS + condition, difference, type=kind)


def _check_submission(inspection: Inspection, submission: Submission) -> None:
    """Compares a submission's rows with its original, and their number with its receipt."""
    connection, differs = inspection.connection, inspection.observer.differs
    parameters = {"entity": submission.entity, "submission": submission.number}
    refused = inspection.named_by_errors(submission, TRADING_ACTIVITY.record.tag)
    read, batch, matched = Rereading(inspection, submission), {}, 0
    for record in read:
        assert isinstance(record, RereadRecord)
        if record.ordinal % _BATCH_RECORDS == 1:
            span = {"first": record.ordinal, "last": record.ordinal + _BATCH_RECORDS - 1}
            batch = {row.ordinal: row for row in run(connection, _BATCH, parameters | span)}
        if (stored := batch.get(record.ordinal)) is None:
            continue
        matched += 1
        subject, model = f"{submission_label(submission)}, record {record.ordinal}", record.model()
        if model is None or record.ordinal in refused:
            differs(subject, "it is stored, but was rejected.")
            continue
        if _json_of(stored.body) != record.unit.json.encode():
            differs(subject, "its body differs from the original.")
        columns = _columns(model, read.heading)
        inspection.compare(subject, stored, "the original", **columns)
        inspection.compare(subject, stored, "its submission", position=submission.ledger_position)
    count = scalar(connection, f"SELECT count(*) {_OF_SUBMISSION}", parameters)
    if not count == matched == submission.accepted:
        held = f"{count:,} records are stored, {matched:,} of them from its original"
        differs(submission_label(submission), f"{held}, but {submission.accepted:,} were accepted.")


def _json_of(body: bytes) -> bytes | None:
    """Decompresses a stored record, or returns None if it is damaged."""
    try:
        return unpack(body)
    except (LookupError, zstandard.ZstdError):
        return None


def _columns(record: TransparencyDataReport13, heading: Heading) -> dict[str, object]:
    """Returns the values that the record's row should have, worked out from the original."""
    totals = {
        "": record.total,
        "_excluding_waivers": record.excluding_waivers,
        "_excluding_large_in_scale": record.excluding_large_in_scale,
    }
    currencies = {total.turnover.currency for total in totals.values()}
    try:
        day = values.day_of(record.reporting_date) if record.reporting_date else heading.first_day
    except values.OutOfRange:
        day = None
    return {
        "isin": record.isin,
        "venue": record.venue or heading.entity,
        "day": day,
        "suspended": record.suspended,
        "currency": currencies.pop() if len(currencies) == 1 else None,
        **{f"transactions{name}": Decimal(total.count) for name, total in totals.items()},
        **{f"turnover{name}": Decimal(total.turnover.value) for name, total in totals.items()},
    }


STAGES = {"Trading-activity records": check}
