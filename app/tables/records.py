"""A block of rows as records, in the columns that the models and rules judge."""

import numpy as np
import pyarrow as pa

from app.iso20022.arrays import listed, spans
from app.iso20022.assembly import Tabulated
from app.iso20022.column_writer import END, Texts, write_records
from app.iso20022.columns import JSON, LAYOUT, Batch, Column
from app.iso20022.leaves import EMPTY, Record
from app.tables.building import present
from app.tables.cells import Flaws
from app.tables.grid import LINE, ROW
from app.tables.places import SAME_LINE, Places, RowUnit

_AFTER_A_RECORD = len(b",\n")


class Rows(Tabulated):
    def __init__(
        self,
        record: Record,
        block: pa.RecordBatch,
        columns: dict[str, Column],
        flaws: Flaws,
        places: Places,
    ) -> None:
        self._record, self._flaws, self._places = record, flaws, places
        self.numbers, self.lines = block[ROW].to_numpy(), block[LINE].to_numpy()
        size, paths = len(block), [path for path in record.nodes if path in columns]
        self.in_doubt = np.zeros(size, bool)
        self.in_doubt[list(flaws)] = True
        texts, codes = [], np.zeros((len(paths), size), np.uint16)
        for number, path in enumerate(paths):
            text, codes[number] = self._judged(path, columns[path])
            texts.append(text)
        written = write_records(record, "json", Texts(tuple(paths), texts, codes))
        offsets = np.array(written.offsets)
        self.records = offsets[:-1], offsets[1:] - _AFTER_A_RECORD
        self._forms: list[bytes] = listed(spans(written.data, *self.records))
        sent = {
            LAYOUT.path: _layouts(paths, codes),
            JSON.path: Column(self._forms, np.arange(size)),
        }
        self.batch = Batch(size, sent | {path: columns[path] for path in paths})

    def unit(self, index: int, parent: str, number: int) -> RowUnit:
        row, line = int(self.numbers[index]), int(self.lines[index])
        faults = [self._places.worded(flaw, row) for flaw in self._flaws.get(index, ())]
        json, element = self._forms[index].decode() or EMPTY, self._record.root.element
        return RowUnit(element, parent, number, line, json, SAME_LINE, faults, self._places, row)

    def _judged(self, path: str, column: Column) -> tuple[bytes, np.ndarray]:
        """The column as the writer takes it. Notes the rows whose value the models refuse."""
        node, values, codes = self._record.nodes[path], column.values, column.codes + 1
        if None in values:
            absent = values.index(None)
            values = values[:absent] + values[absent + 1 :]
            codes = (codes - (column.codes > absent)) * present(column)
        if faulty := node.faulty(values):
            self.in_doubt |= np.isin(codes - 1, list(faulty))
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
