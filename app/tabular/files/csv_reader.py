"""Reads a CSV file into a `Grid`, and finds its delimiter and header.

The file is read in pieces of whole lines, by one of two parsers. Arrow is fast, but it accepts
stray quotes and does not say on which line a row starts. So Arrow's result is used only for a piece
in which quotes are regular and each line is exactly one full row. Python's `csv` module parses
every other piece, and explains what is wrong with it.

A small packed file can hold millions of empty rows, and both parsers would spend time on each. So
a piece that is mostly blank lines goes to Python's parser, which passes over a whole run of empty
rows in one step. The rows after it keep their numbers.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from app.iso20022.batch.arrays import offsets_of
from app.iso20022.items import Limits
from app.tabular.files import grid
from app.tabular.files.decoding import count_lines, line_ends, utf8_lines
from app.tabular.files.detection import DELIMITERS
from app.tabular.files.grid import FindHeader, Grid, Header, Row, refusal
from app.tabular.files.query_output import RowCount, is_rule
from app.tabular.options import TableOptions

# Excel lets a first line such as `sep=;` declare the delimiter.
_SEPARATOR_LINE = re.compile(rb'"?sep=([\t -/:-@|~])"?[,;\t]*(?:\r\n?|\n)', re.IGNORECASE)
_SEARCHED_BYTES = 256 * 1024
# Empty rows are kept among this many first rows, because a preview shows those as they are.
_ROWS_KEPT = 1000


def read_delimited(
    chunks: Iterator[bytes], options: TableOptions, limits: Limits, find_header: FindHeader
) -> Grid:
    """Opens a CSV file. Its rows are parsed later, as the grid's blocks are read.

    Unless the file declares a delimiter, each is tried. The one whose header has the most known
    headings wins, and after that the one with the most cells.
    """
    pieces, start = utf8_lines(chunks, options.encoding, limits), b""
    while len(start) < _SEARCHED_BYTES and (piece := next(pieces, None)):
        start += piece
    # Turn off the `csv` module's limit on a cell, because we limit the size of a whole row.
    csv.field_size_limit(2**31 - 1)
    declared = _SEPARATOR_LINE.match(start)
    start, first_line = (start[declared.end() :], 2) if declared else (start, 1)
    top = start.splitlines(keepends=True)[: grid.ROWS_SEARCHED]
    delimiters = declared[1].decode() if declared else DELIMITERS
    header, delimiter = _best_header(top, delimiters, first_line, find_header)
    if len(header.row.cells) > grid.MOST_COLUMNS:
        raise grid.too_wide(header.row)
    top_rows = _top_rows(top, delimiter, first_line)
    first_row = header.row if header.last else _first_filled(top_rows)
    is_spaced = all(cell.startswith(" ") for cell in first_row.cells[1:] if cell)
    parser = _Parser(chain([start], pieces), delimiter, first_line, limits, is_spaced=is_spaced)
    # Move the parser past the header. If a space follows each delimiter, use the header as this
    # parser reads it, without those spaces. A header may have two rows: `header.last` is the number
    # of its last row, and `header.row` is the row whose cells are used as the headings.
    passed = [row for row in parser.rows(header.last) if row.number <= header.row.number]
    header_row = passed[-1] if is_spaced and passed else header.row
    if not options.is_released and any(map(is_rule, top_rows[header.last : header.last + 1])):
        next(parser.rows(1))
    blocks = parser.blocks(len(header_row.cells), may_end_in_count=not options.is_released)
    return Grid("csv", header_row, blocks, delimiter, is_spaced)


def _best_header(
    lines: list[bytes], delimiters: str, first_line: int, find_header: FindHeader
) -> tuple[Header, str]:
    """Returns the best header that any of the delimiters gives, and that delimiter."""
    candidates: list[tuple[tuple[int, int], Header, str]] = []
    for delimiter in delimiters:
        rows = _top_rows(lines, delimiter, first_line)
        if header := find_header(rows):
            width = len(header.row.cells)
            if header.last:
                rank = header.known, width
            else:
                # The headings were given, so only the rows can show which delimiter is right.
                fitting = sum(len(row.cells) == width for row in rows)
                rank = fitting, len(_first_filled(rows).cells)
            candidates.append((rank, header, delimiter))
    if not candidates:
        raise refusal("The file is CSV or other text, but no row of it is a header.")
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _first_filled(rows: list[Row]) -> Row:
    return next((row for row in rows if any(row.cells)), Row(0, 0, []))


def _top_rows(lines: list[bytes], delimiter: str, first_line: int) -> list[Row]:
    """Parses the first lines with a trial delimiter, as far as they can be parsed."""
    reader, rows = csv.reader(map(bytes.decode, lines), delimiter=delimiter), list[Row]()
    line = first_line
    with suppress(csv.Error):
        for number, cells in enumerate(reader, 1):
            rows.append(Row(number, line, cells))
            line = first_line + reader.line_num
    return rows


def _count_filled_rows(columns: list[pa.Array]) -> int:
    """Counts the rows that have any text. The first column usually shows that all of them do."""
    is_filled = np.zeros(len(columns[0]), bool)
    for column in columns:
        is_filled |= np.diff(offsets_of(column)) > 0
        if is_filled.all():
            break
    return int(np.count_nonzero(is_filled))


def _empty_rows_pattern(delimiter: str, width: int, *, is_spaced: bool) -> re.Pattern[str]:
    r"""Returns a pattern for a run of empty rows, each of which is one whole line.

    A row that has all its cells, and white space in one, is not matched: `RowCount` counts it.

    >>> _empty_rows_pattern(",", 3, is_spaced=False).match('\n,,,\n \n""," "\n , ,\n')[0]
    '\n,,,\n \n""," "\n'
    """
    mark = re.escape(delimiter)
    padding = " " if is_spaced else ""
    space = rf"[^\S{mark}\r\n]"
    empty_cell, blank_cell = '(?:"")?', rf'(?:"{space}*"|{space}*)'
    # Two of these kinds take many lines at once, which is much faster than one line at a time.
    kinds = [rf"[{mark}{padding}\r\n]*", rf"{empty_cell}(?:{mark}{empty_cell})*"]
    if width > 1:
        kinds.insert(1, rf"[^\S{mark}]*")
        kinds.append(rf"{blank_cell}(?:{mark}{blank_cell}){{0,{width - 2}}}")
    lines = rf"(?:{'|'.join(kinds)})(?:\r\n?|\n)"
    # Exact repeats are quicker to compare than to match. The counts bound the memory of a match.
    return re.compile(rf"(?:({lines})\1{{0,100}}){{0,1000}}")


class _Parser:
    """Parses the pieces of one file in order, and counts its rows and lines.

    A row with fewer cells than the header is accepted, because some programs leave out empty cells
    at the end. But if another row writes out an empty last cell, the file is not from such a
    program. The short row has then lost a cell, and the file is refused.
    """

    def __init__(
        self, pieces: Iterator[bytes], delimiter: str, line: int, limits: Limits, *, is_spaced: bool
    ) -> None:
        self._pieces, self._delimiter, self._limits = pieces, delimiter, limits
        self._is_spaced = is_spaced
        # These are the row number and the line number of the next row.
        self._number, self._line = 1, line
        # The piece that Python's parser is reading, as a text and as a stream of its lines.
        self._text, self._stream = "", io.StringIO()
        self._row_size, self._is_line_ended = 0, True
        self._first_short_row: Row | None = None
        self._has_empty_last_cells = False
        self._count = RowCount()

    def rows(self, count: int) -> Iterator[Row]:
        """Yields the first `count` rows. It allows stray quotes, which a title may hold."""
        return islice(self._rows(strict=False), count)

    def blocks(self, width: int, *, may_end_in_count: bool) -> Iterator[pa.RecordBatch]:
        """Yields all the remaining rows in blocks of `width` columns."""
        while piece := self._stream.read().encode() or next(self._pieces, b""):
            if (block := self._parse_with_arrow(piece, width)) is not None:
                # The differences between a column's offsets are its cells' sizes. So this notes
                # whether any cell in the last column has the size 0.
                self._has_empty_last_cells |= not np.diff(offsets_of(block.column(width - 1))).all()
                self._count.found += _count_filled_rows(block.columns[:width])
                yield block
            else:
                self._start_reading(piece)
                rows = self._rest_of_piece(width, may_end_in_count=may_end_in_count)
                yield from grid.blocks_of(rows, width)
            if self._has_empty_last_cells and (short := self._first_short_row):
                message = (
                    f"The row has {len(short.cells)} of the header's {width} cells. Other rows "
                    "include their empty cells, so this row's values may be in the wrong columns. "
                    "Add the missing cells."
                )
                raise refusal(message, short)
        self._count.check()

    def _start_reading(self, piece: bytes) -> None:
        self._text = piece.decode()
        self._stream = io.StringIO(self._text, newline="")

    def _rest_of_piece(self, width: int, *, may_end_in_count: bool) -> Iterator[Row]:
        """Yields rows from Python's parser until one ends exactly at the end of a piece."""
        empty_rows = _empty_rows_pattern(self._delimiter, width, is_spaced=self._is_spaced)
        for row in self._rows(strict=True):
            if len(row.cells) >= width:
                if any(row.cells):
                    self._count.found += 1
                    self._has_empty_last_cells |= len(row.cells) == width and not row.cells[-1]
                yield row
            elif not any(map(str.strip, row.cells)):
                yield row
            elif not (may_end_in_count and self._count.takes(row)):
                if not (self._is_line_ended or self._first_short_row):
                    counts = f"{len(row.cells)} of the header's {width} cells"
                    raise refusal(f"The file seems cut off: its last row has {counts}.", row)
                self._first_short_row = self._first_short_row or row
                self._count.found += 1
                yield row
            if row.number > _ROWS_KEPT and not any(map(str.strip, row.cells)):
                self._pass_over(empty_rows)
            if self._stream.tell() == len(self._text):
                return

    def _pass_over(self, empty_rows: re.Pattern[str]) -> None:
        """Moves past the empty rows that come next in the piece, and counts them."""
        start = self._stream.tell()
        # The search is this short so that a row that is too long is left for `_lines` to refuse.
        match = empty_rows.match(self._text, start, start + self._limits.record_bytes - 1)
        assert match
        # The search may have ended between a carriage return and its line feed.
        end = match.end() + self._text.startswith("\r\n", match.end() - 1)
        count = line_ends(self._text[start:end].encode())
        self._number, self._line = self._number + count, self._line + count
        self._stream.seek(end)

    def _lines(self) -> Iterator[str]:
        """Feeds lines to Python's parser, and takes the next piece when it needs more."""
        while True:
            if self._stream.tell() == len(self._text):
                self._start_reading(next(self._pieces, b""))
            if not (line := self._stream.readline()):
                return
            self._row_size += len(line)
            if self._row_size > self._limits.record_bytes:
                raise grid.too_long(self._limits, Row(self._number, self._line, []))
            self._is_line_ended = line.endswith(("\r", "\n"))
            yield line

    def _rows(self, *, strict: bool) -> Iterator[Row]:
        reader = csv.reader(
            self._lines(),
            delimiter=self._delimiter,
            skipinitialspace=self._is_spaced,
            strict=strict,
        )
        lines_read = 0
        try:
            for cells in reader:
                row = Row(self._number, self._line, cells)
                self._number += 1
                self._line += reader.line_num - lines_read
                self._row_size, lines_read = 0, reader.line_num
                yield row
        except csv.Error:
            message = (
                "A quote in this row is left open, or has text after it. Put the whole cell in "
                "quotes, and double any quote inside it."
            )
            raise refusal(message, Row(self._number, self._line, [])) from None

    def _parse_with_arrow(self, piece: bytes, width: int) -> pa.RecordBatch | None:
        """Parses a piece with Arrow. Returns None if Python's parser must read it instead."""
        if self._is_spaced or (b'"' in piece and not self._is_plainly_quoted(piece)):
            return None
        count = count_lines(piece)
        # A full row takes at least a byte for each cell. If the lines are shorter than that, many
        # are blank, and Arrow would make a full row of each.
        if count > _ROWS_KEPT and count * width > len(piece) + 1:
            return None
        names = list(map(str, range(width)))
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(piece),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(piece) + 1, column_names=names
                ),
                arrow_csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(names, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != count:
            return None
        columns = table.combine_chunks().to_batches()[0].columns
        if len(piece) > self._limits.record_bytes:
            # A column's offsets are running totals of its cells' sizes, so this is each row's size.
            sizes = np.diff(np.sum([offsets_of(column) for column in columns], axis=0))
            if sizes.max() + width > self._limits.record_bytes:
                return None
        counted = np.arange(count)
        block = grid.block_of(columns, counted + self._number, counted + self._line)
        self._number, self._line = self._number + count, self._line + count
        return block

    def _is_plainly_quoted(self, piece: bytes) -> bool:
        """Tells whether every cell either has no quote or is correctly quoted within one line.

        Arrow does not check this, and would accept a stray quote.
        """
        mark = f"\\x{ord(self._delimiter):02x}"
        cell = rf'(?:"(?:[^"\r\n]|"")*"|[^"{mark}\r\n]*)'
        pattern = rf"^(?:{cell}[{mark}\r\n])*{cell}$"
        return bool(pc.match_substring_regex(pa.scalar(piece), pattern).as_py())
