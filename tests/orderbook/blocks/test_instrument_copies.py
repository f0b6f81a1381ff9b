"""Copies by instrument give the same answers as the blocks that they were made from."""

import re
from dataclasses import replace
from datetime import date
from itertools import islice, product
from types import SimpleNamespace

import psycopg
import pytest

from app.access.pseudonyms import Pseudonyms
from app.database import locks
from app.database.engine import create_engine, run
from app.demo.order_flow import isin_of, order_book_message
from app.intake.verification.inspection import Inspection, Scope
from app.iso20022.batch.columns import Field
from app.iso20022.values import instant
from app.orderbook.blocks import arranging
from app.orderbook.blocks import instrument_copies as copying
from app.orderbook.events.selection import EventFilter, Selection
from app.orderbook.events.visibility import Visibility
from app.orderbook.verification import instrument_copies
from app.rules.fields import rts24
from app.web.requests.parameters import Period
from benchmarks.varied_flow import VariedFlow
from tests.support import copies, requests
from tests.support import messages as m
from tests.support.order_flow import OrderFlow
from tests.support.tools import eventually

# The first has more events than a block holds. It and the last are also a strategy's legs.
BUSY, USUAL, RARE = isin_of(1), isin_of(7), isin_of(900)
SPREAD = {"other_legs": RARE}
DAY, NEXT_DAY = date(2026, 3, 2), date(2026, 3, 3)
AFTERNOON = Period(instant(f"{DAY}T12:00:00Z"), instant(f"{DAY}T23:00:00Z"))
LATER = "2026-03-06T09:00:00Z"
# Only its place in a field for persons shows that this is a person's id.
TRADER = "DETRADER77"
PSEUDONYMISED = Visibility(pseudonyms=Pseudonyms(b"secret", "reader"))
ORDER_TYPE = Field("/OrdrData/OrdrClssfctn/OrdrTp")
STRETCHES = "SELECT stretch, sum(events) FROM order_blocks GROUP BY 1 ORDER BY 1"


def is_order_in(event, isin):
    return "OrdrData" in event and event["OrdrIdData"]["FinInstrm"] == {"Id": isin}


class Venue:
    """A venue's two days. Workers are kept from arranging them, so that a test can choose when."""

    def __init__(self, start_hub):
        self.start_hub, self.hub = start_hub, start_hub()
        self.engine = create_engine(self.hub.database_url)
        self.connection = self.engine.connect()
        self.lock("lock")
        self.client = self.hub.venue("XETR")
        first_day = list(VariedFlow("XETR", DAY, 29_000, seed=1))
        # A block names a client, and a later block has that text where no block declares it.
        early, *_, late = (e["OrdrData"] for e in first_day[:14_000] if is_order_in(e, USUAL))
        early["ClntId"] = requests.person(TRADER)
        late["OrdrClssfctn"] = late["OrdrClssfctn"] | {"OrdrTp": TRADER}
        self.send("A", DAY, first_day, report_size=7000)
        self.send("AGAIN", DAY, first_day[5000:5600])
        legs = {"StrtgyInstrms": [BUSY, RARE]}
        strategies = [m.event("XETR", n, FinInstrm=legs, OrdrBookId="SPREAD") for n in range(1, 9)]
        mixed = m.book("XETR", m.new("A-1", m.event("XETR")), m.new("SPREADS", *strategies))
        assert self.client.submit(m.xml(mixed))["status"] == "PART"
        self.send("B", NEXT_DAY, OrderFlow("XETR", NEXT_DAY, 4500, instruments=1, seed=2))
        self.send("C", NEXT_DAY, OrderFlow("XETR", NEXT_DAY, 500, instruments=9, seed=3))
        self.client.cancel("XETR", "A-3").raise_for_status()
        self.position = 6

    def lock(self, action):
        sql = f"SELECT pg_advisory_{action}({locks.BY_NAME})"
        run(self.connection, sql, {"name": locks.ARRANGING})
        self.connection.commit()

    def send(self, name, day, events, **options):
        self.client.accept(b"".join(order_book_message("XETR", day, events, name=name, **options)))

    def discard_copies(self):
        self.hub.sql(
            """LOCK instrument_blocks IN EXCLUSIVE MODE;
            DELETE FROM instrument_blocks; UPDATE order_blocks SET stretch = NULL"""
        )

    def arrange(self):
        eventually(lambda: arranging.arrange_some(self.connection))

    def answers(self, home, abroad, price):
        """Asks a new process, which has nothing in its caches."""
        hub = self.start_hub(
            self.hub.database_url, command=("serve", "--workers", "1"), intake_workers=0
        )
        both_days = {"from": DAY, "to": NEXT_DAY, "limit": 5000}
        questions = [
            ("depth", {"at": f"{DAY}T14:00:00Z"}),
            ("depth", {"at": f"{NEXT_DAY}T14:00:00Z"}),
            ("timeline", {"from": DAY}),
            ("depth", {"at": f"{DAY}T14:00:00Z", "price": price}),
            ("neighbours", {"at": f"{DAY}T14:00:00Z"}),
            ("top-of-book", both_days),
            ("trades", both_days),
            ("members", both_days),
            ("days", both_days),
        ]
        asked = [(route, given | {"isin": USUAL}) for route, given in questions]
        asked += [("depth", questions[1][1] | {"isin": BUSY} | legs) for legs in ({}, SPREAD)]
        answers = [
            client.read(f"/v1/order-book/{route}", entity="XETR", **given, **more)
            for client, more in (
                (hub.client(home.key), {}),
                (hub.client(home.key), {"pseudonymise": True}),
                (hub.client(abroad.key), {}),
            )
            for route, given in asked
        ]
        gaps = "/v1/order-book/sequence-gaps"
        later = {"isin": USUAL, "at": LATER, "price": price}
        return [
            *answers,
            hub.client(home.key).read(gaps, isin=USUAL, **both_days),
            hub.client(home.key).read("/v1/order-book/depth", entity="XETR", **later),
        ]


