"""Keeps the history of each venue's statuses, in the order of their start times.

The same code serves an instrument's statuses (such as a halt) and those of trading systems (such as
an outage). A history is needed because records can arrive late, and because a `Cxl` brings back the
status before the withdrawn one. A status's scope is the venue, system and currency that it applies
to.
"""

from bisect import insort
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple, Self

from app.tape.engine.inputs import Source

# How many statuses of one scope a `Cxl` can go back through.
STATUSES_KEPT = 32
ACTIVE = "ACTV"
_STOPS = frozenset({"HALT", "SUSP", "RMOV", "OTAG"})
_start = attrgetter("at")


class Status(NamedTuple):
    """One status. If it names no system or no currency, it applies to all of them."""

    venue: str
    system: str | None
    currency: str | None
    phase: str | None
    status: str
    at: int
    start_time: str
    source: Source

    @property
    def scope(self) -> tuple[str, str | None, str | None]:
        return self.venue, self.system, self.currency

    @property
    def stops(self) -> bool:
        """Tells whether this is a halt, a suspension, a removal or a full outage."""
        return self.status in _STOPS

    def meets(self, system: str | None, currency: str | None) -> bool:
        """Tells whether the status applies to this system and currency. None matches any."""
        return _meet(self.system, system) and _meet(self.currency, currency)

    def covers(self, other: "Status") -> bool:
        """Tells whether this status applies to every system and currency that the other does."""
        return self.system in (None, other.system) and self.currency in (None, other.currency)

    def stored(self) -> list[Any]:
        return [*self[:-1], *self.source]

    @classmethod
    def restored(cls, row: Sequence[Any]) -> Self:
        return cls._make([*row[:-3], Source(*row[-3:])])


# The key is the venue. Of two statuses with the same start time, the later arrival comes last.
Histories = dict[str, list[Status]]


def _meet(one: str | None, other: str | None) -> bool:
    return one is None or other is None or one == other


def remember(histories: Histories, status: Status) -> bool:
    """Adds a status to its venue's history, and drops one if its scope then has too many.

    Returns True if the dropped status was the oldest of its scope, which can change which quotes
    count.
    """
    history = histories.setdefault(status.venue, [])
    if status in history:
        history.remove(status)
    insort(history, status, key=_start)
    same_scope = [other for other in history if other.scope == status.scope]
    if len(same_scope) <= STATUSES_KEPT:
        return False
    # Prefer to drop a status that only repeats the one before it, because no quote depends on it.
    repeats = (
        b for a, b in pairwise(same_scope[:-1]) if (a.status, a.phase) == (b.status, b.phase)
    )
    history.remove(dropped := next(repeats, same_scope[0]))
    return dropped is same_scope[0]


def in_force(history: Iterable[Status], at: int) -> Status | None:
    """Returns the last status that had started by the time `at`, or None."""
    started = [status for status in history if status.at <= at]
    return started[-1] if started else None


def of_segment(histories: Histories, segment: str, operator: str) -> list[Status]:
    """Returns the statuses of a segment and of its operating MIC as one history, without phases.

    The segments of one operator keep different hours, so only its stops concern them. At equal
    times the operator's status comes last.
    """
    both = [*histories.get(segment, ()), *histories[operator]]
    return [status._replace(phase=None) for status in sorted(both, key=_start)]


def _standing(history: Sequence[Status]) -> Iterator[Status]:
    """Yields each status that no later status has replaced for its whole scope."""
    for index, status in enumerate(history, 1):
        if not any(later.covers(status) for later in history[index:]):
            yield status


def not_active(histories: Histories) -> list[Status]:
    """Returns the statuses in force that are not `ACTV`, at all venues."""
    standing = (status for history in histories.values() for status in _standing(history))
    return [status for status in standing if status.status != ACTIVE]


def restated(withdrawn: Sequence[Status], remaining: Sequence[Status], now: int) -> list[Status]:
    """Returns the statuses to publish in place of a venue's withdrawn ones.

    Each repeats the status that was in force before, or is `ACTV` if there was none. It takes the
    start time of the withdrawn status, because a subscriber follows the latest start time. Both
    arguments must be in the order of start time.
    """
    started = [status for status in remaining if status.at <= now]
    last = {status.scope: status for status in withdrawn if status.at <= now}
    announced = [status for status in withdrawn if status.at > now]
    published: list[Status] = []
    for gone in [*sorted(last.values(), key=_start), *announced]:
        if any(status.covers(gone) and status.at > gone.at for status in started):
            continue
        before = in_force((status for status in remaining if status.covers(gone)), gone.at)
        status, phase = (before.status, before.phase) if before else (ACTIVE, None)
        published.append(gone._replace(status=status, phase=phase))
        # For a subscriber, that also ends the statuses with a narrower scope. So publish them
        # again.
        for other in _standing([each for each in remaining if each.at <= max(now, gone.at)]):
            is_narrower = other.meets(gone.system, gone.currency) and not other.covers(gone)
            if is_narrower and (before is None or before.at <= other.at):
                later = max(other, gone, key=_start)
                published.append(other._replace(at=later.at, start_time=later.start_time))
    return published


def repeated_after(
    replacement: Status, histories: Histories, operators: Mapping[str, str]
) -> list[Status]:
    """Returns the statuses of related MICs to publish again after a result of `restated`.

    A replacement has a later start time than the status that it repeats. To a subscriber, a
    segment's replacement would therefore end its operator's stop, and an operator's stop would
    cover the segments that have resumed since. `operators` gives each segment's operating MIC.
    """
    operator = operators.get(replacement.venue, replacement.venue)

    def current(venue: str) -> list[Status]:
        relevant = (replacement.system, replacement.currency)
        standing = _standing(histories.get(venue, ()))
        return [each for each in standing if each.at <= replacement.at and each.meets(*relevant)]

    repeated: list[Status] = []
    for stop in (each for each in current(operator) if each.stops):
        resumed = [
            status
            for venue in sorted(histories)
            if operators.get(venue) == operator
            for status in current(venue)
            if status.at > stop.at and status.meets(stop.system, stop.currency)
        ]
        if replacement.venue == operator:
            repeated += resumed
        elif not any(each.venue == replacement.venue and each.covers(stop) for each in resumed):
            repeated += [stop, *resumed]
    return [s._replace(at=replacement.at, start_time=replacement.start_time) for s in repeated]


def stored(histories: Histories) -> list[list[Any]]:
    return [status.stored() for history in histories.values() for status in history]


def restored(rows: Iterable[Sequence[Any]]) -> Histories:
    histories: Histories = {}
    for status in map(Status.restored, rows):
        histories.setdefault(status.venue, []).append(status)
    return histories
