from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import Depends, Query, Request, Response

from app.activity.export import ActivityExport
from app.activity.queries import IN_ORDER_APPLIED, ActivityFilter, ActivityRecord, activity_item
from app.activity.tables import records
from app.iso20022.definitions import TRADING_ACTIVITY
from app.web.dependencies import Reader, TheHub, guarded_router
from app.web.downloads import export_responses
from app.web.exports import Exporting
from app.web.paging import Page, Paged, page_of
from app.web.parameters import During, Entity, Isin, Venue

router = guarded_router("/v1/trading-activity", "Trading activity")


class ActivityList(Page[ActivityRecord]):
    pass


async def _filter(period: During, venue: Venue = None, isin: Isin = None) -> ActivityFilter:
    return ActivityFilter(period, venue, isin)


Wanted = Annotated[ActivityFilter, Depends(_filter)]


@router.get("/records", response_model=ActivityList)
def list_activity(
    hub: TheHub,
    caller: Reader,
    paging: Paged,
    wanted: Wanted,
    entity: Entity = None,
    history: Annotated[bool, Query(description="Include records that were corrected.")] = False,
) -> dict[str, Any]:
    """Daily totals, by entity and in the order applied."""
    query = sa.select(records).where(
        *(wanted.applied if history else wanted.current)(caller, entity)
    )
    with hub.engine.connect() as connection:
        key = [records.c.entity, *IN_ORDER_APPLIED]
        return page_of(connection, query, key, paging, activity_item)


@router.get("/export", response_class=Response, responses=export_responses(TRADING_ACTIVITY))
def export_activity(
    request: Request, hub: TheHub, caller: Reader, options: Exporting, wanted: Wanted
) -> Response:
    """Download one entity's current records."""
    export = ActivityExport(hub, caller, options, wanted)
    return export.respond(request, isin=wanted.isin, venue=wanted.venue, **wanted.period._asdict())
