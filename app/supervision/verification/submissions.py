"""Proves each submission's row and original from its signed receipt."""

import hashlib

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from app.access.receipts import verify_receipt
from app.database.engine import run
from app.intake.submission import Submission
from app.intake.verification.inspection import (
    IN_PERIOD,
    SUBMISSION_COLUMNS,
    DamagedOriginal,
    Inspection,
    Row,
    named,
    of_entity,
    submission_of,
)
from app.rules.findings import KEPT_PER_RULE
from app.supervision.verification.signatures import SignatureCheck

# The receipt's day counts too, or a row could be moved out of the period unseen.
_SUBMISSIONS = f"""
    SELECT {SUBMISSION_COLUMNS}, receipt, errors, rule_counts FROM submissions AS s
    WHERE ({of_entity("s.entity")} OR s.owner = :entity) AND ({IN_PERIOD}
        OR substring(receipt FROM '"received_at":"(.{{10}})') COLLATE "C"
            BETWEEN CAST(:first_day AS date)::text AND CAST(:last_day AS date)::text)
    ORDER BY number
"""
_KEPT = """
    SELECT rule, count(*) FROM findings
    WHERE key_id = %(key_id)s AND submission = %(number)s GROUP BY rule
"""
_STRAYS = """
    WITH kept AS MATERIALIZED (SELECT DISTINCT key_id, submission FROM {table})
    SELECT 'The {table} of submission number ' || submission FROM kept
    WHERE CAST(:entity AS text) IS NULL AND NOT EXISTS (
        SELECT FROM submissions AS s WHERE (s.key_id, s.number) = (kept.key_id, kept.submission))
"""


def check(inspection: Inspection, hub_keys: list[Ed25519PublicKey]) -> int:
    """Returns the number of submissions in the scope."""
    signatures, count = SignatureCheck(inspection), 0
    for row in inspection.rows(_SUBMISSIONS):
        submission = submission_of(row)
        _check_receipt(inspection, submission, row.receipt or "", hub_keys)
        _check_findings(inspection, submission, row)
        signatures.check(submission, _check_original(inspection, submission))
        inspection.observer.advance(1)
        count += 1
    for table in ("originals", "findings"):
        inspection.expect_none(_STRAYS.format(table=table), "there is no such submission.")
    return count


def _check_receipt(
    inspection: Inspection, submission: Submission, text: str, hub_keys: list[Ed25519PublicKey]
) -> None:
    try:
        receipt = verify_receipt(text.encode(), hub_keys)
    except ValueError as error:
        inspection.observer.differs(named(submission), f"its receipt does not hold. {error}")
        return
    signed = receipt.model_dump(exclude={"hub_key", "signature"})
    if receipt.status == "RCVD":
        # A worker notes these as it learns them, and signs again when it has decided.
        del signed["entity"], signed["message_type"]
    inspection.compare(named(submission), submission.statement(), "the receipt", **signed)
    may_be_unowned = receipt.status in ("RCVD", "RJCT", "CRPT")
    if submission.owner or not may_be_unowned:
        inspection.compare(named(submission), submission, "its entity", owner=submission.entity)
    if not receipt.accepted:
        inspection.compare(named(submission), submission, "the receipt", ledger_position=None)


def _check_findings(inspection: Inspection, submission: Submission, row: Row) -> None:
    own = {"key_id": submission.key_id, "number": submission.number}
    counts, kept = row.rule_counts, dict(run(inspection.connection, _KEPT, own).fetchall())
    is_whole = isinstance(counts, dict) and all(
        isinstance(count := counts.get(rule), int)
        and min(count, KEPT_PER_RULE) <= kept.get(rule, 0) <= count
        for rule in {*counts, *kept}
    )
    fits = {
        "ACPT": not counts and not row.errors,
        "WARN": counts and not row.errors,
        "ACTC": not row.errors,
        "RCVD": True,
    }.get(submission.status, counts and row.errors)
    if not (is_whole and fits):
        difference = "its findings disagree with their counts or with its status."
        inspection.observer.differs(named(submission), difference)


def _check_original(inspection: Inspection, submission: Submission) -> dict[str, bytes] | None:
    """Its digests by their names in Content-Digest, if it is whole."""
    size, longer = 0, hashlib.sha512()
    try:
        for chunk in inspection.original(submission):
            size += len(chunk)
            if submission.request_signature:
                longer.update(chunk)
    except DamagedOriginal:
        difference = "its original is missing, or does not match its SHA-256."
        inspection.observer.differs(named(submission), difference)
        return None
    inspection.compare(named(submission), submission, "the original", size=size)
    return {"sha-256": bytes.fromhex(submission.sha256), "sha-512": longer.digest()}
