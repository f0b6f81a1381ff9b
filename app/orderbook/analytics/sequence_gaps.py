"""Finds the sequence numbers that are missing from a venue's events, a sign of missing events.

A venue numbers its events consecutively, but RTS 24 (field 15) does not say what one series of
numbers covers. It may be a book, an instrument, the whole venue, or more. We call that choice the
numbering. A wrong guess would report gaps that are not there.

So each numbering is tried on the day's numbers. A numbering is impossible if it makes too many
events share a number. Of the possible ones, that with the fewest gaps is chosen. For example, if
book A has the numbers 1 and 3 and book B has 2 and 4, numbering by book finds two gaps, while
numbering by venue finds none and wins.

Numbers may also restart within a day, as `app.rules.orders.sequence` defines. A new series then
begins. A wrong numbering can make a jump between two books look like a restart, so when numberings
are compared, a restart counts against one as much as a gap does.

To save memory, the numbers are held as runs of consecutive numbers. A gap is the space between two
runs of one series, so numbers missing before the first or after the last are not found.

A series is one stream of consecutive numbers. `_Scope` says which events it covers, and the column
`_Runs.series` identifies it by its index in a list of scopes. The API model `Series` is different:
it describes the numbering that was chosen for a venue and day, which may have many such streams.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from app.iso20022.batch.columns import Indices
from app.iso20022.values import instant_text
from app.orderbook.blocks.format import Numbers
from app.orderbook.events.cache import days_from, remembered
from app.orderbook.events.selection import EventFilter, Selection
from app.rules.fields import rts24
from app.rules.orders.sequence import begins_series

Numbering = Literal["book", "venue", "instrument", "book_and_instrument", "entity"]

# If several of these numberings fit equally well, the first is chosen.
_WITHIN_A_VENUE: tuple[Numbering, ...] = ("book", "venue", "instrument", "book_and_instrument")
# A venue may use a number twice by mistake. A numbering is impossible if it repeats more than this
# fraction of the numbers.
_MOST_REPEATED_FRACTION = 0.01
# A result is doubtful if it has more than 10 gaps, and also more than one for every 4 numbers.
_FEW_GAPS, _NUMBERS_PER_GAP = 10, 4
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
    """The sort key of a gap, which is also the cursor of a page."""

    entity: str
    day: date
    venue: str
    book: str
    first_missing: int
    # This is the ISIN, followed by the count of earlier restarts if there were any. Cursors that an
    # earlier release issued lack it, and must still work. "~" sorts after every ISIN, so such a
    # cursor continues at the next number.
    isin_and_restarts: str = "~"


class _Scope(NamedTuple):
    """Says which events one series covers. An empty part stands for any value."""

    venue: str
    book: str
    isin: str

    def widened(self, numbering: Numbering) -> "_Scope":
        """Returns the scope of the series to which these events belong under a numbering."""
        return _Scope(
            "" if numbering == "entity" else self.venue,
            self.book if numbering in ("book", "book_and_instrument") else "",
            self.isin if numbering in ("instrument", "book_and_instrument") else "",
        )


class _Runs(NamedTuple):
    """Runs of consecutive sequence numbers, as columns.

    A run has the index of its series, its first and last number, and the times of those two events.
    """

    series: Numbers
    first: Numbers
    last: Numbers
    first_at: Numbers
    last_at: Numbers

    @property
    def size(self) -> int:
        """Returns how many sequence numbers the runs hold in all."""
        return int((self.last - self.first + 1).sum())

    def take(self, rows: Indices | NDArray[np.bool_]) -> "_Runs":
        """Returns the runs that these indices or marks choose."""
        return _Runs(*(column[rows] for column in self))


def _merged(runs: _Runs) -> _Runs:
    """Merges the runs that touch or overlap within a series, and sorts them by series and number.

    >>> numbers = np.array([5, 1, 2, 6, 2])
    >>> runs = _merged(_Runs(np.zeros(5, int), numbers, numbers, numbers, numbers))
    >>> runs.first.tolist(), runs.last.tolist()
    ([1, 5], [2, 6])
    """
    # The starts and the ends are sorted separately. If start n + 1 is more than one past end n,
    # then all the runs that began earlier have ended, and there is a gap.
    by_first, by_last = np.lexsort((runs.first, runs.series)), np.lexsort((runs.last, runs.series))
    series, firsts, lasts = runs.series[by_first], runs.first[by_first], runs.last[by_last]
    is_break = (series[1:] != series[:-1]) | (firsts[1:] - 1 > lasts[:-1])
    return _spanning(runs, by_first[np.append(True, is_break)], by_last[np.append(is_break, True)])


def _spanning(runs: _Runs, begins: Indices, ends: Indices) -> _Runs:
    """Returns runs that each reach from a run in `begins` to the matching one in `ends`."""
    return _Runs(
        runs.series[begins],
        runs.first[begins],
        runs.last[ends],
        runs.first_at[begins],
        runs.last_at[ends],
    )


def _runs_in_time(series: Numbers, numbers: Numbers, times: Numbers) -> _Runs:
    """Joins events into runs whose numbers follow each other in time, which hides no restart."""
    events = _Runs(series, numbers, numbers, times, times).take(
        np.lexsort((numbers, times, series))
    )
    is_break = (np.diff(events.series) != 0) | (np.diff(events.first) != 1)
    begins, ends = np.append(True, is_break), np.append(is_break, True)
    return _spanning(events, np.flatnonzero(begins), np.flatnonzero(ends))


def _restarts_before(runs: _Runs) -> Numbers:
    """Counts, for each run, the earlier restarts in its series. The runs must be in time order."""
    rows = runs.series.argsort(kind="stable")
    series, first, last, first_at, last_at = runs.take(rows)
    restarts = begins_series(last_at[:-1], last[:-1], first_at[1:], first[1:])
    so_far = np.append(0, restarts.cumsum())
    counts = np.empty(len(rows), np.int64)
    counts[rows] = so_far - so_far[np.searchsorted(series, series)]
    return counts


def _narrowest_runs(selection: Selection) -> tuple[list[_Scope], _Runs] | None:
    """Reads the events' numbers, with a series for each combination of venue, book and instrument.

    Returns the scope of each series and the runs in time order, or None if there are no events.
    Every numbering can be made from these by merging series.
    """
    scopes: dict[_Scope, int] = {}
    runs: list[_Runs] = []
    # Merging drops a repeated number, so duplicate events need not be filtered out first.
    for block_rows in selection.events():
        names, codes = block_rows.batch().combinations(
            [rts24.VENUE, rts24.BOOK, rts24.BY_NAME["isin"]]
        )
        block_scopes = map(_Scope, *names)
        series = np.array([scopes.setdefault(scope, len(scopes)) for scope in block_scopes])[codes]
        numbers, times = (
            block_rows.block.numbers(name, block_rows.rows) for name in ("sequence", "time")
        )
        runs.append(_runs_in_time(series, numbers, times))
    if not runs:
        return None
    joined = _Runs(*map(np.concatenate, zip(*runs, strict=True)))
    return list(scopes), joined.take(np.lexsort((joined.first, joined.first_at)))


class _Fit:
    """How well the numbers fit one numbering: their runs, their gaps, and whether it is possible.

    `narrowest` and `runs` come from `_narrowest_runs`. The runs may be those of only one venue.
    """

    def __init__(self, numbering: Numbering, narrowest: list[_Scope], runs: _Runs) -> None:
        present = np.unique(runs.series)
        self.numbering = numbering
        self.narrowest = [narrowest[number] for number in present]
        widened = [scope.widened(numbering) for scope in self.narrowest]
        scopes = sorted(set(widened))
        index_of = {scope: index for index, scope in enumerate(scopes)}
        scope_of_run = np.array([index_of[scope] for scope in widened])[
            np.searchsorted(present, runs.series)
        ]
        # `scopes` has the scope of each series, and `restarts_before` tells apart those that share
        # a scope.
        self.scopes, self.restarts_before = scopes, [0] * len(scopes)
        wide = runs._replace(series=scope_of_run)
        self.runs, narrow_series = _merged(wide), runs.series
        if (restarts := _restarts_before(wide)).any():
            factor = int(restarts.max()) + 1
            pairs, series = np.unique(scope_of_run * factor + restarts, return_inverse=True)
            split = _merged(runs._replace(series=series))
            # If the numbers fit together as well without restarts, some time stamp was wrong.
            if split.size > self.runs.size or len(split.series) - len(pairs) < self.gaps:
                self.scopes = [scopes[index] for index in pairs // factor]
                self.restarts_before = (pairs % factor).tolist()
                self.runs, narrow_series = split, runs.series * factor + restarts
        self.restarts = len(self.scopes) - len(scopes)
        # A number that one book and instrument repeats says nothing against the numbering.
        numbers = _merged(runs._replace(series=narrow_series)).size
        self.is_possible = numbers - self.runs.size <= numbers * _MOST_REPEATED_FRACTION
        # `_venue_fit` sets this if a numbering with fewer series is possible too, and finds more
        # gaps.
        self.wider: Numbering | None = None

    @property
    def gaps(self) -> int:
        return len(self.runs.series) - len(self.scopes)

    @property
    def breaks(self) -> int:
        """Returns how often the numbers do not simply go on. The best numbering has the fewest."""
        return self.gaps + self.restarts


def _best_fits(narrowest: list[_Scope], runs: _Runs, requested: Numbering | None) -> list[_Fit]:
    """Returns the best fit for each venue, or a single fit if one series covers all venues.

    If a numbering is `requested`, no other is tried.
    """
    if requested == "entity":
        return [_Fit(requested, narrowest, runs)]
    numberings = (requested,) if requested else _WITHIN_A_VENUE
    venues = sorted({scope.venue for scope in narrowest})
    best = [_venue_fit(venue, numberings, narrowest, runs) for venue in venues]
    if not requested and len(best) > 1:
        shared = _Fit("entity", narrowest, runs)
        if shared.is_possible and shared.breaks < sum(fit.breaks for fit in best):
            return [shared]
    return best


def _venue_fit(
    venue: str, numberings: tuple[Numbering, ...], narrowest: list[_Scope], runs: _Runs
) -> _Fit:
    """Tries the numberings on one venue, and returns the possible one with the fewest breaks.

    If none is possible, it returns the impossible one with the fewest breaks.
    """
    venue_runs = runs.take(np.array([scope.venue == venue for scope in narrowest])[runs.series])
    fits = [_Fit(numbering, narrowest, venue_runs) for numbering in numberings]
    chosen = min(fits, key=lambda fit: (not fit.is_possible, fit.breaks))
    for fit in fits:
        is_wider = len(fit.scopes) < len(chosen.scopes) and fit.restarts <= chosen.restarts
        if fit.is_possible and fit.gaps > chosen.gaps and is_wider:
            chosen.wider = fit.numbering
            break
    return chosen


def _note_on_fit(fit: _Fit, best: list[_Fit]) -> str | None:
    """Returns a warning if the fit's gaps may not be exactly the missing events, or else None."""
    venues = {scope.venue for scope in fit.narrowest}
    # `fit` may be a numbering that the caller asked for. Compare it with the fits that the hub
    # would choose for the same venues.
    best_for_venues = [
        other for other in best if venues & {scope.venue for scope in other.narrowest}
    ]
    if not fit.is_possible or fit.breaks > sum(other.breaks for other in best_for_venues):
        better = best_for_venues[0].numbering
        return f"The numbers fit numbering={better} better than the one asked for."
    is_sparse = fit.gaps > max(_FEW_GAPS, fit.runs.size / _NUMBERS_PER_GAP)
    if fit.wider and not is_sparse:
        return f"The numbers also fit numbering={fit.wider}, under which more are missing."
    return _SPARSE if is_sparse else None


