"""A mapping's header, times, scales and skipped rows, and the cells that need one."""

import re

import pyarrow as pa
import pytest

from app.intake.offline import Conversion
from app.iso20022.items import Limits
from app.rules.engine.declaration import RULE_SETS
from app.tabular.fields.events import EVENTS
from app.tabular.options import Mapping, TableOptions
from tests.support import messages as m
from tests.tabular import support as t
from tests.tabular.support import edited, number, workbook
from tests.tabular.test_saved_forms import ROWS, parquet

BERLIN = 'time.zone = "Europe/Berlin"\n'
TWO_COLUMNS = 'columns = {d = "time.date", c = "time.clock"}\n'


def table(*rows, headings=("time",), books=None, numbers=None):
    """Returns events with only the required columns. A row is one cell, or a tuple of them."""
    result = [[*headings, "sequence_number", "venue", "order_book", "isin"]]
    for index, cells in enumerate(rows):
        sequence, book = numbers[index] if numbers else index + 1, books[index] if books else "B"
        cells = [cells] if isinstance(cells, str) else cells
        result.append([*cells, str(sequence), "XETA", book, m.ISIN])
    return result


def times(rows, mapping):
    return [event["OrdrIdData"]["TmStmp"] for event in t.events(rows, mapping=mapping)]


def autumn(clocks, **more):
    return table(*(f"2025-10-26 {clock}" for clock in clocks.split()), **more)


def format_of(text):
    return f'time.format = "{text}"\n'


@pytest.mark.parametrize(
    ("mapping", "cell", "expected"),
    [
        (format_of("%Y.%m.%dD%H:%M:%S.%f"), "2026.03.02D09:00:00.000000007", "00.000000007"),
        (format_of("%Y%m%d-%H:%M:%S.%f") + BERLIN, "20260302-10:00:00", "00"),
        (format_of("%d-%b-%y %I.%M.%S,%f %p") + BERLIN, "2-MAR-26 10.00.00,50 AM", "00.50"),
        (format_of("%Y-%d-%m %H:%M:%S%z") + BERLIN, "2026-02-03 04:00:00-0500", "00"),
        (format_of("%Y%jT%H%M%SZ") + BERLIN, "2026061T090000Z", "00"),
        (format_of("epoch_s"), "1772442000.123456789", "00.123456789"),
        (format_of("epoch_ms") + BERLIN, "1772442000010", "00.010"),
        (format_of("epoch_us"), "1772442001000001", "01.000001"),
        (format_of("epoch_ns"), "1772442000999999999", "00.999999999"),
        (format_of("epoch_ns"), "2026-03-02T09:00:00Z", "00"),
        (BERLIN, "02.03.2026 10:00:00,000000001", "00.000000001"),
        (BERLIN, "2026-03-02T09:00:00Z", "00"),
    ],
)
def test_a_time_is_stored_in_utc_with_all_its_digits(mapping, cell, expected):
    report = t.document(table(cell), mapping=mapping)
    assert report["OrdrRpt"][0]["New"]["Ordr"][0]["OrdrIdData"]["TmStmp"] == (
        f"2026-03-02T09:00:{expected}Z"
    )
    assert "2026-02-03" not in str(report["RptHdr"])


