"""Exports an entity's active order-book reports, as auth.113 pages or as a table.

All pages of an export are read at one ledger position, so together they form one message. With
`since`, the export holds only the changes after that position: first a cancellation for each report
that has been withdrawn, and then the new reports.

A caller that reads under data requests gets sealed (encrypted) cursors, because an event's key
would reveal how many events it cannot see.
"""

import hashlib
from collections.abc import Iterator, Sequence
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
from app.orderbook.events import incremental_exports
from app.orderbook.events.selection import BlockRows, EventFilter, EventKey, Selection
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
    """Says where a page starts. `number` is the page's number, from 1."""

    number: int
    # Cancellations come before all events. Their keys have position 0, and the ordinal counts them.
    start: EventKey
    # A sealed cursor also holds the number of requests that page 1 was read under, and their
    # digest.
    requests: tuple[int, str] | None = None


class OrderBookExport(LedgerExport):
    """One request for an export. Creating it checks the caller's rights and the options.

    With `as_authority`, the file is sent in the name of the caller's country, and each report id
    begins with its entity.
    """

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
        event_filter: EventFilter,
        as_authority: bool,
    ) -> None:
        caller = viewer.caller
        if as_authority and caller.role != "authority":
            raise Problem(403, "forbidden", "Only an authority's key may export as_authority.")
        if options.cursor and options.entity and is_sealed(options.cursor):
            _require_some_request(caller, options.entity)
        super().__init__(
            viewer.hub, caller, options, event_filter.period, is_filtered=bool(event_filter.given)
        )
        if options.since is not None and (event_filter.given or options.format in TABLE_WRITERS):
            reason = "It cancels whole reports, so it takes no filter, and only xml, json or zip."
            raise bad_parameter("since", reason)
        self._seal = CursorSeal(viewer.hub.pseudonym_secret, f"the export of {self.entity}")
        self._selection = viewer.selection(
            self.entity, event_filter, self.position, options.since or 0
        )
        if options.cursor:
            grants = self._grants_of_first_page(self._decode_cursor(options.cursor))
            self._selection = replace(self._selection, visibility=viewer.visibility(grants))
        else:
            incremental_exports.require_same_view(caller, self._selection)
        self.grants = self._selection.visibility.grants
        self.pseudonymisation = self._selection.visibility.label
        # A caller that reads only part of the entity must not learn which reports were purged.
        self.report_id = event_filter.report_id if self.grants is None else None
        self._as_authority = as_authority
        if as_authority:
            self.sender = f"NCA:{caller.country}"

    def respond(self, request: Request, **filters: Any) -> Response:
        """Returns the download, and records under which requests the position was given out."""
        response = super().respond(request, **filters)
        if is_head(request):
            return response
        if self.is_filtered and not self.options.cursor:
            in_force = self.caller.grants_on(self.entity)
            incremental_exports.remember_export(
                self.caller, self._selection, in_force, is_afresh=False
            )
        # A page without a link is the last. Only with that does the caller's copy reach the
        # position.
        elif not self.is_filtered and "link" not in response.headers:
            grants, is_afresh = self.grants or (), not self.options.since
            incremental_exports.remember_export(
                self.caller, self._selection, grants, is_afresh=is_afresh
            )
        return response

    def page(self, cursor: str | None) -> ExportPage | None:
        """Returns the page that starts at the cursor, or None if it would be empty."""
        number, start, _ = self._decode_cursor(cursor) if cursor else _Cursor(1, EventKey())
        size = self.options.page_size
        to_cancel = _withdrawn(self._selection)[start.ordinal :] if start.position == 0 else []
        cancelled = [row.report_id for row in to_cancel[:size]]
        following: EventKey | None
        if len(to_cancel) > size:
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
        next_cursor = self._encode_cursor(number + 1, following) if following else None
        return ExportPage(number, header, self._pieces(cancelled, start, count), next_cursor)

    def rows(self) -> Rows:
        is_typed = self.options.format == "parquet"
        for events in self._selection.events(whole=True):
            names = [self._name_of(report_id) for report_id in events.report_ids]
            yield table_rows(self.sender, events._replace(report_ids=names), is_typed=is_typed)

    def _encode_cursor(self, number: int, start: EventKey) -> str:
        if self.grants is None:
            return encode_cursor(number, *start)
        return self._seal.seal(number, *start, len(self.grants), digest_of(self.grants))

    def _decode_cursor(self, cursor: str) -> _Cursor:
        if not is_sealed(cursor):
            number, *key = decode_cursor(cursor, int, int, int, int)
            return _Cursor(number, EventKey(*key))
        plain = self._seal.opened(cursor)
        number, *key, count, digest = decode_cursor(plain, int, int, int, int, int, str)
        return _Cursor(number, EventKey(*key), (count, digest))

    def _grants_of_first_page(self, cursor: _Cursor) -> tuple[Grant, ...] | None:
        """Returns the grants that page 1 was read under, so that all pages show the same data.

        It leaves out requests that began since then, and raises 410 if one has ended.
        """
        in_force = self._selection.visibility.grants
        if cursor.requests is None:
            if in_force is None:
                return None
            return incremental_exports.grants_of_older_link(self.caller, self._selection)
        count, digest = cursor.requests
        # Requests are in the order in which they were passed on, so the later ones come last.
        if in_force is None or digest_of(in_force[:count]) != digest:
            raise incremental_exports.link_has_ended(self.entity)
        return in_force[:count]

    def _pieces(self, cancelled: list[str], start: EventKey, count: int) -> Iterator[Piece]:
        """Yields a page's content: its cancellations, and then `count` events in their reports."""
        yield from (Cancel(self._name_of(report_id)) for report_id in cancelled)
        # Only one report with an id is active at a position, so a new id means a new report.
        current = None
        blocks = self._selection.events(start, expected=count, whole=True)
        while count:
            if (events := next(blocks, None)) is None:
                raise RuntimeError("Events that the header counted have been removed.")
            events = events.first(count)
            count -= events.size
            written = events.block.written(self.syntax, events.rows)
            for report_id, first, end in events.reports():
                if report_id != current:
                    current = report_id
                    yield New(self._name_of(report_id))
                yield written.stretch(first, end)

    def _name_of(self, report_id: str) -> str:
        """Returns the report id to write. In an authority's name, it begins with the entity."""
        if not self._as_authority:
            return report_id
        name = f"{self.entity}/{report_id}"
        if len(name) <= _LONGEST_REPORT_ID:
            return name
        # The id is cut to fit the schema, and a digest of the whole keeps it unique.
        digest = hashlib.sha256(name.encode()).hexdigest()[:16]
        return f"{name[: _LONGEST_REPORT_ID - len(digest) - 1]}~{digest}"


