"""Parses one XML record apart from its document, so that its shape can be learnt.

A record's shape is its markup without the values. Both fast ways of reading (`shapes` and `bulk`)
ask the parser here what a new shape means.

The meaning depends on the record's scope: the type of message, the namespace prefixes that are
declared around it, and `room`, which is how many more levels of nesting the limit allows.
"""

from functools import lru_cache, partial
from xml.parsers import expat
from xml.sax.saxutils import quoteattr

from app.iso20022.batch.record_schema import Record
from app.iso20022.definitions import Definition
from app.iso20022.items import INVALID, Unit, Unreadable
from app.iso20022.read import shapes
from app.iso20022.read.bulk.templates import Dialect
from app.iso20022.read.xml_unit import UnitBuilder, new_parser, split_name


@lru_cache(maxsize=8)
def record_shapes(
    definition: Definition, prefixes: tuple[tuple[str | None, str], ...], room: int
) -> shapes.Shapes:
    """Returns the shapes that are known in this scope.

    The same markup means something else under other prefixes, so each scope learns its own.
    """
    return shapes.Shapes(shapes.XML, xml_dialect(definition, prefixes, room).parse)


@lru_cache(maxsize=64)
def xml_dialect(
    definition: Definition, prefixes: tuple[tuple[str | None, str], ...], room: int
) -> Dialect:
    """Returns what the bulk reader needs to know to read XML records in this scope."""
    declarations = "".join(
        f" xmlns{':' + prefix if prefix else ''}={quoteattr(uri)}" for prefix, uri in prefixes
    )
    parse = partial(_parse, definition, f"<scope{declarations}>", room)
    scope = f"{definition.identifier} {room}{declarations}"
    return Dialect(Record.of(definition.record), scope, parse, is_json=False)


def _parse(definition: Definition, scope: str, room: int, text: str) -> Unit | None:
    """Returns the unit for `text`, or None if it is malformed or unsafe to learn from.

    `scope` is a start tag that declares the namespace prefixes. Raises `Unreadable` if the text
    holds anything other than one record, or is nested too deeply.
    """
    # A comment, CDATA section or instruction could still be open where `text` ends.
    if "<!" in text or "<?" in text:
        return None
    builder = UnitBuilder(definition.record, definition.namespace, "", 1)
    unit: Unit | None = None
    depth = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        is_record = split_name(name) == (definition.namespace, definition.record.tag)
        if unit or depth > room or (depth == 1 and not is_record):
            raise Unreadable(INVALID, "This is not exactly one record.")
        builder.start(name, attributes, parser.CurrentLineNumber, {})

    def end(name: str) -> None:
        nonlocal depth, unit
        depth -= 1
        if depth < 0:
            raise Unreadable(INVALID, "This is not exactly one record.")
        unit = builder.end(name)

    parser = new_parser()
    try:
        parser.Parse(scope)
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = lambda data: builder.text(data) if depth else None
        parser.Parse(text)
    except expat.ExpatError:
        return None
    return unit
