"""Lets a request wait for a Postgres notification, instead of polling the database quickly.

Each HTTP process has one database session that listens on behalf of all its requests. A
notification only says that it is worth looking at the database again. It can be lost, so every wait
also ends after a second at most.
"""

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
    """Keeps an event for each channel, and sets it when a notification arrives there."""

    def __init__(self) -> None:
        self._events: dict[str, asyncio.Event] = defaultdict(asyncio.Event)

    def next_on(self, channel: str) -> asyncio.Event:
        """Returns the event that the channel's next notification will set.

        Get the event first, then look at the database, and only then wait. In that order, a change
        between the look and the wait is not missed.
        """
        return self._events[channel]

    async def listen(self, url: str, *channels: str) -> None:
        """Listens on the channels until it is cancelled, and reconnects after any failure."""
        await listen_with(url, partial(self._relay, channels))

    async def _relay(
        self, channels: tuple[str, ...], connection: psycopg.AsyncConnection[Any]
    ) -> None:
        """Sets the channel's event for each notification that this session receives."""
        await connection.execute("; ".join(f"LISTEN {name}" for name in channels))
        while True:
            async for notification in connection.notifies(timeout=_CHECK_SECONDS):
                if event := self._events.pop(notification.channel, None):
                    event.set()
            # An empty statement shows whether the server is still there and still the primary.
            await connection.execute("")
            require_writable(connection.info)


async def wait_for(event: asyncio.Event, seconds: float = LONGEST_WAIT_SECONDS) -> None:
    """Waits until the event is set or the time is over, but never more than a second."""
    with suppress(TimeoutError):
        async with asyncio.timeout(min(seconds, LONGEST_WAIT_SECONDS)):
            await event.wait()
