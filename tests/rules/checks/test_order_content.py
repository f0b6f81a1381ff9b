"""What RTS 24 expects of an order's events, and what it allows."""

import pytest

from app.intake.offline import check_file
from app.iso20022.items import Limits
from app.reference.data import packaged
from app.rules.catalogue import CATALOGUE
from app.rules.checks.orderbook import order_history
from app.rules.checks.orderbook.event_identity import events as event_rules
from tests.support import messages as m

DETAILS = {
    2: "DrctElctrncAccs",
    5: "ExctgPrsn",
    7: "TradgCpcty",
    8: "LqdtyPrvsnActvty",
    10: "VldtyPrd",
    19: "DtOfRct",
    22: "OrdrClssfctn",
    32: "BuySellInd",
    33: "OrdrVldtySts",
    36: "InitlQty",
    37: "RmngQty",
    38: "DispdQty",
}


def findings(message):
    outcome = check_file(iter([m.xml(message)]), packaged(), CATALOGUE, Limits(), 0)
    return outcome.findings.in_order()


def life(*steps):
    """One order's events, each given as its kind and tags."""
    events = (
        m.event(**{"number": number, "kind": kind, "order": "A"} | tags)
        for number, (kind, tags) in enumerate(steps, 1)
    )
    return m.book("XETR", m.new("R", *events))


def rules(message):
    return [finding.rule for finding in findings(message)]


def filled(quantity, at="10.50", left=0, **tags):
    return "PARF" if left else "FILL", {"left": left, "TxData": m.fill(quantity, at, "T")} | tags


def filled_at_yield(side, traded):
    trade = m.fill(100, 1, "T") | {"TxPric": {"Pric": {"Yld": traded}}}
    return filled(100, side=side, OrdrPrics={"LmtPric": {"Yld": "3.1"}}, TxData=trade)


def auction(content, **tags):
    record = {"OrdrIdData": m.event(**tags)["OrdrIdData"], "AuctnData": content}
    return m.book("XETR", m.new("R", record))


NEW, AMENDED, CANCELLED = ("NEWO", {}), ("REME", {}), ("CAME", {"left": 0})


@pytest.mark.parametrize("tag", [*DETAILS.values(), "SubmitgNtty", "OrdrId", "EvtTp"])
def test_annex_table_2_a_missing_field_is_named(tag):
    (finding,) = findings(life(("NEWO", {tag: None})))
    assert finding.severity == "warning"
    assert ("OrdrTpClssfctn" if tag == "OrdrClssfctn" else tag) in finding.message


@pytest.mark.parametrize("kind", ["REMO", "RFQS", "RFQR"])
def test_annex_table_2_a_rejection_or_request_needs_only_fields_1_20_and_21(kind):
    bare = dict.fromkeys([*DETAILS.values(), "InstrData"])
    assert rules(life((kind, bare))) == []
    assert rules(life((kind, bare | {"SubmitgNtty": None}))) == ["OBK-022"]


def test_field_33_a_quote_has_a_status_of_its_own():
    assert rules(life(("NEWO", {"OrdrVldtySts": None, "OrdrSts": ["FIRM"]}))) == []


def test_article_13_an_indication_may_name_an_order_but_is_no_trade():
    assert rules(auction({"TradgPhs": "Opening"}, EvtTp=None)) == []
    assert rules(auction({"TradgPhs": "Opening"}, kind="FILL")) == ["OBK-010"]


def test_field_50_and_rts_1_annex_iv_allow_five_decimals():
    assert rules(auction({"IndctvAuctnPric": m.money("10.12345")}, EvtTp=None)) == []
    assert rules(m.activity("XETR", m.day_total(turnover="300.12345"))) == []


def test_article_4_1_a_rejection_has_its_own_clock():
    early = {"at": "08:59:59", "Prty": {"TmStmp": f"{m.DAY}T09:00:00Z"}}
    assert rules(life(NEW, ("REMO", early), ("REMO", {"at": "09:00:01"}), AMENDED)) == []


