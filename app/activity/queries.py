"""Reads activity records, always through the caller's scope."""

from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

import orjson
import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.access.scope import Caller
from app.activity.tables import records
from app.database.bodies import unpack
from app.iso20022.base import elements
from app.iso20022.messages.auth_040 import TransparencyDataReport13
from app.web.paging import Row, matching
from app.web.parameters import Period

IN_ORDER_APPLIED = (records.c.position, records.c.ordinal)


class Figures(BaseModel):
    transactions: str
    turnover: str
    transactions_excluding_waivers: str
    turnover_excluding_waivers: str
    transactions_excluding_large_in_scale: str
    turnover_excluding_large_in_scale: str


FIGURES = list(Figures.model_fields)


class ActivityRecord(Figures):
    entity: str
    isin: str
    venue: str
    day: date
    suspended: bool
    currency: str | None = Field(description="Null if the three totals differ in currency.")
    position: int
    superseded_position: int | None = Field(description="Where a correction replaced this.")
    record: TransparencyDataReport13


class ActivityFilter(NamedTuple):
    period: Period
    venue: str | None = None
    isin: str | None = None

    def applied(self, caller: Caller, entity: str | None = None) -> list[sa.ColumnElement[bool]]:
        """Conditions for the matching records, corrected ones too."""
        wanted = [caller.reads(records.c.entity), records.c.position.is_not(None)]
        wanted += self.period.holds_day(records.c.day)
        return wanted + matching(records, entity=entity, venue=self.venue, isin=self.isin)

    def current(self, caller: Caller, entity: str | None = None) -> list[sa.ColumnElement[bool]]:
        return [*self.applied(caller, entity), records.c.superseded_position.is_(None)]


def written_out(row: Row) -> dict[str, Any]:
    """The record as sent, with the day and venue that it took from its header."""
    record = {"RptgDt": row.day.isoformat(), "TradgVn": row.venue} | orjson.loads(unpack(row.body))
    return {tag: record[tag] for tag in elements(TransparencyDataReport13) if tag in record}


def figure_text(figure: Decimal) -> str:
    return format(figure, "f")


def activity_item(row: Row) -> ActivityRecord:
    figures = {name: figure_text(getattr(row, name)) for name in FIGURES}
    return ActivityRecord(**row._asdict() | figures | {"record": written_out(row)})
