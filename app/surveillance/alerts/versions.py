"""Turns what an indicator found into a row of `alert_versions`.

A burst can have many thousands of orders, so a row keeps a limited number of episodes, orders,
trades and steps, and says how many there were.
"""

import hmac
import uuid
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Literal

import orjson
from sqlalchemy.dialects.postgresql.ranges import MultiRange, Range

from app.iso20022.values import instant_text, plain
from app.surveillance.alerts.schemas import (
    AlertEpisode,
    AlertMeasure,
    AlertOrder,
    AlertOrderStep,
    AlertTrade,
)
from app.surveillance.indicators.catalogue import full_name
from app.surveillance.indicators.declaration import Episode, Indicator, Measure, Suspicion
from app.surveillance.market.day import MarketDay, Order, Party, Trade

_MOST_EPISODES = 25
# The kept episodes share this many orders, and this many trades.
_MOST_ORDERS, _MOST_TRADES = 500, 250
_MOST_STEPS, _MOST_PARTIES = 20, 50


def alert_id(
    secret: bytes, owner: str, indicator: Indicator, market: MarketDay, participant: str
) -> uuid.UUID:
    """Returns an alert's id, which is the same in every scan of one owner.

    It is keyed with the hub's secret, so nobody can use it to test a guess at the participant.
    Reviews are stored under it, so never change how it is computed.
    """
    name = orjson.dumps(["alert", owner, indicator.name, market.isin, market.day, participant])
    return uuid.UUID(bytes=hmac.digest(secret, name, "sha256")[:16], version=4)


def version_row(
    market: MarketDay, indicator: Indicator, suspicion: Suspicion, thresholds: Mapping[str, Decimal]
) -> dict[str, Any]:
    """Returns the columns of a version, except for `scan` and `id`."""

    def described(measures: list[Measure]) -> list[AlertMeasure]:
        return [_measure(indicator, measure, thresholds) for measure in measures]

    kept = _kept_episodes(suspicion)
    episodes = [
        AlertEpisode(
            start=instant_text(episode.start),
            end=instant_text(episode.end),
            summary=episode.summary,
            measures=described(episode.measures),
            orders=[_order(*pair) for pair in _kept_orders(episode, _MOST_ORDERS // len(kept))],
            trades=[
                _trade(trade, suspicion.participant)
                for trade in episode.trades[: _MOST_TRADES // len(kept)]
            ],
            order_count=len(episode.orders),
            trade_count=len(episode.trades),
        )
        for episode in kept
    ]
    books = {order.book for episode in suspicion.episodes for _, order in episode.orders}
    books |= {trade.book for episode in suspicion.episodes for trade in episode.trades}
    return {
        "indicator": indicator.name,
        "isin": market.isin,
        "day": market.day,
        "participant": suspicion.participant,
        "counterparties": list(suspicion.counterparties),
        "score": suspicion.score,
        "times": MultiRange(Range(each.start, each.end + 1) for each in suspicion.episodes),
        "details": {
            "title": indicator.title,
            "source": indicator.source,
            "venues": sorted({book.venue for book in books}),
            "entities": sorted({book.entity for book in books}),
            "summary": suspicion.summary,
            "measures": [measure.model_dump() for measure in described(suspicion.measures)],
            "episode_count": len(suspicion.episodes),
            "episodes_note": _note(episodes, len(suspicion.episodes)),
        },
        "episodes": [episode.model_dump() for episode in episodes],
    }


def _kept_episodes(suspicion: Suspicion) -> list[Episode]:
    """Returns the earliest episodes, and the one whose measures the alert shows, in time order."""
    in_time = sorted(suspicion.episodes, key=lambda episode: episode.start)
    kept = in_time[:_MOST_EPISODES]
    strongest = [each for each in in_time if set(each.measures) <= set(suspicion.measures)]
    if strongest and strongest[0].start > kept[-1].start:
        kept[-1] = strongest[0]
    return kept


def _kept_orders(episode: Episode, most: int) -> list[tuple[str, Order]]:
    """Returns up to `most` orders. The roles take turns, so that none crowds out another."""
    seen: Counter[str] = Counter()
    turns = []
    for index, (role, _) in enumerate(episode.orders):
        turns.append((seen[role], index))
        seen[role] += 1
    return [episode.orders[index] for index in sorted(index for _, index in sorted(turns)[:most])]


def _note(episodes: list[AlertEpisode], episode_count: int) -> str | None:
    """Returns a sentence on what the kept episodes leave out, or None if they are whole."""
    orders = [order for episode in episodes for order in episode.orders]
    left_out = {
        "episodes": episode_count - len(episodes),
        "orders": sum(episode.order_count for episode in episodes) - len(orders),
        "trades": sum(episode.trade_count - len(episode.trades) for episode in episodes),
        "steps of orders": sum(order.step_count - len(order.steps) for order in orders),
    }
    named = ", ".join(f"{name}: {count:,}" for name, count in left_out.items() if count)
    if not named:
        return None
    return f"The alert is too large to show whole. Left out are {named}. The measures count them."


def _measure(
    indicator: Indicator, measure: Measure, thresholds: Mapping[str, Decimal]
) -> AlertMeasure:
    name = full_name(indicator, measure.threshold)
    return AlertMeasure(
        name=measure.name,
        value=plain(measure.value),
        comparison=measure.comparison,
        threshold=plain(thresholds.get(name, measure.threshold.default)),
        threshold_name=name,
        unit=measure.threshold.unit,
    )


def _order(role: str, order: Order) -> AlertOrder:
    kept = order.steps
    if len(kept) > _MOST_STEPS:
        kept = kept[: _MOST_STEPS // 2] + kept[-_MOST_STEPS // 2 :]
    steps = [
        AlertOrderStep(
            time=instant_text(step.time),
            kind=step.kind,
            price=None if step.price is None else plain(step.price),
            remaining=plain(step.remaining),
            displayed=plain(step.displayed),
        )
        for step in kept
    ]
    return AlertOrder(
        role=role,
        entity=order.book.entity,
        venue=order.book.venue,
        book=order.book.name,
        order_id=order.order_id,
        participant=order.participant,
        member=order.member,
        side="BUYI" if order.is_buy else "SELL",
        price=next((step.price for step in steps if step.price is not None), None),
        quantity=plain(order.quantity),
        filled=plain(order.filled),
        entered=steps[0].time,
        ended=steps[-1].time if order.ending else None,
        ending=order.ending,
        steps=steps,
        step_count=len(order.steps),
    )


def _trade(trade: Trade, participant: str) -> AlertTrade:
    def named(parties: list[Party]) -> list[str]:
        """Returns the participants of one side, with the alert's own first."""
        names = {party.participant for party in parties if party.participant}
        return sorted(names, key=lambda name: (name != participant, name))[:_MOST_PARTIES]

    buyers, sellers = named(trade.buyers), named(trade.sellers)
    side: Literal["BUYI", "SELL", "BOTH"] | None = None
    if participant in buyers:
        side = "BOTH" if participant in sellers else "BUYI"
    elif participant in sellers:
        side = "SELL"
    return AlertTrade(
        entity=trade.book.entity,
        venue=trade.book.venue,
        book=trade.book.name,
        transaction_id=trade.transaction_id,
        time=instant_text(trade.time),
        price=plain(trade.price),
        quantity=plain(trade.quantity),
        side=side,
        buyers=buyers,
        sellers=sellers,
    )
