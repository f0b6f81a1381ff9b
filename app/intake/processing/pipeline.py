"""Check, stage and apply: the one way in for every message type."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

import sqlalchemy as sa

from app.access.scope import Caller
from app.hub import Hub
from app.intake.files.reading import read_file
from app.intake.queue import ordering
from app.intake.store import MessageType, MessageTypes, Store
from app.intake.submission import Submission
from app.iso20022.batch.columns import Batch
from app.iso20022.definitions import Definition
from app.iso20022.values import from_datetime
from app.rules.engine.checker import Checker
from app.rules.engine.context import Context, Heading, Report
from app.rules.engine.outcome import Sink


class TooMuchWork(Exception):
    """Applying would take longer than whoever asked can spare. Nothing has been written."""


def context_for(hub: Hub, caller: Caller, submission: Submission, dry_run: bool = False) -> Context:
    return Context(
        caller.reference,
        hub.rules,
        from_datetime(submission.received_at),
        caller.mandate,
        hub.settings.max_reports,
        knows_phases=not dry_run,
        replaces=submission.replace,
    )


class Pipeline(Sink):
    """Commits nothing: whoever drives it decides where transactions end."""

    needs_entity = True

    def __init__(
        self,
        hub: Hub,
        types: MessageTypes,
        connection: sa.Connection,
        submission: Submission,
        *,
        dry_run: bool = False,
        after_header: Callable[[str], None] = lambda lock_name: None,
        after_batch: Callable[[int], None] = lambda records: None,
    ) -> None:
        self._hub, self._connection, self._submission = hub, connection, submission
        self._dry_run, self._after_header, self._after_batch = dry_run, after_header, after_batch
        self._types = types
        self._store: Store | None = None
        self._writer: ThreadPoolExecutor | None = None
        self._writing: Future[None] | None = None

    def check(self, caller: Caller, chunks: Iterator[bytes], processes: int = 0) -> None:
        """Afterwards the submission is either rejected whole, or staged."""
        submission, limits = self._submission, self._hub.settings.limits
        checker = Checker(context_for(self._hub, caller, submission, self._dry_run), self)
        self._writer = ThreadPoolExecutor(1) if processes else None
        try:
            with closing(read_file(chunks, limits, submission.options, processes)) as items:
                outcome = checker.run(items)
        finally:
            if self._writer:
                self._writer.shutdown()
        self._await_writing()
        submission.findings, submission.records = outcome.findings, outcome.records
        submission.message_type = outcome.message_type
        submission.entity = outcome.heading.entity
        submission.catalogue_version = self._hub.catalogue_version
        submission.reference_version = caller.reference.version
        if self._store and not outcome.refused:
            submission.rejected = outcome.rejected
            submission.staged = self._store.summary(outcome)
            return
        if self._store:
            self._store.discard()
        submission.owner = submission.entity if outcome.attributable else None
        submission.decide(accepted=0)
        if self._store:
            self._store.refused(outcome)

    def apply(
        self,
        *,
        has_its_turn: bool = False,
        most_backlog: int | None = None,
        patience: float = ordering.PATIENCE_SECONDS,
    ) -> list[Submission]:
        """Applies a staged submission if it is its turn. Returns all that must be saved.

        After `turns.Busy` or `TooMuchWork` it is still staged.
        """
        submission = self._submission
        if submission.staged is None:
            return [submission]
        store = self._store or self.store()
        if self._type.real_time:
            store.dry_run() if self._dry_run else store.apply()
            return [submission]
        if not (self._dry_run or has_its_turn) and ordering.is_held_back(
            self._connection, self._types, submission
        ):
            return [submission]
        if not has_its_turn:
            ordering.lock_soon(self._connection, store.lock_name, patience)
        if most_backlog is not None and store.backlog() > most_backlog:
            raise TooMuchWork
        if self._dry_run:
            store.dry_run()
            return [submission]
        others = store.apply()
        if after_apply := self._type.after_apply:
            after_apply(self._hub, self._connection, submission)
        return [*others, submission]

    @property
    def _type(self) -> MessageType:
        assert self._submission.message_type
        return self._types[self._submission.message_type]

    def store(self) -> Store:
        return self._type.store(self._hub, self._connection, self._submission)

    def begin(self, definition: Definition, heading: Heading) -> None:
        self._submission.message_type, self._submission.owner = (
            definition.identifier,
            heading.entity,
        )
        self._after_header(self.store().lock_name)
        self._store = self.store()
        if not self._dry_run:
            self._store.prepare(heading)

    def write(self, batch: Batch, reports: list[Report], records_so_far: int) -> None:
        assert self._store
        insert = self._store.stage(Batch(0, {}) if self._dry_run else batch, reports)

        def finish() -> None:
            if insert:
                insert()
            self._after_batch(records_so_far)

        self._await_writing()
        if insert and self._writer:
            self._writing = self._writer.submit(finish)
        else:
            finish()

    def _await_writing(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()


def save_all(hub: Hub, connection: sa.Connection, submissions: list[Submission]) -> None:
    for submission in submissions:
        submission.save(hub, connection)
    for submission in submissions:
        if submission.status != "RCVD":
            submission.audit(connection)
