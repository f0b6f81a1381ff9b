"""What only a Citus cluster can show. On one, every other test runs on distributed tables too."""

import os
import re
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from app.database.citus.distribution import TABLES_BY_KEY
from tests.support import messages as m
from tests.support.cluster import SHARDS, Cluster, SpareNode
from tests.support.hubs import changed_url, new_database
from tests.support.ledger_model import exported, message
from tests.support.releases import database_of
from tests.support.roles import Roles, manuals_sql
from tests.support.tools import eventually, sql

MICS = ("XETR", "XPAR", "XAMS", "XMAD", "XBRU", "XLIS", "XWBO", "XHEL")
TABLES = [table for tables in TABLES_BY_KEY.values() for table in tables]
ONE_PROCESS = {"command": ("serve", "--workers", "1"), "intake_workers": 1}
_TIME_OF_WRITING = re.compile(rb'SubmissnDtTm[>": ]+[0-9T:.-]+Z')
_PORTS_WITH_ROWS = """
    SELECT DISTINCT nodeport FROM run_command_on_placements(%s, 'SELECT count(*) FROM %%s')
    WHERE result::int > 0
"""
_GATHER = """
    SELECT citus_move_shard_placement(shardid, nodename, nodeport, %s, %s, 'block_writes')
    FROM pg_dist_shard JOIN pg_dist_shard_placement USING (shardid)
    WHERE logicalrelid = %s::regclass AND nodeport <> %s LIMIT 1
"""
_HOLD_BACK_PREPARING = """
    SET citus.enable_ddl_propagation = off;
    CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS
        'BEGIN PERFORM pg_advisory_xact_lock(7); RETURN NULL; END';
    CREATE CONSTRAINT TRIGGER hold AFTER INSERT ON originals_{shard} INITIALLY DEFERRED
        FOR EACH ROW EXECUTE FUNCTION hold();
    SELECT pg_advisory_lock(7)
"""


@pytest.fixture
def citus(cluster):
    return cluster or pytest.skip("needs a Citus coordinator with workers in TEST_POSTGRES_URL")


@pytest.fixture
def spare(citus):
    if not (folder := os.environ.get("TEST_CITUS_SPARE")):
        pytest.skip("needs the data folder of a Citus server that it may kill in TEST_CITUS_SPARE")
    node = SpareNode(folder, citus.url)
    yield node
    node.start()


@pytest.fixture
def empty(forked_mifir, postgres):
    url = new_database(postgres)
    assert forked_mifir("migrate", database_url=url).returncode == 0
    return url


@pytest.fixture
def split_hub(citus, spare, empty, new_hub):
    """Every entity is on the spare node, and every sender on another worker."""
    Cluster(citus.url, [citus.workers[0], spare.address]).distribute(empty)
    for table, (host, port) in (("order_reports", spare.address), ("originals", citus.workers[0])):
        while sql(empty, _GATHER, host, port, table, port):
            pass
    return new_hub(empty, **ONE_PROCESS)


def fill(hub):
    for mic in MICS:
        venue = hub.venue(mic)
        venue.accept(message(mic, [("A", [1, 2]), ("B", [3])]))
        venue.accept(message(mic, [("A", None), ("C", [4, 5])]))
        venue.accept(m.xml(m.activity(mic, m.day_total(mic))))
        assert venue.submit(b"<no message/>")["status"] in ("RJCT", "CRPT")


def everything(hub):
    admin = hub.admin()
    exports = [
        admin.pages(f"/v1/{ledger}/export", entity=mic, format=form, envelope=False, **past)
        for mic in MICS
        for ledger, form, past in (
            ("order-book", "xml", {}),
            ("order-book", "json", {"as_of": 1}),
            ("trading-activity", "csv", {}),
        )
    ]
    assert all(exports)
    exports = [[_TIME_OF_WRITING.sub(b"", page) for page in pages] for pages in exports]
    evidence = [
        admin.get(f"/v1/submissions/{submission['id']}/{part}").raise_for_status().content
        for submission in admin.items("/v1/submissions")
        for part in ("original", "findings")
    ]
    return exports, evidence, sorted(hub.sql("SELECT e::text FROM active_order_events AS e"))


def ports_with_rows(hub, *tables):
    return {port for table in tables for (port,) in hub.sql(_PORTS_WITH_ROWS, table)}


def test_without_the_extension_it_says_so(forked_mifir, empty):
    refused = forked_mifir("distribute", database_url=empty)
    assert (refused.returncode, "CREATE EXTENSION citus" in refused.stderr) == (6, True)


def test_without_workers_it_says_so(citus, forked_mifir, empty):
    sql(empty, "CREATE EXTENSION citus")
    refused = forked_mifir("distribute", database_url=empty)
    assert (refused.returncode, "citus_add_node" in refused.stderr) == (6, True)


