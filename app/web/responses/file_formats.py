"""Writes CSV, Parquet and zip files as a stream of chunks."""

import csv
import hashlib
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from app.iso20022 import values
from app.tabular.files.detection import FORMULA_STARTS
from app.web.responses.downloads import Download

# An `any_instant` may be in a year that a count of nanoseconds cannot reach.
Kind = Literal["text", "decimal", "integer", "boolean", "instant", "any_instant", "date"]
Rows = Iterable[Sequence[Sequence[Any]]]

_ROW_GROUP = 20_000
_FLAGS = {True: "true", False: "false", None: ""}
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
        data, self._waiting = bytes(self._waiting), bytearray()
        return data


def _converted(cells: Sequence[Any], convert: Callable[[Any], Any]) -> Sequence[Any]:
    """Each distinct value once."""
    converted = {cell: convert(cell) for cell in set(cells) - {None}}
    return list(map(converted.get, cells)) if converted else cells


def _csv_cells(column: Column, cells: Sequence[Any]) -> Sequence[str]:
    if cells[0] is None and cells.count(None) == len(cells):
        return [""] * len(cells)
    if column.kind == "boolean":
        return [_FLAGS[cell] for cell in cells]
    written = {cell: str(cell) for cell in set(cells)} | {None: ""}
    if column.kind == "text" or _NEEDS_QUOTES("".join(written.values())):
        for cell, text in written.items():
            if column.kind == "text" and text.startswith(FORMULA_STARTS):
                written[cell] = text = "'" + text
            if _NEEDS_QUOTES(text):
                written[cell] = '"' + text.replace('"', '""') + '"'
    return list(map(written.__getitem__, cells))


def csv_file(columns: Sequence[Column], batches: Rows) -> Iterator[bytes]:
    """Column by column: `csv.writer` would spend as long on each empty cell as on any other."""
    buffer = io.StringIO()
    csv.writer(buffer).writerow(column.name for column in columns)
    yield buffer.getvalue().encode()
    for batch in filter(None, batches):
        cells = map(_csv_cells, columns, zip(*batch, strict=True))
        yield "\r\n".join([*map(",".join, zip(*cells, strict=True)), ""]).encode()


def _without_surplus_zeros(number: str) -> Decimal:
    """Arrow counts every digit written against its 38, trailing zeros too."""
    return Decimal(number).normalize(values.EXACT)


def _nanoseconds_if_they_fit(text: str) -> int | None:
    nanoseconds = values.any_instant(text)
    return nanoseconds if abs(nanoseconds) < 2**63 - 1 else None


def parquet_file(columns: Sequence[Column], batches: Rows) -> Iterator[bytes]:
    import pyarrow as pa  # Large, and only this format needs it.
    import pyarrow.parquet as pq

    # Times are UTC but carry no zone: with one, DuckDB would drop their nanoseconds.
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
        if sum(map(len, group)) >= _ROW_GROUP:
            writer.write_table(pa.Table.from_batches(group))
            group.clear()
            yield pipe.drain()
    if group:
        writer.write_table(pa.Table.from_batches(group))
    writer.close()
    yield pipe.drain()


TABLE_WRITERS = {"csv": csv_file, "parquet": parquet_file}


def zip_file(pages: Iterable[Download]) -> Iterator[bytes]:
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
    archive.writestr("SHA256SUMS", checksums)
    archive.close()
    yield pipe.drain()
