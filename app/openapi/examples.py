"""Puts real requests and replies into the OpenAPI document as examples.

tests/openapi/capture.py records them from a running hub into `examples.json`.
"""

from pathlib import Path
from typing import Any

import orjson

from app.web.responses.errors import MEDIA_TYPE

_Json = dict[str, Any]
_JSON = "application/json"
EXAMPLES = Path(__file__).with_name("examples.json")


def add_examples(document: _Json) -> None:
    recorded = orjson.loads(EXAMPLES.read_bytes())
    for item in document["paths"].values():
        for operation in item.values():
            # A new operation has no example until one is recorded, which needs this document.
            if example := recorded["operations"].get(operation["operationId"]):
                _show_request(operation, example)
                _show_replies(operation, recorded["errors"] | example["replies"])


def _show_request(operation: _Json, example: _Json) -> None:
    # The viewer sends each parameter's example, so an optional parameter gets none. It would
    # filter the reply without the user having asked for that.
    for parameter in operation.get("parameters", ()):
        if parameter.get("required") and parameter["name"] in example["parameters"]:
            parameter["example"] = example["parameters"][parameter["name"]]
    if "body" in example:
        operation["requestBody"]["content"][_JSON]["example"] = example["body"]


def _show_replies(operation: _Json, replies: _Json) -> None:
    for status, response in operation["responses"].items():
        forms, kind = response.get("content", {}), _JSON if status < "400" else MEDIA_TYPE
        if kind in forms and status in replies:
            # The example goes into a copy, because several statuses may share one `content`.
            response["content"] = forms | {kind: forms[kind] | {"example": replies[status]}}
