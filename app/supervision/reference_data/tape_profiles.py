"""Keeps the tape informed of each instrument's profile: its type, liquidity and main market.

The main market is the law's *most relevant market*. The operator can load it. Otherwise it is
calculated from the turnover that venues have reported for one year, called the *year in force*. A
profile can therefore change for three reasons: reference data is loaded, daily totals arrive, or
another year comes into force, which happens each April.
"""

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


def _current_year_in_force() -> int:
    return year_in_force(datetime.now(UTC).date())


def refresh_profiles(
    connection: sa.Connection, reference: Reference, isins: list[str], *, waits: bool = False
) -> None:
    """Works out the profiles of these instruments, and passes them to the tape.

    With `waits`, the tape publishes a change only when the instrument next has an input.
    """
    # Without the lock, two entities' reports that arrive together would each miss the other's
    # turnover.
    locks.lock(connection, locks.TAPE_PROFILES)
    calculated, profiles = (
        calculated_markets(connection, reference, isins, _current_year_in_force()),
        [],
    )
    for isin in sorted(isins):
        _, kind, liquid, loaded = reference.instruments.get(isin, (isin, None, None, None))
        profiles.append(Profile(isin, loaded or calculated.get(isin), kind, liquid, waits))
    change_profiles(connection, profiles)


def refresh_after_totals(hub: Hub, connection: sa.Connection, submission: Submission) -> None:
    """Refreshes the profiles of the instruments whose daily totals a submission has brought.

    New turnover for the year in force can make another venue the most relevant market.
    """
    parameters = {
        "entity": submission.owner,
        "number": submission.number,
        "year": _current_year_in_force(),
    }
    if submission.accepted and (isins := [isin for (isin,) in run(connection, _ISINS, parameters)]):
        refresh_profiles(connection, hub.references.current(connection), isins)


def refresh_for_new_year(connection: sa.Connection) -> bool:
    """Refreshes the profiles if another year has come into force, and tells whether one has.

    Only the process that inserts the year's row does the work. The function commits.
    """
    year, previous_year = _current_year_in_force(), scalar(connection, _LATEST_YEAR)
    is_new = (previous_year or 0) < year and bool(
        run(connection, _NEW_YEAR, {"year": year}).rowcount
    )
    if is_new:
        isins = [isin for (isin,) in run(connection, "SELECT DISTINCT isin FROM activity_records")]
        # With no previous year, this is the first run, as after an upgrade. That must not make the
        # tape publish anything by itself.
        refresh_profiles(
            connection, ReferenceCache().current(connection), isins, waits=not previous_year
        )
    connection.commit()
    return is_new
