"""Reads the stored events of one day into a `MarketDay` for each instrument.

Work on columns has a fixed cost, which thousands of small instruments could not each afford. So
events are decoded, and trades are put together, for a whole group of instruments at once.
"""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from itertools import chain, islice

import numpy as np

from app.iso20022.batch.columns import Indices
from app.iso20022.values import DAY, start_of
from app.orderbook.events.selection import Selection
from app.orderbook.replay.events import (
    AUCTION_FIELDS,
    FIELDS_READ,
    ReplayEvent,
    affects_an_order,
    decoded,
)
from app.orderbook.replay.open_orders import key_numbers
from app.rules.fields import rts24
from app.surveillance.market.day import MarketDay
from app.surveillance.market.groups import GROUP_EVENTS, Group, groups_of_day
from app.surveillance.market.orders import DETAIL_FIELDS, Details, InstrumentOrders
from app.surveillance.market.trades import executions_by_isin, trades_of

_FIELDS = (*FIELDS_READ, *AUCTION_FIELDS, rts24.OWN_EVENT, *DETAIL_FIELDS)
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


def _days_of_group(group: Group, day: date) -> Iterator[MarketDay]:
    midnight, times = start_of(day), group.events.times
    is_today = (times >= midnight) & (times < midnight + DAY)
    is_strategy = group.events.has(rts24.LEGS)
    events, strategies, followed = (
        Counter(group.isins.at(group.isins.codes[is_counted]))
        for is_counted in (is_today, is_today & is_strategy, ~is_strategy)
    )
    in_sequence = _in_sequence(group, np.flatnonzero(~is_strategy))
    stream = chain.from_iterable(
        _decoded(group, in_sequence[first : first + GROUP_EVENTS])
        for first in range(0, len(in_sequence), GROUP_EVENTS)
    )
    instruments = {isin: InstrumentOrders(isin, midnight) for isin in sorted(group.isins.values)}
    for isin, followed_orders in instruments.items():
        for event, details in islice(stream, followed[isin]):
            followed_orders.add(event, details)
    fills = [each.fill for instrument in instruments.values() for each in instrument.fills]
    executions = executions_by_isin(fills, midnight)
    for isin in sorted(events):
        instrument = instruments.pop(isin)
        orders, phases = instrument.finish()
        trades = list(trades_of(executions.pop(isin, []), instrument))
        left_out = instrument.left_out + Counter({_STRATEGIES: strategies[isin]})
        yield MarketDay(isin, day, orders, trades, phases, events[isin], left_out)


def _in_sequence(group: Group, rows: Indices) -> Indices:
    """Returns these rows, with each order's events in the order in which they happened."""
    if not len(rows):
        return rows
    events = group.events.take(rows)
    keys = np.unique(key_numbers(events), return_inverse=True)[1]
    order = events.sequence_order(keys * len(group.isins.values) + group.isins.codes[rows])
    return rows if order is None else rows[order]


def _decoded(group: Group, rows: Indices) -> Iterator[tuple[ReplayEvent, Details]]:
    events = group.events.take(rows)
    details = map(
        Details,
        group.entities.at(group.entities.codes[rows]),
        events.sequences.tolist(),
        affects_an_order(events).tolist(),
        *map(events.cells, DETAIL_FIELDS),
    )
    return zip(decoded(events), details, strict=True)