@pytest.fixture(scope="module")
def _venue(new_module_hub):
    venue = Venue(new_module_hub)
    yield venue
    venue.connection.close()
    venue.engine.dispose()


@pytest.fixture
def unarranged(_venue):
    _venue.discard_copies()
    return _venue


def listed(found):
    """Returns each event's key, report, time and order."""
    return [
        (events.key(n), events.report_ids[events.owners[n]], at, order)
        for events in found
        for n, (at, order) in enumerate(
            zip(
                events.block.numbers("time", events.rows).tolist(),
                events.batch().cells(rts24.ORDER_ID),
                strict=True,
            )
        )
    ]


def differing_stretches(venue):
    """Returns the stretches that `mifir verify` would report."""
    subjects = []
    observer = SimpleNamespace(differs=lambda subject, _: subjects.append(subject))
    with venue.engine.connect() as connection:
        no_purges = SimpleNamespace(latest=None)
        instrument_copies.check(Inspection(connection, Scope(), observer, None, no_purges))
    return subjects


def test_no_answer_changes(unarranged):
    hub, home = unarranged.hub, unarranged.hub.authority("DE")
    abroad = hub.authority("FR")
    request = requests.ask(abroad, "XETR", BUSY, USUAL, RARE, last_day=str(NEXT_DAY))
    requests.step(home, request, "pass-on")
    price = unarranged.client.read("/v1/order-book/depth", isin=USUAL, at=LATER)["bids"][0]["price"]
    before = unarranged.answers(home, abroad, price)
    assert all(before[0][side] for side in ("bids", "offers"))
    assert before[-1]["queue"][0]["priority_time"]

    unarranged.arrange()
    assert hub.sql(STRETCHES) == [(1, 34_609)]
    assert unarranged.answers(home, abroad, price) == before


@pytest.mark.parametrize("pseudonymise", [False, True])
def test_questions_on_one_instrument_open_no_block_that_has_copies(unarranged, pseudonymise):
    unarranged.arrange()
    hub, client = unarranged.hub, unarranged.client
    hub.sql("UPDATE order_blocks SET events = -events")
    try:
        book = {"isin": isin_of(3), "pseudonymise": pseudonymise}
        asked = book | {"from": DAY}
        assert client.read("/v1/order-book/depth", **book, at=f"{DAY}T14:00:00Z")["bids"]
        assert client.read("/v1/order-book/timeline", **asked)["prices"]
        assert client.items("/v1/order-book/trades", **asked)
        assert client.items("/v1/order-book/members", **asked)
        assert client.get("/v1/order-book/events", params=asked).status_code == 500
    finally:
        hub.sql("UPDATE order_blocks SET events = -events")


