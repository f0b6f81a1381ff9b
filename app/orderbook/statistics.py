"""Figures added up from the events of active reports."""

from datetime import date
from decimal import Decimal
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.access.scope import Caller
from app.iso20022.values import DAY, EXACT, plain, rounded
from app.orderbook.tables import events, parts
from app.web.paging import Row, matching
from app.web.parameters import Period

FILLS = ("PARF", "FILL")


class MemberDay(BaseModel):
    entity: str
    day: date
    member: str
    orders: int = Field(description="NEWO events.")
    modifications: int = Field(description="REME, REMA and REMH events.")
    cancellations: int = Field(description="CAME and CAMO events.")
    trades: int = Field(description="A TxId counts once, even if the member is on both sides.")
    order_to_trade_ratio: str | None = Field(description="orders / trades; null with no trades.")


class SequenceGap(BaseModel):
    entity: str
    day: date
    venue: str
    book: str = Field(description="Empty where the numbering is the venue's.")
    first_missing: int
    last_missing: int


def utc_day_of(nanoseconds: sa.ColumnElement[int]) -> sa.ColumnElement[date]:
    """Counted from 1900, the first year allowed, because Postgres divides towards zero."""
    days = f"(({nanoseconds} + {25_567 * DAY}) / {DAY})::int"
    return sa.literal_column(f"(DATE '1900-01-01' + {days})", sa.Date)


def active_events(
    caller: Caller, period: Period, entity: str | None, **wanted: object
) -> list[sa.ColumnElement[bool]]:
    active = sa.select(parts.c.submission, parts.c.number).where(
        parts.c.cancelled_position.is_(None),
        caller.reads(parts.c.entity),
        *matching(parts, entity=entity),
    )
    # IS TRUE keeps this a hashed lookup, which needs no statistics to be planned well.
    is_active = sa.tuple_(events.c.submission, events.c.part).in_(active).is_(True)
    own = [caller.reads(events.c.entity), *matching(events, entity=entity, **wanted)]
    return [*own, *period.holds(events.c.time_ns), is_active]


def trade_identity() -> sa.ColumnElement[Any]:
    """A fill with no TxId can be matched with no other, so counts alone."""
    alone = sa.func.concat_ws(sa.literal_column("E'\\x01'"), events.c.submission, events.c.ordinal)
    return sa.func.coalesce(events.c.transaction_id, alone)


def member_days(wanted: list[sa.ColumnElement[bool]]) -> sa.Subquery:
    def count(*kinds: str) -> sa.ColumnElement[int]:
        return sa.func.count().filter(events.c.event_type.in_(kinds))

    key = events.c.entity, utc_day_of(events.c.time_ns).label("day"), events.c.member
    trades = sa.func.count(sa.distinct(events.c.venue + trade_identity()))
    figures = (
        count("NEWO").label("orders"),
        count("REME", "REMA", "REMH").label("modifications"),
        count("CAME", "CAMO").label("cancellations"),
        trades.filter(events.c.event_type.in_(FILLS)).label("trades"),
    )
    return (
        sa.select(*key, *figures)
        .where(*wanted, events.c.member.is_not(None))
        .group_by(*key)
        .subquery()
    )


def member_day(row: Row) -> MemberDay:
    ratio = (
        plain(rounded(EXACT.divide(Decimal(row.orders), row.trades), 18, 4)) if row.trades else None
    )
    return MemberDay(**row._asdict(), order_to_trade_ratio=ratio)


def sequence_gaps(wanted: list[sa.ColumnElement[bool]], *, by_book: bool) -> sa.Subquery:
    book = events.c.book if by_book else sa.cast(sa.literal_column("''"), sa.Text)
    series = (
        events.c.entity,
        utc_day_of(events.c.time_ns).label("day"),
        events.c.venue,
        book.label("book"),
    )
    number = events.c.sequence_number
    previous = sa.func.lag(number, type_=sa.BigInteger).over(partition_by=series, order_by=number)
    ends = (previous + 1).label("first_missing"), (number - 1).label("last_missing")
    steps = sa.select(*series, *ends).where(*wanted).subquery()
    return sa.select(steps).where(steps.c.first_missing <= steps.c.last_missing).subquery()
