"""The definition of a trade, on every route that shows or counts trades."""

import pytest

from app.demo.order_flow import isin_of
from tests.support import messages as m
from tests.support.esma import fulins, record
from tests.support.requests import ask, spanning, step

BOOK, RECONCILIATION = "/v1/order-book", "/v1/trading-activity/reconciliation"
NEXT_DAY, SELLER = "2026-03-03", m.lei_of(2)
BOTH_DAYS = {"FrDtToDt": {"FrDt": m.DAY, "ToDt": NEXT_DAY}}
ROUTED = {"OrdrSts": ["ROUT"]}


def fill(order, side, at, quantity=100, trade="T", **tags):
    member = SELLER if side == "SELL" else m.MEMBER
    data = m.fill(quantity, 10, trade)
    filled = {"kind": "FILL", "left": 0, "TxData": data, "SubmitgNtty": member}
    return filled | {"order": order, "side": side, "at": at} | tags


def both_sides(at, trade="T", quantity=100):
    return [fill(f"{side}{at}", side, at, quantity, trade) for side in ("BUYI", "SELL")]


def send(venue, *events):
    numbered = (m.event(venue.mic, number, **tags) for number, tags in enumerate(events, 1))
    venue.accept(spanning(venue.mic, m.DAY, NEXT_DAY, m.new("R", *numbered)))


def publish(venue, *steps, trade="T", at="09:00:00"):
    reports = (m.trade(trade, *step, venue=venue.mic, at=at) for step in steps)
    venue.accept(m.xml(m.tape(*reports, report_id=f"{trade}{at}")))


def booked(venue):
    """The number of trades and the turnover that reconciliation finds in the book, by day."""
    rows = venue.items(RECONCILIATION)
    books = {row["day"]: row["order_book"] for row in rows if row["order_book"]}
    return {day: (int(book["transactions"]), book["turnover"]) for day, book in books.items()}


def marks(venue, day=m.DAY):
    return venue.read(f"{BOOK}/timeline", isin=m.ISIN, **{"from": day})["fills"]


def member_trades(venue, **asked):
    rows = venue.items(f"{BOOK}/members", **asked)
    return {(row["day"], row["member"]): row["trades"] for row in rows if row["trades"]}


def test_sides_that_are_stamped_apart_make_one_mark_and_one_stop(venue):
    send(venue, fill("B", "BUYI", "09:00:00"), fill("S", "SELL", "09:00:00.004"))
    (trade,) = venue.items(f"{BOOK}/trades")
    assert trade["sellers"][0]["filled_at"] == f"{m.DAY}T09:00:00.004000000Z"
    assert [(mark["at"], mark["quantity"]) for mark in marks(venue)] == [(trade["time"], "100")]
    before = venue.read(f"{BOOK}/neighbours", isin=m.ISIN, at=f"{m.DAY}T08:00:00Z")
    after = venue.read(f"{BOOK}/neighbours", isin=m.ISIN, at=trade["time"])
    assert (before["next_trade_at"], after["next_trade_at"]) == (trade["time"], None)
    assert [(day["fills"], day["trades"]) for day in venue.items(f"{BOOK}/days")] == [(2, 1)]


def test_a_day_with_many_orders_and_no_fill_has_no_trades(venue):
    send(venue, *({"order": f"A-LONG-ORDER-ID-{n}"} for n in range(200)))
    asked = {"isin": m.ISIN, "from": m.DAY}
    assert venue.items(f"{BOOK}/trades", **asked, sort="size", member=m.MEMBER) == []
    assert venue.read(f"{BOOK}/timeline", **asked)["fills"] == []
    assert [row["trades"] for row in venue.items(f"{BOOK}/members", **asked)] == [0]


def test_an_uncrossing_is_drawn_once_at_its_whole_size(venue):
    send(venue, *(each for n in range(4) for each in both_sides(f"09:00:0{n}", quantity=250)))
    assert [mark["quantity"] for mark in marks(venue)] == ["1000"]
    assert member_trades(venue) == {(m.DAY, m.MEMBER): 1, (m.DAY, SELLER): 1}


