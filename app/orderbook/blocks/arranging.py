"""Decides, in the background, which blocks are copied by instrument next, and stores the copies.

An entity's blocks are taken in the order applied, one stretch at a time (see `instrument_copies`).
One transaction inserts the copies and writes the stretch's number into its blocks. One query reads
the copies together with the blocks that have no such number. So a reader finds each event exactly
once, and a worker that is killed leaves nothing behind.
"""

from itertools import takewhile
from typing import Any

import sqlalchemy as sa

from app.database import locks
from app.database.citus.consistency import require_exact_for_entity
from app.database.engine import run, scalar
from app.logs import log
from app.orderbook.blocks import merging
from app.orderbook.blocks.format import DAMAGE
from app.orderbook.blocks.instrument_copies import SOURCE_COLUMNS, copies_of
from app.orderbook.tables import (
    BLOCK_END,
    NOT_COPIED,
    SMALL_BLOCK,
    UNARRANGED_BLOCK,
    instrument_blocks,
)
from app.processes import give_back_memory

# Fewer events than this are read quickly enough from their blocks, so they wait for more.
FEWEST_EVENTS = 32_000
# These bound a stretch, and so the worker's memory and the time for which it takes no submission.
_MOST_EVENTS, _MOST_PLAIN_BYTES, _MOST_BLOCKS = 256_000, 64_000_000, 200
# A reader of a copy fetches the rows of all parts in its stretch, so those are limited too.
_MOST_PARTS = 4000

_ENTITIES = f"""
    SELECT entity FROM order_blocks WHERE {UNARRANGED_BLOCK}
    GROUP BY entity HAVING sum(events) >= %(fewest)s ORDER BY sum(events)
"""
_NO_PURGE = f"SELECT pg_try_advisory_xact_lock_shared({locks.BY_NAME})"
_IS_RECENT = """
    SELECT applied_at > clock_timestamp() - interval '5 minutes' FROM ledger_positions
    WHERE entity = %(entity)s AND position = %(position)s
"""
_IS_WORK_WAITING = "SELECT true FROM submissions WHERE status = 'RCVD' LIMIT 1"
# In the statements below, (a, b, c) is `BLOCK_END` of the first block of a run, and (x, y, z) is
# that of the last.
# The number of a block's parts is estimated from its first and last.
_BLOCKS = f"""
    SELECT {SOURCE_COLUMNS}, stretch, events, plain_bytes, {SMALL_BLOCK} AS is_small,
           greatest(last_position - position, last_place - place) + 1 AS parts
    FROM order_blocks WHERE entity = %(entity)s"""
_FIRST_UNARRANGED = f"{_BLOCKS} AND {UNARRANGED_BLOCK} ORDER BY {BLOCK_END} LIMIT 1"
_FOLLOWING = f"""
    {_BLOCKS} AND ({BLOCK_END}) >= (%(a)s, %(b)s, %(c)s) ORDER BY {BLOCK_END} LIMIT {_MOST_BLOCKS}
"""
_PRECEDING = f"""
    {_BLOCKS} AND ({BLOCK_END}) < (%(a)s, %(b)s, %(c)s)
    ORDER BY last_position DESC, last_place DESC, last_ordinal DESC LIMIT 1
"""
_OF_STRETCH = f"{_BLOCKS} AND stretch = %(stretch)s ORDER BY {BLOCK_END}"
_NEXT_STRETCH = "SELECT coalesce(max(stretch), 0) + 1 FROM order_blocks WHERE entity = %(entity)s"
_DELETE = "DELETE FROM instrument_blocks WHERE entity = %(entity)s AND stretch = %(stretch)s"
_NAMES = instrument_blocks.c.keys()
_INSERT = f"""
    INSERT INTO instrument_blocks ({", ".join(_NAMES)})
    VALUES ({", ".join(f"%({name})b" for name in _NAMES)})
"""
_MARK = f"""
    UPDATE order_blocks SET stretch = %(stretch)s, is_settled = true
    WHERE entity = %(entity)s AND month = %(month)s
      AND ({BLOCK_END}) BETWEEN (%(a)s, %(b)s, %(c)s) AND (%(x)s, %(y)s, %(z)s)
"""


