"""The tape over HTTP, on worked examples."""

import csv
import io
from datetime import UTC, date, datetime

from lxml import etree

from app.activity.relevant_market import year_in_force
from tests.support import messages as m
from tests.support.tape import iso_export


def test_the_ebbo_sums_the_volume_at_the_best_price_and_takes_the_latest_time(tape):
    tape.quote("XPAR", "BUYI", "10.10", 100, "09:00:01.000000001")
    tape.quote("XETR", "BUYI", "10.1", 50, "09:00:02.5")
    tape.quote("XETR", "SELL", "10.20", 70, "09:00:01")
    tape.quote("XAMS", "SELL", "10.30", 999, "09:00:09")
    tape.quote("XAMS", "BUYI", "120", 1, "09:00:09", currency="SEK")
    assert tape.ebbo() == [
        ("10.1", "150", "10.2", "70", "normal"),
        ("120", "1", None, None, "one_sided"),
    ]
    assert tape.read("ebbo", "entry_time most_relevant_market", currency="EUR") == [
        (f"{m.DAY}T09:00:02.5Z", "XPAR")
    ]
    ((told,),) = tape.read("ebbo", "dissemination_time", currency="EUR")
    tape.quote("XAMS", "BUYI", "10.20", 5, "09:00:10")
    assert tape.ebbo(currency="EUR")[0][4] == "locked"
    assert tape.ebbo(at=told) == [("10.1", "150", "10.2", "70", "normal")]
    assert tape.ebbo(at=f"{m.DAY}T09:00:02Z") == [("10.1", "100", None, None, "one_sided")]


def test_an_auction_is_weighted_by_volume_and_rounded_half_up(tape):
    tape.quote("XETR", None, "10", 1, phase="SOAU")
    tape.quote("XPAR", None, "11", 2, phase="UAUC")
    tape.quote("XAMS", None, "12", 7, phase="ODAU")
    found = tape.read("auctions", "kind lowest_price highest_price volume_weighted_price volume")
    assert found[1:] == [
        ("AUCT", "10", "11", "10.6666666666666667", "3"),
        ("ODAU", "12", "12", "12", "7"),
    ]
    assert len(iso_export(tape.reader, "auctions", isin=tape.isin).findall(".//{*}New")) == 3


def test_halts_and_outages_drop_quotes_and_a_cxl_reverts_them(tape):
    tape.quote("XETR", "BUYI", "10")
    tape.quote("XPAR", "SELL", "11")
    halt, outage = m.instrument_status("XETR", "HALT", tape.isin), m.system_status("XPAR", "OTAG")
    tape.send("XETR", halt)
    tape.send("XPAR", outage)
    tape.quote("XETR", "BUYI", "10")
    assert tape.ebbo() == [(None, None, None, None, "empty")]
    tape.send("XETR", halt, cancels=True)
    tape.send("XPAR", outage, cancels=True)
    assert tape.read("instrument-statuses", "status is_most_relevant_market") == [
        ("HALT", False),
        ("ACTV", False),
    ]
    tape.quote("XPAR", "SELL", "12")
    # The halt never was, so the bid counts.
    assert tape.ebbo() == [("10", "100", "12", "100", "normal")]
    for mic in ("XPAR", "XETR"):
        tape.send(mic, m.quote(), cancels=True)
    assert tape.ebbo()[0][4] == "empty"

    new, cancelled, *_ = iso_export(tape.reader, "ebbo", isin=tape.isin).iter("{*}RptId")
    assert (new.text, cancelled.getparent().tag[-3:]) == (cancelled.text, "Cxl")
    assert new.text.startswith(f"EBBO/{tape.isin}/EUR/")
    for feed in ("instrument-statuses", "system-statuses"):
        iso_export(tape.reader, feed)


