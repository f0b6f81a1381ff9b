"""The tape's one writer. It commits together all that has queued up, and only then tells anyone."""

import math
import time
from itertools import compress
from typing import NamedTuple

import sqlalchemy as sa

from app.database.citus.consistency import commit_everywhere_or_nowhere
from app.database.engine import notify, run
from app.database.pipelining import execute_pipelined
from app.hub import Hub
from app.intake.processing import tape_handover
from app.intake.processing.tape_handover import Admission, Handover
from app.intake.queue import ordering
from app.intake.submission import DECIDED_CHANNEL, Submission
from app.iso20022.definitions import TRADES
from app.tape.ingest.encoding import ENCODERS
from app.tape.ingest.staged import StagedMessage, unpacked
from app.tape.journal import replay, restores
from app.tape.journal.log import TAPE_CHANNEL, Commit, Head, Superseded
from app.tape.sequencing import settings_log
from app.tape.sequencing.checkpoints import StoredMemory
from app.tape.sequencing.jobs import Job

_TYPES = list(ENCODERS)
# In quotes: what a commit gives to queued messages, and so how long they hold a small one up.
_BUDGET, _BUDGET_WHEN_ALONE = 1000, 4000
_ALONE_SECONDS = 1
# A successor works through the log since the last checkpoint again.
_REPLAY_SECONDS, _MOST_BOOKS_IN_USE, _QUIET_SECONDS = 0.8, 15_000, 10
_TAKE_OVER = """
    UPDATE tape_head SET term = term + 1, address = %(address)s RETURNING term, step, clock_ns
"""
_CLAIM_CHECKPOINT = "UPDATE tape_checkpoint SET term = %(term)s RETURNING step, state"
_FAILED = "UPDATE submissions SET attempts = attempts + 1 WHERE number = ANY(%(numbers)s)"


class Outcome(NamedTuple):
    # For each handover. The submission of one that was admitted is now decided.
    admissions: list[Admission]
    outputs: bytes


def can_hand_over(submission: Submission) -> bool:
    """A `Cxl` of trades may need many commits."""
    _, ended = submission.staged_as(StagedMessage).latest
    return submission.message_type != TRADES.identifier or not any(each[2] for each in ended)


