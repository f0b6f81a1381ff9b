"""Keeps the hub's guarantees when rows are on Citus workers. Without Citus, nothing here acts.

The first problem is that a commit does not show everywhere at once. Citus commits in two phases:
the workers prepare, the coordinator commits, and then the workers commit. So a ledger position or a
submission, which is on the coordinator, can show before its rows do. That lasts an instant, or, if
a worker fails just then, until Citus has recovered the transaction. Readers therefore call
`await_entity` or `await_sender`. These list the transactions that are prepared on the worker, and
wait until those have finished.

The second problem is that Citus sends values to workers as SQL literals, and gives their sessions
none of our settings. A worker with `standard_conforming_strings` off would alter any value that
holds a backslash. Writers therefore call one of the `require_exact_*` functions.
"""

import time

import psycopg
import sqlalchemy as sa

from app.database.engine import driver, run, scalar

_PATIENCE_SECONDS, _PAUSE_SECONDS = 3, 0.002
# This query lists a worker's prepared transactions, and tells whether it keeps values exact. It
# names a table only so that Citus runs it on the worker which has the key's rows.
_WORKER_STATE = """
    SELECT ARRAY(
        SELECT gid FROM pg_prepared_xact() WHERE starts_with(gid, 'citus_')
        AND (pg_identify_object('pg_database'::regclass, dbid, 0)).name
            = quote_ident(current_database())
    ) AS half_committed,
    current_setting('standard_conforming_strings')::boolean AS is_exact, count(*) FROM {}
"""
_STATE_OF_ENTITYS_WORKER = _WORKER_STATE.format(
    "order_reports WHERE entity = %(key)s AND position = 0"
)
_STATE_OF_SENDERS_WORKER = _WORKER_STATE.format(
    "findings WHERE key_id = %(key)s AND submission = 0"
)
# This query matches no row, but Citus must ask every shard to find that out.
_EVERY_SHARD = """
    SELECT (SELECT count(*) FROM order_reports WHERE entity < ''),
           (SELECT count(*) FROM originals WHERE key_id < '')
"""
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
    """Tells whether the database has the Citus extension.

    It is enough to ask once in a session, because the hub is stopped while its tables are
    distributed.
    """
    if "has_citus" not in connection.info:
        installed = "SELECT EXISTS (SELECT FROM pg_extension WHERE extname = 'citus')"
        connection.info["has_citus"] = scalar(connection, installed)
    return bool(connection.info["has_citus"])


def await_entity(connection: sa.Connection, entity: str) -> None:
    """Waits until an entity's reports and records are as new as anything read so far."""
    _await_commits(connection, _STATE_OF_ENTITYS_WORKER, entity)


def await_sender(connection: sa.Connection, key_id: str) -> None:
    """Waits until a key's original files and findings are as new as anything read so far."""
    _await_commits(connection, _STATE_OF_SENDERS_WORKER, key_id)


def require_exact_for_entity(connection: sa.Connection, entity: str) -> None:
    """Raises an outage error if the worker with this entity's records would alter values."""
    _half_committed(connection, _STATE_OF_ENTITYS_WORKER, entity)


def require_exact_for_sender(connection: sa.Connection, key_id: str) -> None:
    """Raises an outage error if the worker with this key's original files would alter values."""
    _half_committed(connection, _STATE_OF_SENDERS_WORKER, key_id)


def worker_obstacle(connection: sa.Connection) -> str | None:
    """Returns why a Citus worker would stop a submission, or None if no worker would.

    After it has returned a reason, the caller's transaction can only be rolled back.
    """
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
        if not worker.success:
            return _SILENT
        if worker.result in reasons:
            return reasons[worker.result]
    return None


def _half_committed(connection: sa.Connection, query: str, key: str) -> set[str]:
    """Returns the ids of the transactions that are prepared but not finished on the key's worker.

    It raises an outage error if that worker would alter values.
    """
    if not _has_citus(connection):
        return set()
    (worker,) = run(connection, query, {"key": key})
    if not worker.is_exact:
        # Close our session. Otherwise Citus would keep its session on the worker, with the wrong
        # setting, even after the operator has corrected it.
        connection.invalidate()
        raise psycopg.OperationalError(_INEXACT)
    return set(worker.half_committed)


def _await_commits(connection: sa.Connection, query: str, key: str) -> None:
    """Waits for the transactions that are prepared at this moment, but not for later ones.

    It raises an outage error if they take more than a few seconds.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    awaited = _half_committed(connection, query, key)
    while awaited:
        if time.monotonic() > deadline:
            raise psycopg.OperationalError("a worker has yet to finish an interrupted commit")
        time.sleep(_PAUSE_SECONDS)
        awaited &= _half_committed(connection, query, key)


def commit_everywhere_or_nowhere(connection: sa.Connection) -> None:
    """Makes Citus commit this transaction in two phases, by running an empty COPY.

    If a transaction wrote to only one worker and had no COPY, Citus commits that worker first,
    without preparing. A failure just then would keep the worker's rows and lose the coordinator's.
    """
    if _has_citus(connection):
        with driver(connection).cursor().copy("COPY findings FROM STDIN"):
            pass
