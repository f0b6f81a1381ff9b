"""Compares the submissions with the audit trail.

A submission that was deleted together with its receipt leaves nothing else to check, but the audit
trail still mentions it. So every submission in the trail must exist or have been purged. Every
submission that exists must be in the trail, and must agree with its latest entry there.
"""

from app.access import audit
from app.intake.verification.inspection import IN_PERIOD, Inspection, Row, of_entity
from app.reference.persons import without_person_ids
from app.tabular.options import digest_of

# This pairs each submission with its first and last audit entries. Either side may be missing.
_SUBMISSIONS = f"""
    WITH mentions AS (
        SELECT substring(entry FROM :mention) AS id, min(number) AS first, max(number) AS last
        FROM audit_entries WHERE entry ~ :mention GROUP BY 1)
    SELECT s.id, s.entity, s.sha256, s.status, s.key_id, s.table_options, s.replace, first, last,
        earliest.entry AS first_entry, latest.entry AS last_entry,
        {IN_PERIOD} AS in_period, {of_entity("s.entity")} AS of_entity
    FROM mentions FULL JOIN submissions AS s ON s.id::text = mentions.id
    LEFT JOIN audit_entries AS earliest ON earliest.number = first
    LEFT JOIN audit_entries AS latest ON latest.number = last
    ORDER BY first
"""
_MENTION = r'"action":"submission\.(?:received|decided)","subject":"([0-9a-f-]{36})"'


def check(inspection: Inspection) -> None:
    scope, observer = inspection.scope, inspection.observer
    # A purge removes the oldest submissions and records how many. Only that many may be missing.
    purged_left = inspection.purges.submissions
    for row in inspection.rows(_SUBMISSIONS, mention=_MENTION):
        observer.advance(1)
        if row.first is None:
            if row.of_entity and row.in_period:
                observer.differs(f"Submission {row.id}", "the audit trail does not know it.")
            continue
        first, last = (
            audit.parse_entry(row.first, row.first_entry),
            audit.parse_entry(row.last, row.last_entry),
        )
        # An entry that cannot be parsed is left to the check of the trail's chain of hashes.
        if first is None or last is None:
            continue
        is_of_entity = row.of_entity or last.details.get("entity") == scope.entity
        if row.id:
            if is_of_entity and row.in_period:
                _compare(inspection, row, last)
        elif purged_left and inspection.purged_since(last.at):
            purged_left -= 1
        elif is_of_entity and scope.first_day <= first.at.date() <= scope.last_day:
            difference = (
                f"it is in the audit trail (entry {last.number}), but was deleted, not purged."
            )
            observer.differs(f"Submission {last.subject}", difference)


def _compare(inspection: Inspection, row: Row, entry: audit.AuditRecord) -> None:
    """Reports where a submission's row differs from its latest audit entry."""
    names = ("sha256", "status") if row.status == "RCVD" else ("sha256", "status", "entity")
    facts: dict[str, object] = {name: entry.details.get(name) for name in names}
    # An entity's free-text name can hold a person's id, which the trail withholds.
    if row.entity and facts.get("entity") == without_person_ids(row.entity):
        facts["entity"] = row.entity
    facts["replace"] = "replace" in entry.details
    inspection.compare(f"Submission {row.id}", row, f"audit entry {entry.number}", **facts)
    if digest_of(row.table_options) != entry.details.get("table_options_sha256"):
        difference = f"its table's options are not those of audit entry {entry.number}."
        inspection.observer.differs(f"Submission {row.id}", difference)
