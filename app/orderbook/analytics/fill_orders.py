"""Completes fills with what the earlier events of their orders say.

Some venues leave the side, member or client out of a fill, because the order's entry gave them. A
fill may also be silent on whether its order had been routed to another venue. So the orders of
such fills are followed through their events. `app.rules.orders` says which order an event is about,
and in which sequence events happened. `parties_of_events` does the same for events of any type.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from app.iso20022.batch.columns import Column, combine
from app.iso20022.values import DAY
from app.orderbook.analytics.fills import Fill, Fills, fills_among, joined_fills
from app.orderbook.blocks.copied_block import COPIED_PATHS
from app.orderbook.events.selection import BlockRows, Selection
from app.rules.fields import rts24
from app.rules.orders import effects, identity
from app.rules.orders.sequence import in_sequence
from app.web.requests.parameters import Period

# An order is looked for this far back, if its fill's side, member or client is not known otherwise.
LOOKED_BACK = 7 * DAY
# This is absent if an event gives no part of its order's status (RTS 24, field 33).
_IS_ROUTED = combine(
    rts24.STATUSES.path,
    lambda statuses, _: "ROUT" in (statuses or ()),
    rts24.STATUSES,
    rts24.VALIDITY_STATUS,
)
_PLACE = (rts24.VENUE, rts24.BY_NAME["isin"], rts24.BOOK, rts24.ORDER_ID)
_TERMS = (
    *(rts24.STANDARD_EVENT, identity.RECEIVED, identity.IS_QUOTE),
    *(rts24.SIDE, rts24.MEMBER, rts24.CLIENT, _IS_ROUTED, effects.SAYS_ORDER_LIVES),
)


class _Event(NamedTuple):
    """One event of an order. `_TERMS` gives the attributes from `kind` on."""

    time: int
    sequence: int
    # These are the values of `_PLACE`, which a `Fill` has too, and of `identity.KEY`.
    place: tuple[object, ...]
    key: tuple[object, ...]
    kind: str | None
    received: date | None
    is_quote: bool | None
    side: str | None
    member: str | None
    client: str | None
    is_routed: bool | None
    says_order_lives: bool | None


@dataclass(eq=False)
class _Order:
    """The latest values that an order's events have given."""

    received: date | None = None
    is_quote: bool | None = None
    is_entered: bool = False
    is_open: bool = True
    side: str | None = None
    member: str | None = None
    client: str | None = None
    is_routed: bool = False

    def has_parties_of(self, event: _Event) -> bool:
        """Tells whether member and side agree, where both the order and the event give them."""
        pairs = (self.member, event.member), (self.side, event.side)
        return all(own == other or None in (own, other) for own, other in pairs)

    def apply(self, event: _Event) -> None:
        self.received = event.received or self.received
        self.is_quote = event.is_quote or self.is_quote
        self.is_entered = self.is_entered or event.kind == "NEWO"
        self.is_open = event.kind not in effects.CLOSING_EVENTS
        self.side = event.side or self.side
        self.member = event.member or self.member
        self.client = event.client or self.client
        self.is_routed = self.is_routed if event.is_routed is None else event.is_routed


# An event is found among the others by its time, sequence number, `_PLACE`, side and member.
EventMark = tuple[Any, ...]


def completed_fills(selection: Selection, *, with_clients: bool) -> Fills:
    """Returns the selection's fills, each with its side and member, and marked if it is routed.

    Unless `with_clients` is true, the fills may lack their client and role.
    """
    extracts = []
    routed: set[str | None] = set()
    for events in selection.distinct_events(paths=COPIED_PATHS if with_clients else ()):
        if extract := fills_among(events, with_roles=with_clients):
            extracts.append(extract)
        if (is_routed := events.batch().where(_IS_ROUTED, bool)).any():
            routed.update(events.only(is_routed).batch().cells(rts24.ORDER_ID))
    fills = joined_fills(extracts)
    order_ids, is_complete = fills.columns["order_id"], fills.has("side") & fills.has("member")
    if with_clients:
        is_complete &= fills.has("client")
    followed = routed.intersection(order_ids.values)
    followed.update(order_ids.at(order_ids.codes[~is_complete & fills.has("order_id")]))
    if not followed:
        return fills
    is_followed = np.array([order_id in followed for order_id in order_ids.values])
    rows = np.flatnonzero(is_followed[order_ids.codes])
    completed = _from_their_orders(
        selection, fills.listed(rows), followed, with_clients=with_clients
    )
    return fills.updated(rows, completed, "side", "member", "client", "is_routed")


def _from_their_orders(
    selection: Selection, fills: list[Fill], order_ids: set[str | None], *, with_clients: bool
) -> list[Fill]:
    """Completes fills that have these order ids. It looks before the period only if it must."""
    recent = list(_events(selection, order_ids))
    orders = _orders_at(recent, effects.FILLS)
    completed = [_completed_fill(fill, orders) for fill in fills]
    lack_party = {fill.order_id for fill in completed if not (fill.side and fill.member)}
    lack_client = _with_unknown_parties(orders) if with_clients else set()
    if not (older := (lack_party | lack_client) - {None}):
        return completed
    orders = _orders_at([*_earlier_events(selection, older), *recent], effects.FILLS)
    with_history = (_completed_fill(fill, orders) for fill in fills)
    # Asking for the clients must change nothing else, or two routes could count different trades.
    return [
        later if later.order_id in lack_party else first._replace(client=later.client)
        for first, later in zip(completed, with_history, strict=True)
    ]


