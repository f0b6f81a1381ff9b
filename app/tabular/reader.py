"""Reads a table as the items of the message that it stands for."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import orjson
import pyarrow as pa

from app.iso20022 import values
from app.iso20022.batch.columns import Batch, Field, Indices
from app.iso20022.definitions import child
from app.iso20022.items import (
    INVALID,
    Begin,
    Cell,
    Close,
    Fault,
    Item,
    Limits,
    Open,
    Run,
    Unreadable,
)
from app.iso20022.model.base import Element
from app.iso20022.model.structure import brief
from app.iso20022.read.file_types import OTHER_TEXT
from app.iso20022.write.compose import report_header
from app.rules.checks.message import own_code
from app.rules.engine.declaration import RULE_SETS
from app.tabular.convert import first_pass
from app.tabular.convert.cells import CellReader
from app.tabular.convert.fault_locations import SAME_LINE, FaultLocations, RowUnit
from app.tabular.convert.notation import Evidence
from app.tabular.convert.record_builder import Builder, without_repeated_times
from app.tabular.convert.records import Rows, Written, written
from app.tabular.fields import venue_codes
from app.tabular.fields.headings import Columns, Headings
from app.tabular.fields.layout import ENTITY, REPORT_ID
from app.tabular.files.detection import Format
from app.tabular.files.grid import LINE, ROW, Grid, refusal, unmarked
from app.tabular.files.opening import open_grid
from app.tabular.files.prefetch import in_a_fork, in_a_thread
from app.tabular.files.spool import Spool, grouped, in_blocks_of, row_bytes
from app.tabular.options import TableOptions

_FORMATS = {"csv": OTHER_TEXT, "xlsx": "a spreadsheet", "parquet": "Parquet"}
_MOST_CODES_NAMED = 100
_BLOCKS_WORTH_A_PROCESS = 3


class _Block(NamedTuple):
    rows: Written
    # Where records stand in reports: each row's report, and faults of rows by their index.
    owners: Indices | None = None
    notes: Sequence[tuple[int, Fault]] = ()


def read_table(
    format: Format,
    chunks: Iterator[bytes],
    options: TableOptions,
    limits: Limits,
    processes: int | None,
) -> Iterator[Item]:
    """Raises `Unreadable` as `read_message` does, but before the first record."""
    with open_grid(format, chunks, options, limits) as grid, Spool() as spool:
        columns = Headings(options.parsed_mapping()).columns(grid)
        if len(columns.indices) < 2 and not options.mapping:
            raise _not_ours(grid)
        yield Begin(columns.layout.definition)
        if faults := columns.faults or _lacking(grid, columns, options):
            *others, last = faults
            yield from others
            raise Unreadable(last.rule, last.message, last.line, cell=last.cell)
        # Whatever reads the file must have stopped before it is closed.
        with closing(in_a_thread(grid.blocks)) if processes else nullcontext(grid.blocks) as blocks:
            table = _Table(replace(grid, blocks=blocks), columns, options, limits, spool)
        yield from table.items(processes)


def _not_ours(grid: Grid) -> Unreadable:
    names = ", ".join(repr(brief(unmarked(cell))) for cell in grid.header.cells[:5])
    return refusal(
        f"The file is {_FORMATS[grid.format]}, but its headings ({names}) are not those of order "
        "events or daily totals. Use the law's field names or numbers, or send a `mapping`; "
        "`mifir mapping FILE` drafts one.",
        grid.header if grid.header.number else None,
    )


def _lacking(grid: Grid, columns: Columns, options: TableOptions) -> list[Fault]:
    layout, messages = columns.layout, {}
    for name, heading in layout.headings.items():
        if heading.is_required and name not in columns:
            law = f"field {heading.number}, {brief(heading.title)}"
            messages[name] = f"({law}). Add it, or give its value under [constants] in a `mapping`"
    for name, given in ((ENTITY, options.entity), (REPORT_ID, options.report_id)):
        if name in layout.headings and name not in columns and not given:
            messages[name] = f"and the parameter `{name}` is not given. Give one of the two"
    is_one_day = options.first_day and options.last_day in (None, options.first_day)
    if layout.dated_by not in columns and layout.dated_by not in messages and not is_one_day:
        messages[layout.dated_by] = "and the parameters `from` and `to` do not name one day"
    row, line = grid.header.number or None, grid.header.line or None
    faults = [
        Fault(INVALID, f"The table has no column {name} {rest}.", line=line, cell=Cell(row, name))
        for name, rest in messages.items()
    ]
    if options.report_id and REPORT_ID not in layout.headings:
        faults.append(Fault(INVALID, "Daily totals stand in no report. Leave `report_id` out."))
    return faults


class _Table:
    def __init__(
        self, grid: Grid, columns: Columns, options: TableOptions, limits: Limits, spool: Spool
    ) -> None:
        self._columns, self._options, self._spool = columns, options, spool
        self._definition, self._mapping = columns.layout.definition, options.parsed_mapping()
        self._places, self._own_codes = FaultLocations(grid, columns), set[tuple[str, str]]()
        self._size = RULE_SETS[self._definition].batch_records
        is_padded = grid.is_spaced or all(cell != cell.strip() for cell in grid.header.cells)
        evidence, self._row_bytes = Evidence(is_padded=is_padded), 0
        for block in in_blocks_of(self._size, first_pass.data_rows(grid, columns)):
            first_pass.gather(evidence, columns, block)
            self._row_bytes = max(self._row_bytes, row_bytes(block))
            spool.add(block)
        if not spool.count:
            raise refusal("The table has a header but no rows.")
        # Semicolons and tabs are what a spreadsheet writes where the comma is the decimal mark.
        expects_points = grid.delimiter not in ";\t"
        notation = evidence.settled(
            options.decimal, options.date_order, expects_points=expects_points
        )
        self._reader = CellReader(grid.format, columns, notation, self._mapping.empty)
        self._outline = first_pass.Outline(columns, self._reader, self._places, options, limits)
        for block in spool.blocks(only=self._outline.reads):
            self._outline.add(block)

    def items(self, processes: int | None) -> Iterator[Item]:
        document, root, *_ = self._definition.spine
        path, outline = f"/{document.tag}/{root.tag}", self._outline
        yield Open(document, f"/{document.tag}", 1)
        yield Open(root, path, 1)
        yield self._header(path)
        blocks = self._spool.blocks()
        if outline.are_reports_apart:
            sizes = outline.report_rows * self._row_bytes
            blocks = in_blocks_of(self._size, grouped(blocks, outline.report_numbers, sizes))
        prepared: Iterator[_Block] = map(self._prepared, blocks)
        if processes and self._spool.count >= _BLOCKS_WORTH_A_PROCESS:
            prepared = in_a_fork(prepared)
        contents = self._reports if outline.reports else self._records
        yield from contents(prepared, path, processes is not None)
        yield Close(root)
        yield Close(document)

    def _header(self, parent: str) -> RowUnit:
        options, days = self._options, self._outline.days
        # With no day at all, every row is refused for it.
        given = [day for day in (options.first_day, options.last_day) if day]
        days = [*days, *given] or [date(values.FIRST_YEAR, 1, 1), date(values.LAST_YEAR, 1, 1)]
        first, last = options.first_day or min(days), options.last_day or max(days)
        header = report_header(self._definition, self._outline.entity or "", first, last)
        element = child(self._definition.root, "RptHdr")
        first_rows = next(self._spool.blocks([0], (ROW, LINE)))
        row, line = first_rows[ROW][0].as_py(), first_rows[LINE][0].as_py()
        unit = self._unit(element, parent, header, row, line)
        unit.column = ENTITY
        if ENTITY not in self._columns.indices:
            unit.row = None
        return unit

    def _unit(self, element: Element, parent: str, content: object, row: int, line: int) -> RowUnit:
        json = orjson.dumps(content).decode()
        return RowUnit(element, parent, 1, line, json, SAME_LINE, (), self._places, row, REPORT_ID)

    def _prepared(self, block: pa.RecordBatch) -> _Block:
        layout = self._columns.layout
        cells, flaws = self._reader.read(without_repeated_times(block))
        built = Builder(layout, self._mapping, cells, flaws).columns()
        rows = written(layout.record, block, built, flaws)
        if not self._outline.reports:
            return _Block(rows)
        return _Block(rows, self._outline.report_numbers(block), self._new_own_codes(cells))

    def _rows(self, block: _Block) -> Rows:
        return Rows(self._columns.layout.record, self._places, block.rows)

    def _records(self, blocks: Iterable[_Block], path: str, runs: bool) -> Iterator[Item]:
        number = 1
        for rows in map(self._rows, blocks):
            yield from _stretch(rows, range(rows.batch.size), path, number, runs)
            number += rows.batch.size

    def _reports(self, blocks: Iterable[_Block], path: str, runs: bool) -> Iterator[Item]:
        report, new = self._definition.spine[2:4]
        names, current, number, parent = list(self._outline.reports), -1, 1, ""
        for block in blocks:
            rows, owners = self._rows(block), block.owners
            assert owners is not None
            edges = [*np.flatnonzero(np.diff(owners, prepend=-1)).tolist(), len(owners)]
            for first, end in pairwise(edges):
                if owners[first] != current:
                    yield from [Close(new), Close(report)] if parent else ()
                    current, number = int(owners[first]), 1
                    row, line = int(rows.numbers[first]), int(rows.lines[first])
                    outer = path + report.step(current + 1)
                    parent = outer + new.step(1)
                    yield from (Open(report, outer, line), Open(new, parent, line))
                    yield self._unit(child(new, "RptId"), parent, names[current], row, line)
                for index, fault in block.notes:
                    if first <= index < end:
                        yield rows.unit(index, parent, number + index - first).place(fault)
                yield from _stretch(rows, range(first, end), parent, number, runs)
                number += end - first
        yield from (Close(new), Close(report))

    def _new_own_codes(self, cells: Batch) -> list[tuple[int, Fault]]:
        """A slip for one of the law's codes would pass as the venue's own, so each is named."""
        notes = []
        for coded in venue_codes.CODED:
            name, issuer, *_ = coded.reads
            (texts, issuers), codes = cells.combinations([Field(name), Field(issuer)])
            for number, (text, issued) in enumerate(zip(texts, issuers, strict=True)):
                for code in venue_codes.flags(text) if text and not issued else ():
                    is_new = (name, code) not in self._own_codes
                    has_room = len(self._own_codes) < _MOST_CODES_NAMED
                    if is_new and has_room and coded.is_own(code):
                        self._own_codes.add((name, code))
                        heading, index = self._places.heading(name), int(np.argmax(codes == number))
                        if code not in self._columns.codes.get(name, {}).values():
                            notes += [
                                (index, f) for f in own_code.faults(coded.path, code, heading)
                            ]
        return notes


def _stretch(rows: Rows, indices: range, parent: str, number: int, runs: bool) -> Iterator[Item]:
    if runs:
        first = indices.start
        yield Run(rows, first, len(indices), parent, number, int(rows.lines[first]))
    else:
        yield from (rows.unit(index, parent, n) for n, index in enumerate(indices, number))
