"""Makes the columns of records from the columns of a table, each distinct combination once."""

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


class Builder:
    """Adds to `flaws` as it goes."""

    def __init__(self, layout: Layout, mapping: Mapping, cells: Batch, flaws: Flaws) -> None:
        self._layout, self._mapping, self._cells, self._flaws = layout, mapping, cells, flaws
        self._sent: dict[str, Column] = {}
        # What depends on a flawed cell would only fail for the same reason.
        self._unread = {(row, flaw.column) for row, own in flaws.items() for flaw in own}

    def columns(self) -> dict[str, Column]:
        """By path."""
        layout, given = self._layout, self._cells.sent
        self._take_spellings()
        self._name_kinds()
        self._sent = {layout.headings[n].path: given[n] for n in layout.direct if n in given}
        for part in layout.parts:
            for path, column in self._built(part).items():
                self._add(path, column)
        self._check_nanoseconds()
        self._add_empty_elements()
        return self._sent

    def _built(self, part: Part) -> dict[str, Column]:
        if part.reads[0] not in self._cells.sent:
            return {}
        arguments, codes = self._cells.combinations([Field(name) for name in part.reads])
        results: list[Values] = []
        faults: dict[int, CellFault] = {}
        for each in zip(*arguments, strict=True):
            try:
                results.append({} if each[0] is None else part.build(*each))
            except CellFault as error:
                faults[len(results)] = error
                results.append({})
        for row in np.flatnonzero(np.isin(codes, list(faults))).tolist() if faults else ():
            if not any((row, name) in self._unread for name in part.reads):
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
        self._sent[path] = _over(column, self._sent.get(path))

    def _take_spellings(self) -> None:
        given = self._cells.sent
        for column in [name for name in given if name.endswith(AS_SENT)]:
            name = column.removesuffix(AS_SENT)
            spelt = self._built(Part((column, name), self._speller(name))).get(name)
            if spelt:
                given[name] = _over(spelt, given.get(name))

    def _speller(self, name: str) -> Callable[[str, str | None], Values]:
        kind = self._layout.headings[name].kind
        # A price's spelling may hold its sign, so the price itself reads it.
        is_read_later = name in measures.PRICES or name in measures.QUANTITIES

        def spell(as_sent: str, value: str | None) -> Values:
            if is_read_later and value is not None:
                return {}
            return {name: spellings.spelt(name, kind, value, as_sent)}

        return spell

    def _name_kinds(self) -> None:
        """The longest of the mapping's patterns that an id matches says what it is."""
        listed = {
            parties.ALGORITHM: self._mapping.algorithms,
            parties.PERSON: self._mapping.persons,
        }
        patterns = [(pattern, kind) for kind, own in listed.items() for pattern in own]
        patterns.sort(key=lambda each: -len(each[0]))
        given = self._cells.sent
        for name in given.keys() & parties.PATHS.keys() if patterns else ():
            values, codes = given[name]
            kinds = Column.of([value and _listed_kind(name, value, patterns) for value in values])
            by_pattern = Column(kinds.values, kinds.codes[codes])
            own = given.get(f"{name}_kind")
            given[f"{name}_kind"] = _over(own, by_pattern) if own else by_pattern

    def _check_nanoseconds(self) -> None:
        """It repeats `time`, for programs that would drop its last digits."""
        given = self._cells.sent
        if _TIME_NS not in given or _TIME not in given:
            return
        counts, times = given[_TIME_NS].cells(), given[_TIME].cells()
        for row, (count, time) in enumerate(zip(counts, times, strict=True)):
            if count and time and not _is_count_of(count, time):
                reason = spellings.contradiction(_TIME, time).reason
                self._flaws[row].append(Flaw(_TIME_NS, count, reason))

    def _add_empty_elements(self) -> None:
        def elements(text: str) -> Values:
            if not set(text.split()) <= _BY_TAG.keys():
                raise CellFault(f"may only name {either(_BY_TAG)}")
            return {_BY_TAG[tag]: EMPTY for tag in text.split()}

        named = self._built(Part((EMPTY_ELEMENTS,), elements))
        for path in filter(named.__contains__, MAY_BE_EMPTY):
            is_empty = present(named[path])
            for inner, column in self._sent.items():
                if inner.startswith(f"{path}/"):
                    is_empty &= ~present(column)
            if is_empty.any():
                self._sent[path] = Column([None, EMPTY], is_empty.astype(np.intp)).used()


def present(column: Column) -> np.ndarray:
    if None not in column.values:
        return np.ones(len(column.codes), bool)
    is_present: np.ndarray = column.codes != column.values.index(None)
    return is_present


def _over(upper: Column, lower: Column | None) -> Column:
    """`upper`'s value where it has one."""
    if lower is None:
        return upper
    merged = Column.of(upper.values + lower.values)
    codes = np.where(present(upper), upper.codes, lower.codes + len(upper.values))
    return Column(merged.values, merged.codes[codes]).used()


def _listed_kind(name: str, identifier: str, patterns: list[tuple[str, str]]) -> str | None:
    is_client = name == "client"
    settled = (parties.client_kind if is_client else parties.decider_kind)(identifier)
    if settled in (parties.LEI, parties.CODE):
        return None
    for pattern, kind in patterns:
        # A bare * is for what the law's formats leave open.
        if fnmatchcase(identifier, pattern) and not (settled and pattern == "*"):
            return None if is_client and kind == parties.ALGORITHM else kind
    return None


def without_repeated_times(block: pa.RecordBatch) -> pa.RecordBatch:
    """Spares the reading of each cell of `time_ns`, where Arrow can see that all agree."""
    with suppress(KeyError, pa.ArrowInvalid):
        instants = block[_TIME].cast(pa.timestamp("ns", "UTC")).cast(pa.int64())
        if block[_TIME_NS].cast(pa.int64()).equals(instants):
            return block.drop_columns([_TIME_NS])
    return block


def _is_count_of(count: str, time: str) -> bool:
    """As far as its digits go: a spreadsheet keeps 15 of the 19, and may show fewer."""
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
