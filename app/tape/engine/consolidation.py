"""Computes and publishes an instrument's consolidated prices (Annex III).

The EBBO (European best bid and offer) is the highest bid and the lowest offer of all venues, each
with the total volume at that price. An auction's output is the lowest, highest and volume-weighted
price, and the total volume. Only the quotes in `Book.counting` are used.
"""

from functools import reduce

from app.tape.engine import alerts
from app.tape.engine.book import NEVER, Book, Published, Shown
from app.tape.engine.formatting import figure, later
from app.tape.engine.publisher import Publisher
from app.tape.engine.quotes import EBBO, NOTHING, Series, Slot
from app.tape.engine.sides import Side, Sides

_NOTHING_SHOWN = Shown((None,) * 4, None, None, is_suspicious=False)
_AUCTION_FIGURES = ("lowest_price", "highest_price", "volume_weighted_price", "volume")


def consolidate_all(publisher: Publisher, book: Book, cause_time: int | None = None) -> None:
    """Publishes each of the book's consolidated prices that has changed.

    If a status caused the change, `cause_time` is its time, which may be later than any quote's.
    """
    for series in sorted({*book.published, *book.counting}):
        consolidate(publisher, book, series, cause_time)
    book.published_under = publisher.memory.markets.version


def consolidate(
    publisher: Publisher, book: Book, series: Series, cause_time: int | None = None
) -> None:
    """Computes one consolidated price, and publishes it if it differs from the last output."""
    at = book.latest if cause_time is None else max(book.latest, cause_time)
    publish = _publish_ebbo if series.kind == EBBO else _publish_auction
    publish(publisher, book, series, publisher.now if at == NEVER else at)


def _publish_ebbo(publisher: Publisher, book: Book, series: Series, at: int) -> None:
    """Publishes an EBBO if it has changed.

    An EBBO that has both sides and is not suspicious is also remembered, to check trades against.
    """
    if not (sides := book.sides.get(series)):
        sides = book.sides[series] = Sides.of(book.counting.get(series, []))
    bids, offers = sides
    if bids.is_outdated:
        bids.update()
    if offers.is_outdated:
        offers.update()
    bid, bid_volume, offer, offer_volume = figures = bids.figures + offers.figures
    is_suspicious = bids.is_suspicious or offers.is_suspicious
    shown = Shown(figures, book.market, book.day, is_suspicious) if bid or offer else _NOTHING_SHOWN
    if not (report_ids := _note_change(publisher, book, series, shown)):
        return
    if bid and offer and not is_suspicious:
        trail = book.trails.setdefault(series.currency, [])
        alerts.follow(trail, book.latest, bids.price, offers.price)
    fields = {
        "isin": book.isin,
        "currency": series.currency,
        "bid": bid,
        "bid_volume": bid_volume,
        "offer": offer,
        "offer_volume": offer_volume,
        "condition": _condition(bids, offers),
        "suspicious": is_suspicious,
        "entry_time": later(bids.update_time, offers.update_time) or None,
        "calculation_time": publisher.now_text,
        "publication_time": later(bids.publication_time, offers.publication_time) or None,
        "most_relevant_market": book.market,
        "report_id": report_ids[0],
        "cancels_report_id": report_ids[1],
    }
    publisher.publish("ebbo", at, fields)


def _condition(bids: Side, offers: Side) -> str:
    if not (bids.slots and offers.slots):
        return "one_sided" if bids.slots or offers.slots else "empty"
    if offers.price > bids.price:
        return "normal"
    return "crossed" if offers.price < bids.price else "locked"


def _publish_auction(publisher: Publisher, book: Book, series: Series, at: int) -> None:
    """Publishes an auction's prices if they have changed."""
    slots, shown = book.counting.get(series, []), _NOTHING_SHOWN
    if slots:
        shown = Shown(_auction_figures(slots), book.market, book.day, is_suspicious=False)
    if not (report_ids := _note_change(publisher, book, series, shown)):
        return
    fields = {
        "isin": book.isin,
        "currency": series.currency,
        "kind": series.kind,
        "indicative_time": reduce(later, [slot.update_time for slot in slots], "") or None,
        **dict(zip(_AUCTION_FIGURES, shown.figures, strict=True)),
        "publication_time": reduce(later, [slot.publication_time for slot in slots], "") or None,
        "most_relevant_market": book.market,
        "report_id": report_ids[0],
        "cancels_report_id": report_ids[1],
    }
    publisher.publish("auctions", at, fields)


def _auction_figures(slots: list[Slot]) -> tuple[str, ...]:
    """Returns the lowest, highest and volume-weighted price, and the total volume."""
    prices = [slot.price or NOTHING for slot in slots]
    volume = sum([slot.size for slot in slots], NOTHING)
    turnover = sum((price * s.size for price, s in zip(prices, slots, strict=True)), NOTHING)
    shown = (figure(each, 17) for each in (min(prices), max(prices), turnover / volume))
    return *shown, figure(volume, 13)


def _note_change(
    publisher: Publisher, book: Book, series: Series, shown: Shown
) -> tuple[str | None, str | None] | None:
    """Notes in the book that the next output shows these values. Returns None if the last one did.

    Otherwise it returns the id of that output's auth.123 report, and the id of the report that it
    cancels. auth.123 has no form for a missing side, so such an output cancels the last report.
    """
    before, sequence = book.published.get(series), publisher.memory.sequence + 1
    if before and before.shown == shown:
        return None
    if None in shown.figures:
        book.published[series] = Published(shown, sequence, None)
        return None, before.report_id if before else None
    report_id = f"{series.kind}/{book.isin}/{series.currency}/{sequence}"
    book.published[series] = Published(shown, sequence, report_id)
    return report_id, None
