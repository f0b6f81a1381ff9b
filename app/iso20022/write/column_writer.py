"""Writes records as XML or JSON straight from their columns, thousands at a time.

What stands between two values depends only on which two columns they are in. So every record is
its values, in schema order, with a constant from a small table between each and the next.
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

# Ends each value. No value can hold it, because XML cannot.
END = b"\x1f"
_ESCAPES: dict[Syntax, dict[bytes, bytes]] = {
    "xml": {b"&": b"&amp;", b"<": b"&lt;", b">": b"&gt;", b"\r": b"&#13;"},
    "json": {b"\\": b"\\\\", b'"': b'\\"', b"\n": b"\\n", b"\r": b"\\r", b"\t": b"\\t"},
}
_AFTER_A_RECORD = {"xml": b"\n", "json": b",\n"}


class Texts(NamedTuple):
    """Records' columns. Code 0 is an absent value, and code n the nth in the column's text."""

    paths: tuple[str, ...]
    texts: Sequence[bytes]
    # A row for each path, and a column for each record.
    codes: NDArray[np.uint16]


class WrittenRecords(NamedTuple):
    data: memoryview
    offsets: list[int]
    syntax: Syntax

    def stretch(self, first: int, end: int) -> Written:
        """The records from `first` up to `end`."""
        last = self.offsets[end] - len(_AFTER_A_RECORD[self.syntax])
        return Written(self.data[self.offsets[first] : last])


class _Enclosing(NamedTuple):
    path: str
    opening: str
    closing: str


class _Leaf(NamedTuple):
    # Outermost first.
    around: tuple[_Enclosing, ...]
    opening: str
    closing: str
    node: Node | None


class _Markup:
    def __init__(self, record: Record, syntax: Syntax) -> None:
        self._syntax, self._leaves = syntax, list[_Leaf]()
        self.numbers: dict[str, int] = {}
        tag = record.root.element.tag
        ends = ("{", "}") if syntax == "json" else _tags(tag)
        self._visit(record.root, (_Enclosing("", *ends),))
        # Stands after a record's last value, and so before the next one's first.
        self.edge = len(self._leaves)
        self._leaves.append(_Leaf((), "", "", None))
        self.between = cache(self._between)

    def node(self, number: int) -> Node:
        node = self._leaves[number].node
        assert node
        return node

    def _visit(self, parent: Node, around: tuple[_Enclosing, ...]) -> None:
        for tag, node in parent.children.items():
            is_component = node.element.component and not node.is_array
            if self._syntax == "json":
                quote = "" if is_component or node.is_array or node.is_boolean else '"'
                own, inner = (f'"{tag}":{quote}', quote), (f'"{tag}":{{', "}")
            elif node.is_amount and is_component:
                number, currency = node.children.values()
                self._add(currency, around, f'<{tag} Ccy="', '">')
                self._add(number, around, "", f"</{tag}>")
                continue
            else:
                own, inner = ("", "") if node.is_array else _tags(tag), _tags(tag)
            self._add(node, around, *own)
            if is_component:
                self._visit(node, (*around, _Enclosing(node.path, *inner)))

    def _add(self, node: Node, around: tuple[_Enclosing, ...], opening: str, closing: str) -> None:
        self.numbers[node.path] = len(self._leaves)
        self._leaves.append(_Leaf(around, opening, closing, node))

    def _between(self, first: int, second: int) -> bytes:
        before, after = self._leaves[first], self._leaves[second]
        shared = sum(a == b for a, b in zip(before.around, after.around, strict=False))
        text = before.closing + "".join(each.closing for each in reversed(before.around[shared:]))
        text += "," * bool(self._syntax == "json" and shared)
        text += "".join(each.opening for each in after.around[shared:]) + after.opening
        return text.encode() + _AFTER_A_RECORD[self._syntax] * (second == self.edge)


def _tags(tag: str) -> tuple[str, str]:
    return f"<{tag}>", f"</{tag}>"


_markup = cache(_Markup)


def _escaped(node: Node, text: bytes, syntax: Syntax) -> bytes:
    if node.is_array or node.element.component:
        return text if syntax == "json" else _as_xml(node, text)
    for character, escape in _ESCAPES[syntax].items():
        if character[0] in text:
            text = text.replace(character, escape)
    return text


def _as_xml(node: Node, text: bytes) -> bytes:
    """An empty component is written by its tags alone."""
    return b"".join(
        (_items_as_xml(node, array) if node.is_array else b"") + END
        for array in text.split(END)[:-1]
    )


@lru_cache(maxsize=256)
def _items_as_xml(node: Node, array: bytes) -> bytes:
    return "".join(xml_of(node.element, item) for item in orjson.loads(array)).encode()


def write_record(record: Record, syntax: Syntax, values: dict[str, bytes]) -> bytes:
    """One record from its values by path. For a few, this is quicker than `write_records`."""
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
    markup = _markup(record, syntax)
    numbers = np.array([*map(markup.numbers.__getitem__, columns.paths), markup.edge])
    order, size = numbers.argsort(), columns.codes.shape[1]
    texts = [
        _escaped(markup.node(number), text, syntax) if is_used else b""
        for number, text, is_used in zip(
            numbers.tolist(), columns.texts, columns.codes.max(axis=1).tolist(), strict=False
        )
    ]
    codes = np.vstack([columns.codes, np.ones(size, np.uint16)])[order].T.ravel()
    cells = np.flatnonzero(codes)
    column = (cells % len(order)).astype(np.int32)

    steps = np.roll(column, 1) * len(order) + column
    is_taken = np.zeros(len(order) ** 2, bool)
    is_taken[steps] = True
    pairs = (
        numbers[order][each].tolist() for each in np.divmod(np.flatnonzero(is_taken), len(order))
    )
    texts += [END, END.join([*map(markup.between, *pairs), b""])]

    stock = b"".join(texts)
    ends = np.flatnonzero(np.frombuffer(stock, np.uint8) == END[0])
    firsts = np.searchsorted(ends, np.cumsum([0, *map(len, texts[:-1])])).astype(np.int32)
    constants = (is_taken.cumsum(dtype=np.int32) + (firsts[-1] - 1))[steps]
    chosen = interleaved(constants, (firsts[order] - 1)[column] + codes[cells], np.int32)
    items = cut_at(stock, interleaved(np.append(0, ends[:-1] + 1), ends, np.int32))
    written = take(items, chosen * 2)
    edges = np.append(0, np.flatnonzero(column == len(order) - 1) * 2 + 2)
    data = memoryview(written.buffers()[2]).cast("B")
    return WrittenRecords(data, offsets_of(written)[edges].tolist(), syntax)
