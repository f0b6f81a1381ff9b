"""`mifir resolve`, which asks the hub for the person's identifier behind a pseudonym.

Some readers get order data in which each person's identifier is replaced by a pseudonym.
"""

from typing import Annotated

import typer

from app.cli.client.api import DEFAULT_URL, Api, Key, Reason, Url
from app.cli.terminal import show


def resolve(
    pseudonym: str,
    key: Key,
    entity: Annotated[str, typer.Option(help="Whose data it stood in.")],
    reason: Reason,
    day: Annotated[str | None, typer.Option(help="A day on which it occurs; quicker.")] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Print the identifier behind one pseudonym. For the venue's own authority, and audited."""
    body = {"pseudonym": pseudonym, "entity": entity, "reason": reason, "day": day}
    show(Api(url, key).post("/v1/pseudonyms/resolve", **body)["identifier"])
