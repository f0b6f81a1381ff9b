"""What must be known of the whole table before its first record: notation, days and reports."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.iso20022 import values
from app.iso20022.batch.arrays import bytes_of, listed, offsets_of
from app.iso20022.batch.columns import Column, Indices
from app.iso20022.items import INVALID, NOT_ONE_MESSAGE, PAST_LIMIT, Limits, Unreadable
from app.iso20022.model.structure import brief
from app.tabular.convert.cells import CellReader, is_empty
from app.tabular.convert.fault_locations import FaultLocations
from app.tabular.convert.notation import Evidence
from app.tabular.fields.headings import Columns
from app.tabular.fields.layout import AS_SENT, ENTITY, REPORT_ID, VERBATIM
from app.tabular.files.grid import LINE, ROW, Grid, letter
from app.tabular.options import TableOptions

_WITH_A_POINT = r"^[+-]?(?:[0-9]*\.(?:[0-9]{1,2}|[0-9]{4,})|(?:0|[0-9]{4,})\.[0-9]{3})$"
_SAYS_NOTHING = r"^(?:[+-]?[0-9]*|[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}|[\x01-\x03].*)$"
_DAY_OR_MONTH_FIRST = r"^\s*[0-9]{1,2}[-/.]"
_PADDED = r"(?s)^[\s\x{a0}]+[^\s\x{a0}]|[^\s\x{a0}][\s\x{a0}]+$"
_LONGEST_NAME = 140


def data_rows(grid: Grid, columns: Columns) -> Iterator[pa.RecordBatch]:
    """The known columns, by our names, of the rows that hold anything."""
    names = [*columns.indices, ROW, LINE]
    for block in grid.blocks:
        for index in columns.unheaded:
            if len(used := np.flatnonzero(_is_filled(block.column(index)))):
                message = (
                    f"Column {letter(index)} has a value but no heading. Give it one, or put "
                    'ignore = [""] in a `mapping`.'
                )
                row, line = block[ROW][used[0]].as_py(), block[LINE][used[0]].as_py()
                raise Unreadable(INVALID, message, line, cell=grid.cell(row, index))
        known = [block.column(index) for index in columns.indices.values()]
        is_used = np.zeros(len(block), bool)
        for column in known:
            if (is_used := is_used | _is_filled(column)).all():
                break
        block = pa.record_batch([*known, block[ROW], block[LINE]], names=names)
        yield block if is_used.all() else block.filter(is_used)


def _is_filled(column: pa.Array) -> np.ndarray:
    return np.diff(offsets_of(pc.utf8_trim_whitespace(column))) > 0


def gather(evidence: Evidence, columns: Columns, block: pa.RecordBatch) -> None:
    for name in columns.indices:
        kind = columns.layout.headings[name].kind
        if kind in ("text", "epoch") or name.endswith(AS_SENT) or is_empty(cells := block[name]):
            continue
        text = bytes_of(cells)
        if not evidence.is_padded and _may_have_space(text):
            evidence.is_padded = len(_matching(cells, _PADDED)) > 0
        if kind in ("date", "instant") and not _start_with_years(cells, text):
            evidence.add_dates(listed(_matching(cells, _DAY_OR_MONTH_FIRST).unique()))
        elif kind in ("decimal", "integer") and (b"." in text or b"," in text):
            unsettled = cells.unique()
            is_point = pc.match_substring_regex(unsettled, _WITH_A_POINT)
            if is_point.true_count:
                evidence.marks["point"] += is_point.true_count
            is_done = pc.or_(is_point, pc.match_substring_regex(unsettled, _SAYS_NOTHING))
            evidence.add_numbers(listed(unsettled.filter(pc.invert(is_done))))


def _may_have_space(text: bytes) -> bool:
    # As signed numbers, the bytes beyond ASCII are negative.
    return bool(np.frombuffer(text, np.int8).min() <= ord(" "))


def _start_with_years(cells: pa.Array, text: bytes) -> bool:
    offsets = offsets_of(cells)
    starts = offsets[:-1][np.diff(offsets) > 0] - offsets[0]
    first_three = np.frombuffer(text, np.uint8).take(starts[:, None] + np.arange(3), mode="clip")
    return bool((first_three >= ord("0")).all() and (first_three <= ord("9")).all())


def _matching(cells: pa.Array, pattern: str) -> pa.Array:
    return cells.filter(pc.match_substring_regex(cells, pattern))


class Outline:
    """The message that a table's rows make."""

    def __init__(
        self,
        columns: Columns,
        reader: CellReader,
        places: FaultLocations,
        options: TableOptions,
        limits: Limits,
    ) -> None:
        self._columns, self._reader, self._places = columns, reader, places
        self._options, self._limits = options, limits
        self._has_reports = columns.layout.definition.report is not None
        self.reads = (ENTITY, REPORT_ID, VERBATIM, columns.layout.dated_by, ROW, LINE)
        self.entity = options.entity
        self.days: list[date] = []
        # Numbered in the order of their first rows.
        self.reports: dict[str, int] = {}
        self.report_rows = np.zeros(0, np.intp)
        self.are_reports_apart = False
        self._last_report = 0

    def add(self, block: pa.RecordBatch) -> None:
        entities = self._named(block, ENTITY, self._options.entity)
        self.entity = self.entity or entities.values[entities.codes[0]]
        if len(others := np.flatnonzero(entities.where(lambda name: name != self.entity))):
            other = brief(entities.values[entities.codes[others[0]]])
            both = f"{brief(self.entity or '')} and {other}"
            message = f"The table holds rows of {both}. Send each entity's as a file of its own."
            raise self._refusal(message, block, others[0], ENTITY, NOT_ONE_MESSAGE)
        days = [*self.days, *self._days_of(block)]
        self.days = days and [min(days), max(days)]
        if self._has_reports:
            numbers = self.report_numbers(block)
            self.are_reports_apart |= bool((np.diff(numbers, prepend=self._last_report) < 0).any())
            self._last_report = numbers[-1]
            counts = np.bincount(numbers, minlength=len(self.reports))
            counts[: len(self.report_rows)] += self.report_rows
            self.report_rows = counts

    def report_numbers(self, block: pa.RecordBatch) -> Indices:
        names, codes = self._named(block, REPORT_ID, self._options.report_id)
        numbers = np.zeros(len(names), np.intp)
        for code in dict.fromkeys(codes[np.flatnonzero(np.diff(codes, prepend=-1))].tolist()):
            numbers[code] = self.reports.setdefault(names[code], len(self.reports))
        if len(self.reports) > self._limits.reports:
            message = f"The table has more than the limit of {self._limits.reports:,} reports."
            raise Unreadable(PAST_LIMIT, message)
        return numbers[codes]

    def _named(self, block: pa.RecordBatch, name: str, parameter: str | None) -> Column:
        """A row with no sure entity or report could belong to any, so it stops the whole table."""
        only = [each for each in (name, VERBATIM, ROW) if each in block.schema.names]
        cells, flaws = self._reader.read(block.select(only))
        for index, own in sorted(flaws.items()):
            for flaw in own:
                if flaw.column == name:
                    message = self._places.worded(flaw, 0).message
                    raise self._refusal(message, block, index, name)
        given = cells.sent.get(name) or cells.constant(None)
        for code, value in enumerate(given.values):
            heading = self._places.heading(name)
            if value is None and parameter is None:
                message = f"{heading} is empty. Fill it in, or give the parameter `{name}`."
            elif value and len(value) > _LONGEST_NAME:
                message = f"{heading} has {len(value)} characters; at most 140 are allowed."
            elif parameter and value not in (None, parameter):
                message = f"{heading} is '{brief(value)}', but the parameter `{name}` is "
                message += f"'{brief(parameter)}'. Leave the parameter out, or ignore the column."
            else:
                continue
            raise self._refusal(message, block, np.argmax(given.codes == code), name)
        return Column([value or parameter for value in given.values], given.codes)

    def _refusal(
        self,
        message: str,
        block: pa.RecordBatch,
        index: int | np.intp,
        name: str,
        rule: str = INVALID,
    ) -> Unreadable:
        row, line = block[ROW][int(index)].as_py(), block[LINE][int(index)].as_py()
        return Unreadable(rule, message, line, cell=self._places.cell(row, name))

    def _days_of(self, block: pa.RecordBatch) -> Iterator[date]:
        name = self._columns.layout.dated_by
        is_time = self._columns.layout.headings[name].kind == "instant"
        only = block.select([each for each in (name, ROW) if each in block.schema.names])
        texts = _first_and_last(block[name]) if is_time and name in only.schema.names else None
        column = None if texts else self._reader.read(only)[0].sent.get(name)
        for text in texts or filter(None, column.values if column else ()):
            with suppress(ValueError, LookupError):
                day = values.utc_day(values.instant(text)) if is_time else values.day_of(text)
                if values.FIRST_YEAR <= day.year <= values.LAST_YEAR:
                    yield day


def _first_and_last(times: pa.Array) -> list[str] | None:
    """None unless Arrow can read them all."""
    try:
        instants = times.cast(pa.timestamp("ns", "UTC")).cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    ends = [values.instant_text(int(each)) for each in (instants.min(), instants.max())]
    return ends if str(values.FIRST_YEAR) <= ends[0] <= ends[1] < str(values.LAST_YEAR) else None
