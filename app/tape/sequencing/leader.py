"""Elects the sequencer, and runs its main loop.

Every candidate calls `stand_by`, which keeps trying to take one Postgres advisory lock. The holder
is the sequencer until it stops or fails, and that period is called its term. The lock belongs to
the database session, so it becomes free when the holder dies.

During its term, the sequencer listens on a local socket for handovers, which are small submissions
from HTTP processes. It commits what has arrived, sends the verdicts and the new output to those
processes, and sleeps until there is more work.
"""

import asyncio
import gc
import secrets
import socket
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any, NamedTuple

import sqlalchemy as sa
import uvloop

from app.database.engine import driver, is_away, run, scalar
from app.database.locks import LockClass
from app.database.sessions import require_writable
from app.hub import Hub
from app.intake.processing.tape_handover import Admission, Handover, verdict_of
from app.logs import log
from app.tape.ingest.staged import PARKED_CHANNEL
from app.tape.journal.commit import Superseded
from app.tape.journal.replay import DamagedLog
from app.tape.sequencing import protocol
from app.tape.sequencing.sequencer import Sequencer, blame

_STANDBY_SECONDS = _IDLE_SECONDS = 0.25
_MOST_HANDOVERS = 100
# A handover must wait while its sender has earlier submissions in the queue. It is held here for
# this long before it joins the queue too. Otherwise a busy sender would never leave the queue.
_HELD_SECONDS = 0.5
# An HTTP process that is this far behind reads the output from the database instead.
_MOST_UNSENT_BYTES = 16 * 2**20
_LOCK = f"SELECT pg_try_advisory_lock({LockClass.SEQUENCER:d}, 0)"
_SESSION = f"""
    -- Postgres takes the lock from a sequencer that has stopped but not died.
    SET idle_session_timeout = '10s'; SET idle_in_transaction_session_timeout = '10s';
    -- Its tables outgrow their statistics within seconds, and its plans are kept.
    SET enable_seqscan = off;
    SELECT set_config('plan_cache_mode', 'force_generic_plan', false)
    WHERE NOT EXISTS (SELECT FROM pg_extension WHERE extname = 'citus');
    LISTEN {PARKED_CHANNEL}
"""


class _Waiting(NamedTuple):
    """A handover that has no answer yet. Its HTTP process knows it by the `ticket`."""

    peer: "_Peer"
    ticket: int
    handover: Handover
    since: float


class _Peer(protocol.PickleProtocol):
    """The sequencer's end of the connection with one HTTP process."""

    def __init__(self, term: "_Term") -> None:
        super().__init__()
        self._term = term

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._term.peers.append(self)

    def received(self, message: Any) -> None:
        ticket, handover = message
        self._term.waiting.append(_Waiting(self, ticket, handover, time.monotonic()))
        self._term.woken.set()


