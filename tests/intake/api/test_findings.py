"""One answer lists every fault, with its place, in each form that it is offered in."""

import csv
import gzip
import io
import re

import pytest

from tests.support import messages as m
from tests.support.published import needs_shared, shared_data, valid_tree

PLANTED = [
    ("FIL-105", "/OrdrIdData/SeqNb", {"SeqNb": "0"}),
    ("FIL-105", "/OrdrIdData/TmStmp", {"TmStmp": "2026-03-02 09:00:00"}),
    ("FIL-105", "/OrdrIdData/EvtTp/Cd", {"EvtTp": {"Cd": "newo"}}),
    ("FIL-105", "/OrdrIdData/EvtTp/Code", {"EvtTp": {"Code": "NEWO"}}),
    ("FIL-105", "/OrdrIdData/OrdrId", {"OrdrId": "x" * 51}),
    ("FIL-105", "/OrdrIdData/DtOfRct", {"DtOfRct": "2026-02-30"}),
    ("FIL-105", "/OrdrData/OrdrPrics/LmtPric/MntryVal/Amt", {"price": "1,5"}),
    ("FIL-105", "/OrdrData/ClntId", {"ClntId": {"LEI": m.MEMBER, "XcptnId": "AGGR"}}),
    (
        "ISO-C1",
        "/OrdrData/OrdrPrics/LmtPric/MntryVal/Amt/@Ccy",
        {"OrdrPrics": {"LmtPric": m.money(1, "DEM")}},
    ),
    ("ISO-C2", "/OrdrData/OrdrPrics/CcyScndLeg", {"OrdrPrics": {"CcyScndLeg": "GBX"}}),
    ("ISO-C6", "/OrdrIdData/Prty", {"Prty": {}}),
    ("ISO-C7", "/OrdrData/OrdrPrics", {"OrdrPrics": {}}),
    ("ISO-C9", "/OrdrData/TxData", {"TxData": {}}),
    ("ISO-C10", "/OrdrData/OrdrClssfctn", {"OrdrClssfctn": {}, "kind": "REMO"}),
    ("HUB-002", "/OrdrIdData/FinInstrm/Id", {"FinInstrm": {"Id": "DE0007164601"}}),
    ("HUB-003", "/OrdrData/SubmitgNtty", {"SubmitgNtty": "DEMO00FIRM0000000100"}),
    ("HUB-005", "/OrdrIdData/TradVn", {"TradVn": "XPAR"}),
    ("HUB-006", "/OrdrIdData/VldtyDtTm", {"VldtyDtTm": "12013-01-01T00:00:00Z"}),
    ("HUB-011", "/OrdrIdData/VldtyDtTm", {"VldtyDtTm": "2026-03-02T17:00:00"}),
    ("OBK-006", "/OrdrIdData/TmStmp", {"at": "2026-03-01T09:00:00Z"}),
    ("OBK-008", "/OrdrIdData/SeqNb", {"SeqNb": "1"}),
    ("OBK-009", "/OrdrIdData/TmStmp", {"at": "08:00:00"}),
    ("OBK-013", "/OrdrData/InstrData/RmngQty", {"InitlQty": m.units(200)}),
    ("OBK-014", "/OrdrData/InstrData/DispdQty", {"DispdQty": m.units(101)}),
    (
        "OBK-016",
        "/OrdrData/OrdrClssfctn/OrdrTpClssfctn",
        {"OrdrClssfctn": {"OrdrTp": "STOP", "OrdrTpClssfctn": "STOP"}},
    ),
    ("OBK-017", "/OrdrIdData/VldtyPrd", {"VldtyPrd": {"VldtyPrdCd": "GTDV"}}),
    ("OBK-018", "/OrdrIdData/DtOfRct", {"DtOfRct": "2026-03-03"}),
    ("OBK-019", "/OrdrIdData/Prty/TmStmp", {"Prty": {"TmStmp": "2026-03-02T10:00:00Z"}}),
    ("OBK-021", "/OrdrData/ClntId/Prsn/Id", {"ClntId": {"Prsn": {"Id": "12345"}}}),
    ("OBK-023", "/OrdrIdData/OrdrBookId", {"OrdrBookId": "B" * 21}),
]


def line_by_search(text, start, path, form):
    """Each tag of the path in turn, from the record's start: no parser is involved."""
    for tag in path.removesuffix("/@Ccy").split("/")[1:]:
        start = text.index(form.format(tag), start + 1)
    if form.startswith('"') and "/Amt" in path:
        start = text.index('"Ccy"' if path.endswith("Ccy") else '"amt"', start)
    return text.count("\n", 0, start) + 1


