"""`mifir resolve`, which asks the hub for the person's identifier behind a pseudonym.

Some readers get order data in which each person's identifier is replaced by a pseudonym.
"""

from typing import Annotated

import typer

from app.cli.client.api import DEFAULT_URL, Api, Key, Reason, Url
from app.cli.terminal import show


def resolve(
    pseudonym: Annotated[str, typer.Argument(help="Look up this pseudonym.")],
    key: Key,
    entity: Annotated[
        str, typer.Option(help="Name the entity in whose data you found the pseudonym.")
    ],
    reason: Reason,
    day: Annotated[
        str | None,
        typer.Option(help="Give a day on which the pseudonym occurs, to make the search faster."),
    ] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Print the person's id that a pseudonym stands for.

    Only the authority that supervises the venue may do this. The audit trail records each use.
    """
    body = {"pseudonym": pseudonym, "entity": entity, "reason": reason, "day": day}
    show(Api(url, key).post("/v1/pseudonyms/resolve", **body)["identifier"])
