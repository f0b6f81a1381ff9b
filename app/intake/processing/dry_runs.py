"""Makes a dry run: checks an upload, also against the stored data, and keeps nothing.

The work is done in a transaction that is rolled back. It needs the entity's lock, so both public
functions may raise `ordering.Busy`. The caller then tries again later.
"""

import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile

from app.access.authentication import caller_for_key
from app.access.scope import Caller
from app.hub import Hub
from app.intake.files.unpack import read_chunks
from app.intake.processing import receive
from app.intake.processing.pipeline import DryRunPipeline, TooMuchWork
from app.intake.store import MessageTypes
from app.intake.submission import Submission
from app.settings import Settings

# How many seconds to wait for the entity's lock. A small dry run hardly waits, because it occupies
# a thread that others need. A large one waits longer, because its check is costly to repeat.
_SMALL_PATIENCE, _LARGE_PATIENCE = 0.01, 2


def on_the_spot(
    hub: Hub, types: MessageTypes, caller: Caller, incoming: receive.IncomingUpload
) -> Submission | None:
    """Makes a dry run in this thread, and returns the decided submission.

    Returns None if the file, or the page set that it completes, is too large for that.
    """
    if not receive.is_small(hub, incoming.upload):
        return None
    submission = _new_submission(hub, caller, incoming)
    try:
        with _dry_run(hub, types, submission) as (pipeline, sender):
            pipeline.check(sender, incoming.upload.chunks())
            pipeline.decide(_SMALL_PATIENCE, receive.SMALL_BACKLOG)
    except TooMuchWork:
        return None
    return submission


def in_a_process(
    hub: Hub, types: MessageTypes, caller: Caller, incoming: receive.IncomingUpload
) -> Submission:
    """Makes a dry run in a new process of low priority, so that other requests are not slowed."""
    submission, spawning = (
        _new_submission(hub, caller, incoming),
        multiprocessing.get_context("spawn"),
    )
    with NamedTemporaryFile() as file, ProcessPoolExecutor(1, spawning, os.nice, (10,)) as process:
        file.writelines(incoming.upload.chunks())
        file.flush()
        return process.submit(_run_file, hub.settings, types, submission, Path(file.name)).result()


def _new_submission(hub: Hub, caller: Caller, incoming: receive.IncomingUpload) -> Submission:
    """Returns a submission for the upload, unless the sender's key has been revoked or changed."""
    with hub.engine.connect() as connection:
        receive.require_unchanged_key(connection, caller)
    return incoming.submission(hub, caller)


def _run_file(
    settings: Settings, types: MessageTypes, submission: Submission, path: Path
) -> Submission:
    """Makes the dry run of a large file. This is what the new process runs."""
    with path.open("rb") as file, _dry_run(Hub(settings), types, submission) as (pipeline, sender):
        pipeline.check(sender, read_chunks(file), settings.judge_processes)
        pipeline.decide(_LARGE_PATIENCE, most_backlog=None)
    return submission


@contextmanager
def _dry_run(
    hub: Hub, types: MessageTypes, submission: Submission
) -> Iterator[tuple[DryRunPipeline, Caller]]:
    """Yields a pipeline and the submission's sender, and afterwards undoes all that was written."""
    with hub.engine.connect() as connection:
        sender = caller_for_key(connection, hub.references, submission.key_id)
        submission.number = receive.next_number(connection)
        connection.rollback()
        yield DryRunPipeline(hub, types, connection, submission), sender
        connection.rollback()
    submission.ledger_position = submission.page_set = submission.staged = None