def parties_of_events(
    selection: Selection, order_ids: set[str | None]
) -> dict[EventMark, tuple[str | None, str | None]]:
    """Returns the member and the client of each event with one of these order ids.

    An event that omits one of them takes it from its order, as a fill does.
    """
    recent = list(_events(selection, order_ids))
    orders = _orders_at(recent)
    if older := _with_unknown_parties(orders) - {None}:
        orders = _orders_at([*_earlier_events(selection, older), *recent])
    return {mark: (order.member, order.client) for mark, order in orders.items()}


def marks_of(events: BlockRows) -> Iterator[EventMark]:
    """Yields, for each event, the key under which `parties_of_events` gives its parties."""
    batch = events.batch()
    numbers = (events.block.numbers(name, events.rows).tolist() for name in ("time", "sequence"))
    parties = batch.cells(rts24.SIDE), batch.cells(rts24.MEMBER)
    return zip(*numbers, batch.rows(*_PLACE), *parties, strict=True)


def _with_unknown_parties(orders: dict[EventMark, _Order]) -> set[str | None]:
    """Returns the ids of the orders that lack a member or client, and whose entry was not read."""
    return {
        place[-1]
        for (_, _, place, _, _), order in orders.items()
        if not order.is_entered and not (order.member and order.client)
    }


def _earlier_events(selection: Selection, order_ids: set[str | None]) -> Iterator[_Event]:
    """Yields the events that these order ids had in the days before the selection's period."""
    start, _ = selection.filter.period
    assert start is not None
    earlier = replace(selection.filter, period=Period(start - LOOKED_BACK, start - 1))
    return _events(replace(selection, filter=earlier), order_ids)


def _events(selection: Selection, order_ids: set[str | None]) -> Iterator[_Event]:
    """Yields the events with these order ids, without the requests for quotes.

    If the ids include None, the events that have no order id are yielded too.
    """
    for events in selection.distinct_events(paths=COPIED_PATHS):
        batch = events.batch()
        is_wanted = batch.isin(rts24.ORDER_ID, order_ids)
        if None in order_ids:
            is_wanted |= ~batch.where(rts24.ORDER_ID, bool)
        is_wanted &= ~batch.isin(rts24.STANDARD_EVENT, effects.QUOTE_REQUESTS)
        if (wanted := events.only(is_wanted)).size:
            batch = wanted.batch()
            numbers = (wanted.block.numbers(n, wanted.rows).tolist() for n in ("time", "sequence"))
            keys = batch.rows(*_PLACE), batch.rows(*identity.KEY)
            yield from map(_Event, *numbers, *keys, *map(batch.cells, _TERMS))


def _orders_at(
    events: list[_Event], kinds: Container[str | None] | None = None
) -> dict[EventMark, _Order]:
    """Returns what is known of the order at each event of these kinds, by default of any kind."""
    streams = Column.of([event.key for event in events]).codes
    times = np.array([event.time for event in events], np.int64)
    numbers = np.array([event.sequence for event in events], np.int64)
    in_order = (events[row] for row in in_sequence(streams, times, numbers).tolist())
    orders: dict[EventMark, _Order] = {}
    for _, with_key in groupby(in_order, attrgetter("key")):
        orders.update(_followed(with_key, kinds))
    return orders


def _completed_fill(fill: Fill, orders: dict[EventMark, _Order]) -> Fill:
    place = fill.venue, fill.isin, fill.book, fill.order_id
    if not (order := orders.get((fill.time, fill.sequence, place, fill.side, fill.member))):
        return fill
    return fill._replace(
        side=order.side, member=order.member, client=order.client, is_routed=order.is_routed
    )


def _followed(
    events: Iterator[_Event], kinds: Container[str | None] | None
) -> Iterator[tuple[EventMark, _Order]]:
    """Follows the events of one key, and yields what is known of the order at those of `kinds`.

    If a venue wrongly gives one id to the orders of two members or sides, both are kept, as in the
    order-to-trade ratios. A fill then gets nothing from an order that it contradicts.
    """
    known: list[_Order] = []
    for event in events:
        has_order_id = event.place[-1] is not None
        fitting = [order for order in known if has_order_id and order.has_parties_of(event)]
        order = identity.find(fitting, event.received, event.side)
        mark = event.time, event.sequence, event.place, event.side, event.member
        # Such a rejection either changes nothing, or closes an order that is never filled again.
        if event.says_order_lives:
            if order and kinds is None:
                yield mark, _as_seen_by(order, event, is_side_known=False)
            continue
        if order is None or event.kind == "NEWO":
            replaced = identity.replaced_by_entry(fitting, event.received, event.side)
            known = [other for other in known if other not in replaced]
            known.append(order := _Order())
            fitting = [order]
        meant = identity.sides_meant(fitting, order, event.side)
        if kinds is None or event.kind in kinds:
            yield mark, _as_seen_by(order, event, is_side_known=len(meant) == 1)
        for each in meant if event.kind in effects.REMOVALS else [order]:
            each.apply(event)


def _as_seen_by(order: _Order, event: _Event, *, is_side_known: bool) -> _Order:
    """Returns an event's parties. It is routed if it says so, or if its order was just before."""
    return _Order(
        is_entered=order.is_entered or event.kind == "NEWO",
        side=event.side or (order.side if is_side_known else None),
        member=event.member or order.member,
        client=event.client or order.client,
        is_routed=order.is_routed or bool(event.is_routed),
    )
