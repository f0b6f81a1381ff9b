"""Turns a table's columns, which have our names, into the columns of records, which have paths.

A path names an element of the ISO 20022 record. Many columns are simply moved to their path. The
others are combined by the layout's `Part` objects. For example, a price, its notation and its
currency together decide one element. A part is built once for each distinct combination of its
cells, and not once for each row.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from fnmatch import fnmatchcase

import numpy as np
import pyarrow as pa

from app.iso20022.batch.columns import Batch, Column, Field
from app.iso20022.batch.record_schema import EMPTY
from app.iso20022.model.structure import either
from app.iso20022.values import any_instant
from app.tabular.convert import spellings
from app.tabular.convert.cells import SPREADSHEET_DIGITS, Flaw, Flaws
from app.tabular.fields import measures, parties
from app.tabular.fields.events import EMPTY_ELEMENTS, MAY_BE_EMPTY
from app.tabular.fields.layout import AS_SENT, CellFault, Layout, Part, Values
from app.tabular.options import Mapping

_TIME, _TIME_NS = "time", "time_ns"
_EPOCH = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]{1,20})?(?:E\+[0-9]{2})?")
_FLOAT_DIGITS = 17
_BY_TAG = {path.rpartition("/")[2]: path for path in MAY_BE_EMPTY}


class RecordBuilder:
    """Builds the records of one block. It changes `cells`, and adds its own findings to `flaws`."""

    def __init__(
        self, layout: Layout, mapping: Mapping, cells: Batch, flaws: Flaws, *, is_released: bool
    ) -> None:
        self._is_released = is_released
        self._layout, self._mapping, self._cells, self._flaws = layout, mapping, cells, flaws
        self._by_path: dict[str, Column] = {}
        # A part that fails because of an already flawed cell is not reported a second time.
        self._flawed_cells = {
            (row, flaw.column) for row, row_flaws in flaws.items() for flaw in row_flaws
        }

    def columns(self) -> dict[str, Column]:
        """Builds the records' columns, and returns them by path."""
        layout, given = self._layout, self._cells.sent
        self._apply_spellings()
        self._apply_kind_patterns()
        self._by_path = {layout.headings[n].path: given[n] for n in layout.direct if n in given}
        for part in layout.parts:
            for path, column in self._build_part(part).items():
                self._add(path, column)
        self._check_nanoseconds()
        self._add_empty_elements()
        return self._by_path

    def _build_part(self, part: Part) -> dict[str, Column]:
        """Returns the columns that a part builds, and adds a flaw to each row where it fails."""
        if part.reads[0] not in self._cells.sent:
            return {}
        arguments, codes = self._cells.combinations([Field(name) for name in part.reads])
        results: list[Values] = []
        faults: dict[int, CellFault] = {}
        for combination in zip(*arguments, strict=True):
            try:
                results.append({} if combination[0] is None else part.build(*combination))
            except CellFault as error:
                faults[len(results)] = error
                results.append({})
        failed_rows = np.flatnonzero(np.isin(codes, list(faults))).tolist() if faults else []
        for row in failed_rows:
            if not any((row, name) in self._flawed_cells for name in part.reads):
                fault = faults[codes[row]]
                name = fault.column or part.reads[0]
                value = arguments[part.reads.index(name)][codes[row]]
                self._flaws[row].append(Flaw(name, value, fault.reason))
        built = {}
        for path in set().union(*results):
            values, numbers = Column.of([result.get(path) for result in results])
            built[path] = Column(values, numbers[codes])
        return built

    def _add(self, path: str, column: Column) -> None:
        self._by_path[path] = _overlay(column, self._by_path.get(path))

    def _apply_spellings(self) -> None:
        """Replaces values by their exact spellings from the `_as_sent` columns."""
        given = self._cells.sent
        for column in [name for name in given if name.endswith(AS_SENT)]:
            name = column.removesuffix(AS_SENT)
            spelt = self._build_part(Part((column, name), self._speller(name))).get(name)
            if spelt:
                given[name] = _overlay(spelt, given.get(name))

    def _speller(self, name: str) -> Callable[[str, str | None], Values]:
        """Returns the function that checks and applies a spelling of the column `name`."""
        kind = self._layout.headings[name].kind
        # Prices and quantities apply their own spellings in `measures`, which also reads the sign.
        is_read_later = name in measures.PRICES or name in measures.QUANTITIES

        def spell(as_sent: str, value: str | None) -> Values:
            if is_read_later and value is not None:
                return {}
            return {name: spellings.spelt(name, kind, value, as_sent)}

        return spell

    def _apply_kind_patterns(self) -> None:
        """Fills empty `_kind` cells from the mapping's patterns for persons and algorithms.

        If an id matches several patterns, the longest one decides.
        """
        listed = {
            parties.ALGORITHM: self._mapping.algorithms,
            parties.PERSON: self._mapping.persons,
        }
        patterns = [(pattern, kind) for kind in listed for pattern in listed[kind]]
        if not patterns:
            return
        patterns.sort(key=lambda pair: -len(pair[0]))
        given = self._cells.sent
        for name in given.keys() & parties.PATHS.keys():
            values, codes = given[name]
            kinds = Column.of(
                [value and self._listed_kind(name, value, patterns) for value in values]
            )
            by_pattern = Column(kinds.values, kinds.codes[codes])
            stated = given.get(f"{name}_kind")
            given[f"{name}_kind"] = _overlay(stated, by_pattern) if stated else by_pattern

    def _listed_kind(
        self, name: str, identifier: str, patterns: list[tuple[str, str]]
    ) -> str | None:
        """Returns the kind of the first pattern that matches a party's id, or None.

        No pattern applies to an LEI or to one of the law's codes, even if it is padded. A client is
        never an algorithm.
        """
        is_client = name == "client"
        form = identifier if self._is_released else identifier.strip()
        kind_by_form = (parties.client_kind if is_client else parties.decider_kind)(form)
        if kind_by_form in (parties.LEI, parties.CODE):
            return None
        # A bare * applies only to ids whose form does not decide their kind.
        is_decided = kind_by_form and (self._is_released or not parties.is_short_code(form))
        for pattern, kind in patterns:
            if fnmatchcase(identifier, pattern) and not (is_decided and pattern == "*"):
                return None if is_client and kind == parties.ALGORITHM else kind
        return None

    def _check_nanoseconds(self) -> None:
        """Adds a flaw to each row whose `time_ns` disagrees with its `time`.

        Exports repeat the time as a count of nanoseconds, for programs that drop its last digits.
        """
        given = self._cells.sent
        if _TIME_NS not in given or _TIME not in given:
            return
        counts, times = given[_TIME_NS].cells(), given[_TIME].cells()
        for row, (count, time) in enumerate(zip(counts, times, strict=True)):
            if count and time and not _is_count_of(count, time):
                reason = spellings.contradiction(_TIME, time).reason
                self._flaws[row].append(Flaw(_TIME_NS, count, reason))

    def _add_empty_elements(self) -> None:
        """Adds the elements that a row lists as empty, unless the row gives them content."""

        def elements(text: str) -> Values:
            if not set(text.split()) <= _BY_TAG.keys():
                raise CellFault(f"may only name {either(_BY_TAG)}")
            return {_BY_TAG[tag]: EMPTY for tag in text.split()}

        named = self._build_part(Part((EMPTY_ELEMENTS,), elements))
        for path in MAY_BE_EMPTY:
            if path not in named:
                continue
            is_empty = present(named[path])
            for inner, column in self._by_path.items():
                if inner.startswith(f"{path}/"):
                    is_empty &= ~present(column)
            if is_empty.any():
                self._by_path[path] = Column([None, EMPTY], is_empty.astype(np.intp)).used()


