"""What databases, data frames and other locales leave in a table never passes for a value."""

from decimal import Decimal
from uuid import UUID

import pyarrow as pa
import pytest

from tests.tabular import support as t
from tests.tabular.support import edited, number, workbook
from tests.tabular.test_saved_forms import ROWS, WHOLE_PRICES, parquet

GROUPED = edited(WHOLE_PRICES, initial_quantity="1.500")
DAMAGED_IDS = ("123.0", "1.23E17", "-1.23E+17", "01-Mar", "Mar-01", "#NV", "#ÜBERLAUF!", "#¡VALOR!")


def first_error(table, **options):
    found = t.errors(table, **options)[0]
    return found.row, found.column, found.message


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        *(("transaction_id", value, "a spreadsheet has damaged") for value in DAMAGED_IDS),
        *(("client", value, "`empty`") for value in ("NULL", "nan", r"\N")),
        *(("limit_price", value, "`empty`") for value in ("NULL", "-")),
        *(("client", value, "not an LEI") for value in ("NORE", "DEUTSCHEBANK", "CLIENT1")),
        ("date_of_receipt", "3 marras 2026", "month in English"),
        ("date_of_receipt", "03-Mar-26", "`date_order`"),
        ("time", "2026-03-03 09:00:00 CET", "has a zone"),
        ("time", "2026-03-03 09:00:00 UTC+1", "has a zone"),
    ],
)
def test_a_cell_is_refused_with_its_cause(column, value, words):
    row, heading, message = first_error(edited(row=3, **{column: value}))
    assert (row, heading) == (3, column)
    assert words in message


@pytest.mark.parametrize("value", ["1E17", "123.01", "NULLO", "#12", "1-Market"])
def test_an_id_that_only_resembles_damage_is_kept(value):
    assert t.events(edited(order_id=value))[0]["OrdrIdData"]["OrdrId"] == value


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (edited(client="NULL", stop_price="-"), {"mapping": 'empty = ["NULL", "-"]'}),
        (edited(date_of_receipt="03-Mar-26"), {"date_order": "dmy"}),
        (edited(date_of_receipt="March 3, 2026"), {}),
        (edited(date_of_receipt="2026-03-03 00:00:00+00:00"), {}),
        (workbook(edited(date_of_receipt=number(46084, t.DAY))), {}),
        (parquet(limit_price=pa.array([10.5, 10.625, 10.5], pa.float32())), {}),
        (parquet(digest=[b"\xff", b"a", None]), {"mapping": 'ignore = ["digest"]'}),
    ],
    ids=range(7),
)
def test_it_reads_as_the_clean_file(table, options):
    assert t.document(table, **options) == t.document(ROWS)


@pytest.mark.parametrize(
    "table", [edited(GROUPED, date_of_receipt="3.3.2026"), workbook(GROUPED)], ids=["csv", "xlsx"]
)
def test_a_full_stop_is_no_decimal_mark_unless_something_speaks_for_it(table):
    assert "1500 or 1.500" in first_error(table)[2]
    assert t.events(table, decimal="comma") == t.events(WHOLE_PRICES)


def test_a_workbooks_day_is_no_event_at_midnight():
    assert first_error(workbook(edited(time=number(46084, t.DAY))))[:2] == (2, "time")


@pytest.mark.parametrize(
    ("column", "value"), [("order_id", 100000001.0), ("stop_price", 123456.789)]
)
def test_a_narrow_float_that_has_lost_digits_is_refused(column, value):
    row, heading, message = first_error(parquet(**{column: pa.array([1, value, 1], pa.float32())}))
    assert (row, heading) == (2, column)
    assert "only 6 digits are reliable" in message


@pytest.mark.parametrize("value", ["100000000000000000", "1000000000000000.5"])
def test_a_long_decimal_is_not_taken_for_a_float(value):
    table = parquet(initial_quantity=pa.array([Decimal(value)] * 3, pa.decimal128(38, 17)))
    assert t.events(table)[0]["OrdrData"]["InstrData"]["InitlQty"] == {"Unit": value}


def test_a_uuid_is_read_as_its_usual_text():
    table = parquet(order_id=pa.array([UUID(int=255).bytes] * 3, pa.uuid()))
    assert t.events(table)[0]["OrdrIdData"]["OrdrId"] == "00000000-0000-0000-0000-0000000000ff"


def test_bytes_that_are_no_text_are_refused_in_their_own_cell():
    assert first_error(parquet(order_id=[b"O11", b"\xff", b"O11"]))[:2] == (2, "order_id")
