"""Notices when the tape continues in a copy of its database, such as a restored backup.

The copy may lack the latest outputs, and the tape then gives their sequence numbers to other
outputs. A subscriber who resumes from such a number must be told. So `tape_head` holds a
fingerprint of the database. A new sequencer that finds a different fingerprint records a restore,
with the last sequence number that the copy had.
"""

from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from app.database.engine import run

# The fingerprint names the cluster, its timeline, the database and a table's file. A copy of the
# data directory keeps all of those, so `_COPIED_AT` adds the time of a file that Postgres never
# changes. A part is left out if the database role may not read it.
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
# The second SELECT finds a restore that no sequencer has recorded yet.
_BEFORE = """
    SELECT * FROM (
        SELECT noticed_at, sequence FROM tape_restores WHERE noticed_at > now() - interval '30 days'
        UNION ALL
        SELECT now(), sequence FROM tape_head WHERE database <> %(database)s) AS known
    WHERE sequence < %(sequence)s ORDER BY noticed_at DESC LIMIT 1
"""


class Restore(NamedTuple):
    noticed_at: datetime
    # The sequence number of the last output that the copy had.
    sequence: int


def _fingerprint(connection: sa.Connection) -> dict[str, object]:
    """Returns the database's fingerprint, as the query parameter `database`."""
    ((may_read_files,),) = run(connection, _MAY_READ_FILES)
    expression = _DATABASE + _COPIED_AT if may_read_files else _DATABASE
    ((database,),) = run(connection, f"SELECT {expression}")
    return {"database": database}


def notice(connection: sa.Connection) -> None:
    """Records a restore if the fingerprint has changed. Call it before a sequencer's first step."""
    run(connection, _NOTICE, _fingerprint(connection))


def before(connection: sa.Connection, sequence: int) -> Restore | None:
    """Returns the latest restore that went back to before this sequence number, if any.

    Only the restores of the last 30 days are considered.
    """
    row = run(connection, _BEFORE, _fingerprint(connection) | {"sequence": sequence}).fetchone()
    return Restore(*row) if row else None
