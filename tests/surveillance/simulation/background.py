"""Makes an ordinary day: the phases, a wandering price, market makers and noise traders."""

from tests.surveillance.simulation.engine import AUCTION, BUY, CLOSED, CONTINUOUS, SELL
from tests.surveillance.simulation.market import CLOSE, cancel_all

# Each row names the opening auction, continuous trading, the closing auction and the close.
_PHASE_NAMES = (
    ("Opening auction", "Continuous trading", "Closing auction", "Closed"),
    ("SOAU", "COTR", "SCAU", "CLOSED"),
    ("OPENING_CALL", "CONTINUOUS", "CLOSING_CALL", "POST_TRADING"),
)
_OPENING_CALL_SECONDS = 300


class MarketMaker:
    """Quotes both sides, and requotes both after a fill or when the price has moved."""

    def __init__(self, market, trader, book, size, *, levels=1, width=1.0, amends=False):
        self.market, self.trader, self.book = market, trader, book
        self.size, self.levels, self.width, self.amends = size, levels, width, amends
        self.latency = market.between(0.001, 0.04)
        self.quotes = {}
        self._quoted_price, self._is_awake = 0, False
        market.makers.append(self)

    def wake(self):
        if not self._is_awake:
            self._is_awake = True
            self.market.start(self._react(), is_background=True)

    def _react(self):
        yield self.latency
        self._is_awake = False
        was_hit = any(not o.is_open or o.left < self.size for o in self.quotes.values())
        has_moved = abs(self.market.price - self._quoted_price) > 0.8 * self.market.half_spread
        if self.book.phase == CONTINUOUS and (was_hit or has_moved):
            self.requote()

    def requote(self):
        market, trades_before = self.market, len(self.book.trades)
        # The side that moves away goes first, so that the quotes never cross each other.
        sides = (SELL, BUY) if market.price > self._quoted_price else (BUY, SELL)
        self._quoted_price = market.price
        if not self.amends:
            cancel_all(self.quotes.values())
        for side in sides:
            for level in range(self.levels):
                price = round(market.price) - side * market.half_spread * (self.width + level)
                order = self.quotes.get((side, level))
                if order and order.is_open:
                    self.book.amend(order, price, self.size)
                else:
                    self.quotes[side, level] = self.book.enter(self.trader, side, price, self.size)
        if len(self.book.trades) > trades_before:
            market.wake_makers()


def start_background(market, *, is_anchored=False):
    """With `is_anchored`, the fair price stays near its first value and there is no news."""
    random, liquidity = market.random, market.liquidity
    market.start(_session(market))
    # One firm makes the market at every venue. Not every venue flags it in field 8.
    firm = market.new_member()
    for book in market.books:
        trader = firm._replace(is_flagged_as_market_maker=random.random() < 0.5)
        MarketMaker(market, trader, book, market.quote_size, amends=random.random() < 0.6)
    market.start(_wander(market, is_anchored), market.open, is_background=True)
    for conduct, count in (
        (_aggressive_order, liquidity.aggressive_orders),
        (_passive_order, liquidity.passive_orders),
    ):
        for _ in range(count):
            # The first and last parts of the day are the busiest.
            time = market.open + 1 + (market.length - 2) * random.betavariate(0.8, 0.8)
            market.start(conduct(market), time, is_background=True)
    if market.call_seconds is not None:
        for _ in range(4 + liquidity.aggressive_orders // 10):
            before_open = market.open - random.uniform(1, _OPENING_CALL_SECONDS - 1)
            market.start(_auction_order(market), before_open)
        for _ in range(6 + liquidity.aggressive_orders // 6):
            market.start(_auction_order(market), CLOSE + market.call_seconds * random.random())


def _session(market):
    main, has_auctions = market.main, market.call_seconds is not None
    names = market.random.choice(_PHASE_NAMES) if has_auctions else (None,) * 4
    opening, continuous, closing, closed = names
    reports_expiry = market.random.random() < 0.7

    def close(book, name=None):
        book.begin(CLOSED, name)
        for order in book.resting() if reports_expiry else ():
            book.cancel(order, "EXPI")

    if has_auctions:
        yield market.until(market.open - _OPENING_CALL_SECONDS)
        main.begin(AUCTION, opening)
    yield market.until(market.open)
    main.uncross(market.price)
    yield 0.001
    for book in market.books:
        book.begin(CONTINUOUS, continuous if book is main else None)
    market.wake_makers()
    yield market.until(CLOSE)
    for book in market.books[1:]:
        close(book)
    if has_auctions:
        main.begin(AUCTION, closing)
        yield market.call_seconds
        main.uncross(market.price)
        yield 0.001
    close(main, closed)


def _wander(market, is_anchored):
    first_price, steps = market.fair_price, 4 + market.liquidity.aggressive_orders // 2
    while market.seconds < CLOSE:
        market.fair_price += market.random.gauss(0, market.half_spread)
        if is_anchored:
            market.fair_price += (first_price - market.price) / 2
        market.wake_makers()
        yield market.random.expovariate(steps / market.length)


def _aggressive_order(market):
    yield 0
    market.take(market.anyone(), market.any_book(), market.any_side(), market.any_size())


def _passive_order(market):
    random, book, side = market.random, market.any_book(), market.any_side()
    if book.phase != CONTINUOUS:
        return
    size = market.any_size()
    peak = market.lot if size > 3 * market.lot and random.random() < 0.4 else None
    price = market.price - side * market.half_spread * (0.5 + random.expovariate(0.4))
    order = book.enter(market.anyone(), side, price, size, peak=peak)
    market.wake_makers()
    # Some orders are withdrawn within a second, and some rest for much of the day.
    is_fleeting = random.random() < 0.2
    yield market.between(0.05, 20) if is_fleeting else random.expovariate(12 / market.length)
    if random.random() < 0.2 and book.phase == CONTINUOUS:
        book.amend(order, market.price - side * market.half_spread, order.left)
        yield random.expovariate(20 / market.length)
    if book.phase != CLOSED:
        book.cancel(order)


def _auction_order(market):
    random, side = market.random, market.any_side()
    price = market.price + side * market.half_spread * random.gauss(0.7, 2)
    order = market.main.enter(
        market.anyone(), side, price, 2 * market.any_size(), is_auction_only=random.random() < 0.6
    )
    if random.random() < 0.12:
        yield random.uniform(1, 120)
        if market.main.phase != CLOSED:
            market.main.cancel(order)


def follow_move(market, side, cents, seconds):
    """Has several honest traders chase a move, until they have moved the price by `cents` more.

    Half of them close their position later, which often gives them a profit.
    """
    target = market.price + side * cents
    for _ in range(12):
        yield seconds / 6 * market.random.uniform(0.3, 1.5) + 0.05
        trader, book = market.anyone(), market.any_book()
        order = market.take(trader, book, side, market.lots(1.5, 5))
        if order.filled and market.random.random() < 0.5:
            later = market.seconds + seconds * market.random.uniform(2, 10) + 20
            market.start(_close_position(market, order), later, is_background=True)
        if side * (market.price - target) >= 0:
            break
    # The market makers need a moment to answer the last order.
    yield 0.05


def _close_position(market, order):
    yield 0
    market.take(order.trader, order.book, -order.side, order.filled)
