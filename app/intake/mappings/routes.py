"""The routes under /v1/mappings: draft and preview a mapping, and keep mappings by name."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from tempfile import TemporaryFile
from typing import Annotated, TypeVar

from fastapi import Path, Query, Request

from app import patterns
from app.access.scope import Caller
from app.intake.api import submitting
from app.intake.api.body import TableParameters, read_body, validated, with_form_fields
from app.intake.files.reading import mapping_for
from app.intake.files.unpack import read_chunks
from app.intake.mappings import saved
from app.intake.mappings.schemas import (
    MappingDraft,
    MappingPreview,
    MappingToSave,
    SavedMapping,
    SavedMappingSummary,
)
from app.intake.mappings.tables import saved_mappings
from app.intake.originals import Upload
from app.iso20022.items import Unreadable
from app.problems import Problem
from app.tabular.options import ABOUT, TableOptions
from app.web.requests.bodies import FILE_BODY, bounded_chunks
from app.web.requests.dependencies import Reader, TheHub, guarded_router
from app.web.requests.parameters import Entity
from app.web.responses.paging import Listing, Page, Paged, matching, page_of

router = guarded_router("/v1/mappings", "Submissions")

_Result = TypeVar("_Result")
_LARGEST_SAMPLE = 100 * 10**6
_Name = Annotated[str, Path(pattern=patterns.MAPPING_NAME, description="The mapping's name.")]


class SavedMappingList(Page[SavedMappingSummary]):
    pass


async def _from_sample(
    request: Request, caller: Caller, work: Callable[[], _Result | None]
) -> _Result:
    """Runs work on a sample in a thread. The work returns None if the sample is not a table."""
    slots = request.app.state.slot_pools.large_dry_runs
    try:
        result = await submitting.when_free(slots, caller, work)
    except Unreadable as unreadable:
        raise Problem(422, "not_a_table", str(unreadable)) from None
    if result is None:
        raise Problem(422, "not_a_table", "This is not a table in CSV, xlsx or Parquet.")
    return result


@router.post("/draft", openapi_extra={"requestBody": FILE_BODY})
async def draft_table_mapping(
    request: Request,
    hub: TheHub,
    caller: Reader,
    encoding: Annotated[str | None, Query(description=ABOUT["encoding"])] = None,
    sheet: Annotated[str | None, Query(description=ABOUT["sheet"])] = None,
) -> MappingDraft:
    """Drafts a mapping from a sample of a table. The sample may have 100 MB, and is not stored."""
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise Problem(415, "not_a_table", "Send the table itself as the body, not a form.")
    options = validated(TableOptions, {"encoding": encoding, "sheet": sheet})
    with TemporaryFile() as file:
        async for chunk in bounded_chunks(request, _LARGEST_SAMPLE):
            file.write(chunk)
        file.seek(0)
        work = partial(mapping_for, read_chunks(file), options, hub.settings.limits)
        return MappingDraft(mapping=await _from_sample(request, caller, work))


@router.post("/preview", openapi_extra={"requestBody": FILE_BODY})
async def preview_mapping(
    request: Request, hub: TheHub, caller: Reader, table: TableParameters
) -> MappingPreview:
    """Completes a mapping with guesses, and shows how it reads a table's first 200 rows.

    Send a sample of up to 100 MB, as the body or in a form. The hub does not store it.
    """
    with closing(Upload()) as upload:
        form = await read_body(request, upload, _LARGEST_SAMPLE, signed=False)
        sent = with_form_fields(request, table, form)

        def work() -> MappingPreview | None:
            # This is imported here because the table readers take long to load.
            from app.intake.mappings.preview import preview

            options: TableOptions = sent
            if sent.mapping_name:
                options = TableOptions.of(saved.options_to_store(hub, caller, sent, None))
            return preview(hub, caller.reference, upload.chunks, options)

        return await _from_sample(request, caller, work)


@router.get("", response_model=SavedMappingList)
def list_mappings(
    hub: TheHub, caller: Reader, paging: Paged, entity: Entity = None
) -> Listing[SavedMappingSummary]:
    """Lists the saved mappings by entity and name, without their texts."""
    query = saved.visible_mappings(caller).where(*matching(saved_mappings, entity=entity))
    key = [saved_mappings.c.entity, saved_mappings.c.name]
    summary = partial(SavedMappingSummary.model_validate, from_attributes=True)
    with hub.engine.connect() as connection:
        return page_of(connection, query, key, paging, summary)


@router.get("/{name}")
def get_mapping(hub: TheHub, caller: Reader, name: _Name, entity: Entity = None) -> SavedMapping:
    """Returns a saved mapping, with its text."""
    with hub.engine.begin() as connection:
        return saved.read(connection, caller, entity, name)


@router.put("/{name}")
def save_mapping(
    hub: TheHub, caller: Reader, name: _Name, body: MappingToSave, entity: Entity = None
) -> SavedMapping:
    """Saves a mapping, and replaces any that has this name.

    To use it, give its name as `mapping_name` when you submit a table.
    """
    validated(TableOptions, {"mapping": body.mapping})
    with hub.engine.begin() as connection:
        return saved.save(connection, caller, entity, name, body.mapping)


@router.delete("/{name}", status_code=204)
def delete_mapping(hub: TheHub, caller: Reader, name: _Name, entity: Entity = None) -> None:
    """Deletes a saved mapping. Earlier submissions keep their own copy of it."""
    with hub.engine.begin() as connection:
        saved.delete(connection, caller, entity, name)
