"""`mifir ready`, the health check of a container.

It reads the address that `mifir serve` wrote to a file, and calls `/readyz` there. It therefore
needs no setting for the hub's port, or for whether the hub uses TLS.
"""

from pathlib import Path
from typing import Annotated

import httpx
import typer

from app.cli.common import NO_ANSWER, fail

_TIMEOUT_SECONDS = 5


def ready(
    address_file: Annotated[
        Path,
        typer.Option(
            envvar="MIFIR_ADDRESS_FILE",
            help="Read the hub's address from this file, which `mifir serve --address-file` "
            "writes.",
        ),
    ],
) -> None:
    """Check that the hub on this machine is ready for submissions.

    The command exits with 0 only if the hub is ready. Use it as a container's health check.
    """
    try:
        address = address_file.read_text(errors="replace").strip()
    except OSError as error:
        fail(f"cannot read the hub's address from {address_file}: {error.strerror}", NO_ANSWER)
    try:
        # The certificate is for the hub's public name, not for this address. No secret is sent.
        response = httpx.get(
            f"{address}/readyz", verify=False, trust_env=False, timeout=_TIMEOUT_SECONDS
        )
    except (httpx.TransportError, httpx.InvalidURL) as error:
        fail(f"the hub at {address} did not answer: {error}", NO_ANSWER)
    if not response.is_success:
        fail(f"the hub at {address} is not ready: {response.text}", NO_ANSWER)
    print(f"The hub at {address} is ready.")
