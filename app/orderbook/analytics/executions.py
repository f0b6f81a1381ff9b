"""Defines a trade. Every route that shows or counts the trades in an order book uses this module.

The law (RTS 24, Article 12 and field 48) gives each transaction an id that is unique at its venue
on its trading day. So a trade is the fills of one venue and instrument under one transaction id.
That is usually a buyer's fill and a seller's, but a side can be missing, and in an auction each
side can have many fills. Each side describes the whole trade, so the two are never added together.
The fill of an order that was routed to another venue (Article 7(3)) is a trade at that other venue.

The rest is the hub's policy:

- A trade's time, and so its UTC day, is that of its earliest fill.
- A fill with no transaction id is a trade of its own.
- A venue's trading day need not be a UTC day, so an id can come again within one UTC day, and one
  trade can have fills on two. `_continues` tells a late fill from a new trade with the same id.
- A fill takes what it lacks from its order. `fill_orders` does that.
- A trade that was later cancelled on the tape is still a trade in the book. See `corrections`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.arrays import ranges
from app.iso20022.batch.columns import Column, Indices
from app.iso20022.values import DAY, SECOND
from app.orderbook.analytics.fill_orders import completed_fills
from app.orderbook.analytics.fills import Fill, Fills, Money, total, total_money
from app.orderbook.blocks.format import Numbers
from app.orderbook.events.selection import Selection
from app.rules.orders.sequence import passes_local_midnight
from app.web.requests.parameters import Period

# Fills on two UTC days can be one trade only if they are all this near to midnight.
AROUND_MIDNIGHT = 300 * SECOND
# A fill that follows another with its id this closely is always part of the same trade. The limit
# is lower across midnight, because many venues begin their ids again there.
_CLOSE, _CLOSE_ACROSS_MIDNIGHT = 60 * SECOND, SECOND
_SEQUENCE = attrgetter("sequence")
_TRADES_AT_ONCE = 200


class Execution(NamedTuple):
    """One trade, with its fills in the order of their sequence numbers."""

    fills: list[Fill]
    # This is the time of the earliest fill.
    time: int
    # In this period the transaction id means this trade, and not another with the same id.
    id_period: Period
    # A routed trade happened at another venue.
    is_routed: bool

    @property
    def venue(self) -> str:
        return self.fills[0].venue

    @property
    def isin(self) -> str:
        return self.fills[0].isin

    @property
    def transaction_id(self) -> str | None:
        return self.fills[0].transaction_id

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
        if len(self.fills) == 1:
            return self.fills[0].quantity
        if len({fill.quantity_unit for fill in self.fills} - {None}) > 1:
            return None
        sums = (total(fill.quantity for fill in group) for group in self.fills_by_side)
        return max((quantity for quantity in sums if quantity is not None), default=None)

    @property
    def turnover(self) -> Money:
        """Returns the turnover of the greater side. It has an amount only if in one currency."""
        sums = [total_money([fill.turnover for fill in group]) for group in self.fills_by_side]
        currencies = sorted({money.currency for money in sums if money.currency})
        amounts = [money.amount for money in sums if money.amount is not None]
        amount = max(amounts, default=None) if len(currencies) == 1 else None
        return Money(amount, min(currencies, default=None))


@dataclass(frozen=True)
class Trades:
    """Trades as columns. Iterating over them gives an `Execution` for each."""

    # Trade `n` has the fills from `edges[n]` up to `edges[n + 1]`.
    fills: Fills
    edges: Indices
    # These hold the other attributes of `Execution`. A period is a row of two times.
    times: Numbers
    id_periods: Numbers
    is_routed: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Execution]:
        return self.executions(np.arange(len(self)))

    def executions(self, rows: Indices) -> Iterator[Execution]:
        """Yields the trades in these rows as objects. It makes only a few at a time."""
        for first in range(0, len(rows), _TRADES_AT_ONCE):
            some = rows[first : first + _TRADES_AT_ONCE]
            fill_rows, edges = self._fills_of(some)
            fills = self.fills.listed(fill_rows)
            yield from map(
                Execution,
                (fills[start:end] for start, end in pairwise(edges.tolist())),
                self.times[some].tolist(),
                map(Period._make, self.id_periods[some].tolist()),
                self.is_routed[some].tolist(),
            )

    def take(self, rows: Indices) -> Self:
        """Returns the trades in these rows, in this order."""
        if np.array_equal(rows, np.arange(len(self))):
            return self
        fill_rows, edges = self._fills_of(rows)
        own = self.times[rows], self.id_periods[rows], self.is_routed[rows]
        return type(self)(self.fills.take(fill_rows), edges, *own)

    def _fills_of(self, rows: Indices) -> tuple[Indices, Indices]:
        """Returns the rows of these trades' fills, and the edges of the trades among those."""
        counts = self.edges[rows + 1] - self.edges[rows]
        fill_rows = ranges(self.edges[rows], counts) if len(rows) else rows
        return fill_rows, np.append(0, counts.cumsum())

    @property
    def trade_of_fill(self) -> Indices:
        """For each fill, the row of its trade."""
        return np.repeat(np.arange(len(self)), np.diff(self.edges))

    def column(self, name: str) -> Column:
        """Returns an attribute of each trade's first fill, such as the ISIN."""
        return self.fills.columns[name].take(self.edges[:-1])

    def with_a_fill(self, is_wanted: NDArray[np.bool_]) -> Indices:
        """Returns the rows of the trades that have a fill which is marked as true."""
        return np.unique(self.trade_of_fill[is_wanted])

    def quantities(self) -> Column:
        """Returns each trade's `Execution.quantity`.

        Most trades have one or two fills, and many are alike in their sides and quantities. The
        quantity is worked out once for each such kind of trade, and for each trade with more fills.
        """
        terms = self.fills.numbered_by("side", "quantity", "quantity_unit") + 1
        firsts, counts = self.edges[:-1], np.diff(self.edges)
        second_terms = np.where(counts == 2, terms[self.edges[1:] - 1], 0)
        kinds = np.where(counts > 2, -firsts, terms[firsts] * (len(terms) + 1) + second_terms)
        _, examples, kind_of_trade = np.unique(kinds, return_index=True, return_inverse=True)
        values, codes = Column.of([trade.quantity for trade in self.executions(examples)])
        return Column(values, codes[kind_of_trade])


