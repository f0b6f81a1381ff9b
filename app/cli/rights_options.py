"""What `mifir keys create` and `mifir groups add` share: both give someone rights on the hub."""

from collections.abc import Iterable
from typing import Annotated

import typer

from app.cli.common import say

ABOUT_ROLE = "Give this role, which decides what its holder may do."

Entities = Annotated[
    list[str] | None,
    typer.Option(
        help="Give access to this entity: a MIC such as XETR, or APPA:id, CTPS:id or NCA:CC. A "
        "venue needs at least one. You may repeat the option."
    ),
]
Country = Annotated[
    str | None,
    typer.Option(
        help="Give the holder's country as two letters, such as DE. An authority needs one, and "
        "reads all entities of that country."
    ),
]
PseudonymsOnly = Annotated[
    bool,
    typer.Option(
        "--pseudonyms-only", help="Allow only reading, and show pseudonyms instead of persons' ids."
    ),
]


def print_warnings(warnings: Iterable[str]) -> None:
    """Prints the hub's warnings about new rights, such as a MIC that is not in ISO's list."""
    for warning in warnings:
        say(f"warning: {warning}")


def describe_scope(country: str | None, entities: list[str], *, pseudonyms_only: bool) -> str:
    """Returns the columns of a list of keys or groups that say which data they cover."""
    limit = " (pseudonyms only)" if pseudonyms_only else ""
    return f"{country or '-':2}  {','.join(entities) or '-'}{limit}"
