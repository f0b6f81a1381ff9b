"""Starts the console's sessions, for a key or for a user. A session has the rights of its key."""

import secrets
from datetime import timedelta

import sqlalchemy as sa
from fastapi import Request, Response

from app.access.keys import digest
from app.access.tables import sessions
from app.web.requests.dependencies import SESSION_COOKIE

_SESSION_LIFE = timedelta(hours=8)


def store_session(connection: sa.Connection, key_id: str, idle_seconds: int | None = None) -> str:
    """Returns a new session's secret. With `idle_seconds`, it also ends when unused for so long."""
    secret, ends_by = secrets.token_urlsafe(32), sa.func.now() + _SESSION_LIFE
    first_stretch = min(_SESSION_LIFE, timedelta(seconds=idle_seconds or 0) or _SESSION_LIFE)
    times = {"expires_at": sa.func.now() + first_stretch, "ends_by": ends_by}
    connection.execute(sessions.delete().where(sessions.c.expires_at < sa.func.now()))
    connection.execute(sessions.insert().values(key_id=key_id, secret_hash=digest(secret), **times))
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
