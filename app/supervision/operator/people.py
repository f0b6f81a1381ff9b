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
    """Lists the identity provider's groups whose members may sign in."""
    query, order = sa.select(tables.groups), [tables.groups.c.name]
    with hub.engine.connect() as connection:
        return page_of(connection, query, order, paging, lambda row: Group(**row._asdict()))


@router.post("/groups", status_code=201, responses=problems(400, 409))
def add_group(hub: TheHub, caller: Admin, body: GroupRequest) -> NewGroup:
    """Lets the members of one of the identity provider's groups sign in, with these rights."""
    with hub.engine.begin() as connection:
        return groups.add_group(connection, body, caller.key_id)


@router.delete("/groups/{id}")
def remove_group(hub: TheHub, caller: Admin, id: _Id) -> Group:
    """Removes a group. Everyone who is signed in as a member of it is signed out at once."""
    with hub.engine.begin() as connection:
        return groups.remove_group(connection, tables.groups.c.id == id, caller.key_id)


@router.get("/users", response_model=UserList)
def list_users(hub: TheHub, _: Admin, paging: Paged) -> Listing[User]:
    """Lists everyone who has tried to sign in through the identity provider, even if refused."""
    query, order = sa.select(tables.users), [tables.users.c.id]
    with hub.engine.connect() as connection:
        return page_of(connection, query, order, paging, lambda row: User(**row._asdict()))


@router.post("/users/{id}/block")
def block_user(hub: TheHub, caller: Admin, id: _Id) -> User:
    """Stops a user from signing in, and signs the user out at once."""
    with hub.engine.begin() as connection:
        return users.set_blocked(connection, id, True, caller.key_id)


@router.post("/users/{id}/unblock")
def unblock_user(hub: TheHub, caller: Admin, id: _Id) -> User:
    """Lets a blocked user sign in again."""
    with hub.engine.begin() as connection:
        return users.set_blocked(connection, id, False, caller.key_id)
