"""Finds the tape's reports of the trades that were cancelled or amended.

`app.orderbook.analytics.corrections` matches these reports with the trades in an order book.
"""

from collections import defaultdict
from collections.abc import Sequence

import sqlalchemy as sa

from app.access.scope import Caller
from app.orderbook.analytics.corrections import TapeReport, TapeReports
from app.orderbook.analytics.executions import AROUND_MIDNIGHT, Execution
from app.orderbook.analytics.fills import Money
from app.tape.tables import trades
from app.web.requests.parameters import Period


def reports_of_trades(
    connection: sa.Connection, caller: Caller, executions: Sequence[Execution]
) -> TapeReports:
    """Returns the reports under these trades' ids, for each id that has a cancellation."""
    if not (ids := {trade.transaction_id for trade in executions if trade.transaction_id}):
        return {}
    times = [trade.time for trade in executions]
    has_id = trades.c.transaction_id == sa.any_(sa.literal(sorted(ids), sa.ARRAY(sa.Text)))
    return reports_in_period(connection, caller, Period(min(times), max(times)), has_id)


def reports_in_period(
    connection: sa.Connection, caller: Caller, period: Period, *conditions: sa.ColumnElement[bool]
) -> TapeReports:
    """Returns the reports under each id that has a cancellation on the period's days.

    Every key may read what the tape publishes, so a trading venue's reports tell the caller nothing
    new. But the tape does not say which internaliser or sender is behind a trade outside a venue.
    Such a report is used only for a caller who may read its sender's data.
    """
    is_public = trades.c.venue.not_in(sorted(caller.reference.non_venues))
    wanted = (
        is_public | caller.reads(trades.c.entity),
        *period_of_reports(period).holds(trades.c.time_ns),
        *conditions,
    )
    key = trades.c.venue, trades.c.isin, trades.c.transaction_id
    cancelled = sa.select(*key).where(trades.c.cancels, *wanted).correlate(None)
    columns = (trades.c[name] for name in ("time_ns", "cancels", "counts", "turnover", "currency"))
    query = sa.select(*key, *columns).where(sa.tuple_(*key).in_(cancelled), *wanted)
    reports: dict[tuple[str, str, str | None], list[TapeReport]] = defaultdict(list)
    for row in connection.execute(query.order_by(trades.c.sequence)):
        report = TapeReport(row.time_ns, row.cancels, row.counts, Money(row.turnover, row.currency))
        reports[row.venue, row.isin, row.transaction_id].append(report)
    return reports


def period_of_reports(period: Period) -> Period:
    """Returns the trading times that the tape may give to the trades of this period's days.

    The tape may give the time of a trade's last fill, and that can be just after midnight.
    """
    start, end = period.whole_days
    return Period(start, None if end is None else end + AROUND_MIDNIGHT)
