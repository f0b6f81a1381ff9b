"""Says what the members of the identity provider's groups may do.

The provider decides who is in a group, and the hub decides what that group may do. A group's rights
are never changed in place. The operator removes the group and adds it again, which ends the
sessions that had the old rights.
"""

from datetime import datetime

import sqlalchemy as sa
from pydantic import BaseModel, Field, field_validator
from sqlalchemy.dialects.postgresql import insert

from app import patterns
from app.access import audit
from app.access.keys import Rights, new_id, take_on_entities
from app.access.scope import Role
from app.access.tables import groups, keys
from app.problems import Problem, not_found


class GroupRequest(Rights):
    """A group of the identity provider, and what its members may do."""

    name: str = Field(
        pattern=patterns.GROUP_NAME, description="Exactly as the token's claim gives it."
    )

    @field_validator("role")
    @classmethod
    def _is_for_people(cls, role: Role) -> Role:
        if role == "metrics":
            raise ValueError("the role metrics is only for keys")
        return role


class Group(BaseModel):
    """A group whose members may sign in."""

    id: str = Field(description="The hub's own id for the group.")
    name: str = Field(description="Its name in the token's claim.")
    role: Role = Field(description="The role in which its members act.")
    entities: list[str] = Field(description="A venue's entities, or those granted to an authority.")
    country: str | None = Field(description="An authority's country, or a venue's.")
    pseudonyms_only: bool = Field(description="Its members get every person's id as a pseudonym.")
    created_at: datetime = Field(description="When it was added.")


class NewGroup(Group):
    warnings: list[str] = Field(description="What may be a mistake, such as an unlisted MIC.")


def add_group(connection: sa.Connection, request: GroupRequest, actor: str) -> NewGroup:
    warnings = take_on_entities(connection, request, actor)
    fields = request.model_dump() | {"entities": list(dict.fromkeys(request.entities))}
    adding = insert(groups).values(id=new_id(), **fields).on_conflict_do_nothing()
    if (row := connection.execute(adding.returning(groups)).one_or_none()) is None:
        detail = "A group has this name already. To change its rights, remove it and add it again."
        raise Problem(409, "group_exists", detail)
    audit.record(connection, actor, "group.added", row.id, **fields)
    return NewGroup(warnings=warnings, **row._asdict())


def remove_group(connection: sa.Connection, which: sa.ColumnElement[bool], actor: str) -> Group:
    """Removes the group that meets the condition, and ends the sessions of all who act in it."""
    # A sign-in holds a lock on the group. So each is either finished or refused after this line.
    row = connection.execute(groups.delete().where(which).returning(groups)).one_or_none()
    if row is None:
        raise not_found("group")
    members = keys.update().filter_by(group_name=row.name, revoked_at=None)
    connection.execute(members.values(revoked_at=sa.func.now()))
    audit.record(connection, actor, "group.removed", row.id, name=row.name)
    return Group(**row._asdict())
