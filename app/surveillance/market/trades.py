"""Turns one instrument's fills into the trades that an indicator sees.

`app.orderbook.analytics.executions` decides which fills make one trade. This module adds each
fill's participant and order, and works out what a venue may have left blank:

- Field 44 says which side took liquidity. Without it, that is the side whose order came later.
- A trade with no price has the limit price of the order that was waiting.

A trade of a routed order happened at another venue, which reports it too. So it is left out here.
"""

from collections.abc import Iterator
from decimal import Decimal
from operator import attrgetter

from app.iso20022.measures import currency_of
from app.orderbook.analytics.executions import Execution, trades_of
from app.orderbook.analytics.fills import Fills
from app.surveillance.market.day import Party, Trade
from app.surveillance.market.orders import Followed, OrderFill, book_of


def trades_among(followed: Followed, midnight: int) -> Iterator[tuple[str, Trade]]:
    """Yields the day's trades in time order, each with its ISIN.

    It counts the fills of the trades that cannot be examined as left out.
    """
    if not followed.fills:
        return
    in_order = sorted(followed.fills, key=attrgetter("row"))
    known = {each.fill: each for each in in_order}
    for execution in trades_of(Fills.of([each.fill for each in in_order]), midnight):
        isin, fills = execution.isin, [known[fill] for fill in execution.fills]
        if execution.is_routed:
            reason = "fills of orders that were routed to another venue"
            followed.left_out[isin, reason] += len(fills)
        elif trade := _trade(execution, fills):
            yield isin, trade
        else:
            followed.left_out[isin, "fills whose price or quantity is not known"] += len(fills)


def _trade(execution: Execution, fills: list[OrderFill]) -> Trade | None:
    buys = [each for each in fills if each.fill.side == "BUYI"]
    sells = [each for each in fills if each.fill.side == "SELL"]
    is_in_auction = any(each.is_in_auction for each in fills)
    buyer_was_aggressor = None if is_in_auction else _buyer_was_aggressor(buys, sells)
    waiting = [] if buyer_was_aggressor is None else sells if buyer_was_aggressor else buys
    (price, unit), quantity = _price_and_unit(fills, waiting), execution.quantity
    if price is None or not quantity:
        return None
    return Trade(
        book_of(fills[0].entity, execution.venue, fills[0].fill.book, unit),
        execution.transaction_id,
        execution.time,
        price,
        quantity,
        _parties(buys, quantity),
        _parties(sells, quantity),
        buyer_was_aggressor,
        is_in_auction,
    )


def _buyer_was_aggressor(buys: list[OrderFill], sells: list[OrderFill]) -> bool | None:
    buyers, sellers = [each.fill.role for each in buys], [each.fill.role for each in sells]
    says_buyer = "AGRE" in buyers or "PASV" in sellers
    says_seller = "AGRE" in sellers or "PASV" in buyers
    if says_buyer != says_seller:
        return says_buyer
    if not (buys and sells):
        return None
    bought, sold = (max(each.arrival for each in side) for side in (buys, sells))
    return None if bought == sold else bought > sold


def _price_and_unit(
    fills: list[OrderFill], waiting: list[OrderFill]
) -> tuple[Decimal | None, str | None]:
    for each in fills:
        if (fill := each.fill).price is not None:
            return fill.price, currency_of(fill.price_unit) or fill.price_unit
    if waiting and (order := waiting[0].order):
        return waiting[0].limit, order.book.unit
    return None, None


def _parties(fills: list[OrderFill], whole: Decimal) -> list[Party]:
    """Returns one side's parties. A lone fill that gives no quantity has the `whole` trade's."""
    unstated = whole if len(fills) == 1 else Decimal(0)
    return [
        Party(each.participant, each.fill.member, each.fill.quantity or unstated, each.order)
        for each in fills
    ]
