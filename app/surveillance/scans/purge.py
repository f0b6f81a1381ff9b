"""Removes what alerts hold of the events that a purge removes."""

from datetime import date

import sqlalchemy as sa

from app.database.engine import run
from app.surveillance.scans.worker import fail_scans

_SOURCES = "SELECT entity, array_agg(DISTINCT position) FROM alert_sources GROUP BY entity"
# A purge takes all the parts at a position, or none. This is a query of its own, because on a Citus
# cluster the parts are on other servers.
_OLD_POSITIONS = """
    SELECT DISTINCT position FROM order_report_parts
    WHERE entity = %(entity)s AND position = ANY(%(positions)s) AND month < %(before)s
"""
# The sources and the reviews of a version go with it.
_REMOVE = """
    DELETE FROM alert_versions WHERE (scan, id) IN (
        SELECT scan, alert FROM alert_sources
        WHERE entity = %(entity)s AND position = ANY(%(positions)s::bigint[]))
"""


def purge_alerts(connection: sa.Connection, before: date) -> None:
    """Removes each version of an alert that rests on events received before this day.

    Call it in the purge's transaction, before the parts of reports are removed.
    """
    # A running scan may hold such events in memory, and store them afterwards. So it is ended, and
    # no other can begin until the purge commits.
    run(connection, "LOCK TABLE scans IN EXCLUSIVE MODE")
    fail_scans(connection, sa.true(), "Old data was purged while it ran. Start it again.")
    for entity, positions in run(connection, _SOURCES).fetchall():
        wanted = {"entity": entity, "positions": positions, "before": before}
        old = [position for (position,) in run(connection, _OLD_POSITIONS, wanted)]
        run(connection, _REMOVE, {"entity": entity, "positions": old})
