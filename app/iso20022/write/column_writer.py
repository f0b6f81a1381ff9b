"""Writes records as XML or JSON straight from their columns, thousands at a time.

Building each record as a Python object would be too slow for a large export. But the markup between
two values depends only on which two columns they are in. For example, an order book id that is
followed by a sequence number always has `</OrdrBookId><SeqNb>` between them.

So a record is its values in schema order, with a piece of markup before each. `write_records` puts
all distinct values and all the markup that it needs into one buffer, works out with NumPy which
piece comes when, and has Arrow copy the pieces into the output in one call.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from app.iso20022.batch.arrays import cut_at, interleaved, offsets_of, take
from app.iso20022.batch.record_schema import Node, Record
from app.iso20022.write.writer import Syntax, Written, xml_of

# This byte ends each value in a column's text. No value can hold it, because XML cannot.
END = b"\x1f"
_ESCAPES: dict[Syntax, dict[bytes, bytes]] = {
    "xml": {b"&": b"&amp;", b"<": b"&lt;", b">": b"&gt;", b"\r": b"&#13;"},
    "json": {b"\\": b"\\\\", b'"': b'\\"', b"\n": b"\\n", b"\r": b"\\r", b"\t": b"\\t"},
}
_AFTER_A_RECORD = {"xml": b"\n", "json": b",\n"}


class Texts(NamedTuple):
    """The columns of some records, as `write_records` takes them.

    For each path, `texts` has the column's distinct values, each followed by `END`. In `codes`, 0
    means that the record has no value there, and n means the nth value of that text.
    """

    paths: tuple[str, ...]
    texts: Sequence[bytes]
    # A row for each path, and a column for each record.
    codes: NDArray[np.uint16]


class WrittenRecords(NamedTuple):
    """Records written one after another. Record n is from `offsets[n]` to `offsets[n + 1]`."""

    data: memoryview
    offsets: list[int]
    syntax: Syntax

    def stretch(self, first: int, end: int) -> Written:
        """Returns the records from `first` up to `end`, without the separator after the last."""
        last = self.offsets[end] - len(_AFTER_A_RECORD[self.syntax])
        return Written(self.data[self.offsets[first] : last])


class _Enclosing(NamedTuple):
    """A component that surrounds a value, with the markup that opens and closes it."""

    path: str
    opening: str
    closing: str


class _Leaf(NamedTuple):
    """A column, with the markup directly before and after its value."""

    # The components that surround the value, outermost first.
    around: tuple[_Enclosing, ...]
    opening: str
    closing: str
    node: Node | None


class _Markup:
    """Knows the markup between any two columns of one type of record, in one syntax.

    `numbers` gives each column's path a number, in the order in which values are written.
    `between(first, second)` returns the markup between the values of two such columns.
    """

    def __init__(self, record: Record, syntax: Syntax) -> None:
        self._syntax, self._leaves = syntax, list[_Leaf]()
        self.numbers: dict[str, int] = {}
        tag = record.root.element.tag
        ends = ("{", "}") if syntax == "json" else _tags(tag)
        self._visit(record.root, (_Enclosing("", *ends),))
        # The edge is an imaginary column, which follows a record's last value, and so precedes
        # the first value of the next record.
        self.edge = len(self._leaves)
        self._leaves.append(_Leaf((), "", "", None))
        self.between = cache(self._between)

    def node(self, number: int) -> Node:
        node = self._leaves[number].node
        assert node
        return node

    def _visit(self, parent: Node, around: tuple[_Enclosing, ...]) -> None:
        """Adds a leaf for each element below `parent`, in the order of writing."""
        for tag, node in parent.children.items():
            is_component = node.element.component and not node.is_array
            if self._syntax == "json":
                quote = "" if is_component or node.is_array or node.is_boolean else '"'
                around_value, around_children = (f'"{tag}":{quote}', quote), (f'"{tag}":{{', "}")
            elif node.is_amount and is_component:
                number, currency = node.children.values()
                self._add(currency, around, f'<{tag} Ccy="', '">')
                self._add(number, around, "", f"</{tag}>")
                continue
            else:
                around_value, around_children = (
                    ("", "") if node.is_array else _tags(tag),
                    _tags(tag),
                )
            self._add(node, around, *around_value)
            if is_component:
                self._visit(node, (*around, _Enclosing(node.path, *around_children)))

    def _add(self, node: Node, around: tuple[_Enclosing, ...], opening: str, closing: str) -> None:
        self.numbers[node.path] = len(self._leaves)
        self._leaves.append(_Leaf(around, opening, closing, node))

    def _between(self, first: int, second: int) -> bytes:
        """Closes the components around `first` alone, and opens those around `second` alone."""
        before, after = self._leaves[first], self._leaves[second]
        shared = sum(a == b for a, b in zip(before.around, after.around, strict=False))
        text = before.closing + "".join(left.closing for left in reversed(before.around[shared:]))
        if self._syntax == "json" and shared:
            text += ","
        text += "".join(entered.opening for entered in after.around[shared:]) + after.opening
        if second == self.edge:
            return text.encode() + _AFTER_A_RECORD[self._syntax]
        return text.encode()


def _tags(tag: str) -> tuple[str, str]:
    return f"<{tag}>", f"</{tag}>"


_markup = cache(_Markup)


def _escaped(node: Node, text: bytes, syntax: Syntax) -> bytes:
    """Returns a column's text with each value as the syntax must write it."""
    if node.is_array or node.element.component:
        return text if syntax == "json" else _as_xml(node, text)
    for character, escape in _ESCAPES[syntax].items():
        if character[0] in text:
            text = text.replace(character, escape)
    return text


