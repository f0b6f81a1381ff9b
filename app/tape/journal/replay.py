"""Works through the log again: to take over, to verify, and to purge."""

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa
import zstandard

from app.database.engine import run, scalar
from app.settings import AlertPolicy
from app.tape.engine import inputs
from app.tape.engine.book import Book
from app.tape.engine.inputs import Json, Output
from app.tape.engine.memory import Memory
from app.tape.engine.step import Step
from app.tape.first_engine import book as first_book
from app.tape.first_engine import carrying_over
from app.tape.first_engine.memory import Memory as FirstMemory
from app.tape.first_engine.step import Step as FirstStep
from app.tape.ingest.staged import packed, unpacked
from app.tape.sequencing.checkpoints import StoredMemory
from app.tape.sequencing.trade_lookup import StoredHistory

_ENTRIES = "SELECT * FROM tape_log WHERE step > %(after)s ORDER BY step LIMIT 200"
_SHARED = ""


class DamagedLog(Exception):
    pass


def logged_inputs(content: bytes) -> list[inputs.Input] | None:
    """None if they are damaged."""
    try:
        return [inputs.restored(row) for row in unpacked(content)]
    except (zstandard.ZstdError, ValueError, LookupError, TypeError):
        return None


def entries(connection: sa.Connection, after: int) -> Iterator[Any]:
    while rows := run(connection, _ENTRIES, {"after": after}).fetchall():
        yield from rows
        after = rows[-1].step


def _inputs_of(entry: Any) -> list[inputs.Input]:
    if (items := logged_inputs(entry.inputs)) is None:
        raise DamagedLog(f"The input of step {entry.step} is damaged.")
    return items


def _run(memory: Memory, history: StoredHistory, entry: Any, items: list[inputs.Input]) -> Step:
    history.start_after(memory.sequence)
    step = Step(memory, entry.entity, entry.submission, entry.received_ns, entry.clock_ns)
    step.run(items)
    return step


def catch_up(connection: sa.Connection, memory: StoredMemory, after: int, last: int) -> None:
    for entry in entries(connection, after):
        items = _inputs_of(entry)
        memory.load(inputs.isins_in(items))
        _run(memory, memory.trades, entry, items)
        if (entry.step, entry.last_sequence) != (after := after + 1, memory.sequence):
            break
    else:
        if after == last:
            return
    raise DamagedLog(f"Step {after} of the tape's log does not lead on from the checkpoint.")


def last_purged(connection: sa.Connection) -> int:
    """The sequence number up to which output may be missing."""
    state = scalar(connection, "SELECT state FROM tape_start WHERE key = %(key)s", {"key": _SHARED})
    return int(unpacked(state)["sequence"]) if state else 0


class Replay:
    """From the start of the log, with whichever edition of the policy was in force."""

    def __init__(self, connection: sa.Connection) -> None:
        self._history = StoredHistory(connection)
        stored = {key: unpacked(state) for key, state in run(connection, "TABLE tape_start")}
        shared = stored.pop(_SHARED, {"step": 0, "sequence": 0, "alerts": {}, "systems": {}})
        self.step: int = shared["step"]
        self.memory: Memory | FirstMemory = (
            self._second(shared, stored)
            if "edition" in shared
            else _first(connection, shared, stored)
        )

    def take(self, entry: Any) -> list[Output]:
        items, memory, self.step = _inputs_of(entry), self.memory, entry.step
        if isinstance(memory, FirstMemory) and items[:1] == [inputs.Edition(2)]:
            memory = self.memory = self._carried_over(memory)
        if isinstance(memory, Memory):
            return _run(memory, self._history, entry, items).outputs
        memory.prepare(entry.entity or "", items)
        step = FirstStep(memory, entry.entity or "", entry.received_ns, entry.clock_ns)
        step.run(items)
        return step.outputs

    def save_as_start(self, connection: sa.Connection) -> None:
        memory = self.memory
        shared = memory.state() if isinstance(memory, Memory) else _first_state(memory)
        states = {isin: book.state() for isin, book in memory.books.items()}
        run(connection, "DELETE FROM tape_start")
        for key, state in (states | {_SHARED: shared | {"step": self.step}}).items():
            row = {"key": key, "state": packed(state)}
            run(connection, "INSERT INTO tape_start VALUES (%(key)s, %(state)b)", row)

    def _second(self, shared: Json, books: dict[str, Json]) -> Memory:
        memory = Memory(self._history, shared)
        memory.books = {isin: Book.restored(isin, state) for isin, state in books.items()}
        return memory

    def _carried_over(self, old: FirstMemory) -> Memory:
        state = _first_state(old)
        shared = carrying_over.shared_state(old.sequence, state["alerts"], state["systems"])
        books = {isin: carrying_over.book_state(book) for isin, book in old.books.items()}
        return self._second(shared, books)


def _first_state(memory: FirstMemory) -> Json:
    state = {"sequence": memory.sequence, "alerts": memory.policy.model_dump()}
    return state | {"systems": memory.systems, "outages": sorted(memory.outages)}


def _first(connection: sa.Connection, shared: Json, books: dict[str, Json]) -> FirstMemory:
    memory = FirstMemory(connection, shared["sequence"], AlertPolicy(**shared["alerts"]))
    memory.outages = set(shared.get("outages", ()))
    memory.books = {isin: first_book.Book.restore(state) for isin, state in books.items()}
    memory.systems = {
        name: [(tuple(source), inputs.SystemStatus(*status)) for source, status in history]
        for name, history in shared["systems"].items()
    }
    return memory
