"""The tape as server-sent events, for a standard EventSource."""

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
from app.tape.feed.live import Batch, LiveTape
from app.tape.journal.restores import Restore

Form = Literal["flat", "json", "xml"]
RETRY = b"retry: 1000\n"
_HEARTBEAT_SECONDS, _RETRY_SECONDS = 2, 0.5


class Subscription(NamedTuple):
    feed: Feed | None
    isin: str | None
    form: Form


class Start(NamedTuple):
    after: int
    restore: Restore | None = None
    last_purged: int = 0


def _event(kind: str, sequence: int, **more: object) -> bytes:
    data = orjson.dumps({"sequence": sequence, **more}, option=orjson.OPT_UTC_Z)
    return b"id: %d\nevent: %b\ndata: %b\n\n" % (sequence, kind.encode(), data)


def _opening(after: int) -> bytes:
    """An event, so that a subscriber who is told of nothing else can still resume."""
    return RETRY + b": after %d\n\n" % after + _event("position", after)


def _reset(after: int, restore: Restore | None) -> bytes:
    if restore is None:
        return b""
    detail = (
        f"The database was restored. Any event after {restore.sequence} that you had before "
        "restored_at may since have been replaced. Read the tape again from restored_after."
    )
    facts = {"restored_after": restore.sequence, "restored_at": restore.noticed_at}
    return _event("reset", after, **facts, detail=detail)


def _wanted_rows(batch: Batch, after: int, wanted: Subscription) -> list[Any]:
    return [
        row
        for row in batch.rows
        if row.sequence > after
        and wanted.feed in (None, row.feed)
        # An outage concerns every instrument.
        and (wanted.isin is None or row.isin in (None, wanted.isin))
    ]


def _flat_events(batch: Batch, after: int, wanted: Subscription) -> bytes:
    if wanted == (None, None, "flat") and after < batch.first:
        return batch.events
    rows = _wanted_rows(batch, after, wanted)
    if len(rows) == len(batch.rows):
        return batch.events
    return Batch(rows).events if rows else b""


async def _events(batch: Batch, after: int, wanted: Subscription) -> bytes:
    if wanted.form == "flat":
        return _flat_events(batch, after, wanted)
    rows = _wanted_rows(batch, after, wanted)
    return await to_thread.run_sync(_in_iso_form, rows, wanted.form) if rows else b""


def _in_iso_form(rows: list[Any], form: Literal["json", "xml"]) -> bytes:
    events = []
    for row in rows:
        if pieces := list(iso_pieces([row])):
            message = b"".join(compose(FEED_MESSAGES[row.feed], form, None, pieces)).decode()
            data = message.rstrip().replace("\n", "\ndata: ")
            events.append(f"id: {row.sequence}\nevent: {row.feed}\ndata: {data}\n\n")
    return "".join(events).encode()


@dataclass
class Stream:
    tape: LiveTape
    wanted: Subscription
    # Where to go on after a sequence number, which a restore may have made ambiguous.
    resume: Callable[[int], Awaitable[Start]]
    may_go_on: Callable[[], Awaitable[bool]]
    write: Callable[[bytes], bool]
    _after: int = 0

    async def events(self, start: Start) -> AsyncIterator[bytes]:
        """It outlasts the database's absence, and sends only heartbeats until that is back."""
        tape, (self._after, told, last_purged) = self.tape, start
        tape.subscribers += 1
        try:
            sessions = tape.sessions
            await tape.follow()
            yield _opening(self._after) + _reset(self._after, told)
            if self._after < last_purged:
                yield _event("purged", self._after, through=last_purged)
            while True:
                try:
                    if sessions != (seen := tape.sessions):
                        self._after, restore, _ = await self.resume(self._after)
                        if restore and (told is None or restore.sequence != told.sequence):
                            yield _reset(self._after, told := restore)
                        sessions = seen
                    async for events in self._until_a_heartbeat(sessions):
                        yield events
                    if not await self.may_go_on():
                        return
                except Exception as error:
                    if not is_outage(error):
                        raise
                    await asyncio.sleep(_RETRY_SECONDS)
                yield b": alive\n\n"
        finally:
            tape.subscribers -= 1

    async def _until_a_heartbeat(self, sessions: int) -> AsyncIterator[bytes]:
        tape, heartbeat = self.tape, time.monotonic() + _HEARTBEAT_SECONDS
        asyncio.get_running_loop().call_later(_HEARTBEAT_SECONDS + 0.01, tape.wake)
        while time.monotonic() < heartbeat and tape.sessions == sessions:
            if self._after < tape.last and (batch := await tape.batch_after(self._after)):
                if events := await _events(batch, self._after, self.wanted):
                    yield events
                self._after = batch.last
            else:
                await tape.advanced(self._take_at_once)

    def _take_at_once(self, batch: Batch) -> bool:
        """Waking each subscriber's task for each commit would cost more than the writing."""
        if self.wanted.form != "flat" or not batch.first <= self._after + 1 <= batch.last:
            return False
        events = _flat_events(batch, self._after, self.wanted)
        if events and not self.write(events):
            return False
        self._after = batch.last
        return True
