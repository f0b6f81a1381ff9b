"""Refuses a query parameter wherever ignoring it would mislead."""

from collections.abc import Iterator

from fastapi import Request
from fastapi.dependencies.models import Dependant

from app.iso20022.structure import brief, either, near_miss
from app.problems import bad_parameter

# Whoever sends one of these takes the answer to be narrowed by it.
_FILTERS = frozenset(
    {"entity", "venue", "mic", "isin", "currency", "book", "status", "message_type"}
    | {"report_id", "order_id", "transaction_id", "member", "client"}
    | {"from", "to", "at", "date", "day", "as_of", "since", "after"}
)


def _query_names(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _query_names(inner)


def refuse_misleading_parameters(request: Request) -> None:
    """An ignored `isn=` would return every instrument, and `check_only=` would submit for real."""
    if not request.scope["query_string"]:
        return
    known = tuple(dict.fromkeys(_query_names(request.scope["route"].dependant)))
    for name in request.query_params:
        if name in known:
            if len(request.query_params.getlist(name)) > 1:
                raise bad_parameter(name, "It is given more than once.")
        elif meant := near_miss(brief(name), known):
            raise bad_parameter(brief(name), f"There is no such parameter. Did you mean {meant}?")
        elif name in _FILTERS or request.method != "GET":
            takes = either(known) if known else "none"
            raise bad_parameter(brief(name), f"This route has no such parameter; it takes {takes}.")
