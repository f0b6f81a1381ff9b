"""Writes changes of settings into the tape's log, as steps of their own.

The output depends on more than the venues' records: on the edition of the tape's rules, the alert
thresholds, the list of markets, the tape's countries, and each instrument's profile (its type,
liquidity and most relevant market). These are logged too, so that the output can be recomputed from
the log alone.

Changed profiles wait in the table `tape_profile_changes`. There can be very many, so each commit
takes only some, plus those of the instruments that it is about to use.
"""

from collections.abc import Iterable

import sqlalchemy as sa

from app.database.engine import notify, run
from app.database.pipelining import Statement
from app.hub import Hub
from app.reference.countries import is_venue_in
from app.reference.data import Reference
from app.tape import tables
from app.tape.engine import inputs
from app.tape.engine.memory import EDITION
from app.tape.ingest.staged import PARKED_CHANNEL
from app.tape.journal.commit import Commit

ANY_PROFILE_WAITING = Statement("SELECT FROM tape_profile_changes LIMIT 1")
_PROFILES_A_COMMIT = 300
_TAKE = f"""
    WITH taken AS (DELETE FROM tape_profile_changes WHERE {{}} RETURNING *)
    SELECT {", ".join(inputs.Profile._fields)} FROM taken ORDER BY number
"""
_TAKE_FIRST = _TAKE.format(
    f"""number = ANY(ARRAY(
        SELECT number FROM tape_profile_changes ORDER BY number LIMIT {_PROFILES_A_COMMIT}))"""
)
_TAKE_THESE = _TAKE.format("isin = ANY(%(isins)s)")


def change_profiles(connection: sa.Connection, profiles: Iterable[inputs.Profile]) -> None:
    """Queues changes of profiles for the sequencer, in the caller's transaction.

    After the caller commits, each reaches the tape before any later input for its instrument.
    """
    if rows := [profile._asdict() for profile in profiles]:
        connection.execute(tables.profile_changes.insert(), rows)
        notify(connection, PARKED_CHANNEL)


class SettingsLog:
    """Notices settings that differ from those in the engine's memory, and logs them."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._reference_version: int | None = None

    def follow(self, commit: Commit, reference_version: int, *, are_profiles_waiting: bool) -> None:
        """Logs the changed settings, and the oldest waiting profiles, at the start of a commit."""
        if reference_version != self._reference_version:
            if changes := self._changes(commit, reference_version):
                commit.step(changes)
            self._reference_version = reference_version
        commit.are_profiles_waiting = are_profiles_waiting
        if are_profiles_waiting:
            _log_profiles(commit, run(commit.connection, _TAKE_FIRST))

    def _changes(self, commit: Commit, reference_version: int) -> list[inputs.Input]:
        """Returns an input for each of the edition, thresholds and markets that has changed."""
        memory, policy = commit.memory, self._hub.settings.tape_alerts
        reference = self._hub.references.get(commit.connection, reference_version)
        venues = _venues(reference, self._hub.settings.tape_countries)
        is_new = memory.edition != EDITION
        changes: list[inputs.Input] = []
        if is_new:
            changes.append(inputs.Edition(EDITION))
        if is_new or policy != memory.policy:
            changes.append(inputs.Policy(policy.model_dump()))
        if venues != memory.markets.listed:
            changes.append(venues)
        return changes


def _venues(reference: Reference, countries: frozenset[str]) -> inputs.Venues:
    """Returns what the engine needs to know of the MIC list, for a tape of these countries."""
    return inputs.Venues(
        regulated=sorted(reference.regulated_markets),
        internalisers=sorted(reference.internalisers),
        non_venues=sorted(reference.non_venues),
        countries=sorted(countries),
        operators={
            mic: market.operating_mic
            for mic, market in reference.markets.items()
            if is_venue_in(countries, mic, reference)
        },
    )


def prepare_books(commit: Commit, isins: list[str]) -> None:
    """Loads these instruments' books and logs their waiting profiles, ahead of a step."""
    commit.memory.load(isins)
    if commit.are_profiles_waiting and isins:
        _log_profiles(commit, run(commit.connection, _TAKE_THESE, {"isins": isins}))


def _log_profiles(commit: Commit, rows: Iterable[tuple[object, ...]]) -> None:
    """Runs a step with the latest profile of each instrument, where it differs from the book."""
    latest = {profile.isin: profile for profile in map(inputs.Profile._make, rows)}
    commit.memory.load(latest)
    changes = [
        profile
        for profile, book in zip(latest.values(), map(commit.memory.book, latest), strict=True)
        if (profile.most_relevant_market, profile.type, profile.liquid)
        != (book.named_market, book.type, book.liquid)
    ]
    if changes:
        commit.step(changes)
