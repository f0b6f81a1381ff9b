"""Finds the order events of one client or member, and lists them in time order.

An event is a client's if it names the client, or if it names none and its order does. The same
holds for a member. So a day is searched in three steps:

1. The blocks' filters find the events that name the id, on that day and on the days before it.
2. The day is read for the events that have the order id of one of those, but omit a party.
3. Those orders are followed, since a venue may have given the same id to somebody else's order.
"""

import heapq
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from app.iso20022.batch.columns import Column
from app.iso20022.values import DAY, instant, instant_text, start_of
from app.iso20022.write.compose import Json
from app.orderbook.analytics.fill_orders import (
    LOOKED_BACK,
    EventMark,
    marks_of,
    parties_of_events,
)
from app.orderbook.blocks.format import Numbers
from app.orderbook.events.cache import days_of, remembered
from app.orderbook.events.selection import Selection
from app.orderbook.queries import event_items
from app.rules.fields import rts24
from app.surveillance.event_places import Place, place_numbers, places_of, whole_events
from app.surveillance.participants.schemas import Role
from app.web.requests.parameters import Period
from app.web.responses.paging import Listing, Paging, decode_cursor, page_from
from app.web.responses.sealed_cursors import CursorSeal

# An event that names the id can matter from the day before it, where its trade may have begun, to
# the last day on which its order is still looked for.
_DAYS_AFFECTED = range(-1, LOOKED_BACK // DAY + 2)
_TERMS = (rts24.VENUE, rts24.BY_NAME["isin"], rts24.STANDARD_EVENT, rts24.MEMBER, rts24.CLIENT)


class Subject(NamedTuple):
    """The id that is asked about, in each role in which it is looked for, and else None."""

    client: str | None
    member: str | None
    # This is the pseudonym under which the caller sees the client, if it asked for pseudonyms.
    client_alias: str | None = None

    @property
    def client_ids(self) -> set[str]:
        return set(filter(None, (self.client, self.client_alias)))

    def roles_in(self, member: str | None, client: str | None) -> list[Role]:
        """Returns the subject's roles in an event or a fill that has these parties."""
        roles: list[Role] = []
        if client and client in (self.client, self.client_alias):
            roles.append("client")
        if member and member == self.member:
            roles.append("member")
        return roles

    def named_in(self, selection: Selection) -> Iterator[Selection]:
        """Yields, for each role, a selection of the events that name the subject themselves."""
        given = selection.filter
        if self.client:
            as_client = replace(given, client=self.client, client_alias=self.client_alias)
            yield replace(selection, filter=as_client)
        if self.member:
            yield replace(selection, filter=replace(given, member=self.member))


class Terms(NamedTuple):
    """The values of an event that many events have in common."""

    venue: str
    isin: str
    kind: str | None
    # These are the event's own parties, or else those of its order.
    member: str | None
    client: str | None
    is_member_from_order: bool = False


class OwnEvents(NamedTuple):
    """A subject's events at one entity, in time order."""

    # Each row has the numbers of one event's `Place`.
    places: Numbers
    terms: Column


def _with_period(selection: Selection, period: Period) -> Selection:
    return replace(selection, filter=replace(selection.filter, period=period))


@remembered
def _days_with_name(selection: Selection, subject: Subject) -> set[date]:
    """Returns the days on which an event that affects the period may name the subject."""
    start, end = selection.filter.period.whole_days
    widened = Period(
        None if start is None else max(start - _DAYS_AFFECTED[-1] * DAY, -(2**63)),
        None if end is None else min(end + DAY, 2**63 - 1),
    )
    named = subject.named_in(_with_period(selection, widened))
    return {day for each in named for day, _ in days_of(each)}


def active_days(selection: Selection, subject: Subject) -> list[tuple[date, Selection]]:
    """Returns the selection's days on which the subject may have an event or a trade."""
    named = _days_with_name(selection, subject)
    affected = {day + timedelta(later) for day in named for later in _DAYS_AFFECTED}
    return [pair for pair in days_of(selection) if pair[0] in affected] if named else []


@remembered
def _named_orders(day: Selection, subject: Subject) -> dict[str, bool]:
    """Returns the order ids of the events that name the subject, and whether any has a client."""
    has_client: dict[str, bool] = {}
    for named in subject.named_in(day):
        for events in named.events():
            for order_id, client in events.batch().rows(rts24.ORDER_ID, rts24.CLIENT):
                if order_id:
                    has_client[order_id] = bool(client) or has_client.get(order_id, False)
    return has_client


def _recent_orders(selection: Selection, day: date, subject: Subject) -> tuple[set[str], set[str]]:
    """Returns the ids of the subject's recent orders: all of them, and those that have a client."""
    order_ids: set[str] = set()
    with_client: set[str] = set()
    for midnight in range(start_of(day) - LOOKED_BACK, start_of(day) + 1, DAY):
        of_day = _with_period(selection, Period(midnight, midnight + DAY - 1))
        has_client = _named_orders(of_day, subject)
        order_ids.update(has_client)
        with_client.update(filter(has_client.get, has_client))
    return order_ids, with_client


@remembered
def _whole_day(day: date, selection: Selection, subject: Subject) -> OwnEvents:
    """Returns the subject's events of one whole day. One that was sent twice is given once."""
    order_ids, with_client = _recent_orders(selection, day, subject)
    places = [np.empty((0, len(Place._fields)), np.int64)]
    terms: list[Terms] = []
    # Equal terms share one object, to save memory.
    shared: dict[Terms, Terms] = {}
    # For each event that omits a party, this has its index in `terms`.
    incomplete: list[tuple[int, EventMark]] = []
    followed: set[str | None] = set()
    for events in selection.distinct_events():
        batch = events.batch()
        omits = batch.isin(rts24.ORDER_ID, order_ids) & ~batch.where(rts24.MEMBER, bool)
        omits |= batch.isin(rts24.ORDER_ID, with_client) & ~batch.where(rts24.CLIENT, bool)
        is_kept = omits | batch.isin(rts24.CLIENT, subject.client_ids)
        is_kept |= batch.equals(rts24.MEMBER, subject.member)
        if omits.any():
            indices = len(terms) + np.flatnonzero(omits[is_kept])
            incomplete += zip(indices.tolist(), marks_of(events.only(omits)), strict=True)
            followed.update(events.only(omits).batch().cells(rts24.ORDER_ID))
        if (kept := events.only(is_kept)).size:
            places.append(place_numbers(kept))
            sent = map(Terms, *map(kept.batch().cells, _TERMS))
            terms += (shared.setdefault(each, each) for each in sent)
    parties = parties_of_events(selection, followed) if followed else {}
    for index, mark in incomplete:
        if mark in parties:
            member, client = parties[mark]
            is_taken = member != terms[index].member
            terms[index] = terms[index]._replace(
                member=member, client=client, is_member_from_order=is_taken
            )
    all_places, all_terms = np.vstack(places), Column.of(terms)
    rows = np.lexsort(all_places.T[::-1])
    is_own = all_terms.where(lambda each: subject.roles_in(each.member, each.client))
    rows = rows[is_own[rows]]
    return OwnEvents(all_places[rows], all_terms.take(rows))


def events_of_day(day: date, selection: Selection, subject: Subject) -> OwnEvents:
    """Returns the subject's events in a period that lies within one day."""
    start, end = period = selection.filter.period
    assert start is not None
    assert end is not None
    places, terms = _whole_day(day, _with_period(selection, period.whole_days), subject)
    rows = np.flatnonzero((places[:, 0] >= start) & (places[:, 0] <= end))
    return OwnEvents(places[rows], terms.take(rows))


class _Key(NamedTuple):
    """An event's place in the list. Sequence numbers can be compared only within one entity."""

    time: int
    entity: str
    place: Place


def _of_entity(
    selection: Selection, subject: Subject, after: _Key | None
) -> Iterator[tuple[_Key, Terms]]:
    """Yields the subject's events at one entity that follow `after`, in time order."""

    def key_of(numbers: Numbers) -> _Key:
        place = Place._make(numbers.tolist())
        return _Key(place.time, selection.entity, place)

    for day, of_day in active_days(selection, subject):
        if after and start_of(day) + DAY <= after.time:
            continue
        places, terms = events_of_day(day, of_day, subject)
        first = bisect_right(places, after, key=key_of) if after else 0
        for row in range(first, len(places)):
            yield key_of(places[row]), terms.values[terms.codes[row]]


def list_events(
    selections: list[Selection], subject: Subject, paging: Paging, seal: CursorSeal
) -> Listing[Json]:
    """Returns one page of events, each as a dictionary with the fields of `ParticipantEvent`.

    The cursor is sealed, because an event's place reveals how many other events there are.
    """
    after = _decoded(seal.opened(paging.cursor)) if paging.cursor else None
    in_order = heapq.merge(*(_of_entity(selection, subject, after) for selection in selections))
    keyed = (
        ((instant_text(key.time), key.entity, *key.place[1:]), (key, terms))
        for key, terms in in_order
    )
    page = page_from(keyed, paging, seal.seal)
    wanted: dict[str, list[Place]] = defaultdict(list)
    for key, _ in page.items:
        wanted[key.entity].append(key.place)
    found: dict[tuple[str, Place], Json] = {}
    for selection in selections:
        entity = selection.entity
        for events in whole_events(selection, wanted[entity]):
            keys = ((entity, place) for place in places_of(events))
            found.update(zip(keys, event_items(entity, [events]), strict=True))
    items = [
        found[key.entity, key.place]
        | {"roles": subject.roles_in(terms.member, terms.client)}
        | {"order_member": terms.member, "order_client": terms.client}
        for key, terms in page.items
        # An event is missing only if a purge has just removed it.
        if (key.entity, key.place) in found
    ]
    return Listing(items, page.next)


def _decoded(cursor: str) -> _Key:
    time, entity, *numbers = decode_cursor(cursor, str, str, int, int, int, int)
    return _Key(instant(time), entity, Place(instant(time), *numbers))
