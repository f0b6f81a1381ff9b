"""The two results of checking a message: its accepted records, and a summary.

The records go to a `Sink` batch by batch while the message is read. The `Outcome` is returned at
the end. The message can still be refused after some records were written, so a sink must treat them
as provisional until then.
"""

from dataclasses import dataclass, field

from app.iso20022.batch.columns import Batch
from app.iso20022.definitions import Definition
from app.rules.engine.context import Heading, Report
from app.rules.engine.examining import Encoder
from app.rules.findings import Findings


def encode_nothing(batch: Batch) -> None:
    """Serves as the encoder of a sink that keeps no records."""


class Sink:
    """Receives the checked records. This base class discards them, and subclasses keep them."""

    # If this is true, a message is refused when neither its header nor the sender's key names an
    # entity. It is false for `mifir validate`, which has no key.
    needs_entity = False

    def begin(self, definition: Definition, heading: Heading) -> None:
        """Prepares for a message's records.

        It is called at most once, and only if the header has no error and the sender may send it.
        """

    def encoder(self) -> Encoder | None:
        """Returns the function with which a child process may encode a batch for this sink.

        `write` may then get a `SummarisedBatch`. With None, it always gets all the columns, and no
        child examines a batch. This is called after `begin`.
        """
        return None

    def write(self, batch: Batch, reports: list[Report], records_so_far: int) -> None:
        """Takes a batch of records with no error, and the reports ended since the last call."""


@dataclass
class Outcome:
    """The summary of a checked message: its findings, its header, and what was counted in it."""

    findings: Findings
    definition: Definition | None = None
    heading: Heading = field(default_factory=Heading)
    # `records` counts all records, and `rejected` some of them. A cancellation counts as a record.
    records: int = 0
    rejected: int = 0
    reports: int = 0
    # Whether the whole message is rejected, because of an error outside any report or record.
    refused: bool = False
    # Whether the message is readable and is about an entity that the sender's key covers. If it is
    # not, the submission belongs to its sender alone, and not to the entity that it names.
    attributable: bool = False
    # For a page of a larger message, the digest of its reports. It tells a harmless repeat of the
    # page from a page with other content.
    content_digest: str = ""

    @property
    def message_type(self) -> str | None:
        return self.definition.identifier if self.definition else None

    @property
    def accepted(self) -> int:
        """The number of accepted records, which is 0 if the whole message is refused."""
        return 0 if self.refused else self.records - self.rejected
