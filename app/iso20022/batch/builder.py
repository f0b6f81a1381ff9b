"""Makes one batch of columns from runs and single records, and has the models judge it.

The models judge each layout once, by a whole record that has it, and each distinct value of a
column once. A record that fails either way goes through its whole model, which words the fault.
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
_WRITTEN_OUT = pa.array([b"false", b"true"])
_MOST_LAYOUTS = 10_000
_valid_layouts: set[tuple[Record, str]] = set()


class Judged(NamedTuple):
    """`batch` has the valid records, and `rows` says which they were."""

    batch: Batch
    rows: Indices
    faults: dict[int, list[Fault]]


class Tabulated(ABC):
    """Records that came as columns. A run may be of these, in place of a cutting's."""

    batch: Batch
    # For each record: whether a value of it was refused, its line, and its JSON form's extent.
    in_doubt: np.ndarray
    lines: Indices
    records: tuple[Indices, Indices]

    @abstractmethod
    def unit(self, index: int, parent: str, number: int) -> Unit: ...


class Records:
    """Consecutive records of a message, as its reader gave them. Rows count from 0."""

    def __init__(self, record: Record, parts: Sequence[Run | Unit]) -> None:
        self._record, self._parts = record, parts
        counts = (part.count if isinstance(part, Run) else 1 for part in parts)
        self._firsts = list(accumulate(counts, initial=0))
        self._parsed: dict[int, Unit] = {}

    def __len__(self) -> int:
        return self._firsts[-1]

    def lines(self) -> list[int]:
        lines: list[int] = []
        for part in self._parts:
            if isinstance(part, Run):
                own = part.cutting.lines[part.first : part.first + part.count]
                lines += (own + (part.line - own[0])).tolist()
            else:
                lines.append(part.line)
        return lines

    def unit(self, row: int) -> Unit:
        """For placing a fault. A record that passed by column has no JSON form here."""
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
        json = self._parsed[row].json if row in self._parsed else ""
        return Unit(self._record.root.element, *place, json, template.locator)

    def judge(self) -> Judged:
        faults: dict[int, list[Fault]] = {}
        placed = list(zip(self._firsts, self._parts, strict=False))
        runs = [(row, part) for row, part in placed if isinstance(part, Run)]
        units = {row: part for row, part in placed if isinstance(part, Unit)}
        rows = [row for row, unit in units.items() if _passes(unit, row, faults)]
        single = self._record.batch(units[row].json.encode() for row in rows)
        if not runs:
            return Judged(single, np.array(rows, np.intp), faults)
        batch, run_rows = self._judge_runs(runs, faults)
        if not rows:
            return Judged(batch, run_rows, faults)
        mixed = np.append(run_rows, rows)
        order = mixed.argsort()
        return Judged(Batch.joined([batch, single]).take(order), mixed[order], faults)

    def _judge_runs(
        self, runs: list[tuple[int, Run]], faults: dict[int, list[Fault]]
    ) -> tuple[Batch, Indices]:
        counts = np.array([run.count for _, run in runs])
        rows = ranges(np.array([row for row, _ in runs]), counts)
        own = [run for _, run in runs]
        is_table = isinstance(own[0].cutting, Tabulated)
        batch, in_doubt = _tabulated(own) if is_table else _columns(self._record, own)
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
        if not in_doubt.any():
            return batch, rows
        for index in np.flatnonzero(in_doubt).tolist():
            in_doubt[index] = not self._passes_whole(int(rows[index]), faults)
        valid = np.flatnonzero(~in_doubt)
        return batch.take(valid), rows[valid]

    def _passes_whole(self, row: int, faults: dict[int, list[Fault]]) -> bool:
        run, offset = self._find(row)
        assert isinstance(run, Run)
        if isinstance(run.cutting, Tabulated):
            return _passes(self.unit(row), row, faults)
        unit = self._parsed[row] = run.cutting.parsed(run.first + offset)
        return _passes(unit, row, faults)

    def _find(self, row: int) -> tuple[Run | Unit, int]:
        index = bisect_right(self._firsts, row) - 1
        return self._parts[index], row - self._firsts[index]


def _passes(unit: Unit, row: int, faults: dict[int, list[Fault]]) -> bool:
    if found := validate(unit.element, unit.json, unit.faults)[1]:
        faults[row] = found
    return not found


