"""The steps that change a request for order data. Each is recorded in the audit trail.

An authority can `ask`. The request is then `waiting` until the venue's authority calls `pass_on` or
`decline`, but a request to the authority's own venue is passed on at once. Either authority can
`withdraw` a request that was passed on, and the venue can `declare_nil` for days without events.

Each function checks for itself that the caller may take the step.
"""

import uuid
from datetime import UTC, date, datetime, timedelta

import sqlalchemy as sa

from app.access import audit
from app.access.countries import country_of
from app.access.request_endings import lock_requests, was_ended_by_a_move
from app.access.scope import Caller
from app.access.tables import data_requests as requests
from app.access.tables import nil_returns, request_steps
from app.database.engine import clock
from app.database.reference import ReferenceCache, latest_version
from app.hub import Hub
from app.problems import Problem, bad_parameter
from app.supervision.requests.queries import find_request, party_of
from app.supervision.requests.request_days import request_days
from app.supervision.requests.schemas import Action, NewDataRequest, NilReturn, PassingOn
from app.supervision.requests.working_days import working_days_after
from app.web.responses.paging import Row

# MAR Article 25a(1) gives the venue's authority this long.
_WORKING_DAYS_TO_PASS_ON = 4
_LONGEST_LIFE = timedelta(days=365)
_MOST_DAYS = 2000


def ask(
    connection: sa.Connection, caller: Caller, asked: NewDataRequest, *, at: datetime | None = None
) -> uuid.UUID:
    """Creates a request, and returns its id.

    `at` dates the request in the past, as the demo does. The audit entry still has the real time,
    and gives `at` as `asked_at`.
    """
    caller.require("authority")
    if caller.country is None:
        raise Problem(403, "forbidden", "A request is made by a country, and this key has none.")
    lock_requests(connection)
    venue_country = _country_of_venue(connection, caller, asked.venue)
    now = (at or clock(connection)).astimezone(UTC)
    expires_at = _expiry(asked.expires_at, now, now + _LONGEST_LIFE)
    last_day = asked.last_day or expires_at.date()
    if (last_day - asked.first_day).days >= _MOST_DAYS:
        raise bad_parameter("first_day", f"A request covers at most {_MOST_DAYS:,} days.")
    if max(asked.first_day, last_day) > expires_at.date():
        reason = f"The period must be over when the request expires, on {expires_at:%Y-%m-%d}."
        raise bad_parameter("last_day" if asked.last_day else "first_day", reason)
    is_own = venue_country == caller.country
    deadline = working_days_after(now.date(), _WORKING_DAYS_TO_PASS_ON, venue_country)
    terms = {
        "asking_country": caller.country,
        "venue": asked.venue,
        "venue_country": venue_country,
        "isins": sorted(set(asked.isins)),
        "first_day": asked.first_day,
        "last_day": asked.last_day,
        "pseudonyms_only": asked.pseudonyms_only or caller.pseudonyms_only,
        "delivery_days": asked.delivery_days,
        "expires_at": expires_at,
        "state": "passed_on" if is_own else "waiting",
        "pass_on_by": None if is_own else deadline,
        "passed_on_at": now if is_own else None,
    }
    request = uuid.uuid4()
    connection.execute(requests.insert().values(id=request, asked_at=now, **terms))
    _record_step(connection, caller, request, "asked", asked.reason, asked_at=at, **terms)
    return request


def pass_on(connection: sa.Connection, caller: Caller, id: uuid.UUID, how: PassingOn) -> None:
    """Passes a waiting request on to the venue, on the terms that the venue's authority sets."""
    row = _lock_for_decision(connection, caller, id)
    now = clock(connection)
    terms = {
        "pseudonyms_only": row.pseudonyms_only or how.pseudonyms_only,
        "delivery_days": row.delivery_days if how.delivery_days is None else how.delivery_days,
        "expires_at": _expiry(how.expires_at, now, row.expires_at),
    }
    change = requests.update().filter_by(id=id).values(state="passed_on", passed_on_at=now)
    connection.execute(change.values(**terms))
    _record_step(connection, caller, id, "passed_on", None, **terms)


def decline(connection: sa.Connection, caller: Caller, id: uuid.UUID, reason: str) -> None:
    _lock_for_decision(connection, caller, id)
    connection.execute(requests.update().filter_by(id=id).values(state="declined"))
    _record_step(connection, caller, id, "declined", reason)


def withdraw(connection: sa.Connection, caller: Caller, id: uuid.UUID, reason: str) -> None:
    """Ends a request, for the authority that asked or for the one that passed it on."""
    caller.require("authority")
    row = find_request(connection, caller, id, to_change=True)
    is_asker = caller.role == "admin" or caller.country == row.asking_country
    if caller.pseudonyms_only and not (is_asker and row.pseudonyms_only):
        detail = "This key may withdraw only its authority's requests for pseudonyms."
        raise Problem(403, "pseudonyms_only", detail)
    if row.status == "waiting" and not is_asker:
        raise Problem(409, "wrong_status", "The request is waiting: decline it instead.")
    _require_status(row, "waiting", "passed_on")
    connection.execute(requests.update().filter_by(id=id).values(state="withdrawn"))
    _record_step(connection, caller, id, "withdrawn", reason)


