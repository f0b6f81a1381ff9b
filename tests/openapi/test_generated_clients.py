"""Clients generated from the OpenAPI document work first time."""

import gzip
import hashlib
import importlib
import io
import os
import re
import shutil
from pathlib import Path

import pytest

from tests.support import messages as m
from tests.support.openapi import OPENAPI
from tests.support.published import valid_tree
from tests.support.tools import ROOT, run, tool

JARS = ("jackson-annotations", "jackson-core", "jackson-databind", "jsr305")
JARS += ("geronimo-annotation-1.3-spec",)


def gzipped_book(venue, report_id):
    """Not text, so a client that encodes or decodes it spoils it."""
    return gzip.compress(m.simple_book(venue.mic, report_id))


def assert_arrived_whole(venue, content):
    statuses = {each["sha256"]: each["status"] for each in venue.items("/v1/submissions")}
    assert statuses[hashlib.sha256(content).hexdigest()] in ("ACPT", "WARN")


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
        "OBK-022",
        "OBK-027",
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
    assert valid_tree(exported.payload.read(), "auth.113.001.01").findtext(".//{*}TmStmp") == time
    content = gzipped_book(venue, "PY-FILE")
    file = importlib.import_module("hub_client.types").File(io.BytesIO(content))
    call("submissions.submit_file", body=file)
    assert_arrived_whole(venue, content)


@pytest.fixture(scope="module")
def typescript(tmp_path_factory):
    """A folder with three generators' clients and the programs that use them, compiled strictly."""
    folder = tmp_path_factory.mktemp("typescript")
    shutil.copytree(ROOT / "tests/clients", folder, dirs_exist_ok=True)
    shutil.copy(OPENAPI, folder)
    run(tool("npm"), "install", "--no-audit", "--no-fund", "--ignore-scripts", cwd=folder)
    run("node_modules/.bin/openapi-typescript", OPENAPI, "-o", "api.ts", cwd=folder)
    run("node_modules/.bin/openapi-ts", cwd=folder)
    run("node_modules/.bin/orval", cwd=folder)
    options = "--strict", "--module", "nodenext", "--target", "es2022"
    # This skips only the `.d.ts` files of TypeScript and the packages. No generator writes one.
    options += ("--skipLibCheck",)
    run("node_modules/.bin/tsc", *options, "--types", "node", "journey.ts", "send.ts", cwd=folder)
    return folder


def test_a_typescript_client_passes_strict_and_makes_the_whole_journey(hub, venue, typescript):
    run("node", "journey.js", hub.url, venue.key, venue.mic, cwd=typescript)
    assert [report["status"] for report in venue.items("/v1/order-book/reports")] == ["cancelled"]


def test_hey_api_and_orval_send_a_file_and_a_typed_message(hub, venue, typescript, monkeypatch):
    files = {name: gzipped_book(venue, f"{name.upper()}-FILE") for name in ("hey-api", "orval")}
    for name, content in files.items():
        (typescript / f"{name}.xml.gz").write_bytes(content)
    monkeypatch.setenv("MIFIR_URL", hub.url)
    run("node", "send.js", venue.key, venue.mic, cwd=typescript)
    for content in files.values():
        assert_arrived_whole(venue, content)
    reports = [report["report_id"] for report in venue.items("/v1/order-book/reports")]
    assert reports == ["HEY-API-FILE", "HEY-API-TYPED", "ORVAL-FILE", "ORVAL-TYPED"]


def test_a_java_client_compiles_but_for_the_date_module_that_debian_lacks(tmp_path, monkeypatch):
    javac, jars = tool("javac"), [Path(f"/usr/share/java/{name}.jar") for name in JARS]
    if not all(jar.exists() for jar in jars) and not os.environ.get("REQUIRE_TOOLS"):
        pytest.skip("the Java libraries that .ci/run names are not installed")
    # Neither program runs long enough to repay the optimising compiler.
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
    parts = "skipFormModel=false,apiTests=false,modelTests=false,apiDocs=false,modelDocs=false"
    options = "--library", "native", "-p", "openApiNullable=false", "--global-property", parts
    output = run(
        "openapi-generator-cli", "generate", "-g", "java", "-i", OPENAPI, *options, cwd=tmp_path
    )
    assert "ERROR" not in output
    # Debian has no jackson-datatype-jsr310. No model or operation names it.
    client = tmp_path / "src/main/java/org/openapitools/client"
    for name in ("RFC3339InstantDeserializer", "RFC3339JavaTimeModule"):
        (client / f"{name}.java").unlink()
    for source in (client / "ApiClient.java", client / "JSON.java"):
        source.write_text(re.sub(r".*JavaTimeModule.*", "", source.read_text()))
    libraries = os.pathsep.join(map(str, jars))
    run(javac, "-proc:none", "-cp", libraries, "-d", "out", *client.rglob("*.java"), cwd=tmp_path)
    assert list(tmp_path.rglob("OrderData3.class"))
