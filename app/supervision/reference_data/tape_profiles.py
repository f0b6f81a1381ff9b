"""Keeps the tape informed of each instrument's profile: its type, liquidity and main market.

The main market is the law's *most relevant market*, which `app.activity.relevant_market` defines. A
profile can change for four reasons: reference data is loaded, daily totals arrive, a listing's
first day of trading comes, or another year's turnover comes into force, which happens each April.
"""

from collections.abc import Iterator
from datetime import UTC, date, datetime

import sqlalchemy as sa

from app.activity.relevant_market import (
    IS_EQUITY_LISTING,
    end_of,
    most_relevant_markets,
    year_in_force,
)
from app.activity.tables import records
from app.activity.venue_days import is_union_venue
from app.database import locks
from app.database.engine import run, scalar
from app.database.reference import ReferenceCache, instruments, listing_days, listings
from app.hub import Hub
from app.intake.submission import Submission
from app.reference.data import Reference
from app.tape.engine.inputs import Profile
from app.tape.sequencing.settings_log import change_profiles

_ISINS = """
    SELECT DISTINCT isin FROM activity_records WHERE entity = %(entity)s AND submission = %(number)s
       AND day <= make_date(%(year)s, 12, 31)
"""
_LATEST_YEAR = "SELECT max(year) FROM tape_market_years"
_NEW_YEAR = "INSERT INTO tape_market_years VALUES (%(year)s) ON CONFLICT DO NOTHING"
_NEW_DAY = "INSERT INTO reference_listing_days VALUES (%(day)s) ON CONFLICT DO NOTHING"
_AT_ONCE = 5000


def _today() -> date:
    return datetime.now(UTC).date()


def refresh_profiles(
    connection: sa.Connection, reference: Reference, isins: list[str], *, waits: bool = False
) -> None:
    """Works out the profiles of these instruments, and passes them to the tape.

    With `waits`, the tape publishes a change only when the instrument next has an input.
    """
    # Without the lock, two entities' reports that arrive together would each miss the other's
    # turnover.
    locks.lock(connection, locks.TAPE_PROFILES)
    for start in range(0, len(isins), _AT_ONCE):
        some, profiles = sorted(isins[start : start + _AT_ONCE]), []
        for isin, market in most_relevant_markets(connection, reference, some, _today()).items():
            _, kind, liquid, _ = reference.instruments.get(isin, (isin, None, None, None))
            profiles.append(Profile(isin, market.mic, kind, liquid, waits))
        change_profiles(connection, profiles)


def isins_on_changed_venues(
    connection: sa.Connection, before: Reference, after: Reference
) -> Iterator[list[str]]:
    """Yields the instruments of the MICs whose standing a new MIC list has changed, if any.

    A MIC's standing is whether it is a trading venue in the EEA, and whether a regulated market.
    """

    def standing(mic: str, reference: Reference) -> tuple[bool, bool]:
        return is_union_venue(mic, reference), mic in reference.regulated_markets

    if mics := [mic for mic in after.markets if standing(mic, before) != standing(mic, after)]:
        concerned = (
            sa.select(listings.c.isin).where(IS_EQUITY_LISTING, listings.c.mic.in_(mics)),
            sa.select(records.c.isin).where(records.c.venue.in_(mics)),
            sa.select(instruments.c.isin).where(instruments.c.most_relevant_market.in_(mics)),
        )
        yield _isins_of(connection, *concerned)


def _isins_of(connection: sa.Connection, *queries: sa.Select[str]) -> list[str]:
    """Returns the ISINs that any of the queries selects, each once."""
    return sorted({isin for query in queries for isin in connection.scalars(query.distinct())})


def refresh_after_totals(hub: Hub, connection: sa.Connection, submission: Submission) -> None:
    """Refreshes the profiles of the instruments whose daily totals a submission has brought.

    New turnover for the year in force can make another venue the most relevant market.
    """
    parameters = {
        "entity": submission.owner,
        "number": submission.number,
        "year": year_in_force(_today()),
    }
    if submission.accepted and (isins := [isin for (isin,) in run(connection, _ISINS, parameters)]):
        refresh_profiles(connection, hub.references.current(connection), isins)


def refresh_for_new_day(connection: sa.Connection) -> bool:
    """Refreshes the profiles that a new day has changed, and tells whether there was a new day.

    The function commits.
    """
    is_new_day = _refresh_for_begun_listings(connection)
    is_new_year = _refresh_for_new_year(connection)
    connection.commit()
    return is_new_day or is_new_year


def _refresh_for_begun_listings(connection: sa.Connection) -> bool:
    """Once a day, refreshes the profiles of the equities that have begun trading on a venue.

    Only the process that inserts the day's row does the work. It returns True in that process.
    """
    today, previous = _today(), connection.scalar(sa.select(sa.func.max(listing_days.c.day)))
    if (previous and previous >= today) or not run(connection, _NEW_DAY, {"day": today}).rowcount:
        return False
    begun = sa.select(listings.c.isin).where(
        IS_EQUITY_LISTING, listings.c.first_traded <= end_of(today)
    )
    if previous:
        isins = _isins_of(connection, begun.where(listings.c.first_traded > end_of(previous)))
    else:
        # This is the first run, as after an upgrade, so any profile may be out of date. That must
        # not make the tape publish anything by itself.
        others = sa.select(records.c.isin), sa.select(instruments.c.isin)
        isins = _isins_of(connection, begun, *others)
    if isins:
        reference = ReferenceCache().current(connection)
        refresh_profiles(connection, reference, isins, waits=not previous)
    return True


def _refresh_for_new_year(connection: sa.Connection) -> bool:
    """Refreshes the profiles if another year has come into force, and tells whether one has.

    Only the process that inserts the year's row does the work.
    """
    year, previous_year = year_in_force(_today()), scalar(connection, _LATEST_YEAR)
    is_new = (previous_year or 0) < year and bool(
        run(connection, _NEW_YEAR, {"year": year}).rowcount
    )
    # With no previous year, this is the first run, which has refreshed every profile already.
    if is_new and previous_year:
        isins = _isins_of(connection, sa.select(records.c.isin))
        refresh_profiles(connection, ReferenceCache().current(connection), isins)
    return is_new
