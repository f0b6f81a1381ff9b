"""A block's bytes. This is stored format 2: add to it, but never change it.

A block has two sections. Postgres compresses `main`, and can open it itself, for the view
`active_order_events`; replay and most filters need nothing else. `rest` is one zstd frame.

A section is three lines of text, a NUL, each column's text, and each column's byte planes. The
lines hold the columns' names, the lengths of their texts, and their numbers of planes. A plane has
a byte for each event, and the planes of a column make a little-endian code. A column of values has
each distinct one in its text, ended by 0x1F; code 0 means absent, and with no plane all codes are
1. A column of numbers, named with `#`, has the least as its text, and each code is added to that.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from app.database.compression import compress, decompress
from app.iso20022.batch.columns import Batch, Column, Field, Indices
from app.iso20022.write.column_writer import END, Texts, WrittenRecords, write_record, write_records
from app.iso20022.write.writer import Syntax
from app.rules.fields.rts24 import EVENT

BLOCK_EVENTS = 4000
Numbers = NDArray[np.int64]
Codes = NDArray[np.uint16]

_MAIN = (
    *(f"/OrdrIdData/{tag}" for tag in ("OrdrBookId", "TradVn", "FinInstrm/", "OrdrId", "EvtTp/")),
    *(f"/OrdrIdData/{tag}" for tag in ("VldtyPrd/VldtyPrdCd", "OrdrRstrctn", "VldtyDtTm")),
    *(f"/OrdrData/ClntId/{tag}" for tag in ("LEI", "Prsn/Id", "XcptnId")),
    *(f"/OrdrData/{tag}" for tag in ("SubmitgNtty", "OrdrClssfctn/OrdrTpC", "OrdrPrics/LmtPric/")),
    *(f"/OrdrData/InstrData/{tag}" for tag in ("BuySellInd", "Ordr", "Initl", "Rmng", "Dispd")),
    *(f"/OrdrData/TxData/{tag}" for tag in ("TxPric/Pric/", "TraddQty/", "TxId")),
)
_NO_PLANES = np.empty((0, 0), np.uint8)
_BOOLEANS = {"true": True, "false": False}
# A text this short is not worth cutting down to the values that are wanted.
_SHORT_TEXT = 2000
_FEW_EVENTS, _FEW_VALUES = 6, 150


class LedgerPlaces(NamedTuple):
    """For each event: where it was sent, and when it happened."""

    submission: Numbers
    # Its report's number, and its own, within that submission.
    report: Numbers
    ordinal: Numbers
    time: Numbers
    sequence: Numbers


class Sections(NamedTuple):
    main: bytes
    rest: bytes
    # Of both, before compression.
    plain_bytes: int


class _Encoded(NamedTuple):
    name: str
    text: bytes
    planes: NDArray[np.uint8]


def encode(batch: Batch, places: LedgerPlaces) -> Sections:
    main = [_numbers(name, numbers) for name, numbers in places._asdict().items()]
    rest: list[_Encoded] = []
    for path, node in EVENT.nodes.items():
        if column := batch.sent.get(path):
            (main if path.startswith(_MAIN) else rest).append(
                _values(path, column, node.is_boolean)
            )
    first, second = _section(main), _section(rest)
    return Sections(first, compress(second), len(first) + len(second))


def _planes(codes: NDArray[Any], highest: int) -> NDArray[np.uint8]:
    if not highest:
        return _NO_PLANES
    if highest < 256:
        return codes.astype(np.uint8)[None]
    planes = codes.astype("<u8", copy=False).view(np.uint8).reshape(-1, 8).T
    return planes[: (highest.bit_length() + 7) // 8]


def _numbers(name: str, numbers: Numbers) -> _Encoded:
    least = int(numbers.min())
    planes = _planes(numbers - least, int(numbers.max()) - least)
    return _Encoded(f"#{name}", str(least).encode(), planes)


def _values(path: str, column: Column, is_boolean: bool) -> _Encoded:
    values, codes = column.values, column.codes + 1
    if None in values:
        absent = values.index(None)
        values = values[:absent] + values[absent + 1 :]
        codes = np.where(codes == absent + 1, 0, codes - (codes > absent))
    if is_boolean:
        values = ["true" if value else "false" for value in values]
    text = END.decode().join([*values, ""]).encode()
    return _Encoded(path, text, _planes(codes, len(values) if len(column.values) > 1 else 0))


def _section(columns: list[_Encoded]) -> bytes:
    lines = zip(
        *((name, str(len(text)), str(len(planes))) for name, text, planes in columns), strict=True
    )
    directory = "\n".join(map(" ".join, lines)).encode()
    texts, planes = (each.text for each in columns), (each.planes.tobytes() for each in columns)
    return b"".join([directory, b"\0", *texts, *planes])


@lru_cache(maxsize=64)
def _numbered(names: bytes) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.decode().split())}


class _Section:
    def __init__(self, data: bytes, size: int) -> None:
        end = data.index(0)
        names, lengths, widths = data[:end].split(b"\n")
        self.data, self.columns = data, _numbered(names)
        self.text_edges = list(accumulate(map(int, lengths.split()), initial=end + 1))
        self.plane_edges = list(accumulate(map(int, widths.split()), initial=0))
        self.planes = np.frombuffer(data, np.uint8, offset=self.text_edges[-1]).reshape(-1, size)

    def text(self, number: int) -> bytes:
        return self.data[self.text_edges[number] : self.text_edges[number + 1]]

    def own_planes(self, number: int) -> NDArray[np.uint8]:
        return self.planes[self.plane_edges[number] : self.plane_edges[number + 1]]

    def with_columns(self, columns: Mapping[str, tuple[bytes, Codes]]) -> "_Section":
        if columns.keys().isdisjoint(self.columns):
            return self
        encoded = [
            _Encoded(name, columns[name][0], _planes(columns[name][1], int(columns[name][1].max())))
            if name in columns
            else _Encoded(name, self.text(number), self.own_planes(number))
            for name, number in self.columns.items()
        ]
        return _Section(_section(encoded), self.planes.shape[1])

    def value(self, number: int, code: int) -> bytes:
        """Most long columns have values of one length, so it tries that place first."""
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
        """Each of these events' own, by path. `skip` is the number of columns of numbers."""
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
        chosen = self.planes[:, rows]
        # After the planes come one of zeros and one of ones, for those that a column lacks.
        planes = np.zeros((len(chosen) + 2, chosen.shape[1]), np.uint8)
        planes[:-2], planes[-1] = chosen, 1
        edges = np.array(self.plane_edges[skip:])
        widths, firsts = np.diff(edges), edges[:-1]
        low, high = np.where(widths, firsts, -1), np.where(widths > 1, firsts + 1, -2)
        return (planes[low] | planes[high].astype(np.uint16) << 8).astype(np.uint16, copy=False)


