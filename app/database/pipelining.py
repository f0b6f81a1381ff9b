"""Several statements in one round trip, for a writer that commits hundreds of times a second.

psycopg's own pipeline mode spends more time in Python than the round trips that it saves.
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
_GOOD = (pq.ExecStatus.COMMAND_OK, pq.ExecStatus.TUPLES_OK)


class Statement(NamedTuple):
    """Every parameter goes as text, and every answer comes as text."""

    sql: str
    parameters: Mapping[str, bytes | str | int] = {}


Rows = list[list[bytes | None]]


def array_of(items: Iterable[int | str]) -> str:
    """Of numbers, or of identifiers that need no quotes."""
    return f"{{{','.join(map(str, items))}}}"


@cache
def _numbered(sql: str) -> tuple[bytes, list[str]]:
    names = list(dict.fromkeys(_PLACEHOLDER.findall(sql)))
    return _PLACEHOLDER.sub(lambda found: f"${names.index(found[1]) + 1}", sql).encode(), names


def _text(value: bytes | str | int) -> bytes:
    return value if isinstance(value, bytes) else str(value).encode()


def execute_pipelined(connection: sa.Connection, statements: Sequence[Statement]) -> list[Rows]:
    """Within the connection's transaction. After an error, the connection must be closed."""
    session = driver(connection).pgconn
    # Never roll such a connection back: psycopg would drop these prepared statements too.
    prepared: dict[str, bytes] = connection.info.setdefault("prepared", {})
    is_wanted = []
    session.enter_pipeline_mode()
    if session.transaction_status == pq.TransactionStatus.IDLE:
        session.send_query_params(b"BEGIN", None)
        is_wanted.append(False)
    for sql, parameters in statements:
        text, names = _numbered(sql)
        if sql not in prepared:
            prepared[sql] = b"trip_%d" % len(prepared)
            session.send_prepare(prepared[sql], text)
            is_wanted.append(False)
        session.send_query_prepared(prepared[sql], [_text(parameters[name]) for name in names])
        is_wanted.append(True)
    session.pipeline_sync()
    while session.flush():
        _wait(session, select.POLLIN | select.POLLOUT)
    answers = []
    for wanted in is_wanted:
        result = _next_result(session)
        if result.status not in _GOOD:
            raise psycopg.errors.error_from_result(result)
        if wanted:
            columns = range(result.nfields)
            answers.append(
                [[result.get_value(r, c) for c in columns] for r in range(result.ntuples)]
            )
    _next_result(session)
    session.exit_pipeline_mode()
    while (notification := session.notifies()) and session.notify_handler:
        session.notify_handler(notification)
    return answers


def _wait(session: pq.abc.PGconn, events: int) -> None:
    waiting = select.poll()
    waiting.register(session.socket, events)
    waiting.poll()
    session.consume_input()


def _next_result(session: pq.abc.PGconn) -> pq.abc.PGresult:
    # Each statement's results end with a None.
    for _ in range(2):
        while session.is_busy():
            _wait(session, select.POLLIN)
        if result := session.get_result():
            return result
    raise psycopg.OperationalError("the connection was lost")
