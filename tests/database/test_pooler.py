"""The hub behind a real PgBouncer."""

import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from app.database.embedded import DatabaseError
from app.database.pooler import require_own_sessions
from tests.support.hubs import Hub, free_port
from tests.support.ledger_model import message
from tests.support.servers import LoopbackPostgres
from tests.support.tools import eventually, sql, tool

# Each is a name under which PgBouncer offers the same database.
POOLS = {
    "session": "pool_mode=session pool_size=50",
    "transaction": "pool_mode=transaction",
    "statement": "pool_mode=statement",
    "lone": "pool_mode=transaction pool_size=1",
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with LoopbackPostgres(tmp_path_factory.mktemp("server")) as server:
        yield server


@contextmanager
def pgbouncer(server, folder, *settings):
    """Gives the URL of each pool."""
    program, port = tool(shutil.which("pgbouncer") or "/usr/sbin/pgbouncer"), free_port()
    target = make_conninfo(**conninfo_to_dict(server.url))
    lines = [
        "[databases]",
        *(f"{name} = {target} {options}" for name, options in POOLS.items()),
        "[pgbouncer]",
        "listen_addr = 127.0.0.1",
        f"listen_port = {port}",
        "unix_socket_dir =",
        "auth_type = any",
        *settings,
    ]
    (folder / "pgbouncer.ini").write_text("\n".join(lines) + "\n")
    # PgBouncer refuses to run as root.
    account = ["--user", "nobody"] if os.geteuid() == 0 else []
    with subprocess.Popen([program, *account, folder / "pgbouncer.ini"]) as process:
        try:
            urls = {name: f"postgresql://mifir@127.0.0.1:{port}/{name}" for name in POOLS}
            eventually(lambda: sql(urls["session"], "SELECT true"), 20)
            yield urls
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def pools(server, tmp_path_factory):
    with pgbouncer(server, tmp_path_factory.mktemp("pgbouncer")) as urls:
        yield urls


@pytest.mark.parametrize(
    ("pool", "command"),
    [
        ("transaction", "serve --port 0"),
        ("transaction", "worker"),
        ("transaction", "migrate"),
        ("transaction", "verify"),
        ("transaction", "purge --before 2020-01 --yes"),
        ("statement", "migrate"),
        ("lone", "migrate"),
    ],
)
def test_a_command_refuses_shared_sessions_and_says_what_to_do(forked_mifir, pools, pool, command):
    refused = forked_mifir(*command.split(), database_url=pools[pool])
    (line,) = refused.stderr.splitlines()
    assert (refused.returncode, "pool_mode = session" in line) == (6, True), line
    # The pool's other clients get none of the hub's settings.
    assert sql(pools[pool], "SHOW client_min_messages") == [("notice",)]


def test_a_pooler_that_rotates_its_sessions_is_detected(server, tmp_path):
    with pgbouncer(server, tmp_path, "server_round_robin = 1") as pools:
        for sessions in (1, 2, 3, 4):
            clients = [psycopg.connect(pools["transaction"]) for _ in range(sessions)]
            # Each open transaction makes the pool keep one more session.
            for client in clients:
                client.execute("SELECT")
            for client in clients:
                client.commit()
                client.close()
            with pytest.raises(DatabaseError, match="pooler"):
                require_own_sessions(pools["transaction"])
            require_own_sessions(pools["session"])


def test_a_busy_pooler_is_detected_every_time(pools):
    with ThreadPoolExecutor(6) as threads:
        checks = [threads.submit(require_own_sessions, pools["transaction"]) for _ in range(30)]
    assert {type(check.exception()) for check in checks} == {DatabaseError}


def test_a_hub_works_in_session_mode(forks, forked_mifir, pools, tmp_path):
    migrated = forked_mifir("migrate", database_url=pools["session"])
    assert migrated.returncode == 0, migrated.stderr
    hub = Hub(pools["session"], tmp_path, forks=forks, pool_size=4, intake_workers=1).start()
    try:
        venue = hub.venue("XETR")
        venue.accept(message("XETR", [("A", [1])]))
        queued = venue.submit(message("XETR", [("B", [2])]), {"Prefer": "respond-async"})
        assert venue.verdict(queued)["status"] == "ACPT"
        assert hub.mifir("verify").returncode == 0
    finally:
        hub.stop()
