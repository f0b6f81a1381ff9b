"""Finds the best price on one side of an EBBO (European best bid and offer).

A quote moves either the bids or the offers, and most quotes are behind the best price and move
neither. So each side keeps its result, and is worked out again only after a quote has reached it.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple, Self

from app.tape.engine.formatting import figure, later
from app.tape.engine.quotes import NOTHING, Slot

_NO_BID, _NO_OFFER = Decimal("-Infinity"), Decimal("Infinity")


@dataclass(slots=True, eq=False)
class Side:
    """The bids or the offers that count towards one EBBO, and what the best of them show."""

    slots: list[Slot]
    is_bid: bool
    # Whoever changes a slot that is, or becomes, one of the best must set this.
    is_outdated: bool = True
    # The remaining fields are set by `update`. An empty side keeps these values.
    price: Decimal = NOTHING
    # The best price and the total volume at that price, as they are published.
    figures: tuple[str | None, str | None] = (None, None)
    # The latest times among the quotes at the best price, and whether any of them is suspicious.
    update_time: str = ""
    publication_time: str = ""
    is_suspicious: bool = False

    def update(self) -> None:
        """Works out the best price and what goes with it, from the slots as they are now."""
        self.is_outdated = False
        if not self.slots:
            return
        first, *others = _highest(self.slots) if self.is_bid else _lowest(self.slots)
        assert first.price is not None
        self.price, volume, self.is_suspicious = first.price, first.size, first.is_suspicious
        self.update_time, self.publication_time = first.update_time, first.publication_time
        for slot in others:
            volume += slot.size
            self.is_suspicious |= slot.is_suspicious
            self.update_time = later(self.update_time, slot.update_time)
            self.publication_time = later(self.publication_time, slot.publication_time)
        self.figures = figure(self.price, 13), figure(volume, 17)


class Sides(NamedTuple):
    """Both sides of one EBBO."""

    bids: Side
    offers: Side

    @classmethod
    def of(cls, slots: list[Slot]) -> Self:
        bids = Side([slot for slot in slots if slot.is_bid], is_bid=True)
        return cls(bids, Side([slot for slot in slots if not slot.is_bid], is_bid=False))


def _highest(slots: list[Slot]) -> list[Slot]:
    """Returns the slots that have the highest price."""
    best: list[Slot] = []
    highest = _NO_BID
    for slot in slots:
        price: Decimal = slot.price  # type: ignore[assignment]  # One that counts has a price.
        if price >= highest:
            if price > highest:
                highest, best = price, []
            best.append(slot)
    return best


def _lowest(slots: list[Slot]) -> list[Slot]:
    """Returns the slots that have the lowest price."""
    best: list[Slot] = []
    lowest = _NO_OFFER
    for slot in slots:
        price: Decimal = slot.price  # type: ignore[assignment]  # One that counts has a price.
        if price <= lowest:
            if price < lowest:
                lowest, best = price, []
            best.append(slot)
    return best
