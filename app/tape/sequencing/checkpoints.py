"""The sequencer's memory: the books in use, over a checkpoint of them all.

A checkpoint is of one step, but is taken a few books at a time between later steps. A book that is
about to change is saved first.
"""

from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import orjson
import sqlalchemy as sa

from app.database.compression import compress, decompress
from app.database.engine import run
from app.tape.engine.book import Book
from app.tape.engine.inputs import Json
from app.tape.engine.memory import Memory, holds
from app.tape.ingest.staged import packed
from app.tape.sequencing.trade_lookup import StoredHistory

_BOOKS_A_SLICE = 25
# Of books that are saved, as JSON. In memory they take about twice that.
_RESTING_BYTES = 45_000_000
_BYTES_OF_AN_EMPTY_BOOK = 700
_READ = "SELECT isin, state FROM tape_books WHERE isin = ANY(%(isins)s)"
_MOVE_ON = """
    UPDATE tape_checkpoint SET step = %(step)s, state = %(state)b
    WHERE term = coalesce(%(term)s, term) AND step < %(step)s
"""
_SAVE = """
    INSERT INTO tape_books SELECT * FROM json_populate_recordset(NULL::tape_books, %(books)s::json)
    ON CONFLICT (isin) DO UPDATE
    SET venues = excluded.venues, sources = excluded.sources, state = excluded.state
"""
_BOOKS_A_STATEMENT = 200


class Checkpoint(NamedTuple):
    step: int
    state: bytes
    # The rows of those that have changed since the last, as JSON.
    books: list[str]

    def save(self, connection: sa.Connection, term: int | None) -> None:
        """Does nothing if a later sequencer, or a purge, has gone further."""
        facts = {"step": self.step, "state": self.state, "term": term}
        if run(connection, _MOVE_ON, facts).rowcount:
            for first in range(0, len(self.books), _BOOKS_A_STATEMENT):
                rows = ",".join(self.books[first : first + _BOOKS_A_STATEMENT])
                run(connection, _SAVE, {"books": f"[{rows}]"})


@lru_cache(maxsize=4096)
def _source_key(entity: str, report_id: str | None) -> str:
    return orjson.dumps([entity, report_id]).decode()


def row_of(book: Book) -> tuple[str, int]:
    """The book's row as JSON, and the size of its state."""
    state = orjson.dumps(book.state())
    sources = {_source_key(source.entity, source.report_id) for source in book.sources()}
    row = {"isin": book.isin, "venues": [*book.venues()], "sources": [*sources]}
    # As text, because orjson's own bytes keep many times their size in reserve.
    return orjson.dumps(row | {"state": "\\x" + compress(state).hex()}).decode(), len(state)


class _Resting(NamedTuple):
    book: Book
    size: int


class StoredMemory(Memory):
    """`books` has those that steps have used since the last checkpoint began."""

    trades: StoredHistory

    def __init__(
        self, engine: sa.Engine, connection: sa.Connection, term: int, state: Json
    ) -> None:
        super().__init__(StoredHistory(connection), state)
        self._engine, self._connection, self._term = engine, connection, term
        # The least recently used first.
        self._resting: dict[str, _Resting] = {}
        self._unsaved: dict[str, Book] = {}
        self._checkpoint: Checkpoint | None = None
        self._saving: Future[None] | None = None
        self._saver = ThreadPoolExecutor(1)

    def close(self) -> None:
        self._saver.shutdown(wait=False)

    def load(self, isins: Iterable[str]) -> None:
        """With one query, rather than one for each."""
        books, resting, unsaved = self.books, self._resting, self._unsaved
        if not (unread := {i for i in isins if not (i in books or i in resting or i in unsaved)}):
            return
        for isin, stored in run(self._connection, _READ, {"isins": [*unread]}):
            state = decompress(stored)
            self._resting[isin] = _Resting(Book.restored(isin, orjson.loads(state)), len(state))
        for isin in unread.difference(resting):
            self._resting[isin] = _Resting(Book(isin), 0)

    def quoted_by(self, venue: str) -> list[str]:
        held = [book.isin for book in self._held() if any(p.venue == venue for p in book.slots)]
        return sorted(held + self._stored_with("venues", venue))

    def holding(self, entity: str, report_id: str) -> list[str]:
        held = [book.isin for book in self._held() if holds(book, entity, report_id)]
        return sorted(held + self._stored_with("sources", _source_key(entity, report_id)))

    @property
    def is_saving(self) -> bool:
        return self._checkpoint is not None

    @property
    def has_books_to_save(self) -> bool:
        return self._checkpoint is not None and self._saving is None

    def begin_checkpoint(self, step: int) -> None:
        """Between commits, and when none is being saved."""
        self._checkpoint = Checkpoint(step, packed(self.state()), [])
        self._unsaved, self.books = self.books, {}

    def go_on_saving(self) -> None:
        for book in list(islice(self._unsaved.values(), _BOOKS_A_SLICE)):
            self._save(book)
        if self._saving and self._saving.done():
            self._saving.result()
            self._saving = self._checkpoint = None
            self._make_room()
        elif self._checkpoint and not self._unsaved and not self._saving:
            self._saving = self._saver.submit(self._write, self._checkpoint)

    def _write(self, checkpoint: Checkpoint) -> None:
        with self._engine.begin() as connection:
            # If it is lost, the log still has all that it holds.
            run(connection, "SET LOCAL synchronous_commit = off")
            run(connection, "SET LOCAL idle_in_transaction_session_timeout = '5s'")
            checkpoint.save(connection, self._term)

    def _open(self, isin: str) -> Book:
        if isin in self._unsaved:
            self._save(self._unsaved[isin])
        self.load([isin])
        book = self.books[isin] = self._resting.pop(isin).book
        return book

    def _save(self, book: Book) -> None:
        assert self._checkpoint
        row, size = row_of(book)
        self._checkpoint.books.append(row)
        self._resting[book.isin] = _Resting(self._unsaved.pop(book.isin), size)

    def _make_room(self) -> None:
        room = _RESTING_BYTES
        for isin in list(reversed(self._resting)):
            if (room := room - self._resting[isin].size - _BYTES_OF_AN_EMPTY_BOOK) < 0:
                del self._resting[isin]

    def _held(self) -> list[Book]:
        resting = (each.book for each in self._resting.values())
        return [*self.books.values(), *self._unsaved.values(), *resting]

    def _stored_with(self, column: str, value: str) -> list[str]:
        query = f"SELECT isin FROM tape_books WHERE %(value)s = ANY({column})"
        found = {isin for (isin,) in run(self._connection, query, {"value": value})}
        isins = found.difference(self.books, self._resting, self._unsaved)
        self.load(isins)
        return [*isins]
