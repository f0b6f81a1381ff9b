"""Makes one batch of columns from the records that a reader yields, and validates it.

Records arrive one by one (as a `Unit`) or in bulk (as a `Run`). A unit is validated by its model.
Doing that for every record of a run would be slow, so a run is validated in two parts:

1. Each distinct value of a column is validated once, by that field of the model.
2. Each layout, which is the set of elements that a record has, is validated once, by giving the
   model one whole record that has it.

This is enough because the models have no rule that compares one value with another. A record that
fails either part is "in doubt". It is validated alone by its whole model, which decides, and which
words the faults, so the result is the same however the record was read.
"""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from app.iso20022.batch.arrays import (
    cut_at,
    distinct,
    interleaved,
    listed,
    offsets_of,
    ranges,
    take,
)
from app.iso20022.batch.columns import JSON, LAYOUT, Batch, Column, Indices
from app.iso20022.batch.record_schema import Node, Record
from app.iso20022.items import Fault, Run, Unit
from app.iso20022.model.validation import validate
from app.iso20022.read.bulk.splitter import Cutting
from app.iso20022.read.bulk.templates import BOOLEAN, CONSTANT, Template

_BOOLEANS = {"true": True, "false": False}
_BOOLEAN_WORDS = pa.array([b"false", b"true"])
_MOST_LAYOUTS = 10_000
# The layouts that a model has accepted in this process.
_valid_layouts: set[tuple[Record, str]] = set()


class Judged(NamedTuple):
    """The result of validating some records.

    `batch` has the valid records, and `rows` has the row that each of them had among all the
    records. `faults` has the faults of the others, by row.
    """

    batch: Batch
    rows: Indices
    faults: dict[int, list[Fault]]


class Tabulated(ABC):
    """Records that were read from a table, and so are columns already.

    A `Run` can refer to these in place of a `Cutting`.
    """

    batch: Batch
    # These say, for each record, whether one of its values was refused, which line it is on,
    # and where its JSON form starts and ends.
    in_doubt: np.ndarray
    lines: Indices
    records: tuple[Indices, Indices]

    @abstractmethod
    def unit(self, index: int, parent: str, number: int) -> Unit:
        """Returns the record at `index` as a unit, with this parent path and number."""


class Records:
    """Consecutive records of a message, in the runs and units that its reader yielded.

    A row is a record's position among all of them, counted from 0.
    """

    def __init__(self, record: Record, parts: Sequence[Run | Unit]) -> None:
        self._record, self._parts = record, parts
        counts = (part.count if isinstance(part, Run) else 1 for part in parts)
        self._firsts = list(accumulate(counts, initial=0))
        # The JSON forms of the records of runs that had to be parsed in full, by row.
        self.parsed_forms: dict[int, str] = {}

    def __len__(self) -> int:
        return self._firsts[-1]

    def lines(self) -> list[int]:
        """Returns the line of the file on which each record starts."""
        lines: list[int] = []
        for part in self._parts:
            if isinstance(part, Run):
                run_lines = part.cutting.lines[part.first : part.first + part.count]
                lines += (run_lines + (part.line - run_lines[0])).tolist()
            else:
                lines.append(part.line)
        return lines

    def unit(self, row: int) -> Unit:
        """Returns a record as a unit, which can give a fault its path and line.

        The unit's JSON form is empty if the record was cut from text and passed validation by
        column.
        """
        part, offset = self._find(row)
        if isinstance(part, Unit):
            return part
        cutting, record = part.cutting, part.first + offset
        if isinstance(cutting, Tabulated):
            return cutting.unit(record, part.parent, part.number + offset)
        template = cutting.templates[cutting.template_numbers[record]]
        assert template
        line = part.line + int(cutting.lines[record] - cutting.lines[part.first])
        place = (part.parent, part.number + offset, line)
        json = self.parsed_forms.get(row, "")
        return Unit(self._record.root.element, *place, json, template.locator)

    def judge(self) -> Judged:
        """Validates the records against their model, and makes a batch of the valid ones."""
        faults: dict[int, list[Fault]] = {}
        placed = list(zip(self._firsts, self._parts, strict=False))
        runs = [(row, part) for row, part in placed if isinstance(part, Run)]
        units = {row: part for row, part in placed if isinstance(part, Unit)}
        rows = [row for row, unit in units.items() if _passes(unit, row, faults)]
        single = self._record.batch(units[row].json.encode() for row in rows)
        if not runs:
            return Judged(single, np.array(rows, np.intp), faults)
        batch, run_rows = self._validate_runs(runs, faults)
        if not rows:
            return Judged(batch, run_rows, faults)
        mixed = np.append(run_rows, rows)
        order = mixed.argsort()
        return Judged(Batch.joined([batch, single]).take(order), mixed[order], faults)

    def _validate_runs(
        self, runs: list[tuple[int, Run]], faults: dict[int, list[Fault]]
    ) -> tuple[Batch, Indices]:
        """Returns the runs' valid records and their rows, and adds the rest to `faults`.

        Each run is given with the row of its first record.
        """
        counts = np.array([run.count for _, run in runs])
        rows = ranges(np.array([row for row, _ in runs]), counts)
        bare_runs = [run for _, run in runs]
        is_table = isinstance(bare_runs[0].cutting, Tabulated)
        batch, in_doubt = _tabulated(bare_runs) if is_table else _columns(self._record, bare_runs)
        self._validate_layouts(batch, in_doubt)
        if not in_doubt.any():
            return batch, rows
        for index in np.flatnonzero(in_doubt).tolist():
            in_doubt[index] = not self._passes_whole(int(rows[index]), faults)
        valid = np.flatnonzero(~in_doubt)
        return batch.take(valid), rows[valid]

    def _validate_layouts(self, batch: Batch, in_doubt: np.ndarray) -> None:
        """Tries one record of each new layout, and puts all that have a bad layout in doubt."""
        layouts = batch.sent[LAYOUT.path]
        for code, layout in enumerate(layouts.values):
            if (self._record, layout) in _valid_layouts:
                continue
            candidates = np.flatnonzero((layouts.codes == code) & ~in_doubt)
            forms = batch.sent[JSON.path].at(candidates[:1])
            if forms and not validate(self._record.root.element, forms[0].decode())[1]:
                if len(_valid_layouts) >= _MOST_LAYOUTS:
                    _valid_layouts.clear()
                _valid_layouts.add((self._record, layout))
            else:
                in_doubt[candidates] = True

    def _passes_whole(self, row: int, faults: dict[int, list[Fault]]) -> bool:
        """Does the same as `_passes`, for one record of a run."""
        run, offset = self._find(row)
        assert isinstance(run, Run)
        if isinstance(run.cutting, Tabulated):
            return _passes(self.unit(row), row, faults)
        unit = run.cutting.parsed(run.first + offset)
        self.parsed_forms[row] = unit.json
        return _passes(unit, row, faults)

    def _find(self, row: int) -> tuple[Run | Unit, int]:
        """Returns the run or unit that holds this row, and the row's index within it."""
        index = bisect_right(self._firsts, row) - 1
        return self._parts[index], row - self._firsts[index]


