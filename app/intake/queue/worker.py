"""The loop of a worker process, which checks and applies queued submissions.

A worker claims one submission at a time (see `claims`), checks its file, and applies it. If an
earlier submission must be applied first, the worker parks this one: it saves the result of the
check, and goes on to other work. Whoever claims a parked submission later only has to apply it.

A worker may die at any moment. Its claim then ends with its connection, and the next worker
discards the staged rows and starts again. Each attempt is counted before it begins, so a file that
keeps killing workers is given up after `max_attempts`. An attempt that ends because the database is
away is not counted.

Bulk workers also run each message type's upkeep, such as merging small blocks of events.
"""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import sqlalchemy as sa

from app.access.authentication import caller_for_key
from app.database.engine import driver, is_away, notify, run, scalar
from app.database.sessions import require_writable
from app.hub import Hub
from app.intake.files.unpack import unpacks_within
from app.intake.originals import read_original
from app.intake.processing.pipeline import Pipeline, TooMuchWork, save_all
from app.intake.queue import ordering
from app.intake.queue.claims import SHORT_BYTES, Claims, Lane
from app.intake.store import MessageTypes
from app.intake.submission import DECIDED_CHANNEL, WORK_CHANNEL, Submission
from app.logs import log
from app.processes import give_back_memory
from app.rules.checks.message import our_fault

_IDLE_SECONDS = 0.5
_TIDY_SECONDS = 5
# A worker that is never idle spends this long on upkeep in every `_TIDY_SECONDS`.
_TIDY_TURN_SECONDS = 0.5
# When an entity is busy, a worker waits this long for its lock, and then does other work for at
# least this long before it tries again.
_PATIENCE_SECONDS, _RETRY_SECONDS = 0.02, 0.25
# The short lane completes a page set only if the waiting pages hold at most this many records.
_SHORT_BACKLOG = 10_000
_ATTEMPT = """
    UPDATE submissions SET attempts = attempts + %(change)s
    WHERE number = %(number)s AND status = 'RCVD' RETURNING attempts
"""
_NO_ATTEMPTS = "UPDATE submissions SET attempts = 0 WHERE number = %(number)s"
# An attempt that gets further than all earlier ones shows that the file did not cause their
# failure, so the count starts again. The commit does not wait for the disk: the later commit that
# applies the rows does that.
_PROGRESS = """
    UPDATE submissions SET owner = %(owner)s, entity = %(owner)s, message_type = %(type)s,
        attempts = CASE WHEN %(records)s > records_checked THEN 1 ELSE attempts END,
        records_checked = greatest(records_checked, %(records)s)
    WHERE number = %(number)s RETURNING set_config('synchronous_commit', 'off', true)
"""


