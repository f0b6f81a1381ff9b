"""Holds records as columns, so that work is done once for each distinct value.

Thousands of order events name only a few instruments, members and prices. A `Column` therefore
holds each distinct value once, and for each row a code, which is the index of the row's value. A
check or a conversion is called for the distinct values, and NumPy spreads its results over the
rows.

A `Batch` is the columns of some records. A `Field` names a column: either one that was sent, or one
that is derived from others when it is first asked for.

>>> side = Field("/Side")
>>> batch = Batch(3, {"/Side": Column.of(["BUYI", None, "BUYI"])})
>>> batch.cells(side.map(str.lower))
['buyi', None, 'buyi']
>>> batch.equals(side, "BUYI").tolist()
[True, False, True]
"""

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


def _read_only(codes: Indices) -> Indices:
    codes.flags.writeable = False
    return codes


# Small batches share these arrays of codes, so that they need not allocate their own.
_COUNTING = [_read_only(np.arange(size)) for size in range(_FEW_ROWS)]
_ZEROS = [_read_only(np.zeros(size, np.intp)) for size in range(_FEW_ROWS)]


def counting(size: int) -> Indices:
    """Returns the codes 0, 1, 2 and so on, for a column in which all rows differ.

    The array may be shared, so it must not be changed.
    """
    return _COUNTING[size] if size < _FEW_ROWS else np.arange(size)


def _zeros(size: int) -> Indices:
    return _ZEROS[size] if size < _FEW_ROWS else np.zeros(size, np.intp)


@dataclass(frozen=True, eq=False)
class Field:
    """Names one value of each record: the value sent at `path`, or one derived from `sources`.

    For a derived field, `path` is only the place to which a finding about it points.
    """

    path: str
    derive: Callable[..., Any] | None = None
    sources: tuple["Field", ...] = ()
    # A faster form of `derive` for large batches. It takes all values of the first source, and
    # returns all results. If it returns None, `derive` is called for each value as usual.
    at_once: Callable[[list[Any]], list[Any] | None] | None = None

    @cached_property
    def roots(self) -> frozenset[str]:
        """The paths that the field depends on. It is absent from a batch with none of them."""
        return self.sources[0].roots if self.derive else frozenset({self.path})

    def map(
        self,
        derive: Callable[..., Any],
        *others: "Field",
        at_once: Callable[[list[Any]], list[Any] | None] | None = None,
    ) -> "Field":
        """Returns a field whose value is `derive(this value, *the values of the others)`.

        The new field is absent wherever this one is. The other values may be None.
        """
        return Field(self.path, derive, (self, *others), at_once)


def combine(path: str, derive: Callable[..., Any], *sources: Field) -> Field:
    """Returns a field whose value is `derive(*the values of the sources)`.

    Unlike with `Field.map`, `derive` is called if any one of the sources is present.
    """
    return _Combined(path, derive, sources)


class _Combined(Field):
    """A field made by `combine`, which does not need its first source to be present."""

    @cached_property
    def roots(self) -> frozenset[str]:
        return frozenset(path for source in self.sources for path in source.roots)


# A record's layout is the paths of the values that it has, in schema order, each after a space.
LAYOUT = Field("layout")
# The record's JSON form, as bytes.
JSON = Field("json")
# The record's ordinal in the message, its report's number (0 without reports), and its line.
ORDINAL, REPORT, LINE = Field("ordinal"), Field("report"), Field("line")


