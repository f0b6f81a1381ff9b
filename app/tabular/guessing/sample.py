"""Reads the first rows of a table, and notices if the table has no header."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from app.iso20022.batch.arrays import listed
from app.tabular.fields.headings import Headings
from app.tabular.files.grid import UNUSABLE, Grid, letter, unmarked
from app.tabular.options import Mapping

_BLOCKS_READ, _FIRST_ROWS = 5, 200


@dataclass(eq=False)
class SampleColumn:
    """One column of a sample."""

    heading: str
    # The cells of the first rows, in order.
    cells: list[str]
    # The distinct values of all the rows that were read. Empty cells are left out.
    values: list[str]

    @cached_property
    def first_values(self) -> list[str]:
        """As many of the values as are needed to tell what kind they are."""
        return self.values[:_FIRST_ROWS]


@dataclass
class Sample:
    columns: list[SampleColumn]
    # True if the file has no header and the mapping gave none, so that the headings are made up.
    needs_header: bool


def read_sample(grid: Grid, mapping: Mapping) -> Sample:
    """Reads the grid's first blocks. If its header is really data, it counts as the first row."""
    headings = list(map(_text, grid.header.cells))
    needs_header = not mapping.header and bool(Headings(mapping).data_in(grid.header))
    first_cells = [[heading] if needs_header else [] for heading in headings]
    # A dict serves as a set that keeps the order of its values.
    distinct = [dict.fromkeys(cells) for cells in first_cells]
    for block in islice(grid.blocks, _BLOCKS_READ):
        for cells, values, column in zip(first_cells, distinct, block.columns, strict=False):
            cells.extend(map(_text, column[: _FIRST_ROWS - len(cells)].to_pylist()))
            values.update(dict.fromkeys(map(_text, listed(column.unique()))))
    if needs_header:
        headings = [f"column {letter(index)}" for index in range(len(headings))]
    empty = {"", *mapping.empty}
    columns = [
        SampleColumn(heading, cells, [value for value in values if value not in empty])
        for heading, cells, values in zip(headings, first_cells, distinct, strict=True)
    ]
    return Sample(columns, needs_header)


def _text(cell: str) -> str:
    return "" if cell.startswith(UNUSABLE) else unmarked(cell).strip()
