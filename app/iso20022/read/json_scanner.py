"""Walks JSON text a member or an item at a time."""

import re
from collections.abc import Iterator
from json import JSONDecodeError
from typing import Any

from app.iso20022.items import INVALID, Limits, Unreadable, too_deep, too_large
from app.iso20022.read.json_unit import DECODER, Members
from app.iso20022.read.text_window import TextWindow

_SPACE = re.compile(r"[ \t\n]*")


def depth_of(value: Any) -> int:
    deepest, level = 0, [value]
    while level := [item for item in level if isinstance(item, list)]:
        deepest += 1
        level = [
            item[1] if isinstance(parent, Members) else item for parent in level for item in parent
        ]
    return deepest


class Scanner:
    def __init__(self, window: TextWindow, limits: Limits) -> None:
        self.window, self._limits = window, limits
        self._depth = 0

    @property
    def room(self) -> int:
        """How deep a value here may nest."""
        return self._limits.nesting - self._depth

    def peek(self) -> str:
        """The next character that is not space; empty at the end of the file."""
        window = self.window
        window.fill()
        space = _SPACE.match(window.text, window.position)
        assert space
        if len(window.take(space.end())) > self._limits.record_bytes:
            raise too_large(self._limits, window.line)
        window.fill()
        return window.text[window.position : window.position + 1]

    def members(self) -> Iterator[tuple[str, int]]:
        """Each key of the object that starts here, and its line. The caller reads the value."""
        for _ in self._between("{", "}"):
            if self.peek() != '"':
                raise self.unexpected("a key in double quotes")
            line = self.window.line
            key = self.value()[1]
            self._expect(":")
            yield key, line

    def items(self) -> Iterator[None]:
        """Stops at each item of the array that starts here, or once at a lone item."""
        return self._between("[", "]") if self.peek() == "[" else iter([None])

    def value(self) -> tuple[str, Any]:
        """The text and content of the value that starts here."""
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
        window = self.window
        found = window.text[window.position : window.position + 20]
        if not found:
            return Unreadable(INVALID, f"The file is cut off: expected {wanted}.", window.line)
        message = f"The JSON is not well-formed: expected {wanted} at {found!r}."
        return Unreadable(INVALID, message, window.line)

    def _between(self, opening: str, closing: str) -> Iterator[None]:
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
