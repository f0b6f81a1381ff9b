"""An HTTP process's connection to a sequencer on its own machine."""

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
_PATIENCE_SECONDS = 5


class _Asked(NamedTuple):
    answer: asyncio.Future[dict[str, Any] | None]
    at: float


class Link(protocol.Wire):
    def __init__(self, address: str, on_output: Callable[[bytes], None]) -> None:
        super().__init__()
        self.address, self._on_output = address, on_output
        self.lost = asyncio.Event()
        self._tickets = itertools.count()
        self._asked: dict[int, _Asked] = {}

    async def open(self) -> None:
        """It stays closed if the sequencer is elsewhere, or gone."""
        own = socket.socket(socket.AF_UNIX)
        own.setblocking(False)
        with suppress(OSError):
            own.connect(protocol.path_of(self.address))
            await asyncio.get_running_loop().create_unix_connection(lambda: self, sock=own)
            self._watch()
            return
        own.close()

    async def hand_over(self, handover: Handover) -> Submission | None:
        ticket, answer = next(self._tickets), asyncio.get_running_loop().create_future()
        self._asked[ticket] = _Asked(answer, time.monotonic())
        self.send((ticket, handover))
        if (verdict := await answer) is None:
            return None
        vars(handover.submission).update(verdict)
        return handover.submission

    def received(self, message: Any) -> None:
        outputs, answers = message
        if outputs:
            self._on_output(outputs)
        for ticket, verdict in answers:
            if not (answer := self._asked.pop(ticket).answer).done():
                answer.set_result(verdict)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self.lost.set()
        for answer, _ in self._asked.values():
            if not answer.done():
                answer.set_exception(Unanswered())
        self._asked.clear()

    def _watch(self) -> None:
        oldest = next(iter(self._asked.values()), None)
        if oldest and time.monotonic() - oldest.at > _PATIENCE_SECONDS:
            self.close()
        elif self.is_open:
            asyncio.get_running_loop().call_later(0.5, self._watch)
