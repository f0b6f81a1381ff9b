"""Keeps what was worked out for one page of an answer, so that the next page can use it.

Analytics, such as the gaps in sequence numbers, are computed for a whole day at once, but one page
may show only a few of that day's rows. The results are kept in this process's memory, and the least
recently used are dropped first.

A result is never out of date, because a `Selection` reads at a fixed ledger position. The selection
is part of the cache's key, and includes the caller's access rights. So a result that was computed
for one caller is never given to a caller with fewer rights.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sized
from datetime import date
from functools import wraps
from threading import Lock
from typing import ParamSpec, TypeVar, cast

from app.orderbook.events.selection import Selection

_MOST_ROWS = 200_000
_ENTRY_OVERHEAD_ROWS = 50
# This many results are kept however large they are, since a page may end in one day and look into
# the next.
_ALWAYS_KEPT = 3

_Arguments = ParamSpec("_Arguments")
_Rows = TypeVar("_Rows", bound=Sized)


class _LruCache:
    """A thread-safe cache whose size is measured by the total length of its values."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, Sized] = OrderedDict()
        self._rows, self._lock = 0, Lock()

    def get(self, key: Hashable) -> Sized | None:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
            return self._entries.get(key)

    def put(self, key: Hashable, rows: Sized) -> None:
        with self._lock:
            if key not in self._entries:
                self._entries[key] = rows
                self._rows += len(rows) + _ENTRY_OVERHEAD_ROWS
            while self._rows > _MOST_ROWS and len(self._entries) > _ALWAYS_KEPT:
                self._rows -= len(self._entries.popitem(last=False)[1]) + _ENTRY_OVERHEAD_ROWS


_cache = _LruCache()


def remembered(function: Callable[_Arguments, _Rows]) -> Callable[_Arguments, _Rows]:
    """Caches a function of selections. Its arguments must be hashable.

    Callers share the result, and must not change it.
    """

    @wraps(function)
    def recall(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Rows:
        key = (function, args, *kwargs.items())
        if (rows := _cache.get(key)) is None:
            _cache.put(key, rows := function(*args, **kwargs))
        return cast("_Rows", rows)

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
