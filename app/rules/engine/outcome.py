"""What a check leaves behind: the records, in a sink, and the outcome."""

from dataclasses import dataclass, field

from app.iso20022.batch.columns import Batch
from app.iso20022.definitions import Definition
from app.rules.engine.context import Heading, Report
from app.rules.findings import Findings


class Sink:
    """Where checked records go. This one keeps nothing."""

    # Whether records must belong to an entity; `mifir validate` has no key to take one from.
    needs_entity = False

    def begin(self, definition: Definition, heading: Heading) -> None:
        """Called once, and only for a message whose header the sender may send."""

    def write(self, batch: Batch, reports: list[Report], records_so_far: int) -> None:
        """The records with no error, and the reports that have ended."""


@dataclass
class Outcome:
    findings: Findings
    definition: Definition | None = None
    heading: Heading = field(default_factory=Heading)
    records: int = 0
    rejected: int = 0
    reports: int = 0
    # An error outside any report or record rejects the whole message.
    refused: bool = False
    # Readable, and about an entity that the key covers. Otherwise it is the sender's alone.
    attributable: bool = False
    # Of a page's reports, to tell a harmless repeat from other content.
    content_digest: str = ""

    @property
    def message_type(self) -> str | None:
        return self.definition.identifier if self.definition else None

    @property
    def accepted(self) -> int:
        return 0 if self.refused else self.records - self.rejected
