"""The routes that list, cancel and export order-book reports, and that manage page sets."""

import uuid
from contextlib import closing
from dataclasses import replace
from typing import Annotated, Literal

import orjson
from anyio import to_thread
from fastapi import Depends, Query, Request, Response

from app.access import audit
from app.access.scope import Caller
from app.hub import Hub
from app.intake.api import submitting
from app.intake.ledger.exports import GONE, Exporting
from app.intake.originals import Upload
from app.intake.processing.pipeline import save_all
from app.intake.processing.receive import IncomingUpload
from app.intake.schemas import Submission
from app.iso20022.definitions import ORDER_BOOK
from app.orderbook import queries, tables
from app.orderbook.events.selection import EventFilter
from app.orderbook.events.viewer import Viewer, Viewing
from app.orderbook.export import OrderBookExport
from app.orderbook.ingest.cancellation import cancellation_message
from app.orderbook.ingest.page_sets import give_up
from app.orderbook.schemas import (
    Cancellation,
    OrderEvent,
    OrderReport,
    PageSet,
    PageSetStatus,
    ReportStatus,
)
from app.problems import Problem, not_found
from app.web.requests.dependencies import Reader, TheHub, guarded_router, unauthenticated
from app.web.requests.parameters import During, Entity, Isin, Text, Venue
from app.web.responses.downloads import export_responses
from app.web.responses.errors import problems
from app.web.responses.paging import Listing, Page, Paged, matching, page_of

router = guarded_router("/v1/order-book", "Order book")
page_set_router = guarded_router("/v1/page-sets", "Order book")


class ReportList(Page[OrderReport]):
    pass


class EventList(Page[OrderEvent]):
    pass


class PageSetList(Page[PageSet]):
    pass


async def _event_filter(
    period: During,
    venue: Venue = None,
    isin: Isin = None,
    report_id: Text = None,
    order_id: Text = None,
    member: Text = None,
    client: Text = None,
    event_type: Annotated[
        str | None,
        Query(
            pattern="^[a-zA-Z0-9]{4}$",
            description="One event code, such as NEWO, or one of the venue's own. A trade is PARF "
            "or FILL.",
            examples=["FILL"],
        ),
    ] = None,
    side: Literal["BUYI", "SELL"] | None = None,
    transaction_id: Text = None,
) -> EventFilter:
    event_filter = EventFilter(period, venue, isin, report_id, order_id, member, client)
    return replace(event_filter, event_type=event_type, side=side, transaction_id=transaction_id)


Wanted = Annotated[EventFilter, Depends(_event_filter)]


@router.get("/reports", response_model=ReportList)
def list_reports(
    viewer: Viewing,
    paging: Paged,
    entity: Entity = None,
    report_id: Text = None,
    status: ReportStatus | None = None,
    newest_first: bool = False,
) -> Listing[OrderReport]:
    """Lists each version of each report, by entity and in the order of acceptance."""
    viewer.check_filters(entity, EventFilter(report_id=report_id))
    reports = tables.reports
    conditions = matching(reports, entity=entity, report_id=report_id)
    if status:
        conditions.append(reports.c.cancelled_position.is_(None) == (status == "active"))
    query = queries.visible_reports(viewer.caller).where(*conditions)
    with viewer.hub.engine.connect() as connection:
        key = list(reports.primary_key)
        page = page_of(connection, query, key, paging, lambda row: row, descending=newest_first)
        versions = queries.with_history(connection, page.items)
    return Listing(_as_shown(viewer, versions), page.next)


@router.get("/reports/{id}")
def get_report(viewer: Viewing, id: uuid.UUID) -> OrderReport:
    """Returns one version of a report, with the history of all its versions."""
    query = queries.visible_reports(viewer.caller).filter_by(id=id)
    with viewer.hub.engine.connect() as connection:
        row = connection.execute(query).one_or_none()
        if row is None:
            raise not_found("report")
        versions = queries.with_history(connection, [row])
    return _as_shown(viewer, versions)[0]


def _as_shown(viewer: Viewer, reports: list[OrderReport]) -> list[OrderReport]:
    """Replaces report ids that may name a person, in place, if the viewer gets pseudonyms."""
    visibility = viewer.visibility(None)
    for report in reports:
        report.report_id = visibility.report_name(report.report_id)
    return reports


@router.post(
    "/cancellations", status_code=201, response_model=Submission, responses=submitting.RESPONSES
)
async def cancel_report(
    request: Request,
    hub: TheHub,
    caller: Reader,
    options: submitting.Submitting,
    body: Cancellation,
) -> Response:
    """Cancels a report. The hub writes a cancellation message, and submits it in your name."""
    if caller.public_key:
        detail = "This key's submissions must be signed, so submit a signed Cxl message instead."
        raise unauthenticated(detail, "bad_signature")
    with closing(Upload()) as upload:
        retry_key = options.idempotency_key
        upload.write(await to_thread.run_sync(cancellation_message, hub, caller, body, retry_key))
        return await submitting.receive_and_reply(request, caller, IncomingUpload(upload), options)


@router.get("/events", response_model=EventList)
def list_events(
    viewer: Viewing, paging: Paged, event_filter: Wanted, entity: Entity = None
) -> Response:
    """Lists the order events of active reports, by entity and in the order of acceptance."""
    page = queries.list_events(viewer, entity, event_filter, paging)
    viewer.record("events", entity, **event_filter.given)
    return Response(orjson.dumps(page), media_type="application/json")


@router.get("/export", response_class=Response, responses=export_responses(ORDER_BOOK) | GONE)
def export_order_book(
    request: Request,
    viewer: Viewing,
    options: Exporting,
    event_filter: Wanted,
    as_authority: Annotated[
        bool,
        Query(
            description="If true, the file names your country as its sender, and each RptId "
            "starts with its entity. An authority can then submit the file to another "
            "hub."
        ),
    ] = False,
) -> Response:
    """Returns one entity's active reports as a file."""
    export = OrderBookExport(viewer, options, event_filter, as_authority)
    return export.respond(request, **event_filter.given, **viewer.for_audit(export.entity))


@page_set_router.get("", response_model=PageSetList)
def list_page_sets(
    hub: TheHub,
    caller: Reader,
    paging: Paged,
    entity: Entity = None,
    status: PageSetStatus | None = None,
) -> Listing[PageSet]:
    """Lists the page sets and their missing pages, with the newest set first."""
    conditions = matching(tables.page_sets, entity=entity, status=status)
    with hub.engine.connect() as connection:
        return page_of(
            connection,
            queries.visible_page_sets(caller).where(*conditions),
            [tables.page_sets.c.number],
            paging,
            lambda row: queries.describe_page_set(connection, row),
            descending=True,
        )


@page_set_router.delete("/{id}", status_code=204, responses=problems(409))
async def give_up_page_set(request: Request, hub: TheHub, caller: Reader, id: uuid.UUID) -> None:
    """Gives up an incomplete page set. The hub rejects the pages that it has received."""
    await submitting.when_free(
        request.app.state.slot_pools.large, caller, lambda: _give_up(hub, caller, id)
    )


def _give_up(hub: Hub, caller: Caller, id: uuid.UUID) -> None:
    with hub.engine.begin() as connection:
        entity = queries.find_page_set(connection, caller, id).entity
        if caller.mandate and not caller.mandate.covers(entity, ORDER_BOOK.identifier):
            raise Problem(403, "forbidden", f"This key may read {entity}, but not report for it.")
        save_all(hub, connection, give_up(hub, connection, id, entity))
        audit.record(connection, caller.key_id, "page_set.given_up", str(id), entity=entity)
