"""What a step has published so far, and for whom."""

from app.iso20022.values import instant_text
from app.tape.engine.book import Source
from app.tape.engine.inputs import Feed, Json, Notice, Output
from app.tape.engine.memory import Memory, TradeReport


class Publisher:
    def __init__(self, memory: Memory, entity: str, received: int, now: int) -> None:
        self.outputs: list[Output] = []
        self.notices: list[Notice] = []
        self.trade_reports: list[TradeReport] = []
        self._memory = memory
        self._source: Source = entity, None
        self._now_text, self._received_text = instant_text(now), instant_text(received)
        self._index = 0

    def _publish(self, feed: Feed, at: int, fields: Json, record: Json | None = None) -> Json:
        sequence = self._memory.sequence = self._memory.sequence + 1
        flat = {"sequence": sequence, "feed": feed, **fields, "dissemination_time": self._now_text}
        self.outputs.append(
            Output(sequence, feed, flat.get("isin"), flat.get("currency"), at, flat, record)
        )
        return flat

    def _note(self, rule_id: str, message: str, path: str, value: str | None) -> None:
        self.notices.append(Notice(self._index, rule_id, message, path, value))
