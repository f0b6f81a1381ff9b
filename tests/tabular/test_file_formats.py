"""Valid CSV, xlsx and Parquet files in the less usual forms that programs write."""

import io
import json
import zipfile
from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.iso20022.items import Limits
from app.tabular.files.grid import MOMENT, NUMBER, UNUSABLE
from app.tabular.files.opening import open_grid
from app.tabular.options import NO_OPTIONS
from tests.support.saved_forms import zipped
from tests.tabular import support as t
from tests.tabular.support import Stored, edited, number, text_of, workbook
from tests.tabular.test_saved_forms import ROWS, parquet

HEADER, *DATA = ROWS
RULE = ["-" * len(heading) for heading in HEADER]
BERLIN_MIDNIGHT = datetime(2026, 3, 3, tzinfo=ZoneInfo("Europe/Berlin"))


def cells_of(format, content, options=NO_OPTIONS):
    """Returns the marked texts of each column, by its heading."""
    with open_grid(format, iter([content]), options, Limits()) as grid:
        columns = pa.Table.from_batches(grid.blocks).to_pydict().values()
        return dict(zip(grid.header.cells, columns, strict=False))


def written(table, **settings):
    pq.write_table(table, file := io.BytesIO(), **settings)
    return file.getvalue()


def iso_date(text, style=t.DATE):
    return Stored(f't="d" s="{style}"|<v>{text}</v>')


def links(**targets):
    strict = "http://purl.oclc.org/ooxml/officeDocument/relationships"
    entries = (
        f'<Relationship Id="1" Type="{strict}/{kind}" Target="{target}"/>'
        for kind, target in targets.items()
    )
    return f"<Relationships>{''.join(entries)}</Relationships>"


def moved_workbook():
    """Returns a workbook whose parts have unusual names, and whose cells have no places."""
    usual = zipfile.ZipFile(io.BytesIO(workbook(ROWS)))
    rows = (
        "".join(f'<x:c t="inlineStr"><x:is><x:t>{cell}</x:t></x:is></x:c>' for cell in row)
        for row in ROWS
    )
    data = "".join(f"<x:row>{row}</x:row>" for row in rows)
    sheet = f'<x:worksheet xmlns:x="x"><x:sheetData>{data}</x:sheetData></x:worksheet>'
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": links(officeDocument="/book/main.xml"),
            "book/main.xml": usual.read("xl/workbook.xml"),
            "book/_rels/main.xml.rels": links(
                worksheet="../My%20Sheet.xml", sharedStrings="no.xml"
            ),
            "my sheet.xml": sheet,
        }
    )


SAME = {
    "sqlcmd": text_of([HEADER, RULE, *DATA], "|") + "\r\n(3 rows affected)\r\n",
    "a remark after the count": text_of(ROWS) + "\n(3 rows affected)\n\nCompletion time: 2026\n",
    "psql": "\n".join(
        [" " + " | ".join(HEADER), "-+-".join(RULE), *(" " + " | ".join(row) for row in DATA)]
    )
    + "\n(3 rows)\n\n",
    "SQL*Plus": text_of([HEADER, RULE, *DATA]) + "\n3 rows selected.",
    "Spark's folder": zipped(
        {"a/part-0.parquet": parquet(), "a/_SUCCESS": "", "a/.part-0.parquet.crc": "crc"}
    ),
    "a pandas index": parquet(__index_level_0__=[4, 7, 9]),
    "days at local midnight": parquet(date_of_receipt=[BERLIN_MIDNIGHT] * 3),
    "a moved workbook": moved_workbook(),
}


@pytest.mark.parametrize("name", SAME)
def test_it_reads_as_the_clean_file(name):
    assert t.document(SAME[name]) == t.document(ROWS)


REFUSED = {
    "as 4, but the file has 3": text_of([HEADER, RULE, *DATA]) + "\n(4 rows affected)\n",
    "as 2, but the file has 3": text_of([*ROWS[:3], ["(2 rows)"], ROWS[3]]),
    "in 2 parts": zipped({"part-0": parquet(), "part-1": parquet(), "_SUCCESS": ""}),
    "'__index_level_0__' is not": parquet(__index_level_0__=["a", "b", "c"]),
    "is infinite": parquet(validity_time=pa.array([2**63 - 1] * 3, pa.timestamp("ns"))),
    "a length of time": parquet(sequence_number=pa.array([1, 2, 3], pa.duration("s"))),
    "Round the column": parquet(limit_price=[10.5, 0.1 + 0.2, 10.5]),
}


