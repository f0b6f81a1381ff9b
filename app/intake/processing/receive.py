"""Takes an upload in. A small one is decided on the spot; a large one is queued for a worker."""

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

# About a hundred order events: checking them costs less than handing them to a worker.
SMALL_BYTES = 128 * 1024
# Records of waiting pages that a request may apply itself.
SMALL_BACKLOG = 2000
_HEADER_BYTES = 512 * 1024
_KEY_IS_UNCHANGED = """
    SELECT revoked_at IS NULL AND public_key IS NOT DISTINCT FROM %(public_key)s
    FROM keys WHERE id = %(id)s
"""


@dataclass
class IncomingUpload:
    upload: Upload
    idempotency_key: str | None = None
    page_set_name: str | None = None
    request_signature: dict[str, str] | None = None
    asynchronous: bool = False
    table_options: dict[str, str] | None = None
    id: uuid.UUID = field(default_factory=uuid.uuid4)
    replace: bool = False

    def submission(self, hub: Hub, caller: Caller) -> Submission:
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
    is_duplicate = isinstance(error, psycopg.errors.UniqueViolation)
    # With a retry, or with a writer that was slow to commit this very submission.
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
    """An upload can outlast its key. Asked after the audit entry, whose lock a revocation needs."""
    if not scalar(
        connection, _KEY_IS_UNCHANGED, {"id": caller.key_id, "public_key": caller.public_key}
    ):
        raise unauthenticated("The key was revoked or changed during the upload. Nothing was kept.")


def is_small(hub: Hub, upload: Upload) -> bool:
    limits = hub.settings.limits
    return upload.size <= SMALL_BYTES and unpacks_within(upload.chunks(), limits, SMALL_BYTES)


def _read_header(hub: Hub, caller: Caller, submission: Submission, upload: Upload) -> None:
    """Reads the header, so that the submission holds back only its own entity and type.

    A table has no header to be read so cheaply: it holds back all that its key covers.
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
