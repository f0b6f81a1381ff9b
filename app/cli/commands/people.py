"""The commands `groups` and `users`, which decide who may sign in through the identity provider.

Like those in `administration`, they go straight to the database, and import what they need late.
"""

from typing import Annotated, Literal

import typer

from app.cli import rights_options
from app.cli.common import checking_options, existing_hub
from app.cli.terminal import show

groups_app = typer.Typer(
    help="Give rights to groups of people who use single sign-on.", no_args_is_help=True
)
users_app = typer.Typer(
    help="List, block and unblock people who use single sign-on.", no_args_is_help=True
)

GroupName = Annotated[
    str,
    typer.Argument(help="Name the group exactly as your identity provider names it in its tokens."),
]
UserId = Annotated[str, typer.Argument(help="Give the user's id from `mifir users list`.")]


@groups_app.command("add")
def add_group(
    name: GroupName,
    role: Annotated[
        Literal["venue", "authority", "subscriber", "admin"],
        typer.Option(help=rights_options.ABOUT_ROLE),
    ],
    entity: rights_options.Entities = None,
    country: rights_options.Country = None,
    pseudonyms_only: rights_options.PseudonymsOnly = False,
) -> None:
    """Let a group's members sign in, and set their rights."""
    from app.access import audit, groups

    with checking_options():
        request = groups.GroupRequest(
            name=name,
            role=role,
            entities=entity or [],
            country=country,
            pseudonyms_only=pseudonyms_only,
        )
    with existing_hub(may_be_new=True) as hub, hub.engine.begin() as connection:
        group = groups.add_group(connection, request, audit.COMMAND_LINE)
    rights_options.print_warnings(group.warnings)
    show(f"Members of {group.name} may now sign in, with the role {group.role}.")


@groups_app.command("list")
def list_groups() -> None:
    """List the groups and their rights."""
    from app.access.tables import groups

    with existing_hub() as hub, hub.engine.connect() as connection:
        for group in connection.execute(groups.select().order_by(groups.c.name)):
            scope = rights_options.describe_scope(
                group.country, group.entities, pseudonyms_only=group.pseudonyms_only
            )
            show(f"{group.name}  {group.role}  {scope}")


@groups_app.command("remove")
def remove_group(name: GroupName) -> None:
    """Remove a group, and end its members' sessions at once."""
    from app.access import audit, groups, tables

    with existing_hub() as hub, hub.engine.begin() as connection:
        groups.remove_group(connection, tables.groups.c.name == name, audit.COMMAND_LINE)
    show(f"Removed the group {name}.")


@users_app.command("list")
def list_users() -> None:
    """List everyone who has signed in, or has tried to."""
    from app.access.tables import users

    with existing_hub() as hub, hub.engine.connect() as connection:
        for user in connection.execute(users.select().order_by(users.c.name)):
            state = "blocked" if user.blocked_at else "active"
            show(f"{user.id}  {state:7}  {user.name or '-'}  {user.email or '-'}  {user.subject}")


def _set_blocked(user_id: str, is_blocked: bool) -> None:
    from app.access import audit, users

    with existing_hub() as hub, hub.engine.begin() as connection:
        user = users.set_blocked(connection, user_id, is_blocked, audit.COMMAND_LINE)
    show(f"{user.name or user.subject} {'is blocked' if is_blocked else 'may sign in again'}.")


@users_app.command("block")
def block_user(user_id: UserId) -> None:
    """Stop a user from signing in, and end their sessions at once."""
    _set_blocked(user_id, True)


@users_app.command("unblock")
def unblock_user(user_id: UserId) -> None:
    """Lets a blocked user sign in again."""
    _set_blocked(user_id, False)
