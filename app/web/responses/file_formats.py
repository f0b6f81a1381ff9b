"""Writes CSV, Parquet and zip files as a stream of chunks, so that no file is held in memory.

The table writers take a list of columns, and the rows in batches. They turn each batch into
columns, because values repeat within a column, and each distinct value then needs converting only
once.
"""

import csv
import hashlib
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from app.access.receipts import DIGESTS_FILE, SIGNATURE_FILE
from app.iso20022 import values
from app.tabular.files.detection import FORMULA_STARTS
from app.web.responses.downloads import Download

# What a column holds. An `any_instant` may be in a year that 64 bits of nanoseconds cannot reach,
# and Parquet then gets a null for it.
Kind = Literal["text", "decimal", "integer", "boolean", "instant", "any_instant", "date"]
# Batches of rows. A row has one value for each column.
Rows = Iterable[Sequence[Sequence[Any]]]

_ROWS_PER_GROUP = 20_000
_BOOLEAN_TEXTS = {True: "true", False: "false", None: ""}
_NEEDS_QUOTES = re.compile('[,"\r\n]').search


class Column(NamedTuple):
    name: str
    kind: Kind = "text"


class _Pipe(io.RawIOBase):
    """Lets a library that writes to a file feed a generator."""

    def __init__(self) -> None:
        self._waiting = bytearray()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._waiting += data
        return len(data)

    def drain(self) -> bytes:
        """Returns the bytes that were written since the last call, and forgets them."""
        data, self._waiting = bytes(self._waiting), bytearray()
        return data


def _converted(cells: Sequence[Any], convert: Callable[[Any], Any]) -> Sequence[Any]:
    """Returns the cells with `convert` applied, once for each distinct value. None stays None."""
    converted = {cell: convert(cell) for cell in set(cells) - {None}}
    return list(map(converted.get, cells)) if converted else cells


def _csv_cells(column: Column, cells: Sequence[Any]) -> Sequence[str]:
    """Returns one column's cells as CSV fields, quoted where they need it.

    Text that a spreadsheet would run as a formula gets an apostrophe before it.

    >>> _csv_cells(Column("name"), ["a,b", None, "=1+1"])
    ['"a,b"', '', "'=1+1"]
    """
    if cells[0] is None and cells.count(None) == len(cells):
        return [""] * len(cells)
    if column.kind == "boolean":
        return [_BOOLEAN_TEXTS[cell] for cell in cells]
    texts = {cell: str(cell) for cell in set(cells)} | {None: ""}
    if column.kind == "text" or _NEEDS_QUOTES("".join(texts.values())):
        for cell, text in texts.items():
            if column.kind == "text" and text.startswith(FORMULA_STARTS):
                texts[cell] = text = "'" + text
            if _NEEDS_QUOTES(text):
                texts[cell] = '"' + text.replace('"', '""') + '"'
    return list(map(texts.__getitem__, cells))


def csv_file(columns: Sequence[Column], batches: Rows) -> Iterator[bytes]:
    """Yields a CSV file: first the headings, and then one chunk for each batch.

    The rows do not go through `csv.writer`. Many columns are empty, and it would spend as long on
    an empty cell as on any other.

    >>> columns = [Column("id"), Column("size", "integer")]
    >>> b"".join(csv_file(columns, [[("A", 5), ("B", None)]])).splitlines()
    [b'id,size', b'A,5', b'B,']
    """
    buffer = io.StringIO()
    csv.writer(buffer).writerow(column.name for column in columns)
    yield buffer.getvalue().encode()
    for batch in filter(None, batches):
        fields_by_column = map(_csv_cells, columns, zip(*batch, strict=True))
        lines = map(",".join, zip(*fields_by_column, strict=True))
        yield "\r\n".join([*lines, ""]).encode()


def _without_surplus_zeros(number: str) -> Decimal:
    """Returns the number without trailing zeros, which Arrow would count among its 38 digits."""
    return Decimal(number).normalize(values.EXACT)


def _nanoseconds_if_they_fit(text: str) -> int | None:
    nanoseconds = values.any_instant(text)
    return nanoseconds if abs(nanoseconds) < 2**63 - 1 else None


def parquet_file(columns: Sequence[Column], batches: Rows) -> Iterator[bytes]:
    """Yields a Parquet file, in one chunk for each row group.

    >>> import pyarrow.parquet as pq
    >>> chunks = parquet_file([Column("size", "integer")], [[("5",), (None,)]])
    >>> pq.read_table(io.BytesIO(b"".join(chunks))).to_pydict()
    {'size': [5, None]}
    """
    # PyArrow is slow to import, and only this format needs it.
    import pyarrow as pa
    import pyarrow.parquet as pq

    # Each kind has an Arrow type, and may have a function that converts a cell to it. Times are in
    # UTC but carry no zone, because with a zone DuckDB would drop their nanoseconds.
    kinds: dict[Kind, tuple[Any, Any]] = {
        "text": (pa.string(), None),
        "decimal": (pa.decimal128(38, 17), _without_surplus_zeros),
        "integer": (pa.int64(), int),
        "boolean": (pa.bool_(), None),
        "instant": (pa.timestamp("ns"), values.instant),
        "any_instant": (pa.timestamp("ns"), _nanoseconds_if_they_fit),
        "date": (pa.date32(), values.day_of),
    }
    schema = pa.schema([(column.name, kinds[column.kind][0]) for column in columns])

    def array(column: Column, cells: Sequence[Any]) -> Any:
        kind, convert = kinds[column.kind]
        if cells[0] is None and cells.count(None) == len(cells):
            return pa.nulls(len(cells), kind)
        return pa.array(_converted(cells, convert) if convert else cells, kind)

    pipe, group = _Pipe(), []
    writer = pq.ParquetWriter(pipe, schema, compression="zstd")
    for batch in batches:
        if batch:
            cells = list(zip(*batch, strict=True))
            group.append(pa.record_batch(list(map(array, columns, cells)), schema))
        if sum(map(len, group)) >= _ROWS_PER_GROUP:
            writer.write_table(pa.Table.from_batches(group))
            group.clear()
            yield pipe.drain()
    if group:
        writer.write_table(pa.Table.from_batches(group))
    writer.close()
    yield pipe.drain()


TABLE_WRITERS = {"csv": csv_file, "parquet": parquet_file}


def zip_file(
    pages: Iterable[Download], sign: Callable[[bytes], bytes] | None = None
) -> Iterator[bytes]:
    """Yields a zip archive of the pages, and then of a file that lists their digests.

    If `sign` is given, a last file holds the signature that it makes of that list.
    """
    pipe, checksums = _Pipe(), ""
    archive = zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    for page in pages:
        digest = hashlib.sha256()
        with archive.open(page.name, "w", force_zip64=True) as member:
            for chunk in page.chunks:
                digest.update(chunk)
                member.write(chunk)
                yield pipe.drain()
        checksums += f"{digest.hexdigest()}  {page.name}\n"
    archive.writestr(DIGESTS_FILE, checksums)
    if sign:
        archive.writestr(SIGNATURE_FILE, sign(checksums.encode()))
    archive.close()
    yield pipe.drain()
