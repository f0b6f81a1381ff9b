"""Tells what a venue's name for a trading phase means, and follows a book through its phases.

The law leaves the names to the venue (RTS 24, field 49). So the hub looks in them for the usual
words, and for the four-letter codes that market data uses, such as SCAU for a closing auction.
"""

import re
from collections import defaultdict
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Indices
from app.orderbook.blocks.event_batches import EventBatch
from app.rules.fields import rts24
from app.rules.orders.effects import FILLS
from app.surveillance.market.day import PhaseKind

PHASE = rts24.BY_NAME["trading_phase"]
# The first pattern that is found in a name decides.
_PATTERNS: dict[PhaseKind, str] = {
    "other": r"HALT|SUSPEN|AT (THE )?(LAST|CLOS)|POST ?AUCT|\b(TAL|MACT)\b",
    "auction": r"AU[CK]T|CALL|CROSS|FIXING|ASTA\b|ENCH[EÈ]RE|PRE ?(OPEN|CLOS)|\bVOLA"
    r"|^(OPENING|CLOSING)$|\b(S[OCI]AU|UAUC|UDUC|ODAU|[OCI]CAL|AUC)\b",
    "closed": r"CLOSE|(POST|PRE) ?TRAD|END OF|AFTER HOURS|\b(CLSD|EOD)\b",
    "continuous": r"CONT|OPEN|REGULAR|NORMAL|FORTLAUFEND|^(MAIN )?TRADING$|\bCOTR\b",
}


@lru_cache(maxsize=1024)
def kind_of_phase(name: str) -> PhaseKind:
    """Returns the kind of phase that a venue's name stands for.

    >>> [kind_of_phase(name) for name in ("Closing_Call", "COTR", "Post-trading", "Trading halt")]
    ['auction', 'continuous', 'closed', 'other']
    """
    words = re.sub(r"[\W_]+", " ", name.upper()).strip()
    return next((kind for kind, pattern in _PATTERNS.items() if re.search(pattern, words)), "other")


class _BookPhases:
    """The phases of one book, as its events go by.

    An auction lasts until the book names another phase. But some venues name only their auctions.
    So an auction also ends when it has traded, and a new order then arrives that names no phase.
    """

    def __init__(self) -> None:
        self.name: str | None = None
        self._is_auction = self._has_traded = False
        self._auction_ended: int | None = None

    def is_in_auction(self, at: int, name: str | None, kind: str | None, role: str | None) -> bool:
        """Takes the book's next event, and tells whether that is part of an auction."""
        if name:
            was_auction, self._is_auction = self._is_auction, kind_of_phase(name) == "auction"
            if was_auction and not self._is_auction:
                self._auction_ended = at
            if name != self.name:
                self.name, self._has_traded = name, False
        elif kind == "NEWO" and self._has_traded:
            self._is_auction = self._has_traded = False
        if kind not in FILLS:
            return self._is_auction
        self._has_traded = self._is_auction
        # An auction's fills may follow the next phase's notice at the same instant. Unlike fills in
        # continuous trading, they have no role (field 44).
        return self._is_auction or (at == self._auction_ended and not role)


def follow_phases(
    events: EventBatch, books: Indices, is_today: NDArray[np.bool_]
) -> tuple[list[int], NDArray[np.bool_]]:
    """Returns the rows at which a book's phase changes, and whether each event is in an auction.

    `books` has a number for each event's book. Each book's events must be in time order.
    """
    rows = np.flatnonzero(is_today & np.isin(books, books[is_today & events.has(PHASE)]))
    chosen, is_in_auction, changes = events.take(rows), np.zeros(events.size, bool), []
    by_book: dict[int, _BookPhases] = defaultdict(_BookPhases)
    for row, book, at, (name, kind, role) in zip(
        rows.tolist(),
        books[rows].tolist(),
        chosen.times.tolist(),
        chosen.rows(PHASE, rts24.STANDARD_EVENT, rts24.BY_NAME["passive_or_aggressive"]),
        strict=True,
    ):
        phases = by_book[book]
        if name and name != phases.name:
            changes.append(row)
        if phases.is_in_auction(at, name, kind, role):
            is_in_auction[row] = True
    return changes, is_in_auction