@pytest.mark.parametrize(
    ("mapping", "rows", "words"),
    [
        ("", table("1772442000"), "`format` under [time]"),
        (format_of("epoch_ms"), table("1772442000"), "Correct the unit"),
        (format_of("epoch_s"), table("1772442000000"), "Correct the unit"),
        (format_of("epoch_ns"), table("1.77244E+18"), "as text"),
        (format_of("epoch_ns"), workbook(table((number("1772442000000000000"),))), "15 digits"),
        (format_of("%Y%m%d %H%M%S"), table("20260302 11500"), "mapping's format"),
        (format_of("%Y%m%d %H%M%S"), table("20260230 011500"), "mapping's format"),
        (BERLIN, table("2026-03-29 02:30:00"), "never occurs"),
        (TWO_COLUMNS, table(("", "09:00:00"), headings="dc"), "no day"),
        (TWO_COLUMNS, table(("2026-03-02", ""), headings="dc"), "not a real date and time"),
        ('columns.c = "time.clock"', table("09:00:00", headings="c"), "only one of time.date"),
        ("scale.limit_price = 4", ROWS, "decimals of its own"),
        ("scale.isin = 4", ROWS, "holds no numbers"),
        ('skip.kind = ["x"]', ROWS, "which the table lacks"),
        ('skip.venue = ["XETA"]', ROWS, "every row, 3 in all"),
        ("", edited(execution_within_firm="NORE  "), "trim = true"),
        ('algorithms = ["*"]', edited(execution_within_firm="NORE  "), "trim = true"),
        ("", edited(client=f"{m.MEMBER} "), "trim = true"),
        ("", edited(limit_price="1.23E-05"), 'verbatim = "limit_price"'),
        ("", edited(limit_price="1.23457e+06"), 'verbatim = "limit_price"'),
        ("", edited(side="NA"), "`empty`"),
        ("", edited(limit_price=str(0.1 + 0.2)), "0.3 with the error that floating-point"),
        ("", parquet(limit_price=[1.0, 0.1 + 0.2, 1.0]), "Round the column"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause(mapping, rows, words):
    assert words in t.errors(rows, mapping=mapping)[0].message


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        (format_of("%Y-%m-%d"), "must give the date and the clock"),
        (format_of("%F %T %Q"), "unknown code %Q"),
        (format_of("%F %T %d"), "twice"),
        (format_of("%F %I:%M:%S"), "%I and %p"),
        ('time.zone = "../Berlin"', "no time zone"),
        ("scale.limit_price = -1", "At scale.limit_price"),
    ],
)
def test_a_faulty_key_is_explained(mapping, words):
    with pytest.raises(ValueError, match=words):
        Mapping.parse(mapping)


def test_a_format_with_no_zone_draws_one_warning():
    rows, mapping = table("20260302 090000", "20260302 090001"), format_of("%Y%m%d %H%M%S")
    assert t.checked(rows, mapping=mapping).findings.counts["HUB-011"] == 1
    assert not t.checked(rows, mapping=mapping + BERLIN).findings.counts["HUB-011"]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (autumn("01:59:00 02:10:00 02:50:00 02:05:00 03:00:00"), "23:59 00:10 00:50 01:05 02:00"),
        (autumn("02:50:00 02:05:00 02:06:00", books="ABC"), "00:50 01:05 01:06"),
        (
            autumn("02:50:00 02:05:00 02:40:00 02:10:00", books="AABB", numbers=[1, 2, 1, 2]),
            "00:50 01:05 00:40 01:10",
        ),
        (autumn("02:10:00 02:20:00+02:00"), "00:10 02:20"),
    ],
)
def test_the_rows_around_a_repeated_time_settle_it_across_blocks(monkeypatch, rows, expected):
    monkeypatch.setattr(RULE_SETS[EVENTS.definition], "batch_records", 2)
    assert [time[11:16] for time in times(rows, BERLIN)] == expected.split()


@pytest.mark.parametrize(
    ("rows", "refused"),
    [
        (autumn("01:59:00 02:10:00 02:50:00 03:00:00"), [3, 4]),
        (autumn("02:30:00.5 02:30:00.4"), [2, 3]),
        (autumn("02:50:00 02:30:00 02:10:00"), [2, 3, 4]),
        (autumn("02:50:00 02:10:00", numbers=[2, 1]), [2, 3]),
        (autumn("02:10:00 02:50:00 02:20:00", books="AAB", numbers=[1, 3, 2]), [2, 3, 4]),
    ],
)
def test_a_repeated_time_that_nothing_settles_is_refused(rows, refused):
    found = t.errors(rows, mapping=BERLIN)
    assert [each.row for each in found] == refused
    assert all("occurs twice" in each.message for each in found)


def test_a_repeated_priority_time_is_settled_by_its_event():
    cells = [("02:50:00", "02:50:00"), ("02:05:00", "02:40:00"), ("02:06:00", "02:06:00")]
    rows = [[f"2025-10-26 {clock}" for clock in pair] for pair in cells]
    events = t.events(table(*rows, headings=("time", "priority_time")), mapping=BERLIN)
    found = [event["OrdrIdData"]["Prty"]["TmStmp"][11:16] for event in events]
    assert found == ["00:50", "00:40", "01:06"]


@pytest.mark.parametrize(
    ("rows", "format"),
    [
        (table(("02.03.2026", "10:00:00.000000001"), headings="dc"), ""),
        (table(("260302", "100000000000001"), headings="dc"), "%y%m%d %H%M%S%f"),
        (workbook(table((number(46083, t.DATE), "10:00:00.000000001"), headings="dc")), ""),
    ],
    ids=range(3),
)
def test_a_date_and_a_clock_time_may_stand_in_two_columns(rows, format):
    mapping = TWO_COLUMNS + BERLIN + format_of(format)
    assert times(rows, mapping) == ["2026-03-02T09:00:00.000000001Z"]


@pytest.mark.parametrize(
    ("cell", "mapping", "expected"),
    [
        ("105000", "scale.limit_price = 4", "10.5"),
        ("105000.0", "scale.limit_price = 4", "10.5"),
        ("123456789012345678", "scale.limit_price = 13", "12345.6789012345678"),
        ("1e-05", "", "0.00001"),
        ("1.25E+03", 'constants.verbatim = "limit_price"', "1250"),
    ],
)
def test_a_number_is_read_exactly(cell, mapping, expected):
    (event,) = t.events(edited(limit_price=cell)[:2], mapping=mapping)
    assert event["OrdrData"]["OrdrPrics"]["LmtPric"] == m.money(expected)


