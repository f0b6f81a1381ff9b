"""One order's state, and where RTS 24 says that puts it in the book."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal, NamedTuple

from app.iso20022.values import DAY, EXACT
from app.orderbook.blocks.skip_filters import ENDS_WITH_ITS_DAY
from app.orderbook.replay.events import CLOSING_EVENTS, WITHDRAWALS, Event
from app.rules.fields.rts24 import is_quote

_STARTS_LATER = ("GATV", "GADV", "GASV")

Phase = Literal["continuous", "auction"]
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
]


class PriceBasis(NamedTuple):
    """Only orders in one unit can be ranked. Each part is a currency, or else a notation."""

    price: str
    quantity: str

    def __str__(self) -> str:
        return f"{self.price} per {self.quantity}"

    @property
    def currency(self) -> str | None:
        """That of the price; for a percentage or a yield, that of the nominal amount."""
        return next((part for part in self if len(part) == len("EUR")), None)

    def highest_is_best(self, side: str) -> bool:
        """The lower a yield, the higher the price (field 31)."""
        return (side == "BUYI") != (self.price == "YIEL")


def commonest(orders: Mapping[PriceBasis, int]) -> PriceBasis | None:
    return min(orders, key=lambda unit: (-orders[unit], unit), default=None)


class BookFilter(NamedTuple):
    """Which orders are asked for."""

    phase: Phase
    currency: str | None


def displayed(remaining: Decimal, peak: Decimal | None) -> Decimal:
    """An order that never declared a displayed quantity hides nothing."""
    return remaining if peak is None else max(Decimal(0), min(peak, remaining))


def left_after(
    before: Decimal | None, stated: Decimal | None, consumed: Decimal | None
) -> Decimal | None:
    if stated is not None:
        return stated
    return EXACT.subtract(before, consumed) if consumed and before is not None else before


@dataclass
class Order:
    # On which it was entered, counted from 1970.
    day: int
    received: date | None = None
    is_understood: bool = True
    side: str | None = None
    price: Decimal | None = None
    price_unit: str = ""
    quantity_unit: str = ""
    remaining: Decimal | None = None
    peak: Decimal | None = None
    status: str | None = None
    statuses: tuple[str, ...] = ()
    restrictions: tuple[str, ...] = ()
    is_stop: bool = False
    is_triggered: bool = False
    validity: str | None = None
    validity_time: int | None = None

    @property
    def unit(self) -> PriceBasis:
        return PriceBasis(self.price_unit, self.quantity_unit)

    @property
    def starts(self) -> int | None:
        return self.validity_time if self.validity in _STARTS_LATER else None

    @property
    def ends(self) -> int | None:
        """The first instant at which it is past its validity."""
        if self.validity_time is not None and self.validity not in _STARTS_LATER:
            return self.validity_time + 1
        return (self.day + 1) * DAY if self.validity in ENDS_WITH_ITS_DAY else None

    def is_other_side_of_quote(self, side: str | None) -> bool:
        return side != self.side and None not in (side, self.side) and is_quote(self.statuses)

    def why_unplaced(self, at: int, view: BookFilter) -> Reason | None:
        """`unpriced` is for an order that lacks nothing else: a market order."""
        only, is_auction = self.restrictions, view.phase == "auction"
        is_for_auction, is_for_close = "VFAR" in only, "SESR" in only
        currency = self.unit.currency
        obstacles: dict[Reason, object] = {
            "past_validity": self.ends is not None and at >= self.ends,
            "unknown_event_type": not self.is_understood,
            "not_yet_valid": self.starts is not None and at < self.starts,
            "untriggered_stop": self.is_stop and not self.is_triggered,
            "inactive": self.status in ("INAC", "SUSP"),
            "immediate_only": self.validity in ("IOCV", "FOKV"),
            "auction_only": not is_auction and (is_for_auction or is_for_close),
            "continuous_only": is_auction and "VFCR" in only and not is_for_auction,
            "closing_session_only": is_auction and is_for_close and not is_for_auction,
            "indicative_or_routed": "INDI" in self.statuses or "ROUT" in self.statuses,
            "no_side": self.side is None,
            "no_quantity": self.remaining is None or self.remaining < 0,
            "unpriced": self.price is None,
            "other_unit": view.currency not in (None, currency),
        }
        return next((reason for reason, applies in obstacles.items() if applies), None)


def apply(event: Event, namesakes: list[Order]) -> Order:
    """Changes the open orders that have the event's key, and returns the one that it is about.

    Without a date of receipt, that is the latest of them, and a new order replaces them all.
    Each side of a quote is an order of its own, and an event that names neither can close both.
    """
    side = event.changes.get("side")
    own = [each for each in namesakes if not each.is_other_side_of_quote(side)]
    if received := event.changes.get("received"):
        own = [each for each in own if each.received in (received, None)]
        order = next(iter(own), None)
    else:
        order = max(own, key=lambda each: each.received or date.min, default=None)
    if event.kind == "NEWO" and not received:
        replaced = own
    elif order and is_quote(order.statuses) and not side and event.kind in WITHDRAWALS:
        replaced = [each for each in own if each.received == order.received]
    else:
        replaced = [order] if order else []
    namesakes[:] = [each for each in namesakes if id(each) not in map(id, replaced)]
    if order is None or event.kind == "NEWO":
        order = Order(event.at // DAY)
    vars(order).update({name: getattr(Order, name) for name in event.cleared}, **event.changes)
    order.remaining = left_after(order.remaining, None, event.consumed)
    if event.kind not in CLOSING_EVENTS and order.remaining != 0:
        namesakes.append(order)
    return order