def _tabulated(runs: list[Run]) -> tuple[Batch, np.ndarray]:
    """As `_columns`. A table's runs follow each other without a gap."""
    batches, in_doubt = [], []
    for table, group in groupby(runs, lambda run: run.cutting):
        own = list(group)
        rows = np.arange(own[0].first, own[-1].first + own[-1].count)
        batches.append(table.batch if len(rows) == table.batch.size else table.batch.take(rows))
        in_doubt.append(table.in_doubt[rows])
    return Batch.joined(batches), np.concatenate(in_doubt)


class _Source(NamedTuple):
    """The values and templates of some runs' records."""

    values: list[pa.Array]
    first_values: Indices
    templates: list[Template]
    template_numbers: Indices


def _source(runs: list[Run]) -> _Source:
    by_cutting: dict[Cutting, list[Run]] = {}
    for run in runs:
        by_cutting.setdefault(run.cutting, []).append(run)
    values: list[pa.Array] = []
    first_values, numbers = [], []
    templates: dict[Template | None, int] = {}
    for cutting, own in by_cutting.items():
        records = ranges(np.array([run.first for run in own]), np.array([run.count for run in own]))
        first_values.append(cutting.first_values[records] + sum(map(len, values)))
        values.append(cutting.values)
        used = Column(cutting.templates, cutting.template_numbers).take(records)
        renumbered = [templates.setdefault(template, len(templates)) for template in used.values]
        numbers.append(np.array(renumbered)[used.codes])
    known = [template for template in templates if template]
    return _Source(values, np.concatenate(first_values), known, np.concatenate(numbers))


def _firsts(counts: Indices) -> Indices:
    return counts.cumsum() - counts


def _columns(record: Record, runs: list[Run]) -> tuple[Batch, np.ndarray]:
    """The records' columns, and for each record whether a value of it was refused."""
    source = _source(runs)
    templates, numbers, size = source.templates, source.template_numbers, len(source.first_values)
    written, first_pieces = _json_pieces(source)
    offsets, json = offsets_of(written), written.buffers()[2]

    counts = np.array([len(template.cells) for template in templates])
    table = np.concatenate([template.cells for template in templates]).T.copy()
    chosen = ranges(_firsts(counts)[numbers], counts[numbers])
    rows = np.repeat(np.arange(size), counts[numbers])
    before = first_pieces[rows]
    bounds = offsets[table[1][chosen] + before], offsets[table[2][chosen] + before]
    paths = table[0].astype(np.uint16)[chosen]
    by_path = paths.argsort(kind="stable")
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
            own = slice(first, first := first + count)
            sent[node.path] = _column(node, cells[own], rows[own], in_doubt)
    return Batch(size, sent), in_doubt


def _json_pieces(source: _Source) -> tuple[pa.Array, Indices]:
    """Every record's JSON form, piece after piece, and where each record's pieces start."""
    templates, numbers = source.templates, source.template_numbers
    stock = pa.concat_arrays([*source.values, _WRITTEN_OUT, *(t.constants for t in templates)])
    written_out = sum(map(len, source.values))
    counts = np.array([len(template.pieces) for template in templates])
    kinds, places = np.concatenate([template.pieces for template in templates]).T.copy()
    first_constants = _firsts(np.array([len(t.constants) for t in templates])) + written_out + 2
    places = places + np.repeat(first_constants, counts) * (kinds == CONSTANT)

    chosen = ranges(_firsts(counts)[numbers], counts[numbers])
    kinds = kinds.astype(np.uint8)[chosen]
    places = places[chosen] + np.repeat(source.first_values, counts[numbers]) * (kinds != CONSTANT)
    # A boolean may be written 0 or 1.
    booleans, offsets = np.flatnonzero(kinds == BOOLEAN), offsets_of(stock)
    starts = offsets[places[booleans]]
    digits = np.frombuffer(stock.buffers()[2], np.uint8)[starts] - np.uint8(ord("0"))
    is_digit = (digits < 2) & (offsets[places[booleans] + 1] == starts + 1)
    places[booleans[is_digit]] = digits[is_digit].astype(np.intp) + written_out
    return take(stock, places), _firsts(counts[numbers])


def _column(node: Node, cells: pa.Array, rows: Indices, in_doubt: np.ndarray) -> Column:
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
