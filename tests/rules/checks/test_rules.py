"""Every rule has a failing example, and a passing one that differs from it as little as it can."""

import gzip
import itertools
import re
from datetime import UTC, datetime, timedelta

import pytest

from app.rules.catalogue import CATALOGUE
from tests.support import messages as m

FUTURE = (datetime.now(UTC) + timedelta(days=3)).date().isoformat()
ENTITIES = ("XETR", "XHAM", "APPA:One", "ZZZ9")
BAD_ISIN, TRADE = "DE0007164601", m.fill(40, "10.50", "T1")
BOND = m.isin_of(999)
PRICED_IN_PER_CENT = {"LmtPric": m.money(1), "StopPric": {"Pctg": "1"}}


def order(period=None, **tags):
    return m.book("XETR", m.new("R", m.event(**tags)), period=period)


def orders(*events, **header):
    return m.book("XETR", m.new("R", *events), **header)


def page(number, sequence=1, last=False, name="R"):
    return m.book("XETR", m.new(name, m.event(number=sequence)), page=number, last=last)


def under_another_period(message):
    ((root, content),) = message["Document"].items()
    return {"Document": {root: {"RptHdr": m.header("XETR", period={"Dt": "2026-03-03"})} | content}}


def totals(entity="XETR", period=None, **tags):
    return m.activity(entity, m.day_total(**tags), period=period)


def auction(content):
    return orders(
        {"OrdrIdData": m.event(OrdrId=None, EvtTp=None)["OrdrIdData"], "AuctnData": content}
    )


def nominal(amount):
    return {"NmnlVal": {"amt": amount, "Ccy": "EUR"}}


def published_by(mic):
    return m.tape(m.trade(Cntrbtr={"PblctnDtTm": f"{m.DAY}T09:00:00Z", "PblctnVnId": mic}))


def supplemented(message):
    message["Document"]["OrdrBookRpt"]["SplmtryData"] = [{"Envlp": '<a xmlns="urn:a"/>'}]
    return message


def own_code(code):
    return {"Prtry": {"Id": code, "Issr": "XETR"}}


def give_up(client):
    (page_set,) = client.items("/v1/page-sets")
    client.delete(f"/v1/page-sets/{page_set['id']}").raise_for_status()
    return client.read(f"/v1/submissions/{page_set['pages'][0]['submission_id']}")


HALT = m.instrument_status("XETR", "HALT")
HISTORY = m.tape(*(m.trade(f"H{number}") for number in range(5)))
ONE, TWO, XML = m.event(), m.event(number=2), m.xml(order())

