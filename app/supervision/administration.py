"""The routes for API keys and reference data.

Those on `router` are for admins only. Those on `instruments_router` are for any key that may read.
"""

import multiprocessing
import os
import pathlib
from concurrent.futures import ProcessPoolExecutor
from tempfile import NamedTemporaryFile
from typing import Annotated, NamedTuple

from anyio import to_thread
from fastapi import Path, Query, Request

from app import patterns
from app.access import countries, keys
from app.access.countries import CountryMove, EntityCountry
from app.access.keys import Key, KeyReplacement, KeyRequest, NewKey, PublicKey
from app.access.tables import keys as keys_table
from app.hub import Hub
from app.problems import Problem
from app.settings import Settings
from app.supervision.reference_data.age import ReferenceAge, reference_age
from app.supervision.reference_data.instruments import (
    InstrumentList,
    KnownInstrument,
    Search,
    search_instruments,
)
from app.supervision.reference_data.loading import (
    ReferenceLoad,
    ReferenceStatus,
    load_reference,
    reference_status,
)
from app.web.requests.bodies import FILE_BODY, bounded_chunks
from app.web.requests.dependencies import Admin, AnyReader, TheHub, guarded_router
from app.web.requests.parameters import Isin
from app.web.responses.errors import problems
from app.web.responses.paging import Listing, NotedListing, Page, Paged, page_of

router = guarded_router("/v1", "Administration")
instruments_router = guarded_router("/v1", "Instruments")

_LARGEST_REFERENCE_FILE = 2 * 10**9
# A file above this size is loaded in a separate process, so that it does not slow down the other
# requests that this process serves.
_SMALL_REFERENCE_FILE = 10**6
KeyId = Annotated[str, Path(examples=["5f2b8c1d9e07"])]


class KeyList(Page[Key]):
    pass


@router.get("/keys", response_model=KeyList)
def list_keys(hub: TheHub, _: Admin, paging: Paged) -> Listing[Key]:
    """Lists all keys, including revoked ones, with the oldest first."""
    order = [keys_table.c.created_at, keys_table.c.id]
    with hub.engine.connect() as connection:
        return page_of(connection, keys.all_keys(), order, paging, lambda row: Key(**row._asdict()))


@router.post("/keys", status_code=201, responses=problems(400, 409))
def create_key(hub: TheHub, caller: Admin, body: KeyRequest) -> NewKey:
    """Makes a key. Its secret is shown only in this reply."""
    with hub.engine.begin() as connection:
        return keys.create_key(connection, body, caller.key_id)


@router.delete("/keys/{id}")
def revoke_key(hub: TheHub, caller: Admin, id: KeyId) -> Key:
    """Revokes a key. It stops working at once, on every server of the hub."""
    with hub.engine.begin() as connection:
        return keys.revoke_key(connection, id, caller.key_id)


@router.post("/keys/{id}/replace", responses=problems(400, 409))
def replace_key(hub: TheHub, caller: Admin, id: KeyId, body: KeyReplacement) -> NewKey:
    """Gives a key a new secret. It keeps its id, submissions, idempotency keys and pseudonyms."""
    with hub.engine.begin() as connection:
        return keys.replace_key(connection, id, body, caller.key_id)


@router.put("/keys/{id}/public-key", responses=problems(400))
def set_public_key(hub: TheHub, caller: Admin, id: KeyId, body: PublicKey) -> Key:
    """Registers the public key that must sign this key's submissions. Send null to remove it."""
    with hub.engine.begin() as connection:
        return keys.register_public_key(connection, id, body, caller.key_id)


@instruments_router.get("/instruments", response_model=InstrumentList)
def list_instruments(
    hub: TheHub, caller: AnyReader, paging: Paged, q: Search = None, isin: Isin = None
) -> NotedListing[KnownInstrument]:
    """Finds loaded instruments by part of an ISIN or a name, and lists them by ISIN."""
    with hub.engine.connect() as connection:
        return search_instruments(connection, caller.reference, q, isin, paging)


@router.get("/reference")
def get_reference(hub: TheHub, caller: Admin) -> ReferenceStatus:
    """Describes the reference data that is in use, and the files that were loaded."""
    with hub.engine.connect() as connection:
        return reference_status(connection, caller.reference)


@instruments_router.get("/reference/age")
def get_reference_age(hub: TheHub, caller: AnyReader) -> ReferenceAge:
    """Returns the age of each kind of reference data, and whether it should be loaded again."""
    with hub.engine.connect() as connection:
        return reference_age(connection, caller.reference)


@router.get("/reference/country")
def get_entity_country(
    hub: TheHub,
    caller: Admin,
    entity: Annotated[str, Query(pattern=patterns.ENTITY, examples=["XETR"])],
) -> EntityCountry:
    """Returns an entity's country. The authority of that country may read the entity's data."""
    with hub.engine.connect() as connection:
        return countries.country_of(connection, caller.reference, entity)


@router.put("/reference/country", responses=problems(400, 409))
def move_entity(hub: TheHub, caller: Admin, body: CountryMove) -> EntityCountry:
    """Moves an entity and all its data to another country.

    This is only for an entity whose country is not given by ISO's MIC list.
    """
    with hub.engine.begin() as connection:
        return countries.move(connection, body, caller.key_id)


@router.post(
    "/reference",
    status_code=201,
    responses=problems(413),
    openapi_extra={"requestBody": FILE_BODY},
)
async def load_reference_file(request: Request, hub: TheHub, caller: Admin) -> ReferenceLoad:
    """Loads a file of reference data, which may be zipped.

    It may be ISO's MIC list, ESMA's FULINS or DLTINS, the ECB's exchange rates, or a CSV with the
    headings `isin,type,liquid,most_relevant_market`.
    """
    with NamedTemporaryFile() as file:
        async for chunk in bounded_chunks(request, _LARGEST_REFERENCE_FILE):
            file.write(chunk)
        file.flush()
        load = _load if file.tell() <= _SMALL_REFERENCE_FILE else _load_in_a_process
        return await to_thread.run_sync(load, hub, pathlib.Path(file.name), caller.key_id)


def _load(hub: Hub, path: pathlib.Path, actor: str) -> ReferenceLoad:
    with path.open("rb") as file, hub.engine.begin() as connection:
        return load_reference(connection, file, actor)


class _Refusal(NamedTuple):
    """Carries a `Problem` back from the loading process, because a `Problem` cannot be pickled."""

    status: int
    code: str
    detail: str


def _load_in_a_process(hub: Hub, path: pathlib.Path, actor: str) -> ReferenceLoad:
    """Loads the file in a new process with a low priority, and waits for the result."""
    with ProcessPoolExecutor(
        max_workers=1,
        mp_context=multiprocessing.get_context("spawn"),
        initializer=os.nice,
        initargs=(10,),
    ) as process:
        outcome = process.submit(_load_with_own_hub, hub.settings, path, actor).result()
    if isinstance(outcome, _Refusal):
        raise Problem(*outcome)
    return outcome


def _load_with_own_hub(
    settings: Settings, path: pathlib.Path, actor: str
) -> ReferenceLoad | _Refusal:
    """Loads the file in the new process, which needs database connections of its own."""
    try:
        return _load(Hub(settings), path, actor)
    except Problem as problem:
        return _Refusal(problem.status, problem.code, problem.detail)
