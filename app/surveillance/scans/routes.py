"""The routes that start and show scans, and that list the indicators."""

import uuid
from typing import Annotated

from fastapi import Query, Request, Response

from app.iso20022.values import plain
from app.surveillance.indicators.catalogue import INDICATORS, full_name, values_in_force
from app.surveillance.scans import queries
from app.surveillance.scans.schemas import (
    IndicatorDescription,
    IndicatorThreshold,
    NewScan,
    Scan,
    ScanStatus,
)
from app.surveillance.scans.starting import start_scan
from app.web.requests.auditing import record_read
from app.web.requests.dependencies import AnyReader, TheHub, guarded_router
from app.web.responses.errors import problems
from app.web.responses.paging import Answer, NotedListing, Paged, answered

router = guarded_router("/v1/surveillance", "Surveillance")


class ScanList(Answer[Scan]):
    pass


class IndicatorList(Answer[IndicatorDescription]):
    pass


@router.post("/scans", status_code=201, responses=problems(400))
def create_scan(
    request: Request, response: Response, hub: TheHub, caller: AnyReader, body: NewScan
) -> Scan:
    """Starts a scan of the order books that your key may read.

    The scan runs in the background. Ask `get_scan` until its status is `done`.
    """
    id = start_scan(hub, caller, body)
    response.headers["Location"] = f"{request.scope['root_path']}/v1/surveillance/scans/{id}"
    return queries.find_scan(hub, caller, id)


@router.get("/scans", response_model=ScanList)
def list_scans(
    hub: TheHub,
    caller: AnyReader,
    paging: Paged,
    status: Annotated[
        ScanStatus | None, Query(description="Lists only the items that have this status.")
    ] = None,
) -> NotedListing[Scan]:
    """Lists your scans whose data you may still read, with the newest first."""
    record_read(hub, caller, "scans", None, status=status)
    page = queries.page_of_scans(hub, caller, status, paging)
    return answered(page, "This key's holder has run no such scan that it could still run.")


@router.get("/scans/{id}")
def get_scan(hub: TheHub, caller: AnyReader, id: uuid.UUID) -> Scan:
    """Returns a scan, with its progress, what it examined, and what it could not examine."""
    scan = queries.find_scan(hub, caller, id)
    # A running scan is polled, and has no result yet. Its start is in the trail.
    if scan.status != "running":
        record_read(hub, caller, "scan", None, scan=id)
    return scan


@router.get("/indicators", response_model=IndicatorList)
def list_indicators(hub: TheHub, _: AnyReader) -> NotedListing[IndicatorDescription]:
    """Lists the practices that a scan looks for, with their current thresholds."""
    values = values_in_force(hub.settings.surveillance_thresholds)
    described = [
        IndicatorDescription(
            name=indicator.name,
            title=indicator.title,
            source=indicator.source,
            looks_for=indicator.looks_for,
            ignores=indicator.ignores,
            thresholds=[
                IndicatorThreshold(
                    name=full_name(indicator, threshold),
                    value=plain(values[full_name(indicator, threshold)]),
                    default=plain(threshold.default),
                    unit=threshold.unit,
                    meaning=threshold.meaning,
                )
                for threshold in indicator.thresholds
            ],
        )
        for indicator in INDICATORS.values()
    ]
    return NotedListing(described, None, None)
