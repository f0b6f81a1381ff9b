"""Which of a message's order-book reports the ledger can take."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from app.iso20022.items import Fault
from app.iso20022.model.structure import brief
from app.rules import sources
from app.rules.engine.context import Report
from app.rules.engine.declaration import Breach, RuleFunction, Verdict, rule
from app.rules.findings import Findings


class ReportState(NamedTuple):
    """The latest version of a report."""

    active: bool
    digest: int
    events: int


def _about(report: Report, predicate: str) -> Breach:
    below = f"/{'Cxl' if report.cancels else 'New'}/RptId"
    return Breach(f"Report '{brief(report.report_id or '')}' {predicate}.", report.report_id, below)


@rule(
    "OBK-001",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="A new report's RptId is not that of an active report.",
    remedy="To replace the report, submit with replace=true (mifir submit --replace), or put a Cxl "
    "before it. Otherwise use a new RptId. The option covers one New of each RptId.",
)
def already_active(report: Report, standing: ReportState | None) -> Verdict:
    if report.cancels or not (standing and standing.active):
        return None
    same = standing == (True, report.digest, report.records)
    return _about(report, f"is already active, with {'the same' if same else 'different'} content")


@rule(
    "OBK-002",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="A cancellation names an active report.",
    remedy="Check the RptId against GET /v1/order-book/reports.",
)
def not_active(report: Report, standing: ReportState | None) -> Verdict:
    if not report.cancels or (standing and standing.active):
        return None
    predicate = "is already cancelled" if standing else "is unknown, so cannot be cancelled"
    return _about(report, predicate)


@rule(
    "OBK-003",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="A cancellation does not stand if a rejected part of its message may be its replacement.",
    remedy="Correct the replacement, and send both again.",
)
def replacement_rejected(
    report: Report, replacement: Report | None, suspect: Report | None
) -> Verdict:
    """`suspect` is a rejected part that may have been meant to replace this report."""
    if report.cancels and replacement and replacement.rejected:
        return _about(report, "stays active, because its replacement was rejected")
    if report.cancels and suspect and not replacement:
        part = f"the rejected part at line {suspect.line}"
        return _about(report, f"stays active, because {part} may have been its replacement")
    return None


@rule(
    "OBK-026",
    "notice",
    sources.BOOK,
    source=sources.HUB,
    check="A new report does not hold the very same events as another active report.",
    remedy="Cancel one of the two.",
)
def resent(report: Report, holder: str) -> Verdict:
    """`holder` is the first active report with these events."""
    if holder == report.report_id:
        return None
    return _about(report, f"has the same events as the active report '{brief(holder)}'")


@rule(
    "OBK-034",
    "notice",
    sources.BOOK,
    source=sources.HUB,
    check="A page set overrides no change that was made after its first page came.",
    remedy="Check that the version now active is the one that you meant.",
)
def set_overrides(report: Report, is_active: bool, changed: datetime, opened: datetime) -> Verdict:
    if changed <= opened:
        return None
    change = f"was {'made active' if is_active else 'cancelled'} after this set's first page came"
    return _about(report, f"{change}, and is overridden")


def report_faults(function: RuleFunction, report: Report, *more: object) -> list[Fault]:
    faults = function.faults(report.path, report, *more, line=report.line)
    return [fault._replace(cell=report.cell) for fault in faults]


def reject(report: Report, fault: Fault, findings: Findings) -> None:
    findings.add(fault, report.report_id, is_first=not report.rejected)
    report.rejected = True


def replacing(reports: Iterable[tuple[Report, bool]]) -> set[str | None]:
    """The RptIds that have an implied `Cxl`, from each report and whether it came with `replace`.

    Only before a message's first report under an id. A later `New` may well be the rest of the
    same report, and would silently take the first one's events away.
    """
    is_implied: dict[str | None, bool] = {}
    for report, replace in reports:
        is_implied.setdefault(report.report_id, replace and not report.cancels)
    return {report_id for report_id, implied in is_implied.items() if implied}


def ledger_faults(
    reports: Sequence[Report],
    ledger: Mapping[str, ReportState] | None,
    replaced: Collection[str | None] = (),
) -> Iterator[tuple[Report, Fault]]:
    """Each report that must be rejected, and why. With no ledger, judges the message alone."""
    by_id: dict[str, list[Report]] = defaultdict(list)
    for report in reports:
        if report.report_id is not None and not report.may_be_any_report:
            by_id[report.report_id].append(report)
    unread = next((report for report in reports if report.may_be_any_report), None)
    spoilt = {_loosely(r.report_id): r for r in reports if r.rejected and not r.cancels}
    for report_id, history in by_id.items():
        if ledger is not None:
            standing = ledger.get(report_id)
        else:
            standing = ReportState(True, 0, 0) if history[0].cancels else None
        suspect = spoilt.get(_loosely(report_id), unread)
        if report_id not in replaced or not (standing and standing.active):
            yield from _history_faults(history, standing, suspect)
        elif history[0].rejected:
            yield from _history_faults(history, standing, suspect, was_kept=True)
        else:
            yield from _history_faults(history, None, suspect)


def _loosely(report_id: str | None) -> str | None:
    """As it looks to a person."""
    return report_id and "".join(filter(str.isprintable, report_id)).strip().casefold()


def _history_faults(
    history: list[Report],
    standing: ReportState | None,
    suspect: Report | None,
    was_kept: bool = False,
) -> Iterator[tuple[Report, Fault]]:
    """`was_kept` once a cancellation has fallen with its replacement."""
    for report, replacement in zip(history, _replacements(history), strict=True):
        if faults := report_faults(already_active, report, standing):
            suspect = report
            # Its own findings say why it fell; that the old report stays is not one more.
            faults *= not (was_kept and report.rejected)
        elif not (faults := report_faults(not_active, report, standing)):
            faults = report_faults(replacement_rejected, report, replacement, suspect)
            was_kept |= bool(faults)
            if not (faults or report.rejected):
                standing = ReportState(not report.cancels, report.digest, report.records)
        yield from ((report, fault) for fault in faults)


def _replacements(history: list[Report]) -> list[Report | None]:
    """For each report, the next `New` under its RptId."""
    following: list[Report | None] = [None]
    for report in reversed(history[1:]):
        following.append(following[-1] if report.cancels else report)
    return following[::-1]


def accepted_namesakes(reports: Sequence[Report]) -> dict[str, list[int]]:
    """The accepted reports whose RptId the status advice also gives to something rejected."""
    rejected = {r.report_id or str(r.first_ordinal) for r in reports if r.rejected}
    rejected.update(name for report in reports for name in report.unread_ids)
    namesakes = defaultdict(list)
    for report in reports:
        if not report.rejected and report.report_id in rejected:
            namesakes[report.report_id].append(report.number)
    return dict(namesakes)
