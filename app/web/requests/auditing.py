"""Reading records that name persons leaves an entry in the audit trail."""

from app.access import audit
from app.access.scope import Caller
from app.hub import Hub


def record_read(hub: Hub, caller: Caller, what: str, entity: str | None, **asked: object) -> None:
    with hub.engine.begin() as connection:
        audit.record(connection, caller.key_id, f"read.{what}", entity, **asked)
