"""Defines the types that describe a table: its columns, and how they make up a record.

A path, such as `/TechRcrdId`, names an element within an ISO 20022 record. Most columns hold the
value of the element at one path. Where several columns decide an element together, as a price and
its currency do, a `Part` builds it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from app.iso20022.batch.record_schema import Record
from app.iso20022.definitions import Definition

# How a column's cells are read. Spaces around `text` may be part of the value, but around a `code`
# they are removed. An `instant` is a date with a time, and an `epoch` counts nanoseconds since
# 1970.
Kind = Literal["text", "code", "decimal", "integer", "boolean", "instant", "date", "epoch"]
# Some values of one record, by the paths of their elements.
Values = dict[str, Any]

ENTITY, REPORT_ID = "entity", "report_id"
# This column lists the row's columns whose values are meant as written, although they look as if a
# spreadsheet had damaged them. An order id that really is `1.2E+15` is an example.
VERBATIM = "verbatim"
# A column with this suffix holds the exact spelling of another's value. See `convert.spellings`.
AS_SENT = "_as_sent"


class Heading(NamedTuple):
    """One column that a table may have. `name` is our name for it, as exports write it."""

    name: str
    kind: Kind
    # A fault at or below this path is shown in this column.
    path: str = ""
    # The number and the title that the law gives to this field, if it is one of the law's fields.
    number: int | None = None
    title: str = ""
    is_required: bool = False
    codes: tuple[str, ...] = ()


class CellFault(Exception):
    """A cell cannot be read.

    `reason` is the rest of a sentence that starts with the heading, such as "is not a number".
    `column` names the column at fault, if it is not the first one that a `Part` reads.
    """

    def __init__(self, reason: str, column: str = "") -> None:
        self.reason, self.column = reason, column


class Part(NamedTuple):
    """Builds an element from several columns.

    `build` gets one argument for each column in `reads`, with None for an empty cell. It is not
    called for a row in which the first of those columns is empty.
    """

    reads: tuple[str, ...]
    build: Callable[..., Values]


@dataclass(frozen=True, eq=False)
class Layout:
    """One kind of table: the message that it stands for, and all the columns that it may have."""

    definition: Definition
    # What the rows are called in messages, such as "order events".
    rows_are: str
    headings: dict[str, Heading]
    # The columns whose value is that of the element at their path.
    direct: tuple[str, ...]
    parts: tuple[Part, ...]
    # The column whose days make the report's period, unless the sender gives a period.
    dated_by: str

    @property
    def record(self) -> Record:
        return Record.of(self.definition.record)