AT_NINE = {"at": "09:00:00"}
IOC = {"VldtyPrd": {"VldtyPrdCd": "IOCV"}}
OTHERS = {"SubmitgNtty": m.lei_of(2)}
LAST_OF_DAY, FIRST_OF_NEXT = {"SeqNb": "500", "at": "22:00:00"}, {"SeqNb": "1", "at": "23:30:00"}
FIRM = {"OrdrSts": ["FIRM"]}
BID, OFFER = ("NEWO", FIRM), ("NEWO", FIRM | {"side": "SELL"})


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([NEW, filled(100, "10.51")], ["OBK-035"]),
        ([NEW, filled(100, "10.49")], []),
        ([filled(100, "10.49", side="SELL")], ["OBK-035"]),
        ([NEW, filled(100, "10.51", price=None)], ["OBK-035"]),
        ([NEW, ("REME", {"price": None}), filled(100, "10.51", price=None)], []),
        ([filled(100, "10.51", OrdrPrics={"PggdPric": m.money("10.50")})], ["OBK-035"]),
        ([filled_at_yield("BUYI", "3.0")], ["OBK-035"]),
        ([filled_at_yield("BUYI", "3.2")], []),
        ([filled_at_yield("SELL", "3.2")], ["OBK-035"]),
        ([filled(101)], ["OBK-036"]),
        ([NEW, filled(60, left=40), filled(41)], ["OBK-036"]),
        ([NEW, filled(60, left=60), filled(60)], ["OBK-036"]),
        ([NEW, ("REME", {"left": 200}), filled(200)], []),
        ([NEW, ("REMO", {"left": 10}), filled(100)], []),
        ([NEW, CANCELLED, filled(1)], ["OBK-036"]),
        ([NEW, filled(100), AMENDED], ["OBK-037"]),
        ([NEW, ("EXPI", {}), ("REMA", {})], ["OBK-037"]),
        ([("REMO", {"left": 0}), AMENDED], ["OBK-037"]),
        ([NEW, CANCELLED, NEW, AMENDED], []),
        ([NEW, CANCELLED, ("REME", {"DtOfRct": "2026-02-27"})], []),
        ([NEW, CANCELLED, ("REME", {"OrdrBookId": "OTHER"})], []),
        ([NEW, ("CAME", {"SeqNb": "9"}), AMENDED], ["OBK-008"]),
        ([BID, OFFER, filled(100, **FIRM), ("REME", OFFER[1])], []),
        ([BID, OFFER, filled(100, **FIRM), ("REME", FIRM)], ["OBK-037"]),
        ([BID, OFFER, ("CAME", {"side": None}), ("REME", OFFER[1])], ["OBK-022", "OBK-037"]),
        ([NEW, CANCELLED, ("REME", {"DtOfRct": None})], ["OBK-037", "OBK-027"]),
        ([("NEWO", AT_NINE), ("REMO", AT_NINE), AMENDED], ["OBK-037"]),
        ([("NEWO", AT_NINE), ("REMO", AT_NINE | {"price": "99"}), AMENDED], []),
        ([NEW, ("REMO", {"OrdrVldtySts": "INAC"}), AMENDED], ["OBK-037"]),
        ([("NEWO", IOC), ("REMO", IOC), AMENDED], ["OBK-037"]),
        ([("NEWO", LAST_OF_DAY), ("FILL", filled(100)[1] | FIRST_OF_NEXT)], []),
        (
            [("NEWO", LAST_OF_DAY), ("FILL", filled(100, "10.51", price=None)[1] | FIRST_OF_NEXT)],
            ["OBK-035"],
        ),
        ([NEW, ("NEWO", OTHERS)], ["OBK-038"]),
        ([NEW, NEW], ["OBK-038"]),
        ([BID, BID], []),
        ([BID, ("NEWO", FIRM | OTHERS)], ["OBK-038"]),
        ([NEW, CANCELLED, ("NEWO", OTHERS)], []),
        ([NEW, ("NEWO", OTHERS | {"DtOfRct": "2026-02-27"})], []),
    ],
)
def test_fields_21_24_and_37_an_order_is_followed_by_its_article_7_identity(steps, expected):
    assert rules(life(*steps)) == expected


