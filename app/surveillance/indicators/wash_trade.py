"""Looks for wash trades: Regulation 2016/522, Annex II, Section 1, point 3(a).

The law describes a sale or purchase "where there is no change in beneficial interests or market
risk". The hub can see that where one participant is both the buyer and the seller of a trade, even
through two members. It cannot see that two ids have one owner.

An auction is one trade with many buyers and sellers. A participant who is among both has traded
with itself only if that makes up much of the auction.
"""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from app.surveillance.indicators.declaration import (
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
from app.surveillance.market.day import MarketDay, Party, Trade

TRADES = Threshold(
    "trades",
    Decimal(1),
    "trades",
    "The participant is on both sides of at least this many trades in the day.",
)
PART_OF_TRADE = Threshold(
    "part_of_trade",
    Decimal(30),
    "per cent",
    "A trade with many parties, such as an auction, counts only if the participant both bought "
    "and sold at least this share of the trade's quantity.",
)


def find(market: MarketDay, values: Values) -> Iterator[Suspicion]:
    episodes: dict[str, list[Episode]] = defaultdict(list)
    washed: dict[str, Decimal] = defaultdict(Decimal)
    for trade in market.trades:
        sellers = {party.participant for party in trade.sellers}
        for participant in {party.participant for party in trade.buyers} & sellers:
            if participant is None:
                continue
            buys = [party for party in trade.buyers if party.participant == participant]
            sales = [party for party in trade.sellers if party.participant == participant]
            quantity = min(_quantity(buys), _quantity(sales))
            episode = _episode(trade, buys, sales, quantity)
            if all_met(episode.measures, values):
                episodes[participant].append(episode)
                washed[participant] += quantity
    volume = sum(trade.quantity for trade in market.trades)
    for participant, own in sorted(episodes.items()):
        largest = max(own, key=lambda episode: episode.trades[0].quantity)
        count = Measure("Trades with itself", Decimal(len(own)), "at least", TRADES)
        measures = [count, *largest.measures]
        if all_met(measures, values):
            summary = (
                f"The participant was both buyer and seller in {len(own)} of the day's trades, for "
                f"{plain(washed[participant])} in all. That is "
                f"{rounded(100 * washed[participant] / volume):f} per cent of the day's volume."
            )
            yield Suspicion(participant, score(measures, values, len(own)), summary, measures, own)


def _quantity(parties: list[Party]) -> Decimal:
    return sum((party.quantity for party in parties), Decimal(0))


def _episode(trade: Trade, buys: list[Party], sales: list[Party], quantity: Decimal) -> Episode:
    orders = [("buy", party.order) for party in buys if party.order]
    orders += [("sell", party.order) for party in sales if party.order]
    summary = f"The participant bought {plain(quantity)} from itself at {plain(trade.price)}."
    if len({party.member for party in buys + sales} - {None}) > 1:
        summary += " It used more than one member."
    part = rounded(100 * quantity / trade.quantity)
    return Episode(
        min([trade.time, *(order.entered for _, order in orders)]),
        trade.time,
        summary,
        [Measure("Its own part of the trade", part, "at least", PART_OF_TRADE)],
        orders,
        [trade],
    )


INDICATOR = Indicator(
    name="wash_trade",
    title="Wash trade",
    source="Regulation 2016/522, Annex II, Section 1, point 3(a)",
    looks_for=(
        "The same participant is both the buyer and the seller in a trade. Its orders may come "
        "through one member or through two."
    ),
    ignores=(
        "The indicator ignores a trade between two different clients of one broker. It also "
        "ignores a trade between aggregated orders, whose client is given as AGGR."
    ),
    thresholds=(TRADES, PART_OF_TRADE),
    find=find,
)
