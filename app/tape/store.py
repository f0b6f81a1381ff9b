"""Stages tape messages for the sequencer, which is the one process that applies them.

Each checked batch is encoded as the sequencer's inputs. A message of one batch, which is the usual
case, travels whole in its summary. The batches of a longer one go into the table `tape_staged`.
"""

from collections import Counter
from typing import Any

import sqlalchemy as sa

from app.database.engine import notify, run
from app.hub import Hub
from app.intake.store import MessageType, Store
from app.intake.submission import Submission
from app.iso20022.batch.columns import LINE, ORDINAL, REPORT, Batch
from app.iso20022.definitions import QUOTES
from app.iso20022.values import from_datetime, utc_day
from app.rules.engine.context import Heading, Report
from app.rules.engine.outcome import Outcome
from app.tape import quality
from app.tape.ingest.encoding import ENCODERS, quote_columns
from app.tape.ingest.staged import (
    PARKED_CHANNEL,
    EndedReport,
    QuoteColumns,
    Records,
    StagedMessage,
    packed,
)

_STAGE = "INSERT INTO tape_staged VALUES (%(entity)s, %(submission)s, %(number)s, %(batch)b)"
DISCARD = "DELETE FROM tape_staged WHERE entity = %(entity)s AND submission = %(submission)s"
# Fewer quotes than this repeat too few values for columns to be quicker than rows.
_QUOTES_FOR_COLUMNS = 200


class _BatchEncoder:
    """Turns the checked batches of one message into the form in which the sequencer reads them."""

    def __init__(self, message_type: str, heading: Heading) -> None:
        self._encode, self._time_field = ENCODERS[message_type]
        self._has_quotes = message_type == QUOTES.identifier
        self._period: str | None = None
        if heading.first_day and heading.last_day:
            self._period = f"{heading.first_day}/{heading.last_day}"
        # The latest time among the records of each report that has not ended, by its number.
        self._latest_times: dict[int, int] = {}

    def encode(self, batch: Batch, reports: list[Report]) -> list[Any]:
        """Returns a pair: the batch's `Records`, and the fields of each `EndedReport`."""
        records: Records = []
        if batch:
            records = self._records(batch)
            self._note_times(batch.cells(REPORT), batch.cells(self._time_field))
        return [records, [list(self._ended(report)) for report in reports]]

    def _records(self, batch: Batch) -> Records:
        places = [batch.cells(ORDINAL), batch.cells(REPORT), batch.cells(LINE)]
        if self._has_quotes and len(batch) >= _QUOTES_FOR_COLUMNS:
            return QuoteColumns(places=places, fields=quote_columns(batch))
        return list(zip(zip(*places, strict=True), self._encode(batch), strict=True))

    def _note_times(self, numbers: list[int], times: list[int]) -> None:
        """Updates the latest time of each report, given each record's report number and time."""
        if numbers[0] == numbers[-1]:
            # Most batches hold one report, and then only the latest time matters.
            numbers, times = numbers[:1], [max(times)]
        latest = self._latest_times
        for number, at in zip(numbers, times, strict=True):
            latest[number] = max(at, latest.get(number, at))

    def _ended(self, report: Report) -> EndedReport:
        """Describes a report. Its period is the header's, or else the day of its latest record."""
        period, at = self._period, self._latest_times.pop(report.number, None)
        if period is None and at is not None:
            period = "{0}/{0}".format(utc_day(at))
        facts = (report.cancels, report.rejected, report.first_ordinal, report.line, period)
        return EndedReport(report.number, report.report_id, *facts)


def _summarise_single_batch(
    message_type: str, heading: Heading, batch: Batch, reports: list[Report]
) -> StagedMessage:
    latest = _BatchEncoder(message_type, heading).encode(batch, reports)
    return StagedMessage(next=0, batches=0, latest=latest, spanning=[])


class TapeStore(Store):
    def __init__(self, hub: Hub, connection: sa.Connection, submission: Submission) -> None:
        super().__init__(hub, connection, submission)
        self._row_key = {"entity": self.entity, "submission": submission.number}
        self._encoder = _BatchEncoder(submission.message_type or "", Heading())
        # The latest batch stays here, so a message of one batch is never staged in a table.
        self._latest: list[Any] = [[], []]
        self._batches = 0
        # The number of the report of the last record so far, which may go on in the next batch.
        self._unfinished: int | None = None
        self._spanning: list[list[Any]] = []

    def prepare(self, heading: Heading) -> None:
        self._encoder = _BatchEncoder(self.submission.message_type or "", heading)

    def stage(self, batch: Batch, reports: list[Report]) -> None:
        records, ended = self._encoder.encode(batch, reports)
        if any(self._latest):
            self._write_latest_batch()
        # Earlier batches need to know the id and the verdict of a report that ends in this one.
        self._spanning += [report for report in ended if report[0] == self._unfinished]
        if records:
            self._unfinished = batch.cells(REPORT)[-1]
        self._latest = [records, ended]

    def summary(self, outcome: Outcome) -> StagedMessage:
        # The sequencer saves a long message's summary after each step, so keep batches out of it.
        if self._batches:
            self._write_latest_batch()
        return StagedMessage(0, self._batches, self._latest, self._spanning)

    def apply(self) -> list[Submission]:
        """Wakes the sequencer, which applies and decides the submission later."""
        notify(self.connection, PARKED_CHANNEL)
        return []

    def discard(self) -> None:
        run(self.connection, DISCARD, self._row_key)

    def refused(self, outcome: Outcome) -> None:
        """Counts the rejected message's records in its contributor's data quality figures."""
        if outcome.attributable:
            records = self.submission.records
            day = utc_day(from_datetime(self.submission.received_at))
            counts = Counter(received=records, refused=records)
            quality.add(self.connection, {(self.entity, day): counts})

    def _write_latest_batch(self) -> None:
        """Moves the latest batch from memory to the table `tape_staged`."""
        batch = {"number": self._batches, "batch": packed(self._latest)}
        run(self.connection, _STAGE, self._row_key | batch)
        self._batches, self._latest = self._batches + 1, [[], []]


MESSAGE_TYPES = [
    MessageType(
        identifier, TapeStore, real_time=True, summarise_single_batch=_summarise_single_batch
    )
    for identifier in ENCODERS
]
