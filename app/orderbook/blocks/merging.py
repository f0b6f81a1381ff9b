"""Merges small blocks in the background.

Every submission is stored in blocks of its own. A venue that sends many small reports would so fill
the table with tiny blocks, which compress badly and are slow to read. This module replaces a run of
neighbouring blocks with one block that holds the same events in the same order.

This is safe for readers, because the old blocks are deleted and the new one is inserted in one
transaction. Cursors name an event and not a block, so they stay valid. An advisory lock keeps two
processes from merging or arranging the blocks of one entity at once.
"""

from datetime import date
from typing import Any

import sqlalchemy as sa

from app.database.engine import run, scalar
from app.database.locks import LockClass
from app.iso20022.batch.columns import Batch
from app.orderbook.blocks import writing
from app.orderbook.blocks.format import BLOCK_EVENTS, Block, joined_places
from app.orderbook.tables import BLOCK_END, SMALL_BLOCK

_MOST_PLAIN_BYTES = 4_000_000
# A merge rewrites all the blocks that it takes, so it waits until an entity has this many small
# ones.
FEWEST_BLOCKS = 8
_MOST_BLOCKS = 100
# An entity that is sending without pause is left alone until it has this many small blocks.
_OVERDUE = 2000
_ENTITIES = f"""
    SELECT entity, count(*) FROM order_blocks WHERE {SMALL_BLOCK}
    GROUP BY entity HAVING count(*) >= {FEWEST_BLOCKS}
"""
_IS_SENDING = """
    SELECT applied_at > clock_timestamp() - interval '1 second' FROM ledger_positions
    WHERE entity = %(entity)s ORDER BY position DESC LIMIT 1
"""
_CLAIM = f"SELECT pg_try_advisory_xact_lock({LockClass.MERGING_BLOCKS:d}, hashtext(%(entity)s))"
# In the statements below, (a, b, c) is `BLOCK_END` of the first block of a run, and (x, y, z) is
# that of the last.
_FIRST_SMALL = f"""
    SELECT {BLOCK_END} FROM order_blocks WHERE entity = %(entity)s AND {SMALL_BLOCK}
    ORDER BY {BLOCK_END} LIMIT 1
"""
_FOLLOWING = f"""
    SELECT {BLOCK_END}, month, events, plain_bytes, stretch FROM order_blocks
    WHERE entity = %(entity)s AND ({BLOCK_END}) >= (%(a)s, %(b)s, %(c)s)
    ORDER BY {BLOCK_END} LIMIT {_MOST_BLOCKS}
"""
_RUN = f"""entity = %(entity)s AND month = %(month)s AND last_position BETWEEN %(a)s AND %(x)s
    AND ({BLOCK_END}) BETWEEN (%(a)s, %(b)s, %(c)s) AND (%(x)s, %(y)s, %(z)s)"""
_TAKE = f"""
    DELETE FROM order_blocks WHERE {_RUN} RETURNING {BLOCK_END}, position, place, events, main, rest
"""
_SETTLE = f"UPDATE order_blocks SET is_settled = true WHERE {_RUN}"


def merge_some(connection: sa.Connection) -> bool:
    """Merges at most one run of blocks for each entity, and commits.

    It returns False if there was nothing to do.
    """
    worked = False
    for entity, count in run(connection, _ENTITIES).fetchall():
        is_due = count >= _OVERDUE or not is_sending(connection, entity)
        if is_due and claim(connection, entity):
            worked |= _merge_first_run(connection, entity)
        connection.commit()
    connection.commit()
    return worked


def is_sending(connection: sa.Connection, entity: str) -> bool:
    """Tells whether the entity's ledger has changed within the last second."""
    return bool(scalar(connection, _IS_SENDING, {"entity": entity}))


def claim(connection: sa.Connection, entity: str) -> bool:
    """Tries to become, for this transaction, the only one to rework the entity's blocks."""
    return bool(scalar(connection, _CLAIM, {"entity": entity}))


def _fitting(following: list[Any]) -> list[Any]:
    """Returns the leading blocks that fit into one block, and always at least the first.

    It stops at the first block that does not fit, since passing over it would change the order of
    events. Blocks of different months lie in different partitions, and are never merged. Nor is a
    block that has been copied by instrument, because its events would then be read twice.
    """
    events = size = 0
    for count, block in enumerate(following):
        events, size = events + block.events, size + block.plain_bytes
        is_full = events > BLOCK_EVENTS or size > _MOST_PLAIN_BYTES
        if is_full or block.month != following[0].month or block.stretch:
            return following[: max(count, 1)]
    return following


def _merge_first_run(connection: sa.Connection, entity: str) -> bool:
    """Merges the entity's first small block with those that follow it.

    If not even the next block fits, it marks the small block as settled, so that it is not tried
    again. It returns False if there is no small block, or no block follows it.
    """
    if (first := run(connection, _FIRST_SMALL, {"entity": entity}).fetchone()) is None:
        return False
    parameters = dict(zip("abc", first, strict=True)) | {"entity": entity}
    if len(following := run(connection, _FOLLOWING, parameters).fetchall()) < 2:
        return False
    together = _fitting(following)
    parameters |= dict(zip("xyz", together[-1][:3], strict=True)) | {"month": together[0].month}
    if len(together) == 1:
        run(connection, _SETTLE, parameters)
    elif taken := sorted(run(connection, _TAKE, parameters), key=lambda row: row[:3]):
        _write_as_one(connection, entity, together[0].month, taken)
    return True


def _write_as_one(connection: sa.Connection, entity: str, month: date, taken: list[Any]) -> None:
    """Inserts one block with the events of the deleted blocks `taken`, which are in order."""
    opened = [Block(row.events, row.main, row.rest) for row in taken]
    batch = Batch.joined([block.whole() for block in opened])
    row = writing.row_of(entity, month, batch, joined_places([block.places() for block in opened]))
    row |= {"position": taken[0].position, "place": taken[0].place}
    row |= {"last_position": taken[-1].last_position, "last_place": taken[-1].last_place}
    writing.insert(connection, row)
