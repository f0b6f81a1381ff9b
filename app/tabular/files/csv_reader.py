"""Reads CSV. Arrow parses a piece in which each line is one full row, and `csv` any other piece."""

import csv
import re
from collections import deque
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
from app.tabular.files.decoding import line_ends, utf8_lines
from app.tabular.files.detection import DELIMITERS
from app.tabular.files.grid import FindHeader, Grid, Header, Row, refusal

_SEPARATOR_LINE = re.compile(rb'"?sep=([\t -/:-@|~])"?[,;\t]*(?:\r\n?|\n)', re.IGNORECASE)
_SEARCHED_BYTES = 256 * 1024


def read_delimited(
    chunks: Iterator[bytes], encoding: str | None, limits: Limits, find_header: FindHeader
) -> Grid:
    pieces, start = utf8_lines(chunks, encoding, limits), b""
    while len(start) < _SEARCHED_BYTES and (piece := next(pieces, None)):
        start += piece
    # Our own limit is on a whole row.
    csv.field_size_limit(2**31 - 1)
    declared = _SEPARATOR_LINE.match(start)
    start, first_line = (start[declared.end() :], 2) if declared else (start, 1)
    top = start.splitlines(keepends=True)[: grid.ROWS_SEARCHED]
    found: list[tuple[Header, str]] = []
    for delimiter in declared[1].decode() if declared else DELIMITERS:
        if header := find_header(_top_rows(top, delimiter, first_line)):
            found.append((header, delimiter))
    if not found:
        raise refusal("The file is CSV or other text, but no row of it is a header.")
    header, delimiter = max(found, key=lambda each: (each[0].known, len(each[0].row.cells)))
    if len(header.row.cells) > grid.MOST_COLUMNS:
        raise grid.too_wide(header.row)
    is_spaced = all(cell.startswith(" ") for cell in header.row.cells[1:] if cell)
    parser = _Parser(chain([start], pieces), delimiter, first_line, limits, is_spaced=is_spaced)
    *_, last = (row for row in parser.rows(header.last) if row.number <= header.row.number)
    header_row = last if is_spaced else header.row
    return Grid("csv", header_row, parser.blocks(len(header_row.cells)), delimiter, is_spaced)


def _top_rows(lines: list[bytes], delimiter: str, first_line: int) -> list[Row]:
    reader, rows = csv.reader(map(bytes.decode, lines), delimiter=delimiter), list[Row]()
    line = first_line
    with suppress(csv.Error):
        for number, cells in enumerate(reader, 1):
            rows.append(Row(number, line, cells))
            line = first_line + reader.line_num
    return rows


class _Parser:
    def __init__(
        self, pieces: Iterator[bytes], delimiter: str, line: int, limits: Limits, *, is_spaced: bool
    ) -> None:
        self._pieces, self._delimiter, self._limits = pieces, delimiter, limits
        self._is_spaced = is_spaced
        # Of the next row.
        self._number, self._line = 1, line
        self._unread: deque[bytes] = deque()
        self._row_size, self._is_line_ended = 0, True
        self._first_short: Row | None = None
        self._writes_empty_ends = False

    def rows(self, count: int) -> Iterator[Row]:
        """The rows down to the header, where a title may hold any quotes."""
        return islice(self._rows(strict=False), count)

    def blocks(self, width: int) -> Iterator[pa.RecordBatch]:
        while piece := b"".join(self._unread) or next(self._pieces, b""):
            self._unread.clear()
            if (block := self._by_arrow(piece, width)) is not None:
                self._writes_empty_ends |= not np.diff(offsets_of(block.column(width - 1))).all()
                yield block
            else:
                self._unread.extend(piece.splitlines(keepends=True))
                yield from grid.blocks_of(self._rest_of_piece(width), width)
            if self._writes_empty_ends and (short := self._first_short):
                message = (
                    f"The row has {len(short.cells)} of the header's {width} cells, though others "
                    "write out their empty ones, so its cells may have shifted. Give it them all."
                )
                raise refusal(message, short)

    def _rest_of_piece(self, width: int) -> Iterator[Row]:
        for row in self._rows(strict=True):
            if len(row.cells) < width and any(map(str.strip, row.cells)):
                if not (self._is_line_ended or self._first_short):
                    counts = f"{len(row.cells)} of the header's {width} cells"
                    raise refusal(f"The file seems cut off: its last row has {counts}.", row)
                self._first_short = self._first_short or row
            elif len(row.cells) == width and not row.cells[-1] and any(row.cells):
                self._writes_empty_ends = True
            yield row
            if not self._unread:
                return

    def _lines(self) -> Iterator[str]:
        while True:
            if not self._unread:
                self._unread.extend(next(self._pieces, b"").splitlines(keepends=True))
            if not self._unread:
                return
            line = self._unread.popleft().decode()
            self._row_size += len(line)
            if self._row_size > self._limits.record_bytes:
                raise grid.too_long(self._limits, Row(self._number, self._line, []))
            self._is_line_ended = line.endswith(("\r", "\n"))
            yield line

    def _rows(self, *, strict: bool) -> Iterator[Row]:
        first_line = self._line
        reader = csv.reader(
            self._lines(),
            delimiter=self._delimiter,
            skipinitialspace=self._is_spaced,
            strict=strict,
        )
        try:
            for cells in reader:
                row = Row(self._number, self._line, cells)
                self._number, self._line = self._number + 1, first_line + reader.line_num
                self._row_size = 0
                yield row
        except csv.Error:
            message = (
                "A quote in this row is left open, or has text after it. Put the whole cell in "
                "quotes, and double any quote inside it."
            )
            raise refusal(message, Row(self._number, self._line, [])) from None

    def _by_arrow(self, piece: bytes, width: int) -> pa.RecordBatch | None:
        if self._is_spaced or (b'"' in piece and not self._is_plainly_quoted(piece)):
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
        count = table.num_rows
        if count != line_ends(piece) + (piece[-1] not in b"\r\n"):
            return None
        columns = table.combine_chunks().to_batches()[0].columns
        if len(piece) > self._limits.record_bytes:
            sizes = np.diff(np.sum([offsets_of(column) for column in columns], axis=0))
            if sizes.max() + width > self._limits.record_bytes:
                return None
        counted = np.arange(count)
        block = grid.block_of(columns, counted + self._number, counted + self._line)
        self._number, self._line = self._number + count, self._line + count
        return block

    def _is_plainly_quoted(self, piece: bytes) -> bool:
        """Arrow lets a stray quote pass."""
        mark = f"\\x{ord(self._delimiter):02x}"
        cell = rf'(?:"(?:[^"\r\n]|"")*"|[^"{mark}\r\n]*)'
        pattern = rf"^(?:{cell}[{mark}\r\n])*{cell}$"
        return bool(pc.match_substring_regex(pa.scalar(piece), pattern).as_py())
