"""Spreads the large tables over the workers of a Citus cluster, for `mifir distribute`.

Citus chooses a row's worker by one column, the table's distribution key. Reports and records are
distributed by their reporting entity. Original files and findings are distributed by the id of the
API key that sent them. All other tables stay on the coordinator.
"""

from typing import NamedTuple

import sqlalchemy as sa

from app.database import locks
from app.database.embedded import DatabaseError
from app.database.engine import run, scalar

# Tables with the same distribution key are colocated: rows with equal keys are on the same worker.
# An entity's joins and writes therefore stay on one worker.
TABLES_BY_KEY = {
    "entity": (
        "order_reports",
        "order_report_parts",
        "order_blocks",
        "instrument_blocks",
        "activity_records",
    ),
    "key_id": ("originals", "findings"),
}
_HAS_CITUS = "SELECT true FROM pg_extension WHERE extname = 'citus'"
_WORKERS = "SELECT count(*) FROM citus_get_active_worker_nodes()"
_BYTES_ON_WORKERS = """
    SELECT coalesce(sum(result::bigint), 0)
    FROM run_command_on_workers('SELECT pg_database_size(current_database())') WHERE success
"""
_DISTRIBUTED = """
    SELECT relname AS name, column_to_column_name(logicalrelid, partkey) AS key, colocationid
    FROM pg_dist_partition JOIN pg_class ON oid = logicalrelid
    WHERE partkey IS NOT NULL AND NOT relispartition AND pg_table_is_visible(oid) ORDER BY relname
"""
_DISTRIBUTE = """
    SELECT create_distributed_table(%(table)s, %(key)s, colocate_with => %(beside)s)
"""
# The view `active_order_events` calls these functions from inside another function. Citus does not
# look there, so we must copy them to the workers ourselves.
_INNER_FUNCTIONS = ("order_block_column(bytea, int, text, bool)", "order_block_events(bytea, int)")


class Distribution(NamedTuple):
    """The result of `distribute`: the tables that it moved, and the number of workers."""

    moved: list[str]
    workers: int


def distribute(connection: sa.Connection, shards: int) -> Distribution:
    """Moves each large table that is not yet distributed to the workers, with its data.

    All of it happens in the caller's transaction, because the hub cannot work with only some of the
    tables moved.
    """
    workers = _count_workers(connection)
    locks.lock(connection, locks.PARTITIONS)
    run(connection, "SET LOCAL lock_timeout = '10s'")
    run(connection, "SET LOCAL citus.multi_shard_modify_mode = sequential")
    run(connection, f"SET LOCAL citus.shard_count = {shards:d}")
    run(connection, "SET LOCAL citus.shard_replication_factor = 1")
    for function in _INNER_FUNCTIONS:
        run(connection, "SELECT create_distributed_function(%(name)s)", {"name": function})
    moved = []
    for key, tables in TABLES_BY_KEY.items():
        done = _already_distributed(connection, key, tables)
        for table in [table for table in tables if table not in done]:
            arguments = {"table": table, "key": key, "beside": done[0] if done else "none"}
            run(connection, _DISTRIBUTE, arguments)
            done.append(table)
            moved.append(table)
    for table in moved:
        emptying = "SELECT truncate_local_data_after_distributing_table(%(table)s)"
        run(connection, emptying, {"table": table})
    return Distribution(moved, workers)


def _count_workers(connection: sa.Connection) -> int:
    """Returns the number of workers. Raises `DatabaseError` if there is none, or no Citus."""
    if not scalar(connection, _HAS_CITUS):
        raise DatabaseError(
            "This database lacks the citus extension. Run `CREATE EXTENSION citus` in it, on the "
            "coordinator and on each worker; see docs/how-to/citus.md. Nothing was changed."
        )
    if not (workers := int(scalar(connection, _WORKERS))):
        raise DatabaseError(
            "Citus has no workers in this database. Add each with "
            "`SELECT citus_add_node('HOST', PORT)`; see docs/how-to/citus.md. "
            "Nothing was changed."
        )
    return workers


def _already_distributed(connection: sa.Connection, key: str, tables: tuple[str, ...]) -> list[str]:
    """Returns those of `tables` that are distributed already.

    It raises `DatabaseError` unless they are all distributed by `key`, and colocated.
    """
    rows = [row for row in run(connection, _DISTRIBUTED) if row.name in tables]
    names = [row.name for row in rows]
    if any((row.key, row.colocationid) != (key, rows[0].colocationid) for row in rows):
        raise DatabaseError(
            f"Some tables are distributed, but not together by {key}. "
            f"Run `{_undistribute_sql(names)}`, and then this command again. Nothing was changed."
        )
    return names


def refuse_distributed_rows(connection: sa.Connection) -> None:
    """Raises `DatabaseError` if a database that has `order_events` was distributed by hand.

    That table belongs to the first stored format, which has a row for each event. The migration
    that converts it works only on a single server.
    """
    has_rows = scalar(connection, "SELECT to_regclass('order_events')")
    if not (has_rows and scalar(connection, _HAS_CITUS)):
        return
    ours = {"order_events"}.union(*TABLES_BY_KEY.values())
    if names := [row.name for row in run(connection, _DISTRIBUTED) if row.name in ours]:
        raise DatabaseError(
            "Tables that were distributed by hand cannot be converted where they are. Bring them "
            f"back to the coordinator with `{_undistribute_sql(names)}`. "
            "Then run `mifir migrate` and `mifir distribute`. Nothing was changed."
        )


def _undistribute_sql(tables: list[str]) -> str:
    return " ".join(f"SELECT undistribute_table('{table}');" for table in tables)


def bytes_in_use(connection: sa.Connection) -> int:
    """Returns the size of the hub's database, with that on every worker that answers."""
    size = scalar(connection, "SELECT pg_database_size(current_database())")
    if scalar(connection, _HAS_CITUS):
        size += scalar(connection, _BYTES_ON_WORKERS)
    return int(size)
