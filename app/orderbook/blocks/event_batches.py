"""Joins chosen columns of events from many blocks into one batch, for replay.

A replay may read millions of events, so it cannot keep whole blocks or make a Python object for
each value. An `Extract` takes the events and columns that are needed out of one block, without
decoding them. An `EventBatch` joins the extracts.

An encoded column is a pair of a text and codes (see `app.orderbook.blocks.format`). The text is the
column's distinct values, each followed by the byte `END`. The codes are one integer for each event:
1 for the first value, 2 for the second, and 0 for no value. With `|` for `END`, the text `A|B|` and
the codes 2, 0, 1 stand for the values B, None and A.

Each block numbers its values in its own way, so a column gets common codes when it is first read.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.iso20022.batch.arrays import bytes_of, cut_at, take
from app.iso20022.batch.columns import Batch, Column, Field, Indices
from app.iso20022.write.column_writer import END
from app.orderbook.blocks.format import Block, Codes, Numbers, column_from
from app.rules.orders import sequence


class EventOrdering(NamedTuple):
    """The time and the sequence number of each event, by which events are put in order."""

    time: Numbers
    sequence: Numbers


class Extract(NamedTuple):
    """Chosen columns of chosen events. It holds no reference to the block that they came from.

    `places` has each event's place in the order of events: its time and its sequence number.
    `columns` maps each field's path to its encoded column, a text and codes.
    """

    places: EventOrdering
    columns: dict[str, tuple[bytes, Codes]]

    @classmethod
    def of(cls, block: Block, rows: Indices, paths: Iterable[str]) -> Self:
        coded = ((path, block.coded_at(path, rows)) for path in paths)
        places = EventOrdering(*(block.numbers(name, rows) for name in EventOrdering._fields))
        return cls(places, {path: column for path, column in coded if column})


def paths_read_by(fields: Iterable[Field]) -> Iterator[str]:
    """Yields the paths of the stored columns that are needed to work out these fields."""
    for field in fields:
        yield from paths_read_by(field.sources) if field.derive else [field.path]


class _JoinedExtracts:
    """The events of several extracts, one after another. Columns are merged on demand."""

    def __init__(self, extracts: Sequence[Extract]) -> None:
        self.places = EventOrdering(
            *map(np.concatenate, zip(*(e.places for e in extracts), strict=True))
        )
        # The events of extract `n` are those from `_edges[n]` up to `_edges[n + 1]`.
        self._edges = np.cumsum([0, *(len(extract.places.time) for extract in extracts)]).tolist()
        self._columns = [extract.columns for extract in extracts]
        self.paths = {path for columns in self._columns for path in columns}
        self._merged: dict[str, tuple[pa.Array, Codes]] = {}
        # In about half of the columns, all events have the same value. Those need no merging, and
        # this holds their texts.
        self.uniform = {path: text for path in self.paths if (text := self._only_value(path))}

    def _only_value(self, path: str) -> bytes | None:
        """Returns the column's text if every event has one and the same value, or else None."""
        text = self._columns[0][path][0] if path in self._columns[0] else b""
        # A text holds exactly one value if its first `END` is its last byte.
        if text.find(END) != len(text) - 1:
            return None
        for columns in self._columns:
            coded = columns.get(path)
            if not coded or coded[0] != text or not coded[1].all():
                return None
        return text

    def merged(self, path: str) -> tuple[pa.Array, Codes]:
        """Returns a column's distinct values, each with its end mark, and every event's code."""
        if path not in self._merged:
            self._merged[path] = self._merge(path)
        return self._merged[path]

    def _merge(self, path: str) -> tuple[pa.Array, Codes]:
        r"""Gives a column common codes, and removes it from the extracts to free memory.

        Here the value B has code 2 in the first extract and code 1 in the second:

        >>> places = EventOrdering(np.array([1, 2]), np.array([1, 2]))
        >>> first = Extract(places, {"/Id": (b"A\x1fB\x1f", np.array([1, 2], np.uint16))})
        >>> second = Extract(places, {"/Id": (b"B\x1f", np.array([0, 1], np.uint16))})
        >>> values, codes = _JoinedExtracts([first, second]).merged("/Id")
        >>> bytes_of(values), codes.tolist()
        (b'A\x1fB\x1f', [1, 2, 0, 2])
        """
        pieces = [
            (n, columns.pop(path)) for n, columns in enumerate(self._columns) if path in columns
        ]
        all_texts = b"".join(text for _, (text, _) in pieces)
        ends = np.flatnonzero(np.frombuffer(all_texts, np.uint8) == END[0]) + 1
        encoded = cut_at(all_texts, np.append(0, ends)).dictionary_encode()
        # Most columns have few values, and then need only one byte for each event.
        code_type = np.min_scalar_type(len(encoded.dictionary))
        # Item `i` is the common code of the `i`-th value in `all_texts`, counted from 1.
        common_codes = np.append(0, encoded.indices.to_numpy() + 1).astype(code_type)
        # For each extract, this is the number of values that come before its own.
        firsts = np.searchsorted(
            ends, np.cumsum([0, *(len(text) for _, (text, _) in pieces)]), "right"
        )
        codes = np.zeros(self._edges[-1], code_type)
        for (n, (_, local_codes)), first in zip(pieces, firsts.tolist(), strict=False):
            # This extract's code k has the common code `common_codes[first + k]`. Code 0 (no value)
            # must stay 0, so `common_codes[first]` is set to 0. That overwrites at most the entry
            # for an earlier extract's last value, and that extract is already translated.
            common_codes[first] = 0
            target = codes[self._edges[n] : self._edges[n + 1]]
            common_codes[first:].take(local_codes, out=target, mode="clip")
        return encoded.dictionary, codes


