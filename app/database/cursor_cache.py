"""Keeps a session's cursor for each statement: setting one up costs more than a short query."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import psycopg
from psycopg.rows import RowFactory

_MOST_KEPT = 128
# A longer result stays with its cursor, and becomes Python objects only as it is read.
_FEW_ROWS = 16


class Result(Protocol):
    @property
    def rowcount(self) -> int: ...
    def __iter__(self) -> Iterator[Any]: ...
    def fetchone(self) -> Any | None: ...
    def fetchall(self) -> list[Any]: ...


class _Fetched:
    def __init__(self, rows: list[Any], rowcount: int) -> None:
        self._rows, self.rowcount = iter(rows), rowcount

    def __iter__(self) -> Iterator[Any]:
        return self._rows

    def fetchone(self) -> Any | None:
        return next(self._rows, None)

    def fetchall(self) -> list[Any]:
        return list(self._rows)


class _Statement(psycopg.Cursor[Any]):
    # psycopg keeps its adapters only if it is given the very same string again.
    sql: str

    def emptied(self) -> _Fetched:
        """Afterwards it holds on to neither rows nor parameters, which can be megabytes."""
        result = self.pgresult
        assert result is not None
        fetched = _Fetched(self.fetchall() if result.ntuples else [], self.rowcount)
        self._reset()
        result.clear()
        return fetched


class Statements:
    def __init__(self, session: psycopg.Connection[Any]) -> None:
        self._session = session
        # The least recently used comes first.
        self._kept: dict[tuple[str, RowFactory[Any]], _Statement] = {}

    def execute(
        self, sql: str, parameters: Mapping[str, Any] | None, rows_as: RowFactory[Any]
    ) -> Result:
        statement = self._kept.pop((sql, rows_as), None)
        if statement is None:
            statement = _Statement(self._session, row_factory=rows_as)
            statement.sql = sql
        result = statement.execute(statement.sql, parameters).pgresult
        if result is None or result.ntuples > _FEW_ROWS:
            return statement
        fetched = statement.emptied()
        if len(self._kept) >= _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        self._kept[sql, rows_as] = statement
        return fetched