def test_the_halts_in_force_follow_start_times_scopes_and_withdrawals(tape):
    def send(mic, status, at, name="R", **more):
        record = m.instrument_status(mic, status, tape.isin, at) | more
        assert tape.send(mic, record, report_id=tape.isin + name)["status"] == "ACPT"
        return record

    def halts():
        return tape.read("halts", "venue trading_system status", limit=1)

    send("XETR", "HALT", "09:05:00")
    send("XETR", "ACTV", "09:00:00")
    send("XPAR", "SUSP", "09:00:00")
    send("XPAR", "HALT", "09:01:00", TradgSys={"Tp": "CLOB"})
    everywhere = [("XETR", None, "HALT"), ("XPAR", None, "SUSP"), ("XPAR", "CLOB", "HALT")]
    assert halts() == everywhere
    assert tape.read("halts", "status", venue="XETR") == [("HALT",)]
    send("XETR", "ACTV", "09:06:00", TradgSys={"Tp": "CLOB"})
    resumed = send("XPAR", "ACTV", "09:06:00", name="resumed")
    assert halts() == [("XETR", None, "HALT")]
    tape.send("XPAR", resumed, report_id=f"{tape.isin}resumed", cancels=True)
    assert halts() == everywhere


def test_the_outages_in_force_are_each_systems_latest(new_hub):
    hub = new_hub()
    admin = hub.admin()
    assert admin.items("/v1/tape/outages") == []
    for mic, status, at in (
        ("XPAR", "POTG", "09:00:00"),
        ("XETR", "OTAG", "09:05:00"),
        ("XETR", "ACTV", "09:00:00"),
        ("XAMS", "OTAG", "09:00:00"),
        ("XAMS", "ACTV", "09:01:00"),
    ):
        admin.accept(m.xml(m.tape(m.system_status(mic, status, at), entity=mic)))
    assert admin.items("/v1/tape/outages", limit=1) == [
        {"venue": mic, "trading_system": "CLOB", "status": status, "start_time": f"{m.DAY}T{at}Z"}
        for mic, status, at in (("XETR", "OTAG", "09:05:00"), ("XPAR", "POTG", "09:00:00"))
    ]
    assert [each["venue"] for each in admin.items("/v1/tape/outages", venue="XPAR")] == ["XPAR"]
    history = admin.items("/v1/tape/system-statuses", venue="XAMS", isin=m.ISIN)
    assert [each["status"] for each in history] == ["OTAG", "ACTV"]
    mistyped = m.tape(m.system_status("XPAR", "POTG"), cancels=True, report_id="r", entity="XPAR")
    assert m.rules_of(admin.submit(m.xml(mistyped))) == ["TAP-013"]


def test_each_record_is_judged_alone_and_counted_in_the_quality_report(hub, tape):
    before = hub.admin().items("/v1/tape/quality", entity="XAMS")
    records = [
        tape.trade("1", venue="XAMS"),
        tape.trade("2", venue="XAMS", Pric=None),
        tape.trade("3", venue="XPAR"),
    ]
    result = tape.send("XAMS", *records, tape.trade("4", 1000, venue="XAMS"))
    assert (result["status"], m.rules_of(result)) == ("PART", ["TAP-002", "HUB-005", "TAP-011"])
    assert (
        result["findings"][2]["path"]
        == "/Document/PstTradMktDataRpt/PstTradRpt[1]/New/PstTrad[4]/Pric"
    )
    assert tape.read("trades", "price suspicious") == [("10.00", False), ("1000", True)]
    (day,) = hub.authority("NL").items("/v1/tape/quality")
    grown = [
        day[name] - sum(old[name] for old in before)
        for name in ("received", "published", "refused", "flagged", "late", "coarse")
    ]
    assert (grown, day["meets_article_3"]) == ([4, 2, 2, 1, 2, 2], False)
    assert hub.authority("BE").items("/v1/tape/quality") == []


def test_corrections_are_linked_and_a_cxl_cancels_what_still_stands(tape):
    first, second = tape.trade("1"), tape.trade("2")
    tape.send("XETR", first, second, second)
    tape.send(
        "XETR",
        tape.trade("1", "10.00", 100, "CANC"),
        tape.trade("1", "10.01", 100, "AMND"),
        report_id="other",
    )
    tape.send("XETR", first, cancels=True)
    tape.send("XETR", second)
    one, two = (sequence for (sequence,) in tape.read("trades", "sequence")[:2])
    expected = [
        ([], None),
        ([], None),
        (["CANC"], one),
        (["AMND"], one),
        (["CANC"], two),
        ([], two),
    ]
    assert tape.read("trades", "flags original_sequence") == expected
    iso_export(tape.reader, "trades", isin=tape.isin)


