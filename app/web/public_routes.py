"""The routes that belong to no domain: health checks, metrics, rules, schemas and public keys.

Only `/metrics` needs a key.
"""

from collections.abc import Callable, Coroutine
from datetime import datetime
from typing import Annotated, Any, Literal

import psycopg
import sqlalchemy as sa
from fastapi import APIRouter, Depends, Path, Request, Response
from fastapi.routing import APIRoute
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, Field

from app.access.scope import Caller
from app.access.tables import signing_keys
from app.database.engine import is_outage
from app.database.readiness import obstacle
from app.hub import Hub
from app.problems import Problem, unavailable
from app.resources import SCHEMAS
from app.rules.catalogue import Rule
from app.web.requests.dependencies import CallerWith, TheHub
from app.web.responses.downloads import file_responses
from app.web.responses.errors import problems
from app.web.responses.paging import Page
from app.web.server.metrics import exposition, read_gauges

router = APIRouter(tags=["Service"], responses=problems(404, 422))


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class RuleList(Page[Rule]):
    version: str = Field(description="What a submission's `catalogue_version` refers to.")


class SchemaList(Page[str]):
    pass


class HubKey(BaseModel):
    id: str
    public_key: str = Field(description="Ed25519, in PEM form.")
    created_at: datetime


class HubKeys(HubKey):
    """The key that signs receipts now, and every key that ever did."""

    keys: list[HubKey]


@router.get("/healthz")
async def get_health() -> Health:
    """Answers 200 if the hub's process is running."""
    return Health()


def _obstacle(hub: Hub) -> str | None:
    try:
        with hub.autocommit.connect() as connection:
            return obstacle(connection)
    except psycopg.ProgrammingError:
        return "The hub's role cannot read the database's tables."


@router.get("/readyz", responses=problems(503))
def get_readiness(hub: TheHub) -> Health:
    """Answers 200 if the hub can write to its database, and so can take submissions."""
    if reason := _obstacle(hub):
        raise unavailable(reason)
    return Health()


class _MetricsRoute(APIRoute):
    """A route that still answers when the database does not, so that an alert can fire.

    The key cannot be checked then. So the answer holds only what `/readyz` tells anyone.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_say_not_ready(request: Request) -> Response:
            try:
                return await handle(request)
            except Exception as error:
                cause = getattr(error, "orig", error)
                if not (is_outage(error) or isinstance(cause, psycopg.ProgrammingError)):
                    raise
            not_ready = exposition(False, {}, with_requests=False)
            return Response(not_ready, media_type=CONTENT_TYPE_LATEST)

        return handle_or_say_not_ready


def get_metrics(hub: TheHub, _: Annotated[Caller, Depends(CallerWith("metrics"))]) -> Response:
    """Returns metrics for Prometheus. It needs a key with the role `metrics` or `admin`.

    If the database cannot be reached, it returns only `mifir_ready 0`.
    """
    is_ready = _obstacle(hub) is None
    with hub.engine.connect() as connection:
        readings = read_gauges(connection)
    return Response(exposition(is_ready, readings), media_type=CONTENT_TYPE_LATEST)


router.add_api_route(
    "/metrics",
    get_metrics,
    route_class_override=_MetricsRoute,
    response_class=Response,
    responses=problems(401, 403, 429, 503)
    | {200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)


@router.get("/v1/rules")
async def list_rules(hub: TheHub) -> RuleList:
    """Lists every rule, with the severity that this hub gives it."""
    return RuleList(items=list(hub.rules.values()), next=None, version=hub.catalogue_version)


def _schema_names() -> list[str]:
    return sorted(path.name for path in SCHEMAS.iterdir())


@router.get("/v1/schemas")
def list_schemas() -> SchemaList:
    """Lists the names of the XML schemas and the JSON schemas."""
    return SchemaList(items=_schema_names(), next=None)


_SCHEMA_FILE = file_responses(["xml"])
_SCHEMA_FILE[200]["content"]["application/schema+json"] = {"schema": {"type": "object"}}


@router.get("/v1/schemas/{name}", response_class=Response, responses=_SCHEMA_FILE)
def get_schema(name: Annotated[str, Path(examples=["auth.113.001.01.xsd"])]) -> Response:
    """Returns an XML schema or a JSON schema. A name without an ending means the XML schema."""
    candidates = (name, f"{name}.xsd", name.removesuffix(".json") + ".schema.json")
    file_name = next((candidate for candidate in candidates if candidate in _schema_names()), None)
    if file_name is None:
        raise Problem(404, "not_found", "There is no such schema. GET /v1/schemas lists them.")
    media_type = "application/xml" if file_name.endswith(".xsd") else "application/schema+json"
    return Response((SCHEMAS / file_name).read_bytes(), media_type=media_type)


@router.get("/v1/public-key", responses=problems(503))
def get_public_key(hub: TheHub) -> HubKeys:
    """Returns the hub's public keys, with which you can verify its receipts."""
    current = hub.signer.id
    with hub.engine.connect() as connection:
        rows = connection.execute(sa.select(signing_keys).order_by(signing_keys.c.created_at))
        known = {row.id: HubKey(**row._asdict()) for row in rows}
    return HubKeys(**known[current].model_dump(), keys=list(known.values()))
