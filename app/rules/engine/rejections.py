"""Files each fault under the report or record that it is about, and marks what is rejected.

A finding must name its report, so that the sender knows what to send again. But a fault can be
found before the report's `RptId` has been read. Such faults are held back, and are filed once the
id is known or the report has ended.

A damaged report may also contain an `RptId` inside an element that the reader had to skip. We call
that an *unread id*. The report is then rejected, and each unread id gets a finding, so that the
sender cannot take that report for accepted.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import TypeGuard

from app.iso20022.items import INVALID, UNREAD_REPORT_ID, Fault
from app.iso20022.read.json_unit import NOT_IN_XML
from app.rules.engine.context import Report
from app.rules.findings import KEPT_PER_RULE, Findings

LONGEST_ID = 140
# A schema fault at one of these paths within a report means that a part went unread, which may
# have been, or held, another report.
_MAY_HIDE_A_REPORT = re.compile(
    r"(?:/New)?"  # The report itself, or its New.
    r"|/(?!New\b|@)[^/]*"  # Any other element directly in the report.
    r"|/Cxl/(?!RptId$|@).*"  # Anything in a Cxl except its RptId and its attributes.
    r"|.*/(?i:new|cxl|ordrrpt)(?:\[\d+\])?"  # An element with a report's tag, at any depth.
)


def is_report_id(text: object) -> TypeGuard[str]:
    """Tells whether a value can be an `RptId`: text of 1 to 140 characters that XML can hold."""
    return isinstance(text, str) and 0 < len(text) <= LONGEST_ID and not NOT_IN_XML.search(text)


class Rejections:
    """Files the faults of one message.

    If `whole_reports` is true, an error in a record rejects the record's whole report.
    """

    def __init__(self, findings: Findings) -> None:
        self._findings, self.whole_reports = findings, False
        self._unnamed_report: Report | None = None
        # Each held fault comes with its record's id and `is_first`, which says that its report or
        # record had no error before it. See `_add`.
        self._held: list[tuple[Fault, str, bool]] = []
        self._held_counts: Counter[str] = Counter()
        self._unread_ids: dict[str, Fault] = {}
        self._accepted_ordinals: dict[str, list[int]] = defaultdict(list)
        self._rejected_ids: set[str] = set()

    def hold_faults_until_named(self, report: Report) -> None:
        """Holds back the faults of this report until `file_held_faults` is called."""
        self._unnamed_report = report

    def file_held_faults(self) -> None:
        """Files the held faults under the id that their report has by now, and stops holding."""
        report, self._unnamed_report = self._unnamed_report, None
        for fault, record_id, is_first in self._held:
            assert report
            self._findings.add(fault, self._name_of(report), record_id, is_first=is_first)
        self._held.clear()
        self._held_counts.clear()

    def report_ended(self, report: Report) -> None:
        """Files the report's held faults, and a finding for each unread id in the report.

        A report with no id of its own is named after its first unread id. The id that names the
        report gets no extra finding here.
        """
        self.file_held_faults()
        report.unread_ids = tuple(self._unread_ids)
        for name, fault in self._unread_ids.items():
            if name != self._name_of(report):
                self._findings.add(fault, name, is_first=True)
        self._unread_ids.clear()

    def add_report_fault(self, report: Report, fault: Fault) -> None:
        """Files a fault that is inside a report but outside its records."""
        # `meant` usually holds the path that a misspelt tag was meant to have. This special value
        # marks a fault that reports an unread id, which is in `fault.value`.
        if fault.meant == UNREAD_REPORT_ID:
            if is_report_id(fault.value):
                self._unread_ids.setdefault(fault.value, fault)
            report.rejected = report.may_hide_another = True
            return
        report.rejected |= self._add(fault, report, str(report.first_ordinal), not report.rejected)
        place = fault.path.removeprefix(report.path)
        if fault.rule == INVALID and _MAY_HIDE_A_REPORT.fullmatch(place):
            report.may_hide_another = True

    def add_record_faults(
        self, report: Report | None, record_id: str, faults: Iterable[Fault]
    ) -> bool:
        """Files the faults of one record, and tells whether they reject it."""
        is_report_rejected = report is not None and report.rejected
        rejects = False
        for fault in faults:
            rejects |= self._add(fault, report, record_id, not (rejects or is_report_rejected))
        if rejects and report:
            report.rejected_records += 1
            report.rejected |= self.whole_reports
        elif rejects:
            self._rejected_ids.add(record_id)
        return rejects

    def note_accepted_record(self, technical_id: str, ordinal: int) -> None:
        """Notes an accepted record outside any report, in case a rejected one has the same id."""
        self._accepted_ordinals[technical_id].append(ordinal)

    def finish(self) -> None:
        """Files what is still held, and notes the ids that accepted and rejected records share."""
        self.file_held_faults()
        # A namesake is an accepted record with the same id as a rejected one. The status advice
        # needs its number in the message to tell the two apart.
        shared = self._rejected_ids & self._accepted_ordinals.keys()
        self._findings.accepted_namesakes |= {
            name: self._accepted_ordinals[name] for name in shared
        }

    def _name_of(self, report: Report) -> str | None:
        """Returns the report's id, or else the first unread id in it."""
        return report.report_id or next(iter(self._unread_ids), None)

    def _add(self, fault: Fault, report: Report | None, record_id: str, is_first: bool) -> bool:
        """Files or holds one fault, and tells whether it is an error.

        `is_first` says that the fault's report or record has no error yet. `Findings` keeps only a
        limited number of faults for each rule, but always keeps such a first error, because it
        explains the rejection. A fault that would not be kept is counted at once and is not held.
        """
        findings = self._findings
        if report is None or report is not self._unnamed_report:
            report_id = report.report_id if report else None
            return findings.add(fault, report_id, record_id, is_first=is_first)
        rejects = findings.severity_of(fault) == "error"
        self._held_counts[fault.rule] += 1
        if self._held_counts[fault.rule] <= KEPT_PER_RULE or (rejects and is_first):
            self._held.append((fault, record_id, is_first))
        else:
            findings.count(fault)
        return rejects
