"""Serves the console's files, and signs users in and out.

Signing in exchanges an API key for a session cookie, so the browser never stores the key. The
session has the same rights as the key.
"""

import secrets
from datetime import timedelta
from pathlib import Path

import sqlalchemy as sa
from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, Field

from app import patterns
from app.access import audit
from app.access.keys import digest
from app.access.scope import Caller, Role
from app.access.tables import sessions
from app.web.requests.dependencies import (
    SESSION_COOKIE,
    AnyKey,
    KeyFirstRoute,
    TheHub,
    csrf_token,
    look_up,
    unauthenticated,
)
from app.web.responses.static_files import Assets, page_under_prefix

_STATIC = Path(__file__).parent / "static"
_PAGE = (_STATIC / "index.html").read_text(encoding="utf-8")
_SESSION_LIFE = timedelta(hours=8)

router = APIRouter(include_in_schema=False, route_class=KeyFirstRoute)


class SignIn(BaseModel):
    key: str = Field(pattern=patterns.KEY)


class Session(BaseModel):
    key_id: str
    role: Role
    entities: list[str]
    country: str | None
    pseudonyms_only: bool
    csrf_token: str


def _session(caller: Caller, secret: str) -> Session:
    return Session(
        key_id=caller.key_id,
        role=caller.role,
        entities=list(caller.named_entities),
        country=caller.country,
        pseudonyms_only=caller.pseudonyms_only,
        csrf_token=csrf_token(secret),
    )


@router.get("/")
async def console_page(request: Request) -> HTMLResponse:
    return page_under_prefix(_PAGE, request)


def _cookie_path(request: Request) -> str:
    """Limits the cookie to the hub's path, so other applications behind a proxy never get it."""
    return request.scope["root_path"] or "/"


@router.post("/console/session")
def sign_in(request: Request, response: Response, hub: TheHub, body: SignIn) -> Session:
    """Starts a session for a key. It takes only JSON, which another site's form cannot send."""
    caller = look_up(hub, body.key.strip())
    if caller is None:
        raise unauthenticated("This key is unknown, or has been revoked.")
    secret = secrets.token_urlsafe(32)
    with hub.engine.begin() as connection:
        connection.execute(sessions.delete().where(sessions.c.expires_at < sa.func.now()))
        row = {"secret_hash": digest(secret), "expires_at": sa.func.now() + _SESSION_LIFE}
        connection.execute(sessions.insert().values(key_id=caller.key_id, **row))
        audit.record(connection, caller.key_id, "console.signed_in", None)
    is_secure = request.url.scheme == "https"
    response.set_cookie(
        SESSION_COOKIE,
        secret,
        path=_cookie_path(request),
        httponly=True,
        samesite="strict",
        secure=is_secure,
    )
    return _session(caller, secret)


@router.get("/console/session")
def current_session(request: Request, hub: TheHub) -> Session | None:
    secret = request.cookies.get(SESSION_COOKIE, "")
    caller = look_up(hub, secret, session=True)
    return _session(caller, secret) if caller else None


@router.delete("/console/session", status_code=204)
def sign_out(request: Request, response: Response, hub: TheHub, _: AnyKey) -> None:
    own = digest(request.cookies.get(SESSION_COOKIE, ""))
    with hub.engine.begin() as connection:
        connection.execute(sessions.delete().filter_by(secret_hash=own))
    response.delete_cookie(SESSION_COOKIE, path=_cookie_path(request))


def add_console(app: FastAPI) -> None:
    app.include_router(router)
    app.mount("/static/plotly", Assets(packages=[("plotly", "package_data")]))
    app.mount("/static", Assets(directory=_STATIC))
