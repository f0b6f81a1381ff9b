"""Proves that an entity's ledger positions are its accepted messages, one each and with no gap."""

from app.intake.verification.inspection import ACCEPTED, Inspection, of_entity
from app.iso20022.definitions import ORDER_BOOK, TRADING_ACTIVITY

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
# A minute allows for the database's clock being another than the hub's. A purge takes a position
# too, and leaves those of the submissions that it removes.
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
