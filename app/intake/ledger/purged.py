"""Tells whether a purge took away part of a past state, or of the change between two."""

from typing import NamedTuple

import sqlalchemy as sa

from app.intake.tables import purged_records as purged
from app.problems import Problem

_REPORTS_NAMED = 20


class Question(NamedTuple):
    """What an export asks for, as far as the traces of a purge can narrow it."""

    entity: str
    message_type: str
    # Whether a change names what it withdraws. A correction may replace without naming.
    has_cancellations: bool
    position: int
    since: int | None
    start_ns: int | None = None
    end_ns: int | None = None
    report_id: str | None = None
    # For a caller who reads under requests: the first and last nanosecond of each.
    granted_spans: tuple[tuple[int, int], ...] | None = None


def require_whole(connection: sa.Connection, asked: Question, *, naming: bool) -> None:
    """Raises 410, saying what was purged, unless the answer is what it would have been."""
    lost = sa.select(purged).where(*_matches(asked), _is_needed(asked)).subquery()
    before, whole_from = connection.execute(
        sa.select(sa.func.max(lost.c.before), sa.func.max(lost.c.purged_position))
    ).one()
    if before is None:
        return
    named = sa.select(lost.c.report_id).where(lost.c.report_id.is_not(None)).distinct()
    named = named.order_by(lost.c.report_id).limit(_REPORTS_NAMED)
    names = list(connection.scalars(named)) if naming else []
    what = f"The state at position {asked.position}"
    if asked.since is not None:
        what = f"The change from position {asked.since} to {asked.position}"
    among = f", such as the report '{names[0]}'" if names else ""
    detail = (
        f"{what} can no longer be given whole: records of {asked.entity} received before "
        f"{before:%Y-%m} were purged{among}. Export without as_of and since for what is kept, "
        "and go on from its Ledger-Position."
    )
    facts = {"before": f"{before:%Y-%m}", "position": whole_from, "report_ids": names}
    raise Problem(410, "purged", detail, purged=facts)


def _matches(asked: Question) -> list[sa.ColumnElement[bool]]:
    narrowing = [purged.c.message_type == asked.message_type]
    if asked.report_id is not None:
        narrowing.append(purged.c.report_id == asked.report_id)
    if asked.start_ns is not None:
        narrowing.append(purged.c.latest_ns >= asked.start_ns)
    if asked.end_ns is not None:
        narrowing.append(purged.c.earliest_ns <= asked.end_ns)
    if asked.granted_spans is not None:
        overlaps = (
            (purged.c.latest_ns >= start) & (purged.c.earliest_ns <= end)
            for start, end in asked.granted_spans
        )
        narrowing.append(sa.or_(sa.false(), *overlaps))
    # What a trace does not say cannot rule it out.
    return [purged.c.entity == asked.entity, *(test.is_not(False) for test in narrowing)]


def _is_needed(asked: Question) -> sa.ColumnElement[bool]:
    began, ended = purged.c.position, purged.c.ended_position
    if asked.since is None:
        gone = sa.func.coalesce(ended, purged.c.purged_position)
        return (began <= asked.position) & (gone > asked.position)
    added = began.between(asked.since + 1, asked.position) & (ended > asked.position).is_not(False)
    if not asked.has_cancellations:
        return added
    was_held = began <= asked.since
    cancelled = was_held & ended.between(asked.since + 1, asked.position)
    # The change holds a `Cxl` for each report that a purge took while it was active.
    if asked.granted_spans is not None:
        # Under a request it cannot: only the purged events could tell whether the caller saw any.
        cannot_cancel = _taken_while_active(asked.since, asked.position)
    else:
        # The oldest traces have no name, and their purge took no position. They matter as soon
        # as the ledger has moved on, because a purged RptId may then have been sent again.
        cannot_cancel = (
            was_held
            & ended.is_(None)
            & purged.c.report_id.is_(None)
            & purged.c.purged_position.between(asked.since, asked.position - 1)
        )
    return added | cancelled | cannot_cancel


def _taken_while_active(since: int, position: int) -> sa.ColumnElement[bool]:
    return (
        (purged.c.position <= since)
        & purged.c.ended_position.is_(None)
        & purged.c.purged_position.between(since + 1, position)
    )


def active_reports_taken(entity: str, since: int, position: int) -> sa.Select[str, int, int]:
    """Selects the name and time span of each report that a purge ended between two positions."""
    return (
        sa.select(purged.c.report_id, purged.c.earliest_ns, purged.c.latest_ns)
        .where(purged.c.entity == entity, purged.c.report_id.is_not(None))
        .where(_taken_while_active(since, position))
        .order_by(purged.c.position, purged.c.report_id)
    )
