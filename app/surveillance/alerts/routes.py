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
    uuid.UUID | None, Query(description="As this scan found it. By default, the latest scan.")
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
    scan: Annotated[uuid.UUID | None, Query(description="Only this scan's own alerts.")] = None,
    indicator: Annotated[str | None, Query(description="Such as `layering`.")] = None,
    isin: Isin = None,
    participant: Annotated[
        str | None,
        Query(min_length=1, max_length=140, description="The alert's subject or a counterparty."),
    ] = None,
    status: Annotated[AlertStatus | None, Query(description="The state of its review.")] = None,
    episodes: Annotated[bool, Query(description="False leaves `episodes` empty.")] = True,
    format: Annotated[
        Literal["json", "csv"], Query(description="`csv` gives all matching alerts in one file.")
    ] = "json",
) -> NotedListing[Alert] | Response:
    """Alerts, highest score first. One that several scans raised is listed once."""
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
    """An alert, with its episodes and its reviews."""
    alert = queries.find_alert(hub, caller, id, scan)
    Viewer(hub, caller, pseudonymise=False).record("alert", None, alert=id, scan=alert.scan)
    return alert


@router.post("/{id}/reviews", status_code=201, responses=problems(400))
def review_alert(
    hub: TheHub, caller: AnyReader, id: uuid.UUID, body: NewAlertReview, scan: _AsScanned = None
) -> Alert:
    """Dismiss or escalate an alert. Reviews are added and never changed; the last one counts."""
    alert, selections = queries.visible_alert(hub, caller, id, scan)
    add_review(hub, caller, alert, selections, body)
    return queries.find_alert(hub, caller, id, scan)
