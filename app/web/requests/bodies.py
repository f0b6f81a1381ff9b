"""What holds for every request's body: a bound, a known encoding, and true digests."""

from collections.abc import AsyncIterator

from fastapi import Request
from starlette.types import Message

from app.access.digests import ALGORITHMS, Digests, claims_in
from app.problems import Problem
from app.web.server.protocol import trailers

# Room for the longest honest one, a key for every MIC there is.
LARGEST_JSON_BYTES = 128 * 1024
# For the OpenAPI document.
BINARY = {"type": "string", "format": "binary"}
FILE_BODY = {"required": True, "content": {"application/octet-stream": {"schema": BINARY}}}
_ENCODINGS = {"", "identity", "gzip", "x-gzip", "deflate"}


def refuse_unknown_encoding(request: Request) -> None:
    named = ",".join(request.headers.getlist("content-encoding")).lower().split(",")
    if not _ENCODINGS.issuperset(name.strip() for name in named):
        detail = "Content-Encoding may be gzip, deflate or identity."
        raise Problem(415, "bad_encoding", detail, {"Accept-Encoding": "gzip, deflate"})


async def bounded_chunks(request: Request, most_bytes: int) -> AsyncIterator[bytes]:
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
    def __init__(self, request: Request) -> None:
        self._request = request
        self._claims = claims_in(request.headers.getlist("content-digest"))
        # A trailer need not be announced, so a chunked body may end with any digest.
        is_chunked = "transfer-encoding" in request.headers
        super().__init__(ALGORITHMS if is_chunked else (c.algorithm for c in self._claims))

    def finish(self) -> None:
        late = trailers(self._request.scope).getlist("content-digest")
        self.verify(self._claims + claims_in(late))


async def with_small_body(request: Request) -> Request:
    """The same request, its body read and checked, for FastAPI to parse."""
    refuse_unknown_encoding(request)
    digests = RequestDigests(request)
    body = b"".join([chunk async for chunk in bounded_chunks(request, LARGEST_JSON_BYTES)])
    digests.update(body)
    digests.finish()
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def receive() -> Message:
        return unread.pop() if unread else await request.receive()

    return Request(request.scope, receive)
