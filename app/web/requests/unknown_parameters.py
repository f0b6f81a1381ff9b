"""Refuses a parameter wherever ignoring it would mislead, and names any that is ignored."""

from collections.abc import Iterator
from urllib.parse import quote

import orjson
from fastapi import Request
from fastapi.dependencies.models import Dependant
from starlette.datastructures import MutableHeaders, QueryParams
from starlette.types import Message, Scope, Send

from app.iso20022.model.structure import brief, either, near_miss
from app.problems import bad_parameter

# Whoever sends one of these takes the answer to be narrowed by it.
_FILTERS = frozenset(
    {"entity", "venue", "mic", "isin", "currency", "book", "status", "message_type"}
    | {"report_id", "order_id", "transaction_id", "member", "client"}
    | {"from", "to", "at", "date", "day", "as_of", "since", "after"}
    | {"pseudonymise", "pseudonymize"}
)
# A read's `size`, `base` or `near` is no slip for these, and released clients may send it.
_LIKE_OTHER_WORDS = frozenset({"side", "phase", "year"})
_MOST_NAMED = 20


def _query_names(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _query_names(inner)


def refuse_misleading_parameters(request: Request) -> None:
    """An ignored `isn=` would return every instrument, and `check_only=` would submit for real."""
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
            takes = either(known) if known else "none"
            raise bad_parameter(brief(name), f"This route has no such parameter; it takes {takes}.")


def naming_ignored_parameters(scope: Scope, send: Send) -> Send:
    """Every read names them in a header; a list or an answer does so in its body too.

    Other bodies stay as they are: they may be evidence, signed, or of a fixed schema.
    """
    addition = b""

    async def send_noted(message: Message) -> None:
        nonlocal addition
        is_start = message["type"] == "http.response.start"
        if is_start and message["status"] < 400 and (ignored := _ignored(scope)):
            headers = MutableHeaders(scope=message)
            headers["ignored-parameters"] = ", ".join(quote(name, safe="") for name in ignored)
            if _is_answer(scope, headers):
                addition = b'"ignored_parameters":' + orjson.dumps(ignored) + b","
                headers["content-length"] = str(int(headers["content-length"]) + len(addition))
        elif addition and message.get("body"):
            message["body"], addition = b"{" + addition + message["body"][1:], b""
        await send(message)

    return send_noted


def _ignored(scope: Scope) -> list[str]:
    dependant = getattr(scope.get("route"), "dependant", None)
    known = set(_query_names(dependant)) if dependant else set()
    given = QueryParams(scope["query_string"])
    return [brief(name) for name in given if name and name not in known][:_MOST_NAMED]


def _is_answer(scope: Scope, headers: MutableHeaders) -> bool:
    model = getattr(scope.get("route"), "response_model", None)
    return (
        not {"items", "note", "notes"}.isdisjoint(getattr(model, "model_fields", ()))
        and headers.get("content-type") == "application/json"
        and "content-length" in headers
        and "content-encoding" not in headers
    )
