"""Reads reports, events and page sets for the API, limited to what the caller may read."""

import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any

import orjson
import sqlalchemy as sa

from app.access.scope import Caller
from app.database.engine import run
from app.intake.tables import submissions
from app.iso20022.values import instant_text
from app.iso20022.write.compose import Json
from app.orderbook.events.selection import BlockRows, EventFilter, EventKey, Selection
from app.orderbook.events.viewer import Viewer
from app.orderbook.schemas import Change, OrderEvent, OrderReport, PageOfSet, PageRange, PageSet
from app.orderbook.tables import page_sets, pages, reports, requests_with_plain_cursors
from app.problems import not_found
from app.rules.fields import rts24
from app.web.responses.paging import (
    Listing,
    Paging,
    Row,
    decode_cursor,
    encode_cursor,
    unknown_cursor,
)
from app.web.responses.sealed_cursors import CursorSeal, is_sealed

_FLAT_FIELDS = {
    name: field for name, field in rts24.BY_NAME.items() if name in OrderEvent.model_fields
}
# Each version of a report repeats the history of its id, so a reply would grow with the square of
# the number of versions. Past the first limit, each history is cut to its latest changes.
_MOST_CHANGES_A_REPLY = 20_000
_CHANGES_WHEN_CUT = 20
_MOST_MISSING_PAGES = 1000

_EACH_REPORT = "unnest(%(ids)s::text[]) AS wanted(report_id)"
_ITS_VERSIONS = "order_reports WHERE entity = %(entity)s AND report_id = wanted.report_id"
_COUNT_CHANGES = f"""
    SELECT report_id, (SELECT count(*) + count(cancelled_position) FROM {_ITS_VERSIONS}) AS changes
    FROM {_EACH_REPORT}
"""
_LATEST_VERSIONS = f"""
    SELECT latest.* FROM {_EACH_REPORT}, LATERAL (
        SELECT * FROM {_ITS_VERSIONS} ORDER BY version DESC LIMIT %(most)s) AS latest
    ORDER BY version
"""


def visible_reports(caller: Caller) -> sa.Select[*tuple[Any, ...]]:
    return sa.select(reports).where(caller.reads(reports.c.entity))


def _changes(row: Any) -> Iterator[Change]:
    """Yields the history of one version: its addition, and its cancellation if it has one."""
    change = partial(Change, version=row.version)
    yield change(
        action="new", position=row.position, at=row.applied_at, submission_id=row.submission_id
    )
    if row.cancelled_position:
        yield change(
            action="cancel",
            position=row.cancelled_position,
            at=row.cancelled_at,
            submission_id=row.cancelled_by,
        )


def with_history(connection: sa.Connection, rows: list[Row]) -> list[OrderReport]:
    """Turns rows of `order_reports` into API models, each with the history of its report id."""
    names: dict[str, set[str]] = defaultdict(set)
    for row in rows:
        names[row.entity].add(row.report_id)
    # Each entity gets its own query, since in a cluster each may be on another server.
    lookups = [{"entity": entity, "ids": list(ids)} for entity, ids in names.items()]
    totals = {
        (lookup["entity"], row.report_id): row.changes
        for lookup in lookups
        for row in run(connection, _COUNT_CHANGES, lookup)
    }
    fits = sum(totals[row.entity, row.report_id] for row in rows) <= _MOST_CHANGES_A_REPLY
    most = _MOST_CHANGES_A_REPLY if fits else _CHANGES_WHEN_CUT
    history: dict[tuple[str, str], list[Change]] = defaultdict(list)
    for lookup in lookups:
        for row in run(connection, _LATEST_VERSIONS, lookup | {"most": most}):
            history[row.entity, row.report_id] += _changes(row)
    return [
        OrderReport(
            **row._asdict(),
            status="cancelled" if row.cancelled_position else "active",
            first_event_at=instant_text(row.earliest_ns),
            last_event_at=instant_text(row.latest_ns),
            history=history[row.entity, row.report_id][-most:],
            history_total=totals[row.entity, row.report_id],
        )
        for row in rows
    ]


