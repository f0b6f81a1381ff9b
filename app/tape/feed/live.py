"""Follows the tape for one HTTP process, and shares the new outputs among its subscribers.

If the sequencer is on this machine, it sends the outputs over a local socket after each commit, and
small submissions are handed to it over the same socket. Otherwise the outputs are read from the
database when a notification comes. Either way they are fetched once for the whole process, and the
latest are kept in memory. A subscriber that falls further behind reads from the database by itself,
and so delays nobody.
"""

import asyncio
import threading
import time
from collections import deque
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
from app.tape.journal.commit import TAPE_CHANNEL
from app.tape.sequencing import protocol
from app.tape.sequencing.client import SequencerClient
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


class OutputRow(NamedTuple):
    """An output with the same columns as a row of the query `_AFTER`."""

    sequence: int
    feed: Feed
    isin: str | None
    flat: str
    record: str | None


class OutputBatch:
    """One or more outputs in order. `first` and `last` are sequence numbers."""

    def __init__(self, rows: list[Any]) -> None:
        self.first, self.last, self.rows = rows[0].sequence, rows[-1].sequence, rows

    @cached_property
    def events(self) -> bytes:
        """Returns all the outputs as flat server-sent events, built once for all subscribers."""
        # The cells are the sequence number, the feed and the flat JSON. An index is quicker than a
        # name.
        return "".join([f"id: {r[0]}\nevent: {r[1]}\ndata: {r[3]}\n\n" for r in self.rows]).encode()


class _SentBatch(OutputBatch):
    """A batch that came from the sequencer as `Commit.lines`, and is parsed only when needed.

    A line's cells are the sequence number, time, feed, ISIN, currency, flat JSON and ISO record.
    """

    def __init__(self, lines: bytes) -> None:
        self._lines, self.first = lines, int(lines[: lines.index(b"\t")])
        start = lines.rfind(b"\n") + 1
        self.last = int(lines[start : lines.index(b"\t", start)])

    @cached_property
    def rows(self) -> list[Any]:  # type: ignore[override]
        cells: list[Any] = [line.split("\t") for line in self._lines.decode().split("\n")]
        return [OutputRow(int(c[0]), c[2], c[3] or None, c[5], c[6] or None) for c in cells]

    @cached_property
    def events(self) -> bytes:
        cells = [line.split(b"\t") for line in self._lines.split(b"\n")]
        return b"".join([b"id: %b\nevent: %b\ndata: %b\n\n" % (c[0], c[2], c[5]) for c in cells])


