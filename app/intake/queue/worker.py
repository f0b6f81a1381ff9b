"""Works through queued submissions."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import sqlalchemy as sa

from app.access import keys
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
# What a worker that is never idle gives to upkeep in each such period.
_TIDY_TURN_SECONDS = 0.5
# Whenever a submission's entity is busy: how long to wait, and then to do other work.
_PATIENCE_SECONDS, _RETRY_SECONDS = 0.02, 0.25
_SHORT_BACKLOG = 10_000
_ATTEMPT = """
    UPDATE submissions SET attempts = attempts + %(change)s
    WHERE number = %(number)s AND status = 'RCVD' RETURNING attempts
"""
_NO_ATTEMPTS = "UPDATE submissions SET attempts = 0 WHERE number = %(number)s"
# A run that gets further than any before it shows that the file was not what killed them.
# Staged rows need not wait for the disk: the commit that applies them does.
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
        self._interrupted: int | None = None
        self._tidy_after = 0.0

    def run(self) -> None:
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
                # Closing for good, rather than pooling it, gives up the claim.
                if connection is not None:
                    connection.invalidate()
                    with suppress(Exception):
                        connection.close()

    def _serve(self, connection: sa.Connection) -> None:
        run(connection, f"LISTEN {WORK_CHANNEL}")
        if self._interrupted is not None:
            # An outage is not the file's fault, so that attempt does not count.
            _cancel_attempt(connection, self._interrupted)
        connection.commit()
        self._interrupted = None
        listening = driver(connection)
        claims = Claims(connection, self._types, self._lane)
        while not self._stopping():
            # Whatever has been announced so far, this look at the queue will see.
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
        if self._lane is not Lane.BULK or time.monotonic() < self._tidy_after:
            return False
        # Set first, so that upkeep which fails cannot keep the worker from its submissions.
        self._tidy_after = time.monotonic() + _TIDY_SECONDS
        results = [kind.upkeep(connection) for kind in self._types.values() if kind.upkeep]
        if any(results):
            self._tidy_after = 0
        return any(results)

    def _tidy_between_jobs(self, connection: sa.Connection) -> None:
        until = time.monotonic() + _TIDY_TURN_SECONDS
        while self._tidy(connection):
            if time.monotonic() > until:
                self._tidy_after = time.monotonic() + _TIDY_SECONDS

    def _process(self, connection: sa.Connection, claims: Claims, number: int) -> bool:
        """Works on the submission, or leaves it to a bulk worker. False if its entity is busy."""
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
        """Makes one attempt to check and apply a submission. It may raise `Busy` or `TooMuchWork`."""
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
        caller = keys.sender(connection, hub.references, submission.key_id)
        original = read_original(hub.autocommit.connect, submission)
        is_large = submission.size > SHORT_BYTES
        processes = hub.settings.judge_processes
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
        original = read_original(self._hub.autocommit.connect, submission)
        return unpacks_within(original, self._hub.settings.limits, SHORT_BYTES)

    def _commit_batch(
        self, connection: sa.Connection, submission: Submission, records: int
    ) -> None:
        """Short transactions, or Postgres could not clean up behind the tape's busy rows."""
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
