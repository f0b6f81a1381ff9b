"""Collects what the checks found in one message, and derives the message's status from that.

A reader or a rule reports a `Fault`. It becomes a `Finding` when it is given a severity and the id
of its report or record. An error rejects what it was found in, and a warning does not.

A large file can repeat one mistake millions of times. So every fault is counted, but only the first
`KEPT_PER_RULE` of each rule and severity are kept. There is one exception: the first error of each
rejected report or record is always kept, so that every rejection has an explanation.
"""

import os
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

# ISO 20022's status codes: received, technically accepted (a page that waits for its set),
# accepted, accepted with warnings, partly accepted, rejected, and corrupt.
Status = Literal["RCVD", "ACTC", "ACPT", "WARN", "PART", "RJCT", "CRPT"]


@dataclass(frozen=True)
class Finding:
    """One fault as the sender sees it: what is wrong, where it is, and how severe it is."""

    rule: str
    severity: Severity
    message: str
    path: str | None
    line: int | None
    report_id: str | None
    value: str | None
    # The id by which the status advice names the report or record (its OrgnlRcrdId). It is None for
    # a finding about the whole message.
    record_id: str | None
    # Only for a table: the row as a spreadsheet numbers it, the column's heading as the sender
    # wrote it, and the column's letter in a workbook.
    row: int | None = None
    column: str | None = None
    column_letter: str | None = None


def place_of(line: int | None, row: int | None, column: str | None, letter: str | None) -> str:
    """Describes where a finding is, or returns an empty string if it has no place.

    >>> place_of(7, None, None, None)
    'line 7'
    >>> place_of(7, 7, "Price", "C")
    'row 7, column C (Price)'
    """
    if not (row or column or letter):
        return f"line {line}" if line else ""
    column_name = f"{letter} ({column})" if letter and column else letter or column
    parts = []
    if row:
        parts.append(f"row {row}")
    if column_name:
        parts.append(f"column {column_name}")
    return ", ".join(parts)


def _storable(text: str) -> str:
    """Escapes unprintable characters, some of which neither Postgres nor XML can hold."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class FurtherErrors:
    """Holds the first error of each rejected report or record, once `KEPT_PER_RULE` is reached.

    Their number has no limit, so they are kept in a temporary file. Only the process that found
    them can read them: a pickled or copied instance is empty.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._count = 0

    def __reduce__(self) -> tuple[type["FurtherErrors"], tuple[()]]:
        """Makes every copy empty, because an open file cannot be pickled."""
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
        self._file.seek(0, os.SEEK_END)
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
    # Maps each id that both a rejected and an accepted report or record carry to the numbers of the
    # accepted ones in the message. The status advice needs this to tell them apart.
    accepted_namesakes: dict[str, list[int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._kept_counts = Counter((finding.rule, finding.severity) for finding in self.kept)

    def severity_of(self, fault: Fault) -> Severity:
        """Returns the severity of the fault's rule, or `warning` if the fault is marked as mild."""
        return "warning" if fault.mild else self.rules[fault.rule].severity

    def count(self, fault: Fault) -> Severity:
        """Counts the fault without keeping it, and returns its severity."""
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
        """Counts the fault, and keeps it if there is room. Tells whether it is an error.

        `is_first` says that the fault's report or record has no error yet. Such an error is kept
        even if there is no room, because it explains the rejection.
        """
        severity = self.count(fault)
        has_room = self._kept_counts[fault.rule, severity] < KEPT_PER_RULE
        if has_room or (is_first and severity == "error"):
            self._kept_counts[fault.rule, severity] += 1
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
        """Returns the findings in `kept` that have this severity, sorted by line."""
        matching = (finding for finding in self.kept if finding.severity == severity)
        return sorted(matching, key=lambda finding: finding.line or 0)

    def in_order(self) -> list[Finding]:
        """Returns all findings with the errors first, so that many warnings cannot hide one."""
        return [*self.kept_as("error"), *self.further, *self.kept_as("warning")]

    def status(self, accepted: int) -> Status:
        """Returns the message's final status, given the number of its accepted records."""
        if self.counts[BROKEN_ARCHIVE]:
            return "CRPT"
        if self.errors:
            return "PART" if accepted else "RJCT"
        return "WARN" if self.counts.total() else "ACPT"
