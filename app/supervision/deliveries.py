"""What each entity was expected to deliver on each day, up to today, and what it has."""

from datetime import UTC, date, datetime, timedelta
from typing import Literal, NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.access.scope import Caller
from app.activity.calendars import TradingCalendar, days_between
from app.activity.queries import ActivityFilter
from app.activity.tables import records
from app.intake.ledger.positions import entities_with_data
from app.iso20022.values import DAY, start_of, utc_day
from app.orderbook.tables import reports
from app.supervision.coverage import delivered, keyed_entities, ledger_positions
from app.web.requests.dependencies import AnyReader, TheHub, guarded_router
from app.web.requests.parameters import During, Entity, Period
from app.web.responses.paging import Answer, NotedListing, Paged, answered, decode_cursor, page_from

router = guarded_router("/v1/deliveries", "Trading activity")

Delivery = Literal["delivered", "missing", "due", "not_expected"]
_USUAL_DAYS, _MOST_DAYS = 21, 366
# Order books are owed only on request, so a venue that sends totals may stop sending books.
_BOOKS_LAPSE = timedelta(30)


class DeliveryDay(BaseModel):
    day: date
    order_book: Delivery = Field(description="`due` is for today.")
    totals: Delivery


class EntityDeliveries(BaseModel):
    entity: str
    silent: bool = Field(description="It has a venue's key, and has delivered nothing at all.")
    missing_days: list[date]
    days: list[DeliveryDay] = Field(description="Every day of the period, the latest first.")


class EntityDeliveriesList(Answer[EntityDeliveries]):
    pass


class _Expected(NamedTuple):
    """The first day of each kind, and the last of order books. None for never."""

    books_from: date | None
    books_until: date
    totals_from: date | None


def _expected(connection: sa.Connection, caller: Caller, entity: str) -> _Expected:
    span = sa.select(sa.func.min(reports.c.earliest_ns), sa.func.max(reports.c.latest_ns))
    first, last = connection.execute(span.filter_by(entity=entity)).one()
    own = ActivityFilter(Period()).current(caller, entity)
    totals = connection.scalar(sa.select(sa.func.min(records.c.day)).where(*own))
    if first is None:
        return _Expected(None, date.max, totals)
    return _Expected(utc_day(first), utc_day(last) + _BOOKS_LAPSE if totals else date.max, totals)


@router.get("", response_model=EntityDeliveriesList)
def list_deliveries(
    hub: TheHub, caller: AnyReader, paging: Paged, period: During, entity: Entity = None
) -> NotedListing[EntityDeliveries]:
    """Each entity's delivered and missing days: by default the three weeks up to today.

    A venue is expected to send, on each of its trading days, each kind that it has sent before; a
    venue with a key that has sent nothing, both. Of a period over a year, the latest year.
    """
    today, reference = datetime.now(UTC).date(), caller.reference
    last = today if period.end is None else min(today, utc_day(period.end))
    first = last - timedelta(_USUAL_DAYS - 1) if period.start is None else utc_day(period.start)
    days = list(days_between(first, last))[::-1][:_MOST_DAYS]
    (after,) = decode_cursor(paging.cursor, str) if paging.cursor else ("",)
    with hub.engine.connect() as connection:
        state = ledger_positions(connection, caller, entity)
        keyed = keyed_entities(connection, caller, entity)
        concerned = {*entities_with_data(connection, caller, None), *keyed}
        if entity:
            # A segment's deliveries keep its operator from being silent.
            concerned &= {entity, *reference.with_segments(entity)}
        expected = {name: _expected(connection, caller, name) for name in concerned}
    heard = {name for name, own in expected.items() if own.books_from or own.totals_from}
    venues = {name for name in expected if name in reference.markets} - reference.non_venues
    silent = {
        name
        for name in venues.intersection(keyed)
        if heard.isdisjoint(reference.with_segments(name))
    }
    asked = Period(start_of(min(days, default=last)), start_of(last) + DAY - 1)
    rows, _ = delivered(hub, caller, entity, asked, tuple(state.items()))
    sent = {(row.entity, row.day): row for row in rows}

    def of(name: str) -> EntityDeliveries:
        calendar = TradingCalendar(name, reference, hub.settings.trading_calendars)
        own = _Expected(date.min, date.max, date.min) if name in silent else expected[name]

        def status(day: date, count: int, since: date | None, until: date = date.max) -> Delivery:
            if count:
                return "delivered"
            is_listed = name in venues and reference.markets[name].active_between(day, day)
            if not (is_listed and since and since <= day <= until and calendar.is_open(day)):
                return "not_expected"
            return "due" if day == today else "missing"

        listed = []
        for day in days:
            row = sent.get((name, day))
            books, totals = (row.order_book_reports, row.activity_records) if row else (0, 0)
            listed.append(
                DeliveryDay(
                    day=day,
                    order_book=status(day, books, own.books_from, own.books_until),
                    totals=status(day, totals, own.totals_from),
                )
            )
        missing = [each.day for each in listed if "missing" in (each.order_book, each.totals)]
        return EntityDeliveries(
            entity=name, silent=name in silent, missing_days=missing, days=listed
        )

    names = sorted(name for name in heard | silent if name > after and entity in (None, name))
    page = page_from((((name,), of(name)) for name in names), paging)
    return answered(page, "No entity in this key's scope has a venue's key, or has delivered.")
