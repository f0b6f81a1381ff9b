"""Tables through the real door: exports that lose nothing, and options kept as evidence."""

import json
import random
from functools import partial

import pytest
from lxml import etree

from tests.support import messages as m
from tests.support.from_xsd import Builder
from tests.support.published import needs_shared, shared_data
from tests.tabular import support as t

BOOK, ACTIVITY = "/v1/order-book/export", "/v1/trading-activity/export"
FORMATS = ["csv", "parquet"]
TEXTS = ["NA", "null", "TRUE", " a", "a ", " ", "'a", "''", "=1", '="a"', "-1", "a,b", 'a"b']
TEXTS += ["a\r\nb", "1.23E+17", "#N/A", "007", "NORE", "AGGR", m.MEMBER, "[1]", "\u00a0"]


@pytest.fixture(scope="module")
def copies(new_module_hub):
    return {name: new_module_hub().admin() for name in FORMATS}


def content_of(client, route, **parameters):
    (page,) = client.pages(route, envelope=False, **parameters)
    head, _, rest = page.partition(b"<SubmissnDtTm>")
    return head + rest.partition(b"</SubmissnDtTm>")[2]


def assert_round_trip(source, copies, route, entity, there=None, **parameters):
    expected = content_of(source, route, entity=entity, **parameters)
    for name, other in copies.items():
        (table,) = source.pages(route, entity=entity, format=name, **parameters)
        other.accept(table)
        assert content_of(other, route, entity=there or entity) == expected


@needs_shared
@pytest.mark.parametrize(
    ("name", "entity", "route"),
    [("aapl-orders.auth113.xml.gz", "XNAS", BOOK), ("lsx-activity.auth040.xml", "XHAM", ACTIVITY)],
)
def test_real_files_give_a_second_hub_the_same_export(hub, copies, name, entity, route):
    (admin := hub.admin()).accept(shared_data(name))
    assert_round_trip(admin, copies, route, entity)


def odd_events():
    def own(code, issuer, **more):
        return {"Prtry": {"Id": code, "Issr": issuer, **more}}

    for text in TEXTS:
        person = {"Prsn": {"Id": text, "SchmeNm": {"Prtry": text}, "Issr": text}}
        limits = [own("VFAR", text), {"OrdrRstrctnCd": "VFAR"}, own("AB12", "x,y", SchmeNm=text)]
        yield m.event(order=text, ClntId=person, ExctgPrsn={"Algo": text}, OrdrRstrctn=limits)
        yield m.event(EvtTp=own("NEWO", text), OrdrRstrctn=[own("AB12", text)])
    for amount in ("7.500", "+0", "-0", "0", "0.0", "1" + "0" * 17, "0" * 50 + "1.50", ".5"):
        for sign in ({}, {"Sgn": True}, {"Sgn": False}):
            price = {"MntryVal": {"Amt": {"amt": amount, "Ccy": "USD"}} | sign}
            prices = {"LmtPric": {"Yld": "-0.10"}, "StopPric": price, "PggdPric": m.money("1")}
            yield m.event(OrdrPrics=prices)
    for currency in ({}, {"Ccy": "EUR"}, {"Ccy": "USD"}):
        for price in ("1", None):
            yield m.event(price=price, TxData={"TxPric": {"NoPric": {"Pdg": "PNDG"} | currency}})
    for until in ("9999-12-31T23:59:59Z", f"{m.DAY}T10:00:00.1234567891", f"{m.DAY}T24:00:00Z"):
        yield m.event(VldtyDtTm=until, InstrData={"MinExctbl": {}})
    yield m.event() | {"OrdrData": {}}


def test_every_element_and_spelling_of_an_event_survives(hub, copies):
    odd = [m.new(text, m.event(number=n)) for n, text in enumerate(TEXTS, 1)]
    (admin := hub.admin()).accept(m.as_json(m.book("XETR", m.new("odd", *odd_events()), *odd)))
    tree = etree.fromstring(m.xml(m.book("XETR", m.new("complete"), m.new("by chance"))))
    builders = (
        Builder("auth.113.001.01", complete=True),
        Builder("auth.113.001.01", random.Random(1)),
    )
    for report, builder, count in zip(tree.iterfind(".//{*}New"), builders, (24, 300), strict=True):
        report.extend(builder.element("Ordr", "OrderData3") for _ in range(count))
    # The XSD lets these be empty, but ISO's constraints do not.
    tags = ("Prty", "AuctnData", "OrdrClssfctn", "OrdrPrics", "InstrData", "TxData")
    for node in list(tree.iter(*(f"{{*}}{tag}" for tag in tags))):
        if not len(node):
            node.getparent().remove(node)
    admin.accept(etree.tostring(tree))
    assert_round_trip(admin, copies, BOOK, "XETR")
    assert_round_trip(hub.authority("DE"), copies, BOOK, "XETR", "NCA:DE", as_authority=True)


def test_every_spelling_of_a_days_totals_survives(hub, copies):
    less = {"TxsExctdExclgPreTradWvr": m.total("01", ".50", "USD")}
    records = [
        m.day_total(
            "XPAR", "+3", "0300.500", f"{m.DAY}+01:00", m.isin_of(n), TechRcrdId=text, **less
        )
        for n, text in enumerate(TEXTS, 1)
    ]
    (admin := hub.admin()).accept(
        m.as_json(m.activity("XPAR", m.day_total(None, day=None, isin=m.isin_of(99)), *records))
    )
    assert_round_trip(admin, copies, ACTIVITY, "XPAR")


