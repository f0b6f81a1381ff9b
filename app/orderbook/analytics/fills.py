"""Puts the fills in an order book together into trades (RTS 24, Article 12).

A fill is an event in which an order trades in part (PARF) or completely (FILL). A trade usually has
two, the buyer's and the seller's, under one transaction id. Each side describes the whole trade, so
the two sides are never added together. A side can be missing, and in an auction each side can have
many fills.

`executions` gives a day's trades. `daily_fills` adds them up, so that they can be compared with the
daily totals that the venue reported.
"""

import heapq
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from functools import reduce
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import NamedTuple

from app.iso20022.measures import currency_of, is_money
from app.iso20022.values import EXACT
from app.orderbook.events.selection import Selection
from app.rules.fields import rts24

FILLS = ("PARF", "FILL")
_INSTRUMENT = (rts24.VENUE, rts24.BY_NAME["isin"])
_ORDER = (*_INSTRUMENT, rts24.BOOK, rts24.ORDER_ID)
_PARTIES = (rts24.SIDE, rts24.MEMBER, rts24.CLIENT)
_FIGURES = (
    rts24.TRANSACTION_ID,
    rts24.TRADED_AT.number.map(Decimal),
    rts24.TRADED_AT.unit,
    rts24.TRADED.size,
    rts24.TRADED.unit,
)


class Money(NamedTuple):
    """An amount and its currency. Either is None if it is not known."""

    amount: Decimal | None = None
    currency: str | None = None


class Fill(NamedTuple):
    """One order's part in a trade. It is built by position, from the fields `executions` reads."""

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
        return all(detail is None for detail in details)


class Execution(NamedTuple):
    """One trade: the fills under one transaction id, or a single fill that has no such id."""

    fills: list[Fill]

    def side(self, side: str | None) -> list[Fill]:
        """Returns the fills on one side. None selects the fills that name no side."""
        return [fill for fill in self.fills if fill.side == side]

    @property
    def fills_by_side(self) -> list[list[Fill]]:
        """Returns the groups of fills that each describe the whole trade.

        The buyers are one group and the sellers another. A fill with no side is a group by itself.
        """
        sides = (self.side("BUYI"), self.side("SELL"))
        return [*filter(None, sides), *([fill] for fill in self.side(None))]

    @property
    def quantity(self) -> Decimal | None:
        """Returns the quantity of the greater side, since the other side may lack a fill.

        It is None if the fills use several units, or if no side has all its quantities.
        """
        if len({fill.quantity_unit for fill in self.fills} - {None}) > 1:
            return None
        sums = (total(fill.quantity for fill in group) for group in self.fills_by_side)
        return max((quantity for quantity in sums if quantity is not None), default=None)

    @property
    def turnover(self) -> Money:
        """Returns the turnover of the greater side. It has an amount only if in one currency."""
        sums = [_total_money([fill.turnover for fill in group]) for group in self.fills_by_side]
        currencies = sorted({money.currency for money in sums if money.currency})
        amounts = [money.amount for money in sums if money.amount is not None]
        amount = max(amounts, default=None) if len(currencies) == 1 else None
        return Money(amount, min(currencies, default=None))


class DailyFills(NamedTuple):
    """The number and value of one instrument's trades on one venue and day."""

    day: date
    venue: str
    isin: str
    transactions: int
    # This is None unless the value of every trade is known, and all are in one currency.
    turnover: Decimal | None
    currency: str | None


# A trade can be amended after its fills were reported. The key is its day, venue, ISIN and id, with
# a turnover that it once had. `Amendments` gives the turnover that replaces that one.
AmendedTrade = tuple[date, str, str, str | None, Money]
Amendments = Mapping[AmendedTrade, Money]


def total(numbers: Iterable[Decimal | None]) -> Decimal | None:
    """Adds the numbers exactly. Returns None if there are none, or if any of them is None."""
    given = list(numbers)
    known = [number for number in given if number is not None]
    return reduce(EXACT.add, known) if known and len(known) == len(given) else None


def _total_money(sums: list[Money]) -> Money:
    """Adds the amounts. The result has an amount only if all are known and in one currency."""
    currencies = {money.currency for money in sums if money.currency}
    amount = total(money.amount for money in sums) if len(currencies) == 1 else None
    return Money(amount, min(currencies, default=None))


def daily_fills(selections: list[Selection], amendments: Amendments) -> Iterator[DailyFills]:
    """Yields the totals of each day, venue and instrument, leaving out strategies.

    An instrument that has events but no fill is included, with no transactions.
    """
    days = heapq.merge(*(selection.by_day() for selection in selections), key=itemgetter(0))
    for day, of_day in groupby(days, itemgetter(0)):
        by_instrument = executions([selection for _, selection in of_day], with_parties=False)
        for (venue, isin), trades in by_instrument.items():
            is_strategy = "," in isin
            if is_strategy:
                continue
            turnovers = []
            for trade in trades:
                booked = trade.turnover
                key = day, venue, isin, trade.fills[0].transaction_id, booked
                turnovers.append(amendments.get(key, booked))
            yield DailyFills(day, venue, isin, len(trades), *_total_money(turnovers))


