"""Runs the steps in the tape's log again, which gives the same results as the first time.

A new sequencer uses `catch_up` to get from the checkpoint to the end of the log. Verifying and
purging use `Replay`, which begins at the start of the log. That may have been written under the
first edition of the tape's rules, so `Replay` uses `first_engine` until the log names a later one.
"""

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
# In `tape_start`, each book's key is its ISIN. This is the key for the rest of the state.
_SHARED = ""


class DamagedLog(Exception):
    """A step of the log is missing, cannot be read, or does not give the recorded result."""


def logged_inputs(content: bytes) -> list[inputs.Input] | None:
    """Returns the inputs that a log entry holds, or None if they are damaged."""
    try:
        return [inputs.restored(row) for row in unpacked(content)]
    except (zstandard.ZstdError, ValueError, LookupError, TypeError):
        return None


def entries(connection: sa.Connection, after: int) -> Iterator[Any]:
    """Yields the log's rows in order, beginning after the step `after`."""
    while rows := run(connection, _ENTRIES, {"after": after}).fetchall():
        yield from rows
        after = rows[-1].step


def _inputs_of(entry: Any) -> list[inputs.Input]:
    if (items := logged_inputs(entry.inputs)) is None:
        raise DamagedLog(f"The input of step {entry.step} is damaged.")
    return items


def _run(memory: Memory, history: StoredHistory, entry: Any, items: list[inputs.Input]) -> Step:
    """Runs a logged step with its original times, and only the trades that existed then."""
    history.start_after(memory.sequence)
    step = Step(memory, entry.entity, entry.submission, entry.received_ns, entry.clock_ns)
    step.run(items)
    return step


def catch_up(connection: sa.Connection, memory: StoredMemory, after: int, last: int) -> None:
    """Brings the memory from step `after` to step `last`, which is the end of the log.

    Raises `DamagedLog` if a step is missing, or ends at another sequence number than it did before.
    """
    step, is_intact = after, True
    for entry in entries(connection, after):
        items = _inputs_of(entry)
        memory.load(inputs.isins_in(items))
        _run(memory, memory.trades, entry, items)
        step += 1
        is_intact = entry.step == step and entry.last_sequence == memory.sequence
        if not is_intact:
            break
    if not is_intact or step != last:
        raise DamagedLog(f"Step {step} of the tape's log does not lead on from the checkpoint.")


def last_purged(connection: sa.Connection) -> int:
    """Returns the sequence number up to which a purge may have removed outputs, or 0."""
    state = scalar(connection, "SELECT state FROM tape_start WHERE key = %(key)s", {"key": _SHARED})
    return int(unpacked(state)["sequence"]) if state else 0


class Replay:
    """A run through the log from its start, or from the last purge, with all books in memory.

    `step` is the number of the last step that was taken.
    """

    def __init__(self, connection: sa.Connection) -> None:
        self._history = StoredHistory(connection)
        stored = {key: unpacked(state) for key, state in run(connection, "TABLE tape_start")}
        shared = stored.pop(_SHARED, {"step": 0, "sequence": 0, "alerts": {}, "systems": {}})
        self.step: int = shared["step"]
        self.memory: Memory | FirstMemory = (
            self._current_memory(shared, stored)
            if "edition" in shared
            else _first_memory(connection, shared, stored)
        )

    def take(self, entry: Any) -> list[Output]:
        """Runs the next log entry with the engine of its edition, and returns the outputs."""
        items, memory, self.step = _inputs_of(entry), self.memory, entry.step
        if isinstance(memory, FirstMemory) and items and isinstance(items[0], inputs.Edition):
            memory = self.memory = self._carried_over(memory)
        if isinstance(memory, Memory):
            return _run(memory, self._history, entry, items).outputs
        memory.prepare(entry.entity or "", items)
        step = FirstStep(memory, entry.entity or "", entry.received_ns, entry.clock_ns)
        step.run(items)
        return step.outputs

    def save_as_start(self, connection: sa.Connection) -> None:
        """Stores the present state as the one from which later replays begin."""
        memory = self.memory
        shared = memory.state() if isinstance(memory, Memory) else _first_state(memory)
        states = {isin: book.state() for isin, book in memory.books.items()}
        run(connection, "DELETE FROM tape_start")
        for key, state in (states | {_SHARED: shared | {"step": self.step}}).items():
            row = {"key": key, "state": packed(state)}
            run(connection, "INSERT INTO tape_start VALUES (%(key)s, %(state)b)", row)

    def _current_memory(self, shared: Json, books: dict[str, Json]) -> Memory:
        memory = Memory(self._history, shared)
        memory.books = {isin: Book.restored(isin, state) for isin, state in books.items()}
        return memory

    def _carried_over(self, old: FirstMemory) -> Memory:
        """Converts the first engine's memory into that of the current engine."""
        state = _first_state(old)
        shared = carrying_over.shared_state(old.sequence, state["alerts"], state["systems"])
        books = {isin: carrying_over.book_state(book) for isin, book in old.books.items()}
        return self._current_memory(shared, books)


def _first_state(memory: FirstMemory) -> Json:
    """Returns the first engine's state as JSON, without its books."""
    state = {"sequence": memory.sequence, "alerts": memory.policy.model_dump()}
    return state | {"systems": memory.systems, "outages": sorted(memory.outages)}


def _first_memory(connection: sa.Connection, shared: Json, books: dict[str, Json]) -> FirstMemory:
    """Rebuilds the first engine's memory from `_first_state` and the books' states."""
    memory = FirstMemory(connection, shared["sequence"], AlertPolicy(**shared["alerts"]))
    memory.outages = set(shared.get("outages", ()))
    memory.books = {isin: first_book.Book.restore(state) for isin, state in books.items()}
    memory.systems = {
        name: [(tuple(source), inputs.SystemStatus(*status)) for source, status in history]
        for name, history in shared["systems"].items()
    }
    return memory
