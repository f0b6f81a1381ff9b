"""Runs the checks of `mifir verify`, one stage after another.

The first stage checks each submission against its signed receipt and its original file. Later
stages check the stored records against those originals, then the tape's outputs, and last the audit
trail's chain of hashes. Nothing is written. Each stage that takes an `Inspection` reads a snapshot
of its own, so the hub can go on working meanwhile.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

import sqlalchemy as sa
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from app import domains
from app.access import audit
from app.access.signing import fingerprint, load_public_key
from app.access.tables import signing_keys
from app.hub import Hub
from app.intake.verification.inspection import Inspection, Observer, Scope
from app.iso20022.items import Limits
from app.supervision.verification import positions, submissions, trail
from app.tape import verification as tape
from app.tape.verification import output as tape_output

# The stages that the order books, the daily totals and the tape define in their own packages.
_DOMAIN_STAGES: dict[str, Callable[[Inspection], None]] = {
    name: check
    for module in domains.import_each("verification")
    for name, check in module.STAGES.items()
}
_STAGES = {
    "Submissions in the audit trail": trail.check,
    **{name: check for name, check in _DOMAIN_STAGES.items() if name not in tape.STAGES},
    "Ledger positions": positions.check,
    # The tape's stages come last, because the check of the tape's outputs follows them.
    **tape.STAGES,
}
_UNLIMITED, _RELAXED_RECORD_BYTES, _RELAXED_NESTING = 2**62, 16 * 10**6, 256


class VerificationResult(NamedTuple):
    """The number of submissions, the trusted keys' fingerprints, and the last audit hash."""

    submissions: int
    hub_keys: list[str]
    audit_head: str


def verify(
    hub: Hub,
    scope: Scope,
    observer: Observer,
    hub_keys: list[Ed25519PublicKey],
    anchor: str | None = None,
) -> VerificationResult:
    """Runs every stage, and reports each difference to `observer`.

    `hub_keys` are the public keys that may have signed receipts. If it is empty, the keys in the
    database are trusted. `anchor` is the audit trail's last hash at some earlier time, which the
    trail must still contain.
    """

    @contextmanager
    def stage(name: str) -> Iterator[Inspection]:
        observer.begin(name)
        with hub.engine.connect() as connection:
            connection.execution_options(
                isolation_level="REPEATABLE READ", postgresql_readonly=True
            )
            limits = _relaxed(hub.settings.limits)
            yield Inspection(connection, scope, observer, limits, audit.purges(connection))

    with stage("Receipts and originals") as inspection:
        hub_keys = hub_keys or _stored_keys(inspection.connection)
        count = submissions.check(inspection, hub_keys)
    for name, check in _STAGES.items():
        with stage(name) as inspection:
            check(inspection)
    observer.begin("Tape outputs")
    with hub.engine.connect() as connection:
        for difference in tape_output.verify(connection, observer.advance)[1]:
            observer.differs("The tape", difference)
    observer.begin("Audit entries")
    with hub.engine.connect() as connection:
        chain = audit.verify(connection, anchor)
    observer.advance(chain.entries)
    for problem in chain.problems:
        observer.differs("The audit trail", problem)
    return VerificationResult(count, [*map(fingerprint, hub_keys)], chain.head)


def _relaxed(limits: Limits) -> Limits:
    """Returns wider limits, because an original may have been accepted under higher ones."""
    return replace(
        limits,
        unpacked_bytes=_UNLIMITED,
        expansion=_UNLIMITED,
        record_bytes=max(limits.record_bytes, _RELAXED_RECORD_BYTES),
        nesting=max(limits.nesting, _RELAXED_NESTING),
    )


def _stored_keys(connection: sa.Connection) -> list[Ed25519PublicKey]:
    keys = []
    for pem in connection.scalars(sa.select(signing_keys.c.public_key)):
        # A damaged key is skipped. The receipts that it signed then fail their check.
        with suppress(ValueError):
            keys.append(load_public_key(pem))
    return keys
