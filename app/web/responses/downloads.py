"""Sends files over HTTP: their names, their headers, and their entries in the OpenAPI document."""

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
    """A file to send. If it is one page of an export, `next_cursor` leads to the next page."""

    name: str
    chunks: Iterator[bytes]
    next_cursor: str | None = None


def file_name(*parts: object, extension: str) -> str:
    """Joins the parts into a file name, keeping only their letters, digits and hyphens.

    Callers follow the pattern of ESMA, the EU's markets authority:
    Sender_FileType_Recipient_Key1_Key2.

    >>> file_name("HUB", "auth.113", "NCADE", 1, extension="xml")
    'HUB_auth113_NCADE_1.xml'
    """
    safe = (re.sub(r"[^A-Za-z0-9-]", "", str(part)) for part in parts)
    return f"{'_'.join(safe)}.{extension}"


def party_name(caller: Caller) -> str:
    """Returns the caller's name as the recipient of a file or of a message's envelope.

    An authority is named NCA (national competent authority), followed by its country.
    """
    if caller.role == "authority":
        return f"NCA{caller.country}"
    return caller.named_entities[0] if caller.named_entities else caller.role.upper()


def is_head(request: Request) -> bool:
    """Tells whether the client sent HEAD. The middleware shows such a request to routes as GET."""
    return bool(getattr(request.state, "is_head", False))


def audited_as(request: Request, action: str) -> str:
    """Returns the action's name for the audit trail, with `.head` added for a HEAD request.

    The trail tells them apart because HEAD shows whether there is a file, but gives none of it.
    """
    return f"{action}.head" if is_head(request) else action


def attachment(
    download: Download, headers: dict[str, str] | None = None, kind: str | None = None
) -> Response:
    """Returns a response that streams the file, for the client to save under its name.

    The media type follows from the name's extension, unless `kind` gives a key of `MEDIA_TYPES`.
    """
    disposition = {"Content-Disposition": f'attachment; filename="{download.name}"'}
    media_type = MEDIA_TYPES[kind or download.name.rpartition(".")[2]]
    return StreamingResponse(download.chunks, 200, disposition | (headers or {}), media_type)


def ledger_export(request: Request, download: Download | None, position: int) -> Response:
    """Returns one page of an export that was read at a ledger position, or 204 if there is none.

    The link to the next page repeats the position, so that all pages show the same state of the
    records, whatever is submitted meanwhile.
    """
    headers = {"Ledger-Position": str(position)}
    if download is None:
        return Response(status_code=204, headers=headers)
    if download.next_cursor:
        next_page = request.url.include_query_params(as_of=position, cursor=download.next_cursor)
        headers["Link"] = f'<{next_page}>; rel="next"'
    return attachment(download, headers)


def file_responses(
    formats: Iterable[str], *definitions: Definition, headers: dict[str, Any] | None = None
) -> dict[int | str, dict[str, Any]]:
    """Describes a file in these formats, for the `responses` argument of a route.

    `definitions` are the ISO 20022 messages that its JSON form can hold. The binary media type
    comes first, so that generated clients return a file.
    """
    content: dict[str, Any] = {MEDIA_TYPES[name]: {"schema": BINARY} for name in ("bin", *formats)}
    models = [{"$ref": f"#/components/schemas/{MESSAGE_MODELS[d].__name__}"} for d in definitions]
    if models:
        content[MEDIA_TYPES["json"]] = {
            "schema": {"anyOf": models} if len(models) > 1 else models[0]
        }
    return {200: {"description": "The file.", "content": content, "headers": headers or {}}}


def export_responses(definition: Definition) -> dict[int | str, dict[str, Any]]:
    """Describes what `ledger_export` can answer, for the `responses` argument of a route."""
    position = {"description": "The ledger position read.", "schema": {"type": "integer"}}
    link = {"description": "The next page, at the same position.", "schema": {"type": "string"}}
    headers = {"Ledger-Position": position}
    responses = file_responses(get_args(Format), definition, headers=headers | {"Link": link})
    return responses | {204: {"description": "Nothing matches.", "headers": headers}}