def present(column: Column) -> np.ndarray:
    """Tells, for each row, whether it has a value.

    >>> present(Column.of(["a", None, "a"])).tolist()
    [True, False, True]
    """
    if None not in column.values:
        return np.ones(len(column.codes), bool)
    is_present: np.ndarray = column.codes != column.values.index(None)
    return is_present


def _overlay(upper: Column, lower: Column | None) -> Column:
    """Returns a column with the value of `upper` where it has one, and otherwise that of `lower`.

    >>> _overlay(Column.of(["a", None]), Column.of(["x", "y"])).cells()
    ['a', 'y']
    """
    if lower is None:
        return upper
    merged = Column.of(upper.values + lower.values)
    codes = np.where(present(upper), upper.codes, lower.codes + len(upper.values))
    return Column(merged.values, merged.codes[codes]).used()


def without_repeated_times(block: pa.RecordBatch) -> pa.RecordBatch:
    """Drops the column `time_ns` if Arrow can see that it equals `time` in every row.

    That saves comparing the two cell by cell in Python.
    """
    with suppress(KeyError, pa.ArrowInvalid):
        instants = block[_TIME].cast(pa.timestamp("ns", "UTC")).cast(pa.int64())
        if block[_TIME_NS].cast(pa.int64()).equals(instants):
            return block.drop_columns([_TIME_NS])
    return block


def _is_count_of(count: str, time: str) -> bool:
    """Tells whether a count of nanoseconds since 1970 agrees with a time.

    Only the count's reliable digits are compared. A spreadsheet keeps 15 of the 19, and may show
    fewer.
    """
    try:
        instant = any_instant(time)
    except (ValueError, LookupError):
        # The models say what is wrong with it.
        return True
    if not _EPOCH.fullmatch(count := count.replace(",", ".").upper()):
        return False
    number = Decimal(count).normalize()
    written = len(number.as_tuple().digits)
    if "E" not in count and written > _FLOAT_DIGITS:
        return number == instant
    sure = min(written, SPREADSHEET_DIGITS) if "E" in count else SPREADSHEET_DIGITS
    return bool(abs(number - instant) < 10 ** max(0, number.adjusted() + 1 - sure))
