"""Removes the oldest part of the tape, in such a way that the rest can still be verified.

Verifying replays the log, and later steps depend on the state that earlier steps left. So a purge
first replays the steps that it will remove, and saves the resulting state as the new start of the
log. If the replay shows damage, nothing is removed.
"""

from datetime import date

import sqlalchemy as sa

from app.database.engine import run, scalar
from app.iso20022.values import DAY, start_of
from app.problems import Problem
from app.tape.engine.memory import Memory
from app.tape.ingest.staged import packed
from app.tape.journal.replay import DamagedLog, Replay, entries
from app.tape.sequencing.checkpoints import Checkpoint, row_of

# The log is cut in only one place, which is before the first step of any submission that stays.
_LAST_STEP = """
    WITH steps AS (
        SELECT step, clock_ns, received_at
        FROM tape_log LEFT JOIN submissions ON number = submission)
    SELECT max(step) FROM steps
    WHERE (received_at < %(before)s OR clock_ns < %(before_ns)s)
      AND step < coalesce((SELECT min(step) FROM steps WHERE received_at >= %(before)s), step + 1)
"""
# An old trade stays if a later step corrected it, repeated it or reused its id, because a replay of
# that step needs it. Each current best bid and offer stays too, because readers still ask for it.
_REMOVALS = (
    f"""DELETE FROM tape_trades AS old
        WHERE sequence <= %(sequence)s AND coalesce(repeated_in, 0) <= %(step)s AND NOT EXISTS (
            SELECT FROM tape_trades AS later
            WHERE later.transaction_id = old.transaction_id
              AND (later.sequence > %(sequence)s OR later.repeated_in > %(step)s)
              AND (later.trade = old.trade OR abs(later.time_ns - old.time_ns) < {DAY}))""",
    """DELETE FROM tape_outputs WHERE sequence <= %(sequence)s
       AND NOT EXISTS (SELECT FROM tape_trades WHERE sequence = tape_outputs.sequence)
       AND sequence NOT IN (
           SELECT coalesce(sequence, (SELECT max(sequence) FROM tape_outputs
                                      WHERE isin = known.isin AND feed = 'ebbo'), 0)
           FROM tape_ebbos AS known)""",
    "DELETE FROM tape_log WHERE step <= %(step)s",
    "DELETE FROM tape_reports WHERE step <= %(step)s",
)


def purge(connection: sa.Connection, before: date) -> None:
    """Removes the steps, outputs and quality counts from before this day.

    Call it before the old submissions are deleted, because their times decide where the log is cut.
    """
    cutoff = {"before": before, "before_ns": start_of(before)}
    if last := scalar(connection, _LAST_STEP, cutoff):
        _cut_after(connection, last)
    run(connection, "DELETE FROM tape_quality WHERE day < %(before)s", cutoff)


def _cut_after(connection: sa.Connection, last: int) -> None:
    """Saves the state after step `last` as the log's start, and deletes the steps up to it."""
    replay = Replay(connection)
    try:
        for entry in entries(connection, replay.step):
            replay.take(entry)
            if replay.memory.sequence != entry.last_sequence:
                raise DamagedLog(f"Step {entry.step} does not give the output that was published.")
            if entry.step == last:
                break
    except DamagedLog as damage:
        raise Problem(409, "in_use", f"Nothing was removed from the tape. {damage}") from None
    replay.save_as_start(connection)
    # Move the checkpoint forward, so that no sequencer needs the removed steps. The lock makes a
    # sequencer that is taking over wait for this transaction.
    run(connection, "SELECT FROM tape_checkpoint FOR UPDATE")
    if isinstance(memory := replay.memory, Memory):
        books = [row_of(book)[0] for book in memory.books.values()]
        Checkpoint(last, packed(memory.state()), books).save(connection, None)
    for statement in _REMOVALS:
        run(connection, statement, {"step": last, "sequence": memory.sequence})
