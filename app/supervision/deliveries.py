"""`GET /v1/deliveries`, which compares what each entity has delivered with what was expected.

Nobody configures what a venue must send, so the hub infers it. Order books and daily totals are
each expected on every trading day, from the first day that the venue has delivered of that kind.
A venue that has a key and has delivered nothing at all is called *silent*, and both kinds are
expected of it. The setting `deliveries_from` can give a venue a later start.
"""

from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, timedelta
from typing import Literal, NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.access.keys import keyed_entities
from app.access.scope import Caller
from app.activity.calendars import CalendarGuess, TradingCalendar, days_between, first_due_day
from app.activity.queries import ActivityFilter
from app.activity.tables import records
from app.hub import Hub
from app.intake.ledger import positions
from app.iso20022.values import DAY, start_of, utc_day
from app.orderbook.delivered_days import DeliveredDays
from app.supervision.coverage import delivered_days, ledger_positions
from app.web.requests.dependencies import AnyReader, TheHub, guarded_router
from app.web.requests.parameters import During, Entity, Period
from app.web.responses.paging import Answer, NotedListing, Paged, answered, decode_cursor, page_from

router = guarded_router("/v1/deliveries", "Trading activity")

Delivery = Literal["delivered", "missing", "due", "not_expected"]
_USUAL_DAYS, _MOST_DAYS = 21, 366
# Order books are owed only on request, so a venue that sends totals may stop sending books. They
# are expected of such a venue only for this long after its latest delivered day.
_BOOKS_LAPSE = timedelta(30)
# A first day that is followed by so long a pause is taken for a mistyped year.
_MISTYPED_YEAR = timedelta(300)


class DeliveryDay(BaseModel):
    day: date
    order_book: Delivery = Field(description="`due` is for today.")
    totals: Delivery


class EntityDeliveries(BaseModel):
    entity: str
    silent: bool = Field(description="It has a venue's key, and has delivered nothing at all.")
    missing_days: list[date]
    days: list[DeliveryDay] = Field(description="Every day of the period, the latest first.")
    calendar_guess: CalendarGuess


class EntityDeliveriesList(Answer[EntityDeliveries]):
    pass


class _Expected(NamedTuple):
    """From when an entity is expected to send each kind of data, and until when order books.

    A first day of None means that this kind is not expected at all.
    """

    books_from: date | None
    books_until: date
    totals_from: date | None


def _first_regular_day(days: Iterable[date]) -> date | None:
    """Returns the first of these ascending days that does not look like a mistyped year."""
    first = None
    for day in days:
        if first and day - first < _MISTYPED_YEAR:
            break
        first = day
    return first


def _first_totals_days(connection: sa.Connection, caller: Caller, entity: str) -> Iterator[date]:
    """Yields the days for which an entity has delivered totals, with one query for each."""
    current = ActivityFilter(Period()).current(caller, entity)
    earliest, day = sa.select(sa.func.min(records.c.day)).where(*current), date.min
    while day := connection.scalar(earliest.where(records.c.day > day)):
        yield day


def _expected(hub: Hub, caller: Caller, entity: str, today: date) -> _Expected:
    """Infers what is expected of an entity from what it has delivered so far."""
    with hub.engine.connect() as connection:
        books = DeliveredDays(hub, entity, positions.current(connection, entity))
        totals_from = _first_regular_day(_first_totals_days(connection, caller, entity))
    latest_book = books.latest(today) if totals_from else None
    books_until = latest_book + _BOOKS_LAPSE if latest_book else date.max
    return _Expected(_first_regular_day(books.earliest_first()), books_until, totals_from)


@router.get("", response_model=EntityDeliveriesList)
def list_deliveries(
    hub: TheHub, caller: AnyReader, paging: Paged, period: During, entity: Entity = None
) -> NotedListing[EntityDeliveries]:
    """Lists each entity's delivered and missing days, by default for the last three weeks.

    Once a venue has sent order books or daily totals, the hub expects them for every trading day.
    If a venue has a key and has sent nothing, the hub expects both. The reply covers at most the
    last year of the period.
    """
    today, reference = datetime.now(UTC).date(), caller.reference
    last = today if period.end is None else min(today, utc_day(period.end))
    first = last - timedelta(_USUAL_DAYS - 1) if period.start is None else utc_day(period.start)
    days = list(days_between(first, last))[::-1][:_MOST_DAYS]
    (after,) = decode_cursor(paging.cursor, str) if paging.cursor else ("",)
    with hub.engine.connect() as connection:
        state = ledger_positions(connection, caller, entity)
        keyed = keyed_entities(connection, caller, entity)
        concerned = {*positions.entities_with_data(connection, caller, None), *keyed}
        if entity:
            # A segment's deliveries keep its operator from being silent.
            concerned &= {entity, *reference.with_segments(entity)}
    expected = {name: _expected(hub, caller, name, today) for name in concerned}
    delivering = {name for name, kinds in expected.items() if kinds.books_from or kinds.totals_from}
    venues = {name for name in expected if name in reference.markets} - reference.non_venues
    silent = {
        name
        for name in venues.intersection(keyed)
        if delivering.isdisjoint(reference.with_segments(name))
    }
    whole_period = Period(start_of(min(days, default=last)), start_of(last) + DAY - 1)
    rows, _ = delivered_days(hub, caller, entity, whole_period, tuple(state.items()))
    sent = {(row.entity, row.day): row for row in rows}

    def deliveries_of(name: str) -> EntityDeliveries:
        calendar = TradingCalendar(name, reference, hub.settings.trading_calendars)
        expectation = _Expected(date.min, date.max, date.min) if name in silent else expected[name]

        start = first_due_day(name, reference, hub.settings.deliveries_from)

        def status(day: date, count: int, since: date | None, until: date = date.max) -> Delivery:
            """Returns the status of one kind of data on a day for which `count` items came."""
            if count:
                return "delivered"
            is_listed = name in venues and reference.markets[name].active_between(day, day)
            is_in_period = since and max(since, start) <= day <= until
            if not (is_listed and is_in_period and calendar.is_open(day)):
                return "not_expected"
            return "due" if day == today else "missing"

        entries = []
        for day in days:
            row = sent.get((name, day))
            books, totals = (row.order_book_reports, row.activity_records) if row else (0, 0)
            entries.append(
                DeliveryDay(
                    day=day,
                    order_book=status(day, books, expectation.books_from, expectation.books_until),
                    totals=status(day, totals, expectation.totals_from),
                )
            )
        missing = [entry.day for entry in entries if "missing" in (entry.order_book, entry.totals)]
        return EntityDeliveries(
            entity=name,
            silent=name in silent,
            missing_days=missing,
            days=entries,
            calendar_guess=calendar.guess(min(days, default=last)) if name in venues else None,
        )

    names = sorted(name for name in delivering | silent if name > after and entity in (None, name))
    page = page_from((((name,), deliveries_of(name)) for name in names), paging)
    return answered(page, "No entity in this key's scope has a venue's key, or has delivered.")
