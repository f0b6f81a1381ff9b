"""Reads a JSON message as a stream of items, like those that the XML reader yields.

A `Scanner` steps through the containers, which are the objects that enclose the records. Records
are read in bulk or by their shape where that is possible (see this package's docstring), and are
otherwise decoded in full.

The members of a container are yielded in schema order, whatever the order of their keys. A member
that comes too early waits in a `Spool` until its container ends.
"""

import re
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache, partial
from json import JSONDecodeError

from app.iso20022.batch.record_schema import Record
from app.iso20022.definitions import APP_HEADERS, BY_ROOT_TAG, Definition
from app.iso20022.items import (
    INVALID,
    UNSUPPORTED,
    Begin,
    Close,
    Fault,
    Item,
    Limits,
    Open,
    Run,
    Unit,
    Unreadable,
    too_large,
    unread_report_id,
)
from app.iso20022.model.base import Choice, Element
from app.iso20022.model.structure import Children, brief, near_miss, unknown_element
from app.iso20022.model.validation import validate
from app.iso20022.read import shapes
from app.iso20022.read.bulk.splitter import Cutter
from app.iso20022.read.bulk.templates import Dialect
from app.iso20022.read.json_scanner import Scanner, depth_of
from app.iso20022.read.json_unit import DECODER, Members, build_unit, repeated_key
from app.iso20022.read.spool import Spool
from app.iso20022.read.text_window import TextWindow

_FIRST_KEY = re.compile(r'\{\s*("(?:[^"\\]|\\.)*+")')
_BARE_NUMBER = re.compile(r'":\s*[-0-9]')
_XML_ATTRIBUTE = re.compile(r"[@$_#-]|xmlns|xsi:")
_FORM = 'A message is {"AppHdr": {...}, "Document": {"OrdrBookRpt": {...}}}, AppHdr optional.'


