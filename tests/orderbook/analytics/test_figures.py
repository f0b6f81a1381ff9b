"""Members' ratios, trades, sequence gaps and the filters on events."""

import csv
import io

import pytest

from app.web.responses.paging import encode_cursor
from tests.support import messages as m

BOOK = "/v1/order-book"
OTHER = m.lei_of(2)
IOC = {"VldtyPrd": {"VldtyPrdCd": "IOCV"}}
NEXT_DAY = "2026-03-03"


def send(venue, *events, name="R", first=1, day=m.DAY):
    numbered = [
        m.event(venue.mic, n, **{"order": "A", "at": f"{day}T09:00:00.{n:09}Z"} | tags)
        for n, tags in enumerate(events, first)
    ]
    venue.accept(m.xml(m.book(venue.mic, m.new(name, *numbered), period={"Dt": day})))


def fill(order, quantity, trade, side="BUYI", left=0, role=None, price=10, **tags):
    data = {"TxPric": {"Pric": m.money(price)}, "TraddQty": m.units(quantity)}
    data |= ({"PssvOrAggrssvInd": role} if role else {}) | ({"TxId": trade} if trade else {})
    kind = "PARF" if left else "FILL"
    return {"order": order, "kind": kind, "side": side, "left": left, "TxData": data} | tags


def ratios(venue, **params):
    (member,) = venue.items(f"{BOOK}/members", **params)
    (instrument,) = member["instruments"]
    return instrument


def test_rts_9_article_3_gives_both_ratios_and_a_resent_event_counts_once(venue):
    events = (
        *({}, {"kind": "REME"}, fill("A", 100, "T1")),
        *({"order": "B", "left": 200}, {"order": "B", "kind": "CAME", "left": 0}),
        *({"order": "C", "left": 50}, {"order": "C", "kind": "REMA", "left": 50}),
        *(fill("C", 20, "T2", left=30), {"order": "C", "kind": "EXPI", "left": 0}),
        *({"order": "D", "left": 75} | IOC, {"order": "D", "kind": "CAMO", "left": 0}),
    )
    send(venue, *events[4:], name="LATE", first=5)
    send(venue, *events[:9], name="EARLY")
    (member,) = venue.items(f"{BOOK}/members")
    assert (member["orders"], member["order_to_trade_ratio"]) == (4, "2")
    assert (member["ratio_by_number"], member["ratio_by_volume"]) == ("3", "6.5")
    (found,) = member["instruments"]
    assert (found["orders"], found["order_volume"], found["notes"]) == (8, "900", [])
    assert [trade["quantity"] for trade in venue.items(f"{BOOK}/trades")] == ["100", "20"]
    assert len(venue.items(f"{BOOK}/events")) == 16


@pytest.mark.parametrize(
    ("events", "orders", "volume"),
    [
        ([{}, fill("A", 30, "T", left=70), {"kind": "REME", "left": 20}], 3, "190"),
        ([IOC, fill("A", 30, "T", left=70), {"kind": "EXPI", "left": 0}], 2, "170"),
        ([IOC, fill("A", 100, "T")], 1, "100"),
        ([{}, {"kind": "TRIG"}, {"kind": "REMH"}, {"kind": "CAMO", "left": 0}], 1, "100"),
        ([{"kind": "REMO", "left": 0}], 1, "100"),
        ([{}, {"side": "SELL", "left": 5}, {"kind": "CAME", "left": 0}], 3, "205"),
        ([{"InitlQty": None, "RmngQty": None}], 1, None),
    ],
    ids=["modify", "part of an IOC", "filled IOC", "venue's own", "rejected", "quote", "no size"],
)
def test_rts_9_annex_counts_the_members_messages(venue, events, orders, volume):
    send(venue, *events)
    found = ratios(venue)
    assert (found["orders"], found["order_volume"]) == (orders, volume)


def test_rts_9_article_1_b_counts_an_executed_order_once_even_by_bare_fills(venue):
    send(venue, {}, fill("A", 30, "T1", left=70), fill("A", 20, "T2", left=50, SubmitgNtty=None))
    found = ratios(venue, member=m.MEMBER)
    assert (found["transactions"], found["executions"], found["ratio_by_volume"]) == (1, 2, "1")


