"""Turns Postgres's notifications into something that a request can wait for."""

import asyncio
from collections import defaultdict
from contextlib import suppress
from functools import partial
from typing import Any

import psycopg

from app.database.sessions import listen_with, require_writable

# A notification is lost while the listener reconnects, so no wait relies on one alone.
LONGEST_WAIT_SECONDS = 1.0
_CHECK_SECONDS = 2


class Wakeups:
    def __init__(self) -> None:
        self._events: dict[str, asyncio.Event] = defaultdict(asyncio.Event)

    def next_on(self, channel: str) -> asyncio.Event:
        """Take this before looking at the database, and wait for it after."""
        return self._events[channel]

    async def listen(self, url: str, *channels: str) -> None:
        await listen_with(url, partial(self._relay, channels))

    async def _relay(
        self, channels: tuple[str, ...], connection: psycopg.AsyncConnection[Any]
    ) -> None:
        await connection.execute("; ".join(f"LISTEN {name}" for name in channels))
        while True:
            async for notification in connection.notifies(timeout=_CHECK_SECONDS):
                if event := self._events.pop(notification.channel, None):
                    event.set()
            await connection.execute("")
            require_writable(connection.info)


async def wait_for(event: asyncio.Event, seconds: float = LONGEST_WAIT_SECONDS) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(min(seconds, LONGEST_WAIT_SECONDS)):
            await event.wait()
