"""Which queued submission a worker takes next. A claim is a session lock, and dies with it."""

import time
from contextlib import suppress
from enum import Enum
from math import inf
from typing import NamedTuple

import sqlalchemy as sa

from app.database import locks
from app.database.engine import notify, run, scalar
from app.intake.queue import ordering
from app.intake.store import MessageTypes
from app.intake.submission import WORK_CHANNEL

# Under a second's work.
SHORT_BYTES = 16_000_000


class Lane(Enum):
    BULK = "bulk"
    # Only what is soon done, so that it never waits for a large file.
    SHORT = "short"
    REAL_TIME = "real time"


_IS_REAL_TIME = "coalesce(message_type = ANY(%(real_time)s), false)"
_IN_LANE = {
    Lane.BULK: f"NOT {_IS_REAL_TIME}",
    Lane.SHORT: f"size <= {SHORT_BYTES}",
    Lane.REAL_TIME: _IS_REAL_TIME,
}
_LOCKS = """pg_locks WHERE locktype = 'advisory' AND granted
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"""
_CLAIMED = f"""
    SELECT number, key_id, owner FROM submissions WHERE status = 'RCVD' AND number = ANY(ARRAY(
        SELECT classid::bigint << 32 | objid::bigint FROM {_LOCKS} AND objsubid = 1))
"""
# The first in line of each key and entity, however many wait behind it.
_READY = """
    SELECT number, key_id, owner FROM (
        SELECT DISTINCT ON (key_id, owner) number, key_id, owner, received_at
        FROM submissions AS this
        WHERE status = 'RCVD' AND {in_lane} AND number <> ALL(%(passed_over)s::bigint[])
          AND (parked IS NULL OR NOT ({is_real_time} OR {held_back}))
        ORDER BY key_id, owner, received_at, number) AS first
    ORDER BY received_at, number
"""
_UNDECIDED = "SELECT number FROM submissions WHERE status = 'RCVD' AND number = ANY(%(numbers)s)"
# Each bulk worker holds this lock, shared, while it has no claim.
_IDLE = f"{locks.LockClass.IDLE_WORKER:d}, 0"
_IDLE_WORKERS = f"SELECT count(*) FROM {_LOCKS} AND (classid, objid, objsubid) = ({_IDLE}, 2)"


class _Queued(NamedTuple):
    number: int
    key_id: str
    owner: str | None

    @property
    def names(self) -> set[str]:
        """Submissions that share a key or an entity have the same sender."""
        return {self.key_id, self.owner or self.key_id}


class Claims:
    """One worker's, for the life of one connection. Each method commits."""

    def __init__(self, connection: sa.Connection, types: MessageTypes, lane: Lane) -> None:
        self._connection, self._lane = connection, lane
        self._real_time = ordering.real_time(types)
        self._ready = _READY.format(
            in_lane=_IN_LANE[lane], is_real_time=_IS_REAL_TIME, held_back=ordering.HELD_BACK
        )
        self._served_at: dict[str, float] = {}
        self._not_before: dict[int, float] = {}
        self._mark_idle()

    def take(self) -> int | None:
        """The oldest of the sender who has least under way, and then has waited longest."""
        try:
            return self._take()
        finally:
            self._connection.commit()

    def release(self, number: int, *, announce: bool) -> None:
        run(self._connection, "SELECT pg_advisory_unlock(%(number)s)", {"number": number})
        if announce:
            notify(self._connection, WORK_CHANNEL)
        self._mark_idle()

    def pass_over(self, number: int, seconds: float = inf) -> None:
        undecided = run(self._connection, _UNDECIDED, {"numbers": [*self._not_before]})
        self._not_before = {row.number: self._not_before[row.number] for row in undecided}
        self._not_before[number] = time.monotonic() + seconds
        self._connection.commit()

    def _mark_idle(self) -> None:
        if self._lane is Lane.BULK:
            run(self._connection, f"SELECT pg_advisory_lock_shared({_IDLE})")
        self._connection.commit()

    def _take(self) -> int | None:
        connection, is_bulk = self._connection, self._lane is Lane.BULK
        if is_bulk:
            # One at a time, or two might each count on the other to stay idle.
            with suppress(ordering.Busy):
                ordering.lock_soon(connection, locks.CHOOSING_WORK, 0.5)
        claimed = [_Queued(*row) for row in run(connection, _CLAIMED)]
        now = time.monotonic()
        passed_over = [number for number, until in self._not_before.items() if until > now]
        passed_over += [each.number for each in claimed]
        rows = run(
            connection, self._ready, {"real_time": self._real_time, "passed_over": passed_over}
        )

        def under_way(queued: _Queued) -> int:
            return sum(not queued.names.isdisjoint(other.names) for other in claimed)

        def served_at(queued: _Queued) -> float:
            return max(self._served_at.get(name, -inf) for name in queued.names)

        ready = (_Queued(*row) for row in rows)
        for queued in sorted(ready, key=lambda each: (under_way(each), served_at(each))):
            # The last idle worker is kept for a sender who has nothing under way.
            if is_bulk and under_way(queued) and scalar(connection, _IDLE_WORKERS) < 2:
                return None
            if scalar(connection, "SELECT pg_try_advisory_lock(%(n)s)", {"n": queued.number}):
                if is_bulk:
                    run(connection, f"SELECT pg_advisory_unlock_shared({_IDLE})")
                self._served_at |= dict.fromkeys(queued.names, now)
                return queued.number
        return None