class LiveTape:
    """The process's view of the tape. `last` is the latest sequence number that it knows of."""

    def __init__(self, hub: Hub, *, has_sequencer: bool) -> None:
        """Prepares to follow the tape. Nothing is connected until `follow` is called.

        `has_sequencer` says that another process of this service stands by to be the sequencer.
        """
        self._hub, self._has_sequencer = hub, has_sequencer
        self.last, self.subscribers = 0, 0
        # Counts the times that the database was lost, after which it may be another copy.
        self.sessions = 0
        self._recent: deque[OutputBatch] = deque()
        self._sleepers: list[asyncio.Future[None]] = []
        self._client: SequencerClient | None = None
        self._follower: asyncio.Task[None] | None = None
        self._has_read_head, self._used_at, self._is_closed = asyncio.Event(), 0.0, False

    def start(self) -> None:
        """Starts a thread that stands by to be the sequencer, unless that is already
        provided for.
        """
        if not self._has_sequencer:
            self._has_sequencer = True
            arguments = self._hub, lambda: self._is_closed
            threading.Thread(target=stand_by, args=arguments, daemon=True).start()

    def close(self) -> None:
        self._is_closed = True
        if self._follower:
            self._follower.cancel()

    async def follow(self) -> None:
        """Starts following the tape if necessary, and waits for the first reading of its head."""
        self._used_at = time.monotonic()
        if self._follower is None or self._follower.done():
            self.start()
            self._has_read_head = asyncio.Event()
            url = self._hub.settings.database_url or ""
            self._follower = asyncio.create_task(listen_with(url, self._follow))
        if not self._has_read_head.is_set():
            await wait_for(self._has_read_head)

    async def hand_over(self, handover: Handover) -> Submission | None:
        """Passes a submission straight to the sequencer, and returns it with its verdict.

        Returns None if that is not possible, and the submission must go through the queue.
        """
        await self.follow()
        if self._client and self._client.is_open and can_hand_over(handover.submission):
            return await self._client.hand_over(handover)
        return None

    async def wait_for_output(self) -> None:
        """Waits until there is new output, or until `wake` is called for another reason."""
        sleeper = asyncio.get_running_loop().create_future()
        self._sleepers.append(sleeper)
        await sleeper

    def wake(self) -> None:
        """Wakes every subscriber that is waiting."""
        sleepers, self._sleepers = self._sleepers, []
        for sleeper in sleepers:
            if not sleeper.done():
                sleeper.set_result(None)

    async def batch_after(self, after: int) -> OutputBatch | None:
        """Returns a batch with the next output after this one, from memory or from the database.

        The batch may also hold earlier outputs. Returns None if there is no later output.
        """
        for batch in reversed(self._recent):
            if batch.first <= after + 1 <= batch.last:
                return batch
        rows = await to_thread.run_sync(self._read, after)
        return OutputBatch(rows) if rows else None

    def _read(self, after: int) -> list[Any]:
        with self._hub.engine.connect() as connection:
            return run(connection, _AFTER, {"after": after}).fetchall()

    def _add(self, batch: OutputBatch) -> None:
        """Keeps a new batch, drops the oldest ones, and offers the new one to the subscribers."""
        if batch.last <= self.last:
            return
        self._recent.append(batch)
        self.last = batch.last
        outputs_kept = _OUTPUTS_KEPT if self.subscribers else 0
        while self.last - self._recent[0].last > outputs_kept:
            self._recent.popleft()
        self.wake()

    async def _follow(self, connection: psycopg.AsyncConnection[Any]) -> None:
        """Follows the tape on one database connection, and forgets all it knew when that ends."""
        try:
            await self._keep_up(connection)
        finally:
            self._disconnect()
            self._recent.clear()
            self.last, self.sessions = 0, self.sessions + 1
            self.wake()

    async def _keep_up(self, connection: psycopg.AsyncConnection[Any]) -> None:
        """Reads the tape's head regularly, and gets new outputs by the best way available.

        It listens for notifications only while it has no connection to the sequencer. It returns
        when the process has not used the tape for a while.
        """
        is_listening, previous_head = False, -1
        while self.subscribers or time.monotonic() - self._used_at < _UNUSED_SECONDS:
            (head,) = await (await connection.execute("TABLE tape_head")).fetchall()
            require_writable(connection.info)
            old_client, client = self._client, await self._connect_to(head.address)
            # A connected sequencer is about to send the newest outputs. Go by the previous reading
            # of the head then, so that subscribers do not fetch them from the database instead.
            reached = previous_head if client and client is old_client else head.sequence
            previous_head = head.sequence
            if reached > self.last:
                self.last = reached
                self.wake()
            self._has_read_head.set()
            if is_listening != (client is None):
                is_listening = client is None
                command = "LISTEN" if is_listening else "UNLISTEN"
                await connection.execute(f"{command} {TAPE_CHANNEL}")
            elif client:
                await wait_for(client.lost, _CHECK_SECONDS)
            else:
                await self._read_for_a_while(connection)

    async def _connect_to(self, address: str | None) -> SequencerClient | None:
        """Returns an open connection to the sequencer at this address, or None if there is none."""
        if not (self._client and self._client.is_open and self._client.address == address):
            self._disconnect()
            if address and protocol.IS_AVAILABLE:
                self._client = SequencerClient(address, lambda lines: self._add(_SentBatch(lines)))
                await self._client.open()
        return self._client if self._client and self._client.is_open else None

    def _disconnect(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def _read_for_a_while(self, connection: psycopg.AsyncConnection[Any]) -> None:
        """Reads new outputs from the database at each notification, until the next check is due."""
        until = time.monotonic() + _CHECK_SECONDS
        while (left := until - time.monotonic()) > 0:
            payloads = [
                each.payload async for each in connection.notifies(timeout=left, stop_after=1)
            ]
            # Only a new sequencer's notification has a payload. It may be on this machine.
            if any(payloads):
                return
            while self.subscribers:
                rows = await (await connection.execute(_AFTER, {"after": self.last})).fetchall()
                if rows:
                    self._add(OutputBatch(rows))
                if len(rows) < _BATCH_OUTPUTS:
                    break
