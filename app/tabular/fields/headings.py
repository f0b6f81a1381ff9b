"""Finds a table's header, and which column each of its headings names."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

from app import patterns
from app.iso20022.items import INVALID, Fault
from app.iso20022.model.structure import brief, near_miss
from app.tabular.fields.events import EVENTS
from app.tabular.fields.layout import Layout
from app.tabular.fields.totals import DAILY_TOTALS
from app.tabular.files.grid import Grid, Header, Row, letter, refusal, unmarked
from app.tabular.options import Mapping

# Where both fit alike, as the numbers 1 to 10 do, it is the first.
_LAYOUTS = (DAILY_TOTALS, EVENTS)
_FIELD = "(?:rts24|rts1)?(?:fieldno|fieldnumber|field|f|no|n)?0?"
_NUMBER_FIRST = re.compile(f"{_FIELD}([1-9][0-9]?)([a-z].*)?")
_NUMBER_LAST = re.compile(f"([a-z].*?){_FIELD}([1-9][0-9]?)")
_ISIN = re.compile(patterns.ISIN)
_LEAST_KNOWN, _LONGEST_HEADING = 3, 300


def key_of(heading: str) -> str:
    """Letter case, spaces and punctuation make no difference."""
    folded = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING]).casefold()
    return "".join(filter(str.isalnum, folded))


def _as_written(heading: str) -> str:
    """A sender's own `Qty` and `Qty %` are two columns."""
    return " ".join(unicodedata.normalize("NFKC", unmarked(heading)).casefold().split())


@cache
def _names(layout: Layout) -> dict[str, str]:
    names = {"rptid": "report_id"} if "report_id" in layout.headings else {}
    for each in layout.headings.values():
        short = re.sub(r" \([A-Z]+\)$| of Article .*", "", each.title)
        initials = re.findall(r"\(([A-Z]+)\)$", each.title)
        for form in (each.name, each.title, short, *initials, str(each.number or "")):
            names[key_of(form)] = each.name
    del names[""]
    return names


def column_named(layout: Layout, heading: str) -> str | None:
    names, key = _names(layout), key_of(heading)
    if key in names:
        return names[key]
    if found := _NUMBER_FIRST.fullmatch(key):
        number, title = found.groups()
    elif found := _NUMBER_LAST.fullmatch(key):
        title, number = found.groups()
    else:
        return None
    name = names.get(number)
    return name if not title or names.get(title) == name else None


def suggestion(layout: Layout, heading: str) -> str | None:
    names = _names(layout)
    meant = near_miss(key_of(heading), tuple(key for key in names if not key.isdigit()))
    return names[meant] if meant else None


@dataclass
class Columns:
    """What a table's columns are, by our names."""

    layout: Layout
    indices: dict[str, int] = field(default_factory=dict)
    # They have no heading, so must be empty.
    unheaded: list[int] = field(default_factory=list)
    unknown: list[int] = field(default_factory=list)
    codes: dict[str, dict[str, str]] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)

    def __contains__(self, name: str) -> bool:
        return name in self.indices or name in self.constants


