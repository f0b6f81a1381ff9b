"""An instrument's day, thinned for a chart, and the events either side of an instant."""

from dataclasses import replace
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from app.iso20022.batch.columns import Indices
from app.iso20022.values import DAY, instant_text, plain
from app.orderbook.analytics.fills import FILLS
from app.orderbook.blocks.event_batches import EventBatch
from app.orderbook.blocks.format import Numbers
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.events import currency_or
from app.orderbook.replay.order import BookFilter, PriceBasis
from app.orderbook.replay.resting_intervals import RestingIntervals, day_of_spells, main_unit
from app.processes import give_back_memory
from app.rules.fields import rts24

_PRICE, _SIZE = rts24.TRADED_AT.number, rts24.TRADED.size
_PRICED_IN = currency_or("", rts24.TRADED_AT.unit)
_OF_A_FILL = (_PRICE, _SIZE, rts24.TRANSACTION_ID)
# Zooming and stepping ask about the same day again.
_DAYS_KEPT = 2
_MANY_EVENTS = 100_000


class BestPrices(BaseModel):
    at: str
    bid: str | None
    offer: str | None


class FillMark(BaseModel):
    at: str
    price: str
    quantity: str | None
    transaction_id: str | None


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
        description="One for each trade, instant and price; of more than `points`, the largest in "
        "each stretch of time."
    )
    note: str | None


class Neighbours(BaseModel):
    """Instants of the same day. Null where there is none."""

    previous_event_at: str | None
    next_event_at: str | None
    previous_trade_at: str | None
    next_trade_at: str | None


class _Side(NamedTuple):
    starts: Numbers
    ends: Numbers
    # The higher, the better the price.
    ranks: Indices
    prices: list[str]

    def best_at(self, instants: Numbers) -> list[str | None]:
        """Each spell is entered as two runs of 2**n instants, which are then halved down to one."""
        within = np.flatnonzero((self.starts <= instants[-1]) & (self.ends > instants[0]))
        first, end = (np.searchsorted(instants, at[within]) for at in (self.starts, self.ends))
        covers = end > first
        first, end, ranks = first[covers], end[covers], self.ranks[within][covers]
        best = np.full((len(instants).bit_length(), len(instants)), -1)
        level = np.log2(end - first).astype(np.intp)
        for run in (first, end - (1 << level)):
            np.maximum.at(best.ravel(), level * len(instants) + run, ranks)
        for longer in reversed(range(1, len(best))):
            half, shorter = 1 << (longer - 1), best[longer - 1]
            np.maximum(shorter, best[longer], out=shorter)
            np.maximum(shorter[half:], best[longer][:-half], out=shorter[half:])
        return [None if rank < 0 else self.prices[rank] for rank in best[0].tolist()]


def _side(spells: list[RestingIntervals], unit: PriceBasis, side: str) -> _Side:
    known = {price for each in spells for price in each.prices.values}
    prices = sorted(known, reverse=not unit.highest_is_best(side))
    rank_of = {price: rank for rank, price in enumerate(prices)}
    ranks = [
        np.array([*map(rank_of.get, each.prices.values)])[each.prices.codes] for each in spells
    ]
    own = np.concatenate([each.is_bid for each in spells]) == (side == "BUYI")
    starts, ends = (np.concatenate([each[n] for each in spells])[own] for n in (0, 1))
    return _Side(starts, ends, np.concatenate(ranks)[own], list(map(plain, prices)))


class _Fills(NamedTuple):
    times: Numbers
    sizes: np.ndarray
    rows: list[tuple[str, Decimal | None, str | None]]

    @classmethod
    def among(cls, events: EventBatch, unit: PriceBasis | None) -> "_Fills":
        fills = events.filter(events.isin(rts24.STANDARD_EVENT, FILLS))
        priced = fills.where(_PRICED_IN, lambda own: unit is None or own == unit.price)
        fills = fills.filter(priced)
        rows = list(fills.rows(*_OF_A_FILL))
        return cls(fills.times, np.array([float(size or 0) for _, size, _ in rows]), rows)

    def marks(self, start: int, end: int, most: int) -> list[FillMark]:
        rows = np.arange(*np.searchsorted(self.times, [start, end + 1]))
        rows = rows[np.argsort(-self.sizes[rows], kind="stable")]
        # Most trades have two fills.
        if len(rows) > most * 2:
            stretch = (self.times[rows] - start) // ((end - start) // most + 1)
            rows = rows[np.unique(stretch, return_index=True)[1]]
        largest: dict[tuple[int, Decimal, str | None], Decimal | None] = {}
        for row in rows.tolist():
            price, size, name = self.rows[row]
            largest.setdefault((int(self.times[row]), Decimal(price), name), size)
        return [
            FillMark(
                at=instant_text(at),
                price=plain(price),
                quantity=None if size is None else plain(size),
                transaction_id=name,
            )
            for (at, price, name), size in sorted(largest.items(), key=lambda each: each[0][:2])
        ]


