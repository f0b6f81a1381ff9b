r"""Encodes and decodes a block of order events. This is stored format 2: never change its bytes.

Events repeat most of their values, and a query needs few of their fields. So a block stores a
column for each field. A column holds each distinct value once, and a small integer, the code, for
each event. A column is named by the field's XML path. A field that no event has gets no column.

The columns are divided between two sections. `main` has those that replay and most filters need.
Postgres compresses it, and so can open it for the SQL view `active_order_events`. `rest` has the
other columns, and we compress it as one zstd frame. The number of events is stored beside the
sections, in the block's row.

Before compression, a section consists of these parts, in this order:

- A directory of three lines, with a line feed between them. The lines give the columns' names, the
  lengths of their texts in bytes, and their numbers of planes. Entries are separated by a space,
  and numbers are in decimal.
- One NUL byte.
- The text of each column, in UTF-8.
- The planes of each column. A plane has one byte for each event. The first plane holds the lowest
  byte of every code, the second plane the next byte, and so on. Bytes of one rank are alike, so
  they compress well together.

In a column of values, the text is the distinct values, each followed by the byte 0x1F (`END`),
which XML cannot hold. Code 1 means the first value, and code 0 means that the event lacks the
field. If there is no plane, every code is 1. Booleans are written as `true` and `false`.

A column of numbers has a name that begins with `#`. Its text is the smallest number, in decimal,
and an event's number is that plus its code. If there is no plane, every code is 0. `main` begins
with five such columns, those of `LedgerPlaces`.

This section holds three events. Their times are 100, 101 and 105. The first is a buy, the second
has no side, and the third is a sell:

>>> times = _encode_numbers("time", np.array([100, 101, 105]))
>>> sides = _encode_values("/Side", Column.of(["BUYI", None, "SELL"]), is_boolean=False)
>>> _encode_section([times, sides])
b'#time /Side\n3 10\n1 1\x00100BUYI\x1fSELL\x1f\x00\x01\x05\x01\x00\x02'
"""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import orjson
import zstandard
from numpy.typing import NDArray

from app.database.compression import compress, decompress
from app.iso20022.batch.columns import Batch, Column, Field, Indices
from app.iso20022.write.column_writer import END, Texts, WrittenRecords, write_record, write_records
from app.iso20022.write.writer import Syntax
from app.rules.fields.rts24 import EVENT

BLOCK_EVENTS = 4000
Numbers = NDArray[np.int64]
Codes = NDArray[np.unsignedinteger[Any]]
# The exceptions that decoding damaged bytes can raise.
DAMAGE = (ValueError, LookupError, ArithmeticError, AssertionError, TypeError, zstandard.ZstdError)

# A column is stored in the section `main` if its path begins with one of these.
MAIN_PATHS = (
    *(f"/OrdrIdData/{tag}" for tag in ("OrdrBookId", "TradVn", "FinInstrm/", "OrdrId", "EvtTp/")),
    *(f"/OrdrIdData/{tag}" for tag in ("VldtyPrd/VldtyPrdCd", "OrdrRstrctn", "VldtyDtTm")),
    *(f"/OrdrData/ClntId/{tag}" for tag in ("LEI", "Prsn/Id", "XcptnId")),
    *(f"/OrdrData/{tag}" for tag in ("SubmitgNtty", "OrdrClssfctn/OrdrTpC", "OrdrPrics/LmtPric/")),
    *(f"/OrdrData/InstrData/{tag}" for tag in ("BuySellInd", "Ordr", "Initl", "Rmng", "Dispd")),
    *(f"/OrdrData/TxData/{tag}" for tag in ("TxPric/Pric/", "TraddQty/", "TxId")),
)
_NO_PLANES = np.empty((0, 0), np.uint8)
_BOOLEANS = {"true": True, "false": False}
# A column's text of fewer bytes than this is not worth cutting down to the values needed.
_SHORT_TEXT = 2000
# Up to `_FEW_EVENTS` events are written quickest one by one. Up to `_FEW_VALUES` values are passed
# quickest by splitting the column's text.
_FEW_EVENTS, _FEW_VALUES = 6, 150


