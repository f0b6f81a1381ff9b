"""The book by RTS 24. Each test names the article or the field of the Annex that decides it."""

import pytest

from tests.orderbook.replay.test_replay import BOOK, NOON, depth, levels, send, valid
from tests.support import messages as m
from tests.support.timelines import assert_timeline_is_top_of_book

TUESDAY = "2026-03-03"
OWN = {"EvtTp": {"Prtry": {"Id": "OWN1", "Issr": "X"}}}
INDICATION = {"TradgPhs": "Call", "IndctvAuctnPric": m.money("10.4"), "IndctvAuctnVol": m.units(7)}


def only(code):
    return {"OrdrRstrctn": [{"OrdrRstrctnCd": code}]}


def tops(venue, start=m.DAY, **params):
    return venue.items(f"{BOOK}/top-of-book", **{"isin": m.ISIN, "from": start} | params)


def bids(venue, at=NOON, **params):
    """From depth, once top of book has been seen to agree."""
    found = [level[:2] for level in levels(depth(venue, at, **params)["bids"])]
    top = tops(venue, to=at, **params)[-1:]
    assert [(t["bid"], t["bid_quantity"]) for t in top if t["bid"]] == found[:1]
    return found


def test_field_31_the_lowest_yield_is_the_best_bid(venue):
    quotes = (("BUYI", "3.5"), ("BUYI", "3.1"), ("SELL", "2.7"), ("SELL", "3.05"))
    send(venue, *({"order": y, "side": s, "OrdrPrics": {"LmtPric": {"Yld": y}}} for s, y in quotes))
    assert bids(venue) == [("3.1", "100"), ("3.5", "100")]
    assert depth(venue)["offers"][0]["price"] == tops(venue)[-1]["offer"] == "3.05"


@pytest.mark.parametrize(
    ("events", "shown"),
    [
        ([{}, {"kind": "REME", "price": None}], None),
        ([{"OrdrSts": ["ROUT"]}, {"kind": "CHMO"}], "100"),
        ([only("VFAR"), {"kind": "REME"}], "100"),
        ([{"DispdQty": m.units(5)}, {"kind": "REME", "DispdQty": None}], "100"),
        ([{"DispdQty": m.units(5)}, {"kind": "PARF", "DispdQty": None}], "5"),
        ([valid("GTTV", f"{m.DAY}T10:00:00Z"), {"kind": "REME"}], "100"),
        ([{}, {"kind": "PARF", "price": None, "left": 40}], "40"),
        ([{}, OWN | {"left": 60}], "60"),
        ([{}, {"kind": "REMO", "price": "99"}], "100"),
        ([{"kind": "REMO"}], None),
    ],
)
def test_field_21_an_event_restates_its_order_unless_it_carries_less(venue, events, shown):
    send(venue, *events)
    assert bids(venue) == ([("10.5", shown)] if shown else [])


def test_field_15_sequence_decides_within_a_day(venue):
    send(venue, {"at": "09:00:00.002"}, {"kind": "CAME", "at": "09:00:00.001"})
    assert bids(venue) == tops(venue, f"{m.DAY}T09:00:00.0015Z") == []


@pytest.mark.parametrize(
    ("entered", "filled"),
    [
        (("500", "22:00:00"), ("1", "23:30:00")),
        (("500", "22:59:59.999"), ("1", "23:00:00")),
        (("500", "22:40:00"), ("400", "23:30:00")),
        (("500", "09:00:00"), ("400", "15:00:00")),
        (("1", "09:00:00.002"), ("500", "09:00:00.001")),
        (("500", "23:00:00"), ("501", "22:59:59.999")),
    ],
    ids=["restart", "at once", "busy", "by day", "clock", "clock at midnight"],
)
def test_field_15_a_restart_is_told_from_a_clock_that_steps_back(venue, entered, filled):
    entry, fill = ({"SeqNb": number, "at": at} for number, at in (entered, filled))
    send(venue, entry, fill | {"kind": "FILL", "left": 0, "TxData": m.fill(100, "10.5", "T")})
    assert bids(venue, f"{TUESDAY}T12:00:00Z") == []
    life = venue.read(f"{BOOK}/order-life", order_id="A")["events"]
    assert [event["event_type"] for event in life] == ["NEWO", "FILL"]
    gaps = [(g["first_missing"], g["last_missing"]) for g in venue.items(f"{BOOK}/sequence-gaps")]
    assert gaps == ([(2, 499)] if entered[0] == "1" else [])