@dataclass
class _Gaps:
    """The gaps of one fit that match a filter, sorted by book, number and instrument.

    It acts as a sequence of `GapKey`, so `bisect` can find a cursor without building every gap.
    """

    series: Series
    scopes: list[_Scope]
    restarts_before: list[int]
    runs: _Runs
    # This holds, for each gap, the index of the run before it.
    before: Numbers

    def __len__(self) -> int:
        return len(self.before)

    def __getitem__(self, index: int) -> GapKey:
        run = self.before[index]
        venue, book, isin = self.scopes[self.runs.series[run]]
        first = int(self.runs.last[run]) + 1
        if restarts := self.restarts_before[self.runs.series[run]]:
            isin += f" {restarts:05}"
        return GapKey(self.series.entity, self.series.day, venue, book, first, isin)

    def gap(self, index: int) -> SequenceGap:
        run = self.before[index]
        entity, day, _, _, first_missing, _ = self[index]
        return SequenceGap(
            **self.scopes[self.runs.series[run]]._asdict(),
            entity=entity,
            day=day,
            first_missing=first_missing,
            numbering=self.series.numbering,
            note=self.series.note,
            last_missing=int(self.runs.first[run + 1]) - 1,
            previous_event_at=instant_text(int(self.runs.last_at[run])),
            next_event_at=instant_text(int(self.runs.first_at[run + 1])),
        )


