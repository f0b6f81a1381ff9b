"""The OpenAPI document is complete, and the service keeps to it."""

import json
import os
import re

import jsonschema_rs
import pytest

from app.openapi.examples import EXAMPLES
from tests.openapi.capture import capture
from tests.support import messages as m
from tests.support.openapi import DOCUMENT
from tests.support.tools import run


@pytest.mark.parametrize(
    "operation",
    [op for item in DOCUMENT["paths"].values() for op in item.values()],
    ids=lambda op: op["operationId"],
)
def test_each_operation_is_named_typed_and_shown_by_a_valid_example(operation):
    assert re.fullmatch("[a-z_]{4,26}", operation["operationId"])
    assert operation["description"]
    assert operation["x-codeSamples"]
    for status, body in {"": operation.get("requestBody", {}), **operation["responses"]}.items():
        for media_type, content in body.get("content", {}).items():
            assert content["schema"]
            # A 410 needs a purge of months past, which a new hub cannot show.
            if media_type in ("application/json", "application/problem+json") and status != "410":
                assert "example" in content, "run `python -m tests.openapi.capture`"
                schema = content["schema"] | {"components": DOCUMENT["components"]}
                jsonschema_rs.validate(schema, content["example"])
                assert content["example"].get("items") != [], "ask for rows, in capture.ASKED"


def test_a_hub_still_answers_each_example_with_the_same_statuses_and_fields(new_hub):
    def outline(text):
        return {
            (name, status): list(reply)
            for name, example in json.loads(text)["operations"].items()
            for status, reply in example["replies"].items()
        }

    fresh = capture(new_hub(command=("serve", "--workers", "1")))
    assert outline(fresh) == outline(EXAMPLES.read_text()), "run `python -m tests.openapi.capture`"


def test_schemathesis_finds_no_500_and_no_reply_outside_the_document(new_hub, tmp_path):
    hub = new_hub()
    admin = hub.admin()
    admin.accept(m.simple_book("XETR"))
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_schema_conformance"
    options = [
        "--checks",
        checks,
        "--phases",
        "examples,fuzzing",
        "--seed",
        "1",
        "--suppress-health-check",
        "all",
    ]
    options += [
        "--max-examples",
        os.environ.get("EXAMPLES", "8"),
        "-H",
        f"Authorization: Bearer {admin.key}",
    ]
    # One never ends, and the other could revoke the key in use.
    options += ["--exclude-operation-id", "stream_tape", "--exclude-operation-id", "revoke_key"]
    run("schemathesis", "run", f"{hub.url}/openapi.json", *options, cwd=tmp_path)
    assert '"status": 500' not in hub.log.read_text()
