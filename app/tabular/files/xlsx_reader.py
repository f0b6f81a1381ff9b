"""Reads one sheet of an xlsx file into a `Grid`, from the text that the file stores.

The libraries openpyxl and calamine both pass each number through a float, which can change its
digits. So this module parses the sheet's XML itself. No formula is run: its stored result is read.
A cell whose value is in doubt gets the UNUSABLE mark of `grid`, followed by the reason.
"""

import re
from collections.abc import Iterator
from functools import cache
from itertools import chain, islice

from app.iso20022.items import NOT_ONE_MESSAGE
from app.iso20022.model.structure import brief, either
from app.tabular.files import grid
from app.tabular.files.grid import MOMENT, UNUSABLE, Budget, FindHeader, Grid, Row, refusal
from app.tabular.files.xlsx_parts import Attributes, PartReader, Sheet, Style, Workbook, cell_text
from app.tabular.files.xlsx_values import date_text, number_text

_RANGE = re.compile(r"([A-Z]+)([0-9]+):([A-Z]+)([0-9]+)")
_PLAIN = Style()


def read_sheet(workbook: Workbook, size: int, name: str | None, find_header: FindHeader) -> Grid:
    """Opens the sheet called `name`, or else the only one with data. `size` is the file's size."""
    budget = Budget(workbook.limits, size)
    sheet, reader = (
        _choose_sheet(workbook, name, budget, find_header),
        _SheetReader(workbook, budget),
    )
    rows = reader.rows(sheet)
    top = list(islice(rows, grid.ROWS_SEARCHED))
    if not (header := find_header(top)):
        raise refusal(f"No row of the spreadsheet's sheet {brief(sheet.name)!r} is a header.")
    below = (row for row in chain(top, rows) if row.number > header.last)
    blocks = grid.blocks_of(reader.refuse_merged_cells(below, header.last), len(header.row.cells))
    # A workbook has no delimiter that could hint at the decimal mark of numbers stored as text.
    return Grid("xlsx", header.row, blocks, delimiter="")


def _choose_sheet(
    workbook: Workbook, name: str | None, budget: Budget, find_header: FindHeader
) -> Sheet:
    """Returns the named sheet, or the only sheet with data. Refuses the workbook otherwise."""

    def holds_data(sheet: Sheet) -> bool:
        """Tells whether a visible sheet has any value, or a hidden sheet has a header of ours.

        A hidden sheet often holds only the lists that drop-down cells choose from.
        """
        rows = _SheetReader(workbook, budget).rows(sheet)
        if not sheet.is_hidden:
            return next(rows, None) is not None
        header = find_header(list(islice(rows, grid.ROWS_SEARCHED)))
        return bool(header and header.last and header.known > 2)

    sheets = workbook.sheets
    if name is not None:
        for sheet in sheets:
            if sheet.name.casefold() == name.casefold():
                return sheet
        raise refusal(f"The workbook has no sheet {brief(name)!r}. Give {_names(sheets)}.")
    if not (used := list(filter(holds_data, sheets))):
        raise refusal("The spreadsheet is empty.")
    if len(used) > 1:
        message = f"The workbook has data on {len(used)} sheets. Give `sheet` as {_names(used)}."
        raise refusal(message, rule=NOT_ONE_MESSAGE)
    return used[0]


def _names(sheets: list[Sheet]) -> str:
    """Lists the sheets for an error message."""
    names = [
        repr(brief(sheet.name)) + (" (hidden)" if sheet.is_hidden else "") for sheet in sheets[:20]
    ]
    return either(names or ["a workbook that has one"])


@cache
def _column_index(letters: str) -> int:
    """Returns the index of the column with these letters: 0 for A, and 26 for AA."""
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"there is no column {letters}")
    number = 0
    for letter in letters:
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1


