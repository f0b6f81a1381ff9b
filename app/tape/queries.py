"""Reads the tape's output. Every key may read all of it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.problems import bad_parameter
from app.tape.engine.inputs import Feed
from app.tape.tables import head, outputs
from app.web.requests.parameters import Period
from app.web.responses.paging import Row, matching

BATCH_OUTPUTS = 4000


def _member(name: str) -> sa.ColumnElement[Any]:
    return sa.cast(outputs.c.flat, sa.JSON)[name].as_string()  # type: ignore[no-any-return]


def _currency_of(feed: Feed) -> sa.ColumnElement[Any]:
    """A price in per cent, or a yield, has no currency of its own."""
    sizes = map(_member, ("notional_currency", "quantity_currency"))
    return sa.func.coalesce(outputs.c.currency, *sizes) if feed == "trades" else outputs.c.currency


class TapeFilter(NamedTuple):
    period: Period
    isin: str | None = None
    currency: str | None = None
    venue: str | None = None

    def query(self, feed: Feed) -> sa.Select[*tuple[Any, ...]]:
        # Written into the statement, so that the planner can choose the partial index.
        of_feed = outputs.c.feed == sa.literal(feed, literal_execute=True)
        wanted = [of_feed, *self.period.holds(outputs.c.time_ns)]
        # An outage concerns every instrument.
        if feed != "system-statuses":
            wanted += matching(outputs, isin=self.isin)
            wanted += [_currency_of(feed) == self.currency] if self.currency else []
        if self.venue:
            if feed in ("ebbo", "auctions"):
                raise bad_parameter("venue", "Consolidated prices name no quoting venue.")
            wanted.append(_member("venue") == self.venue)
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
