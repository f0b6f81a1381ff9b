"""An HTTP process's hold on the tape: the way to its sequencer, and its latest output.

A sequencer on this machine sends the output as it commits. From any other it is read from the
database, once for the whole process.
"""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import psycopg
from anyio import to_thread

from app.database.engine import run
from app.database.sessions import listen_with, require_writable
from app.hub import Hub
from app.intake.processing.tape_handover import Handover
from app.intake.submission import Submission
from app.tape.engine.inputs import Feed
from app.tape.journal.log import TAPE_CHANNEL
from app.tape.sequencing import protocol
from app.tape.sequencing.client import Link
from app.tape.sequencing.leader import stand_by
from app.tape.sequencing.sequencer import can_hand_over
from app.web.server.wakeups import wait_for

_BATCH_OUTPUTS, _OUTPUTS_KEPT = 2000, 20_000
_CHECK_SECONDS = 0.5
# With no message and no subscriber for this long, the process gives its connection back.
_UNUSED_SECONDS = 60
_AFTER = f"""
    SELECT sequence, feed, isin, flat, record FROM tape_outputs
    WHERE sequence > %(after)s ORDER BY sequence LIMIT {_BATCH_OUTPUTS}
"""


class Published(NamedTuple):
    sequence: int
    feed: Feed
    isin: str | None
    flat: str
    record: str | None


class Batch:
    """Consecutive outputs."""

    def __init__(self, rows: list[Any]) -> None:
        self.first, self.last, self.rows = rows[0].sequence, rows[-1].sequence, rows

    @cached_property
    def events(self) -> bytes:
        """All of them, flat."""
        return "".join([f"id: {r[0]}\nevent: {r[1]}\ndata: {r[3]}\n\n" for r in self.rows]).encode()


class _SentBatch(Batch):
    """As `Commit.lines` has it. Most of them no subscriber ever needs as rows."""

    def __init__(self, lines: bytes) -> None:
        self._lines, self.first = lines, int(lines[: lines.index(b"\t")])
        start = lines.rfind(b"\n") + 1
        self.last = int(lines[start : lines.index(b"\t", start)])

    @cached_property
    def rows(self) -> list[Any]:  # type: ignore[override]
        cells: list[Any] = [line.split("\t") for line in self._lines.decode().split("\n")]
        return [Published(int(c[0]), c[2], c[3] or None, c[5], c[6] or None) for c in cells]

    @cached_property
    def events(self) -> bytes:
        cells = [line.split(b"\t") for line in self._lines.split(b"\n")]
        return b"".join([b"id: %b\nevent: %b\ndata: %b\n\n" % (c[0], c[2], c[5]) for c in cells])