class _Term:
    """The main loop of a process for as long as it holds the sequencer's lock."""

    def __init__(self, hub: Hub, connection: sa.Connection, stopping: Callable[[], bool]) -> None:
        self._hub, self._connection, self._stopping = hub, connection, stopping
        self.peers: list[_Peer] = []
        self.waiting: list[_Waiting] = []
        self._held_back: list[_Waiting] = []
        self.woken = asyncio.Event()
        self.sequencer: Sequencer | None = None

    async def serve(self) -> None:
        """Opens the socket, takes over the tape, and commits until the process is stopping."""
        loop, session = asyncio.get_running_loop(), driver(self._connection)
        address = f"mifir-tape-{secrets.token_hex(12)}" if protocol.IS_AVAILABLE else None
        server = None
        if address:
            listener = socket.socket(socket.AF_UNIX)
            listener.bind(protocol.path_of(address))
            server = await loop.create_unix_server(lambda: _Peer(self), sock=listener)
        # A notification comes with the answer to a statement, or makes the socket readable.
        session.add_notify_handler(lambda _: self.woken.set())
        descriptor = session.fileno()
        try:
            with closing(Sequencer(self._hub, self._connection, address)) as self.sequencer:
                log.info("sequencing the tape")
                while not self._stopping():
                    self._commit(self.sequencer)
                    require_writable(session.info)
                    await self._wait_for_work(self.sequencer, descriptor)
        finally:
            for peer in self.peers:
                peer.close()
            if server:
                server.close()

    def _commit(self, sequencer: Sequencer) -> None:
        """Makes one commit, and then sends the output and the verdicts to the HTTP processes."""
        self.woken.clear()
        self.peers = [peer for peer in self.peers if peer.is_open]
        offered = [*self._held_back, *self.waiting[:_MOST_HANDOVERS]]
        del self.waiting[:_MOST_HANDOVERS]
        # A process that has closed its connection deals with its submissions in another way.
        taken, self._held_back = [request for request in offered if request.peer.is_open], []
        admissions, outputs = sequencer.commit([request.handover for request in taken])
        answers, now = defaultdict(list), time.monotonic()
        for request, admission in zip(taken, admissions, strict=True):
            if admission is Admission.HELD_BACK and now - request.since < _HELD_SECONDS:
                self._held_back.append(request)
                continue
            is_kept = admission is Admission.ADMITTED
            verdict = verdict_of(request.handover.submission) if is_kept else None
            answers[request.peer].append((request.ticket, verdict))
        for peer in self.peers:
            if peer.unsent_bytes > _MOST_UNSENT_BYTES:
                peer.close()
            elif outputs or peer in answers:
                peer.send((outputs, answers[peer]))
        sequencer.tidy()

    async def _wait_for_work(self, sequencer: Sequencer, descriptor: int) -> None:
        """Sleeps until a handover or notification comes, or for a short time at most.

        Even if there is work already, the event loop runs once, so that new handovers are read.
        """
        loop, spare = asyncio.get_running_loop(), sequencer.seconds_until_work
        await asyncio.sleep(0)
        if self.waiting or spare == 0 or self.woken.is_set():
            return
        timer = loop.call_later(min(spare or _IDLE_SECONDS, _IDLE_SECONDS), self.woken.set)
        loop.add_reader(descriptor, self.woken.set)
        try:
            await self.woken.wait()
        finally:
            loop.remove_reader(descriptor)
            timer.cancel()


def stand_by_alone(hub: Hub, stopping: Callable[[], bool]) -> None:
    """Runs `stand_by` in a process that does nothing else.

    The garbage collector is made to run rarely, because the sequencer gives it almost nothing to
    find.
    """
    gc.set_threshold(2_000_000)
    stand_by(hub, stopping)


def stand_by(hub: Hub, stopping: Callable[[], bool]) -> None:
    """Waits for the sequencer's lock, and is the sequencer while it has it, until `stopping`.

    After an error it gives up the lock and starts again. The queued submissions of the failed
    commit are charged with an attempt, unless the database was away or another sequencer took over.
    """
    suspects: list[int] = []
    while not stopping():
        connection = term = None
        try:
            hub.load_signer()
            connection = hub.engine.connect()
            while not scalar(connection, _LOCK):
                connection.commit()
                require_writable(driver(connection).info)
                if stopping():
                    return
                time.sleep(_STANDBY_SECONDS)
            run(connection, _SESSION)
            blame(connection, suspects)
            connection.commit()
            suspects = []
            uvloop.run((term := _Term(hub, connection, stopping)).serve())
        except Exception as error:
            reason = str(error) if isinstance(error, DamagedLog) else None
            log.exception("the sequencer stopped", reason=reason)
            if term and term.sequencer and not (is_away(error) or isinstance(error, Superseded)):
                suspects = term.sequencer.in_progress
        finally:
            # Closing for good, rather than pooling it, gives up the lock.
            if connection is not None:
                connection.invalidate()
                with suppress(Exception):
                    connection.close()
        if not stopping():
            time.sleep(_STANDBY_SECONDS)
