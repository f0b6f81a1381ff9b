"""A market day has the orders and trades that the order book's own routes show."""

from collections import Counter
from contextlib import ExitStack
from dataclasses import astuple, replace
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from app.demo.order_flow import isin_of, lei_of
from app.iso20022.values import instant, instant_text
from app.surveillance.market import groups, reading
from app.surveillance.market.phases import kind_of_phase
from tests.support import messages
from tests.support.matching import BUY
from tests.support.matching_days import DAYS, EURO_SHARE, TradingDays
from tests.support.matching_records import Habits
from tests.support.messages import DAY, ISIN, MEMBER, OTHER_ISIN, fill, units
from tests.support.selections import selection_of

CLIENT = lei_of(11)
LATEST = 1_000_000
# These tags, when dropped, leave an event that names its order and little else.
BARE = dict.fromkeys(("SubmitgNtty", "TradgCpcty", "BuySellInd", "OrdrPrics", "InitlQty"))


def read(hub, *entities, day=DAY, isins=None):
    with ExitStack() as stack:
        selections = [stack.enter_context(selection_of(hub, name, LATEST)) for name in entities]
        return list(reading.market_days(selections, date.fromisoformat(day), isins))


def send(client, entity, *events, report="R"):
    period = {"FrToDt": {"FrDt": "2026-02-27", "ToDt": "2026-03-03"}}
    client.accept(messages.xml(messages.book(entity, messages.new(report, *events), period=period)))


@pytest.fixture
def event(venue):
    """Makes the venue's events, and numbers them in the order in which they are made."""
    numbers = iter(range(1, 100))
    return lambda kind, order, **tags: messages.event(
        venue.mic, next(numbers), kind, order=order, **tags
    )


@pytest.fixture
def market_of(hub, venue):
    def sent_and_read(*events):
        send(venue, venue.mic, *events)
        (market,) = read(hub, venue.mic)
        return market

    return sent_and_read


class UnrestrictedDays(TradingDays):
    """A restricted order enters or leaves the book when the phase changes, which is no step."""

    def _new_order(self, book):
        order = super()._new_order(book)
        order.restriction = None
        return order


@pytest.fixture(scope="module")
def engine(hub):
    """A matching engine's two days, sent in overlapping reports, with fills that omit much."""
    habits = Habits(
        numbers_each_book=True, bare_fills=True, own_refill_code=True, book_for_each_currency=True
    )
    days, sender = UnrestrictedDays("XPAR", habits, seed=1), hub.venue("XPAR")
    for number, records in enumerate(days.overlapping_reports()):
        send(sender, "XPAR", *records, report=f"R{number}")
    return days


def test_the_displayed_orders_add_up_to_the_depth(hub, engine):
    (market,) = read(hub, "XPAR", day=DAYS[0], isins=frozenset({EURO_SHARE}))
    times = sorted({step.time for order in market.orders for step in order.steps})
    client, levels_seen = hub.venue("XPAR"), 0
    for at in times[::6]:
        ours = Counter()
        for order in market.orders:
            if past := [step for step in order.steps if step.time <= at]:
                ours[order.is_buy, past[-1].price] += past[-1].displayed
        depth = client.read("/v1/order-book/depth", isin=EURO_SHARE, at=instant_text(at))
        assert +ours == {
            (side == "bids", Decimal(level["price"])): Decimal(level["quantity"])
            for side in ("bids", "offers")
            for level in depth[side]
        }
        levels_seen += len(+ours)
    assert levels_seen > 20


@pytest.mark.parametrize("day", DAYS)
def test_the_trades_are_those_of_the_route_and_of_the_engine(hub, engine, day, monkeypatch):
    monkeypatch.setattr(groups, "GROUP_EVENTS", 300)
    monkeypatch.setattr(groups, "EVENTS_DEALT_AT_ONCE", 200)
    monkeypatch.setattr(reading, "GROUP_EVENTS", 70)
    markets = read(hub, "XPAR", day=day)
    assert [market.isin for market in markets] == sorted({each.isin for each in engine.books})
    assert sum(market.events for market in markets) == sum(
        record["OrdrIdData"]["TmStmp"].startswith(day) for record in engine.journal.records
    )
    for market in markets:
        asked = {"isin": market.isin, "from": day, "to": day}
        assert [(t.transaction_id, t.time, t.price, t.quantity) for t in market.trades] == [
            (t["transaction_id"], instant(t["time"]), Decimal(t["price"]), Decimal(t["quantity"]))
            for t in hub.venue("XPAR").items("/v1/order-book/trades", **asked)
        ]
    assert {
        trade.transaction_id: (
            trade.book.unit,
            trade.is_in_auction,
            trade.buyer_was_aggressor,
            [(p.order.order_id, p.participant, p.quantity) for p in trade.buyers + trade.sellers],
        )
        for market in markets
        for trade in market.trades
    } == {
        trade.id: (
            "YIEL" if listing.in_yield else listing.currency,
            trade.aggressor is None,
            trade.aggressor and trade.aggressor == BUY,
            [
                (each.order.id, each.order.client or each.order.member, each.quantity)
                for each in sorted(trade.fills, key=lambda each: each.order.side)
            ],
        )
        for listing, book in engine.books.items()
        for trade in book.trades
        if trade.time.startswith(day)
    }


