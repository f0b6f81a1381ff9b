"""Plants the six practices of Regulation 2016/522, Annex II, Section 1.

Each function is a manipulator's conduct. It takes the market and a `Case`, and notes in the case
each episode that really took place in the book. An attempt can fail: a decoy may be filled, or the
price may not move.
"""

from dataclasses import dataclass, field

from tests.surveillance.simulation.background import follow_move
from tests.surveillance.simulation.engine import BUY, SELL, Trader
from tests.surveillance.simulation.market import CLOSE, average_price, cancel_all, filled


@dataclass
class Case:
    indicator: str
    variant: str
    traders: list[Trader]
    # Each episode that took place is described in a few words.
    episodes: list[str] = field(default_factory=list)

    def note(self, market, description):
        minutes, seconds = divmod(int(market.seconds), 60)
        self.episodes.append(f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02} {description}")


def layering(market, case):
    """Point 5(e): shows large orders on one side in order to trade on the other."""
    side = market.any_side()
    yield market.until(market.any_time(latest=0.6))
    for _ in range(market.random.choice((1, 1, 2, 3, 4, 6))):
        yield from _layer_once(market, case, side)
        side = -side if market.random.random() < 0.7 else side
        yield market.between(2, market.length / 20)


def _layer_once(market, case, side):
    random, trader, variant = market.random, case.traders[0], case.variant
    book = decoy_book = market.any_book()
    if variant == "across venues":
        book, decoy_book = random.sample(market.books, 2)
    pace = {"fast": (0.05, 1), "slow": (60, 300)}.get(variant, (0.5, 20))
    seconds = market.between(*pace)
    size, real = market.lots(1, 5), None
    if variant != "aggressive trade":
        price = market.inside_spread(book) or market.touch(book, side)
        peak = max(1, size // 3) if random.random() < 0.25 else None
        real = book.enter(trader, side, price, size, peak=peak)
        yield seconds * random.uniform(0.02, 0.3)

    count = 1 if variant == "one decoy" else random.randint(3, 8)
    touch = market.touch(decoy_book, -side)
    near_depth = decoy_book.depth(-side, touch + side * 2 * market.half_spread)
    total = max(market.lots(10, 40), near_depth * random.uniform(1.2, 3), 3 * size)
    distance = {"slow": 3, "away from the touch": 4}.get(variant, random.choice((0, 1, 1)))
    decoys = []
    for level in reversed(range(count)):
        cents = market.half_spread * distance + level * max(1, market.half_spread // 3)
        share = market.rounded(total / count * random.uniform(0.7, 1.3))
        decoys.append(decoy_book.enter(trader, -side, touch + side * cents, share))
        yield seconds * 0.2 / count
    filled_before = real.filled if real else 0

    # Others read the decoys as real interest, and trade ahead of them.
    yield seconds * random.uniform(0.3, 0.8)
    if real and real.is_open and random.random() < 0.9:
        wanted = book.depth(side, real.price) - real.shown + real.left
        market.take(market.anyone(), book, -side, wanted, real.price)
    elif not real:
        price = market.inside_spread(book) or market.touch(book, -side)
        book.enter(market.anyone(), -side, price, size)
        yield seconds * 0.1
        real = market.take(trader, book, side, size, price)
    traded = real.filled - filled_before
    yield seconds * random.uniform(0.02, 0.4)
    were_resting = all(decoy.is_open for decoy in decoys)
    cancel_all([*decoys, real])
    shown = sum(decoy.size for decoy in decoys)
    if traded >= size / 2 and were_resting and filled(decoys) <= shown / 20:
        case.note(market, f"{count} decoys for {shown}, traded {traded}, pace {seconds:.2f} s")


def wash_trade(market, case):
    """Point 3(a): trades with itself."""
    random, variant = market.random, case.variant
    first = second = case.traders[0]
    if variant == "two members":
        second = first._replace(member=market.new_member().member)
    count = 1 if variant == "one large trade" else random.randint(2, 8)
    sizes = {"one large trade": (5, 30), "small trades": (0.3, 1)}.get(variant, (1, 8))
    yield market.until(market.any_time(latest=0.6))
    for _ in range(count):
        book, side, size = market.any_book(), market.any_side(), market.lots(*sizes)
        price = market.inside_spread(book) or market.touch(book, side)
        resting = book.enter(first, side, price, size, prevents_self_trade=False)
        yield market.between(20, 180) if variant == "slow" else market.between(0.001, 3)
        since = market.now
        book.enter(second, -side, price, size, is_immediate=True, prevents_self_trade=False)
        book.cancel(resting)
        if quantity := _traded_between(market.trades(since), first, second):
            case.note(market, f"traded {quantity} with itself")
        yield market.between(1, market.length / 25)


def _traded_between(trades, buyer, seller):
    return sum(
        trade.quantity
        for trade in trades
        if trade.participants(BUY) == {buyer.participant}
        and trade.participants(SELL) == {seller.participant}
    )


def matched_orders(market, case):
    """Point 3(c): two participants pass a position back and forth with prearranged orders."""
    random, variant = market.random, case.variant
    one, other = case.traders
    rounds, size, book = random.randint(2, 6), market.lots(1, 12), market.any_book()
    directions = [(one, other), (other, one)] * rounds
    if variant == "there and then back":
        directions = directions[::2] + directions[1::2]
    gap = {"fast": (0.001, 0.1), "slow": (3, 20)}.get(variant, (0.05, 3))
    spread = 0.06 if variant == "uneven sizes" else 0
    meetings = 0
    yield market.until(market.any_time(latest=0.4))
    for buyer, seller in directions:
        book = random.choice(market.books) if variant == "across venues" else book
        for _ in range(10):
            if market.inside_spread(book):
                break
            yield market.length / 300
        price = market.inside_spread(book) or market.touch(book, BUY)
        orders, since = [], market.now
        for trader, side in random.sample([(buyer, BUY), (seller, SELL)], 2):
            limit = price + side * random.randint(0, 1) if orders else price
            orders.append(book.enter(trader, side, limit, size * random.uniform(1 - spread, 1)))
            yield market.between(*gap)
        cancel_all(orders)
        meetings += _traded_between(market.trades(since), buyer, seller) >= size / 2
        yield market.between(5, market.length / 25)
    there, back = (_traded_between(market.trades(), *pair) for pair in ((one, other), (other, one)))
    if meetings >= 4 and abs(there - back) <= (there + back) / 8:
        case.note(market, f"met {meetings} times, for {there} one way and {back} back")


def _drive_price(market, trader, books, side, cents, seconds):
    """Takes liquidity until the price has moved by `cents`, and returns the orders."""
    target, orders = market.price + side * cents, []
    steps = max(4, round(cents / market.half_spread))
    for step in range(steps):
        if step >= 3 and side * (market.price - target) >= 0:
            break
        size = market.rounded(market.quote_size * market.random.uniform(1, 2.2))
        orders.append(market.take(trader, market.random.choice(books), side, size))
        yield seconds / steps
    return orders


def marking_the_close(market, case):
    """Point 5(d): moves the closing price, or the price that the closing auction indicates."""
    if case.variant == "auction orders withdrawn":
        yield from _withdraw_from_auction(market, case)
    elif case.variant == "in the auction":
        yield from _move_auction(market, case)
    else:
        yield from _push_before_close(market, case)


def _push_before_close(market, case):
    side, trader = market.any_side(), case.traders[0]
    seconds = market.between(2, 20) if case.variant == "last seconds" else market.between(45, 300)
    books = market.books if case.variant == "across venues" else [market.main]
    yield market.until(CLOSE - seconds - 0.2)
    since, before, earlier = market.now, market.middle(market.main), market.trades()
    cents = market.half_spread * market.random.uniform(6, 16)
    orders = yield from _drive_price(market, trader, books, side, cents, seconds)
    yield market.until(CLOSE - 0.001)
    if trades := market.trades(since):
        share = filled(orders) / sum(trade.quantity for trade in trades)
        starts = [before, *(trade.price for trade in earlier[-1:])]
        move = min(side * (trades[-1].price - start) for start in starts)
        if share >= 0.4 and move >= 4 * market.half_spread:
            case.note(market, f"{share:.0%} of the last {seconds:.0f} s, moved {move:.0f} cents")


def _enter_auction(market, trader, side):
    """Enters orders that outweigh the auction. Returns them, and how far they moved its price."""
    book, random = market.main, market.random
    before, volume = book.indication(market.price)
    total, count = max(volume, 5 * market.lot) * random.uniform(2, 6), random.randint(1, 3)
    limit = before + side * market.half_spread * random.uniform(6, 15)
    orders = [
        book.enter(trader, side, limit, market.rounded(total / count), is_auction_only=True)
        for _ in range(count)
    ]
    return orders, side * (book.indication(market.price)[0] - before)


def _withdraw_from_auction(market, case):
    side, notice = market.any_side(), market.between(0.5, 15)
    yield market.until(CLOSE + market.call_seconds * market.random.uniform(0.1, 0.6))
    orders, _ = _enter_auction(market, case.traders[0], side)
    yield market.until(CLOSE + market.call_seconds - notice)
    shown_price, _ = market.main.indication(market.price)
    were_resting = all(order.is_open for order in orders)
    cancel_all(orders)
    move = side * (shown_price - market.main.indication(market.price)[0])
    if were_resting and move >= market.half_spread:
        size = sum(order.size for order in orders)
        case.note(market, f"withdrew {size} with {notice:.1f} s left, which moved {move} cents")


def _move_auction(market, case):
    side, book = market.any_side(), market.main
    yield market.until(CLOSE + market.call_seconds - market.between(1, 30))
    orders, move = _enter_auction(market, case.traders[0], side)
    yield market.until(CLOSE + market.call_seconds + 1)
    if filled(orders) and len(trades := market.trades()) > 1:
        share = filled(orders) / book.trades[-1].quantity
        move = min(move, side * (book.trades[-1].price - trades[-2].price))
        if share >= 0.4 and move >= 4 * market.half_spread:
            case.note(market, f"{share:.0%} of the auction, moved {move} cents")


def momentum_ignition(market, case):
    """Point 4(f): starts a move, lets others extend it, and trades back at a profit."""
    yield market.until(market.any_time(latest=0.5))
    for _ in range(market.random.choice((1, 1, 2))):
        yield from _ignite_once(market, case)
        yield market.between(60, market.length / 8)


def _ignite_once(market, case):
    random, trader, variant = market.random, case.traders[0], case.variant
    side, book = market.any_side(), market.any_book()
    books = market.books if variant == "across venues" else [book]
    seconds = market.between(*{"fast": (0.5, 2), "slow": (20, 60)}.get(variant, (2, 15)))
    position = []
    if variant == "position built first":
        for _ in range(2):
            position.append(market.take(trader, book, side, market.lots(1, 3)))
            yield market.between(30, 120)
    before, cents = market.middle(book), market.half_spread * random.uniform(5, 12)
    burst = yield from _drive_price(market, trader, books, side, cents, seconds)
    move, position = side * (market.middle(book) - before), position + burst
    yield from follow_move(market, side, cents * random.uniform(0.7, 1.2), seconds * 2)
    exits = []
    for _ in range(10):
        if not (held := filled(position) - filled(exits)):
            break
        yield seconds / 4 + 0.05
        book = random.choice(books)
        if variant == "passive exit":
            price = market.inside_spread(book) or market.touch(book, -side)
            exits.append(book.enter(trader, -side, price, held))
            yield seconds / 4
            market.take(market.anyone(), book, side, market.lots(4, 12), price)
            book.cancel(exits[-1])
        else:
            exits.append(market.take(trader, book, -side, min(held, 3 * market.quote_size)))
    has_moved = sum(order.filled > 0 for order in burst) >= 3 and move >= 4 * market.half_spread
    if has_moved and filled(exits) >= filled(position) / 2:
        profit = side * (average_price(exits) - average_price(position))
        if profit > 0:
            summary = f"{len(burst)} orders in {seconds:.1f} s moved {move:.0f} cents"
            case.note(market, f"{summary}, and gained {profit:.1f} cents a share")


def quote_stuffing(market, case):
    """Point 4(e): floods the book with orders that are withdrawn or changed at once."""
    random, trader, variant = market.random, case.traders[0], case.variant
    book, side = market.any_book(), market.any_side()
    bursts = random.randint(3, 4) if variant == "repeated" else 1
    yield market.until(market.any_time(latest=0.6))
    for _ in range(bursts):
        count = random.randint(40, 70) if variant == "repeated" else random.randint(70, 250)
        seconds = market.between(8, 25) if variant == "slow" else market.between(0.1, 4)
        orders = []
        for _ in range(count):
            side = -side if variant == "both sides" else side
            price = market.touch(book, side) - side * random.randint(0, 2 * market.half_spread)
            if variant == "amendments" and orders and orders[-1].is_open:
                book.amend(orders[-1], price, market.lot)
            else:
                cancel_all(orders[-1:])
                orders.append(book.enter(trader, side, price, market.lots(0.5, 1.5)))
            yield random.expovariate(count / seconds)
        cancel_all(orders)
        if sum(order.filled > 0 for order in orders) <= count / 50:
            case.note(market, f"{count} orders or changes in about {seconds:.1f} s")
        yield market.between(10, market.length / 15)


# The name of each function is also the name of the indicator that should find it.
VARIANTS = {
    layering: (
        "fast",
        "slow",
        "across venues",
        "one decoy",
        "away from the touch",
        "aggressive trade",
    ),
    wash_trade: ("repeated", "two members", "one large trade", "small trades", "slow"),
    matched_orders: ("fast", "slow", "uneven sizes", "there and then back", "across venues"),
    marking_the_close: (
        "last minutes",
        "auction orders withdrawn",
        "last seconds",
        "in the auction",
        "across venues",
    ),
    momentum_ignition: ("fast", "slow", "passive exit", "position built first", "across venues"),
    quote_stuffing: ("one burst", "repeated", "both sides", "slow", "amendments"),
}
