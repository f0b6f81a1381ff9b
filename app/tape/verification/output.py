"""Recomputes the tape's output from its log, and compares it with what was published."""

from collections.abc import Callable, Iterator
from typing import Any

import orjson
import sqlalchemy as sa

from app.database.engine import run
from app.tape import tables
from app.tape.engine import inputs
from app.tape.journal.replay import DamagedLog, Replay, entries

_MOST_DIFFERENCES = 100
_OUTPUTS = "SELECT * FROM tape_outputs WHERE sequence BETWEEN %(first)s AND %(last)s"


def verify(
    connection: sa.Connection, advance: Callable[[int], None] = lambda outputs: None
) -> tuple[int, list[str]]:
    """Replays the log. Returns the number of outputs checked, and the first differences found.

    It reads one snapshot of the database, so the tape may keep running. `advance` is called with
    each step's number of outputs, to show progress.
    """
    connection.execution_options(isolation_level="REPEATABLE READ")
    head = connection.execute(sa.select(tables.head)).one()
    replay, outputs = Replay(connection), tables.outputs
    differences: list[str] = []
    # The replay starts where the last purge ended. Outputs are numbered without gaps, so its first
    # sequence number is the number of purged outputs, which are not checked.
    purged_outputs = replay.memory.sequence
    for entry in entries(connection, replay.step):
        if entry.step != replay.step + 1:
            differences.append(
                f"The input of steps {replay.step + 1} to {entry.step - 1} is missing."
            )
        try:
            recomputed = replay.take(entry)
        except DamagedLog as damage:
            return replay.memory.sequence - purged_outputs, [*differences, str(damage)]
        advance(len(recomputed))
        if entry.last_sequence != replay.memory.sequence:
            differences.append(f"Step {entry.step} does not end at output {entry.last_sequence}.")
        differences += _compare(connection, entry.step, recomputed)
        if len(differences) >= _MOST_DIFFERENCES:
            return replay.memory.sequence - purged_outputs, differences[:_MOST_DIFFERENCES]
    sequence = replay.memory.sequence
    last = connection.scalar(sa.select(sa.func.max(outputs.c.sequence))) or 0
    if last > sequence or (head.step, head.sequence) != (replay.step, sequence):
        differences.append(f"The input ends at output {sequence}, and the tape does not.")
    return sequence - purged_outputs, differences


def _compare(
    connection: sa.Connection, step: int, recomputed: list[inputs.Output]
) -> Iterator[str]:
    """Yields a message for each of a step's outputs that is missing or stored differently."""
    if not recomputed:
        return
    span = {"first": recomputed[0].sequence, "last": recomputed[-1].sequence}
    published = {row.sequence: row for row in run(connection, _OUTPUTS, span)}
    for output in recomputed:
        if (row := published.get(output.sequence)) is None:
            yield f"Output {output.sequence} is missing."
        elif _as_output(row) != output:
            yield f"Output {output.sequence} is not what step {step} gives."


def _as_output(row: Any) -> inputs.Output | None:
    """Returns a row of `tape_outputs` as an `Output`, or None if its JSON is damaged."""
    try:
        # `flat` has the output's fields without nesting. `record` is the ISO 20022 record, which
        # only a trade has. It is null for the other outputs.
        content = orjson.loads(row.flat), row.record and orjson.loads(row.record)
    except orjson.JSONDecodeError:
        return None
    return inputs.Output(row.sequence, row.feed, row.isin, row.currency, row.time_ns, *content)
