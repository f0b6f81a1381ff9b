"""Keeps the pool free of connections that are dead, read-only or long unused.

After a restart or a failover of the database, the pool still holds connections to the old server.
Testing each connection before every use would cost a round trip for each request. So a connection
is tested only if it has been idle for more than a second, or if the server has sent something on it
unasked.
"""

import select
import threading
import time
from typing import Any, NoReturn
from weakref import WeakKeyDictionary

import psycopg
import sqlalchemy as sa

from app.database.sessions import is_read_only

# A connection that worked this recently is not worth a round trip to test.
_TRUSTED_SECONDS = 1.0
# For each connection that lies in a pool, the time at which it was put back. A connection in use is
# not listed, so `close_idle_connections` cannot close it.
_idle_since: WeakKeyDictionary[psycopg.Connection[Any], float] = WeakKeyDictionary()
_idle_lock = threading.Lock()


def watch_pool(engine: sa.Engine) -> None:
    """Makes the engine's pool check each connection before it hands it out."""
    sa.event.listen(engine, "checkin", _on_checkin)
    sa.event.listen(engine, "checkout", _on_checkout)


def _on_checkin(connection: psycopg.Connection[Any] | None, _: object) -> None:
    if connection is not None:
        with _idle_lock:
            _idle_since[connection] = time.monotonic()


def _on_checkout(connection: psycopg.Connection[Any], *_: object) -> None:
    with _idle_lock:
        since = _idle_since.pop(connection, None)
    if connection.closed or (since is not None and not _is_usable(connection, since)):
        # This exception makes the pool discard the connection and open a new one.
        raise sa.exc.DisconnectionError


def _is_usable(connection: psycopg.Connection[Any], idle_since: float) -> bool:
    """Tells whether an idle connection is still alive, and its server still takes writes."""
    try:
        # A server that ends a session says so, which makes the socket readable.
        poller = select.poll()
        poller.register(connection, select.POLLIN)
        if poller.poll(0) or time.monotonic() - idle_since > _TRUSTED_SECONDS:
            # An empty query is the cheapest round trip, and fails if the connection is dead.
            # Autocommit keeps psycopg from opening a transaction for it.
            connection.autocommit = True
            connection.execute("")
            connection.autocommit = False
        return not is_read_only(connection.info)
    except psycopg.Error:
        return False


def close_idle_connections(after_seconds: float) -> NoReturn:
    """Keeps closing the pooled connections that have been idle for longer than `after_seconds`.

    It never returns, so run it in a thread of its own.
    """
    while True:
        time.sleep(after_seconds / 4)
        with _idle_lock:
            for connection, since in list(_idle_since.items()):
                if time.monotonic() - since > after_seconds:
                    del _idle_since[connection]
                    connection.close()