# Each is (failing, passing). A list is a history, of which the last step is judged.
EXAMPLES = {
    "FIL-101": (gzip.compress(XML)[:-1], gzip.compress(XML)),
    "FIL-102": (b"<a>" + XML * 2 + b"</a>", b"<a>" + XML + b"</a>"),
    "FIL-104": (
        {"AppHdr": m.app_header("auth.040.001.01")} | order(),
        {"AppHdr": m.app_header()} | order(),
    ),
    "FIL-105": (order(SeqNb="0"), order(SeqNb="1")),
    "ISO-C1": (
        order(OrdrPrics={"LmtPric": m.money(1, "BGN")}),
        order(OrdrPrics={"LmtPric": m.money(1, "RON")}),
    ),
    "ISO-C2": (order(OrdrPrics={"CcyScndLeg": "GBX"}), order(OrdrPrics={"CcyScndLeg": "DEM"})),
    "ISO-C3": (auction({}), auction({"TradgPhs": "Opening"})),
    "ISO-C4": tuple(
        {"AppHdr": m.app_header() | {"To": {"OrgId": {"CtryOfRes": cc}}}} | order()
        for cc in ("UK", "EU")
    ),
    "ISO-C5": tuple(auction({"IndctvAuctnVol": nominal(amount)}) for amount in ("1.001", "1.0100")),
    "ISO-C6": (order(Prty={}), order(Prty={"Sz": "1"})),
    "ISO-C7": (order(OrdrPrics={}), order(OrdrPrics=None)),
    "ISO-C8": (order(InstrData={}), order(kind="REMO", InstrData={"BuySellInd": "SELL"})),
    "ISO-C9": (order(TxData={}), order(TxData={"StrtgyLkdOrdrId": "S"})),
    "ISO-C10": (
        order(OrdrClssfctn={}),
        order(kind="REMO", OrdrClssfctn={"OrdrTpClssfctn": "LMTO"}, price=None),
    ),
    "ISO-C11": (supplemented(order()), order()),
    "ISO-C12": tuple(m.book(mic, m.new("R", ONE)) for mic in ("HAML", "HAMN")),
    "HUB-001": tuple(b"<a>" * depth + b"</a>" * (depth - 1) + XML + b"</a>" for depth in (65, 64)),
    "HUB-002": (order(FinInstrm={"Id": BAD_ISIN}), order(FinInstrm={"Id": "DE0007164600"})),
    "HUB-003": (order(ClntId={"LEI": m.MEMBER[:-2] + "00"}), order(ClntId={"LEI": m.MEMBER})),
    "HUB-004": tuple(m.book(mic, m.new("R", ONE)) for mic in ("XPAR", "XETA")),
    "HUB-005": (order(venue="XPAR"), order(venue="XETA")),
    "HUB-006": tuple(order(VldtyDtTm=f"{year}-12-31T24:00:00Z") for year in (10_000, 9999)),
    "HUB-007": tuple(
        order({"FrToDt": {"FrDt": m.DAY, "ToDt": end}}) for end in ("2026-03-01", m.DAY)
    ),
    "HUB-008": (page(0), page(1)),
    "HUB-009": ([page(2, last=True), page(3)], [page(3, last=True), page(2)]),
    "HUB-010": (orders(ONE, TWO, NbRcrds="3"), orders(ONE, TWO, NbRcrds="1")),
    "HUB-011": (order(at=f"{m.DAY}T09:00:00"), order(at=f"{m.DAY}T09:00:00-00:00")),
    "HUB-012": (order(order="O1\u00a0"), order(order="O 1")),
    "OBK-001": ([order(), order()], [order(), m.book("XETR", m.cancel("R"), m.new("R", ONE))]),
    "OBK-002": (m.book("XETR", m.cancel("R")), [order(), m.book("XETR", m.cancel("R"))]),
    "OBK-003": tuple(
        [order(), m.book("XETR", m.cancel("R"), m.new("R", m.event(SeqNb=n)))] for n in "01"
    ),
    "OBK-004": (
        order(venue="HAML"),
        order({"Dt": "2023-05-22"}, venue="HAML", at="2023-05-22T09:00:00Z"),
    ),
    "OBK-005": (order({"FrDt": m.DAY}, at=f"{FUTURE}T09:00:00Z"), order({"FrDt": m.DAY})),
    "OBK-006": (order(at="24:00:00"), order(at="23:59:59.999999999")),
    "OBK-007": (orders(ONE, ISIN=[m.OTHER_ISIN]), orders(ONE, ISIN=[m.OTHER_ISIN, m.ISIN])),
    "OBK-008": (orders(ONE, ONE), orders(ONE, m.event(OrdrBookId="OTHER"))),
    "OBK-009": (
        orders(ONE, m.event(number=2, at="09:00:00")),
        orders(ONE, m.event(SeqNb="2", order="O2")),
    ),
    "OBK-010": (order(kind="FILL", left=0), order(kind="FILL", left=0, TxData=TRADE)),
    "OBK-011": tuple(order(kind="FILL", left=left, TxData=TRADE) for left in ("0.1", "0.0")),
    "OBK-012": tuple(order(kind="PARF", left=left, TxData=TRADE) for left in ("0.0", "0.1")),
    "OBK-013": (order(InitlQty=m.units(101)), order(InitlQty=m.units("100.0"))),
    "OBK-014": (order(DispdQty=m.units(101)), order(DispdQty=m.units(0))),
    "OBK-015": (order(left=-1), order(left="-0")),
    "OBK-016": tuple(
        order(
            OrdrClssfctn={"OrdrTp": "STOP", "OrdrTpClssfctn": "STOP"}, OrdrPrics={tag: m.money(0)}
        )
        for tag in ("LmtPric", "StopPric")
    ),
    "OBK-017": tuple(order(VldtyPrd={"VldtyPrdCd": code}) for code in ("GTDV", "GTCV")),
    "OBK-018": (order(DtOfRct="2026-03-03"), order(DtOfRct="2026-03-01")),
    "OBK-019": tuple(order(Prty={"TmStmp": f"{m.DAY}T10:00:00.00000000{n}+01:00"}) for n in (2, 1)),
    "OBK-020": (
        order(OrdrPrics=PRICED_IN_PER_CENT),
        order(OrdrPrics=PRICED_IN_PER_CENT | {"LmtPric": {"Pctg": "2"}}),
    ),
    "OBK-021": tuple(order(ExctgPrsn={"Prsn": {"Id": code}}) for code in ("1980AB", "FR1980AB")),
    "OBK-022": (order(TradgCpcty=None), order(kind="CAME", left=0)),
    "OBK-023": (order(OrdrBookId="B" * 21), order(OrdrBookId="B" * 20)),
    "OBK-024": (order(DispdQty=nominal("100")), order(DispdQty=m.units(100))),
    "OBK-025": (order(EvtTp=own_code("FILL")), order(EvtTp=own_code("FIL2"))),
    "OBK-026": tuple([order(), m.book("XETR", m.new("S", event))] for event in (ONE, TWO)),
    "OBK-027": (order(ExctgPrsn=None), order(kind="REMO", ExctgPrsn=None)),
    "OBK-028": tuple(order(DrctElctrncAccs=True, ClntId=c) for c in (None, {"LEI": m.MEMBER})),
    "OBK-030": ([page(1), page(1, 2)], [page(1), page(1)]),
    "OBK-031": tuple([page(1), page(2, 2, last=True), page(1, n)] for n in (1, 3)),
    "OBK-032": ([page(1), give_up], page(1)),
    "OBK-033": tuple(
        [order(), page(1, 3, name=name), page(2, 2, last=True, name="T")] for name in "RS"
    ),
    "OBK-034": tuple(
        [*steps, order(), m.book("XETR", m.cancel("R")), page(1, 3), page(2, 4, last=True)]
        for steps in ([page(1, 3)], [])
    ),
    "OBK-035": tuple(order(kind="PARF", price=limit, TxData=TRADE) for limit in ("10.49", "10.5")),
    "OBK-036": tuple(
        orders(m.event(left=size), m.event(number=2, kind="FILL", order="O1", left=0, TxData=TRADE))
        for size in (39, 40)
    ),
    "OBK-037": tuple(
        orders(m.event(kind=kind), m.event(number=2, kind="REME", order="O1"))
        for kind in ("CAME", "NEWO")
    ),
    "OBK-038": tuple(orders(ONE, m.event(number=2, order=name)) for name in ("O1", "O2")),
    "ETQ-002": (totals(venue="HAML"), totals("APPA:One", venue="XOFF")),
    "ETQ-003": (totals(venue="XPAR"), totals(venue="XETA")),
    "ETQ-005": (totals(period={"FrDt": m.DAY}, day=None), totals(day=None)),
    "ETQ-006": tuple(totals(period={"FrDt": m.DAY}, day=day) for day in (FUTURE, m.DAY)),
    "EQA-001": tuple(m.activity("XETR", m.day_total(), m.day_total(mic)) for mic in (None, "XETA")),
    "EQA-002": (totals(count="1.5"), totals(count="1.0")),
    "EQA-003": (totals(Sspnsn=True), totals(Sspnsn=True, count=0, turnover=0)),
    "EQA-004": tuple(
        totals(TxsExctdExclgPreTradWvr=m.total(3, amount)) for amount in ("300.01", "299.99")
    ),
    "EQA-005": (totals(TxsExctd=m.total(3, 300, "SEK")), totals()),
    "EQA-006": (totals(count=0), totals(count=0, turnover=0)),
    "EQA-007": tuple(
        totals("APPA:One", venue="XOFF", count=0, turnover=0, Sspnsn=flag) for flag in (True, False)
    ),
    "TAP-001": tuple(
        m.tape(m.quote(side=None, phase=phase), entity="XETR") for phase in ("COTR", "SOAU")
    ),
    "TAP-002": (
        m.tape(m.trade(Qty=None)),
        m.tape(m.trade(Qty=None, PstTradData=[{"Bds": "OMIS"}])),
    ),
    "TAP-003": (m.tape(m.quote(size=-1)), m.tape(m.quote(size=0))),
    "TAP-004": (m.tape(m.quote(at=f"{FUTURE}T09:00:00Z")), m.tape(m.quote())),
    "TAP-005": tuple(m.tape(m.system_status(mic, "ACTV")) for mic in ("HAML", "HAMN")),
    "TAP-006": (published_by("HAML"), published_by("HAMN")),
    "TAP-007": (m.tape(m.trade("T", 1, 1, "MLF1")), m.tape(m.trade("T", 1, 1, "ALGO"))),
    "TAP-008": (m.tape(m.quote(Pric={"Pctg": "99"})), m.tape(m.quote())),
    "TAP-009": (
        m.tape(m.trade("T", 1, 1, "CANC")),
        m.tape(m.trade("T", 1, 1), m.trade("T", 1, 1, "CANC"), m.trade("T", 1, 2, "AMND")),
    ),
    "TAP-010": (m.tape(m.trade(), m.trade()), m.tape(m.trade(), m.trade("T2"))),
    "TAP-011": tuple([HISTORY, m.tape(m.trade(price=price))] for price in ("13.01", "13.00")),
    "TAP-012": tuple([HISTORY, m.tape(m.trade(size=size))] for size in (10_001, 10_000)),
    "TAP-013": tuple([m.tape(HALT), m.tape(HALT, cancels=True, report_id=name)] for name in "SR"),
    "TAP-014": tuple(m.tape(m.quote(mic)) for mic in ("XOFF", "XETR")),
    "TAP-015": tuple(m.tape(m.quote(), m.quote(at=at)) for at in ("08:59:59", "09:00:01")),
    "TAP-016": tuple(m.tape(m.quote(), m.quote(price=price)) for price in ("13.01", "13.00")),
    "TAP-017": (m.tape(m.trade(size=0)), m.tape(m.trade(size=1))),
    "TAP-018": tuple(m.tape(m.trade(), m.trade(name, "10.01")) for name in ("T1", "T2")),
    "TAP-019": tuple(
        [
            m.tape(HALT),
            under_another_period(m.tape(HALT, report_id=name)),
            m.tape(HALT, cancels=True),
        ]
        for name in "RS"
    ),
    "TAP-020": tuple(
        m.tape(m.trade(isin=BOND, NtnlAmt=amount))
        for amount in (None, {"amt": "1000", "Ccy": "EUR"})
    ),
}
# These take an option, a table, and a worker that dies.
TESTED_ELSEWHERE = {"HUB-013", "HUB-020", "HUB-021", "HUB-022", "HUB-500"}
_STATE = "submissions, order_reports, order_report_parts, order_blocks, pages, page_sets"


