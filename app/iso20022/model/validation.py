"""The models' verdict on a unit, put into words. XML and JSON are judged here alike."""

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
    if component := element.component:
        component.model_rebuild()
        return component.__pydantic_validator__.validate_json
    annotated: Any = Annotated[str, element.type]
    return TypeAdapter(annotated).validate_json


def validate(element: Element, json: str, read: Sequence[Fault] = ()) -> tuple[Any, list[Fault]]:
    """The unit's model and no faults, or None and every fault, those of its reader included."""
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
    kind, found = error["type"], error["input"]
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
        return Fault(INVALID, f"{name} must occur {bound} times, not {len(found)}.", path)
    value = found if isinstance(found, str) else orjson.dumps(found).decode()
    return Fault(INVALID, _bad_value(name, element, found), path, value)


def _bad_value(name: str, element: Element, found: object) -> str:
    kind = element.type
    if element.component:
        return f"{name} must be an object that holds {either(elements(element.component))}."
    if not isinstance(found, str):
        wanted = "true or false" if isinstance(kind, Indicator) else "a string, in quotes"
        return f"{name} must be {wanted}."
    if not found:
        return f"{name} is empty. Give it a value, or leave it out if it is optional."
    if isinstance(kind, SimpleType):
        reason = kind.explain(found)
    else:
        assert issubclass(kind, Code)
        meant = near_miss(brief(found), tuple(kind))
        reason = f"is not one of {either(kind)}" + (f". Did you mean {meant}?" if meant else "")
    return f"{name} '{brief(found)}' {reason}" + ("" if reason.endswith("?") else ".")
