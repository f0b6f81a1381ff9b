"""Converts stored format 1, which has a row for each event, into blocks. Migration 0006 runs it.

A large database takes long to convert, so the work is committed in steps. Each block is read back
and compared with the old rows before it is committed. Events are converted in the order of their
key, so a run that was killed goes on after the last stored block. This module never changes the old
table, `order_events`.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import numpy as np
import sqlalchemy as sa
from rich.console import Console
from rich.progress import Progress

from app.database.compression import unpack
from app.database.embedded import DatabaseError
from app.database.engine import run, scalar
from app.iso20022.batch.columns import ORDINAL, REPORT, Column
from app.orderbook.blocks import writing
from app.orderbook.blocks.format import BLOCK_EVENTS, Block, says_the_same
from app.rules.fields import rts24

_MOST_BYTES = 8_000_000
_STEPS_OF_A_LOG = 20
_DONE_UP_TO = """
    SELECT entity, submission, last_ordinal FROM order_blocks
    ORDER BY entity DESC, submission DESC, first_ordinal DESC LIMIT 1
"""
_NEXT = f"""
    SELECT entity, submission, ordinal, month, part, body FROM order_events
    WHERE (entity, submission, ordinal) > (%(entity)s, %(submission)s, %(ordinal)s)
    ORDER BY entity, submission, ordinal LIMIT {BLOCK_EVENTS}
"""
_READ_BACK = """
    SELECT events, main, rest FROM order_blocks WHERE entity = %(entity)s AND month = %(month)s
      AND submission = %(submission)s AND first_ordinal = %(ordinal)s
"""
_POSITION = """
    SELECT position FROM order_report_parts
    WHERE entity = %(entity)s AND submission = %(submission)s LIMIT 1
"""
# Finds the submissions that changed during the conversion: the two tables hold different numbers of
# their events, or a block is still staged although its reports have been accepted.
_UNEQUAL = """
    WITH counted AS (
        SELECT entity, submission, count(*) AS events FROM order_events GROUP BY 1, 2
        UNION ALL SELECT entity, submission, -events FROM order_blocks)
    SELECT entity, submission FROM counted GROUP BY 1, 2 HAVING sum(events) <> 0
    UNION SELECT entity, submission FROM order_blocks AS block WHERE position IS NULL AND (
        SELECT true FROM order_report_parts AS part
        WHERE (part.entity, part.submission) = (block.entity, block.submission)
          AND number BETWEEN first_report AND last_report LIMIT 1)
"""


def convert(connection: sa.Connection) -> None:
    """Converts all events that are not in blocks yet, and commits as it goes.

    On return, the old table is locked and all its events are in blocks, so the caller may drop it.
    If an old process has changed that table meanwhile, it deletes the blocks and raises
    `DatabaseError`.
    """
    if scalar(connection, "SELECT EXISTS (SELECT FROM order_events)"):
        connection.commit()
        total = scalar(connection, "SELECT count(*) FROM order_events")
        done = scalar(connection, "SELECT coalesce(sum(events), 0) FROM order_blocks")
        with _progress(total, done) as advance:
            while count := _convert_some(connection):
                connection.commit()
                advance(count)
    run(connection, "LOCK TABLE order_events")
    if run(connection, _UNEQUAL).fetchone():
        run(connection, "DELETE FROM order_blocks")
        connection.commit()
        raise DatabaseError(
            "Order events changed while they were converted. Nothing is lost. "
            "Stop every process of the old release, and run `mifir migrate` again."
        )


@contextmanager
def _progress(total: int, done: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that reports how many more events have been converted.

    It shows a bar on a terminal. Elsewhere it prints a line for every five per cent.
    """
    title, console = f"Converting {total:,} order events", Console(stderr=True)
    with Progress(console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=total, completed=done)

        def advance(count: int) -> None:
            nonlocal done
            before, done = done, done + count
            bar.advance(task, count)
            is_step = done * _STEPS_OF_A_LOG // total > before * _STEPS_OF_A_LOG // total
            if is_step and not console.is_terminal:
                print(f"{title}: {done * 100 // total}%", file=sys.stderr, flush=True)

        yield advance


def _convert_some(connection: sa.Connection) -> int:
    """Converts the next events, and returns their number, which is 0 when none is left."""
    start = run(connection, _DONE_UP_TO).fetchone() or ("", 0, 0)
    after = dict(zip(("entity", "submission", "ordinal"), start, strict=True))
    groups = [
        list(group) for _, group in groupby(run(connection, _NEXT, after), lambda row: row[:2])
    ]
    count = 0
    # The query's limit may have cut off the last submission. Unless it is the only one, it is left
    # for the next call, where it can fill a whole block.
    for rows in groups[:-1] or groups:
        while rows:
            converted = _write_block(connection, rows)
            count, rows = count + converted, rows[converted:]
    return count


def _write_block(connection: sa.Connection, rows: list[Any]) -> int:
    """Stores as many of one submission's rows as fit in a block, and returns their number.

    It raises `DatabaseError` if the block does not read back equal to the rows.
    """
    forms, size = [], 0
    for row in rows:
        forms.append(unpack(row.body))
        if (size := size + len(forms[-1])) > _MOST_BYTES:
            break
    first, rows = rows[0], rows[: len(forms)]
    batch = rts24.EVENT.batch(forms)
    batch.sent[ORDINAL.path] = Column.of([row.ordinal for row in rows])
    batch.sent[REPORT.path] = Column.of([row.part for row in rows])
    places = writing.places_in(batch, first.submission)
    writing.ensure_partition(connection, first.month)
    writing.insert(connection, writing.row_of(first.entity, first.month, batch, places))
    (stored,) = run(connection, _READ_BACK, first._asdict())
    block = Block(*stored)
    is_equal = all(map(says_the_same, block.json_forms(), forms)) and block.size == len(forms)
    if not (is_equal and np.array_equal(block.places(), places)):
        raise DatabaseError(
            f"Events of {first.entity}, submission number {first.submission}, did not read back "
            "equal after conversion. They are kept as they were. Please report this."
        )
    if position := scalar(connection, _POSITION, first._asdict()):
        owner = writing.Owner(first.entity, first.month, first.submission)
        writing.publish(connection, owner, position)
    return len(rows)