class Block:
    """Opens each column only when it is asked for. Without `rest`, it has only the main ones."""

    def __init__(self, size: int, main: bytes, rest: bytes | None = None) -> None:
        self.size, self._main, self._packed_rest = size, _Section(main, size), rest

    @cached_property
    def _rest(self) -> _Section:
        assert self._packed_rest, "this block was read without its second section"
        return _Section(decompress(self._packed_rest), self.size)

    def with_columns(self, columns: Mapping[str, tuple[bytes, Codes]]) -> "Block":
        """A copy in which some of its columns have these texts and codes."""
        block = copy(self)
        block._main, block._rest = (
            self._main.with_columns(columns),
            self._rest.with_columns(columns),
        )
        return block

    def _section_of(self, path: str) -> _Section:
        return self._main if path.startswith(_MAIN) else self._rest

    def numbers(self, name: str, rows: Indices | slice = slice(None)) -> Numbers:
        """One of `LedgerPlaces`."""
        number = self._main.columns[f"#{name}"]
        planes = self._main.own_planes(number)[:, rows]
        codes = np.zeros((planes.shape[1], 8), np.uint8)
        for place, plane in enumerate(planes):
            codes[:, place] = plane
        numbers: Numbers = codes.view("<i8").ravel() + int(self._main.text(number))
        return numbers

    def places(self, rows: Indices | slice = slice(None)) -> LedgerPlaces:
        return LedgerPlaces(*(self.numbers(name, rows) for name in LedgerPlaces._fields))

    def coded(self, path: str) -> tuple[bytes, Codes] | None:
        """The column's text and each event's code; None if no event has it."""
        section = self._section_of(path)
        if (number := section.columns.get(path)) is None:
            return None
        planes = section.own_planes(number)
        if len(planes) > 1:
            return section.text(number), planes[0] | planes[1].astype(np.uint16) << 8
        codes = planes[0].astype(np.uint16) if len(planes) else np.ones(self.size, np.uint16)
        return section.text(number), codes

    def coded_at(self, path: str, rows: Indices) -> tuple[bytes, Codes] | None:
        """For these events alone, and without most of the text if they are few."""
        if (coded := self.coded(path)) is None or len(rows) == self.size:
            return coded
        text, codes = coded[0], coded[1][rows]
        if len(text) < _SHORT_TEXT or len(rows) * 4 > self.size:
            return text, codes
        values = text.split(END, int(codes.max()))
        kept = [values[code - 1] for code in codes.tolist() if code]
        return END.join([*kept, b""]), (codes > 0).cumsum(dtype=np.uint16) * (codes > 0)

    def equals(self, path: str, value: str) -> NDArray[np.bool_]:
        """For each event. Decodes none of the column's values."""
        section, wanted = self._section_of(path), END + value.encode(errors="replace") + END
        number = section.columns.get(path)
        text = b"" if number is None else END + section.text(number)
        if (
            wanted.count(END) > 2
            or (at := text.find(wanted)) < 0
            or not (coded := self.coded(path))
        ):
            return np.zeros(self.size, bool)
        code = np.count_nonzero(np.frombuffer(text, np.uint8, at + 1) == END[0])
        is_equal: NDArray[np.bool_] = coded[1] == int(code)
        return is_equal

    def batch(self, rows: Indices | None = None) -> Batch:
        return _BlockBatch(self, np.arange(self.size) if rows is None else rows)

    def whole(self) -> Batch:
        """With every column open, as for writing it again."""
        lazy, paths = self.batch(), (*self._main.columns, *self._rest.columns)
        columns = ((path, lazy.column(Field(path))) for path in paths[len(LedgerPlaces._fields) :])
        return Batch(self.size, {path: column for path, column in columns if column})

    def written(self, syntax: Syntax, rows: Indices) -> WrittenRecords:
        return write_records(EVENT, syntax, self._texts(rows))

    def json_forms(self, rows: Indices | None = None) -> list[bytes]:
        if rows is not None and len(rows) <= _FEW_EVENTS:
            own = zip(
                self._main.values(rows, len(LedgerPlaces._fields)),
                self._rest.values(rows, 0),
                strict=True,
            )
            return [write_record(EVENT, "json", main | rest) for main, rest in own]
        written = self.written("json", np.arange(self.size) if rows is None else rows)
        return [bytes(written.stretch(n, n + 1).data) for n in range(len(written.offsets) - 1)]

    def _texts(self, rows: Indices) -> Texts:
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
    """Leaves out the values that no code names."""
    texts = text.decode().split(END.decode())[:-1]
    values = map(_BOOLEANS.get, texts) if EVENT.nodes[path].is_boolean else texts
    column = Column([None, *values], codes.astype(np.intp)).used()
    return None if column.values == [None] else column


class _BlockBatch(Batch):
    def __init__(self, block: Block, rows: Indices) -> None:
        super().__init__(len(rows), {})
        self._block, self._rows = block, rows

    def load(self, path: str) -> Column | None:
        coded = self._block.coded(path) if path.startswith("/") else None
        return coded and column_from(path, coded[0], coded[1][self._rows])


def joined_places(places: Sequence[LedgerPlaces]) -> LedgerPlaces:
    return LedgerPlaces(*map(np.concatenate, zip(*places, strict=True)))


def says_the_same(stored: bytes, sent: bytes) -> bool:
    """Two JSON forms of an event, whose escapes may differ."""
    try:
        return stored == sent or orjson.loads(stored) == orjson.loads(sent)
    except orjson.JSONDecodeError:
        return False
