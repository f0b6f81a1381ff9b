"""On seeded markets, the routes agree with each other and with what the market really did."""

import random
from collections import Counter
from types import SimpleNamespace

import pytest

from tests.support import messages as m
from tests.support.night_market import DAYS, MEMBERS, UNDELIVERED_DAY, NightMarket
from tests.support.timelines import assert_timeline_is_top_of_book

BOOK, ALL_DAYS = "/v1/order-book", (*DAYS, UNDELIVERED_DAY)
PERIOD = {"from": DAYS[0], "to": UNDELIVERED_DAY}
VENUE_OF_SEED = {1: "XAMS", 2: "XBRU", 3: "XPAR"}


@pytest.fixture(scope="module", params=VENUE_OF_SEED)
def world(request, hub):
    """The market has sent its books, its trades with one cancellation, and its true totals."""
    venue, draw = VENUE_OF_SEED[request.param], random.Random(request.param)
    market, client = NightMarket(venue, request.param), hub.venue(venue)
    for day, events in draw.sample(sorted(market.reports.items()), len(DAYS)):
        client.accept(m.xml(m.book(venue, m.new(day, *events), period={"Dt": day})))

    def published(trade, *flags):
        return m.trade(trade.id, trade.price, trade.quantity, *flags, venue=venue, at=trade.time)

    local = [trade for trade in market.trades if not trade.is_routed]
    cancelled = draw.choice(local)
    client.accept(m.xml(m.tape(*map(published, local), published(cancelled, "CANC"))))
    totals = [m.day_total(venue, day=UNDELIVERED_DAY)]
    for day in DAYS:
        standing = [trade for trade in local if trade.time[:10] == day and trade is not cancelled]
        turnover = sum(trade.price * trade.quantity for trade in standing)
        totals.append(m.day_total(venue, len(standing), turnover, day))
    period = {"FrDtToDt": {"FrDt": DAYS[0], "ToDt": UNDELIVERED_DAY}}
    client.accept(m.xml(m.activity(venue, *totals, period=period)))
    return SimpleNamespace(
        market=market,
        client=client,
        draw=draw,
        cancelled=cancelled,
        trades=client.items(f"{BOOK}/trades", limit=20),
    )


def levels(book, side):
    by_price = sorted(book[side].items(), reverse=side == "BUYI")
    return [(str(price), str(quantity)) for price, quantity in by_price]


def test_the_market_has_every_hard_case(world):
    trades, reports = world.trades, world.market.reports
    fills = [trade["buyers"] + trade["sellers"] for trade in trades]
    assert any(len({fill["filled_at"][:10] for fill in own}) > 1 for own in fills)
    assert any(len(own) > 2 for own in fills)
    assert any(trade["routed"] for trade in trades)
    assert max(Counter((each["time"][:10], each["transaction_id"]) for each in trades).values()) > 1
    events = [event for day in DAYS for event in reports[day]]
    assert any(event["OrdrIdData"]["EvtTp"]["Cd"] == "REMO" for event in events)
    assert any("SubmitgNtty" not in event["OrdrData"] for event in events)


def test_depth_top_of_book_and_the_chart_show_the_markets_book(world):
    client, books = world.client, world.market.books
    for at in world.draw.sample(sorted(books), 10):
        depth = client.read(f"{BOOK}/depth", isin=m.ISIN, at=at)
        for name, side in (("bids", "BUYI"), ("offers", "SELL")):
            shown = [(level["price"], level["quantity"]) for level in depth[name]]
            assert shown == levels(books[at], side), at

    expected, standing = [], [None] * 4
    for at, book in books.items():
        bid, offer = ((*levels(book, side), (None, None))[0] for side in ("BUYI", "SELL"))
        if (top := [*bid, *offer]) != standing:
            expected.append([at, *(standing := top)])
    changes = client.items(f"{BOOK}/top-of-book", isin=m.ISIN, **PERIOD)
    names = ("at", "bid", "bid_quantity", "offer", "offer_quantity")
    assert [[change[name] for name in names] for change in changes] == expected
    for day in DAYS:
        assert assert_timeline_is_top_of_book(client, changes, day, isin=m.ISIN)["complete"]


def test_the_list_of_trades_is_the_markets(world):
    def members(trade):
        return {fill["member"] for fill in trade["buyers"] + trade["sellers"]}

    names = ("transaction_id", "time", "price", "quantity", "routed")
    assert [(*map(trade.get, names), members(trade)) for trade in world.trades] == [
        (each.id, each.time, str(each.price), str(each.quantity), each.is_routed, each.members)
        for each in world.market.trades
    ]
    noted = [(each["time"], each["tape_status"]) for each in world.trades if each["tape_status"]]
    assert noted == [(world.cancelled.time, "cancelled")]


def test_the_chart_the_neighbours_and_the_days_have_the_listed_trades(world):
    client, names = world.client, ("price", "quantity", "transaction_id", "routed")
    counted = {row["day"]: row["trades"] for row in client.items(f"{BOOK}/days")}
    for day in ALL_DAYS:
        trades = [trade for trade in world.trades if trade["time"][:10] == day]
        marks = client.read(f"{BOOK}/timeline", isin=m.ISIN, **{"from": day})["fills"]
        assert marks == [{"at": each["time"]} | {n: each[n] for n in names} for each in trades]
        assert counted.get(day, 0) == len(trades)
        stops, at = [], f"{day}T00:00:00Z"
        while at := client.read(f"{BOOK}/neighbours", isin=m.ISIN, at=at)["next_trade_at"]:
            stops.append(at)
        assert stops == [trade["time"] for trade in trades]


def test_each_member_has_the_trades_that_the_list_gives_it(world):
    client, rows = world.client, world.client.items(f"{BOOK}/members")
    for member in MEMBERS:
        own = [row for row in rows if row["member"] == member]
        listed = Counter(
            each["time"][:10] for each in client.items(f"{BOOK}/trades", member=member)
        )
        assert {row["day"]: row["trades"] for row in own if row["trades"]} == listed
        assert client.items(f"{BOOK}/members", member=member) == own


def test_reconciliation_deliveries_and_depth_agree_on_which_days_were_delivered(world):
    client, expected = world.client, {day: day in DAYS for day in ALL_DAYS}
    (entity,) = client.items("/v1/deliveries", **PERIOD)
    assert {each["day"]: each["order_book"] == "delivered" for each in entity["days"]} == expected
    rows = client.items("/v1/trading-activity/reconciliation", **PERIOD)
    assert {row["day"]: row["order_book"] is not None for row in rows} == expected
    assert [row["status"] for row in rows] == ["matched"] * len(DAYS) + ["nothing_to_compare"]
    depths = {
        day: client.read(f"{BOOK}/depth", isin=m.ISIN, at=f"{day}T12:00:00Z") for day in expected
    }
    assert {day: depth["note"] is None for day, depth in depths.items()} == expected
