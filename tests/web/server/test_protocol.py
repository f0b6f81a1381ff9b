"""Our protocol class uses uvicorn's internals. These tests fail if a new uvicorn changes them."""

import asyncio

import uvicorn
from starlette.requests import Request
from uvicorn.server import ServerState

from app.web.server.protocol import HttpWithTrailers, trailers

_HEAD = b"POST / HTTP/1.1\r\nHost: hub\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n"
_START = {"type": "http.response.start", "status": 200}


def _response_body(app, request):
    """Serves one request with `app`, and returns the response's body as it was on the wire."""
    config = uvicorn.Config(app, log_config=None, access_log=False, ws="none")

    async def exchange():
        server = await asyncio.get_running_loop().create_server(
            lambda: HttpWithTrailers(config, ServerState(), {}), "127.0.0.1", 0
        )
        async with server, asyncio.timeout(30):
            reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
            writer.write(request)
            response = await reader.read()
            writer.close()
        return response.partition(b"\r\n\r\n")[2]

    return asyncio.run(exchange())


def test_trailers_are_kept_apart_from_the_headers():
    seen = []

    async def app(scope, receive, send):
        await Request(scope, receive).body()
        seen.extend([trailers(scope).items(), b"late" in dict(scope["headers"])])
        await send(_START)
        await send({"type": "http.response.body"})

    _response_body(app, _HEAD + b"1\r\na\r\n0\r\nLate: yes\r\n\r\n")
    assert seen == [[("late", "yes")], False]
