"""Converts one unit of a sender's JSON (a record, a header or the like) to its JSON form.

Senders have some freedom: keys may be in any order, numbers need no quotes, null means absent, and
a single item may stand for an array. The JSON form, which the models validate, has none of that
freedom, and is the same as the XML reader produces.

This module also reports what the JSON form would hide: unknown and repeated keys, numbers where
text belongs, and characters that XML cannot hold.
"""

import json
import re
from decimal import Decimal, InvalidOperation
from functools import cached_property
from typing import Any

import orjson
from lxml import etree

from app.iso20022.items import INVALID, Fault, Unit, nearest
from app.iso20022.model.base import Amount, Element, elements
from app.iso20022.model.simple_types import AnyXml, Indicator, Number
from app.iso20022.model.structure import brief, unknown_element
from app.iso20022.read.xml_unit import in_namespace
from app.iso20022.values import normalised

NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LARGEST_EXPONENT = 400
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"\s*:?|[\[\]{}\n]|[^\s,"\[\]{}]+')


class Members(list[tuple[str, Any]]):
    """A decoded JSON object, as its keys and values in the order written, with any repeats."""


class Literal(str):
    """A JSON number, kept as the text that was written, so that no digit is lost."""


DECODER = json.JSONDecoder(
    object_pairs_hook=Members, parse_float=Literal, parse_int=Literal, parse_constant=Literal
)


def repeated_key(key: str, path: str) -> Fault:
    message = f"The key {brief(key)} is repeated. Give it once; use an array for several values."
    return Fault(INVALID, message, f"{path}/{brief(key)}")


def build_unit(element: Element, parent: str, number: int, line: int, text: str, raw: Any) -> Unit:
    """Makes a unit from the sender's `text`, and from `raw`, which `DECODER` made of that text."""
    faults: list[Fault] = []
    canonical = orjson.dumps(_canonical(element, raw, "", faults)).decode()
    return Unit(element, parent, number, line, canonical, _Positions(text), faults)


def _canonical(element: Element, raw: Any, path: str, faults: list[Fault]) -> Any:
    """Returns the JSON form of a decoded value, and adds what is wrong with it to `faults`."""
    component = element.component
    if not isinstance(raw, Members) or component is None:
        return _leaf(element, raw, path, faults)
    known, given = elements(component), {}
    for key, value in raw:
        if key not in known:
            faults.append(unknown_element(key, element.tag, path, known))
        elif key in given:
            faults.append(repeated_key(key, path))
        else:
            given[key] = value
    result = {}
    for tag, child in known.items():
        value = given.get(tag)
        if value is None:
            continue
        if issubclass(component, Amount):
            result[tag] = _leaf(child, value, path + ("/@Ccy" if tag == "Ccy" else ""), faults)
        elif not child.repeats:
            result[tag] = _canonical(child, value, f"{path}/{tag}", faults)
        elif items := (value if type(value) is list else [value]):
            result[tag] = [
                _canonical(child, item, path + child.step(number), faults)
                for number, item in enumerate(items, 1)
            ]
    return result


def _leaf(element: Element, raw: Any, path: str, faults: list[Fault]) -> Any:
    """Does the same as `_canonical` for a simple value, or for a value of the wrong JSON type."""
    kind = element.type
    if isinstance(raw, list):
        # The models refuse it; what it holds no longer matters.
        return {} if isinstance(raw, Members) else []
    if not isinstance(raw, str):
        return raw
    if isinstance(raw, Literal):
        if isinstance(kind, Number):
            return _written_out(raw)
        if not isinstance(kind, Indicator) and not element.component:
            message = f"{element.tag} must be a string, in quotes, not a number."
            faults.append(Fault(INVALID, message, path, str(raw)))
    elif illegal := NOT_IN_XML.search(raw):
        message = f"{element.tag} holds U+{ord(illegal[0]):04X}, a character that XML cannot hold."
        faults.append(Fault(INVALID, message, path))
        return ""
    elif isinstance(kind, AnyXml):
        return _foreign_xml(element, kind, raw, path, faults)
    return normalised(element, str(raw))


def _written_out(number: str) -> str:
    """Writes a JSON number without its exponent, so that `1e3` becomes `1000`.

    A number with a huge exponent is left as it is, and the models refuse it.
    """
    if "e" not in number.lower():
        return str(number)
    try:
        exact = Decimal(number)
    except InvalidOperation:
        return str(number)
    return format(exact, "f") if abs(exact.adjusted()) <= _LARGEST_EXPONENT else str(number)


def _foreign_xml(element: Element, kind: AnyXml, text: str, path: str, faults: list[Fault]) -> str:
    """Checks that a string holds exactly one XML element, and returns that element's text."""
    # The text is wrapped in an element, so that a DOCTYPE in it is a syntax error.
    try:
        wrapper = etree.fromstring(f"<x>{text}</x>", etree.XMLParser(resolve_entities=False))
        content = [node for node in wrapper if isinstance(node.tag, str)]
        loose = "".join([wrapper.text or "", *(node.tail or "" for node in wrapper)]).strip()
        if len(content) == 1 and not loose and in_namespace(content[0], kind):
            return etree.tostring(content[0], encoding="unicode", with_tail=False)
    except etree.XMLSyntaxError:
        pass
    faults.append(Fault(INVALID, f"{element.tag} {kind.explain(text)}.", path))
    return ""


class _Positions:
    """The `Locator` of a JSON unit. It scans the text only when a finding needs a line."""

    def __init__(self, text: str) -> None:
        self._text = text

    def offset(self, path: str) -> int:
        # A lone item stands for an array of one, so `[1]` is left out on both sides.
        path = path.replace("[1]", "").replace("/@", "/")
        return nearest(self._offsets, f"{path}/amt") if "\n" in self._text else 0

    @cached_property
    def _offsets(self) -> dict[str, int]:
        """For each path in the text, how many lines after the unit's start it is."""
        offsets: dict[str, int] = {}
        # Each open bracket: its path, and how many items an array has had (None for an object).
        enclosing: list[tuple[str, int | None]] = []
        path, line = "", 0
        for token in _TOKEN.findall(self._text):
            if token in ("]", "}"):
                enclosing.pop()
            elif token.endswith(":") and token.startswith('"'):
                path = f"{enclosing[-1][0]}/{brief(json.loads(token[:-1]))}"
                offsets[path] = line
            elif token != "\n":
                if enclosing and (count := enclosing[-1][1]) is not None:
                    array = enclosing[-1][0]
                    enclosing[-1] = array, count + 1
                    path = f"{array}[{count + 1}]" if count else array
                    offsets[path] = line
                if token in ("[", "{"):
                    enclosing.append((path, 0 if token == "[" else None))
            line += token.count("\n")
        return offsets
