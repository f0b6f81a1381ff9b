"""Saves, finds and deletes an entity's named mappings, within the caller's scope.

Whoever may read an entity's data may read its mappings. Only a key that may report for the entity
may change them. A mapping may name persons, so the audit trail holds its digest and not its text.
"""

import hashlib
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from app.access import audit
from app.access.scope import Caller
from app.hub import Hub
from app.intake.mappings.options import SentTableOptions
from app.intake.mappings.schemas import SavedMapping
from app.intake.mappings.tables import saved_mappings
from app.intake.tables import submissions
from app.problems import Problem, bad_parameter, not_found
from app.web.responses.paging import Row

_MOST_PER_ENTITY = 200
_IS_KEPT = saved_mappings.c.mapping.is_not(None)


def visible_mappings(caller: Caller) -> sa.Select[*tuple[Any, ...]]:
    """Selects the mappings that the caller may read."""
    return sa.select(saved_mappings).where(_IS_KEPT, caller.reads(saved_mappings.c.entity))


def read(connection: sa.Connection, caller: Caller, entity: str | None, name: str) -> SavedMapping:
    """Returns a mapping, and audits that it was read. Raises 404 if the caller has no such one."""
    entity = _owner(caller, entity)
    query = visible_mappings(caller).filter_by(entity=entity, name=name)
    if (row := connection.execute(query).one_or_none()) is None:
        raise not_found("mapping")
    audit.record(connection, caller.key_id, "read.mapping", name, entity=entity)
    return SavedMapping.model_validate(row, from_attributes=True)


def save(
    connection: sa.Connection, caller: Caller, entity: str | None, name: str, text: str
) -> SavedMapping:
    """Saves a mapping, in place of any that the entity has under this name."""
    entity, digest = _changeable_owner(caller, entity), _digest(text)
    others = visible_mappings(caller).filter_by(entity=entity).where(saved_mappings.c.name != name)
    count = connection.execute(sa.select(sa.func.count()).select_from(others.subquery()))
    if count.scalar_one() >= _MOST_PER_ENTITY:
        detail = f"{entity} has the limit of {_MOST_PER_ENTITY} saved mappings. Delete one first."
        raise Problem(422, "too_many_mappings", detail)
    latest = {"mapping": text, "saved_at": sa.func.now(), "saved_by": caller.key_id}
    digests = sa.func.array_append(sa.func.array_remove(saved_mappings.c.digests, digest), digest)
    row = connection.execute(
        insert(saved_mappings)
        .values(entity=entity, name=name, digests=[digest], **latest)
        .on_conflict_do_update(
            index_elements=["entity", "name"], set_={**latest, "digests": digests}
        )
        .returning(saved_mappings)
    ).one()
    audit.record(connection, caller.key_id, "mapping.saved", name, entity=entity, sha256=digest)
    return SavedMapping.model_validate(row, from_attributes=True)


def delete(connection: sa.Connection, caller: Caller, entity: str | None, name: str) -> None:
    """Deletes a mapping's text. The submissions that it read keep their own copies."""
    entity = _changeable_owner(caller, entity)
    named = saved_mappings.update().filter_by(entity=entity, name=name).where(_IS_KEPT)
    if not connection.execute(named.values(mapping=None)).rowcount:
        raise not_found("mapping")
    audit.record(connection, caller.key_id, "mapping.deleted", name, entity=entity)


def options_to_store(
    hub: Hub, caller: Caller, sent: SentTableOptions, idempotency_key: str | None
) -> dict[str, str]:
    """Returns the options of a submission that names a mapping, with the text in the name's place.

    A retry gets the text that read its first attempt, even if the mapping has since been changed or
    deleted. It is then answered with the first submission, like any other retry.
    """
    options = sent.given()
    name, entity = options.pop("mapping_name"), _owner(caller, sent.entity)
    with hub.engine.connect() as connection:
        rows = _named_for(connection, caller, entity, name)
        first_text = _mapping_sent_under(connection, caller, idempotency_key)
    if first_text and any(_digest(first_text) in row.digests for row in rows):
        return options | {"mapping": first_text}
    if text := next((row.mapping for row in rows if row.mapping), None):
        return options | {"mapping": text}
    reason = f"{entity} has no saved mapping {name!r}. `mifir mappings list` shows those it has."
    raise bad_parameter("mapping_name", reason)


def _named_for(connection: sa.Connection, caller: Caller, entity: str, name: str) -> list[Row]:
    """Returns the entity's row with this name, and then that of its operating MIC, if they exist.

    The rows of deleted mappings are included.
    """
    query = sa.select(saved_mappings).filter_by(name=name)
    query = query.where(caller.reads(saved_mappings.c.entity))
    rows = connection.execute(query.order_by(saved_mappings.c.entity != entity))
    return [row for row in rows if entity in caller.reference.with_segments(row.entity)]


def _mapping_sent_under(
    connection: sa.Connection, caller: Caller, idempotency_key: str | None
) -> str | None:
    """Returns the mapping of the caller's submission with this idempotency key, if there is one."""
    if idempotency_key is None:
        return None
    text = sa.select(submissions.c.table_options["mapping"].astext).where(
        submissions.c.key_id == caller.key_id, submissions.c.idempotency_key == idempotency_key
    )
    return connection.execute(text).scalar()


def _owner(caller: Caller, asked: str | None) -> str:
    """Returns the entity whose mappings are meant. By default, it is the one the key reports as."""
    if asked is None and caller.role == "authority":
        asked = f"NCA:{caller.country}"
    return caller.one_entity(asked)


def _changeable_owner(caller: Caller, asked: str | None) -> str:
    """Returns what `_owner` does, but raises 403 unless the caller may report for that entity."""
    entity = _owner(caller, asked)
    if caller.mandate and entity not in caller.mandate.entities:
        detail = f"Only a key that may report for {entity} may change its mappings."
        raise Problem(403, "forbidden", detail)
    return entity


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
