"""One sequencer at a time: its successors, its other ways in, and what must not hold it up."""

import gzip
import io
import itertools
import json
import random
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from fastapi.testclient import TestClient

from app.hub import open_hub
from app.main import create_app
from app.settings import Settings
from tests.support import messages as m
from tests.support.hubs import Hub
from tests.support.tape import Tape, all_events, events
from tests.support.tools import eventually

ASYNC = {"Prefer": "respond-async"}
SLEEPING = """
    SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()
"""
HOLDER = """
    SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND (classid, objid, objsubid) = (5, 0, 2)
    AND granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
"""


def term(hub):
    return hub.sql("SELECT term FROM tape_head")[0][0]


def sequencer_of(*replicas):
    ((address,),) = replicas[0].sql("SELECT address FROM tape_head")
    candidates = itertools.chain(*(each.children_named("sequencer") for each in replicas))
    listening = (
        p for p in candidates if any(address in c.laddr for c in p.net_connections("unix"))
    )
    return next(listening, None)


def cut(hub):
    hub.sql(f"SELECT pg_terminate_backend(pid, 9000) FROM ({HOLDER}) AS holder")


def assert_verifies(hub):
    result = hub.mifir("verify")
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture(scope="module")
def replicas(new_module_hub):
    small = {"command": ("serve", "--workers", "1"), "intake_workers": 1}
    first = new_module_hub(**small)
    eventually(lambda: term(first))
    return first, new_module_hub(first.database_url, **small)


def test_twenty_sequencers_end_under_load_and_nothing_is_lost_or_repeated(replicas):
    hub, enough, seen = replicas[0], threading.Event(), [[], []]
    tape = Tape(hub)

    def contribute(index, mic):
        """With no Idempotency-Key and no retry: the hub alone must see each message through."""
        client, chance, names = (
            replicas[index % 2].client(tape.venues[mic].key),
            random.Random(index),
            [],
        )
        for number in itertools.takewhile(lambda _: not enough.wait(0.02), itertools.count()):
            own = [f"{mic}-{number}-{n}" for n in range(500 if number % 40 == 9 else 2)]
            client.accept(m.xml(m.tape(*(m.trade(name, venue=mic) for name in own))))
            names += own
            side, at = chance.choice(["BUYI", "SELL"]), f"09:00:00.{number:06}"
            client.accept(m.xml(m.tape(m.quote(mic, side, f"10.0{chance.randrange(5)}", at=at))))
        return names

    def subscribe(index):
        for sequence, data in events(replicas[index].client(tape.reader.key), params={"after": 0}):
            seen[index].append((sequence, json.loads(data).get("transaction_id")))
            if "THE END" in data:
                return

    with ThreadPoolExecutor(5) as pool:
        subscribers = [pool.submit(subscribe, index) for index in range(2)]
        senders = [pool.submit(contribute, *entry) for entry in enumerate(tape.venues)]
        try:
            for turn in range(20):
                before, heard = term(hub), len(seen[0])
                eventually(lambda heard=heard: len(seen[0]) > heard + 10, 60)
                eventually(lambda: sequencer_of(*replicas)).kill() if turn % 2 else cut(hub)
                eventually(lambda before=before: term(hub) > before, 60)
        finally:
            enough.set()
            acknowledged = [name for sender in senders for name in sender.result()]
            tape.send("XETR", m.trade("THE END"))
        for subscriber in subscribers:
            subscriber.result()
    assert seen[0] == seen[1]
    assert [sequence for sequence, _ in seen[0]] == list(range(1, len(seen[0]) + 1))
    assert sorted(name for _, name in seen[0][:-1] if name) == sorted(acknowledged)
    assert hub.sql("SELECT FROM submissions WHERE rule_counts ? 'TAP-010'") == []
    assert_verifies(hub)


def test_a_paused_sequencer_that_has_lost_its_lock_commits_nothing(replicas):
    hub = replicas[0]
    tape, paused, before = Tape(hub), eventually(lambda: sequencer_of(*replicas)), term(hub)
    tape.send("XETR", tape.trade("first"))
    paused.suspend()
    try:
        with ThreadPoolExecutor(1) as pool:
            handed_over = pool.submit(tape.send, "XETR", tape.trade("in its hands"))
            cut(hub)
            assert handed_over.result()["status"] == "ACPT"
        assert term(hub) == before + 1
    finally:
        paused.resume()
    tape.send("XETR", tape.trade("last"))
    names = [name.removeprefix(tape.isin) for (name,) in tape.read("trades", "transaction_id")]
    assert (names, term(hub)) == (["first", "in its hands", "last"], before + 1)


