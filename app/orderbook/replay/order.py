"""Holds one order's state, applies events to it, and decides whether it is in the price levels.

`apply` is the plainest statement of the replay's rules. `open_orders` and `resting_intervals` reach
the same results on whole columns, so they must change when it does. Field numbers are those of RTS
24.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import date
from decimal import Decimal
from itertools import compress
from typing import Literal, NamedTuple

from app.iso20022.values import DAY, EXACT
from app.orderbook.replay.events import ReplayEvent
from app.rules.fields import rts24
from app.rules.orders import effects, identity

# These validities mean "good after" a time, a date, or both (field 10).
_STARTS_LATER = ("GATV", "GADV", "GASV")

Phase = Literal["continuous", "auction"]
# These are the reasons why an open order may be missing from the price levels.
Reason = Literal[
    "inactive",
    "untriggered_stop",
    "unpriced",
    "past_validity",
    "not_yet_valid",
    "immediate_only",
    "auction_only",
    "continuous_only",
    "closing_session_only",
    "indicative_or_routed",
    "no_side",
    "no_quantity",
    "unknown_event_type",
    "other_unit",
    "no_order_id",
    "pegged",
]


class PriceBasis(NamedTuple):
    """The units of an order's price and quantity, such as "EUR per unit". The API calls it `unit`.

    Only orders on the same basis can be ranked against each other. Each part is a currency if it
    has one. Otherwise a price has its notation, such as `PERC`, and a quantity has `unit`.
    """

    price: str
    quantity: str

    def __str__(self) -> str:
        return f"{self.price} per {self.quantity}"

    @property
    def currency(self) -> str | None:
        """Returns the price's currency, or the quantity's if the price has none."""
        return next((part for part in self if len(part) == len("EUR")), None)

    def highest_is_best(self, side: str) -> bool:
        """Tells whether the highest figure is the best on this side.

        That is so for bids, except where prices are yields: a lower yield means a higher price.
        """
        return (side == "BUYI") != (self.price == "YIEL")


def commonest_basis(order_counts: Mapping[PriceBasis, int]) -> PriceBasis | None:
    """Returns the basis with the most orders. In a tie, the first in alphabetical order wins."""
    return min(order_counts, key=lambda basis: (-order_counts[basis], basis), default=None)


class BookFilter(NamedTuple):
    """The trading phase whose orders the caller wants to see, and the currency if only one."""

    phase: Phase
    currency: str | None


def displayed(remaining: Decimal, peak: Decimal | None) -> Decimal:
    """Returns the quantity that the market can see. An order with no `peak` hides nothing."""
    return remaining if peak is None else max(Decimal(0), min(peak, remaining))


def remaining_after(
    before: Decimal | None, stated: Decimal | None, consumed: Decimal | None
) -> Decimal | None:
    """Returns the quantity that an event leaves: the one it states, or else what its fill left."""
    if stated is not None:
        return stated
    return EXACT.subtract(before, consumed) if consumed and before is not None else before


@dataclass(eq=False)
class Order:
    """The state of one order. `events.CHANGES` says which field sets each attribute.

    Orders are compared by identity, because two different orders can be in the same state.
    """

    # This is the day of the order's latest event, counted from 1 January 1970.
    day: int
    received: date | None = None
    # This is false after an event whose effect on the order is not known.
    is_understood: bool = True
    side: str | None = None
    price: Decimal | None = None
    price_unit: str = ""
    quantity_unit: str = ""
    remaining: Decimal | None = None
    # This is the displayed quantity. An iceberg order displays less than remains.
    peak: Decimal | None = None
    # Field 33 has two parts: ACTI, INAC or SUSP, and further statuses such as FIRM or ROUT.
    status: str | None = None
    statuses: tuple[str, ...] = ()
    restrictions: tuple[str, ...] = ()
    is_stop: bool = False
    is_triggered: bool = False
    # These three tell whether a stop order's status shows a trigger. See `awaits_trigger`.
    was_entered_live: bool = False
    was_inactive: bool = False
    was_activated_by_venue: bool = False
    is_pegged: bool = False
    validity: str | None = None
    validity_time: int | None = None
    # These are the terms of the order's NEWO, until another event changes the order. They matter
    # only at the instant of that entry, so the column paths do not keep them.
    entry: effects.Terms | None = None
    is_open: bool = True

    @property
    def is_quote(self) -> bool:
        return rts24.is_quote(self.statuses)

    @property
    def awaits_trigger(self) -> bool:
        """Tells whether this is a stop order that has not been triggered.

        A TRIG or a fill shows a trigger. So does the status ACTI, which means "tradable" (field
        33). But some venues mark waiting stops as ACTI too. So if a stop was entered with another
        status than INAC, ACTI counts only once it has been inactive and the venue has activated it.
        """
        if not self.is_stop or self.is_triggered:
            return False
        was_released = self.was_inactive and self.was_activated_by_venue
        return self.status != "ACTI" or (self.was_entered_live and not was_released)

    @property
    def basis(self) -> PriceBasis:
        return PriceBasis(self.price_unit, self.quantity_unit)

    @property
    def starts(self) -> int | None:
        """Returns the instant at which a "good after" order becomes valid, and None for others."""
        return self.validity_time if self.validity in _STARTS_LATER else None

    @property
    def ends(self) -> int | None:
        """Returns the first instant at which the order is past its validity, if there is one.

        The venue's own time (field 12) decides. Without one, a day order lasts until the end of the
        UTC day of its latest event, or of the day on which it starts if that is later.

        Field 12 of a day order gives "the date of entry". If the order has an event on a later day,
        as when it is amended to a day order, that time is out of date and is not used.
        """
        if self.validity_time is not None and self.validity not in _STARTS_LATER:
            is_outdated = self.validity == "DAVY" and self.validity_time // DAY < self.day
            if not is_outdated:
                return self.validity_time + 1
        if self.validity not in effects.DAY_VALIDITIES:
            return None
        last_day = self.day if self.starts is None else max(self.day, self.starts // DAY)
        return (last_day + 1) * DAY

    def why_unplaced(self, at: int, book_filter: BookFilter) -> Reason | None:
        """Returns why the order is not in the price levels at `at`, or None if it is in them.

        The first reason that applies wins. `unpriced` comes after the order's other obstacles, so
        that it marks a market order which could otherwise trade.
        """
        restrictions, is_auction = self.restrictions, book_filter.phase == "auction"
        # VFAR is valid for auctions, VFCR for continuous trading, and SESR for the closing price
        # crossing session (field 11).
        is_for_auction, is_for_close = "VFAR" in restrictions, "SESR" in restrictions
        starts, ends, currency = self.starts, self.ends, book_filter.currency
        obstacles: dict[Reason, object] = {
            "past_validity": ends is not None and at >= ends,
            "unknown_event_type": not self.is_understood,
            "not_yet_valid": starts is not None and at < starts,
            "untriggered_stop": self.awaits_trigger,
            "inactive": self.status in ("INAC", "SUSP"),
            "immediate_only": self.validity in effects.IMMEDIATE,
            "auction_only": not is_auction and (is_for_auction or is_for_close),
            "continuous_only": is_auction and "VFCR" in restrictions and not is_for_auction,
            "closing_session_only": is_auction and is_for_close and not is_for_auction,
            "indicative_or_routed": "INDI" in self.statuses or "ROUT" in self.statuses,
            "no_side": self.side is None,
            "no_quantity": self.remaining is None or self.remaining < 0,
            "pegged": self.price is None and self.is_pegged,
            "unpriced": self.price is None,
            "other_unit": currency is not None and currency != self.basis.currency,
        }
        return next(compress(obstacles, obstacles.values()), None)


# An attribute that an event clears returns to its default.
_DEFAULTS = {field.name: field.default for field in fields(Order)}


def apply(event: ReplayEvent, orders_with_id: list[Order]) -> Order | None:
    """Applies an event, and returns the order that it changed, even if that order has closed.

    It returns None for a refused amendment or cancellation, which changes nothing.

    `orders_with_id` holds the open orders that have the event's key, and is changed in place. It
    can hold several: an id may be used again on another day, and each side of a quote is an order
    of its own.
    """
    side, received = event.changes.get("side"), event.changes.get("received")
    order = None if event.kind == "NEWO" else identity.find(orders_with_id, received, side)
    if event.claimed_status and (
        order is None or effects.is_refused_change(order, event.claimed_status, event.terms)
    ):
        return None

    # Take out the orders whose present state the event ends.
    if event.kind == "NEWO":
        replaced = identity.replaced_by_entry(orders_with_id, received, side)
    elif order and event.kind in effects.REMOVALS:
        replaced = identity.sides_meant(orders_with_id, order, side)
    else:
        replaced = [order] if order else []
    for other in replaced:
        orders_with_id.remove(other)

    # Work out the new state.
    day = event.at // DAY
    order = order or Order(day)
    order.day, order.entry = day, event.terms if event.kind == "NEWO" else None
    for name in event.cleared:
        setattr(order, name, _DEFAULTS[name])
    for name, value in event.changes.items():
        setattr(order, name, value)
    order.remaining = remaining_after(order.remaining, None, event.consumed)

    # Put the order back if it is still open.
    order.is_open = event.kind not in effects.CLOSING_EVENTS and order.remaining != 0
    if order.is_open:
        orders_with_id.append(order)
    return order
