"""The form of a checked tape message while it waits for the sequencer. This is a stored format.

A message is staged as numbered batches. Each is a pair of lists: its rows, and the reports that end
in it. The batches are in the table `tape_staged`, except that a message of only one batch keeps it
in its `StagedMessage`, which is saved with the submission.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson

from app.database.compression import compress, decompress

# A notification on this Postgres channel tells the sequencer that work is waiting.
PARKED_CHANNEL = "mifir_tape_input"

# A record's place is its ordinal (its position in the message), its report's number and its line.
Place = Sequence[int]
# A row is a place and a stored input. Rows of the first release have two more cells, which are
# ignored.
Row = Sequence[Any]


class EndedReport(NamedTuple):
    """A `New` or `Cxl` report that was read to its end, so that its verdict is known."""

    number: int
    report_id: str | None
    cancels: bool
    rejected: bool
    first_ordinal: int
    line: int
    period: str | None = None


@dataclass
class StagedMessage:
    """Where a message's batches are, and how far the sequencer has taken them."""

    # The number of the batch to read next, and the number of batches in the table.
    next: int
    batches: int
    # The final batch, which is not in the table. It is empty if the table has any.
    latest: list[Any]
    # The reports that end in a later batch than they begin in, which the earlier batches need.
    spanning: list[list[Any]]
    # The ordinal of the last record taken, and the place of a `Cxl` of trades that is under way.
    done: int = 0
    cancelling: Place | None = None


def packed(value: object) -> bytes:
    """Returns the value as compressed JSON. Named tuples become arrays."""
    return compress(orjson.dumps(value, list))


def unpacked(content: bytes) -> Any:
    return orjson.loads(decompress(content))
