"""Stores an upload as a new submission, and either decides it or queues it.

A small upload is decided "on the spot": it is stored, checked and applied in one transaction,
during its request. A large one is only stored, with the status RCVD, and a worker checks it later.
A small one is queued too if its sender asks for that, or if it must wait for an earlier submission
of its entity.
"""

import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime

import psycopg
import sqlalchemy as sa

from app.access.scope import Caller
from app.database.engine import is_outage, notify, scalar
from app.hub import Hub
from app.intake.files.unpack import unpack, unpacks_within
from app.intake.originals import Upload, keep_original
from app.intake.processing.idempotency import earlier_attempt, earlier_attempt_or_itself
from app.intake.processing.pipeline import Pipeline, context_for, save_all
from app.intake.queue import ordering
from app.intake.store import MessageTypes
from app.intake.submission import WORK_CHANNEL, Submission
from app.iso20022.items import Begin, Item, Unit
from app.iso20022.read.reader import read_message
from app.logs import log
from app.problems import Problem
from app.rules.engine.checker import Checker
from app.rules.engine.outcome import Sink
from app.rules.findings import Findings
from app.web.requests.dependencies import unauthenticated

# This is about a hundred order events. Checking them costs less than handing them to a worker.
SMALL_BYTES = 128 * 1024
# The last page of a set applies all the waiting pages. A request does that itself only if they hold
# at most this many records.
SMALL_BACKLOG = 2000
_HEADER_BYTES = 512 * 1024
_KEY_IS_UNCHANGED = """
    SELECT revoked_at IS NULL AND public_key IS NOT DISTINCT FROM %(public_key)s
    FROM keys WHERE id = %(id)s
"""


@dataclass
class IncomingUpload:
    """An upload, with the options of the request that brought it."""

    upload: Upload
    idempotency_key: str | None = None
    page_set_name: str | None = None
    request_signature: dict[str, str] | None = None
    # The sender does not wait for the verdict, so even a small upload is queued.
    asynchronous: bool = False
    table_options: dict[str, str] | None = None
    id: uuid.UUID = field(default_factory=uuid.uuid4)
    replace: bool = False

    def submission(self, hub: Hub, caller: Caller) -> Submission:
        """Returns a new, unsaved submission. Each call gives the same id, and no number yet."""
        return Submission(
            number=0,
            id=self.id,
            key_id=caller.key_id,
            received_at=datetime.now(UTC),
            sha256=self.upload.sha256,
            size=self.upload.size,
            findings=Findings(hub.rules),
            file_name=self.upload.file_name,
            idempotency_key=self.idempotency_key,
            page_set_name=self.page_set_name,
            request_signature=self.request_signature,
            table_options=self.table_options,
            replace=self.replace,
        )


def receive(hub: Hub, types: MessageTypes, caller: Caller, incoming: IncomingUpload) -> Submission:
    """Stores the upload, and returns its submission once that is committed.

    The submission is decided, or queued with the status RCVD. For a retry, it is the first one.
    """
    return _receive(hub, types, caller, incoming, earlier_attempt)


def receive_unless_kept(
    hub: Hub, types: MessageTypes, caller: Caller, incoming: IncomingUpload
) -> Submission:
    """Does what `receive` does, for an upload that the real-time writer may already have stored."""
    return _receive(hub, types, caller, incoming, earlier_attempt_or_itself)


def _receive(
    hub: Hub,
    types: MessageTypes,
    caller: Caller,
    incoming: IncomingUpload,
    find_earlier: Callable[[Hub, sa.Connection, Submission], Submission | None],
) -> Submission:
    """Tries one transaction after another. Whatever cannot be decided on the spot is queued."""
    upload = incoming.upload
    on_the_spot = not incoming.asynchronous and is_small(hub, upload)
    while True:
        submission = incoming.submission(hub, caller)
        if not on_the_spot:
            _read_header(hub, caller, submission, upload)
        try:
            with hub.engine.begin() as connection:
                if first := find_earlier(hub, connection, submission):
                    submission = first
                elif on_the_spot:
                    _check_on_the_spot(hub, types, connection, caller, submission, upload)
                else:
                    _enqueue(hub, types, connection, submission, upload)
                require_unchanged_key(connection, caller)
                return submission
        except ordering.NotItsTurn:
            on_the_spot = False
        except Exception as error:
            if _lost_idempotency_race(error):
                continue
            if not on_the_spot or isinstance(error, Problem) or is_outage(error):
                raise
            # Our own fault must not lose the file: queue it, and let a worker try.
            log.exception("checking on the spot failed")
            on_the_spot = False


