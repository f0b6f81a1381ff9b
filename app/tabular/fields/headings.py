"""Finds a table's header row, and works out which of our columns each heading names.

A heading may be our name for the column, the law's title, the law's field number, or a number
together with its name. For example, `limit_price`, `Limit Price`, `Field 24` and `24 Limit price`
are the same column. Any other heading must be named or ignored in the sender's mapping.

The headings also decide the layout: whether the table holds order events or daily totals.
"""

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

# If both layouts fit equally well, as the headings 1 to 10 do, the first one is chosen.
_LAYOUTS = (DAILY_TOTALS, EVENTS)
# The words that may stand before a field number, as in "RTS 24 field no. 07".
_FIELD = "(?:rts24|rts1)?(?:fieldno|fieldnumber|field|f|no|n)?0?"
_NUMBER_FIRST = re.compile(f"{_FIELD}([1-9][0-9]?)([a-z].*)?")
_NUMBER_LAST = re.compile(f"([a-z].*?){_FIELD}([1-9][0-9]?)")
_ISIN = re.compile(patterns.ISIN)
_LEAST_KNOWN, _LONGEST_HEADING = 3, 300


def key_of(heading: str) -> str:
    """Reduces a heading to lower-case letters and digits, to compare it with our names."""
    folded = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING]).casefold()
    return "".join(filter(str.isalnum, folded))


def _mapping_key(heading: str) -> str:
    """Normalises a heading's case and spaces, for comparing it with the sender's mapping.

    Unlike `key_of`, it keeps punctuation, because a sender's `Qty` and `Qty %` are two columns.
    """
    return " ".join(unicodedata.normalize("NFKC", unmarked(heading)).casefold().split())


@cache
def _names_by_key(layout: Layout) -> dict[str, str]:
    """Returns our name for each accepted form of a heading, by the `key_of` that form."""
    names = {"rptid": "report_id"} if "report_id" in layout.headings else {}
    for heading in layout.headings.values():
        short = re.sub(r" \([A-Z]+\)$| of Article .*", "", heading.title)
        initials = re.findall(r"\(([A-Z]+)\)$", heading.title)
        for form in (heading.name, heading.title, short, *initials, str(heading.number or "")):
            names[key_of(form)] = heading.name
    del names[""]
    return names


def column_named(layout: Layout, heading: str) -> str | None:
    """Returns our name for the column that a heading stands for, or None if it is unknown.

    If the heading has both a field number and a name, they must agree.
    """
    names, key = _names_by_key(layout), key_of(heading)
    if key in names:
        return names[key]
    if match := _NUMBER_FIRST.fullmatch(key):
        number, title = match.groups()
    elif match := _NUMBER_LAST.fullmatch(key):
        title, number = match.groups()
    else:
        return None
    name = names.get(number)
    return name if not title or names.get(title) == name else None


def suggestion(layout: Layout, heading: str) -> str | None:
    """Returns the column that an unknown heading is probably a misspelling of, or None."""
    names = _names_by_key(layout)
    meant = near_miss(key_of(heading), tuple(key for key in names if not key.isdigit()))
    return names[meant] if meant else None


@dataclass
class Columns:
    """The result of matching one table's header to a layout.

    `indices` gives the position in the table of each known column, by our name. `codes` and
    `constants` come from the sender's mapping, and also use our names. A name is `in` this object
    if the table has that column or the mapping gives it a constant.
    """

    layout: Layout
    indices: dict[str, int] = field(default_factory=dict)
    # The positions of the columns that have no heading. Their cells must all be empty.
    unheaded: list[int] = field(default_factory=list)
    unknown: list[int] = field(default_factory=list)
    codes: dict[str, dict[str, str]] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)

    def __contains__(self, name: str) -> bool:
        return name in self.indices or name in self.constants


