"""The loop of the process that runs scans.

The unit of work is one day of one scan. A worker claims a scan with a Postgres lock, scans its next
day, and lets go. It then takes a scan of the owner who has waited longest, so a scan of a year
delays another owner's by one day's work at most.

A worker may die at any moment. Its lock then ends with its connection, and the next worker discards
that day's alerts and begins the day again. Each attempt is counted before it begins, so a day that
keeps killing workers fails the scan after `max_attempts`. An attempt does not count if it ends
because the database is away, or because the worker is told to stop.
"""

import os
import time
import uuid
from collections.abc import Callable
from contextlib import suppress

import sqlalchemy as sa

from app.access.grants import are_in_force
from app.database.engine import driver, is_away, run, scalar
from app.database.locks import LockClass
from app.database.sessions import require_writable
from app.hub import Hub
from app.logs import log
from app.orderbook.events.cache import results
from app.processes import give_back_memory, share_one_allocator
from app.surveillance.scans.scanning import DayScan, Interrupted, next_day
from app.surveillance.scans.starting import SCANS_CHANNEL
from app.surveillance.tables import alert_versions, scans

# Workers that check large files have the value 10, so even they come first.
_NICENESS = 15
_IDLE_SECONDS = 0.5
_WAITING = """
    SELECT id FROM scans AS scan WHERE status = 'running'
    ORDER BY (SELECT max(taken_at) FROM scans WHERE owner = scan.owner) NULLS FIRST,
             coalesce(taken_at, started_at)
"""
_LOCK = f"{LockClass.SCAN:d}, hashtext(%(id)s::text)"
_UNCOUNT = "UPDATE scans SET attempts = greatest(attempts - 1, 0) WHERE id = %(id)s"


def fail_scans(connection: sa.Connection, which: sa.ColumnElement[bool], error: str) -> None:
    """Ends the running scans that meet a condition, and removes the alerts that they stored."""
    failing = scans.update().where(which, scans.c.status == "running").returning(scans.c.id)
    ended = failing.values(status="failed", error=error, finished_at=sa.func.clock_timestamp())
    failed = connection.scalars(ended).all()
    connection.execute(alert_versions.delete().where(alert_versions.c.scan.in_(failed)))


class ScanWorker:
    def __init__(self, hub: Hub, stopping: Callable[[], bool]) -> None:
        self._hub, self._stopping = hub, stopping
        # The scan in hand. After an outage, it is the one whose attempt must not count.
        self._interrupted: uuid.UUID | None = None

    def run(self) -> None:
        """Works until `stopping` returns true. After an error it takes a new connection."""
        os.nice(_NICENESS)
        share_one_allocator()
        # A scan never asks for the same result twice.
        results.budget = 0
        while not self._stopping():
            connection = None
            try:
                connection = self._hub.engine.connect()
                self._serve(connection)
            except Exception as error:
                log.exception("a scan was interrupted", scan=str(self._interrupted))
                if not is_away(error):
                    self._interrupted = None
                time.sleep(_IDLE_SECONDS)
            finally:
                # The connection must not go back to the pool: only closing it ends the claim.
                if connection is not None:
                    connection.invalidate()
                    with suppress(Exception):
                        connection.close()

    def _serve(self, connection: sa.Connection) -> None:
        """Claims and advances scans on one connection, and waits when there are none."""
        run(connection, f"LISTEN {SCANS_CHANNEL}")
        if self._interrupted:
            run(connection, _UNCOUNT, {"id": self._interrupted})
        connection.commit()
        self._interrupted = None
        listening = driver(connection)
        while not self._stopping():
            # Drop the notifications so far. The next line sees the scans that they announce.
            list(listening.notifies(timeout=0))
            if scan_id := _claim(connection):
                self._advance(connection, scan_id)
                run(connection, f"SELECT pg_advisory_unlock({_LOCK})", {"id": scan_id})
                connection.commit()
            else:
                require_writable(listening.info)
                list(listening.notifies(timeout=_IDLE_SECONDS, stop_after=1))

    def _advance(self, connection: sa.Connection, scan_id: uuid.UUID) -> None:
        """Scans the next day of a claimed scan, or fails the scan if that cannot be done."""
        is_it = scans.c.id == scan_id
        taking = scans.update().where(is_it, scans.c.status == "running").returning(scans)
        scan = connection.execute(
            taking.values(attempts=scans.c.attempts + 1, taken_at=sa.func.clock_timestamp())
        ).one_or_none()
        # The count is committed at once, so that the attempt counts whatever fails next.
        connection.commit()
        if scan is None:
            return
        self._interrupted = scan_id
        if scan.attempts > self._hub.settings.max_attempts:
            error = (
                f"The hub could not scan {next_day(scan)} in {scan.attempts - 1} attempts. The "
                "fault is the hub's: give its operator the id of this scan."
            )
            fail_scans(connection, is_it, error)
        elif not are_in_force(connection, scan.needed_requests):
            fail_scans(connection, is_it, "A request that it used has ended.")
        else:
            try:
                DayScan(self._hub, connection, scan, self._stopping).run()
            except Interrupted:
                connection.rollback()
                run(connection, _UNCOUNT, {"id": scan_id})
        connection.commit()
        self._interrupted = None
        results.make_room(1)
        give_back_memory()


def _claim(connection: sa.Connection) -> uuid.UUID | None:
    """Locks the scan whose turn it is among those that no other worker has, and returns its id."""
    waiting = [row.id for row in run(connection, _WAITING)]
    locking = f"SELECT pg_try_advisory_lock({_LOCK})"
    claimed = next((id for id in waiting if scalar(connection, locking, {"id": id})), None)
    connection.commit()
    return claimed
