"""The budget of the cached results, and that paging does not suffer from it."""

import tracemalloc
from decimal import Decimal
from unittest.mock import Mock

import numpy as np
import pytest

from app.iso20022.values import DAY, instant
from app.orderbook.analytics import trades
from app.orderbook.events.cache import Key, ResultCache, remembered, results
from app.orderbook.events.sizes import estimated_bytes
from app.orderbook.replay import top_of_book_pages
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.order import BookFilter
from app.web.responses.paging import Paging
from tests.support import messages as m
from tests.support.requests import spanning
from tests.support.selections import selection_of

MB = 10**6
DAYS = [f"2026-03-0{day}" for day in range(2, 7)]
NO_FILTER = trades.TradeFilter(None, None, None, None)


@pytest.fixture
def clock():
    return Mock(return_value=0)


@pytest.fixture
def cache(clock):
    return ResultCache(100 * MB, clock)


def put(cache, names, size, entity="XETR"):
    for name in names:
        cache.put(Key("kind", entity, name), name, size)


def kept(cache, names, entity="XETR"):
    return "".join(cache.get(Key("kind", entity, name), "") for name in names)


def test_the_least_recently_used_results_go_when_the_budget_is_full(cache):
    put(cache, "abcd", 24 * MB)
    assert kept(cache, "a") == "a"
    put(cache, "e", 24 * MB)
    assert kept(cache, "abcde") == "acde"


def test_results_of_every_kind_share_the_budget(cache, clock):
    put(cache, "ab", 40 * MB)
    clock.return_value = 61
    cache.put(Key("other kind", "XPAR", "c"), "c", 40 * MB)
    assert kept(cache, "ab") == "b"


def test_three_results_of_an_entity_may_exceed_the_budget_while_they_are_used(cache, clock):
    put(cache, "abcd", 200 * MB)
    put(cache, "e", 200 * MB, "XPAR")
    assert kept(cache, "abcd") == "bcd"
    clock.return_value = 50
    assert kept(cache, "c") == "c"
    clock.return_value = 100
    put(cache, "f", 1)
    assert kept(cache, "bcdf") + kept(cache, "e", "XPAR") == "cf"


def test_a_result_stays_in_use_while_the_next_one_is_computed(cache, clock):
    put(cache, "a", 200 * MB)
    with cache.computing():
        clock.return_value = 1000
    put(cache, "b", 200 * MB, "XPAR")
    assert kept(cache, "a") == "a"


def test_a_result_that_is_long_unused_goes_even_within_the_budget(cache, clock):
    put(cache, "a", 1)
    clock.return_value = 3601
    put(cache, "b", 1)
    assert kept(cache, "ab") == "b"


def test_large_work_takes_its_room_from_the_oldest_results(cache):
    put(cache, "abc", 30 * MB)
    cache.make_room(60 * MB)
    assert kept(cache, "abc") == "c"


def test_a_result_of_none_is_computed_once():
    function = Mock(return_value=None)
    recall = remembered(function)
    assert (recall(1), recall(1), function.call_count) == (None, None, 1)


@pytest.mark.parametrize(
    "build",
    [
        lambda: [(n * 1000, f"id{n}", [Decimal(n)], "shared") for n in range(5000)],
        lambda: {f"member{n}": n * 1000 for n in range(5000)},
        lambda: (np.arange(100_000)[:10], np.zeros(50_000)),
    ],
)
def test_the_estimated_size_is_near_to_what_was_allocated(build):
    tracemalloc.start()
    try:
        result = build()
        allocated, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert estimated_bytes(result) == pytest.approx(allocated, rel=0.2)


@pytest.fixture
def selection(hub, venue, monkeypatch):
    """Five days of six orders and six trades each, read with no budget at all."""
    events = (
        m.event(
            venue.mic,
            n + 1,
            "PARF" if n % 2 else "NEWO",
            at=f"{day}T09:{n:02}:00Z",
            order=f"{day}-{n // 2}",
            price=10 + n // 2,
            TxData=m.fill(1 + n % 3, 10, f"T{n}") if n % 2 else None,
        )
        for day in DAYS
        for n in range(12)
    )
    reply = venue.accept(spanning(venue.mic, DAYS[0], DAYS[-1], m.new("R", *events)))
    monkeypatch.setattr(results, "budget", 0)
    with selection_of(hub, venue.mic, reply["ledger_position"], isin=m.ISIN) as selection:
        yield selection


@pytest.mark.parametrize(("sort", "days"), [("time", 5), ("size", 5), ("size", 1)])
def test_paging_through_trades_beyond_the_budget_reads_each_day_once(
    selection, monkeypatch, sort, days
):
    monkeypatch.setattr(trades, "trades_of_day", reads := Mock(wraps=trades.trades_of_day))
    start = instant(f"{DAYS[0]}T00:00:00Z")
    selections, listed, after = [selection.during(start, start + days * DAY - 1)], [], None
    following = trades.by_time if sort == "time" else trades.by_size
    while trade := next(following(selections, NO_FILTER, after), None):
        listed.append(trade)
        after = trade.key if sort == "time" else (trade.size, trade.key)
    assert (len(listed), reads.call_count) == (6 * days, days)
    assert listed == sorted(listed, key=lambda t: t.key if sort == "time" else (-t.size, t.key))


def test_paging_through_the_top_of_book_beyond_the_budget_replays_once(selection, monkeypatch):
    replays = Mock(wraps=top_of_book_pages.BookReplay)
    monkeypatch.setattr(top_of_book_pages, "BookReplay", replays)
    start, source = instant(f"{DAYS[0]}T00:00:00Z"), EventSource(selection, m.ISIN, None)
    query = top_of_book_pages.TopOfBookQuery(
        source, BookFilter("continuous", None), start, start + DAY - 1
    )
    pages = [top_of_book_pages.top_of_book_page(query, Paging(limit=2, cursor=None))]
    while cursor := pages[-1].next:
        pages.append(top_of_book_pages.top_of_book_page(query, Paging(limit=2, cursor=cursor)))
    assert len(pages) >= 3
    assert replays.call_count == 1
