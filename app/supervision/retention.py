"""Purges old data: it removes whole months that are past the five years of required retention.

Data is selected by when the hub received it, not by when it was traded. A purge runs in the
caller's one transaction, so it removes everything or nothing. It leaves a trace of what it removed
in `purged_records`, and an entry in the audit trail, so that purged data can later be told apart
from data that was never sent or was wrongly deleted.
"""

from datetime import UTC, date, datetime

import sqlalchemy as sa

from app.access import audit
from app.database import locks
from app.database.engine import run, scalar
from app.intake.ledger import positions
from app.intake.store import ledger_lock
from app.iso20022.definitions import ORDER_BOOK, TRADING_ACTIVITY
from app.iso20022.values import DAY
from app.orderbook.blocks.writing import partition_name
from app.problems import Problem
from app.surveillance.scans.purge import purge_alerts
from app.tape.journal import purge as tape

RETENTION_YEARS = 5
_OLD_SUBMISSIONS = "SELECT number FROM submissions WHERE received_at < %(before)s"
# The list is materialised first, because the workers of a Citus cluster do not have the table of
# submissions.
_AMONG_OLD = f"submission IN (WITH old AS MATERIALIZED ({_OLD_SUBMISSIONS}) SELECT number FROM old)"
# Maps each reason to refuse a purge to a query that finds a row if the reason applies.
_OBSTACLES = {
    "an earlier submission has no final status": f"""
        {_OLD_SUBMISSIONS} AND status IN ('RCVD', 'ACTC')""",
    "a page set has pages on both sides of that date": f"""
        SELECT 1 FROM pages GROUP BY page_set
        HAVING count(DISTINCT submission IN ({_OLD_SUBMISSIONS})) = 2""",
}
_OLD_REPORTS = """order_reports WHERE EXISTS (
    SELECT FROM order_report_parts AS part
    WHERE (part.entity, part.report) = (order_reports.entity, order_reports.id)
      AND month < %(before)s)"""
# This has a row for each order-book report to purge, and one for each group of daily totals that
# came into force together and were superseded together.
_RECORDS_TO_PURGE = f"""
    SELECT entity, '{ORDER_BOOK.identifier}' AS message_type, report_id, version,
           earliest_ns, latest_ns, position, cancelled_position AS ended_position
    FROM {_OLD_REPORTS}
    UNION ALL
    SELECT entity, '{TRADING_ACTIVITY.identifier}', NULL, NULL,
           (min(day) - date '1970-01-01') * {DAY}, (max(day) - date '1969-12-31') * {DAY} - 1,
           position, superseded_position
    FROM activity_records WHERE {_AMONG_OLD} AND position IS NOT NULL
    GROUP BY entity, position, superseded_position
"""
_ENTITIES = f"SELECT DISTINCT entity FROM ({_RECORDS_TO_PURGE}) AS leaving ORDER BY entity"
_LOSING_ACTIVE_DATA = f"""
    SELECT DISTINCT entity FROM ({_RECORDS_TO_PURGE}) AS leaving WHERE ended_position IS NULL
"""
_INSERT_TRACES = f"""
    INSERT INTO purged_records (entity, message_type, report_id, version, earliest_ns, latest_ns,
                                position, ended_position, purged_position, before)
    WITH leaving AS MATERIALIZED ({_RECORDS_TO_PURGE})
    SELECT *, (SELECT max(position) FROM ledger_positions WHERE entity = leaving.entity), %(before)s
    FROM leaving
"""
_REMOVALS = (
    f"DELETE FROM {_OLD_REPORTS}",
    "DELETE FROM order_report_parts WHERE month < %(before)s",
    """DELETE FROM instrument_blocks WHERE (entity, stretch) IN (
        SELECT entity, stretch FROM order_blocks WHERE month < %(before)s)""",
    *(
        f"DELETE FROM {table} WHERE {_AMONG_OLD}"
        for table in ("pages", "activity_records", "findings", "originals")
    ),
    "DELETE FROM page_sets WHERE opened_at < %(before)s AND id NOT IN (SELECT page_set FROM pages)",
)


def purge(connection: sa.Connection, before: date, actor: str) -> int:
    """Removes what was received before the month that starts on `before`.

    Returns the number of submissions removed. It refuses a month that is too recent, and data that
    is still in use.
    """
    today = datetime.now(UTC)
    latest = date(today.year - RETENTION_YEARS, today.month, 1)
    if before > latest:
        raise Problem(
            409, "too_recent", f"Records are kept five years: give {latest:%Y-%m} or earlier."
        )
    locks.lock(connection, locks.PARTITIONS)
    # Otherwise a worker could store new copies of the events that are being removed.
    locks.lock(connection, locks.ARRANGING)
    cutoff = {"before": before}
    for obstacle, query in _OBSTACLES.items():
        if scalar(connection, f"SELECT EXISTS ({query})", cutoff):
            raise Problem(409, "in_use", f"Nothing was removed: {obstacle}.")
    months = _OLD_SUBMISSIONS.replace("number", "DISTINCT date_trunc('month', received_at)::date")
    old_months = [month for (month,) in run(connection, months, cutoff)]
    tape.purge(connection, before)
    _leave_traces(connection, before)
    if old_months:
        purge_alerts(connection, before)
    for statement in _REMOVALS:
        run(connection, statement, cutoff)
    removed = run(
        connection, "DELETE FROM submissions WHERE received_at < %(before)s", cutoff
    ).rowcount
    # Dropping a partition locks the whole table. So it is done last, and waits only briefly.
    run(connection, "SET LOCAL lock_timeout = '10s'")
    for month in old_months:
        run(connection, f"DROP TABLE IF EXISTS {partition_name(month)}")
    audit.record(connection, actor, "retention.purged", f"{before:%Y-%m}", submissions=removed)
    return removed


def _leave_traces(connection: sa.Connection, before: date) -> None:
    """Locks the ledgers that will lose data, and records what each of them loses."""
    cutoff = {"before": before}
    for (entity,) in run(connection, _ENTITIES, cutoff):
        locks.lock(connection, ledger_lock(entity))
    # Losing active data changes the ledger, so it takes a new position. Otherwise one position
    # would name two different states.
    for (entity,) in run(connection, _LOSING_ACTIVE_DATA, cutoff):
        positions.advance(connection, entity)
    run(connection, _INSERT_TRACES, cutoff)
