"""An HTTP process's connection to a sequencer on the same machine.

The process uses it to hand over small submissions, which is quicker than the queue in the database.
The sequencer uses it to send the verdicts, and all new outputs, after each commit.
"""

import asyncio
import itertools
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from app.intake.processing.tape_handover import Handover, Unanswered
from app.intake.submission import Submission
from app.tape.sequencing import protocol

# A sequencer that is silent for this long may have been stopped, and replaced.
_TIMEOUT_SECONDS = 5


class _Request(NamedTuple):
    """A handover that has no answer yet, and the time at which it was sent."""

    answer: asyncio.Future[dict[str, Any] | None]
    at: float


class SequencerClient(protocol.PickleProtocol):
    """A connection that calls `on_output` with each commit's output, and sets `lost` at its end."""

    def __init__(self, address: str, on_output: Callable[[bytes], None]) -> None:
        super().__init__()
        self.address, self._on_output = address, on_output
        self.lost = asyncio.Event()
        self._tickets = itertools.count()
        self._pending: dict[int, _Request] = {}

    async def open(self) -> None:
        """Tries to connect. It stays closed if the sequencer is on another machine, or gone."""
        sock = socket.socket(socket.AF_UNIX)
        sock.setblocking(False)
        with suppress(OSError):
            sock.connect(protocol.path_of(self.address))
            await asyncio.get_running_loop().create_unix_connection(lambda: self, sock=sock)
            self._close_if_silent()
            return
        sock.close()

    async def hand_over(self, handover: Handover) -> Submission | None:
        """Sends a submission to the sequencer, and returns it with its verdict filled in.

        Returns None if the sequencer did not take it. Raises `Unanswered` if the connection is lost
        first, in which case the submission may or may not have been committed.
        """
        ticket, answer = next(self._tickets), asyncio.get_running_loop().create_future()
        self._pending[ticket] = _Request(answer, time.monotonic())
        self.send((ticket, handover))
        if (verdict := await answer) is None:
            return None
        for name, value in verdict.items():
            setattr(handover.submission, name, value)
        return handover.submission

    def received(self, message: Any) -> None:
        outputs, answers = message
        if outputs:
            self._on_output(outputs)
        for ticket, verdict in answers:
            if not (answer := self._pending.pop(ticket).answer).done():
                answer.set_result(verdict)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self.lost.set()
        for answer, _ in self._pending.values():
            if not answer.done():
                answer.set_exception(Unanswered())
        self._pending.clear()

    def _close_if_silent(self) -> None:
        """Closes the connection if an answer is overdue, and otherwise schedules the next check."""
        oldest = next(iter(self._pending.values()), None)
        if oldest and time.monotonic() - oldest.at > _TIMEOUT_SECONDS:
            self.close()
        elif self.is_open:
            asyncio.get_running_loop().call_later(0.5, self._close_if_silent)
