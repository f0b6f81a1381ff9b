"""Rewrites the faults of a record in the terms of the table that it came from.

The models and rules describe a fault by an XML path and XML tags. Someone who sent a table never
saw those. So each fault gets its row and column, and tags in its message become the sender's
headings.
"""

import re
from collections import Counter
from dataclasses import dataclass
from decimal import Context, Decimal

from app.iso20022.items import INVALID, Cell, Fault, Unit
from app.iso20022.model.structure import brief
from app.iso20022.values import plain
from app.tabular.convert.cells import SPREADSHEET_DIGITS, Flaw
from app.tabular.fields.headings import Columns
from app.tabular.fields.layout import AS_SENT, ENTITY, REPORT_ID
from app.tabular.files.grid import Grid

_INDEX = re.compile(r"\[[0-9]+\]")
# This matches a word that may be an XML tag. It also matches a quoted value as a whole, so that the
# sender's own text is not rewritten.
_WORD = re.compile(r"(?<!\w)'.*'|\b[A-Z][A-Za-z]+\b")
_MISSING = re.compile(r"\w+ lacks \w+, which is required\.")
_FIELD = re.compile(r"\(field ([0-9]+)\)")
_OTHER_TAGS = {"RptId": REPORT_ID, "RptgNtty": ENTITY, "OrdrVldtySts": "order_status"}
_PHRASES = {
    "the header's period": "the period",
    "the header's reporting period": "the period that `from` and `to` give",
    "is absent": "is empty",
    "has only AuctnData": "has only the columns of an auction",
    "must hold at least one of its elements": "must hold a value. Take it out of empty_elements",
}
_TOO_PRECISE = re.compile(r"'(-?[0-9]+\.[0-9]+)' has [0-9]+ (?:decimals|digits); at most")
_NOT_A_TIME = "is not a real date and time"


class FaultLocations:
    """Finds the cell and the heading for each fault in one table."""

    def __init__(self, grid: Grid, columns: Columns) -> None:
        self._grid, self._columns = grid, columns
        headings = columns.layout.headings
        self._name_by_path = {column.path: name for name, column in headings.items() if column.path}
        self._name_by_number = {str(column.number): name for name, column in headings.items()}
        # A column's tag is the last one in its path, unless that is one of a few general tags.
        # Only a tag that belongs to a single column can be replaced by that column's heading.
        tags = {
            path: re.sub("/(Pric|Sz|Pdg)$", "", path).split("/")[-1] for path in self._name_by_path
        }
        counts = Counter(tags.values())
        self._name_by_tag = _OTHER_TAGS | {
            tag: self._name_by_path[path]
            for path, tag in tags.items()
            if counts[tag] == 1 and tag != "Id"
        }

    def cell(self, row: int | None, name: str | None) -> Cell:
        """Describes a cell by the sender's heading, or by our name if the column is missing."""
        index = self._columns.indices.get(name or "")
        return Cell(row, name) if index is None else self._grid.cell(row, index)

    def heading(self, name: str) -> str:
        """Returns what a message to the sender should call the column that we call `name`."""
        heading = brief(self.cell(None, name).heading or name)
        return f"Field {heading}" if heading.isdigit() else heading

    def fault_of_flaw(self, flaw: Flaw, row: int) -> Fault:
        """Turns a flawed cell into a fault, with a whole sentence as its message."""
        value = "" if flaw.value is None else f" '{brief(flaw.value)}'"
        end = "" if flaw.reason.endswith("?") else "."
        message = f"{self.heading(flaw.column)}{value} {flaw.reason}{end}"
        headings = self._columns.layout.headings
        path = headings[flaw.column].path or headings[flaw.column.removesuffix(AS_SENT)].path
        return Fault(INVALID, message, path, flaw.value, cell=self.cell(row, flaw.column))

    def located(self, fault: Fault, row: int | None, name: str | None = None) -> Fault:
        """Returns the fault with its cell, and with headings in place of the tags in its message.

        The column is `name`, or by default the one that the fault's path belongs to.
        """
        if fault.cell:
            return fault
        name = name or self._column_at(fault.path)
        own_tags = set(_INDEX.sub("", fault.path).replace("@", "").split("/")) | {"MktIdCd"}

        def tag_to_heading(match: re.Match[str]) -> str:
            column = name if match[0] in own_tags else self._name_by_tag.get(match[0])
            return self.heading(column) if column and match[0] != fault.value else match[0]

        if name and _MISSING.fullmatch(fault.message):
            message = f"{self.heading(name)} is empty, but is required."
        else:
            message = _WORD.sub(tag_to_heading, fault.message)
            for phrase, plainer in _PHRASES.items():
                message = message.replace(phrase, plainer)
        message += _advice(fault.message)
        # A fault of the whole record is shown at the first field that it names.
        if not name and (field := _FIELD.search(fault.message)):
            name = self._name_by_number.get(field[1])
        return fault._replace(message=message, cell=self.cell(row, name))

    def _column_at(self, path: str) -> str | None:
        """Returns the column in which a fault at this path should be shown.

        That is the column of the element itself, or of its nearest ancestor that has one. A
        currency is shown in the row's currency column. For a missing parent element, it is the
        first required column below it.
        """
        ancestor = path = _INDEX.sub("", path).replace("/OrdrVldtySts", "/OrdrSts")
        while ancestor and ancestor not in self._name_by_path:
            ancestor = ancestor.rpartition("/")[0]
        name = self._name_by_path.get(ancestor)
        if path.endswith(("/@Ccy", "/NoPric/Ccy")):
            shared = "price_currency" if "Pric" in path else "quantity_currency"
            return next(
                (column for column in (shared, "currency") if column in self._columns), name
            )
        headings = self._columns.layout.headings.values()
        below = (
            heading.name
            for heading in headings
            if heading.is_required and heading.path.startswith(f"{path}/")
        )
        return name or next(below, None)


def _advice(message: str) -> str:
    """Returns sentences to add to a message, if its value has a cause that is usual in tables."""
    if _NOT_A_TIME in message:
        return (
            " If it is your own way to write times, give its `format` under [time] in a `mapping`."
        )
    if not (match := _TOO_PRECISE.search(message)):
        return ""
    # A float prints with 16 or 17 digits when it lies just beside a much shorter number.
    number = Decimal(match[1])
    rounded = number.normalize(Context(prec=SPREADSHEET_DIGITS - 1))
    is_noise = len(number.as_tuple().digits) in (16, 17) and len(rounded.as_tuple().digits) < 14
    if not is_noise:
        return ""
    return (
        f" It looks like {plain(rounded)} with the error that floating-point arithmetic leaves, as "
        "in a sum. Round the column before you write it, or calculate it in decimals."
    )


class _SameLine:
    """Tells a `Unit` that every element of its record is on the record's first line."""

    def offset(self, path: str) -> int:
        return 0


SAME_LINE = _SameLine()


@dataclass(slots=True)
class RowUnit(Unit):
    """A record, a report's id or the header, made from a table. It places faults in cells."""

    places: FaultLocations | None = None
    row: int | None = None
    column: str | None = None

    @property
    def cell(self) -> Cell | None:
        return self.places.cell(self.row, self.column) if self.places else None

    def place(self, fault: Fault) -> Fault:
        """Adds the full path, the line and the cell to a fault of this unit.

        A fault in the report's period gets no place, because the period does not come from one row.
        """
        assert self.places
        if fault.path.startswith("/RptgPrd"):
            return fault._replace(path="", line=None)
        located = self.places.located(fault, self.row, self.column)
        return located._replace(path=self.path + fault.path, line=self.line if self.row else None)
