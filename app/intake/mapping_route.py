"""Drafts a table's mapping over HTTP, as `mifir mapping` does offline."""

from functools import partial
from tempfile import TemporaryFile
from typing import IO, Annotated

from fastapi import Query, Request
from pydantic import BaseModel, Field, ValidationError

from app.intake import submitting
from app.intake.reading import content_of
from app.intake.unpack import read_chunks
from app.iso20022.stream import Limits, Unreadable
from app.patterns import in_words
from app.problems import Problem, bad_parameter
from app.tables.options import ABOUT, TableOptions
from app.web.bodies import bounded_chunks
from app.web.dependencies import Reader, TheHub, guarded_router

router = guarded_router("/v1/mappings", "Submissions")

_LARGEST_SAMPLE = 100 * 10**6
_SAMPLE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


class MappingDraft(BaseModel):
    mapping: str = Field(description="TOML, with a comment at each place to check or fill in.")


def _draft(file: IO[bytes], options: TableOptions, limits: Limits) -> str:
    # Its readers take long to load.
    from app.tables.draft import draft_mapping

    file.seek(0)
    try:
        format, chunks = content_of(read_chunks(file), limits)
        if format is None:
            raise Problem(422, "not_a_table", "This is not a table in CSV, xlsx or Parquet.")
        return draft_mapping(format, chunks, options, limits)
    except Unreadable as unreadable:
        raise Problem(422, "not_a_table", str(unreadable)) from None


@router.post("/draft", openapi_extra={"requestBody": {"required": True, "content": _SAMPLE}})
async def draft_table_mapping(
    request: Request,
    hub: TheHub,
    caller: Reader,
    encoding: Annotated[str | None, Query(description=ABOUT["encoding"])] = None,
    sheet: Annotated[str | None, Query(description=ABOUT["sheet"])] = None,
) -> MappingDraft:
    """Draft a mapping from a sample of a table, of up to 100 MB. Nothing is kept."""
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise Problem(415, "not_a_table", "Send the table itself as the body, not a form.")
    try:
        options = TableOptions.of({"encoding": encoding, "sheet": sheet})
    except ValidationError as error:
        first = error.errors()[0]
        raise bad_parameter(str(first["loc"][0]), in_words(first)) from None
    with TemporaryFile() as file:
        async for chunk in bounded_chunks(request, _LARGEST_SAMPLE):
            file.write(chunk)
        work = partial(_draft, file, options, hub.settings.limits)
        slots = request.app.state.shares.large_dry_runs
        return MappingDraft(mapping=await submitting.when_free(slots, caller, work))
