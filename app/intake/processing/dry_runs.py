"""Checks an upload, against the ledger too, and keeps nothing. Any of it may raise `turns.Busy`."""

import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import NamedTemporaryFile

from app.access import keys
from app.access.scope import Caller
from app.hub import Hub
from app.intake.files.unpack import read_chunks
from app.intake.processing import receive
from app.intake.processing.pipeline import Pipeline, TooMuchWork
from app.intake.store import MessageTypes
from app.intake.submission import Submission
from app.settings import Settings

# A request holds a slot that others need; a process holds a check that would have to be repeated.
_SMALL_PATIENCE, _LARGE_PATIENCE = 0.01, 2


def on_the_spot(
    hub: Hub, types: MessageTypes, caller: Caller, delivery: receive.IncomingUpload
) -> Submission | None:
    """None if the file, or the page set that it closes, is too large."""
    if not receive.is_small(hub, delivery.upload):
        return None
    submission = _begin(hub, caller, delivery)
    try:
        return _run(hub, types, submission, delivery.upload.chunks(), is_small=True)
    except TooMuchWork:
        return None


def in_a_process(
    hub: Hub, types: MessageTypes, caller: Caller, delivery: receive.IncomingUpload
) -> Submission:
    """So that it does not slow this process's other callers."""
    submission, spawning = _begin(hub, caller, delivery), multiprocessing.get_context("spawn")
    with NamedTemporaryFile() as file, ProcessPoolExecutor(1, spawning, os.nice, (10,)) as process:
        file.writelines(delivery.upload.chunks())
        file.flush()
        return process.submit(_run_file, hub.settings, types, submission, Path(file.name)).result()


def _begin(hub: Hub, caller: Caller, delivery: receive.IncomingUpload) -> Submission:
    with hub.engine.connect() as connection:
        receive.require_unchanged_key(connection, caller)
    return delivery.submission(hub, caller)


def _run_file(
    settings: Settings, types: MessageTypes, submission: Submission, path: Path
) -> Submission:
    with path.open("rb") as file:
        return _run(Hub(settings), types, submission, read_chunks(file), is_small=False)


def _run(
    hub: Hub,
    types: MessageTypes,
    submission: Submission,
    chunks: Iterator[bytes],
    *,
    is_small: bool,
) -> Submission:
    with hub.engine.connect() as connection:
        caller = keys.sender(connection, hub.references, submission.key_id)
        submission.number = receive.next_number(connection)
        connection.rollback()
        pipeline = Pipeline(hub, types, connection, submission, dry_run=True)
        if is_small:
            pipeline.check(caller, chunks)
            pipeline.apply(most_backlog=receive.SMALL_BACKLOG, patience=_SMALL_PATIENCE)
        else:
            pipeline.check(caller, chunks, hub.settings.judge_processes)
            pipeline.apply(patience=_LARGE_PATIENCE)
        connection.rollback()
    submission.ledger_position = submission.page_set = submission.staged = None
    return submission
