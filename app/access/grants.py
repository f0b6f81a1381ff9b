"""Works out what an authority may read because of its requests for a foreign venue's order data.

An authority asks for the orders of one venue, in some instruments and on some days. The venue's own
authority may then approve the request, which is called passing it on. From then until it expires or
is withdrawn, the request is in force. A `Grant` is the right to read that such a request gives.
"""

import hashlib
import time
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import orjson
import sqlalchemy as sa

from app.database.engine import scalar
from app.iso20022.values import DAY, start_of
from app.problems import Problem
from app.reference.data import Reference

IS_IN_FORCE = "data_requests.state = 'passed_on' AND data_requests.expires_at > now()"
# A subquery for a row of `keys`, which lists its country's requests in force. A newly approved
# request is always last in the list. The links of an export rely on that order.
GRANTS_AS_JSON = f"""(
    SELECT json_agg(json_build_array(
        id, venue, venue_country, isins, first_day, last_day, pseudonyms_only,
        (SELECT country FROM entity_countries WHERE entity = venue))
        ORDER BY passed_on_at, number)::text
    FROM data_requests WHERE asking_country = keys.country AND {IS_IN_FORCE})"""
_STILL_IN_FORCE = f"""
    SELECT count(*) FROM data_requests WHERE id = ANY(%(ids)s::uuid[]) AND {IS_IN_FORCE}"""
_SECONDS_BETWEEN_CHECKS = 0.25


class Grant(NamedTuple):
    """The data that one request in force lets the asking authority read."""

    request: str
    # The grant covers reports sent by `entities`, and in them only the events of `venues`.
    entities: frozenset[str]
    venues: frozenset[str]
    isins: frozenset[str]
    # The first and last nanosecond since 1970 that are covered. They enclose whole UTC days.
    start: int
    end: int
    pseudonyms_only: bool = False

    def covers(self, isins: set[str], at: int) -> bool:
        """Tells whether the grant includes all these instruments at the instant `at`."""
        return isins <= self.isins and self.start <= at <= self.end


def digest_of(grants: tuple[Grant, ...]) -> str:
    """Returns a hash that identifies a set of requests, whatever their order.

    These hashes are stored, so never change how they are computed.
    """
    return hashlib.sha256(",".join(sorted(grant.request for grant in grants)).encode()).hexdigest()


def span_of(first_day: date, last_day: date | None) -> tuple[int, int]:
    """Returns the first and last nanosecond of these UTC days.

    Without a last day, it has no end.
    """
    return start_of(first_day), start_of(last_day) + DAY - 1 if last_day else 2**63 - 1


def reporters_for(
    reference: Reference, venue: str, country: str, assigned: str | None
) -> frozenset[str]:
    """Returns the entities in whose reports a request may read the venue's events.

    They are the venue, and those of its segments and its operator that are listed in `country`,
    which is the country that approved the request. If the venue has left that country, there are
    none. `assigned` is the venue's country for the case that the MIC list gives none.
    """
    if (reference.country_of(venue) or assigned) != country:
        return frozenset()
    market = reference.markets.get(venue)
    related_mics = reference.with_segments(venue) | ({market.operating_mic} if market else set())
    return frozenset(
        {venue, *(mic for mic in related_mics if reference.country_of(mic) == country)}
    )


@lru_cache(maxsize=64)
def grants_from(requests_json: str, reference: Reference) -> tuple[Grant, ...]:
    """Builds the grants from the JSON text that `GRANTS_AS_JSON` selects."""
    return tuple(
        Grant(
            request,
            reporters_for(reference, venue, country, assigned),
            frozenset(reference.with_segments(venue)),
            frozenset(isins),
            *span_of(date.fromisoformat(first), last and date.fromisoformat(last)),
            pseudonyms_only,
        )
        for request, venue, country, isins, first, last, pseudonyms_only, assigned in orjson.loads(
            requests_json
        )
    )


def are_in_force(connection: sa.Connection, requests: list[str]) -> bool:
    """Tells whether all the requests with these distinct ids are still in force."""
    return bool(scalar(connection, _STILL_IN_FORCE, {"ids": requests}) == len(requests))


def while_in_force(
    engine: sa.Engine, grants: tuple[Grant, ...], chunks: Iterator[bytes]
) -> Iterator[bytes]:
    """Passes on the chunks of a download, and raises a 404 problem once one of its requests ends.

    The database is asked at most four times a second.
    """
    ids, checked_at = [grant.request for grant in grants], time.monotonic()
    for chunk in chunks:
        if time.monotonic() - checked_at > _SECONDS_BETWEEN_CHECKS:
            with engine.connect() as connection:
                if not are_in_force(connection, ids):
                    raise Problem(404, "not_found", "A request behind this download has ended.")
            checked_at = time.monotonic()
        yield chunk
