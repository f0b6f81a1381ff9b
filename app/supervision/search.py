"""Finds instruments, venues, parties and ids by any part of them, within the caller's scope."""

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
from app.activity.queries import ActivityFilter
from app.activity.tables import records
from app.database.reference import listings
from app.intake.ledger.positions import entities_with_data
from app.iso20022.values import utc_day
from app.orderbook.analytics.instrument_days import latest_first
from app.orderbook.blocks.event_batches import paths_read_by
from app.orderbook.events.selection import BlockRows, EventFilter, Selection
from app.orderbook.events.viewer import Viewer, Viewing
from app.orderbook.queries import visible_reports
from app.orderbook.tables import reports
from app.reference.persons import holds_person_id, may_name_person
from app.rules.fields import rts24
from app.supervision.coverage import keyed_entities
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
_ISIN = rts24.BY_NAME["isin"]
_IN_EVENTS = {
    "instrument": _ISIN,
    "venue": rts24.VENUE,
    "member": rts24.MEMBER,
    "client": rts24.CLIENT,
    "trade": rts24.TRANSACTION_ID,
    "order": rts24.ORDER_ID,
    "book": rts24.BOOK,
}
# What a block's filter can find among all events, and the form that it must have.
_INDEXED = {"order_id": ".{1,50}", "member": "[A-Z0-9]{20}", "client": "[A-Z0-9]{20}"}
_INDEXED["isin"] = patterns.ISIN
# About a second's reading.
_MOST_BLOCKS = 400


class SearchHit(BaseModel):
    kind: Kind
    value: str
    name: str | None = Field(default=None, description="An instrument's, from the reference data.")
    entity: str | None = Field(default=None, description="Whose data holds it.")
    isin: str | None = Field(default=None, description="That of an event that holds it.")
    day: date | None = Field(default=None, description="The latest on which it was found.")
    under_request: bool = Field(
        default=False, description="For an entity: the key reads only what its requests cover."
    )


class SearchResult(BaseModel):
    items: list[SearchHit] = Field(description="Whole matches first, then by kind.")
    note: str | None = Field(description="Says what was not searched.")


_Source = Callable[[sa.Connection, str | None], Iterator[SearchHit]]


