"""Whether a submission would work: asked at start, and by `/readyz`."""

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
# Only a monitoring role sees `sync_state`. For any other, each connected standby counts.
_STANDBYS = """
    SELECT count(*) FROM pg_stat_replication
    WHERE coalesce(sync_state, 'sync') IN ('sync', 'quorum')
"""
# A standby can be connected and still confirm nothing. A role sees what its own sessions wait for.
_IS_COMMIT_STUCK = """
    SELECT true FROM pg_stat_activity
    WHERE wait_event = 'SyncRep' AND query_start < now() - interval '5 seconds' LIMIT 1
"""
_STANDBYS_NEEDED = re.compile(r"\s*(?:first|any)?\s*(\d+)\s*\(", re.IGNORECASE)
_RIGHTS_LACKED = """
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
# Ours, and those of Postgres's that a hardened server may withhold.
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
    return ScriptDirectory(str(MIGRATIONS)).get_current_head()


def obstacle(connection: sa.Connection) -> str | None:
    """What would stop a submission, in words for the operator. It names no host and no role."""
    (state,) = run(connection, _STATE)
    if state.is_standby:
        return "The database is a standby, and so read-only."
    if state.is_read_only:
        return "The database is read-only: default_transaction_read_only is on."
    if state.revision != _our_revision():
        return "The database's tables are those of another release."
    needs = {"tables": [*metadata.tables], "functions": _FUNCTIONS}
    if lacked := [row[0] for row in run(connection, _RIGHTS_LACKED, needs)]:
        more = "; and more" * (len(lacked) > _RIGHTS_SHOWN)
        return f"The hub's role lacks {'; '.join(lacked[:_RIGHTS_SHOWN])}{more}."
    if guarded := scalar(connection, _UNDER_ROW_SECURITY, needs):
        return f"Row security applies to the hub's role on {guarded}."
    if state.standby_names.strip():
        needed = _STANDBYS_NEEDED.match(state.standby_names)
        if scalar(connection, _STANDBYS) < (int(needed[1]) if needed else 1):
            return "No commit can finish: a standby in synchronous_standby_names is not connected."
        if scalar(connection, _IS_COMMIT_STUCK):
            return "A commit has waited more than 5 seconds for a synchronous standby."
    return worker_obstacle(connection)


def unsafe_settings(connection: sa.Connection) -> list[str]:
    """Those that put the records at risk, and that only the server's operator can change."""
    return [row[0] for row in run(connection, _UNSAFE_SETTINGS)]
