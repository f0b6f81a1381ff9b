"""Ends the open requests that are void because a venue or its reporter changed its country.

`app.access.countries` ends a venue's own requests at the moment when it moves. This module covers
two other cases: moves in the past, and moves of a reporter.

A venue's events may also be reported by its operating MIC or by its segments, which are called its
*reporters* here. If a request went on without one of them, the days that this reporter had
delivered would seem to be owed.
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
    """Ends each open request that a new MIC list deprives of a reporter that has sent data.

    The caller must hold the lock that `lock_requests` takes.
    """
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
    """Ends each open request whose venue has moved since it was asked. The hub calls it at start.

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
    if doubtful:
        _end_requests_by_audit_trail(connection, doubtful)


def _end_requests_by_audit_trail(
    connection: sa.Connection, doubtful: dict[str, tuple[Row, set[str]]]
) -> None:
    """Ends each of these requests if one of its entities left the country after it was asked.

    `doubtful` maps a request's id to the request and the entities that may have moved. Only the
    audit trail knows of a move away and back again. It is long, so it is read only for these.
    """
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
    """Returns those of the entities that have ever delivered data."""
    entity = ledger_positions.c.entity
    return set(connection.scalars(sa.select(entity).where(entity.in_(entities)).distinct()))


def _ever_elsewhere(connection: sa.Connection, reference: Reference, request: Row) -> set[str]:
    """Returns those of the venue and its reporters that may once have been in another country.

    An entity is left out if every MIC list has had it in the request's country.
    """
    market, country = reference.markets.get(request.venue), request.venue_country
    related = reference.with_segments(request.venue) | ({market.operating_mic} if market else set())
    entities = {request.venue} | _having_reported(connection, frozenset(related))
    loaded = sa.select(markets.c.mic).where(markets.c.mic.in_(entities))
    elsewhere = set(connection.scalars(loaded.where(markets.c.country != country)))
    return elsewhere | {mic for mic in entities if packaged().country_of(mic) != country}
