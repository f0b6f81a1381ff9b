"""Removes the start of the tape, and keeps the state from which the rest can be verified."""

from datetime import date

import sqlalchemy as sa

from app.database.engine import run, scalar
from app.iso20022.values import DAY, start_of
from app.problems import Problem
from app.tape.engine.memory import Memory
from app.tape.ingest.staged import packed
from app.tape.journal.replay import DamagedLog, Replay, entries
from app.tape.sequencing.checkpoints import Checkpoint, row_of

# The log is cut in one place: before the first step of a submission that stays.
_LAST_STEP = """
    WITH steps AS (
        SELECT step, clock_ns, received_at
        FROM tape_log LEFT JOIN submissions ON number = submission)
    SELECT max(step) FROM steps
    WHERE (received_at < %(before)s OR clock_ns < %(before_ns)s)
      AND step < coalesce((SELECT min(step) FROM steps WHERE received_at >= %(before)s), step + 1)
"""
# A trade stays while the rest of the log needs it: it was corrected, repeated or its id reused.
# So does the EBBO that stands, as the halts in force do.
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
    """Call while the submissions received before that day are still there."""
    cutoff = {"before": before, "before_ns": start_of(before)}
    if last := scalar(connection, _LAST_STEP, cutoff):
        _cut_after(connection, last)
    run(connection, "DELETE FROM tape_quality WHERE day < %(before)s", cutoff)


def _cut_after(connection: sa.Connection, last: int) -> None:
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
    # A sequencer must not need the steps that go, and one that is taking over waits for this.
    run(connection, "SELECT FROM tape_checkpoint FOR UPDATE")
    if isinstance(memory := replay.memory, Memory):
        books = [row_of(book)[0] for book in memory.books.values()]
        Checkpoint(last, packed(memory.state()), books).save(connection, None)
    for statement in _REMOVALS:
        run(connection, statement, {"step": last, "sequence": memory.sequence})
