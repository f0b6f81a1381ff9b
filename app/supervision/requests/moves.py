"""Finds the requests that a change of the MIC list, or a move in the past, has made void.

`app.access.countries` ends a venue's own requests when it moves. A venue's events may also be
reported by its operating MIC or by its segments, which are called its reporters here. If a request
went on without one of them, the days that this reporter had delivered would seem to be owed.
"""

import sqlalchemy as sa

from app.access import audit
from app.access.countries import country_of
from app.access.grants import reporters_for
from app.access.request_endings import OPEN_REQUESTS, end_request, lock_requests, reason_for_move
from app.database.reference import ReferenceCache, markets
from app.intake.tables import ledger_positions
from app.reference.data import Reference, packaged
from app.web.responses.paging import Row


def end_requests_that_lose_a_reporter(
    connection: sa.Connection, before: Reference, after: Reference
) -> None:
    """For a load of the MIC list. The caller holds `lock_requests`."""
    for request in connection.execute(OPEN_REQUESTS).all():
        lost = _reporters(before, request) - _reporters(after, request)
        if reporter := min(_having_reported(connection, lost), default=None):
            country = after.country_of(reporter)
            if country == request.venue_country:
                why = f"By the MIC list, {reporter} does not report for {request.venue} any more."
            else:
                why = reason_for_move(reporter, request.venue_country, country)
            end_request(connection, request, why)


def end_requests_of_past_moves(connection: sa.Connection, references: ReferenceCache) -> None:
    """For the hub's start.

    An earlier release left requests open when their venue moved. An upgrade can also move a venue,
    because it brings a newer packaged MIC list.
    """
    lock_requests(connection)
    reference, doubtful = references.current(connection), {}
    for request in connection.execute(OPEN_REQUESTS).all():
        country = country_of(connection, reference, request.venue).country
        if country != request.venue_country:
            why = reason_for_move(request.venue, request.venue_country, country)
            end_request(connection, request, why)
        elif entities := _ever_elsewhere(connection, reference, request):
            doubtful[str(request.id)] = request, entities
    # Only the audit trail knows of a move there and back. It is long, so it is read only in doubt.
    if not doubtful:
        return
    asked_so_far = {}
    for entry in list(audit.entries_of(connection, "request.asked", "entity.country_changed")):
        if entry.subject in doubtful:
            asked_so_far[entry.subject] = doubtful[entry.subject]
        old, new = entry.details.get("from"), entry.details.get("to")
        for id, (request, entities) in list(asked_so_far.items()):
            if entry.subject in entities and old == request.venue_country:
                end_request(connection, request, reason_for_move(entry.subject, old, new))
                del asked_so_far[id]


def _reporters(reference: Reference, request: Row) -> frozenset[str]:
    country = request.venue_country
    return reporters_for(reference, request.venue, country, assigned=country)


def _having_reported(connection: sa.Connection, entities: frozenset[str]) -> set[str]:
    entity = ledger_positions.c.entity
    return set(connection.scalars(sa.select(entity).where(entity.in_(entities)).distinct()))


def _ever_elsewhere(connection: sa.Connection, reference: Reference, request: Row) -> set[str]:
    """The venue and its reporters, but for those that every MIC list has had in its country."""
    market, country = reference.markets.get(request.venue), request.venue_country
    related = reference.with_segments(request.venue) | ({market.operating_mic} if market else set())
    entities = {request.venue} | _having_reported(connection, frozenset(related))
    loaded = sa.select(markets.c.mic).where(markets.c.mic.in_(entities))
    elsewhere = set(connection.scalars(loaded.where(markets.c.country != country)))
    return elsewhere | {mic for mic in entities if packaged().country_of(mic) != country}