FRIDAY = {"at": "2026-02-27T09:00:00Z"}
FRIDAY_NIGHT = "2026-02-27T23:59:59.999Z"
ON_MONDAY = {"DtOfRct": "2026-02-27", "at": "09:00:00"}
BARE_FILL = {"kind": "PARF", "price": None, "InstrData": None, "TxData": m.fill(30, 1, "T")}


@pytest.mark.parametrize(
    ("events", "shown"),
    [
        ([FRIDAY, ON_MONDAY | valid("DAVY") | {"kind": "REME"}], "100"),
        ([FRIDAY | valid("DAVY", f"{m.DAY}T23:59:59Z")], "100"),
        ([{"at": "2026-01-05T09:00:00Z"} | valid("GTTV", f"{m.DAY}T17:00:00Z")], "100"),
        ([FRIDAY | valid("GATV", f"{m.DAY}T08:00:00Z")], "100"),
        ([FRIDAY, ON_MONDAY | valid("DAVY", FRIDAY_NIGHT) | {"kind": "REME"}], "100"),
        ([FRIDAY | valid("DAVY", FRIDAY_NIGHT), ON_MONDAY | valid("DAVY") | BARE_FILL], "70"),
        ([FRIDAY | valid("DAVY"), ON_MONDAY | valid("DAVY") | BARE_FILL], "70"),
        (
            [
                {"at": "2026-02-25T09:00:00Z"} | valid("DAVY"),
                {"DtOfRct": None} | valid("DAVY") | BARE_FILL,
            ],
            "70",
        ),
    ],
    ids=[
        *("amended", "field 12", "weeks later", "starts later", "amended with the date of entry"),
        *("filled after field 12", "filled", "filled much later"),
    ],
)
def test_fields_10_and_12_what_the_venue_says_outranks_the_utc_day(venue, events, shown):
    send(venue, *events, {"order": "B", "side": "SELL", "price": "11"} | valid("DAVY"))
    assert bids(venue) == [("10.5", shown)]
    changes = tops(venue, "2026-01-01", to=TUESDAY)
    assert [top["bid_quantity"] for top in changes if top["at"] < NOON][-1] == shown
    assert_timeline_is_top_of_book(venue, changes, m.DAY, isin=m.ISIN)
    assert depth(venue, f"{TUESDAY}T00:00:00Z")["bids"] == []


@pytest.mark.parametrize(
    ("entry", "change", "expected"),
    [({"price": "10"}, {}, "BA"), ({}, {"left": 200}, "BA"), ({}, {"left": 50}, "AB")],
)
def test_article_6_with_no_priority_time_a_new_price_goes_to_the_back(
    venue, entry, change, expected
):
    send(venue, entry, {"order": "B"}, {"kind": "REME"} | change)
    assert [order["order_id"] for order in depth(venue, price="10.5")["queue"]] == list(expected)


def test_article_7_an_event_with_no_date_is_about_the_open_order_on_every_route(venue):
    tuesday = {"at": f"{TUESDAY}T09:00:00Z", "DtOfRct": TUESDAY}
    undated = tuesday | {"kind": "REME", "DtOfRct": None, "left": 5}
    send(venue, {}, tuesday, tuesday | {"kind": "REMO"}, undated)
    assert bids(venue, f"{TUESDAY}T12:00:00Z") == [("10.5", "5")]
    life = venue.read(f"{BOOK}/order-life", order_id="A", received=m.DAY)["events"]
    assert [event["event_type"] for event in life] == ["NEWO", "REME"]


