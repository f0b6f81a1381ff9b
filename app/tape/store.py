"""Stages a tape message. The sequencer applies it."""

from collections import Counter
from typing import Any

import sqlalchemy as sa

from app.database.engine import notify, run
from app.hub import Hub
from app.intake.store import MessageType, Store
from app.intake.submission import Submission
from app.iso20022.batch.columns import LINE, ORDINAL, REPORT, Batch
from app.iso20022.values import from_datetime, utc_day
from app.rules.engine.context import Heading, Report
from app.rules.engine.outcome import Outcome
from app.tape import quality
from app.tape.ingest.encoding import ENCODERS
from app.tape.ingest.staged import PARKED_CHANNEL, EndedReport, Row, StagedMessage, packed

_STAGE = "INSERT INTO tape_staged VALUES (%(entity)s, %(submission)s, %(number)s, %(batch)b)"
DISCARD = "DELETE FROM tape_staged WHERE entity = %(entity)s AND submission = %(submission)s"


class TapeStore(Store):
    def __init__(self, hub: Hub, connection: sa.Connection, submission: Submission) -> None:
        super().__init__(hub, connection, submission)
        self._own = {"entity": self.entity, "submission": submission.number}
        # The latest batch stays here, so a message of one batch is never staged in a table.
        self._latest: list[Any] = [[], []]
        self._batches = 0
        self._unfinished: int | None = None
        self._spanning: list[list[Any]] = []
        self._period: str | None = None
        # By report, until it ends.
        self._latest_times: dict[int, int] = {}

    def prepare(self, heading: Heading) -> None:
        if heading.first_day and heading.last_day:
            self._period = f"{heading.first_day}/{heading.last_day}"

    def stage(self, batch: Batch, reports: list[Report]) -> None:
        encode, time = ENCODERS[self.submission.message_type or ""]
        numbers, rows = batch.cells(REPORT), list[Row]()
        if batch:
            places = zip(batch.cells(ORDINAL), numbers, batch.cells(LINE), strict=True)
            rows += zip(places, encode(batch), strict=True)
            self._note_times(numbers, batch.cells(time))
        ended = [list(self._ended(report)) for report in reports]
        if any(self._latest):
            self._put_aside()
        # Earlier batches need to know the id and the verdict of a report that ends in this one.
        self._spanning += [report for report in ended if report[0] == self._unfinished]
        self._unfinished = numbers[-1] if rows else self._unfinished
        self._latest = [rows, ended]

    def summary(self, outcome: Outcome) -> StagedMessage:
        # The summary is saved with each step, so that of a long message stays small.
        if self._batches:
            self._put_aside()
        return StagedMessage(0, self._batches, self._latest, self._spanning)

    def apply(self) -> list[Submission]:
        notify(self.connection, PARKED_CHANNEL)
        return []

    def discard(self) -> None:
        run(self.connection, DISCARD, self._own)

    def refused(self, outcome: Outcome) -> None:
        if outcome.attributable:
            records, day = (
                self.submission.records,
                utc_day(from_datetime(self.submission.received_at)),
            )
            quality.add(
                self.connection, {(self.entity, day): Counter(received=records, refused=records)}
            )

    def _note_times(self, numbers: list[int], times: list[int]) -> None:
        latest = self._latest_times
        is_one_report = numbers[0] == numbers[-1]
        for number, at in (
            [(numbers[0], max(times))] if is_one_report else zip(numbers, times, strict=True)
        ):
            latest[number] = max(at, latest.get(number, at))

    def _ended(self, report: Report) -> EndedReport:
        period, at = self._period, self._latest_times.pop(report.number, None)
        if period is None and at is not None:
            period = "{0}/{0}".format(utc_day(at))
        facts = (report.cancels, report.rejected, report.first_ordinal, report.line, period)
        return EndedReport(report.number, report.report_id, *facts)

    def _put_aside(self) -> None:
        batch = {"number": self._batches, "batch": packed(self._latest)}
        run(self.connection, _STAGE, self._own | batch)
        self._batches, self._latest = self._batches + 1, [[], []]


MESSAGE_TYPES = [MessageType(identifier, TapeStore, real_time=True) for identifier in ENCODERS]
