"""Works out which days of a request are delivered, and which the venue still owes.

A venue does not answer a request as such. It sends order books in the usual way. So nothing about
delivery is stored: it is derived from the active reports and the nil returns, and a day is owed
again if its report is cancelled. A day is complete when each instrument of the request has either
a nil return, or events in a report that delivers the day (see `app.orderbook.delivered_days`).

What a request asks for is expressed as a `Grant`, the same filter that limits what the asking
authority may read.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import NamedTuple

import sqlalchemy as sa

from app.access.countries import country_of
from app.access.grants import Grant, reporters_for, span_of
from app.access.tables import nil_returns
from app.activity.calendars import TradingCalendar, days_between
from app.hub import Hub
from app.intake.ledger import positions
from app.iso20022.values import utc_day
from app.orderbook.delivered_days import delivering_events
from app.orderbook.events.selection import EventFilter, Selection
from app.orderbook.events.visibility import Visibility
from app.orderbook.tables import reports
from app.reference.data import Reference
from app.rules.fields import rts24
from app.supervision.coverage import utc_day_of
from app.supervision.requests.schemas import DayCounts, DayStatus, RequestDay
from app.supervision.requests.working_days import working_days_after
from app.web.responses.paging import Row

_ISINS = rts24.BY_NAME["isin"]


@dataclass(frozen=True)
class _BookOfDay:
    """One entity's events for one day of a request. It is the key of the cache of `_isins_held`."""

    entity: str
    grant: Grant
    # The number of active reports that reach into the day, and the sum of their positions. It
    # changes when those reports do. `position` is not compared, so data for other days keeps the
    # cache valid.
    state: tuple[int, int]
    position: int = field(compare=False)


class _NilReturn(NamedTuple):
    at: datetime
    isins: list[str]


def request_days(hub: Hub, reference: Reference, request: Row) -> list[RequestDay]:
    """Returns the status of each trading day of the request, and of any other delivered day.

    The days go up to today at most, and the earliest comes first.
    """
    today = datetime.now(UTC).date()
    days = list(days_between(request.first_day, request.last_day or today))
    with hub.engine.connect() as connection:
        assigned = country_of(connection, reference, request.venue).country
        nils = _nil_returns(connection, request)
    asked = Grant(
        "",
        reporters_for(reference, request.venue, request.venue_country, assigned),
        frozenset(reference.with_segments(request.venue)),
        frozenset(request.isins),
        *span_of(request.first_day, request.last_day),
    )
    isins_by_day: dict[date, dict[str, frozenset[str]]] = defaultdict(dict)
    for day, book in _books_by_day(hub, asked, days):
        if isins := _isins_held(hub, book):
            isins_by_day[day][book.entity] = isins
    calendar = TradingCalendar(request.venue, reference, hub.settings.trading_calendars)
    passed_on, statuses = request.passed_on_at.astimezone(UTC).date(), []
    for day in (day for day in days if day in isins_by_day or calendar.is_open(day)):
        delivered = frozenset().union(*isins_by_day[day].values())
        nil = _isins_still_nil(hub, _narrowed_to_day(asked, day), nils[day]) - delivered
        missing = asked.isins - delivered - nil if calendar.is_open(day) else frozenset()
        due = working_days_after(max(day, passed_on), request.delivery_days, request.venue_country)
        statuses.append(
            RequestDay(
                day=day,
                status=_day_status(missing, delivered),
                due=due,
                overdue=bool(missing) and due < today,
                missing_isins=sorted(missing),
                nil_isins=sorted(nil),
                entities=sorted(isins_by_day[day]),
                calendar_guess=calendar.guess(day),
            )
        )
    return statuses


def _day_status(missing: frozenset[str], delivered: frozenset[str]) -> DayStatus:
    if missing:
        return "owed"
    return "delivered" if delivered else "nil"


def count_days(days: list[RequestDay]) -> DayCounts:
    owed = [day for day in days if day.status == "owed"]
    return DayCounts(
        delivered=sum(day.status == "delivered" for day in days),
        nil=sum(day.status == "nil" for day in days),
        owed=len(owed),
        overdue=sum(day.overdue for day in owed),
        next_due=min((day.due for day in owed), default=None),
    )


