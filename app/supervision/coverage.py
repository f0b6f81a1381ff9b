"""`GET /v1/coverage`, which lists the days for which each entity has delivered data.

It counts the order-book reports that deliver each day (see `app.orderbook.delivered_days`) and the
current records of daily totals. It does not say what is missing, which is the job of `deliveries`.
Other modules of this package share the helper functions here.
"""

from bisect import bisect_left
from datetime import date
from functools import lru_cache

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.access.keys import keyed_entities
from app.access.scope import Caller
from app.activity.queries import ActivityFilter
from app.activity.tables import records
from app.hub import Hub
from app.intake.ledger import positions
from app.iso20022.values import utc_day
from app.orderbook.delivered_days import DeliveredDays, utc_day_sql
from app.orderbook.periods import Days
from app.web.requests.dependencies import AnyReader, TheHub, guarded_router
from app.web.requests.parameters import During, Entity, Period
from app.web.responses.paging import Answer, Paged, answered, decode_cursor, page_from

router = guarded_router("/v1/coverage", "Trading activity")


class Delivered(BaseModel):
    day: date
    entity: str
    order_book_reports: int = Field(
        description="Active reports whose period covers the day, and that have events on it."
    )
    activity_records: int


class DeliveredList(Answer[Delivered]):
    silent_entities: list[str] = Field(
        description="Those with a venue's key that delivered nothing for the period."
    )


def utc_day_of(nanoseconds: sa.ColumnElement[int]) -> sa.ColumnElement[date]:
    """Returns the UTC day of a column that counts nanoseconds since 1970."""
    return sa.literal_column(utc_day_sql(nanoseconds), sa.Date)


def ledger_positions(
    connection: sa.Connection, caller: Caller, entity: str | None
) -> dict[str, int]:
    """Returns the current ledger position of each entity with data that the caller may read.

    A position counts the changes to an entity's data, so it shows whether a cached result holds.
    """
    names = positions.entities_with_data(connection, caller, entity)
    return {name: positions.current(connection, name) for name in names}


@lru_cache(maxsize=4)
def delivered_days(
    hub: Hub,
    caller: Caller,
    entity: str | None,
    period: Period,
    ledgers: tuple[tuple[str, int], ...],
) -> tuple[list[Delivered], frozenset[str]]:
    """Returns what was delivered, earliest day first, and the set of entities that delivered it.

    `ledgers` has each entity's ledger position. The result is cached for the following pages.
    """
    wanted = Days(
        date.min if period.start is None else utc_day(period.start),
        date.max if period.end is None else utc_day(period.end),
    )
    books = {
        (day, name): count
        for name, position in ledgers
        for day, count in DeliveredDays(hub, name, position).count_reports(wanted).items()
    }
    key = records.c.day, records.c.entity
    query = sa.select(*key, sa.func.count()).where(*ActivityFilter(period).current(caller, entity))
    with hub.engine.connect() as connection:
        totals = {(day, name): n for day, name, n in connection.execute(query.group_by(*key))}
    rows = [
        Delivered(
            day=day,
            entity=name,
            order_book_reports=books.get((day, name), 0),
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
    """Lists the days for which each entity has delivered an order book or daily totals."""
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