class _SheetReader(PartReader):
    """Builds rows from a sheet's XML, in which `c` is a cell.

    A cell may hold a formula (`f`), a value (`v`) and a text of its own (`is`), in that order.
    Other programs' extensions (`extLst`) may follow, and are no part of its value.
    """

    def __init__(self, workbook: Workbook, budget: Budget) -> None:
        super().__init__(workbook.limits)
        self._workbook, self._budget = workbook, budget
        self._finished_rows: list[Row] = []
        self._row, self._row_size = Row(0, 0, []), 0
        self._cell: Attributes = {}
        self._index = -1
        # This is what `elements_started` was at the cell's formula, or 0 if the cell has none.
        self._formula_number = 0
        # The cell's own text, if it has any, and the value that stood before it or an extension.
        self._own_text: str | None = None
        self._value_before = ""
        # The first row and the name of the lowest merged range that does not start below the data.
        self._last_merged: tuple[int, str] = (0, "")
        self._last_filled_row = 0

    def rows(self, sheet: Sheet) -> Iterator[Row]:
        """Yields the rows that hold any value, including hidden rows."""
        for _ in self.steps(self._workbook.archive, sheet.part):
            ready, self._finished_rows = self._finished_rows, []
            yield from ready

    def refuse_merged_cells(self, rows: Iterator[Row], header_end: int) -> Iterator[Row]:
        """Passes the rows on, and then refuses the sheet if cells below the header are merged.

        A merged cell shows its value across rows or columns that do not hold it. The check comes
        last because a sheet lists its merged ranges after its rows.
        """
        yield from rows
        number, cells = self._last_merged
        if number > header_end:
            message = f"The cells {cells} are merged. Unmerge them, and give each its own value."
            raise refusal(message, Row(number, number, []))

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "c":
            self._cell, self.text, self._formula_number, self._own_text = attributes, "", 0, None
            place = attributes.get("r")
            self._index = _column_index(place.rstrip("0123456789")) if place else self._index + 1
        elif tag in ("is", "extLst"):
            if not self._workbook.is_released:
                self._value_before, self.text = self.text, ""
        elif tag == "f":
            self._formula_number = self.elements_started
        elif tag == "row":
            number = int(attributes.get("r") or self._row.number + 1)
            if not self._row.number < number < 2**31:
                raise ValueError(f"row {number} is out of order")
            self._row, self._row_size, self._index = Row(number, number, []), 0, -1
        elif tag == "mergeCell":
            match = _RANGE.fullmatch(attributes.get("ref", ""))
            if match and int(match[2]) <= self._last_filled_row:
                self._last_merged = max(self._last_merged, (int(match[2]), match[0]))

    def end(self, tag: str) -> None:
        if tag == "c":
            if value := self._value(self.text):
                self._put(value)
            self.text = ""
        elif tag == "is":
            if not self._workbook.is_released:
                self._own_text, self.text = self.text, self._value_before
        elif tag == "extLst":
            if not self._workbook.is_released:
                self.text = self._value_before
        elif tag == "row" and self._row.cells:
            self._budget.spend(self._row_size + len(self._row.cells))
            self._finished_rows.append(self._row)
            self._last_filled_row = self._row.number

    def _put(self, value: str) -> None:
        """Adds a value to the current row, after empty cells for the columns that were skipped."""
        cells = self._row.cells
        self._row_size += len(value)
        if self._row_size > self.limits.record_bytes:
            raise grid.too_long(self.limits, self._row)
        if self._index >= grid.MOST_COLUMNS:
            raise grid.too_wide(self._row)
        if self._index < len(cells):
            raise ValueError(f"the cells of row {self._row.number} are out of order")
        cells += [""] * (self._index - len(cells))
        cells.append(value)

    def _value(self, stored: str) -> str:
        """Returns the marked text of the current cell.

        Its attribute `t` gives its type: `s` is a shared string, `n` a number, `b` a boolean, `e`
        an error, `d` an ISO date, `str` the text that a formula returned, and `inlineStr` the
        cell's own text.
        """
        kind, workbook = self._cell.get("t", "n"), self._workbook
        if self._own_text is not None and (kind == "inlineStr" or not stored):
            kind, stored = "inlineStr", self._own_text
        if self._formula_number and self._lacks_result(kind, stored):
            return (
                f"{UNUSABLE}holds a formula with no stored result, and formulas are never run. "
                "Open the workbook in a spreadsheet, and save it again"
            )
        if not stored:
            return ""
        if kind == "s":
            return workbook.strings.at(stored)
        if kind == "n":
            style = workbook.styles.get(self._cell.get("s", "0"), _PLAIN)
            return number_text(stored.strip(), style, workbook)
        if kind == "b":
            return {"1": "TRUE", "0": "FALSE"}.get(stored, stored)
        if kind == "e":
            return f"{UNUSABLE}holds the spreadsheet's error {brief(stored)}"
        if kind != "d":
            return cell_text(stored)
        style = workbook.styles.get(self._cell.get("s", "0"), _PLAIN)
        return (
            MOMENT + stored if workbook.is_released else date_text(stored.strip(), style, workbook)
        )

    def _lacks_result(self, kind: str, stored: str) -> bool:
        """Tells whether the current cell's formula was never calculated."""
        if stored:
            return stored == "0" and self._workbook.is_uncalculated
        # A formula may return the empty text. An element for that value then follows the formula.
        has_value = self.elements_started > self._formula_number or self._workbook.is_released
        return not (kind == "str" and has_value)