def event_items(entity: str, block_rows: Iterable[BlockRows]) -> list[Json]:
    """Returns the events as dictionaries with the fields of `OrderEvent`.

    It builds no Pydantic model, because the records were validated when they were received.
    """
    report_ids, forms = [], []
    for events in block_rows:
        report_ids += [events.report_ids[owner] for owner in events.owners]
        forms += events.block.json_forms(events.rows)
    rows = rts24.EVENT.batch(forms).rows(*_FLAT_FIELDS.values())
    return [
        {"entity": entity, "report_id": report_id}
        | dict(zip(_FLAT_FIELDS, flat, strict=True))
        | {"record": orjson.loads(form)}
        for report_id, form, flat in zip(report_ids, forms, rows, strict=True)
    ]


class FirstEvents:
    """Iterates over at most `most` events of a selection, from `start` on.

    Once it has been read to its end, `following` is the key of the next event, or None if there is
    none.
    """

    def __init__(self, selection: Selection, start: EventKey, most: int) -> None:
        self._events, self._room = selection.events(start, expected=most + 1, whole=True), most
        self.following: EventKey | None = None

    def __iter__(self) -> Iterator[BlockRows]:
        for events in self._events:
            if events.size > self._room:
                self.following = events.key(self._room)
                if self._room:
                    yield events.first(self._room)
                return
            self._room -= events.size
            yield events


def list_events(
    viewer: Viewer, entity: str | None, event_filter: EventFilter, paging: Paging
) -> Listing[Json]:
    """Returns one page of events, sorted by entity and then in the order applied.

    Under a data request, the cursor is sealed (encrypted), because an event's key would reveal how
    many events the caller cannot see.
    """
    seal = CursorSeal(viewer.hub.pseudonym_secret, "events")
    first_entity, *key = _event_key(viewer, seal, paging.cursor) if paging.cursor else ("",)
    items: list[Json] = []
    for selection in viewer.selections(entity, event_filter):
        if (name := selection.entity) < first_entity:
            continue
        start = EventKey(*key) if name == first_entity else EventKey()
        events = FirstEvents(selection, start, paging.limit - len(items))
        items += event_items(name, events)
        if events.following:
            encode = encode_cursor if selection.visibility.grants is None else seal.seal
            return Listing(items, encode(name, *events.following))
    return Listing(items, None)


def _event_key(viewer: Viewer, seal: CursorSeal, cursor: str) -> tuple[Any, ...]:
    """Decodes a cursor into an entity and the three numbers of an `EventKey`.

    Under a data request, a plain cursor is accepted only if an older version of the hub may have
    issued one. Otherwise the caller could write its own, and find an event's key by trying numbers.
    """
    if is_sealed(cursor):
        return decode_cursor(seal.opened(cursor), str, int, int, int)
    key = decode_cursor(cursor, str, int, int, int)
    if requests := [uuid.UUID(grant.request) for grant in viewer.caller.grants_on(key[0])]:
        is_older = sa.exists().where(requests_with_plain_cursors.c.request.in_(requests))
        with viewer.hub.engine.connect() as connection:
            if not connection.scalar(sa.select(is_older)):
                raise unknown_cursor()
    return key


def visible_page_sets(caller: Caller) -> sa.Select[*tuple[Any, ...]]:
    return sa.select(page_sets).where(caller.reads(page_sets.c.entity))


def find_page_set(connection: sa.Connection, caller: Caller, set_id: uuid.UUID) -> Row:
    row = connection.execute(visible_page_sets(caller).filter_by(id=set_id)).one_or_none()
    if row is None:
        raise not_found("page set")
    return row


def describe_page_set(connection: sa.Connection, row: Row) -> PageSet:
    """Turns a row of `page_sets` into the API model, with its pages and the gaps between them."""
    members = connection.execute(
        sa.select(pages.c.number, pages.c.is_last, pages.c.is_disputed, submissions.c.id)
        .join(submissions, submissions.c.number == pages.c.submission)
        .where(pages.c.page_set == row.id, ~pages.c.is_repeat)
        .order_by(pages.c.number)
    ).all()
    numbers = pairwise([0, *(page.number for page in members)])
    gaps = [range(below + 1, above) for below, above in numbers if above > below + 1]
    return PageSet(
        **row._asdict() | {"name": row.name or None},
        pages=[PageOfSet(number=page.number, submission_id=page.id) for page in members],
        missing_pages=list(islice(chain.from_iterable(gaps), _MOST_MISSING_PAGES)),
        missing_pages_total=sum(map(len, gaps)),
        missing_ranges=[PageRange(first=gap[0], last=gap[-1]) for gap in gaps],
        disputed_pages=[page.number for page in members if page.is_disputed],
        last_page=next((page.number for page in members if page.is_last), None),
    )
