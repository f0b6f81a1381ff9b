"""Checks a new reference file against the data that is already loaded.

This stops an operator from undoing changes by loading an old list of market identifier codes
(MICs), and from loading instruments that name an unknown market.
"""

from collections.abc import Iterable
from datetime import date

from app.reference.csv_files import BadReferenceFile
from app.reference.data import Instrument, Market, Reference


def market_updates(known: Reference, listed: Iterable[Market]) -> list[Market]:
    """Returns the entries of a new MIC list as they should be stored.

    An entry that differs only in its update date keeps the later date. If any other entry is older
    than the one in use, the whole list is refused with `BadReferenceFile`.
    """
    updates, outdated = [], []
    for market in listed:
        current = known.markets.get(market.mic, market)
        if market._replace(updated=current.updated) == current:
            updates.append(market._replace(updated=max(market.updated, current.updated)))
        elif _goes_back(current, market):
            outdated.append(market)
        else:
            updates.append(market)
    if outdated:
        first = outdated[0]
        current = known.markets[first.mic]
        change = (
            f"expired on {current.expired}" if current.expired else f"changed on {current.updated}"
        )
        others = f", and {len(outdated) - 1:,} more go back" if len(outdated) > 1 else ""
        raise BadReferenceFile(
            f"The list is older than the one in use: {first.mic} {change}, but the file has it "
            f"as of {_last_change(first)}{others}. Take ISO's latest list, or give a correction "
            "a later LAST UPDATE DATE."
        )
    return updates


def check_markets_are_listed(known: Reference, instruments: Iterable[Instrument]) -> None:
    """Raises `BadReferenceFile` if an instrument's most relevant market is not a known MIC."""
    for instrument in instruments:
        mic = instrument.most_relevant_market
        if mic and mic not in known.markets:
            raise BadReferenceFile(
                f"The most_relevant_market of {instrument.isin}, {mic}, is not in the MIC list. "
                "Correct it, leave it empty, or load a newer MIC list first."
            )


def _last_change(market: Market) -> date:
    """Returns the later of a MIC's update date and its expiry date.

    ISO sometimes lets a MIC expire without changing its LAST UPDATE DATE.
    """
    return max(market.updated, market.expired or market.updated)


def _goes_back(current: Market, offered: Market) -> bool:
    """Tells whether the offered entry is older than the current one.

    An entry that makes an expired MIC active again must be strictly newer.
    """
    if current.expired and not offered.expired:
        return _last_change(offered) <= _last_change(current)
    return offered.updated <= current.updated and _last_change(offered) < _last_change(current)
