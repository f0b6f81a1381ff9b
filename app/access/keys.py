"""Creates, replaces and revokes API keys. `authentication` checks them.

A secret has the form `mifir_<key id>_<random part>`. Only its hash is stored. Replacing a key gives
it a new secret and keeps its id. So all that belongs to the id stays with it: its submissions, its
idempotency keys and its pseudonyms.
"""

import hashlib
import secrets
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Self

import sqlalchemy as sa
from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from app import patterns
from app.access import audit
from app.access.countries import follow_new_key
from app.access.entity_warnings import entity_warnings
from app.access.scope import Caller, Role
from app.access.signing import load_public_key, public_pem
from app.access.tables import key_uses, keys
from app.database.reference import ReferenceCache
from app.problems import Problem, not_found
from app.reference.codes import countries

_PREFIX = "mifir_"
# The other rows of the table stand for users, and have no secret that anybody knows.
IS_API_KEY = keys.c.user_id.is_(None)


def _in_the_future(time: datetime) -> datetime:
    if not datetime.now(UTC) < time < datetime(9000, 1, 1, tzinfo=UTC):
        raise ValueError("it must be a time in the future, and before the year 9000")
    return time.astimezone(UTC)


_Expiry = Annotated[AwareDatetime, AfterValidator(_in_the_future)]


class PublicKey(BaseModel):
    """The Ed25519 key that must sign a key's submissions."""

    model_config = ConfigDict(extra="forbid")

    public_key: str | None = Field(default=None, max_length=1000, description="In PEM form.")

    @field_validator("public_key")
    @classmethod
    def _is_ed25519(cls, pem: str | None) -> str | None:
        return pem if pem is None else public_pem(load_public_key(pem))


class Rights(BaseModel):
    """What a key, or a member of a group, may do."""

    model_config = ConfigDict(extra="forbid")

    role: Role
    entities: list[Annotated[str, Field(pattern=patterns.ENTITY)]] = Field(
        default=[],
        max_length=1000,
        description="A venue's own entities, or those granted to an authority.",
    )
    country: str | None = Field(default=None, pattern=patterns.COUNTRY)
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
        if self.role in ("subscriber", "admin", "metrics") and self.entities:
            raise ValueError(f"the role {self.role} is not limited by entity")
        if self.role in ("subscriber", "admin", "metrics") and self.pseudonyms_only:
            raise ValueError("only a venue's or an authority's key can be limited to pseudonyms")
        return self


class KeyRequest(Rights, PublicKey):
    name: str | None = Field(default=None, pattern=patterns.KEY_NAME)
    expires_at: _Expiry | None = Field(
        default=None, description="The key stops working at this time. By default, it never does."
    )


class KeyReplacement(BaseModel):
    """How a key's secret is replaced by a new one."""

    model_config = ConfigDict(extra="forbid")

    overlap_seconds: int = Field(
        default=86_400,
        ge=0,
        le=90 * 86_400,
        description="The old secret goes on working for this long. Give 0 if it has leaked.",
    )
    expires_at: _Expiry | None = Field(
        default=None,
        description="When the new secret stops working. It is required if the key has an expiry.",
    )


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
    expires_at: datetime | None = Field(default=None, description="Null if it never expires.")
    last_used_at: datetime | None = Field(
        default=None, description="It may be five minutes behind. Null if no use is recorded."
    )
    old_secret_ends_at: datetime | None = Field(
        default=None, description="Until this time, the secret that was last replaced works too."
    )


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


def all_keys() -> sa.Select[*tuple[Any, ...]]:
    """Returns a query for the columns of a `Key`, for every API key."""
    return sa.select(keys, _LAST_USED).where(IS_API_KEY)


_LAST_USED = (
    sa.select(key_uses.c.at).where(key_uses.c.key_id == keys.c.id).scalar_subquery()
).label("last_used_at")


def new_id() -> str:
    return secrets.token_hex(6)


def _new_secret(key_id: str) -> str:
    return f"{_PREFIX}{key_id}_{secrets.token_hex(32)}"


def take_on_entities(connection: sa.Connection, rights: Rights, actor: str) -> list[str]:
    """Prepares for a new key or group with these rights, and returns warnings about its entities.

    A venue's country also becomes the country of its entities that have no listed one.
    """
    if not rights.entities:
        return []
    entities = list(dict.fromkeys(rights.entities))
    home_country = rights.country if rights.role == "venue" else None
    warnings = entity_warnings(entities, home_country, ReferenceCache().current(connection))
    if home_country:
        follow_new_key(connection, entities, home_country, actor)
    return warnings


def create_key(connection: sa.Connection, request: KeyRequest, actor: str) -> NewKey:
    """Stores a new key, and returns it with its secret, which cannot be read again later."""
    secret = _new_secret(key_id := new_id())
    fields = request.model_dump() | {"entities": list(dict.fromkeys(request.entities))}
    warnings = take_on_entities(connection, request, actor)
    insert = keys.insert().values(id=key_id, secret_hash=digest(secret), **fields)
    row = connection.execute(insert.returning(keys)).one()
    audit.record(connection, actor, "key.created", key_id, **fields)
    return NewKey(key=secret, warnings=warnings, **row._asdict())


def replace_key(connection: sa.Connection, key_id: str, how: KeyReplacement, actor: str) -> NewKey:
    """Gives a key a new secret. The old one, and its console sessions, end after the overlap.

    A secret from an earlier replacement ends at once. No secret outlasts the expiry that it had.
    """
    locked = sa.select(keys).where(IS_API_KEY, keys.c.id == key_id).with_for_update(key_share=True)
    if (old := connection.execute(locked).one_or_none()) is None:
        raise not_found("key")
    if old.revoked_at:
        raise Problem(409, "revoked", "This key has been revoked. Make a new key instead.")
    if old.expires_at and not how.expires_at:
        detail = "This key has an expiry, so give one for its new secret too."
        raise Problem(409, "expiry_needed", detail)
    overlap_ends = sa.func.now() + timedelta(seconds=how.overlap_seconds)
    secret = _new_secret(key_id)
    key = _update_key(
        connection,
        key_id,
        secret_hash=digest(secret),
        expires_at=how.expires_at,
        old_secret_hash=old.secret_hash,
        old_secret_ends_at=sa.func.least(overlap_ends, keys.c.expires_at),
    )
    audit.record(connection, actor, "key.replaced", key_id, **how.model_dump())
    return NewKey(key=secret, **key.model_dump())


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
    connection.execute(keys.update().where(IS_API_KEY, keys.c.id == key_id).values(**values))
    row = connection.execute(all_keys().where(keys.c.id == key_id)).one_or_none()
    if row is None:
        raise not_found("key")
    return Key(**row._asdict())


def keyed_entities(connection: sa.Connection, caller: Caller, entity: str | None) -> list[str]:
    """Returns the entities that have a venue's key in force, and that the caller may read."""
    live = keys.c.role == "venue", keys.c.revoked_at.is_(None)
    names = set(connection.scalars(sa.select(sa.func.unnest(keys.c.entities)).where(*live)))
    return sorted(name for name in names if caller.may_read(name) and entity in (None, name))
