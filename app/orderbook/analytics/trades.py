"""The list of trades, each put together from its fills."""

import heapq
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from operator import attrgetter
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field

from app.iso20022.measures import currency_of, notation_of
from app.iso20022.values import instant_text, plain
from app.orderbook.analytics.fills import Execution, Fill, executions, total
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
    notes: list[str] = Field(description="What the fills lack, or disagree on.")


class TradeKey(NamedTuple):
    """Its place in time. Times are text, which sorts as they do."""

    time: str
    entity: str
    sequence: int
    venue: str
    isin: str
    transaction_id: str
    # Tells apart the fills that have no transaction id.
    number: int


class Parties(NamedTuple):
    """Filters that keep a trade whole, with its other side."""

    member: str | None
    client: str | None
    order_id: str | None
    transaction_id: str | None
    # The pseudonym under which `client` may be shown.
    client_alias: str | None = None
    # One ISIN, or a strategy's legs.
    instrument: str | None = None
    book: str | None = None
    currency: str | None = None

    def match(self, execution: Execution) -> bool:
        return any(map(self._has, execution.fills))

    def _has(self, fill: Fill) -> bool:
        return (
            self.member in (None, fill.member)
            and self.instrument in (None, fill.isin)
            and self.book in (None, fill.book)
            and self.currency in (None, fill.currency)
            and self.order_id in (None, fill.order_id)
            and self.transaction_id in (None, fill.transaction_id)
            and (self.client in (None, fill.client) or (self.client_alias or "") == fill.client)
        )


class Listed(NamedTuple):
    key: TradeKey
    # Zero if it is unknown.
    size: Decimal
    execution: Execution


@remembered
def _whole_day(day: Selection) -> list[Listed]:
    listed = []
    for (venue, isin), own in executions([day], with_parties=True).items():
        for number, execution in enumerate(own):
            first, time = execution.fills[0], min(fill.time for fill in execution.fills)
            name = (first.transaction_id, 0) if first.transaction_id else ("", number)
            key = TradeKey(instant_text(time), day.entity, first.sequence, venue, isin, *name)
            listed.append(Listed(key, execution.quantity or Decimal(0), execution))
    return sorted(listed, key=attrgetter("key"))


def _of_day(day: Selection, parties: Parties, after: TradeKey | None) -> Iterator[Listed]:
    """Reads the whole day, since the period may end between a trade's fills."""
    start, end = period = day.filter.period
    assert start is not None
    assert end is not None
    listed = _whole_day(replace(day, filter=replace(day.filter, period=period.whole_days)))
    first = bisect_left(listed, instant_text(start), key=attrgetter("key.time"))
    if after:
        first = max(first, bisect_right(listed, after, key=attrgetter("key")))
    last = bisect_right(listed, instant_text(end), key=attrgetter("key.time"))
    within = map(listed.__getitem__, range(first, last))
    return (each for each in within if parties.match(each.execution)) if any(parties) else within


def _of_entity(selection: Selection, parties: Parties, after: TradeKey | None) -> Iterator[Listed]:
    days = days_of(selection)
    first = bisect_left(days, after.time[:10], key=lambda day: day[0].isoformat()) if after else 0
    for _, day in days[first:]:
        yield from _of_day(day, parties, after)


def by_time(
    selections: list[Selection], parties: Parties, after: TradeKey | None
) -> Iterator[Listed]:
    own = (_of_entity(selection, parties, after) for selection in selections)
    return heapq.merge(*own, key=attrgetter("key"))


def _rank(size: Decimal, key: TradeKey) -> tuple[Decimal, TradeKey]:
    return size.copy_negate(), key


@remembered
def _ranked(selections: tuple[Selection, ...], parties: Parties) -> list[Listed]:
    return sorted(by_time(list(selections), parties, None), key=lambda t: _rank(t.size, t.key))


def by_size(
    selections: list[Selection], parties: Parties, after: tuple[Decimal, TradeKey] | None
) -> Iterator[Listed]:
    """The largest first."""
    ranked = _ranked(tuple(selections), parties)
    skipped = (
        bisect_right(ranked, _rank(*after), key=lambda t: _rank(t.size, t.key)) if after else 0
    )
    return map(ranked.__getitem__, range(skipped, len(ranked)))


def described(listed: Listed) -> BookTrade:
    key, _, execution = listed
    prices = {(each.price, each.price_unit) for each in execution.fills if each.price is not None}
    price, price_unit = next(iter(prices)) if len(prices) == 1 else (None, None)
    quantity = execution.quantity
    units = (fill.quantity_unit for fill in execution.fills if quantity is not None)
    unit = next(filter(None, units), "")
    buys, sells, others = map(execution.side, ("BUYI", "SELL", None))
    sizes = {total(fill.quantity for fill in own) for own in (buys, sells) if own}
    notes = {
        "The fill has no transaction id, so may be the other side of another trade here.": (
            not key.transaction_id
        ),
        "No buyer's fill was reported.": not buys,
        "No seller's fill was reported.": not sells,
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
        side_unknown=list(map(_side, others)),
        aggressor=_aggressor(buys, sells),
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
    )


def _aggressor(buys: list[Fill], sells: list[Fill]) -> Literal["BUYI", "SELL"] | None:
    """The side marked aggressive, or else the one opposite the only side marked passive."""
    buyers, sellers = ({fill.role for fill in own} for own in (buys, sells))
    if "AGRE" in buyers | sellers:
        bought, sold = "AGRE" in buyers, "AGRE" in sellers
    else:
        bought, sold = "PASV" in sellers, "PASV" in buyers
    if bought == sold:
        return None
    return "BUYI" if bought else "SELL"