@pytest.mark.parametrize("words", REFUSED)
def test_it_is_refused_with_its_cause(words):
    assert words in t.errors(REFUSED[words])[0].message


def test_the_count_covers_rows_that_either_parser_read():
    rows = text_of([HEADER, RULE, *DATA * 1000]).encode()
    pieces = [rows, text_of([*DATA, [""] * len(HEADER)]).encode(), b"\n(3003 rows affected)\n"]
    with open_grid("csv", iter(pieces), NO_OPTIONS, Limits()) as grid:
        times = pa.Table.from_batches(grid.blocks).column(0).to_pylist()
    assert len(list(filter(None, times))) == 3003


def test_a_mapping_can_name_a_pandas_index():
    table = parquet(t.without("sequence_number"), __index_level_0__=[1, 2, 3])
    mapping = json.dumps({"columns": {"__index_level_0__": "sequence_number"}})
    assert t.document(table, mapping=mapping) == t.document(ROWS)


def test_a_day_that_is_stored_as_text_is_no_event_at_midnight():
    (error,) = t.errors(workbook(edited(time=iso_date("2026-03-03T00:00:00", t.DAY))))
    assert (error.row, error.column) == (2, "time")


def test_each_kind_of_cell_in_a_workbook_is_read():
    runs = "<r><t>O</t></r><r><rPr><b/></rPr><t>7</t></r><rPh><t>oh</t></rPh>"
    expected = {
        Stored('t="inlineStr"|<v>0</v><is><t>O7</t></is>'): "O7",
        Stored('t="inlineStr"|<is><t>O7</t></is><v>0</v>'): "O7",
        Stored('t="inlineStr"|<v>0</v><is><t/></is>'): "",
        Stored('t="n"|<v>5</v><is><t>five</t></is>'): NUMBER + "5",
        Stored(f't="inlineStr"|<is>{runs}</is>'): "O7",
        Stored('t="str"|<f>A1</f><v></v>'): "",
        "_xD83D__xDE00_ _x005F_x0041_": "\U0001f600 _x0041_",
        number("+10.5"): NUMBER + "10.5",
        number("123.0", t.FIVE_DIGITS): NUMBER + "00123",
        iso_date("2026-03-03T00:00:00.000Z", t.DAY): MOMENT + "2026-03-03",
        iso_date("09:00:00"): MOMENT + "09:00:00",
        iso_date("1899-12-30T09:00:00"): MOMENT + "09:00:00",
        iso_date("2026-03-03T00:00:00"): MOMENT + "2026-03-03T00:00:00",
        iso_date("2026-03-03T09:00:00.000001Z"): MOMENT + "2026-03-03T09:00:00.000001Z",
        iso_date("2026-03-03T09:00:59.99999979045242400"): MOMENT + "2026-03-03T09:01:00",
    }
    unusable = {
        Stored('t="str"|<f>A1</f>'): "no stored result",
        "_xD83D_": "XML cannot hold",
        iso_date("PT9H"): "no day",
        iso_date("2026-03-03T09:00:00.12345678901"): "past the millisecond",
    }
    rows = [["order_id", "isin", "side"], *([cell, "x"] for cell in expected | unusable)]
    texts = cells_of("xlsx", workbook(rows))["order_id"]
    assert texts[: len(expected)] == list(expected.values())
    for text, words in zip(texts[len(expected) :], unusable.values(), strict=True):
        assert (text[0], words in text) == (UNUSABLE, True)


