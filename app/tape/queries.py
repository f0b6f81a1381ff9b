"""Queries for the tape's published outputs, used by the lists and the export.

The outputs are the same for everybody, so no query is limited by the caller's API key.
"""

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
    """Returns an SQL expression for one field of an output's flat JSON."""
    return sa.cast(outputs.c.flat, sa.JSON)[name].as_string()  # type: ignore[no-any-return]


def _currency_of(feed: Feed) -> sa.ColumnElement[Any]:
    """Returns the currency to filter by. A trade priced in per cent or as a yield has its
    size's.
    """
    sizes = map(_member, ("notional_currency", "quantity_currency"))
    return sa.func.coalesce(outputs.c.currency, *sizes) if feed == "trades" else outputs.c.currency


class TapeFilter(NamedTuple):
    """The outputs that a caller asks for. A field that is None matches everything."""

    period: Period
    isin: str | None = None
    currency: str | None = None
    venue: str | None = None

    def query(self, feed: Feed) -> sa.Select[*tuple[Any, ...]]:
        """Returns an unordered query for the feed's outputs that match the filter."""
        # The feed is written into the SQL text, so that the planner can choose the partial index.
        of_feed = outputs.c.feed == sa.literal(feed, literal_execute=True)
        conditions = [of_feed, *self.period.holds(outputs.c.time_ns)]
        # An outage concerns every instrument.
        if feed != "system-statuses":
            conditions += matching(outputs, isin=self.isin)
            conditions += [_currency_of(feed) == self.currency] if self.currency else []
        if self.venue:
            if feed in ("ebbo", "auctions"):
                raise bad_parameter("venue", "Consolidated prices name no quoting venue.")
            conditions.append(_member("venue") == self.venue)
        return sa.select(outputs).where(*conditions)


def last_sequence(connection: sa.Connection) -> int:
    return int(connection.execute(sa.select(head.c.sequence)).scalar_one())


def batches(
    engine: sa.Engine, query: sa.Select[*tuple[Any, ...]], after: int, last: int
) -> Iterator[list[Row]]:
    """Yields the query's rows in batches, from sequence number `after + 1` to `last`.

    No connection is held between batches, so a slow download does not occupy one.
    """
    while after < last:
        rest = query.where(outputs.c.sequence.between(after + 1, last)).order_by(outputs.c.sequence)
        with engine.connect() as connection:
            rows = list(connection.execute(rest.limit(BATCH_OUTPUTS)))
        if not rows:
            return
        yield rows
        after = rows[-1].sequence
