"""Looks for improper matched orders: Regulation 2016/522, Annex II, Section 1, point 3(c).

The law describes "buy and sell orders to trade at or nearly at the same time, with very similar
quantity and similar price, by the same party or different but colluding parties". One party on
both sides is a wash trade, so this indicator looks at two.

A *meeting* is a trade between two such orders. Honest traders meet like that by chance, and a
market maker often does. So the meetings must repeat, must leave both participants about where they
began, and must be what their orders of that size were mostly for. A market maker has many more
quotes than meetings.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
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
    plain,
    rounded,
    score,
)
from app.surveillance.market.day import MarketDay, Order, Step, Trade

TIME_APART = Threshold(
    "time_apart",
    Decimal(60),
    "seconds",
    "The two orders of a meeting were entered, or last amended, within this time of each other.",
)
SIZE_DIFFERENCE = Threshold(
    "size_difference",
    Decimal(20),
    "per cent",
    "The smaller order of a meeting is at most this much smaller than the other.",
)
PRICE_DIFFERENCE = Threshold(
    "price_difference",
    Decimal(1),
    "per cent",
    "The limit prices of a meeting's orders differ by at most this share of the trade's price.",
)
MEETINGS = Threshold(
    "meetings",
    Decimal(3),
    "meetings",
    "The two participants have at least this many meetings in the day.",
)
IMBALANCE = Threshold(
    "imbalance",
    Decimal(40),
    "per cent",
    "The difference between what one participant bought and sold in the meetings is at most this "
    "share of the meetings' total quantity.",
)
SHARE_OF_ORDERS = Threshold(
    "share_of_orders",
    Decimal(25),
    "per cent",
    "Each of the two participants used at least this share of its orders of a similar size in the "
    "meetings.",
)


class _Meeting(NamedTuple):
    buy: Order
    sell: Order
    episode: Episode


def find(market: MarketDay, values: Values) -> Iterator[Suspicion]:
    pairs = {
        pair: meetings
        for pair, meetings in _meetings_by_pair(market, values).items()
        if len(meetings) >= values[MEETINGS]
    }
    if not pairs:
        return
    sizes = _order_sizes(market)
    found: dict[str, list[Suspicion]] = defaultdict(list)
    for (one, other), meetings in sorted(pairs.items()):
        measures, summary = _judge_pair(one, meetings, sizes, values)
        if all_met(measures, values):
            episodes = [meeting.episode for meeting in meetings]
            points = score(measures, values, len(episodes))
            found[one].append(Suspicion(one, points, summary, measures, episodes, (other,)))
            found[other].append(Suspicion(other, points, summary, measures, episodes, (one,)))
    for _, with_each_partner in sorted(found.items()):
        episodes = [episode for each in with_each_partner for episode in each.episodes]
        yield max(with_each_partner, key=lambda each: each.score)._replace(
            episodes=sorted(episodes, key=lambda episode: episode.start),
            counterparties=tuple(each.counterparties[0] for each in with_each_partner),
        )


def _meetings_by_pair(market: MarketDay, values: Values) -> dict[tuple[str, str], list[_Meeting]]:
    """Returns the meetings of each two participants, whose ids are in alphabetical order."""
    between_orders: dict[tuple[Order, Order], list[Trade]] = defaultdict(list)
    for trade in market.trades:
        if len(trade.buyers) == len(trade.sellers) == 1:
            buy, sell = trade.buyers[0].order, trade.sellers[0].order
            if buy and sell and _size_difference(buy, sell) <= values[SIZE_DIFFERENCE]:
                between_orders[buy, sell].append(trade)
    meetings = defaultdict(list)
    for (buy, sell), trades in between_orders.items():
        buyer, seller = buy.participant, sell.participant
        if buyer and seller and buyer != seller and (met := _episode(buy, sell, trades, values)):
            meetings[min(buyer, seller), max(buyer, seller)].append(_Meeting(buy, sell, met))
    return meetings


def _size_difference(buy: Order, sell: Order) -> Decimal:
    larger = max(buy.quantity, sell.quantity)
    return 100 * abs(buy.quantity - sell.quantity) / larger if larger else Decimal(100)


def _terms_at(order: Order, time: int) -> Step:
    """Returns the entry or amendment that gave the order its terms at this time."""
    given = [step for step in order.steps if step.time <= time and step.kind in ("NEWO", "REME")]
    return given[-1] if given else order.steps[0]


def _episode(buy: Order, sell: Order, trades: list[Trade], values: Values) -> Episode | None:
    """Returns the two orders' trades as an episode, or None if they are no meeting."""
    first = trades[0]
    bid, offer = _terms_at(buy, first.time), _terms_at(sell, first.time)
    seconds = abs(bid.time - offer.time) / SECOND
    if seconds > values[TIME_APART]:
        return None
    # An order with no limit takes whatever price the other has.
    apart = abs((bid.price or first.price) - (offer.price or first.price))
    price_difference = rounded(100 * apart / abs(first.price or Decimal(1)))
    size_difference = rounded(_size_difference(buy, sell))
    measures = [
        Measure("Time between the orders", rounded(seconds), "at most", TIME_APART),
        Measure("Difference in size", size_difference, "at most", SIZE_DIFFERENCE),
        Measure("Difference in price", price_difference, "at most", PRICE_DIFFERENCE),
    ]
    if not all_met(measures, values):
        return None
    summary = (
        f"A buy order for {plain(buy.quantity)} and a sell order for {plain(sell.quantity)} came "
        f"{rounded(seconds):f} seconds apart, and traded with each other at {plain(first.price)}."
    )
    orders = [("buy", buy), ("sell", sell)]
    return Episode(min(bid.time, offer.time), trades[-1].time, summary, measures, orders, trades)


