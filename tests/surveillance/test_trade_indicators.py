"""Each indicator that looks at trades finds its practice, and leaves the look-alike alone."""

from datetime import date
from decimal import Decimal

import pytest

from app.surveillance.indicators.catalogue import suspicions, values_in_force
from app.surveillance.indicators.declaration import SECOND
from app.surveillance.market.day import MarketDay, Party, Phase, Trade
from tests.surveillance.decoy_days import BUY, HOURS, MAIN, OTHER, SELL, Day


class QuietDay(Day):
    """A market that stands at 99.99 to 100.01 on two venues, and trades 100 every ten minutes."""

    def __init__(self):
        super().__init__(background=0)
        self.phases = []
        for book in (MAIN, OTHER):
            self.enter(0, BUY, 100, "99.99", who="bidder", book=book)
            self.enter(0, SELL, 100, "100.01", who="offerer", book=book)
        for time in range(600, HOURS - 1000, 600):
            self.trade(time, None, None, 100, 100)
        self.enter(HOURS, BUY, 100, 90, who="last")

    def trade(self, time, buyer, seller, size, price, *, aggressor=BUY, book=MAIN, rested=300):
        parties = []
        for side, who in ((BUY, buyer), (SELL, seller)):
            entered = time if side == aggressor or aggressor is None else time - rested
            order = self.enter(entered, side, size, price, who=who, book=book, is_hidden=True)
            order.is_for_auction = aggressor is None
            parties.append([Party(who, "member", Decimal(size), order)])
        price, size = Decimal(str(price)), Decimal(size)
        at = self.orders[0].entered + int(time * SECOND)
        self.trades.append(
            Trade(book, None, at, price, size, *parties, aggressor, aggressor is None)
        )

    def closing_auction(self, price=100):
        call = self.orders[0].entered + HOURS * SECOND
        self.phases = [Phase(MAIN, call, "Closing call", "auction")]
        self.trade(HOURS + 300, None, None, 1000, price, aggressor=None)

    def alerts(self):
        orders = sorted(self.orders, key=lambda order: order.entered)
        trades = sorted(self.trades, key=lambda trade: trade.time)
        market = MarketDay("DE0007164600", date(2026, 3, 2), orders, trades, self.phases)
        found = suspicions(market, values_in_force({}))
        return {(indicator.name, suspicion.participant) for indicator, suspicion in found}


@pytest.fixture
def day():
    return QuietDay()


@pytest.mark.parametrize(
    ("buyer", "seller", "alerts"),
    [("A", "A", {("wash_trade", "A")}), ("A", "B", set()), (None, None, set())],
)
def test_a_wash_trade_needs_one_named_participant_on_both_sides(day, buyer, seller, alerts):
    day.trade(1000, buyer, seller, 100, 100)
    assert day.alerts() == alerts


def _pass_back_and_forth(day, pairs):
    for number, (buyer, seller) in enumerate(pairs):
        day.trade(1000 + 100 * number, buyer, seller, 700, 100, rested=1)


def test_both_parties_to_matched_orders_get_an_alert(day):
    _pass_back_and_forth(day, ["AB", "BA"] * 2)
    assert day.alerts() == {("matched_orders", "A"), ("matched_orders", "B")}


def test_meetings_that_pass_a_position_one_way_are_not_matched_orders(day):
    _pass_back_and_forth(day, ["AB"] * 4)
    assert day.alerts() == set()


def test_a_market_makers_frequent_counterparty_is_left_alone(day):
    _pass_back_and_forth(day, ["AB", "BA"] * 2)
    for time in range(0, HOURS, 1000):
        day.cancel(time + 900, *(day.enter(time, side, 700, who="B") for side in (BUY, SELL)))
    assert day.alerts() == set()


def _buy_upwards(day, start, step, book=MAIN):
    for number in range(5):
        day.trade(start + number, "A", None, 300, round(100.01 + step * number, 2), book=book)


@pytest.mark.parametrize("book", [MAIN, OTHER])
def test_buying_that_lifts_the_close_is_found_at_any_venue(day, book):
    day.closing_auction()
    _buy_upwards(day, HOURS - 10, 0.03, book)
    assert day.alerts() == {("marking_the_close", "A")}


def test_large_buying_at_the_close_that_moves_nothing_is_left_alone(day):
    _buy_upwards(day, HOURS - 10, 0)
    assert day.alerts() == set()


@pytest.mark.parametrize(
    ("withdrawn_at", "sides", "is_found"),
    [(298, [BUY], True), (100, [BUY], False), (298, [BUY, SELL], False)],
)
def test_a_late_one_sided_withdrawal_from_the_auction_is_found(day, withdrawn_at, sides, is_found):
    day.closing_auction()
    for side in sides:
        order = day.enter(HOURS + 10, side, 3000, who="A")
        order.is_for_auction = True
        day.cancel(HOURS + withdrawn_at, order)
    assert day.alerts() == ({("marking_the_close", "A")} if is_found else set())


@pytest.mark.parametrize(("have_waited", "is_found"), [(True, True), (False, False)])
def test_an_auction_that_nothing_names_is_known_by_its_uncrossing(day, have_waited, is_found):
    day.cancel(HOURS + 298, day.enter(HOURS + 10, BUY, 3000, who="A"))
    for _ in range(2):
        day.trade(HOURS + 300, None, None, 500, 100, rested=200)
        # Buy orders that arrive at the moment of the trade are continuous trading.
        if have_waited:
            waiting = day.enter(HOURS + 100, BUY, 500, who=None, is_hidden=True)
            day.trades[-1].buyers = [Party(None, "member", Decimal(500), waiting)]
    assert day.alerts() == ({("marking_the_close", "A")} if is_found else set())


@pytest.mark.parametrize(("exit_price", "is_found"), [(100.2, True), (100, False), (None, False)])
def test_momentum_ignition_needs_a_profitable_trade_back(day, exit_price, is_found):
    _buy_upwards(day, 1000, 0.03)
    if exit_price:
        day.trade(1030, None, "A", 1500, exit_price, aggressor=SELL)
    assert day.alerts() == ({("momentum_ignition", "A")} if is_found else set())


def test_someone_who_joins_a_move_did_not_ignite_it(day):
    day.cancel(970, day.orders[1])
    day.enter(970, SELL, 100, "100.51", who="offerer")
    day.enter(970, BUY, 100, "100.49", who="bidder")
    for number in range(5):
        day.trade(1000 + number, "A", None, 300, round(100.51 + 0.03 * number, 2))
    day.trade(1030, None, "A", 1500, 100.9, aggressor=SELL)
    assert day.alerts() == set()
