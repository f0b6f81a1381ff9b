"""Missing sequence numbers. RTS 24's field 15 leaves it to the venue what one series covers."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from app.iso20022.values import instant_text
from app.orderbook.blocks.format import Numbers
from app.orderbook.events.cache import days_from, remembered
from app.orderbook.events.selection import EventFilter, Selection
from app.rules.fields import rts24

Numbering = Literal["book", "venue", "instrument", "book_and_instrument", "entity"]

# Of those that fit equally well, the first is taken.
_WITHIN_A_VENUE: tuple[Numbering, ...] = ("book", "venue", "instrument", "book_and_instrument")
_RUNS_BEFORE_JOINING = 500_000
# A venue may use a number twice by mistake, but not often.
_MOST_SHARED = 0.01
_FEW_GAPS, _NUMBERS_FOR_A_GAP = 10, 4
_SPARSE = (
    "Gaps are so frequent that the venue may not number consecutively, or may share the series "
    "with books that it did not report."
)


class Series(BaseModel):
    """How a venue numbered its events on one day."""

    entity: str
    day: date
    venue: str = Field(description="Empty where one series runs through the entity's venues.")
    numbering: Numbering = Field(description="What one series covers.")
    note: str | None = Field(description="Why its gaps may not be exactly the missing events.")


class SequenceGap(Series):
    book: str = Field(description="Empty where the numbering is not by book.")
    isin: str = Field(description="Empty where the numbering is not by instrument.")
    first_missing: int
    last_missing: int
    previous_event_at: str
    next_event_at: str


class GapKey(NamedTuple):
    entity: str
    day: date
    venue: str
    book: str
    first_missing: int
    # A cursor without it is past every instrument.
    isin: str = "~"


class _Scope(NamedTuple):
    """The events of one series. An empty part stands for any."""

    venue: str
    book: str
    isin: str

    def widened(self, numbering: Numbering) -> "_Scope":
        return _Scope(
            "" if numbering == "entity" else self.venue,
            self.book if numbering in ("book", "book_and_instrument") else "",
            self.isin if numbering in ("instrument", "book_and_instrument") else "",
        )


class _Runs(NamedTuple):
    """Runs of consecutive sequence numbers."""

    series: Numbers
    first: Numbers
    last: Numbers
    first_at: Numbers
    last_at: Numbers

    @property
    def numbers(self) -> int:
        return int((self.last - self.first + 1).sum())

    def take(self, rows: NDArray[np.bool_]) -> "_Runs":
        return _Runs(*(column[rows] for column in self))


def _joined(some: list[_Runs]) -> _Runs:
    """In order, with a gap between each and the next of its series."""
    runs = _Runs(*map(np.concatenate, zip(*some, strict=True)))
    # With both ends sorted on their own, a gap lies wherever as many runs have ended as begun.
    by_first, by_last = np.lexsort((runs.first, runs.series)), np.lexsort((runs.last, runs.series))
    series, firsts, lasts = runs.series[by_first], runs.first[by_first], runs.last[by_last]
    is_break = (series[1:] != series[:-1]) | (firsts[1:] - 1 > lasts[:-1])
    begins, ends = by_first[np.append(True, is_break)], by_last[np.append(is_break, True)]
    return _Runs(
        runs.series[begins],
        runs.first[begins],
        runs.last[ends],
        runs.first_at[begins],
        runs.last_at[ends],
    )


def _narrowest_runs(selection: Selection) -> tuple[list[_Scope], _Runs] | None:
    scopes: dict[_Scope, int] = {}
    runs: list[_Runs] = []
    waiting = 0
    # A number that is sent twice is still one number, so repeats need not be looked for.
    for found in selection.events():
        names, codes = found.batch().combinations([rts24.VENUE, rts24.BOOK, rts24.BY_NAME["isin"]])
        own = map(_Scope, *names)
        series = np.array([scopes.setdefault(scope, len(scopes)) for scope in own])[codes]
        numbers, times = (found.block.numbers(name, found.rows) for name in ("sequence", "time"))
        runs.append(_Runs(series, numbers, numbers, times, times))
        if (waiting := waiting + found.size) > max(_RUNS_BEFORE_JOINING, len(runs[0].series)):
            runs, waiting = [_joined(runs)], 0
    return (list(scopes), _joined(runs)) if runs else None


class _Reading:
    """What some numbers come to under one numbering."""

    def __init__(self, numbering: Numbering, narrowest: list[_Scope], runs: _Runs) -> None:
        own = np.unique(runs.series)
        self.numbering = numbering
        self.narrowest = [narrowest[number] for number in own]
        widened = [scope.widened(numbering) for scope in self.narrowest]
        self.scopes = sorted(set(widened))
        places = {scope: place for place, scope in enumerate(self.scopes)}
        series = np.array([places[scope] for scope in widened])[np.searchsorted(own, runs.series)]
        self.runs = _joined([runs._replace(series=series)])
        self.gaps = len(self.runs.series) - len(self.scopes)
        self.is_possible = runs.numbers - self.runs.numbers <= runs.numbers * _MOST_SHARED
        # A numbering with fewer series that is possible too, and finds more gaps.
        self.wider: Numbering | None = None


def _best_readings(narrowest: list[_Scope], runs: _Runs, asked: Numbering | None) -> list[_Reading]:
    """One for each venue, or one for all: that with the fewest gaps, of those that are possible."""
    if asked == "entity":
        return [_Reading(asked, narrowest, runs)]
    best = []
    for venue in sorted({scope.venue for scope in narrowest}):
        own = runs.take(np.array([scope.venue == venue for scope in narrowest])[runs.series])
        tried = [_Reading(each, narrowest, own) for each in ([asked] if asked else _WITHIN_A_VENUE)]
        chosen = min(tried, key=lambda reading: (not reading.is_possible, reading.gaps))
        wider = (each for each in tried if each.is_possible and each.gaps > chosen.gaps)
        chosen.wider = next(
            (w.numbering for w in wider if len(w.scopes) < len(chosen.scopes)), None
        )
        best.append(chosen)
    if not asked and len(best) > 1:
        shared = _Reading("entity", narrowest, runs)
        if shared.is_possible and shared.gaps < sum(reading.gaps for reading in best):
            return [shared]
    return best


def _doubt(reading: _Reading, best: list[_Reading]) -> str | None:
    venues = {scope.venue for scope in reading.narrowest}
    rivals = [each for each in best if venues & {scope.venue for scope in each.narrowest}]
    if not reading.is_possible or reading.gaps > sum(each.gaps for each in rivals):
        return f"The numbers fit numbering={rivals[0].numbering} better than the one asked for."
    is_sparse = reading.gaps > max(_FEW_GAPS, reading.runs.numbers / _NUMBERS_FOR_A_GAP)
    if reading.wider and not is_sparse:
        return f"The numbers also fit numbering={reading.wider}, under which more are missing."
    return _SPARSE if is_sparse else None


@dataclass
class _Gaps:
    """Those of one reading that a filter lets through, by book, number and instrument."""

    series: Series
    scopes: list[_Scope]
    runs: _Runs
    # For each gap, the run before it.
    before: Numbers

    def __len__(self) -> int:
        return len(self.before)

    def __getitem__(self, index: int) -> GapKey:
        run = self.before[index]
        venue, book, isin = self.scopes[self.runs.series[run]]
        first = int(self.runs.last[run]) + 1
        return GapKey(self.series.entity, self.series.day, venue, book, first, isin)

    def gap(self, index: int) -> SequenceGap:
        run = self.before[index]
        return SequenceGap(
            **self[index]._asdict(),
            numbering=self.series.numbering,
            note=self.series.note,
            last_missing=int(self.runs.first[run + 1]) - 1,
            previous_event_at=instant_text(int(self.runs.last_at[run])),
            next_event_at=instant_text(int(self.runs.first_at[run + 1])),
        )


def _gaps_in(reading: _Reading, series: Series, wanted: EventFilter) -> _Gaps | None:
    """A missing event may be of any instrument in its series, and of any time within its gap."""
    shown = {
        scope.widened(reading.numbering)
        for scope in reading.narrowest
        if wanted.venue in (None, scope.venue) and wanted.isin in (None, scope.isin)
    }
    if not shown:
        return None
    runs, (start, end) = reading.runs, wanted.period
    is_gap = runs.series[:-1] == runs.series[1:]
    is_gap &= np.array([scope in shown for scope in reading.scopes])[runs.series[1:]]
    if start is not None:
        is_gap &= np.maximum(runs.last_at[:-1], runs.first_at[1:]) >= start
    if end is not None:
        is_gap &= np.minimum(runs.last_at[:-1], runs.first_at[1:]) <= end
    before = np.flatnonzero(is_gap)
    _, books = np.unique([scope.book for scope in reading.scopes], return_inverse=True)
    order = np.lexsort((runs.last[before], books[runs.series[before]]))
    return _Gaps(series, reading.scopes, runs, before[order])


@dataclass
class _Day:
    venues: list[_Gaps] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(len(gaps.runs.series) for gaps in self.venues)


@remembered
def _day(day: date, selection: Selection, asked: Numbering | None) -> _Day:
    """Reads all of the entity's day, so that no filter makes a gap."""
    wanted, result = selection.filter, _Day()
    found = _narrowest_runs(replace(selection, filter=EventFilter(wanted.period.whole_days)))
    if found is None:
        return result
    best = _best_readings(*found, None)
    for reading in _best_readings(*found, asked) if asked else best:
        series = Series(
            entity=selection.entity,
            day=day,
            venue=reading.scopes[0].venue,
            numbering=reading.numbering,
            note=_doubt(reading, best),
        )
        if (gaps := _gaps_in(reading, series, wanted)) is not None:
            result.venues.append(gaps)
    return result


class GapSearch:
    """By entity, day, venue, book and number. `series` grows as it is read."""

    def __init__(
        self, selections: list[Selection], after: GapKey | None, asked: Numbering | None
    ) -> None:
        self._selections, self._after, self._asked = selections, after, asked
        self.series: list[Series] = []

    def __iter__(self) -> Iterator[tuple[GapKey, SequenceGap]]:
        after = self._after
        for day, selection in days_from(self._selections, after[:2] if after else None):
            for gaps in _day(day, selection, self._asked).venues:
                self.series.append(gaps.series)
                for index in range(bisect_right(gaps, after) if after else 0, len(gaps)):
                    yield gaps[index], gaps.gap(index)
