"""Leads a browser to the identity provider and back, and starts the user's session.

1. `/auth/login` sends the browser to the provider.
2. The provider sends it back to `/auth/callback` with a code, which the hub exchanges for an
   identity.
3. Someone in several known groups chooses one, and the browser posts that to `/auth/group`.

Between the steps, the hub keeps what it must remember in an encrypted cookie, for ten minutes.
So any replica can take the next step, and a stranger who starts a sign-in stores nothing.
"""

import base64
import hmac
import re
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

import jinja2
import orjson
from anyio import to_thread
from cryptography.fernet import Fernet, InvalidToken
from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute

from app.access import audit, users
from app.access.users import Identity
from app.console.sessions import set_session_cookie, store_user_session
from app.console.sign_on.provider import Attempt, Provider
from app.hub import Hub
from app.logs import log
from app.problems import Problem
from app.web.requests.bodies import with_small_body
from app.web.requests.dependencies import TheHub

_PAGE = jinja2.Template((Path(__file__).parent / "page.html").read_text("utf-8"), autoescape=True)
_ATTEMPT_COOKIE, _CHOICE_COOKIE = "mifir_sign_in", "mifir_group_choice"
_STEP_SECONDS = 600
# A sign-in may end only on one of the hub's own two pages. Quotes and backslashes are refused.
_OWN_PAGE = re.compile(r"(/|/docs)?(#[!#-\[\]-~]{0,1500})?")


def _page(request: Request, status: int, title: str, **content: object) -> HTMLResponse:
    contact = request.app.state.hub.settings.operator_contact
    text = _PAGE.render(title=title, prefix=request.scope["root_path"], contact=contact, **content)
    return HTMLResponse(text, status)


