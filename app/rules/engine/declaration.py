"""How a rule is declared, and how a type of record's rules run over a batch.

A rule is one function. It is given the values of the fields that it reads, and is not called where
the first of them is absent. It returns nothing, or what is wrong: a message about that first
field, a `Breach`, or a list of them.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, repeat
from typing import Any, Literal, NamedTuple, TypedDict, Unpack

import numpy as np

from app.iso20022.batch.columns import REPORT, Batch, Field, OneRecord, counting, where_given
from app.iso20022.batch.record_schema import Record
from app.iso20022.definitions import Definition, register
from app.iso20022.items import Fault

Severity = Literal["error", "warning"]
# A severity, or one that no setting can change: a `fixed` error or a `notice`.
Kind = Literal[Severity, "fixed", "notice"]


@dataclass(frozen=True)
class Rule:
    id: str
    severity: Severity
    message_types: tuple[str, ...]
    source: str
    check: str
    remedy: str
    # False where the hub could not store, attribute or publish the data if the rule were waived.
    configurable: bool


class Wording(TypedDict):
    source: str
    # What must hold, and what the sender should do if it does not.
    check: str
    remedy: str


class Breach(NamedTuple):
    message: str
    value: str | None = None
    # Where it is, below the place that the rule is applied to.
    below: str = ""
    # Only a warning in this case, whatever the rule's severity.
    mild: bool = False
    # Another rule's id, where one pass over the records serves several.
    rule: str | None = None


Verdict = str | Breach | list[Breach] | None
Test = Callable[..., Verdict]
# The same for every record of a message: its `Context`, and its `Heading`.
CONTEXT, HEADING = Field("context"), Field("heading")

DECLARED: dict[str, Rule] = {}
FUNCTIONS: dict[str, "RuleFunction"] = {}
RULE_SETS: dict[Definition, "RuleSet"] = {}


def declare(id: str, kind: Kind, types: tuple[str, ...], **wording: Unpack[Wording]) -> str:
    """Enters a rule in the catalogue. Alone, it is for what a reader or an engine finds."""
    assert id not in DECLARED, f"{id} is declared twice"
    severity: Severity = "warning" if kind in ("warning", "notice") else "error"
    DECLARED[id] = Rule(id, severity, types, configurable=kind == severity, **wording)
    return id


@dataclass(frozen=True)
class RuleFunction:
    id: str
    test: Test

    def faults(self, path: str, *values: Any, line: int | None = None) -> list[Fault]:
        """Runs the rule once, on values that are no record's."""
        return [] if values[0] is None else self.worded(self.test(*values), path, values[0], line)

    def for_each_item(self, below: str = "") -> "RuleFunction":
        """The same rule, for a repeatable element."""

        def test(items: Sequence[Any], *others: Any) -> Verdict:
            return [
                Breach(fault.message, fault.value, fault.path, fault.mild)
                for number, item in enumerate(items, 1)
                for fault in self.faults(f"[{number}]{below}", item, *others)
            ]

        return RuleFunction(self.id, test)

    def worded(self, verdict: Verdict, path: str, subject: Any, line: int | None) -> list[Fault]:
        if isinstance(verdict, str):
            verdict = Breach(verdict, subject if isinstance(subject, str) else None)
        breaches = [verdict] if isinstance(verdict, Breach) else verdict or []
        return [
            Fault(
                each.rule or self.id,
                each.message,
                path + each.below,
                each.value,
                line,
                mild=each.mild,
            )
            for each in breaches
        ]


def rule(
    id: str, kind: Kind, types: tuple[str, ...], **wording: Unpack[Wording]
) -> Callable[[Test], RuleFunction]:
    """For a rule that holds at several places, each of which is named with `RuleSet.apply`."""

    def declared(test: Test) -> RuleFunction:
        FUNCTIONS[test.__name__] = RuleFunction(declare(id, kind, types, **wording), test)
        return FUNCTIONS[test.__name__]

    return declared


def _place(at: str | None, reads: Sequence[Field]) -> str:
    return reads[0].path if at is None else at


