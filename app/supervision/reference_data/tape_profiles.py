"""Tells the tape of each instrument's most relevant market, type and liquidity."""

from datetime import UTC, datetime

import sqlalchemy as sa

from app.activity.venue_days import calculated_markets, year_in_force
from app.database import locks
from app.database.engine import run, scalar
from app.database.reference import ReferenceCache
from app.hub import Hub
from app.intake.submission import Submission
from app.reference.data import Reference
from app.tape.engine.inputs import Profile
from app.tape.sequencing.settings_log import change_profiles

_ISINS = """
    SELECT DISTINCT isin FROM activity_records WHERE entity = %(entity)s AND submission = %(number)s
       AND day BETWEEN make_date(%(year)s - 1, 12, 1) AND make_date(%(year)s, 12, 31)
"""
_LATEST_YEAR = "SELECT max(year) FROM tape_market_years"
_NEW_YEAR = "INSERT INTO tape_market_years VALUES (%(year)s) ON CONFLICT DO NOTHING"


def _year() -> int:
    return year_in_force(datetime.now(UTC).date())


def refresh_profiles(
    connection: sa.Connection, reference: Reference, isins: list[str], *, waits: bool = False
) -> None:
    # Two entities' reports at once would each miss the other's turnover.
    locks.lock(connection, locks.TAPE_PROFILES)
    calculated, profiles = calculated_markets(connection, reference, isins, _year()), []
    for isin in sorted(isins):
        _, kind, liquid, loaded = reference.instruments.get(isin, (isin, None, None, None))
        profiles.append(Profile(isin, loaded or calculated.get(isin), kind, liquid, waits))
    change_profiles(connection, profiles)


def follow_activity(hub: Hub, connection: sa.Connection, submission: Submission) -> None:
    """New turnover of the year in force can make another venue the most relevant market."""
    own = {"entity": submission.owner, "number": submission.number, "year": _year()}
    if submission.accepted and (isins := [isin for (isin,) in run(connection, _ISINS, own)]):
        refresh_profiles(connection, hub.references.current(connection), isins)


def follow_the_year(connection: sa.Connection) -> bool:
    """Each April another year's turnover comes into force."""
    year, before = _year(), scalar(connection, _LATEST_YEAR)
    is_new = (before or 0) < year and bool(run(connection, _NEW_YEAR, {"year": year}).rowcount)
    if is_new:
        isins = [isin for (isin,) in run(connection, "SELECT DISTINCT isin FROM activity_records")]
        # An upgrade publishes nothing by itself.
        refresh_profiles(connection, ReferenceCache().current(connection), isins, waits=not before)
    connection.commit()
    return is_new
