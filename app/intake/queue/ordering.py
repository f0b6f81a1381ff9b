"""One entity's submissions of one type apply in the order of their receipts' times.

A time is taken from the database's clock, in one of two ways. A submission that is decided on the
spot takes it under its entity's lock. One that is queued takes it just before its commit, holding
a shared lock that anyone who asks for a turn waits out. So no earlier time can appear later.

Real-time types have a shared lock of their own, so that no other type can hold them up. Their one
writer takes the times of the messages that are handed to it.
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
_WAIT_OUT_JOINERS = f"pg_advisory_lock({_JOINING}, 0), pg_advisory_unlock({_JOINING}, 0)"
_WAIT_OUT_REAL_TIME = f"""
    SELECT clock_timestamp(), pg_advisory_lock({_JOINING}, 1), pg_advisory_unlock({_JOINING}, 1)
"""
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
# Long enough for a small submission ahead to commit.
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
    """Someone else keeps the entity's lock. To wait for it would occupy what others need."""


def lock_soon(connection: sa.Connection, name: str, seconds: float = PATIENCE_SECONDS) -> None:
    """The lock of `engine.lock`, or `Busy`, after which the transaction can go on."""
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
    return [each.identifier for each in types.values() if each.real_time]


def is_real_time(types: MessageTypes, submission: Submission) -> bool:
    return submission.message_type in real_time(types)


def join_queue(connection: sa.Connection, types: MessageTypes, submission: Submission) -> None:
    """Commit soon after: this holds up everyone who asks for a turn."""
    key = int(is_real_time(types, submission))
    run(connection, f"SELECT pg_advisory_xact_lock_shared({_JOINING}, {key})")
    submission.received_at = clock(connection)


class Queued(NamedTuple):
    number: int
    message_type: str
    owner: str | None
    possible_owners: list[str] | None
    is_checked: bool
    attempts: int

    def holds_back(self, later: "Queued | Submission") -> bool:
        """As `HELD_BACK` has it."""
        owners = [self.owner] if self.owner else self.possible_owners
        return self.message_type == later.message_type and (owners is None or later.owner in owners)


class RealTimeQueue(NamedTuple):
    now: datetime
    # For submissions that are not queued.
    numbers: list[int]
    first_in_line: list[Queued]

    @staticmethod
    def questions(types: list[str], count: int, passed_over: list[int]) -> list[Statement]:
        """`count` is how many numbers are wanted."""
        wanted = {"types": array_of(types), "passed_over": array_of(passed_over)}
        return [
            Statement(_WAIT_OUT_REAL_TIME),
            Statement(_REAL_TIME_QUEUE, wanted | {"count": count}),
        ]

    @classmethod
    def of(cls, time: Rows, queue: Rows) -> Self:
        numbers, line = (orjson.loads(cell or b"[]") for cell in queue[0])
        now = datetime.fromisoformat((time[0][0] or b"").decode())
        return cls(now, numbers, list(map(Queued._make, line)))

    def holds_back(self, submission: Submission) -> bool:
        return any(each.holds_back(submission) for each in self.first_in_line)

    @property
    def ready(self) -> list[Queued]:
        line = self.first_in_line
        return [
            each
            for place, each in enumerate(line)
            if each.is_checked and not any(earlier.holds_back(each) for earlier in line[:place])
        ]


def lock_and_timestamp(
    connection: sa.Connection, types: MessageTypes, submission: Submission, lock_name: str
) -> None:
    """For a submission that is decided in this transaction."""
    now = scalar(connection, _TIME_IF_FREE, {"name": lock_name})
    if now is None:
        # So only the first of a busy entity's submissions waits, and the rest queue at once.
        if _is_behind_another(connection, types, submission):
            raise Busy
        lock_soon(connection, lock_name)
        now = scalar(connection, _TIME)
    submission.received_at = now
    if _is_behind_another(connection, types, submission):
        raise NotItsTurn


def is_held_back(connection: sa.Connection, types: MessageTypes, submission: Submission) -> bool:
    run(connection, f"SELECT {_WAIT_OUT_JOINERS}")
    return _is_behind_another(connection, types, submission)


def _is_behind_another(
    connection: sa.Connection, types: MessageTypes, submission: Submission
) -> bool:
    names = ("number", "received_at", "message_type", "owner")
    this = {name: getattr(submission, name) for name in names}
    return bool(scalar(connection, _IS_HELD_BACK, this | {"real_time": real_time(types)}))
