"""Finds and changes an entity's country, which decides whose authority may read its data.

An entity has at most one country. If ISO's list of market identifier codes (MICs) gives one, that
is the country. A national competent authority (NCA) has its country in its name, as in `NCA:DE`.
Any other entity is assigned a country here.

Each change is an `entity.country_changed` entry in the audit trail, and ends the open requests for
that venue's order data.
"""

from collections.abc import Sequence
from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field, field_validator
from sqlalchemy.dialects.postgresql import insert

from app import patterns
from app.access import audit
from app.access.request_endings import OPEN_REQUESTS, end_request, lock_requests, reason_for_move
from app.access.tables import entity_countries, keys
from app.database import locks
from app.database.reference import ReferenceCache
from app.problems import Problem
from app.reference.codes import countries
from app.reference.data import Reference


class EntityCountry(BaseModel):
    entity: str
    country: str | None = Field(description="Whose authority reads it; null if none does.")
    source: Literal["listed", "assigned"] | None = Field(
        description="`listed` follows from ISO's MIC list or an NCA's name."
    )


class CountryMove(BaseModel):
    model_config = ConfigDict(extra="forbid")

    entity: str = Field(pattern=patterns.ENTITY, examples=["APPA:One"])
    country: str = Field(pattern=patterns.COUNTRY, examples=["DE"])

    @field_validator("country")
    @classmethod
    def _is_a_country(cls, code: str) -> str:
        if code not in countries():
            raise ValueError(f"{code} is not an ISO 3166 country code")
        return code


def country_of(connection: sa.Connection, reference: Reference, entity: str) -> EntityCountry:
    """Returns the entity's listed country if it has one, and otherwise its assigned country."""
    if listed := reference.country_of(entity):
        return EntityCountry(entity=entity, country=listed, source="listed")
    assigned = connection.scalar(sa.select(entity_countries.c.country).filter_by(entity=entity))
    return EntityCountry(entity=entity, country=assigned, source="assigned" if assigned else None)


def move(connection: sa.Connection, request: CountryMove, actor: str) -> EntityCountry:
    """Assigns an entity to another country. Raises a 409 problem if its country is a listed one."""
    reference = locked_reference(connection)
    current = country_of(connection, reference, request.entity)
    if current.country != request.country:
        if current.source == "listed":
            detail = (
                f"{current.entity} is listed in {current.country}. "
                "Only a newer MIC list moves a MIC."
            )
            raise Problem(409, "country_listed", detail)
        _assign(connection, current, request.country, actor, cause="moved")
    return country_of(connection, reference, request.entity)


def follow_new_key(
    connection: sa.Connection, entities: Sequence[str], country: str, actor: str
) -> None:
    """Assigns the country of a new venue key to those of its entities that have no listed country.

    Raises a 409 problem if that would move an entity that has a working key of another country.
    """
    reference = locked_reference(connection)
    for entity in entities:
        current = country_of(connection, reference, entity)
        if current.source == "listed" or current.country == country:
            continue
        conflicting_keys = sa.select(keys.c.id).where(
            keys.c.role == "venue",
            keys.c.revoked_at.is_(None),
            keys.c.country != country,
            keys.c.entities.contains([entity]),
        )
        if current.country and (other_key := connection.scalar(conflicting_keys.limit(1))):
            detail = (
                f"{entity} is in {current.country}, and its key {other_key} is in use. "
                "Revoke that key, or move the entity first: "
                f"mifir reference country {entity} --move-to {country}"
            )
            raise Problem(409, "country_conflict", detail)
        _assign(connection, current, country, actor, cause="key.created")


def locked_reference(connection: sa.Connection) -> Reference:
    """Takes the lock that loads of reference data take, and returns the current reference data.

    It reads the data afresh, because the shared cache must never hold an uncommitted load.
    """
    locks.lock(connection, locks.REFERENCE_DATA)
    return ReferenceCache().current(connection)


def _assign(
    connection: sa.Connection, current: EntityCountry, country: str, actor: str, cause: str
) -> None:
    lock_requests(connection)
    upsert = insert(entity_countries).values(entity=current.entity, country=country)
    connection.execute(
        upsert.on_conflict_do_update(index_elements=["entity"], set_=upsert.excluded)
    )
    record_change(connection, current.entity, current.country, country, actor, cause)


def record_change(
    connection: sa.Connection, entity: str, old: str | None, new: str | None, actor: str, cause: str
) -> None:
    """Writes a change of country to the audit trail, and ends the entity's open requests.

    The caller must hold `lock_requests`.
    """
    change = {"from": old, "to": new, "cause": cause}
    audit.record(connection, actor, "entity.country_changed", entity, **change)
    for request in connection.execute(OPEN_REQUESTS.filter_by(venue=entity)).all():
        end_request(connection, request, reason_for_move(entity, old, new))
