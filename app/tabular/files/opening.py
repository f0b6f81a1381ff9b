"""Opens a table with the reader for its format. Each reader is imported only when it is needed."""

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
    """Opens the table as a `Grid`, whose blocks must be read before the `with` block ends."""
    find_header = Headings(options.parsed_mapping()).find_header
    if format == "csv":
        from app.tabular.files.csv_reader import read_delimited

        yield read_delimited(chunks, options, limits, find_header)
        return
    # Both xlsx and Parquet have their index at the end, so the whole file is first written to disk.
    # The second temporary file is for a workbook's shared strings.
    with TemporaryFile() as file, TemporaryFile() as strings:
        size = sum(map(file.write, chunks))
        if format == "parquet":
            from app.tabular.files.parquet_reader import read_parquet

            yield read_parquet(file, size, options, limits)
        else:
            from app.tabular.files.xlsx_parts import Workbook
            from app.tabular.files.xlsx_reader import read_sheet

            workbook = Workbook(file, strings, limits, is_released=options.is_released)
            yield read_sheet(workbook, size, options.sheet, find_header)
