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
    return added | ((began <= asked.since) & ended.between(asked.since + 1, asked.position))
