"""Reads the alerts that a caller may see, with their reviews and their status.

Only a scan that is done shows its alerts. Where several scans raised one alert, the version of the
latest is shown.
"""

import uuid
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import distinct_on

from app.access.grants import span_of
from app.access.scope import Caller
from app.access.users import actors
from app.hub import Hub
from app.orderbook.events.selection import Selection
from app.problems import not_found
from app.surveillance.alerts.schemas import Alert, AlertReview, AlertStatus
from app.surveillance.alerts.sources import notes_on_changes
from app.surveillance.scans.rights import has_what_is_needed, may_see_scan, selections_of
from app.surveillance.tables import alert_reviews as reviews
from app.surveillance.tables import alert_versions as versions
from app.surveillance.tables import scans
from app.web.requests.parameters import Period
from app.web.responses.paging import Listing, Paging, Row, matching, page_of

_MOST_OF_A_PARTICIPANT = 200
_REOPENED = "A scan found episodes that no review has covered, so the alert is open again."


@dataclass(frozen=True)
class AlertFilter:
    """The conditions that an alert must meet. A field that is None sets no condition."""

    id: uuid.UUID | None = None
    scan: uuid.UUID | None = None
    indicator: str | None = None
    isin: str | None = None
    # This also finds the alerts in which the participant is a counterparty.
    participant: str | None = None
    period: Period = field(default_factory=Period)
    status: AlertStatus | None = None


def _status(caller: Caller) -> sa.ColumnElement[str]:
    """Returns SQL for a version's status.

    That is the last decision, unless one of its episodes overlaps none that has been reviewed.
    """
    of_alert = sa.and_(reviews.c.alert == versions.c.id, has_what_is_needed(caller, reviews))
    last_decision = (
        sa.select(reviews.c.decision).where(of_alert).order_by(reviews.c.at.desc()).limit(1)
    )
    episodes = sa.func.unnest(versions.c.times).table_valued("span").render_derived()
    is_reviewed = sa.exists().where(of_alert, reviews.c.times.bool_op("&&")(episodes.c.span))
    new_episodes = sa.select(episodes.c.span).where(~is_reviewed.correlate_except(reviews))
    return sa.case(
        (new_episodes.correlate(versions).exists(), "open"),
        else_=last_decision.correlate(versions).scalar_subquery(),
    )


def _query(caller: Caller, wanted: AlertFilter, with_episodes: bool) -> sa.Select[*tuple[Any, ...]]:
    """Selects the latest version that the caller may see of each matching alert."""
    equal = {name: getattr(wanted, name) for name in ("id", "scan", "indicator", "isin")}
    latest = (
        sa.select(versions.c.scan, versions.c.id)
        .join(scans)
        .where(may_see_scan(caller), scans.c.status == "done")
        .where(*matching(versions, **equal), *wanted.period.holds_day(versions.c.day))
        .ext(distinct_on(versions.c.id))
        .order_by(versions.c.id, scans.c.started_at.desc())
        .subquery()
    )
    status = _status(caller)
    left_out = {"times"} if with_episodes else {"times", "episodes"}
    columns = (column for column in versions.c if column.name not in left_out)
    query = sa.select(*columns, status.label("status")).join_from(
        versions, latest, sa.and_(latest.c.scan == versions.c.scan, latest.c.id == versions.c.id)
    )
    if wanted.participant:
        is_counterparty = versions.c.counterparties.contains([wanted.participant])
        query = query.where(sa.or_(versions.c.participant == wanted.participant, is_counterparty))
    return query.where(status == wanted.status) if wanted.status else query


def _described(connection: sa.Connection, caller: Caller, rows: Sequence[Row]) -> list[Alert]:
    """Makes alerts of the rows of `_query`, by adding their reviews and what has changed."""
    of_alerts = sa.select(reviews).where(
        reviews.c.alert.in_([row.id for row in rows]), has_what_is_needed(caller, reviews)
    )
    reviewed = defaultdict(list)
    made = connection.execute(of_alerts.order_by(reviews.c.at)).all()
    named = actors(connection, {review.key_id for review in made})
    for review in made:
        by = {"by": review.key_id, "by_name": named[review.key_id].name}
        reviewed[review.alert].append(AlertReview(**by, **review._asdict()))
    changes = notes_on_changes(connection, [(row.scan, row.id) for row in rows])
    return [
        Alert(
            **({"episodes": []} | row._asdict() | row.details),
            reviews=reviewed[row.id],
            status_note=_REOPENED if row.status == "open" and reviewed[row.id] else None,
            data_changed=row.id in changes,
            data_note=changes.get(row.id),
        )
        for row in rows
    ]


def page_of_alerts(
    hub: Hub, caller: Caller, wanted: AlertFilter, paging: Paging, *, with_episodes: bool = True
) -> Listing[Alert]:
    """Returns one page of the matching alerts, highest score first."""
    query, key = _query(caller, wanted, with_episodes), (versions.c.score, versions.c.id)
    with hub.engine.connect() as connection:
        page = page_of(connection, query, key, paging, lambda row: row, descending=True)
        return Listing(_described(connection, caller, page.items), page.next)


def find_alert(
    hub: Hub, caller: Caller, alert_id: uuid.UUID, scan: uuid.UUID | None = None
) -> Alert:
    """Returns an alert as this scan found it, or else the latest. Raises 404 if it is hidden."""
    page = page_of_alerts(hub, caller, AlertFilter(alert_id, scan), Paging(1, None))
    if not page.items:
        raise not_found("alert")
    return page.items[0]


def visible_alert(
    hub: Hub, caller: Caller, alert_id: uuid.UUID, scan: uuid.UUID | None = None
) -> tuple[Alert, list[Selection]]:
    """Returns an alert, and the selections as its scan read them. Raises 404 if it is hidden.

    There is a selection for each entity of the scan. They are not narrowed to a day or instrument.
    """
    alert = find_alert(hub, caller, alert_id, scan)
    with hub.engine.connect() as connection:
        row = connection.execute(sa.select(scans).filter_by(id=alert.scan)).one()
    return alert, selections_of(hub, row)


def alerts_of_participant(
    hub: Hub, caller: Caller, participant: str, first_day: date | None, last_day: date | None
) -> list[Alert]:
    """Returns the 200 highest alerts that name a participant on these days, without episodes."""
    start = span_of(first_day, first_day)[0] if first_day else None
    end = span_of(last_day, last_day)[1] if last_day else None
    wanted = AlertFilter(participant=participant, period=Period(start, end))
    paging = Paging(_MOST_OF_A_PARTICIPANT, None)
    return page_of_alerts(hub, caller, wanted, paging, with_episodes=False).items
