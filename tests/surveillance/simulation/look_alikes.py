"""Makes honest conduct that resembles abuse. An alert about any of it is a false alert.

Each function takes the market and a trader who does nothing else that day.
"""

from tests.surveillance.simulation.background import MarketMaker, follow_move
from tests.surveillance.simulation.engine import AGGREGATED, BUY, CONTINUOUS, SELL, Trader
from tests.surveillance.simulation.market import CLOSE, cancel_all


def large_market_maker(market, trader):
    """Withdraws large quotes on both sides after each fill, whether flagged in field 8 or not."""
    random = market.random
    trader = trader._replace(is_flagged_as_market_maker=random.random() < 0.4)
    levels = random.choice((1, 2, 3)) if market.liquidity.aggressive_orders < 50 else 1
    MarketMaker(market, trader, market.main, market.lots(5, 15), levels=levels)
    yield 0


def large_order_withdrawn(market, trader):
    """Withdraws large orders. The trader may trade on the same side, but never on the other."""
    side, book = market.any_side(), market.any_book()
    yield market.until(market.any_time(latest=0.6))
    for _ in range(market.random.randint(1, 4)):
        price = market.touch(book, side) - side * market.half_spread * market.random.randint(0, 2)
        order = book.enter(trader, side, price, market.lots(10, 50))
        yield market.between(0.3, 200)
        book.cancel(order)
        if market.random.random() < 0.4:
            market.take(trader, book, side, market.lots(1, 3))
        yield market.between(5, market.length / 20)


def change_of_mind(market, trader):
    """Withdraws a large order in the morning, and trades the other way much later."""
    side, book = market.any_side(), market.any_book()
    yield market.until(market.any_time(latest=0.2))
    price = market.touch(book, side) - side * market.half_spread
    order = book.enter(trader, side, price, market.lots(10, 40))
    yield market.between(5, 120)
    book.cancel(order)
    yield market.until(market.any_time(earliest=0.7))
    market.take(trader, book, -side, market.lots(1, 4))


def _cross(market, buyer, seller):
    book, size = market.any_book(), market.lots(1, 10)
    if price := market.inside_spread(book):
        first = book.enter(seller, SELL, price, size)
        yield market.between(0.001, 2)
        book.enter(buyer, BUY, price, size, is_immediate=True)
        book.cancel(first)


def two_clients_of_one_broker(market, trader):
    """A broker crosses one client's purchases with another's sales, so shares change hands."""
    buyer = trader if trader.client else market.new_client(trader.member)
    seller = market.new_client(trader.member)
    for time in sorted(market.any_time() for _ in range(market.random.randint(1, 6))):
        yield market.until(time)
        yield from _cross(market, buyer, seller)


def aggregated_on_both_sides(market, trader):
    clients = Trader(trader.member, AGGREGATED)
    for time in sorted(market.any_time() for _ in range(market.random.randint(1, 6))):
        yield market.until(time)
        yield from _cross(market, clients, clients)


def frequent_counterparty(market, trader):
    """Trades in and out against one market maker's quotes, and ends the day flat."""
    random, maker, side = market.random, market.makers[0], market.any_side()
    size = random.choice((maker.size, market.lot))
    rounds = random.randint(2, 3 + market.liquidity.aggressive_orders // 25)
    for time in sorted(market.any_time() for _ in range(2 * rounds)):
        yield market.until(time)
        if random.random() < 0.4:
            # A fast trader answers a quote that has only just appeared.
            maker.requote()
            yield market.between(0.005, 1)
        market.take(trader, maker.book, side, size, market.touch(maker.book, -side))
        side = -side


def large_trading_at_the_close(market, trader):
    """A fund trades a large size at the close against a patient seller or buyer, at one price."""
    book, side, size = market.main, market.any_side(), market.lots(20, 80)
    other = market.new_client()
    if market.call_seconds and market.random.random() < 0.6:
        yield market.until(CLOSE + market.call_seconds * market.random.uniform(0.1, 0.9))
        for who, way in ((trader, side), (other, -side)):
            price = market.price + way * market.half_spread
            book.enter(who, way, price, size, is_auction_only=True)
        return
    seconds, slices = market.between(10, 240), market.random.randint(3, 8)
    yield market.until(CLOSE - seconds - 1)
    price = market.inside_spread(book) or market.touch(book, -side)
    book.enter(other, -side, price, size, peak=size // 5)
    for _ in range(slices):
        yield seconds / slices
        book.enter(trader, side, price, size // slices, is_immediate=True)


def follower_of_news(market, trader):
    """News moves the price. The trader joins the move late, and later trades back."""
    random, side = market.random, market.any_side()
    jump, seconds = market.half_spread * random.uniform(5, 14), market.between(2, 60)
    yield market.until(market.any_time())
    market.fair_price += side * jump
    market.wake_makers()
    yield from follow_move(market, side, jump / 4, seconds)
    book, bought = market.any_book(), 0
    for _ in range(random.randint(2, 4)):
        bought += market.take(trader, book, side, market.lots(0.5, 2)).filled
        yield market.between(0.1, 3)
    market.fair_price += side * jump / 2
    market.wake_makers()
    yield from follow_move(market, side, jump / 6, seconds)
    if bought:
        market.take(trader, book, -side, bought)


def investor_in_a_hurry(market, trader):
    """Moves the price with a burst of aggressive orders, and keeps the position."""
    side = market.any_side()
    yield market.until(market.any_time(latest=0.7))
    for _ in range(market.random.randint(4, 8)):
        market.take(trader, market.any_book(), side, market.lots(2, 6))
        yield market.between(0.06, 3)


def busy_quoting_all_day(market, trader):
    """Enters and cancels more orders than anyone else, at a steady rate, and rarely trades."""
    book, quotes, rounds = market.any_book(), [], market.random.randint(60, 150)
    yield market.until(market.open + 1)
    while book.phase == CONTINUOUS:
        cancel_all(quotes)
        quotes = [
            book.enter(trader, side, market.price - side * 3 * market.half_spread, market.lot)
            for side in (BUY, SELL)
        ]
        yield market.random.expovariate(rounds / market.length)


# Each look-alike comes with the share of days on which it appears.
LOOK_ALIKES = {
    large_market_maker: 0.3,
    large_order_withdrawn: 0.5,
    change_of_mind: 0.3,
    two_clients_of_one_broker: 0.4,
    aggregated_on_both_sides: 0.4,
    frequent_counterparty: 0.4,
    large_trading_at_the_close: 0.35,
    follower_of_news: 0.35,
    investor_in_a_hurry: 0.2,
    busy_quoting_all_day: 0.15,
}