def _lost_idempotency_race(error: Exception) -> bool:
    """Tells whether another transaction has just stored the same idempotency key or id.

    That is a retry which ran at the same time, or a real-time writer that was slow to commit this
    very submission. The next try will find what it stored.
    """
    is_duplicate = isinstance(error, psycopg.errors.UniqueViolation)
    return is_duplicate and "submissions_one_id" in str(error)


def _check_on_the_spot(
    hub: Hub,
    types: MessageTypes,
    connection: sa.Connection,
    caller: Caller,
    submission: Submission,
    upload: Upload,
) -> None:
    """Stores, checks and applies a small upload. It may raise `ordering.NotItsTurn`.

    Two kinds are checked here but applied later: a real-time message, by its writer, and a page
    that completes a large set, by a worker.
    """
    submission.number = next_number(connection)
    keep_original(connection, submission, upload)

    def lock_entity(lock_name: str) -> None:
        if not ordering.is_real_time(types, submission):
            ordering.lock_and_timestamp(connection, types, submission, lock_name)

    pipeline = Pipeline(hub, types, connection, submission, after_header=lock_entity)
    pipeline.check(caller, upload.chunks())
    if submission.staged is not None and ordering.is_real_time(types, submission):
        ordering.join_queue(connection, types, submission)
    save_all(hub, connection, pipeline.apply_on_the_spot(SMALL_BACKLOG))
    if submission.status == "RCVD":
        if not ordering.is_real_time(types, submission):
            notify(connection, WORK_CHANNEL)
        submission.audit(connection)


def _enqueue(
    hub: Hub, types: MessageTypes, connection: sa.Connection, submission: Submission, upload: Upload
) -> None:
    """Stores an upload unchecked, and wakes the workers."""
    submission.number = next_number(connection)
    keep_original(connection, submission, upload)
    ordering.join_queue(connection, types, submission)
    submission.save(hub, connection)
    notify(connection, WORK_CHANNEL)
    submission.audit(connection)


def next_number(connection: sa.Connection) -> int:
    return int(scalar(connection, "SELECT nextval('submission_numbers')"))


def require_unchanged_key(connection: sa.Connection, caller: Caller) -> None:
    """Raises 401 if the sender's key was revoked, or its public key changed, during the upload.

    Call it after adding the audit entry. A revocation needs the audit trail's lock too, so none can
    then happen before this transaction commits.
    """
    if not scalar(
        connection, _KEY_IS_UNCHANGED, {"id": caller.key_id, "public_key": caller.public_key}
    ):
        raise unauthenticated("The key was revoked or changed during the upload. Nothing was kept.")


def is_small(hub: Hub, upload: Upload) -> bool:
    """Tells whether the upload can be checked on the spot: it is small, packed and unpacked."""
    limits = hub.settings.limits
    return upload.size <= SMALL_BYTES and unpacks_within(upload.chunks(), limits, SMALL_BYTES)


def _read_header(hub: Hub, caller: Caller, submission: Submission, upload: Upload) -> None:
    """Sets the type and entity of a submission that will be queued, from the start of its file.

    It then holds back only later submissions of that entity and type. A table has no header that
    can be read so cheaply, so it holds back every entity that its key covers.
    """
    limits, mandate = hub.settings.limits, caller.mandate
    submission.possible_owners = sorted(mandate.entities) if mandate else None

    def first_chunks() -> Iterator[bytes]:
        size = 0
        for chunk in unpack(upload.chunks(), limits):
            yield chunk
            size += len(chunk)
            if size >= _HEADER_BYTES:
                return

    def up_to_a_record() -> Iterator[Item]:
        record = None
        for item in read_message(first_chunks(), limits):
            yield item
            if isinstance(item, Begin):
                record = item.definition.record
            elif isinstance(item, Unit) and item.element is record:
                return

    checker = Checker(context_for(hub, caller, submission), Sink())
    try:
        outcome = checker.run(up_to_a_record())
    except Exception:
        log.exception("reading a header failed")
        return
    submission.message_type, entity = outcome.message_type, outcome.heading.entity
    if submission.message_type and entity:
        submission.possible_owners = []
        if not mandate or mandate.covers(entity, submission.message_type):
            submission.entity = submission.owner = entity
