"""Queries for what is in force: the European best bid and offer (EBBO), halts and outages.

They read small tables that the sequencer keeps up to date, so they need not ask the engine. The
EBBO can also be read as it was at an earlier time.
"""

import time
from collections.abc import Iterator
from typing import Any

import orjson
import sqlalchemy as sa

from app.database.engine import scalar
from app.iso20022.values import DAY, instant
from app.tape.engine.inputs import Json
from app.tape.tables import ebbos as known
from app.tape.tables import log, outputs, stops
from app.web.responses.paging import (
    Listing,
    Paging,
    Row,
    decode_cursor,
    matching,
    page_from,
    page_of,
)

_TIMEOUT_SECONDS, _PAUSE_SECONDS = 2, 0.01
_IS_CHANGING = "SELECT true FROM tape_profile_changes WHERE coalesce(isin = %(isin)s, true) LIMIT 1"


def wait_for_profiles(connection: sa.Connection, isin: str | None) -> None:
    """Waits briefly until the sequencer has applied the waiting changes of instrument profiles.

    Somebody who has just changed a most relevant market then reads the new one. An `isin` of None
    waits for all instruments.
    """
    deadline = time.monotonic() + _TIMEOUT_SECONDS
    while scalar(connection, _IS_CHANGING, {"isin": isin}) and time.monotonic() < deadline:
        time.sleep(_PAUSE_SECONDS)


def ebbos(
    connection: sa.Connection,
    isin: str | None,
    currency: str | None,
    at: int | None,
    paging: Paging,
) -> Listing[Json]:
    """Returns a page of EBBOs by ISIN and currency: the current ones, or those at the time `at`."""
    of_instrument = sa.select(outputs.c.sequence).where(
        outputs.c.isin == known.c.isin, outputs.c.feed == "ebbo"
    )
    last = of_instrument.order_by(outputs.c.sequence.desc()).limit(1).scalar_subquery()
    key = known.c.isin, known.c.currency
    query = sa.select(*key, sa.func.coalesce(known.c.sequence, last))
    query = query.where(*matching(known, isin=isin, currency=currency)).order_by(*key)
    today = (time.time_ns() if at is None else at) // DAY

    def items_after(after: tuple[Any, ...]) -> Iterator[tuple[tuple[str, str], Json]]:
        while rows := connection.execute(
            query.where(sa.tuple_(*key) > after).limit(paging.limit + 1)
        ).all():
            sequences = [
                n if at is None else _sequence_at(connection, i, c, at) for i, c, n in rows
            ]
            contents = sa.select(outputs).where(outputs.c.sequence.in_(sequences))
            for row in connection.execute(contents.order_by(outputs.c.isin, outputs.c.currency)):
                yield (row.isin, row.currency), _listed(row, today)
            after = rows[-1][:2]

    after = decode_cursor(paging.cursor, str, str) if paging.cursor else ("", "")
    return page_from(items_after(after), paging)


def _listed(row: Row, today: int) -> Json:
    """Returns an EBBO as a list item. It is marked as stale if it is from before `today`."""
    flat: Json = orjson.loads(row.flat)
    entered = instant(flat["entry_time"]) if flat["entry_time"] else row.time_ns
    # The outputs of the first edition have no field `suspicious`.
    return {"suspicious": False} | flat | {"stale": entered // DAY < today}


def _sequence_at(connection: sa.Connection, isin: str, currency: str, at: int) -> int | None:
    """Returns the sequence number of the EBBO that was in force at this time, or None.

    Normally that is the last one that the tape had published by then. If it had published none for
    the instrument, the history was loaded later, and the market's own times are used.
    """
    by_then = (
        sa.select(log.c.last_sequence).where(log.c.clock_ns <= at).order_by(log.c.clock_ns.desc())
    )
    of_instrument = sa.select(outputs.c.sequence).filter_by(isin=isin, feed="ebbo")
    was_published = outputs.c.sequence <= by_then.limit(1).scalar_subquery()
    was_on_the_tape = connection.scalar(of_instrument.where(was_published).limit(1))
    then = of_instrument.filter_by(currency=currency).where(
        was_published if was_on_the_tape else outputs.c.time_ns <= at
    )
    sequence: int | None = connection.scalar(then.order_by(outputs.c.sequence.desc()).limit(1))
    return sequence


def halts(
    connection: sa.Connection, isin: str | None, venue: str | None, paging: Paging
) -> Listing[Json]:
    """Returns a page of the halts, suspensions and removals of instruments that are in force."""
    query = sa.select(stops).where(stops.c.isin > "", *matching(stops, isin=isin, venue=venue))
    return page_of(connection, query, list(stops.primary_key), paging, _item)


def outages(connection: sa.Connection, venue: str | None, paging: Paging) -> Listing[Json]:
    """Returns a page of the outages of trading systems that are in force."""
    query = sa.select(stops).where(*matching(stops, isin="", venue=venue))
    return page_of(connection, query, [stops.c.venue, stops.c.system], paging, _item)


def _item(row: Row) -> Json:
    """Returns a halt or outage as a list item. The route's response model picks the fields."""
    return row._asdict() | {"trading_system": row.system or None, "currency": row.currency or None}
