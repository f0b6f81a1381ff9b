"""A database that someone else runs: its URL, its defaults, and a role that owns nothing."""

import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from urllib.parse import quote

import psycopg
import pytest

from app.database.engine import create_engine, scalar
from tests.support import messages as m
from tests.support.hubs import Hub, changed_url, free_port
from tests.support.servers import LoopbackPostgres
from tests.support.tape import Tape, events
from tests.support.tools import ROOT, eventually

ASYNC = {"Prefer": "respond-async"}
PASSWORD = "a b/c%d"
# Each with what the hub's sessions must have instead.
ROLE_DEFAULTS = {
    "default_transaction_isolation": ("repeatable read", "read committed"),
    "default_transaction_deferrable": ("on", "off"),
    "DateStyle": ("SQL, DMY", "ISO, MDY"),
    "IntervalStyle": ("sql_standard", "postgres"),
    "TimeZone": ("Pacific/Chatham", "UTC"),
    "client_encoding": ("LATIN1", "UTF8"),
    "bytea_output": ("escape", "hex"),
    "standard_conforming_strings": ("off", "on"),
    "extra_float_digits": ("-10", "1"),
    "array_nulls": ("off", "on"),
    "transform_null_equals": ("on", "off"),
    "quote_all_identifiers": ("on", "off"),
    "exit_on_error": ("on", "off"),
    "synchronous_commit": ("off", "on"),
    "lock_timeout": ("1ms", "0"),
    "statement_timeout": ("500ms", "0"),
    "transaction_timeout": ("600ms", "0"),
    "idle_session_timeout": ("500ms", "0"),
    "idle_in_transaction_session_timeout": ("500ms", "0"),
}
LONGER_THAN_ANY_TIMEOUT = 0.8


@pytest.fixture(scope="module")
def server(forked_mifir, tmp_path_factory):
    """With the manual's roles, and its schema."""
    with LoopbackPostgres(tmp_path_factory.mktemp("server")) as server:
        for role in ("mifir_owner", "mifir_hub"):
            server.sql(f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'")
        page = (ROOT / "docs/reference/database.md").read_text()
        server.sql(re.search(r"```sql\n(.*?)```", page, re.S)[1])
        migrated = forked_mifir("migrate", database_url=url_of(server, "mifir_owner"))
        assert migrated.returncode == 0, migrated.stderr
        # So that only the URL leads to the schema.
        server.sql("ALTER ROLE mifir_hub RESET search_path")
        for name, (value, _) in ROLE_DEFAULTS.items():
            server.sql(f"ALTER ROLE mifir_hub SET {name} = '{value}'")
        yield server


def url_of(server, role, search_path="mifir"):
    options = quote(f"-c search_path={search_path}")
    login = f"{role}:{quote(PASSWORD, '')}"
    return f"postgres://{login}@127.0.0.1:{server.port}/postgres?options={options}"


@pytest.fixture(scope="module")
def hub(forks, server, tmp_path_factory):
    settings = {"pool_size": 4, "pool_idle_seconds": 1, "max_attempts": 2}
    folder = tmp_path_factory.mktemp("hub")
    hub = Hub(url_of(server, "mifir_hub"), folder, forks=forks, **settings).start()
    # For the test's own SQL.
    hub.database_url = changed_url(server.url, options="-c search_path=mifir")
    yield hub
    hub.stop()


def ask(url, question):
    engine = create_engine(url)
    try:
        with engine.connect() as connection:
            return scalar(connection, question)
    finally:
        engine.dispose()


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://mifir_hub:{escaped}@127.0.0.1:{port}/postgres?options={options}",
        "postgres://mifir_hub:{escaped}@127.0.0.1:{closed},localhost:{port}/postgres?options={options}",
        "postgresql://mifir_hub:{escaped}@[::1]:{port}/postgres?options={options}",
        "postgresql://mifir_hub:{escaped}@{folder}:{port}/postgres?options={options}",
        "postgresql:///postgres?host={folder}&port={port}&user=mifir_hub&password={escaped}"
        "&options={options}&connect_timeout=9&sslmode=disable",
        "host=127.0.0.1,127.0.0.1 port={closed},{port} user=mifir_hub password='{password}' "
        "dbname=postgres options='-c search_path=mifir'",
        "postgresql+psycopg://mifir_hub:{escaped}@127.0.0.1:{port}/postgres?options={options}",
        "postgresql://mifir_hub:{password}@127.0.0.1:{port}/postgres?options={options}",
        "postgresql://mifir_hub:{escaped}@127.0.0.1:{port}/postgres?options=-c+search_path%3Dmifir",
        "postgresql://mifir_hub:{escaped}@/postgres?host=127.0.0.1:{closed}&host=127.0.0.1:{port}"
        "&options={options}",
    ],
)
def test_each_form_of_connection_string_reaches_the_tables(server, form):
    if "::1" in form:
        with socket.socket(socket.AF_INET6 if socket.has_ipv6 else socket.AF_INET) as probe:
            if probe.connect_ex(("::1", server.port)):
                pytest.skip("this machine has no IPv6 loopback")
    ((folder,),) = server.sql("SHOW unix_socket_directories")
    url = form.format(
        password=PASSWORD,
        escaped=quote(PASSWORD, ""),
        port=server.port,
        closed=free_port(),
        folder=quote(folder, ""),
        options=quote("-c search_path=mifir"),
    )
    assert ask(url, "SELECT current_user FROM alembic_version") == "mifir_hub"


