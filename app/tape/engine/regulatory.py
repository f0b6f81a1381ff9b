"""Handles the statuses of instruments and trading systems, which the law calls regulatory data.

A status is published at once, but affects quotes only from its start time. A `Cxl` withdraws it,
and the status before it is then published again.
"""

from bisect import insort
from collections.abc import Iterable

from app.rules.checks.tape import UNKNOWN_STATUS
from app.tape.engine import statuses
from app.tape.engine.consolidation import consolidate_all
from app.tape.engine.formatting import in_utc
from app.tape.engine.inputs import InstrumentStatus, SystemStatus, Withdrawal
from app.tape.engine.memory import Announced
from app.tape.engine.publisher import Publisher
from app.tape.engine.statuses import Histories, Status


class Regulatory:
    """Handles the statuses of one step. An `isin` of None means the statuses of trading systems."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher, self._memory = publisher, publisher.memory
        # The halts or outages in force, for each ISIN where this step has changed them.
        self.stops: dict[str | None, list[Status]] = {}

    def take(self, sent: InstrumentStatus | SystemStatus) -> None:
        """Publishes a status, and either starts it or keeps it until its start time."""
        isin, currency, phase = (
            (sent.isin, sent.currency, sent.phase)
            if isinstance(sent, InstrumentStatus)
            else (None, None, None)
        )
        start, source = in_utc(sent.start_time), self._publisher.source
        status = Status(
            sent.venue, sent.system, currency, phase, sent.status, sent.at, start, source
        )
        self._publish(isin, status)
        if status.at > self._publisher.now:
            insort(self._memory.announced, Announced(isin, status), key=lambda each: each.status.at)
        else:
            self._start(isin, status)

    def start_announced(self) -> None:
        """Starts the statuses that were announced in advance and are due."""
        announced = self._memory.announced
        while announced and announced[0].status.at <= self._publisher.now:
            self._start(*announced.pop(0))

    def withdraw(self, withdrawal: Withdrawal, *, of_systems: bool) -> None:
        """Reverts the statuses of a withdrawn report, and warns the sender if there are none."""
        memory, entity = self._memory, self._publisher.entity
        isins: Iterable[str | None] = [None]
        if not of_systems:
            withdrawn = (
                a for a in memory.announced if a.status.source.is_withdrawn_by(entity, withdrawal)
            )
            announced = filter(None, (each.isin for each in withdrawn))
            isins = sorted({*memory.holding(entity, withdrawal.report_id), *announced})
        if not sum(self._revert(isin, withdrawal) for isin in isins):
            # A mistyped RptId would leave a halt or an outage in force, unnoticed.
            message = "No status stands under this RptId, so nothing was reverted."
            self._publisher.note(UNKNOWN_STATUS, message, "/RptId", withdrawal.report_id)

    def _histories(self, isin: str | None) -> Histories:
        return self._memory.book(isin).statuses if isin else self._memory.systems

    def _start(self, isin: str | None, status: Status) -> None:
        """Adds a status to the history, and updates the prices that it affects."""
        histories = self._histories(isin)
        before = statuses.not_active(histories)
        same_scope = (
            each for each in histories.get(status.venue, ()) if each.scope == status.scope
        )
        replaced = statuses.in_force(same_scope, status.at)
        has_forgotten = statuses.remember(histories, status)
        self._note_stops(isin, before)
        # A system's status concerns thousands of books, but only where an outage begins or ends.
        # A segment's status can also end its operator's outage.
        operator = self._memory.markets.operators.get(status.venue, "")
        concerned = [status, replaced, *histories.get(operator, ())]
        if isin or has_forgotten or any(each and each.stops for each in concerned):
            self._update_prices(isin, status)

    def _revert(self, isin: str | None, withdrawal: Withdrawal) -> int:
        """Removes the withdrawn statuses, publishes their replacements, and counts the former."""
        memory, histories = self._memory, self._histories(isin)
        before = statuses.not_active(histories)

        def is_gone(status: Status) -> bool:
            return status.source.is_withdrawn_by(self._publisher.entity, withdrawal)

        known = [status for history in histories.values() for status in history]
        known += [each.status for each in memory.announced if each.isin == isin]
        withdrawn = [status for status in known if is_gone(status)]
        memory.announced = [a for a in memory.announced if a.isin != isin or not is_gone(a.status)]
        replacements: list[Status] = []
        for venue in sorted({status.venue for status in withdrawn}):
            histories[venue] = [s for s in histories.get(venue, ()) if not is_gone(s)]
            gone = [status for status in withdrawn if status.venue == venue]
            remaining = [s for s in known if s.venue == venue and not is_gone(s)]
            for status in statuses.restated(gone, remaining, self._publisher.now):
                self._publish(isin, status)
                replacements.append(status)
            self._update_prices(isin, gone[0])
        for replacement in replacements:
            for status in statuses.repeated_after(replacement, histories, memory.markets.operators):
                self._publish(isin, status)
        self._note_stops(isin, before)
        return len(withdrawn)

    def _note_stops(self, isin: str | None, before: list[Status]) -> None:
        """Records the halts or outages in force, if they differ from `before`."""
        if (now := statuses.not_active(self._histories(isin))) != before:
            self.stops[isin] = now

    def _update_prices(self, isin: str | None, status: Status) -> None:
        """Evaluates the quotes of the status's venue and its segments, and publishes changes."""
        memory = self._memory
        venues = memory.markets.with_segments(status.venue)
        for book in map(memory.book, [isin] if isin else memory.quoted_by(venues)):
            for venue, system in {place[:2] for place in book.slots if place.venue in venues}:
                book.evaluate(venue, system, memory.markets, memory.systems)
            book.count(memory.markets)
            consolidate_all(self._publisher, book, min(status.at, self._publisher.now))

    def _publish(self, isin: str | None, status: Status) -> None:
        fields = {"venue": status.venue, "trading_system": status.system, "status": status.status}
        fields["start_time"] = status.start_time
        if isin is None:
            self._publisher.publish("system-statuses", status.at, fields)
            return
        more = {"isin": isin, "currency": status.currency, "phase": status.phase}
        is_relevant = {"is_most_relevant_market": status.venue == self._memory.book(isin).market}
        self._publisher.publish("instrument-statuses", status.at, more | fields | is_relevant)
