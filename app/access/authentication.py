"""Finds the caller that a key's or a session's secret belongs to.

The key is read from the database each time, so a revoked key or a blocked user is refused at once,
on every replica.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import psycopg
import sqlalchemy as sa

from app.access.grants import GRANTS_AS_JSON, grants_from
from app.access.keys import digest
from app.access.scope import Caller
from app.database.engine import run
from app.database.reference import ReferenceCache
from app.reference.data import Reference
from app.settings import Settings

# Selects all that a `Caller` needs in one query. The three queries below add their conditions.
_CALLER = f"""
    SELECT id, role, entities, country, public_key, pseudonyms_only, user_id,
           EXISTS (SELECT FROM key_uses WHERE key_id = keys.id
                   AND at > now() - interval '5 minutes') AS is_use_noted,
           (SELECT coalesce(max(version), 0) FROM reference_loads) AS reference_version,
           CASE WHEN role = 'authority' THEN ARRAY(
               SELECT entity FROM entity_countries WHERE country = keys.country ORDER BY entity
           ) END AS assigned,
           CASE WHEN role = 'authority' THEN {GRANTS_AS_JSON} END AS grants
    FROM keys WHERE
"""
_IS_LIVE = "revoked_at IS NULL AND (expires_at IS NULL OR expires_at > now())"
# A key's secret, and its old secret for as long as that still works.
_SECRETS = "(keys.secret_hash, CASE WHEN old_secret_ends_at > now() THEN old_secret_hash END)"
_LIVE_KEY = f"""{_CALLER} {_IS_LIVE} AND (secret_hash = %(value)s
    OR old_secret_hash = %(value)s AND old_secret_ends_at > now())"""
_SESSION = "FROM console_sessions WHERE secret_hash = %(value)s AND expires_at > now()"
_LIVE_SESSION = f"""{_CALLER} {_IS_LIVE} AND id = (SELECT key_id {_SESSION})
    AND (user_id IS NOT NULL OR (SELECT signed_in_with {_SESSION}) IN {_SECRETS})"""
_ANY_KEY = _CALLER + "id = %(value)s"
# These two writes may be lost in a crash. So they wait neither for the disk nor for a standby.
_NOT_WAITING = "set_config('synchronous_commit', 'off', true)"
_NOTE_USE = f"""INSERT INTO key_uses SELECT %(id)s, now() FROM {_NOT_WAITING}
    ON CONFLICT (key_id) DO UPDATE SET at = excluded.at"""
# This writes only once a twentieth of the idle time has passed since it last did.
_PROLONG_SESSION = f"""
    UPDATE console_sessions SET expires_at = least(ends_by, now() + make_interval(secs => %(idle)s))
    FROM {_NOT_WAITING} WHERE secret_hash = %(value)s
    AND expires_at < least(ends_by, now() + make_interval(secs => %(idle)s) * 0.95)"""


@lru_cache(maxsize=1)
def _caller_cache(reference: Reference) -> Callable[..., Caller]:
    """Returns a constructor of `Caller` that gives the same object for the same arguments.

    A `Caller` caches the entities that it may read, so reusing it saves that work on each request.
    When the reference data changes, the callers that were built on the old data are dropped.
    """
    return lru_cache(maxsize=1024)(partial(Caller, reference=reference))


def authenticate(
    connection: sa.Connection,
    references: ReferenceCache,
    settings: Settings,
    secret: str,
    *,
    session: bool = False,
) -> Caller | None:
    """Returns the caller that a secret belongs to, or None if it is unknown or no longer valid.

    With `session`, the secret is that of a console session and not that of a key. The use is noted,
    so `connection` must commit each statement by itself.
    """
    hashed = {"value": digest(secret)}
    row = run(connection, _LIVE_SESSION if session else _LIVE_KEY, hashed).fetchone()
    if row is None or (session and not row.user_id and not settings.key_sign_in):
        return None
    caller = _caller_of(connection, references, row)
    # A database that takes no writes must still answer reads.
    with suppress(psycopg.Error):
        if row.user_id:
            run(connection, _PROLONG_SESSION, hashed | {"idle": settings.session_idle_seconds})
        elif not row.is_use_noted:
            run(connection, _NOTE_USE, {"id": row.id})
    return caller


def caller_for_key(connection: sa.Connection, references: ReferenceCache, key_id: str) -> Caller:
    """Returns the caller for the key that sent a submission, even if that key has been revoked.

    A submission that the hub has acknowledged must still be validated with its key's rights.
    """
    (row,) = run(connection, _ANY_KEY, {"value": key_id})
    return _caller_of(connection, references, row)


def _caller_of(connection: sa.Connection, references: ReferenceCache, row: Any) -> Caller:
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
