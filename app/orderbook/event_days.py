"""Finds the UTC days on which reports have events, for many reports at once.

A block whose events all lie in one day is not opened, because its row gives that day. Any other
block is opened once, however many of the reports it holds. So the work grows with the number of
these reports' own blocks, and not with the rest of the entity's data.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from uuid import UUID

import numpy as np

from app.database.engine import run
from app.hub import Hub
from app.iso20022.values import DAY, utc_day
from app.orderbook.events.selection import EventFilter, EventKey, Selection

_MOST_REPORTS_CACHED = 100_000
# The events of a report never change, so its days stay valid.
_cached_days: dict[tuple[Hub, UUID], set[date]] = {}

_BLOCKS = """SELECT position, place, first_ordinal, earliest_ns, latest_ns
    FROM order_blocks WHERE entity = %(entity)s"""
# A part's events are in the blocks that end within the part, and in the next block if that one
# does not begin after the part.
_BLOCKS_OF_REPORTS = f"""
    SELECT part.report, part.position AS part_position, part.place AS part_place, block.*
    FROM order_report_parts AS part, LATERAL (
        ({_BLOCKS} AND last_position = part.position AND last_place = part.place)
        UNION ALL
        ({_BLOCKS} AND (last_position, last_place) > (part.position, part.place)
         ORDER BY last_position, last_place, last_ordinal LIMIT 1)) AS block
    WHERE part.entity = %(entity)s
      AND part.report_id = ANY(%(report_ids)s) AND part.report = ANY(%(reports)s)
      AND (block.position, block.place) <= (part.position, part.place)
"""


def days_with_events(
    hub: Hub, entity: str, position: int, reports: dict[UUID, str]
) -> dict[UUID, set[date]]:
    """Returns the days on which each report has an event.

    `reports` gives the sender's id of each report, by the hub's id. All of them must be active at
    the ledger position.
    """
    days = {report: known for report in reports if (known := _cached_days.get((hub, report)))}
    if unknown := {report: name for report, name in reports.items() if report not in days}:
        days |= {report: set() for report in unknown}
        for report, day in _read_days(hub, entity, position, unknown):
            days[report].add(day)
        if len(_cached_days) > _MOST_REPORTS_CACHED:
            _cached_days.clear()
        _cached_days.update({(hub, report): days[report] for report in unknown})
    return days


def _read_days(
    hub: Hub, entity: str, position: int, reports: dict[UUID, str]
) -> Iterator[tuple[UUID, date]]:
    """Yields each report with each of its days. A pair may come more than once."""
    wanted = {"entity": entity, "reports": list(reports), "report_ids": list(reports.values())}
    with hub.engine.connect() as connection:
        rows = run(connection, _BLOCKS_OF_REPORTS, wanted).fetchall()
    # For the start of each block that must be opened, this has the report of each wanted part.
    to_open: dict[EventKey, dict[tuple[int, int], UUID]] = defaultdict(dict)
    for row in rows:
        if row.earliest_ns // DAY == row.latest_ns // DAY:
            yield row.report, utc_day(row.earliest_ns)
        else:
            start = EventKey(row.position, row.place, row.first_ordinal)
            to_open[start][row.part_position, row.part_place] = row.report
    selection = Selection(hub.engine, entity, position, EventFilter())
    for start, report_of_part in to_open.items():
        for part, day in _days_in_block(selection, start):
            if part in report_of_part:
                yield report_of_part[part], day


def _days_in_block(selection: Selection, start: EventKey) -> Iterator[tuple[tuple[int, int], date]]:
    """Yields the position and place of each part in a block, with each day of its events there.

    If the block has just been merged with others, the merged block is read from `start` on.
    """
    if events := next(selection.events(start, expected=1), None):
        days = events.block.numbers("time", events.rows) // DAY
        for day in np.unique(days).tolist():
            for part in events.parts[np.unique(events.owners[days == day])]:
                yield (int(part["position"]), int(part["place"])), utc_day(day * DAY)
