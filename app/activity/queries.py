"""Builds the SQL conditions that select a caller's daily totals, and turns rows into answers."""

from datetime import date
from decimal import Decimal
from typing import NamedTuple

import orjson
import sqlalchemy as sa

from app.access.scope import Caller
from app.activity.schemas import FIGURES, ActivityRecord
from app.activity.tables import records
from app.database.compression import unpack
from app.iso20022.messages.auth_040 import TransparencyDataReport13
from app.iso20022.model.base import elements
from app.iso20022.write.compose import Json
from app.web.requests.parameters import Period
from app.web.responses.paging import Row, matching

IN_ORDER_APPLIED = (records.c.position, records.c.ordinal)


class ActivityFilter(NamedTuple):
    """Says which daily totals are asked for. Its conditions include the caller's scope."""

    period: Period
    venue: str | None = None
    isin: str | None = None

    def applied(self, caller: Caller, entity: str | None = None) -> list[sa.ColumnElement[bool]]:
        """Returns conditions for the matching accepted records, including superseded ones."""
        conditions = [caller.reads(records.c.entity), records.c.position.is_not(None)]
        conditions += self.period.holds_day(records.c.day)
        return conditions + matching(records, entity=entity, venue=self.venue, isin=self.isin)

    def current(self, caller: Caller, entity: str | None = None) -> list[sa.ColumnElement[bool]]:
        """Returns conditions for the matching accepted records that have not been superseded."""
        return [*self.applied(caller, entity), records.c.superseded_position.is_(None)]

    def delivered_days(self, caller: Caller, entity: str | None = None) -> sa.Select[date, str]:
        """Returns a query for each day and venue whose totals are delivered.

        A current record for any instrument delivers its day. A record is accepted only if its
        header's period covers that day (rule ETQ-005).
        """
        any_instrument = self._replace(isin=None).current(caller, entity)
        return sa.select(records.c.day, records.c.venue).where(*any_instrument).distinct()


def written_out(row: Row) -> Json:
    """Returns the record as it was sent, with any day or venue that it took from its header."""
    record = {"RptgDt": row.day.isoformat(), "TradgVn": row.venue} | orjson.loads(unpack(row.body))
    return {tag: record[tag] for tag in elements(TransparencyDataReport13) if tag in record}


def figure_text(figure: Decimal) -> str:
    """Writes a number in full, without an exponent."""
    return format(figure, "f")


def activity_item(row: Row) -> ActivityRecord:
    figures = {name: figure_text(getattr(row, name)) for name in FIGURES}
    return ActivityRecord(**row._asdict() | figures | {"record": written_out(row)})