class _ShowsProblemsAsPages(APIRoute):
    """A route whose refusals are read by a person in a browser, and not by a program."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_as_page(request: Request) -> Response:
            try:
                if not request.app.state.hub.settings.oidc_issuer:
                    raise Problem(404, "not_found", "This hub has no identity provider.")
                return await handle(request)
            except Problem as problem:
                log.warning("a sign-in was refused", code=problem.code, detail=problem.detail)
                return _page(
                    request, problem.status, "You are not signed in", detail=problem.detail
                )

        return handle_as_page


router = APIRouter(prefix="/auth", include_in_schema=False, route_class=_ShowsProblemsAsPages)


class _Note:
    """An encrypted cookie that carries something from one step to the next."""

    def __init__(self, request: Request, secret: bytes, name: str) -> None:
        key = hmac.digest(secret, f"cookie {name}".encode(), "sha256")
        self._cipher, self._name = Fernet(base64.urlsafe_b64encode(key)), name
        self._request, self._path = request, f"{request.scope['root_path']}/auth"

    def write(self, response: Response, *content: object) -> None:
        # "lax" lets the cookie come back with the provider's redirect, but not with a foreign form.
        response.set_cookie(
            self._name,
            self._cipher.encrypt(orjson.dumps(content, default=list)).decode().rstrip("="),
            max_age=_STEP_SECONDS,
            path=self._path,
            httponly=True,
            samesite="lax",
            secure=self._request.url.scheme == "https",
        )

    def read(self) -> Any:
        sealed = self._request.cookies.get(self._name, "").encode()
        # The cookie is written without Base64's padding, which would have to be quoted.
        sealed += b"=" * (-len(sealed) % 4)
        try:
            return orjson.loads(self._cipher.decrypt(sealed, ttl=_STEP_SECONDS))
        except InvalidToken:
            detail = "This sign-in took too long, or did not begin in this browser. Start again."
            raise Problem(400, "sign_in_unknown", detail) from None

    def remove(self, response: Response) -> None:
        response.delete_cookie(self._name, path=self._path)


async def _note(request: Request, hub: Hub, name: str) -> _Note:
    return _Note(request, await to_thread.run_sync(lambda: hub.pseudonym_secret), name)


def _callback(request: Request) -> str:
    return f"{request.url.scheme}://{request.url.netloc}{request.scope['root_path']}/auth/callback"


def _landing(request: Request, asked: str) -> str:
    """Returns the path at which a sign-in ends: the page that was asked for, or the console."""
    prefix: str = request.scope["root_path"]
    page = _OWN_PAGE.fullmatch(asked.removeprefix(prefix))
    return f"{prefix}{page[1] or '/'}{page[2] or ''}" if page else f"{prefix}/"


@router.get("/login")
async def log_in(request: Request, hub: TheHub, next: str = "") -> Response:
    provider, attempt = await Provider.discover(hub.settings), Attempt.new()
    response = RedirectResponse(provider.sign_in_address(attempt, _callback(request)), 303)
    (await _note(request, hub, _ATTEMPT_COOKIE)).write(response, attempt, _landing(request, next))
    return response


@router.get("/callback")
async def call_back(
    request: Request, hub: TheHub, code: str = "", state: str = "", error: str = "", iss: str = ""
) -> Response:
    note = await _note(request, hub, _ATTEMPT_COOKIE)
    values, landing = note.read()
    attempt = Attempt(*values)
    if not hmac.compare_digest(state.encode(), attempt.state.encode()):
        detail = "The answer's state is not that of this browser's latest sign-in. Start again."
        raise Problem(400, "wrong_state", detail)
    if error or not code:
        detail = f"The identity provider did not sign you in: {error[:100] or 'it gave no code'}."
        raise Problem(403, "provider_refused", detail)
    provider = await Provider.discover(hub.settings)
    if iss and iss != provider.issuer:
        raise Problem(400, "wrong_issuer", "The answer is from another issuer than this hub's.")
    identity = await provider.identify(code, attempt, _callback(request))
    choice = await _note(request, hub, _CHOICE_COOKIE)
    response = await to_thread.run_sync(_admit, request, hub, identity, landing, choice)
    note.remove(response)
    return response


@router.post("/group")
async def choose_group(request: Request, hub: TheHub) -> Response:
    choice = await _note(request, hub, _CHOICE_COOKIE)
    values, landing = choice.read()
    form = parse_qs((await (await with_small_body(request)).body()).decode(errors="replace"))
    identity, (chosen, *_) = Identity(*values), form.get("group", [""])
    if chosen not in identity.groups:
        raise Problem(403, "no_group", "You are not in that group.")
    response = await to_thread.run_sync(_admit, request, hub, identity, landing, choice, chosen)
    choice.remove(response)
    return response


def _admit(
    request: Request,
    hub: Hub,
    identity: Identity,
    landing: str,
    choice: _Note,
    chosen: str | None = None,
) -> Response:
    """Starts the session in the user's only group or the `chosen` one, or else asks which."""
    with hub.engine.begin() as connection:
        known = users.known_groups(connection, identity)
        groups = [group for group in known if chosen in (None, group.name)]
        user = users.note_sign_in(connection, identity)
        who = {"name": user.name, "email": user.email, "issuer": user.issuer, "sub": user.subject}
        if user.blocked_at or not groups:
            reason = "blocked" if user.blocked_at else "in no known group"
            audit.record(connection, "hub", "user.refused", user.id, reason=reason, **who)
        elif len(groups) > 1:
            page = _page(request, 200, "Choose a group", groups=groups)
            choice.write(page, identity._replace(groups=[each.name for each in known]), landing)
            return page
        else:
            key_id = users.key_for(connection, user, groups[0])
            secret = store_user_session(connection, key_id, hub.settings.session_idle_seconds)
            audit.record(connection, key_id, "user.signed_in", user.id, group=groups[0].name, **who)
            response = RedirectResponse(landing, 303)
            set_session_cookie(request, response, secret)
            return response
    # The refusal is raised only here, so that its entry in the audit trail is committed.
    if user.blocked_at:
        raise Problem(403, "blocked", "Your account has been blocked on this hub.")
    raise Problem(403, "no_group", "None of your groups has been given access to this hub.")