def _gaps_in(fit: _Fit, series: Series, event_filter: EventFilter) -> _Gaps | None:
    """Returns the gaps that could hide an event which matches the filter.

    A missing event may be of any instrument in its series, and of any time within its gap. The
    result is None if no series has the venue and instrument that the filter names.
    """
    shown = {
        scope.widened(fit.numbering)
        for scope in fit.narrowest
        if event_filter.venue in (None, scope.venue) and event_filter.isin in (None, scope.isin)
    }
    if not shown:
        return None
    runs, (start, end) = fit.runs, event_filter.period
    # `is_gap[n]` tells whether there is a gap between run n and run n + 1, which needs both to be
    # in one series. For three runs in the series 0, 0 and 1, it starts as [True, False].
    is_gap = runs.series[:-1] == runs.series[1:]
    is_gap &= np.array([scope in shown for scope in fit.scopes])[runs.series[1:]]
    if start is not None:
        is_gap &= np.maximum(runs.last_at[:-1], runs.first_at[1:]) >= start
    if end is not None:
        is_gap &= np.minimum(runs.last_at[:-1], runs.first_at[1:]) <= end
    before = np.flatnonzero(is_gap)
    _, books = np.unique([scope.book for scope in fit.scopes], return_inverse=True)
    order = np.lexsort((runs.last[before], books[runs.series[before]]))
    return _Gaps(series, fit.scopes, fit.restarts_before, runs, before[order])


