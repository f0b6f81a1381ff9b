"""The facts about a checked auth.113 message that are kept until it is applied.

The summary is stored with the submission, so that applying it need not read the file again.
"""

from dataclasses import dataclass
from datetime import date
from typing import Any

from pydantic import TypeAdapter

from app.intake.submission import Submission
from app.rules.engine.context import Report

_REPORT = TypeAdapter(Report)


@dataclass(frozen=True)
class PageSummary:
    """What the hub needs to know about one page of a message that is sent as several files."""

    number: int
    is_last: bool
    # The line of the file on which the page's number stands, for error messages.
    line: int | None
    content_digest: str
    # A digest of the header's period and ISINs, which all pages of a set share.
    heading_digest: str
    first_day: str | None
    last_day: str | None


@dataclass
class MessageSummary:
    """The reports in one file, without their events. `page` is None if it has no page number."""

    reports: list[Report]
    page: PageSummary | None
    # The days that the header's period covers. A summary that an earlier release stored has none.
    first_day: date | None = None
    last_day: date | None = None


def summary_of(submission: Submission) -> MessageSummary:
    return submission.staged_as(MessageSummary, _as_report)


def _as_report(fields: dict[str, Any]) -> object:
    """Turns a stored JSON object into a `Report` if it is one, and leaves any other as it is."""
    return _REPORT.validate_python(fields) if "first_ordinal" in fields else fields
