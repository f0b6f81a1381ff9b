"""`mifir requests`, the commands for an authority's requests for a venue's order data.

An authority asks for the orders in some instruments over a period. If another authority supervises
the venue, that one passes the request on or declines it. The venue then owes the data for each day,
or a "nil" statement that the day had no event. Each command calls the routes under `/v1/requests`.
"""

import json
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import typer

from app.cli.client.api import DEFAULT_URL, Api, Key, Reason, Url
from app.cli.common import fail
from app.cli.terminal import show

requests_app = typer.Typer(
    help="Make, answer and track requests for a venue's order data.", no_args_is_help=True
)

_Json = dict[str, Any]
RequestId = Annotated[
    str, typer.Argument(help="Give the request's id, or only its first characters.")
]
Output = Annotated[
    Literal["text", "json"],
    typer.Option("--format", help="Print text for people, or one line of JSON for each request."),
]
PseudonymsOnly = Annotated[
    bool,
    typer.Option(
        "--pseudonyms-only", help="Show the asking authority pseudonyms instead of persons' ids."
    ),
]
DeliveryDays = Annotated[
    int | None,
    typer.Option(
        help="Give the venue this many working days to deliver each day's data. A new request "
        "allows 2 by default."
    ),
]
Expires = Annotated[
    str | None,
    typer.Option(
        help="End the request at this time, or at the end of this UTC day. It may be at most a "
        "year away."
    ),
]
Status = Literal["waiting", "passed_on", "declined", "withdrawn", "expired"]


@requests_app.command("create")
def create(
    key: Key,
    venue: Annotated[str, typer.Option(help="Ask the venue with this MIC, such as XETR.")],
    isin: Annotated[
        list[str],
        typer.Option(help="Ask for the instrument with this ISIN. You may repeat the option."),
    ],
    first_day: Annotated[
        str, typer.Option("--from", help="Ask for data from this UTC day on, such as 2026-03-10.")
    ],
    reason: Reason,
    last_day: Annotated[
        str | None,
        typer.Option(
            "--to",
            help="Ask for data up to and including this UTC day. Either --to or --ongoing is "
            "required.",
        ),
    ] = None,
    ongoing: Annotated[
        bool,
        typer.Option(
            "--ongoing", help="Ask for every day until the request ends, instead of giving --to."
        ),
    ] = False,
    pseudonyms_only: PseudonymsOnly = False,
    delivery_days: DeliveryDays = None,
    expires: Expires = None,
    format: Output = "text",
    url: Url = DEFAULT_URL,
) -> None:
    """Ask for a venue's order data."""
    if ongoing == (last_day is not None):
        fail("give either --to or --ongoing")
    api = Api(url, key)
    created = api.post(
        "/v1/requests",
        venue=venue,
        isins=isin,
        first_day=first_day,
        last_day=last_day,
        ongoing=ongoing,
        reason=reason,
        pseudonyms_only=pseudonyms_only,
        delivery_days=delivery_days,
        expires_at=_expiry_instant(expires),
    )
    _show(api, created, format)


@requests_app.command("list")
def list_requests(
    key: Key,
    status: Annotated[
        Status | None, typer.Option(help="List only the requests with this status.")
    ] = None,
    overdue: Annotated[
        bool, typer.Option("--overdue", help="List only the requests that have missed a deadline.")
    ] = False,
    format: Output = "text",
    url: Url = DEFAULT_URL,
) -> None:
    """List the requests that involve you, newest first."""
    filters = {name: value for name, value in (("status", status), ("overdue", overdue)) if value}
    for request in Api(url, key).items("/v1/requests", **filters):
        about = f"{request['asking_authority']} asks {request['venue']}, {_period(request)}"
        line = f"{request['id']}  {about}: {_state(request)}"
        show(json.dumps(request) if format == "json" else line)


@requests_app.command("show")
def show_request(id: RequestId, key: Key, format: Output = "text", url: Url = DEFAULT_URL) -> None:
    """Show a request, its history and the days still to deliver."""
    api = Api(url, key)
    _show(api, api.get(_request_path(api, id)), format)


