"""Finds when an instrument's trading closed, and its closing auctions.

Where a book names its trading phases, they tell. Otherwise the close is taken to be the day's last
new order or trade at any venue, and an auction is known by its orders being restricted to auctions.
Where no order is so restricted, an auction can still be inferred from the way in which it trades.
"""

from collections.abc import Iterator
from typing import NamedTuple

from app.surveillance.market.day import Book, MarketDay, Trade


class ClosingAuction(NamedTuple):
    book: Book
    # Orders are collected from the call until the uncrossing, at which they trade at one price.
    call: int
    uncrossing: int
    trades: list[Trade]


def _last_activity(market: MarketDay) -> int:
    return max(market.orders[-1].entered, market.trades[-1].time if market.trades else 0)


def closing_auctions(market: MarketDay) -> Iterator[ClosingAuction]:
    """Yields each book's last auction, unless continuous trading followed. The day needs orders."""
    first, last = market.orders[0].entered, _last_activity(market)
    for book in dict.fromkeys(order.book for order in market.orders if order.is_for_auction):
        trades = [trade for trade in market.trades if trade.book == book]
        auction = _announced(market, book, trades) or _unannounced(book, trades)
        # An opening auction is a book's last one too, if the book did not trade afterwards.
        if auction and auction.uncrossing > (first + last) / 2:
            yield auction


def _announced(market: MarketDay, book: Book, trades: list[Trade]) -> ClosingAuction | None:
    # A notice of a phase has no price, so its book may have no unit.
    phases = [phase for phase in market.phases if phase.book[:3] == book[:3]]
    call = end = None
    for phase in phases:
        if phase.kind == "continuous":
            call = None
        elif phase.kind == "auction" and (call is None or end is not None):
            call, end = phase.start, None
        elif phase.kind != "auction":
            end = end or phase.start
    if call is None:
        return None
    later = [trade for trade in trades if trade.time >= call]
    uncrossed = [trade for trade in later if trade.is_in_auction]
    if end is None and len(uncrossed) < len(later) and not later[-1].is_in_auction:
        return _unannounced(book, trades)
    uncrossing = uncrossed[-1].time if uncrossed else end or _last_activity(market)
    return ClosingAuction(book, call, uncrossing, uncrossed)


def _unannounced(book: Book, trades: list[Trade]) -> ClosingAuction | None:
    """Returns the book's last trades, if an order for auctions took part in them."""
    last = [trade for trade in trades if trade.time == trades[-1].time]
    orders = (party.order for trade in last for party in trade.buyers + trade.sellers)
    if any(order and order.is_for_auction for order in orders):
        return ClosingAuction(book, last[0].time, last[0].time, last)
    return None


def inferred_auctions(market: MarketDay, known: list[ClosingAuction]) -> Iterator[ClosingAuction]:
    """Yields the closing auctions that neither a phase nor an order's restriction gives away.

    The call of such an auction is not known, so it is taken to be the book's previous trade.
    """
    middle = (market.orders[0].entered + _last_activity(market)) / 2
    ends = {trade.book: trade.time for trade in market.trades}
    last: dict[Book, list[Trade]] = {book: [] for book in ends}
    calls: dict[Book, int] = {}
    for trade in market.trades:
        if trade.time == ends[trade.book]:
            last[trade.book].append(trade)
        else:
            calls[trade.book] = trade.time
    books = {auction.book for auction in known}
    for book, trades in last.items():
        if book not in books and ends[book] > middle and _is_uncrossing(trades):
            yield ClosingAuction(book, calls.get(book, 0), ends[book], trades)


def _is_uncrossing(trades: list[Trade]) -> bool:
    """Tells whether the trades of one instant matched several waiting orders on each side.

    In continuous trading, one side is a single order that has just arrived or been amended.
    """
    buys = {party.order for trade in trades for party in trade.buyers}
    sells = {party.order for trade in trades for party in trade.sellers}
    return len({trade.price for trade in trades}) == 1 and all(
        sum(bool(order and order.entered < trades[0].time) for order in side) > 1
        for side in (buys, sells)
    )


def closes(market: MarketDay, auctions: list[ClosingAuction]) -> list[int]:
    """Returns the moments at which a closing price was settled, or continuous trading ended."""
    announced = {phase.start for phase in market.phases if phase.kind == "closed"}
    after_trading = {time for time in announced if time > market.trades[0].time}
    of_auctions = {time for auction in auctions for time in (auction.call, auction.uncrossing)}
    return sorted(after_trading | of_auctions) or [_last_activity(market)]
