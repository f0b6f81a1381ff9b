"""Opens a table with the reader for its format, which is loaded only then."""

from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile

from app.iso20022.items import Limits
from app.tabular.fields.headings import Headings
from app.tabular.files.detection import Format
from app.tabular.files.grid import Grid
from app.tabular.options import TableOptions


@contextmanager
def open_grid(
    format: Format, chunks: Iterator[bytes], options: TableOptions, limits: Limits
) -> Iterator[Grid]:
    find_header = Headings(options.parsed_mapping()).find_header
    if format == "csv":
        from app.tabular.files.csv_reader import read_delimited

        yield read_delimited(chunks, options.encoding, limits, find_header)
        return
    # Both have their directory at the end.
    with TemporaryFile() as file, TemporaryFile() as strings:
        size = sum(map(file.write, chunks))
        if format == "parquet":
            from app.tabular.files.parquet_reader import read_parquet

            yield read_parquet(file, size, limits)
        else:
            from app.tabular.files.xlsx_parts import Workbook
            from app.tabular.files.xlsx_reader import read_sheet

            yield read_sheet(Workbook(file, strings, limits), size, options.sheet, find_header)
