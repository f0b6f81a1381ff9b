"""The checks that apply to every request body: its size, its encoding and its digests.

A digest is a hash of the body, which the client sends in `Content-Digest` (RFC 9530) so that the
hub can detect damage on the way.
"""

from collections.abc import AsyncIterator

from fastapi import Request
from starlette.types import Message

from app.access.digests import ALGORITHMS, Digests, claims_in
from app.problems import Problem
from app.web.server.protocol import trailers

# The longest JSON body that a client needs is a request for a key that lists every MIC (market
# identifier code). This limit leaves room for it.
LARGEST_JSON_BYTES = 128 * 1024
# These two describe a file in the OpenAPI document.
BINARY = {"type": "string", "format": "binary"}
FILE_BODY = {"required": True, "content": {"application/octet-stream": {"schema": BINARY}}}
_ENCODINGS = {"", "identity", "gzip", "x-gzip", "deflate"}


def refuse_unknown_encoding(request: Request) -> None:
    """Raises a 415 problem if `Content-Encoding` names an encoding that the hub cannot read."""
    encodings = ",".join(request.headers.getlist("content-encoding")).lower().split(",")
    if not _ENCODINGS.issuperset(name.strip() for name in encodings):
        detail = "Content-Encoding may be gzip, deflate or identity."
        raise Problem(415, "bad_encoding", detail, {"Accept-Encoding": "gzip, deflate"})


async def bounded_chunks(request: Request, most_bytes: int) -> AsyncIterator[bytes]:
    """Yields the body as it arrives, and raises a 413 problem once it is over the limit.

    A body whose declared length is over the limit is refused before any of it is read.
    """
    too_large = Problem(413, "too_large", f"The body is over the limit of {most_bytes:,} bytes.")
    if int(request.headers.get("content-length", 0)) > most_bytes:
        raise too_large
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > most_bytes:
            raise too_large
        yield chunk


class RequestDigests(Digests):
    """Hashes a request's body, and compares the result with the digests that the client sent.

    Pass each chunk to `update`, and then call `finish`.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._claims = claims_in(request.headers.getlist("content-digest"))
        # A chunked body may end with a trailer: a header that follows the body, and need not be
        # announced. Its algorithm is not known in advance, so we compute all of them.
        is_chunked = "transfer-encoding" in request.headers
        super().__init__(ALGORITHMS if is_chunked else (c.algorithm for c in self._claims))

    def finish(self) -> None:
        """Raises a problem unless every digest, in a header or a trailer, matches the body."""
        in_trailers = trailers(self._request.scope).getlist("content-digest")
        self.verify(self._claims + claims_in(in_trailers))


async def with_small_body(request: Request) -> Request:
    """Reads and checks a JSON body, and returns a request from which FastAPI can read it again."""
    refuse_unknown_encoding(request)
    digests = RequestDigests(request)
    body = b"".join([chunk async for chunk in bounded_chunks(request, LARGEST_JSON_BYTES)])
    digests.update(body)
    digests.finish()
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def receive() -> Message:
        return unread.pop() if unread else await request.receive()

    return Request(request.scope, receive)