@pytest.fixture(scope="module")
def judge(hub):
    client, numbers = hub.venue(*ENTITIES), itertools.count(1000)
    bond = f"isin,type,liquid,most_relevant_market\n{BOND},BOND,,"
    hub.admin().post("/v1/reference", content=bond).raise_for_status()

    def apart(message, number):
        """The tape cannot be emptied, so each example has an instrument and ids of its own."""
        message = message.replace(m.ISIN.encode(), m.isin_of(number).encode())
        return re.sub(rb"<(TxId|RptId)>", rb"\g<0>%d-" % number, message)

    def last_verdict(example):
        hub.sql(f"TRUNCATE {_STATE}")
        number = next(numbers)
        for step in example if isinstance(example, list) else [example]:
            if callable(step):
                result = step(client)
                continue
            if isinstance(step, dict):
                ((root, content),) = step["Document"].items()
                step = m.xml(step | {"Document": {root: {"RptHdr": m.header("XETR")} | content}})
                step = apart(step, number) if root.endswith(("MktDataRpt", "StsRpt")) else step
            result = client.submit(step)
        return result

    return last_verdict


def test_every_rule_has_its_examples(hub):
    assert set(EXAMPLES) | TESTED_ELSEWHERE == set(CATALOGUE)
    assert [rule["id"] for rule in hub.client().read("/v1/rules")["items"]] == list(CATALOGUE)


