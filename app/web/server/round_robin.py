"""Gives new connections to the HTTP processes in turn.

The kernel spreads connections over the listening sockets by a hash. When there are only a few busy
connections, most of them may land on one process while another is idle.

So every process watches every socket, and a number in shared memory says whose turn it is to
accept. If that process is busy or dead, another takes the connection after a short wait. The turn
therefore only balances the load: no connection depends on it.
"""

import asyncio
import mmap
import select
import socket
from contextlib import suppress

import uvicorn

from app.logs import log

# A connection waits this many polls for a process that is busy or dead, before another takes it.
_MOST_POLLS, _POLL_SECONDS = 20, 0.001
# How long to pause after `accept` has failed, for example for lack of file descriptors.
_RECOVERY_SECONDS = 1


class RoundRobin:
    """Records whose turn it is to accept, in memory that forked processes share.

    There is no lock. If two processes write at once, one process merely loses its turn.
    """

    def __init__(self, processes: int) -> None:
        self._processes = processes
        self._next = memoryview(mmap.mmap(-1, 8)).cast("q")

    def is_turn_of(self, process_index: int) -> bool:
        return self._next[0] == process_index

    def taken_by(self, process_index: int) -> None:
        """Records that this process has accepted a connection, and passes the turn to the next."""
        self._next[0] = (process_index + 1) % self._processes


class TurnTakingServer(uvicorn.Server):
    """A uvicorn server that accepts connections itself, in turn with the other processes."""

    def __init__(self, config: uvicorn.Config, turns: RoundRobin) -> None:
        super().__init__(config)
        self._turns, self._process_index = turns, 0
        self._acceptors: list[asyncio.Task[None]] = []
        self._handshakes: set[asyncio.Task[None]] = set()

    def run_as(self, process_index: int, listeners: list[socket.socket]) -> None:
        """Serves until it is stopped, as the process with this index. Call it after the fork."""
        self._process_index = process_index
        self.run(listeners)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        # uvicorn gets no socket, so that it accepts nothing by itself.
        await super().startup([])
        self._acceptors = [asyncio.create_task(self._watch(listener)) for listener in sockets or []]

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        tasks = [*self._acceptors, *self._handshakes]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await super().shutdown(sockets)

    async def _watch(self, listener: socket.socket) -> None:
        """Accepts this process's share of one socket's connections, until it is cancelled."""
        listener.setblocking(False)
        while True:
            await _wait_until_readable(listener)
            try:
                await self._accept_waiting(listener)
            except OSError as error:
                log.error("accepting a connection failed", errno=error.errno)
                await asyncio.sleep(_RECOVERY_SECONDS)

    async def _accept_waiting(self, listener: socket.socket) -> None:
        """Returns once no connection waits on the socket, whichever processes took them.

        This process accepts only in its turn, unless the turn does not come back. It then accepts
        them all. The wait is counted in polls and not by the clock. Otherwise a process that was
        busy itself would blame the others, and take a whole burst of connections.
        """
        loop, polls = asyncio.get_running_loop(), 0
        while _has_backlog(listener):
            if is_my_turn := self._turns.is_turn_of(self._process_index):
                polls = 0
            if is_my_turn or polls >= _MOST_POLLS:
                # Another process may have been quicker, or the client may have left.
                with suppress(BlockingIOError, ConnectionError):
                    connection, _ = listener.accept()
                    self._turns.taken_by(self._process_index)
                    self._handshakes.add(task := loop.create_task(self._start_serving(connection)))
                    task.add_done_callback(self._handshakes.discard)
            else:
                polls += 1
                await asyncio.sleep(_POLL_SECONDS)

    async def _start_serving(self, connection: socket.socket) -> None:
        """Hands an accepted connection to uvicorn, after the TLS handshake if there is one."""

        def make_protocol() -> asyncio.Protocol:
            return self.config.http_protocol_class(  # type: ignore[call-arg]
                config=self.config, server_state=self.server_state, app_state=self.lifespan.state
            )

        loop = asyncio.get_running_loop()
        try:
            await loop.connect_accepted_socket(make_protocol, connection, ssl=self.config.ssl)
        except OSError:
            # The client left, or failed the TLS handshake.
            connection.close()


async def _wait_until_readable(listener: socket.socket) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(listener.fileno(), ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(listener.fileno())


def _has_backlog(listener: socket.socket) -> bool:
    """Tells whether a connection is waiting to be accepted."""
    waiting = select.poll()
    waiting.register(listener, select.POLLIN)
    return bool(waiting.poll(0))
