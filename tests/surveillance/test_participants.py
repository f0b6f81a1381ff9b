"""One client's or member's activity and events, and the lists of trades and members as CSV."""

import csv
import io
from types import SimpleNamespace

import pytest

from tests.support import messages as m
from tests.support.requests import PERSON, ask, person, spanning, step

ACTIVITY, EVENTS = "/v1/surveillance/participants/activity", "/v1/surveillance/participants/events"
TRADES, MEMBERS = "/v1/order-book/trades", "/v1/order-book/members"
NEXT_DAY, BROKER, FIRM, OTHER = "2026-03-03", m.MEMBER, m.lei_of(2), m.lei_of(3)
ERIKA = {"ClntId": person(), "TradgCpcty": "AOTC"}
FORMULA = "=1+1"


def numbered(venue, first, *events):
    return [m.event(venue, number, **tags) for number, tags in enumerate(events, first)]


def fill(order, side, at, quantity, trade, **tags):
    data = m.fill(quantity, 10, trade)
    return {"kind": "PARF", "order": order, "side": side, "at": at, "TxData": data} | tags


def tomorrow(time):
    return f"{NEXT_DAY}T{time}Z"


@pytest.fixture(scope="module")
def world(hub):
    """Erika trades through BROKER at XETR, and through FIRM at XHAM. FIRM is also a client."""
    by_firm = {"SubmitgNtty": FIRM}
    first_day = numbered(
        "XETR",
        1,
        {"order": "A", "at": "09:00:00"} | ERIKA,
        {"order": "B", "at": "09:00:02"} | ERIKA,
        fill("A", "BUYI", "09:00:04", 30, FORMULA),
        fill("F", "SELL", "09:00:04", 30, FORMULA, **by_firm),
        {"order": "B", "at": "09:00:06", "kind": "CAME"},
        {"order": "C", "at": "09:00:07", "ClntId": {"LEI": FIRM}},
    )
    second_day = numbered(
        "XETR",
        1,
        fill("A", "BUYI", tomorrow("09:00:00"), 20, "T2"),
        fill("F", "SELL", tomorrow("09:00:00"), 20, "T2", **by_firm, ClntId={"LEI": FIRM}),
        {"order": "A", "at": tomorrow("09:00:01"), "kind": "CAME", "SubmitgNtty": None},
        # The venue gives the id of Erika's old order to one that has no client.
        {"order": "B", "at": tomorrow("09:00:02"), "DtOfRct": NEXT_DAY},
        {"order": "B", "at": tomorrow("09:00:03"), "DtOfRct": NEXT_DAY, "kind": "CAME"},
    )
    nominal = fill("N", "SELL", "09:00:05", 0, "T4", **by_firm, **ERIKA)
    nominal["TxData"]["TraddQty"] = {"NmnlVal": {"amt": "1000", "Ccy": "EUR"}}
    elsewhere = numbered(
        "XHAM",
        1,
        {"order": "A", "at": "09:00:01", "side": "SELL"} | by_firm | ERIKA,
        fill("A", "SELL", "09:00:03", 5, "T3", **by_firm),
        fill("X", "BUYI", "09:00:03", 2, "T3", SubmitgNtty=OTHER, ClntId={"LEI": OTHER}),
        fill("Y", "BUYI", "09:00:03", 3, "T3", **by_firm, **ERIKA),
        nominal,
    )
    owner = hub.venue("XETR", "XHAM")
    owner.accept(spanning("XETR", m.DAY, NEXT_DAY, m.new("R", *first_day, *second_day)))
    owner.accept(spanning("XETR", m.DAY, NEXT_DAY, m.new("SENT-AGAIN", *first_day)))
    owner.accept(m.xml(m.book("XHAM", m.new("R", *elsewhere))))
    return SimpleNamespace(owner=owner, german=hub.authority("DE"))


