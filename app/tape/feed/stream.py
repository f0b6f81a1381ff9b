"""Sends the tape to one subscriber as server-sent events, which a browser's EventSource can read.

An output's event has its sequence number as the id, so a subscriber can resume where it stopped.
Three other events tell the subscriber about the stream itself. `position` says where it starts.
`reset` says that the database was restored, so that sequence numbers may have been used again.
`purged` says that some of the requested outputs have been removed.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import orjson
from anyio import to_thread

from app.database.engine import is_outage
from app.iso20022.write.compose import compose
from app.tape.engine.inputs import Feed
from app.tape.feed.formats import FEED_MESSAGES, iso_pieces
from app.tape.feed.live import LiveTape, OutputBatch
from app.tape.journal.restores import Restore

Form = Literal["flat", "json", "xml"]
RETRY = b"retry: 1000\n"
_HEARTBEAT_SECONDS, _RETRY_SECONDS = 2, 0.5


class Subscription(NamedTuple):
    """What a subscriber asks for. A `feed` or `isin` of None means all of them."""

    feed: Feed | None
    isin: str | None
    form: Form


class Start(NamedTuple):
    """The sequence number after which a stream starts, and any restore or purge to report."""

    after: int
    restore: Restore | None = None
    last_purged: int = 0


def _event(kind: str, sequence: int, **more: object) -> bytes:
    data = orjson.dumps({"sequence": sequence, **more}, option=orjson.OPT_UTC_Z)
    return b"id: %d\nevent: %b\ndata: %b\n\n" % (sequence, kind.encode(), data)


def _opening(after: int) -> bytes:
    """Returns the stream's first event. Its id lets a subscriber resume before any output came."""
    return RETRY + b": after %d\n\n" % after + _event("position", after)


def _reset(after: int, restore: Restore | None) -> bytes:
    """Returns the event that announces a restore, or nothing if there was none."""
    if restore is None:
        return b""
    detail = (
        f"The database was restored. Any event after {restore.sequence} that you had before "
        "restored_at may since have been replaced. Read the tape again from restored_after."
    )
    facts = {"restored_after": restore.sequence, "restored_at": restore.noticed_at}
    return _event("reset", after, **facts, detail=detail)


def _matching_rows(batch: OutputBatch, after: int, subscription: Subscription) -> list[Any]:
    return [
        row
        for row in batch.rows
        if row.sequence > after
        and subscription.feed in (None, row.feed)
        # An outage concerns every instrument.
        and (subscription.isin is None or row.isin in (None, subscription.isin))
    ]


def _flat_events(batch: OutputBatch, after: int, subscription: Subscription) -> bytes:
    """Returns the matching outputs as flat events, reusing the batch's own if all of them match."""
    if subscription == (None, None, "flat") and after < batch.first:
        return batch.events
    rows = _matching_rows(batch, after, subscription)
    if len(rows) == len(batch.rows):
        return batch.events
    return OutputBatch(rows).events if rows else b""


async def _events(batch: OutputBatch, after: int, subscription: Subscription) -> bytes:
    """Returns the matching outputs as events. The slower ISO forms are built in a thread."""
    if subscription.form == "flat":
        return _flat_events(batch, after, subscription)
    rows = _matching_rows(batch, after, subscription)
    return await to_thread.run_sync(_in_iso_form, rows, subscription.form) if rows else b""


def _in_iso_form(rows: list[Any], form: Literal["json", "xml"]) -> bytes:
    """Returns an event with a whole ISO message for each output that has an ISO form."""
    events = []
    for row in rows:
        if pieces := list(iso_pieces([row])):
            message = b"".join(compose(FEED_MESSAGES[row.feed], form, None, pieces)).decode()
            data = message.rstrip().replace("\n", "\ndata: ")
            events.append(f"id: {row.sequence}\nevent: {row.feed}\ndata: {data}\n\n")
    return "".join(events).encode()


@dataclass
class Stream:
    """One subscriber's stream. `_after` is the last sequence number that it has dealt with."""

    tape: LiveTape
    subscription: Subscription
    # This finds where to continue after the database was lost, since it may have been restored.
    resume: Callable[[int], Awaitable[Start]]
    # This is asked at each heartbeat, so that a revoked key or a stopping server ends the stream.
    may_continue: Callable[[], Awaitable[bool]]
    _after: int = 0

    async def events(self, start: Start) -> AsyncIterator[bytes]:
        """Yields the stream's bytes, with a comment line as a heartbeat every few seconds.

        While the database is unavailable, the stream stays open and sends only heartbeats.
        """
        tape, (self._after, announced, last_purged) = self.tape, start
        tape.subscribers += 1
        try:
            sessions = tape.sessions
            await tape.follow()
            yield _opening(self._after) + _reset(self._after, announced)
            if self._after < last_purged:
                yield _event("purged", self._after, through=last_purged)
            while True:
                try:
                    if sessions != (seen := tape.sessions):
                        self._after, restore, _ = await self.resume(self._after)
                        if restore and (not announced or restore.sequence != announced.sequence):
                            announced = restore
                            yield _reset(self._after, restore)
                        sessions = seen
                    async for events in self._until_a_heartbeat(sessions):
                        yield events
                    if not await self.may_continue():
                        return
                except Exception as error:
                    if not is_outage(error):
                        raise
                    await asyncio.sleep(_RETRY_SECONDS)
                yield b": alive\n\n"
        finally:
            tape.subscribers -= 1

    async def _until_a_heartbeat(self, sessions: int) -> AsyncIterator[bytes]:
        """Yields new events until a heartbeat is due, or the database connection is lost."""
        tape, heartbeat = self.tape, time.monotonic() + _HEARTBEAT_SECONDS
        asyncio.get_running_loop().call_later(_HEARTBEAT_SECONDS + 0.01, tape.wake)
        while time.monotonic() < heartbeat and tape.sessions == sessions:
            if self._after < tape.last and (batch := await tape.batch_after(self._after)):
                if events := await _events(batch, self._after, self.subscription):
                    yield events
                self._after = batch.last
            else:
                await tape.wait_for_output()