class Column(NamedTuple):
    """One value for each row: row `n` has `values[codes[n]]`. None is an absent value."""

    values: list[Any]
    codes: Indices

    @classmethod
    def of(cls, cells: Sequence[Any]) -> Self:
        """Makes a column from the value of each row.

        >>> Column.of(["a", "b", "a"])
        Column(values=['a', 'b'], codes=array([0, 1, 0]))
        """
        distinct, size = list(dict.fromkeys(cells)), len(cells)
        if len(distinct) == size:
            return cls(distinct, counting(size))
        if len(distinct) == 1:
            return cls(distinct, _zeros(size))
        numbered = dict(zip(distinct, range(size), strict=False))
        return cls(distinct, np.fromiter(map(numbered.__getitem__, cells), np.intp, size))

    def cells(self) -> list[Any]:
        """Returns the value of each row."""
        return self.at(self.codes)

    def at(self, codes: Indices) -> list[Any]:
        """Returns the value for each of these codes, in the quickest way for so many codes."""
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
        """Returns a column of these rows, in this order."""
        return Column(self.values, self.codes[rows]).used()

    def filter(self, is_kept: NDArray[np.bool_]) -> "Column":
        """Keeps the rows that are marked as true, in their order."""
        return self.take(np.flatnonzero(is_kept))

    def used(self) -> "Column":
        """Returns the same column without the values that no row has.

        >>> Column(["a", "b", "c"], np.array([2, 0, 2])).used()
        Column(values=['a', 'c'], codes=array([1, 0, 1]))
        """
        is_used = np.zeros(len(self.values), bool)
        is_used[self.codes] = True
        if is_used.all():
            return self
        return Column(self.at(np.flatnonzero(is_used)), (is_used.cumsum() - 1)[self.codes])

    def where(self, holds: Callable[[Any], object]) -> NDArray[np.bool_]:
        """Tells, for each row, whether it has a value for which `holds` is true."""
        passes = [value is not None and bool(holds(value)) for value in self.values]
        return np.array(passes, bool)[self.codes]

    def isin(self, wanted: Container[Any]) -> NDArray[np.bool_]:
        """Tells, for each row, whether it has a value that is among the wanted ones."""
        return self.where(wanted.__contains__)


class Combinations(NamedTuple):
    """The combinations of some fields' values, with one list in `arguments` for each field.

    Row `n` has the values at the index `codes[n]` of those lists.
    """

    arguments: list[list[Any]]
    codes: Indices


