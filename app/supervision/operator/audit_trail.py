"""The route that lists the audit trail, with the names of those who acted."""

from datetime import datetime
from typing import Annotated

import orjson
import sqlalchemy as sa
from fastapi import Query
from pydantic import BaseModel, Field
from sqlalchemy.dialects.postgresql import JSONB

from app.access.tables import audit_entries
from app.access.users import Actor, actors, key_ids_named
from app.database.engine import Moment
from app.intake.tables import OFF_THE_TAPE, submissions
from app.web.requests.dependencies import Admin, TheHub, guarded_router
from app.web.requests.parameters import During, Text
from app.web.responses.paging import Listing, Page, Paged, Row, page_of

router = guarded_router("/v1", "Administration")

_ENTRY = sa.cast(audit_entries.c.entry, JSONB)


class AuditEntry(BaseModel):
    number: int
    at: datetime
    actor: str = Field(description="The id of a key or of a user's group, `command-line` or `hub`.")
    action: str
    subject: str | None
    details: dict[str, str]
    hash: str
    actor_name: str | None = Field(None, description="The user's name today, or the key's.")
    actor_email: str | None = Field(None, description="The user's e-mail address today.")
    subject_name: str | None = Field(
        None, description="That of the key, user or group in `subject`."
    )


class AuditList(Page[AuditEntry]):
    pass


def _is_of_a_tape_message() -> sa.ColumnElement[bool]:
    is_of_submission = _ENTRY["action"].astext.in_(("submission.received", "submission.decided"))
    submission = sa.case((is_of_submission, sa.cast(_ENTRY["subject"].astext, sa.Uuid)))
    is_on_the_tape = sa.text(f"NOT {OFF_THE_TAPE}")
    # As a value, this is looked up for each entry. As EXISTS, Postgres might read all submissions.
    found = sa.select(sa.true()).where(submissions.c.id == submission, is_on_the_tape)
    return found.scalar_subquery().is_not(None)


@router.get("/audit", response_model=AuditList)
def list_audit(
    hub: TheHub,
    _: Admin,
    paging: Paged,
    period: During,
    actor: Text = None,
    action: Text = None,
    subject: Text = None,
    tape: Annotated[
        bool | None,
        Query(description="False hides the tape's messages, and true shows only those."),
    ] = None,
) -> Listing[AuditEntry]:
    """Lists the entries of the audit trail, with the newest first."""

    def item(row: Row) -> AuditEntry:
        return AuditEntry(number=row.number, hash=row.hash.hex(), **orjson.loads(row.entry))

    query = sa.select(audit_entries).where(*period.holds_time(sa.cast(_ENTRY["at"].astext, Moment)))
    given = {"action": action, "subject": subject}
    if filters := {name: value for name, value in given.items() if value}:
        query = query.where(_ENTRY.contains(filters))
    if tape is not None:
        query = query.where(_is_of_a_tape_message() if tape else ~_is_of_a_tape_message())
    with hub.engine.connect() as connection:
        if actor:
            ids = [actor, *connection.scalars(key_ids_named(actor))]
            query = query.where(_ENTRY["actor"].astext.in_(ids))
        page = page_of(connection, query, [audit_entries.c.number], paging, item, descending=True)
        named = actors(connection, {id for e in page.items for id in (e.actor, e.subject)})
    for entry in page.items:
        entry.actor_name, entry.actor_email, _group = named.get(entry.actor, Actor())
        entry.subject_name = named.get(entry.subject or "", Actor()).name
        if entry.action.startswith(("user.", "group.")):
            entry.subject_name = entry.details.get("name")
    return page