class Headings:
    """Recognises headings, with the help of one sender's mapping."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        self._mapped_names = {
            _mapping_key(heading): name for heading, name in mapping.columns.items()
        }
        self._ignored = set(map(_mapping_key, mapping.ignore))

    def find_header(self, rows: Sequence[Row]) -> Header | None:
        """Returns the first row that names at least three known columns.

        If there is none, it returns the first row that is nearly as full as the fullest, so that
        its headings can be reported as unknown. Returns None if no row has two filled cells.
        """
        for index, row in enumerate(rows):
            if (known := self._count_known(row)) >= _LEAST_KNOWN:
                _refuse_data_above(rows[:index], row)
                below = rows[index + 1 : index + 2]
                if below and self._is_second_header_row(row, below[0]):
                    return Header(row, below[0].number, known)
                return Header(row, row.number, known)
        fullest = max(rows, key=_count_filled, default=None)
        if fullest is None or _count_filled(fullest) < 2:
            return None
        first = next(row for row in rows if _count_filled(row) * 4 >= _count_filled(fullest) * 3)
        return Header(first, first.number, self._count_known(first))

    def columns(self, grid: Grid, layout: Layout | None = None) -> Columns:
        """Matches the grid's header to `layout`, or by default to the layout that fits best.

        Problems with the headings or the mapping are not raised, but collected in the result's
        `faults`.
        """
        cells = grid.header.cells
        result = Columns(layout or self._best_layout(cells))

        def add_fault(message: str, index: int | None = None) -> None:
            cell = grid.cell(grid.header.number or None, index)
            line, value = grid.header.line or None, cell.heading
            result.faults.append(Fault(INVALID, message, value=value, line=line, cell=cell))

        def resolve(name: str, entry: str) -> str | None:
            """Resolves a column that the mapping's `entry` names, or else notes a fault."""
            if not (column := column_named(result.layout, name)):
                what = f"{brief(name)!r}, which is no column of {result.layout.rows_are}"
                add_fault(f"The mapping's {entry} names {what}.{_hint(result.layout, name)}")
            return column

        for index, cell in enumerate(cells):
            key, shown = _mapping_key(cell), repr(brief(unmarked(cell).strip()))
            if key in self._ignored:
                continue
            if self._mapped_names.get(key):
                name = resolve(self._mapped_names[key], f"entry for {shown}")
            elif not key:
                result.unheaded.append(index)
                continue
            elif not (name := column_named(result.layout, cell)):
                result.unknown.append(index)
                hint, remedy = _hint(result.layout, cell), "Rename it, or map or ignore it"
                what = f"The column {shown} is not one of {result.layout.rows_are}"
                add_fault(f"{what}.{hint} {remedy} in a `mapping`.", index)
            if name in result.indices:
                both = f"{letter(result.indices[name])} and {letter(index)}"
                add_fault(
                    f"Columns {both} are both {name}. Remove one, or rename and ignore it.", index
                )
            elif name:
                result.indices[name] = index
        for name, codes in self._mapping.codes.items():
            if column := resolve(self._mapped_names.get(_mapping_key(name)) or name, "[codes]"):
                result.codes[column] = {code: _text(value) for code, value in codes.items()}
        for name, value in self._mapping.constants.items():
            if (column := resolve(name, "[constants]")) in result.indices:
                add_fault(
                    f"The mapping has a constant for {column}, but the table has that column."
                )
            elif column:
                result.constants[column] = _text(value)
        return result

    def _column_for(self, layout: Layout, cell: str) -> str | None:
        return column_named(layout, self._mapped_names.get(_mapping_key(cell)) or cell)

    def _best_layout(self, cells: list[str]) -> Layout:
        """Returns the layout that knows the most headings. Near misses decide a tie."""
        scores = [
            len({self._column_for(layout, cell) for cell in cells} - {None}) for layout in _LAYOUTS
        ]
        if len(set(scores)) == 1:
            scores = [
                sum(bool(suggestion(layout, cell)) for cell in cells[:60]) for layout in _LAYOUTS
            ]
        return _LAYOUTS[scores.index(max(scores))]

    def _count_known(self, row: Row) -> int:
        """Counts the row's different cells that name a column, in the layout that fits best."""
        cells = [cell for cell in row.cells[:_LONGEST_HEADING] if cell.strip()]
        known_by_layout = (
            [cell for cell in cells if self._column_for(layout, cell)] for layout in _LAYOUTS
        )
        known = max(known_by_layout, key=len)
        # A row of data also holds small numbers, which look like field numbers. So bare numbers
        # count only if at least three quarters of the row's cells are known.
        if len(set(known)) * 4 < len(cells) * 3:
            known = [cell for cell in known if any(map(str.isalpha, cell))]
        return len(set(known))

    def _is_second_header_row(self, header: Row, row: Row) -> bool:
        """Tells whether `row` names the header's columns again, as numbers under titles do."""
        layout = self._best_layout(header.cells)
        pairs = [
            (self._column_for(layout, above), self._column_for(layout, below))
            for above, below in zip(header.cells, row.cells, strict=False)
        ]
        same = sum(above == below for above, below in pairs if below)
        return same >= _LEAST_KNOWN and same == sum(
            all(pair) for pair in pairs
        ) == self._count_known(row)


def _count_filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _refuse_data_above(rows: Sequence[Row], header: Row) -> None:
    """Refuses the table if a row above the header looks like data, which would be lost."""
    for row in rows:
        if _count_filled(row) > 4 and any(_ISIN.fullmatch(cell.strip()) for cell in row.cells):
            message = (
                f"This row looks like data, but stands above the header in row {header.number}"
            )
            raise refusal(f"{message}. Move the header up, or remove the row.", row)


def _hint(layout: Layout, heading: str) -> str:
    meant = suggestion(layout, heading)
    return f" Did you mean {meant}?" if meant else ""


def _text(value: str | bool) -> str:
    return str(value).lower() if isinstance(value, bool) else value
