"""Keeps the hub's guarantees where rows lie on other servers. On one server these change nothing.

Citus commits in two phases: workers prepare, the coordinator commits, and then the workers do. So a
ledger position or a submission can show before its rows: for an instant, or, if a worker fails just
then, until Citus has recovered the transaction.
"""

import time

import psycopg
import sqlalchemy as sa

from app.database.engine import driver, run, scalar

_PATIENCE_SECONDS, _PAUSE_SECONDS = 3, 0.002
# The table is named only so that the query runs on the server which has the key's rows.
_WORKER_STATE = """
    SELECT ARRAY(
        SELECT gid FROM pg_prepared_xact() WHERE starts_with(gid, 'citus_')
        AND (pg_identify_object('pg_database'::regclass, dbid, 0)).name
            = quote_ident(current_database())
    ) AS half_committed,
    current_setting('standard_conforming_strings')::boolean AS is_exact, count(*) FROM {}
"""
_BESIDE_ENTITY = _WORKER_STATE.format("order_reports WHERE entity = %(key)s AND position = 0")
_BESIDE_SENDER = _WORKER_STATE.format("findings WHERE key_id = %(key)s AND submission = 0")
_EVERY_SHARD = """
    SELECT (SELECT count(*) FROM order_reports WHERE entity < ''),
           (SELECT count(*) FROM originals WHERE key_id < '')
"""
# Citus sends values to workers as literals, and gives their sessions none of our settings.
_INEXACT = "A worker of the Citus cluster would alter values: standard_conforming_strings is off."
_SILENT = "A worker of the Citus cluster is not answering."
_READ_ONLY = "A worker of the Citus cluster is read-only."
# This opens new sessions, which have the workers' present defaults.
_WORKER_DEFAULTS = """
    SELECT success, result FROM run_command_on_workers($$SELECT CASE
        WHEN current_setting('standard_conforming_strings') = 'off' THEN 'inexact'
        WHEN current_setting('transaction_read_only') = 'on' THEN 'read-only' END$$)
"""


def _has_citus(connection: sa.Connection) -> bool:
    """Asked once a session: the hub is stopped while its tables are distributed."""
    if "has_citus" not in connection.info:
        installed = "SELECT EXISTS (SELECT FROM pg_extension WHERE extname = 'citus')"
        connection.info["has_citus"] = scalar(connection, installed)
    return bool(connection.info["has_citus"])


def await_entity(connection: sa.Connection, entity: str) -> None:
    """Afterwards its reports and records are no older than anything read so far."""
    _await_commits(connection, _BESIDE_ENTITY, entity)


def await_sender(connection: sa.Connection, key_id: str) -> None:
    """Afterwards its originals and findings are no older than anything read so far."""
    _await_commits(connection, _BESIDE_SENDER, key_id)


def require_exact_for_entity(connection: sa.Connection, entity: str) -> None:
    """An outage, unless this transaction's values reach its records as they are."""
    _half_committed(connection, _BESIDE_ENTITY, entity)


def require_exact_for_sender(connection: sa.Connection, key_id: str) -> None:
    """An outage, unless this transaction's values reach its originals as they are."""
    _half_committed(connection, _BESIDE_SENDER, key_id)


def worker_obstacle(connection: sa.Connection) -> str | None:
    """After one, the transaction can only be rolled back."""
    if not _has_citus(connection):
        return None
    try:
        scalar(connection, _EVERY_SHARD)
    except psycopg.OperationalError:
        if driver(connection).closed:
            raise
        return _SILENT
    reasons = {"inexact": _INEXACT, "read-only": _READ_ONLY}
    for worker in run(connection, _WORKER_DEFAULTS):
        if reason := reasons.get(worker.result) if worker.success else _SILENT:
            return reason
    return None


def _half_committed(connection: sa.Connection, query: str, key: str) -> set[str]:
    """The transactions prepared on the key's worker, which must be one that alters no value."""
    if not _has_citus(connection):
        return set()
    (worker,) = run(connection, query, {"key": key})
    if not worker.is_exact:
        # Or Citus would keep that session of the worker's after the setting has been put right.
        connection.invalidate()
        raise psycopg.OperationalError(_INEXACT)
    return set(worker.half_committed)


def _await_commits(connection: sa.Connection, query: str, key: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    awaited = _half_committed(connection, query, key)
    while awaited:
        if time.monotonic() > deadline:
            raise psycopg.OperationalError("a worker has yet to finish an interrupted commit")
        time.sleep(_PAUSE_SECONDS)
        awaited &= _half_committed(connection, query, key)


def commit_everywhere_or_nowhere(connection: sa.Connection) -> None:
    """Citus commits a lone worker first and unprepared, unless the transaction has had a COPY."""
    if _has_citus(connection):
        with driver(connection).cursor().copy("COPY findings FROM STDIN"):
            pass
