"""Looks for momentum ignition: Regulation 2016/522, Annex II, Section 1, point 4(f).

The law describes orders or transactions "likely to start or exacerbate a trend and to encourage
other participants to accelerate or extend the trend in order to create an opportunity to close out
or open a position at a favourable price".

A *burst* is a run of one participant's aggressive trades on one side, at any venues. It must have
started a price move, and the participant must soon have traded back at a profit. Someone who only
follows a move also buys into a rising price, but the price was already rising before.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from decimal import Decimal
from operator import attrgetter

from app.surveillance.indicators.dealings import (
    Aggression,
    Dealing,
    average_price,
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
    suspicion_of,
)
from app.surveillance.indicators.prices import Prices
from app.surveillance.indicators.withdrawals import Timeline
from app.surveillance.market.day import MarketDay

ORDERS = Threshold(
    "orders", Decimal(3), "orders", "A burst has at least this many aggressive orders."
)
PAUSE = Threshold(
    "pause",
    Decimal(60),
    "seconds",
    "The pause between two trades of a burst is at most this long. The hub repeats the "
    "test with shorter pauses, and one match is enough.",
)
SIZE = Threshold(
    "size",
    Decimal(3),
    "times the usual trade",
    "The burst's total quantity is at least this many times the usual trade.",
)
SHARE = Threshold(
    "share",
    Decimal(40),
    "per cent",
    "The burst makes up at least this share of the quantity that was traded while it lasted.",
)
MOVE = Threshold(
    "move", Decimal("1.25"), "usual spreads", "The burst moved the price by at least this much."
)
UNUSUAL_MOVE = Threshold(
    "unusual_move",
    Decimal(2),
    "times the usual move",
    "The price move is at least this many times the usual move in a period of the same length.",
)
EARLIER_MOVE = Threshold(
    "earlier_move",
    Decimal(75),
    "per cent",
    "Any price move in the same direction just before the burst is at most this share of the move "
    "during the burst.",
)
EXIT_TIME = Threshold(
    "exit_time",
    Decimal(1800),
    "seconds",
    "The participant trades back within this time after the burst. The hub also looks "
    "back for the same length of time. What the participant bought before a buying "
    "burst is added to the position that the participant can trade back. The same "
    "applies to sales before a selling burst.",
)
TRADED_BACK = Threshold(
    "traded_back",
    Decimal(45),
    "per cent",
    "The participant trades back at least this share of the burst's quantity.",
)
PROFIT = Threshold(
    "profit",
    Decimal("0.01"),
    "usual spreads",
    "The participant gains at least this much on each unit that it trades back.",
)

# The pause is also tried divided by each of these, the shortest pause last.
_DIVISORS = (1, 4, 20, 200)
# The earlier move is looked for in this time at least, or in three times the burst's length.
_JUST_BEFORE = 60 * SECOND
# No more than this many of the participant's dealings are read on each side of a burst.
_MOST_DEALINGS = 500
_TIME = attrgetter("time")


def find(market: MarketDay, values: Values) -> Iterator[Suspicion]:
    prices, aggression = Prices(market), Aggression(market)
    volume = Timeline((trade.time, trade.quantity) for trade in market.trades)
    for participant, dealings in dealings_by_participant(market.trades).items():
        episodes: list[Episode] = []
        used: set[int] = set()
        for burst in _bursts(dealings, aggression, values):
            if burst[0].time not in used and (
                episode := _episode(burst, dealings, volume, prices, values)
            ):
                episodes.append(episode)
                used.update(map(_TIME, burst))
        if episodes:
            episodes.sort(key=attrgetter("start"))
            yield suspicion_of(participant, episodes, values, "episodes")


def _bursts(
    dealings: list[Dealing], aggression: Aggression, values: Values
) -> Iterator[list[Dealing]]:
    """Yields the bursts for each length of pause. One burst may lie within another."""
    if len(dealings) < values[ORDERS]:
        return
    runs = [aggression.among(dealings, is_buy) for is_buy in (True, False)]
    for divisor in _DIVISORS:
        pause, longer_runs, runs = nanoseconds(values[PAUSE]) // divisor, runs, []
        for run in longer_runs:
            for piece in _split(run, pause):
                if len(piece) >= values[ORDERS]:
                    runs.append(piece)
                    if divisor == 1 or len(piece) < len(run):
                        yield piece


def _split(run: list[Dealing], pause: int) -> Iterator[list[Dealing]]:
    first = 0
    for end in range(1, len(run) + 1):
        if end == len(run) or run[end].time - run[end - 1].time > pause:
            yield run[first:end]
            first = end


def _episode(
    burst: list[Dealing], dealings: list[Dealing], volume: Timeline, prices: Prices, values: Values
) -> Episode | None:
    start, end, direction = burst[0].time, burst[-1].time, burst[0].direction
    quantity, orders = quantity_of(burst), len({each.order or each.time for each in burst})
    share = rounded(100 * quantity / volume.between(start, end))
    measures = [
        Measure("Aggressive orders", Decimal(orders), "at least", ORDERS),
        Measure("Quantity", rounded(quantity / prices.usual_trade), "at least", SIZE),
        Measure("Share of the trading", share, "at least", SHARE),
    ]
    if not all_met(measures, values):
        return None
    main = busiest_book(burst)
    earlier, exits = _position_and_exits(burst, dealings, main.unit, values)
    traded_back = rounded(100 * quantity_of(exits) / quantity)
    measures.append(Measure("Traded back", traded_back, "at least", TRADED_BACK))
    if not all_met(measures, values):
        return None

    book = prices.of(main)
    before, reached = book.before(start), furthest_price(burst, main.unit)
    if (move := direction * (reached - before)) <= 0:
        return None
    earlier_move = direction * (before - book.before(start - max(_JUST_BEFORE, 3 * (end - start))))
    bought = [each for each in burst if each.trade.book.unit == main.unit]
    exit_price = average_price(exits)
    gain = max(
        direction * (exit_price - average_price(each)) for each in (bought, earlier + bought)
    )
    unusual = book.in_usual_moves(move, end - start)
    measures += [
        Measure("Price move", book.in_spreads(move), "at least", MOVE),
        Measure("Price move against the usual", unusual, "at least", UNUSUAL_MOVE),
        Measure(
            "Earlier move", rounded(100 * max(0, earlier_move) / move), "at most", EARLIER_MOVE
        ),
        Measure("Profit", book.in_spreads(gain), "at least", PROFIT),
    ]
    if not all_met(measures, values):
        return None
    there, back = ("bought", "sold") if direction > 0 else ("sold", "bought")
    summary = (
        f"The participant {there} {plain(quantity)} with {orders} aggressive orders in "
        f"{rounded((end - start) / SECOND):f} seconds, and the price went from {before:.10g} to "
        f"{reached:.10g}. It then {back} {plain(quantity_of(exits))} at an average of "
        f"{exit_price:.6g}."
    )
    roles = orders_of(burst, "starts the move") + orders_of(exits, "trades back")
    return Episode(start, exits[-1].time, summary, measures, roles, trades_of(burst + exits))


def _position_and_exits(
    burst: list[Dealing], dealings: list[Dealing], unit: str | None, values: Values
) -> tuple[list[Dealing], list[Dealing]]:
    """Returns the dealings that built a position before the burst, and those that closed it."""
    start, end, is_buy = burst[0].time, burst[-1].time, burst[0].is_buy
    time = nanoseconds(values[EXIT_TIME])
    first, after = bisect_left(dealings, start, key=_TIME), bisect_right(dealings, end, key=_TIME)
    earlier: list[Dealing] = []
    for dealing in reversed(dealings[max(0, first - _MOST_DEALINGS) : first]):
        if dealing.time < start - time or dealing.is_buy != is_buy:
            break
        if dealing.trade.book.unit == unit:
            earlier.append(dealing)
    exits, held = [], quantity_of(earlier + burst)
    for dealing in dealings[after : after + _MOST_DEALINGS]:
        if dealing.time > end + time or held <= 0:
            break
        if dealing.is_buy != is_buy and dealing.trade.book.unit == unit:
            exits.append(dealing)
            held -= dealing.quantity
    return earlier, exits


INDICATOR = Indicator(
    name="momentum_ignition",
    title="Momentum ignition",
    source="Regulation 2016/522, Annex II, Section 1, point 4(f)",
    looks_for=(
        "A participant moves the price with a burst, which is a quick series of aggressive orders "
        "on one side. An aggressive order trades at once with an order that waits in the book. "
        "The participant then trades back at a profit: it sells what it bought, or buys what it "
        "sold."
    ),
    ignores=(
        "The indicator ignores a participant who only follows a price move that has already "
        "started. It also ignores an investor who trades quickly and then keeps the position."
    ),
    thresholds=(
        *(ORDERS, PAUSE, SIZE, SHARE, MOVE, UNUSUAL_MOVE),
        *(EARLIER_MOVE, EXIT_TIME, TRADED_BACK, PROFIT),
    ),
    find=find,
)