def test_each_commit_proves_the_term(hub, tape):
    tape.quote("XETR")
    ((taken,),) = hub.sql("UPDATE tape_head SET term = term + 1 RETURNING term")
    tape.quote("XETR", price="10.01")
    assert (term(hub), tape.ebbo()[0][0]) == (taken + 1, "10.01")


def test_a_replica_on_another_machine_goes_through_the_queue(hub, tape):
    tape.quote("XETR")
    ((address,),) = hub.sql("SELECT address FROM tape_head")
    hub.sql("UPDATE tape_head SET address = 'elsewhere'")
    try:
        prices = (f"10.00{n:04}1" for n in itertools.count())

        def was_queued():
            sent = tape.send("XETR", m.quote(price=next(prices), isin=tape.isin))
            return (
                len(hub.sql("SELECT FROM audit_entries WHERE strpos(entry, %s) > 0", sent["id"]))
                == 2
            )

        eventually(was_queued)
        stream = events(
            tape.reader, params={"after": hub.sql("SELECT sequence FROM tape_head")[0][0]}
        )
        for price in ("10.5", "10.6"):
            tape.quote("XETR", price=price)
            assert json.loads(next(stream)[1])["bid"] == price
    finally:
        hub.sql("UPDATE tape_head SET address = %s", address)


def test_retries_revocations_and_packed_messages_are_treated_as_any_other(hub, tape):
    venue, content = hub.venue("XETR"), m.xml(m.tape(tape.trade("1")))

    def post(body, **headers):
        return venue.post("/v1/submissions", content=body, headers=headers)

    once = {"Idempotency-Key": "once"}
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda _: post(content, **once).json(), range(8)))
    assert len({(reply["id"], reply["status"]) for reply in replies}) == 1
    assert post(content + b" ", **once).json()["code"] == "idempotency_key_reused"
    assert post(gzip.compress(m.xml(m.tape(tape.trade("2"))))).json()["status"] == "ACPT"
    assert venue.get(f"/v1/submissions/{replies[0]['id']}/original").content == content
    hub.admin().delete(f"/v1/keys/{replies[0]['sender']}").raise_for_status()
    assert post(m.xml(m.tape(tape.trade("3")))).status_code == 401
    assert len(tape.read("trades", "sequence")) == 2


def test_a_message_that_always_fails_is_given_up_and_the_tape_goes_on(hub, tape):
    hub.sql(
        """CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN RAISE division_by_zero; END';
        CREATE TRIGGER fail BEFORE INSERT ON tape_trades FOR EACH ROW
        WHEN (NEW.transaction_id = 'POISON') EXECUTE FUNCTION fail()"""
    )
    poison = tape.venues["XPAR"].submit(m.xml(m.tape(m.trade("POISON", venue="XPAR"))), ASYNC)
    assert tape.send("XETR", tape.trade("1"))["status"] == "ACPT"
    assert m.rules_of(tape.venues["XPAR"].verdict(poison)) == ["HUB-500"]
    hub.sql("DROP FUNCTION fail CASCADE")


def test_a_large_cxl_takes_effect_at_once_and_holds_up_nobody(hub, tape):
    trades = [tape.trade(str(number)) for number in range(2500)]
    tape.send("XETR", *trades)
    # Each commit of the cancellations is slow, until this venue's later trade has got in.
    hub.sql(
        f"""CREATE FUNCTION slowly() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            PERFORM pg_sleep(1) WHERE NOT EXISTS (
                SELECT FROM tape_trades WHERE report_id = 'again' AND isin = '{tape.isin}');
            RETURN NULL; END $$;
        CREATE TRIGGER slowly AFTER INSERT ON tape_trades EXECUTE FUNCTION slowly()"""
    )
    venue = tape.venues["XETR"]
    cancellation = venue.submit(m.xml(m.tape(trades[0], report_id=tape.isin, cancels=True)), ASYNC)
    eventually(lambda: hub.sql(SLEEPING))
    assert tape.send("XETR", trades[-1], report_id="again")["status"] == "ACPT"
    assert venue.verdict(cancellation)["status"] == "ACPT"
    hub.sql("DROP FUNCTION slowly CASCADE")
    later = tape.read("trades", "transaction_id flags")[2500:]
    place = later.index((trades[-1]["TxId"], []))
    assert (len(later), later[place - 1]) == (2501, (trades[-1]["TxId"], ["CANC"]))
    assert place < 2500
    assert hub.sql("SELECT count(*) FROM tape_trades WHERE counts AND isin = %s", tape.isin) == [
        (1,)
    ]


