"""The routes that belong to no domain: health checks, metrics, rules, schemas and public keys.

Only `/metrics` needs a key.
"""

from datetime import datetime
from typing import Annotated, Literal

import psycopg
import sqlalchemy as sa
from fastapi import APIRouter, Path, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, Field

from app.access.tables import signing_keys
from app.database.readiness import obstacle
from app.problems import Problem, unavailable
from app.resources import SCHEMAS
from app.rules.catalogue import Rule
from app.web.requests.dependencies import Admin, TheHub
from app.web.responses.downloads import file_responses
from app.web.responses.errors import problems
from app.web.responses.paging import Page
from app.web.server.metrics import exposition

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
    """The process is alive."""
    return Health()


@router.get("/readyz", responses=problems(503))
def get_readiness(hub: TheHub) -> Health:
    """A submission would work: the database answers, takes writes and can commit them."""
    try:
        with hub.autocommit.connect() as connection:
            reason = obstacle(connection)
    except psycopg.ProgrammingError:
        reason = "The hub's role cannot read the database's tables."
    if reason:
        raise unavailable(reason)
    return Health()


@router.get(
    "/metrics",
    response_class=Response,
    responses=problems(401, 403, 429, 503)
    | {200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
def get_metrics(hub: TheHub, _: Admin) -> Response:
    """Prometheus metrics. Needs an admin key."""
    with hub.engine.connect() as connection:
        return Response(exposition(connection), media_type=CONTENT_TYPE_LATEST)


@router.get("/v1/rules")
async def list_rules(hub: TheHub) -> RuleList:
    """Every rule, with the severity that this hub gives it, on one page."""
    return RuleList(items=list(hub.rules.values()), next=None, version=hub.catalogue_version)


def _schema_names() -> list[str]:
    return sorted(path.name for path in SCHEMAS.iterdir())


@router.get("/v1/schemas")
def list_schemas() -> SchemaList:
    """The names of the XSDs and JSON Schemas, on one page."""
    return SchemaList(items=_schema_names(), next=None)


_SCHEMA_FILE = file_responses(["xml"])
_SCHEMA_FILE[200]["content"]["application/schema+json"] = {"schema": {"type": "object"}}


@router.get("/v1/schemas/{name}", response_class=Response, responses=_SCHEMA_FILE)
def get_schema(name: Annotated[str, Path(examples=["auth.113.001.01.xsd"])]) -> Response:
    """An XSD or a JSON Schema. A name without an ending means the XSD."""
    candidates = (name, f"{name}.xsd", name.removesuffix(".json") + ".schema.json")
    file_name = next((candidate for candidate in candidates if candidate in _schema_names()), None)
    if file_name is None:
        raise Problem(404, "not_found", "There is no such schema. GET /v1/schemas lists them.")
    media_type = "application/xml" if file_name.endswith(".xsd") else "application/schema+json"
    return Response((SCHEMAS / file_name).read_bytes(), media_type=media_type)


@router.get("/v1/public-key", responses=problems(503))
def get_public_key(hub: TheHub) -> HubKeys:
    """The keys that receipts are checked against."""
    current = hub.signer.id
    with hub.engine.connect() as connection:
        rows = connection.execute(sa.select(signing_keys).order_by(signing_keys.c.created_at))
        known = {row.id: HubKey(**row._asdict()) for row in rows}
    return HubKeys(**known[current].model_dump(), keys=list(known.values()))
