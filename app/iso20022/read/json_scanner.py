"""Walks through JSON text, one member of an object or one item of an array at a time.

Python's `json` module decodes only whole values, and a message may be larger than memory. So the
scanner steps through the outer objects and arrays itself, and gives only the small values inside
them, such as one record, to `json`.
"""

import re
from collections.abc import Iterator
from json import JSONDecodeError
from typing import Any

from app.iso20022.items import INVALID, Limits, Unreadable, too_deep, too_large
from app.iso20022.read.json_unit import DECODER, Members
from app.iso20022.read.text_window import TextWindow

_SPACE = re.compile(r"[ \t\n]*")


def depth_of(value: Any) -> int:
    """Returns how many levels of objects and arrays a value from `DECODER` has."""
    deepest, level = 0, [value]
    while level := [item for item in level if isinstance(item, list)]:
        deepest += 1
        level = [
            item[1] if isinstance(parent, Members) else item for parent in level for item in parent
        ]
    return deepest


class Scanner:
    """Reads JSON from a `TextWindow`, and raises `Unreadable` for bad syntax or a passed limit."""

    def __init__(self, window: TextWindow, limits: Limits) -> None:
        self.window, self._limits = window, limits
        self._depth = 0

    @property
    def room(self) -> int:
        """How many more levels of nesting the limit allows here."""
        return self._limits.nesting - self._depth

    def peek(self) -> str:
        """Skips space, and returns the next character without taking it.

        At the end of the file, it returns an empty string.
        """
        window = self.window
        window.fill()
        space = _SPACE.match(window.text, window.position)
        assert space
        if len(window.take(space.end())) > self._limits.record_bytes:
            raise too_large(self._limits, window.line)
        window.fill()
        return window.text[window.position : window.position + 1]

    def members(self) -> Iterator[tuple[str, int]]:
        """Yields each key of the object that starts here, with its line.

        The caller must read the key's value before it asks for the next key.
        """
        for _ in self._between("{", "}"):
            if self.peek() != '"':
                raise self.unexpected("a key in double quotes")
            line = self.window.line
            key = self.value()[1]
            self._expect(":")
            yield key, line

    def items(self) -> Iterator[None]:
        """Yields once before each item of the array that starts here. The caller reads the item.

        A value that is not an array counts as an array of one item.
        """
        return self._between("[", "]") if self.peek() == "[" else iter([None])

    def value(self) -> tuple[str, Any]:
        """Reads the whole value that starts here, and returns its text and its decoded content."""
        self.peek()
        window, limits = self.window, self._limits
        try:
            content, end = DECODER.raw_decode(window.text, window.position)
        except RecursionError:
            raise too_deep(limits, window.line) from None
        except JSONDecodeError as error:
            raise self._not_json(error) from None
        if end - window.position > limits.record_bytes:
            raise too_large(limits, window.line)
        line, text = window.line, window.take(end)
        if text.count("{") + text.count("[") > self.room and depth_of(content) > self.room:
            raise too_deep(limits, line)
        return text, content

    def unexpected(self, wanted: str) -> Unreadable:
        """Returns the refusal for text that is not what the syntax needs, which is `wanted`."""
        window = self.window
        found = window.text[window.position : window.position + 20]
        if not found:
            return Unreadable(INVALID, f"The file is cut off: expected {wanted}.", window.line)
        message = f"The JSON is not well-formed: expected {wanted} at {found!r}."
        return Unreadable(INVALID, message, window.line)

    def _between(self, opening: str, closing: str) -> Iterator[None]:
        """Reads a pair of brackets and the commas in it, and yields before each entry."""
        self._expect(opening)
        self._depth += 1
        if self.peek() != closing:
            yield
            while self.peek() == ",":
                self.window.position += 1
                yield
        self._expect(closing, f"a comma or {closing}")
        self._depth -= 1

    def _expect(self, character: str, wanted: str | None = None) -> None:
        if self.peek() != character:
            raise self.unexpected(wanted or character)
        self.window.position += 1

    def _not_json(self, error: JSONDecodeError) -> Unreadable:
        """Returns the refusal of a value that is too long, cut off or malformed."""
        window = self.window
        line = window.line_at(error.pos)
        ran_out = error.msg.startswith("Unterminated") or not window.text[error.pos :].strip()
        reached = len(window.text) if ran_out else error.pos
        if reached - window.position > self._limits.record_bytes:
            return too_large(self._limits, window.line)
        if ran_out:
            return Unreadable(INVALID, "The file is cut off in the middle of a value.", line)
        near = window.text[error.pos : error.pos + 20]
        reason = error.msg.removesuffix(" at").lower()
        return Unreadable(INVALID, f"The JSON is not well-formed: {reason} at {near!r}.", line)
