"""Top of book, a page at a time. A replay is kept where its page ended, for the next to resume.

Nothing depends on that: without it, a page replays from its cursor.
"""

import threading
from collections import deque
from collections.abc import Iterator
from itertools import chain, dropwhile, islice
from typing import NamedTuple

from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.order import BookFilter
from app.orderbook.replay.top_of_book import TopOfBook, top_of_book
from app.web.responses.paging import Listing, Paging, decode_cursor, page_from

# Each holds a day of an instrument's events.
_MOST_PAUSED = 4


class TopOfBookQuery(NamedTuple):
    # Includes the entity and its ledger position.
    source: EventSource
    view: BookFilter
    start: int
    end: int


class _Paused(NamedTuple):
    question: TopOfBookQuery
    # The time of the last change that was served.
    after: int
    following: tuple[int, TopOfBook]
    rest: Iterator[tuple[int, TopOfBook]]


_paused: deque[_Paused] = deque(maxlen=_MOST_PAUSED)
_lock = threading.Lock()


def _resume(question: TopOfBookQuery, after: int) -> _Paused | None:
    """One that is behind will do, since another process may have served the pages between."""
    with _lock:
        usable = (each for each in _paused if each.question == question and each.after <= after)
        if found := max(usable, key=lambda each: each.after, default=None):
            _paused.remove(found)
        return found


def top_of_book_page(question: TopOfBookQuery, paging: Paging) -> Listing[TopOfBook]:
    source, view, start, end = question
    after = min(end, start + decode_cursor(paging.cursor, int)[0]) if paging.cursor else start - 1
    paused = _resume(question, after)
    rest = paused.rest if paused else top_of_book(source, max(start, after), end, view)
    changes = chain([paused.following] if paused else [], rest)
    found = list(islice(dropwhile(lambda each: each[0] <= after, changes), paging.limit + 1))
    if len(found) > paging.limit:
        with _lock:
            _paused.append(_Paused(question, found[-2][0], found[-1], rest))
    return page_from((([at - start], top) for at, top in found), paging)
