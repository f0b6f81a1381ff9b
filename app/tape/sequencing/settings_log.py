"""Enters into the log whatever else shapes output: the policy, the MIC list, and profiles."""

from collections.abc import Iterable

import sqlalchemy as sa

from app.database.engine import notify, run
from app.database.pipelining import Statement
from app.hub import Hub
from app.tape import tables
from app.tape.engine import inputs
from app.tape.engine.memory import EDITION
from app.tape.ingest.staged import PARKED_CHANNEL
from app.tape.journal.log import Commit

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
    """They reach the tape after the caller's commit, and before any later input of theirs."""
    if rows := [profile._asdict() for profile in profiles]:
        connection.execute(tables.profile_changes.insert(), rows)
        notify(connection, PARKED_CHANNEL)


class SettingsLog:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._reference_version: int | None = None

    def follow(self, commit: Commit, reference_version: int, *, are_profiles_waiting: bool) -> None:
        if reference_version != self._reference_version:
            if changes := self._changes(commit, reference_version):
                commit.step(changes)
            self._reference_version = reference_version
        commit.are_profiles_waiting = are_profiles_waiting
        if are_profiles_waiting:
            _enter(commit, run(commit.connection, _TAKE_FIRST))

    def _changes(self, commit: Commit, reference_version: int) -> list[inputs.Input]:
        memory, policy = commit.memory, self._hub.settings.tape_alerts
        reference = self._hub.references.get(commit.connection, reference_version)
        kinds = reference.regulated_markets, reference.internalisers, reference.non_venues
        venues = inputs.Venues(*map(sorted, kinds))
        is_new = memory.edition != EDITION
        changes: list[inputs.Input] = [inputs.Edition(EDITION)] * is_new
        changes += [inputs.Policy(policy.model_dump())] * (is_new or policy != memory.policy)
        return changes + [venues] * (venues != memory.markets.listed)


def prepare_books(commit: Commit, isins: list[str]) -> None:
    """Before a step about these instruments."""
    commit.memory.load(isins)
    if commit.are_profiles_waiting and isins:
        _enter(commit, run(commit.connection, _TAKE_THESE, {"isins": isins}))


def _enter(commit: Commit, rows: Iterable[tuple[object, ...]]) -> None:
    latest = {profile.isin: profile for profile in map(inputs.Profile._make, rows)}
    commit.memory.load(latest)
    changes = [
        profile
        for profile, book in zip(latest.values(), map(commit.memory.book, latest), strict=True)
        if profile[1:4] != (book.named_market, book.type, book.liquid)
    ]
    if changes:
        commit.step(changes)
