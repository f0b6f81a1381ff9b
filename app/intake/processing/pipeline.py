"""Checks a submission, stages its records and applies them, in the same way for every type.

To check is to read the file and run the rules on it. To stage is to write the good records where no
reader sees them, batch by batch, while the check goes on. To apply is to make them visible and
decide the submission, under the entity's lock. The message type's `Store` does the writing.

A pipeline is the `Sink` of the rules' `Checker`: the checker calls `begin` once the header has
passed, and `write` for each batch.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

import sqlalchemy as sa

from app.access.scope import Caller
from app.hub import Hub
from app.intake.files.reading import read_file
from app.intake.queue import ordering
from app.intake.store import MessageType, MessageTypes, Store
from app.intake.submission import READING_EDITION, Submission
from app.iso20022.batch.columns import Batch
from app.iso20022.definitions import Definition
from app.iso20022.values import from_datetime
from app.process_pool import ProcessPool
from app.rules.engine.checker import Checker
from app.rules.engine.context import Context, Heading, Report
from app.rules.engine.examining import Encoder
from app.rules.engine.outcome import Outcome, Sink, encode_nothing


class TooMuchWork(Exception):
    """The work would take longer than the caller can spare. Nothing has been applied."""


def context_for(
    hub: Hub, caller: Caller, submission: Submission, *, dry_run: bool = False
) -> Context:
    """Returns what the rules need to know besides the message itself."""
    return Context(
        caller.reference,
        hub.rules,
        from_datetime(submission.received_at),
        caller.mandate,
        hub.settings.max_reports,
        knows_phases=not dry_run,
        replaces=submission.replace,
        tape_countries=hub.settings.tape_countries,
    )


def note_outcome(hub: Hub, caller: Caller, submission: Submission, outcome: Outcome) -> None:
    """Copies the result of a check into the submission, with the versions that the check used."""
    submission.findings, submission.records = outcome.findings, outcome.records
    submission.rejected = outcome.rejected
    submission.message_type = outcome.message_type
    submission.entity = outcome.heading.entity
    submission.catalogue_version = hub.catalogue_version
    submission.reference_version = caller.reference.version
    submission.reading_edition = READING_EDITION


class Pipeline(Sink):
    """Takes one submission through `check`, and then through one of the `apply_` methods.

    It commits nothing, so its caller decides where transactions end.

    `after_header` is called with the name of the entity's lock, once the header has passed and
    before anything is staged. `after_batch` is called with the number of records checked so far.
    """

    needs_entity = True

    def __init__(
        self,
        hub: Hub,
        types: MessageTypes,
        connection: sa.Connection,
        submission: Submission,
        *,
        after_header: Callable[[str], None] = lambda lock_name: None,
        after_batch: Callable[[int], None] = lambda records: None,
    ) -> None:
        self._hub, self._connection, self._submission = hub, connection, submission
        self._after_header, self._after_batch = after_header, after_batch
        self._types = types
        self._store: Store | None = None
        self._writer: ThreadPoolExecutor | None = None
        self._writing: Future[None] | None = None

    def check(self, caller: Caller, chunks: Iterator[bytes], processes: int = 0) -> None:
        """Reads and checks the file. Afterwards the submission is staged, or rejected whole.

        So many child `processes` share the work on a large file, and a thread does the writing.
        """
        submission, limits = self._submission, self._hub.settings.limits
        pool = ProcessPool(processes)
        checker = Checker(self._context(caller), self, pool)
        items = read_file(chunks, limits, submission.options, runs=True, pool=pool)
        self._writer = ThreadPoolExecutor(1) if processes else None
        try:
            with pool, closing(items):
                outcome = checker.run(items)
        finally:
            if self._writer:
                self._writer.shutdown()
        self._await_writing()
        note_outcome(self._hub, caller, submission, outcome)
        if self._store and not outcome.refused:
            submission.staged = self._store.summary(outcome)
        else:
            self._reject_whole(outcome)

    def apply_on_the_spot(self, most_backlog: int) -> list[Submission]:
        """Applies the submission for a request that already holds the entity's lock.

        Returns the submissions that must be saved. If more than `most_backlog` records of waiting
        pages would have to be applied too, the submission stays staged, for a worker.
        """
        if self._submission.staged is None:
            return [self._submission]
        store = self._store or self.store()
        if self._type.real_time:
            return self._leave_to_writer(store)
        if store.backlog() > most_backlog:
            return [self._submission]
        return self._apply(store)

    def apply_from_queue(self, patience: float, most_backlog: int | None) -> list[Submission]:
        """Applies a queued submission, unless an earlier submission holds it back.

        Returns the submissions that must be saved. If `_lock` raises, this one is still staged.
        """
        if self._submission.staged is None:
            return [self._submission]
        store = self._store or self.store()
        if self._type.real_time:
            return self._leave_to_writer(store)
        if ordering.is_held_back(self._connection, self._types, self._submission):
            return [self._submission]
        self._lock(store, patience, most_backlog)
        return self._apply(store)

    def store(self) -> Store:
        """Returns a new store for the submission, whose type and owner must be known."""
        return self._type.store(self._hub, self._connection, self._submission)

    def begin(self, definition: Definition, heading: Heading) -> None:
        self._submission.message_type = definition.identifier
        self._submission.owner = heading.entity
        self._after_header(self.store().lock_name)
        self._store = self.store()
        self._prepare(self._store, heading)

    def encoder(self) -> Encoder | None:
        assert self._store
        return self._store.encoder()

    def write(self, batch: Batch, reports: list[Report], records_so_far: int) -> None:
        assert self._store
        insert = self._store.stage(batch, reports)

        def finish() -> None:
            if insert:
                insert()
            self._after_batch(records_so_far)

        self._await_writing()
        if insert and self._writer:
            self._writing = self._writer.submit(finish)
        else:
            finish()

    @property
    def _type(self) -> MessageType:
        assert self._submission.message_type
        return self._types[self._submission.message_type]

    def _context(self, caller: Caller) -> Context:
        return context_for(self._hub, caller, self._submission)

    def _prepare(self, store: Store, heading: Heading) -> None:
        store.prepare(heading)

    def _await_writing(self) -> None:
        """Waits until the previous batch has been written, and raises its error if it failed."""
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def _reject_whole(self, outcome: Outcome) -> None:
        submission = self._submission
        if self._store:
            self._store.discard()
        submission.owner = submission.entity if outcome.attributable else None
        submission.decide(accepted=0)
        if self._store:
            self._store.refused(outcome)

    def _lock(self, store: Store, patience: float, most_backlog: int | None) -> None:
        """Takes the entity's lock, or raises `ordering.Busy` after `patience` seconds.

        Raises `TooMuchWork` if more than `most_backlog` records of waiting pages would have to be
        applied too. With None, there is no such limit.
        """
        ordering.lock_soon(self._connection, store.lock_name, patience)
        if most_backlog is not None and store.backlog() > most_backlog:
            raise TooMuchWork

    def _leave_to_writer(self, store: Store) -> list[Submission]:
        """Tells the real-time writer that the submission waits for it. It stays undecided."""
        store.apply()
        return [self._submission]

    def _apply(self, store: Store) -> list[Submission]:
        others = store.apply()
        if after_apply := self._type.after_apply:
            after_apply(self._hub, self._connection, self._submission)
        return [*others, self._submission]


class DryRunPipeline(Pipeline):
    """A pipeline that stages no records. Call `check`, then `decide`, and then roll back."""

    def decide(self, patience: float, most_backlog: int | None) -> None:
        """Gives the submission the verdict that it would get if it were applied now.

        It does not wait for queued submissions. It raises whatever `_lock` raises.
        """
        if self._submission.staged is None:
            return
        assert self._store
        if not self._type.real_time:
            self._lock(self._store, patience, most_backlog)
        self._store.dry_run()

    def encoder(self) -> Encoder:
        return encode_nothing

    def write(self, batch: Batch, reports: list[Report], records_so_far: int) -> None:
        """Passes on only the reports, which the store compares with the ledger."""
        super().write(Batch(0, {}), reports, records_so_far)

    def _context(self, caller: Caller) -> Context:
        return context_for(self._hub, caller, self._submission, dry_run=True)

    def _prepare(self, store: Store, heading: Heading) -> None:
        """Prepares nothing, because no record will be staged."""


def save_all(hub: Hub, connection: sa.Connection, submissions: list[Submission]) -> None:
    """Saves the submissions, and then adds an audit entry for each that has a verdict.

    The audit entries come last, because the audit trail's lock holds up every other writer.
    """
    for submission in submissions:
        submission.save(hub, connection)
    for submission in submissions:
        if submission.status != "RCVD":
            submission.audit(connection)