def test_the_orders_at_a_price_need_only_the_blocks_that_hold_them(unarranged):
    unarranged.arrange()
    hub, depth = unarranged.hub, "/v1/order-book/depth"
    asked = {"isin": USUAL, "at": f"{DAY}T14:00:00Z"}
    asked["price"] = unarranged.client.read(depth, **asked)["bids"][0]["price"]
    queue = unarranged.client.read(depth, **asked)["queue"]
    entered = min(instant(order["entered_at"]) for order in queue)
    spoil = "UPDATE order_blocks SET events = -events WHERE latest_ns < %s RETURNING events"
    assert hub.sql(spoil, entered)
    try:
        assert unarranged.client.read(depth, **asked)["queue"] == queue
    finally:
        hub.sql(spoil, entered)


def test_earlier_days_are_searched_in_copies_as_exactly_as_in_blocks(unarranged):
    def found(isin):
        selection = Selection(unarranged.engine, "XETR", 1, EventFilter(isin=isin))
        return (
            selection.earliest() is not None,
            selection.earliest(lasting=True) is not None,
            selection.earliest_valid_until(instant(LATER)) is not None,
            selection.earliest_valid_until(instant("2027-01-01T00:00:00Z")) is not None,
        )

    expected = {USUAL: (True, True, True, False), isin_of(9999): (False,) * 4}
    assert {isin: found(isin) for isin in expected} == expected
    unarranged.arrange()
    assert {isin: found(isin) for isin in expected} == expected


def order_types(selection, **options):
    found = selection.events(paths=[ORDER_TYPE.path], **options)
    return [cell for events in found for cell in events.batch().cells(ORDER_TYPE)]


def test_a_copy_hides_no_more_than_its_blocks(unarranged):
    unarranged.arrange()
    selection = Selection(unarranged.engine, "XETR", 1, EventFilter(isin=USUAL), 0, PSEUDONYMISED)
    assert selection.has_copies()
    assert TRADER in order_types(selection)
    assert order_types(selection) == order_types(selection, whole=True)