def _passes(unit: Unit, row: int, faults: dict[int, list[Fault]]) -> bool:
    """Tells whether the unit is valid. If it is not, its faults are stored under its row."""
    if unit_faults := validate(unit.element, unit.json, unit.faults)[1]:
        faults[row] = unit_faults
    return not unit_faults


def _tabulated(runs: list[Run]) -> tuple[Batch, np.ndarray]:
    """Does the same as `_columns` for runs of a table, which follow each other without a gap."""
    batches, in_doubt = [], []
    for table, group in groupby(runs, lambda run: run.cutting):
        table_runs = list(group)
        rows = np.arange(table_runs[0].first, table_runs[-1].first + table_runs[-1].count)
        batches.append(table.batch if len(rows) == table.batch.size else table.batch.take(rows))
        in_doubt.append(table.in_doubt[rows])
    return Batch.joined(batches), np.concatenate(in_doubt)


class _Source(NamedTuple):
    """The values and templates of some runs' records, which may come from several cuttings.

    For each record, `first_values` has the index of its first value among all `values` together,
    and `template_numbers` has the index of its template.
    """

    values: list[pa.Array]
    first_values: Indices
    templates: list[Template]
    template_numbers: Indices


def _source(runs: list[Run]) -> _Source:
    """Gathers the values and templates of the runs' cuttings, under one numbering."""
    by_cutting: dict[Cutting, list[Run]] = {}
    for run in runs:
        by_cutting.setdefault(run.cutting, []).append(run)
    values: list[pa.Array] = []
    first_values, numbers = [], []
    templates: dict[Template | None, int] = {}
    for cutting, cutting_runs in by_cutting.items():
        records = ranges(
            np.array([run.first for run in cutting_runs]),
            np.array([run.count for run in cutting_runs]),
        )
        first_values.append(cutting.first_values[records] + sum(map(len, values)))
        values.append(cutting.values)
        used = Column(list(range(len(cutting.templates))), cutting.template_numbers).take(records)
        renumbered = [
            templates.setdefault(cutting.templates[number], len(templates))
            for number in used.values
        ]
        numbers.append(np.array(renumbered)[used.codes])
    known = [template for template in templates if template]
    return _Source(values, np.concatenate(first_values), known, np.concatenate(numbers))


def _firsts(counts: Indices) -> Indices:
    """Returns where each group starts, if groups of these sizes follow each other.

    >>> _firsts(np.array([2, 3, 1])).tolist()
    [0, 2, 5]
    """
    return counts.cumsum() - counts


