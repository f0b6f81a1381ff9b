"""What one piece of markup means: learnt once from the real parser, then only looked up.

The markup is parsed with a placeholder for each value. A plain value holds no character that means
anything in XML or JSON, so other plain values in the same markup cannot parse differently.
"""

import re
import secrets
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import orjson
import pyarrow as pa
from numpy.typing import NDArray

from app.iso20022.batch.record_schema import EMPTY, Node, Record
from app.iso20022.items import Locator, Unit, Unreadable
from app.iso20022.model.simple_types import Indicator

# Stands in the markup where a value was. UTF-8 never holds this byte.
SLOT = b"\xff"
CONSTANT, VALUE, BOOLEAN = range(3)

_MARK = secrets.token_hex(4)
_MOST_BYTES_KNOWN, _MOST_SEEN_ONCE = 4_000_000, 50_000


class Dialect(NamedTuple):
    """How records are written at one place in a message."""

    record: Record
    # Equal wherever the same markup means the same.
    scope: Hashable
    # Reads one record alone, counting lines from 1.
    parse: Callable[[str], Unit | None]
    is_json: bool


@dataclass(frozen=True, eq=False)
class Template:
    """A record's JSON form as pieces, each a constant or one of the record's values."""

    markup: bytes
    layout: str
    locator: Locator
    constants: pa.Array
    # A row for each piece: its kind, and its number among the constants or the values.
    pieces: NDArray[np.int32]
    # A row for each column: its number in `Record.nodes`, its first piece, and the one after.
    cells: NDArray[np.int32]


class Templates:
    """Markup that may never come again is learnt only the second time, as learning costs more."""

    def __init__(self) -> None:
        self._known: dict[tuple[Hashable, bytes], Template | None] = {}
        self._bytes = 0
        self._seen_once: set[int] = set()

    def find(self, dialect: Dialect, markup: bytes, *, is_promising: bool) -> Template | None:
        """None if such a record must be parsed in full."""
        key = dialect.scope, markup
        try:
            return self._known[key]
        except KeyError:
            pass
        if not is_promising and hash(markup) not in self._seen_once:
            if len(self._seen_once) >= _MOST_SEEN_ONCE:
                self._seen_once.clear()
            self._seen_once.add(hash(markup))
            return None
        self._bytes += len(markup) + 200
        if self._bytes > _MOST_BYTES_KNOWN:
            self._known, self._bytes = {}, 0
        template = self._known[key] = _learn(dialect, markup)
        return template


class _Unfit(Exception):
    """The markup is no record, or the place of a value in it is not plain."""


def _learn(dialect: Dialect, markup: bytes) -> Template | None:
    text, *rest = (part.decode() for part in markup.split(SLOT))
    unquoted = set()
    for slot, part in enumerate(rest):
        if dialect.is_json and not text.endswith('"'):
            unquoted.add(slot)
        text += (f'"{_MARK}-{slot}"' if slot in unquoted else f"{_MARK}-{slot}") + part
    try:
        unit = dialect.parse(text)
        if unit is None or unit.faults or "\\" in unit.json:
            return None
        builder = _Builder(dialect.record, unquoted)
        builder.add(dialect.record.root, orjson.loads(unit.json), is_column=False)
        return builder.finish(markup, unit.locator)
    except (Unreadable, _Unfit):
        return None


class _Builder:
    _PLACEHOLDER = re.compile(f"{_MARK}-([0-9]+)")

    def __init__(self, record: Record, unquoted: set[int]) -> None:
        self._numbers = {path: number for number, path in enumerate(record.nodes)}
        self._unquoted = unquoted
        self._constants: list[str] = []
        self._pieces: list[tuple[int, int]] = []
        self._cells: dict[str, tuple[int, int, int]] = {}
        self._text = ""
        self._in_array = False

    def add(self, node: Node, value: Any, *, is_column: bool = True) -> None:
        if isinstance(value, dict) and node.element.component and value:
            for lead, (tag, content) in zip("{" + "," * len(value), value.items(), strict=False):
                self._text += f'{lead}"{tag}":'
                child = node.children[tag]
                (self._array if child.is_array else self.add)(child, content)
            self._text += "}"
            return
        is_text = not (node.element.component or isinstance(node.element.type, Indicator))
        self._text += '"' * is_text
        first = self._cut()
        self._leaf(node, value, is_text)
        if is_column and not self._in_array:
            self._cell(node, first)
        self._text += '"' * is_text

    def finish(self, markup: bytes, locator: Locator) -> Template:
        self._cut()
        filled = sorted(number for kind, number in self._pieces if kind != CONSTANT)
        if filled != list(range(markup.count(SLOT))) or not self._cells:
            raise _Unfit
        return Template(
            markup=markup,
            layout=" " + " ".join(self._cells),
            locator=locator,
            constants=pa.array(self._constants, pa.binary()),
            pieces=np.array(self._pieces, np.int32),
            cells=np.array(list(self._cells.values()), np.int32),
        )

    def _leaf(self, node: Node, value: Any, is_text: bool) -> None:
        slot = self._PLACEHOLDER.fullmatch(value) if isinstance(value, str) else None
        if node.element.component:
            if value != {} or node.is_amount:
                raise _Unfit
            self._text += EMPTY
        elif slot and not (is_text and int(slot[1]) in self._unquoted):
            self._pieces.append((VALUE if is_text else BOOLEAN, int(slot[1])))
        elif not slot and isinstance(value, str if is_text else bool):
            self._text += str(value) if is_text else orjson.dumps(value).decode()
        else:
            raise _Unfit

    def _array(self, node: Node, items: Any) -> None:
        first, was_in_array, self._in_array = self._cut(), self._in_array, True
        for lead, item in zip("[" + "," * len(items), items, strict=False):
            self._text += lead
            self.add(node, item)
        self._text += "]"
        self._in_array = was_in_array
        if not was_in_array:
            self._cell(node, first)

    def _cell(self, node: Node, first: int) -> None:
        self._cells[node.path] = self._numbers[node.path], first, self._cut()

    def _cut(self) -> int:
        """Ends the constant so far. Returns the number of the next piece."""
        if self._text:
            self._pieces.append((CONSTANT, len(self._constants)))
            self._constants.append(self._text)
            self._text = ""
        return len(self._pieces)
