"""Which days of a request are delivered. It follows from the active reports, and is not stored."""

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
    entity: str
    grant: Grant
    # Changes with the active reports that reach into the day, so later days cost it nothing.
    state: tuple[int, int]
    position: int = field(compare=False)


class _Nil(NamedTuple):
    at: datetime
    isins: list[str]


def request_days(hub: Hub, reference: Reference, request: Row) -> list[RequestDay]:
    """Its trading days up to today, and any other day that has events."""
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
    held: dict[date, dict[str, frozenset[str]]] = defaultdict(dict)
    for day, book in _books(hub, asked, days):
        if isins := _isins_held(hub, book):
            held[day][book.entity] = isins
    calendar = TradingCalendar(request.venue, reference, hub.settings.trading_calendars)
    passed_on, listed = request.passed_on_at.astimezone(UTC).date(), []
    for day in (day for day in days if day in held or calendar.is_open(day)):
        delivered = frozenset().union(*held[day].values())
        nil = _standing_nil(hub, _on(asked, day), nils[day]) - delivered
        missing = asked.isins - delivered - nil if calendar.is_open(day) else frozenset()
        status: DayStatus = "owed" if missing else "delivered" if delivered else "nil"
        due = working_days_after(max(day, passed_on), request.delivery_days, request.venue_country)
        listed.append(
            RequestDay(
                day=day,
                status=status,
                due=due,
                overdue=bool(missing) and due < today,
                missing_isins=sorted(missing),
                nil_isins=sorted(nil),
                entities=sorted(held[day]),
            )
        )
    return listed


def counted(days: list[RequestDay]) -> DayCounts:
    owed = [day for day in days if day.status == "owed"]
    return DayCounts(
        delivered=sum(day.status == "delivered" for day in days),
        nil=sum(day.status == "nil" for day in days),
        owed=len(owed),
        overdue=sum(day.overdue for day in owed),
        next_due=min((day.due for day in owed), default=None),
    )


def _on(asked: Grant, day: date) -> Grant:
    start, end = span_of(day, day)
    return asked._replace(start=start, end=end)


def _reports_of(asked: Grant) -> list[sa.ColumnElement[bool]]:
    return [
        reports.c.entity.in_(sorted(asked.entities)),
        reports.c.latest_ns >= asked.start,
        reports.c.earliest_ns <= asked.end,
    ]


def _books(hub: Hub, asked: Grant, days: list[date]) -> Iterator[tuple[date, _BookOfDay]]:
    span = reports.c.entity, utc_day_of(reports.c.earliest_ns), utc_day_of(reports.c.latest_ns)
    totals = sa.select(*span, sa.func.count(), sa.func.sum(reports.c.position)).group_by(*span)
    with hub.engine.connect() as connection:
        names = connection.scalars(
            sa.select(reports.c.entity).where(*_reports_of(asked)).distinct()
        )
        latest = {name: positions.current(connection, name) for name in names.all()}
        spans = {
            name: connection.execute(
                totals.where(
                    *_reports_of(asked._replace(entities=frozenset({name}))),
                    reports.c.position <= position,
                    (reports.c.cancelled_position > position).is_not(False),
                )
            ).all()
            for name, position in latest.items()
        }
    for name, own in spans.items():
        for day in days:
            if touching := [(n, total) for _, first, last, n, total in own if first <= day <= last]:
                count, total = map(sum, zip(*touching, strict=True))
                yield day, _BookOfDay(name, _on(asked, day), (count, total), latest[name])


@lru_cache(maxsize=20_000)
def _isins_held(hub: Hub, book: _BookOfDay) -> frozenset[str]:
    return _isins_in(Selection(hub.engine, book.entity, book.position, EventFilter()), book.grant)


def _isins_in(selection: Selection, asked: Grant) -> frozenset[str]:
    """A few blocks show the busy instruments. The others are looked for one by one."""
    selection, held = replace(selection, sight=Visibility((asked,))), set[str]()
    for count, found in enumerate(selection.events(expected=1), 1):
        held.update(*(legs.split(",") for legs in set(found.batch().cells(_ISINS))))
        if count >= len(asked.isins - held):
            break
    else:
        return frozenset(held)
    for isin in asked.isins - held:
        own = replace(selection, filter=replace(selection.filter, isin=isin))
        held.update([isin] if any(own.events(expected=1)) else [])
    return frozenset(held)


def _nil_returns(connection: sa.Connection, request: Row) -> dict[date, list[_Nil]]:
    nils = defaultdict(list)
    for row in connection.execute(sa.select(nil_returns).filter_by(request=request.id)):
        nils[row.day].append(_Nil(row.at, row.isins))
    return nils


def _standing_nil(hub: Hub, asked: Grant, nils: list[_Nil]) -> frozenset[str]:
    """A later report with such events overturns a nil return, even if it is cancelled again."""
    standing: set[str] = set()
    for at, isins in nils:
        gone = sa.select(reports.c.entity, reports.c.position, reports.c.report_id).where(
            *_reports_of(asked), reports.c.cancelled_at > at
        )
        with hub.engine.connect() as connection:
            cancelled = connection.execute(gone).all()
        later = (
            Selection(hub.engine, entity, position, EventFilter(report_id=report_id))
            for entity, position, report_id in cancelled
        )
        standing |= set(isins).difference(*(_isins_in(report, asked) for report in later))
    return frozenset(standing)
