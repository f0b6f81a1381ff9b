"""The engine's memory, read from Postgres as a step comes to need it."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import orjson
import sqlalchemy as sa

from app.database.bodies import compress, decompress
from app.database.engine import driver, run
from app.tape.engine import inputs
from app.tape.engine.book import Book, Source
from app.tape.engine.memory import Memory, TradeReport

SYSTEMS_KEY = "systems"
_BOOKS = "SELECT key, state FROM tape_books WHERE "
_REPORT_COLUMNS = ", ".join(f"report.{name}" for name in TradeReport._fields).replace(
    ".at", ".time_ns"
)
_REPORTS_UNDER = f"""
    SELECT {_REPORT_COLUMNS} FROM unnest(%(ids)s::text[]) AS wanted(id), LATERAL (
        SELECT * FROM tape_trades WHERE entity = %(entity)s AND transaction_id = wanted.id
        OFFSET 0) AS report
    WHERE sequence <= %(before)s ORDER BY sequence
"""
_SENT_IN = """
    SELECT sequence, transaction_id, output.* FROM tape_trades, LATERAL (
        SELECT flat, record FROM tape_outputs WHERE sequence = tape_trades.sequence) AS output
    WHERE entity = %(entity)s AND report_id = %(report_id)s AND sequence <= %(before)s
"""


def packed(value: object) -> bytes:
    return compress(orjson.dumps(value, list))


def unpacked(content: bytes) -> Any:
    return orjson.loads(decompress(content))


def restored_systems(state: bytes) -> dict[str, list[tuple[Source, inputs.SystemStatus]]]:
    return {
        name: [(tuple(source), inputs.SystemStatus(*status)) for source, status in history]
        for name, history in unpacked(state).items()
    }


@lru_cache(maxsize=4096)
def source_key(source: Source) -> str:
    return orjson.dumps(source).decode()


class TradeHistory(Memory):
    """Looks earlier trades up rather than hold them all. Books are the caller's to supply."""

    connection: sa.Connection

    def prepare(self, connection: sa.Connection, entity: str, items: list[inputs.Input]) -> None:
        self.connection, self._before = connection, self.sequence
        self.trades.clear()
        self.trade_contents.clear()
        ids = (item.flat["transaction_id"] for item in items if isinstance(item, inputs.Trade))
        self._read_trades(entity, ids)

    def live_trades_from(self, source: Source) -> list[TradeReport]:
        sent = {"entity": source[0], "report_id": source[1], "before": self._before}
        rows = run(self.connection, _SENT_IN, sent).fetchall()
        for row in rows:
            self.trade_contents[row.sequence] = orjson.loads(row.flat), orjson.loads(row.record)
        self._read_trades(source[0], (row.transaction_id for row in rows))
        return super().live_trades_from(source)

    def _read_trades(self, entity: str, ids: Iterable[str]) -> None:
        if unread := list({name for name in ids if (entity, name) not in self.trades}):
            wanted = {"entity": entity, "ids": unread, "before": self._before}
            for row in run(self.connection, _REPORTS_UNDER, wanted):
                self.trades[entity, row.transaction_id].append(TradeReport(*row))


class StoredMemory(TradeHistory):
    """For one step, under the tape's lock."""

    has_systems = False

    def prepare(self, connection: sa.Connection, entity: str, items: list[inputs.Input]) -> None:
        super().prepare(connection, entity, items)
        self.has_systems = any(
            isinstance(i, inputs.SystemStatus | inputs.Withdrawal) for i in items
        )
        keys = {getattr(item, "isin", None) for item in items} - {None}
        self._read_books("key = ANY(%(value)s)", [*keys, *[SYSTEMS_KEY] * self.has_systems])

    def books_quoted_by(self, venue: str) -> list[Book]:
        self._read_books("is_live AND %(value)s = ANY(venues)", venue)
        return super().books_quoted_by(venue)

    def books_holding(self, source: Source) -> list[Book]:
        self._read_books("is_live AND %(value)s = ANY(sources)", source_key(source))
        return super().books_holding(source)

    def _read_books(self, condition: str, value: object) -> None:
        for key, state in driver(self.connection).execute(
            _BOOKS + condition, {"value": value}, binary=True
        ):
            if key == SYSTEMS_KEY:
                self.systems = restored_systems(state)
            elif key not in self.books:
                self.books[key] = Book.restore(unpacked(state))
