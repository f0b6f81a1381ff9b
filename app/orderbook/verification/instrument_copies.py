"""Checks the copies of events that are arranged by instrument, because answers are read from them.

Each stretch's copies are made again from its blocks, which `events` compares with the originals.
"""

from typing import Any

from app.database.compression import decompress
from app.database.engine import run, scalar
from app.intake.verification.inspection import Inspection, of_entity
from app.orderbook.blocks.format import DAMAGE
from app.orderbook.blocks.instrument_copies import SOURCE_COLUMNS, copies_of
from app.orderbook.tables import BLOCK_END, NOT_COPIED

_STRETCHES = f"""
    SELECT DISTINCT entity, stretch FROM order_blocks
    WHERE {of_entity("entity")} AND stretch <> {NOT_COPIED}
      AND month BETWEEN date_trunc('month', CAST(:first_day AS date)) AND :last_day
"""
_WITHOUT_BLOCKS = f"""
    SELECT DISTINCT format('Stretch %s of %s', stretch, entity) FROM instrument_blocks AS copied
    WHERE {of_entity("entity")} AND NOT EXISTS (
        SELECT FROM order_blocks AS block
        WHERE block.entity = copied.entity AND block.stretch = copied.stretch
          AND block.stretch <> {NOT_COPIED})
"""
_OF_STRETCH = "entity = %(entity)s AND stretch = %(stretch)s"
_SOURCES = f"SELECT {SOURCE_COLUMNS} FROM order_blocks WHERE {_OF_STRETCH} ORDER BY {BLOCK_END}"
_COPIES = f"SELECT * FROM instrument_blocks WHERE {_OF_STRETCH} ORDER BY number"
_BLOCKS_BETWEEN = f"""
    SELECT count(*) FROM order_blocks WHERE entity = %(entity)s
      AND ({BLOCK_END}) BETWEEN (%(a)s, %(b)s, %(c)s) AND (%(x)s, %(y)s, %(z)s)
"""


def check(inspection: Inspection) -> None:
    """Reports each stretch in scope whose copies do not follow from its blocks."""
    inspection.expect_none(_WITHOUT_BLOCKS, "it has copies by instrument, but no blocks.")
    for stretch in inspection.rows(_STRETCHES):
        try:
            is_intact = _is_intact(inspection, stretch._asdict())
        except DAMAGE:
            is_intact = False
        if not is_intact:
            inspection.observer.differs(
                f"Stretch {stretch.stretch} of {stretch.entity}",
                "its copies by instrument do not follow from its blocks.",
            )


def _is_intact(inspection: Inspection, stretch: dict[str, Any]) -> bool:
    connection = inspection.connection
    sources = run(connection, _SOURCES, stretch).fetchall()
    stored = [_opened(row._asdict()) for row in run(connection, _COPIES, stretch)]
    if not (sources and stored):
        return False
    # Readers would get events out of order if another block lay among those of the stretch.
    ends = dict(zip("abcxyz", (*sources[0][-3:], *sources[-1][-3:]), strict=True))
    if scalar(connection, _BLOCKS_BETWEEN, stretch | ends) != len(sources):
        return False
    return stored == [_opened(stretch | copy) for copy in copies_of(connection, sources)]


def _opened(copy: dict[str, Any]) -> dict[str, Any]:
    """Decompresses a copy's sections, since another version of zstd may give other bytes."""
    return copy | {name: decompress(copy[name]) for name in ("main", "rest")}
