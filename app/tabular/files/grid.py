"""What the readers of all three formats give: a header, and blocks of cells as text."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from app.iso20022.batch.columns import Indices
from app.iso20022.items import INVALID, PAST_LIMIT, Cell, Limits, Unreadable
from app.tabular.files.detection import Format

# In xlsx and Parquet, a cell that is not text starts with one of these. After UNUSABLE comes why.
NUMBER, MOMENT, UNUSABLE = "\x01", "\x02", "\x03"
MARKS = (NUMBER, MOMENT, UNUSABLE)
# A block's last two columns: the row as a spreadsheet numbers it, and its line in a text file.
ROW, LINE = "#row", "#line"
ROWS_SEARCHED, MOST_COLUMNS = 100, 1000
BLOCK_BYTES = 2**20
_SMALL_TABLE_BYTES, _BLOCK_CELLS = 64 * 2**20, 100_000


class Row(NamedTuple):
    number: int
    line: int
    cells: list[str]


class Header(NamedTuple):
    row: Row
    # The number of its last row, where the law's numbers stand above or below its names.
    last: int
    # How many of its headings name a column.
    known: int


# Given a table's first rows. None if none of them could be a header.
FindHeader = Callable[[Sequence[Row]], Header | None]


@dataclass
class Grid:
    format: Format
    header: Row
    # Each has a column for every cell of the header.
    blocks: Iterator[pa.RecordBatch]
    delimiter: str = ","
    # A space follows each delimiter.
    is_spaced: bool = False

    def cell(self, row: int | None, index: int | None) -> Cell:
        if index is None:
            return Cell(row)
        heading = unmarked(self.header.cells[index]).strip() or None
        return Cell(row, heading, letter(index) if self.format == "xlsx" else None)


def unmarked(cell: str) -> str:
    return cell[1:] if cell.startswith(MARKS) else cell


def letter(index: int) -> str:
    return (letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def refusal(message: str, row: Row | None = None, rule: str = INVALID) -> Unreadable:
    return Unreadable(rule, message, row and row.line, cell=row and Cell(row.number))


def too_long(limits: Limits, row: Row | None) -> Unreadable:
    message = f"A row is longer than the limit of {limits.record_bytes:,} characters."
    return refusal(message, row, PAST_LIMIT)


def too_wide(row: Row | None) -> Unreadable:
    return refusal(f"The table has more than {MOST_COLUMNS:,} columns.", row, PAST_LIMIT)


class Budget:
    """A workbook or Parquet file can repeat a value at no cost, so its cells are counted too."""

    def __init__(self, limits: Limits, file_bytes: int) -> None:
        self._limits, self._spent = limits, 0
        self._most = max(_SMALL_TABLE_BYTES, file_bytes * limits.expansion)

    def spend(self, size: int) -> None:
        self._spent += size
        if self._spent > self._limits.unpacked_bytes:
            limit = f"the limit of {self._limits.unpacked_bytes:,} bytes"
            raise Unreadable(PAST_LIMIT, f"The table unpacks to more than {limit}.")
        if self._spent > self._most:
            times = f"{self._limits.expansion} times its size"
            raise Unreadable(PAST_LIMIT, f"The table unpacks to over {times}. Send it as CSV.")


def block_of(columns: Sequence[pa.Array], rows: Indices, lines: Indices) -> pa.RecordBatch:
    names = [*map(str, range(len(columns))), ROW, LINE]
    return pa.record_batch([*columns, pa.array(rows), pa.array(lines)], names=names)


def blocks_of(rows: Iterable[Row], width: int) -> Iterator[pa.RecordBatch]:
    """A row may leave out the empty cells at its end."""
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
