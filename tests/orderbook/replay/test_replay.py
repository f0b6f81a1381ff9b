"""The book at an instant, one order's life, members' figures and gaps."""

import csv
import io
from decimal import Decimal

import pytest

from tests.support import messages as m
from tests.support.published import needs_shared, shared_data
from tests.support.timelines import assert_timeline_is_top_of_book

BOOK = "/v1/order-book"
STOP = {"OrdrClssfctn": {"OrdrTpClssfctn": "STOP"}}
NOON = f"{m.DAY}T12:00:00Z"
INACTIVE = {"OrdrVldtySts": "INAC"}
PEG = {"OrdrPrics": {"PggdPric": m.money("10.50")}, "DispdQty": m.units(0)}
AT_NINE = {"at": "09:00:00"}


def valid(code, time=None):
    return {"VldtyPrd": {"VldtyPrdCd": code}, "VldtyDtTm": time}


def send(venue, *events, name="R", first=1):
    numbered = (
        m.event(venue.mic, n, **{"order": "A"} | tags) for n, tags in enumerate(events, first)
    )
    venue.accept(m.xml(m.book(venue.mic, m.new(name, *numbered))))


def depth(client, at=NOON, **params):
    return client.read(f"{BOOK}/depth", **{"isin": m.ISIN, "at": at} | params)


def levels(side):
    return [(level["price"], level["quantity"], level["orders"]) for level in side]


@needs_shared
def test_depth_and_top_of_book_equal_lobsters_own_book(hub):
    client, wanted = hub.venue("XNAS"), {"isin": "US0378331005"}
    client.accept(shared_data("aapl-orders.auth113.xml.gz"))
    rows = list(csv.reader(io.StringIO(shared_data("aapl-top-of-book.csv").decode())))[1:]
    changes = client.items(f"{BOOK}/top-of-book", **wanted, **{"from": "2012-06-21"})
    assert len(rows) == 232
    for at, *expected in rows:
        book = depth(client, at, levels=1, **wanted)
        found = [
            book[side][0][name] for side in ("bids", "offers") for name in ("price", "quantity")
        ]
        assert list(map(Decimal, found)) == list(map(Decimal, expected)), at
        top = [change for change in changes if change["at"] <= at][-1]
        assert list(top.values())[1:6] == [*found, "USD"]
    assert_timeline_is_top_of_book(client, changes, "2012-06-21", points=5000, **wanted)


