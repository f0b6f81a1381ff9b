"""`mifir verify`, stage by stage. Each reads a snapshot of its own, and writes nothing."""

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

_OF_DOMAINS: dict[str, Callable[[Inspection], None]] = {
    name: check
    for module in domains.import_each("verification")
    for name, check in module.STAGES.items()
}
_STAGES = {
    "Submissions in the audit trail": trail.check,
    **{name: check for name, check in _OF_DOMAINS.items() if name not in tape.STAGES},
    "Ledger positions": positions.check,
    # Last, because the check of the tape's outputs follows.
    **tape.STAGES,
}
_UNLIMITED, _ROOMY_RECORD_BYTES, _ROOMY_NESTING = 2**62, 16 * 10**6, 256


class VerificationResult(NamedTuple):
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
    """With no `hub_keys`, trusts those in the database. `anchor` is an earlier audit head."""

    @contextmanager
    def stage(name: str) -> Iterator[Inspection]:
        observer.begin(name)
        with hub.engine.connect() as connection:
            connection.execution_options(
                isolation_level="REPEATABLE READ", postgresql_readonly=True
            )
            limits = _roomy(hub.settings.limits)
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


def _roomy(limits: Limits) -> Limits:
    """What was accepted passed the limits of its day, which may have been higher."""
    return replace(
        limits,
        unpacked_bytes=_UNLIMITED,
        expansion=_UNLIMITED,
        record_bytes=max(limits.record_bytes, _ROOMY_RECORD_BYTES),
        nesting=max(limits.nesting, _ROOMY_NESTING),
    )


def _stored_keys(connection: sa.Connection) -> list[Ed25519PublicKey]:
    keys = []
    for pem in connection.scalars(sa.select(signing_keys.c.public_key)):
        # A damaged key shows in the receipts that then have no signer.
        with suppress(ValueError):
            keys.append(load_public_key(pem))
    return keys
