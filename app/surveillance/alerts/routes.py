"""The routes that list, show and review alerts."""

import uuid
from typing import Annotated, Literal

from fastapi import Query, Response

from app.orderbook.events.selection import EventFilter
from app.orderbook.events.viewer import Viewer
from app.problems import bad_parameter
from app.surveillance.alerts import queries
from app.surveillance.alerts.csv_export import alerts_as_csv
from app.surveillance.alerts.reviews import add_review
from app.surveillance.alerts.schemas import Alert, AlertStatus, NewAlertReview
from app.surveillance.indicators.catalogue import INDICATORS
from app.surveillance.scans.queries import find_scan, why_no_alerts
from app.web.requests.dependencies import AnyReader, TheHub, guarded_router
from app.web.requests.parameters import During, Isin
from app.web.responses.downloads import Download, attachment, file_name, party_name
from app.web.responses.errors import problems
from app.web.responses.paging import Answer, NotedListing, Paged

router = guarded_router("/v1/surveillance/alerts", "Surveillance")

# An alert with its episodes can take some hundreds of kilobytes.
_MOST_WITH_EPISODES = 1000
_AsScanned = Annotated[
    uuid.UUID | None,
    Query(
        description="The id of a scan. By default, the latest scan that found the alert is used."
    ),
]


class AlertList(Answer[Alert]):
    pass


@router.get(
    "",
    response_model=AlertList,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
def list_alerts(
    hub: TheHub,
    caller: AnyReader,
    paging: Paged,
    period: During,
    scan: Annotated[
        uuid.UUID | None,
        Query(description="Lists only the alerts that the scan with this id found."),
    ] = None,
    indicator: Annotated[
        str | None, Query(description="The name of an indicator, such as `layering`.")
    ] = None,
    isin: Isin = None,
    participant: Annotated[
        str | None,
        Query(
            min_length=1,
            max_length=140,
            description="The id of the participant that the alert is about, or of one that it "
            "traded with.",
        ),
    ] = None,
    status: Annotated[
        AlertStatus | None, Query(description="Lists only the alerts that have this status.")
    ] = None,
    episodes: Annotated[
        bool,
        Query(
            description="If false, the alerts come without their episodes, which makes the reply "
            "shorter."
        ),
    ] = True,
    format: Annotated[
        Literal["json", "csv"], Query(description="`csv` gives all matching alerts in one file.")
    ] = "json",
) -> NotedListing[Alert] | Response:
    """Lists each alert once, with the highest score first."""
    if indicator is not None and indicator not in INDICATORS:
        raise bad_parameter("indicator", f"Give one of {', '.join(INDICATORS)}.")
    viewer = Viewer(hub, caller, pseudonymise=False)
    viewer.check_filters(None, EventFilter(client=participant))
    asked = {"scan": scan, "indicator": indicator, "isin": isin, "status": status, "format": format}
    viewer.record("alerts", None, client=participant, **asked, **period._asdict())
    if scan:
        find_scan(hub, caller, scan)
    wanted = queries.AlertFilter(None, scan, indicator, isin, participant, period, status)
    if format == "csv":
        name = file_name(hub.settings.hub_name, "alerts", party_name(caller), extension="csv")
        return attachment(Download(name, alerts_as_csv(hub, caller, wanted)))
    if episodes:
        paging = paging._replace(limit=min(paging.limit, _MOST_WITH_EPISODES))
    page = queries.page_of_alerts(hub, caller, wanted, paging, with_episodes=episodes)
    note = None if page.items else why_no_alerts(hub, caller, scan, isin, period)
    return NotedListing(page.items, page.next, note)


@router.get("/{id}")
def get_alert(hub: TheHub, caller: AnyReader, id: uuid.UUID, scan: _AsScanned = None) -> Alert:
    """Returns an alert, with its episodes and its reviews."""
    alert = queries.find_alert(hub, caller, id, scan)
    Viewer(hub, caller, pseudonymise=False).record("alert", None, alert=id, scan=alert.scan)
    return alert


@router.post("/{id}/reviews", status_code=201, responses=problems(400))
def review_alert(
    hub: TheHub, caller: AnyReader, id: uuid.UUID, body: NewAlertReview, scan: _AsScanned = None
) -> Alert:
    """Dismisses or escalates an alert. Earlier reviews are kept, and the latest sets the status."""
    alert, selections = queries.visible_alert(hub, caller, id, scan)
    add_review(hub, caller, alert, selections, body)
    return queries.find_alert(hub, caller, id, scan)
