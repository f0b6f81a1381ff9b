"""Shares an HTTP process's threads fairly between senders.

Without this, one venue's many uploads could occupy every thread and database connection. So a
request must hold a slot while it works in a thread. Each kind of work has a pool of slots, and one
sender may hold only some of them. A request that waits for a slot occupies neither a thread nor a
connection.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from app.access.scope import Caller

# The entities that a key reports for. Keys that have one in common are the same sender.
Sender = frozenset[str]


def sender_of(caller: Caller) -> Sender:
    """Returns the entities that the caller reports for, or its key's id if it is not limited."""
    return caller.mandate.entities if caller.mandate else frozenset({caller.key_id})


class NoSlot(Exception):
    """No slot became free in time."""


class Slots:
    """A pool of `total` slots, of which one sender may hold at most `each`.

    A free slot goes to the waiting sender who holds fewest. Senders who hold equally many take
    turns.
    """

    def __init__(self, total: int, *, each: int) -> None:
        self._total, self._most_for_each = total, each
        self._holders: list[Sender] = []
        self._waiting: dict[Sender, deque[asyncio.Event]] = {}

    @asynccontextmanager
    async def held_by(self, sender: Sender, patience: float | None = None) -> AsyncIterator[None]:
        """Holds a slot during the block. Raises `NoSlot` after waiting `patience` seconds."""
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

    def _count_held(self, sender: Sender) -> int:
        return sum(holder == sender or not holder.isdisjoint(sender) for holder in self._holders)

    def _grant(self) -> None:
        """Gives free slots to waiting requests. A served sender goes to the back of the line."""
        while self._waiting and len(self._holders) < self._total:
            sender = min(self._waiting, key=self._count_held)
            if self._count_held(sender) >= self._most_for_each:
                return
            waiters = self._waiting.pop(sender)
            waiters.popleft().set()
            self._holders.append(sender)
            if waiters:
                self._waiting[sender] = waiters


@dataclass
class SlotPools:
    """The pools of one HTTP process, one for each kind of work."""

    # Deciding a small upload. More threads would only take turns at the interpreter, and so each
    # would hold its database locks for longer.
    small: Slots = field(default_factory=lambda: Slots(2, each=2))
    # Checking a real-time message, which waits for no lock.
    real_time: Slots = field(default_factory=lambda: Slots(4, each=2))
    # Storing a large upload, or giving a page set up.
    large: Slots = field(default_factory=lambda: Slots(6, each=2))
    large_dry_runs: Slots = field(default_factory=lambda: Slots(3, each=1))
    # Looking for the verdict on a queued submission, or for the position at an instant.
    verdicts: Slots = field(default_factory=lambda: Slots(3, each=1))
