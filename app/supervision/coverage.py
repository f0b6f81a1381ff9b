"""`GET /v1/coverage`, which lists the days for which each entity has delivered data.

It counts the active order-book reports and the current records of daily totals. It does not say
what is missing, which is the job of `deliveries`. Other modules of this package share the helper
functions here.
"""

from bisect import bisect_left
from collections import Counter
from datetime import date
from functools import lru_cache

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.access.scope import Caller
from app.access.tables import keys
from app.activity.queries import ActivityFilter
from app.activity.tables import records
from app.hub import Hub
from app.intake.ledger import positions
from app.iso20022.values import DAY, start_of, utc_day
from app.orderbook.events.selection import EventFilter, Selection
from app.orderbook.tables import reports
from app.web.requests.dependencies import AnyReader, TheHub, guarded_router
from app.web.requests.parameters import During, Entity, Period
from app.web.responses.paging import Answer, Paged, answered, decode_cursor, matching, page_from

router = guarded_router("/v1/coverage", "Trading activity")


class Delivered(BaseModel):
    day: date
    entity: str
    order_book_reports: int = Field(description="Active reports with events on the day.")
    activity_records: int


class DeliveredList(Answer[Delivered]):
    silent_entities: list[str] = Field(
        description="Those with a venue's key that delivered nothing for the period."
    )


def utc_day_of(nanoseconds: sa.ColumnElement[int]) -> sa.ColumnElement[date]:
    """Returns SQL for the UTC day of a column that counts nanoseconds since 1970.

    Postgres divides towards zero, which would give the wrong day before 1970. So the days are
    counted from 1900, the first year allowed, which is 25,567 days earlier.
    """
    days = f"(({nanoseconds} + {25_567 * DAY}) / {DAY})::int"
    return sa.literal_column(f"(DATE '1900-01-01' + {days})", sa.Date)


def ledger_positions(
    connection: sa.Connection, caller: Caller, entity: str | None
) -> dict[str, int]:
    """Returns the current ledger position of each entity with data that the caller may read.

    A position counts the changes to an entity's data, so it shows whether a cached result holds.
    """
    names = positions.entities_with_data(connection, caller, entity)
    return {name: positions.current(connection, name) for name in names}


def keyed_entities(connection: sa.Connection, caller: Caller, entity: str | None) -> list[str]:
    """Returns the entities that have a venue's key in force, and that the caller may read."""
    live = keys.c.role == "venue", keys.c.revoked_at.is_(None)
    names = set(connection.scalars(sa.select(sa.func.unnest(keys.c.entities)).where(*live)))
    return sorted(name for name in names if caller.may_read(name) and entity in (None, name))


@lru_cache(maxsize=4096)
def _event_days(hub: Hub, entity: str, position: int, report_id: str) -> frozenset[date]:
    """Returns the days on which a report has events. It is cached, because they never change."""
    days: set[int] = set()
    for events in Selection(
        hub.engine, entity, position, EventFilter(report_id=report_id)
    ).events():
        days.update(np.unique(events.block.numbers("time", events.rows) // DAY).tolist())
    return frozenset(utc_day(day * DAY) for day in days)


def _count_reports_by_day(
    hub: Hub, caller: Caller, entity: str | None, period: Period
) -> Counter[tuple[date, str]]:
    """Counts the active order-book reports that have events, by day and entity.

    A report's row has its first and last instants, which give all its days if it spans at most two.
    Only a longer report has its events read, because the days in between may have none.
    """
    start, end = period.whole_days
    first, last = utc_day_of(reports.c.earliest_ns), utc_day_of(reports.c.latest_ns)
    conditions = [
        caller.reads(reports.c.entity),
        reports.c.cancelled_position.is_(None),
        *matching(reports, entity=entity),
        *Period(start, None).holds(reports.c.latest_ns),
        *Period(None, end).holds(reports.c.earliest_ns),
    ]
    span = reports.c.entity, first, last
    short = sa.select(*span, sa.func.count()).where(*conditions, last - first < 2).group_by(*span)
    long = sa.select(reports.c.entity, reports.c.position, reports.c.report_id)
    with hub.engine.connect() as connection:
        spans = connection.execute(short).all()
        to_read = connection.execute(long.where(*conditions, last - first >= 2)).all()
    counts: Counter[tuple[date, str]] = Counter()
    for name, first_day, last_day, count in spans:
        # If the two days are the same, the dict has one entry, so the reports count once.
        counts.update({(first_day, name): count, (last_day, name): count})
    for name, position, report_id in to_read:
        counts.update((day, name) for day in _event_days(hub, name, position, report_id))
    for day, name in list(counts):
        if (start is not None and start_of(day) < start) or (
            end is not None and start_of(day) > end
        ):
            del counts[day, name]
    return counts


@lru_cache(maxsize=4)
def delivered_days(
    hub: Hub, caller: Caller, entity: str | None, period: Period, _state: object
) -> tuple[list[Delivered], frozenset[str]]:
    """Returns what was delivered, earliest day first, and the set of entities that delivered it.

    The result is cached for the following pages. `_state` is only a part of the cache's key: pass
    the ledger positions, so that new data gives a new result.
    """
    books, key = (
        _count_reports_by_day(hub, caller, entity, period),
        (records.c.day, records.c.entity),
    )
    query = sa.select(*key, sa.func.count()).where(*ActivityFilter(period).current(caller, entity))
    with hub.engine.connect() as connection:
        totals = {(day, name): n for day, name, n in connection.execute(query.group_by(*key))}
    rows = [
        Delivered(
            day=day,
            entity=name,
            order_book_reports=books[day, name],
            activity_records=totals.get((day, name), 0),
        )
        for day, name in sorted(books.keys() | totals.keys())
    ]
    return rows, frozenset(row.entity for row in rows)


def _key(row: Delivered) -> tuple[date, str]:
    return row.day, row.entity


@router.get("")
def list_coverage(
    hub: TheHub, caller: AnyReader, paging: Paged, period: During, entity: Entity = None
) -> DeliveredList:
    """The days for which each entity has an order book or trading totals, latest first."""
    before = decode_cursor(paging.cursor, date, str) if paging.cursor else None
    with hub.engine.connect() as connection:
        state = tuple(ledger_positions(connection, caller, entity).items())
        keyed = keyed_entities(connection, caller, entity)
    rows, delivering = delivered_days(hub, caller, entity, period, state)
    end = bisect_left(rows, before, key=_key) if before else len(rows)
    page = answered(
        page_from(((_key(rows[at]), rows[at]) for at in reversed(range(end))), paging),
        "A request gives none of this: see its own days under /v1/requests."
        if entity and caller.grants_on(entity)
        else "Nothing has been delivered for this period.",
    )
    silent = [name for name in keyed if delivering.isdisjoint(caller.reference.with_segments(name))]
    return DeliveredList(items=page.items, next=page.next, note=page.note, silent_entities=silent)
