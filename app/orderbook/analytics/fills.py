"""Reads the fills in an order book.

A fill is an event in which an order trades in part (PARF) or completely (FILL). `executions` puts
fills together into trades.

A day can have millions of fills, so `Fills` holds them as columns. A `Fill` object is made only for
those that are shown, or that need to be looked at one by one.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Column, Indices
from app.iso20022.measures import currency_of, is_money
from app.iso20022.values import EXACT
from app.orderbook.blocks.event_batches import EventBatch, Extract, paths_read_by
from app.orderbook.blocks.format import Numbers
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
_ROLE = rts24.BY_NAME["passive_or_aggressive"]
_PATHS = frozenset(paths_read_by(_FIELDS))
# A fill with none of these says nothing of a trade, as when it marks an auction's result.
_DETAILS = ("member", "side", "transaction_id", "price", "quantity")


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


_COLUMNS = Fill._fields[2:]


@dataclass(frozen=True)
class Fills:
    """Fills as columns. `columns` has one for each attribute of `Fill` after the first two."""

    times: Numbers
    sequences: Numbers
    columns: dict[str, Column]

    def __len__(self) -> int:
        return len(self.times)

    @classmethod
    def of(cls, fills: list[Fill]) -> Self:
        return cls(
            np.array([fill.time for fill in fills], np.int64),
            np.array([fill.sequence for fill in fills], np.int64),
            {name: Column.of([getattr(fill, name) for fill in fills]) for name in _COLUMNS},
        )

    def listed(self, rows: Indices) -> list[Fill]:
        """Returns the fills in these rows as objects."""
        cells = (column.at(column.codes[rows]) for column in self.columns.values())
        return list(map(Fill, self.times[rows].tolist(), self.sequences[rows].tolist(), *cells))

    def take(self, rows: Indices) -> Self:
        """Returns the fills in these rows, in this order."""
        # About half of the columns have one value. They share their codes, to save memory.
        zeros = np.zeros(len(rows), np.intp)
        columns = {
            name: Column(column.values, zeros) if len(column.values) == 1 else column.take(rows)
            for name, column in self.columns.items()
        }
        return type(self)(self.times[rows], self.sequences[rows], columns)

    def has(self, name: str) -> NDArray[np.bool_]:
        """Tells, for each fill, whether it has a value for this attribute."""
        values, codes = self.columns[name]
        is_given: NDArray[np.bool_] = codes != (values.index(None) if None in values else -1)
        return is_given

    def numbered_by(self, *names: str) -> Indices:
        """Returns a number for each fill. Fills that are equal in these attributes share one.

        All the numbers are less than the number of fills.
        """
        numbers = np.zeros(len(self), np.intp)
        for values, codes in map(self.columns.__getitem__, names):
            if len(values) > 1:
                numbers = np.unique(numbers * len(values) + codes, return_inverse=True)[1]
        return numbers

    def currencies(self) -> Column:
        """Returns the currency of each fill's price, or of its quantity if the price has none."""
        prices, quantities = self.columns["price_unit"], self.columns["quantity_unit"]
        pairs = product(prices.values, quantities.values)
        values, codes = Column.of([currency_of(one) or currency_of(other) for one, other in pairs])
        return Column(values, codes[prices.codes * len(quantities.values) + quantities.codes])

    def updated(self, rows: Indices, fills: list[Fill], *names: str) -> Self:
        """Returns a copy in which `rows` have these attributes of `fills`."""
        columns = dict(self.columns)
        for name in names:
            old = columns[name]
            values, renumbered = Column.of([*old.values, *(getattr(fill, name) for fill in fills)])
            codes = renumbered[old.codes]
            codes[rows] = renumbered[len(old.values) :]
            columns[name] = Column(values, codes)
        return replace(self, columns=columns)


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


def fills_among(events: BlockRows, *, with_roles: bool) -> Extract | None:
    """Takes the fills among these events out of their block, for `joined_fills`.

    It returns None if there is no fill. For the roles, the block must have their column.
    """
    rows = events.rows[events.batch().isin(rts24.STANDARD_EVENT, FILLS)]
    paths = _PATHS | {_ROLE.path} if with_roles else _PATHS
    return Extract.of(events.block, rows, paths) if len(rows) else None


def joined_fills(extracts: list[Extract]) -> Fills:
    """Returns the fills of these extracts as they were sent, without the empty ones."""
    if not extracts:
        return Fills.of([])
    events = EventBatch.in_given_order(extracts)
    sent = (events.column(field) or events.constant(None) for field in (*_FIELDS, _ROLE))
    columns = dict(zip(_COLUMNS, (*sent, events.constant(False)), strict=True))
    fills = Fills(events.times, events.sequences, columns)
    says_something = np.logical_or.reduce([fills.has(name) for name in _DETAILS])
    return fills if says_something.all() else fills.take(np.flatnonzero(says_something))
