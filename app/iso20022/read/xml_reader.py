"""Reads an XML message as a stream of items.

The text is fed to Expat in pieces that end, where possible, between two records. After each piece,
the reader tries the fast ways of reading (see this package's docstring) on the records that follow.
Expat never sees a record that was read in a fast way. That is safe because such a record is a
complete, well-formed element, and is taken only when Expat has just finished a tag. The reader adds
the lines of those records to Expat's line numbers.

Expat is used rather than lxml because it counts lines past 65,535, and can be fed a piece at a
time.
"""

import re
import secrets
from collections.abc import Iterator
from xml.parsers import expat

from app.iso20022.definitions import APP_HEADERS, BY_ROOT_TAG, DEFINITIONS, Definition
from app.iso20022.items import (
    INVALID,
    NOT_ONE_MESSAGE,
    UNSUPPORTED,
    Begin,
    Close,
    Item,
    Limits,
    Open,
    Run,
    Unit,
    Unreadable,
    too_deep,
    too_large,
    unread_report_id,
)
from app.iso20022.model.base import NAMESPACE_PREFIX, Element
from app.iso20022.model.structure import Children, brief
from app.iso20022.read import shapes
from app.iso20022.read.bulk.splitter import Cutter
from app.iso20022.read.text_window import TextWindow
from app.iso20022.read.xml_shapes import record_shapes, xml_dialect
from app.iso20022.read.xml_unit import (
    SEPARATOR,
    Prefixes,
    UnitBuilder,
    admit,
    new_parser,
    split_name,
    stray_attributes,
    stray_text,
)
from app.iso20022.values import XML_SPACE

# A root of our own lets AppHdr and Document stand side by side, and makes any DOCTYPE a syntax
# error, so that no entity can ever be declared.
_ROOT = "r" + secrets.token_hex(8)
_LARGEST_PIECE = 65_536
_DECLARATION = re.compile(r"<\?xml\s[^>]*>")
_START_TAG = re.compile(r"[ \t\n]*<([\w.:-]+)")
_SECOND_DOCUMENT = "A second document starts here. Send each message as a file of its own."
_LATE_DECLARATION = (
    "An XML declaration, <?xml ...?>, is allowed only at the very start of the "
    "file. Remove this one. A Document inside a wrapper or after a header must not "
    "have its own declaration."
)


