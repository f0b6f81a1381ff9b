"""Checks a request for a scan, fixes what the scan will read, and puts it in the queue."""

import uuid
from datetime import UTC, datetime

import sqlalchemy as sa

from app.access import audit
from app.access.grants import Grant, span_of
from app.access.keys import keyed_entities
from app.access.scope import Caller
from app.access.tables import data_requests
from app.database.engine import notify
from app.hub import Hub
from app.intake.ledger import positions
from app.iso20022.values import plain
from app.orderbook.events.selection import EventFilter, Selection
from app.orderbook.events.viewer import Viewer
from app.problems import Problem, bad_parameter
from app.surveillance.indicators.catalogue import values_in_force
from app.surveillance.scans.rights import EntityRights, needed_for, owner_of
from app.surveillance.scans.schemas import Examined, NewScan
from app.surveillance.tables import scans

SCANS_CHANNEL = "mifir_scans"
_FIRST_YEAR, _MOST_DAYS = 1900, 366
_MOST_RUNNING = 100


def start_scan(hub: Hub, caller: Caller, asked: NewScan) -> uuid.UUID:
    """Queues a scan at the present ledger positions, and returns its id."""
    _check_period(asked)
    viewer, scan_id = Viewer(hub, caller, pseudonymise=False), uuid.uuid4()
    thresholds = values_in_force(hub.settings.surveillance_thresholds)
    with hub.engine.begin() as connection:
        _require_room(connection, caller)
        selections = [
            Selection(
                hub.engine,
                entity,
                positions.current(connection, entity),
                EventFilter(),
                visibility=viewer.visibility(_grants_used(caller, entity, asked)),
            )
            for entity in _entities(connection, caller, asked)
        ]
        needed = needed_for(selections)
        if caller.role == "venue":
            # This is what tells one venue's scans from another's.
            needed["needed_entities"] += caller.named_entities
        isins = sorted(set(asked.isins)) if asked.isins else None
        nothing = Examined(instrument_days=0, events=0, orders=0, trades=0, venues=[])
        connection.execute(
            scans.insert().values(
                id=scan_id,
                key_id=caller.key_id,
                owner=owner_of(caller),
                first_day=asked.first_day,
                last_day=asked.last_day,
                isins=isins,
                positions={each.entity: each.position for each in selections},
                rights={
                    each.entity: EntityRights.of(each.visibility).model_dump(mode="json")
                    for each in selections
                },
                thresholds={name: plain(value) for name, value in thresholds.items()},
                status="running",
                started_at=sa.func.clock_timestamp(),
                examined=nothing.model_dump(),
                not_examined=[],
                **needed,
            )
        )
        notify(connection, SCANS_CHANNEL)
        audit.record(
            connection,
            caller.key_id,
            "scan.started",
            str(scan_id),
            first_day=asked.first_day,
            last_day=asked.last_day,
            isins=isins and ",".join(isins),
            entities=",".join(each.entity for each in selections),
            requests=",".join(needed["needed_requests"]) or None,
            pseudonymised=caller.pseudonyms_only or None,
        )
    return scan_id


def _check_period(asked: NewScan) -> None:
    days = (asked.last_day - asked.first_day).days + 1
    if days < 1:
        raise bad_parameter("to", "It is before `from`.")
    if days > _MOST_DAYS:
        reason = f"The period has {days:,} days, and a scan covers at most {_MOST_DAYS}."
        raise bad_parameter("to", f"{reason} Start several scans.")
    if asked.first_day.year < _FIRST_YEAR:
        raise bad_parameter("from", f"The hub takes no event from before {_FIRST_YEAR}.")
    if asked.first_day > (today := datetime.now(UTC).date()):
        raise bad_parameter("from", f"It is in the future: today is {today} in UTC.")


def _require_room(connection: sa.Connection, caller: Caller) -> None:
    own = scans.c.owner == owner_of(caller), scans.c.status == "running"
    if connection.execute(sa.select(sa.func.count()).where(*own)).scalar_one() >= _MOST_RUNNING:
        detail = f"{_MOST_RUNNING} of your scans are still running. Wait until one has finished."
        raise Problem(429, "too_many_scans", detail, {"Retry-After": "10"})


def _grants_used(caller: Caller, entity: str, asked: NewScan) -> tuple[Grant, ...] | None:
    """Returns the grants on the entity that the scan can use, or None if it reads all of it.

    Other grants are left out, so that their end does not close the scan.
    """
    if caller.may_read(entity):
        return None
    start, end = span_of(asked.first_day, asked.last_day)
    return tuple(
        grant
        for grant in caller.grants_on(entity)
        if grant.start <= end and grant.end >= start
        if not (asked.isins and grant.isins.isdisjoint(asked.isins))
    )


def _entities(connection: sa.Connection, caller: Caller, asked: NewScan) -> list[str]:
    """Returns the entities to scan, or raises a problem if one that was named cannot be scanned.

    By default they are those with data, and those that should have some: the venues that have a
    key, or that were asked for data. The scan can then say that they have delivered nothing.
    """
    requested = sa.select(data_requests.c.venue).where(
        data_requests.c.id.in_([uuid.UUID(grant.request) for grant in caller.grants])
    )
    known = {
        *positions.entities_with_data(connection, caller, or_granted=True),
        *keyed_entities(connection, caller, None),
        *connection.scalars(requested),
    }
    for entity in asked.entities or ():
        is_known = entity in known or entity in caller.reference.markets
        if not (is_known and (caller.may_read(entity) or caller.grants_on(entity))):
            raise Problem(404, "not_found", f"There is no entity {entity} that this key may see.")
        if _grants_used(caller, entity, asked) == ():
            detail = f"No request in force gives this key these days and instruments at {entity}."
            raise Problem(404, "not_found", detail)
    names = set(asked.entities or known)
    return sorted(name for name in names if _grants_used(caller, name, asked) != ())
