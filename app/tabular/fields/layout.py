"""How a table's columns are described, and how they make the parts of a record."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from app.iso20022.batch.record_schema import Record
from app.iso20022.definitions import Definition

# Space round `text` may be meant; round a `code` it never is. An `epoch` counts nanoseconds.
Kind = Literal["text", "code", "decimal", "integer", "boolean", "instant", "date", "epoch"]
# Values of a record, by path.
Values = dict[str, Any]

ENTITY, REPORT_ID = "entity", "report_id"
# Names the row's cells that only look as if a spreadsheet had damaged them.
VERBATIM = "verbatim"
AS_SENT = "_as_sent"


class Heading(NamedTuple):
    name: str
    kind: Kind
    # A fault at or below this path is shown in this column.
    path: str = ""
    # The law's.
    number: int | None = None
    title: str = ""
    is_required: bool = False
    codes: tuple[str, ...] = ()


class CellFault(Exception):
    """`reason` goes on from the heading, as in "Price is not a number"."""

    def __init__(self, reason: str, column: str = "") -> None:
        self.reason, self.column = reason, column


class Part(NamedTuple):
    """Where several columns make one element. Is not built where the first of them is empty."""

    reads: tuple[str, ...]
    build: Callable[..., Values]


@dataclass(frozen=True, eq=False)
class Layout:
    definition: Definition
    # In words: "order events".
    rows_are: str
    headings: dict[str, Heading]
    # The columns whose value is that of the element at their path.
    direct: tuple[str, ...]
    parts: tuple[Part, ...]
    # Gives the days that the period defaults to.
    dated_by: str

    @property
    def record(self) -> Record:
        return Record.of(self.definition.record)
