"""Extends uvicorn's HTTP protocol, so that a route can read a request's trailers.

Trailers are headers that follow a chunked body. A client can send the body's digest in one. ASGI
does not offer them: uvicorn appends them to the ordinary headers, where a route sees them or not
depending on timing. Here they go into a list of their own.

This saves no time. It is needed so that such a digest is always checked. It depends on attributes
that uvicorn does not document, and `tests/web/server/test_protocol.py` fails if those change.
"""

from typing import cast

from starlette.datastructures import Headers
from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_TRAILERS = "mifir.trailers"


class HttpWithTrailers(HttpToolsProtocol):
    """uvicorn's protocol, which also puts the trailers in each scope."""

    def on_headers_complete(self) -> None:
        trailers: list[tuple[bytes, bytes]] = []
        cast(Scope, self.scope)[_TRAILERS] = trailers
        super().on_headers_complete()
        # uvicorn appends each further header line to this list, and those lines are the trailers.
        self.headers = trailers


def trailers(scope: Scope) -> Headers:
    """Returns the request's trailers. They are complete only once the body has been read."""
    return Headers(raw=scope.get(_TRAILERS, []))
