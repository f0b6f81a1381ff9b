"""Reports by RptId: versions, cancellation, history and pinned reading."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from tests.support import messages as m
from tests.support.ledger_model import exported as active

EVENTS, REPORTS, EXPORT = (f"/v1/order-book/{name}" for name in ("events", "reports", "export"))


def send(venue, *reports, **options):
    return venue.submit(m.xml(m.book(venue.mic, *reports)), **options)


def report(venue, name, *numbers, **tags):
    return m.new(name, *(m.event(venue.mic, number, **tags) for number in numbers or [1]))


def test_cancelling_hides_a_report_and_erases_nothing(venue):
    position = send(venue, report(venue, "A/1", 1, 2), report(venue, "B", 3))["ledger_position"]
    before = datetime.now(UTC).isoformat()
    assert venue.cancel(venue.mic, "A/1").json()["counts"]["accepted"] == 1

    assert [item["report_id"] for item in venue.items(EVENTS)] == ["B"]
    assert active(venue) == {"B": [3]}
    assert active(venue, as_of=position) == active(venue, as_of=before) == {"A/1": [1, 2], "B": [3]}

    assert send(venue, report(venue, "A/1", 4))["status"] == "ACPT"
    assert list(active(venue).items()) == [("B", [3]), ("A/1", [4])]
    versions = venue.items(REPORTS, report_id="A/1")
    assert [(v["version"], v["status"]) for v in versions] == [(1, "cancelled"), (2, "active")]
    history = venue.read(f"{REPORTS}/{versions[1]['id']}")["history"]
    assert [(c["action"], c["position"]) for c in history] == [
        ("new", 1),
        ("cancel", 2),
        ("new", 3),
    ]
    assert [r["version"] for r in venue.items(REPORTS, status="cancelled")] == [1]


def test_two_venues_can_use_the_same_report_id(hub, venue):
    other = hub.venue("XPAR")
    venue.accept(m.simple_book(venue.mic, "SAME"))
    other.accept(m.simple_book("XPAR", "SAME", events=2))
    venue.cancel(venue.mic, "SAME").raise_for_status()
    assert (active(venue), active(other)) == ({}, {"SAME": [1, 2]})


@pytest.mark.parametrize("events", [1, 400], ids=["decided on the spot", "queued"])
def test_of_twenty_racing_submissions_exactly_one_wins(hub, venue, events):
    content = m.simple_book(venue.mic, "RACE", events)
    with ThreadPoolExecutor(20) as pool:
        results = list(pool.map(venue.submit, [content] * 20))
    assert sorted(result["status"] for result in results) == ["ACPT"] + ["RJCT"] * 19
    assert len(venue.items(EVENTS)) == events
    assert hub.unowned_events() == 0


def test_a_duplicate_says_whether_its_content_is_the_same(venue):
    send(venue, report(venue, "A"))
    as_json = venue.submit(m.as_json(m.book(venue.mic, report(venue, "A"))))
    assert "the same content" in as_json["findings"][0]["message"]
    assert "different content" in send(venue, report(venue, "A", 2))["findings"][0]["message"]


def test_one_message_can_cancel_and_replace_a_report_twice(venue):
    changes = [
        report(venue, "A", 1),
        m.cancel("A"),
        report(venue, "A", 2),
        m.cancel("A"),
        report(venue, "A", 3),
    ]
    assert send(venue, *changes)["counts"] == {"records": 5, "accepted": 5, "rejected": 0}
    assert active(venue) == {"A": [3]}
    assert [r["status"] for r in venue.items(REPORTS)] == ["cancelled", "cancelled", "active"]


def test_a_rejected_replacement_takes_its_cancellation_with_it(hub, venue):
    send(venue, report(venue, "A"))
    broken = m.new("A", m.event(venue.mic, 2), m.event(venue.mic, 3, price="1,5"))
    result = send(venue, m.cancel("A"), broken, report(venue, "B", 4))
    assert (result["status"], m.rules_of(result)) == ("PART", ["OBK-003", "FIL-105"])
    assert result["counts"] == {"records": 4, "accepted": 1, "rejected": 3}
    assert active(venue) == {"A": [1], "B": [4]}
    assert hub.unowned_events() == 0


def test_a_file_that_is_cut_off_leaves_nothing_visible(hub, venue):
    content = m.xml(m.book(venue.mic, report(venue, "A"), report(venue, "B", *range(2, 3000))))
    result = venue.submit(content[:-40])
    assert (result["status"], result["counts"]["accepted"]) == ("RJCT", 0)
    assert venue.items(EVENTS) == venue.items(REPORTS) == []
    assert hub.unowned_events() == 0


def test_a_later_small_submission_waits_for_an_earlier_large_one(venue):
    large = venue.submit(m.simple_book(venue.mic, "A", 8000), {"Prefer": "respond-async"})
    assert large["status"] == "RCVD"
    assert venue.cancel(venue.mic, "A").json()["status"] == "ACPT"
    assert (venue.status(large), active(venue)) == ("ACPT", {})


def test_writes_between_pages_change_nothing(venue):
    send(venue, report(venue, "A", 1, 2), report(venue, "B", 3, 4))
    first = venue.get(EXPORT, params={"page_size": 3, "format": "json"})
    send(venue, m.cancel("B"), report(venue, "C", 5))
    second = venue.get(first.links["next"]["url"])
    assert first.headers["Ledger-Position"] == second.headers["Ledger-Position"] == "1"
    assert list(m.exported_reports([first.content, second.content])) == ["A", "B"]
    assert "next" not in second.links


def test_no_match_is_204_with_the_position(venue):
    send(venue, report(venue, "A"))
    for wanted in ("xml", "json", "csv", "parquet", "zip"):
        response = venue.get(EXPORT, params={"order_id": "none", "format": wanted})
        assert (response.status_code, response.headers["Ledger-Position"]) == (204, "1")


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ({"isin": m.OTHER_ISIN}, [2, 4]),
        ({"order_id": "O3"}, [3]),
        ({"client": "DE\\1\t"}, [3]),
        ({"member": m.MEMBER, "report_id": "B"}, [3, 4]),
        (
            {"from": f"{m.DAY}T09:00:00.000000002Z", "to": f"{m.DAY}T10:00:00.000000003+01:00"},
            [2, 3],
        ),
        ({"from": m.DAY, "to": m.DAY}, [1, 2, 3, 4]),
        ({"to": "2026-03-01"}, []),
        ({"venue": "XPAR"}, []),
    ],
)
def test_lists_and_exports_take_the_same_filters(venue, wanted, expected):
    person = m.event(venue.mic, 3, ClntId={"Prsn": {"Id": "DE\\1\t"}})
    strategy = m.event(venue.mic, 4, FinInstrm={"StrtgyInstrms": [m.ISIN, m.OTHER_ISIN]})
    other = m.event(venue.mic, 2, FinInstrm={"Id": m.OTHER_ISIN})
    send(venue, m.new("A", m.event(venue.mic, 1), other), m.new("B", person, strategy))
    assert [item["sequence_number"] for item in venue.items(EVENTS, limit=1, **wanted)] == expected
    assert [n for ns in active(venue, page_size=1, **wanted).values() for n in ns] == expected


def test_a_dry_run_consults_the_ledger_and_keeps_nothing(venue):
    send(venue, report(venue, "A"))
    for size in (1, 1500):
        result = send(
            venue, report(venue, "A"), report(venue, "B", *range(2, 2 + size)), dry_run=True
        )
        assert (result["status"], m.rules_of(result), result["dry_run"]) == (
            "PART",
            ["OBK-001"],
            True,
        )
        assert result["counts"]["accepted"] == size
    assert len(venue.items("/v1/submissions")) == len(venue.items(REPORTS)) == 1


def test_an_activity_correction_wins_and_the_earlier_record_is_kept(venue):
    implicit = m.day_total(None, day=None)
    venue.accept(m.xml(m.activity(venue.mic, implicit, m.day_total(venue.mic, isin=m.OTHER_ISIN))))
    venue.accept(m.xml(m.activity(venue.mic, m.day_total(venue.mic, 4, "400.50"))))
    path = "/v1/trading-activity"
    assert [r["turnover"] for r in venue.items(f"{path}/records", isin=m.ISIN)] == ["400.50"]
    history = venue.items(f"{path}/records", isin=m.ISIN, history=True, limit=1)
    assert [(r["turnover"], r["superseded_position"]) for r in history] == [
        ("300.00", 2),
        ("400.50", None),
    ]

    def exported(**params):
        pages = venue.pages(f"{path}/export", format="json", page_size=1, **params)
        roots = (json.loads(page)["Document"]["FinInstrmRptgEqtyTradgActvtyRpt"] for page in pages)
        return [record for root in roots for record in root["EqtyTrnsprncyData"]]

    assert exported(as_of=1) == [m.day_total(venue.mic), m.day_total(venue.mic, isin=m.OTHER_ISIN)]
    assert exported(since=1) == [m.day_total(venue.mic, 4, "400.50")]
    assert exported(**{"from": "2026-03-03"}) == []


def test_a_dry_run_counts_like_the_real_thing_for_totals_and_the_tape(venue):
    totals = m.day_total(venue.mic), m.day_total(venue.mic, -1, isin=m.OTHER_ISIN)
    quotes = m.quote(venue.mic), m.quote(venue.mic, size=-1)
    for message in (m.activity(venue.mic, *totals), m.tape(*quotes)):
        for dry_run in (True, False):
            result = venue.submit(m.xml(message), dry_run=dry_run)
            assert result["counts"] == {"records": 2, "accepted": 1, "rejected": 1}
    assert len(venue.items("/v1/submissions")) == 2
