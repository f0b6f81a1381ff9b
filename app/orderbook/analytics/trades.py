"""Lists the trades in order books, by time or by size, a page at a time.

`executions` puts a day's fills together into trades. This module sorts those, caches them for the
next page, and filters them. Only the trades on the page that is served are turned into the API's
model, by `described`.
"""

import heapq
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import repeat
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from app.iso20022.batch.columns import Column, Indices
from app.iso20022.measures import currency_of, notation_of
from app.iso20022.values import instant_text, plain
from app.orderbook.analytics.corrections import TapeReports, TapeStatus, correction_of
from app.orderbook.analytics.executions import Execution, Trades, trades_of_day
from app.orderbook.analytics.fills import Fill, total
from app.orderbook.events.cache import days_of, remembered
from app.orderbook.events.selection import Selection


class TradeSide(BaseModel):
    """One order's fill."""

    order_id: str | None
    order_book: str
    member: str | None
    client: str | None
    price: str | None
    quantity: str | None
    filled_at: str


class BookTrade(BaseModel):
    entity: str
    time: str = Field(description="That of its earliest fill.")
    venue: str
    isin: str = Field(description="For a strategy, its legs, separated by commas.")
    transaction_id: str | None
    price: str | None = Field(description="Null if its fills give none, or differ.")
    price_notation: str | None
    currency: str | None = Field(description="That of the price.")
    quantity: str | None = Field(description="The sum of the greater side.")
    quantity_notation: str | None
    quantity_currency: str | None
    buyers: list[TradeSide]
    sellers: list[TradeSide]
    side_unknown: list[TradeSide]
    aggressor: Literal["BUYI", "SELL"] | None = Field(
        description="By field 44. Null if that does not tell, as in an auction."
    )
    routed: bool = Field(description="The order was routed, so it traded at another venue.")
    tape_status: TapeStatus | None = Field(
        description="What the tape later did to the trade. The figures here are still the book's."
    )
    notes: list[str] = Field(description="What the fills lack or disagree on, and any caveat.")


class TradeKey(NamedTuple):
    """A trade's place in time order. `time` is text of a fixed width, which sorts as time does."""

    time: str
    entity: str
    sequence: int
    venue: str
    isin: str
    transaction_id: str
    # This tells apart the trades that have no transaction id. It is 0 for the others.
    number: int


class TradeFilter(NamedTuple):
    """Selects trades. If one fill meets every condition, the whole trade is kept, with both sides.

    A condition that is None accepts any value.
    """

    member: str | None
    client: str | None
    order_id: str | None
    transaction_id: str | None
    # A fill also matches `client` if it shows this pseudonym in its place.
    client_alias: str | None = None
    # This is one ISIN, or the ISINs of a strategy's legs joined by commas.
    instrument: str | None = None
    book: str | None = None
    currency: str | None = None

    def rows_in(self, trades: Trades) -> Indices:
        """Returns the rows of the trades that match."""
        columns = trades.fills.columns | {"currency": trades.fills.currencies()}
        conditions = self._asdict() | {"isin": self.instrument}
        matches = np.ones(len(trades.fills), bool)
        for name in ("member", "isin", "book", "currency", "order_id", "transaction_id"):
            if conditions[name] is not None:
                matches &= columns[name].isin({conditions[name]})
        if self.client is not None:
            matches &= columns["client"].isin({self.client, self.client_alias})
        return trades.with_a_fill(matches)


class ListedTrade(NamedTuple):
    """A trade with the two keys by which it can be sorted."""

    entity: str
    # This is the `number` of the trade's key.
    number: int
    # This is the trade's quantity, or zero if that is unknown.
    size: Decimal
    execution: Execution

    @property
    def key(self) -> TradeKey:
        """Builds the key each time, because keeping it would add much to a trade's memory."""
        trade = self.execution
        place = instant_text(trade.time), self.entity, trade.fills[0].sequence
        return TradeKey(*place, trade.venue, trade.isin, trade.transaction_id or "", self.number)


@dataclass(frozen=True)
class _DayListing:
    """All the trades of one entity's day, with the columns of `ListedTrade`."""

    entity: str
    trades: Trades
    numbers: Indices
    sizes: Column
    # These are the rows of the trades, in the order of their keys.
    in_order: Indices

    def at(self, rows: Indices) -> Iterator[ListedTrade]:
        """Yields the trades in these rows."""
        numbers = (int(self.numbers[row]) for row in rows)
        sizes = (self.sizes.values[self.sizes.codes[row]] for row in rows)
        return map(ListedTrade, repeat(self.entity), numbers, sizes, self.trades.executions(rows))

    def one(self, row: int) -> ListedTrade:
        return next(self.at(np.array([row])))


