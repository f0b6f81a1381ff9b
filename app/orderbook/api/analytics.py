"""The routes for figures that are added up from order events.

They list instruments' days, members' activity, gaps in sequence numbers, and trades. Each records
the read in the audit trail and handles paging. `app.orderbook.analytics` does the work.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import islice
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from pydantic import Field

from app.access.grants import while_in_force
from app.orderbook.analytics import csv_tables, members, trades
from app.orderbook.analytics.corrections import FindTapeReports
from app.orderbook.analytics.instrument_days import InstrumentDay, instrument_days
from app.orderbook.analytics.members import MemberDay, MemberKey
from app.orderbook.analytics.sequence_gaps import GapKey, GapSearch, Numbering, SequenceGap, Series
from app.orderbook.analytics.trades import BookTrade, ListedTrade, TradeFilter, TradeKey
from app.orderbook.events.selection import EventFilter, Selection
from app.orderbook.events.viewer import Viewer, Viewing
from app.problems import Problem
from app.web.requests.dependencies import guarded_router
from app.web.requests.parameters import (
    Currency,
    During,
    Entity,
    Isin,
    OtherLegs,
    Text,
    Venue,
    all_legs,
)
from app.web.responses.downloads import Download, attachment
from app.web.responses.paging import (
    Answer,
    Item,
    Listing,
    NotedListing,
    Paged,
    answered,
    decode_cursor,
    page_from,
)

router = guarded_router("/v1/order-book", "Order book")

_NO_EVENTS = "No active report has a matching event."
_TRADES_AT_ONCE = 2000
_ListFormat = Annotated[
    Literal["json", "csv"], Query(description="With `csv`, you get all the rows in one file.")
]
_ALSO_CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}


class InstrumentDayList(Answer[InstrumentDay]):
    pass


class MemberDayList(Answer[MemberDay]):
    pass


class SequenceGapList(Answer[SequenceGap]):
    series: list[Series] = Field(description="The numbering on each day that this page looked at.")


class BookTradeList(Answer[BookTrade]):
    pass


@dataclass
class _GapListing(NotedListing[SequenceGap]):
    series: list[Series]


def _with_note(
    viewer: Viewer, entity: str | None, page: Listing[Item], if_empty: str
) -> NotedListing[Item]:
    """Adds a note to the page that explains an empty answer, or the limits of a data request."""
    note = viewer.noting_requests(entity, answered(page, if_empty).note)
    return NotedListing(page.items, page.next, note)


def _csv_download(
    viewer: Viewer, selections: list[Selection], name: str, chunks: Iterator[bytes]
) -> Response:
    """Streams a file. It breaks off if one of the requests under which it is read ends."""
    grants = {grant for selection in selections for grant in selection.visibility.grants or ()}
    if grants:
        chunks = while_in_force(viewer.hub.engine, tuple(grants), chunks)
    return attachment(Download(name, chunks))


def described_trades(
    request: Request, viewer: Viewer, listed: list[ListedTrade]
) -> list[BookTrade]:
    """Returns the API's models of these trades, each with what the tape later did to it."""
    find_tape_reports: FindTapeReports = request.app.state.find_tape_reports
    with viewer.hub.engine.connect() as connection:
        tape = find_tape_reports(connection, viewer.caller, [each.execution for each in listed])
    return [trades.described(trade, tape) for trade in listed]


@router.get("/days", response_model=InstrumentDayList)
def list_instrument_days(
    viewer: Viewing,
    paging: Paged,
    period: During,
    entity: Entity = None,
    venue: Venue = None,
    isin: Isin = None,
) -> NotedListing[InstrumentDay]:
    """Counts each instrument's events on each UTC day, with the latest day first.

    A filter by `isin` also finds the strategies that include that instrument.
    """
    event_filter = EventFilter(period, venue, isin)
    viewer.record("days", entity, **event_filter.given)
    after = decode_cursor(paging.cursor, date, str, str) if paging.cursor else None
    days = instrument_days(viewer.selections(entity, event_filter), after)
    keyed = (((row.day, row.entity, row.isin), row) for row in days)
    return _with_note(viewer, entity, page_from(keyed, paging), _NO_EVENTS)


