"""A table saved again reads as the clean one does, or is refused with the cause."""

import gzip
import io
import re
from datetime import date
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.iso20022.items import Limits
from app.tabular.fields.events import EVENTS
from tests.support.saved_forms import zipped
from tests.tabular import support as t
from tests.tabular.support import Stored, edited, example, number, text_of, workbook

ROWS, TOTALS = example(), example("daily-totals.csv")
CSV, HEADER, DATA = text_of(ROWS), ROWS[0], ROWS[1:]
LAW = [EVENTS.headings[name] for name in HEADER]
SAVED = Path(__file__).parent / "saved_by_libreoffice"
FOR_TOTALS = {"entity": "XETR"}


def each_cell(pattern, replacement, rows=ROWS):
    return [[re.sub(f"^{pattern}$", replacement, cell) for cell in row] for row in rows]


def parquet(rows=ROWS, **typed):
    columns = {name: [cell or None for cell in cells] for name, *cells in zip(*rows, strict=True)}
    pq.write_table(pa.table(columns | typed), file := io.BytesIO())
    return file.getvalue()


COMMAS = each_cell(r"(\d+)\.(\d+)", r"\1,\2")
SAME = {
    "semicolons and decimal commas": text_of(COMMAS, ";"),
    "thousands separators": text_of(each_cell(r"1(\d00|460)", r"1.\1", COMMAS), ";"),
    "thousands in a comma file": each_cell(r"1(500|460)", r"1,\1"),
    "narrow spaces in numbers": each_cell(r"1(500|460)", "1\u202f\\1"),
    "tabs in UTF-16": text_of(ROWS, "\t").encode("utf-16"),
    "UTF-16 with no mark": CSV.encode("utf-16-be"),
    "Windows-1252": CSV.encode("cp1252"),
    "a mark and a sep line": ("sep=|\r\n" + text_of(ROWS, "|")).encode("utf-8-sig"),
    "all in quotes": text_of(ROWS, quoting=1),
    "carriage returns": text_of(ROWS, lineterminator="\r"),
    "no last line end": CSV.rstrip(),
    "a space after each comma": re.sub(",(?!FIRM)", ", ", CSV),
    "padded cells": [[f" {cell} " for cell in row] for row in ROWS],
    "a title and empty rows": [['Orders, "March"'], [], [""] * 5, *ROWS, [], [""] * 27, [" "]],
    "empty columns": [["", *row, "", ""] for row in ROWS],
    "short rows": re.sub(",+\r", "\r", CSV),
    "TRUE and FALSE": each_cell("true|false", lambda found: found[0].upper()),
    "WAHR and FALSCH": each_cell("true", "WAHR", each_cell("false", "FALSCH")),
    "upper-case headings": [[name.upper() for name in HEADER], *DATA],
    "another order": [row[::-1] for row in ROWS],
    "the law's names": [[each.title for each in LAW], *DATA],
    "the law's numbers": [[each.number for each in LAW], *DATA],
    "both in one cell": [[f"Field {each.number}: {each.title}" for each in LAW], *DATA],
    "both in two rows": [[each.number for each in LAW], [each.title for each in LAW], *DATA],
    "a space for the T": each_cell(r"(.{10})T(.*)Z", r"\1 \2 UTC"),
    "dates with full stops": each_cell("2026-03-03", "3.3.2026"),
    "a month's name": each_cell("2026-03-03", "03-Mar-2026"),
    "ids as formulas": each_cell(r"(O\d+)", r'="\1"'),
    "gzip": gzip.compress(CSV.encode()),
    "zip": zipped({"orders/a.csv": CSV}),
    "xlsx": workbook(ROWS),
    "xlsx in gzip": gzip.compress(workbook(ROWS)),
    "xlsx in a zip": zipped({"a.xlsx": workbook(ROWS)}),
    "a merged title": workbook([["Orders"], [], *ROWS], after='<mergeCell ref="A1:F2"/>'),
    "an empty sheet and a hidden list": workbook([], ROWS, [["BUYI"], ["SELL"]], hidden=[3]),
    "a date's serial": workbook(edited(date_of_receipt=number(46084, t.DATE))),
    "the 1904 system": workbook(
        edited(date_of_receipt=number(44622, t.DATE)), settings='<workbookPr date1904="1"/>'
    ),
    "a formula's stored result": workbook(edited(limit_price=Stored("|<f>1+1</f><v>10.5</v>"))),
    "LibreOffice": (SAVED / "order-events.xlsx").read_bytes(),
    "LibreOffice in German": (SAVED / "order-events-de.csv").read_bytes(),
    "Parquet of text": parquet(),
    "typed Parquet": parquet(
        sequence_number=[1, 2, 3],
        limit_price=[10.5, 10.625, 10.5],
        transaction_price=[None, None, Decimal("10.5000")],
        date_of_receipt=[date(2026, 3, 3)] * 3,
        liquidity_provision=[True, False, True],
        time=pa.array([row[0] for row in DATA]).cast(pa.timestamp("ns", "Europe/Berlin")),
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_it_reads_as_the_clean_file(name):
    assert t.document(SAME[name]) == t.document(ROWS)
    outcome = t.checked(SAME[name])
    assert (outcome.accepted, outcome.findings.kept) == (3, [])


@pytest.mark.parametrize(
    "table",
    [
        [range(1, 11), *TOTALS[1:]],
        each_cell(r"2026-(..)-(..)", r"\2/\1/2026", TOTALS),
        each_cell(r"2026-(..)-(..)", r"\1/\2/2026", TOTALS),
        (SAVED / "daily-totals.xlsx").read_bytes(),
    ],
    ids=["numbers", "day first", "month first", "LibreOffice"],
)
def test_daily_totals_read_as_the_clean_file(table):
    report = t.document(table, FOR_TOTALS)
    assert report == t.document(TOTALS, FOR_TOTALS)
    assert report["RptHdr"]["RptgPrd"] == {"FrDtToDt": {"FrDt": "2026-03-03", "ToDt": "2026-03-13"}}
    assert report["EqtyTrnsprncyData"][1]["TxsExctd"] == {
        "Nb": "1250",
        "Vol": {"amt": "1234567.89", "Ccy": "EUR"},
    }


WHOLE_PRICES = each_cell(r"10\.\d+", "10")
# The table, then the row, the column and some words of its first error.
REFUSED = {
    "1,234": (edited(WHOLE_PRICES, limit_price="1,234"), 2, "limit_price", "Give `decimal`"),
    "1.234 among semicolons": (
        text_of(edited(WHOLE_PRICES, limit_price="1.234"), ";"),
        2,
        "limit_price",
        "1234 or 1.234",
    ),
    "two decimal marks": (edited(row=3, limit_price="10,6"), 3, "limit_price", "decimal comma"),
    "03/04/2026": (edited(date_of_receipt="03/04/2026"), 2, "date_of_receipt", "`date_order`"),
    "a short year": (edited(date_of_receipt="13.03.26"), 2, "date_of_receipt", "two digits"),
    "a cut id": (edited(order_id="1.23E+17"), 2, "order_id", "spreadsheet"),
    "a cut number": (edited(sequence_number="1,23E+17"), 2, "sequence_number", "exponent"),
    "a cut time": (edited(time="09:00.0"), 2, "time", "time with no day"),
    "no seconds": (edited(time="2026-03-03 09:00"), 2, "time", "no seconds"),
    "a control character": (edited(order_id="a\x1fb"), 2, "order_id", "U+001F"),
    "an unknown column": (edited(limit_prize="1"), 1, "limit_prize", "Did you mean limit_price?"),
    "a column twice": (edited(**{"24": "1"}), 1, "24", "both limit_price"),
    "a missing column": (t.without("venue"), 1, "venue", "no column venue"),
    "an empty cell": (edited(row=4, venue=""), 4, "venue", "venue is empty"),
    "pence": (edited(price_currency="GBp"), 2, "price_currency", "divide the amount by 100"),
    "no currency": (edited(price_currency=""), 2, "limit_price", "price_currency"),
    "a wrong currency": (edited(price_currency="EURO"), 2, "price_currency", "price_currency 'E"),
    "a wrong code": (edited(side="buyi"), 2, "side", "side 'buyi' is not one of"),
    "a check digit": (edited(isin="XXDEMO000016"), 2, "isin", "check digit"),
    "a person or not": (edited(execution_within_firm="ALGO1"), 2, "execution_within_firm", "could"),
    "a cut LEI": (edited(client="5299000J2N45DDNE4Y2"), 2, "client", "not an LEI"),
    "two entities": (edited(entity="XPAR"), 2, "entity", "parameter `entity`"),
    "no heading": ([[*HEADER, ""], [*DATA[0], "x"]], 2, None, "no heading"),
    "a cell too many": ([*ROWS, [*DATA[0], "5"]], 5, None, "beyond the last heading"),
    "a cell too few": (
        [*ROWS[:2], ROWS[2][:21] + ROWS[2][22:], ROWS[3]],
        3,
        None,
        "may be in the wrong columns",
    ),
    "an open quote": (CSV + '"2026', 5, None, "left open"),
    "a cut-off file": (CSV[:-20], 4, None, "cut off"),
    "data above the header": ([DATA[0], HEADER, *DATA[1:]], 1, None, "above the header"),
    "no rows": ([HEADER], None, None, "no rows"),
    "two encodings": (CSV.encode() + b"\xfc\n", None, None, "`encoding`"),
    "several sheets": (workbook(ROWS, [["Notes"]]), None, None, "`sheet` as 'S1' or 'S2'"),
    "a hidden table": (workbook(ROWS, ROWS, hidden=[2]), None, None, "'S2' (hidden)"),
    "a long number as id": (
        workbook(edited(order_id=number("1.2345678901234568E+17"))),
        2,
        "order_id",
        "15 digits",
    ),
    "an id made a date": (workbook(edited(order_id=number(46084, t.DATE))), 2, "order_id", "date"),
    "a time alone": (workbook(edited(time=number(0.375, t.DATE))), 2, "time", "no day"),
    "microseconds": (workbook(edited(time=number(46084.3750014289, t.DATE))), 2, "time", "millis"),
    "a percentage": (
        workbook(edited(limit_price=number(0.995, t.PERCENTAGE))),
        2,
        "limit_price",
        "percentage",
    ),
    "a bare formula": (workbook(edited(client=Stored("|<f>A1</f><v/>"))), 2, "client", "formula"),
    "an uncalculated formula": (
        workbook(
            edited(limit_price=Stored("|<f>A1</f><v>0</v>")),
            settings='<calcPr fullCalcOnLoad="1"/>',
        ),
        2,
        "limit_price",
        "formula",
    ),
    "an error": (workbook(edited(client=Stored('t="e"|<v>#REF!</v>'))), 2, "client", "#REF!"),
    "merged data": (workbook(ROWS, after='<mergeCell ref="L3:L4"/>'), 3, None, "merged"),
    "a DOCTYPE": (workbook(ROWS, parts={"xl/1.xml": "<!DOCTYPE a><a/>"}), None, None, "DOCTYPE"),
    "a broken sheet": (workbook(ROWS, parts={"xl/1.xml": "<a>"}), None, None, "damaged"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1", None, None, ".xls"),
    "ods": (zipped({"META-INF/manifest.xml": ""}), None, None, ".ods"),
    "cut-off Parquet": (parquet()[:-9], None, None, "cut off"),
    "a float as id": (parquet(order_id=[1.0, 2.0, 1.23e17]), 3, "order_id", "15 digits"),
    "a list in Parquet": (parquet(order_status=[["ACTI"]] * 3), 1, "order_status", "a list"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused_with_its_cause_and_place(name):
    table, row, column, words = REFUSED[name]
    outcome = t.checked(table)
    first = outcome.findings.kept_as("error")[0]
    assert words in first.message
    assert (first.row, first.column, outcome.accepted) == (row, column, 0)


@pytest.mark.parametrize(
    ("name", "options", "tag", "expected"),
    [
        ("1,234", {"decimal": "comma"}, "amt", "1.234"),
        ("1,234", {"decimal": "point"}, "amt", "1234"),
        ("03/04/2026", {"date_order": "dmy"}, "DtOfRct", "2026-04-03"),
        ("03/04/2026", {"date_order": "mdy"}, "DtOfRct", "2026-03-04"),
        ("a short year", {"date_order": "dmy"}, "DtOfRct", "2026-03-13"),
        ("several sheets", {"sheet": "s1"}, "OrdrId", "O11"),
        ("a cut id", {"mapping": 'constants.verbatim = "order_id"'}, "OrdrId", "1.23E+17"),
        ("a person or not", {"mapping": 'algorithms = ["ALGO*"]'}, "Algo", "ALGO1"),
        ("a person or not", {"mapping": '{"persons": ["*"]}'}, "Prsn", {"Id": "ALGO1"}),
        ("an unknown column", {"mapping": 'ignore = ["Limit_Prize"]'}, "amt", "10.5"),
    ],
)
def test_the_option_that_a_refusal_names_settles_it(name, options, tag, expected):
    assert f"'{tag}': {expected!r}" in str(t.events(REFUSED[name][0], **options)[0])


@pytest.mark.parametrize(
    ("cell", "tag", "expected"),
    [
        ({"initial_quantity": number("123456789.123456789")}, "Unit", "123456789.123456789"),
        ({"limit_price": number("585.33000000000004")}, "amt", "585.33"),
        ({"initial_quantity": number("0.30000000000000004")}, "Unit", "0.30000000000000004"),
        ({"limit_price": number("1.5E-7")}, "amt", "0.00000015"),
        ({"order_id": number("42", t.FIVE_DIGITS)}, "OrdrId", "00042"),
        ({"order_id": "a_x000D_b_x005F_x0041_"}, "OrdrId", "a\rb_x0041_"),
        ({"time": number("46084.3750014236", t.DATE)}, "TmStmp", "2026-03-03T09:00:00.123"),
    ],
)
def test_a_workbooks_cell_is_read_from_its_stored_text(cell, tag, expected):
    assert f"'{tag}': {expected!r}" in str(t.events(workbook(edited(**cell)))[0])


def test_another_code_page_is_read_by_its_name():
    table = text_of(edited(order_id="ZŁOTY")).encode("cp1250")
    assert t.events(table, encoding="windows-1250")[0]["OrdrIdData"]["OrdrId"] == "ZŁOTY"


def test_a_finding_has_the_row_the_line_and_the_letter_that_its_sender_sees():
    rows = [["Title"], [], *edited(edited(order_type="two\nlines"), row=4, side="X")]
    rows[2][HEADER.index("side")] = "Buy-sell indicator"
    (in_text,), (in_sheet,) = t.errors("sep=,\n" + text_of(rows)), t.errors(workbook(rows))
    assert (in_text.row, in_text.line, in_text.column) == (6, 8, "Buy-sell indicator")
    assert (in_sheet.row, in_sheet.column_letter) == (6, "R")
    assert in_sheet.message.startswith("Buy-sell indicator 'X' is not one of BUYI or SELL")


LONG = edited(order_id="x" * 3000)


@pytest.mark.parametrize(
    ("table", "limits"),
    [
        (LONG, Limits(record_bytes=2000)),
        (workbook(LONG), Limits(record_bytes=2000)),
        (parquet(LONG), Limits(record_bytes=2000)),
        (CSV, Limits(unpacked_bytes=500)),
        (workbook(ROWS, parts={"xl/media": "0" * 10**6}), Limits(unpacked_bytes=10**5)),
        (parquet([HEADER, *[LONG[1]] * 100]), Limits(unpacked_bytes=10**5)),
        ([["report_id", *HEADER], *([row[1], *row] for row in DATA)], Limits(reports=2)),
    ],
    ids=range(7),
)
def test_the_limits_hold_for_every_format(table, limits):
    named = FOR_TOTALS if limits.reports == 2 else t.NAMED
    assert [found.rule for found in t.errors(table, limits=limits, named=named)] == ["HUB-001"]
