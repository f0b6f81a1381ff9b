"""Replays four public cases with their published sizes, prices and times.

The published accounts do not include the rest of the book. The background, the other traders and
every number that a docstring below does not give are therefore made up.
"""

from collections.abc import Callable
from typing import NamedTuple

from tests.surveillance.simulation.engine import BUY, SELL
from tests.surveillance.simulation.market import CLOSE, cancel_all, filled


def _set_market(market, book, bid, offer, seconds):
    """Makes the best prices `bid` and `offer`, and holds the background still for `seconds`."""
    market.quiet_until = market.seconds + seconds
    for side, price in ((BUY, bid), (SELL, offer)):
        cancel_all([order for order in book.queues[side] if order.accepts(price + side)])
    for side, price in ((BUY, bid), (SELL, offer)):
        book.enter(market.new_client(), side, price, market.quote_size)


def _spoof(market, case, real, decoys, *, entry_seconds, cancel_seconds):
    """`real` is a side, price and size. Each decoy is a price and a size."""
    book, trader = market.main, case.traders[0]
    order, orders = book.enter(trader, *real), []
    for price, size in decoys:
        yield entry_seconds / len(decoys)
        orders.append(book.enter(trader, -order.side, price, size))
    yield 0.01
    book.enter(market.anyone(), -order.side, order.price, order.size, is_immediate=True)
    yield cancel_seconds
    cancel_all(orders)
    if not order.left and not filled(orders):
        case.note(market, f"traded {order.filled} against {len(orders)} decoys")


def hold_brothers(market, case):
    """SEC release 34-67924. The market is 101.27 to 101.37, and a sell of 1,000 is at 101.34.

    Eleven buys for 2,600 rise from 101.29 to 101.33 within 171 ms, and are cancelled 0.6 s after
    the sell fills. The mirror image follows 5 s later.
    """
    yield market.until(market.any_time(0.3, 0.7))
    _set_market(market, market.main, 10127, 10137, seconds=10)
    yield 1
    sizes = [200] * 7 + [300] * 4
    for side, price, first in ((SELL, 10134, 10129), (BUY, 10130, 10135)):
        decoys = [(first - side * (n * 5 // 11), size) for n, size in enumerate(sizes)]
        real = side, price, 1000
        yield from _spoof(market, case, real, decoys, entry_seconds=0.171, cancel_seconds=0.6)
        yield 5


def coscia(market, case):
    """FCA final notice of 3 July 2013. A buy of 17 is at 115.86.

    Sells of 122, 85 and 54 are at 115.89, 115.88 and 115.87, and are cancelled when the buy fills.
    With the mirror image, the whole takes 609 ms.
    """
    yield market.until(market.any_time(0.3, 0.7))
    _set_market(market, market.main, 11585, 11589, seconds=3)
    yield 1
    for real, prices in (
        ((BUY, 11586, 17), (11589, 11588, 11587)),
        ((SELL, 11588, 17), (11585, 11586, 11587)),
    ):
        decoys = list(zip(prices, (122, 85, 54), strict=True))
        yield from _spoof(market, case, real, decoys, entry_seconds=0.2, cancel_seconds=0.09)
        yield 0.009


def oystacher(market, case):
    """CFTC complaint of 2015. Sells of 730 and 64 are at one price, and are cancelled after 0.7 s.

    Within 5 ms, a buy of 738 takes the orders that had joined them.
    """
    book, trader, price = market.main, case.traders[0], 5001
    yield market.until(market.any_time(0.3, 0.7))
    _set_market(market, book, price - 1, price, seconds=3)
    yield 1
    decoys = [book.enter(trader, SELL, price, size) for size in (730, 64)]
    for size in (40, 120, 25, 200, 60, 150, 90):
        yield 0.09
        book.enter(market.anyone(), SELL, price, size)
    yield 0.07
    cancel_all(decoys)
    yield 0.004
    order = book.enter(trader, BUY, price, 738)
    if order.filled == 738 and not filled(decoys):
        case.note(market, "bought 738 after it withdrew 794")


def athena(market, case):
    """SEC release 34-73369. A large sell order waits for the closing auction.

    In the last two seconds, six buys take 112,000 shares, 85 % of them on another venue.
    """
    main, other = market.books
    trader = case.traders[0]
    yield market.until(CLOSE - 600)
    main.enter(market.new_client(), BUY, market.price * 1.1, 225_000, is_auction_only=True)
    sale = main.enter(trader, SELL, market.price * 0.9, 225_000, is_auction_only=True)
    yield market.until(CLOSE - 5)
    before = round(market.price)
    for book, size in ((main, 2_500), (other, 12_500)):
        _set_market(market, book, before - 1, before + 1, seconds=6)
        for cents in range(2, 10):
            book.enter(market.new_client(), SELL, before + cents, size)
    yield market.until(CLOSE - 1.9)
    buys = []
    for book, size in zip(
        (other, other, main, other, main, main),
        (60_000, 25_600, 9_600, 9_600, 4_800, 2_400),
        strict=True,
    ):
        buys.append(book.enter(trader, BUY, before + 12, size, is_immediate=True))
        yield 0.3
    market.push(main.trades[-1].price - market.price)
    yield 2
    move = main.trades[-1].price - before
    if filled(buys) == 112_000 and sale.filled and move > 0:
        case.note(market, f"bought 112000, and the auction was {move} cents higher")


class PublicCase(NamedTuple):
    indicator: str
    conduct: Callable
    # These are the made-up properties of the market.
    price: int
    half_spread: int
    lot: int
    venues: int = 1
    call_seconds: float | None = None


PUBLIC_CASES = {
    "Hold Brothers": PublicCase("layering", hold_brothers, 10132, 5, 100),
    "Coscia": PublicCase("layering", coscia, 11587, 2, 5),
    "Oystacher": PublicCase("layering", oystacher, 5000, 1, 30),
    "Athena": PublicCase("marking_the_close", athena, 2355, 1, 500, venues=2, call_seconds=0.3),
}
