"""Real processes, killed. KILLS=100 makes the first test a long one."""

import os
import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import httpx
import psutil
import psycopg
import pytest

from app.database.embedded import EmbeddedPostgres
from tests.support import messages as m
from tests.support.hubs import Hub, postmaster
from tests.support.ledger_model import Ledger, exported, message, random_changes
from tests.support.tools import eventually, tool

KILLS = int(os.environ.get("KILLS", "9"))
ASYNC = {"Prefer": "respond-async"}
_STAGES = {
    "receiving": "SELECT true",
    "staging": "SELECT FROM submissions WHERE status = 'RCVD' AND records_checked > 0",
    "applying": "SELECT FROM pg_locks WHERE NOT granted AND locktype = 'relation'",
}


def kill(*processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


@pytest.fixture
def crashable(forks, tmp_path):
    with EmbeddedPostgres(tmp_path / "data") as postgres:
        hub = Hub(None, tmp_path, forks=forks, data_dir=tmp_path / "data").start()
        hub.database_url = postgres.url

        def crash(victim):
            if victim == "service":
                hub.kill()
            elif victim == "worker":
                kill(*hub.children_named("worker"))
            else:
                server = postmaster(tmp_path / "data")
                kill(server, *server.children())
                # This process may be its parent, and a zombie would keep the lock file alive.
                server.wait(30)

        yield hub, crash
        hub.stop()


def acknowledged(client, content, key, **params):
    def attempt():
        response = client.post(
            "/v1/submissions",
            content=content,
            headers=ASYNC | {"Idempotency-Key": key},
            params=params,
        )
        assert response.status_code in (201, 202, 422, 503), response.text
        return response.json().get("submission") or (response.is_success and response.json())

    return eventually(attempt)


def test_every_acknowledged_submission_reaches_its_right_state_exactly_once(crashable):
    hub, crash = crashable
    chance, ledger, client = random.Random(4), Ledger(), hub.venue("XETR")
    for number in range(KILLS):
        victim, stage = (
            ("service", "worker", "postgres")[number % 3],
            list(_STAGES)[number // 3 % 3],
        )
        # The report that is always accepted makes sure that the message gets as far as applying.
        changes = [*random_changes(chance, largest=1200), (f"K{number}", list(range(1, 2500)))]
        changes += [(f"K{number - 1}", None)] * bool(number)
        changes += [("REPLACED", [10**7 + number])]
        content, replace = message("XETR", changes), bool(number % 2)
        with (
            suppress(psycopg.OperationalError),
            psycopg.connect(hub.database_url) as blocker,
            ThreadPoolExecutor(1) as pool,
        ):
            if stage != "receiving":
                blocker.execute("LOCK ledger_positions IN SHARE MODE")
            sending = pool.submit(acknowledged, client, content, str(number), replace=replace)
            eventually(partial(hub.sql, _STAGES[stage]))
            time.sleep(chance.random() * 0.03)
            crash(victim)
            if victim == "service":
                eventually(lambda: not _listens(hub.port))
                hub.start()
            eventually(lambda: client.get("/readyz").is_success)
            # Whenever it is read, the ledger shows all of the message or none of it.
            seen = exported(client)
        before, expected = ledger.active, ledger.apply(changes, replace=replace)
        assert client.verdict(sending.result())["status"] == expected, (victim, stage)
        assert seen in (before, ledger.active)
        assert (exported(client), hub.unowned_events()) == (ledger.active, 0)
    assert hub.sql("SELECT count(*), max(ledger_position) FROM submissions") == [(KILLS, KILLS)]
    assert hub.mifir("audit", "verify").returncode == 0


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_a_file_that_keeps_killing_its_worker_ends_as_our_fault(new_hub):
    hub = new_hub(max_attempts=2, intake_workers=1)
    client = hub.venue("XETR")
    with psycopg.connect(hub.database_url) as blocker:
        blocker.execute("LOCK ledger_positions IN SHARE MODE")
        poison = client.submit(m.simple_book("XETR", "A"), ASYNC)
        for attempt in (1, 2):
            eventually(partial(hub.sql, "SELECT FROM submissions WHERE attempts = %s", attempt))
            ((backend,),) = eventually(
                partial(hub.sql, _STAGES["applying"].replace("SELECT", "SELECT pid"))
            )
            kill(*hub.children_named("worker"))
            hub.sql("SELECT pg_terminate_backend(%s::int, 10000::bigint)", backend)
        later = client.submit(m.simple_book("XETR", "B"), ASYNC)
        result = client.verdict(poison)
    assert (result["status"], m.rules_of(result)) == ("RJCT", ["HUB-500"])
    assert "the hub's fault" in result["findings"][0]["message"]
    assert client.verdict(later)["status"] == "ACPT"
    assert (list(exported(client)), hub.unowned_events()) == (["B"], 0)


def test_with_the_database_away_the_hub_says_so_and_recovers(postgres, new_hub):
    hub = new_hub()
    client, name = hub.venue("XETR"), hub.database_url.split("/")[-1].split("?")[0]
    # More blocks than an export reads ahead, and more bytes than the sockets hold.
    book = m.simple_book("XETR", "NAME", 2000)
    for number in range(30):
        client.accept(book.replace(b">NAME<", b">A%d<" % number))
    with (
        psycopg.connect(postgres, autocommit=True) as server,
        client.stream("GET", "/v1/order-book/export") as download,
    ):
        server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        server.execute(
            "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = %s",
            [name],
        )
        with pytest.raises(httpx.RemoteProtocolError):
            download.read()
        refused = client.post("/v1/submissions", content=m.simple_book("XETR", "B"))
        assert (refused.status_code, refused.headers["Retry-After"]) == (503, "2")
        assert [client.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
        server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    client.accept(m.simple_book("XETR", "B", 500))


def test_an_upload_that_cannot_be_spooled_or_stored_is_503(new_hub):
    hub = new_hub(prefix=[tool("prlimit"), "--fsize=2000000"])
    client = hub.venue("XETR")
    assert (
        "disk is full"
        in client.post("/v1/submissions", content=random.Random(0).randbytes(5 * 10**6)).text
    )
    hub.sql(
        "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END'"
    )
    hub.sql("CREATE TRIGGER no_room BEFORE INSERT ON submissions EXECUTE FUNCTION no_room()")
    refused = client.post("/v1/submissions", content=m.simple_book("XETR"))
    assert (refused.status_code, "disk is full" in refused.text) == (503, True)
    hub.sql("DROP TRIGGER no_room ON submissions")
    client.accept(m.simple_book("XETR"))
    assert len(client.items("/v1/submissions")) == 1


def test_a_dropped_upload_leaves_nothing(hub, venue):
    content = m.simple_book(venue.mic)
    head = f"POST /v1/submissions HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer {venue.key}\r\n"
    with socket.create_connection(("127.0.0.1", hub.port)) as sender:
        sender.sendall(f"{head}Content-Length: {len(content) + 1}\r\n\r\n".encode() + content)
    eventually(lambda: '"status": 499' in hub.log.read_text())
    assert venue.items("/v1/submissions") == []


def test_sigterm_lets_a_request_under_way_finish(new_hub):
    hub = new_hub()
    client = hub.venue("XETR")
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(client.submit, m.simple_book("XETR", events=15_000))
        eventually(partial(hub.sql, "SELECT FROM submissions"))
        hub.process.terminate()
        assert sending.result()["status"] == "ACPT"
    assert hub.process.wait(60) == 0


def test_two_replicas_and_a_separate_worker_are_one_service(new_hub):
    first = new_hub(intake_workers=0)
    second = new_hub(first.database_url, intake_workers=0)
    key = first.key("venue", "XETR")
    one, other = first.client(key), second.client(key)
    queued = [
        one.submit(m.simple_book("XETR", "A", 3000), ASYNC),
        other.submit(message("XETR", [("A", None)]), ASYNC),
    ]
    assert "mifir_submissions_pending 2.0" in first.admin().get("/metrics").text
    new_hub(first.database_url, command=("worker",))
    assert [other.verdict(submission)["status"] for submission in queued] == ["ACPT", "ACPT"]
    assert (exported(one), list(exported(other, as_of=1))) == ({}, ["A"])
    assert one.read("/v1/public-key") == other.read("/v1/public-key")