@pytest.mark.parametrize(
    ("events", "shown", "reason"),
    [
        *(([{}, {"kind": kind}], None, None) for kind in ("CAME", "CAMO", "EXPI", "FILL")),
        ([{}, {"kind": "REMO", "OrdrVldtySts": "INAC"}], None, None),
        *(
            ([{}, {"kind": kind, "left": 70}], "70", None)
            for kind in ("REME", "REMA", "REMH", "PARF")
        ),
        ([{}, {"kind": "CHME", "OrdrVldtySts": "INAC"}], None, "inactive"),
        ([{"OrdrVldtySts": "SUSP"}, {"kind": "CHMO", "OrdrVldtySts": "ACTI"}], "100", None),
        (
            [{}, {"kind": "PARF", "price": None, "InstrData": None, "TxData": m.fill(30, 1, "T")}],
            "70",
            None,
        ),
        ([{"kind": "REME"}], "100", None),
        ([{"kind": "RFQS"}], None, None),
        ([{"DispdQty": m.units(20)}], "20", None),
        ([STOP], None, "untriggered_stop"),
        ([STOP, STOP | {"kind": "TRIG"}], "100", None),
        ([{"price": None}], None, "unpriced"),
        ([valid("IOCV")], None, "immediate_only"),
        ([valid("GTTV", f"{m.DAY}T11:00:00Z")], None, "past_validity"),
        ([valid("GATV", f"{m.DAY}T13:00:00Z")], None, "not_yet_valid"),
        ([valid("DAVY") | {"at": "2026-03-01T09:00:00Z"}], None, "past_validity"),
        ([valid("GTCV") | {"at": "2026-01-05T09:00:00Z"}], "100", None),
        ([{"OrdrRstrctn": [{"OrdrRstrctnCd": "VFAR"}]}], None, "auction_only"),
        ([{"OrdrId": None}], None, "no_order_id"),
        (
            [{}, {"EvtTp": {"Prtry": {"Id": "OWN1", "Issr": "X"}}, "InstrData": None}],
            None,
            "unknown_event_type",
        ),
        ([{"at": "09:00:00"}, {"kind": "CAME", "at": "09:00:00"}], None, None),
        ([{}, {"kind": "CAME"}, {}], "100", None),
        ([AT_NINE, AT_NINE | {"kind": "REMO"}], None, None),
        ([AT_NINE, AT_NINE | {"kind": "REMO", "price": "99"}], "100", None),
        ([INACTIVE, INACTIVE | {"kind": "REMO"}], None, "inactive"),
        ([valid("FOKV"), valid("FOKV") | {"kind": "REMO"}], None, None),
        ([{}, valid("IOCV") | {"kind": "REMO"}], "100", None),
        ([{}, {"kind": "REMO", "OrdrVldtySts": None, "OrdrSts": ["FIRM"]}], "100", None),
        ([STOP | INACTIVE, STOP | {"kind": "CHMO"}], "100", None),
        ([STOP, STOP | INACTIVE | {"kind": "CHMO"}, STOP | {"kind": "CHMO"}], "100", None),
        ([STOP | {"kind": "REME"}], "100", None),
        ([STOP, STOP | {"kind": "REME"}], None, "untriggered_stop"),
        ([STOP | INACTIVE | {"kind": "REME"}], None, "untriggered_stop"),
        ([PEG], None, "pegged"),
        ([{"price": None, "OrdrClssfctn": {"OrdrTp": "Midpoint peg"}}], None, "pegged"),
        ([PEG, {"kind": "REME", "price": None}], None, "unpriced"),
    ],
)
def test_each_kind_of_order_is_placed_or_explained(venue, events, shown, reason):
    send(venue, *events)
    book = depth(venue)
    assert levels(book["bids"]) == ([("10.5", shown, 1)] if shown else [])
    assert [entry["reason"] for entry in book["unplaced"]] == ([reason] if reason else [])
    assert bool(book["market_orders"]) == (reason == "unpriced")


def test_books_add_up_best_first_and_a_cancelled_report_drops_out(venue):
    hidden = {"order": "H", "price": "10.60", "DispdQty": m.units(0)}
    send(venue, {}, {"OrdrBookId": "TWO", "price": "10.5"}, {"order": "B", "price": "9"}, hidden)
    send(venue, {"kind": "CAME"}, name="LATER", first=9)
    assert levels(depth(venue, f"{m.DAY}T09:00:00.000000008Z")["bids"]) == [
        ("10.5", "200", 2),
        ("9", "100", 1),
    ]
    assert levels(depth(venue, f"{m.DAY}T09:00:00.000000009Z", book="MAIN")["bids"]) == [
        ("9", "100", 1)
    ]
    venue.cancel(venue.mic, "LATER").raise_for_status()
    book = depth(venue, levels=1)
    assert (levels(book["bids"]), book["hidden_bid_quantity"], book["books"]) == (
        [("10.5", "200", 2)],
        "100",
        ["MAIN", "TWO"],
    )
    assert "No active report" in depth(venue, isin=m.OTHER_ISIN)["note"]


def test_the_top_of_book_also_changes_when_a_validity_runs_out(venue):
    send(venue, valid("GTTV", f"{m.DAY}T10:00:00Z"), {"order": "B", "price": "9"})
    changes = venue.items(f"{BOOK}/top-of-book", isin=m.ISIN, limit=1, **{"from": m.DAY})
    assert [(c["at"][11:], c["bid"]) for c in changes] == [
        ("09:00:00.000000001Z", "10.5"),
        ("10:00:00.000000001Z", "9"),
    ]


