"""Looks for layering and spoofing: Regulation 2016/522, Annex II, Section 1, points 5(e) and 6(a).

Point 5(e) describes "submitting multiple or large orders to trade often away from the touch on one
side of the order book to execute a trade on the other side of the order book. Once the trade has
taken place, the orders with no intention to be executed shall be removed". Those are the *decoys*.

Records do not show intention, so the indicator asks two questions.

1. Does a withdrawal have the shape of the practice? `_candidate` holds it against the thresholds.
2. Could chance explain it? Whoever trades and cancels all day will sometimes do both at once.
   `_chance` estimates how likely that is for this participant, on this day.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from itertools import chain
from operator import attrgetter
from statistics import median_low
from typing import NamedTuple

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
from app.surveillance.indicators.usual_size import UsualSize
from app.surveillance.indicators.withdrawals import (
    Showing,
    Timeline,
    Withdrawal,
    display_of,
    showings_of,
    withdrawals_of,
)
from app.surveillance.market.day import MarketDay, Order, Party, Trade

SIZE = Threshold(
    "size",
    Decimal(3),
    "times the usual order",
    "The decoys' total quantity is at least this many times the usual order.",
)
IMBALANCE = Threshold(
    "imbalance",
    Decimal("1.5"),
    "times the other side",
    "The decoys' total quantity is at least this many times the quantity that the participant "
    "displayed on the side where it traded.",
)
OWN_DISPLAY = Threshold(
    "own_display",
    Decimal(2),
    "times its usual display",
    "The decoys' total quantity is at least this many times the participant's usual "
    "display. Its usual display is the quantity that it shows on the decoys' side for "
    "at least half of the day.",
)
SIZE_TO_TRADED = Threshold(
    "size_to_traded",
    Decimal("0.8"),
    "times the traded quantity",
    "The decoys' total quantity is at least this many times the quantity that the participant "
    "traded on the other side.",
)
FILLED = Threshold(
    "filled", Decimal(35), "per cent", "At most this share of the decoys' quantity was filled."
)
PUT_BACK = Threshold(
    "put_back",
    Decimal(60),
    "per cent",
    "The participant entered at most this share of the decoys again within a second. A "
    "market maker usually re-enters a larger share than this.",
)
LOPSIDED = Threshold(
    "lopsided",
    Decimal(4),
    "times the other side",
    "The hub compares the decoys with two quantities on the other side: what the "
    "participant displayed there, and what it traded there. The decoys are very large "
    "if they are this many times each of those. The threshold put_back then does not "
    "apply.",
)
RESTING_TIME = Threshold(
    "resting_time", Decimal(1800), "seconds", "A decoy was displayed for at most this long."
)
WITHDRAWAL_DELAY = Threshold(
    "withdrawal_delay",
    Decimal(300),
    "seconds",
    "The decoys were withdrawn at most this long after the trade.",
)
TRADE_DELAY = Threshold(
    "trade_delay",
    Decimal(2),
    "seconds",
    "If the decoys were withdrawn first, the trade followed within this time.",
)
SHARE = Threshold(
    "share",
    Decimal(10),
    "per cent",
    "Of all the participant's withdrawals of a similar size, at least this share are episodes of "
    "layering.",
)
CHANCE = Threshold(
    "chance",
    Decimal(2),
    "per cent",
    "The estimated probability that the episodes are a coincidence is at most this "
    "value. The probability is higher if the participant trades and withdraws often, or "
    "if many other participants withdraw orders of the same size.",
)

# Markets move in bursts, so two events that are closer than this are no more of a coincidence.
_SAME_MOMENT = SECOND // 2
_SIMILAR_SIZE = Decimal("0.7")
_MOST_LAYERS_COUNTED = 5
_MOST_TRADES_SHOWN = 200
_MOMENTS = 40


class _Fill(NamedTuple):
    trade: Trade
    party: Party


class _Side:
    """One participant's buying, or its selling, at all venues."""

    def __init__(self, orders: list[Order], fills: list[_Fill], day: range) -> None:
        self.fills, self._day = fills, day
        self.showings = list(chain.from_iterable(map(showings_of, orders)))
        self.withdrawals = withdrawals_of(self.showings)

    @cached_property
    def traded(self) -> Timeline:
        return Timeline((fill.trade.time, fill.party.quantity) for fill in self.fills)

    @cached_property
    def entered(self) -> Timeline:
        return Timeline((s.start, s.quantity) for s in self.showings if not s.is_remainder)

    @cached_property
    def displayed(self) -> Timeline:
        """The sum before a time is what the participant then displayed."""
        return display_of(self.showings)

    @cached_property
    def usual_display(self) -> Decimal:
        """The median of what the participant displayed, at moments spread over the day."""
        # An order that was moved away and never traded may be a decoy that waits out of reach.
        display = display_of([s for s in self.showings if s.order.filled or not s.is_remainder])
        return median_low(map(display.before, self._day[:: len(self._day) // _MOMENTS + 1]))

    @cached_property
    def seconds_with_trades(self) -> int:
        return len({fill.trade.time // SECOND for fill in self.fills})


class _Candidate(NamedTuple):
    """A withdrawal that has the shape of layering, with the trades on the other side."""

    decoys: list[Showing]
    quantity: Decimal
    traded: Decimal
    real_side: _Side
    fills: slice
    # This is the time from the nearest trade to the withdrawal. It is below 0 for a later trade.
    delay: int
    measures: list[Measure]


def find(market: MarketDay, values: Values) -> Iterator[Suspicion]:
    if not market.orders or not market.trades:
        return
    first, last = market.orders[0].entered, market.orders[-1].entered
    day = range(first, max(last, market.trades[-1].time) + 1)
    sides = _sides_of_traders(market, day)
    sizes = {
        participant: sorted(each.quantity for side in both for each in side.withdrawals)
        for participant, both in sides.items()
    }
    largest_of_each = sorted(own[-1] for own in sizes.values() if own)
    if not largest_of_each:
        return
    usual_size = UsualSize(market)
    for participant, (buying, selling) in sorted(sides.items()):
        if not sizes[participant] or not (usual := usual_size.without(participant)):
            continue
        least = usual * values[SIZE]
        candidates = [
            candidate
            for decoy_side, real_side in ((buying, selling), (selling, buying))
            for withdrawal in decoy_side.withdrawals
            if withdrawal.quantity >= least
            and (candidate := _candidate(withdrawal, decoy_side, real_side, usual, values))
        ]
        if not candidates:
            continue
        habits = _Habits(sizes[participant], largest_of_each, len(day))
        chance, share, episodes = _least_likely(candidates, habits)
        of_day = [
            Measure("Episodes among similar withdrawals", rounded(100 * share), "at least", SHARE),
            Measure("Chance of a coincidence", _per_cent(chance), "at most", CHANCE),
        ]
        if all_met(of_day, values):
            in_order = sorted(map(_episode, episodes), key=attrgetter("start"))
            yield suspicion_of(participant, in_order, values, "episodes", of_day)


def _sides_of_traders(market: MarketDay, day: range) -> dict[str, tuple[_Side, _Side]]:
    """Returns the buying and the selling of each participant that traded outside the auctions."""
    fills: dict[str, tuple[list[_Fill], list[_Fill]]] = defaultdict(lambda: ([], []))
    for trade in market.trades:
        for side, parties in enumerate(
            () if trade.is_in_auction else (trade.buyers, trade.sellers)
        ):
            for party in parties:
                if party.participant and party.quantity:
                    fills[party.participant][side].append(_Fill(trade, party))
    orders: dict[str, tuple[list[Order], list[Order]]] = {name: ([], []) for name in fills}
    for order in market.orders:
        if order.participant in orders:
            orders[order.participant][not order.is_buy].append(order)
    return {
        name: (_Side(buys, fills[name][0], day), _Side(sells, fills[name][1], day))
        for name, (buys, sells) in orders.items()
    }


def _candidate(
    withdrawal: Withdrawal, decoy_side: _Side, real_side: _Side, usual: Decimal, values: Values
) -> _Candidate | None:
    """Returns the withdrawal with its trades and measures, if it has the shape of layering."""
    # The trades that count run from the first decoy's entry to the withdrawal. If the nearest trade
    # comes just after the withdrawal, they run on for a moment more.
    times = real_side.traded.times
    main = max(withdrawal.showings, key=attrgetter("withdrawn"))
    shown_from = min(showing.start for showing in withdrawal.showings)
    first = bisect_right(times, shown_from)
    stop = bisect_right(times, main.end + nanoseconds(values[TRADE_DELAY]))
    if first >= stop:
        return None
    after = bisect_left(times, main.end, first, stop)
    nearest = min(
        times[max(first, after - 1) : min(stop, after + 1)], key=lambda t: abs(main.end - t)
    )
    if nearest <= main.end:
        stop = bisect_right(times, withdrawal.showings[-1].end)

    # An order that came after the trade cannot have helped it, and an old one is no decoy.
    longest = nanoseconds(values[RESTING_TIME])
    decoys = [s for s in withdrawal.showings if s.start < nearest and s.end - s.start <= longest]
    if not decoys:
        return None
    start, end = min(decoy.start for decoy in decoys), decoys[-1].end
    first = bisect_right(times, start)
    quantity = sum((decoy.withdrawn for decoy in decoys), Decimal(0))
    traded = real_side.traded.between(times[first], times[stop - 1])
    # A market maker may have lost or pulled its other quote by the time of the last trade.
    other_side = max(map(real_side.displayed.before, (times[first], nearest, (start + end) // 2)))
    if quantity < other_side * values[IMBALANCE]:
        return None
    filled = sum(decoy.filled for decoy in decoys)
    resting_time = max(decoy.end - decoy.start for decoy in decoys)
    delay = main.end - nearest
    measures = [
        Measure("Size of the decoys", rounded(quantity / usual), "at least", SIZE),
        Measure("Decoys against trades", rounded(quantity / traded), "at least", SIZE_TO_TRADED),
        Measure("Decoys filled", rounded(100 * filled / (quantity + filled)), "at most", FILLED),
        Measure("Time displayed", rounded(resting_time / SECOND), "at most", RESTING_TIME),
        Measure("From trade to withdrawal", rounded(delay / SECOND), "at most", WITHDRAWAL_DELAY)
        if delay >= 0
        else Measure("From withdrawal to trade", rounded(-delay / SECOND), "at most", TRADE_DELAY),
    ]
    if other_side:
        imbalance = rounded(quantity / other_side)
        measures.append(Measure("Decoys against own other side", imbalance, "at least", IMBALANCE))
    if quantity < max(other_side, traded) * values[LOPSIDED]:
        again = decoy_side.entered.between(min(nearest + 1, decoys[0].end), end + SECOND)
        put_back = rounded(100 * again / quantity)
        measures.append(Measure("Decoys put back", put_back, "at most", PUT_BACK))
    if decoy_side.usual_display:
        ratio = rounded(quantity / decoy_side.usual_display)
        measures.append(Measure("Decoys against own usual display", ratio, "at least", OWN_DISPLAY))
    if not all_met(measures, values):
        return None
    return _Candidate(decoys, quantity, traded, real_side, slice(first, stop), delay, measures)


class _Habits(NamedTuple):
    """What is ordinary for one participant on this day. Both lists are sorted."""

    own_withdrawals: list[Decimal]
    # This has the largest withdrawal of each participant that traded, including this one.
    largest_of_each: list[Decimal]
    day_length: int

    def similar_withdrawals(self, quantity: Decimal) -> int:
        smaller = bisect_left(self.own_withdrawals, quantity * _SIMILAR_SIZE)
        return len(self.own_withdrawals) - smaller

    def participants_withdrawing(self, quantity: Decimal) -> int:
        return len(self.largest_of_each) - bisect_left(self.largest_of_each, quantity)

    def chance_of_a_trade(self, candidate: _Candidate, episodes: int) -> float:
        """Returns the chance that a trade falls as close to a withdrawal at a random time."""
        side = candidate.real_side
        # A participant that trades for only a part of the day is that much busier while it does.
        active = max(side.traded.times[-1] - side.traded.times[0], self.day_length // 4, SECOND)
        ordinary = max(0, side.seconds_with_trades - episodes)
        rate = ordinary / active + 1 / max(self.day_length, 3600 * SECOND)
        return 1 - math.exp(-rate * max(abs(candidate.delay), _SAME_MOMENT))


def _least_likely(
    candidates: list[_Candidate], habits: _Habits
) -> tuple[float, float, list[_Candidate]]:
    """Returns the candidates that chance explains least, after their chance and their share.

    It tries the most striking one, then the two most striking, and so on.
    """
    ranked = sorted(candidates, key=lambda each: _chance(each, each.quantity, 1, habits))
    best, smallest, slowest = (math.inf, 0), ranked[0].quantity, ranked[0]
    for count, candidate in enumerate(ranked, 1):
        smallest = min(smallest, candidate.quantity)
        slowest = max(slowest, candidate, key=lambda each: abs(each.delay))
        best = min(best, (_chance(slowest, smallest, count, habits), count))
    log_chance, count = best
    # Once chance is ruled out, the analyst should see every episode of a similar size.
    least = min(each.quantity for each in ranked[:count])
    episodes = [each for each in candidates if each.quantity >= least * _SIMILAR_SIZE]
    share = len(episodes) / habits.similar_withdrawals(least)
    return math.exp(min(0.0, log_chance)), share, episodes


def _chance(slowest: _Candidate, smallest: Decimal, episodes: int, habits: _Habits) -> float:
    """Returns the logarithm of the chance that so many withdrawals meet a trade by coincidence.

    Each of the participant's withdrawals of a similar size is one try. The result is multiplied by
    the number of participants that withdraw as much, since it could have happened to any of them.
    It is divided by the number of layers, since orders that leave together suggest one plan.
    """
    tries = max(episodes, habits.similar_withdrawals(smallest))
    ways = math.lgamma(tries + 1) - math.lgamma(episodes + 1) - math.lgamma(tries - episodes + 1)
    layers = min(len(slowest.decoys), _MOST_LAYERS_COUNTED)
    return (
        ways
        + episodes * math.log(habits.chance_of_a_trade(slowest, episodes))
        + math.log(habits.participants_withdrawing(smallest) / layers)
    )


def _per_cent(chance: float) -> Decimal:
    """Returns a chance for display. The estimate is too rough to go below one in a million."""
    return rounded(100 * max(chance, 1e-6))


def _episode(candidate: _Candidate) -> Episode:
    decoys, span = candidate.decoys, candidate.fills
    fills = candidate.real_side.fills[max(span.start, span.stop - _MOST_TRADES_SHOWN) : span.stop]
    real_orders = dict.fromkeys(fill.party.order for fill in fills)
    side, deal = ("buy", "sold") if decoys[0].order.is_buy else ("sell", "bought")
    orders = f"a {side} order" if len(decoys) == 1 else f"{len(decoys)} {side} orders"
    shown = f"The participant showed {orders} for a quantity of {plain(candidate.quantity)}"
    traded, seconds = f"{deal} {plain(candidate.traded)}", rounded(abs(candidate.delay) / SECOND)
    them = "the order" if len(decoys) == 1 else "the orders"
    if candidate.delay >= 0:
        summary = f"{shown}, {traded}, and withdrew {them} {seconds:f} seconds later."
    else:
        summary = f"{shown}, withdrew {them}, and {traded} {seconds:f} seconds later."
    return Episode(
        min(decoy.start for decoy in decoys),
        max(decoys[-1].end, fills[-1].trade.time),
        summary,
        candidate.measures,
        [("decoy", decoy.order) for decoy in decoys]
        + [("real", order) for order in real_orders if order],
        list(dict.fromkeys(fill.trade for fill in fills)),
    )


INDICATOR = Indicator(
    name="layering",
    title="Layering and spoofing",
    source="Regulation 2016/522, Annex II, Section 1, points 5(e) and 6(a)",
    looks_for=(
        "A participant displays orders on one side of the book, and trades on the other side at "
        "any venue. It withdraws the displayed orders almost unfilled. These orders are called "
        "decoys, and together they are large for the instrument. To withdraw an order means to "
        "cancel it, to reduce it, or to move its price away from the market."
    ),
    ignores=(
        "The indicator ignores hidden orders, and a large order that is withdrawn without a "
        "trade on the other side. It ignores a market maker who renews both sides of its "
        "quote after a fill, even if field 8 of RTS 24 does not mark the orders as "
        "liquidity provision. If a participant trades and cancels all day, some trades and "
        "cancellations fall close together by chance. The indicator ignores those too."
    ),
    thresholds=(
        SIZE,
        IMBALANCE,
        OWN_DISPLAY,
        SIZE_TO_TRADED,
        FILLED,
        PUT_BACK,
        LOPSIDED,
        RESTING_TIME,
        WITHDRAWAL_DELAY,
        TRADE_DELAY,
        SHARE,
        CHANCE,
    ),
    find=find,
)
