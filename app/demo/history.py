"""The files that the demo's venues have sent over the last days, faults and all."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

import orjson

from app.activity.calendars import days_between
from app.demo import planted
from app.demo.instruments import NAMES
from app.demo.matching import Event
from app.demo.order_flow import isin_of, order_book_message
from app.demo.quotes import tape_message
from app.demo.records import order_records, totals_message, trade_records
from app.demo.traders import trading_day
from app.iso20022.definitions import ORDER_BOOK, TRADES
from app.iso20022.write.compose import Json, New, compose, report_header

# How often members act in each book in a day. The demo's start waits for every event.
TURNS = {"XETR": 130, "XPAR": 45}
# The day that a user looks at first.
_LATEST_DAY_IS_BUSIER_BY = 3
_PAGED_TURNS = 40


class File(NamedTuple):
    venue: str
    name: str
    content: Iterable[bytes]


def history_files(days: planted.Days) -> Iterator[File]:
    for day in days_between(days.history[0], days.yesterday):
        for venue in TURNS:
            if days.calendars[venue].is_open(day):
                yield from _of_day(days, venue, day)
    yield from _pages(days)


def _of_day(days: planted.Days, venue: str, day: date) -> Iterator[File]:
    def is_planted(at: str, index: int) -> bool:
        return (venue, day) == (at, days.history[index])

    turns = TURNS[venue] * (_LATEST_DAY_IS_BUSIER_BY if day == days.history[-1] else 1)
    number = bisect_left(days.history, day)
    books = {each: trading_day(venue, each, day, number, turns) for each in NAMES}
    lost = []
    if is_planted(planted.VENUE, planted.GAP_DAY):
        lost = _take_harmless_run(books[planted.GAP_INSTRUMENT])
    orders = order_records(venue, books)
    trades = trade_records(orders)
    yield File(venue, f"trades-{day}.xml", [tape_message(TRADES, trades)])
    if is_planted(planted.ABSENT_VENUE, planted.ABSENT_DAY):
        return
    book = order_book_message(venue, day, orders, name=f"BOOK-{day}")
    yield File(venue, f"orders-{day}.xml", book)
    if is_planted(planted.VENUE, planted.DIFFERENCE_DAY):
        isin = isin_of(planted.DIFFERENCE_INSTRUMENT)
        forgotten = next(trade for trade in trades if trade["ISIN"] == isin)
        trades = [trade for trade in trades if trade is not forgotten]
    yield File(venue, f"activity-{day}.xml", totals_message(venue, day, trades))
    if lost:
        late = _with_mistyped_member(order_records(venue, {planted.GAP_INSTRUMENT: lost}))
        book = order_book_message(venue, day, late, name=f"LATE-{day}")
        yield File(venue, planted.REJECTED_FILE, book)


def _pages(days: planted.Days) -> Iterator[File]:
    venue, day, instrument = planted.VENUE, days.before_history, planted.OWED_INSTRUMENT
    events = trading_day(venue, instrument, day, 0, _PAGED_TURNS)
    records = list(map(orjson.dumps, order_records(venue, {instrument: events})))
    size = -(-len(records) // planted.PAGES)
    for page in sorted(set(range(1, planted.PAGES + 1)) - {planted.MISSING_PAGE}):
        header = report_header(ORDER_BOOK, venue, day, day)
        header["MsgPgntn"] = {"PgNb": str(page), "LastPgInd": page == planted.PAGES}
        own = records[(page - 1) * size : page * size]
        content = compose(ORDER_BOOK, "xml", header, [New(f"BOOK-{day}-{page}"), own])
        yield File(venue, f"orders-{day}-page-{page}.xml", content)


def _take_harmless_run(events: list[Event]) -> list[Event]:
    """Removes orders that were entered and at once cancelled: no other event needs them."""
    for start in range(len(events)):
        run = events[start : start + planted.GAP_EVENTS]
        entered, cancelled = (
            {event.order.id for event in run if event.kind == kind} for kind in ("NEWO", "CAME")
        )
        if entered == cancelled and 2 * len(entered) == planted.GAP_EVENTS:
            del events[start : start + planted.GAP_EVENTS]
            return run
    raise LookupError("The day has no run of events that can be left out.")


def _with_mistyped_member(records: list[Json]) -> list[Json]:
    state = records[0]["OrdrData"]
    state["SubmitgNtty"] = state["SubmitgNtty"].replace("DEMO00", "DEMOO0")
    return records