def trades_in(day: Selection) -> Trades:
    """Returns the trades whose time is in the selection's period, in time order.

    The period must be within one UTC day. The whole day is read, since the period may begin or end
    between the fills of a trade. The selection may be narrowed to a venue and an instrument, but to
    nothing that could separate the fills of a trade, such as a member.
    """
    start, end = period = day.filter.period
    assert start is not None
    assert end is not None
    trades = trades_of_day([_with_period(day, period.whole_days)])
    return trades.take(np.flatnonzero((trades.times >= start) & (trades.times <= end)))


def trades_of_day(days: list[Selection], *, with_clients: bool = False) -> Trades:
    """Returns one UTC day's trades in time order. Each selection is that whole day of one entity.

    Unless `with_clients` is true, less is read, and the fills may lack their client and role.
    """
    midnight = days[0].filter.period.start
    assert midnight is not None
    widened = Period(midnight - AROUND_MIDNIGHT, midnight + DAY + AROUND_MIDNIGHT - 1)
    found = [completed_fills(_with_period(day, widened), with_clients=with_clients) for day in days]
    fills = found[0] if len(found) == 1 else _counted_once(found)
    return trades_of(fills, midnight)


def _counted_once(by_entity: list[Fills]) -> Fills:
    """Joins the entities' fills. Two entities may report the same fill of one venue."""
    joined: list[Fill] = []
    for fills in by_entity:
        known = set(joined)
        joined += [fill for fill in fills.listed(np.arange(len(fills))) if fill not in known]
    return Fills.of(joined)


def trades_of(fills: Fills, midnight: int) -> Trades:
    """Puts fills together into the trades that begin on the day of `midnight`, in time order.

    Nearly always, the fills with one id are close together within the day, and none is routed. They
    are then one trade. Only the other fills go through `_trades_with_id`.
    """
    in_time_order = np.lexsort((fills.sequences, fills.times))
    ids = fills.numbered_by("venue", "isin", "transaction_id")
    ids = np.where(fills.has("transaction_id"), ids, len(fills) + np.arange(len(fills)))
    _, first_places, ids = np.unique(ids[in_time_order], return_index=True, return_inverse=True)
    # From here on, every array has an item for each fill, in time order.
    times, first_with_id = fills.times[in_time_order], first_places[ids]
    trade_times = times[first_with_id]
    is_unusual = (times < midnight) | (times >= midnight + DAY) | (times - trade_times > _CLOSE)
    is_unusual |= fills.columns["is_routed"].where(bool)[in_time_order]
    is_unusual = np.isin(ids, ids[is_unusual])
    # The trades with one id are numbered from 1. A fill of another day's trade keeps the number 0.
    numbers = np.where(is_unusual, 0, 1)
    id_periods = np.tile([midnight, midnight + DAY - 1], (len(fills), 1))
    is_routed = np.zeros(len(fills), bool)

    by_id: dict[int, list[Fill]] = defaultdict(list)
    # Two fills can be equal, so an object's identity leads back to its place in the arrays.
    place_of = {}
    unusual = np.flatnonzero(is_unusual)
    for place, fill in zip(unusual.tolist(), fills.listed(in_time_order[unusual]), strict=True):
        by_id[int(ids[place])].append(fill)
        place_of[id(fill)] = place
    for with_id in by_id.values():
        for number, trade in enumerate(_trades_with_id(with_id, midnight), 1):
            for place in (place_of[id(fill)] for fill in trade.fills):
                numbers[place], trade_times[place] = number, trade.time
                id_periods[place], is_routed[place] = trade.id_period, trade.is_routed

    order = np.lexsort((fills.sequences[in_time_order], numbers, first_with_id, trade_times))
    order = order[numbers[order] > 0]
    begins_trade = np.diff(ids[order], prepend=-1) | np.diff(numbers[order], prepend=0)
    starts = np.flatnonzero(begins_trade)
    firsts = order[starts]
    return Trades(
        fills.take(in_time_order[order]),
        np.append(starts, len(order)),
        trade_times[firsts],
        id_periods[firsts],
        is_routed[firsts],
    )


