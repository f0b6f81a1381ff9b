"""Reads a Parquet file into a `Grid`, by writing each typed value as text.

The column names are the header. `parquet_values` writes the values of each column.
"""

import json
import re
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from app.iso20022.items import Limits, Unreadable
from app.iso20022.model.structure import brief
from app.tabular.fields.events import EVENTS
from app.tabular.fields.headings import column_named, key_of
from app.tabular.fields.totals import DAILY_TOTALS
from app.tabular.files import grid
from app.tabular.files.grid import Budget, Grid, Row, refusal
from app.tabular.files.parquet_values import (
    LENGTH_OF_TIME,
    Encoded,
    Reading,
    dictionary_encoded,
    int96_encoded,
)
from app.tabular.options import DATE_PART, Mapping, TableOptions

_BATCH_ROWS = 4000
_MOST_METADATA_BYTES = 64 * 2**20
# Our own exports are recognised by this column. Their times are in UTC but carry no zone.
_OWN_EXPORT_COLUMN = "time_ns"
# These are the names under which pandas and Dask store an index that has no name.
_UNNAMED_INDEX = re.compile(r"__index_level_[0-9]+__|__null_dask_index__")
_MOVED_TO_UTC = (
    "is a clock time that was moved to UTC, so it may belong to another day. Write the date and "
    "the time as one timestamp"
)
_READ_ERRORS = (pa.ArrowException, OSError, ValueError, KeyError)


def _damaged(error: Exception) -> Unreadable:
    return refusal(f"The Parquet file is damaged, encrypted or cut off: {brief(str(error))}")


def _open(
    file: IO[bytes], as_dictionaries: list[str] | None = None, int96_unit: str = "ns"
) -> pq.ParquetFile:
    try:
        return pq.ParquetFile(
            file,
            read_dictionary=as_dictionaries,
            coerce_int96_timestamp_unit=int96_unit,
            buffer_size=64 * 1024,
            pre_buffer=False,
            thrift_string_size_limit=_MOST_METADATA_BYTES,
            page_checksum_verification=True,
        )
    except _READ_ERRORS as error:
        raise _damaged(error) from None


def unpacked_size(file: IO[bytes]) -> int:
    """Estimates from the file's metadata how many bytes its cells would take as text."""
    metadata = _open(file).metadata
    stored = sum(metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups))
    return int(max(stored, metadata.num_rows * metadata.num_columns * 2))


def read_parquet(file: IO[bytes], size: int, options: TableOptions, limits: Limits) -> Grid:
    """Opens a Parquet file of `size` bytes. Its rows are read later, with the grid's blocks."""
    Budget(limits, size).spend(unpacked_size(file))
    source = _open(file)
    schema = source.schema_arrow
    if len(schema) > grid.MOST_COLUMNS:
        raise grid.too_wide(None)
    if not (readings := _readings(source, options)):
        raise refusal("The Parquet file has no column of data.")
    blocks = _blocks(_batches(file, readings), Budget(limits, size), limits)
    return Grid("parquet", Row(0, 0, [schema[index].name for index in readings]), blocks)


def _readings(source: pq.ParquetFile, options: TableOptions) -> dict[int, Reading]:
    """Returns how each column is read, by its index. A data frame's row numbers are left out."""
    schema, mapping = source.schema_arrow, options.parsed_mapping()
    is_own_export = _OWN_EXPORT_COLUMN in map(str.lower, schema.names)
    if options.is_released:
        return dict.fromkeys(range(len(schema)), Reading(is_own_export, is_released=True))
    # The type INT96 does not say what zone its times are in, but Spark always writes UTC.
    is_from_spark = any(key.startswith(b"org.apache.spark.") for key in schema.metadata or ())
    in_utc = _int96_columns(source) if is_from_spark else set()
    readings, faults = {}, dict(_faults_of_types(source))
    for index, column in enumerate(schema):
        targets = _mapped_to(mapping, column.name)
        is_row_number = _UNNAMED_INDEX.fullmatch(column.name) and pa.types.is_integer(column.type)
        if targets or not is_row_number:
            holds_days = any(map(_is_a_day, targets or [column.name]))
            readings[index] = Reading(
                is_own_export or column.name in in_utc,
                holds_days,
                fault=faults.get(column.name, ""),
            )
    return readings


