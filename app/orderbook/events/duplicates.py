"""Recognises an event that another report has already given.

Two records are one event if they agree on its time, its sequence number and `_IDENTITY`.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Field, Indices
from app.iso20022.write.column_writer import END
from app.orderbook.blocks.format import Block, Numbers
from app.rules.fields import rts24

_IDENTITY = (
    *(rts24.VENUE, rts24.BOOK, rts24.SINGLE_ISIN, rts24.LEGS, rts24.ORDER_ID, rts24.MEMBER),
    *(rts24.SIDE, rts24.STANDARD_EVENT, rts24.OWN_EVENT, rts24.TRANSACTION_ID),
)
_ODD_FACTOR = np.int64(0x5851F42D4C957F2D)


class _Sightings(NamedTuple):
    """In the order of their digests. A false match needs the same nanosecond as well."""

    digests: Numbers
    times: Numbers
    reports: Numbers

    def take(self, rows: Indices) -> "_Sightings":
        return _Sightings(*(column[rows] for column in self))

    def in_order(self) -> "_Sightings":
        return self.take(self.digests.argsort(kind="stable"))

    def held_elsewhere(self, new: "_Sightings") -> NDArray[np.bool_]:
        """For each new one, whether its first sighting here is in another report."""
        first = self.take(np.searchsorted(self.digests, new.digests) % len(self.digests))
        is_same = (first.digests == new.digests) & (first.times == new.times)
        is_held: NDArray[np.bool_] = is_same & (first.reports != new.reports)
        return is_held


class SeenEvents:
    """Keeps 24 bytes for each event."""

    def __init__(self) -> None:
        # Each is over twice as long as the next, so they are few and seldom merged.
        self._runs: list[_Sightings] = []

    def add(self, block: Block, rows: Indices, reports: Numbers) -> NDArray[np.bool_]:
        """Says which are repeats. There is at least one row, and a number for each one's report."""
        times = block.numbers("time", rows)
        digests = digests_of(block, rows, _IDENTITY) * _ODD_FACTOR + times
        digests = digests * _ODD_FACTOR + block.numbers("sequence", rows)
        given = _Sightings(digests, times, reports)
        order = given.digests.argsort(kind="stable")
        new = given.take(order)
        is_repeat = np.logical_or.reduce([run.held_elsewhere(new) for run in [*self._runs, new]])
        if not is_repeat.all():
            self._keep(new.take(np.flatnonzero(~is_repeat)))
        as_given = np.empty(len(rows), bool)
        as_given[order] = is_repeat
        return as_given

    def _keep(self, run: _Sightings) -> None:
        while self._runs and len(self._runs[-1].digests) <= 2 * len(run.digests):
            pairs = zip(self._runs.pop(), run, strict=True)
            run = _Sightings(*map(np.concatenate, pairs)).in_order()
        self._runs.append(run)


def digests_of(block: Block, rows: Indices, fields: Iterable[Field]) -> Numbers:
    """Of these fields as they were sent. Comparable only within one process."""
    digests = np.zeros(len(rows), np.int64)
    for field in fields:
        digests *= _ODD_FACTOR
        if coded := block.coded_at(field.path, rows):
            text, codes = coded
            digests += np.array([0, *map(hash, text.split(END))], np.int64)[codes]
    return digests