class _Search:
    def __init__(self, viewer: Viewer, text: str, kinds: list[Kind], most: int) -> None:
        self._viewer, self._text, self._kinds, self._most = viewer, text, kinds, most
        self._part = text.lower()
        self._hits: dict[Kind, dict[object, SearchHit]] = {k: {} for k in kinds}

    def hits(self) -> list[SearchHit]:
        found = [hit for kind in self._kinds for hit in self._hits[kind].values()]
        return sorted(found, key=lambda hit: hit.value.lower() != self._part)

    def _add(self, hit: SearchHit) -> None:
        own = self._hits[hit.kind]
        # These ids are unique only within an instrument's day.
        is_local = hit.kind in ("order", "trade")
        key = (hit.value, hit.entity, *(hit.isin, hit.day) * is_local)
        if hit.entity is None and any(known.value == hit.value for known in own.values()):
            return
        if len(own) < self._most * (2 if hit.value.lower() == self._part else 1):
            own.setdefault(key, hit)

    def in_events(self, entity: str | None, period: Period) -> str | None:
        """Reads the latest, and then those of the rest that a whole id leads to."""
        if _IN_EVENTS.keys().isdisjoint(self._kinds):
            return None
        selections = self._viewer.selections(entity, EventFilter(period))
        days, room = latest_first(selections), _MOST_BLOCKS
        for day, selection in days:
            if not self._part and day < days[0][0] and any(self._hits.values()):
                return None
            for found in islice(selection.events(), room):
                self._in_block(selection.entity, found)
                room -= 1
            if not room:
                self._by_whole_id(selections)
                return (
                    f"Events of {day} and earlier were searched only for a whole order id, LEI or "
                    "ISIN. To search them for the rest, give `entity`, `from` and `to`."
                )
        return None

    def _by_whole_id(self, selections: list[Selection]) -> None:
        for text in {self._text, self._text.upper(), self._part}:
            for name in (name for name, form in _INDEXED.items() if re.fullmatch(form, text)):
                # How soon a block is skipped would confirm a guess.
                is_personal = holds_person_id(text)
                for each in (s for s in selections if not (is_personal and s.sight.hides_persons)):
                    wanted = replace(each.filter, **{name: text})  # type: ignore[arg-type]
                    for found in islice(replace(each, filter=wanted).events(expected=1), 1):
                        self._in_block(each.entity, found)

    def _in_block(self, entity: str, found: BlockRows) -> None:
        for kind in self._kinds:
            if not (field := _IN_EVENTS.get(kind)):
                continue
            is_full = len(self._hits[kind]) >= self._most
            # Once there are enough, only a whole match is still wanted.
            texts = (
                coded[0] for path in paths_read_by([field]) if (coded := found.block.coded(path))
            )
            wanted = f"\x1f{self._part}\x1f" if is_full else self._part
            if not any(wanted in f"\x1f{text.decode().lower()}" for text in texts):
                continue
            if column := found.batch().column(field):
                is_match = column.where(lambda value: wanted in f"\x1f{value.lower()}\x1f")  # noqa: B023
                rows = np.flatnonzero(is_match)
                rows = rows[np.unique(column.codes[rows], return_index=True)[1]]
                times = found.block.numbers("time", found.rows[rows]).tolist()
                named = zip(
                    found.block.batch(found.rows[rows]).rows(field, _ISIN), times, strict=True
                )
                in_order = sorted(named, key=lambda each: each[0][0].lower() != self._part)
                for (value, isin), at in in_order[: self._most * 2]:
                    self._add(
                        SearchHit(kind=kind, value=value, entity=entity, isin=isin, day=utc_day(at))
                    )

    def in_tables(self, entity: str | None) -> None:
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
            own = listings.c.isin.in_([hit.value for hit in instruments]), ~listings.c.cancelled
            latest = {row.isin: row.name for row in connection.execute(names.where(*own))}
        for hit in instruments:
            hit.name = latest.get(hit.value)

    def _instruments(self, connection: sa.Connection, entity: str | None) -> Iterator[SearchHit]:
        """Those in each entity's latest totals, and then those of the reference data."""
        caller, part = (
            self._viewer.caller,
            records.c.isin.contains(self._text.upper(), autoescape=True),
        )
        for name in entities_with_data(connection, caller, entity):
            own = ActivityFilter(Period()).current(caller, name)
            day = connection.scalar(sa.select(sa.func.max(records.c.day)).where(*own))
            isins = sa.select(records.c.isin).where(*own, records.c.day == day, part).distinct()
            for isin in connection.scalars(isins.order_by(records.c.isin).limit(self._most)):
                yield SearchHit(kind="instrument", value=isin, entity=name, isin=isin, day=day)
        page = Paging(self._most, None)
        for known in search_instruments(connection, caller.reference, self._text, None, page).items:
            yield SearchHit(kind="instrument", value=known.isin, isin=known.isin)

    def _entities(self, connection: sa.Connection, _: str | None) -> Iterator[SearchHit]:
        caller = self._viewer.caller
        names = entities_with_data(connection, caller, or_granted=True)
        names += [name for grant in caller.grants for name in grant.venues if name == self._text]
        for name in sorted({*names, *keyed_entities(connection, caller, None)}):
            if self._part in name.lower():
                is_part = not caller.may_read(name)
                yield SearchHit(kind="entity", value=name, entity=name, under_request=is_part)

    def _reports(self, connection: sa.Connection, entity: str | None) -> Iterator[SearchHit]:
        name = reports.c.report_id
        own = name.regexp_match(_in_any_case(self._text)), *matching(reports, entity=entity)
        query = visible_reports(self._viewer.caller).where(*own)
        closest = sa.func.length(name) != len(self._text), reports.c.applied_at.desc()
        hides = self._viewer.pseudonyms is not None
        rows = connection.execute(query.order_by(*closest).limit(None if hides else self._most * 5))
        for row in rows:
            if not (hides and may_name_person(row.report_id)):
                day = utc_day(row.latest_ns)
                yield SearchHit(kind="report", value=row.report_id, entity=row.entity, day=day)

    def _markets(self, *_: object) -> Iterator[SearchHit]:
        markets, part = self._viewer.caller.reference.markets.values(), self._text.upper()
        live = (each.mic for each in markets if part in each.mic and not each.expired)
        for mic in sorted(live, key=lambda mic: (not mic.startswith(part), mic)):
            yield SearchHit(kind="market", value=mic)


def _in_any_case(text: str) -> str:
    """A pattern, because under the C collation Postgres folds only ASCII."""
    forms = (dict.fromkeys([each, each.lower(), each.upper()]) for each in text)
    return "".join(f"(?:{'|'.join(map(re.escape, own))})" for own in forms)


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
        Query(description="By default all but `book`, and `market`, which is any MIC of ISO's."),
    ] = None,
    entity: Entity = None,
    most: Annotated[int, Query(ge=1, le=100, description="Partial matches of each kind.")] = 10,
) -> SearchResult:
    """Find instruments, venues, parties, orders, trades and reports, the latest first."""
    kinds = [kind] if kind else [each for each in _KINDS if each not in _ONLY_IF_ASKED]
    if kind not in ("entity", "market"):
        # Without the text, which may name a person.
        viewer.record("search", entity, kind=kind)
    found = _Search(viewer, q.strip(), kinds, most)
    note = found.in_events(entity, period)
    found.in_tables(entity)
    return SearchResult(items=found.hits(), note=note)
