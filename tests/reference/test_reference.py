"""ISO's MIC list and the instrument list, as published and as spreadsheets save them."""

import csv
import io
from datetime import date

import pytest

from app.reference.csv_files import BadReferenceFile, read_reference_file
from app.reference.data import Reference, packaged
from app.reference.updates import market_updates
from tests.support import messages as m
from tests.support.published import needs_shared, shared_data

HEADER = "MIC,OPERATING MIC,ISO COUNTRY CODE (ISO 3166),STATUS,CREATION DATE,EXPIRY DATE\n"
DATED = HEADER.replace("\n", ",LAST UPDATE DATE,COMMENTS\n")
ROW = "NEW1,NEW1,DE,ACTIVE,20260105,,20260105,"
INSTRUMENTS = "isin,type,liquid,most_relevant_market\n"


@needs_shared
@pytest.mark.parametrize(
    ("delimiter", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")]
)
def test_isos_list_reads_the_same_after_a_spreadsheet_saved_it(delimiter, encoding):
    published = shared_data("ISO10383_MIC.csv")
    saved = io.StringIO(f"sep={delimiter}\r\n")
    saved.seek(0, io.SEEK_END)
    csv.writer(saved, delimiter=delimiter).writerows(
        [*csv.reader(io.StringIO(published.decode())), [""] * 17]
    )
    markets = [
        read_reference_file(content)
        for content in (published, saved.getvalue().encode(encoding, "replace"))
    ]
    assert len(markets[0]) == 2856
    assert markets[1] == markets[0]
    assert len(market_updates(packaged(), markets[0])) == 2856


@pytest.mark.parametrize(
    "text", ["20260105", "2026-01-05", '"20,260,105"', "20260105.0", "2026-01-05 00:00:00"]
)
def test_a_date_survives_being_taken_for_a_number(text):
    (market,) = read_reference_file(f"{HEADER}NEW1,NEW1,DE,ACTIVE,{text},".encode())
    assert market.created == date(2026, 1, 5)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f"{HEADER}NEW1,NEW1,DE,ACTIVE,05/01/2026,", "Line 2: creation_date '05/01/2026'"),
        (f"{HEADER}NEW1,NEW1,DE,ACTIVE,20.01.0101,", "Line 2: creation_date"),
        (f"{INSTRUMENTS}\nDE0007164601,SHRS,true,", "Line 3: the check digit"),
        (f"{INSTRUMENTS}DE0007164600,SHRS,maybe,", "liquid 'maybe'"),
        ("isin,type\n", "lacks the columns liquid"),
        (f'{DATED}{ROW}"WAS X\n{ROW}\n', "Line 2: a quote opens"),
        (f'{DATED}{ROW}"WAS X\n{ROW}12"\n{ROW}\n', "Line 2: a quote opens"),
        (f'{DATED}{ROW}\n{ROW}"CUT', "Line 3: a quote opens"),
        (f"{DATED}{ROW}\nNEW2,NEW2,DE,ACTIVE,20260105", "Line 3: the file seems cut off"),
        (f"{DATED}NEW2,NEW2,DE,EXPIRED,20260105\n{ROW}", "Line 2: the row is cut off"),
        (f"{INSTRUMENTS}DE0007164600,SHRS", "cut off"),
        (f"{INSTRUMENTS}DE0007164600,SHRS,true,NULL", "'NULL' is not a MIC"),
        ("MIC,OPERATING MIC,O/S,STATUS DATE,STATUS\n", "ISO's old layout"),
        (f"liquid,{INSTRUMENTS}", "repeats the columns liquid"),
        (HEADER, "no rows"),
        ("hello", "No header"),
    ],
)
def test_a_bad_file_is_refused_at_its_line(content, words):
    with pytest.raises(BadReferenceFile, match=words):
        read_reference_file(content.encode())


def test_a_comment_may_hold_a_line_break():
    content = f'{DATED}{ROW}"ONE, TWO\nTHREE"\n{ROW.replace("NEW1", "NEW2")}'
    assert [market.mic for market in read_reference_file(content.encode())] == ["NEW1", "NEW2"]


def test_an_expiry_that_left_the_update_date_alone_is_not_undone():
    active = read_reference_file(f"{DATED}{ROW}".encode())
    expired = read_reference_file(
        f"{DATED}NEW1,NEW1,DE,EXPIRED,20260105,20260201,20260105,".encode()
    )
    again = read_reference_file(f"{DATED}NEW1,NEW1,DE,ACTIVE,20260105,,20260301,".encode())
    assert market_updates(Reference({"NEW1": active[0]}), expired) == expired
    assert market_updates(Reference({"NEW1": expired[0]}), again) == again
    with pytest.raises(BadReferenceFile, match="NEW1 expired on 2026-02-01"):
        market_updates(Reference({"NEW1": expired[0]}), active)


def test_a_list_older_than_the_one_in_use_loads_nothing(hub, tmp_path):
    def load(content):
        return hub.admin().post("/v1/reference", content=content)

    load(f"{DATED}OLD1,XETR,DE,EXPIRED,20240101,20251201,20251222,").raise_for_status()
    older = load(f"{DATED}{ROW}\nOLD1,XETR,DE,ACTIVE,20240101,,20240101,")
    assert (older.status_code, older.json()["code"]) == (422, "bad_reference_file")
    assert "OLD1 expired on 2025-12-01" in older.json()["detail"]
    result = hub.venue("XETR").submit(m.simple_book("OLD1"))
    assert (result["status"], result["reference_version"]) == ("RJCT", 1)
    unlisted = load(f"{INSTRUMENTS}DE0007164600,SHRS,true,NEW1")
    assert "NEW1, is not in the MIC list" in unlisted.json()["detail"]

    gone = next(market.mic for market in packaged().markets.values() if market.expired)
    before_packaged = f"{DATED}{gone},{gone},DE,ACTIVE,20050627,,20050627,"
    assert "older than the one in use" in load(before_packaged).json()["detail"]
    (tmp_path / "mics.csv").write_text(before_packaged)
    (tmp_path / "book.xml").write_bytes(m.simple_book("XETR"))
    offline = hub.mifir("validate", tmp_path / "book.xml", "--mic-list", tmp_path / "mics.csv")
    assert (offline.returncode, "older than the one in use" in offline.stderr) == (2, True)


def test_every_replica_judges_by_a_loaded_list(new_hub, tmp_path):
    first = new_hub()
    second = new_hub(first.database_url)
    client = second.venue("XETR")
    assert m.rules_of(client.submit(m.simple_book("NEW1"))) == ["HUB-004", "ISO-C12", "OBK-004"]
    (tmp_path / "mics.csv").write_text(f"{HEADER}NEW1,XETR,DE,ACTIVE,20260105,")
    assert "Loaded 1 markets" in first.mifir("reference", "load", tmp_path / "mics.csv").stdout
    result = client.submit(m.simple_book("NEW1"))
    assert (result["status"], result["reference_version"]) == ("ACPT", 1)
    assert (
        first.admin().post("/v1/reference", content="hello").json()["code"] == "bad_reference_file"
    )
