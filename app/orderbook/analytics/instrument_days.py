"""Lists which instruments have order events on which days, with their counts and times."""

from collections import Counter
from collections.abc import Iterator
from datetime import date

import numpy as np
from pydantic import BaseModel, Field

from app.iso20022.values import instant_text
from app.orderbook.analytics.executions import trades_in
from app.orderbook.events.cache import days_of, remembered
from app.orderbook.events.selection import Selection
from app.rules.fields import rts24
from app.rules.orders.effects import FILLS


class InstrumentDay(BaseModel):
    day: date
    entity: str
    isin: str = Field(description="For a strategy, its legs, separated by commas.")
    events: int
    fills: int = Field(description="PARF and FILL events. Most trades have two.")
    trades: int = Field(description="As many as `/trades` lists for the day.")
    first_event_at: str
    last_event_at: str


def days_latest_first(selections: list[Selection]) -> list[tuple[date, Selection]]:
    """Splits the selections into days, and sorts those by day, latest first, and then by entity."""
    days = [day for selection in selections for day in days_of(selection)]
    return sorted(days, key=lambda pair: (-pair[0].toordinal(), pair[1].entity))


def instrument_days(
    selections: list[Selection], after: tuple[date, str, str] | None
) -> Iterator[InstrumentDay]:
    """Yields a row for each day, entity and instrument: latest day first, then by entity and ISIN.

    `after` is the day, entity and ISIN of the last row of the previous page.
    """
    # The day is negated so that later days sort first. An empty tuple sorts before every key.
    cursor = (-after[0].toordinal(), *after[1:]) if after else ()
    for day, selection in days_latest_first(selections):
        sort_key = -day.toordinal(), selection.entity
        if sort_key >= cursor[:2]:
            yield from (row for row in _of_day(day, selection) if (*sort_key, row.isin) > cursor)


@remembered
def _of_day(day: date, selection: Selection) -> list[InstrumentDay]:
    """Counts one entity's events, fills and trades on one day, by instrument.

    Each instrument gets a number when it is first seen, which is its index in the four arrays.
    For example, a block with events of the instruments 0, 1, 0 adds 2 and 1 to `events`.
    """
    numbers: dict[str, int] = {}
    events, fills, first_at, last_at = (np.zeros(0, np.int64) for _ in range(4))
    for block_rows in selection.distinct_events():
        batch, times = block_rows.batch(), block_rows.block.numbers("time", block_rows.rows)
        (isins,), codes = batch.combinations([rts24.BY_NAME["isin"]])
        instruments = np.array([numbers.setdefault(isin, len(numbers)) for isin in isins])[codes]
        if added := len(numbers) - len(events):
            events, fills = np.pad(events, (0, added)), np.pad(fills, (0, added))
            # A new instrument starts at the opposite extremes, which its own times then replace.
            first_at = np.append(first_at, np.full(added, times.max()))
            last_at = np.append(last_at, np.full(added, times.min()))
        np.add.at(events, instruments, 1)
        np.add.at(fills, instruments[batch.isin(rts24.STANDARD_EVENT, FILLS)], 1)
        np.minimum.at(first_at, instruments, times)
        np.maximum.at(last_at, instruments, times)
    trades = Counter(trades_in(selection).column("isin").cells() if fills.any() else ())
    return [
        InstrumentDay(
            day=day,
            entity=selection.entity,
            isin=isin,
            events=int(events[number]),
            fills=int(fills[number]),
            trades=trades[isin],
            first_event_at=instant_text(int(first_at[number])),
            last_event_at=instant_text(int(last_at[number])),
        )
        for isin, number in sorted(numbers.items())
    ]
