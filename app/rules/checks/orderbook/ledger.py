"""Decides which of a message's order-book reports the ledger can accept.

The *ledger* is the hub's record of an entity's reports, in which each `RptId` is either active or
cancelled. A `New` needs an id that is not active, and a `Cxl` needs one that is. A sender corrects
a report with a `Cxl` followed by a `New`, or by sending the `New` with the `replace` option.

If the `Cxl` of a correction were accepted and its `New` rejected, the hub would be left with no
active version. So a `Cxl` is also rejected if its replacement is, or if a damaged part of the
message may have been its replacement.

Nothing here reads the database. The caller supplies the ledger's state.
"""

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
    """The state of a report's latest version: whether it is active, and what it holds."""

    active: bool
    digest: int
    events: int


def _breach_about(report: Report, predicate: str) -> Breach:
    """Returns a breach at the report's `RptId`, whose message ends with `predicate`."""
    below = f"/{'Cxl' if report.cancels else 'New'}/RptId"
    return Breach(f"Report '{brief(report.report_id or '')}' {predicate}.", report.report_id, below)


@rule(
    "OBK-001",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="A new report must not have the id of an active report.",
    remedy="To replace the active report, submit with replace=true (mifir submit --replace), or "
    "cancel it first. Otherwise use a new report id. If a message has several new reports with "
    "the same id, replace applies only to the first.",
)
def already_active(report: Report, state: ReportState | None) -> Verdict:
    if report.cancels or not (state and state.active):
        return None
    same = state == (True, report.digest, report.records)
    return _breach_about(
        report, f"is already active, with {'the same' if same else 'different'} content"
    )


@rule(
    "OBK-002",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="A cancellation must name an active report.",
    remedy="Check the RptId. GET /v1/order-book/reports lists your reports.",
)
def not_active(report: Report, state: ReportState | None) -> Verdict:
    if not report.cancels or (state and state.active):
        return None
    predicate = "is already cancelled" if state else "is unknown, so it cannot be cancelled"
    return _breach_about(report, predicate)


@rule(
    "OBK-003",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="If one message cancels a report and sends its replacement, and the replacement is "
    "rejected, the cancellation is rejected too. The cancellation is also rejected if "
    "the message has a rejected report whose id cannot be read. The old report stays "
    "active.",
    remedy="Correct the replacement. Then send the cancellation and the replacement again.",
)
def replacement_rejected(
    report: Report, replacement: Report | None, suspect: Report | None
) -> Verdict:
    """Refuses a `Cxl` whose replacement is rejected, or may be.

    `replacement` is the next `New` with the same id. `suspect` is a rejected part of the message
    that may have been meant as the replacement.
    """
    if report.cancels and replacement and replacement.rejected:
        return _breach_about(report, "stays active, because its replacement was rejected")
    if report.cancels and suspect and not replacement:
        part = f"the rejected part at line {suspect.line}"
        return _breach_about(report, f"stays active, because {part} may have been its replacement")
    return None


@rule(
    "OBK-026",
    "notice",
    sources.BOOK,
    source=sources.HUB,
    check="A new report must not contain exactly the same events as another active report.",
    remedy="Cancel one of the two reports.",
)
def resent(report: Report, holder: str) -> Verdict:
    """Warns of a copy. `holder` is the id of the first active report that has these events."""
    if holder == report.report_id:
        return None
    return _breach_about(report, f"has the same events as the active report '{brief(holder)}'")


@rule(
    "OBK-034",
    "notice",
    sources.BOOK,
    source=sources.HUB,
    check="The hub warns you when a page set overrides a change to a report, if that change was "
    "made after the set's first page arrived.",
    remedy="Check that the active version of the report is the version that you want.",
)
def set_overrides(report: Report, is_active: bool, changed: datetime, opened: datetime) -> Verdict:
    """Warns if the report was `changed` in the ledger after its page set was `opened`."""
    if changed <= opened:
        return None
    change = (
        f"was {('made active' if is_active else 'cancelled')} after the first page of "
        "this page set arrived"
    )
    return _breach_about(report, f"{change}. The page set overrides that change")