def test_an_orders_life_members_figures_and_gaps_span_reports(venue):
    fill = {"kind": "FILL", "left": 0, "TxData": m.fill(100, "10.50", "T1")}
    send(
        venue,
        fill,
        fill | {"order": "B"},
        {"order": "C", "kind": "CAME"},
        name="AFTERNOON",
        first=7,
    )
    send(venue, {}, {"order": "B", "side": "SELL"}, {"order": "C"}, name="MORNING")
    life = venue.read(f"{BOOK}/order-life", order_id="A")["events"]
    assert [(e["event_type"], e["report_id"]) for e in life] == [
        ("NEWO", "MORNING"),
        ("FILL", "AFTERNOON"),
    ]
    (day,) = venue.items(f"{BOOK}/members")
    assert [
        day[name] for name in ("day", "orders", "cancellations", "trades", "order_to_trade_ratio")
    ] == [m.DAY, 3, 1, 1, "3"]
    for numbering in ("book", "venue"):
        gaps = venue.items(f"{BOOK}/sequence-gaps", numbering=numbering)
        assert [(gap["first_missing"], gap["last_missing"]) for gap in gaps] == [(4, 6)]
    assert [(d["day"], d["order_book_reports"]) for d in venue.items("/v1/coverage")] == [
        (m.DAY, 2)
    ]


@pytest.mark.parametrize(
    ("change", "bids", "reasons"),
    [
        (valid("GTCV") | {"price": None, "InstrData": None}, [("10.5", "100", 1)], []),
        ({"VldtyPrd": None}, [], ["past_validity"]),
    ],
    ids=["made lasting", "left to expire"],
)
def test_a_day_order_changed_on_a_later_day_keeps_its_history(venue, change, bids, reasons):
    entry = m.event(venue.mic, 1, order="A", **valid("DAVY"))
    later = m.event(venue.mic, 2, "REME", order="A", at="2026-03-03T09:00:00Z", **change)
    period = {"FrToDt": {"FrDt": m.DAY, "ToDt": "2026-03-03"}}
    venue.accept(m.xml(m.book(venue.mic, m.new("R", entry, later), period=period)))
    assert levels(depth(venue, "2026-03-03T12:00:00Z")["bids"]) == [("10.5", "100", 1)]
    for day in ("04", "09"):
        book = depth(venue, f"2026-03-{day}T12:00:00Z")
        assert (levels(book["bids"]), [each["reason"] for each in book["unplaced"]]) == (
            bids,
            reasons,
        )


def test_a_strategy_is_in_no_legs_figures(venue):
    legs = ([m.ISIN, m.OTHER_ISIN], [m.OTHER_ISIN, m.isin_of(3)], [m.ISIN, m.OTHER_ISIN])
    send(venue, *({"FinInstrm": {"StrtgyInstrms": each}} for each in legs))
    for figures in ("members", "sequence-gaps"):
        assert venue.items(f"{BOOK}/{figures}", isin=m.ISIN) == []


def test_an_order_whose_events_came_out_of_order_is_not_brief(hub, venue):
    later = {"kind": "REMA", "at": "09:00:44"}, {"kind": "CAME", "at": "09:00:42"}
    send(venue, {"at": "09:00:18"}, *later)
    marks = hub.sql("SELECT brief FROM active_order_events WHERE entity = %s", venue.mic)
    assert marks == [(False,)] * 3


def test_a_brief_order_shows_for_just_its_life_and_hides_no_later_one(hub, venue):
    send(venue, {"at": "09:00:00"}, {"kind": "CAME", "at": "09:01:00"})
    assert hub.sql("SELECT brief FROM active_order_events WHERE entity = %s", venue.mic) == [
        (True,),
        (True,),
    ]
    times = ("08:59:59", "09:00:00", "09:00:59.999999999", "09:01:00", "09:02:00")
    assert [len(depth(venue, f"{m.DAY}T{time}Z")["bids"]) for time in times] == [0, 1, 1, 0, 0]
    send(venue, {"kind": "REME", "at": "09:01:30", "left": 7}, name="LATER", first=3)
    assert levels(depth(venue)["bids"]) == [("10.5", "7", 1)]
