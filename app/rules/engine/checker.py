"""Checks one message from start to end, in a single pass and without holding all its records.

A reader turns a file of any format into a stream of items (see `app.iso20022.items`). `Checker`
validates the headers, checks that the sender may report for the entity that they name, and follows
where each report begins and ends. It passes the records to a `BatchChecker`, and those that pass go
on to a `Sink`.

An error in a record rejects that record, or in an order book its whole report. An error elsewhere
in a report rejects the report. An error outside all reports and records refuses the whole message.
"""

from collections.abc import Iterable
from dataclasses import replace

import orjson

from app.iso20022.definitions import Definition, child
from app.iso20022.items import (
    PAST_LIMIT,
    UNREAD_REPORT_ID,
    Begin,
    Fault,
    Item,
    Open,
    Run,
    Unit,
    Unreadable,
    unread_report_id,
)
from app.iso20022.model.validation import validate
from app.iso20022.read.xml_reader import unsupported
from app.process_pool import NO_POOL, ProcessPool
from app.rules import catalogue
from app.rules.checks import common, message
from app.rules.checks.header import ReportHeader, app_header_faults
from app.rules.engine.batches import BatchChecker, CheckedBatch
from app.rules.engine.context import Context, Heading, Report
from app.rules.engine.declaration import RULE_SETS
from app.rules.engine.examining import Examiner
from app.rules.engine.lookahead import Lookahead
from app.rules.engine.outcome import Outcome, Sink
from app.rules.engine.rejections import Rejections, is_report_id
from app.rules.findings import Findings

assert catalogue.CATALOGUE, "importing the catalogue declares the built-in rule sets"


