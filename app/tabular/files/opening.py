"""Opens a table with the reader for its format, which is loaded only then."""

from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile

from app.iso20022.stream import Limits
from app.tables.grid import Grid
from app.tables.headings import Headings
from app.tables.options import TableOptions
from app.tables.sniffing import Format


@contextmanager
def open_grid(
    format: Format, chunks: Iterator[bytes], options: TableOptions, limits: Limits
) -> Iterator[Grid]:
    find_header = Headings(options.parsed_mapping()).find_header
    if format == "csv":
        from app.tables.delimited import read_delimited

        yield read_delimited(chunks, options.encoding, limits, find_header)
        return
    # Both have their directory at the end.
    with TemporaryFile() as file, TemporaryFile() as strings:
        size = sum(map(file.write, chunks))
        if format == "parquet":
            from app.tables.parquet import read_parquet

            yield read_parquet(file, size, limits)
        else:
            from app.tables.workbook import read_sheet
            from app.tables.workbook_parts import Workbook

            yield read_sheet(Workbook(file, strings, limits), size, options.sheet, find_header)
