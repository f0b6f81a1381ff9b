"""A primary and its standby, on loopback. The hub is never restarted."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from psycopg.sql import SQL

from tests.support import messages as m
from tests.support.hubs import Hub
from tests.support.servers import LoopbackPostgres
from tests.support.tape import Tape, events
from tests.support.tools import eventually

ASYNC = {"Prefer": "respond-async"}
HUB_SESSIONS = "SELECT FROM pg_stat_activity WHERE application_name = 'mifir-hub'"

AWAITING_STANDBY = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'"


@pytest.fixture
def pair(forked_mifir, forks, tmp_path):
    """The standby comes first in the URL, where a careless client would stay."""
    with LoopbackPostgres(tmp_path / "primary") as primary:
        assert forked_mifir("migrate", database_url=primary.url).returncode == 0
        with LoopbackPostgres(tmp_path / "standby", standby_of=primary) as standby:
            primary.configure("synchronous_standby_names", "*")
            eventually(
                lambda: primary.sql("SELECT FROM pg_stat_replication WHERE sync_state = 'sync'")
            )
            url = primary.url.replace("@", f"@127.0.0.1:{standby.port},")
            hub = Hub(url, tmp_path, forks=forks, pool_idle_seconds=1).start()
            yield hub, primary, standby
            hub.stop()
            assert "a process died" not in hub.log.read_text()


def test_nothing_acknowledged_is_lost_when_the_primary_is_killed_under_load(pair):
    hub, primary, standby = pair
    # The hub must wait for the standby all the same.
    primary.configure("synchronous_commit", "local")
    tape, acknowledged, enough = Tape(hub), [], threading.Event()
    stream = events(tape.reader, params={"after": 0})
    tape.quote("XETR")
    last_output, _ = next(stream)

    def send(mic, client):
        for number in itertools.count():
            orders = [m.event(mic, 5 * number + n + 1) for n in range(5)]
            content = m.xml(m.book(mic, m.new(f"R{number}", *orders)))
            headers = {"Idempotency-Key": str(number)} | (ASYNC if number % 3 == 0 else {})

            def attempt(content=content, headers=headers):
                response = client.post("/v1/submissions", content=content, headers=headers)
                assert response.status_code in (201, 202, 503), response.text
                return response.is_success and response.json()

            acknowledged.append((client, eventually(attempt, 30)))
            if enough.is_set():
                return

    with ThreadPoolExecutor(3) as pool:
        senders = [pool.submit(send, *venue) for venue in tape.venues.items()]
        try:
            eventually(lambda: len(acknowledged) > 40, 30)
            primary.kill()
            assert tape.reader.get("/readyz").status_code == 503
            standby.promote()
            before = len(acknowledged)
            eventually(lambda: len(acknowledged) > before + 30, 30)
        finally:
            enough.set()
    for sender in senders:
        sender.result()
    assert {client.verdict(sent)["status"] for client, sent in acknowledged} == {"ACPT"}
    assert hub.sql("SELECT count(*) FROM active_order_events") == [(5 * len(acknowledged),)]
    assert hub.sql("SELECT count(*) FROM submissions") == [(len(acknowledged) + 1,)]
    # The database's absence ends a stream, which its subscriber resumes.
    resumed = events(tape.reader, params={"after": last_output})
    tape.quote("XPAR", "SELL", "11.00")
    assert next(resumed)[0] == last_output + 1
    assert hub.mifir("verify").returncode == 0


def test_the_hub_leaves_a_primary_that_is_fenced_but_still_answers(forked_mifir, pair):
    hub, primary, standby = pair
    tape = Tape(hub)
    venue, stream = tape.venues["XETR"], events(tape.reader, params={"after": 0})
    tape.quote("XETR")
    last_output, _ = next(stream)
    refused = forked_mifir("worker", database_url=standby.url)
    assert refused.stderr == "mifir: The database is a standby, and so read-only.\n"
    primary.configure("synchronous_standby_names", "2 (*)")
    eventually(lambda: "synchronous_standby_names" in venue.get("/readyz").text, 20)

    primary.configure("default_transaction_read_only", "on")
    eventually(lambda: "not answering" in venue.get("/readyz").text, 20)
    standby.promote()
    eventually(lambda: venue.get("/readyz").is_success, 20)
    assert venue.verdict(venue.submit(m.simple_book("XETR"), ASYNC))["status"] == "ACPT"
    tape.quote("XPAR", "SELL", "11.00")
    assert next(stream)[0] == last_output + 1
    eventually(lambda: not primary.sql(HUB_SESSIONS), 20)
    assert primary.sql("SELECT count(*) FROM submissions") == [(1,)]


def test_a_retry_waits_for_the_standby_that_its_first_attempt_never_reached(pair):
    hub, primary, standby = pair
    venue, content = hub.venue("XETR"), m.simple_book("XETR")
    hub.venue("XPAR").accept(m.simple_book("XPAR"))
    send = partial(venue.post, "/v1/submissions", content=content, headers={"Idempotency-Key": "1"})
    ((source,),) = standby.sql("SHOW primary_conninfo")
    standby.configure("primary_conninfo", "")
    eventually(lambda: not primary.sql("SELECT FROM pg_stat_replication"))
    with ThreadPoolExecutor(1) as pool:
        try:
            first = pool.submit(send)
            ((pid,),) = eventually(lambda: primary.sql(AWAITING_STANDBY))
            primary.sql("SELECT pg_terminate_backend(%s, 60000)", pid)
            assert first.result().status_code == 503
            assert primary.sql("SELECT count(*) FROM submissions") == [(2,)]
            retry = pool.submit(send)
            eventually(lambda: retry.done() or primary.sql(AWAITING_STANDBY))
            assert not retry.done()
        finally:
            standby.sql(SQL("ALTER SYSTEM SET primary_conninfo = {}").format(source))
            standby.sql("SELECT pg_reload_conf()")
        acknowledged = retry.result().raise_for_status().json()
    primary.kill()
    standby.promote()
    eventually(lambda: venue.get("/readyz").is_success)
    assert venue.status(acknowledged) == "ACPT"


def test_readiness_names_a_standby_that_is_connected_and_confirms_nothing(pair):
    hub, primary, standby = pair
    client = hub.client()
    standby.sql("SELECT pg_wal_replay_pause()")
    eventually(lambda: standby.sql("SELECT pg_get_wal_replay_pause_state()") == [("paused",)])
    with ThreadPoolExecutor(1) as pool:
        pool.submit(primary.sql, "SET synchronous_commit = remote_apply; CREATE TABLE waits ()")
        try:
            eventually(lambda: "A commit has waited" in client.get("/readyz").text)
        finally:
            standby.sql("SELECT pg_wal_replay_resume()")
    assert client.get("/readyz").status_code == 200
