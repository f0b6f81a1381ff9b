"""Checks whether the database would let a submission succeed.

The hub asks this when it starts, and for each call of `/readyz`. A database that answers is not
enough. It must take writes, have this release's tables, give the hub's role its rights, and be able
to finish a commit. The checks write nothing.
"""

import re
from functools import cache

import sqlalchemy as sa
from alembic.script import ScriptDirectory

from app.database.citus.consistency import worker_obstacle
from app.database.engine import metadata, run, scalar
from app.resources import MIGRATIONS

_STATE = """
    SELECT pg_is_in_recovery() AS is_standby,
        current_setting('transaction_read_only')::boolean AS is_read_only,
        current_setting('synchronous_standby_names') AS standby_names,
        (SELECT version_num FROM alembic_version) AS revision
"""
# This counts the synchronous standbys that are connected. Only a monitoring role can see
# `sync_state`, so for any other role every connected standby counts.
_STANDBYS = """
    SELECT count(*) FROM pg_stat_replication
    WHERE coalesce(sync_state, 'sync') IN ('sync', 'quorum')
"""
# A standby can be connected and still confirm nothing, so we also look for a commit that is waiting
# for one. A role can see what its own sessions wait for.
_IS_COMMIT_STUCK = """
    SELECT true FROM pg_stat_activity
    WHERE wait_event = 'SyncRep' AND query_start < now() - interval '5 seconds' LIMIT 1
"""
# This finds the number in a `synchronous_standby_names` such as "ANY 2 (a, b, c)".
_STANDBYS_NEEDED = re.compile(r"\s*(?:first|any)?\s*(\d+)\s*\(", re.IGNORECASE)
# This lists the rights that the role lacks. The hub never changes or deletes an audit entry, so it
# does not need those two rights.
_MISSING_RIGHTS = """
    SELECT string_agg(kind, ', ') || ' on ' || name
    FROM unnest(%(tables)s::text[]) AS name, unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) AS kind
    WHERE NOT has_table_privilege(to_regclass(name), kind)
      AND NOT (name = 'audit_entries' AND kind IN ('UPDATE', 'DELETE'))
    GROUP BY name
    UNION ALL
    SELECT 'SELECT on pg_locks' WHERE NOT has_table_privilege('pg_locks', 'SELECT')
    UNION ALL
    SELECT 'USAGE on submission_numbers'
    WHERE NOT has_sequence_privilege('submission_numbers', 'USAGE, UPDATE')
    UNION ALL
    SELECT DISTINCT 'EXECUTE on ' || proname FROM pg_proc
    WHERE proname = ANY(%(functions)s::name[]) AND pg_function_is_visible(oid)
      AND NOT has_function_privilege(oid, 'EXECUTE')
    ORDER BY 1
"""
# The functions that the hub must be able to call: its own, and those of Postgres that a hardened
# server may withhold.
_FUNCTIONS = [
    "add_order_month",
    "clock_timestamp",
    "hashtext",
    "nextval",
    "pg_advisory_lock",
    "pg_advisory_lock_shared",
    "pg_advisory_unlock",
    "pg_advisory_unlock_shared",
    "pg_advisory_xact_lock",
    "pg_advisory_xact_lock_shared",
    "pg_lock_status",
    "pg_logical_emit_message",
    "pg_notify",
    "pg_table_is_visible",
    "pg_try_advisory_lock",
    "pg_try_advisory_xact_lock",
    "pg_try_advisory_xact_lock_shared",
]
_RIGHTS_SHOWN = 3
_UNDER_ROW_SECURITY = """
    SELECT string_agg(name, ', ' ORDER BY name) FROM unnest(%(tables)s::text[]) AS name
    WHERE row_security_active(to_regclass(name))
"""
_UNSAFE_SETTINGS = """
    SELECT name || ' is ' || setting FROM pg_settings
    WHERE (name, setting) IN (('fsync', 'off'), ('session_replication_role', 'replica'))
"""


@cache
def _our_revision() -> str | None:
    """Returns the id of this release's last migration."""
    return ScriptDirectory(str(MIGRATIONS)).get_current_head()


def obstacle(connection: sa.Connection) -> str | None:
    """Returns what would stop a submission, in words for the operator, or None if nothing would.

    The text names no host and no role, because `/readyz` shows it to anyone.
    """
    (state,) = run(connection, _STATE)
    if state.is_standby:
        return "The database is a standby, and so read-only."
    if state.is_read_only:
        return "The database is read-only: default_transaction_read_only is on."
    if state.revision != _our_revision():
        return "The database's tables are those of another release."
    requirements = {"tables": [*metadata.tables], "functions": _FUNCTIONS}
    if missing_rights := [row[0] for row in run(connection, _MISSING_RIGHTS, requirements)]:
        more = "; and more" if len(missing_rights) > _RIGHTS_SHOWN else ""
        return f"The hub's role lacks {'; '.join(missing_rights[:_RIGHTS_SHOWN])}{more}."
    if secured_tables := scalar(connection, _UNDER_ROW_SECURITY, requirements):
        return f"Row security applies to the hub's role on {secured_tables}."
    if state.standby_names.strip():
        needed = _STANDBYS_NEEDED.match(state.standby_names)
        if scalar(connection, _STANDBYS) < (int(needed[1]) if needed else 1):
            return "No commit can finish: a standby in synchronous_standby_names is not connected."
        if scalar(connection, _IS_COMMIT_STUCK):
            return "A commit has waited more than 5 seconds for a synchronous standby."
    return worker_obstacle(connection)


def unsafe_settings(connection: sa.Connection) -> list[str]:
    """Returns the server's settings that put the records at risk, such as "fsync is off".

    Only the server's operator can change these, so the hub cannot set them for its sessions.
    """
    return [row[0] for row in run(connection, _UNSAFE_SETTINGS)]
