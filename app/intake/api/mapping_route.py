"""The route that drafts a mapping from a sample table, as `mifir mapping` does offline.

A mapping is a TOML file that tells the hub how to read the columns and codes of a venue's own
table.
"""

from functools import partial
from tempfile import TemporaryFile
from typing import IO, Annotated

from fastapi import Query, Request
from pydantic import BaseModel, Field

from app.intake.api import submitting
from app.intake.api.body import validated
from app.intake.files.reading import mapping_for
from app.intake.files.unpack import read_chunks
from app.iso20022.items import Limits, Unreadable
from app.problems import Problem
from app.tabular.options import ABOUT, TableOptions
from app.web.requests.bodies import FILE_BODY, bounded_chunks
from app.web.requests.dependencies import Reader, TheHub, guarded_router

router = guarded_router("/v1/mappings", "Submissions")

_LARGEST_SAMPLE = 100 * 10**6


class MappingDraft(BaseModel):
    mapping: str = Field(description="TOML, with a comment at each place to check or fill in.")


def _draft(file: IO[bytes], options: TableOptions, limits: Limits) -> str:
    file.seek(0)
    try:
        draft = mapping_for(read_chunks(file), options, limits)
    except Unreadable as unreadable:
        raise Problem(422, "not_a_table", str(unreadable)) from None
    if draft is None:
        raise Problem(422, "not_a_table", "This is not a table in CSV, xlsx or Parquet.")
    return draft


@router.post("/draft", openapi_extra={"requestBody": FILE_BODY})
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
    options = validated(TableOptions, {"encoding": encoding, "sheet": sheet})
    with TemporaryFile() as file:
        async for chunk in bounded_chunks(request, _LARGEST_SAMPLE):
            file.write(chunk)
        work = partial(_draft, file, options, hub.settings.limits)
        slots = request.app.state.slot_pools.large_dry_runs
        return MappingDraft(mapping=await submitting.when_free(slots, caller, work))
