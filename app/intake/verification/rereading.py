"""Reads a stored file again, so that `mifir verify` can compare it with the stored records.

It does not check the records against the rules again. Rules and reference data change over the
years, so today's verdict could differ from the one that was rightly given.
"""

import hashlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from app.intake.files.reading import read_file
from app.intake.submission import Submission
from app.intake.verification.inspection import Inspection, submission_label
from app.iso20022.definitions import Definition
from app.iso20022.items import Begin, Close, Open, Unit
from app.iso20022.model.validation import validate
from app.iso20022.values import from_datetime
from app.reference.data import packaged
from app.rules.catalogue import CATALOGUE
from app.rules.checks.header import ReportHeader
from app.rules.engine.context import Context, Heading, Report

_RECORDS_PER_PROGRESS = 1000


class RereadRecord(NamedTuple):
    """A record of the file, with its number in the message and the report that holds it, if any."""

    ordinal: int
    unit: Unit
    report: Report | None

    def model(self) -> Any:
        """Returns the record as a Pydantic model, or None if it is not valid against the schema."""
        return validate(self.unit.element, self.unit.json, self.unit.faults)[0]


class Rereading:
    """Iterates over a submission's original. It yields each record, and each report as it ends.

    At the end, it reports any difference from the stored message type, entity and count of records.
    """

    def __init__(self, inspection: Inspection, submission: Submission) -> None:
        self._inspection, self._submission = inspection, submission
        self.heading = Heading()
        # The digest of what the reports hold, which is stored for each page of a set.
        self.content = hashlib.sha256()
        self._records = 0

    def __iter__(self) -> Iterator[RereadRecord | Report]:
        inspection, submission = self._inspection, self._submission
        definition: Definition | None = None
        report: Report | None = None
        reports = 0
        original = inspection.original(submission)
        for item in read_file(original, inspection.limits, submission.options_as_checked):
            if isinstance(item, Begin):
                definition = item.definition
            elif definition is None:
                continue
            elif isinstance(item, Unit):
                if report:
                    self.content.update(item.json.encode())
                if item.element is definition.record:
                    self._count(report)
                    yield RereadRecord(self._records, item, report)
                else:
                    self._other_unit(definition, item, report)
            elif isinstance(item, Open) and item.element is definition.report:
                reports += 1
                report = Report(reports, item.path, item.line, self._records + 1)
            elif report and isinstance(item, Close) and item.element is definition.report:
                yield report
                report = None
        inspection.observer.advance(self._records % _RECORDS_PER_PROGRESS)
        inspection.compare(
            submission_label(submission),
            submission,
            "the original",
            message_type=definition and definition.identifier,
            records=self._records,
            # A message with no header took its entity from its sender's key.
            entity=self.heading.entity or submission.entity,
        )

    def _count(self, report: Report | None) -> None:
        """Counts one record, and now and then tells the observer of the progress."""
        self._records += 1
        if report:
            report.records += 1
        if self._records % _RECORDS_PER_PROGRESS == 0:
            self._inspection.observer.advance(_RECORDS_PER_PROGRESS)

    def _other_unit(self, definition: Definition, unit: Unit, report: Report | None) -> None:
        """Notes an element that is not a record: a cancellation, a report's id or the header."""
        model, tag = validate(unit.element, unit.json, unit.faults)[0], unit.element.tag
        if report and tag == "Cxl":
            report.report_id, report.cancels = model and model.report_id, True
            self._count(report)
        elif report:
            report.report_id = model
        elif model and tag == "RptHdr":
            context = Context(packaged(), CATALOGUE, from_datetime(self._submission.received_at))
            self.heading = ReportHeader(definition, model, context).heading