class LedgerPlaces(NamedTuple):
    """Five arrays that say, for each event, where it was sent and when it happened."""

    submission: Numbers
    # The number of the event's report, and the event's own number, within that submission.
    report: Numbers
    ordinal: Numbers
    # The event's time in nanoseconds since 1970, and the venue's sequence number.
    time: Numbers
    sequence: Numbers


class Sections(NamedTuple):
    """A block's bytes, ready to be stored. `rest` is compressed, and `main` is not."""

    main: bytes
    rest: bytes
    # The size of both sections before compression.
    plain_bytes: int


class _EncodedColumn(NamedTuple):
    name: str
    text: bytes
    planes: NDArray[np.uint8]


def encode(batch: Batch, places: LedgerPlaces) -> Sections:
    """Encodes a batch of at least one event as the two sections of a block."""
    main = [_encode_numbers(name, numbers) for name, numbers in places._asdict().items()]
    rest: list[_EncodedColumn] = []
    for path, node in EVENT.nodes.items():
        if column := batch.sent.get(path):
            (main if path.startswith(MAIN_PATHS) else rest).append(
                _encode_values(path, column, node.is_boolean)
            )
    main_bytes, rest_bytes = _encode_section(main), _encode_section(rest)
    return Sections(main_bytes, compress(rest_bytes), len(main_bytes) + len(rest_bytes))


