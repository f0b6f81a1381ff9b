"""Reads the tape's output. Every key may read all of it."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple

import orjson
import sqlalchemy as sa

from app.iso20022.values import rounded
from app.tape.engine.book import EBBO
from app.tape.engine.inputs import Feed
from app.tape.memory import unpacked
from app.tape.schemas import Quality
from app.tape.tables import books, head, log, outputs
from app.web.paging import Paging, Row, decode_cursor, encode_cursor, matching
from app.web.parameters import Period

BATCH_OUTPUTS = 4000
_ON_TIME_PERCENT = 95


class TapeFilter(NamedTuple):
    period: Period
    isin: str | None = None
    currency: str | None = None

    def query(self, feed: Feed) -> sa.Select[*tuple[Any, ...]]:
        # Written into the statement, so that the planner can choose the partial index.
        of_feed = outputs.c.feed == sa.literal(feed, literal_execute=True)
        wanted = [of_feed, *matching(outputs, isin=self.isin, currency=self.currency)]
        wanted += self.period.holds(outputs.c.time_ns)
        return sa.select(outputs).where(*wanted)


def last_sequence(connection: sa.Connection) -> int:
    return int(connection.execute(sa.select(head.c.sequence)).scalar_one())


def batches(
    engine: sa.Engine, query: sa.Select[*tuple[Any, ...]], after: int, last: int
) -> Iterator[list[Row]]:
    while after < last:
        rest = query.where(outputs.c.sequence.between(after + 1, last)).order_by(outputs.c.sequence)
        with engine.connect() as connection:
            rows = list(connection.execute(rest.limit(BATCH_OUTPUTS)))
        if not rows:
            return
        yield rows
        after = rows[-1].sequence


def current_ebbos(
    connection: sa.Connection,
    isin: str | None,
    currency: str | None,
    at: int | None,
    paging: Paging,
) -> dict[str, Any]:
    after = decode_cursor(paging.cursor, str, str) if paging.cursor else ("", "")
    live = sa.select(books.c.key, books.c.state).where(books.c.is_live, books.c.key >= after[0])
    live = live.where(*matching(books, key=isin)).order_by(books.c.key)

    def found() -> Iterator[tuple[tuple[str, str], int]]:
        for key, state in connection.execute(live.execution_options(yield_per=200)):
            for name, (_, sequence, _) in sorted(unpacked(state)["published"].items()):
                place = key, name[5:]
                if name.startswith(EBBO) and place > after and currency in (None, place[1]):
                    then = sequence if at is None else _sequence_at(connection, *place, at)
                    if then:
                        yield place, then

    page = list(islice(found(), paging.limit + 1))
    shown = dict(page[: paging.limit])
    contents = sa.select(outputs.c.sequence, outputs.c.flat).where(
        outputs.c.sequence.in_(shown.values())
    )
    flats = {row.sequence: row.flat for row in connection.execute(contents)}
    return {
        "items": [orjson.Fragment(flats[sequence]) for sequence in shown.values()],
        "next": encode_cursor(*page[-2][0]) if len(page) > paging.limit else None,
    }


def _sequence_at(connection: sa.Connection, isin: str, currency: str, at: int) -> int | None:
    """What subscribers had been told by then; for replayed history, what the market showed."""
    by_then = (
        sa.select(log.c.last_sequence).where(log.c.clock_ns <= at).order_by(log.c.clock_ns.desc())
    )
    own = sa.select(outputs.c.sequence).filter_by(isin=isin, feed="ebbo")
    told = outputs.c.sequence <= by_then.limit(1).scalar_subquery()
    was_on_the_tape = connection.scalar(own.where(told).limit(1))
    then = own.filter_by(currency=currency).where(
        told if was_on_the_tape else outputs.c.time_ns <= at
    )
    found: int | None = connection.scalar(then.order_by(outputs.c.sequence.desc()).limit(1))
    return found


def quality_item(row: Row) -> Quality:
    on_time = 100 * (row.timed - row.late)
    return Quality(
        **row._asdict(),
        on_time_percent=str(rounded(Decimal(on_time) / row.timed, 5, 2)) if row.timed else None,
        meets_article_3=on_time >= _ON_TIME_PERCENT * row.timed if row.timed else None,
    )