@remembered
def _gaps_of_day(day: date, selection: Selection, requested: Numbering | None) -> list[_Gaps]:
    """Finds the gaps of one entity's day, by venue.

    It reads all of the day's events and filters afterwards, or the filter itself would make gaps.
    """
    event_filter = selection.filter
    scopes_and_runs = _narrowest_runs(
        replace(selection, filter=EventFilter(event_filter.period.whole_days))
    )
    if scopes_and_runs is None:
        return []
    by_venue = []
    best = _best_fits(*scopes_and_runs, None)
    for fit in _best_fits(*scopes_and_runs, requested) if requested else best:
        series = Series(
            entity=selection.entity,
            day=day,
            venue=fit.scopes[0].venue,
            numbering=fit.numbering,
            note=_note_on_fit(fit, best),
        )
        if (gaps := _gaps_in(fit, series, event_filter)) is not None:
            by_venue.append(gaps)
    return by_venue


class GapSearch:
    """Iterates over the gaps that follow `after`, by entity, day, venue, book and number.

    While it is iterated, `series` collects the numbering of each venue and day that it reaches.
    """

    def __init__(
        self, selections: list[Selection], after: GapKey | None, requested: Numbering | None
    ) -> None:
        self._selections, self._after, self._requested = selections, after, requested
        self.series: list[Series] = []

    def __iter__(self) -> Iterator[tuple[GapKey, SequenceGap]]:
        after = self._after
        for day, selection in days_from(self._selections, after[:2] if after else None):
            for gaps in _gaps_of_day(day, selection, self._requested):
                self.series.append(gaps.series)
                for index in range(bisect_right(gaps, after) if after else 0, len(gaps)):
                    yield gaps[index], gaps.gap(index)
