"""Computes and publishes an instrument's consolidated prices (Annex III).

The EBBO (European best bid and offer) is the highest bid and the lowest offer of all venues, each
with the total volume at that price. An auction's output is the lowest, highest and volume-weighted
price, and the total volume. Only the quotes in `Book.counting` are used.
"""

from decimal import Decimal
from functools import lru_cache

from app.iso20022.values import DAY, plain, rounded
from app.tape.engine import alerts
from app.tape.engine.book import NEVER, Book, Published, Shown
from app.tape.engine.formatting import latest
from app.tape.engine.inputs import Feed, Json
from app.tape.engine.publisher import Publisher
from app.tape.engine.quotes import EBBO, NOTHING, Series, Slot

_DIGITS = 18
_LARGEST = Decimal(10**_DIGITS - 1)
_NO_BID, _NO_OFFER = Decimal("-Infinity"), Decimal("Infinity")
_NOTHING_SHOWN = Shown((None,) * 4, None, None, is_suspicious=False)
_AUCTION_FIGURES = ("lowest_price", "highest_price", "volume_weighted_price", "volume")
_Figures = tuple[str | None, ...]


@lru_cache(maxsize=8192)
def _figure(figure: Decimal, decimals: int) -> str:
    """Returns a number rounded to the law's format: 18 digits, with at most `decimals` places.

    A sum of volumes that needs more digits is given as the largest number that fits.
    """
    return plain(rounded(min(figure, _LARGEST), _DIGITS, decimals))


def _volume(slots: list[Slot]) -> Decimal:
    return slots[0].size if len(slots) == 1 else sum([slot.size for slot in slots], NOTHING)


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
    slots, (kind, currency) = book.counting.get(series) or [], series
    figures, used = _ebbo(book, series, slots) if kind == EBBO else (_auction(slots), slots)
    if used:
        is_suspicious = kind == EBBO and True in [slot.is_suspicious for slot in used]
        shown = Shown(figures, book.market, book.latest // DAY, is_suspicious)
    else:
        shown = _NOTHING_SHOWN
    before, sequence = book.published.get(series), publisher.memory.sequence + 1
    if before and before.shown == shown:
        return
    # auth.123 has no form for a missing side, so there the last report is cancelled.
    has_iso_form = None not in figures
    report_id = f"{kind}/{book.isin}/{currency}/{sequence}" if has_iso_form else None
    updated = latest([slot.update_time for slot in used]) if used else None
    if kind == EBBO:
        fields = _ebbo_fields(book, series, shown)
        fields["entry_time"], fields["calculation_time"] = updated, publisher.now_text
    else:
        fields = {"isin": book.isin, "currency": currency, "kind": kind, "indicative_time": updated}
        fields.update(zip(_AUCTION_FIGURES, figures, strict=True))
    fields["publication_time"] = latest([s.publication_time for s in used]) if used else None
    fields["most_relevant_market"] = book.market
    fields["report_id"] = report_id
    fields["cancels_report_id"] = before.report_id if before and not has_iso_form else None
    at = book.latest if cause_time is None else max(book.latest, cause_time)
    feed: Feed = "ebbo" if kind == EBBO else "auctions"
    publisher.publish(feed, publisher.now if at == NEVER else at, fields)
    book.published[series] = Published(shown, sequence, report_id)


def _ebbo(book: Book, series: Series, slots: list[Slot]) -> tuple[_Figures, list[Slot]]:
    """Returns the EBBO's four figures and the quotes at the best prices. Updates `book.best`."""
    bids: list[Slot] = []
    offers: list[Slot] = []
    bid, offer = _NO_BID, _NO_OFFER
    for slot in slots:
        price: Decimal = slot.price  # type: ignore[assignment]  # One that counts has a price.
        if slot.is_bid:
            if price >= bid:
                if price > bid:
                    bid, bids = price, []
                bids.append(slot)
        elif price <= offer:
            if price < offer:
                offer, offers = price, []
            offers.append(slot)
    book.best[series] = bid, offer
    figures = (
        _figure(bid, 13) if bids else None,
        _figure(_volume(bids), 17) if bids else None,
        _figure(offer, 13) if offers else None,
        _figure(_volume(offers), 17) if offers else None,
    )
    return figures, bids + offers


def _ebbo_fields(book: Book, series: Series, shown: Shown) -> Json:
    """Returns the output fields of an EBBO that is about to be published.

    An EBBO that has both sides and is not suspicious is also remembered, to check trades against.
    """
    (bid, offer), figures = book.best[series], shown.figures
    if figures[0] and figures[2]:
        condition = "normal" if offer > bid else "crossed" if offer < bid else "locked"
        if not shown.is_suspicious:
            alerts.follow(book.trails.setdefault(series.currency, []), book.latest, bid, offer)
    else:
        condition = "one_sided" if figures[0] or figures[2] else "empty"
    return {
        "isin": book.isin,
        "currency": series.currency,
        "bid": figures[0],
        "bid_volume": figures[1],
        "offer": figures[2],
        "offer_volume": figures[3],
        "condition": condition,
        "suspicious": shown.is_suspicious,
    }


def _auction(slots: list[Slot]) -> _Figures:
    """Returns the lowest, highest and volume-weighted price, and the total volume."""
    if not slots:
        return _NOTHING_SHOWN.figures
    prices, volume = [slot.price or NOTHING for slot in slots], _volume(slots)
    turnover = sum((price * s.size for price, s in zip(prices, slots, strict=True)), NOTHING)
    shown = (_figure(each, 17) for each in (min(prices), max(prices), turnover / volume))
    return *shown, _figure(volume, 13)
