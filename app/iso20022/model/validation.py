"""Validates one unit against its model, and turns Pydantic's errors into faults for the sender.

A unit is an element that is read whole, such as a header or a record. It arrives here in its JSON
form, whichever syntax it was sent in, so XML and JSON get the same messages.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Any

import orjson
from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from app.iso20022.items import INVALID, Fault
from app.iso20022.model.base import Amount, Code, Element, elements
from app.iso20022.model.simple_types import Indicator, SimpleType
from app.iso20022.model.structure import brief, either, missing_element, near_miss, not_one_branch


@cache
def _validator(element: Element) -> Callable[..., Any]:
    """Returns the function that validates the element's JSON form."""
    if component := element.component:
        component.model_rebuild()
        return component.__pydantic_validator__.validate_json
    annotated: Any = Annotated[str, element.type]
    return TypeAdapter(annotated).validate_json


def validate(element: Element, json: str, read: Sequence[Fault] = ()) -> tuple[Any, list[Fault]]:
    """Returns the unit's model and an empty list, or None and all of its faults.

    `read` has the faults that the reader found in the unit. They are part of the result, and an
    error that only follows from one of them is left out.
    """
    try:
        model = _validator(element)(json)
    except ValidationError as error:
        explained = {fault.path for fault in read} | {fault.meant for fault in read}
        # A choice that is empty only because its branch is misspelt has been explained too.
        emptied = {fault.meant.rpartition("/")[0] for fault in read if fault.meant}
        faults = list(read)
        for detail in error.errors(include_url=False):
            fault = _explain(element, detail, json)
            if fault.path not in (emptied if detail["type"] == "choice" else explained):
                faults.append(fault)
        return None, faults
    return (None, list(read)) if read else (model, [])


def _explain(unit: Element, error: ErrorDetails, json: str) -> Fault:
    """Turns one Pydantic error into a fault, with its path inside the unit."""
    parent, element, parent_path, path = unit, unit, "", ""
    for step in error["loc"]:
        if isinstance(step, int):
            path += f"[{step + 1}]"
            continue
        assert element.component
        parent, parent_path = element, path
        element = elements(element.component)[step]
        in_amount = issubclass(parent.component or object, Amount)
        path += {"amt": "", "Ccy": "/@Ccy"}[step] if in_amount else f"/{step}"
    name = parent.tag if element.tag == "amt" else element.tag
    kind, sent = error["type"], error["input"]
    if kind == "missing":
        return missing_element(element.tag, parent.tag, parent_path)._replace(path=path)
    if kind == "choice":
        assert element.component
        branches = orjson.loads(json)
        for step in error["loc"]:
            branches = branches[step]
        return not_one_branch(element.component, name, path, list(branches))
    if kind in ("too_short", "too_long"):
        bound = f"at least {element.least}" if kind == "too_short" else f"at most {element.most}"
        return Fault(INVALID, f"{name} must occur {bound} times, not {len(sent)}.", path)
    value = sent if isinstance(sent, str) else orjson.dumps(sent).decode()
    return Fault(INVALID, _bad_value(name, element, sent), path, value)


def _bad_value(name: str, element: Element, sent: object) -> str:
    """Returns the sentence that says why the element cannot have the value that was sent."""
    kind = element.type
    if element.component:
        return f"{name} must be an object that holds {either(elements(element.component))}."
    if not isinstance(sent, str):
        expected = "true or false" if isinstance(kind, Indicator) else "a string, in quotes"
        return f"{name} must be {expected}."
    if not sent:
        return f"{name} is empty. Give it a value, or leave it out if it is optional."
    if isinstance(kind, SimpleType):
        reason = kind.explain(sent)
    else:
        assert issubclass(kind, Code)
        meant = near_miss(brief(sent), tuple(kind))
        reason = f"is not one of {either(kind)}" + (f". Did you mean {meant}?" if meant else "")
    return f"{name} '{brief(sent)}' {reason}" + ("" if reason.endswith("?") else ".")
