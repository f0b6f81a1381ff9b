"""Tells whether a purge has removed part of what an export of the past should hold.

A position is the number of a change to an entity's data: 1, 2, 3 and so on (see `positions`). An
export asks for the state at one position, or for the change between two positions.

A purge deletes records that are older than the retention period. Such an export could then be
incomplete without anyone noticing. So for each report that it deletes, or each submission's daily
totals, a purge leaves a row in `purged_records`, which we call a trace. If the export needs what a
trace stands for, it is refused with status 410.

A trace has the records' span of time, the date `before` which the purge deleted, and three
positions:

- `position`, at which the records were added.
- `ended_position`, at which they were cancelled or corrected. It is null if they were still active.
- `purged_position`, the entity's position once the purge was done.
"""

from typing import NamedTuple

import sqlalchemy as sa

from app.intake.tables import purged_records as purged
from app.problems import Problem

_REPORTS_NAMED = 20


class ExportScope(NamedTuple):
    """What an export asks for, in the terms that can be compared with the traces of a purge.

    It asks for the state at `position`, or, if `since` is given, for the change between the two.
    """

    entity: str
    message_type: str
    # Whether an export of changes lists what was withdrawn. Without that, a corrected record
    # simply replaces the old one.
    has_cancellations: bool
    position: int
    since: int | None
    start_ns: int | None = None
    end_ns: int | None = None
    report_id: str | None = None
    # If the caller may read only the periods that it has requested, this has the first and last
    # nanosecond of each.
    granted_spans: tuple[tuple[int, int], ...] | None = None


def require_whole(connection: sa.Connection, scope: ExportScope, *, may_name_reports: bool) -> None:
    """Raises 410, and says what was purged, if a purge has made the export incomplete."""
    lost = sa.select(purged).where(*_matches(scope), _is_needed(scope)).subquery()
    # Of the purges that affect this export, find the latest cut-off date and the latest position.
    cutoff, purge_position = connection.execute(
        sa.select(sa.func.max(lost.c.before), sa.func.max(lost.c.purged_position))
    ).one()
    if cutoff is None:
        return
    named = sa.select(lost.c.report_id).where(lost.c.report_id.is_not(None)).distinct()
    named = named.order_by(lost.c.report_id).limit(_REPORTS_NAMED)
    names = list(connection.scalars(named)) if may_name_reports else []
    what = f"The state at position {scope.position}"
    if scope.since is not None:
        what = f"The change from position {scope.since} to {scope.position}"
    among = f", such as the report '{names[0]}'" if names else ""
    detail = (
        f"{what} can no longer be given whole: records of {scope.entity} received before "
        f"{cutoff:%Y-%m} were purged{among}. Export without as_of and since for what is kept, "
        "and go on from its Ledger-Position."
    )
    facts = {
        "before": f"{cutoff:%Y-%m}",
        "position": purge_position,
        "report_ids": names,
    }
    raise Problem(410, "purged", detail, purged=facts)


def _matches(scope: ExportScope) -> list[sa.ColumnElement[bool]]:
    """Returns the conditions for a trace to be of the export's entity, type, report and period."""
    narrowing = [purged.c.message_type == scope.message_type]
    if scope.report_id is not None:
        narrowing.append(purged.c.report_id == scope.report_id)
    if scope.start_ns is not None:
        narrowing.append(purged.c.latest_ns >= scope.start_ns)
    if scope.end_ns is not None:
        narrowing.append(purged.c.earliest_ns <= scope.end_ns)
    if scope.granted_spans is not None:
        overlaps = (
            (purged.c.latest_ns >= start) & (purged.c.earliest_ns <= end)
            for start, end in scope.granted_spans
        )
        narrowing.append(sa.or_(sa.false(), *overlaps))
    # A null in a trace makes its test null. Such a trace might match, so it is kept.
    return [purged.c.entity == scope.entity, *(test.is_not(False) for test in narrowing)]


def _is_needed(scope: ExportScope) -> sa.ColumnElement[bool]:
    """Returns the condition for a trace's positions to affect the export.

    A state needs whatever was active at its position. A change needs whatever was added in it and
    is still active at its end, and whatever it has to cancel.
    """
    began, ended = purged.c.position, purged.c.ended_position
    if scope.since is None:
        gone = sa.func.coalesce(ended, purged.c.purged_position)
        return (began <= scope.position) & (gone > scope.position)
    added = began.between(scope.since + 1, scope.position) & (ended > scope.position).is_not(False)
    if not scope.has_cancellations:
        return added
    was_held = began <= scope.since
    cancelled = was_held & ended.between(scope.since + 1, scope.position)
    # An export of changes has a cancellation (`Cxl`) for each report that was purged while active.
    if scope.granted_spans is not None:
        # This caller is an authority that may read only what its data requests cover. The `Cxl`
        # cannot be written, because only the deleted events could tell whether it saw the report.
        cannot_cancel = _purged_while_active(scope.since, scope.position)
    else:
        # Migration 0003 made traces for the purges that ran before traces were kept. These have no
        # `report_id`, so no `Cxl` can be written for them. Those purges did not advance the
        # position either, so one at `since` itself may have run after the caller's last export.
        # Such a trace matters if the export goes past it: the RptId may have been sent again.
        cannot_cancel = (
            was_held
            & ended.is_(None)
            & purged.c.report_id.is_(None)
            & purged.c.purged_position.between(scope.since, scope.position - 1)
        )
    return added | cancelled | cannot_cancel


def _purged_while_active(since: int, position: int) -> sa.ColumnElement[bool]:
    """Returns the condition that a report was active at `since`, and purged by `position`."""
    return (
        (purged.c.position <= since)
        & purged.c.ended_position.is_(None)
        & purged.c.purged_position.between(since + 1, position)
    )


def active_reports_taken(entity: str, since: int, position: int) -> sa.Select[str, int, int]:
    """Selects the id and time span of each report that a purge deleted while it was active.

    Only reports that were active at `since`, and were purged by `position`, are selected. An export
    of that change writes a `Cxl` for them.
    """
    return (
        sa.select(purged.c.report_id, purged.c.earliest_ns, purged.c.latest_ns)
        .where(purged.c.entity == entity, purged.c.report_id.is_not(None))
        .where(_purged_while_active(since, position))
        .order_by(purged.c.position, purged.c.report_id)
    )
