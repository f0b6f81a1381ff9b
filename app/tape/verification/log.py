"""Checks the tape's log against the original files that were submitted.

Each accepted submission is read and encoded again. Its records in the log must appear in the
original, in the same order, and there must be as many as were accepted. The original may have more,
because rejected records are not logged. No record may be in the log without a submission.
"""

from collections.abc import Iterator
from typing import NamedTuple

from app.database.engine import run
from app.intake.submission import Submission
from app.intake.verification import rereading
from app.intake.verification.inspection import (
    ACCEPTED,
    IN_PERIOD,
    SUBMISSION_COLUMNS,
    Inspection,
    of_entity,
    submission_label,
    submission_of,
)
from app.iso20022 import values
from app.iso20022.batch.record_schema import Record
from app.iso20022.definitions import DEFINITIONS
from app.tape.engine import inputs
from app.tape.ingest import encoding
from app.tape.journal.replay import logged_inputs

_TYPES = list(encoding.ENCODERS)
_BATCH_RECORDS = 500
_SUBMISSIONS = f"""
    SELECT {SUBMISSION_COLUMNS}, steps FROM submissions AS s LEFT JOIN (
        SELECT submission, array_agg(step ORDER BY step) AS steps FROM tape_log GROUP BY submission
    ) AS logged ON logged.submission = s.number
    WHERE {of_entity("s.entity")} AND {IN_PERIOD} AND {ACCEPTED} AND s.message_type = ANY(:types)
"""
_STEP = "SELECT * FROM tape_log WHERE step = %(step)s"
# This finds steps that have no proper submission. A purged submission is excused, because its steps
# stay if they came after those of a submission that was kept.
_STRAYS = f"""
    SELECT 'Step ' || step || ' of the tape' FROM tape_log AS log
    LEFT JOIN submissions AS s ON s.number = log.submission
    WHERE log.submission IS NOT NULL AND {of_entity("log.entity")} AND {IN_PERIOD} AND (
        CASE WHEN s.id IS NULL THEN to_timestamp(clock_ns / 1e9) <= :last_purge
        ELSE ({ACCEPTED} OR s.status = 'RCVD') AND s.entity = log.entity
            AND s.message_type = ANY(:types) END) IS NOT TRUE
"""
_SETTINGS = "SELECT step, inputs FROM tape_log WHERE submission IS NULL"


class _Sent(NamedTuple):
    """A record or a `Cxl`, with the id of the report that it came in."""

    report_id: str | None
    item: inputs.Input

    def matches(self, original: "_Sent") -> bool:
        """Tells whether this logged input is the same as one from the original file.

        What the tape works out itself is ignored: a `Cxl`'s periods, and whether a trade is
        impossible. The first edition logged only a trade's first five fields, so only those are
        compared if the others have their defaults. The second did not log `reported_time`.
        """
        item, sent = self.item, original.item
        if isinstance(item, inputs.Withdrawal):
            item = item._replace(periods=())
        elif isinstance(item, inputs.Trade) and isinstance(sent, inputs.Trade):
            if item == inputs.Trade(*item[:5]):
                sent = inputs.Trade(*sent[:5])
            else:
                sent = sent._replace(is_impossible=item.is_impossible)
                if item.reported_time is None:
                    sent = sent._replace(reported_time=None)
        return self.report_id == original.report_id and item == sent


def check(inspection: Inspection) -> None:
    """Reports each difference between the log and the submissions to the inspection."""
    for row in inspection.rows(_SUBMISSIONS, types=_TYPES):
        submission = submission_of(row)
        with inspection.reading(submission_label(submission)):
            _check_submission(inspection, submission, row.steps or [])
    inspection.expect_none(_STRAYS, "no accepted submission holds its input.", types=_TYPES)
    for step, packed in inspection.rows(_SETTINGS):
        items = logged_inputs(packed) or ()
        if not all(isinstance(item, inputs.Setting) for item in items):
            inspection.observer.differs(
                f"Step {step} of the tape", "its records have no submission."
            )


def _check_submission(inspection: Inspection, submission: Submission, steps: list[int]) -> None:
    """Checks that the logged records are in the original, in order, and that none is missing."""
    logged, matched = _logged(inspection, submission, steps), 0
    next_logged = next(logged, None)
    for sent in _in_original(inspection, submission):
        if next_logged and next_logged.matches(sent):
            matched, next_logged = matched + 1, next(logged, None)
    if next_logged:
        difference = f"its record {matched + 1:,} in the tape's log is not in its original."
        inspection.observer.differs(submission_label(submission), difference)
    elif matched != submission.accepted:
        held = f"the tape's log holds {matched:,} of its records"
        inspection.observer.differs(
            submission_label(submission), f"{held}, but {submission.accepted:,} were accepted."
        )


def _logged(inspection: Inspection, submission: Submission, steps: list[int]) -> Iterator[_Sent]:
    """Yields the submission's records from the log, and checks each step's time of receipt."""
    received = values.from_datetime(submission.received_at)
    for step in steps:
        (entry,) = run(inspection.connection, _STEP, {"step": step})
        inspection.compare(f"Step {step} of the tape", entry, "the receipt", received_ns=received)
        report_id = None
        for item in logged_inputs(entry.inputs) or ():
            if isinstance(item, inputs.Report):
                report_id = item.report_id
            elif isinstance(item, inputs.SentRecord):
                yield _Sent(report_id, item)


def _in_original(inspection: Inspection, submission: Submission) -> Iterator[_Sent]:
    """Yields the original file's valid records and `Cxl` reports, encoded as inputs."""
    kind = submission.message_type or ""
    record, waiting = Record.of(DEFINITIONS[kind].record), list[rereading.RereadRecord]()

    def encoded() -> Iterator[_Sent]:
        batch = record.batch(each.unit.json.encode() for each in waiting)
        for each, stored in zip(waiting, encoding.ENCODERS[kind].encode(batch), strict=True):
            assert each.report
            yield _Sent(each.report.report_id, inputs.restored(stored))
        waiting.clear()

    for item in rereading.Rereading(inspection, submission):
        if isinstance(item, rereading.RereadRecord):
            if item.model():
                waiting.append(item)
            if len(waiting) >= _BATCH_RECORDS:
                yield from encoded()
        else:
            # A report has ended.
            yield from encoded()
            if item.cancels:
                yield _Sent(item.report_id, inputs.Withdrawal(item.report_id or "", kind))