def test_a_message_of_several_batches_keeps_its_order_and_drops_a_bad_report(tape):
    def report(name, count, first):
        trades = [tape.trade(str(number)) for number in range(first, first + count)]
        return {"New": {"RptId": name, "PstTrad": trades}}

    reports = [
        report("A", 1200, 0),
        report("x" * 141, 1100, 2000),
        m.cancel("A"),
        report("B", 2, 0),
    ]
    result = tape.venues["XETR"].submit(
        m.xml({"Document": {"PstTradMktDataRpt": {"PstTradRpt": reports}}})
    )
    assert (result["status"], result["counts"]) == (
        "PART",
        {"records": 2303, "accepted": 1203, "rejected": 1100},
    )
    assert tape.read("trades", "flags") == [([],)] * 1200 + [(["CANC"],)] * 1200 + [([],)] * 2


def test_the_tape_sets_its_own_times_and_keeps_text_as_text(tape):
    own = {
        "CnsltdTapePrvdr": {
            "RcptnDtTm": "2001-01-01T00:00:00Z",
            "DssmntnDtTm": "2001-01-01T00:00:00Z",
        },
        "SspcsData": True,
    }
    tape.send("XETR", m.trade("=1+\\<&\n", isin=tape.isin) | own)
    tree = iso_export(tape.reader, "trades", isin=tape.isin)
    assert (tree.findtext(".//{*}TxId"), tree.findtext(".//{*}SspcsData")) == ("=1+\\<&\n", "true")
    assert b"2001-" not in etree.tostring(tree)
    text = tape.reader.get(
        "/v1/tape/export", params={"feed": "trades", "format": "csv", "isin": tape.isin}
    ).text
    (row,) = csv.DictReader(io.StringIO(text))
    assert (row["Transaction identification code"], row["Suspicious Data Flag"]) == (
        "'=1+\\<&\n",
        "true",
    )


def test_the_most_relevant_market_is_loaded_else_calculated_else_the_first(hub, tape):
    tape.quote("XPAR")
    assert tape.read("ebbo", "most_relevant_market") == [("XPAR",)]
    year = year_in_force(datetime.now(UTC).date())
    # Neither the next year's turnover counts, nor that of a listing in December.
    for day, market in (
        (f"{year + 1}-01-05", "XPAR"),
        (f"{year}-12-15", "XPAR"),
        (f"{year}-06-02", "XETR"),
    ):
        total = m.activity("XETR", m.day_total(isin=tape.isin))
        tape.venues["XETR"].accept(m.xml(total).replace(m.DAY.encode(), day.encode()))
        assert tape.read("ebbo", "most_relevant_market") == [(market,)]
    instruments = f"isin,type,liquid,most_relevant_market\n{tape.isin},SHRS,true,XAMS"
    hub.admin().post("/v1/reference", content=instruments).raise_for_status()
    assert tape.read("ebbo", "most_relevant_market") == [("XAMS",)]


def test_a_years_turnover_applies_from_the_first_monday_of_the_next_april():
    days = (date(2026, 4, 5), date(2026, 4, 6), date(2027, 1, 4), date(2024, 4, 1))
    assert [year_in_force(day) for day in days] == [2024, 2025, 2025, 2023]


def test_verify_is_clean_until_an_output_is_changed(hub, tape):
    tape.quote("XETR", price="77")
    assert "The tape is clean" in hub.mifir("tape", "verify").stdout
    hub.sql(
        "UPDATE tape_outputs SET flat = replace(flat, '\"77\"', '\"78\"') WHERE isin = %s",
        tape.isin,
    )
    result = hub.mifir("tape", "verify")
    assert (result.returncode, "is not what step" in result.stderr) == (1, True)


def test_a_correction_that_came_before_the_cxl_of_a_misdated_quote_stands_after_it(tape):
    misdated = m.quote(price="10.50", at="15:00:00", isin=tape.isin)
    tape.send("XETR", misdated, report_id=f"{tape.isin} misdated")
    assert m.rules_of(tape.send("XETR", m.quote(at="10:00:00", isin=tape.isin))) == ["TAP-015"]
    tape.send("XETR", misdated, report_id=f"{tape.isin} misdated", cancels=True)
    assert tape.ebbo() == [("10", "100", None, None, "one_sided")]
