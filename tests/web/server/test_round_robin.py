"""How the HTTP processes share new connections."""

import asyncio
import socket
import time
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import uvicorn

from app.web.server.round_robin import RoundRobin, TurnTakingServer
from tests.support.tools import eventually


def _answered(hub):
    connection = HTTPConnection("127.0.0.1", hub.port, timeout=10)
    connection.request("GET", "/healthz")
    reply = connection.getresponse()
    reply.read()
    assert reply.status == 200
    return connection


def _servers(hub):
    eventually(lambda: len(hub.children_named("http")) == 2)
    return hub.children_named("http")


def test_the_processes_take_connections_in_turn(hub):
    first, _ = _servers(hub)

    def alternate():
        with ExitStack() as stack:
            made = [stack.enter_context(closing(_answered(hub))) for _ in range(12)]
            its_own = {each.raddr.port for each in first.net_connections("tcp") if each.raddr}
            taken = [connection.sock.getsockname()[1] in its_own for connection in made]
        return taken in ([True, False] * 6, [False, True] * 6)

    # On a busy machine a process can miss its turn.
    assert any(alternate() for _ in range(20))


def test_a_stalled_process_holds_up_no_new_connection(hub):
    stalled, _ = _servers(hub)
    stalled.suspend()
    try:
        for _ in range(8):
            _answered(hub).close()
    finally:
        stalled.resume()


def test_a_process_that_was_busy_itself_does_not_take_a_whole_burst():
    turns = RoundRobin(2)
    taken = {0: 0, 1: 0}

    class Counting(TurnTakingServer):
        async def _start_serving(self, connection):
            taken[self._process_index] += 1
            connection.close()
            # Serving holds the event loop for longer than a connection waits for a process.
            time.sleep(0.03)

    async def burst(listener):
        servers = [Counting(uvicorn.Config(None, log_config=None), turns) for _ in taken]
        servers[1]._process_index = 1
        await asyncio.gather(*(server._accept_waiting(listener) for server in servers))
        await asyncio.sleep(0)

    with socket.create_server(("127.0.0.1", 0)) as listener, ExitStack() as stack:
        listener.setblocking(False)
        for _ in range(8):
            stack.enter_context(socket.create_connection(listener.getsockname()))
        asyncio.run(burst(listener))
    assert taken == {0: 4, 1: 4}
