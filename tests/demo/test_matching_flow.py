"""The demo's order flow is that of a fair market, and is reported without a fault."""

from collections import Counter, defaultdict
from datetime import date
from itertools import groupby

import pytest

from app.activity.calendars import TradingCalendar
from app.demo import planted
from app.demo.abuse import EXAMPLES, scenes_of
from app.demo.history import TURNS_PER_DAY
from app.demo.instruments import NAMES
from app.demo.matching import PRICE_DIRECTION
from app.demo.order_flow import order_book_message
from app.demo.records import order_records
from app.demo.traders import trading_day
from app.intake.offline import check_file
from app.iso20022.items import Limits
from app.reference.data import packaged
from app.rules.catalogue import CATALOGUE


@pytest.fixture(scope="module")
def books():
    return [
        trading_day(venue, instrument, date(2026, 3, 2 + number), number, turns, scenes)
        for venue, turns in TURNS_PER_DAY.items()
        for instrument in NAMES
        for number in range(planted.DAYS)
        for scenes in [scenes_of(venue, instrument, number)]
    ]


def replayed(events):
    """Each event, with the open orders before it and their places in time."""
    orders, places = {}, {}
    for event in events:
        yield event, orders, places
        order = event.order
        if order.id not in orders or orders[order.id].cents != order.cents or event.kind == "REMA":
            places[order.id] = event.sequence
        orders[order.id] = order
        if not order.remaining:
            del orders[order.id]


def trades_of(events):
    trades = defaultdict(list)
    for event in events:
        if event.fill:
            trades[event.fill.trade_id].append(event)
    return trades


def test_a_trade_is_two_members_fills_at_the_passive_orders_price(books):
    for events in books:
        for aggressive, passive in trades_of(events).values():
            assert (aggressive.fill.role, passive.fill.role) == ("AGRE", "PASV")
            assert aggressive.fill._replace(role="PASV") == passive.fill
            assert aggressive.at == passive.at == aggressive.order.priority
            assert aggressive.order.side != passive.order.side
            assert aggressive.order.member != passive.order.member
            assert passive.fill.cents == passive.order.cents


def test_only_the_planted_wash_trader_trades_with_itself(books):
    clients = {
        aggressive.order.client
        for events in books
        for aggressive, passive in trades_of(events).values()
        if aggressive.order.client == passive.order.client
    }
    (example,) = (each for each in EXAMPLES if each.indicator == "wash_trade")
    # Market makers have no client.
    assert clients - {None} == set(example.suspects)


def test_the_best_price_trades_first_and_then_the_earliest_order(books):
    for events in books:
        for event, orders, places in replayed(events):
            if event.fill and event.fill.role == "PASV":
                side = event.order.side
                queue = [
                    (-PRICE_DIRECTION[side] * o.cents, places[o.id], o.id)
                    for o in orders.values()
                    if o.side == side
                ]
                before = orders[event.order.id]
                assert min(queue)[-1] == before.id
                assert event.fill.quantity <= before.displayed
                assert event.fill.quantity == before.remaining - event.order.remaining


def test_no_instant_leaves_the_book_crossed_and_the_close_leaves_it_empty(books):
    for events in books:
        assert [event.at for event in events] == sorted(event.at for event in events)
        orders = {}
        for _, instant in groupby(events, key=lambda event: event.at):
            orders |= {event.order.id: event.order for event in instant}
            orders = {name: order for name, order in orders.items() if order.remaining}
            bids, offers = (
                [o.cents for o in orders.values() if o.side == side] for side in PRICE_DIRECTION
            )
            assert not (bids and offers) or max(bids) < min(offers)
        assert not orders


def test_each_book_has_one_largest_trade_and_a_price_that_moves(books):
    for events in books:
        fills = [passive.fill for _, passive in trades_of(events).values()]
        *_, second, largest = sorted(fill.quantity for fill in fills)
        assert largest > second
        assert len({fill.cents for fill in fills}) > 2


def test_ids_are_unique_across_days_and_venues(books):
    orders = Counter(e.order.id for events in books for e in events if e.kind == "NEWO")
    trades = Counter(name for events in books for name in trades_of(events))
    assert set(orders.values()) == set(trades.values()) == {1}


def test_a_day_has_every_kind_of_event_and_is_reported_without_a_finding():
    day = date(2026, 3, 3)
    books = {each: trading_day("XETR", each, day, 0, TURNS_PER_DAY["XETR"]) for each in NAMES}
    kinds = {event.kind for events in books.values() for event in events}
    assert kinds == {"NEWO", "REME", "REMA", "PARF", "FILL", "CAME", "CAMO", "EXPI"}
    message = order_book_message("XETR", day, order_records("XETR", books))
    outcome = check_file(message, packaged(), CATALOGUE, Limits())
    assert outcome.records == sum(map(len, books.values()))
    assert not outcome.findings.counts


@pytest.mark.parametrize(
    ("today", "latest"),
    [(date(2026, 4, 7), date(2026, 4, 2)), (date(2026, 12, 28), date(2026, 12, 23))],
)
def test_the_history_ends_on_the_last_trading_day_before_a_holiday(today, latest):
    days = planted.Days({"XETR": TradingCalendar("XETR", packaged(), {})}, today)
    assert (len(days.history), days.history[-1]) == (planted.DAYS, latest)
