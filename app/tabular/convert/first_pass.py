"""Finds out what must be known about a whole table before its first record can be made.

A message starts with its entity and period, and keeps the records of each report together. A table
has no such header, and its rows may come in any order. How it writes numbers and dates may also be
clear only from a few cells.

So `gather_evidence` goes through all the rows once to collect evidence of the notation. With that
notation, `Outline` then reads the few columns that give the entity, the days and the reports.
"""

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
from app.tabular.convert.times import Repeated
from app.tabular.fields.headings import Columns
from app.tabular.fields.layout import AS_SENT, ENTITY, REPORT_ID, VERBATIM
from app.tabular.files.grid import LINE, ROW
from app.tabular.options import TableOptions

# A number whose point cannot be a thousands separator, such as 1.5 or 0.125.
_SURELY_DECIMAL_POINT = r"^[+-]?(?:[0-9]*\.(?:[0-9]{1,2}|[0-9]{4,})|(?:0|[0-9]{4,})\.[0-9]{3})$"
# A cell that does not show the decimal mark: a whole number, a number such as 1.500, or a typed
# cell.
_NO_EVIDENCE = r"^(?:[+-]?[0-9]*|[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}|[\x01-\x03].*)$"
_DAY_OR_MONTH_FIRST = r"^\s*[0-9]{1,2}[-/.]"
_PADDED = r"(?s)^[\s\x{a0}]+[^\s\x{a0}]|[^\s\x{a0}][\s\x{a0}]+$"
_LONGEST_NAME = 140


def gather_evidence(evidence: Evidence, columns: Columns, block: pa.RecordBatch) -> None:
    """Adds to `evidence` what a block shows about padding, date order and the decimal mark.

    Quick tests on a column's raw bytes come first, so that most cells never become Python strings.
    """
    for name in columns.indices:
        kind = columns.layout.headings[name].kind
        if kind in ("text", "epoch") or name.endswith(AS_SENT):
            continue
        cells = block[name]
        if is_empty(cells):
            continue
        text = bytes_of(cells)
        # Joining a date and a clock time leaves a space where one of the two is missing.
        is_joined = name in columns.date_indices
        if not (evidence.is_padded or is_joined) and _may_have_space(text):
            evidence.is_padded = len(_matching(cells, _PADDED)) > 0
        if kind in ("date", "instant") and not _start_with_years(cells, text):
            evidence.add_dates(listed(_matching(cells, _DAY_OR_MONTH_FIRST).unique()))
        elif kind in ("decimal", "integer") and (b"." in text or b"," in text):
            distinct = cells.unique()
            is_point = pc.match_substring_regex(distinct, _SURELY_DECIMAL_POINT)
            if is_point.true_count:
                evidence.marks["point"] += is_point.true_count
            is_done = pc.or_(is_point, pc.match_substring_regex(distinct, _NO_EVIDENCE))
            evidence.add_numbers(listed(distinct.filter(pc.invert(is_done))))


def _may_have_space(text: bytes) -> bool:
    """Tells whether the bytes include a space, a control character or anything beyond ASCII.

    >>> _may_have_space(b"12.5"), _may_have_space(b" 12.5")
    (False, True)
    """
    # As signed numbers, the bytes beyond ASCII are negative.
    return bool(np.frombuffer(text, np.int8).min() <= ord(" "))


def _start_with_years(cells: pa.Array, text: bytes) -> bool:
    """Tells whether every filled cell starts with three digits, as no day or month does.

    `text` is the bytes of all the cells, joined.

    >>> _start_with_years(pa.array(["2026-03-02", ""]), b"2026-03-02")
    True
    >>> _start_with_years(pa.array(["02/03/2026"]), b"02/03/2026")
    False
    """
    offsets = offsets_of(cells)
    starts = offsets[:-1][np.diff(offsets) > 0] - offsets[0]
    first_three = np.frombuffer(text, np.uint8).take(starts[:, None] + np.arange(3), mode="clip")
    return bool((first_three >= ord("0")).all() and (first_three <= ord("9")).all())


def _matching(cells: pa.Array, pattern: str) -> pa.Array:
    return cells.filter(pc.match_substring_regex(cells, pattern))


