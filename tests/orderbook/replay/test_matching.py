"""The hub's answers equal those of an independent matching engine, from its records alone."""

import itertools
import random
from collections import Counter
from datetime import datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal

import pytest

from tests.support import messages
from tests.support.matching import AUCTION, BUY, CONTINUOUS, SELL
from tests.support.matching_days import (
    BOND,
    DAYS,
    DOLLAR_SHARE,
    DUAL_SHARE,
    EURO_SHARE,
    TradingDays,
)
from tests.support.matching_records import Habits
from tests.support.timelines import assert_timeline_is_top_of_book

VENUES = {
    "XETA": Habits(
        numbers_each_book=False,
        bare_fills=False,
        own_refill_code=False,
        book_for_each_currency=True,
    ),
    "XPAR": Habits(
        numbers_each_book=True,
        bare_fills=True,
        own_refill_code=True,
        book_for_each_currency=False,
    ),
}
DOLLARS_A_EURO = dict(zip(DAYS, (Decimal("1.25"), Decimal("1.6")), strict=True))
SPAN = {"FrDt": DAYS[0], "ToDt": DAYS[-1]}
BOTH_DAYS = {"from": DAYS[0], "to": DAYS[-1]}
PHASES = pytest.mark.parametrize("phase", [CONTINUOUS, AUCTION])
SMALL_PAGE = 23


class Market:
    """A venue that has traded and sent its records, and an authority that asks about them."""

    def __init__(self, hub, venue, seed):
        self.venue, self.engine = venue, TradingDays(venue, VENUES[venue], seed)
        self.sender, self.authority = hub.venue(venue), hub.authority("DE", venue)
        period = {"FrToDt": SPAN}
        forms = itertools.cycle((messages.xml, messages.as_json))
        self.submissions = [
            self.sender.accept(
                next(forms)(messages.book(venue, messages.new(f"R{n}", *records), period=period))
            )
            for n, records in enumerate(self.engine.overlapping_reports())
        ]

    def items(self, route, **params):
        asked = {"entity": self.venue, "limit": SMALL_PAGE} | BOTH_DAYS | params
        return self.authority.items(f"/v1/{route}", **asked)

    def depth(self, listing, phase, at, **params):
        asked = {"entity": self.venue, "at": at.isoformat(), "phase": phase, "levels": 100}
        return self.authority.read("/v1/order-book/depth", **asked, **naming(listing), **params)

    def trades(self, isin=None):
        return [
            (listing, trade)
            for listing, book in self.engine.books.items()
            for trade in book.trades
            if isin in (None, listing.isin)
        ]

    def totals(self, isin, day):
        """The day's transactions, and their turnover in euros."""
        rates = {"EUR": 1, "USD": DOLLARS_A_EURO[day]}
        values = [
            listing.price(trade.price) * trade.quantity / rates[listing.currency]
            for listing, trade in self.trades(isin)
            if trade.time.startswith(day)
        ]
        return len(values), sum(values).quantize(Decimal("0.01"), ROUND_HALF_UP)

    def reconcile(self, totals):
        """Sends these as the venue's auth.040. Gives the rows by ISIN and day."""
        records = [
            messages.day_total(self.venue, count, turnover, day, isin)
            for (isin, day), (count, turnover) in totals.items()
        ]
        report = messages.activity(self.venue, *records, period={"FrDtToDt": SPAN})
        self.sender.accept(messages.xml(report))
        rows = self.items("trading-activity/reconciliation", limit=3)
        assert len({(row["isin"], row["day"]) for row in rows}) == len(rows)
        return {(row["isin"], row["day"]): row for row in rows}


@pytest.fixture(scope="module", params=list(enumerate(VENUES)), ids=list(VENUES))
def market(hub, request):
    seed, venue = request.param
    return Market(hub, venue, seed)


def naming(listing):
    return {"isin": listing.isin} | (
        {"currency": listing.currency} if listing.isin == DUAL_SHARE else {}
    )


