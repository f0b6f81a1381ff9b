"""Learns what a record's markup means from the full parser, once, and remembers it.

A record's markup is its text with the values cut out. New markup is parsed with a placeholder for
each value. Where the placeholders end up in the resulting JSON form gives a `Template`, which holds
for every record with that markup.

This is safe for plain values. A plain value holds no character that means anything in XML or JSON,
so other plain values in the same markup cannot parse differently. `splitter` uses a template only
for records whose values are all plain.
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

# This byte stands in the markup where a value was. UTF-8 never holds it.
SLOT = b"\xff"
# The kinds of piece in a template.
CONSTANT, VALUE, BOOLEAN = range(3)

# Placeholders start with this mark. It is random, so that a sender cannot imitate one.
_MARK = secrets.token_hex(4)
_MOST_BYTES_KNOWN, _MOST_SEEN_ONCE = 4_000_000, 50_000


class Dialect(NamedTuple):
    """How records are written at one place in a message, and how to parse one of them."""

    record: Record
    # Two dialects have an equal scope if the same markup means the same in both.
    scope: Hashable
    # The full parser. It reads one record alone, and counts lines from 1.
    parse: Callable[[str], Unit | None]
    is_json: bool


@dataclass(frozen=True, eq=False)
class Template:
    """Says how to make the JSON form and the columns of any record that has this markup.

    The JSON form is a list of pieces, each a constant or one of the record's values. For example,
    `{"Id":"A"}` is the constant `{"Id":"`, the value number 0, and the constant `"}`. `layout`
    lists the paths of the columns that such a record has.
    """

    markup: bytes
    layout: str
    locator: Locator
    constants: pa.Array
    # A row for each piece: its kind, and its number among the constants or the values.
    pieces: NDArray[np.int32]
    # A row for each column: its number in `Record.nodes`, its first piece, and the piece after
    # its last. Only a column that holds an array has more than one piece.
    cells: NDArray[np.int32]


class Templates:
    """A cache of templates by scope and markup, which is emptied when it grows too large."""

    def __init__(self) -> None:
        self._known: dict[tuple[Hashable, bytes], Template | None] = {}
        self._bytes = 0
        self._seen_once: set[int] = set()

    def find(self, dialect: Dialect, markup: bytes, *, is_promising: bool) -> Template | None:
        """Returns the markup's template, or None if such a record must be parsed in full.

        Learning costs more than parsing one record. So new markup is learnt at once only if it
        `is_promising`, which means likely to come again. Otherwise it is learnt the second time.
        """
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


class _NoTemplate(Exception):
    """The markup is not a record, or a value stands where a template cannot fill it in."""


def _learn(dialect: Dialect, markup: bytes) -> Template | None:
    """Parses the markup with placeholders as values, and returns its template or None."""
    text, *rest = (part.decode() for part in markup.split(SLOT))
    # A JSON boolean has no quotes. Its placeholder needs them, to be valid JSON.
    unquoted = set()
    for slot, part in enumerate(rest):
        if dialect.is_json and not text.endswith('"'):
            unquoted.add(slot)
        text += (f'"{_MARK}-{slot}"' if slot in unquoted else f"{_MARK}-{slot}") + part
    try:
        unit = dialect.parse(text)
        if unit is None or unit.faults or "\\" in unit.json:
            return None
        builder = _TemplateBuilder(dialect.record, unquoted)
        builder.add(dialect.record.root, orjson.loads(unit.json), is_column=False)
        return builder.finish(markup, unit.locator)
    except (Unreadable, _NoTemplate):
        return None


class _TemplateBuilder:
    """Writes a JSON form that holds placeholders out again, as the pieces of a template.

    `_text` collects the constant that is being written, until a value or a column's edge ends it.
    """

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
        """Writes one occurrence of the node's element, with everything inside it."""
        if isinstance(value, dict) and node.element.component and value:
            for index, (tag, content) in enumerate(value.items()):
                self._text += f',"{tag}":' if index else f'{{"{tag}":'
                child = node.children[tag]
                if child.is_array:
                    self._array(child, content)
                else:
                    self.add(child, content)
            self._text += "}"
            return
        is_text = not (node.element.component or isinstance(node.element.type, Indicator))
        quote = '"' if is_text else ""
        self._text += quote
        first = self._end_constant()
        self._leaf(node, value, is_text)
        if is_column and not self._in_array:
            self._cell(node, first)
        self._text += quote

    def finish(self, markup: bytes, locator: Locator) -> Template:
        """Returns the template, after checking that it uses each value exactly once."""
        self._end_constant()
        filled = sorted(number for kind, number in self._pieces if kind != CONSTANT)
        if filled != list(range(markup.count(SLOT))) or not self._cells:
            raise _NoTemplate
        return Template(
            markup=markup,
            layout=" " + " ".join(self._cells),
            locator=locator,
            constants=pa.array(self._constants, pa.binary()),
            pieces=np.array(self._pieces, np.int32),
            cells=np.array(list(self._cells.values()), np.int32),
        )

    def _leaf(self, node: Node, value: Any, is_text: bool) -> None:
        """Writes a placeholder as a piece of its own, and any other value as constant text."""
        slot = self._PLACEHOLDER.fullmatch(value) if isinstance(value, str) else None
        if node.element.component:
            if value != {} or node.is_amount:
                raise _NoTemplate
            self._text += EMPTY
        elif slot and not (is_text and int(slot[1]) in self._unquoted):
            self._pieces.append((VALUE if is_text else BOOLEAN, int(slot[1])))
        elif not slot and isinstance(value, str if is_text else bool):
            self._text += str(value) if is_text else orjson.dumps(value).decode()
        else:
            raise _NoTemplate

    def _array(self, node: Node, items: Any) -> None:
        """Writes a repeating element. The outermost array is one column, whatever it holds."""
        first, was_in_array, self._in_array = self._end_constant(), self._in_array, True
        for index, item in enumerate(items):
            self._text += "," if index else "["
            self.add(node, item)
        self._text += "]"
        self._in_array = was_in_array
        if not was_in_array:
            self._cell(node, first)

    def _cell(self, node: Node, first: int) -> None:
        """Notes that the pieces from `first` up to here are the value of the node's column."""
        self._cells[node.path] = self._numbers[node.path], first, self._end_constant()

    def _end_constant(self) -> int:
        """Makes a piece of the constant text so far, and returns the number of the next piece."""
        if self._text:
            self._pieces.append((CONSTANT, len(self._constants)))
            self._constants.append(self._text)
            self._text = ""
        return len(self._pieces)
