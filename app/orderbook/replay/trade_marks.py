"""Chooses the trades that a chart of an instrument's day shows.

`executions` says what the day's trades are. Only what a chart needs of them is cached.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from app.iso20022.batch.columns import Column, Indices
from app.iso20022.measures import currency_of
from app.iso20022.values import DAY, instant_text, plain
from app.orderbook.analytics.executions import trades_in
from app.orderbook.blocks.format import Numbers
from app.orderbook.events.cache import remembered
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.order import PriceBasis

_VOLUME_STRETCHES = 60


class FillMark(BaseModel):
    """One trade, as `/trades` lists it."""

    at: str
    price: str = Field(description="That of its first fill, if its fills differ.")
    quantity: str | None
    transaction_id: str | None
    routed: bool = Field(description="The order was routed, so it traded at another venue.")


class TradedVolume(BaseModel):
    """What was traded in one stretch of time."""

    start: str = Field(description="The first instant of the stretch.")
    end: str = Field(description="Its last instant.")
    quantity: float = Field(description="The sum of its trades, as a rounded figure for drawing.")


class _PricedFills(NamedTuple):
    """The fills that have a price, one trade's after another's."""

    # This is the row of each fill's trade.
    trades: Indices
    prices: Column
    price_units: Column
    currencies: Column

    def first_fitting(self, basis: PriceBasis | None, currency: str | None) -> Indices:
        """Returns the row of each trade's first fill on this basis and currency, where given."""
        fits = np.ones(len(self.trades), bool)
        if basis is not None:
            fits &= self.price_units.where(lambda unit: (currency_of(unit) or unit) == basis.price)
        if currency is not None:
            fits &= self.currencies.isin({currency})
        rows = np.flatnonzero(fits)
        return rows[np.flatnonzero(np.diff(self.trades[rows], prepend=-1))]


class DayTrades(NamedTuple):
    """A day's trades in time order, as columns."""

    times: Numbers
    quantities: Column
    # These are the quantities as floats. They serve only to find the largest trades.
    sizes: NDArray[np.float64]
    # An id is in UTF-8, and is empty if the trade has none.
    transaction_ids: NDArray[np.bytes_]
    is_routed: NDArray[np.bool_]
    fills: _PricedFills

    def marks(
        self, start: int, end: int, points: int, basis: PriceBasis | None, currency: str | None
    ) -> list[FillMark]:
        """Returns a mark for each trade from `start` to `end` that is priced as given.

        If there are more than `points`, the period is cut into that many equal stretches, and only
        the largest trade of each is kept.
        """
        fills = self.fills.first_fitting(basis, currency)
        trades = self.fills.trades[fills]
        times, sizes = self.times[trades], self.sizes[trades]
        rows = np.arange(*np.searchsorted(times, [start, end + 1]))
        if len(rows) > points:
            # The rows are sorted largest first, so the first row of a stretch is its largest.
            rows = rows[np.argsort(-sizes[rows], kind="stable")]
            stretch = (times[rows] - start) // ((end - start) // points + 1)
            rows = rows[np.unique(stretch, return_index=True)[1]]
        return list(map(self._mark, fills[rows].tolist()))

    def volumes(
        self, start: int, end: int, basis: PriceBasis | None, currency: str | None
    ) -> list[TradedVolume]:
        """Cuts the period into equal stretches, and adds up the trades at this venue in each."""
        trades = self.fills.trades[self.fills.first_fitting(basis, currency)]
        times = self.times[trades]
        trades = trades[(times >= start) & (times <= end) & ~self.is_routed[trades]]
        length = max(0, end - start) // _VOLUME_STRETCHES + 1
        sums = np.bincount((self.times[trades] - start) // length, self.sizes[trades]).tolist()
        return [
            TradedVolume(
                start=instant_text(start + number * length),
                end=instant_text(min(end, start + (number + 1) * length - 1)),
                quantity=float(f"{quantity:.12g}"),
            )
            for number, quantity in enumerate(sums)
            if quantity
        ]

    def _mark(self, fill: int) -> FillMark:
        trade, prices = self.fills.trades[fill], self.fills.prices
        quantity = self.quantities.values[self.quantities.codes[trade]]
        return FillMark(
            at=instant_text(int(self.times[trade])),
            price=plain(prices.values[prices.codes[fill]]),
            quantity=None if quantity is None else plain(quantity),
            transaction_id=self.transaction_ids[trade].decode() or None,
            routed=bool(self.is_routed[trade]),
        )


@remembered
def day_trades(source: EventSource, day: int) -> DayTrades:
    """Returns the trades of the source's instrument and book, on the day that begins at `day`."""
    trades = trades_in(source.selection.during(day, day + DAY - 1))
    is_own = trades.fills.columns["isin"].isin({source.isin})
    if source.book is not None:
        is_own &= trades.fills.columns["book"].isin({source.book})
    trades = trades.take(trades.with_a_fill(is_own))
    fills, quantities, ids = trades.fills, trades.quantities(), trades.column("transaction_id")
    priced = np.flatnonzero(fills.has("price"))
    return DayTrades(
        times=trades.times,
        quantities=quantities,
        sizes=np.array([float(quantity or 0) for quantity in quantities.values])[quantities.codes],
        transaction_ids=np.array([(each or "").encode() for each in ids.cells()], np.bytes_),
        is_routed=trades.is_routed,
        fills=_PricedFills(
            trades.trade_of_fill[priced],
            fills.columns["price"].take(priced),
            fills.columns["price_unit"].take(priced),
            fills.currencies().take(priced),
        ),
    )
