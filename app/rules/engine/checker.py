"""Takes one message from items to verdicts, in one pass and in flat memory."""

from collections.abc import Iterable
from dataclasses import replace

import orjson

from app.iso20022.definitions import Definition, child
from app.iso20022.items import (
    PAST_LIMIT,
    UNREAD_REPORT_ID,
    Begin,
    Close,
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
from app.rules import catalogue
from app.rules.checks import common, message
from app.rules.checks.header import ReportHeader, app_header_faults
from app.rules.engine.batches import Batches, Checked
from app.rules.engine.context import Context, Heading, Report
from app.rules.engine.declaration import RULE_SETS
from app.rules.engine.outcome import Outcome, Sink
from app.rules.engine.rejections import Rejections, is_report_id
from app.rules.findings import Findings

assert catalogue.CATALOGUE, "importing the catalogue declares the built-in rule sets"


class Checker:
    def __init__(self, context: Context, sink: Sink) -> None:
        self._context, self._sink = context, sink
        self._outcome = Outcome(Findings(context.rules))
        self._rejections = Rejections(self._outcome.findings)
        self._app_header: tuple[Unit, str] | None = None
        self._header: Unit | None = None
        self._batches: Batches | None = None
        self._report: Report | None = None

    def run(self, items: Iterable[Item]) -> Outcome:
        outcome = self._outcome
        try:
            for item in items:
                self._take(item)
            self._check_totals()
        except Unreadable as unreadable:
            report_id = self._report.report_id if self._report else None
            outcome.findings.add(unreadable.fault, report_id)
            outcome.refused, outcome.attributable = True, False
        if self._batches:
            self._hand_on([self._batches.check()])
            outcome.content_digest = self._batches.content_digest
        self._rejections.finish()
        return outcome

    def _take(self, item: Item) -> None:
        definition = self._outcome.definition
        if isinstance(item, Run):
            self._records(item, item.count)
        elif isinstance(item, Unit):
            if definition and item.element is definition.record:
                self._records(item, 1)
            else:
                self._other_unit(item)
        elif isinstance(item, Begin):
            if item.definition not in RULE_SETS:
                raise unsupported(item.definition.identifier, None)
            self._outcome.definition = item.definition
            self._rejections.whole_reports = bool(RULE_SETS[item.definition].whole_reports)
        elif isinstance(item, Fault):
            self._note(item)
        elif definition and item.element is definition.report:
            self._open_report(item) if isinstance(item, Open) else self._close_report(item)

    def _open_report(self, item: Open) -> None:
        outcome = self._outcome
        self._start_checking()
        outcome.reports += 1
        if self._rejections.whole_reports and outcome.reports > self._context.most_reports:
            limit = f"the limit of {self._context.most_reports:,} reports"
            raise Unreadable(PAST_LIMIT, f"The message has more than {limit}.", item.line)
        self._report = Report(outcome.reports, item.path, item.line, outcome.records + 1)
        self._rejections.await_name(self._report)

    def _close_report(self, _: Close) -> None:
        report, self._report = self._report, None
        assert report
        self._rejections.report_ended(report)
        self._hand_on(self._start_checking().end_report(report))

    def _note(self, *faults: Fault) -> None:
        """Faults outside any record."""
        for fault in faults:
            if self._report:
                self._rejections.in_report(self._report, fault)
            elif fault.meant != UNREAD_REPORT_ID:
                self._outcome.refused |= self._outcome.findings.add(fault)

    def _records(self, part: Run | Unit, count: int) -> None:
        batches, outcome, report = self._start_checking(), self._outcome, self._report
        first, outcome.records = outcome.records + 1, outcome.records + count
        if report:
            report.records += count
            if not (self._rejections.whole_reports or report.rejected):
                # Here the RptId is optional, so the records' faults cannot wait for one.
                self._rejections.name_known()
        self._hand_on(batches.add(part, report, first))

    def _other_unit(self, unit: Unit) -> None:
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
        self._note(*map(unit.place, faults))

    def _name_report(self, report: Report, unit: Unit) -> list[Fault]:
        """`unit` is an `RptId` or a `Cxl`. Its id counts even if something else in it is wrong."""
        self._start_checking().add_id(unit)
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
            self._note(unread_report_id(content, unit.path, unit.line))
        return common.padded.faults("/RptId" if cancels else "", content)

    def _start_checking(self) -> Batches:
        """Once the header has passed, or plainly is not coming."""
        if self._batches:
            return self._batches
        outcome, context = self._outcome, self._context
        definition, heading = outcome.definition, outcome.heading
        assert definition
        outcome.attributable = self._is_authorised(definition, heading)
        if context.replaces:
            self._note(*message.can_replace.faults(f"/Document/{definition.root.tag}", definition))
        if not outcome.attributable:
            # Or every record's venue would be reported as well.
            context = replace(context, mandate=None)
        elif not outcome.refused:
            self._sink.begin(definition, heading)
        self._batches = Batches(RULE_SETS[definition], context, heading, self._rejections)
        return self._batches

    def _is_authorised(self, definition: Definition, heading: Heading) -> bool:
        mandate, header = self._context.mandate, self._header
        may_be_the_keys = header is None and not child(definition.root, "RptHdr").least
        if may_be_the_keys and mandate:
            heading.entity = mandate.own_entity
        if heading.entity is None and not (may_be_the_keys and self._sink.needs_entity):
            return False
        path = (
            "/RptgNtty" if header else "" if heading.entity else f"/Document/{definition.root.tag}"
        )
        faults = message.entity_covered.faults(path, definition, heading.entity, mandate)
        self._note(*(map(header.place, faults) if header else faults))
        return not faults

    def _check_totals(self) -> None:
        outcome = self._outcome
        self._start_checking()
        if self._header:
            counts = outcome.heading.declared_records, outcome.records, outcome.reports
            self._note(*map(self._header.place, message.record_count.faults("/NbRcrds", *counts)))
        if self._app_header:
            unit, named = self._app_header
            faults = message.declared_type.faults("/MsgDefIdr", named, outcome.definition)
            self._note(*map(unit.place, faults))

    def _hand_on(self, batches: Iterable[Checked]) -> None:
        outcome = self._outcome
        for checked in batches:
            outcome.rejected += checked.rejected + sum(
                report.records if report.rejected else report.rejected_records
                for report in checked.ended
            )
            if outcome.attributable and not outcome.refused:
                self._sink.write(checked.batch, checked.ended, checked.last_ordinal)
