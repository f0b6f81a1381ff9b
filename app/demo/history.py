"""Makes the files that the demo's venues have sent over the last few trading days.

On each day a venue sends its trades, its order book and its daily totals. All three come from one
simulation, so they agree, except for the deliberate faults that `planted` lists. The books also
hold the examples of market abuse from `abuse`.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

import orjson

from app.activity.calendars import days_between
from app.demo import planted
from app.demo.abuse import scenes_of
from app.demo.instruments import NAMES
from app.demo.matching import BookEvent
from app.demo.order_flow import isin_of, order_book_message
from app.demo.quotes import tape_message
from app.demo.records import order_records, totals_message, trade_records
from app.demo.traders import trading_day
from app.iso20022.definitions import ORDER_BOOK, TRADES
from app.iso20022.write.compose import Json, New, compose, report_header

# This is how often members act in each book in a day. It is low, because the demo does not start
# until every event is stored.
TURNS_PER_DAY = {"XETR": 130, "XPAR": 45}
# The latest day is busier, because a user looks at it first.
_LATEST_DAY_IS_BUSIER_BY = 3
_PAGED_TURNS = 40


class DemoFile(NamedTuple):
    venue: str
    name: str
    content: Iterable[bytes]


def history_files(days: planted.Days) -> Iterator[DemoFile]:
    """Yields all the files, in the order in which they are to be sent."""
    for day in days_between(days.history[0], days.yesterday):
        for venue in TURNS_PER_DAY:
            if days.calendars[venue].is_open(day):
                yield from _files_of_day(days, venue, day)
    yield from _incomplete_page_set(days)


def books_of_day(days: planted.Days, venue: str, day: date) -> dict[int, list[BookEvent]]:
    """Returns the events of one venue's day, by instrument.

    They depend only on the day's place in the history, and not on its date. If the venue is open on
    a day that is not in `days.history`, that day has no scenes.
    """
    turns = TURNS_PER_DAY[venue] * (_LATEST_DAY_IS_BUSIER_BY if day == days.history[-1] else 1)
    day_number, books = bisect_left(days.history, day), {}
    for instrument in NAMES:
        scenes = scenes_of(venue, instrument, day_number) if day in days.history else []
        books[instrument] = trading_day(venue, instrument, day, day_number, turns, scenes)
    return books


def _files_of_day(days: planted.Days, venue: str, day: date) -> Iterator[DemoFile]:
    """Yields one venue's files for one day, with any fault that is planted on that day."""

    def is_planted(planted_venue: str, day_index: int) -> bool:
        return (venue, day) == (planted_venue, days.history[day_index])

    books, lost = books_of_day(days, venue, day), []
    if is_planted(planted.VENUE, planted.GAP_DAY):
        lost = _take_harmless_run(books[planted.GAP_INSTRUMENT])
    orders = order_records(venue, books)
    trades = trade_records(orders)
    yield DemoFile(venue, f"trades-{day}.xml", [tape_message(TRADES, trades)])
    if is_planted(planted.ABSENT_VENUE, planted.ABSENT_DAY):
        return
    book = order_book_message(venue, day, orders, name=f"BOOK-{day}")
    yield DemoFile(venue, f"orders-{day}.xml", book)
    if is_planted(planted.VENUE, planted.DIFFERENCE_DAY):
        isin = isin_of(planted.DIFFERENCE_INSTRUMENT)
        forgotten = next(trade for trade in trades if trade["ISIN"] == isin)
        trades = [trade for trade in trades if trade is not forgotten]
    yield DemoFile(venue, f"activity-{day}.xml", totals_message(venue, day, trades))
    if lost:
        late = _with_mistyped_member(order_records(venue, {planted.GAP_INSTRUMENT: lost}))
        book = order_book_message(venue, day, late, name=f"LATE-{day}")
        yield DemoFile(venue, planted.REJECTED_FILE, book)


def _incomplete_page_set(days: planted.Days) -> Iterator[DemoFile]:
    """Yields an order book that is split into pages, of which one is left out."""
    venue, day, instrument = planted.VENUE, days.before_history, planted.OWED_INSTRUMENT
    events = trading_day(venue, instrument, day, 0, _PAGED_TURNS)
    records = list(map(orjson.dumps, order_records(venue, {instrument: events})))
    page_size = math.ceil(len(records) / planted.PAGES)
    for page in sorted(set(range(1, planted.PAGES + 1)) - {planted.MISSING_PAGE}):
        header = report_header(ORDER_BOOK, venue, day, day)
        header["MsgPgntn"] = {"PgNb": str(page), "LastPgInd": page == planted.PAGES}
        page_records = records[(page - 1) * page_size : page * page_size]
        content = compose(ORDER_BOOK, "xml", header, [New(f"BOOK-{day}-{page}"), page_records])
        yield DemoFile(venue, f"orders-{day}-page-{page}.xml", content)


def _take_harmless_run(events: list[BookEvent]) -> list[BookEvent]:
    """Removes and returns consecutive events in which orders are entered and then cancelled.

    No other event depends on them, so the book stays consistent but has a gap in its numbers.
    """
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
    """Changes a zero to the letter O in the first record's member, which makes its LEI invalid."""
    state = records[0]["OrdrData"]
    state["SubmitgNtty"] = state["SubmitgNtty"].replace("DEMO00", "DEMOO0")
    return records