def test_article_13_and_field_11_an_auction_has_its_own_book(venue):
    orders = [only("VFAR") | {"price": "11"}, only("VFCR") | {"price": "12"}, {"price": None}, {}]
    events = [m.event(venue.mic, n, **tags) for n, tags in enumerate(orders, 1)]
    named = m.event(venue.mic, 5, order="O4", EvtTp=None)["OrdrIdData"]
    events.append({"OrdrIdData": named, "AuctnData": INDICATION})
    venue.accept(m.xml(m.book(venue.mic, m.new("R", *events))))
    assert bids(venue) == [("12", "100"), ("10.5", "100")]
    assert bids(venue, phase="auction") == [("11", "100"), ("10.5", "100")]
    book = depth(venue, phase="auction")
    assert [(o["side"], o["quantity"]) for o in book["market_orders"]] == [("BUYI", "100")]
    assert [book["indicative"][name] for name in ("price", "volume")] == ["10.4", "7"]
    assert book["trading_phase"] == "Call"


def test_field_29_top_of_book_follows_the_currency_of_depth(venue):
    dollars = {"OrdrPrics": {"LmtPric": m.money("12", "USD")}}
    send(venue, dollars, dollars | {"kind": "CAME"}, {"order": "B"})
    changes = [(top["bid"], top["currency"]) for top in tops(venue, limit=1)]
    assert changes == [("12", "USD"), (None, None), ("10.5", "EUR")]


def test_field_15_an_event_in_two_reports_counts_once(venue):
    fill = {"kind": "PARF", "price": None, "InstrData": None, "TxData": m.fill(30, 1, "T")}
    send(venue, {}, fill)
    send(venue, fill, {"order": "B", "price": "9"}, name="AGAIN", first=2)
    assert bids(venue) == [("10.5", "70"), ("9", "100")]
    assert len(venue.read(f"{BOOK}/order-life", order_id="A")["events"]) == 2


def test_article_7_an_order_is_known_by_more_than_its_id(venue):
    tuesday = {"at": f"{TUESDAY}T09:00:00Z", "DtOfRct": TUESDAY, "price": "9"}
    legs = [m.ISIN, m.OTHER_ISIN]
    strategy = {"FinInstrm": {"StrtgyInstrms": legs}, "price": "0.2"}
    send(venue, {}, strategy, tuesday, tuesday | {"kind": "REME", "DtOfRct": None, "left": 5})
    assert bids(venue, f"{TUESDAY}T12:00:00Z") == [("10.5", "100"), ("9", "5")]
    assert bids(venue, "2026-03-09T12:00:00Z", other_legs=m.OTHER_ISIN) == [("0.2", "100")]
    life = venue.read(f"{BOOK}/order-life", order_id="A")
    assert (life["events"], [len(each["events"]) for each in life["orders"]]) == ([], [1, 2, 1])
    assert "3 orders" in life["note"]
    chosen = venue.read(f"{BOOK}/order-life", order_id="A", received=TUESDAY)
    assert [event["event_type"] for event in chosen["events"]] == ["NEWO", "REME"]


def test_article_6_a_level_opens_to_its_orders_in_priority(venue):
    def since(second):
        return {"Prty": {"TmStmp": f"{m.DAY}T08:00:0{second}Z"}}

    hidden, requeued = {"order": "H", "DispdQty": m.units(0)}, {"kind": "REME"} | since(4)
    send(
        venue,
        hidden | since(1),
        since(2),
        {"order": "B"} | since(3),
        requeued,
        {"order": "C", "price": "9"},
    )
    queue = depth(venue, price="10.500")["queue"]
    assert [(o["order_id"], o["member"]) for o in queue] == [(name, m.MEMBER) for name in "BAH"]
    assert depth(venue, price="1")["queue"] == []


def test_article_1_a_day_that_was_never_delivered_says_so(venue):
    send(venue, {})
    assert depth(venue)["note"] is None
    assert TUESDAY in depth(venue, f"{TUESDAY}T12:00:00Z")["note"]
    assert TUESDAY in venue.read(f"{BOOK}/top-of-book", isin=m.ISIN, **{"from": TUESDAY})["note"]


