"""Checks a trade's price and size against its instrument's benchmarks, and updates those.

The benchmarks are recent trades and the best bid and offer (EBBO). This module picks the right ones
from the book and warns the sender. The comparisons themselves are in `alerts`.
"""

from decimal import Decimal

from app.rules.checks import tape as rule
from app.tape.engine import alerts
from app.tape.engine.book import Book
from app.tape.engine.formatting import number
from app.tape.engine.inputs import Json
from app.tape.engine.publisher import Publisher
from app.tape.engine.quotes import EBBO, Series
from app.tape.engine.trades import TradeReport

# A price with one of these flags says nothing about the market. It is not checked, and does not
# become a benchmark.
_NOT_PRICE_FORMING = frozenset({"BENC", "NPFT", "PORT", "CONT", "PRIC", "TPAC", "XFPH"})
# The size of one basis point, for prices that are given as a yield or in basis points.
_BASIS_POINT = {"YIEL": Decimal("0.01"), "BAPO": Decimal(1)}


def _price(flat: Json) -> tuple[str, Decimal] | None:
    """Returns the key in `Book.benchmarks` and the price, or None if it has no market price."""
    if flat["price"] is None or not _NOT_PRICE_FORMING.isdisjoint(flat["flags"]):
        return None
    return f"price {flat['price_notation']} {flat['currency']}", number(flat["price"])


def _size(flat: Json) -> tuple[str, Decimal] | None:
    """Returns the key in `Book.benchmarks` and the size, or None if the size is missing or 0."""
    size = number(flat["quantity"] or flat["notional_amount"] or "0")
    return (f"size {flat['quantity_notation']}", size) if size else None


def check_and_add(publisher: Publisher, book: Book, report: TradeReport, *, counts: bool) -> bool:
    """Tells whether the trade's price or size is suspicious, and warns the sender if so.

    If the trade `counts`, its price and size are then added to the benchmarks, unless its venue is
    outside the tape's countries. A trade that its own sender doubts is added as a flagged one.
    """
    flat, at, policy = report.flat, report.at, publisher.memory.policy
    markets = publisher.memory.markets
    if markets.is_foreign(report.venue) and report.venue not in markets.off_venue:
        counts = False
    is_doubted = report.is_doubted and publisher.memory.edition >= 3
    price_alert = size_alert = None
    if priced := _price(flat):
        series, price = book.benchmarks.setdefault(priced[0], []), priced[1]
        least = _BASIS_POINT.get(flat["price_notation"], Decimal(0)) * policy.rate_band
        band = alerts.Band(policy.price_band(flat["asset_class"] == "bond", book.liquid), least)
        comparisons = alerts.by_trades(series, at, price, band), _by_ebbo(book, report, price, band)
        if price_alert := alerts.price_alert(band, *comparisons):
            publisher.note(rule.SUSPICIOUS_PRICE, price_alert, "/Pric", flat["price"])
        if counts:
            alerts.observe(series, alerts.Observed(at, price, is_doubted or bool(price_alert)))
    if sized := _size(flat):
        series, size = book.benchmarks.setdefault(sized[0], []), sized[1]
        if size_alert := alerts.size_alert(series, at, size, policy.size_factor(book.liquid)):
            path = "/Qty" if flat["quantity"] else "/NtnlAmt"
            value = flat["quantity"] or flat["notional_amount"]
            publisher.note(rule.SUSPICIOUS_SIZE, size_alert, path, value)
        if counts:
            alerts.observe(series, alerts.Observed(at, size, is_doubted or bool(size_alert)))
    return bool(price_alert or size_alert)


def remove(book: Book, report: TradeReport) -> None:
    """Removes the price and size of a trade that has stopped counting from the benchmarks."""
    for unit, value in filter(None, (_price(report.flat), _size(report.flat))):
        alerts.forget(book.benchmarks.get(unit, []), report.at, value)


def _by_ebbo(
    book: Book, report: TradeReport, price: Decimal, band: alerts.Band
) -> alerts.Comparison | None:
    """Compares the price with the EBBO at the trade's time. Returns None if there was none."""
    currency = report.flat["currency"]
    if not (trail := book.trails.get(currency)):
        return None
    shown, now = book.published[Series(EBBO, currency)].shown, None
    bid, _, offer, _ = shown.figures
    if bid and offer and not shown.is_suspicious:
        now = alerts.Level(book.latest, *sorted([number(bid), number(offer)]))
    return alerts.by_ebbo(trail, now, report.at, price, band)
