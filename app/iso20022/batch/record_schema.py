"""Which columns a record has, and the models' verdict on a column's values.

A column is a simple element, an amount's number or currency, or a whole repeatable element, whose
value is then its JSON array. A component with nothing in it is a column too, with the value `{}`.
"""

from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from typing import Annotated, Any

import orjson
from pydantic import TypeAdapter, ValidationError

from app.iso20022.batch.columns import JSON, LAYOUT, Batch, Column, Field, OneRecord, counting
from app.iso20022.model.base import Amount, Component, Element, elements
from app.iso20022.model.simple_types import Indicator

EMPTY = "{}"


class Node:
    """An element at its place in a record. Paths are those of findings."""

    def __init__(self, element: Element, path: str = "", owner: type[Component] | None = None):
        self.element, self.path, self._owner = element, path, owner
        self.is_array = owner is not None and element.repeats
        self.is_boolean = isinstance(element.type, Indicator) and not self.is_array
        self.is_amount = issubclass(element.component or object, Amount)

    @cached_property
    def children(self) -> dict[str, "Node"]:
        component = self.element.component
        steps = {"amt": "", "Ccy": "/@Ccy"} if self.is_amount else {}
        return {
            tag: Node(child, self.path + steps.get(tag, f"/{tag}"), component)
            for tag, child in (elements(component) if component else {}).items()
        }

    def faulty(self, values: Sequence[str]) -> set[int]:
        """Where the values are that the model's own field refuses."""
        try:
            if self.is_array:
                self._judge.validate_json(f"[{','.join(values)}]")
            elif not self.element.component:
                self._judge.validate_python(values)
        except ValidationError as error:
            found = error.errors(include_url=False, include_context=False, include_input=False)
            # An error with no place is about the list itself, so that all of them are in doubt.
            places = {int(each["loc"][0]) for each in found if each["loc"]}
            return places or set(range(len(values)))
        return set()

    @cached_property
    def _judge(self) -> TypeAdapter[Any]:
        assert self._owner
        field = self._owner.model_fields[self.element.name]
        return _list_of(Annotated[field.annotation, None, *field.metadata])


@cache
def _list_of(annotation: Any) -> TypeAdapter[Any]:
    return TypeAdapter(list[annotation])


class Record:
    """The columns of one type of record."""

    def __init__(self, element: Element) -> None:
        self.root = Node(element)

    def __reduce__(self) -> tuple[object, tuple[Element]]:
        return Record.of, (self.root.element,)

    @staticmethod
    @cache
    def of(element: Element) -> "Record":
        return Record(element)

    @cached_property
    def nodes(self) -> dict[str, Node]:
        """By path, in schema order."""
        found: dict[str, Node] = {}

        def visit(parent: Node) -> None:
            for node in parent.children.values():
                found[node.path] = node
                if not node.is_array:
                    visit(node)

        visit(self.root)
        return found

    def __call__(self, path: str) -> Field:
        """The field that is sent at `path`."""
        return Field(self.nodes[path].path)

    def has(self, path: str) -> Field:
        """True where the record has anything at or below `path`; otherwise absent."""
        whole, above = f" {self.nodes[path].path} ", f" {path}/"
        return Field(path, lambda held: above in held or whole in f"{held} " or None, (LAYOUT,))

    def batch(self, records: Iterable[bytes]) -> Batch:
        """From the JSON forms of valid records."""
        forms = list(records)
        flats = [_flat(self.root, orjson.loads(form), {}) for form in forms]
        if len(flats) == 1:
            own, first = (
                flats[0] | {LAYOUT.path: " " + " ".join(flats[0]), JSON.path: forms[0]},
                counting(1),
            )
            return OneRecord({path: Column([value], first) for path, value in own.items()})
        layouts = Column.of([" " + " ".join(flat) for flat in flats])
        paths = {path: None for layout in layouts.values for path in layout.split()}
        sent = {path: Column.of([flat.get(path) for flat in flats]) for path in paths}
        return Batch(len(forms), sent | {LAYOUT.path: layouts, JSON.path: Column.of(forms)})


def _flat(parent: Node, content: dict[str, Any], flat: dict[str, Any]) -> dict[str, Any]:
    children = parent.children
    for tag, value in content.items():
        if type(value) is dict and value:
            _flat(children[tag], value, flat)
        elif type(value) is str or type(value) is bool:
            flat[children[tag].path] = value
        else:
            flat[children[tag].path] = orjson.dumps(value).decode()
    return flat
