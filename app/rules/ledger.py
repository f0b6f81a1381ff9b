"""Which of a message's order-book reports the ledger can take."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from app.iso20022.stream import Fault
from app.iso20022.structure import brief
from app.rules import catalogue as rule
from app.rules.context import Report


class Standing(NamedTuple):
    """The latest version of a report."""

    active: bool
    digest: int
    events: int


def ledger_faults(
    reports: Sequence[Report], ledger: Mapping[str, Standing] | None
) -> Iterator[tuple[Report, Fault]]:
    """Each report that must be rejected, and why. With no ledger, judges the message alone."""
    by_id: dict[str, list[Report]] = defaultdict(list)
    for report in reports:
        if report.report_id is not None:
            by_id[report.report_id].append(report)
    for report_id, history in by_id.items():
        if ledger is not None:
            standing = ledger.get(report_id)
        else:
            standing = Standing(True, 0, 0) if history[0].cancels else None
        excused = None
        for report, following in zip(history, [*history[1:], None], strict=True):
            problem = _problem(report, following, standing)
            # The replacement has its own findings; that the old report stays is not one more.
            if problem and report is not excused:
                excused = following if problem[0] == rule.REPLACEMENT_REJECTED else None
                path = f"{report.path}/{'Cxl' if report.cancels else 'New'}/RptId"
                message = f"Report '{brief(report_id)}' {problem[1]}."
                yield report, Fault(problem[0], message, path, report_id, report.line)
            elif not report.rejected:
                standing = Standing(not report.cancels, report.digest, report.records)


def _problem(
    report: Report, following: Report | None, standing: Standing | None
) -> tuple[str, str] | None:
    if not report.cancels:
        if standing is None or not standing.active:
            return None
        same = standing == (True, report.digest, report.records)
        content = "the same content" if same else "different content"
        return rule.ALREADY_ACTIVE, f"is already active, with {content}"
    if standing is None:
        return rule.NOT_ACTIVE, "is unknown, so cannot be cancelled"
    if not standing.active:
        return rule.NOT_ACTIVE, "is already cancelled"
    if following and following.rejected and not following.cancels:
        return rule.REPLACEMENT_REJECTED, "stays active, because its replacement was rejected"
    return None
