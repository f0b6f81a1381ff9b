"""Chooses the queued submission that a worker takes next, and claims it for that worker.

A queued submission is one that is undecided: it has the status `RCVD` (received). It is *parked* if
it has been checked, and waits for its turn or for the other pages of its message. An earlier queued
submission *holds back* a later one of the same entity and type, which must not be applied before it
(see `ordering`). The column `owner` holds a submission's entity, the organisation that it is for.

A claim is a Postgres advisory lock on the submission's number. It belongs to the worker's session,
so it outlasts commits, and ends by itself if the worker dies.

The choice is fair between senders, so that one venue's many files cannot hold up another's. The
sender with the fewest claimed submissions goes first. The last idle bulk worker takes nothing from
a sender who is already being served.
"""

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

# A file of this size takes under a second to check.
SHORT_BYTES = 16_000_000


class Lane(Enum):
    """The kind of submissions that a worker takes."""

    # Takes everything but real-time messages, at low priority.
    BULK = "bulk"
    # Takes only small files, so that they never wait behind a large one.
    SHORT = "short"
    # Takes only tape messages.
    REAL_TIME = "real time"


_IS_REAL_TIME = "coalesce(message_type = ANY(%(real_time)s), false)"
_IN_LANE = {
    Lane.BULK: f"NOT {_IS_REAL_TIME}",
    Lane.SHORT: f"size <= {SHORT_BYTES}",
    Lane.REAL_TIME: _IS_REAL_TIME,
}
_LOCKS = """pg_locks WHERE locktype = 'advisory' AND granted
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"""
# Selects the submissions that any worker has claimed. Postgres shows a lock's 64-bit number as two
# halves, `classid` and `objid`, with `objsubid` 1.
_CLAIMED = f"""
    SELECT number, key_id, owner FROM submissions WHERE status = 'RCVD' AND number = ANY(ARRAY(
        SELECT classid::bigint << 32 | objid::bigint FROM {_LOCKS} AND objsubid = 1))
"""
# Selects, for each key and entity, the oldest submission that a worker could work on. A parked one
# counts only if it is not real-time and nothing holds it back.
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


class _Candidate(NamedTuple):
    number: int
    key_id: str
    owner: str | None

    @property
    def names(self) -> set[str]:
        """Returns its key and its entity. Submissions that share either have the same sender."""
        return {self.key_id, self.owner or self.key_id}


class Claims:
    """The claims of one worker, for the life of one connection. Each public method commits."""

    def __init__(self, connection: sa.Connection, types: MessageTypes, lane: Lane) -> None:
        self._connection, self._lane = connection, lane
        self._real_time = ordering.real_time(types)
        self._ready = _READY.format(
            in_lane=_IN_LANE[lane], is_real_time=_IS_REAL_TIME, held_back=ordering.HELD_BACK
        )
        # When this worker last served each key and each entity.
        self._served_at: dict[str, float] = {}
        # Until when this worker skips each submission, by its number.
        self._not_before: dict[int, float] = {}
        self._mark_idle()

    def take(self) -> int | None:
        """Claims a submission and returns its number, or returns None if there is none to take.

        It prefers the sender with the fewest claims, then the sender whom this worker served
        longest ago, and then the oldest submission.
        """
        try:
            return self._take()
        finally:
            self._connection.commit()

    def release(self, number: int, *, announce: bool) -> None:
        """Ends the claim. With `announce`, it wakes the other workers to look at the queue."""
        run(self._connection, "SELECT pg_advisory_unlock(%(number)s)", {"number": number})
        if announce:
            notify(self._connection, WORK_CHANNEL)
        self._mark_idle()

    def pass_over(self, number: int, seconds: float = inf) -> None:
        """Makes this worker skip the submission for so many seconds, by default for good.

        It also forgets the skipped submissions that have been decided meanwhile.
        """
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
            # Bulk workers choose one at a time, or two might each count on the other to stay idle.
            # This lock serves only fairness. If it is not free soon, the worker carries on without
            # it, because the claim's own lock still keeps two workers off one submission.
            with suppress(ordering.Busy):
                ordering.lock_soon(connection, locks.CHOOSING_WORK, 0.5)
        claimed = [_Candidate(*row) for row in run(connection, _CLAIMED)]
        now = time.monotonic()
        passed_over = [number for number, until in self._not_before.items() if until > now]
        passed_over += [queued.number for queued in claimed]
        rows = run(
            connection, self._ready, {"real_time": self._real_time, "passed_over": passed_over}
        )

        def claims_of_sender(queued: _Candidate) -> int:
            return sum(not queued.names.isdisjoint(other.names) for other in claimed)

        def served_at(queued: _Candidate) -> float:
            return max(self._served_at.get(name, -inf) for name in queued.names)

        ready = (_Candidate(*row) for row in rows)
        for queued in sorted(
            ready, key=lambda queued: (claims_of_sender(queued), served_at(queued))
        ):
            # The last idle worker is kept for a sender who has nothing under way.
            if is_bulk and claims_of_sender(queued) and scalar(connection, _IDLE_WORKERS) < 2:
                return None
            if scalar(connection, "SELECT pg_try_advisory_lock(%(n)s)", {"n": queued.number}):
                if is_bulk:
                    run(connection, f"SELECT pg_advisory_unlock_shared({_IDLE})")
                self._served_at |= dict.fromkeys(queued.names, now)
                return queued.number
        return None