def cells(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def test_a_client_is_followed_across_venues_and_days_even_where_events_omit_it(world):
    activity = world.german.read(ACTIVITY, participant=PERSON)
    assert activity["roles"] == ["client"]
    assert activity["totals"] == activity["as_client"]
    counts = {"events": 10, "orders": 3, "modifications": 0, "cancellations": 2}
    assert activity["totals"] == counts | {"trades": 4, "self_trades": 1}
    assert cells(activity["days"], "day", "venue", "quantity_notation", "trades", "net") == [
        (m.DAY, "XETR", "UNIT", 1, "30"),
        (m.DAY, "XHAM", "NOML", 2, "-1000"),
        (m.DAY, "XHAM", "UNIT", 0, "-2"),
        (NEXT_DAY, "XETR", "UNIT", 1, "20"),
    ]
    positions = cells(activity["positions"], "quantity_currency", "bought", "sold", "net")
    assert positions == [("EUR", "0", "1000", "-1000"), (None, "53", "5", "48")]
    assert cells(activity["members"], "id", "orders", "trades") == [(BROKER, 2, 2), (FIRM, 1, 2)]
    assert [trade.pop("side") for trade in activity["trades"]] == ["BUYI", "SELL", "BUYI", "BOTH"]
    assert activity["trades"][::-1] == world.german.items(TRADES, client=PERSON)


def test_a_period_finds_the_client_of_an_order_that_was_entered_before_it(world):
    period = {"from": NEXT_DAY}
    totals = world.german.read(ACTIVITY, participant=PERSON, **period)["totals"]
    assert cells([totals], "events", "orders", "cancellations", "trades") == [(2, 0, 1, 1)]
    (trade,) = world.german.items(TRADES, **period)
    assert cells(trade["buyers"] + trade["sellers"], "client") == [(PERSON,), (FIRM,)]


@pytest.mark.parametrize("member", [BROKER, FIRM, OTHER])
@pytest.mark.parametrize("period", [{}, {"from": f"{m.DAY}T09:00:03Z", "to": m.DAY}])
def test_a_members_figures_are_those_of_the_list_of_members(world, member, period):
    rows = world.german.items(MEMBERS, member=member, **period)
    activity = world.german.read(ACTIVITY, participant=member, role="member", **period)
    assert activity["roles"] == ["member"]
    for name in ("orders", "modifications", "cancellations", "trades"):
        assert activity["totals"][name] == sum(row[name] for row in rows), name


def test_an_id_that_is_a_client_and_a_member_counts_each_event_and_trade_once(world):
    activity = world.german.read(ACTIVITY, participant=FIRM, entity="XETR")
    assert activity["roles"] == ["client", "member"]
    parts = [activity[name] for name in ("totals", "as_client", "as_member")]
    assert cells(parts, "events", "orders", "trades") == [(3, 1, 2), (2, 1, 1), (2, 0, 2)]
    assert cells(activity["positions"], "sold") == [("50",)]


def test_events_are_in_time_order_across_entities_whatever_the_size_of_a_page(world):
    events = world.german.items(EVENTS, participant=PERSON)
    expected = "XETR A, XHAM A, XETR B, XHAM A, XHAM Y, XETR A, XHAM N, XETR B, XETR A, XETR A"
    assert ", ".join(f"{each['entity']} {each['order_id']}" for each in events) == expected
    last = cells(events[-1:], "member", "client", "order_member", "order_client", "roles")
    assert last == [(None, None, BROKER, PERSON, ["client"])]
    assert world.german.items(EVENTS, participant=PERSON, limit=1) == events
    assert (
        world.german.get(EVENTS, params={"participant": PERSON, "cursor": "W10"}).status_code == 422
    )


def test_a_page_continues_where_the_last_ended_although_earlier_events_arrived(venue):
    own = {"SubmitgNtty": m.lei_of(9)}
    early, *later = numbered(venue.mic, 1, own, own, own)
    venue.accept(m.xml(m.book(venue.mic, m.new("LATER", *later))))
    asked = {"participant": own["SubmitgNtty"], "limit": 1}
    cursor = venue.read(EVENTS, **asked)["next"]
    venue.accept(m.xml(m.book(venue.mic, m.new("EARLY", early))))
    assert cells(venue.items(EVENTS, **asked, cursor=cursor), "order_id") == [("O3",)]


def test_a_venue_sees_only_its_own_part_and_reads_are_audited_without_the_id(hub, world):
    activity = hub.venue("XHAM").read(ACTIVITY, participant=PERSON)
    assert {day["entity"] for day in activity["days"]} == {"XHAM"}
    nothing = hub.authority("IT").read(ACTIVITY, participant=PERSON)
    assert (nothing["roles"], nothing["days"], nothing["note"][:16]) == ([], [], "No active report")
    entries = hub.admin().items("/v1/audit", action="read.participant_activity")
    assert entries
    assert PERSON not in str(entries)


def test_a_key_limited_to_pseudonyms_asks_by_pseudonym_and_cannot_test_a_guess(hub, world):
    limited = hub.client(hub.key("authority", country="DE", pseudonyms_only=True))
    for route in (ACTIVITY, EVENTS):
        for role in ({}, {"role": "client"}, {"role": "member"}):
            assert limited.get(route, params={"participant": PERSON} | role).status_code == 403
    pseudonym = limited.items(TRADES, transaction_id="T2")[0]["buyers"][0]["client"]
    clear = world.german.read(ACTIVITY, participant=PERSON)
    for client, asked in (
        (limited, {"participant": pseudonym}),
        (world.german, {"participant": PERSON, "pseudonymise": True}),
    ):
        activity, events = client.read(ACTIVITY, **asked), client.items(EVENTS, **asked)
        assert (activity["days"], len(events)) == (clear["days"], 10)
        assert PERSON not in f"{activity} {events}"


def test_a_request_for_pseudonyms_opens_only_its_days_and_confirms_no_real_id(hub, world):
    french = hub.authority("FR")
    step(world.german, ask(french, "XETR"), "pass-on", pseudonyms_only=True)
    real, wrong = (french.read(ACTIVITY, participant=each) for each in (PERSON, PERSON[:-1] + "X"))
    assert real | {"participant": None} == wrong | {"participant": None}
    assert "only pseudonyms" in real["note"]
    (trade,) = french.items(TRADES)
    days = french.read(ACTIVITY, participant=trade["buyers"][0]["client"])["days"]
    assert cells(days, "day", "entity", "events") == [(m.DAY, "XETR", 4)]
    assert len(table(french, TRADES)) == 1


def table(client, route, **asked):
    response = client.get(route, params={"format": "csv"} | asked)
    assert response.headers["content-type"].startswith("text/csv"), response.text
    return list(csv.DictReader(io.StringIO(response.text)))


def test_trades_as_csv_are_all_pages_with_each_sides_client_and_no_formula(world):
    rows = table(world.german, TRADES, limit=1)
    assert cells(rows, "transaction_id", "buyer_client", "buyer_quantity", "seller_client") == [
        ("T3", f"{OTHER} | {PERSON}", "2 | 3", PERSON),
        (f"'{FORMULA}", PERSON, "30", ""),
        ("T4", "", "", PERSON),
        ("T2", PERSON, "20", FIRM),
    ]
    largest = table(world.german, TRADES, sort="size", entity="XETR")
    assert cells(largest, "quantity") == [("30",), ("20",)]
    assert table(world.german, TRADES, transaction_id="none") == []


def test_members_as_csv_are_the_rows_of_the_list(world):
    names = ("entity", "day", "member", "orders", "cancellations", "trades")
    listed = [tuple(map(str, row)) for row in cells(world.german.items(MEMBERS), *names)]
    assert len(listed) == 6
    assert cells(table(world.german, MEMBERS, limit=1), *names) == listed
