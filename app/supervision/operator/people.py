"""The routes for the identity provider's groups, and for the users who have signed in."""

from typing import Annotated

import sqlalchemy as sa
from fastapi import Path

from app.access import groups, tables, users
from app.access.groups import Group, GroupRequest, NewGroup
from app.access.users import User
from app.web.requests.dependencies import Admin, TheHub, guarded_router
from app.web.responses.errors import problems
from app.web.responses.paging import Listing, Page, Paged, page_of

router = guarded_router("/v1", "Administration")

_Id = Annotated[str, Path(pattern=r"^[^\x00]*$", examples=["5f2b8c1d9e07"])]


class GroupList(Page[Group]):
    pass


class UserList(Page[User]):
    pass


@router.get("/groups", response_model=GroupList)
def list_groups(hub: TheHub, _: Admin, paging: Paged) -> Listing[Group]:
    """The identity provider's groups whose members may sign in, by name."""
    query, order = sa.select(tables.groups), [tables.groups.c.name]
    with hub.engine.connect() as connection:
        return page_of(connection, query, order, paging, lambda row: Group(**row._asdict()))


@router.post("/groups", status_code=201, responses=problems(400, 409))
def add_group(hub: TheHub, caller: Admin, body: GroupRequest) -> NewGroup:
    """Let the members of one of the identity provider's groups sign in, with these rights."""
    with hub.engine.begin() as connection:
        return groups.add_group(connection, body, caller.key_id)


@router.delete("/groups/{id}")
def remove_group(hub: TheHub, caller: Admin, id: _Id) -> Group:
    """Remove a group. The sessions of all who act in it end at once, on every replica."""
    with hub.engine.begin() as connection:
        return groups.remove_group(connection, tables.groups.c.id == id, caller.key_id)


@router.get("/users", response_model=UserList)
def list_users(hub: TheHub, _: Admin, paging: Paged) -> Listing[User]:
    """Everyone whom the identity provider has sent to this hub, also those who were refused."""
    query, order = sa.select(tables.users), [tables.users.c.id]
    with hub.engine.connect() as connection:
        return page_of(connection, query, order, paging, lambda row: User(**row._asdict()))


@router.post("/users/{id}/block")
def block_user(hub: TheHub, caller: Admin, id: _Id) -> User:
    """Stop a user from signing in. Their sessions end at once, on every replica."""
    with hub.engine.begin() as connection:
        return users.set_blocked(connection, id, True, caller.key_id)


@router.post("/users/{id}/unblock")
def unblock_user(hub: TheHub, caller: Admin, id: _Id) -> User:
    """Let a blocked user sign in again."""
    with hub.engine.begin() as connection:
        return users.set_blocked(connection, id, False, caller.key_id)
