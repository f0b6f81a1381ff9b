"""`GET /v1/search`, which finds instruments, venues, parties and ids by any part of their text.

It searches only what the caller may read, in two places. Entities, reports and reference data are
in ordinary tables. Members, clients, orders and trades are inside order events, which are stored in
compressed blocks with no index on parts of a text. So the search reads the blocks of the latest
days, up to a limit. Older blocks are searched only for a whole order id, LEI or ISIN, because each
block has a filter that can rule those out without opening it. The reply says when that limit was
reached.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from itertools import islice
from typing import Annotated, Literal, get_args

import numpy as np
import sqlalchemy as sa
from fastapi import Query
from pydantic import BaseModel, Field

from app import patterns
from app.access.keys import keyed_entities
from app.activity.queries import ActivityFilter
from app.activity.tables import records
from app.database.reference import listings
from app.intake.ledger.positions import entities_with_data
from app.iso20022.batch import columns
from app.iso20022.values import utc_day
from app.orderbook.analytics.instrument_days import days_latest_first
from app.orderbook.blocks.event_batches import paths_read_by
from app.orderbook.events.selection import BlockRows, EventFilter, Selection
from app.orderbook.events.viewer import Viewer, Viewing
from app.orderbook.queries import visible_reports
from app.orderbook.tables import reports
from app.reference.persons import holds_person_id, may_name_person
from app.rules.fields import rts24
from app.supervision.reference_data.instruments import search_instruments
from app.web.requests.dependencies import guarded_router
from app.web.requests.parameters import During, Entity, Period
from app.web.responses.paging import Paging, matching

router = guarded_router("/v1/search", "Search")

Kind = Literal[
    "instrument",
    "entity",
    "venue",
    "member",
    "client",
    "trade",
    "order",
    "report",
    "book",
    "market",
]
_KINDS: tuple[Kind, ...] = get_args(Kind)
_ONLY_IF_ASKED = ("book", "market")
_MIC_KINDS = ("entity", "venue", "market")
# A shorter text would be part of almost every venue's name.
_SHORTEST_NAME = 3
_ISIN = rts24.BY_NAME["isin"]
_EVENT_FIELDS = {
    "instrument": _ISIN,
    "venue": rts24.VENUE,
    "member": rts24.MEMBER,
    "client": rts24.CLIENT,
    "trade": rts24.TRANSACTION_ID,
    "order": rts24.ORDER_ID,
    "book": rts24.BOOK,
}
# The fields of `EventFilter` by which blocks can be skipped, and the form that each value has.
_WHOLE_ID_PATTERNS = {
    "order_id": ".{1,50}",
    "member": "[A-Z0-9]{20}",
    "client": "[A-Z0-9]{20}",
    "isin": patterns.ISIN,
}
# Reading this many blocks takes about a second.
_MOST_BLOCKS = 400


class SearchHit(BaseModel):
    kind: Kind
    value: str
    name: str | None = Field(
        default=None, description="The name of an instrument or a venue, from the reference data."
    )
    entity: str | None = Field(
        default=None, description="The entity whose data contains the match."
    )
    isin: str | None = Field(
        default=None, description="The ISIN of an event that contains the match."
    )
    day: date | None = Field(
        default=None, description="The latest day on which the match was found."
    )
    under_request: bool = Field(
        default=False,
        description="This is true for an entity that the key may read only under a request.",
    )
    cancelled: bool = Field(
        default=False, description="This is true for a report that has no active version."
    )


class SearchResult(BaseModel):
    items: list[SearchHit] = Field(
        description="Exact matches come first. The others are grouped by kind."
    )
    note: str | None = Field(description="This says what was not searched, if anything.")


_Source = Callable[[sa.Connection, str | None], Iterator[SearchHit]]


class _Search:
    """One search for `text`, which collects up to `most` hits of each kind.

    A *whole match* is a value that equals the text, in any letter case. Whole matches are still
    taken when a kind has `most` hits, up to twice that number.
    """

    def __init__(self, viewer: Viewer, text: str, kinds: list[Kind], most: int) -> None:
        self._viewer, self._text, self._kinds, self._most = viewer, text, kinds, most
        self._lowered = text.lower()
        self._hits: dict[Kind, dict[object, SearchHit]] = {k: {} for k in kinds}
        reference = viewer.caller.reference
        # A text that is a whole MIC means that MIC, even if it is also part of other venues' names.
        is_name = len(text) >= _SHORTEST_NAME and text.upper() not in reference.markets
        self._named_mics = reference.markets_named(text) if is_name else set()

    def hits(self) -> list[SearchHit]:
        """Returns the hits: the whole matches first, and otherwise in the order of their kinds."""
        hits = [hit for kind in self._kinds for hit in self._hits[kind].values()]
        return sorted(hits, key=lambda hit: hit.value.lower() != self._lowered)

    def _add(self, hit: SearchHit) -> None:
        """Keeps a hit, unless it is known already or there are enough of its kind."""
        of_kind = self._hits[hit.kind]
        if hit.kind in _MIC_KINDS:
            hit.name = self._viewer.caller.reference.market_names.get(hit.value)
        key: tuple[object, ...] = (hit.value, hit.entity)
        if hit.kind in ("order", "trade"):
            # These ids are unique only within an instrument's day.
            key += (hit.isin, hit.day)
        # A hit from the reference data adds nothing to one from an entity's own data.
        if hit.entity is None and any(known.value == hit.value for known in of_kind.values()):
            return
        if len(of_kind) < self._most * (2 if hit.value.lower() == self._lowered else 1):
            of_kind.setdefault(key, hit)

    def search_events(self, entity: str | None, period: Period) -> str | None:
        """Searches the order events, latest day first. Returns a note if some were not read.

        With an empty text, it stops after the first day that gives any hits.
        """
        if _EVENT_FIELDS.keys().isdisjoint(self._kinds):
            return None
        selections = self._viewer.selections(entity, EventFilter(period))
        days, blocks_left = days_latest_first(selections), _MOST_BLOCKS
        for day, selection in days:
            if not self._lowered and day < days[0][0] and any(self._hits.values()):
                return None
            for events in islice(selection.events(), blocks_left):
                self._search_block(selection.entity, events)
                blocks_left -= 1
            if not blocks_left:
                self._search_by_whole_id(selections)
                return (
                    f"Events of {day} and earlier were searched only for a whole order id, LEI or "
                    "ISIN. To search them for the rest, give `entity`, `from` and `to`."
                )
        return None

    def _search_by_whole_id(self, selections: list[Selection]) -> None:
        """Searches the first block of each entity that has the text as a whole id."""
        for text in {self._text, self._text.upper(), self._lowered}:
            for name in (
                name for name, form in _WHOLE_ID_PATTERNS.items() if re.fullmatch(form, text)
            ):
                is_personal = holds_person_id(text)
                for selection in selections:
                    # A caller who may not see persons' ids could confirm a guess at one by how
                    # quickly the blocks are skipped.
                    if is_personal and selection.visibility.hides_persons:
                        continue
                    by_id = replace(selection.filter, **{name: text})  # type: ignore[arg-type]
                    # Whole blocks are read, because a copy by instrument ends at another event.
                    blocks = replace(selection, filter=by_id).events(expected=1, whole=True)
                    for events in islice(blocks, 1):
                        self._search_block(selection.entity, events)

    def _search_block(self, entity: str, events: BlockRows) -> None:
        for kind in self._kinds:
            if field := _EVENT_FIELDS.get(kind):
                self._search_column(entity, events, kind, field)

    def _search_column(
        self, entity: str, events: BlockRows, kind: Kind, field: columns.Field
    ) -> None:
        """Adds a hit for each distinct value of the field that matches, with its first event."""
        # Once there are enough hits, only a whole match is still wanted. A block ends each value
        # with the character \x1f, so a text between two of those can only be a whole value.
        is_full = len(self._hits[kind]) >= self._most
        needle = f"\x1f{self._lowered}\x1f" if is_full else self._lowered
        named = self._named_mics if kind == "venue" and not is_full else ()
        if not (named or _may_hold(events, field, needle)):
            return
        column = events.batch().column(field)
        if column is None:
            return
        rows = np.flatnonzero(
            column.where(lambda value: value in named or needle in f"\x1f{value.lower()}\x1f")
        )
        _, first_of_each_value = np.unique(column.codes[rows], return_index=True)
        block_rows = events.rows[rows[first_of_each_value]]
        times = events.block.numbers("time", block_rows).tolist()
        values_and_isins = events.block.batch(block_rows).rows(field, _ISIN)
        matches = [(*pair, at) for pair, at in zip(values_and_isins, times, strict=True)]
        matches.sort(key=lambda match: match[0].lower() != self._lowered)
        for value, isin, at in matches[: self._most * 2]:
            self._add(SearchHit(kind=kind, value=value, entity=entity, isin=isin, day=utc_day(at)))

    def search_tables(self, entity: str | None) -> None:
        """Searches the kinds that are kept in tables, and then gives each instrument its name."""
        with self._viewer.hub.engine.connect() as connection:
            sources: dict[Kind, _Source] = {
                "instrument": self._instruments,
                "entity": self._entities,
                "report": self._reports,
                "market": self._markets,
            }
            for kind in self._kinds:
                for hit in sources[kind](connection, entity) if kind in sources else ():
                    self._add(hit)
            instruments = self._hits.get("instrument", {}).values()
            names = sa.select(listings.c.isin, listings.c.name).order_by(listings.c.published)
            conditions = (
                listings.c.isin.in_([hit.value for hit in instruments]),
                ~listings.c.cancelled,
            )
            latest = {row.isin: row.name for row in connection.execute(names.where(*conditions))}
        for hit in instruments:
            hit.name = latest.get(hit.value)

    def _instruments(self, connection: sa.Connection, entity: str | None) -> Iterator[SearchHit]:
        """Yields the matching instruments of each entity's latest totals, then the loaded ones."""
        caller = self._viewer.caller
        is_match = records.c.isin.contains(self._text.upper(), autoescape=True)
        for name in entities_with_data(connection, caller, entity):
            current = ActivityFilter(Period()).current(caller, name)
            day = connection.scalar(sa.select(sa.func.max(records.c.day)).where(*current))
            isins = (
                sa.select(records.c.isin).where(*current, records.c.day == day, is_match).distinct()
            )
            for isin in connection.scalars(isins.order_by(records.c.isin).limit(self._most)):
                yield SearchHit(kind="instrument", value=isin, entity=name, isin=isin, day=day)
        page = Paging(self._most, None)
        for known in search_instruments(connection, caller.reference, self._text, None, page).items:
            yield SearchHit(kind="instrument", value=known.isin, isin=known.isin)

    def _entities(self, connection: sa.Connection, _: str | None) -> Iterator[SearchHit]:
        """Yields the matching entities that the caller may read, wholly or under a request."""
        caller = self._viewer.caller
        names = entities_with_data(connection, caller, or_granted=True)
        names += [name for grant in caller.grants for name in grant.venues if name == self._text]
        for name in sorted({*names, *keyed_entities(connection, caller, None)}):
            if self._lowered in name.lower() or name in self._named_mics:
                is_limited = not caller.may_read(name)
                yield SearchHit(kind="entity", value=name, entity=name, under_request=is_limited)

    def _reports(self, connection: sa.Connection, entity: str | None) -> Iterator[SearchHit]:
        """Yields the reports whose id matches: the whole matches first, and then the latest.

        Of the versions of a report, the latest comes first, and only that can be active.
        An id that may name a person is left out for a caller who is shown pseudonyms.
        """
        name = reports.c.report_id
        conditions = name.regexp_match(_in_any_case(self._text)), *matching(reports, entity=entity)
        query = visible_reports(self._viewer.caller).where(*conditions)
        closest = (
            sa.func.length(name) != len(self._text),
            reports.c.applied_at.desc(),
            reports.c.version.desc(),
        )
        hides_persons = self._viewer.pseudonyms is not None
        rows = connection.execute(
            query.order_by(*closest).limit(None if hides_persons else self._most * 5)
        )
        for row in rows:
            if not (hides_persons and may_name_person(row.report_id)):
                yield SearchHit(
                    kind="report",
                    value=row.report_id,
                    entity=row.entity,
                    day=utc_day(row.latest_ns),
                    cancelled=row.cancelled_position is not None,
                )

    def _markets(self, *_: object) -> Iterator[SearchHit]:
        """Yields the matching MICs that have not expired, first those that begin with the text."""
        markets, part = self._viewer.caller.reference.markets.values(), self._text.upper()
        live = (market.mic for market in markets if not market.expired)
        matches = (mic for mic in live if part in mic or mic in self._named_mics)
        for mic in sorted(
            matches, key=lambda mic: (not mic.startswith(part), part not in mic, mic)
        ):
            yield SearchHit(kind="market", value=mic)