class LiveTape:
    def __init__(self, hub: Hub, *, has_sequencer: bool) -> None:
        """Without `has_sequencer`, a thread of this process stands by to be one."""
        self._hub, self._has_sequencer = hub, has_sequencer
        self.last, self.subscribers = 0, 0
        # Counts the times that the database was lost, after which it may be another copy.
        self.sessions = 0
        self._recent: deque[Batch] = deque()
        self._sleepers: dict[asyncio.Future[None], Callable[[Batch], bool]] = {}
        self._link: Link | None = None
        self._follower: asyncio.Task[None] | None = None
        self._has_looked, self._used_at, self._is_closed = asyncio.Event(), 0.0, False

    def start(self) -> None:
        if not self._has_sequencer:
            self._has_sequencer = True
            arguments = self._hub, lambda: self._is_closed
            threading.Thread(target=stand_by, args=arguments, daemon=True).start()

    def close(self) -> None:
        self._is_closed = True
        if self._follower:
            self._follower.cancel()

    async def follow(self) -> None:
        """Begins to, unless it does already."""
        self._used_at = time.monotonic()
        if self._follower is None or self._follower.done():
            self.start()
            self._has_looked = asyncio.Event()
            url = self._hub.settings.database_url or ""
            self._follower = asyncio.create_task(listen_with(url, self._follow))
        if not self._has_looked.is_set():
            await wait_for(self._has_looked)

    async def hand_over(self, handover: Handover) -> Submission | None:
        await self.follow()
        if self._link and self._link.is_open and can_hand_over(handover.submission):
            return await self._link.hand_over(handover)
        return None

    async def advanced(self, take: Callable[[Batch], bool]) -> None:
        """Offers each new batch to `take`. Returns if that declines, or on any other `wake`."""
        self._sleepers[sleeper := asyncio.get_running_loop().create_future()] = take
        await sleeper

    def wake(self, batch: Batch | None = None) -> None:
        for sleeper, take in list(self._sleepers.items()):
            if sleeper.done() or not (batch and take(batch)):
                del self._sleepers[sleeper]
                if not sleeper.done():
                    sleeper.set_result(None)

    async def batch_after(self, after: int) -> Batch | None:
        """A subscriber that falls behind reads from the database, and so delays nobody."""
        for batch in reversed(self._recent):
            if batch.first <= after + 1 <= batch.last:
                return batch
        rows = await to_thread.run_sync(self._read, after)
        return Batch(rows) if rows else None

    def _read(self, after: int) -> list[Any]:
        with self._hub.engine.connect() as connection:
            return run(connection, _AFTER, {"after": after}).fetchall()

    def _add(self, batch: Batch) -> None:
        if batch.last <= self.last:
            return
        self._recent.append(batch)
        self.last = batch.last
        while self.last - self._recent[0].last > _OUTPUTS_KEPT * bool(self.subscribers):
            self._recent.popleft()
        self.wake(batch)

    async def _follow(self, connection: psycopg.AsyncConnection[Any]) -> None:
        try:
            await self._keep_up(connection)
        finally:
            self._drop_link()
            self._recent.clear()
            self.last, self.sessions = 0, self.sessions + 1
            self.wake()

    async def _keep_up(self, connection: psycopg.AsyncConnection[Any]) -> None:
        is_listening, earlier = False, -1
        while self.subscribers or time.monotonic() - self._used_at < _UNUSED_SECONDS:
            (head,) = await (await connection.execute("TABLE tape_head")).fetchall()
            require_writable(connection.info)
            old, link = self._link, await self._link_to(head.address)
            # What a link is about to bring must not be read from the database instead.
            reached, earlier = earlier if link and link is old else head.sequence, head.sequence
            if reached > self.last:
                self.last = reached
                self.wake()
            self._has_looked.set()
            if is_listening != (link is None):
                is_listening = link is None
                await connection.execute(f"{'' if is_listening else 'UN'}LISTEN {TAPE_CHANNEL}")
            elif link:
                await wait_for(link.lost, _CHECK_SECONDS)
            else:
                await self._read_for_a_while(connection)

    async def _link_to(self, address: str | None) -> Link | None:
        if not (self._link and self._link.is_open and self._link.address == address):
            self._drop_link()
            if address and protocol.IS_AVAILABLE:
                self._link = Link(address, lambda lines: self._add(_SentBatch(lines)))
                await self._link.open()
        return self._link if self._link and self._link.is_open else None

    def _drop_link(self) -> None:
        if self._link:
            self._link.close()
        self._link = None

    async def _read_for_a_while(self, connection: psycopg.AsyncConnection[Any]) -> None:
        until = time.monotonic() + _CHECK_SECONDS
        while (left := until - time.monotonic()) > 0:
            payloads = [
                each.payload async for each in connection.notifies(timeout=left, stop_after=1)
            ]
            # Only a new sequencer's notification says anything.
            if any(payloads):
                return
            while self.subscribers:
                rows = await (await connection.execute(_AFTER, {"after": self.last})).fetchall()
                if rows:
                    self._add(Batch(rows))
                if len(rows) < _BATCH_OUTPUTS:
                    break
