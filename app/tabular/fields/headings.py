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
from difflib import get_close_matches
from functools import cache

from app import patterns
from app.iso20022.items import INVALID, Fault
from app.iso20022.model.structure import brief, near_miss
from app.reference.codes import isin_check_digit
from app.tabular.fields.events import EVENTS
from app.tabular.fields.layout import Layout
from app.tabular.fields.totals import DAILY_TOTALS
from app.tabular.files.grid import Grid, Header, Row, letter, refusal, unmarked
from app.tabular.options import CLOCK_PART, DATE_PART, Mapping

# If both layouts fit equally well, as the headings 1 to 10 do, the first one is chosen.
_LAYOUTS = (DAILY_TOTALS, EVENTS)
# The words that may stand before a field number, as in "RTS 24 field no. 07".
_FIELD = "(?:rts24|rts1)?(?:fieldno|fieldnumber|field|f|no|n)?0?"
_NUMBER_FIRST = re.compile(f"{_FIELD}([1-9][0-9]?)([a-z].*)?")
_NUMBER_LAST = re.compile(f"([a-z].*?){_FIELD}([1-9][0-9]?)")
_ISIN = re.compile(patterns.ISIN)
# A date, a time or a long number, which no one uses as a heading.
_TIME_OR_NUMBER = re.compile(r"[0-9][-0-9/.,:+ TDZ]{5,}|.*[0-9]:[0-9]{2}:[0-9]{2}.*")
# How alike a heading and one of our names must be for a refusal to call it a misspelling.
_LEAST_LIKENESS = 0.88
_LEAST_KNOWN, _LONGEST_HEADING = 3, 300


def key_of(heading: str) -> str:
    """Reduces a heading to lower-case letters and digits, to compare it with our names."""
    folded = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING]).casefold()
    return "".join(filter(str.isalnum, folded))


def mapping_key(heading: str) -> str:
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

    `indices` gives the position in the table of each known column, by our name. `codes`,
    `constants` and `scales` come from the sender's mapping, and also use our names. A name is `in`
    this object if the table has that column or the mapping gives it a constant.
    """

    layout: Layout
    indices: dict[str, int] = field(default_factory=dict)
    # The positions of the columns that have no heading. Their cells must all be empty.
    unheaded: list[int] = field(default_factory=list)
    unknown: list[int] = field(default_factory=list)
    codes: dict[str, dict[str, str]] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    scales: dict[str, int] = field(default_factory=dict)
    # For a time that stands in two columns, the position of its date. `indices` has its clock time.
    date_indices: dict[str, int] = field(default_factory=dict)
    # The values that mark a row to be skipped, by the position of their column.
    skip: dict[int, list[str]] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)

    def __contains__(self, name: str) -> bool:
        return name in self.indices or name in self.constants


class Headings:
    """Recognises headings, with the help of one sender's mapping."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        # Our names for each of the sender's headings. An empty name is a place left in a draft.
        self._mapped_names = {
            mapping_key(heading): list(filter(None, [names] if isinstance(names, str) else names))
            for heading, names in mapping.columns.items()
        }
        self._ignored = set(map(mapping_key, mapping.ignore))
        self._skip = {mapping_key(heading): texts for heading, texts in mapping.skip.items()}

    def find_header(self, rows: Sequence[Row]) -> Header | None:
        """Returns the first row that names at least three known columns.

        If there is none, it returns the first row that is nearly as full as the fullest, so that
        its headings can be reported as unknown. Returns None if no row has two filled cells.
        If the mapping gives the headings, they are the header, and every row is data.
        """
        if self._mapping.header:
            given = Row(0, 0, list(self._mapping.header))
            return Header(given, 0, self._count_known(given))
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
        result = Columns(layout or self._best_layout(grid.header.cells))
        notes = _Notes(grid, result)
        for index, cell in enumerate(grid.header.cells):
            self._match_heading(notes, index, cell)
        notes.check_split_times()
        self._add_sections(notes)
        self._add_skipping(notes)
        if self._mapping.header and grid.format == "parquet":
            notes.fault("A Parquet file names its own columns. Take `header` out of the mapping.")
        return result

    def data_in(self, header: Row) -> str | None:
        """Returns a cell which shows that the supposed header is a row of data, or else None."""
        for cell in header.cells if header.number else ():
            text = unmarked(cell).strip()
            is_isin = _ISIN.fullmatch(text) and isin_check_digit(text) == text[-1]
            if mapping_key(cell) not in self._ignored and (
                is_isin or _TIME_OR_NUMBER.fullmatch(text)
            ):
                return text
        return None

    def _match_heading(self, notes: "_Notes", index: int, cell: str) -> None:
        """Notes which of our columns the heading at `index` stands for."""
        result, key = notes.result, mapping_key(cell)
        shown = repr(brief(unmarked(cell).strip()))
        if key in self._ignored:
            return
        if targets := self._mapped_names.get(key):
            for target in targets:
                whole, part = _name_and_part(target)
                if name := notes.resolve(whole, f"entry for {shown}"):
                    notes.place(name, index, part)
        elif name := column_named(result.layout, cell):
            notes.place(name, index)
        elif not key:
            result.unheaded.append(index)
        elif key not in self._skip:
            result.unknown.append(index)
            hint, remedy = (
                _hint(result.layout, cell),
                "Rename the column, or else map or ignore it",
            )
            what = f"The column {shown} is not one of the known columns of {result.layout.rows_are}"
            notes.fault(f"{what}.{hint} {remedy} in a `mapping`.", index)

    def _add_sections(self, notes: "_Notes") -> None:
        """Adds the mapping's codes, constants and scales to the result, under our names."""
        result = notes.result

        def columns_for(key: str, entry: str) -> list[str]:
            """Returns the columns that a key stands for, which is our name or their heading."""
            names = self._mapped_names.get(mapping_key(key)) or [key]
            return list(filter(None, (notes.resolve(name, entry) for name in names)))

        for key, codes in self._mapping.codes.items():
            for name in columns_for(key, "[codes]"):
                result.codes[name] = {code: _text(value) for code, value in codes.items()}
        for key, value in self._mapping.constants.items():
            if (column := notes.resolve(key, "[constants]")) in result.indices:
                notes.fault(
                    f"The mapping has a constant for {column}, but the table has that column."
                )
            elif column:
                result.constants[column] = _text(value)
        for key, scale in self._mapping.scale.items():
            for name in columns_for(key, "[scale]"):
                if result.layout.headings[name].kind not in ("decimal", "integer"):
                    notes.fault(f"The mapping's [scale] names {name}, which holds no numbers.")
                elif name in result.indices:
                    result.scales[name] = scale

    def _add_skipping(self, notes: "_Notes") -> None:
        """Finds the column of each entry in `[skip]`, by the sender's heading or by our name."""
        result, keys = notes.result, list(map(mapping_key, notes.grid.header.cells))
        for key, texts in self._skip.items():
            name = column_named(result.layout, key) or ""
            index = keys.index(key) if key in keys else result.indices.get(name)
            if index is None:
                notes.fault(f"The mapping's [skip] names {brief(key)!r}, which the table lacks.")
            elif keys.count(key) > 1:
                notes.fault(f"The mapping's [skip] names {brief(key)!r}, which is there twice.")
            else:
                result.skip.setdefault(index, []).extend(text.strip() for text in texts)

    def _column_for(self, layout: Layout, cell: str) -> str | None:
        """Returns the column that a heading stands for, or the first of several."""
        targets = self._mapped_names.get(mapping_key(cell))
        return column_named(layout, _name_and_part(targets[0])[0] if targets else cell)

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