def table_rows(entity: str, events: BlockRows, *, is_typed: bool) -> list[tuple[Any, ...]]:
    """Returns the events as rows for `OrderBookExport.columns`. Parquet needs `is_typed`."""
    batch = events.batch()
    batch.share(ENTITY_NAME, entity)
    batch.shared[REPORT_NAME.path] = columns.Column(events.report_ids, events.owners)
    added = added_to_events(is_typed=is_typed)
    return list(batch.rows(ENTITY_NAME, REPORT_NAME, *rts24.BY_NAME.values(), *added))


def _require_some_request(caller: Caller, entity: str) -> None:
    """Raises a 404 that explains itself, if a link was given under requests that have all ended."""
    if not (caller.may_read(entity) or caller.grants_on(entity)):
        detail = f"No request in force lets this key read {entity}, so this link has ended."
        raise Problem(404, "not_found", detail)


class _Withdrawn(NamedTuple):
    report_id: str
    earliest_ns: int
    latest_ns: int


@lru_cache(maxsize=8)
def _withdrawn(selection: Selection) -> list[_Withdrawn]:
    """Returns the reports that were active at `since`, and have been cancelled or purged.

    Under data requests, it returns only cancelled reports in which the caller could see an event.
    """
    if not selection.since:
        return []
    query = sa.select(reports.c.report_id, reports.c.earliest_ns, reports.c.latest_ns).where(
        reports.c.entity == selection.entity,
        reports.c.position <= selection.since,
        reports.c.cancelled_position.between(selection.since + 1, selection.position),
    )
    with selection.engine.connect() as connection:
        rows = list(connection.execute(query.order_by(reports.c.position, reports.c.place)))
        if selection.visibility.grants is None:
            rows += connection.execute(
                purged.active_reports_taken(selection.entity, selection.since, selection.position)
            )
    withdrawn, at_since = [], replace(selection, position=selection.since, since=0)
    for report_id, *whole_span in rows:
        span: Sequence[int] | None = whole_span
        if selection.visibility.grants is not None:
            span = replace(at_since, filter=EventFilter(report_id=report_id)).time_span()
        if span:
            withdrawn.append(_Withdrawn(selection.visibility.report_name(report_id), *span))
    return withdrawn


@lru_cache(maxsize=256)
def _period(selection: Selection) -> tuple[date, date]:
    """Returns the first and last day for the header.

    They are those of the whole export, since pages with different periods would not form one set.
    They can be cached, because the ledger up to a position does not change.
    """
    times = list(selection.time_span() or ())
    for report in _withdrawn(selection):
        times += [report.earliest_ns, report.latest_ns]
    return utc_day(min(times)), utc_day(max(times))
