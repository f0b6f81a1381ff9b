"""The commands `groups` and `users`, which decide who may sign in through the identity provider.

Like those in `administration`, they go straight to the database, and import what they need late.
"""

from typing import Annotated, Literal

import typer
from pydantic import ValidationError

from app.cli.common import existing_hub, explain, fail, say
from app.cli.terminal import show

groups_app = typer.Typer(help="Say what the provider's groups may do.", no_args_is_help=True)
users_app = typer.Typer(help="List and block users.", no_args_is_help=True)

GroupName = Annotated[str, typer.Argument(help="The group, exactly as the token names it.")]
UserId = Annotated[str, typer.Argument(help="The id that `mifir users list` shows.")]


@groups_app.command("add")
def add_group(
    name: GroupName,
    role: Annotated[
        Literal["venue", "authority", "subscriber", "admin"],
        typer.Option(help="The role in which its members act."),
    ],
    entity: Annotated[
        list[str] | None, typer.Option(help="A MIC, APPA:id, CTPS:id or NCA:CC. May be repeated.")
    ] = None,
    country: Annotated[str | None, typer.Option(help="Two letters, such as DE.")] = None,
    pseudonyms_only: Annotated[
        bool, typer.Option("--pseudonyms-only", help="They only read, and get no person's id.")
    ] = False,
) -> None:
    """Let a group's members sign in, with these rights."""
    from app.access import audit, groups

    rights = {"role": role, "entities": entity or [], "country": country}
    try:
        request = groups.GroupRequest.model_validate(
            rights | {"name": name, "pseudonyms_only": pseudonyms_only}
        )
    except ValidationError as error:
        fail(explain(error))
    with existing_hub(may_be_new=True) as hub, hub.engine.begin() as connection:
        group = groups.add_group(connection, request, audit.COMMAND_LINE)
    for warning in group.warnings:
        say(f"warning: {warning}")
    show(f"Members of {group.name} may now sign in, with the role {group.role}.")


@groups_app.command("list")
def list_groups() -> None:
    """List the groups and their rights."""
    from app.access.tables import groups

    with existing_hub() as hub, hub.engine.connect() as connection:
        for group in connection.execute(groups.select().order_by(groups.c.name)):
            scope = f"{group.country or '-':2}  {','.join(group.entities) or '-'}"
            limit = " (pseudonyms only)" if group.pseudonyms_only else ""
            show(f"{group.name}  {group.role}  {scope}{limit}")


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