def _faults_of_types(source: pq.ParquetFile) -> Iterator[tuple[str, str]]:
    """Yields the name of each column that Arrow would misread, and the reason to refuse it."""
    # Arrow has long marked every clock time as UTC, so the mark is trusted only from DuckDB.
    is_from_duckdb = (source.metadata.created_by or "").startswith("DuckDB")
    for column in source.schema:
        if column.converted_type == "INTERVAL":
            yield column.path, LENGTH_OF_TIME
        elif is_from_duckdb and _is_a_clock_in_utc(column.logical_type):
            yield column.path, _MOVED_TO_UTC


def _is_a_clock_in_utc(kind: pq.ParquetLogicalType) -> bool:
    return bool(kind.type == "TIME" and json.loads(kind.to_json())["isAdjustedToUTC"])


def _int96_columns(source: pq.ParquetFile) -> set[str]:
    """Returns the names of the columns of the old timestamp type, which Spark still writes."""
    return {column.path for column in source.schema if column.physical_type == "INT96"}


def _mapped_to(mapping: Mapping, heading: str) -> list[str]:
    """Returns the names of our columns that the mapping gives for a heading."""
    for mapped, names in mapping.columns.items():
        if key_of(mapped) == key_of(heading):
            return [names] if isinstance(names, str) else names
    return []


def _is_a_day(name: str) -> bool:
    """Tells whether the name is that of a column of days, or of the date of a time."""
    return name.endswith(DATE_PART) or any(
        layout.headings[column].kind == "date"
        for layout in (EVENTS, DAILY_TOTALS)
        if (column := column_named(layout, name))
    )


def _batches(file: IO[bytes], readings: dict[int, Reading]) -> Iterator[list[Encoded]]:
    """Yields the columns that have a reading, for a few thousand rows at a time."""
    # Columns are read as dictionaries, which hold each distinct value once. So a long value that
    # every row repeats can be measured, and refused, before it is copied into each row.
    schema = _open(file).schema_arrow
    flat = [column.name for column in schema if not pa.types.is_nested(column.type)]
    source = _open(file, flat)
    int96_names = _int96_columns(source)
    int96 = {
        index
        for index, reading in readings.items()
        if schema[index].name in int96_names and not reading.is_released
    }
    # `int96_encoded` explains why such a file is read twice.
    in_seconds = (
        _open(file, flat, "s").iter_batches(_BATCH_ROWS, use_threads=False) if int96 else None
    )
    for batch in source.iter_batches(_BATCH_ROWS, use_threads=False):
        seconds = next(in_seconds) if in_seconds else batch
        yield [
            int96_encoded(batch.column(index), seconds.column(index), reading)
            if index in int96
            else dictionary_encoded(batch.column(index), reading)
            for index, reading in readings.items()
        ]


def _blocks(
    batches: Iterator[list[Encoded]], budget: Budget, limits: Limits
) -> Iterator[pa.RecordBatch]:
    """Yields the rows as blocks of text, and checks their sizes before it builds each block."""
    first_row = 1
    try:
        for columns in batches:
            count = len(columns[0][1])
            sizes = np.full(count, len(columns))
            for texts, codes in columns:
                sizes += pc.binary_length(texts).to_numpy()[codes]
            budget.spend(int(sizes.sum()))
            if len(too_long := np.flatnonzero(sizes > limits.record_bytes)):
                raise grid.too_long(
                    limits, Row(first_row + int(too_long[0]), first_row + int(too_long[0]), [])
                )
            # Start a new block wherever the running size passes a multiple of four `BLOCK_BYTES`.
            edges = np.flatnonzero(np.diff(sizes.cumsum() // (4 * grid.BLOCK_BYTES))) + 1
            for rows in np.split(np.arange(count), edges):
                cells = [texts.take(codes[rows]) for texts, codes in columns]
                yield grid.block_of(cells, rows + first_row, rows + first_row)
            first_row += count
    except _READ_ERRORS as error:
        raise _damaged(error) from None
