"""Declares rules, and runs the rules of one type of record over a batch of such records.

A rule is one function with a decorator that enters it in the catalogue. The function is given the
values of the fields that it reads. It is not called for a record that lacks the first of them, and
any other field that is absent is passed as None. It returns None if all is well. Otherwise it
returns a message about that first field, a `Breach`, or a list of breaches.

There are three ways to declare a rule:

- `@rule_set.rule(...)` is for a rule that reads one list of fields of one type of record.
- `@rule(...)` is for a rule that is used in several places. `RuleSet.apply` names each of them.
- `declare(...)` only enters a rule in the catalogue. Other code, such as a reader, checks it.

Records repeat their values a great deal, so a rule is usually called once for each distinct
combination of values, and its result is used for every record that has them. A rule must therefore
depend on its arguments alone. One that compares a record with earlier ones says `remembers=True`,
and is then called for every record in turn.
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
from app.rules.engine.excuses import Excuses

Severity = Literal["error", "warning"]
# How a rule is declared. An operator can change the severity of an `error` or a `warning`. A
# `fixed` rule is always an error, and a `notice` is always a warning.
Kind = Literal[Severity, "fixed", "notice"]


@dataclass(frozen=True)
class Rule:
    """A rule's entry in the catalogue. The catalogue's version is a digest of these entries."""

    id: str
    severity: Severity
    message_types: tuple[str, ...]
    source: str
    check: str
    remedy: str
    # Whether an operator may change the severity. An error is not configurable if the hub could not
    # store, attribute or publish the data without the rule.
    configurable: bool


class Wording(TypedDict):
    """The texts that describe a rule to users. `source` is the law or standard behind it."""

    source: str
    # `check` says what must hold, and `remedy` what the sender should do if it does not.
    check: str
    remedy: str


class Breach(NamedTuple):
    """One way in which a record breaks a rule. `value` is the offending value."""

    message: str
    value: str | None = None
    # The path of the offending element, relative to the path at which the rule is applied.
    below: str = ""
    # If this is true, the breach is only a warning, whatever the rule's severity.
    mild: bool = False
    # The id of another rule, for a function that checks several rules in one pass.
    rule: str | None = None


# What a rule's function returns. None and an empty list mean that the rule holds.
Verdict = str | Breach | list[Breach] | None
Test = Callable[..., Verdict]
# A rule reads these two fields to get the message's `Context` and `Heading`.
CONTEXT, HEADING = Field("context"), Field("heading")

# The registries that declarations fill: rules by id, functions by name, and rule sets by message.
DECLARED: dict[str, Rule] = {}
FUNCTIONS: dict[str, "RuleFunction"] = {}
RULE_SETS: dict[Definition, "RuleSet"] = {}


def declare(id: str, kind: Kind, types: tuple[str, ...], **wording: Unpack[Wording]) -> str:
    """Enters a rule in the catalogue, and returns its id. `types` are its message types.

    Call it directly for a rule that has no function, because a reader or the tape checks it.
    """
    assert id not in DECLARED, f"{id} is declared twice"
    severity: Severity = "warning" if kind in ("warning", "notice") else "error"
    DECLARED[id] = Rule(id, severity, types, configurable=kind == severity, **wording)
    return id


@dataclass(frozen=True)
class RuleFunction:
    """A rule's id together with `test`, the function that checks it."""

    id: str
    test: Test

    def faults(self, path: str, *values: Any, line: int | None = None) -> list[Fault]:
        """Runs the rule once on the given values, and returns its faults, placed at `path`.

        This is for values outside a batch of records, such as those of a header.
        """
        return (
            [] if values[0] is None else self.to_faults(self.test(*values), path, values[0], line)
        )

    def for_each_item(self, below: str = "") -> "RuleFunction":
        """Returns a version of the rule that checks each item of a repeatable element.

        `below` is the path of the checked value within an item.
        """

        def test(items: Sequence[Any], *others: Any) -> Verdict:
            return [
                Breach(fault.message, fault.value, fault.path, fault.mild)
                for number, item in enumerate(items, 1)
                for fault in self.faults(f"[{number}]{below}", item, *others)
            ]

        return RuleFunction(self.id, test)

    def to_faults(self, verdict: Verdict, path: str, subject: Any, line: int | None) -> list[Fault]:
        """Turns what the rule's function returned into faults. `subject` was its first argument."""
        if isinstance(verdict, str):
            verdict = Breach(verdict, subject if isinstance(subject, str) else None)
        breaches = [verdict] if isinstance(verdict, Breach) else verdict or []
        return [
            Fault(
                breach.rule or self.id,
                breach.message,
                path + breach.below,
                breach.value,
                line,
                mild=breach.mild,
            )
            for breach in breaches
        ]


