"""Numbers the changes to each entity's data, so that any past state can be read.

Each change, such as applying a submission, takes the entity's next position: 1, 2, 3 and so on.
Stored records say at which position they were added, and at which they were cancelled or replaced.
So "the data as of position 7" stays the same until old records are purged. Position 0 is the empty
ledger.
"""

from datetime import datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from app.access.scope import Caller
from app.database.citus.consistency import await_entity
from app.database.engine import clock, run, scalar
from app.database.locks import BY_NAME, LockClass
from app.intake.queue.ordering import Busy
from app.problems import bad_parameter

# A caller's clock may be a little ahead of ours. So an instant that is at most this far in the
# future is waited for, and not refused.
_CLOCK_LEAD = timedelta(seconds=2)

_ADVANCE = f"""
    WITH last AS (
        SELECT position, applied_at FROM ledger_positions
        WHERE entity = %(entity)s ORDER BY position DESC LIMIT 1)
    INSERT INTO ledger_positions
    SELECT %(entity)s, coalesce((SELECT position FROM last), 0) + 1,
           greatest(clock_timestamp(), (SELECT applied_at FROM last) + interval '1 microsecond')
    FROM pg_advisory_xact_lock({LockClass.NAMED:d}, hashtext(%(lock)s))
    RETURNING position, applied_at
"""
_CURRENT = """
    SELECT position FROM ledger_positions WHERE entity = %(entity)s ORDER BY position DESC LIMIT 1
"""
_AT_TIME = """
    SELECT position FROM ledger_positions
    WHERE entity = %(entity)s AND applied_at <= %(time)s ORDER BY applied_at DESC LIMIT 1
"""
_IS_PASSED = """
    SELECT true FROM ledger_positions WHERE entity = %(entity)s AND applied_at > %(time)s LIMIT 1
"""
_IS_AT_REST = f"SELECT pg_try_advisory_xact_lock_shared({BY_NAME})"
# Hops from one entity to the next in the index, where DISTINCT would read every position.
_ENTITIES = """
    WITH RECURSIVE found AS (
        SELECT min(entity) AS entity FROM ledger_positions
        UNION ALL
        SELECT (SELECT min(entity) FROM ledger_positions WHERE entity > found.entity)
        FROM found WHERE entity IS NOT NULL)
    SELECT entity FROM found WHERE entity IS NOT NULL
"""


class Change(NamedTuple):
    position: int
    applied_at: datetime


def advance(connection: sa.Connection, entity: str) -> Change:
    """Takes the entity's next position for a change. The caller must hold its `ledger_lock`."""
    # The change is dated now, but becomes visible only at the commit. Until then, this second lock
    # stops `at_time` from answering without it.
    row = run(connection, _ADVANCE, {"entity": entity, "lock": _advance_lock(entity)}).fetchone()
    assert row
    return Change(row.position, row.applied_at)


def current(connection: sa.Connection, entity: str) -> int:
    """Returns the entity's latest position, and makes sure that all data up to it can be read."""
    position = int(scalar(connection, _CURRENT, {"entity": entity}) or 0)
    await_entity(connection, entity)
    return position


def resolve(connection: sa.Connection, entity: str, as_of: int | None) -> int:
    """Returns `as_of`, or the latest position if it is None. A future position is refused."""
    latest = current(connection, entity)
    if as_of and as_of > latest:
        raise bad_parameter("as_of", f"The ledger of {entity} is only at position {latest}.")
    return latest if as_of is None else as_of


def at_time(connection: sa.Connection, entity: str, moment: datetime) -> int:
    """Returns the position that the entity had at a moment.

    It raises `Busy` while a change could still appear that is dated at or before the moment. The
    caller then tries again, so the same moment always gets the same answer.
    """
    parameters = {"entity": entity, "time": moment}
    if not scalar(connection, _IS_PASSED, parameters):
        if (now := clock(connection)) <= moment:
            if moment - now > _CLOCK_LEAD:
                reason = (
                    f"It is in the future: the hub's time is {now:%Y-%m-%dT%H:%M:%S}Z. "
                    "Leave it out for the latest state."
                )
                raise bad_parameter("as_of", reason)
            raise Busy
        if not scalar(connection, _IS_AT_REST, {"name": _advance_lock(entity)}):
            raise Busy
    position = int(scalar(connection, _AT_TIME, parameters) or 0)
    await_entity(connection, entity)
    return position


def _advance_lock(entity: str) -> str:
    return f"position {entity}"


def entities_with_data(
    connection: sa.Connection, caller: Caller, only: str | None = None, *, or_granted: bool = False
) -> list[str]:
    """Returns the entities that have a ledger and that the caller may read.

    With `only`, just that entity is considered, whether or not it has a ledger. With `or_granted`,
    an entity also counts if the caller has been granted part of its data.
    """
    names = [only] if only else [row.entity for row in run(connection, _ENTITIES)]
    return [
        name for name in names if caller.may_read(name) or (or_granted and caller.grants_on(name))
    ]
