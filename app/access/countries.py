"""An entity has one country: ISO's where the MIC list gives one, else the one assigned here.

Each change is an `entity.country_changed` entry in the audit trail, and ends the open requests
for that venue's order data.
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
    if listed := reference.country_of(entity):
        return EntityCountry(entity=entity, country=listed, source="listed")
    assigned = connection.scalar(sa.select(entity_countries.c.country).filter_by(entity=entity))
    return EntityCountry(entity=entity, country=assigned, source="assigned" if assigned else None)


def move(connection: sa.Connection, wanted: CountryMove, actor: str) -> EntityCountry:
    reference = locked_reference(connection)
    now = country_of(connection, reference, wanted.entity)
    if now.country != wanted.country:
        if now.source == "listed":
            detail = f"{now.entity} is listed in {now.country}. Only a newer MIC list moves a MIC."
            raise Problem(409, "country_listed", detail)
        _assign(connection, now, wanted.country, actor, cause="moved")
    return country_of(connection, reference, wanted.entity)


def follow_new_key(
    connection: sa.Connection, entities: Sequence[str], country: str, actor: str
) -> None:
    """Gives a venue key's unlisted entities its country, unless a key in use says otherwise."""
    reference = locked_reference(connection)
    for entity in entities:
        now = country_of(connection, reference, entity)
        if now.source == "listed" or now.country == country:
            continue
        in_use = sa.select(keys.c.id).where(
            keys.c.role == "venue",
            keys.c.revoked_at.is_(None),
            keys.c.country != country,
            keys.c.entities.contains([entity]),
        )
        if now.country and (other := connection.scalar(in_use.limit(1))):
            detail = (
                f"{entity} is in {now.country}, and its key {other} is in use. Revoke that key, "
                f"or move the entity first: mifir reference country {entity} --move-to {country}"
            )
            raise Problem(409, "country_conflict", detail)
        _assign(connection, now, country, actor, cause="key.created")


def locked_reference(connection: sa.Connection) -> Reference:
    """Under the lock that loads take. Read afresh: a shared cache must hold nothing uncommitted."""
    locks.lock(connection, locks.REFERENCE_DATA)
    return ReferenceCache().current(connection)


def _assign(
    connection: sa.Connection, now: EntityCountry, country: str, actor: str, cause: str
) -> None:
    lock_requests(connection)
    row = insert(entity_countries).values(entity=now.entity, country=country)
    connection.execute(row.on_conflict_do_update(index_elements=["entity"], set_=row.excluded))
    record_change(connection, now.entity, now.country, country, actor, cause)


def record_change(
    connection: sa.Connection, entity: str, old: str | None, new: str | None, actor: str, cause: str
) -> None:
    """Also ends the entity's open requests. The caller holds `lock_requests`."""
    change = {"from": old, "to": new, "cause": cause}
    audit.record(connection, actor, "entity.country_changed", entity, **change)
    for request in connection.execute(OPEN_REQUESTS.filter_by(venue=entity)).all():
        end_request(connection, request, reason_for_move(entity, old, new))
