"""Writes a message piece by piece, as XML or JSON.

The caller opens and closes the containers (the elements that enclose records), and gives each unit
(a header, a record or the like) in its JSON form, which must be valid.

For JSON, the units are only joined. For XML, each must be converted. Most records have the same
keys as an earlier one, so the XML for each set of keys is made once, as a template, and later
records only fill in their values.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from operator import itemgetter
from typing import Any, Literal, NamedTuple, Protocol

import orjson

from app.iso20022.definitions import APP_HEADERS, ENVELOPE, ENVELOPE_HEADER, Definition
from app.iso20022.items import Close, Item, Open, Unit
from app.iso20022.model.base import NAMESPACE_PREFIX, Amount, Element, elements
from app.iso20022.model.simple_types import AnyXml, Indicator

Syntax = Literal["xml", "json"]
# A business application header: the element for its version, and its JSON form.
AppHeader = tuple[Element, bytes]

_NEEDS_ESCAPING = re.compile(rb"[&<>\\]").search
_VALUES = re.compile(rb'":"([^"]*)"').split
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"})
_FOREIGN_START = re.compile(r"""<[^\s/>]+(?=((?:[^>"]|"[^"]*")*)>)""")

_Render = Callable[[Any], str]


class Written(NamedTuple):
    """Consecutive units that are already in the writer's syntax."""

    data: memoryview


class Writer(Protocol):
    """Writes one message. Each call returns the next bytes of it."""

    def begin(self, app_header: AppHeader | None) -> bytes:
        """Returns the start of the file, with the application header if there is one."""

    def open(self, element: Element) -> bytes:
        """Returns the start of a container."""

    def units(self, element: Element, units: Iterable[bytes]) -> bytes:
        """Returns consecutive occurrences of the element, given the JSON form of each."""

    def around(self, element: Element) -> tuple[bytes, bytes]:
        """Returns what goes before and after units that are already written in this syntax."""

    def close(self, element: Element) -> bytes:
        """Returns the end of a container."""

    def end(self) -> bytes:
        """Returns the end of the file."""


def new_writer(syntax: Syntax, definition: Definition) -> Writer:
    return XmlWriter(definition) if syntax == "xml" else JsonWriter()


def write_items(
    definition: Definition, syntax: Syntax, app_header: AppHeader | None, items: Iterable[Item]
) -> Iterator[bytes]:
    """Yields a message, given the valid items that a reader yielded for it without runs.

    The application header is given apart, because it is written first but may be read last.
    """
    writer = new_writer(syntax, definition)
    yield writer.begin(app_header)
    for item in items:
        if isinstance(item, Open):
            yield writer.open(item.element)
        elif isinstance(item, Close):
            yield writer.close(item.element)
        elif isinstance(item, Unit) and item.parent:
            yield writer.units(item.element, [item.json.encode()])
    yield writer.end()


def _foreign(content: str) -> str:
    """Adds `xmlns=""` to embedded XML that declares no default namespace.

    Without that, its elements would fall into the namespace of the message around them.
    """
    start = _FOREIGN_START.match(content)
    assert start
    return content if " xmlns=" in start[1] else f'{start[0]} xmlns=""{content[start.end() :]}'


@cache
def _renderer(element: Element, namespace: str = "") -> _Render:
    """Returns a function that writes the element as XML, given its parsed JSON form.

    The function runs for every value, so it is a built-in method wherever one can do the job.
    """
    opening = f'<{element.tag} xmlns="{namespace}">' if namespace else f"<{element.tag}>"
    closing = f"</{element.tag}>"
    component = element.component
    if isinstance(element.type, Indicator):
        return {True: f"{opening}true{closing}", False: f"{opening}false{closing}"}.__getitem__
    if isinstance(element.type, AnyXml):
        return lambda value: opening + _foreign(value) + closing
    if component is None:
        return lambda value: opening + value.translate(_ESCAPES) + closing
    if issubclass(component, Amount):
        return f'<{element.tag} Ccy="{{Ccy}}">{{amt}}{closing}'.format_map
    renderers = {
        tag: _repeated(_renderer(child)) if child.repeats else _renderer(child)
        for tag, child in elements(component).items()
    }

    def render(value: dict[str, Any]) -> str:
        text = opening
        for tag, content in value.items():
            text += renderers[tag](content)
        return text + closing

    return render


def xml_of(element: Element, content: object) -> str:
    """Writes one occurrence of the element as XML, given its parsed JSON form."""
    return _renderer(element)(content)


def _repeated(render: _Render) -> _Render:
    return lambda values: "".join(map(render, values))


@lru_cache(maxsize=1024)
def _template(element: Element, markup: bytes) -> tuple[bytes, Callable[[list[bytes]], Any]]:
    """Returns an XML template for all JSON forms with this markup, and a picker of its values.

    `markup` is a JSON form with a zero byte in place of each string value. It is converted once,
    with each value replaced by its index in the list that `_VALUES` gives. The picker takes such a
    list, and returns the values in the order of the XML, where a currency precedes its amount.
    """
    first, *rest = markup.split(b"\0")
    numbered = (
        b'":"\\u0000%d\\u0000"%b' % (2 * index + 1, part) for index, part in enumerate(rest)
    )
    pieces = _renderer(element)(orjson.loads(first + b"".join(numbered))).split("\0")
    xml_markup, value_indices = pieces[::2], pieces[1::2]
    template = "%b".join(piece.replace("%", "%%") for piece in xml_markup).encode()
    if not rest:
        return template, lambda _: ()
    return template, itemgetter(*map(int, value_indices))


class XmlWriter:
    """The `Writer` for XML. A message that has an application header gets a wrapper element."""

    def __init__(self, definition: Definition) -> None:
        self._definition = definition
        self._ending = b""

    def begin(self, app_header: AppHeader | None) -> bytes:
        text = '<?xml version="1.0" encoding="UTF-8"?>\n'
        if app_header:
            element, json = app_header
            version = next(name for name, known in APP_HEADERS.items() if known is element)
            render = _renderer(element, namespace=NAMESPACE_PREFIX + version)
            header = render(orjson.loads(json))
            # ESMA's envelope admits only the header's first version.
            if element is ENVELOPE_HEADER:
                text += f'<BizData xmlns="{NAMESPACE_PREFIX}{ENVELOPE}"><Hdr>{header}</Hdr><Pyld>\n'
                self._ending = b"</Pyld></BizData>\n"
            else:
                text += f"<Message>{header}\n"
                self._ending = b"</Message>\n"
        return text.encode()

    def open(self, element: Element) -> bytes:
        is_document = element is self._definition.spine[0]
        declaration = f' xmlns="{self._definition.namespace}"' if is_document else ""
        return f"<{element.tag}{declaration}>".encode()

    def units(self, element: Element, units: Iterable[bytes]) -> bytes:
        render, lines = _renderer(element), []
        for json in units:
            if not element.component or _NEEDS_ESCAPING(json):
                lines.append(render(orjson.loads(json)).encode())
                continue
            # This JSON has no escapes, so every quote starts or ends a string. The split gives
            # markup at the even indices, and values at the odd ones.
            parts = _VALUES(json)
            template, pick_values = _template(element, b"\0".join(parts[::2]))
            lines.append(template % pick_values(parts))
        return b"\n".join([*lines, b""])

    def around(self, element: Element) -> tuple[bytes, bytes]:
        return b"", b"\n"

    def close(self, element: Element) -> bytes:
        return f"</{element.tag}>".encode() + (b"\n" if element.tag != "New" else b"")

    def end(self) -> bytes:
        return self._ending


class JsonWriter:
    """The `Writer` for JSON. It gathers the occurrences of a repeating element in one array."""

    def __init__(self) -> None:
        # For each open object, the element written last in it.
        self._last: list[Element | None] = [None]

    def begin(self, app_header: AppHeader | None) -> bytes:
        return b"{" + (self.units(app_header[0], [app_header[1]]) if app_header else b"")

    def open(self, element: Element) -> bytes:
        lead = self._lead(element)
        self._last.append(None)
        return lead + b"{"

    def units(self, element: Element, units: Iterable[bytes]) -> bytes:
        joined = b",\n".join(units)
        return self._lead(element) + joined if joined else b""

    def around(self, element: Element) -> tuple[bytes, bytes]:
        return self._lead(element), b""

    def close(self, element: Element) -> bytes:
        last = self._last.pop()
        return b"]}" if last and last.repeats else b"}"

    def end(self) -> bytes:
        return b"}\n"

    def _lead(self, element: Element) -> bytes:
        """Returns what must precede the element's value, and notes that the element was written.

        That is a comma if the element continues its array. Otherwise it is the end of the previous
        member, and the element's key.
        """
        last, self._last[-1] = self._last[-1], element
        if last is element:
            return b",\n"
        before = ""
        if last is not None:
            before = "],\n" if last.repeats else ",\n"
        return f'{before}"{element.tag}":{"[" if element.repeats else ""}'.encode()
