"""Checks that each entity's ledger positions match its accepted messages.

Each message of order events or daily totals that is accepted takes the entity's next *ledger
position*: 1, 2, 3 and so on. A page set counts as one message. So the positions must have no gaps,
their times must rise, and each must belong to exactly one message or to a purge.
"""

from app.intake.verification.inspection import ACCEPTED, Inspection, of_entity
from app.iso20022.definitions import ORDER_BOOK, TRADING_ACTIVITY

# `taken` has the positions that submissions claim, and `kept` has the ledger's own rows. The query
# is unfinished: one condition from `_FAULTS` is appended to it.
_POSITIONS = f"""
    WITH taken AS (
        SELECT entity, ledger_position AS position,
            count(DISTINCT coalesce(page_set, id)) AS messages,
            min(received_at) AS first_received, max(received_at) AS last_received,
            max(decided_at) AS decided
        FROM submissions AS s
        WHERE {of_entity("entity")}
          AND (ledger_position IS NOT NULL OR {ACCEPTED} AND message_type = ANY(:types))
        GROUP BY entity, ledger_position),
    kept AS (
        SELECT *, lag(position, 1, 0::bigint) OVER ledger AS earlier,
            lag(applied_at) OVER ledger AS earlier_at
        FROM ledger_positions WHERE {of_entity("entity")}
        WINDOW ledger AS (PARTITION BY entity ORDER BY position))
    SELECT format('Ledger position %s of %s', position, entity)
    FROM kept FULL JOIN taken USING (entity, position)
    WHERE coalesce(last_received, applied_at)::date >= :first_day
      AND coalesce(first_received, applied_at)::date <= :last_day AND
"""
# Maps each difference to the condition that finds it. A minute of slack allows for the database's
# clock differing from the hub's. Two kinds of position rightly have no submission: one that a purge
# took, and one whose submission a purge has removed.
_FAULTS = {
    "an accepted submission needs it, and it is missing.": "applied_at IS NULL",
    "no submission took it.": """
        messages IS NULL AND (applied_at <= :last_purge) IS NOT TRUE
        AND NOT EXISTS (
            SELECT FROM purged_records AS purged
            WHERE (purged.entity, purged_position) = (kept.entity, kept.position)
              AND applied_at <= CAST(:last_purge AS timestamptz) + interval '1 minute')""",
    "more than one message took it.": "messages > 1",
    "it does not follow the one before.": "(position <> earlier + 1 OR applied_at <= earlier_at)",
    "its time is not between its submission's receipt and verdict.": """
        applied_at NOT BETWEEN last_received - interval '1 minute'
                           AND decided + interval '1 minute'""",
}


def check(inspection: Inspection) -> None:
    types = [ORDER_BOOK.identifier, TRADING_ACTIVITY.identifier]
    for difference, condition in _FAULTS.items():
        inspection.expect_none(_POSITIONS + condition, difference, types=types)