@pytest.mark.parametrize(
    ("write", "form"), [(m.xml, "<{}"), (m.as_json, '"{}"')], ids=["xml", "json"]
)
def test_thirty_faults_in_50000_events_are_all_found_at_their_lines(hub, write, form):
    planted = {17 + 1666 * index: fault for index, fault in enumerate(PLANTED)}
    events = [m.event(number=n, **planted[n][2] if n in planted else {}) for n in range(1, 50_001)]
    text = write(m.book("XETR", m.new("R", *events))).decode()
    opening = "<OrdrIdData>" if write is m.xml else '"OrdrIdData"'
    starts = [found.start() - 1 for found in re.finditer(opening, text)]
    expected = [
        (
            rule,
            f"/Document/OrdrBookRpt/OrdrRpt[1]/New/Ordr[{n}]{path}",
            line_by_search(text, starts[n - 1], path, form),
        )
        for n, (rule, path, _) in planted.items()
    ]
    result = hub.venue("XETR").submit(text.encode())
    found = sorted(result["findings"], key=lambda finding: finding["line"])
    assert [(f["rule"], f["path"], f["line"]) for f in found] == expected
    assert (len(found), {f["report_id"] for f in found}) == (30, {"R"})
    assert found[-1]["line"] > 65_535


def test_the_first_thousand_of_each_rule_are_kept_and_all_are_counted(venue):
    noisy = m.new("=A1", *(m.event(venue.mic, n, TradgCpcty=None) for n in range(1, 1201)))
    result = venue.submit(m.xml(m.book(venue.mic, noisy, m.cancel("B"))))
    assert (result["findings_total"], result["findings_by_rule"]) == (
        1201,
        {"OBK-022": 1200, "OBK-002": 1},
    )
    assert m.rules_of(result) == ["OBK-002"] + ["OBK-022"] * 99
    address = f"/v1/submissions/{result['id']}"
    listed = venue.items(f"{address}/findings", limit=300)
    assert (len(listed), listed[:100]) == (1001, result["findings"])
    table = list(csv.DictReader(io.StringIO(venue.get(f"{address}/findings?format=csv").text)))
    assert [int(row["line"]) for row in table] == [finding["line"] for finding in listed]
    assert table[-1]["report_id"] == "'=A1"

    advice = valid_tree(venue.get(f"{address}/advice").content, "auth.031.001.01")
    verdicts = [(record[0].text, record[1].text) for record in advice.iter("{*}RcrdSts")]
    assert (advice.findtext(".//{*}MsgSts/{*}Sts"), verdicts) == (
        "PART",
        [("B", "RJCT"), ("=A1", "WARN")],
    )


def test_the_advice_names_an_activity_record_by_its_id_or_else_its_ordinal(venue):
    records = [
        m.day_total(venue.mic, -1, TechRcrdId="T1"),
        m.day_total(venue.mic, "1.5", isin=m.OTHER_ISIN),
    ]
    result = venue.submit(m.xml(m.activity(venue.mic, *records)))
    advice = venue.read(f"/v1/submissions/{result['id']}/advice", format="json")
    statuses = advice["Document"]["FinInstrmRptgStsAdvc"]["StsAdvc"][0]["RcrdSts"]
    assert [status["OrgnlRcrdId"] for status in statuses] == ["T1", "2"]


def test_an_excerpt_shows_the_lines_of_a_packed_file(venue):
    result = venue.submit(
        gzip.compress(m.xml(m.book(venue.mic, m.new("R", m.event(venue.mic, price="1,5")))))
    )
    line = result["findings"][0]["line"]
    excerpt = venue.read(f"/v1/submissions/{result['id']}/excerpt", lines=line)
    assert excerpt["lines"] == [{"line": line, "text": '<Amt Ccy="EUR">1,5</Amt>'}]


@needs_shared
def test_isos_own_example_fails_on_its_check_digit_alone(hub):
    result = hub.venue("XPRA").submit(shared_data("iso-example.auth040.xml"))
    assert (result["status"], m.rules_of(result), result["findings"][0]["line"]) == (
        "RJCT",
        ["HUB-002"],
        13,
    )


@needs_shared
def test_esmas_file_is_refused_by_its_type_before_any_record_is_read(venue):
    result = venue.submit(shared_data("DLTINS_20210117_01of01.zip"))
    assert (result["status"], m.rules_of(result), result["counts"]["records"]) == (
        "RJCT",
        ["FIL-104"],
        0,
    )
    assert "auth.036.001.02" in result["findings"][0]["message"]
