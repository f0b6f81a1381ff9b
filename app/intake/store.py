"""What the pipeline asks of each message type's tables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import sqlalchemy as sa

from app.hub import Hub
from app.intake.submission import Submission
from app.iso20022.batch.columns import Batch
from app.rules.engine.context import Heading, Report
from app.rules.engine.outcome import Outcome


class Store(ABC):
    """One submission's rows. Nothing staged is visible to a reader until it is applied."""

    def __init__(self, hub: Hub, connection: sa.Connection, submission: Submission) -> None:
        self.hub, self.connection, self.submission = hub, connection, submission
        self.entity = submission.owner or ""

    @property
    def lock_name(self) -> str:
        """Applying happens under this lock."""
        return ledger_lock(self.entity)

    @abstractmethod
    def stage(self, batch: Batch, reports: list[Report]) -> Callable[[], None] | None:
        """The records with no error so far, and the reports that have ended.

        A store may leave all its SQL to a function that it returns. A worker runs that in a
        thread, while the next batch is checked.
        """

    @abstractmethod
    def summary(self, outcome: Outcome) -> object:
        """A dataclass of all else that `apply` needs. Its JSON is stored: keep its names."""

    @abstractmethod
    def apply(self) -> list[Submission]:
        """Decides the submission, and returns any others decided with it.

        For a real-time type it takes no lock, and only tells the writer that one is parked.
        """

    @abstractmethod
    def discard(self) -> None:
        """Removes whatever was staged and not applied."""

    def prepare(self, heading: Heading) -> None:  # noqa: B027  (most stores need nothing)
        """Anything that must exist before the first row is staged."""

    def backlog(self) -> int:
        """How many records of other submissions `apply` would go through. Under the lock."""
        return 0

    def refused(self, outcome: Outcome) -> None:  # noqa: B027  (most stores need not know)
        """The whole message was rejected. It may raise `turns.Busy`."""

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
    # Has a worker of its own, so that no bulk upload holds it up, and a writer that applies it.
    real_time: bool = False
    # Runs in the transaction that applies a submission, under its lock.
    after_apply: AfterApply | None = None
    # Does a little tidying and commits it; false if there was none to do. Bulk workers run it.
    upkeep: Callable[[sa.Connection], bool] | None = None
    # Returns what `Store.summary` would return for a message of one batch, without a database.
    # Only a real-time type has it. It lets a small message be handed straight to the writer.
    summarise_single_batch: SummariseSingleBatch | None = None


# By identifier.
MessageTypes = Mapping[str, MessageType]


def ledger_lock(entity: str) -> str:
    return f"ledger {entity}"
