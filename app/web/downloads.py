"""Files going out: their formats, names and headers."""

import csv
import hashlib
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain
from typing import Any, Literal, NamedTuple, get_args

from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from app.access.scope import Caller
from app.iso20022 import values
from app.iso20022.definitions import Definition
from app.iso20022.schema import MESSAGE_MODELS

Format = Literal["xml", "json", "csv", "parquet", "zip"]
MEDIA_TYPES = {
    "xml": "application/xml",
    "json": "application/json",
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "zip": "application/zip",
    "bin": "application/octet-stream",
}
Kind = Literal["text", "decimal", "integer", "boolean", "instant", "date"]
Rows = Iterable[list[Sequence[Any]]]

_ROW_GROUP = 20_000
# A spreadsheet would run these as a formula. The apostrophe is among them so that removing one
# leading apostrophe always gives the text as sent.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


class Column(NamedTuple):
    name: str
    kind: Kind = "text"


@dataclass
class Download:
    name: str
    chunks: Iterator[bytes]
    next_cursor: str | None = None


def file_name(*parts: object, extension: str) -> str:
    """ESMA's pattern: Sender_FileType_Recipient_Key1_Key2."""
    safe = (re.sub(r"[^A-Za-z0-9-]", "", str(part)) for part in parts)
    return f"{'_'.join(safe)}.{extension}"


def party_name(caller: Caller) -> str:
    """The caller, as a file's or an envelope's recipient."""
    if caller.role == "authority":
        return f"NCA{caller.country}"
    return caller.named_entities[0] if caller.named_entities else caller.role.upper()


def attachment(download: Download, headers: dict[str, str] | None = None) -> Response:
    disposition = {"Content-Disposition": f'attachment; filename="{download.name}"'}
    media_type = MEDIA_TYPES[download.name.rpartition(".")[2]]
    return StreamingResponse(download.chunks, 200, disposition | (headers or {}), media_type)


def ledger_export(request: Request, download: Download | None, position: int) -> Response:
    headers = {"Ledger-Position": str(position)}
    if download is None:
        return Response(status_code=204, headers=headers)
    if download.next_cursor:
        following = request.url.include_query_params(as_of=position, cursor=download.next_cursor)
        headers["Link"] = f'<{following}>; rel="next"'
    return attachment(download, headers)


def file_responses(
    formats: Iterable[str], *definitions: Definition, headers: dict[str, Any] | None = None
) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`. Bytes come first, so that generated clients return a file."""
    binary = {"schema": {"type": "string", "format": "binary"}}
    content: dict[str, Any] = {MEDIA_TYPES[name]: binary for name in ("bin", *formats)}
    models = [{"$ref": f"#/components/schemas/{MESSAGE_MODELS[d].__name__}"} for d in definitions]
    if models:
        content[MEDIA_TYPES["json"]] = {"schema": {"anyOf": models} if models[1:] else models[0]}
    return {200: {"description": "The file.", "content": content, "headers": headers or {}}}


def export_responses(definition: Definition) -> dict[int | str, dict[str, Any]]:
    position = {"description": "The ledger position read.", "schema": {"type": "integer"}}
    link = {"description": "The next page, at the same position.", "schema": {"type": "string"}}
    headers = {"Ledger-Position": position}
    found = file_responses(get_args(Format), definition, headers=headers | {"Link": link})
    return found | {204: {"description": "Nothing matches.", "headers": headers}}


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


def csv_file(columns: Sequence[Column], batches: Rows) -> Iterator[bytes]:
    text_cells = [index for index, column in enumerate(columns) if column.kind == "text"]
    flag_cells = [index for index, column in enumerate(columns) if column.kind == "boolean"]
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(column.name for column in columns)
    for batch in chain(batches, [[]]):
        for row in map(list, batch):
            for index in text_cells:
                if row[index] and row[index].startswith(_FORMULA_STARTS):
                    row[index] = "'" + row[index]
            for index in flag_cells:
                row[index] = {True: "true", False: "false", None: None}[row[index]]
            writer.writerow(row)
        yield buffer.getvalue().encode()
        buffer.seek(0)
        buffer.truncate()


def parquet_file(columns: Sequence[Column], batches: Rows) -> Iterator[bytes]:
    import pyarrow as pa  # Large, and only this format needs it.
    import pyarrow.parquet as pq

    # Times are UTC but carry no zone: with one, DuckDB would drop their nanoseconds.
    kinds: dict[Kind, tuple[Any, Any]] = {
        "text": (pa.string(), None),
        "decimal": (pa.decimal128(38, 17), Decimal),
        "integer": (pa.int64(), int),
        "boolean": (pa.bool_(), None),
        "instant": (pa.timestamp("ns"), values.instant),
        "date": (pa.date32(), values.day_of),
    }
    schema = pa.schema([(column.name, kinds[column.kind][0]) for column in columns])

    def array(column: Column, cells: Sequence[Any]) -> Any:
        kind, convert = kinds[column.kind]
        converted = (
            [None if cell is None else convert(cell) for cell in cells] if convert else cells
        )
        return pa.array(converted, kind)

    pipe, group = _Pipe(), []
    writer = pq.ParquetWriter(pipe, schema, compression="zstd")
    for batch in batches:
        if batch:
            group.append(
                pa.record_batch(list(map(array, columns, zip(*batch, strict=True))), schema)
            )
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