def test_a_stored_number_is_scaled_too():
    for kind in (pa.int64(), pa.float64()):
        rows = parquet(limit_price=pa.array([10500, 10625, 10500], kind))
        assert t.events(rows, mapping="scale.limit_price = 3") == t.events(ROWS)


def test_one_column_may_fill_several():
    mapping = 'columns.size = ["initial_quantity", "remaining_quantity"]\nscale.size = 1'
    (event,) = t.events(
        table((f"{m.DAY}T09:00:00Z", "75"), headings=("time", "size")), mapping=mapping
    )
    quantity = {"Unit": "7.5"}
    assert event["OrdrData"]["InstrData"] == {"InitlQty": quantity, "RmngQty": quantity}


def test_a_file_with_no_header_loses_no_row():
    headings, *data = table(f"{m.DAY}T09:00:00Z", f"{m.DAY}T09:00:01Z")
    for rows in (data, workbook(data)):
        assert t.events(rows, mapping=f"header = {headings}") == t.events([headings, *data])
    by_first_row = "".join(
        f'columns."{a}" = "{b}"\n' for a, b in zip(data[0], headings, strict=True)
    )
    for mapping in ("", by_first_row):
        (found,) = t.errors(data, mapping=mapping)
        assert (found.row, "header = [" in found.message) == (1, True)


def test_skipped_rows_are_counted():
    rows = edited(edited(row=3, Kind=" beat", time="?"), row=2, Kind="order")
    mapping = 'skip.kind = ["beat"]'
    outcome = t.checked([*rows, rows[2]], mapping=mapping)
    assert [(each.rule, each.value) for each in outcome.findings.kept] == [("HUB-022", "2")]
    assert t.events(rows, mapping=mapping) == t.events(ROWS)[::2]


@pytest.mark.parametrize("word", ["NA", "<null>", "(null)", "[NULL]", "None", "n/a", "nil", "-"])
def test_a_word_for_no_value_is_refused_until_the_mapping_says(word):
    rows = edited(transaction_id=word)
    assert "`empty`" in t.errors(rows)[0].message
    assert t.events(rows, mapping=f'empty = ["{word}"]') == t.events(ROWS)
    kept = t.events(rows, mapping='constants.verbatim = "transaction_id"')[0]
    assert kept["OrdrData"]["TxData"] == {"TxId": word}


@pytest.mark.parametrize(
    ("mapping", "warned", "expected"),
    [
        ("", [2], {"Algo": "1001"}),
        ('algorithms = ["*"]', [], {"Algo": "1001"}),
        ('persons = ["*"]', [], {"Prsn": {"Id": "1001"}}),
        ('codes.execution_within_firm.1001 = "NORE"', [], {"Clnt": "NORE"}),
    ],
)
def test_an_id_of_digits_draws_a_warning_unless_the_mapping_says(mapping, warned, expected):
    rows = edited(edited(execution_within_firm="1001"), row=4, execution_within_firm="1001")
    findings = t.checked(rows, mapping=mapping).findings.kept
    assert [each.row for each in findings if each.rule == "HUB-021"] == warned
    assert t.events(rows, mapping=mapping)[0]["OrdrData"]["ExctgPrsn"] == expected


def test_trim_removes_the_padding_of_text():
    rows = edited(edited(order_id="O11   "), row=3, execution_within_firm="NORE  ")
    assert t.events(rows, mapping="trim = true") == t.events(ROWS)


@pytest.mark.parametrize("heading", ["price", "quantity", "order_side"])
def test_a_heading_that_only_resembles_ours_draws_no_suggestion(heading):
    assert "Did you mean" not in t.errors(edited(**{heading: "1"}))[0].message


def test_no_finding_names_an_xml_tag():
    tags = {step for path in EVENTS.record.nodes for step in path.split("/")} - {"Id", "LEI"}
    values = ("", "x" * 200, "-1")
    names = [name for name, heading in EVENTS.headings.items() if heading.path or heading.number]
    fill = dict.fromkeys(names, "") | dict(zip(ROWS[0], ROWS[3], strict=True))
    rows = [list(fill), *(list((fill | {n: v}).values()) for n in names for v in values)]
    findings = t.checked(rows).findings.kept
    assert len(findings) > len(ROWS[0])
    assert [f.message for f in findings if tags & set(re.findall(r"\w+", f.message))] == []


def test_the_released_reading_keeps_what_that_release_accepted():
    content = t.text_of(edited(transaction_id="NA", execution_within_firm="1001")).encode()
    options = TableOptions.of(t.NAMED | {"mapping": 'persons = ["*"]'}).as_released()
    conversion = Conversion(lambda: iter([content]), Limits(), options)
    assert not conversion.findings.errors
    written = b"".join(conversion.write("xml"))
    assert b"<TxId>NA</TxId>" in written
    assert b"<Algo>1001</Algo>" in written
