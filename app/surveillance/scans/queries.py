"""Reads the scans that a caller may see, and puts their results into words."""

import uuid
from typing import Any

import sqlalchemy as sa

from app.access.scope import Caller
from app.hub import Hub
from app.iso20022.values import utc_day
from app.problems import not_found
from app.surveillance.scans.rights import may_see_scan
from app.surveillance.scans.schemas import Scan, ScanProgress, ScanStatus
from app.surveillance.tables import alert_versions, scans
from app.web.requests.parameters import Period
from app.web.responses.paging import Listing, Paging, Row, matching, page_of


def counted(number: int, noun: str) -> str:
    """Returns a number with its noun.

    >>> counted(1, "alert"), counted(1200, "order event")
    ('1 alert', '1,200 order events')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _visible(caller: Caller) -> sa.Select[*tuple[Any, ...]]:
    alerts = sa.select(sa.func.count()).where(alert_versions.c.scan == scans.c.id)
    return sa.select(scans, alerts.scalar_subquery().label("alerts")).where(may_see_scan(caller))


def _described(row: Row) -> Scan:
    total = (row.last_day - row.first_day).days + 1
    so_far = row.examined["instrument_days"] + row.instruments_done
    return Scan(
        **row._asdict(),
        entities=sorted(row.positions),
        progress=ScanProgress(done=row.days_done, total=total, instrument_days=so_far),
        summary=_summary(row, total),
    )


def _summary(row: Row, total: int) -> str:
    if row.status == "failed":
        return f"The scan failed, so it shows no alerts. {row.error}"
    if row.status == "running":
        if row.taken_at is None:
            return "The scan is waiting for a worker."
        return f"The scan is running, and has done {row.days_done} of {counted(total, 'day')}."
    if not (events := row.examined["events"]):
        return "There was no data to examine, so the lack of alerts means nothing."
    days = counted(row.examined["instrument_days"], "instrument-day")
    raised = counted(row.alerts_raised, "alert") if row.alerts_raised else "no alert"
    summary = f"The scan examined {counted(events, 'order event')} in {days}, and raised {raised}."
    if purged := row.alerts_raised - row.alerts:
        summary += f" A purge has since removed {purged:,} of them."
    if row.not_examined:
        summary += " It also lists what it could not examine."
    return summary


def find_scan(hub: Hub, caller: Caller, scan_id: uuid.UUID) -> Scan:
    """Returns a scan, or raises 404 if the caller may not see it."""
    with hub.engine.connect() as connection:
        row = connection.execute(_visible(caller).where(scans.c.id == scan_id)).one_or_none()
    if row is None:
        raise not_found("scan")
    return _described(row)


def page_of_scans(
    hub: Hub, caller: Caller, status: ScanStatus | None, paging: Paging
) -> Listing[Scan]:
    """Returns one page of the caller's scans, newest first."""
    query = _visible(caller).where(*matching(scans, status=status))
    key = scans.c.started_at, scans.c.id
    with hub.engine.connect() as connection:
        return page_of(connection, query, key, paging, _described, descending=True)


def why_no_alerts(
    hub: Hub, caller: Caller, scan_id: uuid.UUID | None, isin: str | None, period: Period
) -> str:
    """Returns the note for an empty list of alerts. It tells no scan, no data and no find apart."""
    query = _visible(caller).where(*matching(scans, id=scan_id))
    if isin:
        query = query.where(sa.or_(scans.c.isins.is_(None), scans.c.isins.contains([isin])))
    if period.start is not None:
        query = query.where(scans.c.last_day >= utc_day(period.start))
    if period.end is not None:
        query = query.where(scans.c.first_day <= utc_day(period.end))
    # The scan that says most is one that examined events, and else the latest.
    has_examined = sa.and_(scans.c.status == "done", scans.c.examined["events"].astext != "0")
    with hub.engine.connect() as connection:
        best = query.order_by(has_examined.desc(), scans.c.started_at.desc()).limit(1)
        row = connection.execute(best).one_or_none()
    if row is None:
        return "No scan has covered this, so nothing has been examined. Start a scan."
    scan = _described(row)
    if scan.status != "done" or not scan.examined.events:
        return scan.summary
    which = f"The latest scan with data covers {scan.first_day} to {scan.last_day}. "
    return f"No alert matches. {'' if scan_id else which}{scan.summary}"
