"""Reads the body and the options of a request that submits a file.

The body is the file itself, or a multipart form that holds it. As it streams into an `Upload`, its
size is limited and its `Content-Digest` is verified. Options may come in the query or in the form.
"""

import asyncio
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from anyio import to_thread
from fastapi import Depends, Query, Request
from pydantic import BaseModel, Field, ValidationError

from app.access.request_signatures import SignedRequest, verify_request
from app.access.scope import Caller
from app.intake.api.multipart import Form, file_name, open_form
from app.intake.files.reading import ONLY_FOR_TABLES
from app.intake.files.unpack import CHUNK_BYTES
from app.intake.mappings.options import ABOUT_MAPPING_NAME, SentTableOptions
from app.intake.originals import Upload
from app.patterns import ENTITY, in_words
from app.problems import Problem, bad_parameter
from app.tabular.options import ABOUT, DateOrder, DecimalMark, TableOptions, mapping_text
from app.web.requests.bodies import RequestDigests, bounded_chunks
from app.web.requests.dependencies import unauthenticated
from app.web.requests.parameters import Day

LONGEST_PAGE_SET_NAME = 140
_Options = TypeVar("_Options", bound=BaseModel)


class SubmitOptions(BaseModel):
    """What a sender may say in the query or in a form."""

    dry_run: bool = False
    page_set: Annotated[str, Field(min_length=1, max_length=LONGEST_PAGE_SET_NAME)] | None = None
    replace: bool = False


def checked_signature(request: Request, caller: Caller, *parameters: str) -> dict[str, str] | None:
    """Verifies the request's signature, and returns it for storing. Raises 401 if it is bad.

    Returns None if the caller's key has no public key, and so need not sign. The signature must
    also cover the named query `parameters`.
    """
    if caller.public_key is None:
        return None
    # A sender that bypasses the proxy signs the path without the proxy's prefix, so try both.
    bare = request.url.replace(path=request.url.path.removeprefix(request.scope["root_path"]))
    reasons = []
    for url in dict.fromkeys([str(request.url), str(bare)]):
        try:
            message = SignedRequest(request.method, url, request.headers)
            return verify_request(message, caller.public_key, parameters)
        except ValueError as error:
            reasons.append(str(error))
    detail = "This key's submissions need a valid RFC 9421 signature over Content-Digest"
    raise unauthenticated(f"{detail}: {reasons[0]}.", "bad_signature")


def _query(name: str, **limits: Any) -> Any:
    """Declares a query parameter for tables, with its shared description."""
    return Query(alias=name, description=ABOUT[name], **limits)


async def _table_parameters(
    entity: Annotated[str | None, _query("entity", pattern=ENTITY)] = None,
    report_id: Annotated[str | None, _query("report_id", min_length=1, max_length=140)] = None,
    first_day: Annotated[Day | None, _query("from")] = None,
    last_day: Annotated[Day | None, _query("to")] = None,
    decimal: Annotated[DecimalMark | None, _query("decimal")] = None,
    date_order: Annotated[DateOrder | None, _query("date_order")] = None,
    encoding: Annotated[str | None, _query("encoding")] = None,
    sheet: Annotated[str | None, _query("sheet")] = None,
    mapping: Annotated[str | None, _query("mapping")] = None,
    mapping_name: Annotated[str | None, Query(description=ABOUT_MAPPING_NAME)] = None,
) -> SentTableOptions:
    given = {"entity": entity, "report_id": report_id, "from": first_day, "to": last_day}
    given |= {"decimal": decimal, "date_order": date_order, "encoding": encoding}
    given |= {"sheet": sheet, "mapping": mapping, "mapping_name": mapping_name}
    return validated(SentTableOptions, given)


TableParameters = Annotated[SentTableOptions, Depends(_table_parameters)]


def validated(model: type[_Options], given: Mapping[str, object]) -> _Options:
    """Builds the options from the given values, or raises a problem naming the first bad one."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        reason = in_words(dict(first))
        if not reason.endswith("?"):
            reason += "."
        raise bad_parameter(str(first["loc"][0]), reason) from None


def with_form_fields(request: Request, query: _Options, fields: dict[str, bytes]) -> _Options:
    """Returns the query's options, together with the form's fields that belong to the same model.

    An option may be given in both places only if it has the same value in both.
    """
    from_query = query.model_dump(by_alias=True)
    from_form = {
        name: mapping_text(value).encode() if name == "mapping" else value
        for name, value in fields.items()
        if name in from_query
    }
    if not from_form:
        return query
    for name, value in from_form.items():
        if b"\0" in value:
            raise bad_parameter(name, "It holds a NUL character.")
    # Pydantic decodes bytes for a `str` field, but does not match them against a `Literal`.
    texts = {
        name: value.decode() if value.isascii() else value for name, value in from_form.items()
    }
    merged = validated(type(query), from_query | texts)
    for name, value in merged.model_dump(by_alias=True).items():
        if name in request.query_params and value != from_query[name]:
            raise bad_parameter(name, "The form and the query give different values.")
    return merged


def refuse_for_a_message(table: TableOptions, upload: Upload) -> None:
    """Refuses options for a table if the upload is plainly XML or JSON.

    A packed message cannot be recognised this early. It is rejected when it is unpacked.
    """
    if (given := table.given()) and upload.start.lstrip().startswith((b"<", b"{")):
        raise bad_parameter(next(iter(given)), f"It {ONLY_FOR_TABLES}")


class _Body:
    """Digests a body, and passes it to the upload: directly, or through a `Form` if it is one."""

    def __init__(self, request: Request, upload: Upload, signed: bool) -> None:
        self._headers, self._upload, self._signed = request.headers, upload, signed
        self._digests = RequestDigests(request)
        self._form: Form | None = None
        self._started = False

    def write(self, data: bytes) -> None:
        self._digests.update(data)
        if self._started:
            (self._form or self._upload).write(data)
        else:
            self._started = True
            self._start(data)

    def finish(self) -> dict[str, bytes]:
        """Verifies the digests, and returns the form's fields, if there is a form."""
        self._digests.finish()
        if self._form is None:
            return {}
        self._form.finish()
        return self._form.fields

    def _start(self, data: bytes) -> None:
        """Decides from the body's first piece whether it is a form, and passes that piece on."""
        self._form = open_form(data, self._headers.get("content-type", ""), self._upload)
        if self._form is None:
            self._upload.file_name = file_name(self._headers.get("content-disposition", ""))
            self._upload.write(data)
        elif self._signed:
            detail = (
                "Send a signed file as the body itself, so that the bytes kept are those signed."
            )
            raise Problem(422, "bad_form", detail)


async def read_body(
    request: Request, upload: Upload, most_bytes: int, *, signed: bool
) -> dict[str, bytes]:
    """Streams the request's file into `upload`, and returns the form's fields, if any.

    A `signed` request may not be a form, because the stored bytes must be those that were signed.
    """
    body, buffer = _Body(request, upload, signed), bytearray()
    # One piece is digested and compressed while the next arrives.
    writing: asyncio.Task[None] | None = None
    try:
        async for chunk in bounded_chunks(request, most_bytes):
            buffer += chunk
            if len(buffer) >= CHUNK_BYTES:
                if writing:
                    await writing
                writing = asyncio.create_task(to_thread.run_sync(body.write, bytes(buffer)))
                buffer.clear()
    finally:
        if writing:
            await writing
    body.write(bytes(buffer))
    return body.finish()
