"""Connections, and the few Postgres features that SQLAlchemy does not wrap."""

import errno
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.rows import namedtuple_row, tuple_row

from app.database.cursor_cache import Result, Statements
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

# Identifiers are compared byte by byte: faster, and the same on every host.
Name = sa.Text(collation="C")
Moment = sa.DateTime(timezone=True)

# By SQLSTATE: a lost connection, a shutdown, a full disk, no free connection, a read-only server.
_NOT_THE_WORKS_FAULT = ("08", "57P", "53100", "53300", "25006")
# Citus reports some losses of a worker under codes that say nothing, in its own words or libpq's.
_LOST_WORKER = (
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
    """A column that is NOT NULL unless it says otherwise."""
    return sa.Column(name, kind, *more, nullable=null, **options)


def create_engine(
    url: str, pool_size: int = POOL_SIZE, wait_seconds: float = POOL_WAIT_SECONDS
) -> sa.Engine:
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
    """The psycopg connection underneath, inside SQLAlchemy's transaction."""
    if not connection.in_transaction():
        connection.begin()
    underneath: psycopg.Connection[Any] = connection.connection.driver_connection  # type: ignore[assignment]
    return underneath


def _statements(connection: sa.Connection) -> Statements:
    if not connection.in_transaction():
        connection.begin()
    # `info` lasts as long as the session does.
    info = connection.info
    statements: Statements | None = info.get("statements")
    if statements is None:
        statements = info["statements"] = Statements(driver(connection))
    return statements


def run(connection: sa.Connection, sql: str, parameters: Mapping[str, Any] | None = None) -> Result:
    """Fixed SQL straight through the driver, without SQLAlchemy's work on each statement."""
    return _statements(connection).execute(sql, parameters, namedtuple_row)


def scalar(connection: sa.Connection, sql: str, parameters: Mapping[str, Any] | None = None) -> Any:
    row = _statements(connection).execute(sql, parameters, tuple_row).fetchone()
    return None if row is None else row[0]


def copy_rows(connection: sa.Connection, table: sa.Table, rows: Iterable[Sequence[Any]]) -> None:
    """Each row has every column, in the table's order."""
    names = ", ".join(f'"{column.name}"' for column in table.columns)
    with driver(connection).cursor().copy(f"COPY {table.name} ({names}) FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


def copy_named(
    connection: sa.Connection, table: sa.Table, rows: Iterable[Mapping[str, object]]
) -> None:
    """Each row has every column, by name."""
    names, following = table.c.keys(), iter(rows)
    first = list(islice(following, 2))
    if len(first) == 1:
        # A prepared INSERT takes one round trip, and COPY two.
        values = ", ".join(f"%({name})s" for name in names)
        run(connection, f"INSERT INTO {table.name} ({', '.join(names)}) VALUES ({values})", *first)
    else:
        copy_rows(connection, table, map(itemgetter(*names), chain(first, following)))


def clock(connection: sa.Connection) -> datetime:
    """The one clock that all replicas share."""
    now: datetime = scalar(connection, "SELECT clock_timestamp()")
    return now


def notify(connection: sa.Connection, channel: str) -> None:
    run(connection, "SELECT pg_notify(%(to)s, '')", {"to": channel})


def is_outage(error: BaseException) -> bool:
    """Whether the database is away or a disk is full, so that a later try may work."""
    cause = getattr(error, "orig", error)
    if isinstance(cause, psycopg.errors.ProgramLimitExceeded):
        return False
    away = psycopg.OperationalError | psycopg.errors.ReadOnlySqlTransaction | sa.exc.TimeoutError
    return isinstance(cause, away) or is_disk_full(error) or _is_lost_worker(error)


def is_away(error: BaseException) -> bool:
    """An outage that no work can have caused, unlike a cancelled statement or a lack of memory."""
    state = getattr(getattr(error, "orig", error), "sqlstate", None)
    is_blameless = state is None or state.startswith(_NOT_THE_WORKS_FAULT)
    return (is_outage(error) and is_blameless) or _is_lost_worker(error)


def _is_lost_worker(error: BaseException) -> bool:
    cause = getattr(error, "orig", error)
    return isinstance(cause, psycopg.Error) and str(cause).startswith(_LOST_WORKER)


def is_disk_full(error: BaseException) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return isinstance(getattr(error, "orig", error), psycopg.errors.DiskFull)
