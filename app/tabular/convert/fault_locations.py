"""Puts a record's faults in the sender's terms: a row, a heading, and no XML tags."""

import re
from collections import Counter
from dataclasses import dataclass

from app.iso20022.items import INVALID, Cell, Fault, Unit
from app.iso20022.model.structure import brief
from app.tabular.convert.cells import Flaw
from app.tabular.fields.headings import Columns
from app.tabular.fields.layout import AS_SENT, ENTITY, REPORT_ID
from app.tabular.files.grid import Grid

_INDEX = re.compile(r"\[[0-9]+\]")
# A quoted value is the sender's own text.
_WORD = re.compile(r"(?<!\w)'.*'|\b[A-Z][A-Za-z]+\b")
_MISSING = re.compile(r"\w+ lacks \w+, which is required\.")
_FIELD = re.compile(r"\(field ([0-9]+)\)")
_OTHER_TAGS = {"RptId": REPORT_ID, "RptgNtty": ENTITY, "OrdrVldtySts": "order_status"}
_PHRASES = {"the header's period": "the period", "is absent": "is empty"}


class FaultLocations:
    def __init__(self, grid: Grid, columns: Columns) -> None:
        self._grid, self._columns, headings = grid, columns, columns.layout.headings
        self._by_path = {each.path: name for name, each in headings.items() if each.path}
        tags = {path: re.sub("/(Pric|Sz|Pdg)$", "", path).split("/")[-1] for path in self._by_path}
        self._by_number = {str(each.number): name for name, each in headings.items()}
        counts = Counter(tags.values())
        self._by_tag = _OTHER_TAGS | {
            tag: self._by_path[path]
            for path, tag in tags.items()
            if counts[tag] == 1 and tag != "Id"
        }

    def cell(self, row: int | None, name: str | None) -> Cell:
        """A column that the table lacks goes by our name."""
        index = self._columns.indices.get(name or "")
        return Cell(row, name) if index is None else self._grid.cell(row, index)

    def heading(self, name: str) -> str:
        heading = brief(self.cell(None, name).heading or name)
        return f"Field {heading}" if heading.isdigit() else heading

    def worded(self, flaw: Flaw, row: int) -> Fault:
        value = "" if flaw.value is None else f" '{brief(flaw.value)}'"
        end = "" if flaw.reason.endswith("?") else "."
        message = f"{self.heading(flaw.column)}{value} {flaw.reason}{end}"
        headings = self._columns.layout.headings
        path = headings[flaw.column].path or headings[flaw.column.removesuffix(AS_SENT)].path
        return Fault(INVALID, message, path, flaw.value, cell=self.cell(row, flaw.column))

    def placed(self, fault: Fault, row: int | None, name: str | None = None) -> Fault:
        """`name` is its column, if its path does not say."""
        if fault.cell:
            return fault
        name = name or self._column_at(fault.path)
        own = set(_INDEX.sub("", fault.path).replace("@", "").split("/")) | {"MktIdCd"}

        def in_columns(found: re.Match[str]) -> str:
            known = name if found[0] in own else self._by_tag.get(found[0])
            return self.heading(known) if known and found[0] != fault.value else found[0]

        if name and _MISSING.fullmatch(fault.message):
            message = f"{self.heading(name)} is empty, but is required."
        else:
            message = _WORD.sub(in_columns, fault.message)
            for phrase, plainer in _PHRASES.items():
                message = message.replace(phrase, plainer)
        # A fault of the whole record is shown at the first field that it names.
        if not name and (field := _FIELD.search(fault.message)):
            name = self._by_number.get(field[1])
        return fault._replace(message=message, cell=self.cell(row, name))

    def _column_at(self, path: str) -> str | None:
        inner = path = _INDEX.sub("", path).replace("/OrdrVldtySts", "/OrdrSts")
        while inner and inner not in self._by_path:
            inner = inner.rpartition("/")[0]
        name = self._by_path.get(inner)
        if path.endswith(("/@Ccy", "/NoPric/Ccy")):
            shared = "price_currency" if "Pric" in path else "quantity_currency"
            return next((each for each in (shared, "currency") if each in self._columns), name)
        headings = self._columns.layout.headings.values()
        below = (h.name for h in headings if h.is_required and h.path.startswith(f"{path}/"))
        return name or next(below, None)


class _SameLine:
    def offset(self, path: str) -> int:
        return 0


SAME_LINE = _SameLine()


@dataclass(slots=True)
class RowUnit(Unit):
    """A record, a report's id or the header, made from a table."""

    places: FaultLocations | None = None
    row: int | None = None
    column: str | None = None

    @property
    def cell(self) -> Cell | None:
        return self.places.cell(self.row, self.column) if self.places else None

    def place(self, fault: Fault) -> Fault:
        assert self.places
        is_period = fault.path.startswith("/RptgPrd")
        row, column = (None, None) if is_period else (self.row, self.column)
        placed = fault if is_period else self.places.placed(fault, row, column)
        return placed._replace(path=self.path + fault.path, line=self.line if row else None)
