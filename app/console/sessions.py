"""Starts the console's sessions, for a key or for a user. A session has the rights of its key."""

import secrets
from datetime import timedelta

import sqlalchemy as sa
from fastapi import Request, Response

from app.access.keys import digest
from app.access.tables import sessions
from app.web.requests.dependencies import SESSION_COOKIE

_SESSION_LIFE = timedelta(hours=8)


def store_key_session(connection: sa.Connection, key_id: str, key_secret: str) -> str:
    """Returns a new session's secret. It ends at the latest when the key's secret does."""
    return _store(connection, key_id, _SESSION_LIFE, signed_in_with=digest(key_secret))


def store_user_session(connection: sa.Connection, key_id: str, idle_seconds: int) -> str:
    """Returns a new session's secret. It also ends when it is not used for `idle_seconds`."""
    first_stretch = min(_SESSION_LIFE, timedelta(seconds=idle_seconds))
    return _store(connection, key_id, first_stretch, ends_by=sa.func.now() + _SESSION_LIFE)


def _store(connection: sa.Connection, key_id: str, life: timedelta, **more: object) -> str:
    secret = secrets.token_urlsafe(32)
    row = {"key_id": key_id, "secret_hash": digest(secret), "expires_at": sa.func.now() + life}
    connection.execute(sessions.delete().where(sessions.c.expires_at < sa.func.now()))
    connection.execute(sessions.insert().values(**row, **more))
    return secret


def cookie_path(request: Request) -> str:
    """Limits the cookie to the hub's path, so other applications behind a proxy never get it."""
    return request.scope["root_path"] or "/"


def set_session_cookie(request: Request, response: Response, secret: str) -> None:
    response.set_cookie(
        SESSION_COOKIE,
        secret,
        path=cookie_path(request),
        httponly=True,
        samesite="strict",
        secure=request.url.scheme == "https",
    )
