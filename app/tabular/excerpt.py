"""Fetches chosen lines of a table, so that they can be shown beside its findings."""

from collections.abc import Iterator

import numpy as np

from app.iso20022.items import Limits
from app.tabular.files.decoding import count_lines, utf8_lines
from app.tabular.files.detection import Format
from app.tabular.files.grid import LINE, UNUSABLE, unmarked
from app.tabular.files.opening import open_grid
from app.tabular.options import TableOptions


def table_lines(
    format: Format, chunks: Iterator[bytes], options: TableOptions, limits: Limits, wanted: set[int]
) -> Iterator[tuple[int, str]]:
    """Yields the number and the text of each line whose number is in `wanted`.

    A row of a workbook or a Parquet file is shown as one line, with bars between its cells.
    """
    last = max(wanted)
    if format == "csv":
        yield from _text_lines(utf8_lines(chunks, options.encoding, limits), wanted)
        return
    with open_grid(format, chunks, options, limits) as grid:
        if grid.header.line and grid.header.line in wanted:
            yield grid.header.line, _joined(grid.header.cells)
        for block in grid.blocks:
            for row in block.filter(np.isin(block[LINE].to_numpy(), list(wanted))).to_pylist():
                *cells, _, line = row.values()
                yield line, _joined(cells)
            if block[LINE][-1].as_py() >= last:
                return


def _text_lines(pieces: Iterator[bytes], wanted: set[int]) -> Iterator[tuple[int, str]]:
    """Yields the wanted lines. A piece that holds none of them is only counted, and not split."""
    first = 1
    for piece in pieces:
        end = first + count_lines(piece)
        if numbers := sorted(number for number in wanted if first <= number < end):
            lines = piece.splitlines()
            yield from ((number, lines[number - first].decode()) for number in numbers)
        if end > max(wanted):
            return
        first = end


def _joined(cells: list[str]) -> str:
    return " | ".join("?" if cell.startswith(UNUSABLE) else unmarked(cell) for cell in cells)
