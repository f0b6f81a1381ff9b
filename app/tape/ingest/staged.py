"""The form of a checked tape message while it waits for the sequencer. This is a stored format.

A message is staged as numbered batches. Each is a pair: its `Records`, and the reports that end
in it. The batches are in the table `tape_staged`, except that a message of only one batch keeps it
in its `StagedMessage`, which is saved with the submission.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, NamedTuple, TypedDict

import orjson

from app.database.compression import compress, decompress
from app.tape.engine.inputs import Quote

# A notification on this Postgres channel tells the sequencer that work is waiting.
PARKED_CHANNEL = "mifir_tape_input"

# A record's place is its ordinal (its position in the message), its report's number and its line.
Place = Sequence[int]
# A row is a place and a stored input. Rows of the first release have two more cells, which are
# ignored.
Row = Sequence[Any]


class QuoteColumns(TypedDict):
    """Many quotes, held as columns.

    Thousands of quotes name only a few venues, instruments and prices. In this form the sequencer
    parses each distinct value once, and all its quotes share that one object.
    """

    # Three lists, with each quote's ordinal, report number and line.
    places: list[list[int]]
    # A pair for each field of `Quote`: the distinct values, and each quote's index among them.
    fields: list[tuple[list[Any], list[int]]]


Records = list[Row] | QuoteColumns


class RecordLists(NamedTuple):
    """Some records as four lists that run in parallel. `stored` has their stored inputs."""

    ordinals: list[int]
    report_numbers: list[int]
    lines: list[int]
    stored: list[Sequence[Any]]


def as_lists(records: Records) -> RecordLists:
    """Reads staged records in either of their forms.

    >>> fields = [(["XETR"], [0, 0]), (["BUYI", "SELL"], [1, 0])]
    >>> as_lists({"places": [[1, 2], [1, 1], [7, 9]], "fields": fields}).stored
    [('Quote', 'XETR', 'SELL'), ('Quote', 'XETR', 'BUYI')]
    """
    if isinstance(records, list):
        ordinals, numbers, lines = ([row[0][cell] for row in records] for cell in range(3))
        return RecordLists(ordinals, numbers, lines, [row[1] for row in records])
    ordinals, numbers, lines = records["places"]
    cells = [map(values.__getitem__, codes) for values, codes in records["fields"]]
    return RecordLists(ordinals, numbers, lines, list(zip(repeat(Quote.__name__), *cells)))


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