class EventBatch(Batch):
    """A batch of events from many blocks. It decodes only the columns that are asked for."""

    def __init__(self, extracts: _JoinedExtracts, rows: Indices | None = None) -> None:
        """Selects the events at `rows`. Without `rows`, it has all events in their given order."""
        self._extracts, self._is_all = extracts, rows is None
        self._rows = np.arange(len(extracts.places.time)) if rows is None else rows
        super().__init__(len(self._rows), {})

    @classmethod
    def in_given_order(cls, extracts: Sequence[Extract]) -> Self:
        """Joins one or more extracts, one after another. They cannot be used again."""
        return cls(_JoinedExtracts(extracts))

    @classmethod
    def in_time_order(cls, extracts: Sequence[Extract]) -> Self:
        """Joins one or more extracts, and sorts the events by time and then sequence number.

        Events that are equal in both keep their order. The batch takes columns out of the extracts,
        so they cannot be used again.
        """
        joined = _JoinedExtracts(extracts)
        places = joined.places
        time_steps, sequence_steps = np.diff(places.time), np.diff(places.sequence)
        if ((time_steps > 0) | (time_steps == 0) & (sequence_steps >= 0)).all():
            return cls(joined)
        return cls(joined, np.lexsort((places.sequence, places.time)))

    @property
    def times(self) -> NDArray[np.int64]:
        times = self._extracts.places.time
        return times if self._is_all else times[self._rows]

    @property
    def sequences(self) -> NDArray[np.int64]:
        numbers = self._extracts.places.sequence
        return numbers if self._is_all else numbers[self._rows]

    def sequence_order(self, streams: Indices) -> Indices | None:
        """Returns the row indices that put each stream's events in the order they happened.

        `streams` has a number for each event (see `app.rules.orders.sequence`). Events change
        places only within their stream. The batch must be in time order. The result is None if no
        sequence number falls within a stream, which is usual and quick to see.

        >>> places = EventOrdering(time=np.array([1, 2, 3]), sequence=np.array([9, 8, 7]))
        >>> events = EventBatch.in_time_order([Extract(places, {})])
        >>> events.sequence_order(np.array([1, 2, 1])).tolist()
        [2, 1, 0]
        """
        numbers = self.sequences
        if (numbers[1:] >= numbers[:-1]).all():
            return None
        rows = streams.argsort(kind="stable")
        falls = (np.diff(streams[rows]) == 0) & (np.diff(numbers[rows]) < 0)
        if not falls.any():
            return None
        rows = rows[np.isin(streams[rows], streams[rows[1:][falls]])]
        order = np.arange(self.size)
        order[rows] = rows[sequence.in_sequence(streams[rows], self.times[rows], numbers[rows])]
        return order

    def has(self, *fields: Field) -> NDArray[np.bool_]:
        """Tells, for each event, whether it has any value that these fields are read from."""
        has_value = np.zeros(self.size, bool)
        for path in self._extracts.paths.intersection(paths_read_by(fields)):
            has_value |= path in self._extracts.uniform or self._common_codes(path) > 0
        return has_value

    def codes(self, field: Field) -> Indices:
        """Returns a code for each event: equal codes for equal values as sent, and 0 for none."""
        if field.path not in self._extracts.paths:
            return self._zeros
        if field.path in self._extracts.uniform:
            return np.ones(self.size, np.intp)
        return self._common_codes(field.path).astype(np.intp)

    def take(self, rows: Indices) -> "EventBatch":
        return EventBatch(self._extracts, self._rows[rows])

    def load(self, path: str) -> Column | None:
        """Decodes the column at `path`, or returns None if there is none.

        `Batch` calls this when a field is asked for.
        """
        if (text := self._extracts.uniform.get(path)) and (
            one := column_from(path, text, np.ones(1, np.intp))
        ):
            return self.constant(one.values[0])
        return (
            column_from(path, *self._encoded_column(path)) if path in self._extracts.paths else None
        )

    def extract(self) -> Extract:
        """Returns these events as an extract, without the values that only other events have."""
        places = EventOrdering(*(numbers[self._rows] for numbers in self._extracts.places))
        return Extract(places, {path: self._encoded_column(path) for path in self._extracts.paths})

    def _common_codes(self, path: str) -> Codes:
        """Returns the code of each of this batch's events, among the values of all extracts."""
        every = self._extracts.merged(path)[1]
        return every if self._is_all else every.take(self._rows)

    def _encoded_column(self, path: str) -> tuple[bytes, Codes]:
        """Returns a column's text and codes, with only the values that these events have.

        The codes are renumbered to match that text, so they may differ from `_common_codes`.
        """
        values = self._extracts.merged(path)[0]
        codes, is_used = self._common_codes(path), np.zeros(len(values) + 1, bool)
        is_used[codes], is_used[0] = True, False
        if is_used[1:].all():
            return bytes_of(values) if len(values) else b"", codes
        used = np.flatnonzero(is_used)
        text = bytes_of(take(values, used - 1)) if len(used) else b""
        return text, is_used.cumsum(dtype=np.uint32)[codes]
