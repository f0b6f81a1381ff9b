"""Derives the XSDs and the JSON Schemas of all messages from their models.

The models are the only description of a message, so the schemas that the hub publishes cannot drift
away from what it accepts.
"""

from typing import Any

from lxml import etree
from pydantic import create_model

from app.iso20022.definitions import (
    APP_HEADERS,
    DEFINITIONS,
    ENVELOPE,
    ENVELOPE_HEADER,
    Definition,
)
from app.iso20022.model.base import (
    NAMESPACE_PREFIX,
    Amount,
    Choice,
    Code,
    Component,
    Element,
    elements,
    optional,
    required,
)
from app.iso20022.model.simple_types import AnyXml, SimpleType

_XS = "http://www.w3.org/2001/XMLSchema"

# The envelope holds only wildcards, so it has no model.
_ENVELOPE_PARTS = (
    ("Hdr", "BusinessApplicationHeaderEnvelope", NAMESPACE_PREFIX + "head.001.001.01"),
    ("Pyld", "StrictPayload", "##any"),
)


def _add(parent: etree._Element, kind: str, **attributes: str) -> etree._Element:
    """Appends an XML Schema element, such as `xs:sequence`, to `parent`, and returns it."""
    return etree.SubElement(parent, f"{{{_XS}}}{kind}", attributes)


def _new_schema(identifier: str, tag: str, type_name: str) -> etree._Element:
    """Starts the XSD of a message, with the declaration of its outermost element."""
    namespace = NAMESPACE_PREFIX + identifier
    prefixes: Any = {None: namespace, "xs": _XS}
    schema = etree.Element(
        f"{{{_XS}}}schema",
        nsmap=prefixes,
        elementFormDefault="qualified",
        targetNamespace=namespace,
    )
    _add(schema, "element", name=tag, type=type_name)
    return schema


def _add_wildcard(schema: etree._Element, name: str, namespace: str, processing: str) -> None:
    """Adds a type that holds any one element of the namespace."""
    sequence = _add(_add(schema, "complexType", name=name), "sequence")
    _add(sequence, "any", namespace=namespace, processContents=processing)


def _add_type(schema: etree._Element, element: Element, name: str, done: set[str]) -> None:
    """Adds the element's type and all the types below it, except those named in `done`."""
    if name in done:
        return
    done.add(name)
    kind = element.type
    if isinstance(kind, AnyXml):
        _add_wildcard(schema, name, kind.namespace, "lax")
    elif isinstance(kind, SimpleType) or issubclass(kind, Code):
        base = kind.base if isinstance(kind, SimpleType) else "string"
        facets = (
            kind.facets() if isinstance(kind, SimpleType) else [("enumeration", c) for c in kind]
        )
        restriction = _add(_add(schema, "simpleType", name=name), "restriction", base=f"xs:{base}")
        for facet, value in facets:
            _add(restriction, facet, value=str(value))
    else:
        _add_component(_add(schema, "complexType", name=name), kind)
        for child in elements(kind).values():
            _add_type(schema, child, child.type_name, done)


def _add_component(complex_type: etree._Element, component: type[Component]) -> None:
    """Fills an `xs:complexType` with the component's sequence, choice or amount."""
    children = elements(component)
    if issubclass(component, Amount):
        content = _add(complex_type, "simpleContent")
        extension = _add(content, "extension", base=children["amt"].type_name)
        _add(extension, "attribute", name="Ccy", type=children["Ccy"].type_name, use="required")
        return
    group = _add(complex_type, "choice" if issubclass(component, Choice) else "sequence")
    for child in children.values():
        declared = _add(group, "element", name=child.tag, type=child.type_name)
        if (child.least, child.most) != (1, 1):
            declared.set("minOccurs", str(child.least))
            declared.set("maxOccurs", str(child.most or "unbounded"))


def xml_schemas() -> dict[str, bytes]:
    """Returns the XSD of each message, each header and the envelope, by identifier."""
    schemas = {}
    tops = {name: definition.spine[0] for name, definition in DEFINITIONS.items()} | APP_HEADERS
    for identifier, top in tops.items():
        schemas[identifier] = _new_schema(identifier, top.tag, top.type_name)
        _add_type(schemas[identifier], top, top.type_name, set())
    envelope = schemas[ENVELOPE] = _new_schema(ENVELOPE, "BizData", "BusinessDataHeaderV01")
    sequence = _add(_add(envelope, "complexType", name="BusinessDataHeaderV01"), "sequence")
    for tag, name, namespace in _ENVELOPE_PARTS:
        _add(sequence, "element", name=tag, type=name)
        _add_wildcard(envelope, name, namespace, "strict")
    return {
        identifier: etree.tostring(
            schema, pretty_print=True, xml_declaration=True, encoding="UTF-8"
        )
        for identifier, schema in schemas.items()
    }


def _message_model(definition: Definition) -> type[Component]:
    """Makes the model of a whole JSON message: an optional `AppHdr` and a `Document`."""
    header: Any = ENVELOPE_HEADER.type
    return create_model(
        definition.document.__name__.replace("Document", "Message"),
        __base__=Component,
        __doc__=f"{definition.identifier} as JSON.",
        app_header=(header | None, optional("AppHdr", "Who sends the message, and to whom.")),
        document=(definition.document, required("Document", "The message itself.")),
    )


class _MessageModels(dict[Definition, type[Component]]):
    """The model of the whole JSON message, for each definition."""

    def __missing__(self, definition: Definition) -> type[Component]:
        """Makes the model of a message that was registered after this module was loaded."""
        return self.setdefault(definition, _message_model(definition))


MESSAGE_MODELS = _MessageModels(
    {definition: _message_model(definition) for definition in DEFINITIONS.values()}
)


def json_schema(definition: Definition) -> dict[str, Any]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | MESSAGE_MODELS[definition].model_json_schema()
