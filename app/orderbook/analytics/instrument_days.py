"""Which instruments have order events on which days."""

from collections.abc import Iterator
from datetime import date

import numpy as np
from pydantic import BaseModel, Field

from app.iso20022.values import instant_text
from app.orderbook.analytics.fills import FILLS
from app.orderbook.events.cache import days_of, remembered
from app.orderbook.events.selection import Selection
from app.rules.fields import rts24


class InstrumentDay(BaseModel):
    day: date
    entity: str
    isin: str = Field(description="For a strategy, its legs, separated by commas.")
    events: int
    fills: int = Field(description="PARF and FILL events. Most trades have two.")
    first_event_at: str
    last_event_at: str


def latest_first(selections: list[Selection]) -> list[tuple[date, Selection]]:
    """Each entity's days; those of one day by entity."""
    days = [each for selection in selections for each in days_of(selection)]
    return sorted(days, key=lambda each: (-each[0].toordinal(), each[1].entity))


def instrument_days(
    selections: list[Selection], after: tuple[date, str, str] | None
) -> Iterator[InstrumentDay]:
    """The latest day first, then by entity and ISIN."""
    last = (-after[0].toordinal(), *after[1:]) if after else ()
    for day, selection in latest_first(selections):
        place = -day.toordinal(), selection.entity
        if place >= last[:2]:
            yield from (each for each in _of_day(day, selection) if (*place, each.isin) > last)


@remembered
def _of_day(day: date, selection: Selection) -> list[InstrumentDay]:
    numbers: dict[str, int] = {}
    counts, spans = np.zeros((2, 0), np.int64), np.zeros((2, 0), np.int64)
    for found in selection.distinct_events():
        batch, times = found.batch(), found.block.numbers("time", found.rows)
        (isins,), codes = batch.combinations([rts24.BY_NAME["isin"]])
        own = np.array([numbers.setdefault(isin, len(numbers)) for isin in isins])[codes]
        added = len(numbers) - counts.shape[1]
        counts = np.pad(counts, [(0, 0), (0, added)])
        spans = np.hstack([spans, np.repeat([[times.max()], [times.min()]], added, axis=1)])
        np.add.at(counts[0], own, 1)
        np.add.at(counts[1], own[batch.isin(rts24.STANDARD_EVENT, FILLS)], 1)
        np.minimum.at(spans[0], own, times)
        np.maximum.at(spans[1], own, times)
    return [
        InstrumentDay(
            day=day,
            entity=selection.entity,
            isin=isin,
            events=int(counts[0, n]),
            fills=int(counts[1, n]),
            first_event_at=instant_text(int(spans[0, n])),
            last_event_at=instant_text(int(spans[1, n])),
        )
        for isin, n in sorted(numbers.items())
    ]