class Batch:
    """The columns of some records of one type.

    `sent` has the records' own columns by path, and leaves out a column that no record has.
    `shared` has the values that `share` gave to all records.
    """

    def __init__(self, size: int, sent: dict[str, Column]) -> None:
        self.size, self.sent = size, sent
        self.shared: dict[str, Column] = {}
        self._derived: dict[Field, Column | None] = {}
        self._zeros = _zeros(size)
        self._absent = self.constant(None)

    def __len__(self) -> int:
        return self.size

    def constant(self, value: object) -> Column:
        """Returns a column in which every record has this value."""
        return Column([value], self._zeros)

    def share(self, field: Field, value: object) -> None:
        """Gives every record the same value for a field that is not part of the record itself."""
        self.shared[field.path] = self.constant(value)

    def column(self, field: Field) -> Column | None:
        """Returns the field's column, or None if no record has it. It is derived only once."""
        if field in self._derived:
            return self._derived[field]
        if not self.size:
            return None
        if not field.derive and (given := self.sent.get(field.path) or self.shared.get(field.path)):
            return given
        column = self._derive(field) if field.derive else self.load(field.path)
        self._derived[field] = column
        return column

    def load(self, path: str) -> Column | None:
        """Returns a column that is neither sent nor shared, or None if there is none.

        A subclass overrides this to read its columns only when they are asked for.
        """
        return None

    def cells(self, field: Field) -> list[Any]:
        """Returns the field's value for each record, with None where it is absent."""
        column = self.column(field)
        return [None] * self.size if column is None else column.cells()

    def rows(self, *fields: Field) -> Iterator[tuple[Any, ...]]:
        """Yields a tuple of these fields' values for each record."""
        return zip(*map(self.cells, fields), strict=True)

    def where(self, field: Field, holds: Callable[[Any], object]) -> NDArray[np.bool_]:
        """Tells, for each record, whether the field has a value for which `holds` is true."""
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
        return self.where(field, lambda actual: actual != value)

    def filter(self, is_kept: NDArray[np.bool_]) -> Self:
        """Keeps the records that are marked as true, in their order."""
        return cast(Self, self.take(np.flatnonzero(is_kept)))

    def combinations(self, fields: Sequence[Field]) -> Combinations:
        """Returns the combinations of these fields' values that occur in the records.

        Each is listed once, except in a small batch, where finding repeats costs more than it
        saves.

        >>> batch = Batch(3, {"a": Column.of([1, 2, 1]), "b": Column.of(["x", "x", "x"])})
        >>> batch.combinations([Field("a"), Field("b")])
        Combinations(arguments=[[1, 2], ['x', 'x']], codes=array([0, 1, 0]))
        """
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
        # Only one column varies, so the single value of each other column is repeated to match.
        values, codes = varying[0]
        count = len(values)
        return Combinations([c.values * (count // len(c.values)) for c in columns], codes)

    def take(self, rows: Indices) -> "Batch":
        """Returns a batch of these rows, in this order."""
        taken = ((path, column.take(rows)) for path, column in self.sent.items())
        sent = {path: column for path, column in taken if column.values not in ([], [None])}
        batch = Batch(len(rows), sent)
        batch.shared = {
            path: batch.constant(column_of_one.values[0])
            for path, column_of_one in self.shared.items()
        }
        return batch

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        """Returns one batch with the records of all the batches, in order.

        If more than one batch has records, only the sent columns are kept, and not the shared ones.
        """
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
        """Returns an example row for each distinct combination, and each row's combination.

        >>> columns = [Column.of("aaba"), Column.of("xyxx")]
        >>> Batch(4, {})._distinct_rows(columns)
        (array([3, 1, 2]), array([0, 1, 2, 0]))
        """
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
        """Computes a derived field's column, with one call for each combination of its sources."""
        needs_first, sources = not isinstance(field, _Combined), field.sources
        first = self.column(sources[0]) if needs_first else any(map(self.column, sources))
        if not first:
            return None
        arguments, codes = self.combinations(sources)
        assert field.derive
        if not needs_first:
            absent = (None,) * len(arguments)
            given = zip(*arguments, strict=True)
            results = [
                None if combination == absent else field.derive(*combination)
                for combination in given
            ]
        elif (
            field.at_once
            and self.size >= _FEW_ROWS
            and (all_results := field.at_once(arguments[0]))
        ):
            results = all_results
        else:
            results = where_given(field.derive, arguments)
        if len(results) == 1:
            return None if results[0] is None else Column(results, codes)
        values, renumbered = Column.of(results)
        if values == [None]:
            return None
        return Column(values, codes if len(values) == len(results) else renumbered[codes])


class OneRecord(Batch):
    """A batch of one record, which derives its fields as plain values.

    Making a column for each derived field would cost far more than it saves.
    """

    def __init__(self, sent: dict[str, Column]) -> None:
        super().__init__(1, sent)
        self._values: dict[Field, Any] = {}

    def value(self, field: Field) -> Any:
        """Returns the record's value of the field, or None if it is absent."""
        if not field.derive:
            column = self.sent.get(field.path) or self.shared.get(field.path)
            return (
                column.values[column.codes[0] if len(column.values) > 1 else 0] if column else None
            )
        if field in self._values:
            return self._values[field]
        derived = None
        if type(field) is _Combined:
            given = list(map(self.value, field.sources))
            derived = field.derive(*given) if given.count(None) < len(given) else None
        elif (first := self.value(field.sources[0])) is not None:
            derived = field.derive(first, *map(self.value, field.sources[1:]))
        self._values[field] = derived
        return derived

    def cells(self, field: Field) -> list[Any]:
        return [self.value(field)]


def where_given(function: Callable[..., Any], arguments: list[list[Any]]) -> list[Any]:
    """Calls the function for each row of arguments, but gives None where the first is None.

    >>> where_given(pow, [[2, None, 3], [2, 2, 2]])
    [4, None, 9]
    """
    if None not in arguments[0]:
        return list(map(function, *arguments))
    return [None if row[0] is None else function(*row) for row in zip(*arguments, strict=True)]


def _renumbered(keys: Indices, room: int) -> tuple[Indices, int]:
    """Numbers the distinct keys from 0, and returns each key's number and their count.

    All keys are below `room`. If that is small enough, a table of that size replaces a sort.

    >>> _renumbered(np.array([7, 2, 7]), 10)
    (array([1, 0, 1]), 2)
    """
    if room > 16 * len(keys):
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, len(distinct)
    numbers = np.zeros(room, np.intp)
    numbers[keys] = 1
    numbers.cumsum(out=numbers)
    return numbers[keys] - 1, int(numbers[-1])
