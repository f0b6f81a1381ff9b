"""Prepares a chart of an instrument's day: its best prices over time, and its trades.

A day can have far more events than a chart has points. The day is therefore turned once into
resting intervals, which say when each order was displayed at which price, and these are cached.
Each request then looks up the best prices at a limited number of instants.

`neighbours` finds the events just before and after an instant, so that a user can step along.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from app.iso20022.batch.columns import Indices
from app.iso20022.values import DAY, instant_text, plain
from app.orderbook.blocks.format import Numbers
from app.orderbook.events.cache import remembered, results
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.order import BookFilter, PriceBasis
from app.orderbook.replay.resting_intervals import RestingIntervals, main_basis, resting_intervals
from app.orderbook.replay.trade_marks import FillMark, TradedVolume, day_trades
from app.processes import give_back_memory

# Memory is freed before the replay of a day with more events than this.
_MANY_EVENTS = 100_000
# This is about how much memory the replay of a day takes for each event, while it runs.
_BYTES_AN_EVENT = 200


class BestPrices(BaseModel):
    at: str
    bid: str | None
    offer: str | None


class Timeline(BaseModel):
    entity: str
    isin: str
    unit: str | None = Field(description="That of most orders. Those in another are left out.")
    events: int = Field(description="How many there are in the period.")
    first_event_at: str | None = Field(description="Of the whole day.")
    last_event_at: str | None
    complete: bool = Field(
        description="Whether `prices` has every instant with an event. If not, it has evenly "
        "spaced instants, and what happened between two of them does not show."
    )
    prices: list[BestPrices]
    fills: list[FillMark] = Field(
        description="One for each trade that has a price; of more than `points`, the largest in "
        "each stretch of time."
    )
    volumes: list[TradedVolume] = Field(
        description="All those trades added up in 60 stretches of time, without routed trades. A "
        "stretch with no trade is left out."
    )
    note: str | None


class Neighbours(BaseModel):
    """Instants of the same day. Null where there is none."""

    previous_event_at: str | None
    next_event_at: str | None
    previous_trade_at: str | None
    next_trade_at: str | None


class SideIntervals(NamedTuple):
    """The resting intervals of one side of the book, as columns."""

    starts: Numbers
    ends: Numbers
    # Each rank is an index into `prices`, which is sorted from the worst price to the best.
    ranks: Indices
    prices: list[str]
    quantities: NDArray[np.float64]

    def best_at(self, instants: Numbers) -> list[str | None]:
        """Returns the best price at each of the sorted instants, or None where there is none.

        >>> side = SideIntervals(
        ...     starts=np.array([0, 2]), ends=np.array([5, 4]), ranks=np.array([0, 1]),
        ...     prices=["9.5", "9.6"], quantities=np.array([100.0, 100.0]),
        ... )
        >>> side.best_at(np.array([1, 2, 3, 4, 5]))
        ['9.5', '9.6', '9.6', '9.5', None]

        Writing each interval to every instant that it covers would be slow. Instead, `best[n, i]`
        holds the best rank known to cover the run of 2**n instants from instant `i`. Any interval
        is exactly two such runs, which may overlap: one from its start, and one up to its end. Each
        run then passes its rank to its two halves, until row 0 has the answer for each instant.
        """
        within = np.flatnonzero((self.starts <= instants[-1]) & (self.ends > instants[0]))
        first, end = (np.searchsorted(instants, at[within]) for at in (self.starts, self.ends))
        covers = end > first
        first, end, ranks = first[covers], end[covers], self.ranks[within][covers]
        best = np.full((len(instants).bit_length(), len(instants)), -1)
        level = np.log2(end - first).astype(np.intp)
        for run_start in (first, end - (1 << level)):
            np.maximum.at(best.ravel(), level * len(instants) + run_start, ranks)
        for longer in reversed(range(1, len(best))):
            half, shorter = 1 << (longer - 1), best[longer - 1]
            np.maximum(shorter, best[longer], out=shorter)
            np.maximum(shorter[half:], best[longer][:-half], out=shorter[half:])
        return [None if rank < 0 else self.prices[rank] for rank in best[0].tolist()]


def _side_intervals(parts: list[RestingIntervals], basis: PriceBasis, side: str) -> SideIntervals:
    """Joins the intervals of one side, and replaces their prices by ranks."""
    distinct = {price for part in parts for price in part.prices.values}
    prices = sorted(distinct, reverse=not basis.highest_is_best(side))
    rank_of = {price: rank for rank, price in enumerate(prices)}
    ranks = [np.array([*map(rank_of.get, part.prices.values)])[part.prices.codes] for part in parts]
    is_on_side = np.concatenate([part.is_bid for part in parts]) == (side == "BUYI")
    return SideIntervals(
        starts=np.concatenate([part.starts for part in parts])[is_on_side],
        ends=np.concatenate([part.ends for part in parts])[is_on_side],
        ranks=np.concatenate(ranks)[is_on_side],
        prices=list(map(plain, prices)),
        quantities=np.concatenate([part.quantities for part in parts])[is_on_side],
    )


class ReplayedDay(NamedTuple):
    """Everything that is needed to draw the prices of any part of one day."""

    times: Numbers
    # `times` has the instant of each event. `changes` has each instant once, and adds those at
    # which an interval starts or ends, as when an order's validity runs out.
    changes: Numbers
    basis: PriceBasis | None
    other_bases: list[PriceBasis]
    # This holds the bids and then the offers. It is empty if no order was displayed.
    sides: list[SideIntervals]

    @property
    def other_bases_note(self) -> str | None:
        """Returns a note that names the units whose orders are left out, if there are any."""
        if not self.other_bases:
            return None
        others = ", ".join(map(str, self.other_bases))
        return f"Orders in {others} are left out. Choose a currency or a book to see them."


@remembered
def replay_day(source: EventSource, day: int, book_filter: BookFilter) -> ReplayedDay | None:
    """Replays the day that begins at `day`. Returns None if it has no event and no open order."""
    if (count := len(_event_times(source, day))) > _MANY_EVENTS:
        results.make_room(count * _BYTES_AN_EVENT)
        give_back_memory()
    if (events := source.day_with_open_orders(day)) is None:
        return None
    times = events.times[events.times >= day]
    intervals = resting_intervals(source, events, day, book_filter)
    del events
    basis = main_basis(intervals)
    sides = (
        [_side_intervals(intervals[basis], basis, side) for side in ("BUYI", "SELL")]
        if basis
        else []
    )
    interval_edges = [edges for side in sides for edges in (side.starts, side.ends)]
    edges = np.sort(np.concatenate([[day], times, *interval_edges]))
    changes = edges[np.append(True, edges[1:] != edges[:-1])]
    others = sorted(intervals.keys() - {basis}) if basis else []
    return ReplayedDay(times, changes, basis, others, sides)


def _best_prices(sides: list[SideIntervals], instants: Numbers) -> list[BestPrices]:
    if not sides:
        return [BestPrices(at=instant_text(at), bid=None, offer=None) for at in instants.tolist()]
    bids, offers = (side.best_at(instants) for side in sides)
    return [
        BestPrices(at=instant_text(at), bid=bid, offer=offer)
        for at, bid, offer in zip(instants.tolist(), bids, offers, strict=True)
    ]


def timeline(
    source: EventSource, start: int, end: int, book_filter: BookFilter, points: int
) -> Timeline:
    """Returns the chart of a period within one day, with prices at up to `points` instants."""
    answer = Timeline(
        entity=source.selection.entity,
        isin=source.isin,
        unit=None,
        events=0,
        first_event_at=None,
        last_event_at=None,
        complete=True,
        prices=[],
        fills=[],
        volumes=[],
        note=None,
    )
    midnight = start // DAY * DAY
    if (day := replay_day(source, midnight, book_filter)) is None:
        answer.note = source.undelivered(start, end)
        return answer
    # Points are spread between the day's first and last event, or the night would take most.
    busy_start, busy_end = start, end
    if len(day.times):
        first_at, last_at = int(day.times[0]), int(day.times[-1])
        answer.first_event_at, answer.last_event_at = instant_text(first_at), instant_text(last_at)
        busy_start, busy_end = max(start, first_at), min(end, last_at)
    else:
        answer.note = source.undelivered(start, end)
    answer.events = int(np.diff(np.searchsorted(day.times, [start, end + 1]))[0])
    first_change, end_of_changes = np.searchsorted(day.changes, [start, end], "right")
    later = day.changes[first_change:end_of_changes]
    answer.complete = len(later) < points
    if not answer.complete:
        first, last = (busy_start, busy_end) if busy_start < busy_end else (start, end)
        later = first + np.linspace(0, last - first, points - 1).round().astype(np.int64)
    answer.prices = _best_prices(day.sides, np.unique(np.append(start, later)))
    if answer.events:
        trades = day_trades(source, midnight)
        answer.fills = trades.marks(busy_start, busy_end, points, day.basis, book_filter.currency)
        answer.volumes = trades.volumes(busy_start, busy_end, day.basis, book_filter.currency)
    answer.unit = str(day.basis) if day.basis else None
    if left_out := day.other_bases_note:
        answer.note = f"{answer.note} {left_out}" if answer.note else left_out
    return answer


@remembered
def _event_times(source: EventSource, day: int) -> Numbers:
    """Returns the sorted times of the events of the day that begins at `day`."""
    events = [found.block.numbers("time", found.rows) for found in source.of_day(day)]
    return np.sort(np.concatenate([np.zeros(0, np.int64), *events]))


def neighbours(source: EventSource, at: int) -> Neighbours:
    """Returns the times of the nearest events and trades before and after `at`, on its day."""
    day = at // DAY * DAY
    previous_event, next_event = _before_and_after(_event_times(source, day), at)
    previous_trade, next_trade = _before_and_after(day_trades(source, day).times, at)
    return Neighbours(
        previous_event_at=previous_event,
        next_event_at=next_event,
        previous_trade_at=previous_trade,
        next_trade_at=next_trade,
    )


def _before_and_after(times: Numbers, at: int) -> tuple[str | None, str | None]:
    """Returns the last of the sorted times before `at`, and the first one after it."""
    before, after = np.searchsorted(times, at) - 1, np.searchsorted(times, at, "right")
    return (
        instant_text(int(times[before])) if before >= 0 else None,
        instant_text(int(times[after])) if after < len(times) else None,
    )