def test_libpqs_variables_and_service_file_fill_in_the_rest(server, monkeypatch, tmp_path):
    (tmp_path / "services").write_text(f"[hub]\nhost=127.0.0.1\nport={server.port}\n")
    monkeypatch.setenv("PGSERVICEFILE", str(tmp_path / "services"))
    given = {"USER": "mifir_hub", "PASSWORD": PASSWORD, "DATABASE": "postgres"}
    for name, value in (given | {"OPTIONS": "-c search_path=public,mifir"}).items():
        monkeypatch.setenv(f"PG{name}", value)
    assert ask("service=hub", "SELECT current_schema()") == "mifir"
    monkeypatch.setenv("PGHOST", "127.0.0.1,127.0.0.1")
    monkeypatch.setenv("PGPORT", f"{free_port()},{server.port}")
    assert ask("postgresql://", "SELECT current_schema()") == "mifir"


@pytest.mark.parametrize("name", ROLE_DEFAULTS)
def test_a_default_of_the_role_does_not_reach_the_hub(server, name):
    assert ask(url_of(server, "mifir_hub"), f"SHOW {name}") == ROLE_DEFAULTS[name][1]


def test_submissions_at_once_are_all_accepted_and_idle_connections_go_back(hub):
    client = hub.venue("XETR")
    books = [m.xml(m.book("XETR", m.new(f"R\\{n}é", m.event("XETR", n + 1)))) for n in range(40)]
    with ThreadPoolExecutor(8) as pool:
        assert {sent["status"] for sent in pool.map(client.submit, books)} == {"ACPT"}
    assert len(m.exported_reports(client.pages(format="json"))) == 40
    sessions = partial(hub.sql, "SELECT FROM pg_stat_activity WHERE usename = 'mifir_hub'")
    # What stays is one listener for each HTTP process, and each worker's own.
    staying = len(hub.family()) - 1
    assert len(sessions()) > staying
    eventually(lambda: len(sessions()) <= staying, 10)


def test_a_slow_upload_and_a_long_wait_outlast_the_timeouts(hub):
    client, content = hub.venue("XPAR"), m.simple_book("XPAR", events=1000)

    def slowly():
        yield content[:100]
        time.sleep(LONGER_THAN_ANY_TIMEOUT)
        yield content[100:]

    with psycopg.connect(hub.database_url) as blocker:
        blocker.execute("LOCK ledger_positions IN SHARE MODE")
        sent = client.submit(slowly(), ASYNC)
        waiting = partial(
            hub.sql,
            """SELECT pid, waitstart FROM pg_locks
               WHERE relation = 'ledger_positions'::regclass AND waitstart IS NOT NULL""",
        )
        waiter = eventually(waiting, 20)
        time.sleep(LONGER_THAN_ANY_TIMEOUT)
        assert waiting() == waiter
    assert client.verdict(sent)["status"] == "ACPT"