def rule(
    id: str, kind: Kind, types: tuple[str, ...], **wording: Unpack[Wording]
) -> Callable[[Test], RuleFunction]:
    """Returns a decorator that declares a rule, without applying it to any record.

    Use `RuleSet.apply` for each place where the rule holds, or call its `faults` method.
    """

    def declared(test: Test) -> RuleFunction:
        FUNCTIONS[test.__name__] = RuleFunction(declare(id, kind, types, **wording), test)
        return FUNCTIONS[test.__name__]

    return declared


def _fault_path(at: str | None, reads: Sequence[Field]) -> str:
    """Returns the path at which faults are reported: `at`, or else that of the first field."""
    return reads[0].path if at is None else at


class _AppliedRule(NamedTuple):
    """A rule together with the fields that it reads and the path at which it reports."""

    rule: RuleFunction
    reads: Sequence[Field]
    path: str
    remembers: bool
    across_reports: bool = False


class RuleSet:
    """The rules of one type of record. A record's faults come in the order the rules were added.

    The *early* rules are those before the first that remembers. They can check each batch alone, in
    any process. The others are *late*, and must see the batches in order. So it is faster to add
    the rules that remember last.
    """

    def __init__(
        self,
        definition: Definition,
        *,
        whole_reports: Field | None = None,
        batch_records: int = 1000,
        excuses: type[Excuses] | None = None,
    ) -> None:
        """Creates an empty set, and registers the message type so that the hub can read it.

        Give `whole_reports` if an error in one record must reject its whole report. Its value is
        the field with the record's instant, from which each report's time span is taken.
        `batch_records` is the largest number of records that are checked together. Each message
        gets its own instance of `excuses`, which needs `whole_reports`.
        """
        assert whole_reports or not excuses
        self.excuses = excuses
        self.record = Record.of(definition.record)
        self.whole_reports, self.batch_records = whole_reports, batch_records
        self._types = (definition.identifier,)
        self._early: list[_AppliedRule] = []
        self._late: list[_AppliedRule] = []
        self._cached_applicable = lru_cache(maxsize=256)(self._applicable)
        RULE_SETS[register(definition)] = self

    def rule(
        self,
        id: str,
        kind: Kind,
        *,
        reads: Sequence[Field],
        at: str | None = None,
        remembers: bool = False,
        across_reports: bool = False,
        **wording: Unpack[Wording],
    ) -> Callable[[Test], RuleFunction]:
        """Returns a decorator that declares a rule and applies it to the fields in `reads`.

        Faults are reported at the path `at`, or by default at the first field. A rule that
        `remembers` is called for every record in turn, with one more argument: a dict in which it
        can keep notes. The dict starts empty for each report, or with `across_reports` only for
        each message.
        """

        def declared(test: Test) -> RuleFunction:
            function = rule(id, kind, self._types, **wording)(test)
            self._add(
                _AppliedRule(function, reads, _fault_path(at, reads), remembers, across_reports)
            )
            return function

        return declared

    def apply(self, function: RuleFunction, *reads: Field, at: str | None = None) -> None:
        """Applies a rule that is already declared to these fields of each record."""
        self._add(_AppliedRule(function, reads, _fault_path(at, reads), remembers=False))

    def _add(self, check: _AppliedRule) -> None:
        (self._late if check.remembers or self._late else self._early).append(check)
        self._cached_applicable.cache_clear()

    def _applicable(self, paths: tuple[str, ...]) -> list[_AppliedRule]:
        """Returns the early rules whose first field can be present in a batch that has these paths.

        This saves much work, because most rules are about elements that a sender never uses.
        """
        return [check for check in self._early if not check.reads[0].roots.isdisjoint(paths)]

    def early_faults(self, batch: Batch) -> dict[int, list[Fault]]:
        """Runs the early rules over a batch, and returns the faults of each row that has any.

        All columns of `batch` must be loaded already.
        """
        faults_by_row: dict[int, list[Fault]] = defaultdict(list)
        checks = self._cached_applicable((*batch.sent, *batch.shared))
        _run_rules(checks, batch, RuleMemory(), faults_by_row)
        return faults_by_row

    def add_late_faults(
        self, batch: Batch, memory: "RuleMemory", faults_by_row: dict[int, list[Fault]]
    ) -> None:
        """Runs the late rules over a batch, and adds their faults to those from `early_faults`."""
        _run_rules(self._late, batch, memory, faults_by_row)

    def fields_read_late(self) -> list[Field]:
        """Returns the fields of the late rules and the excuses, and that of a record's instant."""
        fields = [field for check in self._late for field in check.reads]
        if self.excuses:
            fields += self.excuses.reads
        return [*fields, self.whole_reports] if self.whole_reports else fields


