"""Collects the outputs and warnings of one step. Nothing is stored or sent from here."""

from functools import partial

from app.iso20022.values import instant_text
from app.tape.engine.inputs import Feed, Json, Notice, Output, Source
from app.tape.engine.memory import Memory

# This builds an `Output` from a tuple. It skips the named tuple's constructor, which is written in
# Python.
_output = partial(tuple.__new__, Output)


class Publisher:
    """The results of a step so far, and the context that all parts of the engine share."""

    def __init__(self, memory: Memory, entity: str, now: int) -> None:
        self.memory, self.entity = memory, entity
        self.now, self.now_text = now, instant_text(now)
        self.outputs: list[Output] = []
        self.notices: list[Notice] = []
        # The index of the input that is being applied, and the report that it came in.
        self.index, self.source = 0, Source(entity, None, None)
        # The indexes of the inputs that the tape already had.
        self.repeats: set[int] = set()

    def publish(self, feed: Feed, at: int, fields: Json, record: Json | None = None) -> Json:
        """Adds an output with the next sequence number, and returns its flat form."""
        sequence = self.memory.sequence = self.memory.sequence + 1
        flat = {"sequence": sequence, "feed": feed, **fields, "dissemination_time": self.now_text}
        self.outputs.append(
            _output((sequence, feed, flat.get("isin"), flat.get("currency"), at, flat, record))
        )
        return flat

    def note(self, rule_id: str, message: str, path: str, value: str | None) -> None:
        """Adds a warning for the sender about the current input."""
        self.notices.append(Notice(self.index, rule_id, message, path, value))