def described(market):
    def described_trade(trade):
        parties = [(*party[:3], repr(party.order)) for party in trade.buyers + trade.sellers]
        return replace(trade, buyers=parties, sellers=[])

    return [*map(astuple, market.orders), *(astuple(described_trade(t)) for t in market.trades)]


def test_plain_orders_are_the_same_when_they_are_followed_event_by_event(hub, monkeypatch):
    habits = Habits(
        numbers_each_book=False,
        bare_fills=False,
        own_refill_code=False,
        book_for_each_currency=True,
    )
    records = TradingDays("XAMS", habits, seed=2).journal.records
    send(hub.venue("XAMS"), "XAMS", *records)
    add_plain_orders, marks = reading.add_plain_orders, []

    def watched(events, followed):
        marks.append(add_plain_orders(events, followed))
        return marks[-1]

    monkeypatch.setattr(reading, "add_plain_orders", watched)
    quick = read(hub, "XAMS", day=DAYS[1])
    assert 0.2 < np.hstack(marks).mean() < 1
    monkeypatch.setattr(reading, "add_plain_orders", lambda events, _: events.keys < 0)
    assert [*map(described, quick)] == [*map(described, read(hub, "XAMS", day=DAYS[1]))]


def test_an_order_belongs_to_its_client_or_to_a_member_that_deals_for_itself(market_of, event):
    def person(scheme):
        return {"Prsn": {"Id": "FI131052-308T", "SchmeNm": {"Cd": scheme}}}

    clients = [{"LEI": CLIENT}, person("NIDN"), person("CCPT"), {"XcptnId": "AGGR"}, None]
    market = market_of(
        event("NEWO", "OWN"),
        *(event("NEWO", f"A{n}", ClntId=c, TradgCpcty="AOTC") for n, c in enumerate(clients)),
    )
    participants = [order.participant for order in market.orders]
    assert participants == [MEMBER, CLIENT, "FI131052-308T", "FI131052-308T", None, None]
    assert market.orders_without_participant == 2


def test_an_order_from_an_earlier_day_keeps_what_its_entry_said(market_of, event):
    market = market_of(
        event("NEWO", "A", at="2026-02-27T09:00:00Z", side="SELL", ClntId={"LEI": CLIENT}),
        event("NEWO", "UNTOUCHED", at="2026-02-27T09:00:01Z"),
        event("PARF", "A", left=60, DtOfRct="2026-02-27", TxData=fill(40, "10.50", "T"), **BARE),
    )
    (order,), (trade,) = market.orders, market.trades
    assert (order.participant, order.is_buy, order.quantity) == (CLIENT, False, 100)
    assert [step[1:] for step in order.steps] == [("PARF", Decimal("10.50"), 60, 60)]
    assert trade.sellers == [(CLIENT, MEMBER, 40, order)]
    assert market.events == 1


def test_sequence_numbers_decide_and_an_id_can_be_used_again(market_of, event):
    market = market_of(
        event("NEWO", "A", at="09:00:00.5"),
        event("CAME", "A", at="09:00:00.4", left=0),
        event("NEWO", "A", at="09:00:01", side="SELL"),
        event("REMO", "A", at="09:00:05", side="SELL"),
        event("EXPI", "A", at="09:00:06", side="SELL"),
    )
    assert [([step.kind for step in each.steps], each.ending) for each in market.orders] == [
        (["NEWO", "CAME"], "cancelled"),
        (["NEWO", "EXPI"], "removed"),
    ]
    assert market.left_out == {"amendments and cancellations that the venue refused": 1}


def test_each_side_of_a_quote_is_an_order(market_of, event):
    market = market_of(
        event("NEWO", "Q", OrdrSts=["FIRM"]),
        event("NEWO", "Q", OrdrSts=["FIRM"], side="SELL", price="10.60"),
        event("NEWO", "Q", OrdrSts=["FIRM"], price="10.55"),
        event("CAME", "Q", InstrData=None, OrdrPrics=None),
    )
    assert [(each.is_buy, len(each.steps), each.ending) for each in market.orders] == [
        (True, 2, "cancelled"),
        (False, 2, "cancelled"),
        (True, 2, "cancelled"),
    ]


