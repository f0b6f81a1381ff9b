"""What the rules know besides a record's own values.

`Context` and `Mandate` come from the hub and are fixed before the check begins. `Heading` and
`Report` are filled in from the message while it is read.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from app.iso20022.items import Cell
from app.reference.countries import EEA
from app.reference.data import Reference
from app.rules.engine.declaration import Rule

# An order book's reports are held in memory until they are applied, so their number is limited.
MOST_REPORTS = 500_000


@dataclass(frozen=True)
class Mandate:
    """Says for which entities and venues the sender's key may report.

    An entity is the party that a message's header names as reporting, usually a venue.
    """

    entities: frozenset[str]
    venues: frozenset[str]
    # The entity that a message with no header is taken to be from.
    own_entity: str | None = None
    # If this is set, the key may send only messages of this type.
    only_type: str | None = None

    def covers(self, entity: str | None, message_type: str) -> bool:
        return entity in self.entities and self.only_type in (None, message_type)


@dataclass(frozen=True)
class Context:
    """Everything outside a message that its check depends on."""

    reference: Reference
    rules: Mapping[str, Rule]
    # The time of receipt, in nanoseconds. Rules use it in place of the clock, so that checking the
    # message again gives the same answer.
    now: int
    # With no mandate the sender may report anything, as an admin and `mifir validate` may.
    mandate: Mandate | None = None
    most_reports: int = MOST_REPORTS
    # Whether the message goes on to the tape, which knows each venue's trading phase.
    knows_phases: bool = False
    # Whether the message was sent with `replace=true`.
    replaces: bool = False
    # The countries whose venues' quotes the tape consolidates.
    tape_countries: frozenset[str] = EEA


@dataclass
class Heading:
    """The values of a message's report header (`RptHdr`). An absent or unreadable one is None."""

    entity: str | None = None
    # The reporting period, as days and as instants in nanoseconds. Both ends are included.
    first_day: date | None = None
    last_day: date | None = None
    starts: int | None = None
    ends: int | None = None
    isins: frozenset[str] = frozenset()
    # A large order book may come as several pages. `page_line` is the line of the page's number.
    page: int | None = None
    last_page: bool = False
    page_line: int | None = None
    # The number that the header gives in `NbRcrds`.
    declared_records: int | None = None


@dataclass(slots=True)
class Report:
    """One new report (`New`) or cancellation (`Cxl`) in a message, as far as it has been read."""

    # Reports are numbered from 1 within their message. So are records, whose number is called an
    # ordinal. `first_ordinal` is that of the report's first record.
    number: int
    path: str
    line: int
    first_ordinal: int
    report_id: str | None = None
    cancels: bool = False
    # A cancellation counts as one record.
    records: int = 0
    rejected_records: int = 0
    rejected: bool = False
    # Only for order events: their first and last instants, and the sum of their digests.
    earliest: int | None = None
    latest: int | None = None
    digest: int = 0
    # Whether a part of it had to be skipped, which may have been or held another report.
    may_hide_another: bool = False
    # The RptIds that were seen in its misspelt or misplaced elements.
    unread_ids: Sequence[str] = ()
    # In a table, this is the first cell that holds its RptId.
    cell: Cell | None = None

    @property
    def may_be_any_report(self) -> bool:
        """Whether it is rejected, and too damaged to tell which reports it was meant to bring."""
        is_nameless = self.report_id is None and not self.cancels
        return self.rejected and (is_nameless or self.may_hide_another)