@requests_app.command("pass-on")
def pass_on(
    id: RequestId,
    key: Key,
    pseudonyms_only: PseudonymsOnly = False,
    delivery_days: DeliveryDays = None,
    expires: Expires = None,
    format: Output = "text",
    url: Url = DEFAULT_URL,
) -> None:
    """Pass another authority's request on to your venue.

    That authority can then read the data that it asked for.
    """
    api = Api(url, key)
    terms = {"delivery_days": delivery_days, "expires_at": _expiry_instant(expires)}
    path = f"{_request_path(api, id)}/pass-on"
    _show(api, api.post(path, pseudonyms_only=pseudonyms_only, **terms), format)


@requests_app.command("decline")
def decline(
    id: RequestId, key: Key, reason: Reason, format: Output = "text", url: Url = DEFAULT_URL
) -> None:
    """Decline another authority's request."""
    api = Api(url, key)
    _show(api, api.post(f"{_request_path(api, id)}/decline", reason=reason), format)


@requests_app.command("withdraw")
def withdraw(
    id: RequestId, key: Key, reason: Reason, format: Output = "text", url: Url = DEFAULT_URL
) -> None:
    """End a request that you made or passed on."""
    api = Api(url, key)
    _show(api, api.post(f"{_request_path(api, id)}/withdraw", reason=reason), format)


@requests_app.command("nil")
def nil(
    id: RequestId,
    key: Key,
    day: Annotated[
        list[str],
        typer.Option(help="Name a UTC day that had no events. You may repeat the option."),
    ],
    isin: Annotated[
        list[str] | None,
        typer.Option(
            help="Make the statement only for this instrument. By default, it covers all "
            "instruments whose data is still missing. You may repeat the option."
        ),
    ] = None,
    format: Output = "text",
    url: Url = DEFAULT_URL,
) -> None:
    """State, as the venue, that a requested day had no events."""
    api = Api(url, key)
    _show(api, api.post(f"{_request_path(api, id)}/nil", days=day, isins=isin), format)


def _expiry_instant(expires: str | None) -> str | None:
    """Turns a date into the last second of that UTC day. An instant or None stays as it is."""
    return f"{expires}T23:59:59Z" if expires and "T" not in expires else expires


def _request_path(api: Api, id_prefix: str) -> str:
    """Returns the API path of the one request whose id starts with `id_prefix`.

    A whole id, which has 36 characters, needs no search.
    """
    if len(id_prefix) == 36:
        return f"/v1/requests/{id_prefix}"
    known = (request["id"] for request in api.items("/v1/requests"))
    ids = [id for id in known if id.startswith(id_prefix.lower())]
    if len(ids) != 1 or not id_prefix:
        fail(f"{len(ids) or 'none'} of your requests have an id that starts with {id_prefix!r}")
    return f"/v1/requests/{ids[0]}"


def _period(request: _Json) -> str:
    first, last = request["first_day"], request["last_day"]
    return f"{first} to {last}" if last else f"ongoing from {first}"


def _state(request: _Json) -> str:
    """Describes a request's status in a few words, with its deadline or its counts of days."""
    state = str(request["status"]).replace("_", " ")
    if state == "waiting":
        state += f" for {request['venue_authority']} until {request['pass_on_by']}"
    elif days := request["days"]:
        state += f"; days: {days['delivered']} delivered, {days['nil']} nil, {days['owed']} owed"
    return f"{state}; OVERDUE" if request["overdue"] else state


def _show(api: Api, request: _Json, format: str) -> None:
    lines = [json.dumps(request)] if format == "json" else list(_lines(api, request))
    for line in lines:
        show(line)


def _lines(api: Api, request: _Json) -> Iterator[str]:
    """Yields the lines that describe a request: its terms, its steps and the days that are owed."""
    yield f"Request {request['id']}: {_state(request)}"
    limit = ", pseudonyms only" if request["pseudonyms_only"] else ""
    yield f"  {request['venue']}, {_period(request)}{limit}: {' '.join(request['isins'])}"
    for step in request["steps"]:
        action = f"{step['action'].replace('_', ' ')} by {step['party']}"
        reason = f": {json.dumps(step['reason'], ensure_ascii=False)}" if step["reason"] else ""
        yield f"  {step['at'][:10]} {action}{reason}"
    yield from (f"  {note}" for note in request["notes"])
    if request["days"]:
        for day in api.items(f"/v1/requests/{request['id']}/days", status="owed"):
            late = " (overdue)" if day["overdue"] else ""
            isins = " ".join(day["missing_isins"])
            yield f"  The data for {day['day']} is due by {day['due']}{late}: {isins}"
        yield f"  It expires on {request['expires_at'][:10]}."
