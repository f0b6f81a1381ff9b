"""ISO's MIC list and the instrument list, as published and as spreadsheets save them."""

import csv
import io
from datetime import date

import pytest

from app.reference.files import BadReferenceFile, read_reference_file
from tests.support import messages as m
from tests.support.published import needs_shared, shared_data

HEADER = "MIC,OPERATING MIC,ISO COUNTRY CODE (ISO 3166),STATUS,CREATION DATE,EXPIRY DATE\n"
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
        (HEADER, "no rows"),
        ("hello", "No header"),
    ],
)
def test_a_bad_file_is_refused_at_its_line(content, words):
    with pytest.raises(BadReferenceFile, match=words):
        read_reference_file(content.encode())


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