class JsonReader:
    """Yields the items of one JSON message. With a `cutter`, records may come as runs."""

    def __init__(self, window: TextWindow, limits: Limits, cutter: Cutter | None = None) -> None:
        self._window, self._limits, self._cutter = window, limits, cutter
        self._scanner = Scanner(window, limits)
        self._last_unit_end = 0

    def __iter__(self) -> Iterator[Item]:
        seen = set()
        for key, line in self._scanner.members():
            if key in seen or key not in ("AppHdr", "Document"):
                fault = unknown_element(key, "a message", "", ("AppHdr", "Document"))
                problem = repeated_key(key, "").message if key in seen else fault.message
                raise Unreadable(INVALID, f"{problem} {_FORM}", line, fault.path)
            seen.add(key)
            if key == "Document":
                self._definition = self._identify(line)
                yield Begin(self._definition)
                yield from self._container(self._definition.spine[0], "/Document", line)
            else:
                yield from self._app_header()
        if "Document" not in seen:
            raise Unreadable(INVALID, f"The JSON holds no Document. {_FORM}", 1)
        if rest := self._scanner.peek():
            if rest != "{":
                raise self._scanner.unexpected("the end of the file")
            message = "A second document starts here. Send each message as a file of its own."
            raise Unreadable(INVALID, message, self._window.line)

    def _identify(self, line: int) -> Definition:
        """Returns the type of the message, which the first key inside `Document` shows."""
        self._scanner.peek()
        first = _FIRST_KEY.match(self._window.text, self._window.position)
        if first is None:
            raise Unreadable(INVALID, f"Document holds no message. {_FORM}", line, "/Document")
        tag = brief(first[1][1:-1])
        if tag in BY_ROOT_TAG:
            return BY_ROOT_TAG[tag]
        if _XML_ATTRIBUTE.match(tag):
            message = (
                f"Document holds the key {tag}, which is left over from XML. Remove it: "
                f"the JSON form has no namespaces or attributes. {_FORM}"
            )
            raise Unreadable(INVALID, message, line, f"/Document/{tag}")
        meant = near_miss(tag, tuple(BY_ROOT_TAG))
        hint = f" Did you mean {meant}?" if meant else ""
        rule = INVALID if meant and meant.casefold() == tag.casefold() else UNSUPPORTED
        message = f"Document holds {tag}, which is not a message that this hub takes.{hint}"
        raise Unreadable(rule, message, line, f"/Document/{tag}")

    def _app_header(self) -> Iterator[Unit]:
        """Yields the `AppHdr`, unless it is null.

        JSON does not name the header's version, so this takes the earliest with the fewest faults.
        """
        self._scanner.peek()
        line = self._window.line
        text, raw = self._scanner.value()
        if raw is not None:
            units = [build_unit(header, "", 1, line, text, raw) for header in APP_HEADERS.values()]
            yield min(
                units, key=lambda unit: len(validate(unit.element, unit.json, unit.faults)[1])
            )

    def _container(self, element: Element, path: str, line: int) -> Iterator[Item]:
        """Yields the items of the container that starts here, from its `Open` to its `Close`."""
        yield Open(element, path, line)
        children = Children(element, path, line)
        if self._scanner.peek() != "{":
            skipped = self._skip()
            yield Fault(INVALID, f"{element.tag} must be an object.", path, line=line)
            yield from (unread_report_id(text, path, line) for text in _report_ids("", skipped))
            yield Close(element)
            return
        seen: set[str] = set()
        early: dict[int, Spool] = {}
        next_index = 0
        for key, key_line in self._scanner.members():
            child = children.known.get(key)
            if child is None or key in seen:
                fault = repeated_key(key, path) if child else children.admit(key, ordered=False)[1]
                assert fault
                yield fault._replace(line=key_line)
                for text in _report_ids(key, self._skip()):
                    yield unread_report_id(text, path, key_line)
                continue
            seen.add(key)
            items = self._member(children, child)
            if child.index == next_index or issubclass(children.component, Choice):
                yield from items
                next_index += 1
            else:
                early[child.index] = Spool(items)
        for index in sorted(early):
            yield from early[index]
        yield from children.lacking()
        yield Close(element)

    def _member(self, parent: Children, element: Element) -> Iterator[Item]:
        """Yields the items for the value of one key of a container. A null yields nothing."""
        scanner = self._scanner
        if scanner.peek() == "n":
            scanner.value()
            return
        stops: Iterable[None] = scanner.items() if element.repeats else [None]
        in_array = scanner.peek() == "["
        for _ in stops:
            scanner.peek()
            if in_array and element is self._definition.record:
                if run := self._run(parent):
                    yield run
                    continue
                if not (self._cutter and self._cutter.is_ahead):
                    yield from self._known_records(parent)
            number = parent.counts[element.tag] = parent.counts.get(element.tag, 0) + 1
            line = self._window.line
            if element in self._definition.containers:
                yield from self._container(element, parent.path + element.step(number), line)
                self._check_gap()
            else:
                yield self._unit(element, parent.path, number, line)

    def _run(self, parent: Children) -> Run | None:
        """Takes the records that start here in bulk, or returns None if that is not possible."""
        if self._cutter is None:
            return None
        tag, dialect = self._definition.record.tag, _dialect(self._definition, self._scanner.room)
        if run := self._cutter.run(dialect, parent.path, parent.counts.get(tag, 0) + 1):
            parent.counts[tag] = run.number + run.count - 1
            self._last_unit_end = self._window.consumed
        return run

    def _known_records(self, parent: Children) -> Iterator[Unit]:
        """Yields the records ahead without decoding them, for as long as their shapes are known.

        A record's end is found by looking for the next record, which starts with the same key. So
        the last record of an array is always left for `_unit`.
        """
        window, record = self._window, self._definition.record
        first = _FIRST_KEY.match(window.text, window.position)
        if first is None:
            return
        opening, read = first[0], _record_shapes(record).read
        longest = min(shapes.LONGEST_RECORD, self._limits.record_bytes)
        while window.fill():
            text, position = window.text, window.position
            following = text.find(opening, position + 1, position + longest)
            end = text.rfind("}", position, max(following, position)) + 1
            gap = text[end:following] if end else ""
            known = read(text[position:end], learn=False) if gap.strip(" \t\n") == "," else None
            if known is None:
                return
            shape, json = known
            number = parent.counts[record.tag] = parent.counts.get(record.tag, 0) + 1
            line = window.line
            window.position = following
            window.line += shape.lines + gap.count("\n")
            self._last_unit_end = window.consumed
            yield Unit(record, parent.path, number, line, json, shape.locator)

    def _unit(self, element: Element, parent: str, number: int, line: int) -> Unit:
        """Decodes the value that starts here as a unit. A record's shape may be learnt too."""
        text, raw = self._scanner.value()
        self._last_unit_end = self._window.consumed
        learnable = element is self._definition.record and len(text) <= shapes.LONGEST_RECORD
        cutter = self._cutter
        # Numbers outside quotes are markup, and would make every record a shape of its own.
        if learnable and not _BARE_NUMBER.search(text):
            known = _record_shapes(element).read(text, learn=not (cutter and cutter.is_ahead))
            if known:
                return Unit(element, parent, number, line, known[1], known[0].locator)
        return build_unit(element, parent, number, line, text, raw)

    def _skip(self) -> object:
        """Moves past a value that cannot be used, and returns its decoded content."""
        content = self._scanner.value()[1]
        self._check_gap()
        return content

    def _check_gap(self) -> None:
        """Refuses the message if too much text has passed since the last unit ended."""
        if self._window.consumed - self._last_unit_end > self._limits.record_bytes:
            raise too_large(self._limits, self._window.line)


def _report_ids(key: str, content: object) -> Iterator[str]:
    """Yields every `RptId` in a skipped value, so that the rejected reports can be named."""
    if isinstance(content, list):
        for member in content:
            yield from _report_ids(*(member if isinstance(content, Members) else (key, member)))
    elif isinstance(content, str) and key.casefold() == "rptid":
        yield str(content)


@cache
def _record_shapes(record: Element) -> shapes.Shapes:
    return shapes.Shapes(shapes.JSON, partial(_parse_alone, record))


@lru_cache(maxsize=64)
def _dialect(definition: Definition, room: int) -> Dialect:
    """Returns what the bulk reader needs to know to read this message's JSON records."""
    parse = partial(_parse_alone, definition.record, room=room)
    return Dialect(
        Record.of(definition.record), f"{definition.identifier} JSON {room}", parse, True
    )


def _parse_alone(record: Element, text: str, room: int | None = None) -> Unit | None:
    """Returns the unit for one record's text, or None if it is malformed or deeper than `room`."""
    try:
        content = DECODER.decode(text)
    except (JSONDecodeError, RecursionError):
        return None
    if room is not None and depth_of(content) > room:
        return None
    return build_unit(record, "", 1, 1, text, content)
