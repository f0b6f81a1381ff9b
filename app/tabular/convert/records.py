"""A block of rows as records, in the columns that the models and rules judge."""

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


class Written(NamedTuple):
    """All that `Rows` needs of a block, in a form that another process can send."""

    numbers: Indices
    lines: Indices
    flaws: Flaws
    in_doubt: np.ndarray
    extents: tuple[Indices, Indices]
    # By path, the JSON forms among them.
    columns: dict[str, Column]


def written(
    record: Record, block: pa.RecordBatch, columns: dict[str, Column], flaws: Flaws
) -> Written:
    size, paths = len(block), [path for path in record.nodes if path in columns]
    in_doubt = np.zeros(size, bool)
    in_doubt[list(flaws)] = True
    texts, codes = [], np.zeros((len(paths), size), np.uint16)
    for number, path in enumerate(paths):
        text, codes[number] = _judged(record.nodes[path], columns[path], in_doubt)
        texts.append(text)
    json = write_records(record, "json", Texts(tuple(paths), texts, codes))
    offsets = np.array(json.offsets)
    extents = offsets[:-1], offsets[1:] - _AFTER_A_RECORD
    forms = Column(listed(spans(json.data, *extents)), np.arange(size))
    sent = {LAYOUT.path: _layouts(paths, codes), JSON.path: forms}
    sent |= {path: columns[path] for path in paths}
    return Written(block[ROW].to_numpy(), block[LINE].to_numpy(), flaws, in_doubt, extents, sent)


class Rows(Tabulated):
    def __init__(self, record: Record, places: FaultLocations, written: Written) -> None:
        self._record, self._places = record, places
        self.numbers, self.lines, self._flaws, self.in_doubt, self.records, columns = written
        self.batch, self._forms = Batch(len(self.lines), columns), columns[JSON.path].values

    def unit(self, index: int, parent: str, number: int) -> RowUnit:
        row, line = int(self.numbers[index]), int(self.lines[index])
        faults = [self._places.worded(flaw, row) for flaw in self._flaws.get(index, ())]
        json, element = self._forms[index].decode() or EMPTY, self._record.root.element
        return RowUnit(element, parent, number, line, json, SAME_LINE, faults, self._places, row)


def _judged(node: Node, column: Column, in_doubt: np.ndarray) -> tuple[bytes, np.ndarray]:
    """The column as the writer takes it. Notes the rows whose value the models refuse."""
    values, codes = column.values, column.codes + 1
    if None in values:
        absent = values.index(None)
        values = values[:absent] + values[absent + 1 :]
        codes = (codes - (column.codes > absent)) * present(column)
    if faulty := node.faulty(values):
        in_doubt |= np.isin(codes - 1, list(faulty))
    if node.is_boolean:
        values = [str(value).lower() for value in values]
    return END.decode().join([*values, ""]).encode(), codes


def _layouts(paths: list[str], codes: np.ndarray) -> Column:
    bits = np.packbits(np.vstack([codes, np.zeros(codes.shape[1], np.uint16)]).T > 0, axis=1)
    keys = np.ascontiguousarray(bits).view(f"V{bits.shape[1]}").ravel().tolist()
    shapes, numbers = Column.of(keys)
    names = np.array(["", *paths], object)
    held = np.unpackbits(np.frombuffer(b"".join(shapes), np.uint8).reshape(len(shapes), -1), axis=1)
    layouts = [" " + " ".join(names[np.flatnonzero(each) + 1]) for each in held]
    return Column(layouts, numbers)
