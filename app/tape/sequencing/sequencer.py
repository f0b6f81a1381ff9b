"""The tape's only writer, which turns the waiting work into one commit after another.

Work comes in two ways. A handover is a small submission that an HTTP process passes directly, and
it is taken whole. A queued submission waits in the database, and is taken in parts by a `Job`. One
commit holds many of both, which spreads the cost of writing to disk. Nobody sees an output or a
verdict until it is committed.

Each new sequencer raises the term, a counter in `tape_head`. A commit succeeds only if the term and
the step there are still the sequencer's own. A sequencer that has been replaced without noticing
can therefore never write to the tape.
"""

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
from app.tape.ingest.staged import EndedReport, StagedMessage, unpacked
from app.tape.journal import replay, restores
from app.tape.journal.commit import TAPE_CHANNEL, Commit, Head, Superseded
from app.tape.sequencing import settings_log
from app.tape.sequencing.checkpoints import StoredMemory
from app.tape.sequencing.jobs import Job

_TYPES = list(ENCODERS)
# The work that one commit gives to queued submissions, counted in quotes. It limits how long they
# delay a handover, so it is larger when there has been no handover for a while.
_BUDGET, _BUDGET_WITHOUT_HANDOVERS = 1000, 4000
_NO_HANDOVER_SECONDS = 1
_UNLIMITED_BUDGET = 10**9
# A successor must replay the log since the last checkpoint. So a checkpoint begins after this many
# seconds of work, with this many books in use, or after this long without work.
_REPLAY_SECONDS, _MOST_BOOKS_IN_USE, _QUIET_SECONDS = 0.8, 15_000, 10
_TAKE_OVER = """
    UPDATE tape_head SET term = term + 1, address = %(address)s RETURNING term, step, clock_ns
"""
_CLAIM_CHECKPOINT = "UPDATE tape_checkpoint SET term = %(term)s RETURNING step, state"
_FAILED = "UPDATE submissions SET attempts = attempts + 1 WHERE number = ANY(%(numbers)s)"


class CommitResult(NamedTuple):
    """What a commit has to tell the HTTP processes. `outputs` is `Commit.lines`."""

    # Whether each handover was admitted. The submission of an admitted one has its verdict.
    admissions: list[Admission]
    outputs: bytes


def can_hand_over(submission: Submission) -> bool:
    """Tells whether a small submission fits one commit. A `Cxl` of trades may need many."""
    _, ended = submission.staged_as(StagedMessage).latest
    if submission.message_type != TRADES.identifier:
        return True
    return not any(EndedReport(*cells).cancels for cells in ended)


