"""Stages and applies daily trading totals (auth.040).

A staged record is a row with no ledger position, which readers ignore. Applying gives it one. It
then replaces the entity's earlier record for the same day, instrument and venue. That record is
marked as superseded, and is kept so that past states can still be read.
"""

from dataclasses import dataclass

from app.activity.tables import records
from app.database.citus.consistency import await_entity
from app.database.compression import pack
from app.database.engine import copy_rows, run
from app.intake.ledger import positions
from app.intake.store import MessageType, Store
from app.intake.submission import Submission
from app.iso20022.batch.columns import JSON, ORDINAL, Batch, combine
from app.iso20022.definitions import TRADING_ACTIVITY
from app.iso20022.values import compact
from app.rules.checks.activity import DAY, ISIN, SUSPENSION, TOTALS, VENUE
from app.rules.engine.context import Report
from app.rules.engine.outcome import Outcome

_OWN = "entity = %(entity)s AND submission = %(submission)s"
_STAGED = f"{_OWN} AND position IS NULL"
# Selects the current records that the staged ones replace. It does one lookup for each staged row,
# because Postgres has no statistics on them yet, and could plan a join as a cross product.
_REPLACED = f"""
    SELECT replaced.submission, array_agg(replaced.ordinal) AS ordinals
    FROM (SELECT day, isin, venue FROM activity_records WHERE {_STAGED}) AS new, LATERAL (
        SELECT submission, ordinal FROM activity_records AS old
        WHERE (old.entity, old.day, old.isin, old.venue)
            = (%(entity)s, new.day, new.isin, new.venue)
          AND old.position IS NOT NULL AND old.superseded_position IS NULL LIMIT 1) AS replaced
    GROUP BY replaced.submission
"""
_SUPERSEDE = f"""
    UPDATE activity_records SET superseded_position = %(position)s
    WHERE {_OWN} AND ordinal = ANY(%(ordinals)s::bigint[])
"""
_PUBLISH = f"UPDATE activity_records SET position = %(position)s WHERE {_STAGED}"
# The currency that all of a record's turnovers share, or None if they differ. It belongs to no
# single element, so its path, the first argument, is empty.
_ONE_CURRENCY = combine(
    "",
    lambda *codes: codes[0] if len(set(codes)) == 1 else None,
    *(total.turnover.currency for total in TOTALS),
)
_FIGURES = [
    figure.map(compact) for total in TOTALS for figure in (total.count, total.turnover.text)
]
_FIELDS = (ORDINAL, ISIN, VENUE, DAY, JSON, SUSPENSION, _ONE_CURRENCY, *_FIGURES)


@dataclass
class _Summary:
    accepted: int


class ActivityStore(Store):
    def stage(self, batch: Batch, reports: list[Report]) -> None:
        owner = (self.entity, self.submission.number)
        # The two Nones are `position` and `superseded_position`. `figures` holds the suspension
        # flag, the currency, and the count and turnover of each of the three totals. A record with
        # no venue or day cannot be stored, and the rules report an error for it or for its header.
        rows = [
            (*owner, ordinal, None, None, isin, venue, day, *figures, pack(json))
            for ordinal, isin, venue, day, json, *figures in batch.rows(*_FIELDS)
            if venue and day
        ]
        if rows:
            copy_rows(self.connection, records, rows)

    def summary(self, outcome: Outcome) -> _Summary:
        return _Summary(outcome.accepted)

    def apply(self) -> list[Submission]:
        """Makes the staged records visible, and decides the submission.

        A store returns the other submissions that it decided too. Here there are never any.
        """
        submission = self.submission
        if accepted := submission.staged_as(_Summary).accepted:
            # On Citus, wait until the entity's earlier commits show on the worker with its rows.
            await_entity(self.connection, self.entity)
            submission.ledger_position = positions.advance(self.connection, self.entity).position
            change = self._sql_parameters | {"position": submission.ledger_position}
            for earlier in run(self.connection, _REPLACED, self._sql_parameters).fetchall():
                run(self.connection, _SUPERSEDE, change | earlier._asdict())
            run(self.connection, _PUBLISH, change)
        submission.decide(accepted)
        return []

    def discard(self) -> None:
        run(self.connection, f"DELETE FROM activity_records WHERE {_STAGED}", self._sql_parameters)

    @property
    def _sql_parameters(self) -> dict[str, object]:
        """Returns the SQL parameters that select this submission's rows."""
        return {"entity": self.entity, "submission": self.submission.number}


MESSAGE_TYPES = [MessageType(TRADING_ACTIVITY.identifier, ActivityStore)]
