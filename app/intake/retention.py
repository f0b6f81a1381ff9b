"""Removes whole months that are past the five years for which records must be kept."""

from datetime import UTC, date, datetime

import sqlalchemy as sa

from app.access import audit
from app.database.engine import lock, run, scalar
from app.orderbook.store import partition_name
from app.problems import Problem

RETENTION_YEARS = 5
_OLD = "SELECT number FROM submissions WHERE received_at < %(before)s"
_OBSTACLES = {
    "an earlier submission has no final status": f"{_OLD} AND status IN ('RCVD', 'ACTC')",
    "a page set has pages on both sides of that date": f"""
        SELECT 1 FROM pages GROUP BY page_set HAVING count(DISTINCT submission IN ({_OLD})) = 2""",
}
_REMOVALS = (
    """DELETE FROM order_reports
    WHERE id IN (SELECT report FROM order_report_parts WHERE month < %(before)s)""",
    "DELETE FROM order_report_parts WHERE month < %(before)s",
    *(
        f"DELETE FROM {table} WHERE submission IN ({_OLD})"
        for table in ("pages", "activity_records", "findings", "originals")
    ),
    "DELETE FROM page_sets WHERE opened_at < %(before)s AND id NOT IN (SELECT page_set FROM pages)",
)


def purge(connection: sa.Connection, before: date, actor: str) -> int:
    """Removes what was received before the month `before`. Returns the number of submissions."""
    today = datetime.now(UTC)
    latest = date(today.year - RETENTION_YEARS, today.month, 1)
    if before > latest:
        raise Problem(
            409, "too_recent", f"Records are kept five years: give {latest:%Y-%m} or earlier."
        )
    lock(connection, "partitions")
    cutoff = {"before": before}
    for obstacle, query in _OBSTACLES.items():
        if scalar(connection, f"SELECT EXISTS ({query})", cutoff):
            raise Problem(409, "in_use", f"Nothing was removed: {obstacle}.")
    months = _OLD.replace("number", "DISTINCT date_trunc('month', received_at)::date")
    old_months = [month for (month,) in run(connection, months, cutoff)]
    for statement in _REMOVALS:
        run(connection, statement, cutoff)
    removed = run(
        connection, "DELETE FROM submissions WHERE received_at < %(before)s", cutoff
    ).rowcount
    # Last, and not for long: dropping a partition locks the whole table.
    run(connection, "SET LOCAL lock_timeout = '10s'")
    for month in old_months:
        run(connection, f"DROP TABLE IF EXISTS {partition_name(month)}")
    audit.record(connection, actor, "retention.purged", f"{before:%Y-%m}", submissions=removed)
    return removed
