"""Defines `Grid`, which the CSV, xlsx and Parquet readers all return, and their shared limits.

A grid is a header and a stream of blocks. A block is an Arrow record batch of consecutive rows, in
which every cell is text and an empty cell is the empty string.

Cells in xlsx and Parquet also have types, which matter later: an id that was stored as a number may
have lost digits. So such a cell starts with a mark, a control character that valid text never
holds.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from app.iso20022.batch.columns import Indices
from app.iso20022.items import INVALID, PAST_LIMIT, Cell, Limits, Unreadable
from app.tabular.files.detection import Format

# The marks: a cell was stored as a number, was stored as a date or time, or cannot be used.
# UNUSABLE is followed by the reason, and not by the cell's value.
NUMBER, MOMENT, UNUSABLE = "\x01", "\x02", "\x03"
MARKS = (NUMBER, MOMENT, UNUSABLE)
# These name a block's last two columns: the row's number as a spreadsheet shows it, and the line on
# which the row starts in a text file.
ROW, LINE = "#row", "#line"
# The header must be within the first `ROWS_SEARCHED` rows.
ROWS_SEARCHED, MOST_COLUMNS = 100, 1000
BLOCK_BYTES = 2**20
_SMALL_TABLE_BYTES, _BLOCK_CELLS = 64 * 2**20, 100_000


class Row(NamedTuple):
    """One row. `number` and `line` differ in CSV, where a quoted cell may hold line breaks."""

    number: int
    line: int
    cells: list[str]


class Header(NamedTuple):
    """The row that was recognised as a table's header."""

    row: Row
    # The number of the header's last row. A header has two rows if it gives both the law's field
    # numbers and their names. For a file with no header, this and the row's number and line are 0.
    # The row then holds the headings that the sender gave, and the file's first row is data.
    last: int
    # How many of its headings name a column that we know.
    known: int


# A function that finds the header among a table's first rows, or returns None.
FindHeader = Callable[[Sequence[Row]], Header | None]


@dataclass
class Grid:
    """An open table. Its blocks can be read only once."""

    format: Format
    header: Row
    # Each block has a column for every cell of the header, followed by ROW and LINE.
    blocks: Iterator[pa.RecordBatch]
    delimiter: str = ","
    # True for a CSV file in which a space follows each delimiter.
    is_spaced: bool = False

    def cell(self, row: int | None, index: int | None) -> Cell:
        """Describes the place of a cell for a finding. `index` counts the columns from 0."""
        if index is None:
            return Cell(row)
        heading = unmarked(self.header.cells[index]).strip() or None
        return Cell(row, heading, letter(index) if self.format == "xlsx" else None)


def unmarked(cell: str) -> str:
    """Returns a cell's text without the mark of its type."""
    return cell[1:] if cell.startswith(MARKS) else cell


def letter(index: int) -> str:
    """Returns a spreadsheet's name for the column with this index.

    >>> letter(0), letter(25), letter(26)
    ('A', 'Z', 'AA')
    """
    return (letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def refusal(message: str, row: Row | None = None, rule: str = INVALID) -> Unreadable:
    """Returns the error that refuses the whole table, pointing at the row if one is given."""
    return Unreadable(rule, message, row and row.line, cell=row and Cell(row.number))


def too_long(limits: Limits, row: Row | None) -> Unreadable:
    message = f"A row is longer than the limit of {limits.record_bytes:,} characters."
    return refusal(message, row, PAST_LIMIT)


def too_wide(row: Row | None) -> Unreadable:
    return refusal(f"The table has more than {MOST_COLUMNS:,} columns.", row, PAST_LIMIT)


class Budget:
    """Limits the total size of a table's cells, both absolutely and relative to the file's size.

    A workbook or a Parquet file can repeat a long value at almost no cost. So a small file could
    expand to an enormous table, even if its compression is modest.
    """

    def __init__(self, limits: Limits, file_bytes: int) -> None:
        self._limits, self._spent = limits, 0
        self._most = max(_SMALL_TABLE_BYTES, file_bytes * limits.expansion)

    def spend(self, size: int) -> None:
        """Counts `size` more bytes, and raises `Unreadable` if a limit is passed."""
        self._spent += size
        if self._spent > self._limits.unpacked_bytes:
            limit = f"the limit of {self._limits.unpacked_bytes:,} bytes"
            raise Unreadable(PAST_LIMIT, f"The table unpacks to more than {limit}.")
        if self._spent > self._most:
            times = f"{self._limits.expansion} times its size"
            raise Unreadable(PAST_LIMIT, f"The table unpacks to over {times}. Send it as CSV.")


def block_of(columns: Sequence[pa.Array], rows: Indices, lines: Indices) -> pa.RecordBatch:
    """Makes a block from columns of text, and from each row's number and line."""
    names = [*map(str, range(len(columns))), ROW, LINE]
    return pa.record_batch([*columns, pa.array(rows), pa.array(lines)], names=names)


def blocks_of(rows: Iterable[Row], width: int) -> Iterator[pa.RecordBatch]:
    """Groups rows into blocks of `width` columns.

    A short row is filled with empty cells. A row with a value beyond the last column is refused.
    """
    waiting: list[Row] = []
    size = 0
    for row in rows:
        if beyond := [n for n, cell in enumerate(row.cells[width:], width) if cell.strip()]:
            message = (
                f"The row has a value in column {letter(beyond[0])}, beyond the last heading. "
                "Give that column a heading; in CSV, quote any cell that holds the delimiter."
            )
            raise refusal(message, row)
        waiting.append(row)
        size += sum(map(len, row.cells))
        if size >= BLOCK_BYTES or len(waiting) * width >= _BLOCK_CELLS:
            yield _block(waiting, width)
            waiting, size = [], 0
    if waiting:
        yield _block(waiting, width)


def _block(rows: list[Row], width: int) -> pa.RecordBatch:
    whole = (row.cells[:width] + [""] * (width - len(row.cells)) for row in rows)
    columns = [pa.array(cells, pa.string()) for cells in zip(*whole, strict=True)]
    numbers, lines = np.array([row[:2] for row in rows]).T.copy()
    return block_of(columns, numbers, lines)
