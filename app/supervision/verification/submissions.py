"""Checks each submission against the receipt that the hub signed for it.

The receipt states the file's digest, sender, time and status, and cannot be changed without the
hub's private key. So a row or an original file that differs from its receipt has been altered. This
stage also checks the sender's signature, and that no findings have been added or removed.
"""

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
    of_entity,
    submission_label,
    submission_of,
)
from app.rules.findings import KEPT_PER_RULE
from app.supervision.verification.signatures import SignatureCheck

# A submission is also selected by the day in its receipt. Otherwise someone could hide an altered
# row by moving its date out of the period.
_SUBMISSIONS = f"""
    SELECT {SUBMISSION_COLUMNS}, receipt, errors, rule_counts FROM submissions AS s
    WHERE ({of_entity("s.entity")} OR s.owner = :entity) AND ({IN_PERIOD}
        OR substring(receipt FROM '"received_at":"(.{{10}})') COLLATE "C"
            BETWEEN CAST(:first_day AS date)::text AND CAST(:last_day AS date)::text)
    ORDER BY number
"""
_KEPT_FINDINGS = """
    SELECT rule, count(*) FROM findings
    WHERE key_id = %(key_id)s AND submission = %(number)s GROUP BY rule
"""
_ROWS_WITHOUT_SUBMISSION = """
    WITH kept AS MATERIALIZED (SELECT DISTINCT key_id, submission FROM {table})
    SELECT 'The {table} of submission number ' || submission FROM kept
    WHERE CAST(:entity AS text) IS NULL AND NOT EXISTS (
        SELECT FROM submissions AS s WHERE (s.key_id, s.number) = (kept.key_id, kept.submission))
"""


def check(inspection: Inspection, hub_keys: list[Ed25519PublicKey]) -> int:
    """Checks each submission in the inspection's scope, and returns how many there were."""
    signatures, count = SignatureCheck(inspection), 0
    for row in inspection.rows(_SUBMISSIONS):
        submission = submission_of(row)
        _check_receipt(inspection, submission, row.receipt or "", hub_keys)
        _check_findings(inspection, submission, row)
        signatures.check(submission, _check_original(inspection, submission))
        inspection.observer.advance(1)
        count += 1
    for table in ("originals", "findings"):
        inspection.expect_none(
            _ROWS_WITHOUT_SUBMISSION.format(table=table), "there is no such submission."
        )
    return count


def _check_receipt(
    inspection: Inspection, submission: Submission, text: str, hub_keys: list[Ed25519PublicKey]
) -> None:
    """Checks the receipt's signature, and that the submission's row says what the receipt says."""
    try:
        receipt = verify_receipt(text.encode(), hub_keys)
    except ValueError as error:
        inspection.observer.differs(
            submission_label(submission), f"its receipt does not hold. {error}"
        )
        return
    signed = receipt.model_dump(exclude={"hub_key", "signature"})
    if receipt.status == "RCVD":
        # A worker writes these two to the row as it learns them, but signs a new receipt only when
        # it has decided. Until then the row and the receipt may differ.
        del signed["entity"], signed["message_type"]
    inspection.compare(
        submission_label(submission), submission.statement(), "the receipt", **signed
    )
    may_be_unowned = receipt.status in ("RCVD", "RJCT", "CRPT")
    if submission.owner or not may_be_unowned:
        inspection.compare(
            submission_label(submission), submission, "its entity", owner=submission.entity
        )
    if not receipt.accepted:
        inspection.compare(
            submission_label(submission), submission, "the receipt", ledger_position=None
        )


def _check_findings(inspection: Inspection, submission: Submission, row: Row) -> None:
    """Checks that the stored findings agree with the counts for each rule, and with the status.

    A rule may have fewer findings than its count only beyond the first `KEPT_PER_RULE`.
    """
    parameters = {"key_id": submission.key_id, "number": submission.number}
    counts, kept = (
        row.rule_counts,
        dict(run(inspection.connection, _KEPT_FINDINGS, parameters).fetchall()),
    )
    counts_agree = isinstance(counts, dict) and all(
        isinstance(count := counts.get(rule), int)
        and min(count, KEPT_PER_RULE) <= kept.get(rule, 0) <= count
        for rule in {*counts, *kept}
    )
    # Any other status rejects something, so it needs at least one error.
    status_agrees = {
        "ACPT": not counts and not row.errors,
        "WARN": counts and not row.errors,
        "ACTC": not row.errors,
        "RCVD": True,
    }.get(submission.status, counts and row.errors)
    if not (counts_agree and status_agrees):
        difference = "its findings disagree with their counts or with its status."
        inspection.observer.differs(submission_label(submission), difference)


def _check_original(inspection: Inspection, submission: Submission) -> dict[str, bytes] | None:
    """Reads the original file, and checks its SHA-256 and its size.

    Returns its digests under their names in Content-Digest, or None if it is damaged. The SHA-512
    is computed only for a signed submission, because nothing else uses it.
    """
    size, sha512 = 0, hashlib.sha512()
    try:
        for chunk in inspection.original(submission):
            size += len(chunk)
            if submission.request_signature:
                sha512.update(chunk)
    except DamagedOriginal:
        difference = "its original is missing, or does not match its SHA-256."
        inspection.observer.differs(submission_label(submission), difference)
        return None
    inspection.compare(submission_label(submission), submission, "the original", size=size)
    return {"sha-256": bytes.fromhex(submission.sha256), "sha-512": sha512.digest()}
