"""Picks the rows and columns of a file that are to be read, and gives the columns our names."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.iso20022.batch.arrays import offsets_of
from app.iso20022.items import INVALID, Unreadable
from app.tabular.fields.headings import Columns
from app.tabular.files.grid import LINE, MARKS, MOMENT, ROW, UNUSABLE, Grid, letter

_ANY_MARK = f"^[{''.join(MARKS)}]"
_MIDNIGHT = r"[T ]00:00:00(?:\.0+)?Z?$"


class DataRows:
    """Iterates over the blocks with only the known columns, and without empty or skipped rows.

    It refuses the table if a column that has no heading holds a value. `empty` lists the texts that
    the sender writes for no value.
    """

    def __init__(self, grid: Grid, columns: Columns, empty: list[str]) -> None:
        self._grid, self._columns, self._empty = grid, columns, ["", *empty]
        # How many rows the mapping's `[skip]` has left out so far.
        self.skipped = 0

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        names = [*self._columns.indices, ROW, LINE]
        for block in self._grid.blocks:
            if self._columns.skip:
                block = self._without_skipped(block)
            if not len(block):
                continue
            self._refuse_unheaded_values(block)
            known = [self._column(block, name) for name in self._columns.indices]
            is_used = _any_filled(known, len(block))
            block = pa.record_batch([*known, block[ROW], block[LINE]], names=names)
            yield block if is_used.all() else block.filter(is_used)

    def _without_skipped(self, block: pa.RecordBatch) -> pa.RecordBatch:
        is_skipped = np.zeros(len(block), bool)
        for index, texts in self._columns.skip.items():
            is_skipped |= _is_among(_bare(block.column(index)), texts)
        has_cells = _any_filled(block.drop_columns([ROW, LINE]).columns, len(block))
        self.skipped += int((is_skipped & has_cells).sum())
        return block.filter(~is_skipped)

    def _refuse_unheaded_values(self, block: pa.RecordBatch) -> None:
        for index in self._columns.unheaded:
            if len(filled_rows := np.flatnonzero(_is_filled(block.column(index)))):
                message = (
                    f"Column {letter(index)} has a value but no heading. Give it one, or put "
                    'ignore = [""] in a `mapping`.'
                )
                row, line = block[ROW][filled_rows[0]].as_py(), block[LINE][filled_rows[0]].as_py()
                raise Unreadable(INVALID, message, line, cell=self._grid.cell(row, index))

    def _column(self, block: pa.RecordBatch, name: str) -> pa.Array:
        cells = block.column(self._columns.indices[name])
        date_index = self._columns.date_indices.get(name)
        return cells if date_index is None else self._joined(block, date_index, cells)

    def _joined(self, block: pa.RecordBatch, date_index: int, clocks: pa.Array) -> pa.Array:
        """Joins a column of dates and a column of clock times, with a space between them."""
        columns, dates = self._columns, block.column(date_index)
        days, times = _bare(dates), _bare(clocks)
        has_no_day, has_no_time = _is_among(days, self._empty), _is_among(times, self._empty)
        joined = pc.binary_join_element_wise(
            pc.if_else(has_no_day, "", pc.replace_substring_regex(days, _MIDNIGHT, "")),
            pc.if_else(has_no_time, "", times),
            " ",
        )
        if self._grid.format != "csv":
            # A date that is stored as a date does not follow the mapping's format.
            marked = pc.binary_join_element_wise(MOMENT, pc.utf8_trim_whitespace(joined), "")
            joined = pc.if_else(pc.starts_with(dates, MOMENT), marked, joined)
            for part in (dates, clocks):
                joined = pc.if_else(pc.starts_with(part, UNUSABLE), part, joined)
        # A date with no clock time is refused later, unless the date also serves another column.
        is_shared = [*columns.indices.values(), *columns.date_indices.values()].count(
            date_index
        ) > 1
        return pc.if_else(has_no_time & (has_no_day | is_shared), "", joined)


def _bare(cells: pa.Array) -> pa.Array:
    """Returns the cells without the marks of their types, and without the space around them."""
    return pc.utf8_trim_whitespace(pc.replace_substring_regex(cells, _ANY_MARK, ""))


def _is_among(cells: pa.Array, texts: list[str]) -> np.ndarray:
    return np.asarray(pc.is_in(cells, pa.array(texts, pa.string())))


def _any_filled(columns: list[pa.Array], size: int) -> np.ndarray:
    """Tells, for each of `size` rows, whether any of the columns has a value in it."""
    is_used = np.zeros(size, bool)
    for column in columns:
        is_used |= _is_filled(column)
        if is_used.all():
            break
    return is_used


def _is_filled(column: pa.Array) -> np.ndarray:
    """Tells, for each cell, whether it holds anything but white space.

    >>> _is_filled(pa.array(["a", " ", ""])).tolist()
    [True, False, False]
    """
    return np.diff(offsets_of(pc.utf8_trim_whitespace(column))) > 0
