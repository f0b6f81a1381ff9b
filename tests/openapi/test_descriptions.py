"""Every ISO 20022 field is described in the OpenAPI document."""

import re

from app.iso20022.definitions import DEFINITIONS, ORDER_BOOK
from app.iso20022.model.base import elements
from app.iso20022.model.generated_schemas import MESSAGE_MODELS
from app.rules.fields import rts24
from tests.support.openapi import DOCUMENT

SCHEMAS = DOCUMENT["components"]["schemas"]


def described(component, path=""):
    """The path and description of each field in a component, at any depth."""
    for tag, element in elements(component).items():
        yield f"{path}/{tag}", SCHEMAS[component.__name__]["properties"][tag].get("description")
        if element.component:
            yield from described(element.component, f"{path}/{tag}")


def test_every_field_of_every_message_has_a_description():
    models = (MESSAGE_MODELS[definition] for definition in DEFINITIONS.values())
    assert [path for model in models for path, text in described(model) if not text] == []


def test_each_field_of_rts_24_is_cited_where_the_rules_read_it():
    cited = {
        (int(number), path)
        for path, text in described(ORDER_BOOK.record.component)
        for numbers in re.findall(r"RTS 24 fields? ([^)]+)", text)
        for number in re.findall(r"\d+", numbers)
    }
    read_at = {entry.number: entry.path for entry in rts24.TABLE if entry.number}
    # Two elements share the order's status.
    misplaced = {(n, path) for n, path in cited if not read_at[n].startswith(path)}
    assert misplaced == {(33, "/OrdrData/InstrData/OrdrVldtySts")}
    assert {number for number, _ in cited} == set(read_at)


def test_every_group_of_operations_is_described():
    operations = [operation for item in DOCUMENT["paths"].values() for operation in item.values()]
    used = {tag for operation in operations for tag in operation["tags"]}
    assert used == {tag["name"] for tag in DOCUMENT["tags"] if tag["description"]}


def test_every_parameter_is_described():
    operations = [operation for item in DOCUMENT["paths"].values() for operation in item.values()]
    parameters = [each for operation in operations for each in operation.get("parameters", ())]
    assert [each["name"] for each in parameters if not each.get("description")] == []
