"""What routes need beyond ASGI: trailer fields, and a short way to the socket."""

from collections.abc import Callable
from typing import cast

from starlette.datastructures import Headers
from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_TRAILERS, _CHUNK_WRITER = "mifir.trailers", "mifir.chunk_writer"


class HttpWithTrailers(HttpToolsProtocol):
    """uvicorn appends trailers to the headers, where a route sees them or not as timing has it."""

    def on_headers_complete(self) -> None:
        trailers: list[tuple[bytes, bytes]] = []
        cast(Scope, self.scope)[_TRAILERS] = trailers
        cast(Scope, self.scope)[_CHUNK_WRITER] = self._write_chunk
        super().on_headers_complete()
        self.headers = trailers

    def _write_chunk(self, data: bytes) -> bool:
        cycle = self.cycle
        is_open = cycle.chunked_encoding and not (cycle.response_complete or cycle.disconnected)
        if not is_open or self.flow.write_paused or self.transport.is_closing():
            return False
        self.transport.write(b"%x\r\n%b\r\n" % (len(data), data))
        return True


def chunk_writer(scope: Scope) -> Callable[[bytes], bool]:
    """Adds to a streamed response while it waits, or says that it cannot just now."""
    return cast(Callable[[bytes], bool], scope.get(_CHUNK_WRITER, lambda _: False))


def trailers(scope: Scope) -> Headers:
    """Complete once the body has been read."""
    return Headers(raw=scope.get(_TRAILERS, []))