@pytest.mark.parametrize("later", ["00:00:00.001", "00:02:00"])
def test_a_trade_across_midnight_belongs_to_the_day_of_its_first_fill(venue, later):
    send(venue, fill("B", "BUYI", "23:59:59.999"), fill("S", "SELL", f"{NEXT_DAY}T{later}Z"))
    (trade,) = venue.items(f"{BOOK}/trades")
    assert (trade["time"][:10], trade["notes"]) == (m.DAY, [])
    assert (len(marks(venue)), marks(venue, NEXT_DAY)) == (1, [])
    assert [day["trades"] for day in venue.items(f"{BOOK}/days")] == [0, 1]
    assert member_trades(venue, member=SELLER) == {(m.DAY, SELLER): 1}
    assert booked(venue) == {m.DAY: (1, "1000")}
    publish(venue, (10, 100), (10, 100, "CANC"), at=f"{NEXT_DAY}T{later}Z")
    assert venue.items(f"{BOOK}/trades")[0]["tape_status"] == "cancelled"
    assert venue.items(RECONCILIATION, to=m.DAY) == []


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("09:00:00", "23:30:00"),
        ("09:00:00", f"{NEXT_DAY}T09:00:00Z"),
        ("23:59:50", f"{NEXT_DAY}T00:00:10Z"),
    ],
)
def test_field_48_lets_the_next_trading_day_use_an_id_again(venue, first, second):
    send(venue, *both_sides(first), *both_sides(second, quantity=7))
    publish(venue, (10, 100), at=first)
    publish(venue, (10, 7), (10, 7, "CANC"), at=second)
    trades = [(each["quantity"], each["tape_status"]) for each in venue.items(f"{BOOK}/trades")]
    assert trades == [("100", None), ("7", "cancelled")]
    assert booked(venue) == {m.DAY: (1, "1000")}


@pytest.mark.parametrize(("sold_at", "trades"), [("11:00:00", 1), ("23:30:00", 2)])
def test_a_late_fill_completes_a_trade_only_on_the_same_trading_day(venue, sold_at, trades):
    send(venue, fill("B", "BUYI", "09:00:00"), fill("S", "SELL", sold_at))
    assert len(venue.items(f"{BOOK}/trades")) == trades


@pytest.mark.parametrize("at", ["10:00:00", f"{NEXT_DAY}T10:00:00Z"])
def test_a_fill_with_no_member_is_the_trade_of_its_orders_member(venue, at):
    send(venue, {"order": "A"}, fill("A", None, at, SubmitgNtty=None))
    (trade,) = venue.items(f"{BOOK}/trades", member=m.MEMBER)
    assert [buyer["member"] for buyer in trade["buyers"]] == [m.MEMBER]
    for asked in ({}, {"member": m.MEMBER}):
        row = venue.items(f"{BOOK}/members", **asked)[-1]
        assert (row["day"], row["trades"]) == (trade["time"][:10], 1)
        assert row["instruments"][0]["transactions"] == 1


def test_article_7_1_tells_whose_fill_it_is_by_the_date_of_receipt(venue):
    reused = {"order": "A", "at": f"{NEXT_DAY}T09:00:00Z", "DtOfRct": NEXT_DAY}
    bare = fill("A", "BUYI", f"{NEXT_DAY}T10:00:00Z", SubmitgNtty=None)
    send(venue, {"order": "A"}, reused | {"SubmitgNtty": SELLER}, bare)
    assert member_trades(venue) == {(NEXT_DAY, m.MEMBER): 1}


def test_a_fill_is_not_given_to_another_members_order_on_the_other_side(venue):
    other = {"order": "A", "side": "SELL", "SubmitgNtty": SELLER}
    send(venue, {"order": "A"}, other, fill("A", "BUYI", "10:00:00", SubmitgNtty=None))
    rows = venue.items(f"{BOOK}/members")
    counts = {row["member"]: (row["trades"], row["instruments"][0]["transactions"]) for row in rows}
    assert counts == {m.MEMBER: (1, 1), SELLER: (0, 0)}


@pytest.mark.parametrize(
    ("events", "routed"),
    [
        ([fill("A", "BUYI", "10:00:00", **ROUTED)], [True]),
        ([{"order": "A"} | ROUTED, fill("A", "BUYI", "10:00:00")], [True]),
        (
            [
                {"order": "A"} | ROUTED,
                {"order": "A", "kind": "CHMO"},
                fill("A", "BUYI", "10:00:00"),
            ],
            [False],
        ),
        ([fill("A", "BUYI", "10:00:00", **ROUTED), fill("S", "SELL", "10:00:00")], [False]),
        ([*both_sides("10:00:00"), fill("A", "BUYI", "10:00:01", **ROUTED)], [False, True]),
    ],
    ids=["by its fill", "by its entry", "posted again", "met an order here", "another venue's id"],
)
def test_article_7_3_a_routed_orders_fill_is_not_this_venues_turnover(venue, events, routed):
    send(venue, *events)
    trades, here = venue.items(f"{BOOK}/trades"), routed.count(False)
    assert [trade["routed"] for trade in trades] == [mark["routed"] for mark in marks(venue)]
    assert ["another venue" in " ".join(trade["notes"]) for trade in trades] == routed
    venue.accept(m.xml(m.activity(venue.mic, m.day_total(venue.mic, here, here * 1000))))
    assert [row["status"] for row in venue.items(RECONCILIATION)] == ["matched"]


