"""Files each fault under the report or record that it is about, and keeps track of what falls."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import TypeGuard

from app.iso20022.items import INVALID, UNREAD_REPORT_ID, Fault
from app.iso20022.read.json_unit import NOT_IN_XML
from app.rules.engine.context import Report
from app.rules.findings import KEPT_PER_RULE, Findings

LONGEST_ID = 140
# A fault here means that a part went unread, which may have been, or held, another report.
_MAY_HIDE_A_REPORT = re.compile(
    r"(?:/New)?|/(?!New\b|@)[^/]*|/Cxl/(?!RptId$|@).*|.*/(?i:new|cxl|ordrrpt)(?:\[\d+\])?"
)


def is_report_id(text: object) -> TypeGuard[str]:
    return isinstance(text, str) and 0 < len(text) <= LONGEST_ID and not NOT_IN_XML.search(text)


class Rejections:
    def __init__(self, findings: Findings) -> None:
        self._findings, self.whole_reports = findings, False
        self._unnamed: Report | None = None
        self._waiting: list[tuple[Fault, str, bool]] = []
        self._waiting_of: Counter[str] = Counter()
        self._unread: dict[str, Fault] = {}
        self._accepted: dict[str, list[int]] = defaultdict(list)
        self._rejected: set[str] = set()

    def await_name(self, report: Report) -> None:
        """Until `name_known`, what rejects this report waits for the RptId that may yet come."""
        self._unnamed = report

    def name_known(self) -> None:
        report, self._unnamed = self._unnamed, None
        for fault, record_id, is_first in self._waiting:
            assert report
            self._findings.add(fault, self._name_of(report), record_id, is_first=is_first)
        self._waiting.clear()
        self._waiting_of.clear()

    def report_ended(self, report: Report) -> None:
        self.name_known()
        report.unread_ids = tuple(self._unread)
        for name, fault in self._unread.items():
            if name != self._name_of(report):
                self._findings.add(fault, name, is_first=True)
        self._unread.clear()

    def in_report(self, report: Report, fault: Fault) -> None:
        """A fault outside the report's records."""
        if fault.meant == UNREAD_REPORT_ID:
            if is_report_id(fault.value):
                self._unread.setdefault(fault.value, fault)
            report.rejected = report.may_hide_another = True
            return
        report.rejected |= self._add(fault, report, str(report.first_ordinal), not report.rejected)
        place = fault.path.removeprefix(report.path)
        if fault.rule == INVALID and _MAY_HIDE_A_REPORT.fullmatch(place):
            report.may_hide_another = True

    def in_record(self, report: Report | None, record_id: str, faults: Iterable[Fault]) -> bool:
        """True if the record is rejected."""
        is_named = report is not None and report.rejected
        rejects = False
        for fault in faults:
            rejects |= self._add(fault, report, record_id, not (rejects or is_named))
        if rejects and report:
            report.rejected_records += 1
            report.rejected |= self.whole_reports
        elif rejects:
            self._rejected.add(record_id)
        return rejects

    def accepted_alone(self, technical_id: str, ordinal: int) -> None:
        """A record that stands in no report, and has an id that a rejected one could share."""
        self._accepted[technical_id].append(ordinal)

    def finish(self) -> None:
        self.name_known()
        shared = self._rejected & self._accepted.keys()
        self._findings.accepted_namesakes |= {name: self._accepted[name] for name in shared}

    def _name_of(self, report: Report) -> str | None:
        return report.report_id or next(iter(self._unread), None)

    def _add(self, fault: Fault, report: Report | None, record_id: str, is_first: bool) -> bool:
        findings = self._findings
        if report is None or report is not self._unnamed:
            report_id = report.report_id if report else None
            return findings.add(fault, report_id, record_id, is_first=is_first)
        rejects = findings.severity_of(fault) == "error"
        self._waiting_of[fault.rule] += 1
        if self._waiting_of[fault.rule] <= KEPT_PER_RULE or (rejects and is_first):
            self._waiting.append((fault, record_id, is_first))
        else:
            findings.count(fault)
        return rejects
