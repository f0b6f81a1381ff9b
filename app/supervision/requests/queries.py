"""Reads requests for order data, and shows each party only what it may see of them.

The asking authority and the venue's authority both see a request from the start. The venue sees it
only after it has been passed on, and never sees the reasons that the authorities gave.
"""

import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from app.access.request_endings import HUB, lock_requests
from app.access.scope import Caller
from app.access.tables import data_requests as requests
from app.access.tables import request_steps
from app.access.users import Actor, actors
from app.activity.calendars import TradingCalendar
from app.activity.relevant_market import most_relevant_markets
from app.hub import Hub
from app.problems import not_found
from app.reference.countries import EEA
from app.reference.data import Reference
from app.supervision.requests.request_days import count_days, request_days
from app.supervision.requests.schemas import DataRequest, RequestedMarket, RequestStep
from app.web.responses.paging import Row

_ISINS_NAMED = 10
_HAS_EXPIRED = requests.c.state.in_(["waiting", "passed_on"]) & (
    requests.c.expires_at <= sa.func.clock_timestamp()
)
# Expiry is not stored. A request's status is its stored state, unless its time has run out.
STATUS = sa.case((_HAS_EXPIRED, "expired"), else_=requests.c.state).label("status")


def visible_requests(caller: Caller) -> sa.Select[*tuple[Any, ...]]:
    """Returns a query for the requests that the caller may see, each with its `status`."""
    query = sa.select(requests, STATUS)
    if caller.role == "authority":
        parties = requests.c.asking_country, requests.c.venue_country
        return query.where(sa.literal(caller.country).in_(parties))
    if caller.role == "admin":
        return query
    return query.where(caller.reads(requests.c.venue), requests.c.passed_on_at.is_not(None))


def find_request(
    connection: sa.Connection, caller: Caller, request_id: uuid.UUID, *, to_change: bool = False
) -> Row:
    """Returns a request, or raises "not found" if it is unknown or the caller may not see it.

    With `to_change`, it takes the locks that a change needs, until the transaction ends.
    """
    if to_change:
        lock_requests(connection)
    query = visible_requests(caller).where(requests.c.id == request_id)
    row = connection.execute(query.with_for_update() if to_change else query).one_or_none()
    if row is None:
        raise not_found("request")
    return row


def party_of(caller: Caller) -> str:
    """Returns the name under which the caller's steps stand in a request's history."""
    return f"NCA:{caller.country}" if caller.role == "authority" else caller.role


def describe_request(hub: Hub, caller: Caller, row: Row) -> DataRequest:
    """Returns the request as the caller may see it, with its steps and the state of delivery."""
    in_order = sa.select(request_steps).filter_by(request=row.id).order_by(request_steps.c.number)
    with hub.engine.connect() as connection:
        taken = connection.execute(in_order).all()
        own = [step for step in taken if caller.role == "admin" or step.party == party_of(caller)]
        named = actors(connection, {step.key_id for step in own})
        steps = [
            RequestStep(
                **step._asdict() | {"reason": _reason_for(caller, step)},
                by=step.key_id,
                by_name=named.get(step.key_id, Actor()).name,
            )
            for step in taken
        ]
        markets = [] if caller.role == "venue" else _markets(connection, caller.reference, row)
    calendar = TradingCalendar(row.venue, caller.reference, hub.settings.trading_calendars)
    is_running = row.status == "passed_on"
    days = count_days(request_days(hub, caller.reference, row)) if is_running else None
    is_late = row.status == "waiting" and row.pass_on_by < datetime.now(UTC).date()
    return DataRequest(
        **row._asdict(),
        asking_authority=f"NCA:{row.asking_country}",
        venue_authority=f"NCA:{row.venue_country}",
        reason=steps[0].reason,
        overdue=is_late or bool(days and days.overdue),
        days=days,
        steps=steps,
        notes=[] if caller.role == "venue" else list(_notes(caller.reference, row, markets)),
        markets=markets,
        calendar_guess=calendar.guess(row.first_day),
    )


def _markets(connection: sa.Connection, reference: Reference, row: Row) -> list[RequestedMarket]:
    """Returns the most relevant market that each instrument had when the request was asked."""
    day = row.asked_at.astimezone(UTC).date()
    return [
        RequestedMarket(isin=isin, most_relevant_market=mic, basis=basis, reason=reason)
        for isin, (mic, basis, reason) in most_relevant_markets(
            connection, reference, row.isins, day
        ).items()
    ]


def _reason_for(caller: Caller, step: Row) -> str | None:
    """Returns the reason that was given for a step, or None if the caller may not see it.

    A venue is not told what is being investigated. A key that is limited to pseudonyms is not told
    either, because a reason may name a person. The hub's own reasons are shown to everyone.
    """
    is_hidden = step.party != HUB and (caller.role == "venue" or caller.pseudonyms_only)
    return None if is_hidden else step.reason


def _notes(reference: Reference, row: Row, markets: list[RequestedMarket]) -> Iterator[str]:
    """Yields remarks for the authorities, such as why the law may not support the request."""
    if row.asking_country == row.venue_country:
        if row.pseudonyms_only:
            yield "An authority reads its own venues whole, whatever its request is limited to."
        return
    for country in sorted({row.asking_country, row.venue_country} - EEA):
        yield f"{country} is outside the EEA, where MAR Article 25a does not apply."
    elsewhere, unknown = [], []
    for each in markets:
        if not (market := each.most_relevant_market):
            unknown.append(each.isin)
        elif reference.country_of(market) != row.asking_country:
            elsewhere.append(f"{each.isin} ({market})")
    law = "MAR Article 25a(4) is for the authority of the most relevant market"
    if elsewhere:
        yield f"{law}, which is not in {row.asking_country} for {_first_few(elsewhere)}."
    if unknown:
        yield f"{law}, which the hub does not know for {_first_few(unknown)}."


def _first_few(names: list[str]) -> str:
    more = len(names) - _ISINS_NAMED
    return ", ".join(names[:_ISINS_NAMED]) + (f" and {more} more" if more > 0 else "")
