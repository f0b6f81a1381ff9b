"""Exports an entity's current daily totals, as auth.040 pages or as a table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import orjson
import sqlalchemy as sa

from app.access.scope import Caller
from app.activity.queries import IN_ORDER_APPLIED, ActivityFilter, figure_text, written_out
from app.activity.schemas import FIGURES
from app.activity.tables import records
from app.hub import Hub
from app.intake.ledger.exports import ExportOptions, ExportPage, LedgerExport
from app.iso20022.definitions import TRADING_ACTIVITY
from app.iso20022.write.compose import now_text, report_header
from app.tabular.fields import totals
from app.tabular.fields.export_columns import added_to_totals
from app.web.requests.parameters import Period
from app.web.responses.file_formats import Column, Rows
from app.web.responses.paging import Row, decode_cursor, encode_cursor

_BATCH_RECORDS = 4000
_KEY = sa.tuple_(*IN_ORDER_APPLIED)


class _Key(NamedTuple):
    """Says where a record is in the order applied: its ledger position, and its number there."""

    position: int
    ordinal: int


class ActivityExport(LedgerExport):
    """One request for an export. It holds the records that were current at one ledger position.

    With `since`, it holds only those that were added after that position.
    """

    definition = TRADING_ACTIVITY
    file_type = "DATEQU"
    columns = (
        *map(Column, ("entity", "isin", "venue", "currency")),
        Column("day", "date"),
        Column("suspended", "boolean"),
        *(Column(name, "decimal") for name in FIGURES),
        *(Column(heading.name) for heading in totals.ADDED),
    )

    def __init__(
        self, hub: Hub, caller: Caller, options: ExportOptions, activity_filter: ActivityFilter
    ) -> None:
        is_filtered = activity_filter != ActivityFilter(Period())
        super().__init__(hub, caller, options, activity_filter.period, is_filtered=is_filtered)
        self._conditions = [
            *activity_filter.applied(caller, self.entity),
            records.c.position.between((options.since or 0) + 1, self.position),
            sa.func.coalesce(records.c.superseded_position > self.position, True),
        ]

    def page(self, cursor: str | None) -> ExportPage | None:
        """Returns the page that starts at the cursor, or None if it would be empty."""
        number, *start = decode_cursor(cursor, int, int, int) if cursor else (1, 0, 0)
        size = self.options.page_size
        rest = self._query_from(_Key(*start), *IN_ORDER_APPLIED, records.c.day)
        days = rest.limit(size).subquery().c.day
        with self.hub.engine.connect() as connection:
            first, last = connection.execute(sa.select(sa.func.min(days), sa.func.max(days))).one()
            following = connection.execute(rest.offset(size).limit(1)).first()
        if first is None:
            return None
        header = report_header(TRADING_ACTIVITY, self.entity, first, last)
        end = _Key(following.position, following.ordinal) if following else None
        pieces = (
            [orjson.dumps(written_out(row)) for row in batch]
            for batch in self._batches(_Key(*start), end)
        )
        next_cursor = encode_cursor(number + 1, *end) if end else None
        return ExportPage(number, header | {"SubmissnDtTm": now_text()}, pieces, next_cursor)

    def rows(self) -> Rows:
        return (list(map(self._cells, batch)) for batch in self._batches(_Key(0, 0), None))

    def _cells(self, row: Row) -> list[object]:
        figures = [figure_text(getattr(row, name)) for name in FIGURES]
        is_typed = self.options.format == "parquet"
        added = added_to_totals(written_out(row), figures, is_typed=is_typed)
        keys = row.entity, row.isin, row.venue, row.currency, row.day.isoformat()
        return [*keys, row.suspended, *figures, *added]

    def _query_from(self, start: _Key, *columns: Any) -> sa.Select[*tuple[Any, ...]]:
        query = sa.select(*columns).where(
            *self._conditions, sa.tuple_(*map(sa.literal, start)) <= _KEY
        )
        return query.order_by(*IN_ORDER_APPLIED)

    def _batches(self, start: _Key, end: _Key | None) -> Iterator[list[Row]]:
        """Yields the records from `start` up to, but without, `end`, one query at a time."""
        while True:
            query = self._query_from(start, records).where(
                sa.tuple_(*map(sa.literal, end)) > _KEY if end else sa.true()
            )
            with self.hub.engine.connect() as connection:
                batch = list(connection.execute(query.limit(_BATCH_RECORDS)))
            if not batch:
                return
            yield batch
            start = _Key(batch[-1].position, batch[-1].ordinal + 1)
