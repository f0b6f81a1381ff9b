"""Reads a Parquet file into a `Grid`, by writing each typed value as text.

The column names are the header. Numbers and times get the marks that `grid` describes. A value that
cannot be used is only marked here, because the sender's mapping may ignore its column.
"""

from collections.abc import Iterator
from decimal import Decimal
from typing import IO
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from app.iso20022.items import Limits, Unreadable
from app.iso20022.model.structure import brief
from app.iso20022.values import plain
from app.tabular.files import grid
from app.tabular.files.grid import MOMENT, NUMBER, UNUSABLE, Budget, Grid, Row, refusal

_BATCH_ROWS = 4000
_MOST_METADATA_BYTES = 64 * 2**20
# Our own exports are recognised by this column. Their times are in UTC but carry no zone.
_OWN_EXPORT_COLUMN = "time_ns"
# For floats of 16 and 32 bits: how many decimal digits they are sure to keep, and the size from
# which they can no longer hold every whole number.
_NARROW_FLOATS = {16: (3, 2**11), 32: (6, 2**24)}
_READ_ERRORS = (pa.ArrowException, OSError, ValueError, KeyError)


def _damaged(error: Exception) -> Unreadable:
    return refusal(f"The Parquet file is damaged, encrypted or cut off: {brief(str(error))}")


def _open(file: IO[bytes], as_dictionaries: list[str] | None = None) -> pq.ParquetFile:
    try:
        return pq.ParquetFile(
            file,
            read_dictionary=as_dictionaries,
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


def read_parquet(file: IO[bytes], size: int, limits: Limits) -> Grid:
    """Opens a Parquet file of `size` bytes. Its rows are read later, with the grid's blocks."""
    Budget(limits, size).spend(unpacked_size(file))
    schema = _open(file).schema_arrow
    names, flat = (
        schema.names,
        [column.name for column in schema if not pa.types.is_nested(column.type)],
    )
    if len(names) > grid.MOST_COLUMNS:
        raise grid.too_wide(None)
    # Columns are read as dictionaries, which hold each distinct value once. So a long value that
    # every row repeats can be measured, and refused, before it is copied into each row.
    blocks = _blocks(_open(file, flat), Budget(limits, size), limits)
    return Grid("parquet", Row(0, 0, names), blocks)


def _blocks(source: pq.ParquetFile, budget: Budget, limits: Limits) -> Iterator[pa.RecordBatch]:
    """Yields the rows as blocks of text, and checks their sizes before it builds each block."""
    first_row, is_utc = 1, _OWN_EXPORT_COLUMN in map(str.lower, source.schema_arrow.names)
    try:
        for batch in source.iter_batches(_BATCH_ROWS, use_threads=False):
            columns = [_dictionary_encoded(column, is_utc=is_utc) for column in batch.columns]
            sizes = np.full(len(batch), len(columns))
            for texts, codes in columns:
                sizes += pc.binary_length(texts).to_numpy()[codes]
            budget.spend(int(sizes.sum()))
            if len(too_long := np.flatnonzero(sizes > limits.record_bytes)):
                raise grid.too_long(
                    limits, Row(first_row + int(too_long[0]), first_row + int(too_long[0]), [])
                )
            # Start a new block wherever the running size passes a multiple of four `BLOCK_BYTES`.
            edges = np.flatnonzero(np.diff(sizes.cumsum() // (4 * grid.BLOCK_BYTES))) + 1
            for rows in np.split(np.arange(len(batch)), edges):
                cells = [texts.take(codes[rows]) for texts, codes in columns]
                yield grid.block_of(cells, rows + first_row, rows + first_row)
            first_row += len(batch)
    except _READ_ERRORS as error:
        raise _damaged(error) from None


def _dictionary_encoded(column: pa.Array, *, is_utc: bool) -> tuple[pa.Array, np.ndarray]:
    """Returns a column's distinct values as text, and for each row the index of its value.

    A null becomes the empty text.

    >>> texts, codes = _dictionary_encoded(pa.array([7, None, 7]), is_utc=False)
    >>> texts.to_pylist(), codes.tolist()
    (['7', ''], [0, 1, 0])
    """
    if column.null_count == len(column):
        return pa.array([""]), np.zeros(len(column), np.intp)
    if isinstance(column.type, pa.UuidType):
        ids = column.storage.to_pylist()
        column = pa.array([raw_id and str(UUID(bytes=raw_id)) for raw_id in ids], pa.string())
    elif isinstance(column.type, pa.BaseExtensionType):
        column = column.storage
    if pa.types.is_nested(column.type):
        unusable = f"{UNUSABLE}holds a list or a structure. Write it as text, with commas"
        return pa.array(["", unusable]), column.is_valid().cast(pa.int8()).to_numpy()
    encoded = column.dictionary_encode()
    texts = _texts(encoded.dictionary, is_utc=is_utc)
    codes = encoded.indices.cast(pa.int64()).fill_null(len(texts)).to_numpy()
    return pa.concat_arrays([texts, pa.array([""])]), codes


def _texts(values: pa.Array, *, is_utc: bool) -> pa.Array:
    """Writes typed values as marked text. With `is_utc`, a time without a zone is taken as UTC."""
    kind = values.type
    if pa.types.is_timestamp(kind):
        texts = pc.replace_substring(values.cast(pa.timestamp(kind.unit)).cast("string"), " ", "T")
        return pc.binary_join_element_wise(MOMENT, texts, "Z" if kind.tz or is_utc else "", "")
    try:
        texts = values.cast(pa.string())
    except pa.ArrowInvalid:
        # The mapping may ignore this column, so it must not stop the file.
        texts = pa.array(map(_decoded, values.to_pylist()), pa.string())
    if pa.types.is_floating(kind) and kind.bit_width in _NARROW_FLOATS:
        return pa.array(
            (_narrow_float_text(text, kind.bit_width) for text in texts.to_pylist()), pa.string()
        )
    if pa.types.is_decimal(kind) or pa.types.is_floating(kind):
        # All values of a column have the same decimal places, so trailing zeros mean nothing.
        numbers = (plain(Decimal(text)) for text in texts.to_pylist())
        # A whole number of the decimal type needs no mark. It is exact at any length, and it has no
        # decimal point that could be taken for a thousands separator.
        is_exact = pa.types.is_decimal(kind)
        marked = (
            number if is_exact and "." not in number else NUMBER + number for number in numbers
        )
        return pa.array(marked, pa.string())
    if pa.types.is_date(kind):
        return pc.binary_join_element_wise(MOMENT, texts, "")
    unusable = f"{UNUSABLE}holds a character that XML cannot hold"
    # Text that itself starts with one of our marks must not be taken for a typed value.
    is_marked = pc.and_(pc.greater_equal(texts, NUMBER), pc.less(texts, "\x04"))
    return pc.if_else(is_marked, unusable, texts)


def _decoded(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        return UNUSABLE


def _narrow_float_text(text: str, bits: int) -> str:
    """Marks a float of 16 or 32 bits as a number, or as unusable if it may have lost digits."""
    number, (digits, first_gap) = Decimal(text).normalize(), _NARROW_FLOATS[bits]
    if number.is_finite():
        is_short = len(number.as_tuple().digits) <= digits
        if abs(number) >= first_gap or not (is_short or number == int(number)):
            return (
                f"{UNUSABLE}is stored as a {bits}-bit floating-point number, of which only "
                f"{digits} digits are sure. Write the column as a decimal, or as text"
            )
    return NUMBER + plain(number)