def executions(
    selections: list[Selection], *, with_parties: bool
) -> dict[tuple[str, str], list[Execution]]:
    """Returns one day's trades by venue and instrument. Each selection is one entity's day.

    An instrument that has events but no fill gets an empty list. If `with_parties` is false, less
    is read, and the fills may lack their member, client and role.
    """
    trades: dict[tuple[str, str], dict[object, Execution]] = defaultdict(dict)
    # Two entities may report the same fill of one venue. It counts once.
    reported: set[Fill] = set()
    for selection in selections:
        instruments, fills = _read_fills(selection, with_parties)
        for instrument in instruments:
            trades.setdefault(instrument, {})
        _add_missing_parties(fills, selection, with_parties)
        for fill in sorted(fills, key=attrgetter("sequence")):
            if not reported or fill not in reported:
                by_id = trades[fill.venue, fill.isin]
                # A fill with no transaction id gets a new number, and so a trade of its own.
                key = fill.transaction_id or len(by_id)
                by_id.setdefault(key, Execution([])).fills.append(fill)
        if len(selections) > 1:
            reported.update(fills)
    return {instrument: list(by_id.values()) for instrument, by_id in trades.items()}


def _read_fills(day: Selection, with_parties: bool) -> tuple[list[tuple[str, str]], list[Fill]]:
    """Returns each venue and instrument that has any event, and the fills that are not empty."""
    fields = [*_ORDER, *_PARTIES, *_FIGURES]
    if with_parties:
        fields.append(rts24.BY_NAME["passive_or_aggressive"])
    instruments: dict[tuple[str, str], None] = {}
    fills: list[Fill] = []
    for block_rows in day.distinct_events(whole=with_parties):
        batch = block_rows.batch()
        instruments |= dict.fromkeys(zip(*batch.combinations(_INSTRUMENT).arguments, strict=True))
        fill_rows = block_rows.only(batch.isin(rts24.STANDARD_EVENT, FILLS))
        times = fill_rows.block.numbers("time", fill_rows.rows).tolist()
        sequences = fill_rows.block.numbers("sequence", fill_rows.rows).tolist()
        fills += map(Fill, times, sequences, *map(fill_rows.batch().cells, fields))
    return list(instruments), [fill for fill in fills if not fill.is_empty]


class _StatedParties(NamedTuple):
    """The side, member and client that an order's entry or amendment gave."""

    sequence: int
    side: str | None
    member: str | None
    client: str | None


# The outer key is a venue, instrument, book and order id. The inner key is a side and member that
# used this id. Each list is sorted by sequence number.
_PartiesByOrder = dict[
    tuple[object, ...], dict[tuple[str | None, str | None], list[_StatedParties]]
]


def _stated_parties(day: Selection, order_ids: set[str | None]) -> _PartiesByOrder:
    """Reads the parties from the day's entries (NEWO) and amendments (REME) of these orders."""
    stated: list[tuple[tuple[object, ...], _StatedParties]] = []
    for block_rows in day.events() if order_ids else ():
        batch = block_rows.batch()
        names_parties = batch.isin(rts24.STANDARD_EVENT, ("NEWO", "REME"))
        matching = block_rows.only(names_parties & batch.isin(rts24.ORDER_ID, order_ids))
        batch, numbers = (
            matching.batch(),
            matching.block.numbers("sequence", matching.rows).tolist(),
        )
        parties = map(_StatedParties, numbers, *map(batch.cells, _PARTIES))
        stated += zip(batch.rows(*_ORDER), parties, strict=True)
    by_order: _PartiesByOrder = defaultdict(lambda: defaultdict(list))
    for order, statement in sorted(stated, key=lambda pair: pair[1].sequence):
        by_order[order][statement.side, statement.member].append(statement)
    return by_order


def _add_missing_parties(fills: list[Fill], day: Selection, with_parties: bool) -> None:
    """Completes, in place, the fills that lack a side, or a member or client if those are needed.

    The values come from the order's latest entry or amendment that is not after the fill.
    """
    incomplete = [
        index
        for index, fill in enumerate(fills)
        if fill.order_id and not (fill.side and (not with_parties or (fill.member and fill.client)))
    ]
    by_order = _stated_parties(day, {fills[index].order_id for index in incomplete})
    for index in incomplete:
        fill = fills[index]
        users_of_id = by_order[fill.venue, fill.isin, fill.book, fill.order_id]
        fitting = []
        for (side, member), statements in users_of_id.items():
            if fill.side in (None, side) and fill.member in (None, member):
                earlier = bisect_right(statements, fill.sequence, key=attrgetter("sequence"))
                if earlier:
                    fitting.append(statements[earlier - 1])
        # If several members or sides fit, the fill could belong to any of them, so it stays as it
        # is.
        if len(fitting) == 1:
            _, side, member, client = fitting[0]
            fills[index] = fill._replace(side=side, member=member, client=fill.client or client)