def test_nothing_but_its_senders_own_quotes_holds_a_quote_back(new_hub):
    hub = new_hub(intake_workers=0)
    tape, packed = Tape(hub), io.BytesIO()
    venue = tape.venues["XETR"]
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("a.xml", b" " * 9_000_000 + m.simple_book("XETR"))
    assert venue.submit(packed.getvalue(), ASYNC)["message_type"] is None
    others = tape.venues["XPAR"].submit(m.xml(m.tape(m.quote("XPAR"))), ASYNC)
    with ThreadPoolExecutor(16) as pool, psycopg.connect(hub.database_url) as holder:
        for name in ("ledger XAMS", "profiles"):
            holder.execute("SELECT pg_advisory_xact_lock(1, hashtext(%s))", [name])
        stuck = [m.simple_book("XAMS", f"R{n}") for n in range(8)]
        stuck += [m.xml(m.activity("XAMS", m.day_total("XAMS")))] * 8
        waiting = [
            pool.submit(tape.venues["XAMS"].submit, each, {"Prefer": "wait=1"}) for each in stuck
        ]
        tape.quote("XETR")
        tape.quote("XAMS", price="10.01")
        behind = tape.venues["XPAR"].submit(m.xml(m.tape(m.quote("XPAR"))), {"Prefer": "wait=1"})
        assert {each["status"] for each in (others, behind, *(w.result() for w in waiting))} == {
            "RCVD"
        }
    assert tape.ebbo()[0][0] == "10.01"


def test_the_application_alone_runs_a_sequencer(fresh_database):
    url = fresh_database()
    headers = {"Authorization": f"Bearer {Hub(url, '.').key('venue', 'XETR')}"}
    with open_hub(Settings(database_url=url)) as hub, TestClient(create_app(hub)) as client:
        reply = client.post("/v1/submissions", content=m.xml(m.tape(m.quote())), headers=headers)
        assert reply.json()["status"] == "ACPT"
        assert client.get("/v1/tape/ebbo", headers=headers).json()["items"][0]["bid"] == "10"


def test_a_purge_takes_the_old_tape_and_leaves_the_rest_verifiable(new_hub):
    hub = new_hub(intake_workers=0)
    tape = Tape(hub)
    tape.quote("XETR")
    tape.send("XPAR", m.instrument_status("XPAR", "SUSP", tape.isin))
    tape.send("XETR", *map(tape.trade, ("gone", "corrected", "repeated")))
    ((old,),) = hub.sql("SELECT max(number) FROM submissions")
    tape.send("XETR", tape.trade("corrected", "10.00", 100, "CANC"), tape.trade("repeated"))
    hub.sql("UPDATE submissions SET received_at = '2019-05-09' WHERE number <= %s", old)
    assert "Removed 3 submissions" in hub.mifir("purge", "--before", "2019-06", "--yes").stdout
    names = [name.removeprefix(tape.isin) for (name,) in tape.read("trades", "transaction_id")]
    assert names == ["corrected", "repeated", "corrected"]
    assert tape.read("instrument-statuses", "status") == []
    assert hub.sql("SELECT count(*) FROM tape_log") == [(1,)]
    assert tape.ebbo()[0][0] == "10"
    _, told = itertools.islice(all_events(tape.reader, headers={"Last-Event-ID": "1"}), 2)
    assert (told["event"], json.loads(told["data"])["through"]) == ("purged", 5)
    cut(hub)
    tape.quote("XAMS", "SELL", "10.20")
    assert (tape.ebbo(), tape.read("halts", "status")) == (
        [("10", "100", "10.2", "100", "normal")],
        [("SUSP",)],
    )
    assert_verifies(hub)