def test_rts_9_article_2_keeps_instruments_apart_and_looks_back_for_what_was_left(venue):
    send(venue, {}, fill("A", 60, "T", left=40), {"FinInstrm": {"Id": m.OTHER_ISIN}})
    send(venue, {"kind": "CAME", "left": 0}, name="NEXT", day=NEXT_DAY)
    first, second = venue.items(f"{BOOK}/members", limit=1)
    assert [each["ratio_by_number"] for each in first["instruments"]] == ["0", None]
    assert (first["ratio_by_number"], second["instruments"][0]["order_volume"]) == (None, "40")


def test_rts_24_article_12_puts_fills_together_by_transaction_id(venue):
    send(
        venue,
        {"order": "S", "side": "SELL", "SubmitgNtty": OTHER, "ClntId": {"LEI": m.MEMBER}},
        fill("S", 5, "SMALL", None, role="PASV", SubmitgNtty=None),
        fill("B", 5, "SMALL", role="AGRE"),
        *(fill(f"B{size}", size, "CROSS") for size in (60, 40)),
        *(fill(f"S{size}", size, "CROSS", "SELL") for size in (70, 30)),
        fill("C", 7, None),
    )
    small, cross, lone = venue.items(f"{BOOK}/trades", limit=1)
    assert (small["price"], small["currency"], small["aggressor"]) == ("10", "EUR", "BUYI")
    assert [(s["order_id"], s["member"], s["client"]) for s in small["sellers"]] == [
        ("S", OTHER, m.MEMBER)
    ]
    assert (cross["quantity"], cross["aggressor"], cross["notes"]) == ("100", None, [])
    assert "No seller's fill was reported." in lone["notes"]
    assert venue.items(f"{BOOK}/trades", sort="size", limit=1) == [cross, lone, small]
    assert venue.items(f"{BOOK}/trades", member=OTHER) == [small]
    assert venue.items(f"{BOOK}/trades", to=cross["time"]) == [small, cross]
    venue.cancel(venue.mic, "R")
    assert venue.items(f"{BOOK}/trades") == []


def test_another_venue_sees_no_trade(hub, venue):
    send(venue, fill("A", 5, "T"))
    assert len(venue.items(f"{BOOK}/trades")) == 1
    assert hub.venue("XMAD").items(f"{BOOK}/trades") == []


def test_an_uncrossing_is_one_trade_and_a_quantity_in_money_is_its_turnover(venue):
    in_money = fill("M", 1, "MONEY", price=50)
    in_money["TxData"]["TraddQty"] = {"MntryVal": {"amt": "1000", "Ccy": "EUR"}}
    send(
        venue,
        *(fill(f"B{size}", size, "CROSS") for size in (60, 40)),
        *(fill(f"S{size}", size, "CROSS", "SELL") for size in (70, 30)),
        in_money,
    )
    venue.accept(m.xml(m.activity(venue.mic, m.day_total(venue.mic, 2, "2000"))))
    (row,) = venue.items("/v1/trading-activity/reconciliation")
    assert row["status"] == "matched"


def gaps(venue, /, **params):
    found = venue.items(f"{BOOK}/sequence-gaps", **{"limit": 1} | params)
    return [(gap["numbering"], gap["book"], gap["first_missing"]) for gap in found]


def numbered(numbers, **tags):
    return [{"SeqNb": str(number), "order": f"O{number}"} | tags for number in numbers]


SECOND = {"OrdrBookId": "SECOND", "FinInstrm": {"Id": m.OTHER_ISIN}}


@pytest.mark.parametrize(
    ("first", "second", "tags", "expected"),
    [
        ([1, 3, 5, 9], [2, 4, 6, 8], SECOND, [("venue", "", 7)]),
        ([1, 2, 4], [1, 2, 3, 4], SECOND, [("book", "MAIN", 3)]),
        ([1, 2, 4], [1001, 1002], SECOND, [("book", "MAIN", 3)]),
        ([1, 2, 4], [1, 2, 3], {"FinInstrm": {"Id": m.OTHER_ISIN}}, [("instrument", "", 3)]),
    ],
    ids=["across books", "by book", "a range for each book", "by instrument"],
)
def test_rts_24_field_15_is_checked_in_the_venues_own_series(venue, first, second, tags, expected):
    send(venue, *numbered(first), *numbered(second, **tags))
    assert gaps(venue) == gaps(venue, isin=m.ISIN) == gaps(venue, venue=venue.mic) == expected


