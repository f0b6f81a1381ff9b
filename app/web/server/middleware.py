"""The work that is done around every HTTP request, whatever its route.

The middleware gives the request an id, and adds that id and the security headers to the response.
It answers HEAD by running the GET route and dropping the body. It turns any exception into an error
response. Finally it writes one log line and updates the metrics.
"""

import re
import time
import uuid
from urllib.parse import parse_qsl

import structlog
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.logs import log
from app.problems import Problem, bad_parameter
from app.reference.persons import without_person_ids
from app.web.requests.unknown_parameters import naming_ignored_parameters
from app.web.responses.errors import as_problem, render
from app.web.server.metrics import observe_request
from app.web.server.proxy import restore_public_address

_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
_SECURITY_HEADERS = [
    (b"content-security-policy", _CONTENT_SECURITY_POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
]
_USABLE_ID = re.compile(rb"[\w-]{1,64}")


class RequestMiddleware:
    """Wraps the application as ASGI middleware. The module's docstring lists what it does."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given_id = dict(scope["headers"]).get(b"x-request-id", b"")
        request_id = given_id.decode() if _USABLE_ID.fullmatch(given_id) else uuid.uuid4().hex
        scope.setdefault("state", {})["request_id"] = request_id
        logged_id = without_person_ids(request_id) if given_id else request_id
        structlog.contextvars.bind_contextvars(request_id=logged_id)
        status, started, method = 0, time.perf_counter(), scope["method"]
        if method == "HEAD":
            scope["state"]["is_head"] = True
            # Change a copy of the scope. The server must still see HEAD in its own, so that it
            # expects no body.
            scope, send = {**scope, "method": "GET"}, _without_body(send)
        if scope["method"] == "GET" and scope["query_string"]:
            send = naming_ignored_parameters(scope, send)

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = [*_SECURITY_HEADERS, (b"x-request-id", request_id.encode())]
                if all(name != b"cache-control" for name, _ in message["headers"]):
                    added.append((b"cache-control", b"no-store"))
                message["headers"] = [*message["headers"], *added]
            await send(message)

        try:
            _refuse_nul(scope)
            restore_public_address(scope)
            await self._app(scope, receive, send_with_headers)
        except _BodyUnwanted:
            pass
        except ClientDisconnect:
            # nginx uses this status for a client that left. It goes only to the log and the
            # metrics.
            status = 499
        except Exception as error:
            if not isinstance(error, Problem):
                log.exception("request failed")
            # Once a download has begun, the server drops the connection, which no client can
            # mistake for the end of the file.
            if not status:
                await render(as_problem(error), request_id)(scope, receive, send_with_headers)
        finally:
            seconds = time.perf_counter() - started
            # Log the route's pattern and not the URL, because a query can name a person.
            route = getattr(scope.get("route"), "path", "other")
            observe_request(route, status, seconds)
            facts = {"method": method, "route": route, "status": status}
            log.info(
                "request", **facts, ms=round(seconds * 1000, 1), key=scope["state"].get("key_id")
            )
        return None


class _BodyUnwanted(Exception):
    """Is raised during a HEAD request, to stop the work on a stream that nobody will read."""


def _without_body(send: Send) -> Send:
    """Returns a `send` that passes on a response's status and headers, and drops its body."""

    async def send_head(message: Message) -> None:
        if message["type"] == "http.response.start":
            await send(message)
            await send({"type": "http.response.body"})
        elif message.get("more_body"):
            raise _BodyUnwanted

    return send_head


def _refuse_nul(scope: Scope) -> None:
    """Refuses a request that has a NUL character in its path or query.

    Postgres can neither store nor compare a NUL in text, so nothing stored could match it.
    """
    if "\0" in scope["path"]:
        raise Problem(404, "not_found", "Not Found.")
    if b"%00" in scope["query_string"]:
        pairs = parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True)
        name = next((name for name, value in pairs if "\0" in value), "query")
        raise bad_parameter(name, "It holds a NUL character.")
