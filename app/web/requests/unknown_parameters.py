"""Deals with query parameters that a route does not have. FastAPI would silently ignore them.

Ignoring one can mislead. A mistyped `isn=` would return every instrument, and an invented
`check_only=` would submit a file for real. So an unknown parameter is refused if it resembles one
of the route's own, if it is a filter on other routes, or if the request is not a GET.

Any other unknown parameter is ignored, because existing clients may send it. The response then
names it.
"""

from collections.abc import Iterator
from urllib.parse import quote

import orjson
from fastapi import Request
from fastapi.dependencies.models import Dependant
from starlette.datastructures import MutableHeaders, QueryParams
from starlette.types import Message, Scope, Send

from app.iso20022.model.structure import brief, either, near_miss
from app.problems import bad_parameter

# A caller who sends one of these believes that it has narrowed the answer.
_FILTERS = frozenset(
    {"entity", "venue", "mic", "isin", "currency", "book", "status", "message_type"}
    | {"report_id", "order_id", "transaction_id", "member", "client"}
    | {"from", "to", "at", "date", "day", "as_of", "since", "after"}
    | {"pseudonymise", "pseudonymize"}
)
# These parameters are close to ordinary words: `size`, `base` and `near`. Existing clients may send
# such a word, so we do not treat it as a typing mistake.
_LIKE_OTHER_WORDS = frozenset({"side", "phase", "year"})
_MOST_NAMED = 20


def _query_names(dependant: Dependant) -> Iterator[str]:
    """Yields the query parameters of a route, including those of its dependencies."""
    yield from (parameter.alias for parameter in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _query_names(inner)


def refuse_misleading_parameters(request: Request) -> None:
    """Raises a problem for a repeated parameter, or an unknown one that must not be ignored."""
    if not request.scope["query_string"]:
        return
    known = tuple(dict.fromkeys(_query_names(request.scope["route"].dependant)))
    mistakable = tuple(name for name in known if name not in _LIKE_OTHER_WORDS)
    for name in request.query_params:
        if name in known:
            if len(request.query_params.getlist(name)) > 1:
                raise bad_parameter(name, "It is given more than once.")
        elif meant := near_miss(brief(name), mistakable):
            raise bad_parameter(brief(name), f"There is no such parameter. Did you mean {meant}?")
        elif name in _FILTERS or request.method != "GET":
            accepted = either(known) if known else "none"
            raise bad_parameter(
                brief(name), f"This route has no such parameter; it takes {accepted}."
            )


def naming_ignored_parameters(scope: Scope, send: Send) -> Send:
    """Returns a `send` that adds the names of any ignored parameters to a successful response.

    They always go in the header `Ignored-Parameters`. A JSON list or answer also gets the member
    `ignored_parameters`. Other bodies stay as they are, because they may be evidence, be signed, or
    have a fixed schema.
    """
    json_member = b""

    async def send_with_names(message: Message) -> None:
        nonlocal json_member
        is_start = message["type"] == "http.response.start"
        if is_start and message["status"] < 400 and (ignored := _ignored_names(scope)):
            headers = MutableHeaders(scope=message)
            headers["ignored-parameters"] = ", ".join(quote(name, safe="") for name in ignored)
            if _body_can_name_them(scope, headers):
                json_member = b'"ignored_parameters":' + orjson.dumps(ignored) + b","
                headers["content-length"] = str(int(headers["content-length"]) + len(json_member))
        elif json_member and message.get("body"):
            # Insert the member once, after the opening brace of the JSON object.
            message["body"], json_member = b"{" + json_member + message["body"][1:], b""
        await send(message)

    return send_with_names


def _ignored_names(scope: Scope) -> list[str]:
    """Returns the first few parameters of the request that its route does not have."""
    dependant = getattr(scope.get("route"), "dependant", None)
    known = set(_query_names(dependant)) if dependant else set()
    given = QueryParams(scope["query_string"])
    return [brief(name) for name in given if name and name not in known][:_MOST_NAMED]


def _body_can_name_them(scope: Scope, headers: MutableHeaders) -> bool:
    """Tells whether the body is a list or an answer with notes, in uncompressed JSON."""
    model = getattr(scope.get("route"), "response_model", None)
    return (
        not {"items", "note", "notes"}.isdisjoint(getattr(model, "model_fields", ()))
        and headers.get("content-type") == "application/json"
        and "content-length" in headers
        and "content-encoding" not in headers
    )
