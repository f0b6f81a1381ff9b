"""Checks the signature that a sender put on the HTTP request with which they sent a file.

An API key can have a public key registered. From then on its submissions must be signed, and the
hub keeps each signature. This module checks that a signature is kept where one was required, that
it is valid, that its public key was registered for the sender, and that it covers the original
file. The history of registered keys is read from the audit trail.
"""

import base64
import re
from collections import defaultdict
from datetime import datetime, timedelta
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature

from app.access import audit
from app.access.request_signatures import covers_parameter
from app.access.signing import load_public_key
from app.intake.submission import Submission
from app.intake.verification.inspection import Inspection, submission_label

# A request was checked against the public key that was in force when its upload began. That moment
# is not stored, so it is taken to be at most this long before the receipt.
_LONGEST_UPLOAD = timedelta(days=1)
# Finds the algorithm and the Base64 digest in a Content-Digest line of the signed text.
_CLAIM = re.compile(r'(sha-256|sha-512)(?:=|": ):([A-Za-z0-9+/]*)=*:')


class _Registration(NamedTuple):
    """The setting of an API key's public key. None means that it has none from then on."""

    at: datetime
    public_key: str | None


class SignatureCheck:
    """Checks submissions' signatures, and reports what is wrong to the inspection's observer."""

    def __init__(self, inspection: Inspection) -> None:
        self._observer = inspection.observer
        self._history: dict[str, list[_Registration]] = defaultdict(list)
        for entry in audit.entries_of(inspection.connection, "key.created", "key.public_key_set"):
            registration = _Registration(entry.at, entry.details.get("public_key"))
            self._history[entry.subject].append(registration)

    def check(self, submission: Submission, digests: dict[str, bytes] | None) -> None:
        """Checks one submission. `digests` are its original's, or None if that is damaged."""
        kept, subject = submission.request_signature, submission_label(submission)
        differs = self._observer.differs
        if not kept:
            if self._had_to_sign(submission):
                differs(subject, "its key had to sign it, and no signature is kept.")
            return
        try:
            signature, base = base64.b64decode(kept["signature"]), kept["signature_base"]
            load_public_key(kept["public_key"]).verify(signature, base.encode())
        except (InvalidSignature, ValueError, LookupError, TypeError, AttributeError):
            differs(subject, "its sender's signature does not hold.")
            return
        if kept["public_key"] not in (
            known.public_key for known in self._history[submission.key_id]
        ):
            differs(subject, "it is signed by a public key that its sender never registered.")
        if submission.replace and not covers_parameter(base, "replace"):
            differs(subject, "it replaces reports, and its sender's signature does not say so.")
        covered = [line for line in base.split("\n") if line.startswith('"content-digest"')]
        claims = _CLAIM.findall("\n".join(covered))
        if not claims:
            self._observer.remark(subject, "its sender's signature covers no digest of the file.")
        elif digests and any(
            base64.b64encode(digests[name]).decode().rstrip("=") != claim for name, claim in claims
        ):
            differs(subject, "its sender's signature is over other bytes than its original.")

    def _had_to_sign(self, submission: Submission) -> bool:
        """Tells whether the sender had a public key whenever the upload may have begun."""
        past = [
            known
            for known in self._history[submission.key_id]
            if known.at <= submission.received_at
        ]
        earliest_start = submission.received_at - _LONGEST_UPLOAD
        before = [known for known in past if known.at <= earliest_start]
        # These are the one that was in force at the earliest start, and all that followed it.
        candidates = past[max(len(before) - 1, 0) :]
        return bool(candidates) and all(known.public_key for known in candidates)