def test_distributing_a_hub_with_data_changes_no_answer(citus, empty, new_hub):
    hub = new_hub(empty, **ONE_PROCESS)
    fill(hub)
    before = everything(hub)
    citus.join(empty)
    first, again = (hub.mifir("distribute", "--shards", SHARDS) for _ in range(2))
    assert all(table in first.stdout for table in TABLES), first.stderr
    assert "already" in again.stdout, again.stderr
    assert everything(hub) == before
    # So few events are never copied by instrument.
    for table in set(TABLES_BY_KEY["entity"]) - {"instrument_blocks"}:
        assert ports_with_rows(hub, table) == {port for _, port in citus.workers}
    assert ports_with_rows(hub, "originals")
    assert hub.sql("SELECT pg_relation_size('originals')") == [(0,)]
    assert hub.venue("XETR").accept(m.simple_book("XETR", "NEXT"))["ledger_position"] == 4
    assert hub.mifir("verify").returncode == 0


def test_rows_distributed_by_hand_are_refused_with_advice_that_works(
    citus, postgres, forks, forked_mifir, release_code, new_hub
):
    database = database_of(release_code, postgres, forks)
    citus.join(database)
    for table in ("order_events", "order_reports", "order_report_parts"):
        sql(database, "SELECT create_distributed_table(%s, 'entity', shard_count => 2)", table)
    old = new_hub(database, code=release_code, **ONE_PROCESS)
    venue = old.venue("XETR")
    venue.accept(message("XETR", [("A", [1, 2])]))
    old.stop()
    refused = forked_mifir("migrate", database_url=database)
    assert refused.returncode == 6
    sql(database, re.search(r"`(SELECT .*?)`", refused.stderr)[1])
    for command in (["migrate"], ["distribute", "--shards", SHARDS]):
        done = forked_mifir(*command, database_url=database)
        assert done.returncode == 0, done.stderr
    assert exported(new_hub(database, **ONE_PROCESS).client(venue.key)) == {"A": [1, 2]}


def test_a_third_worker_added_and_rebalanced_changes_no_answer(citus, spare, empty, new_hub):
    # Not a copy of the template, whose name Citus would look for on the new worker.
    citus.distribute(empty)
    hub = new_hub(empty, **ONE_PROCESS)
    fill(hub)
    before = everything(hub)
    Cluster(citus.url, [spare.address]).add_workers(hub.database_url)
    hub.sql(
        """SELECT rebalance_table_shards(
            rebalance_strategy => 'by_shard_count', shard_transfer_mode => 'force_logical')"""
    )
    assert spare.address[1] in ports_with_rows(hub, "order_blocks")
    assert everything(hub) == before
    assert hub.mifir("verify").returncode == 0


def test_a_worker_killed_during_an_upload_only_delays_it(split_hub, spare):
    hub, venue, events = split_hub, split_hub.venue("XETR"), list(range(1, 9000))
    with psycopg.connect(hub.database_url) as blocker:
        blocker.execute("LOCK ledger_positions IN SHARE MODE")
        sent = venue.submit(message("XETR", [("LARGE", events)]), {"Prefer": "respond-async"})
        eventually(lambda: hub.sql("SELECT FROM submissions WHERE records_checked > 0"))
        spare.crash()
    other = hub.venue("XPAR")
    assert other.post("/v1/submissions", content=m.simple_book("XPAR")).status_code == 503
    assert venue.get("/v1/order-book/export").status_code == 503
    assert venue.get("/readyz").status_code == 503
    # More failures than a file is allowed attempts.
    eventually(lambda: hub.log.read_text().count("work was interrupted") > 6)
    spare.start()
    assert venue.verdict(sent)["status"] == "ACPT"
    assert (exported(venue), hub.unowned_events()) == ({"LARGE": events}, 0)
    assert hub.sql("SELECT count(*), max(ledger_position) FROM submissions") == [(1, 1)]
    assert hub.mifir("verify").returncode == 0


