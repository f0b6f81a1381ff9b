"""Recognises an event that another report has already given.

A venue may send the same event in two reports, for example when its files overlap. Both are kept as
evidence, but a figure must count the event once. Two records are the same event if they agree on
the time, the sequence number and the fields in `_IDENTITY`. Equal records within the report that
first gave the event are not duplicates.

To save memory, an event is remembered only as a 64-bit digest, its time and its report. Two
different events could be confused only if they had both the same digest and the same nanosecond.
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
# The multiplier is odd, so that multiplying modulo 2**64 loses no information.
_HASH_MULTIPLIER = np.int64(0x5851F42D4C957F2D)


class _Digests(NamedTuple):
    """The digest, the time and the report's number of each of some events."""

    digests: Numbers
    times: Numbers
    reports: Numbers

    def take(self, rows: Indices) -> "_Digests":
        return _Digests(*(column[rows] for column in self))

    def in_order(self) -> "_Digests":
        """Returns the events sorted by digest. Events with equal digests keep their order."""
        return self.take(self.digests.argsort(kind="stable"))

    def held_elsewhere(self, new: "_Digests") -> NDArray[np.bool_]:
        """Tells, for each new event, whether its first occurrence here is in another report.

        These events must be sorted by digest. Here only the first new event is a duplicate:

        >>> seen = _Digests(np.array([10, 20]), times=np.array([5, 6]), reports=np.array([1, 1]))
        >>> new = _Digests(np.array([10, 20, 30]), np.array([5, 6, 7]), np.array([2, 1, 2]))
        >>> seen.held_elsewhere(new).tolist()
        [True, False, False]
        """
        # The modulo turns an index past the end into a valid one, whose digest then differs.
        first = self.take(np.searchsorted(self.digests, new.digests) % len(self.digests))
        is_same = (first.digests == new.digests) & (first.times == new.times)
        is_held: NDArray[np.bool_] = is_same & (first.reports != new.reports)
        return is_held


class SeenEvents:
    """Remembers the events that it is given, in 24 bytes each, to recognise duplicates."""

    def __init__(self) -> None:
        # Each run is sorted by digest, and is more than twice as long as the next. So there are few
        # runs to search, and an event is seldom sorted again.
        self._runs: list[_Digests] = []

    def add(self, block: Block, rows: Indices, reports: Numbers) -> NDArray[np.bool_]:
        """Remembers these events, and tells for each whether another report gave it before.

        `rows` must not be empty. `reports` has, for each row, a number that identifies its report.
        """
        return self.add_digests(event_digests(block, rows), block.numbers("time", rows), reports)

    def add_digests(self, digests: Numbers, times: Numbers, reports: Numbers) -> NDArray[np.bool_]:
        """Does what `add` does, for events whose `event_digests` are already known."""
        given = _Digests(digests, times, reports)
        order = given.digests.argsort(kind="stable")
        new = given.take(order)
        is_repeat = np.logical_or.reduce([run.held_elsewhere(new) for run in [*self._runs, new]])
        if not is_repeat.all():
            self._keep(new.take(np.flatnonzero(~is_repeat)))
        as_given = np.empty(len(digests), bool)
        as_given[order] = is_repeat
        return as_given

    def _keep(self, run: _Digests) -> None:
        """Adds a sorted run, after merging it with the latest runs that are not much longer."""
        while self._runs and len(self._runs[-1].digests) <= 2 * len(run.digests):
            pairs = zip(self._runs.pop(), run, strict=True)
            run = _Digests(*map(np.concatenate, pairs)).in_order()
        self._runs.append(run)


def event_digests(block: Block, rows: Indices) -> Numbers:
    """Returns a digest for each chosen event. Two records of the same event have the same one."""
    digests = digests_of(block, rows, _IDENTITY) * _HASH_MULTIPLIER + block.numbers("time", rows)
    return digests * _HASH_MULTIPLIER + block.numbers("sequence", rows)


def digests_of(block: Block, rows: Indices, fields: Iterable[Field]) -> Numbers:
    """Returns, for each chosen event, a 64-bit digest of these fields as they were sent.

    The digests use Python's `hash`, so they can be compared only within one process.
    """
    digests = np.zeros(len(rows), np.int64)
    for field in fields:
        digests *= _HASH_MULTIPLIER
        if coded := block.coded_at(field.path, rows):
            text, codes = coded
            digests += np.array([0, *map(hash, text.split(END))], np.int64)[codes]
    return digests
