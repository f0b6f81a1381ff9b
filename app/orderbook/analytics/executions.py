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

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from app.iso20022.values import DAY, SECOND
from app.orderbook.analytics.fill_orders import completed_fills
from app.orderbook.analytics.fills import Fill, Money, total, total_money
from app.orderbook.events.selection import Selection
from app.rules.orders.sequence import passes_local_midnight
from app.web.requests.parameters import Period

# Fills on two UTC days can be one trade only if they are all this near to midnight.
AROUND_MIDNIGHT = 300 * SECOND
# A fill that follows another with its id this closely is always part of the same trade. The limit
# is lower across midnight, because many venues begin their ids again there.
_CLOSE, _CLOSE_ACROSS_MIDNIGHT = 60 * SECOND, SECOND
_IN_TIME_ORDER, _SEQUENCE = attrgetter("time", "sequence"), attrgetter("sequence")
_IS_ROUTED = attrgetter("is_routed")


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


def trades_in(day: Selection) -> list[Execution]:
    """Returns the trades whose time is in the selection's period, in time order.

    The period must be within one UTC day. The whole day is read, since the period may begin or end
    between the fills of a trade. The selection may be narrowed to a venue and an instrument, but to
    nothing that could separate the fills of a trade, such as a member.
    """
    start, end = period = day.filter.period
    assert start is not None
    assert end is not None
    trades = trades_of_day([_with_period(day, period.whole_days)])
    time = attrgetter("time")
    return trades[bisect_left(trades, start, key=time) : bisect_right(trades, end, key=time)]


def trades_of_day(days: list[Selection], *, with_clients: bool = False) -> list[Execution]:
    """Returns one UTC day's trades in time order. Each selection is that whole day of one entity.

    Unless `with_clients` is true, less is read, and the fills may lack their client and role.
    """
    midnight = days[0].filter.period.start
    assert midnight is not None
    widened = Period(midnight - AROUND_MIDNIGHT, midnight + DAY + AROUND_MIDNIGHT - 1)
    fills: list[Fill] = []
    for day in days:
        # Two entities may report the same fill of one venue. It counts once.
        known = set(fills)
        found = completed_fills(_with_period(day, widened), with_clients=with_clients)
        fills += [fill for fill in found if fill not in known] if known else found
    by_id: dict[object, list[Fill]] = defaultdict(list)
    for number, fill in enumerate(sorted(fills, key=_IN_TIME_ORDER)):
        by_id[fill.venue, fill.isin, fill.transaction_id or number].append(fill)
    trades: list[Execution] = []
    whole_day = Period(midnight, midnight + DAY - 1)
    for with_id in by_id.values():
        first, last = with_id[0].time, with_id[-1].time
        is_brief = midnight <= first and last < midnight + DAY and last - first <= _CLOSE
        if is_brief and not any(map(_IS_ROUTED, with_id)):
            # This is nearly every trade. `_trades_with_id` would give the same result, more slowly.
            with_id.sort(key=_SEQUENCE)
            trades.append(Execution(with_id, first, whole_day, False))
        else:
            trades += _trades_with_id(with_id, midnight)
    return sorted(trades, key=attrgetter("time"))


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
