"""Turns the built columns of a block into records that the models and rules can validate.

`prepare_rows` does the heavy work, and may run in a child process. It checks each distinct value
against the schema, and writes each record's JSON form. `Rows` wraps the result in the interface
that the XML and JSON readers also offer, so that validation treats all formats alike.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from app.iso20022.batch.arrays import listed, spans
from app.iso20022.batch.builder import Tabulated
from app.iso20022.batch.columns import JSON, LAYOUT, Batch, Column, Indices
from app.iso20022.batch.record_schema import EMPTY, Node, Record
from app.iso20022.write.column_writer import END, Texts, write_records
from app.tabular.convert.cells import Flaws
from app.tabular.convert.fault_locations import SAME_LINE, FaultLocations, RowUnit
from app.tabular.convert.record_builder import present
from app.tabular.files.grid import LINE, ROW

_AFTER_A_RECORD = len(b",\n")


class PreparedRows(NamedTuple):
    """Everything that `Rows` needs of a block, in a form that another process can send."""

    # Each row's number as a spreadsheet shows it.
    numbers: Indices
    lines: Indices
    flaws: Flaws
    # For each row, whether it has a flawed cell or a value that the schema refuses.
    in_doubt: np.ndarray
    # Where each record's JSON form starts and ends in the text that was written for the block.
    extents: tuple[Indices, Indices]
    # The columns by path, including those of the special fields LAYOUT and JSON.
    columns: dict[str, Column]


def prepare_rows(
    record: Record, block: pa.RecordBatch, columns: dict[str, Column], flaws: Flaws
) -> PreparedRows:
    """Checks a block's values against the schema, and writes the JSON form of each record."""
    size, paths = len(block), [path for path in record.nodes if path in columns]
    in_doubt = np.zeros(size, bool)
    in_doubt[list(flaws)] = True
    texts, codes = [], np.zeros((len(paths), size), np.uint16)
    for number, path in enumerate(paths):
        text, codes[number] = _check_and_encode(record.nodes[path], columns[path], in_doubt)
        texts.append(text)
    json = write_records(record, "json", Texts(tuple(paths), texts, codes))
    offsets = np.array(json.offsets)
    extents = offsets[:-1], offsets[1:] - _AFTER_A_RECORD
    forms = Column(listed(spans(json.data, *extents)), np.arange(size))
    sent = {LAYOUT.path: _layouts(paths, codes), JSON.path: forms}
    sent |= {path: columns[path] for path in paths}
    return PreparedRows(
        block[ROW].to_numpy(), block[LINE].to_numpy(), flaws, in_doubt, extents, sent
    )


class Rows(Tabulated):
    """A block of a table's rows, as records."""

    def __init__(self, record: Record, places: FaultLocations, prepared: PreparedRows) -> None:
        self._record, self._places = record, places
        self.numbers, self.lines, self._flaws, self.in_doubt, self.records, columns = prepared
        self.batch, self._forms = Batch(len(self.lines), columns), columns[JSON.path].values

    def unit(self, index: int, parent: str, number: int) -> RowUnit:
        """Returns one row as a single record, with its flawed cells as faults.

        The record is child number `number` of the element at the path `parent`.
        """
        row, line = int(self.numbers[index]), int(self.lines[index])
        faults = [self._places.fault_of_flaw(flaw, row) for flaw in self._flaws.get(index, ())]
        json, element = self._forms[index].decode() or EMPTY, self._record.root.element
        return RowUnit(element, parent, number, line, json, SAME_LINE, faults, self._places, row)


def _check_and_encode(node: Node, column: Column, in_doubt: np.ndarray) -> tuple[bytes, np.ndarray]:
    """Encodes a column for the JSON writer, and marks in `in_doubt` the rows with invalid values.

    It returns the distinct values as one text, each followed by END, and a code for each row. Code
    0 is an absent value, and code n is the nth value. For example, the cells "a", None, "b" give
    the values "a" and "b" and the codes 1, 0, 2.
    """
    values, codes = column.values, column.codes + 1
    if None in values:
        absent = values.index(None)
        values = values[:absent] + values[absent + 1 :]
        # The values after None move down by one, and the rows that have None get code 0.
        codes = (codes - (column.codes > absent)) * present(column)
    if faulty := node.faulty(values):
        in_doubt |= np.isin(codes - 1, list(faulty))
    if node.is_boolean:
        values = [str(value).lower() for value in values]
    return END.decode().join([*values, ""]).encode(), codes


def _layouts(paths: list[str], codes: np.ndarray) -> Column:
    """Returns the column LAYOUT, which lists for each record the paths at which it has a value.

    `codes` has a row for each path and a column for each record, with 0 for an absent value.

    >>> _layouts(["/A", "/B"], np.array([[1, 2, 1], [0, 1, 0]], np.uint16)).cells()
    [' /A', ' /A /B', ' /A']
    """
    # Each record gets a key of bytes, with one bit for each path. The extra row of zeros keeps the
    # key from being empty if there are no paths.
    bits = np.packbits(np.vstack([codes, np.zeros(codes.shape[1], np.uint16)]).T > 0, axis=1)
    keys = np.ascontiguousarray(bits).view(f"V{bits.shape[1]}").ravel().tolist()
    shapes, numbers = Column.of(keys)
    # Only the few distinct keys are turned back into lists of paths.
    names = np.array(["", *paths], object)
    has_path = np.unpackbits(
        np.frombuffer(b"".join(shapes), np.uint8).reshape(len(shapes), -1), axis=1
    )
    layouts = [" " + " ".join(names[np.flatnonzero(flags) + 1]) for flags in has_path]
    return Column(layouts, numbers)
