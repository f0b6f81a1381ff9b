"""Holds back the faults that a later record of the same report may reduce to warnings.

That record may be in a later batch. Until it comes, the faulty record is treated as accepted. This
is safe only where an error rejects the whole report, because a sink then treats the report's
records as provisional until the report has ended.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

from app.iso20022.batch.columns import Batch, Field
from app.iso20022.items import Fault


class Review(NamedTuple):
    """What one batch adds to the faults that are held back, and what it decides about them."""

    # These are the faults to hold back, by the index of their record in the batch.
    held: dict[int, list[Fault]]
    # This tells, by a held record's ordinal, whether its faults are excused. The record may be in
    # this batch or an earlier one. A fault that is undecided at its report's end is not excused.
    decisions: dict[int, bool]


class Excuses(Protocol):
    """Decides which faults of one message are excused. It sees every batch in turn."""

    # Every field that `review` reads.
    reads: ClassVar[Sequence[Field]]

    def review(self, batch: Batch, faults: dict[int, list[Fault]]) -> Review:
        """Reviews a batch, given the faults that the rules found at each index."""
