"""No caller slows another. Locks stand in for long work, so that nothing here is timed."""

import asyncio
import gzip
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial

import psycopg
import pytest

from app.intake.api.fair_slots import NoSlot, Slots
from app.intake.queue.claims import SHORT_BYTES
from tests.support import messages as m
from tests.support.tools import eventually

ASYNC = {"Prefer": "respond-async"}
_WAITING = """
    SELECT count(*) FROM pg_stat_activity
    WHERE datname = current_database() AND wait_event = 'advisory'
      AND query NOT LIKE '%lock_timeout%'
"""


@pytest.fixture(scope="module")
def hub(new_module_hub):
    return new_module_hub(command=("serve", "--workers", "1"), intake_workers=1, max_reports=2500)


@contextmanager
def holding(hub, kind, *entities):
    """`ledger` is the entity's lock; `position` stops its apply half-way, like a long one."""
    with psycopg.connect(hub.database_url) as holder:
        for entity in entities:
            holder.execute("SELECT pg_advisory_xact_lock(1, hashtext(%s))", [f"{kind} {entity}"])
        yield


def await_stuck(hub, count):
    eventually(lambda: hub.sql(_WAITING) == [(count,)], 30)


def large(entity, name):
    """A few kilobytes that unpack to more than the short lane takes."""
    book = m.book(entity, *(m.new(f"{name}-{n}", m.event(entity, n + 1)) for n in range(32)))
    gap = b" " * (SHORT_BYTES // 30)
    return gzip.compress(m.xml(book).replace(b"<OrdrRpt>", gap + b"<OrdrRpt>"))


def padded(entity, name):
    """Too large to be decided on the spot."""
    return m.simple_book(entity, name, events=200)


def test_large_files_leave_a_worker_for_another_venue_and_one_for_short_work(hub):
    keys = [hub.venue("XETR", "XHAM"), hub.venue("XETR")]
    second, third = hub.venue("XPAR"), hub.venue("XAMS")
    with holding(hub, "position", "XETR", "XHAM", "XPAR"):
        sent = [
            (keys[key], keys[key].submit(large(entity, f"R{n}"), ASYNC))
            for n, (key, entity) in enumerate([(0, "XETR"), (0, "XHAM"), (1, "XETR")])
        ]
        await_stuck(hub, 1)
        third.accept(large("XAMS", "large"))
        sent.append((second, second.submit(large("XPAR", "R"), ASYNC)))
        await_stuck(hub, 2)
        third.accept(padded("XAMS", "medium"))
        assert (
            third.verdict(third.submit(m.simple_book("XAMS", events=2), ASYNC))["status"] == "ACPT"
        )
        assert {client.status(each) for client, each in sent} == {"RCVD"}
    positions = [client.verdict(each)["ledger_position"] for client, each in sent]
    assert positions == [1, 1, 2, 1]


def test_a_long_queue_is_served_in_turn_with_others_and_upkeep_goes_on(new_hub):
    hub = new_hub(command=("serve", "--workers", "1"), intake_workers=0)
    busy, other = hub.venue("XETR"), hub.venue("XPAR")
    for n in range(12):
        other.accept(m.simple_book("XPAR", f"S{n}"))
    queued = [busy.submit(m.simple_book("XETR", f"R{n}"), ASYNC) for n in range(210)]
    late = other.submit(m.simple_book("XPAR"), ASYNC)
    with psycopg.connect(hub.database_url) as holder:
        holder.execute("SELECT FROM submissions WHERE id = %s FOR UPDATE", [queued[-1]["id"]])
        new_hub(hub.database_url, command=("worker",), intake_workers=1)
        decided = other.verdict(late)["decided_at"]
        eventually(lambda: hub.sql("SELECT FROM order_blocks WHERE entity = 'XPAR' AND events > 8"))
    assert busy.verdict(queued[-1])["ledger_position"] == 210
    assert decided < busy.verdict(queued[50])["decided_at"]
    in_order = "SELECT ledger_position FROM submissions WHERE owner = 'XETR' ORDER BY received_at"
    assert hub.sql(in_order) == [(n + 1,) for n in range(210)]


def test_waiting_for_an_entitys_lock_occupies_nothing(hub, venue):
    mics = ["XMIL", "XSTO", "XMAD", "XWBO"]
    locked = {mic: hub.venue(mic) for mic in mics}
    first = locked["XMIL"]
    waiting = first.submit(m.xml(m.book("XMIL", m.new("P", m.event("XMIL")), page=1)))
    spoilt = m.xml(m.book("XSTO", m.new("P", m.event("XSTO", price="x")), page=1))
    with ThreadPoolExecutor(70) as pool:
        with holding(hub, "ledger", *mics):
            sending = [
                pool.submit(client.submit, m.simple_book(mic, f"R{n}"), dry_run=n > 9)
                for mic, client in locked.items()
                for n in range(15)
            ]
            giving_up = pool.submit(first.delete, f"/v1/page-sets/{waiting['page_set']}")
            refused = locked["XSTO"].submit(spoilt, ASYNC)
            parked = "SELECT count(parked) FROM submissions WHERE status = 'RCVD' AND id <> %s"
            eventually(lambda: hub.sql(parked, refused["id"]) == [(40,)])
            venue.accept(m.simple_book(venue.mic, "small"))
            venue.accept(m.simple_book(venue.mic, "dry"), dry_run=True)
            venue.accept(padded(venue.mic, "medium"))
            venue.accept(large(venue.mic, "large"))
            assert not any(each.done() for each in (*sending, giving_up))
        assert {each.result()["status"] for each in sending} <= {"ACPT", "WARN"}
        assert giving_up.result().status_code == 204
    assert m.rules_of(locked["XSTO"].verdict(refused)) == ["FIL-105"]


def test_exports_that_wait_for_an_instant_occupy_nothing(hub, venue):
    client = hub.venue("XDUB")
    client.accept(m.simple_book("XDUB"))
    with ThreadPoolExecutor(45) as pool:
        with holding(hub, "position", "XDUB"):
            now = {"as_of": datetime.now(UTC).isoformat()}
            waiting = [
                pool.submit(client.get, f"/v1/{ledger}/export", params=now)
                for ledger in ["order-book", "order-book", "trading-activity"] * 15
            ]
            for n in range(5):
                venue.accept(m.simple_book(venue.mic, f"R{n}"))
                assert venue.get("/v1/order-book/export", params=now).is_success
                assert venue.get("/readyz").status_code == 200
                assert hub.sql(_WAITING) == [(0,)]
            assert not any(each.done() for each in waiting)
        assert {each.result().headers["Ledger-Position"] for each in waiting} == {"1"}


def test_one_venues_large_dry_runs_leave_slots_for_others(hub, venue):
    keys = [hub.venue("XBRU"), hub.venue("XBRU", "XLIS"), hub.venue("XBRU")]
    with ThreadPoolExecutor(3) as pool:
        with holding(hub, "position", "XBRU"):
            runs = [pool.submit(key.submit, padded("XBRU", "R"), dry_run=True) for key in keys]
            await_stuck(hub, 1)
            venue.accept(padded(venue.mic, "R"), dry_run=True)
        assert [run.result()["status"] for run in runs] == ["ACPT"] * 3


def page(entity, number, reports, last=False):
    news = (m.new(f"R{n}", m.event(entity, 10_000 * number + n)) for n in reports)
    return m.xml(m.book(entity, *news, page=number, last=last))


def test_a_large_set_is_closed_by_a_worker_and_a_small_one_on_the_spot(hub, venue):
    assert venue.submit(page(venue.mic, 1, range(2500)))["status"] == "ACTC"
    # The report that runs on counts once, so the set is just within the limit.
    closing = page(venue.mic, 2, [2499], last=True)
    assert venue.submit(closing, dry_run=True)["status"] == "ACPT"
    result = venue.accept(closing)
    eventually(lambda: f'"id": "{result["id"]}", "status": "ACPT"' in hub.log.read_text())
    assert len(venue.items("/v1/order-book/reports")) == 2500

    venue.submit(page(venue.mic, 1, [3000]))
    small = venue.accept(page(venue.mic, 2, [3001], last=True))
    assert f'"id": "{small["id"]}"' not in hub.log.read_text()


def test_the_limit_on_reports_holds_for_a_whole_set(hub, venue):
    first = venue.submit(page(venue.mic, 1, range(2500)))
    send = partial(venue.submit, page(venue.mic, 2, [2500], last=True))
    dry = send(dry_run=True)
    assert venue.status(first) == "ACTC"
    for result in (dry, send(), venue.verdict(first)):
        assert (result["status"], m.rules_of(result)) == ("RJCT", ["HUB-001"])
        assert "limit of 2,500 reports" in result["findings"][0]["message"]
    assert [each["status"] for each in venue.items("/v1/page-sets")] == ["rejected"]
    assert (venue.items("/v1/order-book/reports"), hub.unowned_events()) == ([], 0)


def test_slots_go_round_the_senders_and_survive_one_who_gives_up():
    async def scenario():
        slots, served = Slots(1, each=1), []

        async def use(name, patience=None):
            async with slots.held_by(frozenset(name), patience):
                served.append(name)
                await asyncio.sleep(0)

        async with slots.held_by(frozenset("Z")):
            with pytest.raises(NoSlot):
                await use("Y", patience=0)
            tasks = [asyncio.create_task(use(name)) for name in "AAABBC"]
            await asyncio.sleep(0)
        await asyncio.gather(*tasks)
        return "".join(served)

    assert asyncio.run(scenario()) == "ABCABA"