class _Notes:
    """Fills in a `Columns` while a header is matched, and collects the faults in it."""

    def __init__(self, grid: Grid, result: Columns) -> None:
        self.grid, self.result = grid, result
        self._clock_names: set[str] = set()

    def fault(self, message: str, index: int | None = None) -> None:
        header = self.grid.header
        cell = self.grid.cell(header.number or None, index)
        fault = Fault(INVALID, message, value=cell.heading, line=header.line or None, cell=cell)
        self.result.faults.append(fault)

    def resolve(self, name: str, entry: str) -> str | None:
        """Resolves a column that the mapping's `entry` names, or else notes a fault."""
        layout = self.result.layout
        if not (column := column_named(layout, name)):
            what = f"{brief(name)!r}, which is not a column of {layout.rows_are}"
            self.fault(f"The mapping's {entry} names {what}.{_hint(layout, name)}")
        return column

    def place(self, name: str, index: int, part: str = "") -> None:
        """Notes that the table's column at `index` holds our column `name`, or a part of it."""
        indices = self.result.date_indices if part == DATE_PART else self.result.indices
        if part and self.result.layout.headings[name].kind != "instant":
            self.fault(f"The mapping names {name}{part}, but {name} is not a time.", index)
        elif indices.setdefault(name, index) != index:
            both = f"Columns {letter(indices[name])} and {letter(index)} are both {name}{part}"
            remedy = "Remove one of them, or rename it and ignore it in a `mapping`"
            if not part and self.result.layout.headings[name].kind == "instant":
                remedy += (
                    f". Map a date and a clock time to {name}{DATE_PART} and {name}{CLOCK_PART}"
                )
            self.fault(f"{both}. {remedy}.", index)
        elif part == CLOCK_PART:
            self._clock_names.add(name)

    def check_split_times(self) -> None:
        """Notes a fault for each time of which the table has only the date or only the clock."""
        for name in sorted(self._clock_names ^ self.result.date_indices.keys()):
            parts = f"{name}{DATE_PART} and {name}{CLOCK_PART}"
            self.fault(f"The table has only one of {parts}. Map a column to each.")


def _name_and_part(target: str) -> tuple[str, str]:
    """Splits a name in a mapping into the column and the part of it, which may be empty.

    >>> _name_and_part("time.date"), _name_and_part("time")
    (('time', '.date'), ('time', ''))
    """
    part = next((part for part in (DATE_PART, CLOCK_PART) if target.endswith(part)), "")
    return target.removesuffix(part), part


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
    """Asks whether a column was meant, if the heading is a mere misspelling of its name.

    A heading that only resembles a name gets no hint: `price` is not `stop_price`.
    """
    key, names = key_of(heading), _names_by_key(layout)
    for known in get_close_matches(key, names, n=1, cutoff=_LEAST_LIKENESS):
        return f" Did you mean {names[known]}?"
    return ""


def _text(value: str | bool) -> str:
    return str(value).lower() if isinstance(value, bool) else value
