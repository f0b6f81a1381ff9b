"""The routes that rebuild an order book from its events, or follow one order.

They give the depth at an instant, the best prices and the depth over a period, the nearest events
to an instant, and an order's life. Each checks its parameters and records the read in the audit
trail. `app.orderbook.replay` does the work.
"""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import Annotated

from fastapi import Query
from pydantic import BaseModel, Field

from app.iso20022.values import DAY, instant, utc_day
from app.orderbook import queries
from app.orderbook.delivered_days import has_only_stray_events
from app.orderbook.events.selection import EventFilter
from app.orderbook.events.viewer import Viewer, Viewing
from app.orderbook.replay import depth, heat_map, timeline, top_of_book
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.events import CHANGES
from app.orderbook.replay.order import BookFilter, Phase
from app.orderbook.replay.orders_with_id import KnownOrder, orders_among
from app.orderbook.replay.top_of_book_pages import TopOfBookQuery, top_of_book_page
from app.orderbook.schemas import OrderEvent
from app.problems import bad_parameter
from app.web.requests.dependencies import guarded_router
from app.web.requests.parameters import (
    Currency,
    Day,
    During,
    Entity,
    Instant,
    Isin,
    OneIsin,
    OtherLegs,
    Period,
    Text,
    Venue,
    all_legs,
)
from app.web.responses.paging import Answer, NotedListing, Paged

router = guarded_router("/v1/order-book", "Order book")

_MOST_EVENTS_OF_AN_ORDER = 10_000


InPhase = Annotated[
    Phase,
    Query(
        description="Whether to show the orders that are active in continuous trading, or in "
        "an auction."
    ),
]


class TopOfBookList(Answer[top_of_book.TopOfBook]):
    pass


class OrderLife(BaseModel):
    entity: str
    order_id: str
    events: list[OrderEvent] = Field(
        description="In the order they happened, across reports. Empty if several orders match."
    )
    orders: list[KnownOrder] = Field(description="Each order that has this id.")
    note: str | None


def _event_source(
    viewer: Viewer,
    entity: str,
    isin: str,
    other_legs: str | None,
    venue: str | None,
    book: str | None,
    days: tuple[int, int],
) -> EventSource:
    """Returns the events that this caller may replay for one instrument.

    `days` holds the first and last instants asked for. It raises 404 unless the caller may read all
    of that time.
    """
    instrument = all_legs(isin, other_legs) or isin
    period = Period(viewer.first_replayed(entity, instrument, *days))
    wanted = EventFilter(period, venue, isin, with_legs=bool(other_legs))
    return EventSource(viewer.selection(entity, wanted), instrument, book)


