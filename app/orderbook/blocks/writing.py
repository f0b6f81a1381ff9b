"""Stores blocks of events, in two steps.

While a submission is being checked, `insert` stages its blocks: they are stored without a ledger
position, so no reader sees them. Once reports are accepted, `publish` gives the blocks their
position, without writing the events again. `discard` deletes the blocks that are still staged.

The table has a partition for each month in which submissions were received. This module also
creates those partitions.
"""

from datetime import date
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from app.database import locks
from app.database.citus.consistency import require_exact_for_entity
from app.database.engine import run, scalar
from app.iso20022.batch.columns import ORDINAL, REPORT, Batch, Field
from app.orderbook.blocks import skip_filters
from app.orderbook.blocks.format import LedgerPlaces, Numbers, encode
from app.orderbook.tables import blocks
from app.rules.fields import rts24

# A new block has no stretch. That column is also missing while `conversion` writes blocks.
_NAMES = [column.name for column in blocks.c if column is not blocks.c.stretch]
_INSERT = f"""
    INSERT INTO order_blocks ({", ".join(_NAMES)})
    VALUES ({", ".join(f"%({name})b" for name in _NAMES)})
"""
_STAGED = """entity = %(entity)s AND month = %(month)s AND submission = %(submission)s
    AND position IS NULL"""
# Finds the places of the parts (see `app.orderbook.tables`) whose events are in a block.
_ITS_PLACE = """
    SELECT place FROM order_report_parts AS part
    WHERE part.entity = %(entity)s AND part.submission = %(submission)s
      AND part.number BETWEEN first_report AND last_report ORDER BY number"""
_PUBLISH = f"""
    UPDATE order_blocks SET position = %(position)s, last_position = %(position)s,
        place = ({_ITS_PLACE} LIMIT 1), last_place = ({_ITS_PLACE} DESC LIMIT 1)
    WHERE {_STAGED} AND ({_ITS_PLACE} LIMIT 1) IS NOT NULL
"""
_months_known: set[tuple[sa.Engine, date]] = set()


class Owner(NamedTuple):
    """Identifies the submission that some staged blocks belong to."""

    entity: str
    month: date
    submission: int


def partition_name(month: date) -> str:
    return f"{blocks.name}_{month:%Y_%m}"


def _partition_exists(connection: sa.Connection, month: date) -> bool:
    # `to_regclass` will not do: its cache would miss a partition made while we waited for the lock.
    sql = "SELECT true FROM pg_class WHERE relname = %(name)s AND pg_table_is_visible(oid)"
    return bool(scalar(connection, sql, {"name": partition_name(month)}))


def has_partition(connection: sa.Connection, month: date) -> bool:
    """Tells whether the month has a partition. The process remembers a positive answer."""
    known = (connection.engine, month)
    if known not in _months_known and _partition_exists(connection, month):
        _months_known.add(known)
    return known in _months_known


def ensure_partition(connection: sa.Connection, month: date) -> None:
    """Creates the month's partition in this transaction, unless it exists."""
    # `has_partition` would remember the partition, though this transaction may yet roll back.
    if _partition_exists(connection, month):
        return
    locks.lock(connection, locks.PARTITIONS)
    if not _partition_exists(connection, month):
        run(connection, "SELECT add_order_month(%(month)s)", {"month": month})


def _numbers(batch: Batch, field: Field) -> Numbers:
    column = batch.column(field)
    assert column
    return np.array(column.values, np.int64)[column.codes]


def places_in(batch: Batch, submission: int) -> LedgerPlaces:
    """Returns the numeric columns that a block stores for these events of one submission."""
    fields = (REPORT, ORDINAL, rts24.TIME.instant, rts24.SEQUENCE_NUMBER)
    return LedgerPlaces(
        np.full(batch.size, submission), *(_numbers(batch, field) for field in fields)
    )


def summary_of(batch: Batch, places: LedgerPlaces) -> dict[str, object]:
    """Returns the columns of a block's row by which queries find it, derived from its events."""
    return {
        "submission": int(places.submission[0]),
        "first_ordinal": int(places.ordinal[0]),
        "last_ordinal": int(places.ordinal[-1]),
        "first_report": int(places.report[0]),
        "last_report": int(places.report[-1]),
        "events": batch.size,
        "earliest_ns": int(places.time.min()),
        "latest_ns": int(places.time.max()),
        "keys": skip_filters.filter_of(batch),
    }


def row_of(entity: str, month: date, batch: Batch, places: LedgerPlaces) -> dict[str, object]:
    """Encodes the events as a row of `order_blocks`. It has no position, so it is staged."""
    row = dict.fromkeys(_NAMES) | {"entity": entity, "month": month, "is_settled": False}
    return row | summary_of(batch, places) | encode(batch, places)._asdict()


def insert(connection: sa.Connection, row: dict[str, object]) -> None:
    run(connection, _INSERT, row)
    require_exact_for_entity(connection, str(row["entity"]))


def publish(connection: sa.Connection, owner: Owner, position: int) -> None:
    """Gives a submission's staged blocks their position. Its parts must be written first.

    A block that holds no accepted event is left staged.
    """
    run(connection, _PUBLISH, owner._asdict() | {"position": position})


def discard(connection: sa.Connection, owner: Owner) -> None:
    """Deletes those of a submission's blocks that are still staged."""
    # A transaction that has used the table may not notice a partition that is added afterwards.
    if has_partition(connection, owner.month):
        run(connection, f"DELETE FROM order_blocks WHERE {_STAGED}", owner._asdict())
