"""Shares an HTTP process's threads between senders. A request that waits here occupies nothing."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from app.access.scope import Caller

# The entities that a key reports for. Keys that have one in common are the same sender.
Sender = frozenset[str]


def sender_of(caller: Caller) -> Sender:
    return caller.mandate.entities if caller.mandate else frozenset({caller.key_id})


class NoSlot(Exception):
    """None came free in time."""


class Slots:
    """A free slot goes to the sender who has fewest, and among equals to each in turn."""

    def __init__(self, total: int, *, each: int) -> None:
        self._total, self._each = total, each
        self._holders: list[Sender] = []
        self._waiting: dict[Sender, deque[asyncio.Event]] = {}

    @asynccontextmanager
    async def held_by(self, sender: Sender, patience: float | None = None) -> AsyncIterator[None]:
        granted = asyncio.Event()
        self._waiting.setdefault(sender, deque()).append(granted)
        try:
            self._grant()
            try:
                async with asyncio.timeout(patience):
                    await granted.wait()
            except TimeoutError:
                raise NoSlot from None
            yield
        finally:
            if granted.is_set():
                self._holders.remove(sender)
                self._grant()
            else:
                self._waiting[sender].remove(granted)
                if not self._waiting[sender]:
                    del self._waiting[sender]

    def _held(self, sender: Sender) -> int:
        return sum(holder == sender or not holder.isdisjoint(sender) for holder in self._holders)

    def _grant(self) -> None:
        while self._waiting and len(self._holders) < self._total:
            sender = min(self._waiting, key=self._held)
            if self._held(sender) >= self._each:
                return
            line = self._waiting.pop(sender)
            line.popleft().set()
            self._holders.append(sender)
            if line:
                self._waiting[sender] = line


@dataclass
class SlotPools:
    # Threads that take turns at the interpreter each hold their database locks for longer.
    small: Slots = field(default_factory=lambda: Slots(2, each=2))
    # Checking a real-time message, which waits for no lock.
    real_time: Slots = field(default_factory=lambda: Slots(4, each=2))
    # Storing a large upload, or giving a page set up.
    large: Slots = field(default_factory=lambda: Slots(6, each=2))
    large_dry_runs: Slots = field(default_factory=lambda: Slots(3, each=1))
    # Looking for the verdict on a queued submission, or for the position at an instant.
    verdicts: Slots = field(default_factory=lambda: Slots(3, each=1))
