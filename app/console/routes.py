"""Serves the console's files, and signs users in and out.

Signing in exchanges an API key for a session cookie, so the browser never stores the key. The
session has the same rights as the key. `sign_on` starts sessions through an identity provider.
"""

from collections.abc import Mapping
from pathlib import Path

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, Field

from app import patterns
from app.access import audit
from app.access.keys import digest
from app.access.scope import Caller, Role
from app.access.tables import sessions
from app.access.users import actors
from app.console.sessions import cookie_path, set_session_cookie, store_key_session
from app.console.sign_on import routes as sign_on
from app.hub import Hub
from app.problems import Problem
from app.tabular.fields.code_meanings import CODE_MEANINGS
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
    # The name is the user's or the key's. Only a user has a group.
    name: str | None
    group: str | None


def _session(hub: Hub, caller: Caller, secret: str) -> Session:
    with hub.engine.connect() as connection:
        actor = actors(connection, [caller.key_id])[caller.key_id]
    return Session(
        name=actor.name,
        group=actor.group,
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


@router.get("/console/sign-in-methods")
async def sign_in_methods(hub: TheHub) -> dict[str, bool]:
    return {"provider": bool(hub.settings.oidc_issuer), "key": hub.settings.key_sign_in}


@router.post("/console/session")
def sign_in(request: Request, response: Response, hub: TheHub, body: SignIn) -> Session:
    """Starts a session for a key. It takes only JSON, which another site's form cannot send."""
    if not hub.settings.key_sign_in:
        detail = "This hub does not let keys sign in. Sign in through your organisation."
        raise Problem(403, "key_sign_in_off", detail)
    key = body.key.strip()
    caller = look_up(hub, key)
    if caller is None:
        raise unauthenticated("This key is unknown, has expired, or has been revoked.")
    caller.require("venue", "authority", "subscriber")
    with hub.engine.begin() as connection:
        secret = store_key_session(connection, caller.key_id, key)
        audit.record(connection, caller.key_id, "console.signed_in", None)
    set_session_cookie(request, response, secret)
    return _session(hub, caller, secret)


@router.get("/console/session")
def current_session(request: Request, hub: TheHub) -> Session | None:
    secret = request.cookies.get(SESSION_COOKIE, "")
    caller = look_up(hub, secret, session=True)
    return _session(hub, caller, secret) if caller else None


@router.get("/console/names")
def names(caller: AnyKey) -> dict[str, Mapping[str, str]]:
    """Returns the words that the console shows for the codes of RTS 24, and for venues."""
    return {"codes": CODE_MEANINGS, "venues": caller.reference.market_names}


@router.delete("/console/session", status_code=204)
def sign_out(request: Request, response: Response, hub: TheHub, _: AnyKey) -> None:
    own = digest(request.cookies.get(SESSION_COOKIE, ""))
    with hub.engine.begin() as connection:
        connection.execute(sessions.delete().filter_by(secret_hash=own))
    response.delete_cookie(SESSION_COOKIE, path=cookie_path(request))


def add_console(app: FastAPI) -> None:
    app.include_router(router)
    app.include_router(sign_on.router)
    app.mount("/static/plotly", Assets(packages=[("plotly", "package_data")]))
    app.mount("/static", Assets(directory=_STATIC))
