"""Finds the stored events behind an alert, and the receipts of the files that brought them.

The events are those of the orders in the alert's episodes, and of all orders on either side of its
trades. They are read at the scan's ledger positions, so later changes do not affect them. An event
that was sent in two reports is given twice, because both copies are evidence.
"""

import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from app.access.scope import Caller
from app.intake.ledger import purged
from app.intake.queries import visible_submissions
from app.intake.tables import submissions
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.values import DAY, instant, start_of
from app.iso20022.write.compose import New, Piece
from app.orderbook.analytics.fill_orders import LOOKED_BACK
from app.orderbook.analytics.fills import Fill
from app.orderbook.analytics.trades import TradeFilter, by_time
from app.orderbook.events.selection import EventFilter, Selection
from app.orderbook.export import table_rows
from app.problems import Problem
from app.rules.fields import rts24
from app.surveillance.alerts.schemas import Alert
from app.surveillance.event_places import Place, places_of, whole_events

# This is an order's venue, book and id. Only one instrument is read.
_OrderKey = tuple[str, str, str | None]
_ORDER_KEY = (rts24.VENUE, rts24.BOOK, rts24.ORDER_ID)
_ISIN = rts24.BY_NAME["isin"]


class _Event(NamedTuple):
    place: Place
    order: _OrderKey
    is_entry: bool


@dataclass
class EntityRecords:
    """The events of one entity, ready to be written as auth.113 and as CSV."""

    selection: Selection
    # These are in time order, while the pieces and rows are in the order applied.
    places: list[Place]
    pieces: list[Piece] = field(default_factory=list)
    rows: list[tuple[Any, ...]] = field(default_factory=list)
    # These are the numbers of the submissions that brought the events.
    submissions: set[int] = field(default_factory=set)


def records_of(alert: Alert, selection: Selection) -> EntityRecords:
    """Returns the alert's events at one entity. Raises 410 if a purge has removed any."""
    first_leg, *other_legs = alert.isin.split(",")
    midnight = start_of(alert.day)
    of_instrument = EventFilter(isin=first_leg, with_legs=bool(other_legs))
    instrument = replace(selection, filter=of_instrument)
    day = instrument.during(midnight, midnight + DAY - 1)
    records = EntityRecords(selection, sorted(_places(alert, instrument, day)))
    report = None
    for events in whole_events(instrument, records.places):
        written = events.block.written("xml", events.rows)
        for report_id, first, end in events.reports():
            if report_id != report:
                records.pieces.append(New(report := report_id))
            records.pieces.append(written.stretch(first, end))
        records.rows += table_rows(selection.entity, events, is_typed=False)
        records.submissions.update(events.block.numbers("submission", events.rows).tolist())
    _require_unpurged(day)
    return records


def _places(alert: Alert, instrument: Selection, day: Selection) -> set[Place]:
    """Returns the places of the alert's orders and fills, with the earlier life of older orders."""
    fills = _fills_of_trades(alert, day)
    orders: set[_OrderKey] = {
        (order.venue, order.book, order.order_id)
        for episode in alert.episodes
        for order in episode.orders
    }
    orders.update((fill.venue, fill.book, fill.order_id) for fill in fills)
    # A fill may name no order, and a trade's last fill may come just after midnight. So fills are
    # also found by their time and sequence number.
    stamps = {(fill.time, fill.sequence) for fill in fills}
    midnight = start_of(alert.day)
    end_of_day = midnight + DAY - 1
    end = max([end_of_day, *(fill.time for fill in fills)])
    chosen = [
        event
        for event in _events(instrument.during(midnight, end), alert.isin, orders)
        if event.place[:2] in stamps or (event.order[-1] and event.place.time <= end_of_day)
    ]
    older = {order for order, life in _lives(chosen) if order[-1] and not life[0].is_entry}
    earlier = instrument.during(midnight - LOOKED_BACK, midnight - 1)
    for _, life in _lives(_events(earlier, alert.isin, older) if older else []):
        # What comes before the last entry belongs to another order that had the same id.
        entered = max((event.place.time for event in life if event.is_entry), default=None)
        chosen += (event for event in life if entered is None or event.place.time >= entered)
    return {event.place for event in chosen}


def _fills_of_trades(alert: Alert, day: Selection) -> list[Fill]:
    """Returns the fills on all sides of the alert's trades."""
    wanted = {
        (trade.venue, trade.transaction_id, instant(trade.time))
        for episode in alert.episodes
        for trade in episode.trades
    }
    any_trade = TradeFilter(None, None, None, None, instrument=alert.isin)
    fills = []
    for listed in by_time([day], any_trade, None) if wanted else ():
        own = listed.execution.fills
        if any((fill.venue, fill.transaction_id, fill.time) in wanted for fill in own):
            fills += own
    return fills


def _events(selection: Selection, isin: str, orders: set[_OrderKey]) -> Iterator[_Event]:
    """Yields the selection's events that have one of these keys."""
    for events in selection.events():
        batch = events.batch()
        is_wanted = np.array([key in orders for key in batch.rows(*_ORDER_KEY)])
        if (wanted := events.only(is_wanted & batch.equals(_ISIN, isin))).size:
            batch = wanted.batch()
            is_entry = batch.equals(rts24.STANDARD_EVENT, "NEWO").tolist()
            yield from map(_Event, places_of(wanted), batch.rows(*_ORDER_KEY), is_entry)


def _lives(events: Iterable[_Event]) -> Iterable[tuple[_OrderKey, list[_Event]]]:
    """Returns each key with its events, in time order."""
    by_order: dict[_OrderKey, list[_Event]] = defaultdict(list)
    for event in sorted(events, key=attrgetter("place")):
        by_order[event.order].append(event)
    return by_order.items()


def _require_unpurged(day: Selection) -> None:
    grants = day.visibility.grants
    scope = purged.ExportScope(
        day.entity,
        ORDER_BOOK.identifier,
        True,
        day.position,
        None,
        *day.filter.period,
        granted_spans=None if grants is None else tuple((g.start, g.end) for g in grants),
    )
    try:
        with day.engine.connect() as connection:
            purged.require_whole(connection, scope, may_name_reports=False)
    except Problem:
        detail = f"The evidence cannot be whole: {day.entity}'s records of that day were purged."
        raise Problem(410, "purged", detail) from None


def why_receipts_are_withheld(caller: Caller, selection: Selection) -> str | None:
    """Returns the reason why the caller may not have this entity's receipts, or None if it may.

    A receipt is signed as a whole, so no part of it can be left out.
    """
    if selection.visibility.grants is not None or not caller.may_read(selection.entity):
        return (
            "These events were read under a request for data. A receipt describes a whole file, "
            "with its sender and its number of records, and so goes beyond the request. The "
            "venue's own authority can supply the receipts."
        )
    if selection.visibility.hides_persons or caller.pseudonyms_only:
        return (
            "Persons are shown by pseudonyms. A receipt holds the digest of the file as it was "
            "sent, with which a guess at a person's id could be tested."
        )
    return None


def receipts_of(
    connection: sa.Connection, caller: Caller, records: EntityRecords
) -> dict[uuid.UUID, str]:
    """Returns the receipts of the events' submissions, by submission id, the oldest first."""
    query = visible_submissions(caller).where(submissions.c.number.in_(records.submissions))
    rows = connection.execute(query.order_by(submissions.c.number))
    return {row.id: row.receipt for row in rows if row.receipt}
