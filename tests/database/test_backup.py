"""The manual's backup and restore with its two roles. Commands and SQL come from its own text."""

import pytest

from tests.support import messages as m
from tests.support.cluster import SHARDS
from tests.support.hubs import changed_url, environment, mifir, new_database
from tests.support.ledger_model import exported, message
from tests.support.manual import run_blocks
from tests.support.releases import SECOND_RELEASE
from tests.support.roles import Roles
from tests.support.tape import Tape
from tests.support.tools import sql

ONE_PROCESS = {"command": ("serve", "--workers", "1"), "intake_workers": 1}
_OWNERS = "SELECT DISTINCT tableowner FROM pg_tables WHERE schemaname = 'mifir'"
_MAY_DELETE_AUDIT = "SELECT has_table_privilege('audit_entries', 'DELETE')"


@pytest.fixture
def roles(postgres):
    return Roles(postgres)


def succeed(result):
    assert result.returncode == 0, result.stdout + result.stderr


def fill(new_hub, url):
    """Stores two messages and a quote, stops the hub, and gives the venue's key."""
    hub = new_hub(url, **ONE_PROCESS)
    venue = hub.venue("XETR")
    venue.accept(message("XETR", [("A", [1, 2])]))
    venue.accept(m.xml(m.activity("XETR", m.day_total("XETR"))))
    Tape(hub).quote("XPAR")
    hub.stop()
    return venue.key


def empty_database(postgres, roles):
    """The roles first lose their settings, as on another server."""
    for role in (roles.owner, roles.hub):
        sql(postgres, f"ALTER ROLE {role} RESET ALL")
    roles.run_manuals_sql(postgres, "how-to/operate.md", "CREATE DATABASE")
    return changed_url(postgres, dbname=f"{roles.prefix}restored")


def back_up_and_restore(postgres, source, target, folder):
    """The last of the commands is `mifir verify`, which must be clean."""
    variables = environment(database_url=source) | {"EMPTY_DATABASE_URL": target}
    # The server's own, where it is on this machine: a newer pg_restore fails on an older server.
    (programs,) = sql(postgres, "SELECT setting FROM pg_config WHERE name = 'BINDIR'")
    run_blocks("docs/how-to/operate.md", "sh external", folder, variables, programs=programs)


def assert_works(new_hub, roles, database, key):
    assert sql(database, _OWNERS) == [(roles.owner,)]
    hub = new_hub(roles.as_hub(database), **ONE_PROCESS)
    venue = hub.client(key)
    assert venue.accept(message("XETR", [("B", [3])]))["ledger_position"] == 3
    assert exported(venue) == {"A": [1, 2], "B": [3]}
    # The owner makes next month's partition, and default privileges give it to the hub's role.
    hub.sql("SELECT add_order_month('2100-01-01')")
    assert hub.sql("SELECT count(*) FROM order_blocks_2100_01") == [(0,)]
    succeed(hub.mifir("verify"))


def test_a_dump_by_the_hubs_role_restores_with_the_same_rights(
    postgres, roles, forked_mifir, new_hub, tmp_path
):
    database = new_database(postgres)
    roles.run_manuals_sql(database, "reference/database.md", "CREATE SCHEMA")
    succeed(forked_mifir("migrate", database_url=roles.as_owner(database)))
    sql(database, f"REVOKE UPDATE, DELETE ON mifir.audit_entries FROM {roles.hub}")
    key, restored = fill(new_hub, roles.as_hub(database)), empty_database(postgres, roles)
    back_up_and_restore(postgres, roles.as_hub(database), roles.as_owner(restored), tmp_path)
    assert_works(new_hub, roles, restored, key)
    assert sql(roles.as_hub(restored), _MAY_DELETE_AUDIT) == [(False,)]


def test_the_owner_backs_up_a_database_that_a_release_set_up(
    postgres, roles, code_of_release, forked_mifir, new_hub, tmp_path
):
    database = new_database(postgres)
    roles.run_manuals_sql(database, "reference/database.md", "CREATE SCHEMA")
    # The released manual granted only USAGE.
    defaults = f"ALTER DEFAULT PRIVILEGES FOR ROLE {roles.owner} IN SCHEMA mifir"
    sql(database, f"{defaults} REVOKE SELECT ON SEQUENCES FROM {roles.hub}")
    released = code_of_release(SECOND_RELEASE)
    succeed(mifir("migrate", code=released, database_url=roles.as_owner(database)))
    succeed(forked_mifir("migrate", database_url=roles.as_owner(database)))
    key, restored = fill(new_hub, roles.as_hub(database)), empty_database(postgres, roles)
    back_up_and_restore(postgres, roles.as_owner(database), roles.as_owner(restored), tmp_path)
    assert_works(new_hub, roles, restored, key)

    roles.run_manuals_sql(database, "reference/database.md", "ON ALL SEQUENCES")
    assert sql(roles.as_hub(database), "SELECT last_value > 0 FROM submission_numbers") == [(True,)]


@pytest.mark.parametrize("is_joined_first", [True, False])
def test_a_cluster_is_restored_and_distributed_again(
    postgres, cluster, roles, forked_mifir, new_hub, tmp_path, is_joined_first
):
    if not cluster:
        pytest.skip("needs a Citus coordinator with workers in TEST_POSTGRES_URL")
    database, distribute = new_database(postgres), ("distribute", "--shards", SHARDS)
    cluster.join(database)
    roles.run_manuals_sql(database, "reference/database.md", "CREATE SCHEMA")
    succeed(forked_mifir("migrate", database_url=roles.as_owner(database)))
    succeed(forked_mifir(*distribute, database_url=roles.as_owner(database)))
    key, restored = fill(new_hub, roles.as_hub(database)), empty_database(postgres, roles)
    if is_joined_first:
        cluster.join(restored)
    back_up_and_restore(postgres, roles.as_owner(database), roles.as_owner(restored), tmp_path)
    if not is_joined_first:
        cluster.join(restored)
    succeed(forked_mifir(*distribute, database_url=roles.as_owner(restored)))
    assert_works(new_hub, roles, restored, key)
