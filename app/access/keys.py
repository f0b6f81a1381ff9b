"""Creates and revokes API keys, and finds the caller that a presented secret belongs to.

A secret has the form `mifir_<key id>_<random part>`. Only its hash is stored. A key is read from
the database each time it is authenticated, so a revoked key is refused at once.
"""

import hashlib
import secrets
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache, partial
from typing import Annotated, Any, Self

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from app import patterns
from app.access import audit
from app.access.countries import follow_new_key
from app.access.entity_warnings import entity_warnings
from app.access.grants import GRANTS_AS_JSON, grants_from
from app.access.scope import Caller, Role
from app.access.signing import load_public_key, public_pem
from app.access.tables import keys
from app.database.engine import run
from app.database.reference import ReferenceCache
from app.problems import not_found
from app.reference.codes import countries
from app.reference.data import Reference

_PREFIX = "mifir_"


class PublicKey(BaseModel):
    """The Ed25519 key that must sign a key's submissions."""

    model_config = ConfigDict(extra="forbid")

    public_key: str | None = Field(default=None, max_length=1000, description="In PEM form.")

    @field_validator("public_key")
    @classmethod
    def _is_ed25519(cls, pem: str | None) -> str | None:
        return pem if pem is None else public_pem(load_public_key(pem))


class KeyRequest(PublicKey):
    role: Role
    entities: list[Annotated[str, Field(pattern=patterns.ENTITY)]] = Field(
        default=[],
        max_length=1000,
        description="A venue's own entities, or those granted to an authority.",
    )
    country: str | None = Field(default=None, pattern=patterns.COUNTRY)
    name: str | None = Field(default=None, pattern=patterns.KEY_NAME)
    pseudonyms_only: bool = Field(
        default=False, description="It only reads, and gets every person's id as a pseudonym."
    )

    @model_validator(mode="after")
    def _fits_the_role(self) -> Self:
        if self.country and self.country not in countries():
            raise ValueError(f"{self.country} is not an ISO 3166 country code")
        if self.role == "authority" and not self.country:
            raise ValueError("an authority's key needs a country")
        if self.role == "venue" and not self.entities:
            raise ValueError("a venue's key needs at least one entity")
        if self.role == "venue" and any(name.startswith("NCA:") for name in self.entities):
            raise ValueError("only an authority reports as NCA")
        if self.role in ("subscriber", "admin") and self.entities:
            raise ValueError(f"the role {self.role} is not limited by entity")
        if self.role in ("subscriber", "admin") and self.pseudonyms_only:
            raise ValueError("only a venue's or an authority's key can be limited to pseudonyms")
        return self


class Key(BaseModel):
    id: str
    name: str | None
    role: Role
    entities: list[str]
    country: str | None
    public_key: str | None
    created_at: datetime
    revoked_at: datetime | None
    pseudonyms_only: bool = False


class NewKey(Key):
    key: str = Field(description="The secret. It is shown once, and stored only as a hash.")
    warnings: list[str] = Field(
        default=[], description="What may be a slip, such as a MIC that is not in the list."
    )


def digest(secret: str) -> bytes:
    """Returns the hash under which a secret is stored."""
    # A secret has 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(secret.encode()).digest()


def key_id_of(secret: str) -> str:
    return secret.removeprefix(_PREFIX).partition("_")[0]


def create_key(connection: sa.Connection, request: KeyRequest, actor: str) -> NewKey:
    """Stores a new key, and returns it with its secret, which cannot be read again later.

    A venue key's country also becomes the country of its entities that have no listed one.
    """
    key_id = secrets.token_hex(6)
    secret = f"{_PREFIX}{key_id}_{secrets.token_hex(32)}"
    fields = request.model_dump() | {"entities": list(dict.fromkeys(request.entities))}
    warnings = []
    if request.entities:
        home_country = request.country if request.role == "venue" else None
        warnings = entity_warnings(
            fields["entities"], home_country, ReferenceCache().current(connection)
        )
    if request.role == "venue" and request.country:
        follow_new_key(connection, request.entities, request.country, actor)
    insert = keys.insert().values(id=key_id, secret_hash=digest(secret), **fields)
    row = connection.execute(insert.returning(keys)).one()
    audit.record(connection, actor, "key.created", key_id, **fields)
    return NewKey(key=secret, warnings=warnings, **row._asdict())


