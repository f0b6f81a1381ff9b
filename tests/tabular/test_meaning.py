"""What RTS 24's own layout means, and what a mapping adds."""

import pytest

from app.iso20022.items import Limits
from app.tabular.files import spool
from app.tabular.mapping_draft import draft_mapping
from app.tabular.options import NO_OPTIONS, Mapping, TableOptions
from tests.support import messages as m
from tests.tabular import support as t
from tests.tabular.support import edited

OWN_TABLE = (t.EXAMPLES / "own-orders.csv").read_bytes()
OWN_MAPPING = (t.EXAMPLES / "own-orders.toml").read_text()


@pytest.mark.parametrize(
    ("cells", "tag", "expected"),
    [
        ({"client": m.MEMBER}, "ClntId", {"LEI": m.MEMBER}),
        ({"client": "PNAL"}, "ClntId", {"XcptnId": "PNAL"}),
        ({"client": "FI131052-308T"}, "ClntId", {"Prsn": {"Id": "FI131052-308T"}}),
        ({"execution_within_firm": "NORE"}, "ExctgPrsn", {"Clnt": "NORE"}),
        ({"investment_decision": "4711"}, "InvstmtDcsnPrsn", {"Algo": "4711"}),
        (
            {"investment_decision": "FR19700101JEAN#DUPON"},
            "InvstmtDcsnPrsn",
            {"Prsn": {"Id": "FR19700101JEAN#DUPON"}},
        ),
        ({"order_status": "ROUT, INAC"}, "OrdrSts", ["ROUT"]),
        (
            {"order_restriction": "VFAR,BOC1"},
            "OrdrRstrctn",
            [{"OrdrRstrctnCd": "VFAR"}, {"Prtry": {"Id": "BOC1", "Issr": "XETA"}}],
        ),
        ({"price_notation": "PERC"}, "LmtPric", {"Pctg": "10.5"}),
        (
            {"limit_price": "-1.50"},
            "MntryVal",
            {"Amt": {"amt": "1.50", "Ccy": "EUR"}, "Sgn": False},
        ),
        ({"transaction_price": "NOAP"}, "NoPric", {"Pdg": "NOAP", "Ccy": "EUR"}),
        (
            {"quantity_notation": "NOML", "quantity_currency": "USD"},
            "InitlQty",
            {"NmnlVal": {"amt": "1500", "Ccy": "USD"}},
        ),
        ({"order_id": "'=1+1"}, "OrdrId", "=1+1"),
        ({"order_id": "'t Hoen"}, "OrdrId", "'t Hoen"),
        ({"order_id": "NA", "verbatim": "order_id"}, "OrdrId", "NA"),
    ],
)
def test_the_laws_formats_settle_the_element(cells, tag, expected):
    assert f"'{tag}': {expected!r}" in str(t.events(edited(**cells))[0])


def test_a_code_that_is_not_the_laws_is_named_once_unless_it_is_declared():
    rows = edited(edited(validity_period="DAYV"), row=3, validity_period="DAYV")
    (found,) = t.checked(rows).findings.kept
    assert (found.rule, found.row, found.column) == ("HUB-020", 2, "validity_period")
    assert t.checked(rows, mapping='codes.validity_period.DAYV = "DAYV"').findings.kept == []


@pytest.mark.parametrize(
    ("cells", "column"),
    [
        ({"limit_price_as_sent": "10.40"}, "limit_price_as_sent"),
        ({"stop_price_as_sent": "10.50"}, "stop_price_as_sent"),
        ({"sequence_number_as_sent": "002"}, "sequence_number_as_sent"),
        ({"time_as_sent": "2026-03-03T10:00:00+01:00"}, "time_as_sent"),
        ({"time_ns": "1772528400000000002"}, "time_ns"),
        ({"client": m.MEMBER, "client_scheme": "NIDN"}, "client_scheme"),
        (
            {"transaction_price": "1", "missing_transaction_price": "PNDG"},
            "missing_transaction_price",
        ),
    ],
)
def test_an_edit_that_contradicts_an_added_column_is_refused(cells, column):
    (found,) = t.errors(edited(**cells))
    assert (found.row, found.column) == (2, column)


