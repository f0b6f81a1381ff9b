"""What routes are handed: the hub, and a caller whose role has been checked."""

import hashlib
import hmac
import time
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, NamedTuple

from anyio import to_thread
from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from fastapi.security.base import SecurityBase

from app.access.keys import authenticate
from app.access.scope import Caller, Role
from app.hub import Hub
from app.problems import Problem
from app.web.requests.bodies import refuse_unknown_encoding, with_small_body
from app.web.requests.unknown_parameters import refuse_misleading_parameters
from app.web.responses.errors import problems

SESSION_COOKIE, CSRF_HEADER = "mifir_session", "X-CSRF-Token"
_bearer = HTTPBearer(auto_error=False, scheme_name="key", description="A key from `mifir keys`.")


async def _hub(request: Request) -> Hub:
    hub: Hub = request.app.state.hub
    return hub


TheHub = Annotated[Hub, Depends(_hub)]


class _Bucket(NamedTuple):
    tokens: float
    counted_at: float


class RateLimit:
    """A token bucket for each key, in each serving process."""

    def __init__(self, per_second: int) -> None:
        self._rate = per_second
        self._buckets: dict[str, _Bucket] = {}

    def spend(self, key_id: str) -> None:
        now = time.monotonic()
        tokens, then = self._buckets.get(key_id, _Bucket(self._rate, now))
        tokens = min(self._rate, tokens + (now - then) * self._rate)
        if tokens < 1:
            detail = f"This key is over its limit of {self._rate} requests a second."
            raise Problem(429, "rate_limited", detail, {"Retry-After": "1"})
        self._buckets[key_id] = _Bucket(tokens - 1, now)


def csrf_token(session: str) -> str:
    return hashlib.sha256(f"csrf {session}".encode()).hexdigest()


def unauthenticated(detail: str, code: str = "unauthenticated") -> Problem:
    return Problem(401, code, detail, {"WWW-Authenticate": "Bearer"})


def look_up(hub: Hub, secret: str, session: bool = False) -> Caller | None:
    with hub.autocommit.connect() as connection:
        return authenticate(connection, hub.references, secret, session=session)


class CallerWith(SecurityBase):
    """A dependency that admits admins and these roles.

    It admits a key that is limited to pseudonyms only where it is told that the route is safe.
    """

    # For the OpenAPI document. As a dependency of its own, the scheme would slow every request.
    model, scheme_name = _bearer.model, _bearer.scheme_name

    def __init__(self, *roles: Role, pseudonyms_too: bool = False) -> None:
        self._roles, self._pseudonyms_too = roles, pseudonyms_too

    async def __call__(self, request: Request) -> Caller:
        bearer = await _bearer(request)
        secret = bearer.credentials if bearer else request.cookies.get(SESSION_COOKIE)
        if not secret:
            raise unauthenticated("Send a key in the header `Authorization: Bearer KEY`.")
        found = await to_thread.run_sync(look_up, request.app.state.hub, secret, not bearer)
        if found is None:
            raise unauthenticated(f"The {'key' if bearer else 'session'} is unknown or has ended.")
        if not bearer and request.method != "GET":
            token = request.headers.get(CSRF_HEADER, "").encode()
            if not hmac.compare_digest(token, csrf_token(secret).encode()):
                raise Problem(403, "csrf", f"A console request must carry {CSRF_HEADER}.")
        if not hasattr(request.state, "key_id"):
            request.state.key_id, request.state.credential = found.key_id, (secret, not bearer)
            request.app.state.rate_limit.spend(found.key_id)
        found.require(*self._roles)
        if found.pseudonyms_only and not self._pseudonyms_too:
            detail = "This key is limited to pseudonyms, and this route could show a person's id."
            raise Problem(403, "pseudonyms_only", detail)
        refuse_misleading_parameters(request)
        if request.method in ("POST", "PUT"):
            refuse_unknown_encoding(request)
        return found


Reader = Annotated[Caller, Depends(CallerWith("venue", "authority"))]
AnyReader = Annotated[Caller, Depends(CallerWith("venue", "authority", pseudonyms_too=True))]
AnyKey = Annotated[
    Caller, Depends(CallerWith("venue", "authority", "subscriber", pseudonyms_too=True))
]
Admin = Annotated[Caller, Depends(CallerWith())]


class KeyFirstRoute(APIRoute):
    """FastAPI reads and parses a JSON body, of any size, before it runs a route's dependencies."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        if self.body_field is None:
            return handle
        checks = [d.call for d in self.dependant.dependencies if isinstance(d.call, CallerWith)]

        async def handle_key_first(request: Request) -> Response:
            # Each runs again as a dependency, which stops a key revoked while its body arrived.
            for check in checks:
                await check(request)
            return await handle(await with_small_body(request))

        return handle_key_first


def guarded_router(prefix: str, tag: str) -> APIRouter:
    """For routes that need a key."""
    responses: dict[int | str, dict[str, Any]] = problems(401, 403, 404, 422, 429, 503)
    return APIRouter(prefix=prefix, tags=[tag], responses=responses, route_class=KeyFirstRoute)
