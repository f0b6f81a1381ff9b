"""Saves the engine's memory to the database, and loads books from there when they are needed.

A new sequencer would take too long to replay the whole log. It starts from a checkpoint, which is
the memory as it was after one step, and replays only the later steps.

Saving thousands of books at once would pause the tape. So the books are serialised a few at a time,
between later commits. A book that a step is about to change is serialised first, so the checkpoint
still shows exactly one step. A background thread then writes it all in one transaction. If that
write is lost, the previous checkpoint and the log give the same state.
"""

from collections.abc import Collection, Iterable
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
# The limit for cached books, measured as JSON. In memory they take about twice as much.
_CACHE_BYTES = 45_000_000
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
    """The memory after one step. `state` is the packed form of all except the books."""

    step: int
    state: bytes
    # The rows, as JSON, of the books that were used since the previous checkpoint.
    books: list[str]

    def save(self, connection: sa.Connection, term: int | None) -> None:
        """Writes the checkpoint, unless the stored one is as recent or belongs to another term.

        A purge passes None as `term`, which matches any term.
        """
        facts = {"step": self.step, "state": self.state, "term": term}
        if run(connection, _MOVE_ON, facts).rowcount:
            for first in range(0, len(self.books), _BOOKS_A_STATEMENT):
                rows = ",".join(self.books[first : first + _BOOKS_A_STATEMENT])
                run(connection, _SAVE, {"books": f"[{rows}]"})


@lru_cache(maxsize=4096)
def _source_key(entity: str, report_id: str | None) -> str:
    return orjson.dumps([entity, report_id]).decode()


def row_of(book: Book) -> tuple[str, int]:
    """Returns the book's row for `tape_books` as JSON, and the size of its state in bytes."""
    state = orjson.dumps(book.state())
    sources = {_source_key(source.entity, source.report_id) for source in book.sources()}
    row = {"isin": book.isin, "venues": [*book.venues()], "sources": [*sources]}
    # The row is kept as text, because the bytes from orjson reserve many times their size.
    return orjson.dumps(row | {"state": "\\x" + compress(state).hex()}).decode(), len(state)


class _CachedBook(NamedTuple):
    book: Book
    size: int


class StoredMemory(Memory):
    """The sequencer's memory, which holds only some of the books.

    A book in memory is in exactly one of three places. `books` has those that steps have used since
    the last checkpoint began. `_unsaved` has those that the current checkpoint has yet to
    serialise. `_cached` has those that are unchanged since they were loaded or serialised.
    """

    trades: StoredHistory

    def __init__(
        self, engine: sa.Engine, connection: sa.Connection, term: int, state: Json
    ) -> None:
        super().__init__(StoredHistory(connection), state)
        self._engine, self._connection, self._term = engine, connection, term
        # The least recently used book comes first.
        self._cached: dict[str, _CachedBook] = {}
        self._unsaved: dict[str, Book] = {}
        self._checkpoint: Checkpoint | None = None
        self._saving: Future[None] | None = None
        self._saver = ThreadPoolExecutor(1)

    def close(self) -> None:
        self._saver.shutdown(wait=False)

    def load(self, isins: Iterable[str]) -> None:
        """Brings these instruments' books into memory with one query. A new one gets an
        empty book.
        """
        books, cached, unsaved = self.books, self._cached, self._unsaved
        if not (unread := {i for i in isins if not (i in books or i in cached or i in unsaved)}):
            return
        for isin, stored in run(self._connection, _READ, {"isins": [*unread]}):
            state = decompress(stored)
            self._cached[isin] = _CachedBook(Book.restored(isin, orjson.loads(state)), len(state))
        for isin in unread.difference(cached):
            self._cached[isin] = _CachedBook(Book(isin), 0)

    def quoted_by(self, venues: Collection[str]) -> list[str]:
        held = [book.isin for book in self._held() if book.is_quoted_by(venues)]
        return sorted(held + self._stored_with("venues", [*venues]))

    def holding(self, entity: str, report_id: str) -> list[str]:
        held = [book.isin for book in self._held() if holds(book, entity, report_id)]
        return sorted(held + self._stored_with("sources", [_source_key(entity, report_id)]))

    @property
    def is_saving(self) -> bool:
        return self._checkpoint is not None

    @property
    def has_books_to_save(self) -> bool:
        """Tells whether a checkpoint has begun, and has not yet gone to the background thread."""
        return self._checkpoint is not None and self._saving is None

    def begin_checkpoint(self, step: int) -> None:
        """Begins a checkpoint of this step. Call it between commits, when none is being saved."""
        self._checkpoint = Checkpoint(step, packed(self.state()), [])
        self._unsaved, self.books = self.books, {}

    def continue_saving(self) -> None:
        """Does the next small part of the checkpoint: serialises books, starts the write,
        or ends.
        """
        for book in list(islice(self._unsaved.values(), _BOOKS_A_SLICE)):
            self._save(book)
        if self._saving and self._saving.done():
            self._saving.result()
            self._saving = self._checkpoint = None
            self._trim_cache()
        elif self._checkpoint and not self._unsaved and not self._saving:
            self._saving = self._saver.submit(self._write, self._checkpoint)

    def _write(self, checkpoint: Checkpoint) -> None:
        with self._engine.begin() as connection:
            # There is no need to wait for the disk, because the log can rebuild a lost checkpoint.
            run(connection, "SET LOCAL synchronous_commit = off")
            run(connection, "SET LOCAL idle_in_transaction_session_timeout = '5s'")
            checkpoint.save(connection, self._term)

    def _open(self, isin: str) -> Book:
        """Moves a book into `books`. If the checkpoint still needs it, it is serialised first."""
        if isin in self._unsaved:
            self._save(self._unsaved[isin])
        self.load([isin])
        book = self.books[isin] = self._cached.pop(isin).book
        return book

    def _save(self, book: Book) -> None:
        """Serialises an unsaved book into the checkpoint, and moves it to the cache."""
        assert self._checkpoint
        row, size = row_of(book)
        self._checkpoint.books.append(row)
        self._cached[book.isin] = _CachedBook(self._unsaved.pop(book.isin), size)

    def _trim_cache(self) -> None:
        """Drops the least recently used books that do not fit. They must be in the database."""
        room = _CACHE_BYTES
        for isin in list(reversed(self._cached)):
            if (room := room - self._cached[isin].size - _BYTES_OF_AN_EMPTY_BOOK) < 0:
                del self._cached[isin]

    def _held(self) -> list[Book]:
        cached = (each.book for each in self._cached.values())
        return [*self.books.values(), *self._unsaved.values(), *cached]

    def _stored_with(self, column: str, values: list[str]) -> list[str]:
        """Loads the books not in memory whose `column` has one of the values. Returns the ISINs."""
        query = f"SELECT isin FROM tape_books WHERE {column} && %(values)s::text[]"
        found = {isin for (isin,) in run(self._connection, query, {"values": values})}
        isins = found.difference(self.books, self._cached, self._unsaved)
        self.load(isins)
        return [*isins]