def _with_period(selection: Selection, period: Period) -> Selection:
    """Replaces the selection's period. What a data request does not open stays hidden."""
    return replace(selection, filter=replace(selection.filter, period=period))


def _trades_with_id(fills: list[Fill], midnight: int) -> Iterator[Execution]:
    """Yields the trades that begin on the day of `midnight`, out of fills that share one id.

    The fills are in time order, and include those just before and just after the day.
    """
    next_midnight = midnight + DAY
    today = [fill for fill in fills if midnight <= fill.time < next_midnight]
    if len(today) == len(fills):
        from_yesterday, from_tomorrow = [], []
    else:
        from_yesterday = _late_fills(fills, midnight)
        from_tomorrow = _late_fills(fills, next_midnight)
    groups: list[list[Fill]] = []
    for fill in today[len(from_yesterday) :]:
        if groups and _continues(groups[-1], fill):
            groups[-1].append(fill)
        else:
            groups.append([fill])
    if not groups:
        return
    groups[-1] += from_tomorrow
    # Between two trades with one id, the id changes its meaning halfway.
    starts = [
        (from_yesterday[-1].time + groups[0][0].time) // 2 if from_yesterday else midnight,
        *((earlier[-1].time + later[0].time) // 2 for earlier, later in pairwise(groups)),
        next_midnight + AROUND_MIDNIGHT if from_tomorrow else next_midnight,
    ]
    for group, (start, following) in zip(groups, pairwise(starts), strict=True):
        for own, is_routed in _by_place(group):
            in_sequence = sorted(own, key=_SEQUENCE)
            yield Execution(in_sequence, own[0].time, Period(start, following - 1), is_routed)


def _late_fills(fills: list[Fill], midnight: int) -> list[Fill]:
    """Returns the first fills after this midnight, if they continue a trade from before it.

    Only fills near midnight are looked at. The days on both sides read those, so they agree, and
    no fill is lost or counted twice.
    """
    near = [fill for fill in fills if -AROUND_MIDNIGHT <= fill.time - midnight < AROUND_MIDNIGHT]
    before = [fill for fill in near if fill.time < midnight]
    late: list[Fill] = []
    for fill in near[len(before) :] if before else ():
        if not _continues(before + late, fill):
            break
        late.append(fill)
    return late


def _continues(earlier: list[Fill], fill: Fill) -> bool:
    """Tells whether a fill is part of the same trade as the earlier fills with its id.

    It is if it follows them closely. A later fill is if its side has so far traded less than the
    other side, unless the venue's next trading day may have begun in the pause.
    """
    previous = earlier[-1].time
    pause, is_same_day = fill.time - previous, previous // DAY == fill.time // DAY
    if pause <= (_CLOSE if is_same_day else _CLOSE_ACROSS_MIDNIGHT):
        return True
    if pause > AROUND_MIDNIGHT and (not is_same_day or passes_local_midnight(previous, fill.time)):
        return False
    if fill.side is None:
        return len(earlier) == 1
    own = [other for other in earlier if other.side == fill.side]
    opposite = [other for other in earlier if other.side != fill.side]
    return not own or _known_quantity(own) < _known_quantity(opposite)


def _by_place(fills: list[Fill]) -> list[tuple[list[Fill], bool]]:
    """Separates what happened at this venue from what happened at another, which is marked true.

    A routed order's fill happened here after all if another order here was its counterparty. That
    is so when an order trades in part, and the same event says that the rest is routed. But if the
    other fills are a whole trade by themselves, the other venue has merely used the same id.
    """
    routed = [fill for fill in fills if fill.is_routed]
    if len(routed) in (0, len(fills)):
        return [(fills, bool(routed))]
    local = [fill for fill in fills if not fill.is_routed]
    bought, sold = (
        _known_quantity(fill for fill in local if fill.side == side) for side in ("BUYI", "SELL")
    )
    return [(local, False), (routed, True)] if bought and bought == sold else [(fills, False)]


def _known_quantity(fills: Iterable[Fill]) -> Decimal:
    return total(fill.quantity for fill in fills if fill.quantity is not None) or Decimal(0)
