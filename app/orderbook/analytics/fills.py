"""Trades, as the order book's fills show them (RTS 24, Article 12)."""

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
    amount: Decimal | None = None
    currency: str | None = None


class Fill(NamedTuple):
    time: int
    sequence: int
    venue: str
    # For a strategy, its legs.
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
    # Field 44.
    role: str | None = None

    @property
    def turnover(self) -> Money:
        if is_money(self.quantity_unit):
            return Money(self.quantity, currency_of(self.quantity_unit))
        if self.price is None or not is_money(self.price_unit):
            return Money()
        amount = None if self.quantity is None else EXACT.multiply(self.price, self.quantity)
        return Money(amount, currency_of(self.price_unit))

    @property
    def currency(self) -> str | None:
        """That of the price; for a percentage or a yield, that of the nominal amount."""
        return currency_of(self.price_unit) or currency_of(self.quantity_unit)

    @property
    def is_empty(self) -> bool:
        """As an auction's result is, which a venue may mark as a fill."""
        told = (self.member, self.side, self.transaction_id, self.price, self.quantity)
        return all(each is None for each in told)


class Execution(NamedTuple):
    """The fills under one transaction id, or a single fill that has none."""

    fills: list[Fill]

    def side(self, side: str | None) -> list[Fill]:
        return [fill for fill in self.fills if fill.side == side]

    @property
    def tellings(self) -> list[list[Fill]]:
        """Each side tells of the whole trade. So, for all we know, does a fill with no side."""
        sides = (self.side("BUYI"), self.side("SELL"))
        return [*filter(None, sides), *([fill] for fill in self.side(None))]

    @property
    def quantity(self) -> Decimal | None:
        """That of the greater side, since the other may lack a fill."""
        if len({fill.quantity_unit for fill in self.fills} - {None}) > 1:
            return None
        sums = (total(fill.quantity for fill in own) for own in self.tellings)
        return max((each for each in sums if each is not None), default=None)

    @property
    def turnover(self) -> Money:
        sums = [_total_money([fill.turnover for fill in own]) for own in self.tellings]
        currencies = sorted({each.currency for each in sums if each.currency})
        amounts = [each.amount for each in sums if each.amount is not None]
        amount = max(amounts, default=None) if len(currencies) == 1 else None
        return Money(amount, min(currencies, default=None))


class DailyFills(NamedTuple):
    day: date
    venue: str
    isin: str
    transactions: int
    # None unless all of it is money in one currency.
    turnover: Decimal | None
    currency: str | None


# A trade's day, venue, ISIN and id, and a turnover that it once had.
AmendedTrade = tuple[date, str, str, str | None, Money]
Amendments = Mapping[AmendedTrade, Money]


def total(numbers: Iterable[Decimal | None]) -> Decimal | None:
    """None if there are none, or if any is unknown."""
    given = list(numbers)
    known = [number for number in given if number is not None]
    return reduce(EXACT.add, known) if known and len(known) == len(given) else None


def _total_money(sums: list[Money]) -> Money:
    currencies = {each.currency for each in sums if each.currency}
    amount = total(each.amount for each in sums) if len(currencies) == 1 else None
    return Money(amount, min(currencies, default=None))


def daily_fills(selections: list[Selection], amendments: Amendments) -> Iterator[DailyFills]:
    """Also for an instrument that has events and no fill."""
    days = heapq.merge(*(each.by_day() for each in selections), key=itemgetter(0))
    for day, of_day in groupby(days, itemgetter(0)):
        trades = executions([selection for _, selection in of_day], with_parties=False)
        for (venue, isin), own in trades.items():
            if "," not in isin:
                booked = ((each.fills[0].transaction_id, each.turnover) for each in own)
                turnover = _total_money(
                    [amendments.get((day, venue, isin, name, sum_), sum_) for name, sum_ in booked]
                )
                yield DailyFills(day, venue, isin, len(own), *turnover)


def executions(
    selections: list[Selection], *, with_parties: bool
) -> dict[tuple[str, str], list[Execution]]:
    """One day's, by venue and instrument. Without parties, it reads less and may lack them."""
    trades: dict[tuple[str, str], dict[object, Execution]] = defaultdict(dict)
    read = [*_ORDER, *_PARTIES, *_FIGURES]
    if with_parties:
        read.append(rts24.BY_NAME["passive_or_aggressive"])
    # Two entities may report one venue's fill.
    reported: set[Fill] = set()
    for selection in selections:
        fills: list[Fill] = []
        for found in selection.distinct_events(whole=with_parties):
            batch = found.batch()
            for instrument in zip(*batch.combinations(_INSTRUMENT).arguments, strict=True):
                trades.setdefault(instrument, {})
            own = found.only(batch.isin(rts24.STANDARD_EVENT, FILLS))
            places = (own.block.numbers(name, own.rows).tolist() for name in ("time", "sequence"))
            fills += map(Fill, *places, *map(own.batch().cells, read))
        fills = [fill for fill in fills if not fill.is_empty]
        _complete(fills, selection, with_parties)
        for fill in sorted(fills, key=attrgetter("sequence")):
            if not reported or fill not in reported:
                known = trades[fill.venue, fill.isin]
                key = fill.transaction_id or len(known)
                known.setdefault(key, Execution([])).fills.append(fill)
        reported.update(fills if len(selections) > 1 else ())
    return {instrument: list(own.values()) for instrument, own in trades.items()}


class _Stated(NamedTuple):
    """By an order's entry or amendment."""

    sequence: int
    side: str | None
    member: str | None
    client: str | None


# For each order id, those of each side and member that used it, in sequence.
_Statements = dict[tuple[object, ...], dict[tuple[str | None, str | None], list[_Stated]]]


def _statements(day: Selection, order_ids: set[str | None]) -> _Statements:
    stated: list[tuple[tuple[object, ...], _Stated]] = []
    for found in day.events() if order_ids else ():
        batch = found.batch()
        states = batch.isin(rts24.STANDARD_EVENT, ("NEWO", "REME"))
        own = found.only(states & batch.isin(rts24.ORDER_ID, order_ids))
        batch, numbers = own.batch(), own.block.numbers("sequence", own.rows).tolist()
        parties = map(_Stated, numbers, *map(batch.cells, _PARTIES))
        stated += zip(batch.rows(*_ORDER), parties, strict=True)
    statements: _Statements = defaultdict(lambda: defaultdict(list))
    for order, each in sorted(stated, key=lambda pair: pair[1].sequence):
        statements[order][each.side, each.member].append(each)
    return statements


def _complete(fills: list[Fill], day: Selection, with_parties: bool) -> None:
    """A bare fill has the side, member and client of its order's latest entry or amendment."""
    bare = [
        index
        for index, fill in enumerate(fills)
        if fill.order_id and not (fill.side and (not with_parties or (fill.member and fill.client)))
    ]
    statements = _statements(day, {fills[index].order_id for index in bare})
    for index in bare:
        fill = fills[index]
        users = statements[fill.venue, fill.isin, fill.book, fill.order_id]
        fitting = [
            own[earlier - 1]
            for (side, member), own in users.items()
            if fill.side in (None, side)
            and fill.member in (None, member)
            and (earlier := bisect_right(own, fill.sequence, key=attrgetter("sequence")))
        ]
        # Where several members or sides share the id, the fill could be any one's.
        if len(fitting) == 1:
            _, side, member, client = fitting[0]
            fills[index] = fill._replace(side=side, member=member, client=fill.client or client)
