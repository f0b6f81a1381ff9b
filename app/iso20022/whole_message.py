"""Loads and dumps a whole message as Pydantic models. This is part of the offered Python API.

The hub itself streams messages, because they can be larger than memory. These functions are for
programs that want one object to look into or to build. They use the hub's readers and writers, so
they accept the same XML and JSON, and explain a fault in the same words.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, get_args

from app.iso20022.definitions import APP_HEADERS, DEFINITIONS
from app.iso20022.items import Begin, Close, Fault, Item, Limits, Open, Unit, Unreadable
from app.iso20022.model.base import Component, Element
from app.iso20022.model.validation import validate
from app.iso20022.read.json_unit import DECODER, build_unit
from app.iso20022.read.reader import read_message
from app.iso20022.write.writer import AppHeader, Syntax, write_items


class Message(NamedTuple):
    """A message's `Document`, and its business application header (`AppHdr`) if it has one."""

    document: Component
    app_header: Component | None = None


class InvalidMessage(ValueError):
    """The message does not fit its schema. `faults` has everything that was found wrong."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        super().__init__(faults)
        self.faults = list(faults)

    def __str__(self) -> str:
        first, *others = self.faults
        text = f"{first.path}: {first.message}" if first.path else first.message
        return f"{text} ({len(others)} more in `faults`)" if others else text


def load_message(content: bytes) -> Message:
    """Reads a message from XML or JSON. Raises `InvalidMessage` unless it fits its schema."""
    # This has the content of each open container by tag. The first entry is the file itself.
    containers: list[dict[str, Any]] = [{}]
    faults: list[Fault] = []
    try:
        for item in read_message(iter([content]), Limits()):
            if isinstance(item, Begin):
                definition = item.definition
            elif isinstance(item, Open):
                children: dict[str, Any] = {}
                _add_child(containers[-1], item.element, children)
                containers.append(children)
            elif isinstance(item, Close):
                containers.pop()
            elif isinstance(item, Unit):
                model, unit_faults = validate(item.element, item.json, item.faults)
                _add_child(containers[-1], item.element, model)
                faults += map(item.place, unit_faults)
            elif isinstance(item, Fault):
                faults.append(item)
    except Unreadable as unreadable:
        faults.append(unreadable.fault)
    if faults:
        raise InvalidMessage(faults)
    (file,) = containers
    return Message(definition.document.model_validate(file["Document"]), file.get("AppHdr"))


def dump_message(message: Message, syntax: Syntax) -> bytes:
    """Writes a message as XML or JSON. Raises `InvalidMessage` unless it fits its schema.

    A model can be changed after it was validated, and can hold text that XML cannot. So the
    models' JSON is read like a sender's, and only what passes is written.
    """
    if syntax not in get_args(Syntax):
        raise ValueError(f'The syntax must be "xml" or "json", not {syntax!r}.')
    if not isinstance(message, Message):
        raise TypeError("Give a Message, as in dump_message(Message(document), syntax).")
    for definition in DEFINITIONS.values():
        if isinstance(message.document, definition.document):
            break
    else:
        name = type(message.document).__name__
        raise TypeError(f"{name} is not the model of a whole document, such as Auth113Document.")
    app_header = _valid_header(message.app_header) if message.app_header else None
    content = f'{{"Document":{message.document.model_dump_json(warnings=False)}}}'.encode()
    try:
        items = list(read_message(iter([content]), Limits()))
    except Unreadable as unreadable:
        items = [unreadable.fault]
    _require_valid(items)
    return b"".join(write_items(definition, syntax, app_header, items))


def _add_child(container: dict[str, Any], element: Element, value: object) -> None:
    if element.repeats:
        container.setdefault(element.tag, []).append(value)
    else:
        container[element.tag] = value


def _valid_header(header: Component) -> AppHeader:
    """Validates a header as the version that its class is, which JSON alone would not show."""
    for element in APP_HEADERS.values():
        if element.component and isinstance(header, element.component):
            text = header.model_dump_json(warnings=False)
            unit = build_unit(element, "", 1, 1, text, DECODER.decode(text))
            _require_valid([unit])
            return element, unit.json.encode()
    raise TypeError(f"{type(header).__name__} is not the model of a business application header.")


def _require_valid(items: Iterable[Item]) -> None:
    """Raises `InvalidMessage` if the items have faults. These get no line, as there is no file."""
    faults: list[Fault] = []
    for item in items:
        if isinstance(item, Fault):
            faults.append(item)
        elif isinstance(item, Unit):
            faults += map(item.place, validate(item.element, item.json, item.faults)[1])
    if faults:
        raise InvalidMessage([fault._replace(line=None) for fault in faults])
