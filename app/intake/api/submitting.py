"""Takes an upload that has been read, has it processed, and builds the HTTP answer.

A small tape message is first offered to the real-time writer (`hand_over`). Any other upload, and
one that the writer does not take, is stored by `receive` in a thread. If it is queued there, the
request waits a while for the worker's verdict, and answers 202 if none comes in time.
"""

import asyncio
import re
import time
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import Annotated, NamedTuple, TypeVar

from anyio import to_thread
from fastapi import Depends, Header, Query, Request, Response

from app.access.scope import Caller
from app.database.engine import is_outage
from app.hub import Hub
from app.intake import schemas
from app.intake.api.fair_slots import NoSlot, SlotPools, Slots, sender_of
from app.intake.processing import dry_runs, receive, tape_handover
from app.intake.queries import read_submission
from app.intake.queue import ordering
from app.intake.submission import DECIDED_CHANNEL, Submission
from app.problems import Problem, unavailable
from app.rules.findings import place_of
from app.tabular.files.detection import table_format
from app.web.requests.parameters import EMPTY_IS_NONE
from app.web.responses.errors import problems
from app.web.server.wakeups import wait_for

_Result = TypeVar("_Result")
LONGEST_IDEMPOTENCY_KEY = 255
# How long work that cannot be queued, such as a dry run, waits for a slot or its entity's lock.
_LONGEST_WAIT_SECONDS = 60
# A message up to this size is checked in the event loop. That takes about a millisecond, and
# moving it to a thread would add half as much again.
_CHECKED_IN_THE_LOOP_BYTES = 48 * 1024

RESPONSES = problems(400, 413) | {
    200: {
        "model": schemas.Submission,
        "description": "This was a dry run, and nothing was stored.",
    },
    202: {
        "model": schemas.Submission,
        "description": "The file is stored, and is still being checked. See the header Location.",
    },
}


class RequestOptions(NamedTuple):
    """The options that every submitting route takes. `wait_seconds` is None for the default."""

    dry_run: bool
    idempotency_key: str | None
    wait_seconds: int | None


async def _options(
    request: Request,
    dry_run: Annotated[
        bool, Query(description="If true, the hub checks the file and stores nothing.")
    ] = False,
    idempotency_key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            max_length=LONGEST_IDEMPOTENCY_KEY,
            description="Any unique text, which makes a retry safe. If you send the same file "
            "with the same text again, the hub returns the first submission.",
        ),
        EMPTY_IS_NONE,
    ] = None,
    prefer: Annotated[
        str | None,
        Header(
            alias="Prefer",
            description="`wait=SECONDS` says how long to wait for the verdict. `respond-async` "
            "asks for an answer as soon as the file is stored.",
        ),
    ] = None,
) -> RequestOptions:
    # The header may be sent several times, and FastAPI's parameter holds only the first value.
    prefer = ", ".join(request.headers.getlist("prefer")).lower()
    wait = re.search(r'\bwait\s*=\s*"?([0-9]{1,6})', prefer)
    seconds = None
    if wait:
        seconds = int(wait[1])
    elif "respond-async" in prefer:
        seconds = 0
    return RequestOptions(dry_run, idempotency_key, seconds)


Submitting = Annotated[RequestOptions, Depends(_options)]


class NotDecided(Enum):
    """The reasons why `hand_over` may return no decided submission."""

    # The upload was not offered to the writer, or the writer declined it.
    NOT_KEPT = auto()
    # The writer went away before it answered, so it may have stored the upload.
    UNANSWERED = auto()


async def receive_and_reply(
    request: Request, caller: Caller, incoming: receive.IncomingUpload, options: RequestOptions
) -> Response:
    """Submits the upload, or makes a dry run of it, and returns the HTTP answer."""
    incoming.idempotency_key = options.idempotency_key
    deadline = _deadline(request, options.wait_seconds)
    incoming.asynchronous = deadline is None
    if options.dry_run:
        reply = _reply(await _dry_run(request, caller, incoming))
        reply.dry_run = True
        return _answer(reply, request.scope["root_path"])
    result = await hand_over(request, caller, incoming)
    if isinstance(result, NotDecided):
        result = await _receive(request, caller, incoming, result)
    return await _answer_by(deadline, request, caller, result)


async def receive_after_handover(
    request: Request, caller: Caller, incoming: receive.IncomingUpload, reason: NotDecided
) -> Response:
    """Submits an upload that `hand_over` did not decide, and returns the HTTP answer."""
    deadline = _deadline(request, None)
    incoming.asynchronous = deadline is None
    submission = await _receive(request, caller, incoming, reason)
    return await _answer_by(deadline, request, caller, submission)


def _deadline(request: Request, wait_seconds: int | None) -> float | None:
    """Returns until when the request waits for a verdict, or None if it does not wait at all."""
    hub: Hub = request.app.state.hub
    seconds = hub.settings.wait_seconds if wait_seconds is None else wait_seconds
    return time.monotonic() + seconds if seconds else None


async def _answer_by(
    deadline: float | None, request: Request, caller: Caller, submission: Submission
) -> Response:
    """Returns the HTTP answer as soon as the submission is decided, or else at the deadline."""
    reply = _reply(submission)
    if reply.status == "RCVD" and deadline is not None:
        reply = await _await_verdict(request, caller, reply, deadline)
    return _answer(reply, request.scope["root_path"])


def _reply(submission: Submission) -> schemas.Submission:
    findings = submission.findings
    return schemas.Submission.of(submission, findings.in_order(), findings.counts)


def answer_about(request: Request, decided: Submission) -> Response:
    """Returns the HTTP answer for a submission that is already decided."""
    return _answer(_reply(decided), request.scope["root_path"])


