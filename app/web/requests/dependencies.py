"""The FastAPI dependencies that give a route the hub and an authenticated caller.

A route says who may call it by the type of a parameter, such as `caller: Reader`. The caller sends
a key as a bearer token, or, from the console, a session cookie. These dependencies check only the
caller's role. Which records the caller may see is decided by `app.access.scope`.
"""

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

from app.access.authentication import authenticate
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
    """How many requests a key could still make at the time `counted_at`."""

    tokens: float
    counted_at: float


class RateLimit:
    """Limits the requests a second of each key, with a token bucket.

    A bucket refills steadily, and holds one second's worth of tokens at most. Each HTTP process has
    buckets of its own.
    """

    def __init__(self, per_second: int) -> None:
        self._rate = per_second
        self._buckets: dict[str, _Bucket] = {}

    def spend(self, key_id: str) -> None:
        """Takes one token from the key's bucket, or raises a 429 problem if there is none."""
        now = time.monotonic()
        tokens, counted_at = self._buckets.get(key_id, _Bucket(self._rate, now))
        tokens = min(self._rate, tokens + (now - counted_at) * self._rate)
        if tokens < 1:
            detail = f"This key is over its limit of {self._rate} requests a second."
            raise Problem(429, "rate_limited", detail, {"Retry-After": "1"})
        self._buckets[key_id] = _Bucket(tokens - 1, now)


def csrf_token(session: str) -> str:
    """Returns the token that a console session must send with each request other than GET.

    A page of another site can make the browser send our cookie. It cannot read the cookie, so it
    cannot work out this token.
    """
    return hashlib.sha256(f"csrf {session}".encode()).hexdigest()


def unauthenticated(detail: str, code: str = "unauthenticated") -> Problem:
    """Returns a 401 problem for the caller to raise."""
    return Problem(401, code, detail, {"WWW-Authenticate": "Bearer"})


def look_up(hub: Hub, secret: str, session: bool = False) -> Caller | None:
    """Returns the caller behind a key or a session's secret, or None if it is not valid.

    It queries the database, so async code must call it in a thread.
    """
    with hub.autocommit.connect() as connection:
        return authenticate(connection, hub.references, hub.settings, secret, session=session)


class CallerWith(SecurityBase):
    """A dependency that returns the caller, who must be an admin or have one of the given roles.

    Some keys are limited to pseudonyms: they must never see a person's real identifier. Such a key
    is refused unless the route is declared safe for it with `pseudonyms_too`.
    """

    # These attributes put the bearer scheme in the OpenAPI document. Making the scheme a dependency
    # of its own would do that too, but would slow every request.
    model, scheme_name = _bearer.model, _bearer.scheme_name

    def __init__(self, *roles: Role, pseudonyms_too: bool = False) -> None:
        self._roles, self._pseudonyms_too = roles, pseudonyms_too

    async def __call__(self, request: Request) -> Caller:
        bearer = await _bearer(request)
        secret = bearer.credentials if bearer else request.cookies.get(SESSION_COOKIE)
        if not secret:
            raise unauthenticated("Send a key in the header `Authorization: Bearer KEY`.")
        caller = await to_thread.run_sync(look_up, request.app.state.hub, secret, not bearer)
        if caller is None:
            raise unauthenticated(f"The {'key' if bearer else 'session'} is unknown or has ended.")
        if not bearer and request.method != "GET":
            token = request.headers.get(CSRF_HEADER, "").encode()
            if not hmac.compare_digest(token, csrf_token(secret).encode()):
                raise Problem(403, "csrf", f"A console request must carry {CSRF_HEADER}.")
        # This dependency can run twice for one request (see `KeyFirstRoute`). The request counts
        # only once against the rate limit.
        if not hasattr(request.state, "key_id"):
            request.state.key_id, request.state.credential = caller.key_id, (secret, not bearer)
            request.app.state.rate_limit.spend(caller.key_id)
        caller.require(*self._roles)
        if caller.pseudonyms_only and not self._pseudonyms_too:
            detail = "This key is limited to pseudonyms, and this route could show a person's id."
            raise Problem(403, "pseudonyms_only", detail)
        refuse_misleading_parameters(request)
        if request.method in ("POST", "PUT"):
            refuse_unknown_encoding(request)
        return caller


# The callers that a route can ask for. An admin passes all four. `AnyReader` and `AnyKey` also
# admit a key that is limited to pseudonyms.
Reader = Annotated[Caller, Depends(CallerWith("venue", "authority"))]
AnyReader = Annotated[Caller, Depends(CallerWith("venue", "authority", pseudonyms_too=True))]
AnyKey = Annotated[
    Caller, Depends(CallerWith("venue", "authority", "subscriber", pseudonyms_too=True))
]
Admin = Annotated[Caller, Depends(CallerWith())]


class KeyFirstRoute(APIRoute):
    """A route that checks the caller's key before it reads a JSON body, and limits that body.

    By itself, FastAPI reads and parses a body of any size before it runs a route's dependencies.
    Anyone without a key could then fill the hub's memory.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        if self.body_field is None:
            return handle
        checks = [d.call for d in self.dependant.dependencies if isinstance(d.call, CallerWith)]

        async def handle_key_first(request: Request) -> Response:
            # Each check runs again later, as an ordinary dependency. That second run stops a key
            # which was revoked while the body was arriving.
            for check in checks:
                await check(request)
            return await handle(await with_small_body(request))

        return handle_key_first


def guarded_router(prefix: str, tag: str) -> APIRouter:
    """Returns a router for routes that need a key, with their usual errors documented.

    Each route must still ask for its caller, with a parameter such as `caller: Reader`.
    """
    responses: dict[int | str, dict[str, Any]] = problems(401, 403, 404, 422, 429, 503)
    return APIRouter(prefix=prefix, tags=[tag], responses=responses, route_class=KeyFirstRoute)
