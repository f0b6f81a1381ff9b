"""The route that sums up the hub's state for the operator's first page."""

import uuid
from datetime import datetime, timedelta

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.access.keys import Key, all_keys
from app.access.tables import keys
from app.database.citus.distribution import bytes_in_use
from app.database.readiness import obstacle
from app.intake.tables import submissions
from app.supervision.reference_data.age import DataAge, reference_age
from app.web.requests.dependencies import Admin, TheHub, guarded_router
from app.web.server.metrics import read_gauges

router = guarded_router("/v1", "Administration")

_UNUSED_AFTER = _EXPIRES_WITHIN = timedelta(days=30)
_MOST_KEYS = 100


class WaitingFile(BaseModel):
    """A submission that has no verdict yet."""

    id: uuid.UUID = Field(description="The submission's id.")
    file_name: str | None = Field(description="The name under which it was sent.")
    received_at: datetime = Field(description="When it was received.")


class HubStatus(BaseModel):
    """The state of all replicas together."""

    ready: bool = Field(description="Whether a submission would work, as `/readyz` says.")
    obstacle: str | None = Field(description="Why the hub is not ready.")
    submissions_waiting: int = Field(description="How many submissions have no verdict yet.")
    oldest_waiting: WaitingFile | None = Field(description="The one that has waited longest.")
    sequencer_running: bool = Field(description="Whether a process is the tape's sequencer.")
    tape_sequence: int = Field(description="The sequence number of the tape's last output.")
    database_bytes: int = Field(description="The disk in use, without the write-ahead log.")
    reference_data: list[DataAge] = Field(description="The age of each kind of reference data.")
    expiring_keys: list[Key] = Field(
        description="Up to 100 keys that have expired, or will within 30 days, and are not revoked."
    )
    unused_keys: list[Key] = Field(
        description="Up to 100 keys that are older than 30 days, with no use recorded in that time."
    )


@router.get("/status")
def get_hub_status(hub: TheHub, caller: Admin) -> HubStatus:
    """Returns the hub's readiness, queue, disk use and tape, and any old data or unused keys."""
    waiting = sa.select(submissions.c.id, submissions.c.file_name, submissions.c.received_at)
    waiting = waiting.where(submissions.c.status == "RCVD").order_by(submissions.c.received_at)
    unrevoked = all_keys().where(keys.c.revoked_at.is_(None)).limit(_MOST_KEYS)
    expiring = unrevoked.where(keys.c.expires_at < sa.func.now() + _EXPIRES_WITHIN)
    last_seen = sa.func.coalesce(unrevoked.selected_columns.last_used_at, keys.c.created_at)
    unused = unrevoked.where(last_seen < sa.func.now() - _UNUSED_AFTER)
    with hub.autocommit.connect() as connection:
        reason, gauges = obstacle(connection), read_gauges(connection)
        oldest = connection.execute(waiting.limit(1)).first()
        expiring_keys, unused_keys = (
            [Key(**row._asdict()) for row in connection.execute(query)]
            for query in (expiring.order_by(keys.c.expires_at), unused.order_by(last_seen))
        )
        return HubStatus(
            ready=reason is None,
            obstacle=reason,
            submissions_waiting=int(gauges["mifir_submissions_pending"]),
            oldest_waiting=WaitingFile(**oldest._asdict()) if oldest else None,
            sequencer_running=bool(gauges["mifir_sequencer_running"]),
            tape_sequence=int(gauges["mifir_tape_sequence"]),
            database_bytes=bytes_in_use(connection),
            reference_data=reference_age(connection, caller.reference).items,
            expiring_keys=expiring_keys,
            unused_keys=unused_keys,
        )