@pytest.mark.parametrize("most_events", [256_000, 17_000])
def test_copies_hold_the_same_events_at_every_position(unarranged, monkeypatch, most_events):
    monkeypatch.setattr(arranging, "_MOST_EVENTS", most_events)
    unarranged.arrange()
    assert unarranged.hub.sql("SELECT FROM instrument_blocks")
    spans = [(0, 1), (0, 3), (1, 5), (0, 6)]
    for (since, position), isin, period in product(spans, (BUSY, RARE), (Period(), AFTERNOON)):
        wanted = EventFilter(period, isin=isin)
        selection = Selection(unarranged.engine, "XETR", position, wanted, since)
        expected = listed(selection.events(whole=True))
        assert listed(selection.events()) == expected
        for middle in expected[len(expected) // 2 :][:1]:
            assert listed(selection.events(middle[0])) == expected[len(expected) // 2 :]


def test_a_reader_goes_on_while_copies_come_and_go(unarranged):
    selection = Selection(unarranged.engine, "XETR", unarranged.position, EventFilter(isin=BUSY))
    expected, reading = listed(selection.events(whole=True)), selection.events(expected=1)
    found = listed(islice(reading, 1))
    unarranged.arrange()
    assert found + listed(reading) == expected

    reading = selection.events(expected=1)
    found = listed(islice(reading, 1))
    unarranged.discard_copies()
    assert found + listed(reading) == expected


def test_a_worker_that_is_killed_while_copying_changes_no_answer(unarranged):
    hub, asked = unarranged.hub, {"isin": USUAL, "at": f"{DAY}T14:00:00Z"}
    selection = Selection(unarranged.engine, "XETR", unarranged.position, EventFilter(isin=USUAL))

    def answers():
        return listed(selection.events()), unarranged.client.read("/v1/order-book/depth", **asked)

    before = answers()
    # The worker inserts all its copies, and then waits for this lock before it marks the blocks.
    marking = r"""SELECT FROM pg_stat_activity WHERE datname = current_database()
                  AND state = 'active' AND query ~ '^\s*UPDATE order_blocks SET stretch'"""
    try:
        with psycopg.connect(hub.database_url) as holder:
            holder.execute("SELECT FROM order_blocks WHERE entity = 'XETR' FOR UPDATE")
            unarranged.lock("unlock")
            eventually(lambda: hub.sql(marking))
            workers = hub.children_named("worker")
            assert workers
            for worker in workers:
                worker.kill()
            assert not selection.has_copies()
            assert answers() == before
        eventually(selection.has_copies)
    finally:
        unarranged.lock("lock")
    assert answers() == before
    assert differing_stretches(unarranged) == []


def test_later_blocks_join_a_stretch_that_has_room(unarranged, monkeypatch):
    monkeypatch.setattr(arranging, "FEWEST_EVENTS", 1)
    with monkeypatch.context() as patch:
        patch.setattr(arranging, "_MOST_EVENTS", 17_000)
        unarranged.arrange()
    unarranged.arrange()
    assert unarranged.hub.sql(STRETCHES) == [(2, 34_609)]
    assert unarranged.hub.sql("SELECT DISTINCT stretch FROM instrument_blocks") == [(2,)]


def test_blocks_that_serve_well_are_not_copied(unarranged, monkeypatch):
    monkeypatch.setattr(arranging, "_MOST_EVENTS", 8000)
    unarranged.arrange()
    assert [stretch for stretch, _ in unarranged.hub.sql(STRETCHES)] == [0, None]
    assert not unarranged.hub.sql("SELECT FROM instrument_blocks")


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE instrument_blocks SET main = set_byte(main, 900, get_byte(main, 900) # 1)",
        "UPDATE instrument_blocks SET isins = '{}' WHERE number = 3",
        "UPDATE instrument_blocks SET latest_ns = earliest_ns WHERE number = 3",
        "UPDATE instrument_blocks SET lasting_isins = '{}' WHERE number = 3",
        "DELETE FROM instrument_blocks WHERE number = 3",
        "UPDATE order_blocks SET stretch = 0 WHERE first_ordinal > 9000",
        "UPDATE order_blocks SET stretch = 0",
    ],
)
def test_verify_notices_an_altered_copy(unarranged, change):
    unarranged.arrange()
    unarranged.hub.sql(change)
    assert differing_stretches(unarranged) == ["Stretch 1 of XETR"]


@pytest.mark.parametrize(("venue", "order_type"), [("XPAR", "LIMIT"), ("XAMS", f"FOR {TRADER}")])
def test_blocks_with_a_person_in_free_text_are_not_copied(
    unarranged, monkeypatch, venue, order_type
):
    monkeypatch.setattr(arranging, "FEWEST_EVENTS", 1)
    monkeypatch.setattr(copying, "_LEAST_GAIN", 1)
    terms = {"OrdrTp": order_type, "OrdrTpClssfctn": "LMTO"}
    event = m.event(venue, ExctgPrsn=requests.person(TRADER), OrdrClssfctn=terms)
    unarranged.hub.venue(venue).accept(m.xml(m.book(venue, m.new("R", event))))
    waiting = "SELECT FROM order_blocks WHERE entity = %s AND stretch IS NULL"
    while unarranged.hub.sql(waiting, venue):
        unarranged.arrange()

    selection = Selection(unarranged.engine, venue, 1, EventFilter(isin=m.ISIN))
    assert selection.has_copies() == (order_type == "LIMIT")
    assert order_types(selection) == [order_type]
    (shown,) = order_types(replace(selection, visibility=PSEUDONYMISED))
    assert TRADER not in shown


def test_a_worker_makes_copies_that_verify_and_that_a_purge_removes(unarranged):
    """This test comes last, because it removes the venue's data."""
    hub = unarranged.hub
    unarranged.lock("unlock")
    eventually(lambda: hub.sql("SELECT FROM instrument_blocks"))
    hub.sql(
        """INSERT INTO instrument_blocks
        SELECT entity, 9, number, events, earliest_ns, latest_ns, position, place, last_position,
               last_place, last_ordinal, isins, main, rest, lasting_isins
        FROM instrument_blocks WHERE number = 1"""
    )
    verified = hub.mifir("verify")
    assert re.findall(r"Stretch \d+", verified.stdout + verified.stderr) == ["Stretch 9"]
    hub.sql("DELETE FROM instrument_blocks WHERE stretch = 9")

    copies.age(hub, "XETR")
    copies.purge(hub)
    assert not hub.sql("SELECT FROM instrument_blocks")
