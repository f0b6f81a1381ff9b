"""Turns Postgres's notifications into something that a request can wait for."""

import asyncio
from collections import defaultdict
from contextlib import suppress

import psycopg

from app.database.engine import CONNECT_ARGUMENTS

# A notification is lost while the listener reconnects, so no wait relies on one alone.
LONGEST_WAIT_SECONDS = 1.0


class Wakeups:
    def __init__(self) -> None:
        self._events: dict[str, asyncio.Event] = defaultdict(asyncio.Event)

    def next_on(self, channel: str) -> asyncio.Event:
        """Take this before looking at the database, and wait for it after."""
        return self._events[channel]

    async def listen(self, url: str, *channels: str) -> None:
        while True:
            with suppress(psycopg.Error):
                connecting = psycopg.AsyncConnection.connect(
                    url, autocommit=True, **CONNECT_ARGUMENTS
                )
                async with await connecting as connection:
                    await connection.execute("; ".join(f"LISTEN {name}" for name in channels))
                    async for notification in connection.notifies():
                        if event := self._events.pop(notification.channel, None):
                            event.set()
            await asyncio.sleep(LONGEST_WAIT_SECONDS / 2)


async def wait_for(event: asyncio.Event, seconds: float = LONGEST_WAIT_SECONDS) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(min(seconds, LONGEST_WAIT_SECONDS)):
            await event.wait()