def test_number_formats_tell_days_and_leading_zeros():
    styles = (
        '<styleSheet><numFmts><numFmt numFmtId="164" formatCode="0000;@"/></numFmts><cellXfs>'
        '<xf numFmtId="31"/><xf numFmtId="77"/><xf numFmtId="164"/></cellXfs></styleSheet>'
    )
    rows = [["order_id", "isin", "side"], [number(46084, 0), number(46084, 1), number(7, 2)]]
    cells = cells_of("xlsx", workbook(rows, parts={"xl/styles.xml": styles}))
    expected = [MOMENT + "2026-03-03", MOMENT + "2026-03-03T00:00:00", NUMBER + "0007"]
    assert [text for (text,) in cells.values()] == expected


@pytest.mark.parametrize(("metadata", "zone"), [({}, ""), ({"org.apache.spark.version": "4"}, "Z")])
def test_int96_keeps_every_year_and_every_digit(metadata, zone):
    far = [datetime.fromisoformat(text) for text in ("9999-12-31T23:59:59.999999", "1600-01-01")]
    table = pa.table({"far": [*far, None], "fine": pa.array([1, -1, None], pa.timestamp("ns"))})
    content = written(
        table.replace_schema_metadata(metadata),
        use_deprecated_int96_timestamps=True,
        row_group_size=2,
    )
    expected = {
        "far": ["9999-12-31T23:59:59.999999000", "1600-01-01T00:00:00.000000000"],
        "fine": ["1970-01-01T00:00:00.000000001", "1969-12-31T23:59:59.999999999"],
    }
    assert cells_of("parquet", content) == {
        name: [*(MOMENT + text + zone for text in texts), ""] for name, texts in expected.items()
    }


def test_each_of_arrows_types_is_read():
    expected = {
        "decimal32": (pa.array([Decimal("10.50")], pa.decimal32(9, 2)), NUMBER + "10.5"),
        "decimal64": (pa.array([Decimal(1500)], pa.decimal64(18, 4)), "1500"),
        "decimal256": (pa.array([Decimal("0.1")], pa.decimal256(50, 20)), NUMBER + "0.1"),
        "float16": (pa.array([1.5]).cast(pa.float16()), NUMBER + "1.5"),
        "small double": (pa.array([1e-05]), NUMBER + "0.00001"),
        "uint64": (pa.array([2**64 - 1], pa.uint64()), str(2**64 - 1)),
        "string view": (pa.array(["a"], pa.string_view()), "a"),
        "binary view": (pa.array([b"a"], pa.binary_view()), "a"),
        "fixed binary": (pa.array([b"XETA"], pa.binary(4)), "XETA"),
        "category": (pa.array(["a"]).dictionary_encode(), "a"),
        "json": (pa.array(["[]"], pa.json_()), "[]"),
        "null": (pa.nulls(1), ""),
        "clock": (pa.array([1], pa.time64("ns")), "00:00:00.000000001"),
        "date64": (pa.array([0], pa.date64()), MOMENT + "1970-01-01"),
        "time": (pa.array([BERLIN_MIDNIGHT]), MOMENT + "2026-03-02T23:00:00.000000Z"),
        "day": (pa.array([BERLIN_MIDNIGHT], pa.timestamp("ms", "+01:00")), MOMENT + "2026-03-03"),
    }
    table = pa.table({name: column for name, (column, _) in expected.items()})
    assert cells_of("parquet", written(table)) == {n: [text] for n, (_, text) in expected.items()}


def test_each_of_duckdbs_types_is_read(tmp_path):
    expected = {
        "10.5::DECIMAL(4, 2)": NUMBER + "10.5",
        "10.5::DECIMAL(18, 4)": NUMBER + "10.5",
        "'a'::ENUM('a', 'b')": "a",
        "'00000000-0000-0000-0000-0000000000ff'::UUID": "00000000-0000-0000-0000-0000000000ff",
        "'2026-03-03 09:00:00.000000001'::TIMESTAMP_NS": MOMENT + "2026-03-03T09:00:00.000000001",
        "'2026-03-03 10:00:00+01'::TIMESTAMPTZ": MOMENT + "2026-03-03T09:00:00.000000Z",
    }
    file = tmp_path / "a.parquet"
    duckdb.sql(f"COPY (SELECT {', '.join(expected)}) TO '{file}'")
    cells = cells_of("parquet", file.read_bytes())
    assert [text for (text,) in cells.values()] == list(expected.values())
