"""Turns every error, including FastAPI's own, into a response of one form.

That form is the "problem details" of RFC 9457: a JSON object with the status, a `code` for
programs, and a `detail` for people. Our own code raises `app.problems.Problem`.
"""

from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from app.database.engine import is_disk_full, is_outage
from app.patterns import about_value, in_words
from app.problems import Problem, unavailable

MEDIA_TYPE = "application/problem+json"
_MEANINGS = {
    400: "The request is malformed, or its digest does not match.",
    401: "The key is missing, unknown or revoked, or a required signature is not valid.",
    403: "The key's role may not do this.",
    404: "It does not exist, or this key may not see it.",
    409: "It is not in a state that allows this.",
    413: "The body is larger than the limit.",
    415: "The Content-Encoding is not gzip, deflate or identity.",
    422: "A parameter is wrong, or the submission was rejected.",
    429: "Too many requests for this key. See Retry-After.",
    503: "The database cannot be reached, or a disk is full. See the header Retry-After.",
}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Describes these error statuses, for the `responses` argument of a route."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDetails"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def render(problem: Problem, request_id: str) -> Response:
    body = {
        "type": "about:blank",
        "title": HTTPStatus(problem.status).phrase,
        "status": problem.status,
        "code": problem.code,
        "detail": problem.detail,
        "request_id": request_id,
    }
    return Response(
        orjson.dumps(body | problem.members), problem.status, problem.headers, MEDIA_TYPE
    )


def as_problem(error: Exception) -> Problem:
    """Returns the problem to tell the client for any exception.

    An unexpected exception becomes a 500 that shows nothing of its text.
    """
    if isinstance(error, Problem):
        return error
    if isinstance(error, RequestValidationError):
        details = error.errors()[:20]
        errors = [_parameter_error(detail) for detail in details]
        return Problem(422, "invalid_request", " ".join(map(_sentence, details)), errors=errors)
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower()
        return Problem(error.status_code, code, f"{error.detail}.", dict(error.headers or {}))
    if is_disk_full(error):
        return unavailable("The hub's disk is full, and nothing was stored. Try again later.")
    if is_outage(error):
        advice = "Try again shortly; an Idempotency-Key makes a repeated submission safe."
        return unavailable(f"The database is not answering. {advice}")
    detail = "The hub failed; this is not your fault. Give its operator the request id."
    return Problem(500, "internal_error", detail)


def _parameter_error(detail: dict[str, Any]) -> dict[str, str]:
    """Turns one of Pydantic's validation errors into an entry of the problem's `errors`."""
    where, *name = detail["loc"]
    is_named = name and detail["type"] != "json_invalid"
    parameter = ".".join(map(str, name)) if is_named else where
    # FastAPI hands over the raw bytes of a body that does not say that it is JSON.
    is_untyped = isinstance(detail.get("input"), bytes)
    message = "Send JSON, with Content-Type: application/json" if is_untyped else in_words(detail)
    return {"parameter": parameter.encode(errors="replace").decode(), "message": f"{message}."}


def _sentence(detail: dict[str, Any]) -> str:
    """Turns one of Pydantic's validation errors into a sentence of the problem's `detail`.

    The sentence is for a person who filled in fields, so it leaves out list indexes. Our own checks
    of the whole body have messages that need no name before them.
    """
    error = _parameter_error(detail | {"loc": [s for s in detail["loc"] if isinstance(s, str)]})
    name, message = error["parameter"], error["message"]
    if name != "body":
        return f"{name}: {about_value(detail)}."
    if detail["type"] == "value_error":
        return message[0].upper() + message[1:]
    return f"body: {message}"


def handle_errors(app: FastAPI) -> None:
    """Makes the application answer the expected kinds of exception with problem details.

    `RequestMiddleware` catches all other kinds.
    """

    async def handle(request: Request, error: Exception) -> Response:
        return render(as_problem(error), request.state.request_id)

    for kind in (Problem, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, handle)