def _narrowed_to_day(asked: Grant, day: date) -> Grant:
    start, end = span_of(day, day)
    return asked._replace(start=start, end=end)


def _report_conditions(asked: Grant) -> list[sa.ColumnElement[bool]]:
    """Returns the conditions for reports of the grant's entities that overlap its period."""
    return [
        reports.c.entity.in_(sorted(asked.entities)),
        reports.c.latest_ns >= asked.start,
        reports.c.earliest_ns <= asked.end,
    ]


def _books_by_day(hub: Hub, asked: Grant, days: list[date]) -> Iterator[tuple[date, _BookOfDay]]:
    """Yields, for each entity, the days that one of its active reports reaches into."""
    span = reports.c.entity, utc_day_of(reports.c.earliest_ns), utc_day_of(reports.c.latest_ns)
    totals = sa.select(*span, sa.func.count(), sa.func.sum(reports.c.position)).group_by(*span)
    with hub.engine.connect() as connection:
        names = connection.scalars(
            sa.select(reports.c.entity).where(*_report_conditions(asked)).distinct()
        )
        latest = {name: positions.current(connection, name) for name in names.all()}
        spans = {
            name: connection.execute(
                totals.where(
                    *_report_conditions(asked._replace(entities=frozenset({name}))),
                    reports.c.position <= position,
                    (reports.c.cancelled_position > position).is_not(False),
                )
            ).all()
            for name, position in latest.items()
        }
    for name, entity_spans in spans.items():
        for day in days:
            if touching := [
                (n, total) for _, first, last, n, total in entity_spans if first <= day <= last
            ]:
                count, total = map(sum, zip(*touching, strict=True))
                yield (
                    day,
                    _BookOfDay(name, _narrowed_to_day(asked, day), (count, total), latest[name]),
                )


@lru_cache(maxsize=20_000)
def _isins_held(hub: Hub, book: _BookOfDay) -> frozenset[str]:
    """Returns the ISINs that this book delivers, among those that the request covers."""
    events = Selection(hub.engine, book.entity, book.position, EventFilter())
    return _isins_in(hub, events, book.grant)


def _isins_in(hub: Hub, selection: Selection, asked: Grant) -> frozenset[str]:
    """Returns the ISINs for which the selection delivers the one day that the grant covers.

    The first few blocks reveal the busy instruments. Once it has read as many blocks as there are
    ISINs left to find, it looks for each of those with a query of its own.
    """
    selection, held = replace(selection, visibility=Visibility((asked,))), set[str]()
    day = utc_day(asked.start)
    for blocks_read, events in enumerate(delivering_events(hub, selection, day), 1):
        held.update(*(legs.split(",") for legs in set(events.batch().cells(_ISINS))))
        if blocks_read >= len(asked.isins - held):
            break
    else:
        # Every block was read, so the other ISINs have no events.
        return frozenset(held)
    for isin in asked.isins - held:
        of_isin = replace(selection, filter=replace(selection.filter, isin=isin))
        if any(delivering_events(hub, of_isin, day)):
            held.add(isin)
    return frozenset(held)


def _nil_returns(connection: sa.Connection, request: Row) -> dict[date, list[_NilReturn]]:
    nils = defaultdict(list)
    for row in connection.execute(sa.select(nil_returns).filter_by(request=request.id)):
        nils[row.day].append(_NilReturn(row.at, row.isins))
    return nils


def _isins_still_nil(hub: Hub, asked: Grant, nils: list[_NilReturn]) -> frozenset[str]:
    """Returns the ISINs of one day's nil returns that no cancelled report contradicts.

    A later report with events of an ISIN overturns its nil return, even if that report is cancelled
    again. The caller takes away the ISINs of the reports that are still active.
    """
    standing: set[str] = set()
    for at, isins in nils:
        cancelled_since = sa.select(
            reports.c.entity, reports.c.position, reports.c.report_id
        ).where(*_report_conditions(asked), reports.c.cancelled_at > at)
        with hub.engine.connect() as connection:
            cancelled = connection.execute(cancelled_since).all()
        later = (
            Selection(hub.engine, entity, position, EventFilter(report_id=report_id))
            for entity, position, report_id in cancelled
        )
        standing |= set(isins).difference(*(_isins_in(hub, report, asked) for report in later))
    return frozenset(standing)
