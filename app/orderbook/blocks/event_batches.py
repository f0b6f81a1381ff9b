"""Chosen columns of events from many blocks, as one batch."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.iso20022.batch.arrays import bytes_of, cut_at, take
from app.iso20022.batch.columns import Batch, Column, Field, Indices
from app.iso20022.values import DAY
from app.iso20022.write.column_writer import END
from app.orderbook.blocks.format import Block, Numbers, column_from

_Codes = NDArray[np.uint16] | NDArray[np.uint32]


class EventOrdering(NamedTuple):
    time: Numbers
    sequence: Numbers


class Extract(NamedTuple):
    """Holds nothing else of its block. Each column is a text and codes, as in a block."""

    places: EventOrdering
    columns: dict[str, tuple[bytes, _Codes]]

    @classmethod
    def of(cls, block: Block, rows: Indices, paths: Iterable[str]) -> Self:
        coded = ((path, block.coded_at(path, rows)) for path in paths)
        chosen = slice(None) if len(rows) == block.size else rows
        places = EventOrdering(*(block.numbers(name, chosen) for name in EventOrdering._fields))
        return cls(places, {path: column for path, column in coded if column})


def paths_read_by(fields: Iterable[Field]) -> Iterator[str]:
    for field in fields:
        yield from paths_read_by(field.sources) if field.derive else [field.path]


class _Extracts:
    def __init__(self, extracts: Sequence[Extract]) -> None:
        self.places = EventOrdering(
            *map(np.concatenate, zip(*(e.places for e in extracts), strict=True))
        )
        self._edges = np.cumsum([0, *(len(each.places.time) for each in extracts)]).tolist()
        self._columns = [each.columns for each in extracts]
        self.paths = {path for columns in self._columns for path in columns}
        self._merged: dict[str, tuple[pa.Array, _Codes]] = {}
        # The text of each column in which every event has the same value, as in about half.
        self.uniform = {path: text for path in self.paths if (text := self._only_value(path))}

    def _only_value(self, path: str) -> bytes | None:
        text = self._columns[0][path][0] if path in self._columns[0] else b""
        if text.find(END) != len(text) - 1:
            return None
        own = (each.get(path) for each in self._columns)
        return text if all(each and each[0] == text and each[1].all() for each in own) else None

    def merged(self, path: str) -> tuple[pa.Array, _Codes]:
        """The distinct values, each with its end mark, and every event's code."""
        if path not in self._merged:
            self._merged[path] = self._merge(path)
        return self._merged[path]

    def _merge(self, path: str) -> tuple[pa.Array, _Codes]:
        own = [(n, each.pop(path)) for n, each in enumerate(self._columns) if path in each]
        stock = b"".join(text for _, (text, _) in own)
        ends = np.flatnonzero(np.frombuffer(stock, np.uint8) == END[0]) + 1
        encoded = cut_at(stock, np.append(0, ends)).dictionary_encode()
        numbers = np.append(0, encoded.indices.to_numpy() + 1).astype(np.uint32)
        firsts = np.searchsorted(
            ends, np.cumsum([0, *(len(text) for _, (text, _) in own)]), "right"
        )
        codes = np.zeros(self._edges[-1], np.uint32)
        for (n, (_, local)), first in zip(own, firsts.tolist(), strict=False):
            # The number before an extract's first has been used, and now stands for absence.
            numbers[first] = 0
            numbers[first:].take(local, out=codes[self._edges[n] : self._edges[n + 1]], mode="clip")
        return encoded.dictionary, codes


class EventBatch(Batch):
    """Makes Python objects only of the columns that are asked for."""

    def __init__(self, extracts: _Extracts, rows: Indices | None = None) -> None:
        """Without `rows`, all the events as they come."""
        self._extracts, self._is_all = extracts, rows is None
        self._rows = np.arange(len(extracts.places.time)) if rows is None else rows
        super().__init__(len(self._rows), {})

    @classmethod
    def in_time_order(cls, extracts: Sequence[Extract]) -> Self:
        """Takes the columns out of `extracts`, of which there is at least one. Ties stay put."""
        joined = _Extracts(extracts)
        at = joined.places
        later, higher = np.diff(at.time), np.diff(at.sequence)
        if ((later > 0) | (later == 0) & (higher >= 0)).all():
            return cls(joined)
        return cls(joined, np.lexsort((at.sequence, at.time)))

    @property
    def times(self) -> NDArray[np.int64]:
        times = self._extracts.places.time
        return times if self._is_all else times[self._rows]

    @property
    def sequences(self) -> NDArray[np.int64]:
        numbers = self._extracts.places.sequence
        return numbers if self._is_all else numbers[self._rows]

    def sequence_order(self) -> Indices | None:
        """The rows, which are in time order, by day and sequence number; None if they are so."""
        sequences = self.sequences
        if not len(falls := np.flatnonzero(sequences[1:] < sequences[:-1])):
            return None
        days = self.times // DAY
        return np.lexsort((sequences, days)) if (days[falls] == days[falls + 1]).any() else None

    def has(self, *fields: Field) -> NDArray[np.bool_]:
        """Whether anything that these are read from was sent. Decodes no value."""
        found = np.zeros(self.size, bool)
        for path in self._extracts.paths.intersection(paths_read_by(fields)):
            found |= path in self._extracts.uniform or self._own_codes(path) > 0
        return found

    def codes(self, field: Field) -> Indices:
        """Equal where the values sent are, and 0 where there is none."""
        if field.path not in self._extracts.paths:
            return self._zeros
        if field.path in self._extracts.uniform:
            return np.ones(self.size, np.intp)
        return self._own_codes(field.path).astype(np.intp)

    def take(self, rows: Indices) -> "EventBatch":
        return EventBatch(self._extracts, self._rows[rows])

    def load(self, path: str) -> Column | None:
        if (text := self._extracts.uniform.get(path)) and (
            one := column_from(path, text, np.ones(1, np.intp))
        ):
            return self.constant(one.values[0])
        return column_from(path, *self._coded(path)) if path in self._extracts.paths else None

    def extract(self) -> Extract:
        places = EventOrdering(*(numbers[self._rows] for numbers in self._extracts.places))
        return Extract(places, {path: self._coded(path) for path in self._extracts.paths})

    def _own_codes(self, path: str) -> _Codes:
        every = self._extracts.merged(path)[1]
        return every if self._is_all else every.take(self._rows)

    def _coded(self, path: str) -> tuple[bytes, _Codes]:
        values = self._extracts.merged(path)[0]
        codes, is_used = self._own_codes(path), np.zeros(len(values) + 1, bool)
        is_used[codes], is_used[0] = True, False
        if is_used[1:].all():
            return bytes_of(values) if len(values) else b"", codes
        used = np.flatnonzero(is_used)
        text = bytes_of(take(values, used - 1)) if len(used) else b""
        return text, is_used.cumsum(dtype=np.uint32)[codes]