def _ranks(column: Column, absent: Any = None) -> Indices:
    """Returns numbers that sort as the column's values do. `absent` stands in for None.

    >>> _ranks(Column.of(["b", None, "a", "b"]), absent="").tolist()
    [2, 0, 1, 2]
    """
    values = [absent if value is None else value for value in column.values]
    rank_of = {value: rank for rank, value in enumerate(sorted(values))}
    return np.array([rank_of[value] for value in values], np.intp)[column.codes]


@remembered
def _whole_day(day: Selection) -> _DayListing:
    """Returns all the trades of one entity's day."""
    trades = trades_of_day([day], with_clients=True)
    firsts = trades.edges[:-1]
    sequences = trades.fills.sequences[firsts]
    # Cursors hold the trades' numbers, which follow the sequence numbers of each instrument.
    instruments = trades.fills.numbered_by("venue", "isin")[firsts]
    rows, numbers = np.lexsort((sequences, instruments)), np.zeros(len(trades), np.intp)
    numbers[rows] = np.arange(len(rows)) - np.searchsorted(instruments[rows], instruments[rows])
    numbers[trades.fills.has("transaction_id")[firsts]] = 0
    names = (_ranks(trades.column(name), "") for name in ("venue", "isin", "transaction_id"))
    key = (trades.times, sequences, *names, numbers)
    quantities = trades.quantities()
    sizes = Column([quantity or Decimal(0) for quantity in quantities.values], quantities.codes)
    return _DayListing(day.entity, trades, numbers, sizes, np.lexsort(key[::-1]))


def _day_around(day: Selection) -> _DayListing:
    """Returns the trades of the whole day, since a period may begin or end within a trade."""
    return _whole_day(replace(day, filter=replace(day.filter, period=day.filter.period.whole_days)))


@remembered
def _matching_rows(day: Selection, parties: TradeFilter) -> Indices:
    """Returns the rows in `_day_around(day)` of the period's matching trades, in time order."""
    listing, (start, end) = _day_around(day), day.filter.period
    assert start is not None
    assert end is not None
    rows, times = listing.in_order, listing.trades.times[listing.in_order]
    rows = rows[(times >= start) & (times <= end)]
    return rows[np.isin(rows, parties.rows_in(listing.trades))] if any(parties) else rows


def _of_entity(
    selection: Selection, parties: TradeFilter, after: TradeKey | None
) -> Iterator[ListedTrade]:
    """Yields one entity's matching trades in time order, starting on the day of `after`."""
    days = days_of(selection)
    first = bisect_left(days, after.time[:10], key=lambda day: day[0].isoformat()) if after else 0
    for _, day in days[first:]:
        yield from _following(_day_around(day), _matching_rows(day, parties), after)


def _following(
    listing: _DayListing, rows: Indices, after: TradeKey | None
) -> Iterator[ListedTrade]:
    """Yields the trades that follow `after`, out of rows that are in time order."""
    first = bisect_right(rows, after, key=lambda row: listing.one(row).key) if after else 0
    return listing.at(rows[first:])


def by_time(
    selections: list[Selection], parties: TradeFilter, after: TradeKey | None
) -> Iterator[ListedTrade]:
    """Yields the matching trades that follow `after`, the earliest first, across all entities."""
    by_entity = (_of_entity(selection, parties, after) for selection in selections)
    return heapq.merge(*by_entity, key=attrgetter("key"))


def _rank(size: Decimal, key: TradeKey) -> tuple[Decimal, TradeKey]:
    """Returns a sort key that puts larger trades first, and equal ones in time order."""
    return size.copy_negate(), key


def _rank_of(trade: ListedTrade) -> tuple[Decimal, TradeKey]:
    return _rank(trade.size, trade.key)


@remembered
def _ranked(selections: tuple[Selection, ...], parties: TradeFilter) -> list[ListedTrade]:
    """Returns all the matching trades, the largest first."""
    return sorted(by_time(list(selections), parties, None), key=attrgetter("size"), reverse=True)


@remembered
def _ranked_rows(day: Selection, parties: TradeFilter) -> Indices:
    """Returns the rows in `_day_around(day)` of the matching trades, the largest first."""
    rows = _matching_rows(day, parties)
    return rows[np.argsort(-_ranks(_day_around(day).sizes)[rows], kind="stable")]