def declare_nil(hub: Hub, caller: Caller, id: uuid.UUID, nil: NilReturn) -> None:
    """Records the venue's statement that some days had no events of the requested instruments.

    Repeating a statement changes nothing.
    """
    caller.require("venue")
    with hub.engine.connect() as connection:
        row = find_request(connection, caller, id)
        # The time is taken before the days are read, so a report that is applied meanwhile counts
        # as later.
        now = clock(connection).astimezone(UTC)
    _require_status(row, "passed_on")
    returns = _new_nil_returns(hub, caller, row, nil, now.date())
    with hub.engine.begin() as connection:
        _require_status(find_request(connection, caller, id, to_change=True), "passed_on")
        entries = []
        for day, isins in returns.items():
            connection.execute(
                nil_returns.insert().values(request=id, day=day, at=now, isins=isins)
            )
            entries.append(
                audit.entry_for(caller.key_id, "request.nil", str(id), day=day, isins=isins)
            )
        if entries:
            audit.record_all(connection, entries)


def _new_nil_returns(
    hub: Hub, caller: Caller, request: Row, nil: NilReturn, today: date
) -> dict[date, list[str]]:
    """Checks a nil return, and returns for each day the ISINs that it newly declares.

    If it names no ISINs, it covers all that have no events on the day. It is refused if it names
    one that has events, or if all of the request's ISINs have some.
    """
    if foreign := sorted(set(nil.isins or ()) - set(request.isins)):
        raise bad_parameter("isins", f"The request does not ask for {foreign[0]}.")
    known = {entry.day: entry for entry in request_days(hub, caller.reference, request)}
    returns = {}
    for day in sorted(set(nil.days)):
        if day >= today:
            raise bad_parameter("days", f"{day} is not over yet, in UTC.")
        if day not in known:
            raise bad_parameter("days", f"{day} is not one of the request's trading days.")
        without_events = {*known[day].missing_isins, *known[day].nil_isins}
        declared = set(nil.isins or without_events or request.isins)
        if reported := sorted(declared - without_events):
            detail = f"An active report has events of {reported[0]} on {day}. Cancel it first."
            raise Problem(409, "has_events", detail)
        if isins := sorted(declared - set(known[day].nil_isins)):
            returns[day] = isins
    return returns


def _country_of_venue(connection: sa.Connection, caller: Caller, venue: str) -> str:
    """Returns the venue's country, and refuses a MIC that is unknown or is no trading venue."""
    reference = caller.reference
    # A list that was loaded since the caller's key was checked may have moved the venue.
    if reference.version != latest_version(connection):
        reference = ReferenceCache().current(connection)
    if venue in reference.non_venues:
        raise bad_parameter("venue", f"{venue} is not a trading venue.")
    if (country := country_of(connection, reference, venue).country) is None:
        raise bad_parameter("venue", f"The hub knows no venue {venue}.")
    return country


def _expiry(given: datetime | None, now: datetime, latest: datetime) -> datetime:
    """Returns when a request expires: at `given`, which may not be after `latest`, or else then."""
    if given and not now < given <= latest:
        limit = f"{latest.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z"
        raise bad_parameter("expires_at", f"Give an instant between now and {limit}.")
    return (given or latest).astimezone(UTC)


def _lock_for_decision(connection: sa.Connection, caller: Caller, id: uuid.UUID) -> Row:
    """Locks and returns a request, if it is waiting and the caller may decide on it."""
    caller.require("authority")
    row = find_request(connection, caller, id, to_change=True)
    if caller.role != "admin" and caller.country != row.venue_country:
        detail = f"Only the venue's own authority, that of {row.venue_country}, decides."
        raise Problem(403, "forbidden", detail)
    if row.status == "withdrawn" and was_ended_by_a_move(connection, id):
        detail = f"The hub ended the request, because {row.venue} moved to another country."
        raise Problem(409, "venue_moved", detail)
    _require_status(row, "waiting")
    return row


def _require_status(row: Row, *allowed: str) -> None:
    if row.status not in allowed:
        how = "has expired" if row.status == "expired" else f"is {row.status.replace('_', ' ')}"
        raise Problem(409, "wrong_status", f"The request {how}.")


def _record_step(
    connection: sa.Connection,
    caller: Caller,
    request: uuid.UUID,
    action: Action,
    reason: str | None,
    **terms: object,
) -> None:
    """Adds a step to the request's history, and writes it with its `terms` to the audit trail."""
    at = terms.get("asked_at") or sa.func.clock_timestamp()
    step = {"action": action, "at": at, "party": party_of(caller), "reason": reason}
    connection.execute(request_steps.insert().values(request=request, key_id=caller.key_id, **step))
    audit.record(
        connection, caller.key_id, f"request.{action}", str(request), reason=reason, **terms
    )
