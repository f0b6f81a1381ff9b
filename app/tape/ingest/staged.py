"""A checked tape message as it waits for the sequencer. Part of the stored format."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson

from app.database.compression import compress, decompress

PARKED_CHANNEL = "mifir_tape_input"

# The record's ordinal in the message, its report's number, and its line.
Place = Sequence[int]
# A place and a stored input. The first release added two cells, which are no longer read.
Row = Sequence[Any]


class EndedReport(NamedTuple):
    number: int
    report_id: str | None
    cancels: bool
    rejected: bool
    first_ordinal: int
    line: int
    period: str | None = None


@dataclass
class StagedMessage:
    # The batch to read next, and how many are staged in the table.
    next: int
    batches: int
    # One more batch, which is not: its rows, and the reports that end in it.
    latest: list[Any]
    # Reports that end in a later batch than they begin in.
    spanning: list[list[Any]]
    # The ordinal of the last record taken, and the place of a `Cxl` of trades that is under way.
    done: int = 0
    cancelling: Place | None = None


def packed(value: object) -> bytes:
    return compress(orjson.dumps(value, list))


def unpacked(content: bytes) -> Any:
    return orjson.loads(decompress(content))
