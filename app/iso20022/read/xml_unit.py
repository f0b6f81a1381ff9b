"""Builds the JSON form of one unit (a record, a header or the like) from Expat's events.

The models validate that JSON form later. This module checks only what the JSON form cannot show:
unknown, repeated and misplaced elements, namespaces, attributes, and text between elements.

"Foreign" XML is content that the message's schema does not describe, such as supplementary data. It
is kept as one string.
"""

from typing import Any
from xml.parsers import expat

import orjson
from lxml import etree

from app.iso20022.items import INVALID, Fault, Unit, nearest
from app.iso20022.model.base import Amount, Element
from app.iso20022.model.simple_types import AnyXml
from app.iso20022.model.structure import Children, brief
from app.iso20022.values import XML_SPACE, normalised

# Expat gives a name as its namespace, this separator, and its tag.
SEPARATOR = " "
_XSI = "http://www.w3.org/2001/XMLSchema-instance" + SEPARATOR
_HINTS = (_XSI + "schemaLocation", _XSI + "noNamespaceSchemaLocation")

Prefixes = dict[str | None, str]


def new_parser() -> expat.XMLParserType:
    """Returns an Expat parser that resolves namespaces, and reports each tag as soon as it can."""
    parser = expat.ParserCreate("utf-8", SEPARATOR)
    parser.buffer_text = True
    if hasattr(parser, "SetReparseDeferralEnabled"):
        parser.SetReparseDeferralEnabled(False)
    return parser


def split_name(name: str) -> tuple[str, str]:
    """Splits a name from Expat into its namespace, which may be empty, and its tag."""
    namespace, _, tag = name.rpartition(SEPARATOR)
    return namespace, tag


def _lxml_name(name: str) -> str:
    """Converts a name from Expat to lxml's notation, `{namespace}tag`."""
    namespace, tag = split_name(name)
    return f"{{{namespace}}}{tag}" if namespace else tag


def admit(children: Children, name: str, namespace: str) -> tuple[Element | None, Fault | None]:
    """Does the same as `Children.admit` for an XML name, and also checks its namespace."""
    actual, tag = split_name(name)
    element, fault = children.admit(tag, ordered=True)
    if element and actual != namespace:
        where = f"namespace {brief(actual)}" if actual else "no namespace"
        message = f"{tag} is in {where}; it must be in {namespace}."
        fault = Fault(INVALID, message, children.path + element.step(children.counts[tag]))
    return element, fault


def stray_attributes(element: Element, attributes: dict[str, str], path: str) -> list[Fault]:
    """Returns a fault for each attribute that is not allowed.

    Only a schema location, and an `xsi:type` that names the element's own type, are allowed. The
    caller has already removed an amount's `Ccy`.
    """
    faults = []
    for name, value in attributes.items():
        if name == _XSI + "type":
            if value.strip(XML_SPACE).rpartition(":")[2] != element.type_name:
                message = f"The xsi:type of {element.tag} can only be {element.type_name}."
                faults.append(Fault(INVALID, message, f"{path}/@type", value))
        elif name not in _HINTS:
            short = brief(split_name(name)[1])
            hint = " Leave an absent element out." if short == "nil" else ""
            message = f"{element.tag} does not take an attribute {short}.{hint}"
            faults.append(Fault(INVALID, message, f"{path}/@{short}", value))
    return faults


def stray_text(tag: str, text: str, path: str) -> Fault:
    """Returns the fault for text inside an element that may hold only other elements."""
    text = text.strip(XML_SPACE)
    return Fault(
        INVALID, f"{tag} must contain elements, not text such as '{brief(text)}'.", path, text
    )


class _Offsets(dict[str, int]):
    """A `Locator` that has, for each path, how many lines after the unit's start it is."""

    def offset(self, path: str) -> int:
        return nearest(self, path)


class _OpenElement:
    """An element whose end tag has not been read yet, with the content collected so far."""

    __slots__ = ("children", "element", "foreign", "path", "text", "value")

    def __init__(self, element: Element, path: str, line: int) -> None:
        self.element, self.path = element, path
        component = element.component
        holds_elements = component is not None and not issubclass(component, Amount)
        self.children = Children(element, path, line) if holds_elements else None
        self.value: dict[str, Any] = {}
        self.text = ""
        self.foreign: list[etree._Element] = []