def test_a_commit_that_a_worker_has_yet_to_finish_is_never_read_as_absent(citus, split_hub, spare):
    hub, venue = split_hub, split_hub.venue("XETR")
    venue.accept(message("XETR", [("A", [1])]))
    ((shard,),) = hub.sql(
        "SELECT get_shard_id_for_distribution_column('originals', key_id) FROM submissions"
    )
    host, port = citus.workers[0]
    with (
        psycopg.connect(changed_url(hub.database_url, host=host, port=port)) as other_worker,
        psycopg.connect(hub.database_url) as recovery,
        ThreadPoolExecutor(1) as pool,
    ):
        other_worker.execute(_HOLD_BACK_PREPARING.format(shard=shard))
        other_worker.commit()
        sending = pool.submit(venue.accept, message("XETR", [("B", [2])]))
        eventually(lambda: sql(spare.url, "SELECT FROM pg_prepared_xacts"))
        spare.crash()
        other_worker.execute("SELECT pg_advisory_unlock(7)")
        assert sending.result()["ledger_position"] == 2
        recovery.execute("LOCK pg_dist_transaction IN SHARE MODE")
        spare.start()
        # The first may only find that its connection to the worker is dead.
        for _ in range(2):
            assert venue.get("/v1/order-book/export").status_code == 503
        cancelling = venue.post("/v1/submissions", content=message("XETR", [("B", None)]))
        assert cancelling.status_code == 503
    eventually(lambda: venue.get("/v1/order-book/export").is_success)
    assert exported(venue) == {"A": [1], "B": [2]}


def test_a_lone_worker_commits_nothing_that_the_coordinator_does_not(citus, forked_mifir, new_hub):
    # Migrated after the worker has joined, as on a new cluster.
    database = new_database(citus.url)
    Cluster(citus.url, citus.workers[:1]).join(database)
    for command in (["migrate"], ["distribute", "--shards", SHARDS]):
        done = forked_mifir(*command, database_url=database)
        assert done.returncode == 0, done.stderr
    hub = new_hub(database, **ONE_PROCESS)
    venue = hub.venue("XETR")
    venue.accept(message("XETR", [("A", [1])]))
    ending = """SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
        WHERE NOT granted AND query = 'COMMIT' AND datname = current_database()"""
    with ThreadPoolExecutor(1) as pool, psycopg.connect(database) as blocker:
        # Only a commit in two phases writes there.
        blocker.execute("LOCK pg_dist_transaction IN SHARE MODE")
        cancelling = pool.submit(venue.cancel, "XETR", "A")
        eventually(lambda: cancelling.done() or hub.sql(ending))
        assert cancelling.result().status_code == 503
    assert exported(venue) == {"A": [1]}


@pytest.mark.parametrize("headers", [{}, {"Prefer": "respond-async"}])
def test_the_manuals_roles_take_a_months_first_book_and_isolate_its_entity(
    citus, forked_mifir, new_hub, headers
):
    database, roles = new_database(citus.url), Roles(citus.url)
    citus.join(database)
    owner, server = roles.as_owner(database), roles.as_hub(database)
    roles.run_manuals_sql(database, "reference/database.md", "CREATE SCHEMA")
    for command in (["migrate"], ["distribute", "--shards", SHARDS]):
        done = forked_mifir(*command, database_url=owner)
        assert done.returncode == 0, done.stderr
    hub = new_hub(server, **ONE_PROCESS)
    venue = hub.venue("XETR")
    assert venue.verdict(venue.submit(message("XETR", [("A", [1])]), headers))["status"] == "ACPT"
    assert "Traceback" not in hub.log.read_text()
    isolate = manuals_sql("how-to/citus.md", "isolate")
    sql(changed_url(database, options="-c search_path=mifir"), isolate)
    venue.accept(message("XETR", [("B", [2])]))
    assert exported(venue) == {"A": [1], "B": [2]}


def set_workers_default(citus, hub, workers, setting, value):
    """Also ends the hub's sessions, so that it opens new ones on the workers."""
    ((name,),) = hub.sql("SELECT current_database()")
    for host, port in workers:
        worker = changed_url(citus.url, host=host, port=port)
        alone = "SET citus.enable_ddl_propagation = off"
        sql(worker, f"{alone}; ALTER DATABASE {name} SET {setting} = {value}")
    hub.sql(
        """SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity
        WHERE application_name = 'mifir-hub' AND datname = current_database()"""
    )


def test_a_worker_that_would_alter_values_is_given_none(citus, new_hub):
    hub = new_hub(**ONE_PROCESS)
    venue, content = hub.venue("XETR"), message("XETR", [("A", [1])])
    set_workers_default(citus, hub, citus.workers, "standard_conforming_strings", "off")
    assert "standard_conforming_strings" in venue.get("/readyz").text
    assert "standard_conforming_strings" in hub.mifir("worker").stderr
    for headers in ({}, {"Prefer": "respond-async"}):
        assert venue.post("/v1/submissions", content=content, headers=headers).status_code == 503
    assert hub.sql("SELECT count(*) FROM submissions") == [(0,)]
    set_workers_default(citus, hub, citus.workers, "standard_conforming_strings", "on")
    sent = venue.accept(content)
    assert venue.get(f"/v1/submissions/{sent['id']}/original").content == content

    set_workers_default(citus, hub, citus.workers[:1], "default_transaction_read_only", "on")
    assert venue.get("/readyz").json()["detail"] == "A worker of the Citus cluster is read-only."
