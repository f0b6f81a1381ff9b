"""Prepares a heat map of an instrument's day: how much was displayed at each price, over time.

The map is a grid with a row for each price and a column for each stretch of time. A cell holds the
mean displayed quantity. For example, an order for 300 that rests for a third of a column adds 100
to its cell. So an order shows however briefly it rested, which samples of the depth would miss.

The grid is made from the resting intervals that `timeline` keeps for the day.
"""

from collections.abc import Iterable
from decimal import ROUND_FLOOR, Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from app.iso20022.values import DAY, instant_text, plain
from app.orderbook.blocks.format import Numbers
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.order import BookFilter
from app.orderbook.replay.timeline import SideIntervals, replay_day

# If a book has too many prices, this many are kept below and above the range of its best prices.
_PRICES_BEYOND_THE_BEST = 20
# The work takes about a hundred bytes for each interval, so a large day is done in portions.
_INTERVALS_AT_ONCE = 100_000
_SIGNIFICANT_DIGITS = 6


class HeatMap(BaseModel):
    """The displayed quantity in one instrument's book, by price and time."""

    entity: str = Field(description="The entity that reported the book.")
    isin: str = Field(description="The instrument.")
    unit: str | None = Field(description="The unit of most orders. Other orders are left out.")
    times: list[str] = Field(
        description="The edges of the columns. A column runs from one edge up to, but not "
        "including, the next. The list is empty if nothing was displayed."
    )
    prices: list[str] = Field(
        description="The price of each row, lowest first. A price at which nothing was displayed "
        "has no row."
    )
    price_step: str | None = Field(
        description="It is null if each row is one price. Otherwise, a row adds up the prices from "
        "its own up to, but not including, its own plus this step."
    )
    bids: list[list[float]] = Field(
        description="For each row, the mean quantity that buyers displayed in each column. The "
        "figures are for drawing, and are rounded to six significant digits."
    )
    offers: list[list[float]] = Field(description="The same as `bids`, for sellers.")
    note: str | None = Field(description="What is left out or was not delivered, if anything.")


class _Rows(NamedTuple):
    """The rows of the grid. `row_of` lacks the prices that are left out."""

    prices: list[Decimal]
    row_of: dict[str, int]
    step: Decimal | None


