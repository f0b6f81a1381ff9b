"""Stands by to be the sequencer, and while it is, feeds it and passes on what it commits."""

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
from app.tape.journal.log import Superseded
from app.tape.journal.replay import DamagedLog
from app.tape.sequencing import protocol
from app.tape.sequencing.sequencer import Sequencer, blame

_STANDBY_SECONDS = _IDLE_SECONDS = 0.25
_MOST_HANDOVERS = 100
# If each at once joined the queue that holds it back, a busy sender would never leave the queue.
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
    peer: "_Peer"
    ticket: int
    handover: Handover
    since: float


class _Peer(protocol.Wire):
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
    def __init__(self, hub: Hub, connection: sa.Connection, stopping: Callable[[], bool]) -> None:
        self._hub, self._connection, self._stopping = hub, connection, stopping
        self.peers: list[_Peer] = []
        self.waiting: list[_Waiting] = []
        self._held_back: list[_Waiting] = []
        self.woken = asyncio.Event()
        self.sequencer: Sequencer | None = None

    async def serve(self) -> None:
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
                    await self._rest(self.sequencer, descriptor)
        finally:
            for peer in self.peers:
                peer.close()
            if server:
                server.close()

    def _commit(self, sequencer: Sequencer) -> None:
        self.woken.clear()
        self.peers = [peer for peer in self.peers if peer.is_open]
        offered = [*self._held_back, *self.waiting[:_MOST_HANDOVERS]]
        del self.waiting[:_MOST_HANDOVERS]
        # Whoever has given up on the sequencer has taken its messages elsewhere.
        taken, self._held_back = [each for each in offered if each.peer.is_open], []
        admissions, outputs = sequencer.commit([each.handover for each in taken])
        answers, now = defaultdict(list), time.monotonic()
        for each, admission in zip(taken, admissions, strict=True):
            if admission is Admission.HELD_BACK and now - each.since < _HELD_SECONDS:
                self._held_back.append(each)
                continue
            is_kept = admission is Admission.ADMITTED
            verdict = verdict_of(each.handover.submission) if is_kept else None
            answers[each.peer].append((each.ticket, verdict))
        for peer in self.peers:
            if peer.unsent_bytes > _MOST_UNSENT_BYTES:
                peer.close()
            elif outputs or peer in answers:
                peer.send((outputs, answers[peer]))
        sequencer.tidy()

    async def _rest(self, sequencer: Sequencer, descriptor: int) -> None:
        """Even with work in hand, what has come meanwhile is read first."""
        loop, spare = asyncio.get_running_loop(), sequencer.seconds_to_spare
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
    """In a process of its own, where nothing makes cycles for the collector to find."""
    gc.set_threshold(2_000_000)
    stand_by(hub, stopping)


def stand_by(hub: Hub, stopping: Callable[[], bool]) -> None:
    """Until `stopping`."""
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
                suspects = term.sequencer.in_hand
        finally:
            # Closing for good, rather than pooling it, gives up the lock.
            if connection is not None:
                connection.invalidate()
                with suppress(Exception):
                    connection.close()
        time.sleep(_STANDBY_SECONDS * (not stopping()))
