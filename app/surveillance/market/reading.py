"""Reads the stored events of one day into a `MarketDay` for each instrument.

Work on columns has a fixed cost, which thousands of small instruments could not each afford. So
events are decoded, and trades are put together, for a whole group of instruments at once.
"""

from collections.abc import Iterator
from datetime import date
from operator import itemgetter

import numpy as np

from app.iso20022.batch.columns import Column, Field, Indices
from app.iso20022.values import DAY, start_of
from app.orderbook.blocks.event_batches import EventBatch
from app.orderbook.events.selection import Selection
from app.orderbook.replay.events import AUCTION_FIELDS, CHANGES, FIELDS_READ
from app.rules.fields import rts24
from app.rules.orders.sequence import in_sequence
from app.surveillance.market.day import MarketDay, Phase
from app.surveillance.market.groups import GROUP_EVENTS, Group, groups_of_day
from app.surveillance.market.orders import (
    PARTY_FIELDS,
    TRADE_FIELDS,
    Followed,
    OrderEvents,
    book_of,
    follow_orders,
)
from app.surveillance.market.phases import PHASE, follow_phases, kind_of_phase
from app.surveillance.market.plain_orders import add_plain_orders
from app.surveillance.market.trades import trades_among

_FIELDS = (*FIELDS_READ, *AUCTION_FIELDS, rts24.OWN_EVENT, *PARTY_FIELDS, *TRADE_FIELDS)
_STRATEGIES = "events of strategies, which are orders in several instruments"


def market_days(
    selections: list[Selection], day: date, isins: frozenset[str] | None
) -> Iterator[MarketDay]:
    """Yields each instrument that has an event on this UTC day, in ISIN order.

    There is one selection for each entity, and it must not be narrowed in time. If `isins` is None,
    all instruments are read. The events of a strategy are counted with one of its legs.
    """
    # If two entities report one event, the record that shows persons' real ids is used.
    preferred = sorted(selections, key=lambda each: each.visibility.of_requests is not None)
    for group in groups_of_day(preferred, start_of(day), isins, _FIELDS):
        yield from _days_of_group(group, day)


def _days_of_group(group: Group, day: date) -> list[MarketDay]:
    (batch, isins, entities), midnight = group, start_of(day)
    is_today = (batch.times >= midnight) & (batch.times < midnight + DAY)
    counts = np.bincount(isins.codes[is_today]).tolist()
    markets = {
        isin: MarketDay(isin, day, [], [], events=count)
        for isin, count in sorted(zip(isins.values, counts, strict=False))
        if count
    }
    is_strategy, followed = batch.has(rts24.LEGS), Followed()
    followed.left_out.update(
        (isin, _STRATEGIES) for isin in isins.at(isins.codes[is_today & is_strategy])
    )

    books = _numbered(batch, isins.codes, rts24.VENUE, rts24.BOOK)
    changes, is_in_auction = follow_phases(batch, books, is_today & ~is_strategy)
    keys, units = _numbered(batch, books, rts24.ORDER_ID), _book_units(batch, books)
    events = OrderEvents(
        batch, np.arange(batch.size), keys, is_today, is_in_auction, entities, units
    )
    for isin, phase in _phases(events.take(np.array(changes, np.intp))):
        markets[isin].phases.append(phase)

    in_order = in_sequence(keys, batch.times, batch.sequences)
    for rows in _whole_orders(in_order[~is_strategy[in_order]], keys):
        some = events.take(rows)
        follow_orders(some.take(np.flatnonzero(~add_plain_orders(some, followed))), followed)
    isin_at_row = isins.cells()
    for row, order in sorted(followed.orders, key=itemgetter(0)):
        markets[isin_at_row[row]].orders.append(order)
    for isin, trade in trades_among(followed, midnight):
        markets[isin].trades.append(trade)
    for (isin, reason), count in (+followed.left_out).items():
        markets[isin].left_out[reason] = count
    return list(markets.values())


def _numbered(batch: EventBatch, numbers: Indices, *fields: Field) -> Indices:
    """Returns new numbers, which are equal for events that are equal in `numbers` and `fields`."""
    for field in fields:
        codes = batch.codes(field)
        numbers = np.unique(numbers * (codes.max() + 1) + codes, return_inverse=True)[1]
    return numbers


def _book_units(batch: EventBatch, books: Indices) -> Column:
    """Returns, for each event, the unit of the first limit price in its book, or None."""
    priced = np.flatnonzero(batch.has(rts24.LIMIT.unit))
    priced_books, firsts = np.unique(books[priced], return_index=True)
    values, codes = Column.of([None, *batch.take(priced[firsts]).cells(CHANGES["price_unit"])])
    code_of_book = np.zeros(books.max() + 1, np.intp)
    code_of_book[priced_books] = codes[1:]
    return Column(values, code_of_book[books])


def _phases(changes: OrderEvents) -> Iterator[tuple[str, Phase]]:
    """Yields the phase that begins at each of these events, with its ISIN."""
    batch = changes.batch
    for (isin, venue, book, name), start, entity, unit in zip(
        batch.rows(rts24.SINGLE_ISIN, rts24.VENUE, rts24.BOOK, PHASE),
        batch.times.tolist(),
        changes.entities.cells(),
        changes.book_units.cells(),
        strict=True,
    ):
        yield isin, Phase(book_of(entity, venue, book, unit), start, name, kind_of_phase(name))


def _whole_orders(rows: Indices, keys: Indices) -> Iterator[Indices]:
    """Cuts rows that are sorted by key into runs of about a group's size, between two keys.

    That limits the memory for decoding an instrument that is larger than a group.
    """
    sorted_keys = keys[rows]
    cuts = sorted_keys.searchsorted(sorted_keys[GROUP_EVENTS::GROUP_EVENTS])
    return filter(len, np.split(rows, cuts))
