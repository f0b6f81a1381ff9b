"""The status advice names everything that was rejected, and nothing that was not."""

import pytest

from tests.support import messages as m
from tests.support.ledger_model import advice_of
from tests.support.published import valid_tree

BAD_ISIN = "DE0007164601"


def bad_event(mic, number=1):
    return m.event(mic, number, FinInstrm={"Id": BAD_ISIN})


def test_every_rejected_report_is_named_past_the_first_thousand_findings(venue):
    noisy = m.new("A", *(bad_event(venue.mic, n) for n in range(1, 1002)))
    others = [m.new(f"B{n}", bad_event(venue.mic), bad_event(venue.mic, 2)) for n in range(30)]
    unknown = [m.cancel(f"C{n}") for n in range(1100)]
    good = m.new("GOOD", m.event(venue.mic, TradgCpcty=None))
    result = venue.submit(m.xml(m.book(venue.mic, noisy, *others, good, *unknown)))
    names = ["A", *(f"B{n}" for n in range(30)), *(f"C{n}" for n in range(1100))]
    status, parts = advice_of(venue, result)
    assert (status, len(parts)) == ("PART", len(names) + 1)
    assert dict(parts) == dict.fromkeys(names, "RJCT") | {"GOOD": "WARN"}
    address = f"/v1/submissions/{result['id']}"
    valid_tree(venue.get(f"{address}/advice").content, "auth.031.001.01")
    severities = [found["severity"] for found in venue.items(f"{address}/findings", limit=700)]
    assert severities == ["error"] * (1000 + 30 + 1100) + ["warning"]


def test_every_rejected_total_and_quote_is_named(hub, venue):
    totals = [
        m.day_total(venue.mic, -1, day=f"{1950 + n // 28}-01-{n % 28 + 1:02}") for n in range(1050)
    ]
    result = venue.submit(m.xml(m.activity(venue.mic, *totals, period={"FrDt": "1950-01-01"})))
    assert {name for name, _ in advice_of(venue, result)[1]} == {str(n + 1) for n in range(1050)}
    xetra = hub.venue("XETR")
    result = xetra.submit(m.xml(m.tape(*[m.quote(size=-1)] * 1050)))
    assert len({f["path"] for f in xetra.items(f"/v1/submissions/{result['id']}/findings")}) == 1050


def test_a_rules_warnings_do_not_use_up_the_room_for_its_errors(venue):
    def in_leva(number, day):
        prices = {"LmtPric": m.money(1, "BGN")}
        return m.event(venue.mic, number, at=f"{day}T09:00:00Z", OrdrPrics=prices)

    old = m.new("OLD", *(in_leva(n, "2025-06-02") for n in range(1, 1002)))
    late = m.new("LATE", in_leva(1, m.DAY), in_leva(2, m.DAY))
    result = venue.submit(m.xml(m.book(venue.mic, old, late, period={"FrDt": "2025-06-02"})))
    assert [found["severity"] for found in result["findings"][:3]] == ["error", "error", "warning"]


@pytest.mark.parametrize("events", [1, 2500])
def test_a_fault_ahead_of_the_report_id_is_filed_under_that_id(venue, events):
    good = [m.new(name, m.event(venue.mic, int(name) + 1)) for name in "03"]
    content = [bad_event(venue.mic), *(m.event(venue.mic, n + 2) for n in range(events - 1))]
    spoilt = {"New": {"Note": "x", "Ordr": content, "RptId": "4"}}
    result = venue.submit(m.xml(m.book(venue.mic, *good, spoilt)))
    assert advice_of(venue, result) == ("PART", [("4", "RJCT")])
    assert {found["report_id"] for found in result["findings"]} == {"4"}


def test_an_ordinal_is_never_taken_for_an_accepted_id(venue):
    nameless = {"New": {"Ordr": [m.event(venue.mic, 2)]}}
    result = venue.submit(m.xml(m.book(venue.mic, m.new("2", m.event(venue.mic)), nameless)))
    assert advice_of(venue, result) == ("PART", [("2", "ACPT"), ("#2", "RJCT")])
    totals = m.day_total(venue.mic, TechRcrdId="2"), m.day_total(venue.mic, -1, isin=m.OTHER_ISIN)
    twin = m.day_total(venue.mic, -1, TechRcrdId="2")
    result = venue.submit(m.xml(m.activity(venue.mic, *totals, twin)))
    assert advice_of(venue, result) == ("PART", [("2", "ACPT"), ("#2", "RJCT"), ("2", "RJCT")])


def test_a_report_in_a_misspelt_or_misplaced_element_is_named_too(venue):
    c, d = (m.new(name, m.event(venue.mic))["New"] for name in "CD")
    for write, damaged, names in (
        (m.xml, {"New": [c, d]}, "CD"),
        (m.as_json, {"New": [c, d]}, "CD"),
        (m.xml, {"Cxl": [{"RptId": "C"}, {"RptId": "D"}]}, "CD"),
        (m.xml, m.cancel("C") | {"New": d}, "CD"),
        (m.xml, {"Cxl": {"RptId": "C", "Rsn": "x"}}, "C"),
        (m.xml, {"new": c}, "C"),
        (m.as_json, {"new": c}, "C"),
    ):
        result = venue.submit(write(m.book(venue.mic, damaged)))
        assert sorted(advice_of(venue, result)[1]) == [(name, "RJCT") for name in names]
        assert set(m.rules_of(result)) == {"FIL-105"}


def test_parts_that_share_an_id_each_have_a_status(venue):
    result = venue.submit(m.xml(m.book(venue.mic, m.cancel("X"), m.new("X", m.event(venue.mic)))))
    assert advice_of(venue, result) == ("PART", [("X", "RJCT"), ("X", "ACPT")])
    result = venue.submit(m.xml(m.book(venue.mic, m.cancel("X"), m.cancel("X"))))
    assert advice_of(venue, result) == ("PART", [("X", "ACPT"), ("X", "RJCT")])
