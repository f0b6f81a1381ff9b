"""What a message is judged against."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from app.iso20022.items import Cell
from app.reference.data import Reference
from app.rules.engine.declaration import Rule

# An order book's reports are held in memory until they are applied.
MOST_REPORTS = 500_000


@dataclass(frozen=True)
class Mandate:
    """What the sender's key may report."""

    entities: frozenset[str]
    venues: frozenset[str]
    # For a message with no header.
    own_entity: str | None = None
    only_type: str | None = None

    def covers(self, entity: str | None, message_type: str) -> bool:
        return entity in self.entities and self.only_type in (None, message_type)


@dataclass(frozen=True)
class Context:
    reference: Reference
    rules: Mapping[str, Rule]
    # Nanoseconds. The time of receipt, so that checking again gives the same answer.
    now: int
    # None lets the sender report anything: an admin, or `mifir validate`.
    mandate: Mandate | None = None
    most_reports: int = MOST_REPORTS
    # The message goes on to the tape, which knows each venue's phase.
    knows_phases: bool = False
    # It was sent with `replace=true`.
    replaces: bool = False


@dataclass
class Heading:
    """What `RptHdr` says. Anything absent or unreadable is None."""

    entity: str | None = None
    first_day: date | None = None
    last_day: date | None = None
    starts: int | None = None
    ends: int | None = None
    isins: frozenset[str] = frozenset()
    page: int | None = None
    last_page: bool = False
    page_line: int | None = None
    declared_records: int | None = None


@dataclass(slots=True)
class Report:
    """One `New` or `Cxl`, with what is known of it so far."""

    number: int
    path: str
    line: int
    first_ordinal: int
    report_id: str | None = None
    cancels: bool = False
    # A cancellation counts as one.
    records: int = 0
    rejected_records: int = 0
    rejected: bool = False
    # For order events: the span of their times, and the sum of their digests.
    earliest: int | None = None
    latest: int | None = None
    digest: int = 0
    may_hide_another: bool = False
    # The RptIds that were seen in its misspelt or misplaced elements.
    unread_ids: Sequence[str] = ()
    # In a table, where its RptId first stands.
    cell: Cell | None = None

    @property
    def may_be_any_report(self) -> bool:
        """Rejected, and too damaged to tell which reports it was meant to bring."""
        is_nameless = self.report_id is None and not self.cancels
        return self.rejected and (is_nameless or self.may_hide_another)
