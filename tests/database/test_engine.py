"""Fixed SQL that goes straight to the driver can be run again and again."""

import psycopg
import pytest

from app.database.engine import create_engine, run, scalar

_NUMBERS = "SELECT n FROM generate_series(%(first)s::int, %(last)s::int) AS n"


@pytest.fixture
def connection(hub):
    engine = create_engine(hub.database_url)
    with engine.connect() as connection:
        yield connection
    engine.dispose()


@pytest.mark.parametrize("count", [0, 3, 500])
def test_a_result_outlasts_the_next_run_of_its_statement(connection, count):
    results = [run(connection, _NUMBERS, {"first": n, "last": n + count - 1}) for n in (1, 7, 9)]
    assert [result.rowcount for result in results] == [count] * 3
    assert [[row.n for row in result] for result in results] == [
        list(range(n, n + count)) for n in (1, 7, 9)
    ]


def test_parameters_may_change_their_type_between_runs(connection):
    for value in [1, 2**40, None, "a", [1], [2**40], [0.5], b"\0"] * 7:
        assert scalar(connection, "SELECT %(value)s", {"value": value}) == value


def test_a_statement_works_after_an_error_and_in_a_new_session(connection):
    share = "SELECT 6 / %(by)s"
    with pytest.raises(psycopg.errors.DivisionByZero):
        scalar(connection, share, {"by": 0})
    connection.rollback()
    assert scalar(connection, share, {"by": 2}) == 3
    connection.invalidate()
    connection.rollback()
    assert scalar(connection, share, {"by": 3}) == 2
