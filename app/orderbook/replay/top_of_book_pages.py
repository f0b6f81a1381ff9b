"""Serves the changes of the best bid and offer a page at a time.

Starting a replay is expensive. So when a page is full, its replay is kept in the cache, and the
request for the next page continues it. This only saves time: if no replay was kept, the page starts
a new one at its cursor. A kept replay cannot be out of date, because its query names the ledger
position, which fixes the reports that are read.
"""

import threading
from collections.abc import Iterator
from itertools import chain, dropwhile, islice
from typing import NamedTuple

from app.orderbook.events.cache import Key, results
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.order import BookFilter
from app.orderbook.replay.top_of_book import BookReplay, Ladder, TopOfBook, top_of_book
from app.web.responses.paging import Listing, Paging, decode_cursor, page_from

# Several clients may page through one query, each at its own place.
_MOST_PAUSED = 4


class TopOfBookQuery(NamedTuple):
    # The source includes the entity, its ledger position, and what the caller may see.
    source: EventSource
    book_filter: BookFilter
    start: int
    end: int


class _PausedReplay(NamedTuple):
    replay: BookReplay
    # This is the time of the last change that was served.
    after: int
    # This change was read to learn that another page exists. It has not been served.
    following: tuple[int, TopOfBook]
    rest: Iterator[tuple[int, TopOfBook]]


_lock = threading.Lock()


def _key(query: TopOfBookQuery) -> Key:
    return Key(top_of_book, query.source.selection.entity, query)


def _keep(query: TopOfBookQuery, paused: list[_PausedReplay]) -> None:
    """Replaces the query's paused replays in the cache. The caller must hold `_lock`."""
    if paused:
        results.put(_key(query), paused, sum(each.replay.estimated_bytes for each in paused))
    else:
        results.discard(_key(query))


def _pause(query: TopOfBookQuery, paused: _PausedReplay) -> None:
    with _lock:
        _keep(query, [*results.get(_key(query), []), paused][-_MOST_PAUSED:])


def _resume(query: TopOfBookQuery, after: int) -> _PausedReplay | None:
    """Removes and returns the kept replay of this query that is nearest to `after`, if any.

    A replay that stopped before `after` will do, since another process may have served the pages in
    between. Removing it ensures that only one thread continues it.
    """
    with _lock:
        kept: list[_PausedReplay] = results.get(_key(query), [])
        usable = (paused for paused in kept if paused.after <= after)
        if nearest := max(usable, key=lambda paused: paused.after, default=None):
            _keep(query, [paused for paused in kept if paused is not nearest])
        return nearest


def top_of_book_page(query: TopOfBookQuery, paging: Paging) -> Listing[TopOfBook]:
    """Returns one page of changes. A cursor counts nanoseconds from the start of the query."""
    source, book_filter, start, end = query
    after = min(end, start + decode_cursor(paging.cursor, int)[0]) if paging.cursor else start - 1
    paused = _resume(query, after)
    replay = paused.replay if paused else BookReplay(Ladder(book_filter), end)
    rest = paused.rest if paused else top_of_book(replay, source, max(start, after))
    changes = chain([paused.following] if paused else [], rest)
    upcoming = list(islice(dropwhile(lambda change: change[0] <= after, changes), paging.limit + 1))
    if len(upcoming) > paging.limit:
        last_served_at, _ = upcoming[-2]
        _pause(query, _PausedReplay(replay, last_served_at, upcoming[-1], rest))
    return page_from((([at - start], top) for at, top in upcoming), paging)
