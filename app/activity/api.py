"""The routes that list and export daily trading totals, and that give transparency figures."""

from typing import Annotated

import sqlalchemy as sa
from fastapi import Depends, Query, Request, Response

from app.activity.export import ActivityExport
from app.activity.queries import IN_ORDER_APPLIED, ActivityFilter, activity_item
from app.activity.schemas import ActivityRecord
from app.activity.tables import records
from app.activity.transparency import Transparency, calendar_year, transparency
from app.intake.ledger.exports import GONE, Exporting
from app.iso20022.definitions import TRADING_ACTIVITY
from app.problems import bad_parameter
from app.web.requests.dependencies import AnyReader, TheHub, guarded_router
from app.web.requests.parameters import During, Entity, Isin, OneIsin, Period, Venue
from app.web.responses.downloads import export_responses
from app.web.responses.paging import Listing, Page, Paged, page_of

router = guarded_router("/v1/trading-activity", "Trading activity")
ROUTERS = [router]


class ActivityList(Page[ActivityRecord]):
    pass


async def _filter(period: During, venue: Venue = None, isin: Isin = None) -> ActivityFilter:
    return ActivityFilter(period, venue, isin)


Wanted = Annotated[ActivityFilter, Depends(_filter)]


@router.get("/records", response_model=ActivityList)
def list_activity(
    hub: TheHub,
    caller: AnyReader,
    paging: Paged,
    activity_filter: Wanted,
    entity: Entity = None,
    history: Annotated[
        bool, Query(description="If true, the list also has the records that were later corrected.")
    ] = False,
) -> Listing[ActivityRecord]:
    """Lists the daily totals, by entity and in the order of acceptance."""
    if history:
        conditions = activity_filter.applied(caller, entity)
    else:
        conditions = activity_filter.current(caller, entity)
    query = sa.select(records).where(*conditions)
    with hub.engine.connect() as connection:
        key = [records.c.entity, *IN_ORDER_APPLIED]
        return page_of(connection, query, key, paging, activity_item)


@router.get("/export", response_class=Response, responses=export_responses(TRADING_ACTIVITY) | GONE)
def export_activity(
    request: Request, hub: TheHub, caller: AnyReader, options: Exporting, activity_filter: Wanted
) -> Response:
    """Returns one entity's current daily totals as a file."""
    export = ActivityExport(hub, caller, options, activity_filter)
    return export.respond(
        request,
        isin=activity_filter.isin,
        venue=activity_filter.venue,
        **activity_filter.period._asdict(),
    )


@router.get("/transparency")
def get_transparency(
    hub: TheHub,
    caller: AnyReader,
    period: During,
    isin: OneIsin,
    entity: Entity = None,
    venue: Venue = None,
    year: Annotated[
        int | None,
        Query(
            ge=1900,
            le=2199,
            description="Gives the official figures that follow from the trading in this calendar "
            "year.",
        ),
    ] = None,
) -> Transparency:
    """Returns an instrument's averages and thresholds under RTS 1 and RTS 11, with their inputs."""
    if year and period != Period():
        raise bad_parameter("year", "Give either `year`, or `from` and `to`.")
    activity_filter = ActivityFilter(calendar_year(year) if year else period, venue, isin)
    with hub.engine.connect() as connection:
        return transparency(
            connection, hub.settings, caller, entity, activity_filter, by_law=bool(year)
        )
