"""Deals new connections to the HTTP processes in turn.

The kernel deals them by a hash, so of a few busy connections most may land on one process.
"""

import asyncio
import mmap
import select
import socket
from contextlib import suppress

import uvicorn

from app.logs import log

# How long a connection waits for a process that is busy or dead, before another takes it.
_PATIENCE_SECONDS = 0.02
_LOOK_AGAIN_SECONDS = 0.001
_RECOVERY_SECONDS = 1


class RoundRobin:
    """Whose turn it is, in memory that forks share. With no lock: a lost update costs one turn."""

    def __init__(self, processes: int) -> None:
        self._processes = processes
        self._next = memoryview(mmap.mmap(-1, 8)).cast("q")

    def is_turn_of(self, place: int) -> bool:
        return self._next[0] == place

    def taken_by(self, place: int) -> None:
        self._next[0] = (place + 1) % self._processes


class TurnTakingServer(uvicorn.Server):
    """Every process watches every socket."""

    def __init__(self, config: uvicorn.Config, rota: RoundRobin) -> None:
        super().__init__(config)
        self._rota, self._place = rota, 0
        self._acceptors: list[asyncio.Task[None]] = []
        self._handshakes: set[asyncio.Task[None]] = set()

    def run_as(self, place: int, listeners: list[socket.socket]) -> None:
        self._place = place
        self.run(listeners)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup([])
        self._acceptors = [asyncio.create_task(self._watch(each)) for each in sockets or []]

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        tasks = [*self._acceptors, *self._handshakes]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await super().shutdown(sockets)

    async def _watch(self, listener: socket.socket) -> None:
        listener.setblocking(False)
        while True:
            await _readable(listener)
            try:
                await self._clear_backlog(listener)
            except OSError as error:
                log.error("accepting a connection failed", errno=error.errno)
                await asyncio.sleep(_RECOVERY_SECONDS)

    async def _clear_backlog(self, listener: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        deadline = loop.time() + _PATIENCE_SECONDS
        while _has_backlog(listener):
            if self._rota.is_turn_of(self._place) or loop.time() > deadline:
                # Another process may have been quicker, or the client may have left.
                with suppress(BlockingIOError, ConnectionError):
                    connection, _ = listener.accept()
                    self._rota.taken_by(self._place)
                    self._handshakes.add(task := loop.create_task(self._adopt(connection)))
                    task.add_done_callback(self._handshakes.discard)
            else:
                await asyncio.sleep(_LOOK_AGAIN_SECONDS)

    async def _adopt(self, connection: socket.socket) -> None:
        def protocol() -> asyncio.Protocol:
            return self.config.http_protocol_class(  # type: ignore[call-arg]
                config=self.config, server_state=self.server_state, app_state=self.lifespan.state
            )

        loop = asyncio.get_running_loop()
        try:
            await loop.connect_accepted_socket(protocol, connection, ssl=self.config.ssl)
        except OSError:
            # The client left, or failed the TLS handshake.
            connection.close()


async def _readable(listener: socket.socket) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(listener.fileno(), ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(listener.fileno())


def _has_backlog(listener: socket.socket) -> bool:
    waiting = select.poll()
    waiting.register(listener, select.POLLIN)
    return bool(waiting.poll(0))
