"""Writes a message piece by piece, as XML or JSON, from units in their JSON form."""

import re
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from operator import itemgetter
from typing import Any, Literal, NamedTuple, Protocol

import orjson

from app.iso20022.definitions import APP_HEADERS, ENVELOPE, ENVELOPE_HEADER, Definition
from app.iso20022.model.base import NAMESPACE_PREFIX, Amount, Element, elements
from app.iso20022.model.simple_types import AnyXml, Indicator

Syntax = Literal["xml", "json"]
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
    """Each call returns the next bytes of the message."""

    def begin(self, app_header: AppHeader | None) -> bytes: ...

    def open(self, element: Element) -> bytes: ...

    def units(self, element: Element, units: Iterable[bytes]) -> bytes: ...

    def around(self, element: Element) -> tuple[bytes, bytes]:
        """What goes before and after units that are already written."""

    def close(self, element: Element) -> bytes: ...

    def end(self) -> bytes: ...


def new_writer(syntax: Syntax, definition: Definition) -> Writer:
    return XmlWriter(definition) if syntax == "xml" else JsonWriter()


def _foreign(content: str) -> str:
    """Keeps foreign XML out of the message's default namespace."""
    start = _FOREIGN_START.match(content)
    assert start
    return content if " xmlns=" in start[1] else f'{start[0]} xmlns=""{content[start.end() :]}'


@cache
def _renderer(element: Element, namespace: str = "") -> _Render:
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
    """From one occurrence's JSON form, parsed."""
    return _renderer(element)(content)


def _repeated(render: _Render) -> _Render:
    return lambda values: "".join(map(render, values))


@lru_cache(maxsize=1024)
def _template(element: Element, markup: bytes) -> tuple[bytes, Callable[[list[bytes]], Any]]:
    """The XML for JSON with these keys, and which of its parts fill the gaps."""
    first, *rest = markup.split(b"\0")
    numbered = (
        b'":"\\u0000%d\\u0000"%b' % (2 * index + 1, part) for index, part in enumerate(rest)
    )
    pieces = _renderer(element)(orjson.loads(first + b"".join(numbered))).split("\0")
    template = "%b".join(piece.replace("%", "%%") for piece in pieces[::2])
    return template.encode(), itemgetter(*map(int, pieces[1::2])) if rest else lambda _: ()


class XmlWriter:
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
            # With no escapes, every quote is a string's edge.
            parts = _VALUES(json)
            template, order = _template(element, b"\0".join(parts[::2]))
            lines.append(template % order(parts))
        return b"\n".join([*lines, b""])

    def around(self, element: Element) -> tuple[bytes, bytes]:
        return b"", b"\n"

    def close(self, element: Element) -> bytes:
        return f"</{element.tag}>".encode() + (b"\n" if element.tag != "New" else b"")

    def end(self) -> bytes:
        return self._ending


class JsonWriter:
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
        last, self._last[-1] = self._last[-1], element
        if last is element:
            return b",\n"
        before = "" if last is None else "],\n" if last.repeats else ",\n"
        return f'{before}"{element.tag}":{"[" if element.repeats else ""}'.encode()