def report_faults(function: RuleFunction, report: Report, *more: object) -> list[Fault]:
    """Runs one rule on a report, and returns its faults at the report's place in the file."""
    faults = function.faults(report.path, report, *more, line=report.line)
    return [fault._replace(cell=report.cell) for fault in faults]


def reject(report: Report, fault: Fault, findings: Findings) -> None:
    """Files the fault under the report, and marks the report as rejected."""
    findings.add(fault, report.report_id, is_first=not report.rejected)
    report.rejected = True


def ids_with_implied_cancellation(reports: Iterable[tuple[Report, bool]]) -> set[str | None]:
    """Returns the RptIds for which the `replace` option implies a `Cxl`.

    Each report comes with whether it was sent with that option. A `Cxl` is implied only before the
    message's first report with an id. A later `New` with that id may be the rest of the same
    report, and replacing would then silently remove the events of the first.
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
    """Yields each report that must be rejected, with the fault that says why.

    `replaced` holds the ids that have an implied `Cxl`. If `ledger` is None, as in an offline
    check, each id is assumed to be in the state that its first report in the message needs.
    """
    by_id: dict[str, list[Report]] = defaultdict(list)
    for report in reports:
        if report.report_id is not None and not report.may_be_any_report:
            by_id[report.report_id].append(report)
    unidentified = next((report for report in reports if report.may_be_any_report), None)
    rejected_by_similar_id = {
        _as_it_looks(r.report_id): r for r in reports if r.rejected and not r.cancels
    }
    for report_id, history in by_id.items():
        if ledger is not None:
            state = ledger.get(report_id)
        else:
            state = ReportState(True, 0, 0) if history[0].cancels else None
        suspect = rejected_by_similar_id.get(_as_it_looks(report_id), unidentified)
        if report_id not in replaced or not (state and state.active):
            yield from _history_faults(history, state, suspect)
        elif history[0].rejected:
            # The replacement is rejected, so the implied Cxl does not take effect.
            yield from _history_faults(history, state, suspect, old_report_stays=True)
        else:
            # The implied Cxl takes effect, which leaves the id free.
            yield from _history_faults(history, None, suspect)


def _as_it_looks(report_id: str | None) -> str | None:
    """Returns the id without its letter case, outer spaces and invisible characters."""
    return report_id and "".join(filter(str.isprintable, report_id)).strip().casefold()


def _history_faults(
    history: list[Report],
    state: ReportState | None,
    suspect: Report | None,
    old_report_stays: bool = False,
) -> Iterator[tuple[Report, Fault]]:
    """Plays through a message's reports with one id, and yields each fault that this finds.

    `state` starts as the ledger's, and changes with each report that is accepted.
    `old_report_stays` is true once a cancellation has failed because of its replacement.
    """
    for report, replacement in zip(history, _replacements(history), strict=True):
        if faults := report_faults(already_active, report, state):
            suspect = report
            if old_report_stays and report.rejected:
                # The replacement's own findings say why it was rejected. The old report is
                # still active only because of that, so this is not another fault.
                continue
        else:
            faults = report_faults(not_active, report, state)
        if not faults:
            faults = report_faults(replacement_rejected, report, replacement, suspect)
            old_report_stays |= bool(faults)
        if not (faults or report.rejected):
            state = ReportState(not report.cancels, report.digest, report.records)
        yield from ((report, fault) for fault in faults)


def _replacements(history: list[Report]) -> list[Report | None]:
    """Returns, for each report in the list, the next `New` after it, or None if there is none."""
    following: list[Report | None] = [None]
    for report in reversed(history[1:]):
        following.append(following[-1] if report.cancels else report)
    return following[::-1]


def accepted_namesakes(reports: Sequence[Report]) -> dict[str, list[int]]:
    """Returns the numbers of the accepted reports that share an id with something rejected.

    The result is keyed by that id. The status advice names a rejected report by its id, or else by
    its first record's ordinal, so it needs these numbers to say which reports were accepted.
    """
    rejected = {r.report_id or str(r.first_ordinal) for r in reports if r.rejected}
    rejected.update(name for report in reports for name in report.unread_ids)
    namesakes = defaultdict(list)
    for report in reports:
        if not report.rejected and report.report_id in rejected:
            namesakes[report.report_id].append(report.number)
    return dict(namesakes)
