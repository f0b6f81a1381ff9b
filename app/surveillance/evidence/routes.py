"""The route that downloads the evidence for an alert."""

import uuid
from typing import Annotated

from fastapi import Query, Request, Response

from app.access import audit
from app.access.grants import while_in_force
from app.intake.ledger.exports import GONE
from app.surveillance.alerts.queries import visible_alert
from app.surveillance.evidence.case_file import evidence_zip
from app.surveillance.scans.queries import find_scan
from app.web.requests.dependencies import AnyReader, TheHub, guarded_router
from app.web.responses import downloads

router = guarded_router("/v1/surveillance/alerts", "Surveillance")


@router.get(
    "/{id}/evidence", response_class=Response, responses=downloads.file_responses(["zip"]) | GONE
)
def get_alert_evidence(
    request: Request,
    hub: TheHub,
    caller: AnyReader,
    id: uuid.UUID,
    scan: Annotated[
        uuid.UUID | None,
        Query(
            description="The id of a scan. By default, the latest scan that found the alert is "
            "used."
        ),
    ] = None,
) -> Response:
    """Returns a signed zip file with a summary, the alert, its events and their receipts."""
    alert, of_scan = visible_alert(hub, caller, id, scan)
    selections = [selection for selection in of_scan if selection.entity in alert.entities]
    chunks = evidence_zip(hub, caller, alert, find_scan(hub, caller, alert.scan), selections)
    grants = {grant for selection in selections for grant in selection.visibility.grants or ()}
    with hub.engine.begin() as connection:
        audit.record(
            connection,
            caller.key_id,
            downloads.audited_as(request, "download.evidence"),
            str(id),
            scan=str(alert.scan),
            entities=",".join(alert.entities),
            requests=",".join(sorted(grant.request for grant in grants)) or None,
            pseudonymised=any(each.visibility.hides_persons for each in selections) or None,
        )
    if grants:
        chunks = while_in_force(hub.engine, tuple(grants), chunks)
    name = downloads.file_name("evidence", alert.isin, alert.day, id, extension="zip")
    return downloads.attachment(downloads.Download(name, chunks))
