"""Keeps what one page worked out, so that the next page need not work it out again."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sized
from datetime import date
from functools import wraps
from threading import Lock
from typing import ParamSpec, TypeVar, cast

from app.orderbook.events.selection import Selection

_MOST_ROWS = 200_000
_ROWS_FOR_AN_ENTRY = 50
# However large, since a page may end in one day and look into the next.
_ALWAYS_KEPT = 3

_Arguments = ParamSpec("_Arguments")
_Rows = TypeVar("_Rows", bound=Sized)


class _Store:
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
                self._rows += len(rows) + _ROWS_FOR_AN_ENTRY
            while self._rows > _MOST_ROWS and len(self._entries) > _ALWAYS_KEPT:
                self._rows -= len(self._entries.popitem(last=False)[1]) + _ROWS_FOR_AN_ENTRY


_store = _Store()


def remembered(work: Callable[_Arguments, _Rows]) -> Callable[_Arguments, _Rows]:
    """For a function of selections: each is pinned to a position, so no result grows stale."""

    @wraps(work)
    def recall(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Rows:
        key = (work, args, *kwargs.items())
        if (rows := _store.get(key)) is None:
            _store.put(key, rows := work(*args, **kwargs))
        return cast("_Rows", rows)

    return recall


@remembered
def days_of(selection: Selection) -> list[tuple[date, Selection]]:
    return list(selection.by_day())


def days_from(
    selections: list[Selection], first: tuple[str, date] | None
) -> Iterator[tuple[date, Selection]]:
    """Each entity's days, from the entity and day given."""
    for selection in selections:
        if first is None or selection.entity >= first[0]:
            for day, own in days_of(selection):
                if first is None or (selection.entity, day) >= first:
                    yield day, own