class Outline:
    """Collects the outline of the message that a table makes: its entity, period and reports.

    Call `add` with every block, in order. A block needs only the columns in `needed_columns`.
    """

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
        self.needed_columns = (ENTITY, REPORT_ID, VERBATIM, columns.layout.dated_by, ROW, LINE)
        self.entity = options.entity
        # The first and the last day of the rows. The list is empty until a day has been read.
        self.days: list[date] = []
        # The number of each report, by its id. Reports are numbered from 0 in order of appearance.
        self.reports: dict[str, int] = {}
        # How many rows each report has, by its number.
        self.report_rows = np.zeros(0, np.intp)
        # True if the rows of some report do not all stand together.
        self.are_reports_interleaved = False
        self._last_report = 0

    def add(self, block: pa.RecordBatch) -> None:
        """Adds a block's days and reports. Refuses the table if it has more than one entity."""
        entities = self._names_in(block, ENTITY, self._options.entity)
        self.entity = self.entity or entities.values[entities.codes[0]]
        others = np.flatnonzero(entities.where(lambda name: name != self.entity))
        if len(others):
            other = brief(entities.values[entities.codes[others[0]]])
            both = f"{brief(self.entity or '')} and {other}"
            message = f"The table holds rows of {both}. Send each entity's rows in a separate file."
            raise self._refusal(message, block, others[0], ENTITY, NOT_ONE_MESSAGE)
        days = [*self.days, *self._days_of(block)]
        self.days = [min(days), max(days)] if days else []
        if self._has_reports:
            numbers = self.report_numbers(block)
            # If a row's number is lower than the one before, an earlier report has come back.
            self.are_reports_interleaved |= bool(
                (np.diff(numbers, prepend=self._last_report) < 0).any()
            )
            self._last_report = numbers[-1]
            counts = np.bincount(numbers, minlength=len(self.reports))
            counts[: len(self.report_rows)] += self.report_rows
            self.report_rows = counts

    def report_numbers(self, block: pa.RecordBatch) -> Indices:
        """Returns the number of each row's report, and gives a number to each new report."""
        names, codes = self._names_in(block, REPORT_ID, self._options.report_id)
        numbers = np.zeros(len(names), np.intp)
        # Only a row whose report differs from the row before can bring a new report.
        changes = np.flatnonzero(np.diff(codes, prepend=-1))
        for code in dict.fromkeys(codes[changes].tolist()):
            numbers[code] = self.reports.setdefault(names[code], len(self.reports))
        if len(self.reports) > self._limits.reports:
            message = f"The table has more than the limit of {self._limits.reports:,} reports."
            raise Unreadable(PAST_LIMIT, message)
        return numbers[codes]

    def _names_in(self, block: pa.RecordBatch, name: str, parameter: str | None) -> Column:
        """Returns each row's entity or report id, from the column `name` or else `parameter`.

        A row whose entity or report is in doubt could belong to any, so the whole table is refused.
        """
        only = [column for column in (name, VERBATIM, ROW) if column in block.schema.names]
        cells, flaws = self._reader.read(block.select(only))
        for index, row_flaws in sorted(flaws.items()):
            for flaw in row_flaws:
                if flaw.column == name:
                    message = self._places.fault_of_flaw(flaw, 0).message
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
        """Yields days of the block's rows, among them the earliest and the latest.

        A cell that is not a valid day is skipped here, and is reported later with its row.
        """
        name = self._columns.layout.dated_by
        is_time = self._columns.layout.headings[name].kind == "instant"
        only = block.select(
            [column_name for column_name in (name, ROW) if column_name in block.schema.names]
        )
        is_plain_time = is_time and name in only.schema.names and not self._reader.times
        texts = _first_and_last(block[name]) if is_plain_time else None
        column = None if texts else self._reader.read(only)[0].sent.get(name)
        for value in texts or filter(None, column.values if column else ()):
            text = value.earlier if isinstance(value, Repeated) else value
            with suppress(ValueError, LookupError):
                day = values.utc_day(values.instant(text)) if is_time else values.day_of(text)
                if values.FIRST_YEAR <= day.year <= values.LAST_YEAR:
                    yield day


def _first_and_last(times: pa.Array) -> list[str] | None:
    """Returns the earliest and the latest of the times, in UTC, as a quick way to find the period.

    Returns None unless Arrow can parse every cell, and all are within the supported years.
    """
    try:
        instants = times.cast(pa.timestamp("ns", "UTC")).cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    ends = [values.instant_text(int(instant)) for instant in (instants.min(), instants.max())]
    return ends if str(values.FIRST_YEAR) <= ends[0] <= ends[1] < str(values.LAST_YEAR) else None
