"""Decides which quotes of one trading system count towards the consolidated prices.

Quotes and statuses can arrive out of order, and the result must not depend on that. So a book keeps
the latest quote for each `Place` in a `Slot`, even if it does not count at present. `evaluate` then
decides from the venue's own times whether a later quote, another phase, a halt or an outage has
ended it. The order of arrival matters only when two times are equal.

The codes are those of ISO 20022. The system `CLOB` is a central limit order book, `HYBR` a hybrid,
and `PATS` runs periodic auctions. The phase `COTR` is continuous trading.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple, Self

from app.tape.engine.formatting import number
from app.tape.engine.inputs import Source
from app.tape.engine.statuses import Status, in_force

# The kinds of consolidated price: the European best bid and offer, auctions in general, and
# on-demand auctions.
EBBO, AUCTION, ON_DEMAND = "EBBO", "AUCT", "ODAU"
OPENING, CLOSING = "SOAU", "SCAU"
NOTHING = Decimal(0)
_AUCTIONS = dict.fromkeys((OPENING, CLOSING, "SIAU", "UAUC", "UDUC"), AUCTION) | {"ODAU": ON_DEMAND}
_USUAL_PHASES = {"CLOB": "COTR", "PATS": "UDUC"}
# The value of `why_not` for a quote made during a halt or outage that has no known end. The sender
# gets no warning, because a status that is yet to arrive may end the stop before the quote's time.
STOPPED = "stopped"


class Place(NamedTuple):
    """The key of a slot, with the values exactly as the quote gave them."""

    venue: str
    system: str
    phase: str | None
    side: str | None
    currency: str | None


class Series(NamedTuple):
    """The key of one of an instrument's consolidated prices, such as its EBBO in euros."""

    kind: str
    currency: str


# These caches let many slots share one tuple.
_series_of = lru_cache(maxsize=1024)(Series)
place_of = lru_cache(maxsize=4096)(Place)
_source_of = lru_cache(maxsize=4096)(Source)


@dataclass(slots=True, eq=False)
class Slot:
    """The latest quote for one place. A slot without a price means that the side was cleared."""

    place: Place
    at: int
    arrival: int
    source: Source
    price: Decimal | None = None
    size: Decimal = NOTHING
    update_time: str = ""
    publication_time: str = ""
    is_suspicious: bool = False
    # The time and report of the latest quote here from another report. If the present quote is
    # withdrawn, whatever that quote had ended stays ended.
    earlier_at: int = 0
    earlier_source: Source | None = None
    # That other quote in full, if it arrived later and was ignored as older. It may be a
    # correction, so it takes effect if the present quote is withdrawn.
    blocked: "Slot | None" = None
    # These are derived by `evaluate` and `Book.count`, and are not stored.
    phase: str | None = None
    series: Series | None = None
    why_not: str | None = None
    counts: bool = False
    is_bid: bool = False

    def stored(self) -> list[Any]:
        """Returns the slot as a flat list, which `restored` reads. This is a stored format."""
        price = None if self.price is None else str(self.price)
        published = None if self.publication_time == self.update_time else self.publication_time
        return [
            *self.place,
            *self.source,
            self.at,
            self.arrival,
            price,
            str(self.size),
            self.update_time,
            published,
            self.is_suspicious,
            self.earlier_at,
            self.blocked and self.blocked.stored(),
            *(self.earlier_source or ()),
        ]

    @classmethod
    def restored(cls, row: Sequence[Any]) -> Self:
        at, arrival, price, size, updated, published, is_suspicious, earlier_at = row[8:16]
        blocked, *earlier = row[16:]
        return cls(
            place_of(*row[:5]),
            at,
            arrival,
            _source_of(*row[5:8]),
            None if price is None else number(price),
            number(size),
            updated,
            published or updated,
            is_suspicious,
            earlier_at,
            _source_of(*earlier) if earlier else None,
            blocked and cls.restored(blocked),
        )


def phase_at(place: Place, at: int, statuses: Sequence[Status]) -> str | None:
    """Returns a quote's phase: its own, else that of the status then, else its system's usual."""
    if place.phase:
        return place.phase
    status = in_force((s for s in statuses if s.meets(place.system, place.currency)), at)
    return (status and status.phase) or _USUAL_PHASES.get(place.system)


def kind_of(system: str, phase: str | None) -> str | None:
    """Returns the kind of consolidated price that such a quote belongs to, or None."""
    return EBBO if phase == "COTR" and system in ("CLOB", "HYBR") else _AUCTIONS.get(phase or "")


def evaluate(slots: list[Slot], statuses: Sequence[Status], outages: Sequence[Status]) -> None:
    """Sets the phase of each slot, and either its `series` or the reason why it has none.

    `slots` are those of one trading system. `statuses` are the instrument's statuses at that venue,
    and `outages` are the statuses of the venue's systems.
    """
    for slot in slots:
        slot.phase, slot.is_bid = phase_at(slot.place, slot.at, statuses), slot.place.side == "BUYI"
    for slot in slots:
        slot.series = slot.why_not = None
        if slot.price is None:
            continue
        kind = kind_of(slot.place.system, slot.phase)
        if kind is None or (kind == EBBO and not slot.place.side):
            slot.why_not = "only continuous order books and auctions are consolidated"
            continue
        slot.why_not = _ended_by_quote(slot, kind, slots)
        if statuses and not slot.why_not:
            slot.why_not = _ended_by_status(slot, statuses, is_auction=kind != EBBO)
        if outages and not slot.why_not:
            slot.why_not = _ended_by_status(slot, outages, is_auction=False)
        slot.series = None if slot.why_not else _series_of(kind, slot.place.currency)


def apply_stops(slots: list[Slot], history: Sequence[Status]) -> None:
    """Takes the `series` from each evaluated slot that a stop in one more history has ended."""
    for slot in slots:
        if slot.series:
            slot.why_not = _ended_by_status(slot, history, is_auction=slot.series.kind != EBBO)
            slot.series = None if slot.why_not else slot.series


def _ended_by_quote(slot: Slot, kind: str, slots: list[Slot]) -> str | None:
    """Returns the reason why a later quote has ended this one, or None if none has."""
    for other in slots:
        is_later = other.at > slot.at or (other.at == slot.at and other.arrival > slot.arrival)
        if not is_later or other.place.currency not in (None, slot.place.currency):
            continue
        if other.phase not in (None, slot.phase):
            return f"the system has been in the phase {other.phase} since"
        clears_both = other.place.side is None and other.price is None
        # An auction has one price, whichever side it names.
        if kind != EBBO or clears_both or other.place.side == slot.place.side:
            return "a later quote stands"
    return None


def _ended_by_status(slot: Slot, statuses: Sequence[Status], *, is_auction: bool) -> str | None:
    """Returns the reason why a status stops this quote from counting, or None if none does."""
    relevant = [
        status for status in statuses if status.meets(slot.place.system, slot.place.currency)
    ]
    at_quote_time = in_force(relevant, slot.at)
    # A volatility auction runs during its halt.
    is_excused = is_auction and at_quote_time is not None and at_quote_time.status == "HALT"
    is_stopped = at_quote_time is not None and at_quote_time.stops and not is_excused
    for status in relevant:
        if status.at <= slot.at:
            continue
        if is_stopped:
            return "trading was stopped at its time"
        is_excused = is_excused and status.status == "HALT"
        if status.stops and not is_excused:
            return f"the status has been {status.status} since"
        if status.phase not in (None, slot.phase):
            return f"the system has been in the phase {status.phase} since"
    return STOPPED if is_stopped else None
