"""An entity's active order book, as auth.113 pages or as a table."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import sqlalchemy as sa
from fastapi import Request, Response

from app.access.grants import Grant, digest_of
from app.access.scope import Caller
from app.intake.ledger import purged
from app.intake.ledger.exports import ExportOptions, ExportPage, LedgerExport
from app.iso20022.batch import columns
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.values import utc_day
from app.iso20022.write.compose import Cancel, New, Piece, now_text, report_header
from app.orderbook.events import copies
from app.orderbook.events.selection import EventFilter, EventKey, Selection
from app.orderbook.events.viewer import Viewer
from app.orderbook.tables import reports
from app.problems import Problem, bad_parameter
from app.rules.fields import rts24
from app.tabular.fields.events import ADDED
from app.tabular.fields.export_columns import ENTITY_NAME, REPORT_NAME, added_to_events
from app.web.responses.downloads import is_head
from app.web.responses.file_formats import TABLE_WRITERS, Column, Rows
from app.web.responses.paging import decode_cursor, encode_cursor
from app.web.responses.sealed_cursors import CursorSeal, is_sealed

_MOST_PAGES = 99_999
_LONGEST_REPORT_ID = 140


class _Cursor(NamedTuple):
    """Where a page starts."""

    number: int
    # Cancellations come before all events. They are at position 0, and the ordinal counts them.
    start: EventKey
    # Only in a sealed cursor: how many requests page 1 was read under, and their digest.
    requests: tuple[int, str] | None = None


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
        if options.cursor and options.entity and is_sealed(options.cursor):
            _require_some_request(caller, options.entity)
        super().__init__(viewer.hub, caller, options, wanted.period, is_filtered=bool(wanted.given))
        if options.since is not None and (wanted.given or options.format in TABLE_WRITERS):
            reason = "It cancels whole reports, so it takes no filter, and only xml, json or zip."
            raise bad_parameter("since", reason)
        self._seal = CursorSeal(viewer.hub.pseudonym_secret, f"the export of {self.entity}")
        self._selection = viewer.selection(self.entity, wanted, self.position, options.since or 0)
        if options.cursor:
            grants = self._grants_of_first_page(self._decoded(options.cursor))
            self._selection = replace(self._selection, sight=viewer.sight(grants))
        else:
            copies.require_same_view(caller, self._selection)
        self.grants = self._selection.sight.grants
        self.pseudonymisation = self._selection.sight.label
        # Which reports were purged is not for those who read only part.
        self.report_id = wanted.report_id if self.grants is None else None
        self._as_authority = as_authority
        if as_authority:
            self.sender = f"NCA:{caller.country}"

    def respond(self, request: Request, **filters: Any) -> Response:
        response = super().respond(request, **filters)
        if is_head(request):
            return response
        if self.is_filtered and not self.options.cursor:
            in_force = self.caller.grants_on(self.entity)
            copies.remember_export(self.caller, self._selection, in_force, is_afresh=False)
        # No copy reaches the position before it has the last page.
        elif not self.is_filtered and "link" not in response.headers:
            grants, is_afresh = self.grants or (), not self.options.since
            copies.remember_export(self.caller, self._selection, grants, is_afresh=is_afresh)
        return response

    def page(self, cursor: str | None) -> ExportPage | None:
        number, start, _ = self._decoded(cursor) if cursor else _Cursor(1, EventKey())
        size = self.options.page_size
        waiting = _withdrawn(self._selection)[start.ordinal :] if start.position == 0 else []
        cancelled = [row.report_id for row in waiting[:size]]
        following: EventKey | None
        if len(waiting) > size:
            count, following = 0, EventKey(ordinal=start.ordinal + size)
        else:
            count, following = self._selection.count(start, size - len(cancelled))
        if not count and not cancelled:
            return None
        if number + bool(following) > _MOST_PAGES:
            raise bad_parameter("page_size", f"A message has at most {_MOST_PAGES:,} pages.")
        header = report_header(ORDER_BOOK, self.sender, *_period(self._selection))
        header["SubmissnDtTm"] = now_text()
        header["MsgPgntn"] = {"PgNb": str(number), "LastPgInd": following is None}
        header["NbRcrds"] = str(count + len(cancelled))
        next_cursor = self._encoded(number + 1, following) if following else None
        return ExportPage(number, header, self._pieces(cancelled, start, count), next_cursor)

    def rows(self) -> Rows:
        added = added_to_events(is_typed=self.options.format == "parquet")
        for found in self._selection.events(whole=True):
            names = [self._name_of(report_id) for report_id in found.report_ids]
            batch = found.batch()
            batch.share(ENTITY_NAME, self.sender)
            batch.shared[REPORT_NAME.path] = columns.Column(names, found.owners)
            yield list(batch.rows(ENTITY_NAME, REPORT_NAME, *rts24.BY_NAME.values(), *added))

    def _encoded(self, number: int, start: EventKey) -> str:
        if self.grants is None:
            return encode_cursor(number, *start)
        return self._seal.seal(number, *start, len(self.grants), digest_of(self.grants))

    def _decoded(self, cursor: str) -> _Cursor:
        if not is_sealed(cursor):
            number, *key = decode_cursor(cursor, int, int, int, int)
            return _Cursor(number, EventKey(*key))
        plain = self._seal.opened(cursor)
        number, *key, count, digest = decode_cursor(plain, int, int, int, int, int, str)
        return _Cursor(number, EventKey(*key), (count, digest))

    def _grants_of_first_page(self, cursor: _Cursor) -> tuple[Grant, ...] | None:
        """Leaves out the requests that began after page 1, and raises 410 if one has ended."""
        in_force = self._selection.sight.grants
        if cursor.requests is None:
            if in_force is None:
                return None
            return copies.grants_of_older_link(self.caller, self._selection)
        count, digest = cursor.requests
        # Requests are in the order in which they were passed on, so the later ones come last.
        if in_force is None or digest_of(in_force[:count]) != digest:
            raise copies.link_has_ended(self.entity)
        return in_force[:count]

    def _pieces(self, cancelled: list[str], start: EventKey, count: int) -> Iterator[Piece]:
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


def _require_some_request(caller: Caller, entity: str) -> None:
    """Says why a link that was given under requests finds no entity."""
    if not (caller.may_read(entity) or caller.grants_on(entity)):
        detail = f"No request in force lets this key read {entity}, so this link has ended."
        raise Problem(404, "not_found", detail)


class _Withdrawn(NamedTuple):
    report_id: str
    earliest_ns: int
    latest_ns: int


@lru_cache(maxsize=8)
def _withdrawn(selection: Selection) -> list[_Withdrawn]:
    """Reports that were active at `since`, and have been cancelled or purged."""
    if not selection.since:
        return []
    query = sa.select(reports.c.report_id, reports.c.earliest_ns, reports.c.latest_ns).where(
        reports.c.entity == selection.entity,
        reports.c.position <= selection.since,
        reports.c.cancelled_position.between(selection.since + 1, selection.position),
    )
    with selection.engine.connect() as connection:
        rows = list(connection.execute(query.order_by(reports.c.position, reports.c.place)))
        if selection.sight.grants is None:
            rows += connection.execute(
                purged.active_reports_taken(selection.entity, selection.since, selection.position)
            )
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