def number(text):
    return None if text is None else Decimal(text)


def assert_shows(reply, view):
    for side, levels in (("bids", view.bids), ("offers", view.offers)):
        assert [
            (number(at["price"]), number(at["quantity"]), at["orders"]) for at in reply[side]
        ] == [(level.price, level.quantity, len(level.queue)) for level in levels]
    assert number(reply["hidden_bid_quantity"]) == view.hidden_bids
    assert number(reply["hidden_offer_quantity"]) == view.hidden_offers


def test_the_days_hold_every_kind_of_order_and_event(market):
    records = market.engine.journal.records
    kinds = {record["OrdrIdData"].get("EvtTp", {}).get("Cd") for record in records}
    assert kinds >= {"NEWO", "TRIG", "REME", "REMA", "CHME", "CAME", "REMO", "EXPI", "PARF", "FILL"}
    trades = [trade for _, trade in market.trades()]
    filled = [(fill.order, trade) for trade in trades for fill in trade.fills]
    assert any(len(trade.fills) > 2 for trade in trades)
    assert any(order.peak for order, _ in filled)
    assert any(order.triggered for order, _ in filled)
    assert any(order.peg_limit for order, _ in filled)
    assert any(order.received < trade.time[:10] for order, trade in filled)
    assert all(book.trades for book in market.engine.books.values())


def test_complete_and_lawful_records_draw_no_warning(market):
    """Table 2 asks for every field on a fill too, so a venue of bare fills is told so."""
    warned = {rule for sent in market.submissions for rule in messages.rules_of(sent)}
    assert bool(warned) == VENUES[market.venue].bare_fills, warned


@PHASES
def test_depth_is_the_engines_book(market, phase):
    """RTS 24, fields 11, 21, 23, 31, 33, 37 and 38."""
    draw = random.Random(phase)
    for listing in market.engine.books:
        views = market.engine.views[listing, phase]
        for at, following in sorted(draw.sample(list(itertools.pairwise(views)), 6)):
            asked = draw.choice((at, following - timedelta(microseconds=1)))
            reply = market.depth(listing, phase, asked)
            assert_shows(reply, views[at])
            at_market = {each["side"]: number(each["quantity"]) for each in reply["market_orders"]}
            assert at_market == market.engine.at_market(listing.isin, phase, asked)


def test_a_level_opens_to_its_orders_in_the_engines_priority(market):
    """RTS 24, Article 6(1) and field 13."""
    for listing in market.engine.books:
        views = market.engine.views[listing, CONTINUOUS]
        first_seen = {}
        for at, view in views.items():
            for side, levels in ((BUY, view.bids), (SELL, view.offers)):
                for level in levels:
                    first_seen.setdefault(tuple(level.queue), (at, side, level))
        for queue in sorted(first_seen, key=len)[-4:]:
            at, side, level = first_seen[queue]
            orders = market.depth(listing, CONTINUOUS, at, price=level.price)["queue"]
            shown = [o for o in orders if o["side"] == side and number(o["displayed_quantity"])]
            assert [order["order_id"] for order in shown] == level.queue, (listing, at)


@PHASES
def test_top_of_book_is_each_change_of_the_engines_best_prices(market, phase):
    def best(levels):
        return (levels[0].price, levels[0].quantity) if levels else (None, None)

    for listing in market.engine.books:
        expected, standing = [], (None,) * 4
        for at, view in market.engine.views[listing, phase].items():
            if (top := (*best(view.bids), *best(view.offers))) != standing:
                expected.append((at, standing := top))
        items = market.items("order-book/top-of-book", phase=phase, **naming(listing))
        assert {item["currency"] for item in items if item["bid"]} == {listing.currency}
        answered = (
            (
                datetime.fromisoformat(item["at"]),
                tuple(number(item[f]) for f in ("bid", "bid_quantity", "offer", "offer_quantity")),
            )
            for item in items
        )
        changes = list(itertools.dropwhile(lambda item: item[1] == (None,) * 4, answered))
        assert changes == expected, listing
        asked = {"entity": market.venue, "phase": phase, "points": 5000} | naming(listing)
        for day in DAYS:
            assert assert_timeline_is_top_of_book(market.authority, items, day, **asked)["complete"]