class Sequencer:
    """The writer for one term.

    After any error its memory may be ahead of the database. It must then be thrown away, and a new
    one starts from the checkpoint.
    """

    def __init__(self, hub: Hub, connection: sa.Connection, address: str | None) -> None:
        """Takes over the tape: raises the term, loads the checkpoint and replays the later steps.

        `connection` must hold the sequencer's lock. `address` is where HTTP processes can reach it.
        """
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
        # The numbers of the queued submissions in the current commit. If it fails, each of them is
        # charged with a failed attempt.
        self.in_progress: list[int] = []
        self._unsaved_seconds = _REPLAY_SECONDS if saved < step else 0.0
        self._worked_at = time.monotonic()
        self._handed_at, self._has_more = -math.inf, True

    def close(self) -> None:
        self._memory.close()

    @property
    def seconds_until_work(self) -> float | None:
        """Returns the time until work is due even without new input, or None if none is."""
        if self._has_more or self._memory.has_books_to_save:
            return 0
        announced = self._memory.announced
        return max(0, announced[0].status.at - time.time_ns()) / 1e9 if announced else None

    def commit(self, handovers: list[Handover]) -> CommitResult:
        """Takes changed settings, the handovers and some queued work, and commits them together.

        Raises `Superseded` if another sequencer has taken over.
        """
        connection, memory, before = self._connection, self._memory, self._head.step
        sweeping = [number for number, job in self._jobs.items() if job.only_cancellations_remain]
        questions = ordering.RealTimeQueue.questions(_TYPES, len(handovers), sweeping)
        questions += [
            tape_handover.CurrentFacts.question(handovers),
            settings_log.ANY_PROFILE_WAITING,
        ]
        now, queue_rows, fact_rows, profiles = execute_pipelined(connection, questions)
        queue, facts = (
            ordering.RealTimeQueue.of(now, queue_rows),
            tape_handover.CurrentFacts.of(fact_rows),
        )
        admissions = list(tape_handover.admit(self._hub, connection, handovers, queue, facts))
        admitted = list(compress(handovers, (each is Admission.ADMITTED for each in admissions)))
        commit = Commit(connection, memory, self._head)

        started = time.monotonic()
        self._handed_at = started if handovers else self._handed_at
        self._settings.follow(commit, facts.reference_version, are_profiles_waiting=bool(profiles))
        for handover in admitted:
            Job(handover.submission).advance(commit, _UNLIMITED_BUDGET)
        worked_on = self._advance_jobs(commit, queue)
        if memory.announced and memory.announced[0].status.at <= time.time_ns():
            # An empty step starts the announced statuses that are due.
            commit.step([])
        if self._head.step > before:
            self._worked_at = time.monotonic()
            self._unsaved_seconds += self._worked_at - started

        self._write(commit, admitted, worked_on)
        connection.commit()
        self.in_progress = []
        self._has_more = bool(self._jobs or worked_on or profiles)
        return CommitResult(admissions, commit.lines)

    def tidy(self) -> None:
        """Continues the current checkpoint, or begins one if it is due. Call it between commits."""
        memory = self._memory
        is_due = self._unsaved_seconds >= _REPLAY_SECONDS or len(memory.books) > _MOST_BOOKS_IN_USE
        is_quiet = self._unsaved_seconds and time.monotonic() - self._worked_at > _QUIET_SECONDS
        if memory.is_saving:
            memory.continue_saving()
        elif is_due or is_quiet:
            memory.begin_checkpoint(self._head.step)
            self._unsaved_seconds = 0

    def _advance_jobs(self, commit: Commit, queue: ordering.RealTimeQueue) -> list[Job]:
        """Spends the commit's budget on queued submissions, and returns the jobs that got some.

        New submissions go first. An unfinished job moves to the back, so that each gets its turn.
        """
        attempts = {each.number: each.attempts for each in queue.ready}
        is_undisturbed = time.monotonic() - self._handed_at > _NO_HANDOVER_SECONDS
        budget, worked_on = _BUDGET_WITHOUT_HANDOVERS if is_undisturbed else _BUDGET, list[Job]()
        for number in [*(n for n in attempts if n not in self._jobs), *self._jobs]:
            # One that may have failed before goes alone, so that no other is blamed for it.
            failures = attempts.get(number, 0)
            if budget <= 0 or (failures and worked_on):
                continue
            self.in_progress.append(number)
            job = self._jobs.pop(number, None) or self._load(number)
            if failures >= self._hub.settings.max_attempts:
                job.give_up(commit, failures)
            budget = job.advance(commit, budget)
            if failures:
                budget = 0
            worked_on.append(job)
            if not job.is_decided:
                self._jobs[number] = job
        return worked_on

    def _load(self, number: int) -> Job:
        return Job(Submission.load(self._hub, self._connection, number))

    def _write(self, commit: Commit, handovers: list[Handover], jobs: list[Job]) -> None:
        """Writes the steps and the submissions in the open transaction, without committing it."""
        hub, connection = self._hub, self._connection
        for job in jobs:
            job.submission.save(hub, connection)
        decided = [job.submission for job in jobs if job.is_decided]
        if decided:
            notify(connection, DECIDED_CHANNEL)
        for_tape = [] if commit.is_empty else commit.begin_writing()
        for_intake = (
            tape_handover.insert_statements(hub, connection, handovers, decided)
            if handovers or decided
            else []
        )
        answers = (
            execute_pipelined(connection, for_tape + for_intake) if for_tape or for_intake else []
        )
        # The first statement returns no row if the tape's head is not where this sequencer left it.
        if for_tape and not answers[0]:
            raise Superseded
        if for_intake:
            tape_handover.confirm(handovers, answers)
            commit_everywhere_or_nowhere(connection)


def blame(connection: sa.Connection, numbers: list[int]) -> None:
    """Counts a failed attempt against each of these queued submissions."""
    run(connection, _FAILED, {"numbers": numbers})
