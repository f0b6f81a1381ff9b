"""Decides whether a record's times are less precise than the law allows, which is called coarse.

Regulation 2025/1155 asks for a millisecond or better from venues (Article 12(1) and Annex IV) and
from APAs, the firms that publish off-venue trades (Article 15). A second is enough in two cases:

- A venue's voice system, request-for-quote system or negotiated trade (Article 12(2)). The law
  excuses a request-for-quote system only if people answer the requests. A record does not say
  whether they do, so the hub's policy is to excuse them all.
- The trading time of an off-venue trade (RTS 1, Annex I, Table 3, field 1, and the same in RTS 2).
"""

import re
from collections.abc import Collection, Sequence

from app.tape.engine import inputs

_HAS_MILLISECONDS = re.compile(r".{19}\.[0-9]{3}").match
# This finds a time without milliseconds in a text of many times. Each has one T, before its hour.
_FIND_COARSE = re.compile(r"T.{8}(?!\.[0-9]{3})").search
_MANUAL_SYSTEMS = frozenset({"VOIC", "RFQT"})
# RTS 1 gives these flags to the negotiated trades of MiFIR, Article 4(1)(b).
_NEGOTIATED = frozenset({"NLIQ", "OILQ", "PRIC"})


def _is_any_coarse(*times: str | None) -> bool:
    return not all(map(_HAS_MILLISECONDS, filter(None, times)))


def count_coarse_quotes(quotes: Sequence[inputs.Quote]) -> int:
    """Returns the number of quotes whose update time or publication time is coarse."""
    # Usually none is, and one search through all the times shows that.
    times = [quote.update_time for quote in quotes] + [quote.publication_time for quote in quotes]
    if not _FIND_COARSE(" ".join(times)):
        return 0
    return sum(
        quote.system not in _MANUAL_SYSTEMS
        and _is_any_coarse(quote.update_time, quote.publication_time)
        for quote in quotes
    )


def is_coarse_status(status: inputs.InstrumentStatus | inputs.SystemStatus) -> bool:
    return status.system not in _MANUAL_SYSTEMS and _is_any_coarse(status.start_time)


def is_coarse_trade(trade: inputs.Trade, non_venues: Collection[str]) -> bool:
    """Tells whether a time that the venue or the APA has put on this trade is coarse."""
    flat = trade.flat
    is_off_venue = flat["venue"] in non_venues
    is_from_apa = is_off_venue or flat["publication_venue"] in non_venues
    if is_from_apa and _is_any_coarse(trade.reported_time, flat["publication_time"]):
        return True
    is_manual = flat["trading_system"] in _MANUAL_SYSTEMS
    if is_off_venue or is_manual or not _NEGOTIATED.isdisjoint(flat["flags"]):
        return False
    return _is_any_coarse(flat["trading_time"], flat["publication_time"])
