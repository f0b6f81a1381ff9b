"""Makes sure that one entity's submissions of one type are applied in the order of receipt.

Order matters because a later file may cancel or correct an earlier one. So a submission is held
back while an earlier one is undecided. The difficulty is that an earlier one may not have been
committed yet, and then no query can see it.

The time of receipt is therefore taken from the database's clock, under a lock. A submission that is
decided during its request takes the time under its entity's lock, and keeps that lock until it
commits. One that is queued takes the time just before its commit, while it holds the shared lock
`JOINING_QUEUE`. Whoever looks for earlier submissions first waits for the present holders of that
lock. So no submission with an earlier time can appear afterwards.

Real-time types, which are the tape's, have a shared lock of their own, so that no other type can
hold them up. Their one writer takes the times of the messages that are handed to it.
"""

from datetime import datetime
from typing import NamedTuple, Self

import orjson
import psycopg
import sqlalchemy as sa

from app.database.engine import clock, driver, run, scalar
from app.database.locks import BY_NAME, LockClass
from app.database.pipelining import Rows, Statement, array_of
from app.intake.store import MessageTypes
from app.intake.submission import Submission

# This condition is true if an earlier undecided submission must be applied before the row `this`.
# Until its entity is known, a submission holds back every entity that it may turn out to be for.
# Until its type is known, it holds back every type but the real-time ones.
HELD_BACK = """EXISTS (
    SELECT FROM submissions AS earlier
    WHERE earlier.status = 'RCVD'
      AND (earlier.received_at, earlier.number) < (this.received_at, this.number)
      AND coalesce(earlier.message_type = this.message_type,
                   this.message_type <> ALL(%(real_time)s))
      AND coalesce(earlier.owner = this.owner, this.owner = ANY(earlier.possible_owners), true))"""
_IS_HELD_BACK = f"""
    SELECT {HELD_BACK} FROM (
        SELECT %(number)s::bigint AS number, %(received_at)s::timestamptz AS received_at,
               %(message_type)s::text AS message_type, %(owner)s::text AS owner) AS this
"""
_JOINING = f"{LockClass.JOINING_QUEUE:d}"
# Taking the lock and freeing it at once waits for everyone who is just now joining the queue.
_WAIT_OUT_JOINERS = f"pg_advisory_lock({_JOINING}, 0), pg_advisory_unlock({_JOINING}, 0)"
_WAIT_OUT_REAL_TIME = f"""
    SELECT clock_timestamp(), pg_advisory_lock({_JOINING}, 1), pg_advisory_unlock({_JOINING}, 1)
"""
# Selects new submission numbers, and the oldest queued submission of each type and entity.
_REAL_TIME_QUEUE = """
    SELECT array_to_json(ARRAY(
            SELECT nextval('submission_numbers') FROM generate_series(1, %(count)s::int))),
        json_agg(
            json_build_array(number, message_type, owner, possible_owners, is_checked, attempts)
            ORDER BY received_at, number)
    FROM (SELECT DISTINCT ON (message_type, owner, possible_owners) number, message_type, owner,
                 possible_owners, parked IS NOT NULL AS is_checked, attempts, received_at
          FROM submissions WHERE status = 'RCVD' AND message_type = ANY(%(types)s::text[])
           AND number <> ALL(%(passed_over)s::bigint[])
          ORDER BY message_type, owner, possible_owners, received_at, number) AS first
"""
# This is long enough for a small submission that holds the lock to commit.
PATIENCE_SECONDS = 0.25
_TRY = f"""
    SELECT pg_try_advisory_xact_lock({BY_NAME}) AS is_taken,
           current_setting('lock_timeout') AS usual
"""
_TIME = f"SELECT clock_timestamp(), {_WAIT_OUT_JOINERS}"
_TIME_IF_FREE = f"{_TIME} WHERE pg_try_advisory_xact_lock({BY_NAME})"
_WAIT = f"""
    SELECT set_config('lock_timeout', %(patience)s, true),
           pg_advisory_xact_lock({BY_NAME}), set_config('lock_timeout', %(usual)s, true)
"""


class NotItsTurn(Exception):
    """An earlier submission is undecided, so this one must join the queue."""


class Busy(NotItsTurn):
    """Someone else holds the entity's lock. Try later: waiting would occupy a thread or worker."""