@pytest.mark.parametrize(
    ("rule", "tags"),
    [
        ("HUB-003", {"SubmitgNtty": m.MEMBER[:-2] + "00"}),
        ("HUB-003", {"ClntId": {"LEI": m.MEMBER[:-2] + "00"}}),
        ("HUB-002", {"FinInstrm": {"Id": "US0378331006"}}),
        ("HUB-002", {"FinInstrm": {"StrtgyInstrms": [m.ISIN, "US0378331006"]}}),
    ],
)
def test_article_7_1_a_rejection_may_record_the_wrong_code_that_caused_it(rule, tags):
    for kind, severity in (("REMO", "warning"), ("NEWO", "error")):
        assert [f.severity for f in findings(life((kind, tags))) if f.rule == rule] == [severity]


BAD_LEI = {"SubmitgNtty": m.MEMBER[:-2] + "00"}
BAD_ISIN = {"FinInstrm": {"Id": "US0378331006"}}
BAD_ENTRY, REJECTED = ("NEWO", BAD_LEI), ("REMO", BAD_LEI | {"left": 0})
EARLY_REJECTION = "REMO", BAD_LEI | AT_NINE | {"SeqNb": "2"}


def wrong_codes(message):
    return sorted(f.severity for f in findings(message) if f.rule in ("HUB-002", "HUB-003"))


@pytest.mark.parametrize("batch_records", [1, 2, 4000])
@pytest.mark.parametrize(
    ("steps", "errors", "warnings"),
    [
        ([BAD_ENTRY, ("NEWO", {"order": "B"}), REJECTED], 0, 2),
        ([("NEWO", BAD_ISIN | AT_NINE), ("REMO", BAD_ISIN | AT_NINE)], 0, 2),
        ([EARLY_REJECTION, ("NEWO", BAD_LEI | {"at": "09:00:00.1", "SeqNb": "1"})], 0, 2),
        ([BAD_ENTRY, ("REMO", BAD_LEI | {"price": "99"})], 1, 1),
        ([BAD_ENTRY, filled(60, left=40), REJECTED], 1, 1),
        ([("NEWO", BAD_LEI | {"order": "B"}), BAD_ENTRY, REJECTED], 1, 2),
        ([REJECTED, BAD_ENTRY], 1, 1),
    ],
)
def test_a_wrong_code_in_an_entry_only_warns_if_the_order_is_rejected(
    monkeypatch, batch_records, steps, errors, warnings
):
    monkeypatch.setattr(event_rules, "batch_records", batch_records)
    assert wrong_codes(life(*steps)) == ["error"] * errors + ["warning"] * warnings


def two_reports(first, second):
    return m.book("XETR", m.new("R", first), m.new("S", second))


@pytest.mark.parametrize("batch_records", [1, 4000])
def test_a_rejection_in_another_report_excuses_nothing(monkeypatch, batch_records):
    monkeypatch.setattr(event_rules, "batch_records", batch_records)
    entry = m.event(order="A", **BAD_LEI)
    rejection = m.event(number=2, kind="REMO", order="A", left=0, **BAD_LEI)
    content = m.xml(two_reports(entry, rejection))
    outcome = check_file(iter([content]), packaged(), CATALOGUE, Limits(), 0)
    assert [f.report_id for f in outcome.findings.kept_as("error")] == ["R"]
    assert (outcome.accepted, outcome.rejected) == (1, 1)


def test_an_id_in_use_is_seen_across_reports_but_a_repeated_event_is_not_one():
    entry = m.event(order="A")
    assert rules(two_reports(entry, m.event(number=2, order="A"))) == ["OBK-038"]
    assert "OBK-038" not in rules(two_reports(entry, entry))


def test_only_so_many_orders_are_remembered(monkeypatch):
    monkeypatch.setattr(order_history, "MOST_ORDERS", 4)
    closed = [("CAME", {"order": name}) for name in "ABCDE"]
    assert rules(life(*closed, ("REME", {"order": "E"}))) == ["OBK-037"]
    assert rules(life(*closed, ("REME", {"order": "A"}))) == []
