"""Tells what a venue's name for a trading phase means, and follows a book through its phases.

The law leaves the names to the venue (RTS 24, field 49). So the hub looks in them for the usual
words, and for the four-letter codes that market data uses, such as SCAU for a closing auction.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from app.surveillance.market.day import PhaseKind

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


@dataclass(slots=True)
class BookPhases:
    """The phases of one book, as its events go by.

    An auction lasts until the book names another phase. But some venues name only their auctions.
    So an auction also ends when it has traded, and a new order then arrives that names no phase.
    """

    # These are the time, the name and the reporting entity of each change of phase.
    changes: list[tuple[int, str, str]] = field(default_factory=list)
    is_auction: bool = False
    _has_traded: bool = False
    _auction_ended: int | None = None

    def announce(self, at: int, name: str, entity: str) -> None:
        if not self.changes or self.changes[-1][1] != name:
            self.changes.append((at, name, entity))
            self._has_traded = False
        was_auction, self.is_auction = self.is_auction, kind_of_phase(name) == "auction"
        if was_auction and not self.is_auction:
            self._auction_ended = at

    def note_entry_without_phase(self) -> None:
        if self._has_traded:
            self.is_auction = self._has_traded = False

    def note_fill(self, at: int, role: str | None) -> bool:
        """Tells whether a fill is an auction's.

        Such a fill may follow the next phase's notice at the same instant. It is then told from
        continuous trading by having no `role` (field 44).
        """
        self._has_traded = self.is_auction
        return self.is_auction or (at == self._auction_ended and not role)
