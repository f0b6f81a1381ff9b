"""Opens database sessions that all behave alike.

An operator can set defaults for a server, a database or a role: timeouts, the isolation level, date
formats and more. Some of them would break the hub or alter its values. So each new session first
sets everything that the hub depends on.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import psycopg
from psycopg.rows import namedtuple_row

from app.database.address import connection_string
from app.logs import log

_RECONNECT_SECONDS = 0.5
_SETTINGS = {
    # No timeout may apply. Storing a large file takes long, a worker holds its claim on a
    # submission in an idle session, and a submission waits for its turn by waiting for a lock.
    "statement_timeout": "0",
    "lock_timeout": "0",
    "idle_session_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    # A statement after a lock must see what the lock's last holder wrote.
    "default_transaction_isolation": "read committed",
    "default_transaction_deferrable": "off",
    # These fix how values are written and read, and how queries are planned and answered.
    "timezone": "UTC",
    "datestyle": "ISO, MDY",
    "intervalstyle": "postgres",
    "bytea_output": "hex",
    "extra_float_digits": "1",
    "standard_conforming_strings": "on",
    "array_nulls": "on",
    "transform_null_equals": "off",
    "quote_all_identifiers": "off",
    "gin_fuzzy_search_limit": "0",
    "exit_on_error": "off",
    "client_min_messages": "warning",
    "jit": "off",
    "plan_cache_mode": "auto",
    "enable_partition_pruning": "on",
    # On Citus, verifying and purging gather more than its limit of 1 GB on the coordinator.
    "citus.max_intermediate_result_size": "-1",
    # With these, the server notices when a worker's whole machine has gone, and frees its locks.
    "tcp_keepalives_idle": "20",
    "tcp_keepalives_interval": "5",
    "tcp_keepalives_count": "3",
}
# What the hub has acknowledged must survive a crash, and a failover to a synchronous standby. So
# `synchronous_commit` is set to `on`, unless it has the even stricter value `remote_apply`.
_DURABLE_COMMITS = """
    SELECT set_config('synchronous_commit', CASE current_setting('synchronous_commit')
        WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, false)
"""
# This puts the schema that holds our tables first in the search path. A new table then goes beside
# the others, and no table of another schema hides one of ours.
_OUR_SCHEMA_FIRST = """
    SELECT set_config('search_path',
        relnamespace::regnamespace || ', ' || current_setting('search_path'), false)
    FROM pg_class WHERE oid = to_regclass('submission_numbers')
"""
# Postgres has the setting `transaction_timeout` from version 17.
_TRANSACTION_TIMEOUT_SINCE = 17_00_00


def _setup_sql(server: psycopg.ConnectionInfo) -> str:
    """Returns the statements that configure a new session on this server."""
    has_timeout = server.server_version >= _TRANSACTION_TIMEOUT_SINCE
    settings = ({"transaction_timeout": "0"} if has_timeout else {}) | _SETTINGS
    statements = [f"SET {name} = '{value}'" for name, value in settings.items()]
    return "; ".join([*statements, _DURABLE_COMMITS, _OUR_SCHEMA_FIRST])


def is_read_only(server: psycopg.ConnectionInfo) -> bool:
    """Tells whether the server refused writes when the session ran its last statement.

    This needs no query, because the server reports these two settings whenever they change. The hub
    never overrides `default_transaction_read_only`: operators use it to stop writes to a former
    primary.
    """
    names = "in_hot_standby", "default_transaction_read_only"
    return "on" in map(server.parameter_status, names)


def require_writable(server: psycopg.ConnectionInfo) -> None:
    """Raises an error if the server has become read-only.

    A session that only waits and reads calls this, since it would not notice a failover otherwise.
    """
    if is_read_only(server):
        raise psycopg.errors.ReadOnlySqlTransaction("the database is read-only")


def _may_have_a_primary_elsewhere(server: psycopg.ConnectionInfo) -> bool:
    """Tells whether we reached a read-only server without having asked for any kind of server.

    One host name, or a service file, can stand for several servers, and another may take writes.
    """
    return is_read_only(server) and "target_session_attrs" not in server.get_parameters()


def connect(url: str, **options: Any) -> psycopg.Connection[Any]:
    """Opens and configures a session, on a server that takes writes if one can be found."""
    address = connection_string(url)
    connection = psycopg.connect(address, autocommit=True, **options)
    if _may_have_a_primary_elsewhere(connection.info):
        with suppress(psycopg.OperationalError):
            primary = psycopg.connect(
                address, autocommit=True, target_session_attrs="read-write", **options
            )
            connection.close()
            connection = primary
    try:
        connection.execute(_setup_sql(connection.info))
    except BaseException:
        connection.close()
        raise
    connection.autocommit = False
    return connection


async def listen_with(
    url: str, listener: Callable[[psycopg.AsyncConnection[Any]], Awaitable[None]]
) -> None:
    """Runs `listener` on the primary until it returns, with a new session after each failure."""
    address, last_failure = connection_string(url), None
    while True:
        try:
            async with await psycopg.AsyncConnection.connect(
                address,
                autocommit=True,
                row_factory=namedtuple_row,
                target_session_attrs="read-write",
            ) as connection:
                await connection.execute(_setup_sql(connection.info))
                last_failure = None
                return await listener(connection)
        except psycopg.Error as error:
            if str(error) != last_failure:
                log.warning("a listener lost the database", reason=str(error))
            last_failure = str(error)
        await asyncio.sleep(_RECONNECT_SECONDS)
