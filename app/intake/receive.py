"""Takes an upload in. A small one is decided on the spot; a large one is queued for a worker."""

import multiprocessing
import uuid
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from tempfile import NamedTemporaryFile
from threading import Semaphore

import psycopg
import sqlalchemy as sa

from app.access import keys
from app.access.scope import Caller
from app.database.engine import is_outage, notify, run, scalar
from app.hub import Hub
from app.intake.filing import WORK_CHANNEL, Filing
from app.intake.originals import Upload, keep_original
from app.intake.pipeline import Pipeline, context_for, save_all
from app.intake.registry import RULE_SETS
from app.intake.unpack import read_chunks, unpack
from app.iso20022.reader import read_message
from app.iso20022.stream import Unreadable
from app.logs import log
from app.problems import Problem, unavailable
from app.rules.checker import Checker
from app.rules.findings import Findings
from app.rules.outcome import Sink
from app.settings import Settings

# About a hundred order events: checking them costs less than handing them to a worker.
SMALL_BYTES = 128 * 1024
_PEEKED_CHUNKS, _PEEKED_BYTES = 8, 16 * 1024
_large_dry_runs = Semaphore(2)
_BY_IDEMPOTENCY_KEY = """
    SELECT number, sha256 FROM submissions WHERE key_id = %(key_id)s AND idempotency_key = %(key)s
"""


@dataclass
class Delivery:
    upload: Upload
    idempotency_key: str | None = None
    page_set_name: str | None = None
    request_signature: dict[str, str] | None = None
    asynchronous: bool = False

    def filing(self, hub: Hub, caller: Caller, number: int) -> Filing:
        return Filing(
            number=number,
            id=uuid.uuid4(),
            key_id=caller.key_id,
            received_at=datetime.now(UTC),
            sha256=self.upload.sha256,
            size=self.upload.size,
            findings=Findings(hub.rules),
            file_name=self.upload.file_name,
            idempotency_key=self.idempotency_key,
            page_set_name=self.page_set_name,
            request_signature=self.request_signature,
        )


def receive(hub: Hub, caller: Caller, delivery: Delivery) -> Filing:
    """Returns only after the commit."""
    on_the_spot = not delivery.asynchronous and _is_small(hub, delivery.upload)
    while True:
        try:
            with hub.engine.begin() as connection:
                repeated = _repeated(hub, connection, caller, delivery)
                return repeated or _take(hub, connection, caller, delivery, on_the_spot)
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
    return is_duplicate and "submissions_one_idempotency_key" in str(error)


def _take(
    hub: Hub, connection: sa.Connection, caller: Caller, delivery: Delivery, on_the_spot: bool
) -> Filing:
    filing = delivery.filing(hub, caller, _next_number(connection))
    keep_original(connection, filing, delivery.upload)
    if on_the_spot:
        pipeline = Pipeline(hub, connection, filing)
        pipeline.check(caller, delivery.upload.chunks())
        save_all(hub, connection, pipeline.apply())
    else:
        _peek(hub, caller, filing, delivery.upload)
        filing.save(hub, connection)
    if filing.status == "RCVD":
        notify(connection, WORK_CHANNEL)
        filing.audit(connection)
    return filing


def _next_number(connection: sa.Connection) -> int:
    return int(scalar(connection, "SELECT nextval('submission_numbers')"))


def _repeated(
    hub: Hub, connection: sa.Connection, caller: Caller, delivery: Delivery
) -> Filing | None:
    if delivery.idempotency_key is None:
        return None
    key = {"key_id": caller.key_id, "key": delivery.idempotency_key}
    first = run(connection, _BY_IDEMPOTENCY_KEY, key).fetchone()
    if first and first.sha256 != delivery.upload.sha256:
        detail = "This Idempotency-Key was used for other bytes. Use a new key for a new file."
        raise Problem(422, "idempotency_key_reused", detail)
    return Filing.load(hub, connection, first.number) if first else None


def _is_small(hub: Hub, upload: Upload) -> bool:
    if upload.size > SMALL_BYTES:
        return False
    size = 0
    try:
        for chunk in unpack(upload.chunks(), hub.settings.limits):
            size += len(chunk)
            if size > SMALL_BYTES:
                return False
    except Unreadable:
        pass
    return True


def _peek(hub: Hub, caller: Caller, filing: Filing, upload: Upload) -> None:
    """Reads the header, so that the submission holds back only its own entity and type."""
    limits = hub.settings.limits

    def start() -> Iterator[bytes]:
        yield next(unpack(islice(upload.chunks(), _PEEKED_CHUNKS), limits), b"")[:_PEEKED_BYTES]

    checker = Checker(RULE_SETS, context_for(hub, caller, filing), Sink())
    try:
        outcome = checker.run(read_message(start(), limits))
    except Exception:
        log.exception("reading a header failed")
        return
    filing.message_type = outcome.message_type
    entity, mandate = outcome.heading.entity, caller.mandate
    if filing.message_type and (not mandate or mandate.covers(entity, filing.message_type)):
        filing.entity = filing.owner = entity


def dry_run(hub: Hub, caller: Caller, delivery: Delivery) -> Filing:
    """Judges an upload, against the ledger too, and keeps nothing."""
    filing = delivery.filing(hub, caller, 0)
    if _is_small(hub, delivery.upload):
        return _rehearse(hub, filing, delivery.upload.chunks(), processes=0)
    if not _large_dry_runs.acquire(blocking=False):
        raise unavailable("Other large dry runs are under way. Try again shortly.")
    # In a process of its own, so that it does not slow this one's other callers.
    spawning = multiprocessing.get_context("spawn")
    try:
        with NamedTemporaryFile() as file, ProcessPoolExecutor(1, spawning) as process:
            file.writelines(delivery.upload.chunks())
            file.flush()
            return process.submit(_rehearse_file, hub.settings, filing, Path(file.name)).result()
    finally:
        _large_dry_runs.release()


def _rehearse_file(settings: Settings, filing: Filing, path: Path) -> Filing:
    with path.open("rb") as file:
        return _rehearse(Hub(settings), filing, read_chunks(file), settings.judge_processes)


def _rehearse(hub: Hub, filing: Filing, chunks: Iterator[bytes], processes: int) -> Filing:
    with hub.engine.connect() as connection:
        caller = keys.sender(connection, hub.references, filing.key_id)
        filing.number = _next_number(connection)
        connection.rollback()
        pipeline = Pipeline(hub, connection, filing, dry_run=True)
        pipeline.check(caller, chunks, processes)
        pipeline.apply()
        connection.rollback()
    filing.ledger_position = filing.page_set = filing.staged = None
    return filing