def as_traded(listing, trade):
    def side(which):
        return Counter(
            (fill.order.id, fill.order.member, fill.order.client, fill.quantity)
            for fill in trade.fills
            if fill.order.side == which
        )

    return {
        "time": datetime.fromisoformat(trade.time),
        "transaction_id": trade.id,
        "isin": listing.isin,
        "price": listing.price(trade.price),
        "quantity": trade.quantity,
        "buyers": side(BUY),
        "sellers": side(SELL),
        "aggressor": trade.aggressor,
    }


def as_answered(item):
    def side(parties):
        return Counter(
            (party["order_id"], party["member"], party["client"], Decimal(party["quantity"]))
            for party in parties
        )

    return {name: item[name] for name in ("transaction_id", "isin", "aggressor")} | {
        "time": datetime.fromisoformat(item["time"]),
        "price": Decimal(item["price"]),
        "quantity": Decimal(item["quantity"]),
        "buyers": side(item["buyers"]),
        "sellers": side(item["sellers"]),
    }


def as_they_happened(trades):
    return sorted(trades, key=lambda trade: (trade["time"], int(trade["transaction_id"][1:])))


def test_trades_are_the_engines_in_the_order_they_happened(market):
    """RTS 24, Article 12 and fields 15, 28, 39 and 44."""
    answered = [as_answered(item) for item in market.items("order-book/trades", sort="time")]
    assert answered == as_they_happened(as_traded(*trade) for trade in market.trades())


def test_trades_by_size_are_the_same_trades_largest_first(market):
    items = market.items("order-book/trades", sort="size", isin=EURO_SHARE)
    answered = [as_answered(item) for item in items]
    expected = [as_traded(*trade) for trade in market.trades(EURO_SHARE)]
    assert as_they_happened(answered) == expected
    sizes = [trade["quantity"] for trade in answered]
    assert sizes == sorted(sizes, reverse=True)


def test_complete_records_have_no_gaps_however_the_venue_numbers(market):
    """RTS 24, field 15."""
    assert market.items("order-book/sequence-gaps") == []
    assert market.items("order-book/sequence-gaps", isin=BOND) == []


def test_reconciliation_matches_the_engines_totals_and_no_others(hub, market):
    rates = "".join(f"{day},{rate},\n" for day, rate in reversed(DOLLARS_A_EURO.items()))
    loaded = hub.admin().post("/v1/reference", content=f"Date,USD,\n{rates}")
    assert loaded.is_success, loaded.text
    shares = (EURO_SHARE, DOLLAR_SHARE, DUAL_SHARE)
    true = {key: market.totals(*key) for key in itertools.product(shares, DAYS)}

    rows = market.reconcile(true)
    for (isin, day), (count, turnover) in true.items():
        status, book = rows[isin, day]["status"], rows[isin, day]["order_book"]
        assert int(book["transactions"]) == count
        if isin == DUAL_SHARE:
            # The hub does not add up a day in two currencies, and must say so.
            assert status == "nothing_to_compare"
            assert "currency" in book["not_compared"]
        else:
            assert status == "matched"
            assert (
                number(book["turnover" if isin == EURO_SHARE else "converted_turnover"]) == turnover
            )

    rows = market.reconcile(
        {
            (isin, day): (count + 1, turnover)
            if day == DAYS[0] or isin == DUAL_SHARE
            else (count, turnover * 2)
            for (isin, day), (count, turnover) in true.items()
        }
    )
    assert [rows[key]["status"] for key in true] == ["different"] * len(true)
