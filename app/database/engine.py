"""Creates the SQLAlchemy engine, and has the helpers with which the hub runs SQL.

SQLAlchemy provides the pool, the transactions and the queries that are built at run time. Fixed SQL
and COPY go straight to the driver, psycopg, inside the same transaction, which is faster.

The last functions classify errors. They tell an outage, after which work should be tried again,
from a fault in the work itself. SQLAlchemy keeps the driver's error in the attribute `orig`, so
they accept an error from either library.
"""

import errno
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.rows import namedtuple_row, tuple_row

from app.database.pool import watch_pool
from app.database.sessions import connect
from app.settings import POOL_SIZE, POOL_WAIT_SECONDS

metadata = sa.MetaData(
    naming_convention={
        "pk": "%(table_name)s_pkey",
        "ix": "%(table_name)s_by_%(column_0_N_name)s",
        "uq": "%(table_name)s_one_%(column_0_N_name)s",
        "fk": "%(table_name)s_%(column_0_name)s_fkey",
        "ck": "%(table_name)s_%(constraint_name)s",
    }
)

# The column type for identifiers. It compares byte by byte, which is faster than a language's rules
# and gives the same order on every host.
Name = sa.Text(collation="C")
Moment = sa.DateTime(timezone=True)

# The starts of Postgres's error codes (SQLSTATE) for a lost connection, a shutdown, a full disk, no
# free connection, and a read-only server.
_SERVER_FAULT_STATES = ("08", "57P", "53100", "53300", "25006")
# When Citus loses a worker server, it sometimes gives only a general error code. We recognise those
# errors by the start of the message, which comes from Citus or from libpq.
_LOST_WORKER_MESSAGES = (
    "failure on connection marked as essential",
    "could not commit transaction for shard",
    "could not connect to any active placements",
    "failed to COPY to shard",
    "failed to complete COPY on",
    "server closed the connection unexpectedly",
    "connection not open",
    "no connection to the server",
    "could not receive data from server",
    "could not send data to server",
    "SSL SYSCALL error",
    "SSL connection has been closed unexpectedly",
)


def column(name: str, kind: Any, *more: Any, null: bool = False, **options: Any) -> sa.Column[Any]:
    """Returns a column that is NOT NULL, unless `null` is true."""
    return sa.Column(name, kind, *more, nullable=null, **options)


def create_engine(
    url: str, pool_size: int = POOL_SIZE, wait_seconds: float = POOL_WAIT_SECONDS
) -> sa.Engine:
    """Returns an engine with at most `pool_size` connections, each set up by `sessions.connect`.

    A caller waits up to `wait_seconds` for a free connection. SQLAlchemy's errors leave out a
    statement's parameters, which can name persons.
    """
    engine = sa.create_engine(
        "postgresql+psycopg://",
        pool_size=pool_size,
        max_overflow=0,
        pool_timeout=wait_seconds,
        pool_use_lifo=True,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "do_connect")
    def _connect(
        _dialect: object, _record: object, _arguments: object, options: dict[str, Any]
    ) -> psycopg.Connection[Any]:
        return connect(url, **options)

    watch_pool(engine)
    return engine


def driver(connection: sa.Connection) -> psycopg.Connection[Any]:
    """Returns the underlying psycopg connection, after beginning SQLAlchemy's transaction.

    Without that beginning, SQLAlchemy would not commit what is done through the driver.
    """
    if not connection.in_transaction():
        connection.begin()
    driver_connection: psycopg.Connection[Any] = connection.connection.driver_connection  # type: ignore[assignment]
    return driver_connection


def run(
    connection: sa.Connection, sql: str, parameters: Mapping[str, Any] | None = None
) -> psycopg.Cursor[Any]:
    """Runs fixed SQL, with `%(name)s` placeholders, and returns its rows as named tuples.

    It goes straight to the driver, which saves SQLAlchemy's work on each statement.
    """
    return driver(connection).cursor(row_factory=namedtuple_row).execute(sql, parameters)


def scalar(connection: sa.Connection, sql: str, parameters: Mapping[str, Any] | None = None) -> Any:
    """Runs fixed SQL, and returns the first value of the first row, or None if there is no row."""
    row = driver(connection).cursor(row_factory=tuple_row).execute(sql, parameters).fetchone()
    return None if row is None else row[0]


def copy_rows(connection: sa.Connection, table: sa.Table, rows: Iterable[Sequence[Any]]) -> None:
    """Inserts rows with COPY. Each row must have a value for every column, in the table's order."""
    names = ", ".join(f'"{column.name}"' for column in table.columns)
    with driver(connection).cursor().copy(f"COPY {table.name} ({names}) FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


def copy_named(
    connection: sa.Connection, table: sa.Table, rows: Iterable[Mapping[str, object]]
) -> None:
    """Inserts rows that map the name of every column to its value."""
    names, remaining = table.c.keys(), iter(rows)
    first_rows = list(islice(remaining, 2))
    if len(first_rows) == 1:
        # For a single row, a prepared INSERT is quicker: it takes one round trip, and COPY two.
        values = ", ".join(f"%({name})s" for name in names)
        run(
            connection,
            f"INSERT INTO {table.name} ({', '.join(names)}) VALUES ({values})",
            *first_rows,
        )
    else:
        copy_rows(connection, table, map(itemgetter(*names), chain(first_rows, remaining)))


def clock(connection: sa.Connection) -> datetime:
    """Returns the time on the database server, which is the one clock that all replicas share."""
    now: datetime = scalar(connection, "SELECT clock_timestamp()")
    return now


def notify(connection: sa.Connection, channel: str) -> None:
    """Wakes the sessions that listen on the channel, once this transaction commits."""
    run(connection, "SELECT pg_notify(%(to)s, '')", {"to": channel})


def is_outage(error: BaseException) -> bool:
    """Tells whether the error may pass by itself, so that a later try may work.

    Examples are a database that is unreachable or read-only, a full disk, an exhausted pool, and a
    cancelled statement.
    """
    cause = getattr(error, "orig", error)
    if isinstance(cause, psycopg.errors.ProgramLimitExceeded):
        return False
    outage_errors = (
        psycopg.OperationalError | psycopg.errors.ReadOnlySqlTransaction | sa.exc.TimeoutError
    )
    return isinstance(cause, outage_errors) or is_disk_full(error) or _is_lost_worker(error)


def is_away(error: BaseException) -> bool:
    """Tells whether the error is an outage that the work in hand cannot have caused.

    This is narrower than `is_outage`. It excludes, for example, a cancelled statement and a lack of
    memory, which the same work might cause again.
    """
    state = getattr(getattr(error, "orig", error), "sqlstate", None)
    is_blameless = state is None or state.startswith(_SERVER_FAULT_STATES)
    return (is_outage(error) and is_blameless) or _is_lost_worker(error)


def _is_lost_worker(error: BaseException) -> bool:
    """Tells whether the error says that Citus has lost its connection to a worker server."""
    cause = getattr(error, "orig", error)
    return isinstance(cause, psycopg.Error) and str(cause).startswith(_LOST_WORKER_MESSAGES)


def is_disk_full(error: BaseException) -> bool:
    """Tells whether there was no room to write, on this machine or on the database server."""
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return isinstance(getattr(error, "orig", error), psycopg.errors.DiskFull)