def _may_hold(events: BlockRows, field: columns.Field, needle: str) -> bool:
    """Tells whether the field's stored text has `needle`, without splitting it into values."""
    stored = (events.block.coded(path) for path in paths_read_by([field]))
    return any(needle in f"\x1f{coded[0].decode().lower()}" for coded in stored if coded)


def _in_any_case(text: str) -> str:
    """Returns a regular expression that matches the text in any letter case.

    Postgres cannot be asked to ignore case here, because under the C collation it does so only for
    ASCII.

    >>> _in_any_case("é1")
    '(?:é|É)(?:1)'
    """
    forms = (dict.fromkeys([letter, letter.lower(), letter.upper()]) for letter in text)
    return "".join(f"(?:{'|'.join(map(re.escape, cases))})" for cases in forms)


@router.get("")
def search(
    viewer: Viewing,
    period: During,
    q: Annotated[
        str,
        Query(
            max_length=140,
            description="Part of an ISIN, a name, a MIC, an LEI or an id, in any letter case.",
            examples=["demo"],
        ),
    ] = "",
    kind: Annotated[
        Kind | None,
        Query(
            description="Search only for this kind of thing. By default, every kind is searched "
            "except `book` and `market`. A `market` is any entry of ISO's MIC list, "
            "even one without data here."
        ),
    ] = None,
    entity: Entity = None,
    most: Annotated[
        int, Query(ge=1, le=100, description="The most partial matches to return for each kind.")
    ] = 10,
) -> SearchResult:
    """Find instruments, venues, parties, orders, trades and reports, the latest first."""
    kinds = [kind] if kind else [each for each in _KINDS if each not in _ONLY_IF_ASKED]
    if kind not in ("entity", "market"):
        # The audit entry leaves out the text, because it may name a person.
        viewer.record("search", entity, kind=kind)
    finder = _Search(viewer, q.strip(), kinds, most)
    note = finder.search_events(entity, period)
    finder.search_tables(entity)
    return SearchResult(items=finder.hits(), note=note)
