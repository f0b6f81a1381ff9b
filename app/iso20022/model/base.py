"""Defines the base classes of the message models, and describes a model's fields as elements.

ISO 20022 calls a complex type a component. Each is a Pydantic model here, whose fields are declared
with `required` or `optional`. `elements` turns those fields into `Element` objects. The readers,
the writers and the XSD generator all follow them, so a message is described only once.
"""

import enum
import typing
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.config import JsonDict
from pydantic.fields import FieldInfo
from pydantic_core import PydanticCustomError

from app.iso20022.model.simple_types import SimpleType

NAMESPACE_PREFIX = "urn:iso:std:iso:20022:tech:xsd:"


class Component(BaseModel):
    """A sequence of elements. Field order is schema order, and each alias is the XML tag."""

    model_config = ConfigDict(
        extra="forbid",
        validate_by_name=True,
        serialize_by_alias=True,
        defer_build=True,
        cache_strings="keys",
    )


def _one_branch(schema: JsonDict) -> None:
    """Makes a choice's JSON Schema demand exactly one property."""
    schema["minProperties"] = schema["maxProperties"] = 1


class Choice(Component):
    """Holds exactly one of its elements."""

    model_config = ConfigDict(json_schema_extra=_one_branch)

    @model_validator(mode="after")
    def _has_one_branch(self) -> Self:
        chosen = 0
        for value in self.__dict__.values():
            if value is not None:
                chosen += 1
        if chosen != 1:
            raise PydanticCustomError("choice", "exactly one branch must be present")
        return self


class Amount(Component):
    """A number with a currency: text and an attribute in XML, `amt` and `Ccy` in JSON."""


class Code(enum.StrEnum):
    """A closed code set."""


def required(tag: str, description: str | None = None, *, least: int | None = None) -> Any:
    """Declares a field that must be present. For a list, `least` is the fewest items allowed."""
    return Field(alias=tag, description=description, min_length=least)


def _without_default(schema: JsonDict) -> None:
    """Removes the default from a field's JSON Schema.

    Otherwise openapi-typescript would generate a client in which the property is always present.
    """
    schema.pop("default", None)


def optional(
    tag: str, description: str | None = None, *, least: int | None = None, most: int | None = None
) -> Any:
    """Declares a field that may be absent. For a list, `least` and `most` bound its length.

    An absent field is left out of the JSON form, and is not written as null.
    """
    return Field(
        None,
        alias=tag,
        description=description,
        min_length=least,
        max_length=most,
        exclude_if=lambda value: value is None,
        json_schema_extra=_without_default,
    )


_ComponentType = type[Component]
_ElementType = _ComponentType | type[Code] | SimpleType


@dataclass(frozen=True, eq=False)
class Element:
    """One field of a component, as XML and JSON see it.

    `index` is its position in the component, and `name` is its Python name. `least` and `most` are
    the XSD's minOccurs and maxOccurs, with None for unbounded. Elements compare by identity.
    """

    tag: str
    type: _ElementType
    index: int = 0
    name: str = ""
    least: int = 1
    most: int | None = 1

    @property
    def repeats(self) -> bool:
        return self.most != 1

    @cached_property
    def component(self) -> _ComponentType | None:
        """The element's model, or None if the element holds a simple value."""
        kind = self.type
        return kind if isinstance(kind, type) and issubclass(kind, Component) else None

    @property
    def type_name(self) -> str:
        """The name in the published XSD, where every message's outermost type is `Document`."""
        if self.tag == "Document":
            return self.tag
        return self.type.name if isinstance(self.type, SimpleType) else self.type.__name__

    def step(self, number: int) -> str:
        """Returns this element's part of a path, such as `/RptId` or `/Ordr[3]`.

        `number` counts from 1, and is shown only for an element that may repeat.
        """
        return f"/{self.tag}[{number}]" if self.most != 1 else f"/{self.tag}"


@cache
def elements(component: type[Component]) -> dict[str, Element]:
    """Returns a component's elements by tag, in schema order."""
    described = (
        _describe(index, name, field, issubclass(component, Choice))
        for index, (name, field) in enumerate(component.model_fields.items())
    )
    return {element.tag: element for element in described}


def _describe(index: int, name: str, field: FieldInfo, in_choice: bool) -> Element:
    """Makes an `Element` from a field, by unwrapping `| None`, `list` and `Annotated` in turn."""
    kind: Any = field.annotation
    if type(None) in typing.get_args(kind):
        kind = typing.get_args(kind)[0]
    least = int(in_choice or field.is_required())
    most: int | None = 1
    if typing.get_origin(kind) is list:
        kind, most = typing.get_args(kind)[0], None
        for limit in field.metadata:
            least = getattr(limit, "min_length", least)
            most = getattr(limit, "max_length", most)
    for annotation in (*field.metadata, *getattr(kind, "__metadata__", ())):
        if isinstance(annotation, SimpleType):
            kind = annotation
    return Element(field.alias or name, kind, index, name, least, most)