class Checker:
    """Checks one message. An instance is used for one call of `run`.

    The children of `pool` take over most of the work on a large message. The outcome is the same.
    """

    def __init__(self, context: Context, sink: Sink, pool: ProcessPool = NO_POOL) -> None:
        self._context, self._sink = context, sink
        self._lookahead = Lookahead(pool, context)
        self._outcome = Outcome(Findings(context.rules))
        self._rejections = Rejections(self._outcome.findings)
        self._app_header: tuple[Unit, str] | None = None
        self._header: Unit | None = None
        self._batches: BatchChecker | None = None
        self._report: Report | None = None

    def run(self, items: Iterable[Item]) -> Outcome:
        """Checks all items, writes the accepted records to the sink, and returns the outcome.

        A file that turns out to be unreadable raises nothing: it is refused with a finding.
        """
        outcome = self._outcome
        try:
            for item in self._lookahead.items(items):
                self._handle(item)
            self._check_headers_against_content()
        except Unreadable as unreadable:
            report_id = self._report.report_id if self._report else None
            outcome.findings.add(unreadable.fault, report_id)
            outcome.refused, outcome.attributable = True, False
        if self._batches:
            self._write_batches([self._batches.finish()])
            outcome.content_digest = self._batches.content_digest
        self._rejections.finish()
        return outcome

    def _handle(self, item: Item) -> None:
        definition = self._outcome.definition
        if isinstance(item, Run):
            self._add_records(item, item.count)
        elif isinstance(item, Unit):
            if definition and item.element is definition.record:
                self._add_records(item, 1)
            else:
                self._check_other_unit(item)
        elif isinstance(item, Begin):
            if item.definition not in RULE_SETS:
                raise unsupported(item.definition.identifier, None)
            self._outcome.definition = item.definition
            self._rejections.whole_reports = bool(RULE_SETS[item.definition].whole_reports)
        elif isinstance(item, Fault):
            self._add_faults(item)
        elif definition and item.element is definition.report:
            if isinstance(item, Open):
                self._open_report(item)
            else:
                self._close_report()

    def _open_report(self, item: Open) -> None:
        outcome = self._outcome
        self._batch_checker()
        outcome.reports += 1
        if self._rejections.whole_reports and outcome.reports > self._context.most_reports:
            limit = f"the limit of {self._context.most_reports:,} reports"
            raise Unreadable(PAST_LIMIT, f"The message has more than {limit}.", item.line)
        self._report = Report(outcome.reports, item.path, item.line, outcome.records + 1)
        self._rejections.hold_faults_until_named(self._report)

    def _close_report(self) -> None:
        report, self._report = self._report, None
        assert report
        self._rejections.report_ended(report)
        self._write_batches(self._batch_checker().end_report(report))

    def _add_faults(self, *faults: Fault) -> None:
        """Files faults that are outside any record, under the open report or else the message."""
        for fault in faults:
            if self._report:
                self._rejections.add_report_fault(self._report, fault)
            elif fault.meant != UNREAD_REPORT_ID:
                self._outcome.refused |= self._outcome.findings.add(fault)

    def _add_records(self, part: Run | Unit, count: int) -> None:
        batches, outcome, report = self._batch_checker(), self._outcome, self._report
        first, outcome.records = outcome.records + 1, outcome.records + count
        if report:
            report.records += count
            if not (self._rejections.whole_reports or report.rejected):
                # Outside order books the RptId is optional, so the records' faults cannot wait for
                # one.
                self._rejections.file_held_faults()
        self._write_batches(batches.add(part, report, first))

    def _check_other_unit(self, unit: Unit) -> None:
        """Checks an element that is no record: a header, an `RptId`, a `Cxl` or `SplmtryData`."""
        model, faults = validate(unit.element, unit.json, unit.faults)
        tag, outcome = unit.element.tag, self._outcome
        if self._report:
            faults += self._name_report(self._report, unit)
        elif model and tag == "AppHdr":
            faults += app_header_faults(model)
            self._app_header = unit, model.message_definition
        elif model and tag == "RptHdr" and outcome.definition and self._batches is None:
            header = ReportHeader(outcome.definition, model, self._context)
            outcome.heading, faults = header.heading, header.faults
            outcome.heading.page_line = unit.line + unit.locator.offset("/MsgPgntn/PgNb")
        elif tag == "SplmtryData":
            faults += message.supplement.faults("", unit)
        if tag == "RptHdr":
            self._header = unit
        self._add_faults(*map(unit.place, faults))

    def _name_report(self, report: Report, unit: Unit) -> list[Fault]:
        """Takes the report's id from an `RptId` or a `Cxl`, and returns the faults of that id.

        The id counts even if something else in the unit is wrong. A second id rejects the report.
        """
        self._batch_checker().add_id(unit)
        content, cancels = orjson.loads(unit.json), unit.element.tag == "Cxl"
        if cancels:
            report.cancels = True
            report.records += 1
            self._outcome.records += 1
            content = content.get("RptId") if isinstance(content, dict) else content
        if not is_report_id(content):
            return []
        if report.report_id is None:
            report.report_id, report.cell = content, unit.cell
        else:
            self._add_faults(unread_report_id(content, unit.path, unit.line))
        return common.padded.faults("/RptId" if cancels else "", content)

    def _batch_checker(self) -> BatchChecker:
        """Returns the message's `BatchChecker`, which the first call creates.

        The first call also checks the sender's authority and opens the sink. So it must come after
        the header has been read, or when it is clear that there is none.
        """
        if self._batches:
            return self._batches
        outcome, context = self._outcome, self._context
        definition, heading = outcome.definition, outcome.heading
        assert definition
        outcome.attributable = self._check_authority(definition, heading)
        if context.replaces:
            self._add_faults(
                *message.can_replace.faults(f"/Document/{definition.root.tag}", definition)
            )
        if not outcome.attributable:
            # The sender is refused already. With the mandate, every record would get one more
            # finding, which says that the key does not cover its venue.
            context = replace(context, mandate=None)
        examiner = Examiner(RULE_SETS[definition], context, heading)
        if outcome.attributable and not outcome.refused:
            self._sink.begin(definition, heading)
            if encode := self._sink.encoder():
                self._lookahead.start(examiner, encode)
        self._batches = BatchChecker(examiner, self._lookahead, self._rejections)
        return self._batches

    def _check_authority(self, definition: Definition, heading: Heading) -> bool:
        """Tells whether the message has an entity that the sender may report for.

        It files a fault if the key does not cover the entity. Where the header is optional and
        absent, it first takes the entity from the key.
        """
        mandate, header = self._context.mandate, self._header
        may_come_from_key = header is None and not child(definition.root, "RptHdr").least
        if may_come_from_key and mandate:
            heading.entity = mandate.own_entity
        if heading.entity is None and not (may_come_from_key and self._sink.needs_entity):
            return False
        if header:
            path = "/RptgNtty"
        elif heading.entity:
            path = ""
        else:
            path = f"/Document/{definition.root.tag}"
        faults = message.entity_covered.faults(path, definition, heading.entity, mandate)
        self._add_faults(*(map(header.place, faults) if header else faults))
        return not faults

    def _check_headers_against_content(self) -> None:
        """Checks, at the end, the number of records and the message type that the headers state."""
        outcome = self._outcome
        self._batch_checker()
        if self._header:
            counts = outcome.heading.declared_records, outcome.records, outcome.reports
            self._add_faults(
                *map(self._header.place, message.record_count.faults("/NbRcrds", *counts))
            )
        if self._app_header:
            unit, named = self._app_header
            faults = message.declared_type.faults("/MsgDefIdr", named, outcome.definition)
            self._add_faults(*map(unit.place, faults))

    def _write_batches(self, batches: Iterable[CheckedBatch]) -> None:
        """Counts the rejected records, and gives the rest to the sink unless the message is
        refused.
        """
        outcome = self._outcome
        for checked in batches:
            outcome.rejected += checked.rejected + sum(
                report.records if report.rejected else report.rejected_records
                for report in checked.ended
            )
            if outcome.attributable and not outcome.refused:
                self._sink.write(checked.batch, checked.ended, checked.last_ordinal)
