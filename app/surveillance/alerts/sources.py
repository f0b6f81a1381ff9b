"""Finds the reports that alerts were made from, and tells whether those reports still stand.

An indicator sees orders and trades, and not the reports that they came in. So when a day has been
scanned, its events are read once more, to find those of the alerts' orders and trades. Each version
of an alert stores the parts of reports that hold them. The ledger marks a part when its report is
cancelled or replaced, and a purge removes the versions whose parts it removes.
"""

import uuid
from collections import defaultdict
from collections.abc import Sequence

import sqlalchemy as sa

from app.database.engine import run
from app.surveillance.tables import alert_sources

_REPORTS_NAMED = 3
# This is a query of its own, because on a Citus cluster the parts are on other servers.
_CANCELLED = """
    SELECT position, place FROM order_report_parts
    WHERE entity = %(entity)s AND position = ANY(%(positions)s) AND cancelled_position IS NOT NULL
"""


def notes_on_changes(
    connection: sa.Connection, versions: Sequence[tuple[uuid.UUID, uuid.UUID]]
) -> dict[uuid.UUID, str]:
    """Returns a note for each alert whose events were cancelled or replaced after its scan.

    Each of the `versions` is the id of a scan and the id of an alert.
    """
    is_wanted = sa.tuple_(alert_sources.c.scan, alert_sources.c.alert).in_(versions)
    by_entity = defaultdict(list)
    for source in connection.execute(sa.select(alert_sources).where(is_wanted)):
        by_entity[source.entity].append(source)
    reports = defaultdict(set)
    for entity, sources in by_entity.items():
        wanted = {"entity": entity, "positions": list({source.position for source in sources})}
        cancelled = set(run(connection, _CANCELLED, wanted))
        for source in sources:
            if (source.position, source.place) in cancelled:
                reports[source.alert].add(f"'{source.report_id}' of {entity}")
    return {alert: _note(sorted(names)) for alert, names in reports.items()}


def _note(reports: list[str]) -> str:
    named = ", ".join(reports[:_REPORTS_NAMED])
    if len(reports) > _REPORTS_NAMED:
        named += f" and {len(reports) - _REPORTS_NAMED} more"
    subject = f"The reports {named} were" if len(reports) > 1 else f"The report {named} was"
    return (
        f"{subject} cancelled or replaced after the scan, with events that this alert rests on. "
        "Scan the day again. If the alert is found again, this note goes away."
    )