class UnitBuilder:
    """Builds one `Unit`. It is given every event from the unit's start tag to its end tag."""

    def __init__(self, element: Element, namespace: str, parent: str, number: int) -> None:
        self._element, self._namespace = element, namespace
        self._parent, self._number = parent, number
        self._line = 0
        self._open: list[_OpenElement] = []
        self._offsets = _Offsets()
        self._faults: list[Fault] = []
        # How deep the parser is inside an element that is skipped or foreign; otherwise 0.
        self._skipping = 0
        self._foreign: etree.TreeBuilder | None = None

    def start(self, name: str, attributes: dict[str, str], line: int, prefixes: Prefixes) -> None:
        """Handles a start tag. `prefixes` are the namespace prefixes that are in scope there."""
        if not self._open:
            self._line = line
            self._enter(self._element, "", attributes, line)
            return
        node = self._open[-1]
        if not self._skipping and isinstance(node.element.type, AnyXml):
            self._foreign = etree.TreeBuilder()
        if self._skipping or self._foreign:
            self._skipping += 1
            self._start_foreign(name, attributes, prefixes, line)
            return
        element, fault = None, None
        if node.children:
            element, fault = admit(node.children, name, self._namespace)
        else:
            tag = brief(split_name(name)[1])
            message = f"{node.element.tag} must contain a value, not an element such as {tag}."
            fault = Fault(INVALID, message, node.path)
        if fault:
            self._faults.append(fault._replace(line=line))
        if element and node.children:
            step = element.step(node.children.counts[element.tag])
            self._enter(element, node.path + step, attributes, line)
        else:
            self._skipping = 1

    def text(self, text: str) -> None:
        if self._foreign:
            self._foreign.data(text)
        elif not self._skipping:
            self._open[-1].text += text

    def end(self, name: str) -> Unit | None:
        """Handles an end tag. Returns the finished unit at its own end tag, and None before."""
        if self._skipping:
            self._skipping -= 1
            if self._foreign:
                self._foreign.end(_lxml_name(name))
                if not self._skipping:
                    self._open[-1].foreign.append(self._foreign.close())
                    self._foreign = None
            return None
        node = self._open.pop()
        value = self._value(node)
        if not self._open:
            json = orjson.dumps(value).decode()
            place = (self._parent, self._number, self._line)
            return Unit(self._element, *place, json, self._offsets, self._faults)
        if node.element.repeats:
            self._open[-1].value.setdefault(node.element.tag, []).append(value)
        else:
            self._open[-1].value[node.element.tag] = value
        return None

    def _enter(self, element: Element, path: str, attributes: dict[str, str], line: int) -> None:
        """Opens an element that the schema knows, and notes its line."""
        node = _OpenElement(element, path, line)
        self._open.append(node)
        self._offsets[path] = line - self._line
        if element.component and not node.children and "Ccy" in attributes:
            node.value["Ccy"] = attributes.pop("Ccy")
        if attributes:
            self._faults += stray_attributes(element, attributes, path)

    def _start_foreign(
        self, name: str, attributes: dict[str, str], prefixes: Prefixes, line: int
    ) -> None:
        """Adds a start tag to the foreign XML that is being collected, if there is any."""
        if not self._foreign:
            return
        # The message's own namespace is in scope too, and is no part of the foreign content.
        foreign_prefixes: Any = {
            prefix: uri for prefix, uri in prefixes.items() if uri != self._namespace
        }
        lxml_attributes: Any = {_lxml_name(key): value for key, value in attributes.items()}
        try:
            self._foreign.start(_lxml_name(name), lxml_attributes, foreign_prefixes)  # type: ignore[call-arg]
        except ValueError as error:
            self._foreign = None
            message = f"{self._open[-1].element.tag} holds a name that is not valid: {error}"
            self._faults.append(Fault(INVALID, message, self._open[-1].path, line=line))

    def _value(self, node: _OpenElement) -> object:
        """Returns the value that a finished element has in the JSON form."""
        element, kind = node.element, node.element.type
        if not node.children and not isinstance(kind, AnyXml):
            if element.component:
                return {"amt": node.text.strip(XML_SPACE), **node.value}
            return normalised(element, node.text)
        if node.text.strip(XML_SPACE):
            self._faults.append(stray_text(element.tag, node.text, node.path))
        if not isinstance(kind, AnyXml):
            return node.value
        if len(node.foreign) != 1 or not in_namespace(node.foreign[0], kind):
            self._faults.append(Fault(INVALID, f"{element.tag} {kind.explain('')}.", node.path))
            return ""
        return etree.tostring(node.foreign[0], encoding="unicode")


def in_namespace(content: etree._Element, kind: AnyXml) -> bool:
    """Tells whether foreign XML is in a namespace that its type allows."""
    return kind.namespace == "##any" or content.tag.startswith(f"{{{kind.namespace}}}")
