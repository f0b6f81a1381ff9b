"""The demo's history raises its planted alerts and no others, whatever the date.

These tests give the simulated books straight to the indicators. `test_manual.py` checks the scan
of a running demo, on today's date.
"""

from datetime import date
from decimal import Decimal

import pytest

from app.activity.calendars import TradingCalendar, days_between
from app.demo import planted
from app.demo.abuse import EXAMPLES
from app.demo.history import TURNS_PER_DAY, books_of_day
from app.demo.instruments import NAMES
from app.demo.order_flow import isin_of, lei_of
from app.demo.traders import trading_day
from app.reference.data import packaged
from app.surveillance.indicators.catalogue import INDICATORS, suspicions, values_in_force
from app.surveillance.market.day import Book, MarketDay, Order, Party, Step, Trade

ENDINGS = {"FILL": "filled", "CAME": "cancelled", "CAMO": "removed", "EXPI": "removed"}


def market_day(instrument, day, events_by_venue):
    orders, trades = {}, {}
    for venue, events in events_by_venue.items():
        book = Book(venue, venue, isin_of(instrument), "EUR")
        for at, _, kind, state, fill in events:
            member, is_buy = lei_of(state.member), state.side == "BUYI"
            if kind == "NEWO":
                names = state.id, state.client or member, member
                orders[state.id] = Order(book, *names, is_buy, [], Decimal(state.initial))
                orders[state.id].provides_liquidity = state.client is None
            order, quantities = orders[state.id], map(Decimal, (state.remaining, state.displayed))
            order.steps.append(Step(at, kind, Decimal(state.cents) / 100, *quantities))
            order.ending = ENDINGS.get(kind)
            if fill:
                price, quantity = Decimal(fill.cents) / 100, Decimal(fill.quantity)
                order.filled += quantity
                # The aggressor's fill comes first.
                new = Trade(book, fill.trade_id, at, price, quantity, [], [], is_buy)
                trade = trades.setdefault(fill.trade_id, new)
                party = Party(order.participant, member, quantity, order)
                (trade.buyers if is_buy else trade.sellers).append(party)
    return MarketDay(
        isin_of(instrument),
        day,
        sorted(orders.values(), key=lambda order: order.entered),
        sorted(trades.values(), key=lambda trade: trade.time),
    )


def days_before(today):
    calendars = {mic: TradingCalendar(mic, packaged(), {}) for mic in TURNS_PER_DAY}
    return planted.Days(calendars, today)


def markets_of(days):
    for day in days_between(days.history[0], days.yesterday):
        venues = [mic for mic in TURNS_PER_DAY if days.calendars[mic].is_open(day)]
        if day == days.history[planted.ABSENT_DAY]:
            venues.remove(planted.ABSENT_VENUE)
        books = {venue: books_of_day(days, venue, day) for venue in venues}
        for instrument in NAMES if venues else ():
            yield market_day(instrument, day, {mic: books[mic][instrument] for mic in venues})


# The first history has Christmas Eve and New Year's Eve, when only Paris is open. The second has
# Easter and the start of summer time.
@pytest.mark.parametrize("today", [date(2026, 1, 6), date(2026, 4, 8)])
def test_the_history_raises_exactly_the_planted_alerts(today):
    days, found = days_before(today), set()
    for market in markets_of(days):
        for indicator, suspicion in suspicions(market, values_in_force({})):
            found.add((indicator.name, market.day, market.isin, suspicion.participant))
    assert found == {
        (example.indicator, days.history[example.day], isin_of(example.instrument), suspect)
        for example in EXAMPLES
        for suspect in example.suspects
    }
    assert sorted(example.indicator for example in EXAMPLES) == sorted(INDICATORS)


def test_a_day_on_which_only_paris_is_open_raises_no_alert_wherever_it_falls():
    day = date(2025, 12, 24)
    # It comes after the first day of the history, and may come after the last.
    for day_number in range(1, planted.DAYS + 1):
        for instrument in NAMES:
            events = trading_day("XPAR", instrument, day, day_number, TURNS_PER_DAY["XPAR"])
            market = market_day(instrument, day, {"XPAR": events})
            assert list(suspicions(market, values_in_force({}))) == []
