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

# A value with space at either end is not plain, because it may need trimming. Nor are `true` and
# `false`, which the patterns below exclude, because a boolean is not a string in the JSON form.
_PLAIN = r'([^<>&"\\\x00-\x20\ufffe\uffff][^<>&"\\\x00-\x1f\ufffe\uffff]*+)(?<! )'


class Syntax(NamedTuple):
    """Says how plain values stand in the markup of XML or of JSON.

    `split` cuts a record into markup (at the even indices) and values (at the odd ones). `around`
    is a format that puts a value back, with the characters that `split` removed around it.
    """

    split: Callable[[str], list[str]]
    around: str


XML = Syntax(re.compile(rf">(?!true<|false<){_PLAIN}</").split, ">{}</")
JSON = Syntax(re.compile(rf'": ?"(?!true"|false"){_PLAIN}"').split, '":"{}"')


class Shape(NamedTuple):
    """What was learnt about all records that have the same markup.

    `template` is their JSON form, with `%s` for each value. `order` has the indices of the values
    among the parts of the split, or is None if they are needed in the order in which they were
    sent. `lines_before` counts the line breaks before the record starts, and `lines` counts all of
    them.
    """

    template: str
    order: tuple[int, ...] | None
    locator: Locator
    lines_before: int
    lines: int


class Shapes:
    """Remembers the shapes that it has met, and reads records by them."""

    def __init__(self, syntax: Syntax, parse: Callable[[str], Unit | None]) -> None:
        """Takes the full parser as `parse`, which reads one record and counts lines from 1."""
        self._syntax, self._parse = syntax, parse
        self._known: dict[tuple[str, ...], Shape | None] = {}

    def read(self, text: str, *, learn: bool = True) -> tuple[Shape, str] | None:
        """Returns the record's shape and JSON form, or None if it must be parsed in full.

        New markup is learnt, unless `learn` is false.
        """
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
        """Parses the markup with placeholders as values, and makes a shape from the result.

        Returns None if the markup has a fault, or if a placeholder does not come out exactly once
        as a whole string.
        """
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
        placed = [int(index) for index in placeholder.findall(unit.json)]
        expected = list(range(len(markup) - 1))
        if sorted(placed) != expected:
            return None
        return Shape(
            template=placeholder.sub("%s", unit.json.replace("%", "%%")),
            order=None if placed == expected else tuple(2 * index + 1 for index in placed),
            locator=unit.locator,
            lines_before=unit.line - 1,
            lines=text.count("\n"),
        )


def _boolean_as_value(unit: Unit) -> bool:
    """Tells whether a placeholder stands where a boolean belongs.

    The sender then wrote something like `1` or `0`, which a template cannot convert.
    """

    def holds_one(element: Element, value: object) -> bool:
        if isinstance(value, list):
            return any(holds_one(element, item) for item in value)
        if isinstance(value, dict):
            return any(holds_one(child(element, tag), item) for tag, item in value.items())
        return isinstance(element.type, Indicator) and not isinstance(value, bool)

    return holds_one(unit.element, orjson.loads(unit.json))
