"""Reads a record without parsing it, when its markup has been parsed before.

A venue's records differ in their values and hardly ever in anything else. A record is cut into
markup and plain values. New markup goes through the real parser once, with a placeholder for
each value, which gives a template of its JSON form. A plain value holds no character that means
anything in XML or JSON, so other values in the same markup cannot parse differently. Whatever
is not plain stays in the markup. The models still judge every record.
"""

import re
import secrets
from collections.abc import Callable
from typing import NamedTuple

import orjson

from app.iso20022.definitions import child
from app.iso20022.items import Locator, Unit, Unreadable
from app.iso20022.model.base import Element
from app.iso20022.model.simple_types import Indicator

LONGEST_RECORD = 16_384
_MOST_SHAPES = 512
_MARK = secrets.token_hex(4)

# Space at either end may need trimming, and a boolean is not a string: neither is plain.
_PLAIN = r'([^<>&"\\\x00-\x20\ufffe\uffff][^<>&"\\\x00-\x1f\ufffe\uffff]*+)(?<! )'


class Syntax(NamedTuple):
    """How a plain value stands in its markup."""

    split: Callable[[str], list[str]]
    around: str


XML = Syntax(re.compile(rf">(?!true<|false<){_PLAIN}</").split, ">{}</")
JSON = Syntax(re.compile(rf'": ?"(?!true"|false"){_PLAIN}"').split, '":"{}"')


class Shape(NamedTuple):
    template: str
    order: tuple[int, ...] | None
    locator: Locator
    lines_before: int
    lines: int


class Shapes:
    def __init__(self, syntax: Syntax, parse: Callable[[str], Unit | None]) -> None:
        """`parse` reads one record alone, counting lines from 1."""
        self._syntax, self._parse = syntax, parse
        self._known: dict[tuple[str, ...], Shape | None] = {}

    def read(self, text: str, *, learn: bool = True) -> tuple[Shape, str] | None:
        """The record's shape and JSON form, or None if it must be parsed in full."""
        parts = self._syntax.split(text)
        markup = tuple(parts[::2])
        shape = self._known.get(markup)
        if shape is None:
            if not learn or markup in self._known:
                return None
            if len(self._known) >= _MOST_SHAPES:
                self._known.clear()
            shape = self._known[markup] = self._learn(markup)
            if shape is None:
                return None
        if shape.order is None:
            return shape, shape.template % tuple(parts[1::2])
        return shape, shape.template % tuple([parts[index] for index in shape.order])

    def _learn(self, markup: tuple[str, ...]) -> Shape | None:
        text = markup[0] + "".join(
            self._syntax.around.format(f"{_MARK}-{index}") + part
            for index, part in enumerate(markup[1:])
        )
        try:
            unit = self._parse(text)
        except Unreadable:
            return None
        if unit is None or unit.faults or _boolean_as_value(unit):
            return None
        placeholder = re.compile(f'(?<="){_MARK}-([0-9]+)(?=")')
        found = [int(index) for index in placeholder.findall(unit.json)]
        expected = list(range(len(markup) - 1))
        if sorted(found) != expected:
            return None
        return Shape(
            template=placeholder.sub("%s", unit.json.replace("%", "%%")),
            order=None if found == expected else tuple(2 * index + 1 for index in found),
            locator=unit.locator,
            lines_before=unit.line - 1,
            lines=text.count("\n"),
        )


def _boolean_as_value(unit: Unit) -> bool:
    """Whether a placeholder stands for a boolean, whose `1` or `0` a template cannot convert."""

    def holds_one(element: Element, value: object) -> bool:
        if isinstance(value, list):
            return any(holds_one(element, item) for item in value)
        if isinstance(value, dict):
            return any(holds_one(child(element, tag), item) for tag, item in value.items())
        return isinstance(element.type, Indicator) and not isinstance(value, bool)

    return holds_one(unit.element, orjson.loads(unit.json))