def test_the_same_events_are_known_as_such_whichever_way_they_came(venue):
    venue.accept(m.simple_book(venue.mic, events=2))
    (found,) = venue.submit(venue.pages(format="csv")[0])["findings"]
    assert (found["rule"], found["row"], found["column"]) == ("OBK-001", 2, "report_id")
    assert "the same content" in found["message"]


def test_a_worker_a_retry_and_the_verifier_read_a_table_with_its_options(new_hub):
    hub = new_hub()
    venue, table = hub.venue("XETR"), (t.EXAMPLES / "own-orders.csv").read_bytes()
    mapping = (t.EXAMPLES / "own-orders.toml").read_text()

    def send(**fields):
        files = {"mapping": ("m.toml", mapping.encode("utf-16")), "file": ("o.csv", table)}
        headers = {"Idempotency-Key": "K", "Prefer": "respond-async"}
        return venue.post("/v1/submissions?entity=XETR", data=fields, files=files, headers=headers)

    submission = venue.verdict(send(report_id="A", decimal="comma").json())
    assert (submission["status"], submission["counts"]["accepted"]) == ("ACPT", 2)
    address = f"/v1/submissions/{submission['id']}"
    assert venue.get(f"{address}/original").content == table
    kept = {"entity": "XETR", "report_id": "A", "decimal": "comma", "mapping": mapping}
    assert venue.read(f"{address}/table-options") == kept
    assert send(report_id="A", decimal="comma").json()["id"] == submission["id"]
    assert send(report_id="B", decimal="comma").json()["code"] == "idempotency_key_reused"
    assert venue.read("/v1/trading-activity/reconciliation", entity="XETR")["items"] is not None

    rows = t.edited(t.edited(time="2026-03-03 10:00:00.000000001"), row=3, Kind="beat")
    own = 'time.zone = "Europe/Berlin"\nscale.traded_quantity = 1\nskip.Kind = ["beat"]'
    parameters = {"entity": "XETR", "report_id": "Z", "mapping": own}
    verdict = venue.post("/v1/submissions", content=t.text_of(rows), params=parameters).json()
    assert verdict["counts"]["accepted"] == 2
    assert [(each["rule"], each["value"]) for each in verdict["findings"]] == [("HUB-022", "1")]

    assert hub.mifir("verify").returncode == 0
    hub.sql("""UPDATE submissions SET table_options = table_options || '{"decimal": "point"}'""")
    assert "options are not those of audit entry" in hub.mifir("verify").stdout


@pytest.mark.parametrize("write", [lambda rows: t.text_of(rows).encode("cp1252"), t.workbook])
def test_a_stored_finding_keeps_its_cell_and_the_excerpt_shows_its_row(hub, write):
    venue = hub.venue("XETR")
    response = venue.post(
        "/v1/submissions", content=write(t.edited(row=3, side="X")), params=t.NAMED
    )
    assert "at row 3, column " in response.json()["detail"]
    address = f"/v1/submissions/{response.json()['submission']['id']}"
    (found,) = venue.items(f"{address}/findings")
    assert (found["row"], found["column"]) == (3, "side")
    (line,) = venue.read(f"{address}/excerpt", lines=found["line"])["lines"]
    assert "Limit für Kunden" in line["text"]


@pytest.mark.parametrize(
    ("content", "parameters", "words"),
    [
        (m.simple_book("XETR"), {"entity": "XETR"}, "only for a table"),
        ("a,b", {"mapping": "[colums]"}, "Did you mean columns?"),
        (t.text_of(t.example()), {"report_id": "R"}, "parameter `entity`"),
        (t.text_of(t.example()), t.NAMED | {"entity": "XPAR"}, "may not send"),
    ],
    ids=range(4),
)
def test_a_wrong_parameter_is_refused(hub, content, parameters, words):
    response = hub.venue("XETR").post("/v1/submissions", content=content, params=parameters)
    assert (response.status_code, words in response.json()["detail"]) == (422, True)


def test_a_mapping_is_drafted_over_http_from_a_table_alone(hub):
    venue, table = hub.venue("XETR"), (t.EXAMPLES / "own-orders.csv").read_bytes()
    draft = partial(venue.post, "/v1/mappings/draft")
    assert '"Wertpapier" = "isin"' in draft(content=table).json()["mapping"]
    assert draft(content=m.simple_book("XETR")).json()["code"] == "not_a_table"
    assert draft(files={"file": table}).status_code == 415


def test_the_command_sends_its_options_with_the_tables_only(hub):
    files = t.EXAMPLES / "own-orders.csv", t.EXAMPLES / "order-book.xml"
    options = "--entity", "XETR", "--report-id", "C", "--mapping", t.EXAMPLES / "own-orders.toml"
    key = hub.key("venue", "XETR")
    run = hub.mifir("submit", *files, *options, "--dry-run", "--format", "json", key=key)
    results = [json.loads(line) for line in run.stdout.splitlines()]
    assert [(each["file_name"], each["status"]) for each in results] == [
        (file.name, "ACPT") for file in files
    ]
