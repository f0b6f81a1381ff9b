"""What is kept of a checked auth.113 message, beside its events, until it is applied."""

from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from app.intake.submission import Submission
from app.rules.engine.context import Report

_REPORT = TypeAdapter(Report)


@dataclass(frozen=True)
class Page:
    number: int
    is_last: bool
    line: int | None
    content_digest: str
    # Of the period and the header's ISINs.
    heading_digest: str
    first_day: str | None
    last_day: str | None


@dataclass
class MessageSummary:
    reports: list[Report]
    page: Page | None


def summary_of(submission: Submission) -> MessageSummary:
    return submission.staged_as(MessageSummary, _as_report)


def _as_report(fields: dict[str, Any]) -> object:
    return _REPORT.validate_python(fields) if "first_ordinal" in fields else fields
