"""Reads a table as the stream of items that the equivalent ISO 20022 message would give.

The items (see `app.iso20022.items`) open and close the message's outer elements, and carry its
header and records. The table is read in three passes:

- The first copies the rows to a temporary file, and learns how numbers and dates are written.
- The second reads a few columns of that copy, to find the entity, the period and the reports.
  If local times fall in the hour that the clocks repeat, one more pass settles them.
- The third converts the rows to records, block by block, with each report's rows together.

A problem with the table as a whole is therefore found before any record is yielded.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing, nullcontext
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import orjson
import pyarrow as pa

from app.iso20022 import values
from app.iso20022.batch.columns import Batch, Column, Indices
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
from app.process_pool import NO_POOL, ProcessPool, in_a_thread
from app.rules.checks.common import no_zone
from app.rules.checks.message import skipped_rows
from app.rules.engine.declaration import RULE_SETS
from app.tabular.convert import first_pass, repeated_hour
from app.tabular.convert.cells import CellReader
from app.tabular.convert.fault_locations import SAME_LINE, FaultLocations, RowUnit
from app.tabular.convert.notation import Evidence
from app.tabular.convert.notices import Notices, columns_for_notices
from app.tabular.convert.record_builder import RecordBuilder, without_repeated_times
from app.tabular.convert.records import PreparedRows, Rows, prepare_rows
from app.tabular.convert.row_selection import DataRows
from app.tabular.fields.headings import Columns, Headings
from app.tabular.fields.layout import ENTITY, REPORT_ID
from app.tabular.files.detection import Format
from app.tabular.files.grid import LINE, ROW, Grid, refusal, unmarked
from app.tabular.files.opening import open_grid
from app.tabular.files.spool import Spool, grouped, in_blocks_of, row_bytes
from app.tabular.options import TableOptions

_FORMATS = {"csv": OTHER_TEXT, "xlsx": "a spreadsheet", "parquet": "Parquet"}


class _Block(NamedTuple):
    """A converted block of rows. Only order events have reports, and so the last two fields."""

    rows: PreparedRows
    # The number of each row's report.
    row_reports: Indices | None = None
    # The cells from which `Notices` makes its warnings. It must see the blocks in order.
    noticed_cells: dict[str, Column] | None = None


def read_table(
    format: Format,
    chunks: Iterator[bytes],
    options: TableOptions,
    limits: Limits,
    *,
    runs: bool = False,
    pool: ProcessPool = NO_POOL,
) -> Iterator[Item]:
    """Yields the items of the message that the table stands for.

    It raises `Unreadable` as `read_message` does, but always before the first record. Each
    record is its own item, or with `runs` they come in runs of many. If `pool` has any children, a
    thread parses ahead in the first pass, and the children convert the blocks in the third.
    """
    with open_grid(format, chunks, options, limits) as grid, Spool() as spool:
        headings = Headings(options.parsed_mapping())
        columns = headings.columns(grid)
        if not options.is_released and (value := headings.data_in(grid.header)):
            raise _no_header_error(grid, value)
        if len(columns.indices) < 2 and not options.mapping:
            raise _unknown_headings_error(grid)
        yield Begin(columns.layout.definition)
        if faults := columns.faults or _missing_column_faults(grid, columns, options):
            *others, last = faults
            yield from others
            raise Unreadable(last.rule, last.message, last.line, cell=last.cell)
        # The thread that reads ahead must have stopped before the file is closed.
        with closing(in_a_thread(grid.blocks)) if pool.size else nullcontext(grid.blocks) as blocks:
            table = _Table(replace(grid, blocks=blocks), columns, options, limits, spool)
        yield from table.items(runs, pool)


def _no_header_error(grid: Grid, value: str) -> Unreadable:
    return refusal(
        f"The file seems to have no header: this row holds {brief(value)!r}, so it is data. Add a "
        'row of headings, or name the columns in a `mapping`, as in header = ["time", "isin"].',
        grid.header,
    )


def _unknown_headings_error(grid: Grid) -> Unreadable:
    names = ", ".join(repr(brief(unmarked(cell))) for cell in grid.header.cells[:5])
    return refusal(
        f"The file is {_FORMATS[grid.format]}, but its headings ({names}) are not those of order "
        "events or daily totals. Use the law's field names or numbers, or send a `mapping`; "
        "`mifir mapping FILE` drafts one.",
        grid.header if grid.header.number else None,
    )


def _missing_column_faults(grid: Grid, columns: Columns, options: TableOptions) -> list[Fault]:
    """Returns a fault for each needed column that no heading, constant or parameter supplies.

    It also reports a `report_id` that was given for daily totals, which have no reports.
    """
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
        faults.append(
            Fault(INVALID, "Daily totals do not belong to a report. Leave `report_id` out.")
        )
    return faults


class _Table:
    """A table whose header is valid. The constructor makes two passes, and `items` the third."""

    def __init__(
        self, grid: Grid, columns: Columns, options: TableOptions, limits: Limits, spool: Spool
    ) -> None:
        self._columns, self._options, self._spool = columns, options, spool
        self._definition, self._mapping = columns.layout.definition, options.parsed_mapping()
        self._places = FaultLocations(grid, columns)
        self._notices = Notices(columns, self._places)
        self._block_rows = RULE_SETS[self._definition].batch_records
        is_padded = grid.is_spaced or all(cell != cell.strip() for cell in grid.header.cells)
        evidence, self._row_bytes = Evidence(is_padded=is_padded or self._mapping.trim), 0
        rows = DataRows(grid, columns, self._mapping.empty)
        for block in in_blocks_of(self._block_rows, rows):
            first_pass.gather_evidence(evidence, columns, block)
            self._row_bytes = max(self._row_bytes, row_bytes(block))
            spool.add(block)
        self._skipped = rows.skipped
        if not spool.count and rows.skipped:
            raise refusal(f"The mapping's [skip] leaves out every row, {rows.skipped:,} in all.")
        if not spool.count:
            raise refusal("The table has a header but no rows.")
        # Semicolons and tabs are what a spreadsheet writes where the comma is the decimal mark.
        expects_points = grid.delimiter not in ";\t"
        notation = evidence.settled(
            options.decimal, options.date_order, expects_points=expects_points
        )
        self._reader = CellReader(grid.format, columns, notation, options)
        self._outline = first_pass.Outline(columns, self._reader, self._places, options, limits)
        for block in spool.blocks(only=self._outline.needed_columns):
            self._outline.add(block)
        # For each row whose local time occurs twice and is settled, whether the later one is meant.
        self._is_later: dict[int, bool] = {}
        if self._reader.times and self._reader.times.has_met_a_repeated_time:
            blocks = spool.blocks(only=repeated_hour.NEEDED_COLUMNS)
            self._is_later = repeated_hour.settle(self._reader, blocks)

    def items(self, as_runs: bool, pool: ProcessPool) -> Iterator[Item]:
        """Yields the message's items, from the opening of its document to the close."""
        document, root, *_ = self._definition.spine
        path, outline = f"/{document.tag}/{root.tag}", self._outline
        yield from self._warnings_about_the_table()
        yield Open(document, f"/{document.tag}", 1)
        yield Open(root, path, 1)
        yield self._header(path)
        blocks = self._spool.blocks()
        if outline.are_reports_interleaved:
            sizes = outline.report_rows * self._row_bytes
            blocks = in_blocks_of(self._block_rows, grouped(blocks, outline.report_numbers, sizes))
        pool.share(self)
        prepared = pool.map(self._convert, ((block,) for block in blocks))
        contents = self._reports if outline.reports else self._records
        yield from contents(prepared, path, as_runs)
        yield Close(root)
        yield Close(document)

    def _warnings_about_the_table(self) -> Iterator[Fault]:
        if self._skipped:
            yield from skipped_rows.faults("", self._skipped)
        if self._reader.times and self._reader.times.assumes_utc and "time" in self._columns:
            message = "The times have no zone, and are read as UTC. Give `zone` under [time]."
            yield Fault(no_zone.id, message, cell=self._places.cell(None, "time"))

    def _header(self, parent: str) -> RowUnit:
        """Makes the message's header. Its period is the sender's, or else that of the rows."""
        options, days = self._options, self._outline.days
        # If no day is known, the widest period is used. Each row is then refused for its own day.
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
        """Makes an element that is not a record, such as a report's id, and ties it to a row."""
        json = orjson.dumps(content).decode()
        return RowUnit(element, parent, 1, line, json, SAME_LINE, (), self._places, row, REPORT_ID)

    def _convert(self, block: pa.RecordBatch) -> _Block:
        layout = self._columns.layout
        cells, flaws = self._reader.read(without_repeated_times(block))
        if self._reader.times and self._reader.times.has_met_a_repeated_time:
            repeated_hour.resolve(cells, flaws, block[ROW].to_pylist(), self._is_later)
        is_released = self._options.is_released
        built = RecordBuilder(
            layout, self._mapping, cells, flaws, is_released=is_released
        ).columns()
        rows = prepare_rows(layout.record, block, built, flaws)
        if not self._outline.reports:
            return _Block(rows)
        return _Block(rows, self._outline.report_numbers(block), columns_for_notices(cells))

    def _rows(self, block: _Block) -> Rows:
        return Rows(self._columns.layout.record, self._places, block.rows)

    def _records(self, blocks: Iterable[_Block], path: str, as_runs: bool) -> Iterator[Item]:
        """Yields the records of a message that has no reports, directly under its root."""
        number = 1
        for rows in map(self._rows, blocks):
            yield from _record_items(rows, range(rows.batch.size), path, number, as_runs)
            number += rows.batch.size

    def _reports(self, blocks: Iterable[_Block], path: str, as_runs: bool) -> Iterator[Item]:
        """Yields the records inside their reports. The rows of each report must stand together."""
        report, new = self._definition.spine[2:4]
        names, current, number, parent = list(self._outline.reports), -1, 1, ""
        for block in blocks:
            rows, row_reports = self._rows(block), block.row_reports
            assert row_reports is not None
            warnings = self._notices.of(Batch(len(row_reports), block.noticed_cells or {}))
            # Split the block wherever the report changes. A report may go on into the next block.
            edges = [*np.flatnonzero(np.diff(row_reports, prepend=-1)).tolist(), len(row_reports)]
            for first, end in pairwise(edges):
                if row_reports[first] != current:
                    if parent:
                        yield from (Close(new), Close(report))
                    current, number = int(row_reports[first]), 1
                    row, line = int(rows.numbers[first]), int(rows.lines[first])
                    outer = path + report.step(current + 1)
                    parent = outer + new.step(1)
                    yield from (Open(report, outer, line), Open(new, parent, line))
                    yield self._unit(child(new, "RptId"), parent, names[current], row, line)
                for index, fault in warnings:
                    if first <= index < end:
                        yield rows.unit(index, parent, number + index - first).place(fault)
                yield from _record_items(rows, range(first, end), parent, number, as_runs)
                number += end - first
        yield from (Close(new), Close(report))


def _record_items(
    rows: Rows, indices: range, parent: str, number: int, as_runs: bool
) -> Iterator[Item]:
    """Yields consecutive rows as one `Run`, or one by one. `number` is the first one's number."""
    if as_runs:
        first = indices.start
        yield Run(rows, first, len(indices), parent, number, int(rows.lines[first]))
    else:
        yield from (rows.unit(index, parent, n) for n, index in enumerate(indices, number))
