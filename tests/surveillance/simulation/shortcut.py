"""Gives the indicators a simulated day directly, with no messages and no server."""

from decimal import Decimal

from app.surveillance.market import day as seen
from tests.surveillance.simulation.engine import AUCTION, BUY, SELL, PhaseEvent
from tests.surveillance.simulation.messages import book_id, euros, order_id, transaction_id
from tests.surveillance.simulation.scoring import Alert

_ENDINGS = {"FILL": "filled", "CAME": "cancelled", "CAMO": "removed", "EXPI": "removed"}


def market_day(day):
    """Returns the `MarketDay` that the hub should read from the day's messages."""
    orders, trades, phases, midnight = {}, [], [], day.midnight
    for simulated in day.market.books:
        book, phase = seen.Book(simulated.venue, simulated.venue, book_id(day), "EUR"), None
        for event in simulated.events:
            if isinstance(event, PhaseEvent):
                phase = event.phase
                phases.append(seen.Phase(book, midnight + event.time, event.name, phase))
                continue
            if event.order not in orders:
                orders[event.order] = _new_order(day, book, event.order, phase)
            _add_step(orders[event.order], event, midnight)
        trades += [_trade(day, book, trade, orders) for trade in simulated.trades]
    return seen.MarketDay(
        day.isin,
        day.date,
        sorted(orders.values(), key=lambda order: order.entered),
        sorted(trades, key=lambda trade: trade.time),
        sorted(phases, key=lambda phase: phase.start),
        events=day.events,
    )


def _new_order(day, book, order, phase):
    return seen.Order(
        book,
        order_id(day, order),
        order.trader.participant,
        order.trader.member,
        is_buy=order.side == BUY,
        steps=[],
        quantity=Decimal(0),
        filled=Decimal(order.filled),
        provides_liquidity=order.trader.is_flagged_as_market_maker,
        is_immediate=order.is_immediate,
        is_for_auction=order.is_auction_only or phase == AUCTION,
    )


def _add_step(order, event, midnight):
    order.ending = _ENDINGS.get(event.kind)
    remaining = 0 if order.ending else event.left
    state = Decimal(euros(event.price)), Decimal(remaining), Decimal(event.shown)
    order.steps.append(seen.Step(midnight + event.time, event.kind, *state))
    order.quantity = max(order.quantity, Decimal(event.size))


def _trade(day, book, trade, orders):
    buyers, sellers = (
        [
            seen.Party(order.trader.participant, order.trader.member, Decimal(size), orders[order])
            for order, size in trade.fills
            if order.side == side
        ]
        for side in (BUY, SELL)
    )
    return seen.Trade(
        book,
        transaction_id(day, trade),
        day.midnight + trade.time,
        Decimal(euros(trade.price)),
        Decimal(trade.quantity),
        buyers,
        sellers,
        buyer_was_aggressor=trade.aggressor and trade.aggressor == BUY,
        is_in_auction=trade.aggressor is None,
    )


def alerts_without_hub(days, indicators):
    """Runs these indicators on the days, with their default thresholds."""
    alerts = []
    for day in days:
        market = market_day(day)
        for indicator in indicators:
            values = {threshold: threshold.default for threshold in indicator.thresholds}
            alerts += [
                Alert(indicator.name, found.participant, day.isin, day.date, found.summary)
                for found in indicator.find(market, values)
            ]
    return alerts