def revoke_key(connection: sa.Connection, key_id: str, actor: str) -> Key:
    """Revokes a key. Revoking it again keeps the time of the first revocation."""
    first_revocation = sa.func.coalesce(keys.c.revoked_at, sa.func.now())
    key = _update_key(connection, key_id, revoked_at=first_revocation)
    audit.record(connection, actor, "key.revoked", key_id)
    return key


def register_public_key(connection: sa.Connection, key_id: str, to: PublicKey, actor: str) -> Key:
    """Sets or removes the public key that must sign this key's submissions."""
    key = _update_key(connection, key_id, public_key=to.public_key)
    audit.record(connection, actor, "key.public_key_set", key_id, public_key=to.public_key)
    return key


def _update_key(connection: sa.Connection, key_id: str, **values: Any) -> Key:
    update = keys.update().where(keys.c.id == key_id).values(**values).returning(keys)
    row = connection.execute(update).one_or_none()
    if row is None:
        raise not_found("key")
    return Key(**row._asdict())


def keyed_entities(connection: sa.Connection, caller: Caller, entity: str | None) -> list[str]:
    """Returns the entities that have a venue's key in force, and that the caller may read."""
    live = keys.c.role == "venue", keys.c.revoked_at.is_(None)
    names = set(connection.scalars(sa.select(sa.func.unnest(keys.c.entities)).where(*live)))
    return sorted(name for name in names if caller.may_read(name) and entity in (None, name))


# Selects all that a `Caller` needs in one query. The three queries below add their conditions.
_CALLER = f"""
    SELECT id, role, entities, country, public_key, pseudonyms_only,
           (SELECT coalesce(max(version), 0) FROM reference_loads) AS reference_version,
           CASE WHEN role = 'authority' THEN ARRAY(
               SELECT entity FROM entity_countries WHERE country = keys.country ORDER BY entity
           ) END AS assigned,
           CASE WHEN role = 'authority' THEN {GRANTS_AS_JSON} END AS grants
    FROM keys WHERE
"""
_LIVE_KEY = _CALLER + "revoked_at IS NULL AND secret_hash = %(value)s"
_LIVE_SESSION = f"""{_CALLER} revoked_at IS NULL AND id = (
    SELECT key_id FROM console_sessions WHERE secret_hash = %(value)s AND expires_at > now())"""
_ANY_KEY = _CALLER + "id = %(value)s"


@lru_cache(maxsize=1)
def _caller_cache(reference: Reference) -> Callable[..., Caller]:
    """Returns a constructor of `Caller` that gives the same object for the same arguments.

    A `Caller` caches the entities that it may read, so reusing it saves that work on each request.
    When the reference data changes, the callers that were built on the old data are dropped.
    """
    return lru_cache(maxsize=1024)(partial(Caller, reference=reference))


def authenticate(
    connection: sa.Connection, references: ReferenceCache, secret: str, *, session: bool = False
) -> Caller | None:
    """Returns the caller that a secret belongs to, or None if it is unknown or no longer valid.

    With `session`, the secret is that of a console session and not that of a key.
    """
    return _load_caller(
        connection, references, _LIVE_SESSION if session else _LIVE_KEY, digest(secret)
    )


def caller_for_key(connection: sa.Connection, references: ReferenceCache, key_id: str) -> Caller:
    """Returns the caller for the key that sent a submission, even if that key has been revoked.

    A submission that the hub has acknowledged must still be validated with its key's rights.
    """
    caller = _load_caller(connection, references, _ANY_KEY, key_id)
    assert caller
    return caller


def _load_caller(
    connection: sa.Connection, references: ReferenceCache, sql: str, value: object
) -> Caller | None:
    row = run(connection, sql, {"value": value}).fetchone()
    if row is None:
        return None
    reference = references.get(connection, row.reference_version)
    entities, assigned = tuple(row.entities), tuple(row.assigned or ())
    cached_caller = _caller_cache(reference)
    return cached_caller(
        row.id,
        row.role,
        entities,
        row.country,
        row.public_key,
        assigned=assigned,
        grants=grants_from(row.grants, reference) if row.grants else (),
        pseudonyms_only=row.pseudonyms_only,
    )
