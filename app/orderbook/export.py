"""An entity's active order book, as auth.113 pages or as a table."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import sqlalchemy as sa

from app.intake.exports import ExportOptions, ExportPage, LedgerExport
from app.iso20022 import columns
from app.iso20022.compose import Cancel, New, Piece, now_text, report_header
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.values import utc_day
from app.orderbook.selection import EventFilter, Key, Selection
from app.orderbook.tables import reports
from app.orderbook.viewer import Viewer
from app.problems import Problem, bad_parameter
from app.rules import rts24
from app.tables.events import ADDED
from app.tables.exported import ENTITY_NAME, REPORT_NAME, added_to_events
from app.web.file_formats import TABLE_WRITERS, Column, Rows
from app.web.paging import decode_cursor, encode_cursor

_MOST_PAGES = 99_999
_LONGEST_REPORT_ID = 140


class OrderBookExport(LedgerExport):
    has_cancellations = keeps_to_grants = True
    definition = ORDER_BOOK
    file_type = "DATOBK"
    columns = (
        Column("entity"),
        Column("report_id"),
        *(Column(entry.name, entry.type) for entry in rts24.TABLE),
        *(Column(heading.name) for heading in ADDED),
    )

    def __init__(
        self,
        viewer: Viewer,
        options: ExportOptions,
        wanted: EventFilter,
        as_authority: bool,
    ) -> None:
        caller = viewer.caller
        if as_authority and caller.role != "authority":
            raise Problem(403, "forbidden", "Only an authority's key may export as_authority.")
        super().__init__(viewer.hub, caller, options)
        if options.since is not None and (wanted.given or options.format in TABLE_WRITERS):
            reason = "It cancels whole reports, so it takes no filter, and only xml, json or zip."
            raise bad_parameter("since", reason)
        self._selection = viewer.selection(self.entity, wanted, self.position, options.since or 0)
        self.pseudonymisation = self._selection.sight.label
        # Which reports were purged is not for those who read only part.
        self.require_unpurged(
            wanted.period, None if self._selection.sight.grants else wanted.report_id
        )
        self._as_authority = as_authority
        if as_authority:
            self.sender = f"NCA:{caller.country}"

    def page(self, cursor: str | None) -> ExportPage | None:
        number, *key = decode_cursor(cursor, int, int, int, int) if cursor else (1,)
        start = Key(*key)
        count, following = self._selection.count(start, self.options.page_size)
        withdrawn = _withdrawn(self._selection) if number == 1 else []
        cancelled = [row.report_id for row in withdrawn]
        if not count and not cancelled:
            return None
        if number + bool(following) > _MOST_PAGES:
            raise bad_parameter("page_size", f"A message has at most {_MOST_PAGES:,} pages.")
        header = report_header(ORDER_BOOK, self.sender, *_period(self._selection))
        header["SubmissnDtTm"] = now_text()
        header["MsgPgntn"] = {"PgNb": str(number), "LastPgInd": following is None}
        header["NbRcrds"] = str(count + len(cancelled))
        next_cursor = encode_cursor(number + 1, *following) if following else None
        return ExportPage(number, header, self._pieces(cancelled, start, count), next_cursor)

    def rows(self) -> Rows:
        added = added_to_events(is_typed=self.options.format == "parquet")
        for found in self._selection.events(whole=True):
            names = [self._name_of(report_id) for report_id in found.report_ids]
            batch = found.batch()
            batch.share(ENTITY_NAME, self.sender)
            batch.shared[REPORT_NAME.path] = columns.Column(names, found.owners)
            yield list(batch.rows(ENTITY_NAME, REPORT_NAME, *rts24.BY_NAME.values(), *added))

    def _pieces(self, cancelled: list[str], start: Key, count: int) -> Iterator[Piece]:
        yield from (Cancel(self._name_of(report_id)) for report_id in cancelled)
        # Only one report of a name is active at a position.
        current = None
        events = self._selection.events(start, expected=count, whole=True)
        while count:
            if (found := next(events, None)) is None:
                raise RuntimeError("Events that the header counted have been removed.")
            found = found.first(count)
            count -= found.size
            written = found.block.written(self.syntax, found.rows)
            for report_id, first, end in found.reports():
                if report_id != current:
                    current = report_id
                    yield New(self._name_of(report_id))
                yield written.stretch(first, end)

    def _name_of(self, report_id: str) -> str:
        if not self._as_authority:
            return report_id
        name = f"{self.entity}/{report_id}"
        if len(name) <= _LONGEST_REPORT_ID:
            return name
        # Cut to fit, and still unique.
        digest = hashlib.sha256(name.encode()).hexdigest()[:16]
        return f"{name[: _LONGEST_REPORT_ID - len(digest) - 1]}~{digest}"


class _Withdrawn(NamedTuple):
    report_id: str
    earliest_ns: int
    latest_ns: int


def _withdrawn(selection: Selection) -> list[_Withdrawn]:
    """Reports that were active at `since`, and are no longer."""
    if not selection.since:
        return []
    query = sa.select(reports.c.report_id, reports.c.earliest_ns, reports.c.latest_ns).where(
        reports.c.entity == selection.entity,
        reports.c.position <= selection.since,
        reports.c.cancelled_position.between(selection.since + 1, selection.position),
    )
    with selection.engine.connect() as connection:
        rows = connection.execute(query.order_by(reports.c.position, reports.c.place)).all()
    withdrawn, then = [], replace(selection, position=selection.since, since=0)
    for report_id, *whole_span in rows:
        own = replace(then, filter=EventFilter(report_id=report_id))
        if span := whole_span if selection.sight.grants is None else own.time_span():
            withdrawn.append(_Withdrawn(selection.sight.report_name(report_id), *span))
    return withdrawn


@lru_cache(maxsize=256)
def _period(selection: Selection) -> tuple[date, date]:
    """The same on every page, or they would not form one set. A position's past never changes."""
    times = [*(selection.time_span() or ()), *(t for row in _withdrawn(selection) for t in row[1:])]
    return utc_day(min(times)), utc_day(max(times))
