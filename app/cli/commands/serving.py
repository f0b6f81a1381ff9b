"""The commands that run a hub or prepare its database: `serve`, `worker`, `demo` and `migrate`.

They open the sockets and check the database. `app.service` then starts the processes and keeps them
running.
"""

import os
import socket
import ssl
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import DEMO_FOLDER, FAILED, fail, read_settings, running_hub
from app.logs import configure_logs, log
from app.settings import Settings

if TYPE_CHECKING:
    from app.service import Service

Host = Annotated[str, typer.Option(envvar="MIFIR_HOST", help="Listen on this address.")]
Port = Annotated[
    int,
    typer.Option(
        envvar="MIFIR_PORT",
        min=0,
        max=65535,
        help="Listen on this port. With 0, the system chooses a free port.",
    ),
]
AddressFile = Annotated[
    Path | None,
    typer.Option(
        envvar="MIFIR_ADDRESS_FILE",
        help="Write the hub's address to this file, for `mifir ready` to read.",
    ),
]
PemFile = Path | None
HTTP_PROCESSES = 2
_LOOPBACK_OF = {"//0.0.0.0:": "//127.0.0.1:", "//[::]:": "//[::1]:"}


def _listen(host: str, port: int, count: int) -> list[socket.socket]:
    """Returns `count` sockets that listen on the same port, one for each HTTP process."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        # First bind without sharing the port, so that a port which is in use gives an error.
        with socket.create_server((host, port), family=family) as probe:
            address = host, probe.getsockname()[1]
        return [
            socket.create_server(address, family=family, backlog=2048, reuse_port=True)
            for _ in range(count)
        ]
    except OSError as error:
        fail(f"cannot listen on {host}:{port}: {error.strerror}", FAILED)


def _address(listeners: list[socket.socket], scheme: str = "http") -> str:
    """Returns the URL at which the sockets listen."""
    host, port = listeners[0].getsockname()[:2]
    if ":" in host:
        host = f"[{host}]"
    return f"{scheme}://{host}:{port}"


def _write_address(file: Path | None, address: str) -> None:
    """Writes the address at which a program on the same machine reaches the hub."""
    if file is None:
        return
    for every_interface, loopback in _LOOPBACK_OF.items():
        address = address.replace(every_interface, loopback)
    try:
        file.write_text(f"{address}\n")
    except OSError as error:
        fail(f"cannot write the address to {file}: {error.strerror}", FAILED)


@contextmanager
def _service(settings: Settings) -> Iterator["Service"]:
    """Checks the database, yields a service for the caller to add processes to, and then runs it.

    The service runs when the `with` block ends, and until the hub is told to stop.
    """
    configure_logs()
    with tempfile.TemporaryDirectory(prefix="mifir-metrics-") as metrics:
        # prometheus_client reads this when it is first imported.
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = metrics
        from app.database.readiness import obstacle, unsafe_settings
        from app.service import Service

        with running_hub(settings) as hub:
            with hub.engine.connect() as connection:
                if reason := obstacle(connection):
                    fail(reason, FAILED)
                for setting in unsafe_settings(connection):
                    log.warning("a database setting puts the records at risk", setting=setting)
            try:
                hub.load_signer()
            except ValueError as error:
                fail(f"MIFIR_SIGNING_KEY_FILE: {error}")
            service = Service(hub)
            yield service
            service.run()


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[
        int, typer.Option(min=1, help="Answer HTTP requests with this many processes.")
    ] = HTTP_PROCESSES,
    tls_cert: Annotated[
        PemFile,
        typer.Option(exists=True, help="Serve HTTPS with the certificate chain in this PEM file."),
    ] = None,
    tls_key: Annotated[
        PemFile,
        typer.Option(exists=True, help="Read the certificate's private key from this PEM file."),
    ] = None,
    root_path: Annotated[
        str | None,
        typer.Option(help="Give the path under which a proxy offers the hub, such as /mifir."),
    ] = None,
    address_file: AddressFile = None,
) -> None:
    """Run a hub: the API, the console and the background work."""
    if tls_key and not tls_cert:
        fail("--tls-key needs --tls-cert")
    if root_path is not None:
        os.environ["MIFIR_ROOT_PATH"] = root_path
    settings = read_settings()
    listeners = _listen(host, port, workers)
    address = _address(listeners, "https" if tls_cert else "http")
    _write_address(address_file, address)
    with _service(settings) as service:
        try:
            service.add_http(listeners, ssl_certfile=tls_cert, ssl_keyfile=tls_key)
        except ssl.SSLError as error:
            fail(f"the TLS certificate and key cannot be used: {error}")
        service.add_workers(settings.intake_workers)
        print(f"mifir-hub is at {address}", flush=True)


def worker() -> None:
    """Run only a hub's background work, such as checking files.

    Use it to add capacity to a hub. It needs the same database as `mifir serve`.
    """
    settings = read_settings()
    with _service(settings) as service:
        service.add_workers(max(1, settings.intake_workers))


def demo(host: Host = "127.0.0.1", port: Port = 8000, address_file: AddressFile = None) -> None:
    """Serve a demo with generated data.

    It prints a key for each role, and keeps its data in a folder of its own.
    """
    settings = read_settings()
    settings = settings.model_copy(
        update={"database_url": None, "data_dir": settings.data_dir / DEMO_FOLDER}
    )
    listeners = _listen(host, port, HTTP_PROCESSES)
    _write_address(address_file, _address(listeners))
    with _service(settings) as service:
        from app.demo.scenario import start_demo

        service.add_http(listeners)
        service.add_workers(max(1, settings.intake_workers))
        print(start_demo(service, _address(listeners)), flush=True)
        # Send the log to a file. On the terminal, it would scroll the printed keys away.
        flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
        log_file = os.open(settings.data_dir / "log.jsonl", flags, 0o600)
        os.dup2(log_file, sys.stderr.fileno())


def migrate() -> None:
    """Update the database's tables for this version of the hub."""
    with running_hub(migrating=True):
        print("The database is up to date.")