def test_the_stream_carries_what_is_published(hub):
    tape = Tape(hub)
    tape.quote("XETR")
    assert tape.isin in next(events(tape.reader, params={"after": 0}))[1]


@pytest.mark.parametrize("error", ["query_canceled", "out_of_memory", "division_by_zero"])
def test_a_file_that_always_fails_stops_holding_back_its_sender(hub, error):
    client = hub.venue("XAMS")
    hub.sql(
        f"""CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE {error}; END';
        CREATE TRIGGER fail BEFORE INSERT ON order_reports EXECUTE FUNCTION fail()"""
    )
    try:
        verdict = client.verdict(client.submit(m.simple_book("XAMS", error), ASYNC))
    finally:
        hub.sql("DROP FUNCTION fail CASCADE")
    assert m.rules_of(verdict) == ["HUB-500"]
    client.accept(m.simple_book("XAMS", error))


def test_readiness_follows_a_server_that_turns_read_only_and_back(server, hub):
    client, content = hub.venue("XMAD"), m.simple_book("XMAD")
    server.configure("default_transaction_read_only", "on")
    try:
        eventually(lambda: "default_transaction_read_only" in client.get("/readyz").text, 10)
        assert client.post("/v1/submissions", content=content).status_code == 503
        assert client.get("/v1/submissions").status_code == 200
    finally:
        server.configure("default_transaction_read_only", "off")
    assert client.get("/readyz").status_code == 200
    assert client.verdict(client.submit(content, ASYNC))["status"] == "ACPT"


def test_a_missing_grant_is_named_by_readiness_and_at_start(hub):
    hub.sql("REVOKE INSERT ON originals FROM mifir_hub")
    try:
        readiness, start = hub.client().get("/readyz"), hub.mifir("worker")
    finally:
        hub.sql("GRANT INSERT ON originals TO mifir_hub")
    reason = "The hub's role lacks INSERT on originals."
    assert (readiness.status_code, readiness.json()["detail"]) == (503, reason)
    assert (start.returncode, start.stderr) == (6, f"mifir: {reason}\n")


@pytest.mark.parametrize(
    ("doing", "undoing", "reason"),
    [
        (
            "ALTER TABLE findings ENABLE ROW LEVEL SECURITY",
            "ALTER TABLE findings DISABLE ROW LEVEL SECURITY",
            "Row security applies to the hub's role on findings.",
        ),
        (
            "REVOKE EXECUTE ON FUNCTION pg_notify FROM PUBLIC",
            "GRANT EXECUTE ON FUNCTION pg_notify TO PUBLIC",
            "The hub's role lacks EXECUTE on pg_notify.",
        ),
        (
            "REVOKE SELECT ON pg_locks FROM PUBLIC",
            "GRANT SELECT ON pg_locks TO PUBLIC",
            "The hub's role lacks SELECT on pg_locks.",
        ),
    ],
)
def test_readiness_names_what_a_hardened_server_withholds(hub, doing, undoing, reason):
    client = hub.client()
    hub.sql(doing)
    try:
        readiness = client.get("/readyz")
    finally:
        hub.sql(undoing)
    assert (readiness.status_code, readiness.json()["detail"]) == (503, reason)
    assert client.get("/readyz").status_code == 200


def test_a_command_that_cannot_use_the_database_says_why_in_one_line(forked_mifir, server):
    for command, url, code, reason in [
        ("migrate", url_of(server, "mifir_hub", "public"), 6, "permission denied for schema"),
        ("migrate", url_of(server, "mifir_owner", "absent"), 6, "Create the schema"),
        ("worker", url_of(server, "mifir_hub", "public"), 6, "are in the schema mifir"),
        ("migrate", f"{server.url}?colour=red", 2, 'the option "colour"'),
        ("migrate", "password=very secret", 2, "must have the form"),
    ]:
        result = forked_mifir(command, database_url=url)
        (line,) = result.stderr.splitlines()
        assert (result.returncode, reason in line, "secret" in line) == (code, True, False), line
