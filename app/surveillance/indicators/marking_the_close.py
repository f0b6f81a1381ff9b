"""Looks for marking the close: Regulation 2016/522, Annex II, Section 1, point 5(d).

The law describes buying or selling "at the reference time of the trading session (e.g. opening,
closing, settlement) in an effort to increase, to decrease or to maintain the reference price". This
indicator looks at the close, for three forms:

- A participant does much of the buying or selling just before the close, at any venue, and the
  price moves that way.
- It does much of the buying or selling in the closing auction, and the price moves that way.
- It withdraws large orders from the closing auction just before the uncrossing.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import pairwise
from operator import attrgetter

from app.surveillance.indicators.closes import (
    ClosingAuction,
    closes,
    closing_auctions,
    inferred_auctions,
)
from app.surveillance.indicators.dealings import (
    Aggression,
    Dealing,
    busiest_book,
    dealings_by_participant,
    furthest_price,
    orders_of,
    quantity_of,
    trades_of,
)
from app.surveillance.indicators.declaration import (
    SECOND,
    Episode,
    Indicator,
    Measure,
    Suspicion,
    Threshold,
    Values,
    all_met,
    nanoseconds,
    plain,
    rounded,
    strength,
    suspicion_of,
)
from app.surveillance.indicators.prices import Prices
from app.surveillance.indicators.usual_size import UsualSize
from app.surveillance.indicators.withdrawals import Timeline
from app.surveillance.market.day import MarketDay, Order, Trade

PERIOD = Threshold(
    "period",
    Decimal(900),
    "seconds",
    "Trading counts as just before the close if it is within this time of the close. "
    "The hub repeats the test with shorter periods, and one match is enough.",
)
SHARE = Threshold(
    "share",
    Decimal(35),
    "per cent",
    "The participant bought, or sold, at least this share of the traded quantity. That "
    "quantity is everything traded from the participant's first trade in the period "
    "until the close. For a closing auction, it is the auction's volume.",
)
SIZE = Threshold(
    "size",
    Decimal(6),
    "times the usual trade",
    "The participant bought, or sold, at least this many times the usual trade.",
)
MOVE = Threshold(
    "move",
    Decimal("1.75"),
    "usual spreads",
    "The price rose by at least this much if the participant bought, or fell by at least this "
    "much if it sold.",
)
AUCTION_MOVE = Threshold(
    "auction_move",
    Decimal(2),
    "usual spreads",
    "In a closing auction, the price moved by at least this much. This threshold is separate "
    "because auction prices vary more by chance.",
)
UNUSUAL_MOVE = Threshold(
    "unusual_move",
    Decimal(2),
    "times the usual move",
    "The price move is at least this many times the usual move in a period of the same length.",
)
NOTICE = Threshold(
    "notice",
    Decimal(60),
    "seconds",
    "A withdrawal counts as just before the uncrossing if it is within this time of the "
    "uncrossing.",
)
WITHDRAWN_SIZE = Threshold(
    "withdrawn_size",
    Decimal(6),
    "times the usual order",
    "The participant withdrew at least this much more on one side than on the other. Orders that "
    "it entered again do not count.",
)
WITHDRAWN_VOLUME = Threshold(
    "withdrawn_volume",
    Decimal("0.4"),
    "times the auction's volume",
    "The withdrawn quantity is at least this many times the quantity that the auction then traded.",
)

# The period before the close is also tried divided by each of these.
_DIVISORS = (1, 2, 4, 10, 30, 100, 300)
_TIME = attrgetter("time")

Found = Iterator[tuple[str, Episode]]


def find(market: MarketDay, values: Values) -> Iterator[Suspicion]:
    if not market.orders:
        return
    auctions, prices = list(closing_auctions(market)), Prices(market)
    pushes: dict[str, list[Episode]] = defaultdict(list)
    for close in closes(market, auctions) if market.trades else ():
        for participant, episode in _pushes_before(close, market, auctions, prices, values):
            pushes[participant].append(episode)
    # The periods overlap, so one participant's pushes are all views of the same trading.
    episodes: dict[str, list[Episode]] = defaultdict(list)
    for participant, own in pushes.items():
        episodes[participant].append(max(own, key=lambda each: strength(each.measures, values)))
    for auction in auctions:
        in_auction = _pushes_in(auction, prices, values)
        orders = (order for order in market.orders if order.is_for_auction)
        for participant, episode in (*in_auction, *_withdrawals(auction, orders, market, values)):
            episodes[participant].append(episode)
    # The trades of an inferred auction have been judged above, as trading just before the close.
    for auction in inferred_auctions(market, auctions):
        orders = (order for order in market.orders if order.entered > auction.call)
        for participant, episode in _withdrawals(auction, orders, market, values):
            episodes[participant].append(episode)
    for participant, own in sorted(episodes.items()):
        yield suspicion_of(participant, own, values, "episodes")


def _pushes_before(
    close: int, market: MarketDay, auctions: list[ClosingAuction], prices: Prices, values: Values
) -> Found:
    period = nanoseconds(values[PERIOD])
    first = bisect_left(market.trades, close - period, key=_TIME)
    in_auctions = {trade for auction in auctions for trade in auction.trades}
    recent = market.trades[first : bisect_right(market.trades, close, key=_TIME)]
    trades = [trade for trade in recent if not trade.is_in_auction and trade not in in_auctions]
    volume = Timeline((trade.time, trade.quantity) for trade in trades)
    aggression = Aggression(market)
    last_trades = {trade.book.unit: trade for trade in trades}
    for participant, dealings in dealings_by_participant(trades).items():
        for is_buy in (True, False):
            taken = aggression.among(dealings, is_buy)
            starts = {bisect_left(taken, close - period // n, key=_TIME) for n in _DIVISORS}
            for start in sorted(starts - {len(taken)}):
                own = taken[start:]
                if start and _goes_no_further(own, taken[start - 1]):
                    continue
                last = last_trades[busiest_book(own).unit]
                total = volume.between(own[0].time, close)
                if episode := _push(own, total, last, own[0].time, close, prices, values):
                    yield participant, _with_auction_orders(episode, participant, auctions)


def _goes_no_further(own: list[Dealing], previous: Dealing) -> bool:
    """Tells whether the participant merely went on trading within its previous price."""
    return all(each.direction * (each.trade.price - previous.trade.price) <= 0 for each in own)


def _pushes_in(auction: ClosingAuction, prices: Prices, values: Values) -> Found:
    volume = sum((trade.quantity for trade in auction.trades), Decimal(0))
    for participant, dealings in dealings_by_participant(auction.trades).items():
        for is_buy in (True, False):
            if own := [each for each in dealings if each.is_buy == is_buy]:
                last, end = auction.trades[-1], auction.uncrossing
                if episode := _push(own, volume, last, auction.call, end, prices, values):
                    yield participant, episode


def _push(
    own: list[Dealing],
    volume: Decimal,
    last: Trade,
    start: int,
    close: int,
    prices: Prices,
    values: Values,
) -> Episode | None:
    """Judges one side of a participant's trading. `last` is the market's last trade."""
    quantity, direction = quantity_of(own), own[0].direction
    share = rounded(100 * quantity / volume)
    measures = [
        Measure("Share of the trading", share, "at least", SHARE),
        Measure("Quantity", rounded(quantity / prices.usual_trade), "at least", SIZE),
    ]
    if not all_met(measures, values):
        return None
    book = prices.of(busiest_book(own))
    # The price must have moved both from the middle of the book, and from a recent trade.
    recent = book.last_traded(start - nanoseconds(values[PERIOD]), start)
    before = direction * max(direction * price for price in (book.before(start), *recent))
    # The participant's own trades must have reached the price, and the price must have stayed
    # there. The last trade may lie a spread lower only because it was on the other side.
    reached = direction * (furthest_price(own, last.book.unit) - before)
    move = min(reached, direction * (float(last.price) - before) + book.usual_spread)
    unusual = book.in_usual_moves(move, own[-1].time - start)
    measures += [
        Measure(
            "Price move",
            book.in_spreads(move),
            "at least",
            AUCTION_MOVE if last.is_in_auction else MOVE,
        ),
        Measure("Price move against the usual", unusual, "at least", UNUSUAL_MOVE),
    ]
    if not all_met(measures, values):
        return None
    when = f"In the last {rounded(max(2, (close - start) / SECOND)):f} seconds before the close"
    summary = (
        f"{'In the closing auction' if own[0].trade.is_in_auction else when}, the participant "
        f"{'bought' if direction > 0 else 'sold'} {plain(quantity)}, which is {share:f} per cent "
        f"of the trading. The price went from {before:.10g} to {plain(last.price)}."
    )
    orders = orders_of(own, "moves the price")
    return Episode(start, close, summary, measures, orders, trades_of(own))


def _with_auction_orders(
    episode: Episode, participant: str, auctions: list[ClosingAuction]
) -> Episode:
    """Adds what the participant traded in a closing auction, which may be its motive."""
    trades = [trade for auction in auctions for trade in auction.trades]
    if not (own := dealings_by_participant(trades).get(participant)):
        return episode
    sides = {"bought" if each.is_buy else "sold" for each in own}
    done = f"{' and '.join(sorted(sides))} {plain(quantity_of(own))}"
    return episode._replace(
        end=max(episode.end, own[-1].time),
        summary=f"{episode.summary} In the closing auction, it {done}.",
        orders=episode.orders + orders_of(own, "in the closing auction"),
        trades=episode.trades + trades_of(own),
    )


def _taken_out(order: Order, start: int, end: int) -> Decimal:
    """Returns what the member took out of an order in this time. It is negative if it added."""
    taken = -order.steps[0].remaining if start <= order.entered <= end else Decimal(0)
    for before, step in pairwise(order.steps):
        if start <= step.time <= end and step.kind in ("CAME", "REME"):
            taken += before.remaining - (step.remaining if step.kind == "REME" else 0)
    return taken


def _net_taken_out(orders: list[Order], start: int, end: int) -> Decimal:
    return max(Decimal(0), sum((_taken_out(order, start, end) for order in orders), Decimal(0)))


def _withdrawals(
    auction: ClosingAuction, candidates: Iterable[Order], market: MarketDay, values: Values
) -> Found:
    end = auction.uncrossing
    start = end - nanoseconds(values[NOTICE])
    changed: dict[str, list[Order]] = defaultdict(list)
    for order in candidates:
        if order.book == auction.book and order.participant and order.steps[-1].time >= start:
            changed[order.participant].append(order)
    volume, usual = sum((trade.quantity for trade in auction.trades), Decimal(0)), None
    for participant, orders in changed.items():
        withdrawn = [each for each in orders if _taken_out(each, each.entered + 1, end) > 0]
        if not withdrawn:
            continue
        # An order that is entered again after the first withdrawal counts against it.
        first = min(_withdrawn_at(order, start) for order in withdrawn)
        buys, sales = (
            _net_taken_out([order for order in orders if order.is_buy == is_buy], first, end)
            for is_buy in (True, False)
        )
        usual = usual or UsualSize(market)
        quantity, usual_order = abs(buys - sales), usual.without(participant) or Decimal(1)
        of_volume = rounded(quantity / (volume or usual_order))
        seconds = rounded((end - first) / SECOND)
        measures = [
            Measure("Withdrawn", rounded(quantity / usual_order), "at least", WITHDRAWN_SIZE),
            Measure("Withdrawn against the auction", of_volume, "at least", WITHDRAWN_VOLUME),
            Measure("Time before the uncrossing", seconds, "at most", NOTICE),
        ]
        if all_met(measures, values):
            summary = (
                f"{seconds:f} seconds before the closing auction's uncrossing, the participant "
                f"withdrew {'buy' if buys > sales else 'sell'} orders for a quantity of "
                f"{plain(quantity)}. The auction then traded {plain(volume)}."
            )
            roles = [("withdrawn from the auction", order) for order in withdrawn]
            entered = min(order.entered for order in withdrawn)
            yield participant, Episode(entered, end, summary, measures, roles, auction.trades)


def _withdrawn_at(order: Order, earliest: int) -> int:
    """Returns when the member first amended or cancelled the order, but not before `earliest`."""
    times = (step.time for step in order.steps if step.kind in ("CAME", "REME"))
    return min((time for time in times if time >= earliest), default=earliest)


INDICATOR = Indicator(
    name="marking_the_close",
    title="Marking the close",
    source="Regulation 2016/522, Annex II, Section 1, point 5(d)",
    looks_for=(
        "A participant does a large share of the buying just before the close or in the "
        "closing auction, and the price rises. The same applies to selling and a falling "
        "price. The indicator also looks for large auction orders that are withdrawn just "
        "before the uncrossing, which is the moment when the auction trades. If no venue "
        "names its trading phases, the hub treats the day's last new order or trade as the "
        "close. Without named phases, a book's last trades count as an auction if an order "
        "that is valid only for auctions took part. They also count as an auction if "
        "several waiting orders on each side traded at one time and price."
    ),
    ignores=(
        "The indicator ignores large trades at the close that do not move the price. It ignores a "
        "market maker who withdraws both sides, and an auction order that is entered again at "
        "another price. It cannot see withdrawals from an auction that the venue does not name "
        "and the hub does not recognise."
    ),
    thresholds=(
        *(PERIOD, SHARE, SIZE, MOVE, AUCTION_MOVE, UNUSUAL_MOVE),
        *(NOTICE, WITHDRAWN_SIZE, WITHDRAWN_VOLUME),
    ),
    find=find,
)
