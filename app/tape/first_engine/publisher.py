"""Collects the outputs of one step of the first edition."""

from app.iso20022.values import instant_text
from app.tape.engine.inputs import Feed, Json, Output
from app.tape.first_engine.book import Source
from app.tape.first_engine.memory import Memory


class Publisher:
    """The base class of `Step`, which numbers the outputs and knows the current report."""

    def __init__(self, memory: Memory, entity: str, received: int, now: int) -> None:
        self.outputs: list[Output] = []
        self._memory = memory
        self._source: Source = entity, None
        self._now_text, self._received_text = instant_text(now), instant_text(received)

    def _publish(self, feed: Feed, at: int, fields: Json, record: Json | None = None) -> Json:
        """Adds an output with the next sequence number, and returns its flat form."""
        sequence = self._memory.sequence = self._memory.sequence + 1
        flat = {"sequence": sequence, "feed": feed, **fields, "dissemination_time": self._now_text}
        self.outputs.append(
            Output(sequence, feed, flat.get("isin"), flat.get("currency"), at, flat, record)
        )
        return flat
