"""Ends an authority's request for order data when the venue changes, such as its country.

The authority of the venue's country decides on such a request. After a move, that authority no
longer supervises the venue, so its decision must not stay in force.
"""

import uuid
from typing import Any

import sqlalchemy as sa

from app.access import audit
from app.access.tables import data_requests, request_steps
from app.database import locks

# Each step in a request's history names who took it. This name marks the hub's own steps.
HUB = "hub"
OPEN_REQUESTS = (
    sa.select(data_requests)
    .where(data_requests.c.state.in_(["waiting", "passed_on"]))
    .where(data_requests.c.expires_at > sa.func.clock_timestamp())
    .order_by(data_requests.c.number)
)


def lock_requests(connection: sa.Connection) -> None:
    """Takes the lock that keeps changes of requests and moves of venues from running together.

    Take it before the transaction's first audit entry, which locks the head of the audit trail.
    Otherwise two transactions could take these two locks in opposite orders, and deadlock.
    """
    locks.lock(connection, locks.REQUESTS)


def reason_for_move(entity: str, old: str | None, new: str | None) -> str:
    moved = f"moved to {new}" if new else "lost its country"
    return f"{entity} {moved}. It was in {old}." if old else f"{entity} {moved}."


def end_request(connection: sa.Connection, request: sa.Row[*tuple[Any, ...]], why: str) -> None:
    """Withdraws the request in the hub's name. The caller must hold `lock_requests`."""
    reason = f"{why} The hub ended this request. Make a new one if the data is still needed."
    connection.execute(data_requests.update().filter_by(id=request.id).values(state="withdrawn"))
    step = {"action": "withdrawn", "at": sa.func.clock_timestamp(), "party": HUB, "reason": reason}
    connection.execute(request_steps.insert().values(request=request.id, **step))
    audit.record(
        connection, HUB, "request.withdrawn", str(request.id), reason=reason, venue=request.venue
    )


def was_ended_by_a_move(connection: sa.Connection, request: uuid.UUID) -> bool:
    """Tells whether the hub itself ended the request, through `end_request`."""
    by_the_hub = sa.exists().where(request_steps.c.request == request, request_steps.c.party == HUB)
    return bool(connection.scalar(sa.select(by_the_hub)))
