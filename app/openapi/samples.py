"""Adds a curl command to each operation of the OpenAPI document, as `x-codeSamples`.

Each command fills in the required parameters and body with plausible values. The commands that a
release published are part of its contract, so they must not change.
"""

from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import orjson

_Json = dict[str, Any]
_DAY, _TIME = "2026-03-02", "2026-03-02T09:00:00.123456Z"
_BY_FORMAT = {"date": _DAY, "date-time": _TIME, "uuid": "7d1f3c52-9b0e-4a57-8c1d-2f6a4e9b7c30"}
# The example for a text field, by how the field's name ends.
_BY_NAME = {
    ("isin",): "DE0007164600",
    ("entity", "venue", "market"): "XETR",
    ("currency",): "EUR",
    ("_at", "_time", "time", "at"): _TIME,
    ("price", "bid", "offer"): "12.50",
    ("quantity", "volume", "turnover", "transactions", "waivers", "scale"): "100",
    ("message_type",): "auth.113.001.01",
}


def _message() -> _Json:
    message: _Json = orjson.loads(Path(__file__).with_name("order_book_report.json").read_bytes())
    return message


def _example(schema: _Json, schemas: _Json, name: str = "") -> Any:
    """Makes up a value that fits the schema. `name` is that of the field or parameter."""
    if reference := schema.get("$ref", "").rpartition("/")[2]:
        return _example(schemas[reference], schemas, name)
    if known := schema.get("examples") or schema.get("enum"):
        return known[0]
    if "anyOf" in schema:
        return _example(schema["anyOf"][0], schemas, name)
    match schema.get("type"):
        case "object":
            shown = schema.get("required", ())
            return {key: _example(schema["properties"][key], schemas, key) for key in shown}
        case "array":
            return [_example(schema["items"], schemas, name)]
        case "integer":
            return 1
        case "boolean":
            return False
    title = schema.get("title", "").lower()
    hints = (
        text for ends, text in _BY_NAME.items() if name.endswith(ends) or title.startswith(ends[0])
    )
    return (
        schema.get("const")
        or _BY_FORMAT.get(schema.get("format", ""))
        or next(hints, "EUR" if name == "Ccy" else "text")
    )


def add_samples(document: _Json) -> None:
    schemas = document["components"]["schemas"]
    bodies = {"submit": _message(), "create_key": {"role": "venue", "entities": ["XETR"]}}
    for path, item in document["paths"].items():
        for method, operation in item.items():
            given = {
                parameter["name"]: _example(parameter["schema"], schemas, parameter["name"])
                for parameter in operation.get("parameters", ())
                if parameter.get("required")
            }
            query = urlencode({k: v for k, v in given.items() if f"{{{k}}}" not in path})
            address = path.format_map(given) + (query and f"?{query}")
            command = f'curl -X {method.upper()} "$MIFIR_URL{address}"'
            if "security" in operation:
                command += ' -H "Authorization: Bearer $MIFIR_KEY"'
            content = operation.get("requestBody", {}).get("content", {})
            if body := content.get("application/json"):
                sent = bodies.get(operation["operationId"]) or _example(body["schema"], schemas)
                command += f" --json '{orjson.dumps(sent).decode()}'"
            elif content:
                command += " --data-binary @FILE"
            operation["x-codeSamples"] = [{"lang": "Shell", "source": command}]
