"""Answers do not depend on where blocks begin and end."""

import json
import random

import pytest

from app.demo.order_flow import isin_of, lei_of
from app.orderbook.blocks.format import BLOCK_EVENTS
from tests.support import messages as m
from tests.support.tools import eventually

EVENTS = "/v1/order-book/events"


def made(mic, number):
    legs = {"StrtgyInstrms": [isin_of(2), isin_of(9)]}
    return m.event(
        mic,
        number,
        order=f"O<{number % 1500}&\\",
        FinInstrm={"Id": isin_of(1 + number % 3)} if number % 50 else legs,
        SubmitgNtty=lei_of(1 + number % 7),
        ClntId={"LEI": lei_of(100 + number % 400)} if number % 2 else None,
        TradgCpcty="AOTC" if number % 2 else "DEAL",
    )


def exported(client, /, **params):
    pages = (json.loads(page) for page in client.pages(format="json", **params))
    reports = (each for page in pages for each in page["Document"]["OrdrBookRpt"]["OrdrRpt"])
    return [(each["New"]["RptId"], event) for each in reports for event in each["New"]["Ordr"]]


def listed(client, /, **params):
    return [(item["report_id"], item["record"]) for item in client.items(EVENTS, **params)]


@pytest.fixture(scope="module")
def book(hub):
    """Reports that share blocks and span them; one is rejected, and one cancelled."""
    client, numbers = hub.venue("XETR"), iter(range(1, 3 * BLOCK_EVENTS))
    sizes = {"A": 10, "REJECTED": 300, "B": BLOCK_EVENTS, "GONE": BLOCK_EVENTS + 900, "C": 700}
    reports = {name: [made("XETR", next(numbers)) for _ in range(n)] for name, n in sizes.items()}
    client.accept(m.simple_book("XETR", "REJECTED"))
    message = m.book("XETR", *(m.new(name, *events) for name, events in reports.items()))
    assert client.submit(m.xml(message, between=""))["status"] == "PART"
    for name in ("REJECTED", "GONE"):
        client.cancel("XETR", name).raise_for_status()
    return client, [(name, event) for name in "ABC" for event in reports[name]]


def isins(event):
    instrument = event["OrdrIdData"]["FinInstrm"]
    return instrument.get("StrtgyInstrms") or [instrument["Id"]]


@pytest.mark.parametrize(
    ("wanted", "matches"),
    [
        ({}, lambda *_: True),
        ({"report_id": "C"}, lambda name, _: name == "C"),
        ({"order_id": "O<320&\\"}, lambda _, e: e["OrdrIdData"]["OrdrId"] == "O<320&\\"),
        ({"member": lei_of(3)}, lambda _, e: e["OrdrData"]["SubmitgNtty"] == lei_of(3)),
        ({"client": lei_of(107)}, lambda _, e: e["OrdrData"].get("ClntId") == {"LEI": lei_of(107)}),
        ({"isin": isin_of(2)}, lambda _, e: isin_of(2) in isins(e)),
        ({"isin": isin_of(9)}, lambda _, e: isin_of(9) in isins(e)),
        (
            {"from": f"{m.DAY}T09:00:00.000003999Z", "to": f"{m.DAY}T09:00:00.000009215Z"},
            lambda _, e: 3999 <= int(e["OrdrIdData"]["SeqNb"]) <= 9215,
        ),
    ],
    ids=["all", "report", "order", "member", "client", "isin", "leg", "period"],
)
def test_a_filter_finds_the_same_events_in_pages_of_any_size(book, wanted, matches):
    client, events = book
    expected = [each for each in events if matches(*each)]
    size = len(expected) // 3 + 1
    assert len(expected) > 1
    assert listed(client, **wanted, limit=size) == expected
    assert exported(client, **wanted, page_size=size) == expected


def test_the_view_has_the_active_events_alone(hub, book):
    _, events = book
    view = "SELECT report_id, sequence_number::text, order_id FROM active_order_events"
    assert hub.sql(f"{view} WHERE entity = 'XETR' ORDER BY ordinal") == [
        (name, event["OrdrIdData"]["SeqNb"], event["OrdrIdData"]["OrdrId"])
        for name, event in events
    ]


def test_small_reports_are_merged_and_no_answer_changes(new_hub):
    hub, chance = new_hub(intake_workers=0), random.Random(1)
    client, active, past = hub.venue("XETR"), {}, {}
    for number in range(1, 41):
        name = f"R{chance.randrange(25)}"
        reports = [m.cancel(name)] * (active.pop(name, None) is not None)
        active[name] = [made("XETR", 10 * number + n) for n in range(chance.randint(1, 4))]
        submission = client.accept(m.xml(m.book("XETR", *reports, m.new(name, *active[name]))))
        past[submission["ledger_position"]] = [(n, e) for n in active for e in active[n]]
    cursor = client.read(EVENTS, limit=7)["next"]
    assert hub.sql("SELECT count(*) FROM order_blocks") == [(40,)]

    new_hub(hub.database_url, command=("worker",), intake_workers=1)
    eventually(lambda: hub.sql("SELECT count(*) FROM order_blocks") == [(1,)])
    assert {at: exported(client, as_of=at) for at in past} == past
    assert listed(client, cursor=cursor, limit=9) == past[40][7:]
    assert hub.sql("SELECT count(*) FROM active_order_events") == [(len(past[40]),)]
    assert hub.mifir("verify").returncode == 0
