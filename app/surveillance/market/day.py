"""Defines what an indicator sees: the orders and trades of one instrument on one UTC day.

Times are nanoseconds since 1970. Which events belong to one order is decided by
`app.rules.orders`, and which fills make one trade by `app.orderbook.analytics.executions`.

A participant is the client that an order names. If it names none, the participant is the member,
provided that the member deals on its own account. The codes `AGGR` and `PNAL` name nobody. An order
with no participant is part of the market, but is never the subject of an alert.
"""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Literal, NamedTuple

# Only "cancelled" is the member's own act. "removed" covers a cancellation by the venue, an expiry
# and a rejection.
Ending = Literal["filled", "cancelled", "removed"]
PhaseKind = Literal["continuous", "auction", "closed", "other"]


class Book(NamedTuple):
    """One order book at one venue. Prices may be compared only if they have the same `unit`."""

    entity: str
    venue: str
    name: str
    # This is the currency of the prices, or another unit such as `PERC`.
    unit: str | None


class Step(NamedTuple):
    """One event of an order, with the state in which it left the order."""

    time: int
    # This is the event's type (RTS 24, field 21), such as NEWO. It is None for a venue's own type.
    kind: str | None
    # This is the limit price. A market order has none.
    price: Decimal | None
    remaining: Decimal
    # This is what others could see in the book. It is 0 if the order is hidden, immediate,
    # suspended or closed.
    displayed: Decimal


@dataclass(slots=True, eq=False)
class Order:
    """One order's life during the day."""

    book: Book
    order_id: str
    participant: str | None
    member: str | None
    is_buy: bool
    # The steps are in the order in which they happened, and there is at least one. If the order was
    # entered on an earlier day, the first step is not its entry.
    steps: list[Step]
    # This is the largest size that the order had, counting what it had already traded.
    quantity: Decimal
    filled: Decimal = Decimal(0)
    # This is None if the order was still open at the end of the day.
    ending: Ending | None = None
    # The venue has flagged the order as part of market making (field 8).
    provides_liquidity: bool = False
    # The order could never rest: it was immediate-or-cancel, or fill-or-kill.
    is_immediate: bool = False
    # The order was restricted to an auction, or was entered during one.
    is_for_auction: bool = False

    @property
    def entered(self) -> int:
        return self.steps[0].time

    @property
    def ended(self) -> int | None:
        return self.steps[-1].time if self.ending else None


class Party(NamedTuple):
    """One order's part in a trade."""

    participant: str | None
    member: str | None
    quantity: Decimal
    # This is None if the fill names no order.
    order: Order | None


@dataclass(slots=True, eq=False)
class Trade:
    """One trade. A side may be empty if it was not reported, and has many parties in an auction."""

    book: Book
    transaction_id: str | None
    time: int
    price: Decimal
    quantity: Decimal
    buyers: list[Party]
    sellers: list[Party]
    # This is true if the buyer took liquidity, and false if the seller did. It comes from field 44,
    # or else from which order came later. It is None in an auction, and if it is not known.
    buyer_was_aggressor: bool | None
    is_in_auction: bool = False


class Phase(NamedTuple):
    """A trading phase that a book announced (field 49). It lasts until the book's next phase."""

    book: Book
    start: int
    # This is the name as the venue sent it.
    name: str
    kind: PhaseKind


@dataclass(eq=False)
class MarketDay:
    """One instrument's UTC day at all the venues that a scan covers."""

    isin: str
    day: date
    # Orders are sorted by their first step, and trades and phases by time.
    orders: list[Order]
    trades: list[Trade]
    phases: list[Phase] = field(default_factory=list)
    # This counts the day's events in the instrument, without duplicates.
    events: int = 0
    # For each reason, in plain words, this counts the events that are in no order or trade here.
    left_out: Counter[str] = field(default_factory=Counter)

    @property
    def orders_without_participant(self) -> int:
        return sum(order.participant is None for order in self.orders)