def heat_map(
    source: EventSource, start: int, end: int, book_filter: BookFilter, columns: int, rows: int
) -> HeatMap:
    """Returns the heat map of a period within one day, with at most `columns` and `rows`."""
    answer = HeatMap(
        entity=source.selection.entity,
        isin=source.isin,
        unit=None,
        times=[],
        prices=[],
        price_step=None,
        bids=[],
        offers=[],
        note=None,
    )
    if (day := replay_day(source, start // DAY * DAY, book_filter)) is None:
        answer.note = source.undelivered(start, end)
        return answer
    notes = [None if len(day.times) else source.undelivered(start, end), day.other_bases_note]
    if end + 1 - start == DAY and len(day.times) and day.times[0] < day.times[-1]:
        # The map of a whole day runs from its first event to its last, or most would be night.
        start, end = int(day.times[0]), int(day.times[-1])
    edges = np.unique(start + np.linspace(0, end + 1 - start, columns + 1).round().astype(np.int64))
    if displayed := _displayed_prices(day.sides, start, end):
        kept = displayed if len(displayed) <= rows else _near_the_best(displayed, day.sides, edges)
        grid_rows = _rows_for(kept, rows)
        answer.times = [instant_text(edge) for edge in edges.tolist()]
        answer.prices = [plain(price) for price in grid_rows.prices]
        answer.price_step = plain(grid_rows.step) if grid_rows.step else None
        answer.bids, answer.offers = (
            _rounded(_mean_quantities(side, grid_rows, edges)) for side in day.sides
        )
        if len(kept) < len(displayed):
            notes.append(
                f"Orders below {kept[0]} or above {kept[-1]} are left out, because they were far "
                "from the best prices."
            )
    answer.unit = str(day.basis) if day.basis else None
    answer.note = " ".join(filter(None, notes)) or None
    return answer


def _displayed_prices(sides: Iterable[SideIntervals], start: int, end: int) -> list[str]:
    """Returns the prices at which anything was displayed in the period, lowest first."""
    prices: set[str] = set()
    for side in sides:
        ranks = np.unique(side.ranks[(side.starts <= end) & (side.ends > start)])
        prices.update(side.prices[rank] for rank in ranks.tolist())
    return sorted(prices, key=Decimal)


def _near_the_best(prices: list[str], sides: Iterable[SideIntervals], edges: Numbers) -> list[str]:
    """Returns those of the sorted prices that are within or near the range of the best prices."""
    best = {price for side in sides for price in side.best_at(edges[:-1])}
    places = [place for place, price in enumerate(prices) if price in best]
    if not places:
        return prices
    first = max(0, places[0] - _PRICES_BEYOND_THE_BEST)
    return prices[first : places[-1] + _PRICES_BEYOND_THE_BEST + 1]


def _rows_for(prices: list[str], most_rows: int) -> _Rows:
    """Gives each of the sorted prices a row. If they are too many, neighbours share one.

    >>> rows = _rows_for(["10", "10.01", "10.02", "10.03", "10.05"], most_rows=4)
    >>> [plain(price) for price in rows.prices], plain(rows.step), list(rows.row_of.values())
    (['10', '10.02', '10.04'], '0.02', [0, 0, 1, 1, 2])
    """
    row_prices, step = [Decimal(price) for price in prices], None
    if len(prices) > most_rows:
        # Rows begin at multiples of the step, so the range may need one row more than it fills.
        least = (row_prices[-1] - row_prices[0]) / (most_rows - 1)
        round_steps = (Decimal(digit).scaleb(least.adjusted()) for digit in (1, 2, 5, 10))
        step = width = next(each for each in round_steps if each >= least)
        row_prices = [(each / width).to_integral_value(ROUND_FLOOR) * width for each in row_prices]
    row_numbers = {price: row for row, price in enumerate(dict.fromkeys(row_prices))}
    row_of = {text: row_numbers[price] for text, price in zip(prices, row_prices, strict=True)}
    return _Rows(list(row_numbers), row_of, step)


def _mean_quantities(side: SideIntervals, rows: _Rows, edges: Numbers) -> NDArray[np.float64]:
    """Returns one side's mean displayed quantity for each row and column.

    An interval first counts in full in every column that it touches: its quantity is added at its
    first column and taken away after its last, and each row is then summed from left to right.
    The parts of its first and last column that it does not cover are subtracted from that.
    """
    # The spare column takes what is subtracted after the last real one.
    shape, widths = (len(rows.prices), len(edges)), np.diff(edges)
    changes, uncovered, count_changes = np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64)
    row_of_rank = np.array([rows.row_of.get(price, -1) for price in side.prices])
    for offset in range(0, len(side.starts), _INTERVALS_AT_ONCE):
        portion = slice(offset, offset + _INTERVALS_AT_ONCE)
        starts = np.maximum(side.starts[portion], edges[0])
        ends = np.minimum(side.ends[portion], edges[-1])
        row = row_of_rank[side.ranks[portion]]
        is_drawn = (starts < ends) & (row >= 0)
        starts, ends, row = starts[is_drawn], ends[is_drawn], row[is_drawn]
        quantities = side.quantities[portion][is_drawn]
        first, after = np.searchsorted(edges, starts, "right") - 1, np.searchsorted(edges, ends)
        for column, sign in ((first, 1), (after, -1)):
            np.add.at(changes, (row, column), sign * quantities)
            np.add.at(count_changes, (row, column), sign)
        for column, gap in ((first, starts - edges[first]), (after - 1, edges[after] - ends)):
            np.add.at(uncovered, (row, column), quantities * (gap / widths[column]))
    means = np.maximum(changes.cumsum(axis=1) - uncovered, 0)
    # Sums of fractions leave tiny errors, which must not show where no order rested.
    means[count_changes.cumsum(axis=1) == 0] = 0
    return means[:, :-1]


def _rounded(grid: NDArray[np.float64]) -> list[list[float]]:
    return [
        [float(f"{mean:.{_SIGNIFICANT_DIGITS}g}") if mean else 0.0 for mean in row]
        for row in grid.tolist()
    ]