class Worker:
    def __init__(
        self, hub: Hub, types: MessageTypes, *, lane: Lane, stopping: Callable[[], bool]
    ) -> None:
        self._hub, self._lane, self._stopping = hub, lane, stopping
        self._types = types
        # The submission in hand. After an outage, it is the one whose attempt must not count.
        self._interrupted: int | None = None
        self._tidy_after = 0.0

    def run(self) -> None:
        """Works until `stopping` returns true. After an error it takes a new connection."""
        if self._lane is Lane.BULK:
            # Bulk work takes the cores only when no request or tape input wants them.
            os.nice(10)
        while not self._stopping():
            connection = None
            try:
                self._hub.load_signer()
                connection = self._hub.engine.connect()
                self._serve(connection)
            except Exception as error:
                log.exception("work was interrupted", submission=self._interrupted)
                if not is_away(error):
                    self._interrupted = None
                time.sleep(_IDLE_SECONDS)
            finally:
                # The connection must not go back to the pool: only closing it ends the claim.
                if connection is not None:
                    connection.invalidate()
                    with suppress(Exception):
                        connection.close()

    def _serve(self, connection: sa.Connection) -> None:
        """Claims and processes submissions on one connection, and waits when there are none."""
        run(connection, f"LISTEN {WORK_CHANNEL}")
        if self._interrupted is not None:
            # An outage is not the file's fault, so that attempt does not count.
            _cancel_attempt(connection, self._interrupted)
        connection.commit()
        self._interrupted = None
        listening = driver(connection)
        claims = Claims(connection, self._types, self._lane)
        while not self._stopping():
            # Drop the notifications so far. The next line sees the work that they announce.
            list(listening.notifies(timeout=0))
            number = claims.take()
            if number is None and self._tidy(connection):
                continue
            if number is None:
                require_writable(listening.info)
                list(listening.notifies(timeout=_IDLE_SECONDS, stop_after=1))
                continue
            wakes_others = self._process(connection, claims, number)
            self._interrupted = None
            claims.release(number, announce=wakes_others)
            self._tidy_between_jobs(connection)

    def _tidy(self, connection: sa.Connection) -> bool:
        """Runs one round of upkeep if that is due, and tells whether it found anything to do."""
        if self._lane is not Lane.BULK or time.monotonic() < self._tidy_after:
            return False
        # This is set first, so that failing upkeep cannot keep the worker from its submissions.
        self._tidy_after = time.monotonic() + _TIDY_SECONDS
        results = [kind.upkeep(connection) for kind in self._types.values() if kind.upkeep]
        if any(results):
            self._tidy_after = 0
        return any(results)

    def _tidy_between_jobs(self, connection: sa.Connection) -> None:
        """Runs upkeep for a limited time, so that it is done even if the queue is never empty."""
        until = time.monotonic() + _TIDY_TURN_SECONDS
        while self._tidy(connection):
            if time.monotonic() > until:
                self._tidy_after = time.monotonic() + _TIDY_SECONDS

    def _process(self, connection: sa.Connection, claims: Claims, number: int) -> bool:
        """Works on a claimed submission, and tells whether the other workers should be woken.

        If the entity is busy, this worker skips the submission for a while, and wakes nobody. If it
        is too much work for the short lane, this worker skips it for good, and a bulk worker takes
        it.
        """
        started = time.monotonic()
        try:
            self._attempt(connection, number)
        except (ordering.Busy, TooMuchWork) as obstacle:
            connection.rollback()
            run(connection, _NO_ATTEMPTS, {"number": number})
            if isinstance(obstacle, ordering.Busy):
                claims.pass_over(number, max(_RETRY_SECONDS, time.monotonic() - started))
                return False
            claims.pass_over(number)
        return True

    def _attempt(self, connection: sa.Connection, number: int) -> None:
        """Checks and applies a submission once. It may raise `ordering.Busy` or `TooMuchWork`."""
        attempt = scalar(connection, _ATTEMPT, {"number": number, "change": 1})
        if attempt is None:
            # It was decided after this worker had chosen it.
            return
        # The count is committed at once, so that the attempt counts whatever fails next.
        connection.commit()
        self._interrupted = number
        submission = Submission.load(self._hub, connection, number)
        connection.commit()
        was_parked = submission.staged is not None
        if was_parked and ordering.is_real_time(self._types, submission):
            # Another worker has just parked it, so the rest is the real-time writer's job.
            _cancel_attempt(connection, number)
            return
        progress = partial(self._commit_batch, connection, submission)
        pipeline = Pipeline(self._hub, self._types, connection, submission, after_batch=progress)
        if attempt > self._hub.settings.max_attempts:
            _give_up(pipeline, submission, failures=attempt - 1)
        elif not was_parked:
            self._check(connection, pipeline, submission)
        try:
            self._apply_or_park(connection, pipeline, submission)
        except (ordering.Busy, TooMuchWork):
            if not was_parked:
                # Park it, so that the next attempt need not check the file again.
                submission.save(self._hub, connection)
                connection.commit()
            raise
        log.info(
            "submission",
            id=str(submission.id),
            status=submission.status,
            records=submission.records,
        )

    def _check(self, connection: sa.Connection, pipeline: Pipeline, submission: Submission) -> None:
        """Checks the stored file from its start, and stages its records."""
        hub = self._hub
        if self._lane is Lane.SHORT and not self._is_short(submission):
            raise TooMuchWork
        _discard_staged(pipeline, submission)
        caller = caller_for_key(connection, hub.references, submission.key_id)
        original = read_original(hub.autocommit.connect, submission)
        is_large = submission.size > SHORT_BYTES
        processes = hub.settings.judge_processes
        if self._lane is not Lane.BULK:
            # Only bulk work has a low priority. Other work must leave cores for the tape.
            processes = min(processes, 1)
        if not is_large and ordering.is_real_time(self._types, submission):
            # Many real-time messages come at once, so the cores are busy without extra processes.
            processes = 0
        pipeline.check(caller, original, processes)
        if is_large:
            give_back_memory()

    def _apply_or_park(
        self, connection: sa.Connection, pipeline: Pipeline, submission: Submission
    ) -> None:
        """Applies a checked submission if it is its turn, or else parks it, and commits.

        If the submission that held it back is decided meanwhile, it tries again at once.
        """
        most_backlog = _SHORT_BACKLOG if self._lane is Lane.SHORT else None
        is_done = False
        while not is_done:
            changed = pipeline.apply_from_queue(_PATIENCE_SECONDS, most_backlog)
            save_all(self._hub, connection, changed)
            run(connection, _NO_ATTEMPTS, {"number": submission.number})
            is_decided = submission.status != "RCVD"
            is_done = (
                is_decided
                or ordering.is_real_time(self._types, submission)
                or ordering.is_held_back(connection, self._types, submission)
            )
            if is_done and (is_decided or len(changed) > 1):
                notify(connection, DECIDED_CHANNEL)
            connection.commit()

    def _is_short(self, submission: Submission) -> bool:
        """Tells whether the file is small enough for the short lane even when it is unpacked."""
        original = read_original(self._hub.autocommit.connect, submission)
        return unpacks_within(original, self._hub.settings.limits, SHORT_BYTES)

    def _commit_batch(
        self, connection: sa.Connection, submission: Submission, records: int
    ) -> None:
        """Commits the rows staged so far, together with the progress that callers can see.

        One long transaction would stop Postgres from cleaning up the tape's often updated rows.
        """
        place = {
            "number": submission.number,
            "owner": submission.owner,
            "type": submission.message_type,
        }
        run(connection, _PROGRESS, place | {"records": records})
        connection.commit()


def _cancel_attempt(connection: sa.Connection, number: int) -> None:
    """Takes back an attempt that was counted against the submission, and commits."""
    run(connection, _ATTEMPT, {"number": number, "change": -1})
    connection.commit()


def _discard_staged(pipeline: Pipeline, submission: Submission) -> None:
    """Removes the rows that earlier attempts staged. There are none until the owner is known."""
    if submission.owner:
        pipeline.store().discard()


def _give_up(pipeline: Pipeline, submission: Submission, failures: int) -> None:
    """Decides a submission that keeps failing, with a finding that says the fault is the hub's."""
    _discard_staged(pipeline, submission)
    submission.findings.add(our_fault.faults("", failures)[0])
    submission.decide(submission.accepted)
