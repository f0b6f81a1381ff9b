"""Extends uvicorn's HTTP protocol with two things that ASGI does not offer to a route.

The first is a request's trailers: headers that follow a chunked body, in which a client can send
the body's digest. uvicorn appends them to the ordinary headers, where a route sees them or not
depending on timing. Here they go into a list of their own.

The second is a function that writes to a streamed response directly. The tape uses it to send a
batch to all its subscribers, without waking a task for each of them.

Both depend on attributes that uvicorn does not document. `tests/web/server/test_protocol.py` fails
if those change.
"""

from collections.abc import Callable
from typing import cast

from starlette.datastructures import Headers
from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_TRAILERS, _CHUNK_WRITER = "mifir.trailers", "mifir.chunk_writer"


class HttpWithTrailers(HttpToolsProtocol):
    """uvicorn's protocol, which also puts the trailers and the chunk writer in each scope."""

    def on_headers_complete(self) -> None:
        trailers: list[tuple[bytes, bytes]] = []
        cast(Scope, self.scope)[_TRAILERS] = trailers
        cast(Scope, self.scope)[_CHUNK_WRITER] = self._write_chunk
        super().on_headers_complete()
        # uvicorn appends each further header line to this list, and those lines are the trailers.
        self.headers = trailers

    def _write_chunk(self, data: bytes) -> bool:
        """Writes `data` as one HTTP chunk, and tells whether it could. `data` must not be empty."""
        cycle = self.cycle
        is_open = cycle.chunked_encoding and not (cycle.response_complete or cycle.disconnected)
        if not is_open or self.flow.write_paused or self.transport.is_closing():
            return False
        self.transport.write(b"%x\r\n%b\r\n" % (len(data), data))
        return True


def chunk_writer(scope: Scope) -> Callable[[bytes], bool]:
    """Returns a function that adds bytes to this request's streamed response, without waiting.

    Call it only while the response itself is sending nothing. It writes nothing and returns False
    if the response is not open, if the client reads too slowly, or under another server. The caller
    must then send the bytes in the ordinary way.
    """
    return cast(Callable[[bytes], bool], scope.get(_CHUNK_WRITER, lambda _: False))


def trailers(scope: Scope) -> Headers:
    """Returns the request's trailers. They are complete only once the body has been read."""
    return Headers(raw=scope.get(_TRAILERS, []))