def _order_sizes(market: MarketDay) -> dict[str | None, list[Decimal]]:
    sizes = defaultdict(list)
    for order in market.orders:
        sizes[order.participant].append(order.quantity)
    return {participant: sorted(own) for participant, own in sizes.items()}


def _judge_pair(
    one: str, meetings: list[_Meeting], sizes: dict[str | None, list[Decimal]], values: Values
) -> tuple[list[Measure], str]:
    """Returns the measures and the summary of two participants' day. `one` is either of them."""
    exchanged = position = Decimal(0)
    orders: dict[str | None, set[Order]] = defaultdict(set)
    for buy, sell, episode in meetings:
        quantity = sum(trade.quantity for trade in episode.trades)
        exchanged += quantity
        position += quantity if buy.participant == one else -quantity
        orders[buy.participant].add(buy)
        orders[sell.participant].add(sell)
    share = min(_share_of_similar(own, sizes[who], values) for who, own in orders.items())
    measures = [
        Measure("Meetings", Decimal(len(meetings)), "at least", MEETINGS),
        Measure("Position left", rounded(100 * abs(position) / exchanged), "at most", IMBALANCE),
        Measure("Share of their similar orders", rounded(share), "at least", SHARE_OF_ORDERS),
    ]
    summary = (
        f"The participant and one other met {len(meetings)} times with orders of about the same "
        f"time, price and size. They exchanged {plain(exchanged)}, and their positions changed by "
        f"{plain(abs(position))}."
    )
    return measures, summary


def _share_of_similar(met: set[Order], all_sizes: list[Decimal], values: Values) -> float:
    """Returns what per cent these orders are of one participant's orders of about their sizes."""
    tolerance, quantities = values[SIZE_DIFFERENCE] / 100, [order.quantity for order in met]
    first = bisect_left(all_sizes, min(quantities) * (1 - tolerance))
    end = bisect_right(all_sizes, max(quantities) * (1 + tolerance))
    return 100 * len(met) / max(len(met), end - first)


INDICATOR = Indicator(
    name="matched_orders",
    title="Matched orders",
    source="Regulation 2016/522, Annex II, Section 1, point 3(c)",
    looks_for=(
        "Two participants repeatedly trade with each other, using orders of about the same time, "
        "price and size. Each such trade is called a meeting. After the meetings, both hold about "
        "the same position as before. Each participant gets an alert that names the other."
    ),
    ignores=(
        "The indicator ignores a participant who simply trades often with a market maker. It "
        "ignores meetings in which one participant only buys and the other only sells. It does "
        "not look for rings of three or more participants."
    ),
    thresholds=(
        TIME_APART,
        SIZE_DIFFERENCE,
        PRICE_DIFFERENCE,
        MEETINGS,
        IMBALANCE,
        SHARE_OF_ORDERS,
    ),
    find=find,
)
