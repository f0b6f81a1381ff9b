"""The routes under `/v1/requests`. They leave changes to `steps`, and reading to `queries`."""

import uuid
from collections.abc import Iterator
from datetime import date
from typing import Annotated

from fastapi import Query, Request, Response

from app.access.scope import Caller
from app.access.tables import data_requests as requests
from app.hub import Hub
from app.supervision.requests import queries, steps
from app.supervision.requests.request_days import request_days
from app.supervision.requests.schemas import (
    DataRequest,
    DayStatus,
    Grounds,
    NewDataRequest,
    NilReturn,
    PassingOn,
    RequestDay,
    RequestStatus,
)
from app.web.requests.dependencies import AnyReader, Reader, TheHub, guarded_router
from app.web.requests.parameters import Venue
from app.web.responses.errors import problems
from app.web.responses.paging import (
    Answer,
    Listing,
    NotedListing,
    Page,
    Paged,
    answered,
    decode_cursor,
    matching,
    page_from,
)
from app.web.responses.sealed_cursors import CursorSeal, is_sealed

router = guarded_router("/v1/requests", "Requests")


class DataRequestList(Page[DataRequest]):
    pass


class RequestDayList(Answer[RequestDay]):
    pass


def _read(hub: Hub, caller: Caller, id: uuid.UUID) -> DataRequest:
    with hub.engine.connect() as connection:
        row = queries.find_request(connection, caller, id)
    return queries.describe_request(hub, caller, row)


@router.post("", status_code=201, responses=problems(400))
def create_request(
    request: Request, response: Response, hub: TheHub, caller: AnyReader, body: NewDataRequest
) -> DataRequest:
    """Asks a venue for its order data. For a venue abroad, its own authority decides first."""
    with hub.engine.begin() as connection:
        id = steps.ask(connection, caller, body)
    response.headers["Location"] = f"{request.scope['root_path']}/v1/requests/{id}"
    return _read(hub, caller, id)


@router.get("", response_model=DataRequestList)
def list_requests(
    hub: TheHub,
    caller: AnyReader,
    paging: Paged,
    venue: Venue = None,
    status: RequestStatus | None = None,
    overdue: Annotated[
        bool | None,
        Query(description="True lists only overdue items, and false lists only the others."),
    ] = None,
) -> Listing[DataRequest]:
    """Lists the requests that you are a party to, with the newest first."""
    query = queries.visible_requests(caller).where(*matching(requests, venue=venue))
    if status:
        query = query.where(queries.STATUS.in_([status]))
    # A request's number counts the requests of every authority, so the cursor hides it.
    seal = CursorSeal(hub.pseudonym_secret, "requests")
    if cursor := paging.cursor:
        # Older versions of the hub gave out plain cursors.
        (last,) = decode_cursor(seal.opened(cursor) if is_sealed(cursor) else cursor, int)
        query = query.where(requests.c.number < last)
    query = query.order_by(requests.c.number.desc())
    with hub.engine.connect() as connection:
        # Being overdue is not stored, so with that filter SQL cannot limit the rows.
        rows = connection.execute(query.limit(paging.limit + 1) if overdue is None else query).all()

    def keyed() -> Iterator[tuple[tuple[int], DataRequest]]:
        for row in rows:
            described = queries.describe_request(hub, caller, row)
            if overdue is None or described.overdue == overdue:
                yield (row.number,), described

    return page_from(keyed(), paging, seal.seal)


@router.get("/{id}")
def get_request(hub: TheHub, caller: AnyReader, id: uuid.UUID) -> DataRequest:
    """Returns a request, with its steps, and the number of days that are delivered and owed."""
    return _read(hub, caller, id)


@router.get("/{id}/days", response_model=RequestDayList)
def list_request_days(
    hub: TheHub, caller: AnyReader, id: uuid.UUID, paging: Paged, status: DayStatus | None = None
) -> NotedListing[RequestDay]:
    """Lists each requested day up to today, with what the venue has delivered or still owes."""
    (after,) = decode_cursor(paging.cursor, date) if paging.cursor else (date.min,)
    with hub.engine.connect() as connection:
        row = queries.find_request(connection, caller, id)
    if row.status != "passed_on":
        return NotedListing([], None, f"Nothing is owed under a request that is {row.status}.")
    days = request_days(hub, caller.reference, row)
    keyed = (((d.day,), d) for d in days if d.day > after and status in (None, d.status))
    return answered(page_from(keyed, paging), "No trading day up to today matches.")


@router.post("/{id}/pass-on", responses=problems(400, 409))
def pass_on_request(
    hub: TheHub, caller: Reader, id: uuid.UUID, body: PassingOn | None = None
) -> DataRequest:
    """Passes a request on to the venue. Only the venue's authority may do this.

    The asking authority can then read the requested events.
    """
    with hub.engine.begin() as connection:
        steps.pass_on(connection, caller, id, body or PassingOn.model_validate({}))
    return _read(hub, caller, id)


@router.post("/{id}/decline", responses=problems(400, 409))
def decline_request(hub: TheHub, caller: Reader, id: uuid.UUID, body: Grounds) -> DataRequest:
    """Declines a waiting request. Only the venue's authority may, and the venue never sees it."""
    with hub.engine.begin() as connection:
        steps.decline(connection, caller, id, body.reason)
    return _read(hub, caller, id)


@router.post("/{id}/withdraw", responses=problems(400, 409))
def withdraw_request(hub: TheHub, caller: AnyReader, id: uuid.UUID, body: Grounds) -> DataRequest:
    """Ends a request. Either authority may do this, and access under it stops at once."""
    with hub.engine.begin() as connection:
        steps.withdraw(connection, caller, id, body.reason)
    return _read(hub, caller, id)


@router.post("/{id}/nil", responses=problems(400, 409))
def declare_nil(hub: TheHub, caller: Reader, id: uuid.UUID, body: NilReturn) -> DataRequest:
    """Declares that the venue had no event in the requested instruments on these days."""
    steps.declare_nil(hub, caller, id, body)
    return _read(hub, caller, id)