def test_one_series_may_run_through_an_operators_segments(hub):
    operator = hub.venue("XETR")
    operator.mic = "XETR"
    send(operator, *numbered([1, 3, 5, 9]), *numbered([2, 4, 6, 8], TradVn="XETA"))
    assert gaps(operator) == gaps(operator, venue="XETA") == [("entity", "", 7)]


def test_no_filter_makes_a_gap_and_the_reply_names_the_series(venue):
    send(venue, {}, SECOND, {"at": "08:00:00"}, SECOND, {}, SECOND)
    for wanted in ({}, {"isin": m.ISIN}, {"from": f"{m.DAY}T09:00:00Z"}):
        reply = venue.read(f"{BOOK}/sequence-gaps", **wanted)
        assert (reply["items"], reply["series"][0]["numbering"]) == ([], "venue")
    released = encode_cursor(venue.mic, m.DAY, venue.mic, "MAIN", 4)
    forced = venue.items(f"{BOOK}/sequence-gaps", numbering="book", cursor=released)
    assert [gap["first_missing"] for gap in forced] == [3, 5]
    assert "numbering=venue" in forced[0]["note"]


def test_events_and_exports_take_the_same_filters(venue):
    own = {"EvtTp": {"Prtry": {"Id": "HALT", "Issr": "X"}}}
    send(venue, {}, fill("A", 5, "T1"), fill("B", 5, "T1", "SELL"), fill("C", 5, "T2", left=1), own)
    for wanted, numbers in (
        ({"event_type": "FILL"}, [2, 3]),
        ({"event_type": "HALT"}, [5]),
        ({"side": "SELL"}, [3]),
        ({"transaction_id": "T1", "side": "BUYI"}, [2]),
    ):
        events = venue.items(f"{BOOK}/events", limit=1, **wanted)
        table = venue.get(f"{BOOK}/export", params=wanted | {"format": "csv"}).text
        pages = m.exported_reports(venue.pages(format="json", page_size=1, **wanted))
        assert [event["sequence_number"] for event in events] == numbers
        assert [int(r["sequence_number"]) for r in csv.DictReader(io.StringIO(table))] == numbers
        assert [int(event["OrdrIdData"]["SeqNb"]) for event in pages["R"]] == numbers
    assert venue.get(f"{BOOK}/events", params={"side": "buy"}).status_code == 422


def test_a_read_names_the_parameters_that_it_ignored(venue):
    content = m.as_json(m.book(venue.mic, m.new("R", m.event(venue.mic))))
    original = f"/v1/submissions/{venue.accept(content)['id']}/original"
    odd = {"size": "5", "é\r\n": ""}
    for path in (f"{BOOK}/events", f"{BOOK}/export", original, "/healthz", "/v1/rules"):
        assert venue.get(path, params=odd).headers["ignored-parameters"] == "size, %C3%A9%0D%0A"
    assert venue.get(original, params=odd).content == content
    plain = venue.get(f"{BOOK}/events", params={"limit": 5})
    assert "ignored-parameters" not in plain.headers
    assert venue.read(f"{BOOK}/events", size=5) == plain.json() | {"ignored_parameters": ["size"]}


@pytest.mark.parametrize(
    ("events", "lack"),
    [
        ([fill("A", 100, "T")], "entry was not found"),
        ([{}, {"EvtTp": None}, fill("A", 100, "T")], "no type"),
        ([fill("A", 100, "T", DtOfRct="2026-02-02")], None),
    ],
)
def test_rts_9_article_3_a_ratio_says_which_messages_it_lacks(venue, events, lack):
    send(venue, *events)
    assert [lack in note for note in ratios(venue)["notes"]] == ([True] if lack else [])


def test_rts_24_field_15_numbers_lost_between_two_books_are_not_passed_over(venue):
    send(venue, {}, {"kind": "REME"})
    send(venue, {"OrdrBookId": "OTHER"}, name="LATER", first=10)
    (series,) = venue.read(f"{BOOK}/sequence-gaps")["series"]
    assert "also fit numbering=venue" in series["note"]
    (gap,) = venue.items(f"{BOOK}/sequence-gaps", numbering="venue")
    assert (gap["first_missing"], gap["last_missing"]) == (3, 9)
