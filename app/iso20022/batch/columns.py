"""Records as columns. A column holds each distinct value once, so work is done once for each."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]
# Below this many rows, plain Python is quicker than the calls into NumPy.
_FEW_ROWS = 100
_ROWS_NOT_WORTH_COMPARING = 40


def _shared(codes: Indices) -> Indices:
    codes.flags.writeable = False
    return codes


_COUNTING = [_shared(np.arange(size)) for size in range(_FEW_ROWS)]
_ZEROS = [_shared(np.zeros(size, np.intp)) for size in range(_FEW_ROWS)]


def counting(size: int) -> Indices:
    """The codes of a column in which each row has a value of its own."""
    return _COUNTING[size] if size < _FEW_ROWS else np.arange(size)


def _zeros(size: int) -> Indices:
    return _ZEROS[size] if size < _FEW_ROWS else np.zeros(size, np.intp)


@dataclass(frozen=True, eq=False)
class Field:
    """A value of each record: the one sent at `path`, or one derived from other fields."""

    path: str
    derive: Callable[..., Any] | None = None
    sources: tuple["Field", ...] = ()
    # Derives a whole list at once, or gives None where it cannot.
    at_once: Callable[[list[Any]], list[Any] | None] | None = None

    @cached_property
    def roots(self) -> frozenset[str]:
        """It is absent from a batch that has none of these paths."""
        return self.sources[0].roots if self.derive else frozenset({self.path})

    def map(
        self,
        derive: Callable[..., Any],
        *others: "Field",
        at_once: Callable[[list[Any]], list[Any] | None] | None = None,
    ) -> "Field":
        """Absent where this field is, whatever the others hold."""
        return Field(self.path, derive, (self, *others), at_once)


def combine(path: str, derive: Callable[..., Any], *sources: Field) -> Field:
    """Absent only where all of the sources are."""
    return _Combined(path, derive, sources)


class _Combined(Field):
    @cached_property
    def roots(self) -> frozenset[str]:
        return frozenset(path for source in self.sources for path in source.roots)


# The paths of the values that the record has, in schema order, each after a space.
LAYOUT = Field("layout")
# The record's JSON form, as bytes.
JSON = Field("json")
# Its ordinal in the message, its report's number (0 if there are no reports), and its line.
ORDINAL, REPORT, LINE = Field("ordinal"), Field("report"), Field("line")


class Column(NamedTuple):
    """Row `n` has the value `values[codes[n]]`. None stands for an absent value."""

    values: list[Any]
    codes: Indices

    @classmethod
    def of(cls, cells: Sequence[Any]) -> Self:
        distinct, size = list(dict.fromkeys(cells)), len(cells)
        if len(distinct) == size:
            return cls(distinct, counting(size))
        if len(distinct) == 1:
            return cls(distinct, _zeros(size))
        numbered = dict(zip(distinct, range(size), strict=False))
        return cls(distinct, np.fromiter(map(numbered.__getitem__, cells), np.intp, size))

    def cells(self) -> list[Any]:
        return self.at(self.codes)

    def at(self, codes: Indices) -> list[Any]:
        values, size = self.values, len(codes)
        if len(values) == 1:
            return values * size
        if size < _FEW_ROWS and codes is _COUNTING[size]:
            return values[:size]
        if size < _FEW_ROWS or size * 4 < len(values):
            return [values[code] for code in codes.tolist()]
        cells: list[Any] = np.fromiter(values, object, len(values))[codes].tolist()
        return cells

    def take(self, rows: Indices) -> "Column":
        return Column(self.values, self.codes[rows]).used()

    def filter(self, is_kept: NDArray[np.bool_]) -> "Column":
        """Keeps the rows that are marked as true, in their order."""
        return self.take(np.flatnonzero(is_kept))

    def used(self) -> "Column":
        """Without the values that no row has."""
        is_used = np.zeros(len(self.values), bool)
        is_used[self.codes] = True
        if is_used.all():
            return self
        return Column(self.at(np.flatnonzero(is_used)), (is_used.cumsum() - 1)[self.codes])

    def where(self, holds: Callable[[Any], object]) -> NDArray[np.bool_]:
        """For each row, whether its value passes. An absent value never does."""
        passes = [value is not None and bool(holds(value)) for value in self.values]
        return np.array(passes, bool)[self.codes]

    def isin(self, wanted: Container[Any]) -> NDArray[np.bool_]:
        """Tells, for each row, whether it has a value that is among the wanted ones."""
        return self.where(wanted.__contains__)


class Combinations(NamedTuple):
    """Row `n` has the arguments at `codes[n]` in each list."""

    arguments: list[list[Any]]
    codes: Indices


class Batch:
    """Some records of one type. A column that no record has is left out."""

    def __init__(self, size: int, sent: dict[str, Column]) -> None:
        self.size, self.sent = size, sent
        self.shared: dict[str, Column] = {}
        self._derived: dict[Field, Column | None] = {}
        self._zeros = _zeros(size)
        self._absent = self.constant(None)

    def __len__(self) -> int:
        return self.size

    def constant(self, value: object) -> Column:
        return Column([value], self._zeros)

    def share(self, field: Field, value: object) -> None:
        """Gives every record a value that is no part of it."""
        self.shared[field.path] = self.constant(value)

    def column(self, field: Field) -> Column | None:
        if field in self._derived:
            return self._derived[field]
        if not self.size:
            return None
        if not field.derive and (given := self.sent.get(field.path) or self.shared.get(field.path)):
            return given
        found = self._derive(field) if field.derive else self.load(field.path)
        self._derived[field] = found
        return found

    def load(self, path: str) -> Column | None:
        """For a batch that opens its columns only as they are asked for."""
        return None

    def cells(self, field: Field) -> list[Any]:
        column = self.column(field)
        return [None] * self.size if column is None else column.cells()

    def rows(self, *fields: Field) -> Iterator[tuple[Any, ...]]:
        return zip(*map(self.cells, fields), strict=True)

    def where(self, field: Field, holds: Callable[[Any], object]) -> NDArray[np.bool_]:
        column = self.column(field)
        return np.zeros(self.size, bool) if column is None else column.where(holds)

    def isin(self, field: Field, wanted: Container[Any]) -> NDArray[np.bool_]:
        """Tells, for each record, whether the field has a value that is among the wanted ones."""
        column = self.column(field)
        return np.zeros(self.size, bool) if column is None else column.isin(wanted)

    def equals(self, field: Field, value: object) -> NDArray[np.bool_]:
        """Tells, for each record, whether the field has this value."""
        return self.isin(field, (value,))

    def differs_from(self, field: Field, value: object) -> NDArray[np.bool_]:
        """Tells, for each record, whether the field has another value. An absent one does not."""
        return self.where(field, lambda own: own != value)

    def filter(self, is_kept: NDArray[np.bool_]) -> Self:
        """Keeps the records that are marked as true, in their order."""
        return cast(Self, self.take(np.flatnonzero(is_kept)))

    def combinations(self, fields: Sequence[Field]) -> Combinations:
        """The combinations of these fields' values; each only once, unless the rows are few."""
        if not self.size:
            return Combinations([[] for _ in fields], self._zeros)
        if len(fields) == 1 and (only := self.column(fields[0])):
            return Combinations([only.values], only.codes)
        columns, varying = [], []
        for field in fields:
            columns.append(column := self.column(field) or self._absent)
            if len(column.values) > 1:
                varying.append(column)
        if not varying:
            return Combinations([column.values for column in columns], self._zeros)
        if len(varying) > 1 and self.size <= _ROWS_NOT_WORTH_COMPARING:
            return Combinations([c.at(c.codes) for c in columns], counting(self.size))
        if len(varying) > 1:
            examples, codes = self._distinct_rows(varying)
            return Combinations([column.at(column.codes[examples]) for column in columns], codes)
        values, codes = varying[0]
        count = len(values)
        return Combinations([c.values * (count // len(c.values)) for c in columns], codes)

    def take(self, rows: Indices) -> "Batch":
        """These rows, in this order."""
        taken = ((path, column.take(rows)) for path, column in self.sent.items())
        sent = {path: column for path, column in taken if column.values not in ([], [None])}
        batch = Batch(len(rows), sent)
        batch.shared = {path: batch.constant(each.values[0]) for path, each in self.shared.items()}
        return batch

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        if len(batches := [batch for batch in batches if batch.size]) == 1:
            return batches[0]
        sent = {}
        for path in {path: None for batch in batches for path in batch.sent}:
            columns = [batch.sent.get(path) or batch.constant(None) for batch in batches]
            merged = Column.of([value for column in columns for value in column.values])
            firsts = np.cumsum([0, *(len(column.values) for column in columns)])
            codes = [column.codes + first for column, first in zip(columns, firsts, strict=False)]
            sent[path] = Column(merged.values, merged.codes[np.concatenate(codes)])
        return cls(sum(map(len, batches)), sent)

    def _distinct_rows(self, columns: list[Column]) -> tuple[Indices, Indices]:
        """A row for each distinct combination, and which of them each row has."""
        rows = np.arange(self.size)
        if any(len(column.values) == self.size for column in columns):
            return rows, rows
        codes, count = columns[0].codes, len(columns[0].values)
        for column in columns[1:]:
            room = count * len(column.values)
            codes, count = _renumbered(codes * len(column.values) + column.codes, room)
        examples = np.empty(count, np.intp)
        examples[codes] = rows
        return examples, codes

    def _derive(self, field: Field) -> Column | None:
        needs_first, sources = not isinstance(field, _Combined), field.sources
        first = self.column(sources[0]) if needs_first else any(map(self.column, sources))
        if not first:
            return None
        arguments, codes = self.combinations(sources)
        assert field.derive
        if not needs_first:
            absent = (None,) * len(arguments)
            given = zip(*arguments, strict=True)
            results = [None if each == absent else field.derive(*each) for each in given]
        elif field.at_once and self.size >= _FEW_ROWS and (whole := field.at_once(arguments[0])):
            results = whole
        else:
            results = where_given(field.derive, arguments)
        if len(results) == 1:
            return None if results[0] is None else Column(results, codes)
        values, renumbered = Column.of(results)
        if values == [None]:
            return None
        return Column(values, codes if len(values) == len(results) else renumbered[codes])


class OneRecord(Batch):
    """Works on plain values, since a column of one costs far more than it saves."""

    def __init__(self, sent: dict[str, Column]) -> None:
        super().__init__(1, sent)
        self._values: dict[Field, Any] = {}

    def value(self, field: Field) -> Any:
        if not field.derive:
            column = self.sent.get(field.path) or self.shared.get(field.path)
            return (
                column.values[column.codes[0] if len(column.values) > 1 else 0] if column else None
            )
        if field in self._values:
            return self._values[field]
        found = None
        if type(field) is _Combined:
            given = list(map(self.value, field.sources))
            found = field.derive(*given) if given.count(None) < len(given) else None
        elif (first := self.value(field.sources[0])) is not None:
            found = field.derive(first, *map(self.value, field.sources[1:]))
        self._values[field] = found
        return found

    def cells(self, field: Field) -> list[Any]:
        return [self.value(field)]


def where_given(function: Callable[..., Any], arguments: list[list[Any]]) -> list[Any]:
    """The function's result for each set of arguments; None where the first is absent."""
    if None not in arguments[0]:
        return list(map(function, *arguments))
    return [None if each[0] is None else function(*each) for each in zip(*arguments, strict=True)]


def _renumbered(keys: Indices, room: int) -> tuple[Indices, int]:
    """Keys below `room`, numbered from 0 without gaps; and how many there are."""
    if room > 16 * len(keys):
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, len(distinct)
    numbers = np.zeros(room, np.intp)
    numbers[keys] = 1
    numbers.cumsum(out=numbers)
    return numbers[keys] - 1, int(numbers[-1])