@router.get("/members", response_model=MemberDayList, responses=_ALSO_CSV)
def list_members(
    viewer: Viewing,
    paging: Paged,
    period: During,
    entity: Entity = None,
    venue: Venue = None,
    isin: Isin = None,
    member: Text = None,
    format: _ListFormat = "json",
) -> NotedListing[MemberDay] | Response:
    """Counts each member's orders, cancellations and trades on each UTC day.

    It also gives the order-to-trade ratios that the law defines in RTS 9.
    """
    event_filter = EventFilter(period, venue, isin, member=member, with_legs=False)
    viewer.record("members", entity, **event_filter.given, csv=format == "csv" or None)
    active = viewer.selections(entity, event_filter)
    if format == "csv":
        chunks = csv_tables.members_csv(members.member_days(active, None))
        return _csv_download(viewer, active, "members.csv", chunks)
    after = MemberKey(*decode_cursor(paging.cursor, str, date, str)) if paging.cursor else None
    keyed = (((m.entity, m.day, m.member), m) for m in members.member_days(active, after))
    return _with_note(viewer, entity, page_from(keyed, paging), _NO_EVENTS)


def _gap_key(cursor: str) -> GapKey:
    """Decodes a cursor of the list of gaps. A cursor that lacks the key's last item is accepted."""
    try:
        return GapKey(*decode_cursor(cursor, str, date, str, str, int, str))
    except Problem:
        return GapKey(*decode_cursor(cursor, str, date, str, str, int))


@router.get("/sequence-gaps", response_model=SequenceGapList)
def list_sequence_gaps(
    viewer: Viewing,
    paging: Paged,
    period: During,
    entity: Entity = None,
    venue: Venue = None,
    isin: Isin = None,
    numbering: Annotated[
        Literal["auto", Numbering],
        Query(
            description="What the venue has one series of numbers for. By default, the hub works "
            "that out."
        ),
    ] = "auto",
) -> _GapListing:
    """Lists the sequence numbers of a day that no active report contains."""
    viewer.record("sequence_gaps", entity, isin=isin, **period._asdict())
    if entity and viewer.caller.grants_on(entity):
        detail = f"Gaps show only among all of a venue's events. This key reads part of {entity}."
        raise Problem(404, "not_found", detail)
    visible = viewer.selections(entity, EventFilter(period, venue, isin, with_legs=False))
    active = [selection for selection in visible if selection.visibility.grants is None]
    after = _gap_key(paging.cursor) if paging.cursor else None
    search = GapSearch(active, after, None if numbering == "auto" else numbering)
    page = page_from(((tuple(key), gap) for key, gap in search), paging)
    none_missing = (
        "No number is missing among the matching events, if there are any. Those before a day's "
        "first event or after its last cannot be seen."
    )
    return _GapListing(page.items, page.next, answered(page, none_missing).note, search.series)


@router.get("/trades", response_model=BookTradeList, responses=_ALSO_CSV)
def list_order_book_trades(
    request: Request,
    viewer: Viewing,
    paging: Paged,
    period: During,
    entity: Entity = None,
    venue: Venue = None,
    isin: Isin = None,
    member: Text = None,
    client: Text = None,
    order_id: Text = None,
    transaction_id: Text = None,
    sort: Annotated[
        Literal["time", "size"],
        Query(
            description="`time` puts the earliest trade first, and `size` puts the largest first."
        ),
    ] = "time",
    other_legs: OtherLegs = None,
    book: Text = None,
    currency: Currency = None,
    format: _ListFormat = "json",
) -> NotedListing[BookTrade] | Response:
    """Lists the trades in an order book, with the order, member and client of each side."""
    legs, alias = all_legs(isin, other_legs), viewer.alias_of(client)
    parties = TradeFilter(member, client, order_id, transaction_id, alias, legs, book, currency)
    asked = EventFilter(
        period, venue, isin, None, order_id, member, client, transaction_id=transaction_id
    )
    viewer.record("trades", entity, **asked.given, csv=format == "csv" or None)
    viewer.check_filters(entity, asked)
    active = viewer.selections(entity, EventFilter(period, venue, isin, with_legs=bool(legs)))
    after = None
    if paging.cursor and format == "json":
        kinds = (Decimal, *TradeKey.__annotations__.values())
        size, *key = decode_cursor(paging.cursor, *kinds)
        after = size, TradeKey(*key)
    if sort == "size":
        in_order = trades.by_size(active, parties, after)
    else:
        in_order = trades.by_time(active, parties, after[1] if after else None)
    if format == "csv":
        batches = iter(lambda: list(islice(in_order, _TRADES_AT_ONCE)), [])
        chunks = csv_tables.trades_csv(described_trades(request, viewer, b) for b in batches)
        return _csv_download(viewer, active, "trades.csv", chunks)
    page = page_from((((str(trade.size), *trade.key), trade) for trade in in_order), paging)
    described = Listing(described_trades(request, viewer, page.items), page.next)
    return _with_note(viewer, entity, described, "No active report has a matching fill.")