@pytest.mark.parametrize("rule", EXAMPLES)
def test_a_rule_fires_on_its_failing_example_only(judge, rule):
    failing, passing = map(judge, EXAMPLES[rule])
    severities = {finding["severity"] for finding in failing["findings"] if finding["rule"] == rule}
    assert severities == {CATALOGUE[rule].severity}, failing["findings"]
    assert (failing["status"] == "WARN") is (severities == {"warning"})
    assert passing["findings"] == []


@pytest.mark.parametrize(
    ("example", "expected"),
    [
        (
            order(
                {"Dt": "2025-06-02"},
                at="2025-06-02T09:00:00Z",
                OrdrPrics={"LmtPric": m.money(1, "BGN")},
            ),
            ("ISO-C1", "warning"),
        ),
        (m.book("ZZZ9", m.new("R", ONE)), ("ISO-C12", "warning")),
        (
            m.book(
                "ZZZ9", m.new("R", m.event(at="2020-06-02T09:00:00Z")), period={"Dt": "2020-06-02"}
            ),
            ("ISO-C12", "error"),
        ),
    ],
)
def test_what_may_have_been_right_at_the_time_is_only_a_warning(judge, example, expected):
    assert [(finding["rule"], finding["severity"]) for finding in judge(example)["findings"]] == [
        expected
    ]


def test_an_operator_can_change_a_severity(hub, new_hub):
    strict = new_hub(rule_severities='{"OBK-022": "error", "HUB-002": "warning"}').venue("XETR")
    assert strict.submit(m.xml(order(TradgCpcty=None)))["status"] == "RJCT"
    result = strict.submit(m.xml(order(FinInstrm={"Id": BAD_ISIN})))
    assert result["status"] == "WARN"
    assert (
        strict.read("/v1/rules")["version"]
        == result["catalogue_version"]
        != hub.client().read("/v1/rules")["version"]
    )
