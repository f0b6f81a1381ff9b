"""Proves cheaply that no sequence number of a day is missing, which is the usual case.

`app.orderbook.analytics.sequence_gaps` finds the gaps, but on a day with thousands of instruments
it holds a row for nearly every event. The check here holds five numbers for each book and
instrument. A series is unbroken if its count, its sum and its sum of squares are those of all the
numbers from its least to its greatest. Only a day that fails the check needs the full search.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from app.orderbook.events.selection import Selection
from app.rules.fields import rts24

_FIELDS = [rts24.VENUE, rts24.BOOK, rts24.BY_NAME["isin"]]
# Within a venue, one series may cover everything, a book, an instrument, or a book's instrument.
_NUMBERINGS = (slice(0, 0), slice(1, 2), slice(2, 3), slice(1, 3))
# NumPy's sums wrap around at this number.
_MODULUS = 2**64
# These are a venue, a book and an instrument.
_Scope = tuple[str, ...]
# These are the least and greatest number, their count, their sum and the sum of their squares.
_Figures = list[int]


def has_unbroken_numbers(selection: Selection) -> bool:
    """Tells whether, under some numbering, each series has all its numbers exactly once."""
    figures = _figures_by_scope(selection)
    if not figures or _is_whole(figures.values()):
        return True
    by_venue: dict[str, dict[_Scope, _Figures]] = defaultdict(dict)
    for scope, own in figures.items():
        by_venue[scope[0]][scope] = own
    return all(any(_fits(venue, each) for each in _NUMBERINGS) for venue in by_venue.values())


def _figures_by_scope(selection: Selection) -> dict[_Scope, _Figures]:
    indices: dict[_Scope, int] = {}
    table: NDArray[np.uint64] = np.zeros((5, 0), np.uint64)
    for events in selection.distinct_events():
        names, codes = events.batch().combinations(_FIELDS)
        scopes = zip(*names, strict=True)
        rows = np.array([indices.setdefault(scope, len(indices)) for scope in scopes])[codes]
        if added := len(indices) - table.shape[1]:
            table = np.pad(table, ((0, 0), (0, added)))
            table[0, -added:] = _MODULUS - 1
        numbers = events.block.numbers("sequence", events.rows).astype(np.uint64)
        np.minimum.at(table[0], rows, numbers)
        np.maximum.at(table[1], rows, numbers)
        for power in range(3):
            np.add.at(table[2 + power], rows, numbers**power)
    # A block can name a scope in which none of the selected events lies.
    return {scope: own for scope, own in zip(indices, table.T.tolist(), strict=True) if own[2]}


def _fits(figures: dict[_Scope, _Figures], numbering: slice) -> bool:
    series = defaultdict(list)
    for scope, own in figures.items():
        series[scope[numbering]].append(own)
    return all(map(_is_whole, series.values()))


def _is_whole(parts: Iterable[_Figures]) -> bool:
    """Tells whether these parts together have each number from the least to the greatest once.

    The numbers 1 and 3 with 2 are whole, and 1 and 3 with 1 are not:

    >>> one_and_three = [1, 3, 2, 4, 10]
    >>> _is_whole([one_and_three, [2, 2, 1, 2, 4]]), _is_whole([one_and_three, [1, 1, 1, 1, 1]])
    (True, False)
    """
    least, greatest, *sums = zip(*parts, strict=True)
    expected = zip(_sums_up_to(max(greatest)), _sums_up_to(min(least) - 1), strict=True)
    return all(
        (sum(found) - (upper - lower)) % _MODULUS == 0
        for found, (upper, lower) in zip(sums, expected, strict=True)
    )


def _sums_up_to(n: int) -> tuple[int, int, int]:
    """Returns the count, the sum and the sum of squares of the numbers from 1 to n."""
    return n, n * (n + 1) // 2, n * (n + 1) * (2 * n + 1) // 6
