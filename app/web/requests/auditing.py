"""Writes an entry in the audit trail when a caller reads records that name persons."""

from app.access import audit
from app.access.scope import Caller
from app.hub import Hub


def record_read(hub: Hub, caller: Caller, what: str, entity: str | None, **filters: object) -> None:
    """Commits the audit entry `read.<what>`, with the filters that the caller gave."""
    with hub.engine.begin() as connection:
        audit.record(connection, caller.key_id, f"read.{what}", entity, **filters)
