"""Days, clock times and numbers in the forms in which workbooks and Parquet files store them."""

from datetime import date

import duckdb
import pytest

from tests.support import messages as m
from tests.tabular import support as t
from tests.tabular.support import Stored, edited, number, workbook
from tests.tabular.test_mapping_keys import BERLIN, TWO_COLUMNS, format_of, table, times
from tests.tabular.test_saved_forms import parquet

SECOND_OF_MARCH = number(46083, t.DAY)


def iso(text, style=t.DATE):
    return Stored(f't="d" s="{style}"|<v>{text}</v>')


def dated(clock, day=SECOND_OF_MARCH):
    return workbook(table((day, clock), headings="dc"))


@pytest.mark.parametrize("mapping", ["", BERLIN, format_of("%F %T")])
def test_a_day_is_refused_as_a_time_with_its_cause(mapping):
    workbooks = (workbook(table(day)) for day in (SECOND_OF_MARCH, iso("2026-03-02", t.DAY)))
    for content in (*workbooks, parquet(time=[date(2026, 3, 2)] * 3)):
        assert "is a day with no time of day" in t.errors(content, mapping=mapping)[0].message


@pytest.mark.parametrize(
    ("clock", "expected"),
    [
        (number("0.41666666666666669", t.DATE), "2026-03-02T09:00:00Z"),
        (number("0.416669560185185", t.DATE), "2026-03-02T09:00:00.250Z"),
        (number(0, t.DATE), "2026-03-01T23:00:00Z"),
        (iso("10:00:00.000001"), "2026-03-02T09:00:00.000001Z"),
        (iso("1899-12-31T10:00:00"), "2026-03-02T09:00:00Z"),
    ],
)
def test_a_time_cell_is_read_as_a_clock_but_not_as_a_whole_time(clock, expected):
    for day in (SECOND_OF_MARCH, "02.03.2026"):
        assert times(dated(clock, day), TWO_COLUMNS + BERLIN) == [expected]
    for mapping in ("", BERLIN):
        assert "no day" in t.errors(workbook(table(clock)), mapping=mapping)[0].message


def test_a_microsecond_in_a_time_cell_is_not_rounded_away():
    content = dated(number("0.375000000011574", t.DATE))
    assert "past the millisecond" in t.errors(content, mapping=TWO_COLUMNS)[0].message


def test_the_format_applies_to_a_clock_beside_a_date_cell():
    mapping = TWO_COLUMNS + BERLIN + format_of("%Y%m%d %H%M%S")
    assert times(dated("100000"), mapping) == ["2026-03-02T09:00:00Z"]


@pytest.mark.parametrize(("clock", "offset"), [("09", "+00:00"), ("04", "-0500")])
def test_an_offset_that_a_format_spells_out_wins_over_the_zone(clock, offset):
    rows = table(f"2026-03-02 {clock}:00:00{offset}")
    assert times(rows, BERLIN + format_of(f"%F %T{offset}")) == ["2026-03-02T09:00:00Z"]


@pytest.mark.parametrize(
    "content",
    ["11.00</v>", "11.</v>", "1.10E1</v>", "11</v><extLst><ext><v>9</v></ext></extLst>"],
)
def test_a_stored_whole_number_is_the_id_that_a_spreadsheet_shows(content):
    events = t.events(workbook(edited(order_id=Stored(f't="n"|<v>{content}'))))
    assert events[0]["OrdrIdData"]["OrdrId"] == "11"


@pytest.mark.parametrize(
    ("clock", "words"),
    [("timetz '00:30:00+01'", "moved to UTC"), ("interval 10 hour", "length of time")],
)
def test_a_duckdb_column_that_is_no_local_clock_is_refused(tmp_path, clock, words):
    rest = f"1 sequence_number, 'XETA' venue, 'B' order_book, '{m.ISIN}' isin"
    path = tmp_path / "events.parquet"
    duckdb.sql(f"select date '2026-03-02' d, {clock} c, {rest}").write_parquet(str(path))
    assert words in t.errors(path.read_bytes(), mapping=TWO_COLUMNS + BERLIN)[0].message


@pytest.mark.parametrize("word", ["{null}", "-nan", "#NA", "-1.#IND", "?", "\u2014"])
def test_a_rarer_word_for_no_value_is_no_trade_id(word):
    assert "`empty`" in t.errors(edited(transaction_id=word))[0].message


def test_a_hub_stores_a_mapped_workbook_and_advises_by_row(hub):
    admin, options = hub.admin(), t.NAMED | {"mapping": TWO_COLUMNS + BERLIN}
    submission = admin.accept(dated(number("0.416669560185185", t.DATE)), **options)
    (export,) = admin.pages("/v1/order-book/export", entity="XETR")
    assert b"2026-03-02T09:00:00.250Z" in export
    advice = str(admin.read(f"/v1/submissions/{submission['id']}/advice", format="json"))
    assert "Row 2" in advice
    assert " At /" not in advice