class _Check(NamedTuple):
    rule: RuleFunction
    reads: Sequence[Field]
    path: str
    remembers: bool


class RuleSet:
    """The rules of one type of record. A record's findings come in the order of these."""

    def __init__(
        self,
        definition: Definition,
        *,
        whole_reports: Field | None = None,
        batch_records: int = 1000,
    ) -> None:
        """With `whole_reports`, the record's instant, an error rejects its whole report."""
        self.record = Record.of(definition.record)
        self.whole_reports, self.batch_records = whole_reports, batch_records
        self._types = (definition.identifier,)
        self._checks: list[_Check] = []
        self._checks_on = lru_cache(maxsize=256)(self._applicable)
        RULE_SETS[register(definition)] = self

    def rule(
        self,
        id: str,
        kind: Kind,
        *,
        reads: Sequence[Field],
        at: str | None = None,
        remembers: bool = False,
        **wording: Unpack[Wording],
    ) -> Callable[[Test], RuleFunction]:
        """A rule that `remembers` sees every record in turn, and last a dict for its report."""

        def declared(test: Test) -> RuleFunction:
            function = rule(id, kind, self._types, **wording)(test)
            self._add(_Check(function, reads, _place(at, reads), remembers))
            return function

        return declared

    def apply(self, function: RuleFunction, *reads: Field, at: str | None = None) -> None:
        self._add(_Check(function, reads, _place(at, reads), remembers=False))

    def _add(self, check: _Check) -> None:
        self._checks.append(check)
        self._checks_on.cache_clear()

    def _applicable(self, paths: tuple[str, ...]) -> list[_Check]:
        """Most rules are about elements that a sender never uses."""
        return [check for check in self._checks if not check.reads[0].roots.isdisjoint(paths)]

    def faults(self, batch: Batch, memory: "Memory") -> dict[int, list[Fault]]:
        """By row. `batch` has all of its columns open."""
        found: dict[int, list[Fault]] = defaultdict(list)
        for check in self._checks_on((*batch.sent, *batch.shared)):
            if isinstance(batch, OneRecord) and not check.remembers:
                if (subject := batch.value(check.reads[0])) is not None and (
                    verdict := check.rule.test(subject, *map(batch.value, check.reads[1:]))
                ):
                    found[0] += check.rule.worded(verdict, check.path, subject, None)
                continue
            if (first := batch.column(check.reads[0])) is None:
                continue
            if check.remembers:
                arguments = [*map(batch.cells, check.reads), memory.for_each_row(check.rule, batch)]
                codes = counting(batch.size)
            elif len(check.reads) == 1:
                arguments, codes = [first.values], first.codes
            else:
                arguments, codes = batch.combinations(check.reads)
            verdicts = where_given(check.rule.test, arguments)
            if not any(verdicts):
                continue
            worded = [
                check.rule.worded(verdict, check.path, subject, None) if verdict else None
                for verdict, subject in zip(verdicts, arguments[0], strict=True)
            ]
            rows = np.flatnonzero(np.array([each is not None for each in worded])[codes])
            for row, code in zip(rows.tolist(), codes[rows].tolist(), strict=True):
                found[row] += worded[code] or ()
        return found


class Memory:
    """What each remembering rule has noted of the report that is being read."""

    def __init__(self) -> None:
        self._notes: dict[RuleFunction, tuple[int, dict[Any, Any]]] = {}

    def for_each_row(self, function: RuleFunction, batch: Batch) -> list[dict[Any, Any]]:
        reports = batch.sent[REPORT.path]
        changes = np.flatnonzero(np.diff(reports.codes)) + 1 if len(reports.values) > 1 else ()
        edges = [0, *changes, batch.size]
        last, notes = self._notes.get(function, (-1, {}))
        rows: list[dict[Any, Any]] = []
        for start, end in pairwise(edges):
            if (report := reports.values[reports.codes[start]]) != last:
                last, notes = report, {}
            rows += repeat(notes, end - start)
        self._notes[function] = last, notes
        return rows
