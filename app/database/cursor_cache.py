"""Reuses one psycopg cursor for each SQL statement of a session.

A new cursor must look up how to convert each parameter and each column, which is a large part of
the cost of a short query. A cursor that runs the same statement again keeps those converters.

Callers must not notice the reuse. So a short result is copied out of the cursor before the cursor
is kept. A long result goes to the caller together with its cursor, which is then not used again.

Emptying a cursor needs psycopg's private method `_reset`. The tests in
`tests/database/test_cursor_cache.py` fail if that method goes away or stops letting go of the
parameters.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import psycopg
from psycopg.rows import RowFactory

_MOST_CURSORS = 128
# A longer result stays with its cursor, and becomes Python objects only as it is read.
_FEW_ROWS = 16


class Result(Protocol):
    """The part of a cursor's interface that callers use to read a statement's result."""

    @property
    def rowcount(self) -> int: ...
    def __iter__(self) -> Iterator[Any]: ...
    def fetchone(self) -> Any | None: ...
    def fetchall(self) -> list[Any]: ...


class _FetchedRows:
    """A `Result` whose rows have been copied out of their cursor."""

    def __init__(self, rows: list[Any], rowcount: int) -> None:
        self._rows, self.rowcount = iter(rows), rowcount

    def __iter__(self) -> Iterator[Any]:
        return self._rows

    def fetchone(self) -> Any | None:
        return next(self._rows, None)

    def fetchall(self) -> list[Any]:
        return list(self._rows)


class _ReusableCursor(psycopg.Cursor[Any]):
    # psycopg keeps its converters only if it is given the very same string object again.
    sql: str

    def take_rows(self) -> _FetchedRows:
        """Returns the result, and makes the cursor let go of its rows and its parameters.

        Either can be megabytes long, and the cursor may be kept for as long as the session.
        """
        result = self.pgresult
        assert result is not None
        fetched = _FetchedRows(self.fetchall() if result.ntuples else [], self.rowcount)
        self._reset()
        result.clear()
        return fetched


class Statements:
    """Runs statements on one session, and keeps the cursors of the most recently used ones."""

    def __init__(self, session: psycopg.Connection[Any]) -> None:
        self._session = session
        # The cursor that was used least recently comes first.
        self._cursors: dict[tuple[str, RowFactory[Any]], _ReusableCursor] = {}

    def execute(
        self, sql: str, parameters: Mapping[str, Any] | None, rows_as: RowFactory[Any]
    ) -> Result:
        cursor = self._cursors.pop((sql, rows_as), None)
        if cursor is None:
            cursor = _ReusableCursor(self._session, row_factory=rows_as)
            cursor.sql = sql
        result = cursor.execute(cursor.sql, parameters).pgresult
        if result is None or result.ntuples > _FEW_ROWS:
            return cursor
        fetched = cursor.take_rows()
        if len(self._cursors) >= _MOST_CURSORS:
            del self._cursors[next(iter(self._cursors))]
        self._cursors[sql, rows_as] = cursor
        return fetched