def test_only_what_others_could_see_is_displayed(market_of, event):
    market = market_of(
        event("NEWO", "ICEBERG", DispdQty=units(10)),
        event("NEWO", "HIDDEN", DispdQty=units(0)),
        event("NEWO", "SUSPENDED", OrdrVldtySts="SUSP"),
        event("NEWO", "STOP", OrdrClssfctn={"OrdrTp": "STOP", "OrdrTpClssfctn": "STOP"}),
        event("NEWO", "IMMEDIATE", VldtyPrd={"VldtyPrdCd": "IOCV"}),
        event("NEWO", "AUCTION", OrdrRstrctn=[{"OrdrRstrctnCd": "VFAR"}]),
        event("NEWO", "MARKET", price=None),
    )
    assert [order.steps[0].displayed for order in market.orders] == [10, 0, 0, 0, 0, 0, 0]
    assert [order.order_id for order in market.orders if order.is_immediate] == ["IMMEDIATE"]
    assert [order.order_id for order in market.orders if order.is_for_auction] == ["AUCTION"]
    assert {order.book.unit for order in market.orders} == {"EUR"}


def test_a_trade_with_no_price_or_aggressor_takes_them_from_its_orders(market_of, event):
    unpriced = {"TraddQty": units(100), "TxId": "T"}
    (trade,) = market_of(
        event("NEWO", "WAITING"),
        event("NEWO", "LATER", side="SELL", price="10.40"),
        event("FILL", "LATER", side="SELL", price="10.40", left=0, TxData=unpriced),
        event("FILL", "WAITING", left=0, TxData=unpriced),
    ).trades
    assert (trade.price, trade.buyer_was_aggressor) == (Decimal("10.50"), False)


def test_an_auction_ends_after_it_has_traded_even_if_no_phase_follows(market_of, event):
    entry = event("NEWO", "A")
    entry |= {"AuctnData": {"TradgPhs": "Opening call"}}
    entry["OrdrData"] = entry.pop("OrdrData")
    market = market_of(
        entry,
        event("FILL", "A", left=0, TxData=fill(100, "10.50", "T1")),
        event("NEWO", "B"),
        event("FILL", "B", left=0, TxData=fill(100, "10.50", "T2")),
    )
    assert [(phase.name, phase.kind) for phase in market.phases] == [("Opening call", "auction")]
    assert [order.is_for_auction for order in market.orders] == [True, False]
    assert [trade.is_in_auction for trade in market.trades] == [True, False]


def test_strategies_and_routed_fills_are_left_out_and_counted(market_of, event):
    market = market_of(
        event("NEWO", "S", FinInstrm={"StrtgyInstrms": [ISIN, OTHER_ISIN]}),
        event("NEWO", "R", OrdrSts=["ROUT"]),
        event("FILL", "R", left=0, TxData=fill(100, "10.50", "T")),
    )
    assert ([order.order_id for order in market.orders], market.trades) == (["R"], [])
    assert market.left_out == {
        "events of strategies, which are orders in several instruments": 1,
        "fills of orders that were routed to another venue": 1,
    }


def test_an_event_that_two_entities_report_counts_once(hub):
    both = [messages.event("XETR", 1), messages.event("XETR", 2, "CAME", order="O1", left=0)]
    send(hub.venue("XETR"), "XETR", *both)
    send(hub.venue("XFRA", "XETR"), "XFRA", *both, messages.event("XFRA", 1))
    many = frozenset(map(isin_of, range(1, 20)))
    (market,) = read(hub, "XETR", "XFRA", isins=many)
    assert market.events == 3
    assert {(order.book.entity, order.book.venue, len(order.steps)) for order in market.orders} == {
        ("XETR", "XETR", 2),
        ("XFRA", "XFRA", 1),
    }
    assert read(hub, "XETR", "XFRA", isins=many - {ISIN}) == []


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("auction", ["CLOSING_AUCTION", "Schlussauktion", "Pre-open", "SCAU", "Closing cross"]),
        ("continuous", ["Continuous trading", "COTR", "OPEN", "CONT"]),
        ("closed", ["Closed", "Market close", "POST_TRADE"]),
        ("other", ["Trading at last", "Suspended", "7"]),
    ],
)
def test_a_phase_is_known_by_the_words_in_its_name(kind, names):
    assert {kind_of_phase(name) for name in names} == {kind}