def lock_soon(connection: sa.Connection, name: str, seconds: float = PATIENCE_SECONDS) -> None:
    """Takes the lock that `locks.lock` takes, but raises `Busy` after waiting so many seconds.

    The transaction can still be used after `Busy`.
    """
    tried = run(connection, _TRY, {"name": name}).fetchone()
    assert tried
    if tried.is_taken:
        return
    if not seconds:
        raise Busy
    waiting = {"name": name, "usual": tried.usual, "patience": f"{seconds * 1000:.0f}ms"}
    try:
        with driver(connection).transaction():
            scalar(connection, _WAIT, waiting)
    except psycopg.errors.LockNotAvailable:
        raise Busy from None


def real_time(types: MessageTypes) -> list[str]:
    """Returns the identifiers of the real-time message types."""
    return [kind.identifier for kind in types.values() if kind.real_time]


def is_real_time(types: MessageTypes, submission: Submission) -> bool:
    return submission.message_type in real_time(types)


def join_queue(connection: sa.Connection, types: MessageTypes, submission: Submission) -> None:
    """Sets the time of receipt of a submission that is about to be queued.

    Commit soon afterwards. Until then, everyone who looks for earlier submissions has to wait.
    """
    key = int(is_real_time(types, submission))
    run(connection, f"SELECT pg_advisory_xact_lock_shared({_JOINING}, {key})")
    submission.received_at = clock(connection)


class Queued(NamedTuple):
    """A queued real-time submission. `is_checked` says that it only remains to be applied."""

    number: int
    message_type: str
    owner: str | None
    possible_owners: list[str] | None
    is_checked: bool
    attempts: int

    def holds_back(self, later: "Queued | Submission") -> bool:
        """Tells whether `later` must wait for this submission, by the rule of `HELD_BACK`."""
        owners = [self.owner] if self.owner else self.possible_owners
        return self.message_type == later.message_type and (owners is None or later.owner in owners)


class RealTimeQueue(NamedTuple):
    """The queue as the real-time writer sees it at the start of a transaction."""

    now: datetime
    # Unused submission numbers, one for each message that was handed to the writer.
    numbers: list[int]
    # The oldest queued submission of each type and entity, in the order of receipt.
    first_in_line: list[Queued]

    @staticmethod
    def questions(types: list[str], count: int, passed_over: list[int]) -> list[Statement]:
        """Returns the two queries whose rows `of` reads.

        `count` is how many new submission numbers are needed. The submissions whose numbers are in
        `passed_over` are left out.
        """
        parameters = {"types": array_of(types), "passed_over": array_of(passed_over)}
        return [
            Statement(_WAIT_OUT_REAL_TIME),
            Statement(_REAL_TIME_QUEUE, parameters | {"count": count}),
        ]

    @classmethod
    def of(cls, time: Rows, queue: Rows) -> Self:
        numbers, line = (orjson.loads(cell or b"[]") for cell in queue[0])
        now = datetime.fromisoformat((time[0][0] or b"").decode())
        return cls(now, numbers, list(map(Queued._make, line)))

    def holds_back(self, submission: Submission) -> bool:
        return any(queued.holds_back(submission) for queued in self.first_in_line)

    @property
    def ready(self) -> list[Queued]:
        """Returns the queued submissions that are checked, and that no earlier one holds back."""
        line = self.first_in_line
        return [
            queued
            for place, queued in enumerate(line)
            if queued.is_checked and not any(earlier.holds_back(queued) for earlier in line[:place])
        ]


def lock_and_timestamp(
    connection: sa.Connection, types: MessageTypes, submission: Submission, lock_name: str
) -> None:
    """Takes the entity's lock, and sets the time of receipt, in order to decide a submission now.

    Raises `NotItsTurn` if an earlier submission is undecided, or `Busy` if the lock is not free
    soon. The submission must then be queued.
    """
    now = scalar(connection, _TIME_IF_FREE, {"name": lock_name})
    if now is None:
        # The entity is busy. Wait for it only if none of its submissions is queued ahead.
        if _is_behind_another(connection, types, submission):
            raise Busy
        lock_soon(connection, lock_name)
        now = scalar(connection, _TIME)
    submission.received_at = now
    if _is_behind_another(connection, types, submission):
        raise NotItsTurn


def is_held_back(connection: sa.Connection, types: MessageTypes, submission: Submission) -> bool:
    """Tells whether an earlier submission, even one that is still committing, must go first."""
    run(connection, f"SELECT {_WAIT_OUT_JOINERS}")
    return _is_behind_another(connection, types, submission)


def _is_behind_another(
    connection: sa.Connection, types: MessageTypes, submission: Submission
) -> bool:
    """Tells whether an earlier submission that is already committed must go first."""
    names = ("number", "received_at", "message_type", "owner")
    this = {name: getattr(submission, name) for name in names}
    return bool(scalar(connection, _IS_HELD_BACK, this | {"real_time": real_time(types)}))
