"""Keeps the people who sign in through the identity provider.

A user is known by the provider's issuer and subject, since a name or an address can change hands.

The rest of the hub knows only keys. So a user who acts in a group gets a row in the table of keys,
with that group's rights and with no usable secret. Its id then stands for the user in the audit
trail, in receipts and wherever else a key's id does. Blocking the user or removing the group
revokes the row, which ends its sessions at once on every replica.
"""

import secrets
from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, Field
from sqlalchemy.dialects.postgresql import insert

from app.access import audit
from app.access.groups import Group
from app.access.keys import new_id
from app.access.tables import groups, keys, sessions, users
from app.problems import not_found


class Identity(NamedTuple):
    """What the identity provider says about someone who has just signed in."""

    issuer: str
    subject: str
    name: str | None
    email: str | None
    groups: list[str]


class User(BaseModel):
    """Someone who has signed in through the identity provider."""

    id: str = Field(description="The hub's own id for the user.")
    issuer: str = Field(description="The identity provider.")
    subject: str = Field(description="The provider's id for the user.")
    name: str | None = Field(description="The name that the provider last gave.")
    email: str | None = Field(description="The e-mail address that the provider last gave.")
    signed_in_at: datetime = Field(description="When the user last signed in.")
    blocked_at: datetime | None = Field(description="Null unless the user is blocked.")


class Actor(NamedTuple):
    """Who is behind a key's id. An API key has only a name, if it was given one."""

    name: str | None = None
    email: str | None = None
    group: str | None = None


def known_groups(connection: sa.Connection, identity: Identity) -> list[Group]:
    """Returns the user's groups that have rights here. It locks them against being removed."""
    query = sa.select(groups).where(groups.c.name.in_(identity.groups)).order_by(groups.c.name)
    return [Group(**row._asdict()) for row in connection.execute(query.with_for_update(read=True))]


def note_sign_in(connection: sa.Connection, identity: Identity) -> User:
    """Stores the user's details, and ends their sessions in groups that they have left."""
    details = {"name": identity.name, "email": identity.email, "signed_in_at": sa.func.now()}
    known_as = {"issuer": identity.issuer, "subject": identity.subject}
    adding = insert(users).values(id=new_id(), **known_as, **details)
    noting = adding.on_conflict_do_update(index_elements=list(known_as), set_=details)
    user = User(**connection.execute(noting.returning(users)).one()._asdict())
    left = sa.select(keys.c.id).where(
        keys.c.user_id == user.id, keys.c.group_name.not_in(identity.groups)
    )
    connection.execute(sessions.delete().where(sessions.c.key_id.in_(left)))
    return user


def key_for(connection: sa.Connection, user: User, group: Group) -> str:
    """Returns the id under which the user acts in this group.

    Call `note_sign_in` first in the same transaction. Its lock on the user keeps two sign-ins from
    making two ids, and keeps a block from passing unnoticed.
    """
    assert not user.blocked_at
    own = {"user_id": user.id, "group_name": group.name}
    if key_id := connection.scalar(sa.select(keys.c.id).filter_by(revoked_at=None, **own)):
        return str(key_id)
    rights = group.model_dump(include={"role", "entities", "country", "pseudonyms_only"})
    # This is the hash of no known secret.
    row = {"id": (made := new_id()), "secret_hash": secrets.token_bytes(32)}
    connection.execute(keys.insert().values(**row, **own, **rights))
    return made


def set_blocked(connection: sa.Connection, user_id: str, is_blocked: bool, actor: str) -> User:
    """Blocks a user and ends their sessions, or lets them sign in again."""
    since = sa.func.coalesce(users.c.blocked_at, sa.func.now()) if is_blocked else None
    update = users.update().filter_by(id=user_id).values(blocked_at=since)
    if (row := connection.execute(update.returning(users)).one_or_none()) is None:
        raise not_found("user")
    if is_blocked:
        own_keys = keys.update().filter_by(user_id=user_id, revoked_at=None)
        connection.execute(own_keys.values(revoked_at=sa.func.now()))
    action = "user.blocked" if is_blocked else "user.unblocked"
    audit.record(connection, actor, action, user_id, name=row.name, email=row.email)
    return User(**row._asdict())


def actors(connection: sa.Connection, key_ids: Collection[str | None]) -> dict[str, Actor]:
    """Returns who is behind each of these ids that is a key's or a user's."""
    name = sa.func.coalesce(users.c.name, users.c.email, users.c.subject, keys.c.name)
    query = sa.select(keys.c.id, name, users.c.email, keys.c.group_name).outerjoin(users)
    rows = connection.execute(query.where(keys.c.id.in_(key_ids)))
    return {key_id: Actor(*about) for key_id, *about in rows}


def key_ids_named(text: str) -> sa.Select[str]:
    """Returns a query for the ids of the keys and users that have this name, address or user id."""
    names = keys.c.name, users.c.name, users.c.email, users.c.id
    is_named = sa.or_(*(sa.func.lower(name) == sa.func.lower(text) for name in names))
    return sa.select(keys.c.id).outerjoin(users).where(is_named)