class XmlReader:
    """Yields the items of one XML message. With a `cutter`, records may come as runs.

    The "envelope" is whatever surrounds `Document` and `AppHdr`. A "container" is an element from
    `Document` down to the parent of the records. Each other child of a container is a unit, which a
    `UnitBuilder` collects.
    """

    def __init__(self, window: TextWindow, limits: Limits, cutter: Cutter | None = None) -> None:
        self._window, self._limits, self._cutter = window, limits, cutter
        self._parser = new_parser()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text
        self._parser.StartNamespaceDeclHandler = self._declare
        tags = "|".join(definition.record.tag for definition in DEFINITIONS.values())
        self._record_edges = re.compile(rf"<(/?)(?:[\w.-]+:)?(?:{tags})(?:\s[^<>]*)?>").finditer
        # Expat's handlers cannot yield, so they leave their items here for `_feed`.
        self._items: list[Item] = []
        # The tags that are open, and the namespace prefixes in scope at each of them.
        self._tags: list[str] = []
        self._scopes: list[Prefixes] = [{}]
        self._new_prefixes: Prefixes = {}
        self._containers: list[Children] = []
        self._builder: UnitBuilder | None = None
        # How deep the parser is inside an element that is skipped; otherwise 0.
        self._skipping = 0
        self._skipped_text = ""
        self._definition: Definition | None = None
        self._has_app_header = False
        self._top_level: list[str] = []
        self._fed_bytes = 0
        self._last_tag_byte = -1
        # True if the last piece ended exactly at the end of a tag.
        self._between_tags = False
        # The lines of the file that Expat has not seen.
        self._bypassed_lines = window.line - 1
        self._last_unit_end = 0

    def __iter__(self) -> Iterator[Item]:
        try:
            yield from self._read()
        finally:
            # The parser's handlers refer to this reader. That cycle would keep the text in memory.
            del self._parser

    def _read(self) -> Iterator[Item]:
        window = self._window
        if declaration := _DECLARATION.match(window.text, window.position):
            # Expat takes no colon in an encoding's name, yet IANA has ISO_8859-1:1987.
            yield from self._feed(window.take(declaration.end()).replace(":", "_"))
        yield from self._feed(f"<{_ROOT}>")
        while window.fill():
            yield from self._known_records()
            yield from self._feed(window.take(self._piece_end()))
            if window.consumed - self._last_unit_end > self._limits.record_bytes:
                raise too_large(self._limits, window.line)
        if len(self._tags) > 1:
            message = f"The file is cut off: it ends inside {brief(self._tags[-1])}."
            raise Unreadable(INVALID, message, window.line)
        yield from self._feed(f"</{_ROOT}>", final=True)
        if self._definition is None:
            message = "The XML holds no Document element in an ISO 20022 namespace."
            if self._top_level:
                message += f" Its root element is {brief(self._top_level[0])}."
            raise Unreadable(INVALID, message, 1)

    def _known_records(self) -> Iterator[Unit | Run]:
        """Yields the records ahead without Expat, for as long as a fast way can read them.

        Each record is tried in bulk first, and then by its shape.
        """
        definition, window = self._definition, self._window
        if not (definition and self._between_tags and self._containers):
            return
        record, parent = definition.record, self._containers[-1]
        in_order = parent.last is None or parent.last.index <= record.index
        if self._builder or self._skipping or record.tag not in parent.known or not in_order:
            return
        scope = definition, tuple(self._scopes[-1].items()), self._room()
        read, cutter = record_shapes(*scope).read, self._cutter
        longest = min(shapes.LONGEST_RECORD, self._limits.record_bytes)
        while window.fill():
            line, number = window.line, parent.counts.get(record.tag, 0) + 1
            if cutter and (run := cutter.run(xml_dialect(*scope), parent.path, number)):
                parent.counts[record.tag], parent.last = number + run.count - 1, record
                self._bypassed_lines += window.line - line
                self._last_unit_end = window.consumed
                yield run
                continue
            text, position = window.text, window.position
            opening = _START_TAG.match(text, position, position + longest)
            if opening is None or not opening[1].endswith(record.tag):
                return
            closing = f"</{opening[1]}>"
            end = text.find(closing, position, position + longest) + len(closing)
            learn = not (cutter and cutter.is_ahead)
            known = read(text[position:end], learn=learn) if end >= len(closing) else None
            if known is None:
                return
            shape, json = known
            parent.counts[record.tag], parent.last = number, record
            line += shape.lines_before
            window.position = end
            window.line += shape.lines
            self._bypassed_lines += shape.lines
            self._last_unit_end = window.consumed
            yield Unit(record, parent.path, number, line, json, shape.locator)

    def _room(self) -> int:
        """Returns how many more levels of nesting the limit allows. Our own root does not count."""
        return self._limits.nesting - len(self._tags) + 1

    def _piece_end(self) -> int:
        """Returns where the next piece for Expat should end: where a record probably follows.

        A wrong guess costs only time.
        """
        text, position = self._window.text, self._window.position
        stop = min(len(text), position + min(_LARGEST_PIECE, self._limits.record_bytes + 1))
        for edge in self._record_edges(text, position, stop):
            if edge[1]:
                return edge.end()
            if (before := text.rfind(">", position, edge.start())) >= 0:
                return before + 1
        return stop

    def _feed(self, piece: str, *, final: bool = False) -> Iterator[Item]:
        """Gives a piece of text to Expat, and yields the items that result.

        If the piece is unreadable, the items before the error are yielded before it is raised.
        """
        data = piece.encode()
        failure = None
        try:
            self._parser.Parse(data, final)
        except expat.ExpatError as error:
            failure = self._not_well_formed(error, data, final)
        except Unreadable as unreadable:
            failure = unreadable
        items, self._items = self._items, []
        yield from items
        if failure:
            raise failure
        # Only a tag that the parser reported proves that we are not in a comment or CDATA.
        last_tag = data.rfind(b"<")
        self._between_tags = (
            self._last_tag_byte == self._fed_bytes + last_tag
            and data.find(b">", last_tag) == len(data) - 1
        )
        self._fed_bytes += len(data)

    def _not_well_formed(self, error: expat.ExpatError, data: bytes, final: bool) -> Unreadable:
        """Turns Expat's error in the piece `data` into a refusal that the sender can act on."""
        index = max(0, self._parser.ErrorByteIndex - self._fed_bytes)
        reason = expat.ErrorString(error.code)
        near = data[max(0, index - 20) : index + 20].decode(errors="ignore")
        if final:
            message = "The file is cut off in the middle of a tag or comment."
        elif b"<!DOCTYPE" in data[max(0, index - 3) : index + 10].upper():
            message = "A DOCTYPE is not allowed. Remove it; entities are never expanded."
        elif reason == expat.errors.XML_ERROR_MISPLACED_XML_PI:
            message = (
                _SECOND_DOCUMENT if self._definition and not self._containers else _LATE_DECLARATION
            )
        elif reason == expat.errors.XML_ERROR_TAG_MISMATCH and len(self._tags) > 1:
            message = (
                f"The XML is not well-formed: expected </{brief(self._tags[-1])}> in {near!r}."
            )
        elif index < len(data) and data[index] < 0x20 and data[index] not in b"\t\n":
            message = f"The file holds U+{data[index]:04X}, a character that XML cannot hold."
        else:
            hint = " Write & as &amp;." if "&" in near else ""
            message = f"The XML is not well-formed: {reason}, near {near!r}.{hint}"
        return Unreadable(INVALID, message, error.lineno + self._bypassed_lines)

    @property
    def _line(self) -> int:
        """The line of the file that Expat is at."""
        return self._parser.CurrentLineNumber + self._bypassed_lines

    def _declare(self, prefix: str | None, uri: str | None) -> None:
        """Notes a namespace declaration. Expat reports it just before the tag that has it."""
        self._new_prefixes[prefix] = uri or ""

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._last_tag_byte = self._parser.CurrentByteIndex
        if self._room() <= 0:
            raise too_deep(self._limits, self._line)
        self._tags.append(name.rpartition(SEPARATOR)[2])
        scope = self._scopes[-1]
        if self._new_prefixes:
            scope, self._new_prefixes = scope | self._new_prefixes, {}
        self._scopes.append(scope)
        self._skipped_text = ""
        if self._skipping:
            self._skipping += 1
        elif self._containers and not self._builder:
            self._start_in_container(name, attributes)
        elif len(self._tags) > 1 and not self._builder:
            self._start_in_envelope(name, attributes)
        if self._builder:
            self._builder.start(name, attributes, self._line, scope)

    def _start_in_envelope(self, name: str, attributes: dict[str, str]) -> None:
        """Handles a start tag outside `Document` and `AppHdr`.

        Wrapper elements of any name are passed over. A second message is refused, and so is a
        message's root element that is not in its `Document`.
        """
        namespace, tag = split_name(name)
        identifier = namespace.removeprefix(NAMESPACE_PREFIX)
        is_iso = identifier != namespace
        if len(self._tags) == 2:
            self._top_level.append(tag)
            if len(self._top_level) > 1 and sorted(self._top_level) != ["AppHdr", "Document"]:
                raise Unreadable(INVALID, _SECOND_DOCUMENT, self._line)
        if tag == "Document" and is_iso:
            if self._definition:
                raise Unreadable(NOT_ONE_MESSAGE, _SECOND_DOCUMENT, self._line)
            if identifier not in DEFINITIONS:
                raise unsupported(identifier, self._line)
            self._definition = DEFINITIONS[identifier]
            self._items.append(Begin(self._definition))
            self._open(self._definition.spine[0], "/Document", attributes)
        elif tag == "AppHdr":
            if self._has_app_header:
                raise Unreadable(NOT_ONE_MESSAGE, _SECOND_DOCUMENT, self._line)
            if not is_iso or identifier not in APP_HEADERS:
                message = (
                    f"AppHdr must be in the namespace {NAMESPACE_PREFIX}head.001.001.01 to 04."
                )
                raise Unreadable(INVALID, message, self._line, "/AppHdr")
            self._has_app_header = True
            self._builder = UnitBuilder(APP_HEADERS[identifier], namespace, "", 1)
        elif tag in BY_ROOT_TAG:
            raise self._outside_document(namespace, tag)

    def _outside_document(self, namespace: str, tag: str) -> Unreadable:
        """Returns the refusal of a root element, such as `OrdrBookRpt`, with no `Document`."""
        # The first of the open tags is our own root, and the last is `tag`.
        wrappers = self._tags[1:-1]
        place = f"stands in {brief(wrappers[-1])}" if wrappers else "is the root element"
        if len(wrappers) == 1:
            place = f"the root element is {brief(wrappers[0])}"
        expected = BY_ROOT_TAG[tag].namespace
        message = f'{tag} must be inside <Document xmlns="{expected}">, but {place}.'
        if namespace != expected:
            actual = f"namespace {brief(namespace)}" if namespace else "no namespace"
            message += f" It has {actual}."
        return Unreadable(INVALID, message, self._line, "/Document")

    def _start_in_container(self, name: str, attributes: dict[str, str]) -> None:
        """Handles a container's child: opens it as a container, starts a unit, or skips it."""
        assert self._definition
        parent, namespace = self._containers[-1], self._definition.namespace
        element, fault = admit(parent, name, namespace)
        if fault:
            self._items.append(fault._replace(line=self._line))
        if element is None:
            self._skipping = 1
            return
        number = parent.counts[element.tag]
        if element in self._definition.containers:
            self._open(element, parent.path + element.step(number), attributes)
        else:
            self._builder = UnitBuilder(element, namespace, parent.path, number)

    def _open(self, element: Element, path: str, attributes: dict[str, str]) -> None:
        line = self._line
        self._containers.append(Children(element, path, line))
        self._items.append(Open(element, path, line))
        if attributes:
            faults = stray_attributes(element, attributes, path)
            self._items += [fault._replace(line=line) for fault in faults]

    def _end(self, name: str) -> None:
        self._last_tag_byte = self._parser.CurrentByteIndex
        tag = self._tags.pop()
        self._scopes.pop()
        if self._builder:
            if unit := self._builder.end(name):
                self._items.append(unit)
                self._builder = None
                self._unit_ended()
        elif self._skipping:
            self._skipping -= 1
            if tag.casefold() == "rptid":
                place = self._containers[-1].path, self._line
                self._items.append(unread_report_id(self._skipped_text, *place))
        elif self._containers:
            ended = self._containers.pop()
            self._items += [*ended.lacking(), Close(ended.element)]

    def _unit_ended(self) -> None:
        """Notes where a unit ended, and refuses too much text since the previous one ended."""
        if self._window.consumed - self._last_unit_end > self._limits.record_bytes:
            raise too_large(self._limits, self._line)
        self._last_unit_end = self._window.consumed

    def _text(self, text: str) -> None:
        if self._builder:
            self._builder.text(text)
        elif self._skipping:
            self._skipped_text += text
        elif stray := text.lstrip(XML_SPACE):
            line = self._line - stray.count("\n")
            if self._containers:
                parent = self._containers[-1]
                self._items.append(
                    stray_text(parent.element.tag, text, parent.path)._replace(line=line)
                )
            elif len(self._tags) == 1:
                message = f"There is text outside the XML document: {brief(stray)!r}."
                raise Unreadable(INVALID, message, line)


def unsupported(identifier: str, line: int | None) -> Unreadable:
    """Returns the refusal of an ISO 20022 message of a type that the hub does not take."""
    message = f"The message is of type {brief(identifier)}, which this hub does not take."
    return Unreadable(UNSUPPORTED, message, line, "/Document")
