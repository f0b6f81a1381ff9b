"""Computes the first edition's best bid and offer and its auction prices (Annex III)."""

from decimal import Decimal
from functools import lru_cache

from app.iso20022.values import instant, plain, rounded
from app.tape.engine.inputs import Json
from app.tape.first_engine.book import Standing, number

_DIGITS = 18
_LARGEST = Decimal(10**_DIGITS - 1)
_NOTHING = Decimal(0)


@lru_cache(maxsize=8192)
def _figure(figure: Decimal, decimals: int) -> str:
    """Returns a number rounded to 18 digits and `decimals` places, or the largest that fits."""
    return plain(rounded(min(figure, _LARGEST), _DIGITS, decimals))


def best_bid_and_offer(quotes: list[Standing]) -> tuple[Json, list[Standing]]:
    """Returns the output's figures, and the quotes at the best prices."""
    bids: list[Standing] = []
    offers: list[Standing] = []
    bid = offer = _NOTHING
    for quote in quotes:
        price = number(quote.price)
        if quote.side == "BUYI":
            if not bids or price > bid:
                bid, bids = price, [quote]
            elif price == bid:
                bids.append(quote)
        elif not offers or price < offer:
            offer, offers = price, [quote]
        elif price == offer:
            offers.append(quote)
    if bids and offers:
        spread = offer - bid
        condition = "normal" if spread > 0 else "crossed" if spread else "locked"
    else:
        condition = "one_sided" if bids or offers else "empty"
    figures = {
        "bid": _figure(bid, 13) if bids else None,
        "bid_volume": _figure(_volume(bids), 17) if bids else None,
        "offer": _figure(offer, 13) if offers else None,
        "offer_volume": _figure(_volume(offers), 17) if offers else None,
        "condition": condition,
    }
    return figures, bids + offers


def auction(quotes: list[Standing]) -> tuple[Json, list[Standing]]:
    """Returns the auction's figures, and the quotes that they come from."""
    if not quotes:
        return dict.fromkeys(
            ("lowest_price", "highest_price", "volume_weighted_price", "volume")
        ), []
    prices, volume = [number(quote.price) for quote in quotes], _volume(quotes)
    if volume:
        weighted = (
            sum((number(quote.price) * number(quote.size) for quote in quotes), _NOTHING) / volume
        )
    else:
        weighted = sum(prices, _NOTHING) / len(prices)
    figures = {
        "lowest_price": _figure(min(prices), 17),
        "highest_price": _figure(max(prices), 17),
        "volume_weighted_price": _figure(weighted, 17),
        "volume": _figure(volume, 13),
    }
    return figures, quotes


def latest_times(quotes: list[Standing]) -> tuple[str | None, str | None]:
    """Returns the latest update time and the latest publication time, as they were sent."""
    if not quotes:
        return None, None
    # The text breaks a tie, so that the order of the quotes never matters.
    updated = max([(quote.at, quote.update_time) for quote in quotes])[1]
    published = max(
        [
            (
                q.at if q.publication_time == q.update_time else _instant(q.publication_time),
                q.publication_time,
            )
            for q in quotes
        ]
    )
    return updated, published[1]


_instant = lru_cache(maxsize=1024)(instant)


def _volume(quotes: list[Standing]) -> Decimal:
    volume = _NOTHING
    for quote in quotes:
        volume += number(quote.size)
    return volume