def _may_be_real_time(request: Request, incoming: receive.IncomingUpload) -> bool:
    """Guesses, without checking it, whether the upload is a small tape message."""
    is_small = incoming.upload.size <= receive.SMALL_BYTES
    types = request.app.state.message_types
    if not is_small or incoming.table_options:
        return False
    start = incoming.upload.start
    # A zip that looks like a workbook may hold any message.
    is_table = not tape_handover.is_plain(start) and table_format(start) in ("csv", "parquet")
    return not is_table and tape_handover.may_be_real_time(types, start)


async def hand_over(
    request: Request, caller: Caller, incoming: receive.IncomingUpload
) -> Submission | NotDecided:
    """Offers a small tape message to the real-time writer, and returns the decided submission.

    If it returns a `NotDecided` instead, the caller must still store the upload.
    """
    state, upload = request.app.state, incoming.upload
    if incoming.asynchronous or not _may_be_real_time(request, incoming):
        return NotDecided.NOT_KEPT
    check = partial(tape_handover.check, state.hub, state.message_types, caller, incoming)
    if upload.size <= _CHECKED_IN_THE_LOOP_BYTES and tape_handover.is_plain(upload.start):
        handover = check()
    else:
        async with state.slot_pools.real_time.held_by(sender_of(caller)):
            handover = await to_thread.run_sync(check)
    if handover is None:
        return NotDecided.NOT_KEPT
    writer: tape_handover.Writer = state.real_time_writer
    try:
        return await writer.hand_over(handover) or NotDecided.NOT_KEPT
    except tape_handover.Unanswered:
        return NotDecided.UNANSWERED


async def _receive(
    request: Request, caller: Caller, incoming: receive.IncomingUpload, reason: NotDecided
) -> Submission:
    """Stores the upload in a thread, once a slot for its kind of work is free."""
    store = receive.receive_unless_kept if reason is NotDecided.UNANSWERED else receive.receive
    state = request.app.state
    pools: SlotPools = state.slot_pools
    slots = pools.small if incoming.upload.size <= receive.SMALL_BYTES else pools.large
    if tape_handover.is_plain(incoming.upload.start) and _may_be_real_time(request, incoming):
        slots = pools.real_time
    async with slots.held_by(sender_of(caller)):
        return await to_thread.run_sync(store, state.hub, state.message_types, caller, incoming)


async def _dry_run(
    request: Request, caller: Caller, incoming: receive.IncomingUpload
) -> Submission:
    """Makes a dry run in a thread if the upload proves small, and otherwise in a process."""
    state = request.app.state
    pools: SlotPools = state.slot_pools
    arguments = (state.hub, state.message_types, caller, incoming)
    small = await when_free(pools.small, caller, partial(dry_runs.on_the_spot, *arguments))
    if small is not None:
        return small
    return await when_free(pools.large_dry_runs, caller, partial(dry_runs.in_a_process, *arguments))


async def when_free(slots: Slots, caller: Caller, work: Callable[[], _Result]) -> _Result:
    """Runs `work` in a thread once one of the slots is free, and returns its result.

    If `work` raises `ordering.Busy`, this gives the slot up, pauses, and runs it again. After a
    minute without success it raises 503.
    """
    deadline, pause = time.monotonic() + _LONGEST_WAIT_SECONDS, 0.05
    while (seconds_left := deadline - time.monotonic()) > 0:
        try:
            async with slots.held_by(sender_of(caller), seconds_left):
                return await to_thread.run_sync(work)
        except NoSlot:
            raise unavailable("Other such requests are under way. Try again shortly.") from None
        except ordering.Busy:
            pause = min(2 * pause, 2)
            await asyncio.sleep(pause)
    raise unavailable("Another change to the entity is being applied. Try again shortly.")


async def _await_verdict(
    request: Request, caller: Caller, reply: schemas.Submission, deadline: float
) -> schemas.Submission:
    """Returns the queued submission once it is decided, or as it stands at the deadline.

    It reads the submission again whenever any verdict is announced. If the server is shutting down,
    the deadline is brought forward.
    """
    state = request.app.state

    def latest() -> schemas.Submission:
        with state.hub.engine.connect() as connection:
            return read_submission(connection, caller, reply.id)

    while True:
        decided = state.wakeups.next_on(DECIDED_CHANNEL)
        try:
            async with state.slot_pools.verdicts.held_by(sender_of(caller)):
                reply = await to_thread.run_sync(latest)
        except Exception as error:
            # It is committed, so the honest answer is that it was received.
            if not is_outage(error):
                raise
            return reply
        if state.stopping():
            deadline = min(deadline, time.monotonic() + state.hub.settings.drain_seconds / 2)
        if reply.status != "RCVD" or time.monotonic() >= deadline:
            return reply
        await wait_for(decided, deadline - time.monotonic())


def _answer(reply: schemas.Submission, root_path: str) -> Response:
    """Returns the response with the right status code. For a rejected file it raises 422."""
    location = f"{root_path}/v1/submissions/{reply.id}"
    headers = {} if reply.dry_run else {"Location": location}
    if reply.status in ("RJCT", "CRPT"):
        first = reply.findings[0]
        where = place_of(first.line, first.row, first.column, first.column_letter)
        place = f" at {where}" if where else ""
        more = reply.findings_total - 1
        detail = f"{first.rule}{place}: {first.message}" + (f" And {more:,} more." if more else "")
        raise Problem(422, "rejected", detail, headers, submission=reply.model_dump(mode="json"))
    if reply.dry_run:
        status = 200
    elif reply.status == "RCVD":
        status = 202
    else:
        status = 201
    return Response(reply.model_dump_json(), status, headers, "application/json")