def _start_and_end(period: Period) -> tuple[int, int]:
    """Returns the period's first and last instants. By default it ends with the day of `from`."""
    if period.start is None:
        raise bad_parameter("from", "Give the date or instant to start from.")
    return period.start, (period.start // DAY + 1) * DAY - 1 if period.end is None else period.end


def _within_one_day(period: Period) -> tuple[int, int]:
    """Returns the period's first and last instants, and refuses a period of several days."""
    first, end = _start_and_end(period)
    if end // DAY > first // DAY:
        raise bad_parameter("to", "It must be on the same UTC day as `from`.")
    return first, end


def _note_stray_day(
    viewer: Viewer, source: EventSource, start: int, end: int, note: str | None
) -> str | None:
    """Adds a warning to the note if a day of the period has events, but is not delivered."""
    days: Iterable[date] = [utc_day(start)]
    if end // DAY > start // DAY:
        days = (day for day, _ in source.selection.during(start // DAY * DAY, end).by_day())
    for day in days:
        if has_only_stray_events(viewer.hub, source.selection, day):
            return (
                f"No active report delivers this book for {day}: its events of that day came in "
                "reports for other days. An order shown for such a day may be left from an earlier "
                f"one, and may have been gone by then. {note or ''}"
            ).rstrip()
    return note


def _note_request_start(source: EventSource, note: str | None) -> str | None:
    """Adds a warning to the note if a data request limits how far back the replay could read."""
    if (first := source.selection.filter.period.start) is None:
        return note
    return (
        f"{note or ''} This is read under a request that begins on {utc_day(first)}. An order "
        "entered earlier is missing until its next event."
    ).lstrip()


@router.get("/depth")
def get_depth(
    viewer: Viewing,
    isin: OneIsin,
    at: Annotated[
        Instant, Query(description="The instant. Events at exactly this instant are included.")
    ],
    entity: Entity = None,
    venue: Venue = None,
    book: Text = None,
    other_legs: OtherLegs = None,
    currency: Currency = None,
    levels: Annotated[int, Query(ge=1, le=10_000)] = 10,
    phase: InPhase = "continuous",
    price: Annotated[
        Decimal | None,
        Query(
            description="If given, the reply lists the orders at this price in `queue`.",
            examples=["10.5"],
        ),
    ] = None,
) -> depth.Depth:
    """Returns the order book at an instant, with the best prices first.

    It also counts the open orders that the hub cannot put at a price.
    """
    entity = viewer.one_entity(entity)
    viewer.record("depth", entity, isin=isin, at=at)
    source = _event_source(
        viewer, entity, isin, other_legs, venue, book, (instant(at), instant(at))
    )
    book_then = depth.depth(source, instant(at), levels, BookFilter(phase, currency), price)
    note = _note_stray_day(viewer, source, instant(at), instant(at), book_then.note)
    book_then.note = _note_request_start(source, note)
    return book_then


@router.get("/top-of-book", response_model=TopOfBookList)
def list_top_of_book(
    viewer: Viewing,
    paging: Paged,
    period: During,
    isin: OneIsin,
    entity: Entity = None,
    venue: Venue = None,
    book: Text = None,
    other_legs: OtherLegs = None,
    currency: Currency = None,
    phase: InPhase = "continuous",
) -> NotedListing[top_of_book.TopOfBook]:
    """Lists the best bid and offer at the instant `from`, and each change until `to`.

    `from` is required.
    """
    entity = viewer.one_entity(entity)
    first, end = _start_and_end(period)
    viewer.record("top_of_book", entity, isin=isin, **period._asdict())
    source = _event_source(viewer, entity, isin, other_legs, venue, book, (first, end))
    page = top_of_book_page(TopOfBookQuery(source, BookFilter(phase, currency), first, end), paging)
    note = None
    if not paging.cursor:
        note = _note_stray_day(viewer, source, first, end, source.undelivered(first, end))
    if not page.items and not note:
        note = "The book is empty throughout."
    return NotedListing(page.items, page.next, _note_request_start(source, note))


@router.get("/timeline")
def get_timeline(
    viewer: Viewing,
    period: During,
    isin: OneIsin,
    entity: Entity = None,
    venue: Venue = None,
    book: Text = None,
    other_legs: OtherLegs = None,
    currency: Currency = None,
    phase: InPhase = "continuous",
    points: Annotated[
        int, Query(ge=10, le=5000, description="The most price changes to return.")
    ] = 600,
) -> timeline.Timeline:
    """Returns the best prices and the trades for a chart, from `from` until `to` or the day's end.

    If there are more price changes than `points`, it returns a sample.
    """
    entity = viewer.one_entity(entity)
    first, end = _within_one_day(period)
    viewer.record("timeline", entity, isin=isin, **period._asdict())
    source = _event_source(viewer, entity, isin, other_legs, venue, book, (first, end))
    answer = timeline.timeline(source, first, end, BookFilter(phase, currency), points)
    note = _note_stray_day(viewer, source, first, end, answer.note)
    answer.note = _note_request_start(source, note)
    return answer


@router.get("/heat-map")
def get_heat_map(
    viewer: Viewing,
    period: During,
    isin: OneIsin,
    entity: Entity = None,
    venue: Venue = None,
    book: Text = None,
    other_legs: OtherLegs = None,
    currency: Currency = None,
    phase: InPhase = "continuous",
    points: Annotated[
        int,
        Query(
            ge=10, le=1000, description="The number of intervals into which the period is divided."
        ),
    ] = 300,
    levels: Annotated[
        int,
        Query(
            ge=10,
            le=200,
            description="The most prices to return. If there are more, they are grouped into "
            "ranges.",
        ),
    ] = 120,
) -> heat_map.HeatMap:
    """Returns the average displayed quantity by price and time, for a heat map.

    The period runs from `from` until `to`, or until the end of that day.
    """
    entity = viewer.one_entity(entity)
    first, end = _within_one_day(period)
    viewer.record("heat_map", entity, isin=isin, **period._asdict())
    source = _event_source(viewer, entity, isin, other_legs, venue, book, (first, end))
    answer = heat_map.heat_map(source, first, end, BookFilter(phase, currency), points, levels)
    note = _note_stray_day(viewer, source, first, end, answer.note)
    answer.note = _note_request_start(source, note)
    return answer


@router.get("/neighbours")
def get_neighbours(
    viewer: Viewing,
    isin: OneIsin,
    at: Instant,
    entity: Entity = None,
    venue: Venue = None,
    book: Text = None,
    other_legs: OtherLegs = None,
) -> timeline.Neighbours:
    """Returns the times of the nearest events and trades, before and after an instant."""
    entity, now = viewer.one_entity(entity), instant(at)
    viewer.record("neighbours", entity, isin=isin, at=at)
    source = _event_source(viewer, entity, isin, other_legs, venue, book, (now, now))
    return timeline.neighbours(source, now)


@router.get("/order-life")
def get_order_life(
    viewer: Viewing,
    period: During,
    order_id: Annotated[str, Query(min_length=1, max_length=50)],
    entity: Entity = None,
    venue: Venue = None,
    isin: Isin = None,
    other_legs: OtherLegs = None,
    book: Text = None,
    received: Annotated[Day | None, Query(description="The order's date of receipt.")] = None,
) -> OrderLife:
    """Returns all the events of one order.

    If several orders have the id, it lists those orders instead. Choose one with the filters.
    """
    leg, isin = isin, all_legs(isin, other_legs) or isin
    entity, event_filter = (
        viewer.one_entity(entity),
        EventFilter(period, venue, leg, order_id=order_id),
    )
    viewer.record("order", entity, **event_filter.given)
    dated: list[tuple[OrderEvent, date | None]] = []
    for block_rows in viewer.selection(entity, event_filter).distinct_events(whole=True):
        if len(dated) + block_rows.size > _MOST_EVENTS_OF_AN_ORDER:
            raise bad_parameter(
                "from",
                f"The order has over {_MOST_EVENTS_OF_AN_ORDER:,} events; narrow the period.",
            )
        events = (OrderEvent(**item) for item in queries.event_items(entity, [block_rows]))
        dated += zip(events, block_rows.batch().cells(CHANGES["received"]), strict=True)
    orders = [
        order
        for order in orders_among(dated)
        if book in (None, order.order_book)
        and received in (None, order.date_of_receipt)
        and isin in (leg, order.isin)
    ]
    # An ISIN also matches the strategies that have it as a leg. Their orders count only if no order
    # is in that very instrument.
    orders = [order for order in orders if order.isin == isin] or orders
    life, note = [], None
    if len(orders) == 1:
        life = orders[0].events
    elif orders:
        note = (
            f"{len(orders)} orders have this id. See `orders`, or choose one by `venue`, `book`, "
            "`isin` and `received`."
        )
    else:
        note = "No active report has an event for this order."
    if replaced_at := next((order.replaced_at for order in orders if order.replaced_at), None):
        note = (
            f"{note or ''} At {replaced_at[0]} a new order (NEWO) took this id while an order with "
            "it was open. The earlier order left the book then, though no event closed it."
        ).lstrip()
    note = viewer.noting_requests(entity, note)
    return OrderLife(entity=entity, order_id=order_id, events=life, orders=orders, note=note)
