"""Says which columns a type of record has, and validates the values of one column.

A column is named by its path in the record, such as `/OrdrIdData/SeqNb`. It holds one of these:

- a simple element;
- an amount's number, or its currency (at `/@Ccy`);
- all occurrences of a repeating element, as the text of one JSON array;
- a component that has nothing in it, with the value `{}`.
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
    """An element at its place in a record. Its path is written as in a finding."""

    def __init__(self, element: Element, path: str = "", owner: type[Component] | None = None):
        self.element, self.path, self._owner = element, path, owner
        self.is_array = owner is not None and element.repeats
        self.is_boolean = isinstance(element.type, Indicator) and not self.is_array
        self.is_amount = issubclass(element.component or object, Amount)

    @cached_property
    def children(self) -> dict[str, "Node"]:
        """The nodes directly below this one, by tag."""
        component = self.element.component
        steps = {"amt": "", "Ccy": "/@Ccy"} if self.is_amount else {}
        return {
            tag: Node(child, self.path + steps.get(tag, f"/{tag}"), component)
            for tag, child in (elements(component) if component else {}).items()
        }

    def faulty(self, values: Sequence[str]) -> set[int]:
        """Returns the indices of the values that this node's field of the model refuses."""
        try:
            if self.is_array:
                self._list_validator.validate_json(f"[{','.join(values)}]")
            elif not self.element.component:
                self._list_validator.validate_python(values)
        except ValidationError as error:
            errors = error.errors(include_url=False, include_context=False, include_input=False)
            # An error with no place is about the list itself, so any value may be the faulty one.
            places = {int(detail["loc"][0]) for detail in errors if detail["loc"]}
            return places or set(range(len(values)))
        return set()

    @cached_property
    def _list_validator(self) -> TypeAdapter[Any]:
        """Validates a list of values, each exactly as the model's own field would."""
        assert self._owner
        field = self._owner.model_fields[self.element.name]
        return _list_of(Annotated[field.annotation, None, *field.metadata])


@cache
def _list_of(annotation: Any) -> TypeAdapter[Any]:
    return TypeAdapter(list[annotation])


class Record:
    """Describes the columns of one type of record. It does not hold any record's values.

    Calling it with a path gives that column's `Field`, and raises `KeyError` for a wrong path.
    """

    def __init__(self, element: Element) -> None:
        self.root = Node(element)

    def __reduce__(self) -> tuple[object, tuple[Element]]:
        return Record.of, (self.root.element,)

    @staticmethod
    @cache
    def of(element: Element) -> "Record":
        """Returns the one shared `Record` for this element."""
        return Record(element)

    @cached_property
    def nodes(self) -> dict[str, Node]:
        """All nodes that can be columns, by path, in schema order."""
        by_path: dict[str, Node] = {}

        def visit(parent: Node) -> None:
            for node in parent.children.values():
                by_path[node.path] = node
                if not node.is_array:
                    visit(node)

        visit(self.root)
        return by_path

    def __call__(self, path: str) -> Field:
        """Returns the field that is sent at `path`."""
        return Field(self.nodes[path].path)

    def has(self, path: str) -> Field:
        """Returns a field that is true if the record has anything at or below `path`.

        Otherwise the field is absent, and not false.
        """
        exact, prefix = f" {self.nodes[path].path} ", f" {path}/"
        return Field(
            path, lambda layout: prefix in layout or exact in f"{layout} " or None, (LAYOUT,)
        )

    def batch(self, records: Iterable[bytes]) -> Batch:
        """Makes a batch from the JSON forms of valid records."""
        forms = list(records)
        flats = [_flat(self.root, orjson.loads(form), {}) for form in forms]
        if len(flats) == 1:
            values = flats[0] | {LAYOUT.path: " " + " ".join(flats[0]), JSON.path: forms[0]}
            codes = counting(1)
            return OneRecord({path: Column([value], codes) for path, value in values.items()})
        layouts = Column.of([" " + " ".join(flat) for flat in flats])
        paths = {path: None for layout in layouts.values for path in layout.split()}
        sent = {path: Column.of([flat.get(path) for flat in flats]) for path in paths}
        return Batch(len(forms), sent | {LAYOUT.path: layouts, JSON.path: Column.of(forms)})


def _flat(parent: Node, content: dict[str, Any], flat: dict[str, Any]) -> dict[str, Any]:
    """Adds the values of a parsed JSON form to `flat`, by their columns' paths, and returns it."""
    children = parent.children
    for tag, value in content.items():
        if type(value) is dict and value:
            _flat(children[tag], value, flat)
        elif type(value) is str or type(value) is bool:
            flat[children[tag].path] = value
        else:
            flat[children[tag].path] = orjson.dumps(value).decode()
    return flat
