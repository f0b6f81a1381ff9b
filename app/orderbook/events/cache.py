"""Keeps what was worked out for one answer, so that the next page or the next click can use it.

Analytics, such as the gaps in sequence numbers, are computed for a whole day at once, but one page
may show only a few of that day's rows. All such results of one process share a budget in bytes, and
the least recently used are dropped first.

One result can be larger than the budget. Dropping it would make every page compute it again. So the
last few results of each kind and entity may exceed the budget, for as long as they are in use.

A result is never out of date, because a `Selection` reads at a fixed ledger position. The selection
is part of the cache's key, and includes the caller's access rights. So a result that was computed
for one caller is never given to a caller with fewer rights.
"""

import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import wraps
from threading import Lock
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

from app.orderbook.events.selection import Selection
from app.orderbook.events.sizes import estimated_bytes
from app.processes import give_back_memory
from app.settings import CACHE_BYTES

# Each entry is charged this much for its key.
_KEY_BYTES = 4000
# A result is in use for this long after it was last asked for.
_IN_USE_SECONDS = 60
# More than one is needed, since a page may end in one day and look into the next.
_MOST_IN_USE = 3
# A key can hold on to old reference data, which is not counted. So no unused entry stays for ever.
_MOST_IDLE_SECONDS = 3600
# Computing a result of this size leaves much free memory behind, which is given back.
_LARGE_BYTES = 5_000_000
_MISSING = object()

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Key(NamedTuple):
    """Names a result. `kind` is the function that computes it."""

    kind: Hashable
    entity: str | None
    arguments: Hashable


@dataclass(slots=True)
class _Entry:
    result: object
    size: int
    used_at: float


class ResultCache:
    """A thread-safe cache with a budget in bytes."""

    def __init__(self, budget: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.budget, self._clock = budget, clock
        # The least recently used entry comes first.
        self._entries: OrderedDict[Key, _Entry] = OrderedDict()
        self._size, self._lock = 0, Lock()
        self._computations, self._seconds, self._clock_read_at = 0, 0.0, clock()

    def get(self, key: Key, default: object = None) -> Any:
        """Returns the result that is kept under this key, or `default` if there is none."""
        with self._lock:
            if entry := self._entries.get(key):
                entry.used_at = self._now()
                self._entries.move_to_end(key)
            return entry.result if entry else default

    def put(self, key: Key, result: object, size: int) -> None:
        """Keeps a result of `size` bytes, and drops older ones to stay within the budget."""
        with self._lock:
            self._drop(key)
            self._entries[key] = _Entry(result, size + _KEY_BYTES, self._now())
            self._size += size + _KEY_BYTES
            self._trim()

    def discard(self, key: Key) -> None:
        with self._lock:
            self._drop(key)

    def make_room(self, size: int) -> None:
        """Drops results, even those in use, until work that takes `size` bytes fits the budget."""
        with self._lock:
            while self._entries and self._size + size > self.budget:
                self._drop(next(iter(self._entries)))

    @contextmanager
    def computing(self) -> Iterator[None]:
        """Stops the entries from ageing while a result is computed.

        A page may need the days of several entities. The first must still be in use when the last
        is ready, however long that takes.
        """
        with self._lock:
            self._now()
            self._computations += 1
        try:
            yield
        finally:
            with self._lock:
                self._now()
                self._computations -= 1

    def _now(self) -> float:
        """Brings up to date, and returns, the number of seconds in which nothing was computed."""
        previous, self._clock_read_at = self._clock_read_at, self._clock()
        if not self._computations:
            self._seconds += self._clock_read_at - previous
        return self._seconds

    def _drop(self, key: Key) -> None:
        if entry := self._entries.pop(key, None):
            self._size -= entry.size

    def _trim(self) -> None:
        """Drops the entries that are long unused, and then those that exceed the budget."""
        now = self._now()
        while self._entries:
            key, oldest = next(iter(self._entries.items()))
            longest_idle = _IN_USE_SECONDS if self._size > self.budget else _MOST_IDLE_SECONDS
            if now - oldest.used_at <= longest_idle:
                break
            self._drop(key)
        if self._size <= self.budget:
            return
        # All that remain were used just now, so only the newest of each kind and entity are spared.
        counts = Counter((key.kind, key.entity) for key in self._entries)
        for key in list(self._entries):
            if self._size > self.budget and counts[key.kind, key.entity] > _MOST_IN_USE:
                counts[key.kind, key.entity] -= 1
                self._drop(key)


# `app.main` sets the budget from the settings.
results = ResultCache(CACHE_BYTES)


def remembered(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Caches a function whose arguments are hashable, and fix the data that it reads.

    Callers share the result, and must not change it.
    """

    @wraps(function)
    def recall(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        entity = next((each.entity for each in args if isinstance(each, Selection)), None)
        key = Key(function, entity, (args, *kwargs.items()))
        if (result := results.get(key, _MISSING)) is _MISSING:
            with results.computing():
                result = function(*args, **kwargs)
            results.put(key, result, size := estimated_bytes(result))
            if size > _LARGE_BYTES:
                give_back_memory()
        return cast("_Result", result)

    return recall


@remembered
def days_of(selection: Selection) -> list[tuple[date, Selection]]:
    """Splits one selection into the UTC days that may have events, each with its own selection."""
    return list(selection.by_day())


def days_from(
    selections: list[Selection], first: tuple[str, date] | None
) -> Iterator[tuple[date, Selection]]:
    """Yields `days_of` each selection in turn, skipping the days that earlier pages covered.

    `first` is the entity and day at which this page starts, or None for the first page.
    """
    for selection in selections:
        if first is None or selection.entity >= first[0]:
            for day, day_selection in days_of(selection):
                if first is None or (selection.entity, day) >= first:
                    yield day, day_selection
