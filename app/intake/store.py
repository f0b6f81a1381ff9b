"""The interface through which intake writes to a domain's tables.

Each domain has a `store` module with a subclass of `Store`, and a `MessageType` for each message
that it takes. The pipeline calls `prepare` once, `stage` for each batch, `summary` at the end of
the file, and `apply` when it is the submission's turn. Another process may do the applying, with a
new store, so all that `apply` needs must be in the staged rows or in the summary.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import sqlalchemy as sa

from app.hub import Hub
from app.intake.submission import Submission
from app.iso20022.batch.columns import Batch
from app.rules.engine.context import Heading, Report
from app.rules.engine.examining import Encoder
from app.rules.engine.outcome import Outcome


class Store(ABC):
    """Writes one submission's rows. No reader sees a staged row until it is applied."""

    def __init__(self, hub: Hub, connection: sa.Connection, submission: Submission) -> None:
        self.hub, self.connection, self.submission = hub, connection, submission
        self.entity = submission.owner or ""

    @property
    def lock_name(self) -> str:
        """Returns the name of the lock that the caller of `apply` must hold."""
        return ledger_lock(self.entity)

    @abstractmethod
    def stage(self, batch: Batch, reports: list[Report]) -> Callable[[], None] | None:
        """Stages a batch of records that have no error so far, and notes the reports that ended.

        A store may leave all its SQL to a function that it returns. A worker runs that function in
        a thread, while the next batch is checked.
        """

    @abstractmethod
    def summary(self, outcome: Outcome) -> object:
        """Returns a dataclass with all that `apply` needs besides the staged rows.

        It is stored as JSON, so never rename its fields.
        """

    @abstractmethod
    def apply(self) -> list[Submission]:
        """Makes the staged rows visible and decides the submission. Returns others decided too.

        For a real-time type it needs no lock, and only tells the writer that a submission waits.
        """

    @abstractmethod
    def discard(self) -> None:
        """Removes whatever was staged and not applied."""

    def prepare(self, heading: Heading) -> None:  # noqa: B027  (most stores need nothing)
        """Creates anything that must exist before the first row is staged."""

    def encoder(self) -> Encoder | None:
        """Returns a function that encodes a batch for `stage`, if any. See `Sink.encoder`."""
        return None

    def backlog(self) -> int:
        """Returns how many records of other submissions `apply` would handle. Hold the lock."""
        return 0

    def refused(self, outcome: Outcome) -> None:  # noqa: B027  (most stores need not know)
        """Is called when the whole message has been rejected. It may raise `ordering.Busy`."""

    def dry_run(self) -> None:
        """Decides a dry run, which has staged no rows. Whatever this writes is rolled back."""
        self.submission.decide(self.submission.records - self.submission.rejected)


AfterApply = Callable[[Hub, sa.Connection, Submission], None]
# Takes a message's type and heading, and its only batch with the reports that end in it.
SummariseSingleBatch = Callable[[str, Heading, Batch, list[Report]], object]


class MessageType(NamedTuple):
    """All that intake knows of a message type. It is pickled for a large dry run."""

    identifier: str
    store: type[Store]
    # A real-time type has a worker of its own, so that no bulk upload holds it up. It is applied
    # by a single writer, which is the tape's sequencer.
    real_time: bool = False
    # Runs in the transaction that applies a submission, under its lock.
    after_apply: AfterApply | None = None
    # Does a little tidying, commits, and tells whether there was any to do. Bulk workers run it.
    upkeep: Callable[[sa.Connection], bool] | None = None
    # Returns what `Store.summary` would return for a message of one batch, without a database.
    # Only a real-time type has it. It lets a small message be handed straight to the writer.
    summarise_single_batch: SummariseSingleBatch | None = None


# The key is the type's identifier, such as `auth.113.001.01`.
MessageTypes = Mapping[str, MessageType]


def ledger_lock(entity: str) -> str:
    """Returns the name of the lock under which the entity's data is changed."""
    return f"ledger {entity}"