def _as_xml(node: Node, text: bytes) -> bytes:
    """Converts a column of JSON arrays, or of empty components, to XML.

    An empty component becomes empty text, because the markup around it already has its tags.
    """
    return b"".join(
        (_items_as_xml(node, array) if node.is_array else b"") + END
        for array in text.split(END)[:-1]
    )


@lru_cache(maxsize=256)
def _items_as_xml(node: Node, array: bytes) -> bytes:
    return "".join(xml_of(node.element, item) for item in orjson.loads(array)).encode()


def write_record(record: Record, syntax: Syntax, values: dict[str, bytes]) -> bytes:
    """Writes one record, given its values by path.

    For a few records, this is quicker than `write_records`.
    """
    markup = _markup(record, syntax)
    numbered = sorted(zip(map(markup.numbers.__getitem__, values), values.values(), strict=True))
    pieces, before = list[bytes](), markup.edge
    for number, value in numbered:
        pieces += (
            markup.between(before, number),
            _escaped(markup.node(number), value + END, syntax)[:-1],
        )
        before = number
    return b"".join([*pieces, markup.between(before, markup.edge)])[: -len(_AFTER_A_RECORD[syntax])]


def write_records(record: Record, syntax: Syntax, columns: Texts) -> WrittenRecords:
    """Writes all the records of `columns`.

    >>> from app.iso20022.definitions import TRADING_ACTIVITY
    >>> values = [b"A" + END + b"B" + END, b"XETR" + END]
    >>> columns = Texts(("/Id", "/TradgVn"), values, np.array([[1, 2], [1, 0]], np.uint16))
    >>> written = write_records(Record.of(TRADING_ACTIVITY.record), "json", columns)
    >>> print(bytes(written.stretch(0, 2).data).decode())
    {"Id":"A","TradgVn":"XETR"},
    {"Id":"B"}
    """
    markup = _markup(record, syntax)
    numbers = np.array([*(markup.numbers[path] for path in columns.paths), markup.edge])
    order = numbers.argsort()
    texts = [
        _escaped(markup.node(number), text, syntax) if is_used else b""
        for number, text, is_used in zip(
            numbers.tolist(), columns.texts, columns.codes.max(axis=1).tolist(), strict=False
        )
    ]
    value_columns, value_codes = _values_in_writing_order(columns.codes, order)
    separators, separator_codes = _markup_before_values(markup, numbers[order], value_columns)
    # The edge column has one value, which is empty. The markup is the last text.
    texts += [END, separators]

    # Every value and every piece of markup gets a number: its position in `stock`.
    stock = b"".join(texts)
    ends = np.flatnonzero(np.frombuffer(stock, np.uint8) == END[0])
    first_of_text = np.searchsorted(ends, np.cumsum([0, *map(len, texts[:-1])])).astype(np.int32)
    markup_pieces = separator_codes + (first_of_text[-1] - 1)
    value_pieces = (first_of_text[order] - 1)[value_columns] + value_codes
    chosen = interleaved(markup_pieces, value_pieces, np.int32)

    # Each piece is followed by its `END`, so piece n is the item at index 2n.
    items = cut_at(stock, interleaved(np.append(0, ends[:-1] + 1), ends, np.int32))
    written = take(items, chosen * 2)
    # Two pieces were written for each value, and a record ends with the edge column's value.
    record_edges = np.append(0, np.flatnonzero(value_columns == len(order) - 1) * 2 + 2)
    data = memoryview(written.buffers()[2]).cast("B")
    return WrittenRecords(data, offsets_of(written)[record_edges].tolist(), syntax)


def _values_in_writing_order(
    codes: NDArray[np.uint16], order: NDArray[np.intp]
) -> tuple[NDArray[np.int32], NDArray[np.uint16]]:
    """Returns the column and the code of every value that is present, record after record.

    The edge column is added, with code 1 in every record. Columns are numbered by their position
    in `order`. In this example the second record has no value in column 1, and the edge is 2.

    >>> _values_in_writing_order(np.array([[5, 6], [7, 0]], np.uint16), np.arange(3))
    (array([0, 1, 2, 0, 2], dtype=int32), array([5, 7, 1, 6, 1], dtype=uint16))
    """
    edge_codes = np.ones(codes.shape[1], np.uint16)
    all_codes = np.vstack([codes, edge_codes])[order].T.ravel()
    present = np.flatnonzero(all_codes)
    return (present % len(order)).astype(np.int32), all_codes[present]


def _markup_before_values(
    markup: _Markup, numbers: NDArray[np.intp], value_columns: NDArray[np.int32]
) -> tuple[bytes, NDArray[np.int32]]:
    """Returns the markup that precedes each value, as a text and codes like those of `Texts`.

    `numbers` has the number that `markup` gives to each column.
    """
    count = len(numbers)
    # A pair is a value's column and that of the value before it, as one number. The roll puts
    # the last record's edge before the very first value.
    pairs = np.roll(value_columns, 1) * count + value_columns
    occurs = np.zeros(count**2, bool)
    occurs[pairs] = True
    before, after = np.divmod(np.flatnonzero(occurs), count)
    pieces = map(markup.between, numbers[before].tolist(), numbers[after].tolist())
    return END.join([*pieces, b""]), occurs.cumsum(dtype=np.int32)[pairs]