class Headings:
    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        self._own = {_as_written(heading): name for heading, name in mapping.columns.items()}
        self._ignored = set(map(_as_written, mapping.ignore))

    def find_header(self, rows: Sequence[Row]) -> Header | None:
        """The first row that names some columns; failing that, the first of the fullest."""
        for place, row in enumerate(rows):
            if (known := self._known(row)) >= _LEAST_KNOWN:
                _refuse_data_above(rows[:place], row)
                below = rows[place + 1 : place + 2]
                if below and self._repeats(row, below[0]):
                    return Header(row, below[0].number, known)
                return Header(row, row.number, known)
        fullest = max(rows, key=_filled, default=None)
        if fullest is None or _filled(fullest) < 2:
            return None
        first = next(row for row in rows if _filled(row) * 4 >= _filled(fullest) * 3)
        return Header(first, first.number, self._known(first))

    def columns(self, grid: Grid, layout: Layout | None = None) -> Columns:
        cells = grid.header.cells
        found = Columns(layout or self._layout(cells))

        def fault(message: str, index: int | None = None) -> None:
            cell = grid.cell(grid.header.number or None, index)
            line, value = grid.header.line or None, cell.heading
            found.faults.append(Fault(INVALID, message, value=value, line=line, cell=cell))

        def target(name: str, entry: str) -> str | None:
            if not (column := column_named(found.layout, name)):
                what = f"{brief(name)!r}, which is no column of {found.layout.rows_are}"
                fault(f"The mapping's {entry} names {what}.{_hint(found.layout, name)}")
            return column

        for index, cell in enumerate(cells):
            written, shown = _as_written(cell), repr(brief(unmarked(cell).strip()))
            if written in self._ignored:
                continue
            if self._own.get(written):
                name = target(self._own[written], f"entry for {shown}")
            elif not written:
                found.unheaded.append(index)
                continue
            elif not (name := column_named(found.layout, cell)):
                found.unknown.append(index)
                hint, remedy = _hint(found.layout, cell), "Rename it, or map or ignore it"
                what = f"The column {shown} is not one of {found.layout.rows_are}"
                fault(f"{what}.{hint} {remedy} in a `mapping`.", index)
            if name in found.indices:
                both = f"{letter(found.indices[name])} and {letter(index)}"
                fault(
                    f"Columns {both} are both {name}. Remove one, or rename and ignore it.", index
                )
            elif name:
                found.indices[name] = index
        for name, codes in self._mapping.codes.items():
            if column := target(self._own.get(_as_written(name)) or name, "[codes]"):
                found.codes[column] = {own: _text(value) for own, value in codes.items()}
        for name, value in self._mapping.constants.items():
            if (column := target(name, "[constants]")) in found.indices:
                fault(f"The mapping has a constant for {column}, but the table has that column.")
            elif column:
                found.constants[column] = _text(value)
        return found

    def _name(self, layout: Layout, cell: str) -> str | None:
        return column_named(layout, self._own.get(_as_written(cell)) or cell)

    def _layout(self, cells: list[str]) -> Layout:
        known = [len({self._name(each, cell) for cell in cells} - {None}) for each in _LAYOUTS]
        if len(set(known)) == 1:
            known = [sum(bool(suggestion(each, cell)) for cell in cells[:60]) for each in _LAYOUTS]
        return _LAYOUTS[known.index(max(known))]

    def _known(self, row: Row) -> int:
        cells = [cell for cell in row.cells[:_LONGEST_HEADING] if cell.strip()]
        known = max(([c for c in cells if self._name(each, c)] for each in _LAYOUTS), key=len)
        # A row of data holds small numbers too.
        if len(set(known)) * 4 < len(cells) * 3:
            known = [cell for cell in known if any(map(str.isalpha, cell))]
        return len(set(known))

    def _repeats(self, header: Row, row: Row) -> bool:
        layout = self._layout(header.cells)
        pairs = [
            (self._name(layout, above), self._name(layout, below))
            for above, below in zip(header.cells, row.cells, strict=False)
        ]
        same = sum(above == below for above, below in pairs if below)
        return same >= _LEAST_KNOWN and same == sum(all(pair) for pair in pairs) == self._known(row)


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _refuse_data_above(rows: Sequence[Row], header: Row) -> None:
    for row in rows:
        if _filled(row) > 4 and any(_ISIN.fullmatch(cell.strip()) for cell in row.cells):
            message = (
                f"This row looks like data, but stands above the header in row {header.number}"
            )
            raise refusal(f"{message}. Move the header up, or remove the row.", row)


def _hint(layout: Layout, heading: str) -> str:
    meant = suggestion(layout, heading)
    return f" Did you mean {meant}?" if meant else ""


def _text(value: str | bool) -> str:
    return str(value).lower() if isinstance(value, bool) else value
