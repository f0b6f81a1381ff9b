"""What the checks found, and the verdict that follows."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from app.iso20022.stream import BROKEN_ARCHIVE, Fault
from app.rules.catalogue import Rule, Severity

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


def _storable(text: str) -> str:
    """Refused input may hold characters that neither Postgres nor XML can."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


@dataclass
class Findings:
    """Keeps the first findings of each rule, and counts them all."""

    rules: Mapping[str, Rule]
    kept: list[Finding] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    errors: int = 0

    def add(self, fault: Fault, report_id: str | None = None, record_id: str | None = None) -> bool:
        """True if the fault rejects what it was found in."""
        severity = "warning" if fault.mild else self.rules[fault.rule].severity
        self.counts[fault.rule] += 1
        self.errors += severity == "error"
        if self.counts[fault.rule] <= KEPT_PER_RULE:
            self.kept.append(
                Finding(
                    rule=fault.rule,
                    severity=severity,
                    message=_storable(fault.message),
                    path=_storable(fault.path) or None,
                    line=fault.line,
                    report_id=report_id,
                    value=None if fault.value is None else _storable(fault.value[:LONGEST_VALUE]),
                    record_id=report_id or record_id,
                )
            )
        return severity == "error"

    def in_order(self) -> list[Finding]:
        """Errors first, so that a thousand warnings cannot hide one; then by line."""
        return sorted(self.kept, key=lambda found: (found.severity != "error", found.line or 0))

    def status(self, accepted: int) -> Status:
        if self.counts[BROKEN_ARCHIVE]:
            return "CRPT"
        if self.errors:
            return "PART" if accepted else "RJCT"
        return "WARN" if self.counts.total() else "ACPT"
