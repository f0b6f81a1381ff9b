"""What a request that has been passed on lets the asking authority read."""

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
# For a row of `keys`. A request that is passed on comes last, which an export's links rely on.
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
    request: str
    # Whose reports are read, and of which trading venues in them.
    entities: frozenset[str]
    venues: frozenset[str]
    isins: frozenset[str]
    # Nanoseconds of whole UTC days, both included.
    start: int
    end: int
    pseudonyms_only: bool = False

    def covers(self, isins: set[str], at: int) -> bool:
        return isins <= self.isins and self.start <= at <= self.end


def digest_of(grants: tuple[Grant, ...]) -> str:
    """Names a set of requests. The digests are stored, so never change the recipe."""
    return hashlib.sha256(",".join(sorted(grant.request for grant in grants)).encode()).hexdigest()


def span_of(first_day: date, last_day: date | None) -> tuple[int, int]:
    return start_of(first_day), start_of(last_day) + DAY - 1 if last_day else 2**63 - 1


def reporters_for(
    reference: Reference, venue: str, country: str, assigned: str | None
) -> frozenset[str]:
    """The entities that may report the venue's events, and are still `country`'s to give."""
    if (reference.country_of(venue) or assigned) != country:
        return frozenset()
    market = reference.markets.get(venue)
    kin = reference.with_segments(venue) | ({market.operating_mic} if market else set())
    return frozenset({venue, *(mic for mic in kin if reference.country_of(mic) == country)})


@lru_cache(maxsize=64)
def grants_from(listed: str, reference: Reference) -> tuple[Grant, ...]:
    return tuple(
        Grant(
            request,
            reporters_for(reference, venue, country, assigned),
            frozenset(reference.with_segments(venue)),
            frozenset(isins),
            *span_of(date.fromisoformat(first), last and date.fromisoformat(last)),
            is_limited,
        )
        for request, venue, country, isins, first, last, is_limited, assigned in orjson.loads(
            listed
        )
    )


def while_in_force(
    engine: sa.Engine, grants: tuple[Grant, ...], chunks: Iterator[bytes]
) -> Iterator[bytes]:
    """Breaks a download off when one of the requests behind it ends."""
    ids, checked_at = [grant.request for grant in grants], time.monotonic()
    for chunk in chunks:
        if time.monotonic() - checked_at > _SECONDS_BETWEEN_CHECKS:
            with engine.connect() as connection:
                if scalar(connection, _STILL_IN_FORCE, {"ids": ids}) < len(ids):
                    raise Problem(404, "not_found", "A request behind this download has ended.")
            checked_at = time.monotonic()
        yield chunk
