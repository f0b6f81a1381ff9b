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

requests_app = typer.Typer(help="Ask for order data; decide and follow.", no_args_is_help=True)

_Json = dict[str, Any]
RequestId = Annotated[str, typer.Argument(help="The request's id, or its first characters.")]
Output = Annotated[Literal["text", "json"], typer.Option("--format", help="json: a line each.")]
PseudonymsOnly = Annotated[bool, typer.Option("--pseudonyms-only", help="No person's id is given.")]
DeliveryDays = Annotated[int | None, typer.Option(help="Working days for the venue to deliver.")]
Expires = Annotated[str | None, typer.Option(help="A date or an instant; at most a year away.")]
Status = Literal["waiting", "passed_on", "declined", "withdrawn", "expired"]


@requests_app.command("create")
def create(
    key: Key,
    venue: Annotated[
        str, typer.Option(help="A venue's market identifier code (MIC), such as XETR.")
    ],
    isin: Annotated[list[str], typer.Option(help="May be repeated.")],
    first_day: Annotated[str, typer.Option("--from", help="The first UTC day.")],
    reason: Reason,
    last_day: Annotated[str | None, typer.Option("--to", help="The last UTC day.")] = None,
    ongoing: Annotated[bool, typer.Option("--ongoing", help="Instead of --to.")] = False,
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
    status: Annotated[Status | None, typer.Option()] = None,
    overdue: Annotated[bool, typer.Option("--overdue", help="Only those that are.")] = False,
    format: Output = "text",
    url: Url = DEFAULT_URL,
) -> None:
    """List the requests that you are a party to, newest first."""
    filters = {name: value for name, value in (("status", status), ("overdue", overdue)) if value}
    for request in Api(url, key).items("/v1/requests", **filters):
        about = f"{request['asking_authority']} asks {request['venue']}, {_period(request)}"
        line = f"{request['id']}  {about}: {_state(request)}"
        show(json.dumps(request) if format == "json" else line)


@requests_app.command("show")
def show_request(id: RequestId, key: Key, format: Output = "text", url: Url = DEFAULT_URL) -> None:
    """Show a request, its steps, and the days that are owed."""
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
    """Pass another authority's request on to your venue, and let that authority read."""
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
    day: Annotated[list[str], typer.Option(help="A UTC day. May be repeated.")],
    isin: Annotated[list[str] | None, typer.Option(help="By default, all that are owed.")] = None,
    format: Output = "text",
    url: Url = DEFAULT_URL,
) -> None:
    """State, as the venue, that there was no event on a day."""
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
        state += f"; days delivered {days['delivered']}, nil {days['nil']}, owed {days['owed']}"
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
            yield f"  {day['day']} is owed by {day['due']}{late}: {' '.join(day['missing_isins'])}"
        yield f"  It expires on {request['expires_at'][:10]}."
