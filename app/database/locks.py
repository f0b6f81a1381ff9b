"""Names every Postgres advisory lock that the hub takes.

An advisory lock is known by two numbers: its class, and a key within that class. A worker's claim
on a submission is the exception. It is known by the submission's number alone, and Postgres keeps
such locks apart from those with two numbers.

To avoid deadlocks, a transaction takes its locks in this order:

1. a request signature (`signature_lock`);
2. `REFERENCE_DATA`, and then `REQUESTS`;
3. an entity's ledger (`app.intake.store.ledger_lock`);
4. `PARTITIONS`, and then `ARRANGING`;
5. `TAPE_PROFILES`;
6. the rows of the tape's head and checkpoint;
7. the table of scans, and then the rows of alerts;
8. the row of the audit trail's head.

Two releases can run side by side during an upgrade, so never change a number or a name here.
"""

from enum import IntEnum

import sqlalchemy as sa

from app.database.engine import run


class LockClass(IntEnum):
    # The key is the hash of a name, such as those below or an entity's ledger.
    NAMED = 1
    # Submissions hold this, shared, while they take their time of receipt and join the queue.
    # The key is 1 for the tape's messages, and 0 for all others.
    JOINING_QUEUE = 2
    # One worker at a time merges or arranges an entity's blocks. The key is the entity's hash.
    MERGING_BLOCKS = 3
    # Each bulk worker holds this, shared, while it has no work, so that others can count them.
    IDLE_WORKER = 4
    # The process that holds this is the tape's sequencer.
    SEQUENCER = 5
    # A worker holds this while it scans a day. The key is the hash of the scan's id.
    SCAN = 6


REFERENCE_DATA = "reference"
REQUESTS = "requests"
PARTITIONS = "partitions"
# Workers hold this, shared, while they copy events by instrument. A purge holds it alone.
ARRANGING = "arranging"
TAPE_PROFILES = "profiles"
# Each of these is held with no other lock, so it has no place in the order.
MIGRATING = "migrate"
SIGNING_KEY = "signing key"
CHOOSING_WORK = "claims"

# The arguments of a `pg_advisory_*` function, for the lock that the parameter `name` names.
BY_NAME = f"{LockClass.NAMED:d}, hashtext(%(name)s)"


def signature_lock(signature: str) -> str:
    """Returns the name of the lock for one request signature."""
    return f"signature {signature}"


def lock(connection: sa.Connection, name: str) -> None:
    """Waits for the lock of this name, and holds it until the transaction ends."""
    run(connection, f"SELECT pg_advisory_xact_lock({BY_NAME})", {"name": name})