class Sequencer:
    """For one term. After any error it is spoilt, and a new one starts from the checkpoint."""

    def __init__(self, hub: Hub, connection: sa.Connection, address: str | None) -> None:
        """`connection` holds the sequencer's lock."""
        self._hub, self._connection = hub, connection
        term, step, clock = run(connection, _TAKE_OVER, {"address": address}).fetchall()[0]
        self._head = Head(term, step, clock)
        restores.notice(connection)
        saved, state = run(connection, _CLAIM_CHECKPOINT, {"term": term}).fetchall()[0]
        self._memory = StoredMemory(hub.engine, connection, term, unpacked(state))
        replay.catch_up(connection, self._memory, saved, step)
        run(connection, f"NOTIFY {TAPE_CHANNEL}, 'new sequencer'")
        connection.commit()
        self._settings = settings_log.SettingsLog(hub)
        self._jobs: dict[int, Job] = {}
        # The queued submissions in the commit under way, which are to blame if it fails.
        self.in_hand: list[int] = []
        self._unsaved_seconds = _REPLAY_SECONDS if saved < step else 0.0
        self._worked_at = time.monotonic()
        self._handed_at, self._has_more = -math.inf, True

    def close(self) -> None:
        self._memory.close()

    @property
    def seconds_to_spare(self) -> float | None:
        """Until there is work, even if none comes. None if there is none to come."""
        if self._has_more or self._memory.has_books_to_save:
            return 0
        announced = self._memory.announced
        return max(0, announced[0].status.at - time.time_ns()) / 1e9 if announced else None

    def commit(self, handovers: list[Handover]) -> Outcome:
        connection, memory, before = self._connection, self._memory, self._head.step
        sweeping = [number for number, job in self._jobs.items() if job.holds_nothing_back]
        questions = ordering.RealTimeQueue.questions(_TYPES, len(handovers), sweeping)
        questions += [tape_handover.Facts.question(handovers), settings_log.ANY_PROFILE_WAITING]
        now, line, standing, profiles = execute_pipelined(connection, questions)
        queue, facts = ordering.RealTimeQueue.of(now, line), tape_handover.Facts.of(standing)
        admissions = list(tape_handover.admit(self._hub, connection, handovers, queue, facts))
        admitted = list(compress(handovers, (each is Admission.ADMITTED for each in admissions)))
        commit = Commit(connection, memory, self._head)

        started = time.monotonic()
        self._handed_at = started if handovers else self._handed_at
        self._settings.follow(commit, facts.reference_version, are_profiles_waiting=bool(profiles))
        for handover in admitted:
            Job(handover.submission).advance(commit, 10**9)
        worked_on = self._advance_jobs(commit, queue)
        if memory.announced and memory.announced[0].status.at <= time.time_ns():
            commit.step([])
        if self._head.step > before:
            self._worked_at = time.monotonic()
            self._unsaved_seconds += self._worked_at - started

        self._write(commit, admitted, worked_on)
        connection.commit()
        self.in_hand = []
        self._has_more = bool(self._jobs or worked_on or profiles)
        return Outcome(admissions, commit.lines)

    def tidy(self) -> None:
        """Between commits."""
        memory = self._memory
        is_due = self._unsaved_seconds >= _REPLAY_SECONDS or len(memory.books) > _MOST_BOOKS_IN_USE
        is_quiet = self._unsaved_seconds and time.monotonic() - self._worked_at > _QUIET_SECONDS
        if memory.is_saving:
            memory.go_on_saving()
        elif is_due or is_quiet:
            memory.begin_checkpoint(self._head.step)
            self._unsaved_seconds = 0

    def _advance_jobs(self, commit: Commit, queue: ordering.RealTimeQueue) -> list[Job]:
        """Those that have had no turn go first, and then each in turn."""
        attempts = {each.number: each.attempts for each in queue.ready}
        is_alone = time.monotonic() - self._handed_at > _ALONE_SECONDS
        budget, worked_on = _BUDGET_WHEN_ALONE if is_alone else _BUDGET, list[Job]()
        for number in [*(n for n in attempts if n not in self._jobs), *self._jobs]:
            # One that may have failed before goes alone, so that no other is blamed for it.
            failures = attempts.get(number, 0)
            if budget <= 0 or (failures and worked_on):
                continue
            self.in_hand.append(number)
            job = self._jobs.pop(number, None) or self._load(number)
            if failures >= self._hub.settings.max_attempts:
                job.give_up(commit, failures)
            budget = job.advance(commit, budget) * (not failures)
            worked_on.append(job)
            if not job.is_decided:
                self._jobs[number] = job
        return worked_on

    def _load(self, number: int) -> Job:
        return Job(Submission.load(self._hub, self._connection, number))

    def _write(self, commit: Commit, handovers: list[Handover], jobs: list[Job]) -> None:
        hub, connection = self._hub, self._connection
        for job in jobs:
            job.submission.save(hub, connection)
        decided = [job.submission for job in jobs if job.is_decided]
        if decided:
            notify(connection, DECIDED_CHANNEL)
        own = [] if commit.is_empty else list(commit.writing())
        kept = (
            tape_handover.insert_statements(hub, connection, handovers, decided)
            if handovers or decided
            else []
        )
        answers = execute_pipelined(connection, own + kept) if own or kept else []
        if own and not answers[0]:
            raise Superseded
        if kept:
            tape_handover.confirm(handovers, answers)
            commit_everywhere_or_nowhere(connection)


def blame(connection: sa.Connection, numbers: list[int]) -> None:
    """Counts a failed attempt against each of these queued submissions."""
    run(connection, _FAILED, {"numbers": numbers})