def arrange_some(connection: sa.Connection) -> bool:
    """Arranges at most one stretch, and commits. It returns False if there was nothing to do."""
    for (entity,) in run(connection, _ENTITIES, {"fewest": FEWEST_EVENTS}).fetchall():
        is_claimed = scalar(connection, _NO_PURGE, {"name": locks.ARRANGING})
        is_claimed = is_claimed and merging.claim(connection, entity)
        sources = _next_stretch(connection, entity) if is_claimed else []
        if sources and _is_due(connection, entity, sources):
            _arrange(connection, entity, sources)
            connection.commit()
            give_back_memory()
            return True
        connection.commit()
    connection.commit()
    return False


def _end_of(block: Any, names: str) -> dict[str, int]:
    """Returns the key of a block's last event, as three parameters with these one-letter names."""
    end = block.last_position, block.last_place, block.last_ordinal
    return dict(zip(names, end, strict=True))


def _next_stretch(connection: sa.Connection, entity: str) -> list[Any]:
    """Returns the blocks to arrange next, in order.

    If they fit into the stretch before them, it returns that stretch's blocks too. So a day that
    arrives in many files ends up in as few stretches as a day that arrives in one.
    """
    if (first := run(connection, _FIRST_UNARRANGED, {"entity": entity}).fetchone()) is None:
        return []
    start = _end_of(first, "abc") | {"entity": entity}
    following = run(connection, _FOLLOWING, start).fetchall()
    new = _fitting(list(takewhile(lambda block: block.stretch is None, following)))
    before = run(connection, _PRECEDING, start).fetchone()
    if before is None or before.stretch in (None, NOT_COPIED):
        return new
    both = run(connection, _OF_STRETCH, before._asdict()).fetchall() + new
    return both if len(_fitting(both)) == len(both) else new


def _fitting(blocks: list[Any]) -> list[Any]:
    """Returns the leading blocks that fit into one stretch, and always at least the first.

    A stretch stays within one month of receipt, so that a purge removes all of it or none.
    """
    events = size = parts = 0
    for count, block in enumerate(blocks):
        events, size, parts = events + block.events, size + block.plain_bytes, parts + block.parts
        is_full = events > _MOST_EVENTS or size > _MOST_PLAIN_BYTES or parts > _MOST_PARTS
        if is_full or block.month != blocks[0].month:
            return blocks[: max(count, 1)]
    return blocks


def _is_due(connection: sa.Connection, entity: str, sources: list[Any]) -> bool:
    """Tells whether to arrange these blocks now.

    Small blocks are merged first, because they cannot be merged afterwards. Submissions go first
    too, but only for a few minutes, so that a hub which is never idle still arranges its events.
    """
    if sum(block.is_small for block in sources) >= merging.FEWEST_BLOCKS:
        return False
    is_busy = merging.is_sending(connection, entity) or scalar(connection, _IS_WORK_WAITING)
    latest = {"entity": entity, "position": sources[-1].last_position}
    return not (is_busy and scalar(connection, _IS_RECENT, latest))


def _arrange(connection: sa.Connection, entity: str, sources: list[Any]) -> None:
    """Replaces any copies of these blocks with new ones, and marks the blocks as arranged."""
    try:
        copies = list(copies_of(connection, sources))
    except DAMAGE:
        # Readers go on using these blocks, and later ones can still be arranged.
        log.exception("blocks could not be arranged: run `mifir verify`", entity=entity)
        copies = []
    stretch = scalar(connection, _NEXT_STRETCH, {"entity": entity}) if copies else NOT_COPIED
    owner = {"entity": entity, "stretch": stretch}
    run(connection, _DELETE, sources[0]._asdict())
    for copy in copies:
        run(connection, _INSERT, owner | copy)
    span = _end_of(sources[0], "abc") | _end_of(sources[-1], "xyz") | {"month": sources[0].month}
    run(connection, _MARK, owner | span)
    require_exact_for_entity(connection, entity)
