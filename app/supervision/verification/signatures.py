"""Proves that a sender's kept request signature is theirs, and is over the original."""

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
from app.intake.verification.inspection import Inspection, named

# A request is judged by the public key in force when its upload began.
_LONGEST_UPLOAD = timedelta(days=1)
_CLAIM = re.compile(r'(sha-256|sha-512)(?:=|": ):([A-Za-z0-9+/]*)=*:')


class _Registration(NamedTuple):
    at: datetime
    public_key: str | None


class SignatureCheck:
    def __init__(self, inspection: Inspection) -> None:
        self._observer = inspection.observer
        self._history: dict[str, list[_Registration]] = defaultdict(list)
        for entry in audit.entries_of(inspection.connection, "key.created", "key.public_key_set"):
            registration = _Registration(entry.at, entry.details.get("public_key"))
            self._history[entry.subject].append(registration)

    def check(self, submission: Submission, digests: dict[str, bytes] | None) -> None:
        kept, subject, differs = (
            submission.request_signature,
            named(submission),
            self._observer.differs,
        )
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
        past = [
            known
            for known in self._history[submission.key_id]
            if known.at <= submission.received_at
        ]
        settled = sum(known.at <= submission.received_at - _LONGEST_UPLOAD for known in past)
        return bool(past) and all(known.public_key for known in past[max(settled - 1, 0) :])
