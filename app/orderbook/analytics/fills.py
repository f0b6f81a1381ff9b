"""Reads the fills in an order book.

A fill is an event in which an order trades in part (PARF) or completely (FILL). `executions` puts
fills together into trades.
"""

from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from app.iso20022.measures import currency_of, is_money
from app.iso20022.values import EXACT
from app.orderbook.events.selection import BlockRows
from app.rules.fields import rts24
from app.rules.orders.effects import FILLS

# These fields give the attributes of `Fill` that follow its time and sequence number.
_FIELDS = (
    *(rts24.VENUE, rts24.BY_NAME["isin"], rts24.BOOK, rts24.ORDER_ID),
    *(rts24.SIDE, rts24.MEMBER, rts24.CLIENT, rts24.TRANSACTION_ID),
    *(rts24.TRADED_AT.number.map(Decimal), rts24.TRADED_AT.unit),
    *(rts24.TRADED.size, rts24.TRADED.unit),
)


class Money(NamedTuple):
    """An amount and its currency. Either is None if it is not known."""

    amount: Decimal | None = None
    currency: str | None = None


class Fill(NamedTuple):
    """One order's part in a trade. It is built by position, from `_FIELDS`."""

    time: int
    sequence: int
    venue: str
    # A strategy is an instrument made of several others. It has their ISINs here, joined by commas.
    isin: str
    book: str
    order_id: str | None
    side: str | None
    member: str | None
    client: str | None
    transaction_id: str | None
    price: Decimal | None
    price_unit: str | None
    quantity: Decimal | None
    quantity_unit: str | None
    # This is AGRE if the order took liquidity, and PASV if it was waiting in the book (field 44).
    role: str | None = None
    # This tells whether the order had been routed to another venue. `fill_orders` sets it.
    is_routed: bool = False

    @property
    def turnover(self) -> Money:
        """Returns the money traded: the quantity if that is money, or else price times quantity.

        It is unknown if neither is money, as for a bond that is priced as a percentage.
        """
        if is_money(self.quantity_unit):
            return Money(self.quantity, currency_of(self.quantity_unit))
        if self.price is None or not is_money(self.price_unit):
            return Money()
        amount = None if self.quantity is None else EXACT.multiply(self.price, self.quantity)
        return Money(amount, currency_of(self.price_unit))

    @property
    def currency(self) -> str | None:
        """Returns the price's currency, or the quantity's if the price has none."""
        return currency_of(self.price_unit) or currency_of(self.quantity_unit)

    @property
    def is_empty(self) -> bool:
        """Tells whether the fill says nothing of a trade, as when it marks an auction's result."""
        details = (self.member, self.side, self.transaction_id, self.price, self.quantity)
        return details == (None, None, None, None, None)


def total(numbers: Iterable[Decimal | None]) -> Decimal | None:
    """Adds the numbers exactly. Returns None if there are none, or if any of them is None."""
    result = None
    for number in numbers:
        if number is None:
            return None
        result = number if result is None else EXACT.add(result, number)
    return result


def total_money(sums: list[Money]) -> Money:
    """Adds the amounts. The result has an amount only if all are known and in one currency."""
    currencies = {money.currency for money in sums if money.currency}
    amount = total(money.amount for money in sums) if len(currencies) == 1 else None
    return Money(amount, min(currencies, default=None))


def fills_among(events: BlockRows, *, with_roles: bool) -> list[Fill]:
    """Returns the fills among these events, as they were sent, without the empty ones.

    The roles can be read only from a whole block.
    """
    fields = [*_FIELDS, rts24.BY_NAME["passive_or_aggressive"]] if with_roles else _FIELDS
    events = events.only(events.batch().isin(rts24.STANDARD_EVENT, FILLS))
    times = events.block.numbers("time", events.rows).tolist()
    sequences = events.block.numbers("sequence", events.rows).tolist()
    fills = map(Fill, times, sequences, *map(events.batch().cells, fields))
    return [fill for fill in fills if not fill.is_empty]