def test_a_trade_says_that_it_was_cancelled_or_amended_on_the_tape(venue):
    send(venue, *(each for n in range(3) for each in both_sides(f"09:00:0{n}", f"T{n}")))
    assert [trade["notes"] for trade in venue.items(f"{BOOK}/trades")] == [[], [], []]
    publish(venue, (10, 100), (10, 100, "CANC"), trade="T0")
    publish(venue, (10, 100), (10, 100, "CANC"), (11, 100, "AMND"), trade="T1")
    trades = venue.items(f"{BOOK}/trades", limit=2)
    assert [trade["tape_status"] for trade in trades] == ["cancelled", "amended", None]
    assert "cancelled on the tape" in trades[0]["notes"][0]
    assert booked(venue) == {m.DAY: (2, "2100")}


def test_a_request_shows_the_tapes_cancellation_but_no_fill_of_another_day(hub):
    venue, asker = hub.venue("XETR"), hub.authority("IT")
    venue.mic = "XETR"
    late = fill("S", "SELL", f"{NEXT_DAY}T00:00:00.001Z")
    send(venue, fill("B", "BUYI", "23:59:59.999"), late)
    publish(venue, (10, 100), (10, 100, "CANC"), at="23:59:59.999")
    step(hub.authority("DE"), ask(asker, "XETR"), "pass-on")
    (trade,) = asker.items(f"{BOOK}/trades", entity="XETR")
    assert (trade["tape_status"], trade["sellers"]) == ("cancelled", [])
    assert "CANC" in asker.items("/v1/tape/trades", venue="XETR")[-1]["flags"]


def test_a_cancellation_outside_a_venue_shows_only_to_those_who_read_its_sender(hub):
    admin, off_venue = hub.admin(), m.event("XOFF", **fill("B", "BUYI", "09:00:00"))
    admin.accept(m.xml(m.book("APPA:Book", m.new("R", off_venue))))
    sender = {
        "venue": "XOFF",
        "Cntrbtr": {"PblctnDtTm": f"{m.DAY}T09:00:00Z", "PblctnVnId": "XETR"},
    }
    reports = m.trade("T", 10, 100, **sender), m.trade("T", 10, 100, "CANC", **sender)
    admin.accept(m.xml(m.tape(*reports, entity="APPA:Other")))
    for reader, status in ((admin, "cancelled"), (hub.venue("APPA:Book"), None)):
        assert reader.items(f"{BOOK}/trades", entity="APPA:Book")[0]["tape_status"] == status


def test_no_totals_are_owed_for_a_loaded_bond_or_derivative(hub, venue):
    bond, future, share = isins = [isin_of(number) for number in (7001, 7002, 7003)]
    listed = record(bond, cfi="DBFTFB"), record(future, cfi="FFICSX"), record(share)
    assert hub.admin().post("/v1/reference", content=fulins(*listed)).status_code == 201
    send(venue, *(fill(isin, "BUYI", "09:00:00", FinInstrm={"Id": isin}) for isin in isins))
    assert len(venue.items(f"{BOOK}/trades")) == 3
    rows = venue.items(RECONCILIATION)
    assert [(row["isin"], row["status"]) for row in rows] == [(share, "no_report")]
    for_bond = venue.read(RECONCILIATION, isin=bond, **{"from": m.DAY, "to": m.DAY})
    assert for_bond["days_without_report"] == []


def test_a_fill_after_midnight_does_not_make_the_next_days_book_a_source(venue):
    events = m.event(venue.mic), m.event(venue.mic, 2, **fill("A", "BUYI", f"{NEXT_DAY}T00:30:00Z"))
    venue.accept(m.xml(m.book(venue.mic, m.new("R", *events))))
    totals = m.day_total(venue.mic, day=NEXT_DAY)
    venue.accept(m.xml(m.activity(venue.mic, totals, period=BOTH_DAYS)))
    (row,) = venue.items(RECONCILIATION)
    assert (row["status"], row["order_book"]) == ("nothing_to_compare", None)
