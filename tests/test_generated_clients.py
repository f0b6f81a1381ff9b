"""Clients generated from the OpenAPI document work first time, and the service keeps to it."""

import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest

from tests.support import messages as m
from tests.support.hubs import ROOT

OPENAPI = ROOT / "schemas/openapi.json"
DOCUMENT = json.loads(OPENAPI.read_text())
BIN = Path(sys.executable).parent


def run(*command, cwd):
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-3000:]
    return result.stdout + result.stderr


@pytest.mark.parametrize(
    "operation",
    [op for item in DOCUMENT["paths"].values() for op in item.values()],
    ids=lambda op: op["operationId"],
)
def test_each_operation_is_named_typed_and_shown_by_a_valid_example(operation):
    assert re.fullmatch("[a-z_]{4,26}", operation["operationId"])
    assert operation["description"]
    assert operation["x-codeSamples"]
    for body in (operation.get("requestBody", {}), *operation["responses"].values()):
        for content in body.get("content", {}).values():
            assert content["schema"]
            if "example" in content:
                jsonschema_rs.validate(
                    content["schema"] | {"components": DOCUMENT["components"]}, content["example"]
                )


def test_a_python_client_makes_the_whole_journey(hub, venue, tmp_path, monkeypatch):
    options = "--meta", "none", "--output-path", "hub_client", "--fail-on-warning"
    run("openapi-python-client", "generate", "--path", OPENAPI, *options, cwd=tmp_path)
    sources = "".join(path.read_text() for path in (tmp_path / "hub_client/models").glob("*.py"))
    assert not re.findall(r"^    (?!additional_properties)\w+: .*\bAny\b.*", sources, re.M)
    monkeypatch.syspath_prepend(tmp_path)
    iso = importlib.import_module("hub_client.models")
    client = importlib.import_module("hub_client").AuthenticatedClient(hub.url, venue.key)

    def call(name, *arguments, **options):
        return importlib.import_module(f"hub_client.api.{name}").sync(
            *arguments, client=client, **options
        )

    time = f"{m.DAY}T09:00:00.123456789Z"
    identification = iso.OrderIdentification2(
        ordr_book_id="MAIN",
        seq_nb="1",
        tm_stmp=time,
        trad_vn=venue.mic,
        fin_instrm=iso.FinancialInstrument99Choice(id=m.ISIN),
        evt_tp=iso.OrderEventType1Choice(cd=iso.OrderEventType1Code.NEWO),
    )
    header = iso.SecuritiesMarketReportHeader3(
        iso.TradingVenueIdentification1Choice(mkt_id_cd=venue.mic), iso.Period11Choice(dt=m.DAY)
    )
    report = iso.OrderReport2Choice(new=iso.NewOrderReport2("PY", [iso.OrderData3(identification)]))
    message = iso.Auth113Message(iso.Auth113Document(iso.OrderBookReportV01(header, [report])))
    submission = call("submissions.submit", body=message)
    assert [finding.rule for finding in call("submissions.list_findings", submission.id).items] == [
        "OBK-022"
    ]
    assert call("order_book.list_events").items[0].record.ordr_id_data == identification
    cancellations = [
        call("order_book.cancel_report", body=iso.Cancellation(venue.mic, "PY")) for _ in range(2)
    ]
    assert (cancellations[0].status, cancellations[1].submission.findings[0].rule) == (
        "ACPT",
        "OBK-002",
    )
    exported = call("order_book.export_order_book", as_of=str(submission.ledger_position))
    assert m.valid_tree(exported.payload.read(), "auth.113.001.01").findtext(".//{*}TmStmp") == time


def test_a_typescript_client_passes_strict_and_makes_the_whole_journey(hub, venue, tmp_path):
    shutil.copytree(ROOT / "tests/clients", tmp_path, dirs_exist_ok=True)
    run(m.tool("npm"), "install", "--no-audit", "--no-fund", cwd=tmp_path)
    run("node_modules/.bin/openapi-typescript", OPENAPI, "-o", "api.ts", cwd=tmp_path)
    run(
        "node_modules/.bin/tsc",
        "--strict",
        "--module",
        "nodenext",
        "--target",
        "es2022",
        "journey.ts",
        cwd=tmp_path,
    )
    run("node", "journey.js", hub.url, venue.key, venue.mic, cwd=tmp_path)
    assert [report["status"] for report in venue.items("/v1/order-book/reports")] == ["cancelled"]


def test_a_java_client_is_generated_without_errors(tmp_path):
    m.tool("java")
    output = run(
        "openapi-generator-cli", "generate", "-g", "java", "-i", OPENAPI, "-o", "java", cwd=tmp_path
    )
    assert "ERROR" not in output
    assert list(tmp_path.rglob("OrderData3.java"))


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