def test_field_33_the_two_sides_of_a_quote_may_share_an_id(venue):
    bid = {"order": "Q", "OrdrSts": ["FIRM"]}
    offer = bid | {"side": "SELL", "price": "11"}
    send(
        venue,
        *(bid, offer, bid | {"kind": "REME", "left": 80}, offer | {"kind": "REME", "left": 40}),
        offer | {"kind": "CAME", "left": 0, "at": "13:00:00"},
        offer | {"at": "14:00:00"},
        {"order": "Q", "kind": "CAME", "side": None, "left": 0, "at": "15:00:00"},
    )
    assert bids(venue) == bids(venue, f"{m.DAY}T13:30:00Z") == [("10.5", "80")]
    assert levels(depth(venue)["offers"])[0][:2] == ("11", "40")
    assert [top["offer_quantity"] for top in tops(venue, NOON)] == ["40", None, "100", None]
    closed = depth(venue, f"{m.DAY}T16:00:00Z")
    assert closed["bids"] == closed["offers"] == []


@pytest.mark.parametrize(
    ("rejected_at", "is_open"), [("09:00:00", False), ("09:00:00.123", False), ("09:00:01", True)]
)
def test_article_4_a_rejection_on_entry_may_be_stamped_by_another_clock(
    venue, rejected_at, is_open
):
    other = {"order": "B", "price": "10"}
    send(venue, other, {"at": "09:00:00.123"}, {"kind": "REMO", "at": rejected_at})
    assert bids(venue) == [("10.5", "100")] * is_open + [("10", "100")]
    assert bids(venue, f"{TUESDAY}T12:00:00Z") == bids(venue)
    assert_timeline_is_top_of_book(venue, tops(venue), m.DAY, isin=m.ISIN)
    (member,) = venue.items(f"{BOOK}/members")
    assert member["instruments"][0]["orders"] == (4 if is_open else 2)


def test_the_timeline_of_a_day_without_events_shows_the_orders_that_depth_shows(venue):
    send(venue, valid("GTSV", f"{TUESDAY}T15:00:00Z"))
    changes = tops(venue, to=TUESDAY)
    timeline = assert_timeline_is_top_of_book(venue, changes, TUESDAY, isin=m.ISIN)
    assert [point["bid"] for point in timeline["prices"]] == ["10.5", None]
    assert (timeline["events"], timeline["first_event_at"]) == (0, None)
    assert "No active report" in timeline["note"]


@pytest.mark.parametrize(
    ("first", "is_replaced"),
    [
        ([{}], True),
        ([{}, {"kind": "CAME", "left": 0}], False),
        ([{"DtOfRct": "2026-02-27"}], False),
        ([{"OrdrSts": ["FIRM"]}], False),
    ],
)
def test_depth_and_the_life_say_that_a_later_message_replaced_an_order(venue, first, is_replaced):
    send(venue, *first)
    send(venue, {"price": "11", "at": "10:00:00"}, name="S", first=3)
    life = venue.read(f"{BOOK}/order-life", order_id="A", received=m.DAY)
    assert len(life["orders"][0]["replaced_at"]) == is_replaced
    for answer in (life, depth(venue)):
        assert ("NEWO" in (answer["note"] or "")) == is_replaced
    assert "NEWO" not in (depth(venue, f"{m.DAY}T09:30:00Z")["note"] or "")


def test_depth_names_a_replaced_order_for_as_long_as_it_would_be_valid(venue):
    lasting, for_the_day = valid("GTCV"), valid("DAVY") | {"order": "B"}
    send(venue, lasting, lasting, for_the_day, for_the_day)
    assert depth(venue)["note"].endswith(": A, B.")
    assert depth(venue, "2026-03-06T12:00:00Z")["note"].endswith(": A.")


def test_an_order_that_is_rejected_for_its_lei_is_stored_and_never_rests(venue):
    entry = {"SubmitgNtty": m.MEMBER[:-2] + "00", "at": "09:00:00"}
    send(venue, entry, entry | {"kind": "REMO"})
    assert len(venue.read(f"{BOOK}/order-life", order_id="A")["events"]) == 2
    assert bids(venue) == []