class _Day(NamedTuple):
    times: Numbers
    # Those, and where a validity starts or ends.
    changes: Numbers
    unit: PriceBasis | None
    other_units: list[PriceBasis]
    sides: list[_Side]
    fills: _Fills


def _replayed(source: EventSource, day: int, view: BookFilter) -> _Day | None:
    events = replace(source, also_read=(*_OF_A_FILL, _PRICED_IN)).day_and_open_lives(day)
    if events is None or not (today := events.filter(events.times >= day)):
        return None
    spells = day_of_spells(source, events, day, view)
    unit = main_unit(spells)
    sides = [_side(spells[unit], unit, side) for side in ("BUYI", "SELL")] if unit else []
    edges = np.sort(np.concatenate([today.times, *(at for side in sides for at in side[:2])]))
    changes = edges[np.append(True, edges[1:] != edges[:-1])]
    others = sorted(spells.keys() - {unit}) if unit else []
    return _Day(today.times, changes, unit, others, sides, _Fills.among(today, unit))


@lru_cache(maxsize=_DAYS_KEPT)
def _day(source: EventSource, day: int, view: BookFilter) -> _Day | None:
    kept = _replayed(source, day, view)
    if kept and len(kept.times) > _MANY_EVENTS:
        give_back_memory()
    return kept


def timeline(source: EventSource, start: int, end: int, view: BookFilter, points: int) -> Timeline:
    """Of a period within one day."""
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
        note=None,
    )
    if (day := _day(source, start // DAY * DAY, view)) is None:
        answer.note = source.undelivered(start, end)
        return answer
    answer.first_event_at, answer.last_event_at = (instant_text(int(day.times[n])) for n in (0, -1))
    answer.events = int(np.diff(np.searchsorted(day.times, [start, end + 1]))[0])
    later = day.changes[slice(*np.searchsorted(day.changes, [start, end], "right"))]
    answer.complete = len(later) < points
    # The night would take most of the points.
    busy = max(start, int(day.times[0])), min(end, int(day.times[-1]))
    if not answer.complete:
        first, last = busy if busy[0] < busy[1] else (start, end)
        later = first + np.linspace(0, last - first, points - 1).round().astype(np.int64)
    instants = np.unique(np.append(start, later))
    bids, offers = [side.best_at(instants) for side in day.sides] or [[None] * len(instants)] * 2
    answer.prices = [
        BestPrices(at=instant_text(at), bid=bid, offer=offer)
        for at, bid, offer in zip(instants.tolist(), bids, offers, strict=True)
    ]
    answer.fills = day.fills.marks(*busy, points) if answer.events else []
    answer.unit = str(day.unit) if day.unit else None
    if day.other_units:
        others = ", ".join(map(str, day.other_units))
        answer.note = f"Orders in {others} are left out. Choose a currency or a book to see them."
    return answer


@lru_cache(maxsize=_DAYS_KEPT)
def _instants(source: EventSource, day: int) -> tuple[Numbers, Numbers]:
    """Of the day's events, and of its fills."""
    events, fills = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for found in source.of_day(day):
        events.append(found.block.numbers("time", found.rows))
        fills.append(events[-1][found.batch().isin(rts24.STANDARD_EVENT, FILLS)])
    return np.sort(np.concatenate(events)), np.sort(np.concatenate(fills))


def neighbours(source: EventSource, at: int) -> Neighbours:
    def around(times: Numbers) -> list[str | None]:
        places = int(np.searchsorted(times, at)) - 1, int(np.searchsorted(times, at, "right"))
        return [instant_text(int(times[n])) if 0 <= n < len(times) else None for n in places]

    events, trades = map(around, _instants(source, at // DAY * DAY))
    return Neighbours(**dict(zip(Neighbours.model_fields, [*events, *trades], strict=True)))