def _run_rules(
    checks: list[_AppliedRule],
    batch: Batch,
    memory: "RuleMemory",
    faults_by_row: dict[int, list[Fault]],
) -> None:
    """Runs these rules over a batch, and adds their faults to `faults_by_row`, a defaultdict.

    For each rule, `arguments` holds one list for each parameter, and `codes` says which call's
    result belongs to each row. For example, a column with EUR, XXY, EUR has the arguments
    `[["EUR", "XXY"]]` and the codes `[0, 1, 0]`. The rule is called twice, and a fault from the
    second call goes to row 1.
    """
    for check in checks:
        # A single record is checked on plain values, which is much faster than making columns.
        if isinstance(batch, OneRecord) and not check.remembers:
            if (subject := batch.value(check.reads[0])) is not None and (
                verdict := check.rule.test(subject, *map(batch.value, check.reads[1:]))
            ):
                faults_by_row[0] += check.rule.to_faults(verdict, check.path, subject, None)
            continue
        if (first := batch.column(check.reads[0])) is None:
            continue
        if check.remembers:
            arguments = [*map(batch.cells, check.reads), memory.for_each_row(check, batch)]
            codes = counting(batch.size)
        elif len(check.reads) == 1:
            arguments, codes = [first.values], first.codes
        else:
            arguments, codes = batch.combinations(check.reads)
        verdicts = where_given(check.rule.test, arguments)
        if not any(verdicts):
            continue
        faults_by_call = [
            check.rule.to_faults(verdict, check.path, subject, None) if verdict else None
            for verdict, subject in zip(verdicts, arguments[0], strict=True)
        ]
        rows = np.flatnonzero(np.array([faults is not None for faults in faults_by_call])[codes])
        for row, code in zip(rows.tolist(), codes[rows].tolist(), strict=True):
            faults_by_row[row] += faults_by_call[code] or ()


class RuleMemory:
    """Keeps the notes of each rule that `remembers` from one batch to the next."""

    def __init__(self) -> None:
        # For each rule: the number of the last report that it saw, and its notes on that report.
        self._notes: dict[RuleFunction, tuple[int, dict[Any, Any]]] = {}

    def for_each_row(self, check: _AppliedRule, batch: Batch) -> list[dict[Any, Any]]:
        """Returns the dict of notes for each row. Rows of one report share the same dict.

        If the rows belong to the reports 4, 4 and 5, the first two get the dict that report 4 had
        in the batch before, and the third gets a new, empty one. A rule that remembers
        `across_reports` gets the same dict for all rows.
        """
        function = check.rule
        if check.across_reports:
            return [self._notes.setdefault(function, (-1, {}))[1]] * batch.size
        reports = batch.sent[REPORT.path]
        changes = np.flatnonzero(np.diff(reports.codes)) + 1 if len(reports.values) > 1 else ()
        edges = [0, *changes, batch.size]
        last_report, notes = self._notes.get(function, (-1, {}))
        notes_by_row: list[dict[Any, Any]] = []
        for start, end in pairwise(edges):
            if (report := reports.values[reports.codes[start]]) != last_report:
                last_report, notes = report, {}
            notes_by_row += repeat(notes, end - start)
        self._notes[function] = last_report, notes
        return notes_by_row
