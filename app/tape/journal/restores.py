"""Notices that the tape goes on in a copy of its database, where sequence numbers may be reused."""

from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from app.database.engine import run

# The cluster, its timeline, the database and a table's file. For a copy of the files themselves,
# the time of one that Postgres never touches; a role that may not ask for it goes without.
_DATABASE = """concat_ws(' ',
    CASE WHEN has_function_privilege('pg_control_system()', 'EXECUTE')
        THEN (SELECT system_identifier FROM pg_control_system()) END,
    CASE WHEN NOT pg_is_in_recovery() THEN left(pg_walfile_name(pg_current_wal_lsn()), 8) END,
    (SELECT oid FROM pg_database WHERE datname = current_database()),
    pg_relation_filenode('tape_head'))"""
_MAY_READ_FILES = "SELECT has_function_privilege('pg_stat_file(text)', 'EXECUTE')"
_COPIED_AT = " || ' ' || (pg_stat_file('PG_VERSION')).change"
_NOTICE = """
    WITH moved AS (
        INSERT INTO tape_restores SELECT clock_timestamp(), sequence FROM tape_head
        WHERE database <> %(database)s AND sequence > 0)
    UPDATE tape_head SET database = %(database)s
"""
# The last row is for one that no sequencer has noticed yet.
_BEFORE = """
    SELECT * FROM (
        SELECT noticed_at, sequence FROM tape_restores WHERE noticed_at > now() - interval '30 days'
        UNION ALL
        SELECT now(), sequence FROM tape_head WHERE database <> %(database)s) AS known
    WHERE sequence < %(sequence)s ORDER BY noticed_at DESC LIMIT 1
"""


class Restore(NamedTuple):
    noticed_at: datetime
    # The last output that the copy had.
    sequence: int


def _database(connection: sa.Connection) -> dict[str, object]:
    ((may_read_files,),) = run(connection, _MAY_READ_FILES)
    ((database,),) = run(connection, f"SELECT {_DATABASE}{_COPIED_AT * may_read_files}")
    return {"database": database}


def notice(connection: sa.Connection) -> None:
    """Before a sequencer's first step."""
    run(connection, _NOTICE, _database(connection))


def before(connection: sa.Connection, sequence: int) -> Restore | None:
    """The latest that makes this sequence number ambiguous."""
    row = run(connection, _BEFORE, _database(connection) | {"sequence": sequence}).fetchone()
    return Restore(*row) if row else None
