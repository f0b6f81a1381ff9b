"""Sends several statements to Postgres in one round trip.

The tape's writer commits hundreds of times a second, and would spend much of its time waiting for
one answer after another. In pipeline mode, a client sends all its statements first, and then reads
all the results, in the same order.

This module uses that mode through `psycopg.pq`, the thin wrapper of the C library libpq. psycopg's
own pipeline mode spends more time in Python than the round trips that it saves.
"""

import re
import select
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import psycopg
import sqlalchemy as sa
from psycopg import pq

from app.database.engine import driver

_PLACEHOLDER = re.compile(r"%\((\w+)\)s")
_SUCCESS = (pq.ExecStatus.COMMAND_OK, pq.ExecStatus.TUPLES_OK)


class Statement(NamedTuple):
    """SQL with `%(name)s` placeholders, and its parameters, which are all sent as text."""

    sql: str
    parameters: Mapping[str, bytes | str | int] = {}


# The rows of one result. Each value is in Postgres's text form, or None for NULL.
Rows = list[list[bytes | None]]


def array_of(items: Iterable[int | str]) -> str:
    """Returns a Postgres array literal. The items must be numbers, or text that needs no quotes.

    >>> array_of([1, 2, 3])
    '{1,2,3}'
    """
    return f"{{{','.join(map(str, items))}}}"


@cache
def _with_numbered_placeholders(sql: str) -> tuple[bytes, list[str]]:
    """Returns the SQL with libpq's placeholders, and the parameters' names in that order.

    >>> _with_numbered_placeholders("SELECT %(a)s, %(b)s, %(a)s")
    (b'SELECT $1, $2, $1', ['a', 'b'])
    """
    names = list(dict.fromkeys(_PLACEHOLDER.findall(sql)))
    return _PLACEHOLDER.sub(lambda match: f"${names.index(match[1]) + 1}", sql).encode(), names


def _as_bytes(value: bytes | str | int) -> bytes:
    return value if isinstance(value, bytes) else str(value).encode()


def execute_pipelined(connection: sa.Connection, statements: Sequence[Statement]) -> list[Rows]:
    """Runs the statements in the connection's transaction, and returns the rows of each.

    It begins a transaction if there is none. After an error the connection is left in pipeline
    mode, so the caller must close it.
    """
    session = driver(connection).pgconn
    # Each statement is prepared once in a session. Never roll back a connection that has been used
    # here: psycopg would then drop these prepared statements together with its own.
    prepared: dict[str, bytes] = connection.info.setdefault("prepared", {})
    # Each command that we send gives one result. This list says which of them the caller gets: not
    # those of BEGIN, or of preparing a statement.
    is_wanted = []
    session.enter_pipeline_mode()
    if session.transaction_status == pq.TransactionStatus.IDLE:
        session.send_query_params(b"BEGIN", None)
        is_wanted.append(False)
    for sql, parameters in statements:
        text, names = _with_numbered_placeholders(sql)
        if sql not in prepared:
            prepared[sql] = b"trip_%d" % len(prepared)
            session.send_prepare(prepared[sql], text)
            is_wanted.append(False)
        session.send_query_prepared(prepared[sql], [_as_bytes(parameters[name]) for name in names])
        is_wanted.append(True)
    session.pipeline_sync()
    while session.flush():
        _wait(session, select.POLLIN | select.POLLOUT)
    answers = _read_results(session, is_wanted)
    session.exit_pipeline_mode()
    # Pass on any notifications that arrived meanwhile, as psycopg does after its own statements.
    while (notification := session.notifies()) and session.notify_handler:
        session.notify_handler(notification)
    return answers


def _read_results(session: pq.abc.PGconn, is_wanted: list[bool]) -> list[Rows]:
    """Reads all results of the pipeline, and returns the wanted ones. Raises the first error."""
    answers = []
    for wanted in is_wanted:
        result = _next_result(session)
        if result.status not in _SUCCESS:
            raise psycopg.errors.error_from_result(result)
        if wanted:
            rows, columns = range(result.ntuples), range(result.nfields)
            answers.append([[result.get_value(row, column) for column in columns] for row in rows])
    # One more result marks the end of the pipeline.
    _next_result(session)
    return answers


def _wait(session: pq.abc.PGconn, events: int) -> None:
    """Waits until the socket is ready for one of `events`, and lets libpq read what has arrived."""
    waiting = select.poll()
    waiting.register(session.socket, events)
    waiting.poll()
    session.consume_input()


def _next_result(session: pq.abc.PGconn) -> pq.abc.PGresult:
    # libpq gives a None after each statement's result, so we skip one. A second None in a row means
    # that no result will come.
    for _ in range(2):
        while session.is_busy():
            _wait(session, select.POLLIN)
        if result := session.get_result():
            return result
    raise psycopg.OperationalError("the connection was lost")
