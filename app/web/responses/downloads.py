"""Files going out over HTTP: their names, headers and place in the OpenAPI document."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, get_args

from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from app.access.scope import Caller
from app.iso20022.definitions import Definition
from app.iso20022.model.generated_schemas import MESSAGE_MODELS
from app.web.requests.bodies import BINARY

Format = Literal["xml", "json", "csv", "parquet", "zip"]
MEDIA_TYPES = {
    "xml": "application/xml",
    "json": "application/json",
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "zip": "application/zip",
    "bin": "application/octet-stream",
}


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


def is_head(request: Request) -> bool:
    return bool(getattr(request.state, "is_head", False))


def audited_as(request: Request, action: str) -> str:
    """A HEAD tells whether there is a file, but gives none of it."""
    return f"{action}.head" if is_head(request) else action


def attachment(
    download: Download, headers: dict[str, str] | None = None, kind: str | None = None
) -> Response:
    """`kind` picks the media type where the name's extension should not."""
    disposition = {"Content-Disposition": f'attachment; filename="{download.name}"'}
    media_type = MEDIA_TYPES[kind or download.name.rpartition(".")[2]]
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
    content: dict[str, Any] = {MEDIA_TYPES[name]: {"schema": BINARY} for name in ("bin", *formats)}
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