@pytest.mark.parametrize("count", ["1772528400000000001", "1,77253E+18", "1772528400000000000"])
def test_the_count_of_nanoseconds_may_have_been_rounded_by_a_spreadsheet(count):
    assert t.events(edited(time_ns=count)) == t.events(t.example())


def test_a_rules_finding_speaks_of_columns():
    (found,) = t.checked(edited(row=4, transaction_id="")).findings.kept
    assert (found.row, "transaction_id" in found.message) == (4, True)


@pytest.mark.parametrize("name", ["date_of_receipt", "order_status"])
def test_a_lacking_field_is_shown_in_its_column(name):
    (found,) = t.checked(edited(row=3, **{name: ""})).findings.kept
    assert (found.rule, found.row, found.column) == ("OBK-027", 3, name)
    assert f"lacks {name} (field" in found.message


def test_the_period_is_given_or_is_the_events_own_days():
    rows = edited(time="2026-03-03T00:30:00+01:00", date_of_receipt="2026-03-02", order_id="O1")
    days = {"FrDt": "2026-03-02", "ToDt": "2026-03-03"}
    assert t.document(rows)["RptHdr"]["RptgPrd"] == {"FrToDt": days}
    (outside,) = t.checked(rows, **{"from": "2026-03-03"}).findings.kept
    assert (outside.row, outside.column) == (2, "time")


@pytest.mark.parametrize("sorted_bytes", [2**24, 2**18])
def test_the_rows_of_a_report_need_not_be_together(monkeypatch, sorted_bytes):
    monkeypatch.setattr(spool, "_SORTED_BYTES", sorted_bytes)
    owners = ["large" if n % 2 else f"R{n * 7 % 300}" for n in range(4500)]
    rows = [["report_id", "sequence_number", "time", "venue", "order_book", "isin"]]
    rows += [[r, n, f"{m.DAY}T09:00:00Z", "XETA", "B", m.ISIN] for n, r in enumerate(owners, 1)]
    expected = {}
    for number, owner in enumerate(owners, 1):
        expected.setdefault(owner, []).append(str(number))
    reports = [each["New"] for each in t.document(rows, {"entity": "XETR"})["OrdrRpt"]]
    found = [(r["RptId"], [e["OrdrIdData"]["SeqNb"] for e in r["Ordr"]]) for r in reports]
    assert found == list(expected.items())
    outcome = t.checked(edited(rows, 4400, venue="?"), named={"entity": "XETR"})
    assert [each.row for each in outcome.findings.kept_as("error")] == [4400]
    assert outcome.rejected == len(expected[owners[4398]])


def test_a_mapping_gives_headings_codes_and_constants():
    first, second = t.events(OWN_TABLE, mapping=OWN_MAPPING)
    assert first["OrdrIdData"]["TmStmp"] == "2026-03-04T09:00:00.000001Z"
    assert first["OrdrData"]["InstrData"] == {
        "BuySellInd": "BUYI",
        "OrdrVldtySts": "ACTI",
        "InitlQty": {"Unit": "1500"},
        "RmngQty": {"Unit": "1500"},
        "DispdQty": {"Unit": "500"},
    }
    assert second["OrdrData"]["OrdrPrics"] == {"LmtPric": m.money("10.75")}


@pytest.mark.parametrize(
    ("mapping", "words"),
    [("colums = {}", "Did you mean columns?"), ("[columns", "neither TOML"), ("ignore = 1", "At ")],
)
def test_a_faulty_mapping_is_explained(mapping, words):
    with pytest.raises(ValueError, match=words):
        Mapping.parse(mapping)


def test_a_draft_names_what_it_can_and_keeps_an_earlier_mapping():
    def draft(options):
        return draft_mapping("csv", iter([OWN_TABLE]), options, Limits())

    first = draft(NO_OPTIONS)
    columns = Mapping.parse(first).columns
    assert (columns["Wertpapier"], columns["Sequence No"]) == ("isin", "sequence_number")
    assert (columns["Notiz"], '"K" = "BUYI"  # a guess' in first) == ("", True)
    assert "Notiz" in {found.column for found in t.errors(OWN_TABLE, mapping=first)}
    again = draft(TableOptions.of({"mapping": OWN_MAPPING}))
    assert Mapping.parse(again) == Mapping.parse(OWN_MAPPING)
