"""Judges batches of records by the models and rules, here or on other cores."""

import gc
import multiprocessing
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

from app.iso20022.base import Element
from app.iso20022.stream import Fault
from app.iso20022.validation import validate
from app.processes import end_with_parent
from app.rules.common import RecordRules

# The JSON form, the reader's faults, and the record's place.
Case = tuple[str, Sequence[Fault], "Place"]
# The record's ordinal in the message, its report's number, and its line.
Place = tuple[int, int, int]
# The faults, the rules' facts, and the row to store.
Verdict = tuple[Sequence[Fault], Any, Any]
# Makes a row from the model, its JSON form, its facts and its place.
Encoder = Callable[[Any, str, Any, Place], Any]


@dataclass
class Judge:
    element: Element
    rules: RecordRules
    encode: Encoder | None

    def __call__(self, cases: list[Case]) -> list[Verdict]:
        element, rules, encode = self.element, self.rules, self.encode
        verdicts: list[Verdict] = []
        for json, read_faults, place in cases:
            model, faults = validate(element, json, read_faults)
            facts = row = None
            if model is not None:
                facts = rules.check(model)
                if rules.faults:
                    faults, rules.faults = rules.faults, []
                if encode and facts is not None:
                    row = encode(model, json, facts, place)
            verdicts.append((faults or (), facts, row))
        return verdicts


_inherited: Judge


def _adopt(judge: Judge) -> None:
    global _inherited
    _inherited = judge
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.freeze()
    end_with_parent()


def _judge(cases: list[Case]) -> list[Verdict]:
    return _inherited(cases)


class JudgePool:
    """Forks of this process, which inherit the judge instead of being sent its reference data."""

    def __init__(self, judge: Judge, size: int) -> None:
        forks = multiprocessing.get_context("fork")
        self._pool = ProcessPoolExecutor(size, forks, _adopt, (judge,))

    def submit(self, cases: list[Case]) -> Future[list[Verdict]]:
        return self._pool.submit(_judge, cases)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