def _columns(record: Record, runs: list[Run]) -> tuple[Batch, np.ndarray]:
    """Returns the records' columns, and tells for each record whether a value was refused.

    All the JSON forms are first written into one buffer. Each cell (one record's value in one
    column) is a slice of that buffer, and the record's template says which. The cells are then
    sorted by column, so that each column is one slice of the sorted cells.
    """
    source = _source(runs)
    templates, numbers, size = source.templates, source.template_numbers, len(source.first_values)
    written, first_pieces = _json_pieces(source)
    offsets, json = offsets_of(written), written.buffers()[2]

    # List every cell of every record, with its row, its column and its place in the buffer.
    counts = np.array([len(template.cells) for template in templates])
    all_cells = np.concatenate([template.cells for template in templates])
    cell_columns, cell_starts, cell_ends = all_cells.T.copy()
    chosen = ranges(_firsts(counts)[numbers], counts[numbers])
    rows = np.repeat(np.arange(size), counts[numbers])
    before = first_pieces[rows]
    bounds = offsets[cell_starts[chosen] + before], offsets[cell_ends[chosen] + before]
    paths = cell_columns.astype(np.uint16)[chosen]
    by_path = paths.argsort(kind="stable")
    # Cutting at the bounds gives each cell and then the text up to the next, so cell n is at 2n.
    cells = take(cut_at(json, interleaved(*bounds, np.int32), pa.string()), by_path * 2)

    layouts = Column.of([template.layout for template in templates])
    forms = listed(cut_at(json, offsets[np.append(first_pieces, len(written))]))
    sent = {
        LAYOUT.path: Column(layouts.values, layouts.codes[numbers]),
        JSON.path: Column(forms, np.arange(size)),
    }
    in_doubt, first, rows = np.zeros(size, bool), 0, rows[by_path]
    for node, count in zip(record.nodes.values(), np.bincount(paths).tolist(), strict=False):
        if count:
            end = first + count
            sent[node.path] = _column(node, cells[first:end], rows[first:end], in_doubt)
            first = end
    return Batch(size, sent), in_doubt


def _json_pieces(source: _Source) -> tuple[pa.Array, Indices]:
    """Returns the pieces of all the JSON forms in order, and each record's first piece.

    Every piece is copied from one stock: the records' values, then `false` and `true`, then the
    templates' constants. If two records have the values `A` and `B`, and their template is the
    constant `{"Id":"`, a value and the constant `"}`, then the stock is `A`, `B`, `false`, `true`,
    `{"Id":"`, `"}`. The pieces are its items 4, 0, 5, 4, 1, 5, and the records start at 0 and 3.
    """
    templates, numbers = source.templates, source.template_numbers
    stock = pa.concat_arrays([*source.values, _BOOLEAN_WORDS, *(t.constants for t in templates)])
    value_count = sum(map(len, source.values))
    counts = np.array([len(template.pieces) for template in templates])
    kinds, places = np.concatenate([template.pieces for template in templates]).T.copy()
    first_constants = _firsts(np.array([len(t.constants) for t in templates])) + value_count + 2
    places = places + np.repeat(first_constants, counts) * (kinds == CONSTANT)

    chosen = ranges(_firsts(counts)[numbers], counts[numbers])
    kinds = kinds.astype(np.uint8)[chosen]
    places = places[chosen] + np.repeat(source.first_values, counts[numbers]) * (kinds != CONSTANT)
    # A sender may write a boolean as 0 or 1. Such a piece is pointed at `false` or `true`.
    booleans, offsets = np.flatnonzero(kinds == BOOLEAN), offsets_of(stock)
    starts = offsets[places[booleans]]
    digits = np.frombuffer(stock.buffers()[2], np.uint8)[starts] - np.uint8(ord("0"))
    is_digit = (digits < 2) & (offsets[places[booleans] + 1] == starts + 1)
    places[booleans[is_digit]] = digits[is_digit].astype(np.intp) + value_count
    return take(stock, places), _firsts(counts[numbers])


def _column(node: Node, cells: pa.Array, rows: Indices, in_doubt: np.ndarray) -> Column:
    """Makes a column from its cells, which belong to these rows. Other rows get None.

    The rows whose value the model refuses are marked in `in_doubt`.
    """
    values, codes = distinct(cells)
    if node.is_boolean:
        values = [_BOOLEANS.get(value, value) for value in values]
    if faulty := node.faulty(values):
        in_doubt[rows[np.isin(codes, list(faulty))]] = True
    if len(rows) == len(in_doubt):
        return Column(values, codes)
    spread = np.full(len(in_doubt), len(values))
    spread[rows] = codes
    return Column([*values, None], spread)
