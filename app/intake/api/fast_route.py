"""Answers the most common request, a small message with no options, without FastAPI's help.

A tape contributor sends hundreds of tiny messages a second. For each one, the ordinary route would
parse its parameters and look its key up in the database. This route reads the body at once, and
remembers the callers whose messages the real-time writer has accepted. That is safe because the
writer checks that the key is not revoked as it commits. A caller is remembered for one second,
which is how late an expiry or a replaced secret can take effect. If the writer does not take the
message, the key is looked up as usual. Any request with an option is left to the ordinary route.

It saves 24 % of the hub's CPU time for a message of one quote: 7.0 ms against 9.2 ms, with Postgres
included. In the HTTP process alone it saves 38 %: 3.1 ms against 4.9 ms. This was measured on one
hub with one connection, over 750 requests each way in alternating rounds of 250. The header
`Content-Encoding: identity` sent a request down the ordinary route.

It relies on FastAPI calling `get_route_handler`, and on Starlette keeping a body that has been
read. tests/intake/api/test_fast_route.py checks both, and compares the two routes' answers.
"""

import time
from collections.abc import Callable, Coroutine
from contextlib import closing
from typing import Any, NamedTuple

from fastapi import Request, Response

from app.access import keys
from app.access.scope import Caller
from app.intake.api import submitting
from app.intake.originals import Upload
from app.intake.processing import tape_handover
from app.intake.processing.receive import SMALL_BYTES, IncomingUpload
from app.intake.submission import Submission
from app.web.requests.dependencies import CallerWith, KeyFirstRoute

# Only the ordinary route knows what to do with these headers.
OPTION_HEADERS = frozenset(
    {
        b"prefer",
        b"transfer-encoding",
        b"content-encoding",
        b"content-digest",
        b"content-disposition",
    }
)
_CALLERS_KEPT, _SECONDS_KEPT = 1024, 1
_authenticate = CallerWith("venue", "authority")


class _Remembered(NamedTuple):
    caller: Caller
    until: float


class SubmitRoute(KeyFirstRoute):
    """A route that tries `_submit_plain` before FastAPI's own handler."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        # The callers whose last message the writer took, by the digest of their key.
        callers: dict[bytes, _Remembered] = {}

        async def handle_plain_first(request: Request) -> Response:
            return await _submit_plain(request, callers) or await handle(request)

        return handle_plain_first


def _has_no_options(request: Request, headers: dict[bytes, bytes]) -> bool:
    """Tells whether the request has a bearer key, a small body, and no option.

    Only a valid `Idempotency-Key` is allowed. A query, a form or a repeated header is not.
    """
    return (
        not request.scope["query_string"]
        and len(headers) == len(request.scope["headers"])
        and OPTION_HEADERS.isdisjoint(headers)
        and headers.get(b"authorization", b"").startswith(b"Bearer mifir_")
        and 0 < int(headers.get(b"content-length", 0)) <= min(SMALL_BYTES, _most_bytes(request))
        and b"boundary" not in headers.get(b"content-type", b"").lower()
        and 0 < len(headers.get(b"idempotency-key", b"-")) <= submitting.LONGEST_IDEMPOTENCY_KEY
    )


def _most_bytes(request: Request) -> int:
    most: int = request.app.state.hub.settings.max_upload_bytes
    return most


async def _submit_plain(request: Request, callers: dict[bytes, _Remembered]) -> Response | None:
    """Submits a small, plain, unsigned message. Returns None to leave it to the ordinary route."""
    headers = dict(request.scope["headers"])
    if not _has_no_options(request, headers):
        return None
    key_digest = keys.digest(headers[b"authorization"].decode("latin-1"))
    known = callers.get(key_digest)
    remembered = known.caller if known and time.monotonic() < known.until else None
    until = time.monotonic() + _SECONDS_KEPT
    caller = remembered or await _authenticate(request)
    if caller.public_key:
        return None
    content = await request.body()
    if not tape_handover.is_plain(content):
        return None
    if remembered:
        # `_authenticate` would have done this.
        request.state.key_id = remembered.key_id
        request.app.state.rate_limit.spend(remembered.key_id)
    idempotency_key = headers.get(b"idempotency-key", b"").decode("latin-1") or None
    with closing(Upload()) as upload:
        upload.write(content)
        incoming = IncomingUpload(upload, idempotency_key)
        result = await submitting.hand_over(request, caller, incoming)
        if isinstance(result, Submission):
            if not remembered:
                _remember(callers, key_digest, _Remembered(caller, until))
            return submitting.answer_about(request, result)
        # The writer has not confirmed the key, so a remembered one must be looked up again.
        if callers.pop(key_digest, None) or remembered:
            caller = await _authenticate(request)
            if caller.public_key:
                return None
        return await submitting.receive_after_handover(request, caller, incoming, result)


def _remember(callers: dict[bytes, _Remembered], key_digest: bytes, new: _Remembered) -> None:
    """Adds a caller. All others are forgotten if they are too many, or have old reference data."""
    oldest = next(iter(callers.values()), new).caller
    if len(callers) >= _CALLERS_KEPT or oldest.reference is not new.caller.reference:
        callers.clear()
    callers[key_digest] = new
