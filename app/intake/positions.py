"""Each change to an entity's data takes its next position, so any past state can be read."""

from datetime import datetime

import sqlalchemy as sa

from app.access.scope import Caller
from app.database.engine import run, scalar
from app.iso20022 import values
from app.problems import bad_parameter

_ADVANCE = """
    WITH last AS (
        SELECT position, applied_at FROM ledger_positions
        WHERE entity = %(entity)s ORDER BY position DESC LIMIT 1)
    INSERT INTO ledger_positions
    SELECT %(entity)s, coalesce((SELECT position FROM last), 0) + 1,
           greatest(clock_timestamp(), (SELECT applied_at FROM last) + interval '1 microsecond')
    RETURNING position, applied_at
"""
_CURRENT = """
    SELECT position FROM ledger_positions WHERE entity = %(entity)s ORDER BY position DESC LIMIT 1
"""
_AT_TIME = """
    SELECT position FROM ledger_positions
    WHERE entity = %(entity)s AND applied_at <= %(time)s ORDER BY applied_at DESC LIMIT 1
"""
# Hops from one entity to the next in the index, where DISTINCT would read every position.
_ENTITIES = """
    WITH RECURSIVE found AS (
        SELECT min(entity) AS entity FROM ledger_positions
        UNION ALL
        SELECT (SELECT min(entity) FROM ledger_positions WHERE entity > found.entity)
        FROM found WHERE entity IS NOT NULL)
    SELECT entity FROM found WHERE entity IS NOT NULL
"""


def advance(connection: sa.Connection, entity: str) -> tuple[int, datetime]:
    """Call under the entity's ledger lock."""
    row = run(connection, _ADVANCE, {"entity": entity}).fetchone()
    assert row
    return row.position, row.applied_at


def current(connection: sa.Connection, entity: str) -> int:
    return int(scalar(connection, _CURRENT, {"entity": entity}) or 0)


def resolve(connection: sa.Connection, entity: str, as_of: str | None) -> int:
    """The position that `as_of` names: a number, an instant, or by default the latest."""
    if as_of and not as_of.isdigit():
        time = values.to_datetime(values.instant(as_of))
        return int(scalar(connection, _AT_TIME, {"entity": entity, "time": time}) or 0)
    latest = current(connection, entity)
    if as_of and int(as_of) > latest:
        raise bad_parameter("as_of", f"The ledger of {entity} is only at position {latest}.")
    return int(as_of) if as_of else latest


def entities_with_data(
    connection: sa.Connection, caller: Caller, only: str | None = None
) -> list[str]:
    names = [only] if only else [row.entity for row in run(connection, _ENTITIES)]
    return [name for name in names if caller.may_read(name)]
