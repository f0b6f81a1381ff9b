"""What the checks found, and the verdict that follows."""

import pickle
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from tempfile import TemporaryFile
from typing import IO, Literal

from app.iso20022.items import BROKEN_ARCHIVE, Cell, Fault
from app.rules.engine.declaration import Rule, Severity

KEPT_PER_RULE = 1000
LONGEST_VALUE = 200

Status = Literal["RCVD", "ACTC", "ACPT", "WARN", "PART", "RJCT", "CRPT"]


@dataclass(frozen=True)
class Finding:
    """One fault: what, where, and how much it matters."""

    rule: str
    severity: Severity
    message: str
    path: str | None
    line: int | None
    report_id: str | None
    value: str | None
    # The status advice's OrgnlRcrdId; None for a finding about the whole message.
    record_id: str | None
    # In a table: the row as a spreadsheet numbers it, the sender's heading, a workbook's letter.
    row: int | None = None
    column: str | None = None
    column_letter: str | None = None


def place_of(line: int | None, row: int | None, column: str | None, letter: str | None) -> str:
    """`row 7, column C (Price)` in a table, otherwise `line 7`; empty if it has no place."""
    if not (row or column or letter):
        return f"line {line}" if line else ""
    named = f"{letter} ({column})" if letter and column else letter or column
    return ", ".join([f"row {row}"] * bool(row) + [f"column {named}"] * bool(named))


def _storable(text: str) -> str:
    """Refused input may hold characters that neither Postgres nor XML can."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class FurtherErrors:
    """The first errors of reports and records past `KEPT_PER_RULE`. On disk, as they have no bound.

    Only the process that found them can read them: a copy is empty.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._count = 0

    def __reduce__(self) -> tuple[type["FurtherErrors"], tuple[()]]:
        return FurtherErrors, ()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Finding]:
        if self._file:
            self._file.seek(0)
            for _ in range(self._count):
                yield pickle.load(self._file)

    def append(self, finding: Finding) -> None:
        self._file = self._file or TemporaryFile()  # noqa: SIM115  (closed by `clear`)
        self._file.seek(0, 2)
        pickle.dump(finding, self._file)
        self._count += 1

    def clear(self) -> None:
        if self._file:
            self._file.close()
        self._file, self._count = None, 0


@dataclass
class Findings:
    """Keeps the first findings of each rule and severity, and counts them all."""

    rules: Mapping[str, Rule]
    kept: list[Finding] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    errors: int = 0
    further: FurtherErrors = field(default_factory=FurtherErrors, compare=False)
    # For an id that a rejected report or record shares with accepted ones: their numbers.
    accepted_namesakes: dict[str, list[int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._kept_of = Counter((found.rule, found.severity) for found in self.kept)

    def severity_of(self, fault: Fault) -> Severity:
        return "warning" if fault.mild else self.rules[fault.rule].severity

    def count(self, fault: Fault) -> Severity:
        severity = self.severity_of(fault)
        self.counts[fault.rule] += 1
        self.errors += severity == "error"
        return severity

    def add(
        self,
        fault: Fault,
        report_id: str | None = None,
        record_id: str | None = None,
        *,
        is_first: bool = False,
    ) -> bool:
        """True if the fault rejects what it was found in.

        `is_first` says that its report or record has no error yet, so that one is always kept.
        """
        severity = self.count(fault)
        has_room = self._kept_of[fault.rule, severity] < KEPT_PER_RULE
        if has_room or (is_first and severity == "error"):
            self._kept_of[fault.rule, severity] += 1
            cell = fault.cell or Cell()
            (self.kept if has_room else self.further).append(
                Finding(
                    rule=fault.rule,
                    severity=severity,
                    message=_storable(fault.message),
                    path=_storable(fault.path) or None,
                    line=fault.line,
                    report_id=report_id,
                    value=None if fault.value is None else _storable(fault.value[:LONGEST_VALUE]),
                    record_id=report_id or record_id,
                    row=cell.row,
                    column=_storable(cell.heading[:LONGEST_VALUE]) if cell.heading else None,
                    column_letter=cell.letter,
                )
            )
        return severity == "error"

    def kept_as(self, severity: Severity) -> list[Finding]:
        found = (found for found in self.kept if found.severity == severity)
        return sorted(found, key=lambda found: found.line or 0)

    def in_order(self) -> list[Finding]:
        """Errors first, so that a thousand warnings cannot hide one; then by line."""
        return [*self.kept_as("error"), *self.further, *self.kept_as("warning")]

    def status(self, accepted: int) -> Status:
        if self.counts[BROKEN_ARCHIVE]:
            return "CRPT"
        if self.errors:
            return "PART" if accepted else "RJCT"
        return "WARN" if self.counts.total() else "ACPT"
