"""Long runs of empty rows change nothing but the numbers of the rows that follow them."""

import gzip

import pytest

from app.intake.api.excerpts import lines_of
from app.iso20022.items import Limits, Unreadable
from app.tabular.files.grid import LINE, ROW
from app.tabular.files.opening import open_grid
from app.tabular.options import NO_OPTIONS
from tests.tabular.support import edited, errors, text_of

HEADER, MANY = "time,isin,side\n", 3000
EMPTY_ROWS = [
    "\n",
    "\r\n",
    "\r",
    " \t\n",
    ",\n",
    ",,\n",
    ",,,,\r\n",
    '""," "\n',
    "\xa0,\n",
    " , ,\n",
]


def in_chunks(text, size=5000):
    content = text.encode()
    return (content[start : start + size] for start in range(0, len(content), size))


def filled_rows(text, limits=None):
    with open_grid("csv", in_chunks(text), NO_OPTIONS, limits or Limits()) as grid:
        rows = (row for block in grid.blocks for row in block.to_pylist())
        return [(row[ROW], row[LINE], row["0"]) for row in rows if row["0"].strip()]


@pytest.mark.parametrize("empty", EMPTY_ROWS)
def test_rows_keep_their_numbers_and_a_cell_keeps_its_blank_lines(empty):
    cell = "b" + "\n" * MANY
    text = f'{HEADER}{empty * MANY}a,1,2\n{empty * MANY}"{cell}",1,2\n{empty * MANY} c,1,2'
    assert filled_rows(text) == [
        (MANY + 2, MANY + 2, "a"),
        (2 * MANY + 3, 2 * MANY + 3, cell),
        (3 * MANY + 4, 4 * MANY + 4, " c"),
    ]


@pytest.mark.parametrize("limit", [100, 101])
def test_an_empty_row_that_is_too_long_is_refused_at_its_line(limit):
    with pytest.raises(Unreadable, match="longer than the limit") as refusal:
        filled_rows(HEADER + "\r\n" * MANY + " " * limit + "\n", Limits(record_bytes=limit))
    assert refusal.value.fault.line == MANY + 2


def test_the_count_of_a_query_includes_a_full_row_of_spaces():
    text = HEADER + "\n" * MANY + " , , \na,1,2\n" + "\n" * MANY
    assert filled_rows(text + "(2 rows)\n") == [(MANY + 3, MANY + 3, "a")]
    with pytest.raises(Unreadable, match="the file has 2"):
        filled_rows(text + "(1 row)\n")


def test_a_finding_and_its_excerpt_name_the_same_line_after_several_pieces(venue):
    header, row = text_of(edited(side="UP")[:2]).splitlines()
    content = gzip.compress((header + "\n" * 2_500_000 + row).encode())
    (finding,) = errors(content)
    assert finding.line == 2_500_001
    submission = venue.submit(content, entity=venue.mic, report_id="R")
    excerpt = venue.read(f"/v1/submissions/{submission['id']}/excerpt", lines="1,9,2500001,2500002")
    assert [(each["line"], each["text"]) for each in excerpt["lines"]] == [
        (1, header),
        (9, ""),
        (2_500_001, row),
    ]


@pytest.mark.parametrize("start", ["a,b", "<a>"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_an_excerpt_finds_lines_in_every_chunk(start, end):
    lines = [start, *(f"line {n}" if n % 7 else "" for n in range(2, MANY))]
    wanted = set(range(1, MANY, 3))
    found = lines_of(in_chunks(end.join(lines)), NO_OPTIONS, Limits(), wanted)
    assert found == {number: lines[number - 1] for number in wanted}