def by_size(
    selections: list[Selection], parties: TradeFilter, after: tuple[Decimal, TradeKey] | None
) -> Iterator[ListedTrade]:
    """Yields the matching trades that follow `after`, the largest first."""
    days = [day for selection in selections for _, day in days_of(selection)]
    if len(days) != 1:
        ranked = _ranked(tuple(selections), parties)
        first = bisect_right(ranked, _rank(*after), key=_rank_of) if after else 0
        return map(ranked.__getitem__, range(first, len(ranked)))
    # One day's trades are in the cache already, and must not count twice against its budget.
    listing, rows = _day_around(days[0]), _ranked_rows(days[0], parties)
    if after:
        first = bisect_right(rows, _rank(*after), key=lambda row: _rank_of(listing.one(row)))
        rows = rows[first:]
    return listing.at(rows)


def described(listed: ListedTrade, tape: TapeReports) -> BookTrade:
    """Builds the API's model of a trade, with notes on what its fills lack or disagree on."""
    key, execution = listed.key, listed.execution
    prices = {(fill.price, fill.price_unit) for fill in execution.fills if fill.price is not None}
    price, price_unit = next(iter(prices)) if len(prices) == 1 else (None, None)
    quantity = execution.quantity
    units = (fill.quantity_unit for fill in execution.fills if quantity is not None)
    unit = next(filter(None, units), "")
    buys, sells, without_side = map(execution.side, ("BUYI", "SELL", None))
    sizes = {
        total(fill.quantity for fill in side_fills) for side_fills in (buys, sells) if side_fills
    }
    tape_status = correction_of(execution, tape).status
    notes = {
        "The trade was cancelled on the tape, and reconciliation leaves it out.": (
            tape_status == "cancelled"
        ),
        "The trade was amended on the tape. These are its figures in the order book.": (
            tape_status == "amended"
        ),
        "The order was routed, so it traded at another venue. This is not this venue's turnover.": (
            execution.is_routed
        ),
        "The fill has no transaction id, so may be the other side of another trade here.": (
            not key.transaction_id
        ),
        "No buyer's fill was reported.": not buys and not execution.is_routed,
        "No seller's fill was reported.": not sells and not execution.is_routed,
        "The quantities bought and sold differ.": len(sizes - {None}) > 1,
        "The fills are at different prices.": len(prices) > 1,
        "No fill gives a price.": not prices,
        "Quantities are missing, or in several units.": quantity is None or None in sizes,
        "A fill's member is not known.": not all(fill.member for fill in execution.fills),
    }
    return BookTrade(
        entity=key.entity,
        time=key.time,
        venue=key.venue,
        isin=key.isin,
        transaction_id=key.transaction_id or None,
        price=_text(price),
        price_notation=price_unit and notation_of(price_unit),
        currency=currency_of(price_unit),
        quantity=_text(quantity),
        quantity_notation=notation_of(unit) or None,
        quantity_currency=currency_of(unit),
        buyers=list(map(_side, buys)),
        sellers=list(map(_side, sells)),
        side_unknown=list(map(_side, without_side)),
        aggressor=_aggressor(buys, sells),
        routed=execution.is_routed,
        tape_status=tape_status,
        notes=[note for note, holds in notes.items() if holds],
    )


def _text(number: Decimal | None) -> str | None:
    return None if number is None else plain(number)


def _side(fill: Fill) -> TradeSide:
    return TradeSide(
        order_id=fill.order_id,
        order_book=fill.book,
        member=fill.member,
        client=fill.client,
        price=_text(fill.price),
        quantity=_text(fill.quantity),
        filled_at=instant_text(fill.time),
    )


def _aggressor(buys: list[Fill], sells: list[Fill]) -> Literal["BUYI", "SELL"] | None:
    """Returns the side whose order caused the trade, or None if the fills do not tell.

    That is the side marked aggressive, or else the one opposite the only side marked passive.
    """
    buyer_roles, seller_roles = ({fill.role for fill in fills} for fills in (buys, sells))
    if "AGRE" in buyer_roles | seller_roles:
        buyer_aggressed, seller_aggressed = "AGRE" in buyer_roles, "AGRE" in seller_roles
    else:
        buyer_aggressed, seller_aggressed = "PASV" in seller_roles, "PASV" in buyer_roles
    if buyer_aggressed == seller_aggressed:
        return None
    return "BUYI" if buyer_aggressed else "SELL"