def _planes(codes: NDArray[Any], highest: int) -> NDArray[np.uint8]:
    """Splits codes into byte planes, lowest first. It makes as many as `highest` needs.

    >>> _planes(np.array([1, 258]), highest=258).tolist()
    [[1, 2], [0, 1]]
    """
    if not highest:
        return _NO_PLANES
    if highest < 256:
        return codes.astype(np.uint8)[None]
    planes = codes.astype("<u8", copy=False).view(np.uint8).reshape(-1, 8).T
    return planes[: (highest.bit_length() + 7) // 8]


def _encode_numbers(name: str, numbers: Numbers) -> _EncodedColumn:
    least = int(numbers.min())
    planes = _planes(numbers - least, int(numbers.max()) - least)
    return _EncodedColumn(f"#{name}", str(least).encode(), planes)


def _encode_values(path: str, column: Column, is_boolean: bool) -> _EncodedColumn:
    """Encodes a column of values. It takes None out of the values, and gives it the code 0."""
    values, codes = column.values, column.codes + 1
    if None in values:
        absent = values.index(None)
        values = values[:absent] + values[absent + 1 :]
        # The values after None have moved down by one, so their codes do too.
        codes = np.where(codes == absent + 1, 0, codes - (codes > absent))
    if is_boolean:
        values = ["true" if value else "false" for value in values]
    text = END.decode().join([*values, ""]).encode()
    return _EncodedColumn(path, text, _planes(codes, len(values) if len(column.values) > 1 else 0))


def _encode_section(columns: list[_EncodedColumn]) -> bytes:
    lines = (
        [column.name for column in columns],
        [str(len(column.text)) for column in columns],
        [str(len(column.planes)) for column in columns],
    )
    directory = "\n".join(map(" ".join, lines)).encode()
    texts = (column.text for column in columns)
    planes = (column.planes.tobytes() for column in columns)
    return b"".join([directory, b"\0", *texts, *planes])


@lru_cache(maxsize=64)
def _column_numbers(names: bytes) -> dict[str, int]:
    """Maps each name in a directory's first line to its index. Many blocks share that line."""
    return {name: number for number, name in enumerate(names.decode().split())}


@lru_cache(maxsize=16)
def _ones(size: int) -> Codes:
    """Returns the codes of a column that has no plane. Many columns share the array."""
    codes = np.ones(size, np.uint8)
    codes.flags.writeable = False
    return codes


class _Section:
    """Reads the columns of one decompressed section, which holds `size` events.

    A method's `number` is the index of a column in the directory. Column `n` has the bytes from
    `text_edges[n]` up to `text_edges[n + 1]`, and its planes are found in the same way by
    `plane_edges`.
    """

    def __init__(self, data: bytes, size: int) -> None:
        end = data.index(0)
        names, lengths, widths = data[:end].split(b"\n")
        self.data, self.columns = data, _column_numbers(names)
        self.text_edges = list(accumulate(map(int, lengths.split()), initial=end + 1))
        self.plane_edges = list(accumulate(map(int, widths.split()), initial=0))
        self.planes = np.frombuffer(data, np.uint8, offset=self.text_edges[-1]).reshape(-1, size)

    def text(self, number: int) -> bytes:
        return self.data[self.text_edges[number] : self.text_edges[number + 1]]

    def planes_of(self, number: int) -> NDArray[np.uint8]:
        return self.planes[self.plane_edges[number] : self.plane_edges[number + 1]]

    def with_columns(self, columns: Mapping[str, tuple[bytes, Codes]]) -> "_Section":
        """Returns the section with new texts and codes for those of the columns that it has."""
        if columns.keys().isdisjoint(self.columns):
            return self
        encoded = [
            _EncodedColumn(
                name, columns[name][0], _planes(columns[name][1], int(columns[name][1].max()))
            )
            if name in columns
            else _EncodedColumn(name, self.text(number), self.planes_of(number))
            for name, number in self.columns.items()
        ]
        return _Section(_encode_section(encoded), self.planes.shape[1])

    def value(self, number: int, code: int) -> bytes:
        """Returns the value with this code, which is at least 1, from one column.

        Splitting a long text is slow, and the values of most long columns have one length. So for a
        high code, it works out where the value would then begin. It uses that guess only if exactly
        `code - 1` values end before it.
        """
        data, start = self.data, self.text_edges[number]
        if code > _FEW_VALUES:
            guess = start + (code - 1) * (data.index(END, start) + 1 - start)
            if guess < self.text_edges[number + 1] and data[guess - 1] == END[0]:
                before = np.frombuffer(data, np.uint8, guess - start, start)
                if np.count_nonzero(before == END[0]) == code - 1:
                    start, code = guess, 1
        if code == 1:
            return data[start : data.index(END, start)]
        return self.text(number).split(END, code)[code - 1]

    def values(self, rows: Indices, skip: int) -> list[dict[str, bytes]]:
        """Returns, for each of these events, its values by path.

        The first `skip` columns are the columns of numbers, and are left out.
        """
        columns = list(self.columns.items())[skip:]
        return [
            {
                path: self.value(n, code)
                for (path, n), code in zip(columns, row, strict=True)
                if code
            }
            for row in self.all_codes(rows, skip).T.tolist()
        ]

    def all_codes(self, rows: Indices | slice, skip: int) -> Codes:
        """Returns these events' codes as a matrix, with a row for each column after `skip`.

        >>> same = _encode_values("/A", Column.of(["x", "x"]), is_boolean=False)
        >>> mixed = _encode_values("/B", Column.of([None, "y"]), is_boolean=False)
        >>> _Section(_encode_section([same, mixed]), 2).all_codes(slice(None), skip=0).tolist()
        [[1, 1], [0, 1]]
        """
        chosen = self.planes[:, rows]
        # Two planes are added, so that every column has a low and a high byte. The plane at index
        # -2 is all zeros, and stands for a missing high byte. The plane at -1 is all ones, and is
        # the low byte of a column that has no plane.
        planes = np.zeros((len(chosen) + 2, chosen.shape[1]), np.uint8)
        planes[:-2], planes[-1] = chosen, 1
        edges = np.array(self.plane_edges[skip:])
        widths, firsts = np.diff(edges), edges[:-1]
        low, high = np.where(widths, firsts, -1), np.where(widths > 1, firsts + 1, -2)
        return (planes[low] | planes[high].astype(np.uint16) << 8).astype(np.uint16, copy=False)


class Block:
    """A stored block of `size` events. It decodes a column only when that is asked for.

    If `rest` is not given, only the columns of `main` can be read. In the methods, `rows` holds the
    indices of the chosen events, in ascending order.
    """

    def __init__(self, size: int, main: bytes, rest: bytes | None = None) -> None:
        self.size, self._main, self._packed_rest = size, _Section(main, size), rest

    @cached_property
    def _rest(self) -> _Section:
        assert self._packed_rest, "this block was read without its second section"
        return _Section(decompress(self._packed_rest), self.size)

    def with_columns(self, columns: Mapping[str, tuple[bytes, Codes]]) -> "Block":
        """Returns a copy in which the given columns have new texts and codes. It needs `rest`."""
        block = copy(self)
        block._main, block._rest = (
            self._main.with_columns(columns),
            self._rest.with_columns(columns),
        )
        return block

    def _section_of(self, path: str) -> _Section:
        return self._main if path.startswith(MAIN_PATHS) else self._rest

    def numbers(self, name: str, rows: Indices | slice = slice(None)) -> Numbers:
        """Returns a column of numbers. `name` is one of the fields of `LedgerPlaces`."""
        number = self._main.columns[f"#{name}"]
        if isinstance(rows, np.ndarray) and np.array_equal(rows, np.arange(self.size)):
            # A slice copies nothing, and most questions want every event of most blocks.
            rows = slice(None)
        planes = self._main.planes_of(number)[:, rows]
        # Each event gets eight bytes, which are then read as one little-endian integer.
        codes = np.zeros((planes.shape[1], 8), np.uint8)
        for place, plane in enumerate(planes):
            codes[:, place] = plane
        numbers: Numbers = codes.view("<i8").ravel() + int(self._main.text(number))
        return numbers

    def places(self, rows: Indices | slice = slice(None)) -> LedgerPlaces:
        return LedgerPlaces(*(self.numbers(name, rows) for name in LedgerPlaces._fields))

    def coded(self, path: str) -> tuple[bytes, Codes] | None:
        """Returns a column's text and each event's code, or None if no event has the field."""
        section = self._section_of(path)
        if (number := section.columns.get(path)) is None:
            return None
        planes = section.planes_of(number)
        if len(planes) > 1:
            return section.text(number), planes[0] | planes[1].astype(np.uint16) << 8
        # The plane is copied, so that the codes do not keep the whole section in memory.
        return section.text(number), planes[0].copy() if len(planes) else _ones(self.size)

    def coded_at(self, path: str, rows: Indices) -> tuple[bytes, Codes] | None:
        """Does what `coded` does, for the chosen events only.

        If they are few and the text is long, it returns a new text with just their values. A value
        may then be in the text more than once.
        """
        if (coded := self.coded(path)) is None or len(rows) == self.size:
            return coded
        text, codes = coded[0], coded[1][rows]
        if len(text) < _SHORT_TEXT or len(rows) * 4 > self.size:
            return text, codes
        values = text.split(END, int(codes.max()))
        kept = [values[code - 1] for code in codes.tolist() if code]
        # The events that have a value are numbered 1, 2, 3 and so on. The others keep code 0.
        return END.join([*kept, b""]), (codes > 0).cumsum(dtype=np.uint16) * (codes > 0)

    def equals(self, path: str, value: str) -> NDArray[np.bool_]:
        """Tells, for each event, whether the field has this value.

        It searches the column's bytes, and decodes nothing. The value's code is one more than the
        number of values that end before the match.
        """
        section, delimited = self._section_of(path), END + value.encode(errors="replace") + END
        number = section.columns.get(path)
        text = b"" if number is None else END + section.text(number)
        # A value that holds the end mark was never stored, but could match two neighbours.
        at = text.find(delimited) if delimited.count(END) == 2 else -1
        coded = self.coded(path) if at >= 0 else None
        if not coded:
            return np.zeros(self.size, bool)
        code = np.count_nonzero(np.frombuffer(text, np.uint8, at + 1) == END[0])
        is_equal: NDArray[np.bool_] = coded[1] == int(code)
        return is_equal

    def batch(self, rows: Indices | None = None) -> Batch:
        """Returns the chosen events, or all, as a batch that decodes its columns on demand."""
        return _BlockBatch(self, np.arange(self.size) if rows is None else rows)

    def whole(self) -> Batch:
        """Returns all events with every column decoded, as `encode` needs them."""
        lazy, paths = self.batch(), (*self._main.columns, *self._rest.columns)
        columns = ((path, lazy.column(Field(path))) for path in paths[len(LedgerPlaces._fields) :])
        return Batch(self.size, {path: column for path, column in columns if column})

    def written(self, syntax: Syntax, rows: Indices) -> WrittenRecords:
        """Writes the chosen events as XML or JSON."""
        return write_records(EVENT, syntax, self._texts(rows))

    def json_forms(self, rows: Indices | None = None) -> list[bytes]:
        """Returns each chosen event, or each of all events, as JSON text."""
        if rows is not None and len(rows) <= _FEW_EVENTS:
            values_by_event = zip(
                self._main.values(rows, len(LedgerPlaces._fields)),
                self._rest.values(rows, 0),
                strict=True,
            )
            return [write_record(EVENT, "json", main | rest) for main, rest in values_by_event]
        written = self.written("json", np.arange(self.size) if rows is None else rows)
        return [bytes(written.stretch(n, n + 1).data) for n in range(len(written.offsets) - 1)]

    def _texts(self, rows: Indices) -> Texts:
        """Returns the chosen events' columns of values, in the form that the writer takes."""
        main, rest, skip = self._main, self._rest, len(LedgerPlaces._fields)
        chosen = slice(None) if len(rows) == self.size else rows
        return Texts(
            (*main.columns, *rest.columns)[skip:],
            [
                *map(main.text, range(skip, len(main.columns))),
                *map(rest.text, rest.columns.values()),
            ],
            np.vstack([main.all_codes(chosen, skip), rest.all_codes(chosen, 0)]),
        )


def column_from(path: str, text: bytes, codes: NDArray[Any]) -> Column | None:
    r"""Decodes a column's text and codes. It leaves out the values that no code refers to.

    It returns None if no event has a value.

    >>> column_from("/OrdrIdData/OrdrId", b"A\x1fB\x1f", np.array([2, 0, 2])).cells()
    ['B', None, 'B']
    """
    texts = text.decode().split(END.decode())[:-1]
    values = map(_BOOLEANS.get, texts) if EVENT.nodes[path].is_boolean else texts
    column = Column([None, *values], codes.astype(np.intp)).used()
    return None if column.values == [None] else column


class _BlockBatch(Batch):
    """Some events of a block, as a batch that decodes each column when it is first read."""

    def __init__(self, block: Block, rows: Indices) -> None:
        super().__init__(len(rows), {})
        self._block, self._rows = block, rows

    def load(self, path: str) -> Column | None:
        coded = self._block.coded(path) if path.startswith("/") else None
        return coded and column_from(path, coded[0], coded[1][self._rows])


def joined_places(places: Sequence[LedgerPlaces]) -> LedgerPlaces:
    return LedgerPlaces(*map(np.concatenate, zip(*places, strict=True)))


def says_the_same(stored: bytes, sent: bytes) -> bool:
    """Tells whether two JSON texts hold the same event, even if they escape text differently."""
    try:
        return stored == sent or orjson.loads(stored) == orjson.loads(sent)
    except orjson.JSONDecodeError:
        return False
