"""Detects a connection pooler that does not give each client a session of its own.

The hub keeps settings, prepared statements, locks and notifications in its sessions. A pooler in
transaction or statement mode passes each session from client to client, so those are lost or shared
at random, and mostly under load.

Each session is one server process, which `pg_backend_pid()` names. Two clients therefore ask for it
in turn. With sessions of their own, each always hears the same number, and the two numbers differ.
A pooler that reuses its latest session gives both clients the same number, even when it is idle.
One that rotates its sessions gives one client several numbers.
"""

from typing import Any

import psycopg

from app.database.address import connection_string
from app.database.embedded import DatabaseError

# On a busy pooler, one round could look right by chance.
_ROUNDS = 10
_SHARED_SESSIONS = (
    "MIFIR_DATABASE_URL leads to a connection pooler in transaction or statement mode, which "
    "shares database sessions between its clients. The hub needs sessions of its own. Connect to "
    "Postgres directly, or set `pool_mode = session` for this database in PgBouncer. "
    "Nothing was changed."
)


def require_own_sessions(url: str) -> None:
    """Raises `DatabaseError` if the URL leads to a pooler that shares sessions between clients.

    It uses plain connections, so that none of the hub's settings stays in a shared session.
    """
    address = connection_string(url)
    with psycopg.connect(address, autocommit=True) as first:
        # Postgres names its process when a client logs in. A pooler makes that number up.
        if _server_process(first) == first.info.backend_pid:
            return
        with psycopg.connect(address, autocommit=True) as second:
            # Each client asks twice in a row. If they took strict turns, a pooler that rotates two
            # sessions would always give each client the same one.
            turns = [first, first, second, second] * _ROUNDS
            processes_seen: dict[object, set[int]] = {first: set(), second: set()}
            for client in turns:
                processes_seen[client].add(_server_process(client))
    if processes_seen[first] == processes_seen[second] or any(
        len(numbers) > 1 for numbers in processes_seen.values()
    ):
        raise DatabaseError(_SHARED_SESSIONS)


def _server_process(client: psycopg.Connection[Any]) -> int:
    """Returns the id of the server process that runs this client's next statement."""
    ((process,),) = client.execute("SELECT pg_backend_pid()", prepare=False)
    return int(process)
