"""Excuses a wrong LEI or ISIN in the entry (NEWO) of an order that the venue then rejected.

A venue must record a rejected order whatever the ground (RTS 24, Article 7(1)), and the wrong code
may be that ground. So such an entry waits for its order's next event in the same report. If that is
a rejection which closes the order, the wrong code is only a warning. Otherwise it is an error.

In a report that is sorted by time, a rejection with a coarser stamp comes before its entry. So the
rejections that have a wrong code themselves are remembered too.

Events are followed one by one, so the result does not depend on where batches end. A batch is not
read at all unless it has a wrong code or an entry is waiting.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import ClassVar

from app.iso20022.batch.columns import ORDINAL, REPORT, Batch, Field
from app.iso20022.items import Fault
from app.iso20022.values import SECOND
from app.rules.checks import common
from app.rules.engine.excuses import Review
from app.rules.fields import rts24
from app.rules.orders import effects, identity, sequence

# At most this many entries wait at once. A wrong code in a further one is an error.
MOST_WAITING = 10_000
_RULES = (common.isin_digit.id, common.lei_digits.id)
# These are in the order of the attributes of `_Event`.
_FIELDS = (
    *(ORDINAL, rts24.STANDARD_EVENT, rts24.TIME.instant, rts24.SEQUENCE_NUMBER),
    *(identity.RECEIVED, rts24.SIDE, identity.IS_QUOTE),
    *(rts24.STANDARD_VALIDITY, rts24.VALIDITY_STATUS, effects.CLAIMED_STATUS),
    *(rts24.LIMIT.number.map(Decimal), rts24.REMAINING.size, rts24.INITIAL.size),
)

_Key = tuple[object, ...]


@dataclass(slots=True, eq=False)
class _Event:
    """One event. An entry also stands for the order that it opens."""

    ordinal: int
    kind: str | None
    at: int
    number: int
    received: date | None
    side: str | None
    is_quote: bool | None
    validity: str | None
    status: str | None
    claimed_status: str | None
    limit: Decimal | None
    left: Decimal | None
    initial: Decimal | None
    is_open: bool = True

    @property
    def entry(self) -> effects.Terms:
        return effects.Terms(self.at, self.limit, self.initial if self.left is None else self.left)

    def changes(self, order: "_Event") -> bool:
        """Tells whether this event happened after the order's entry, and has an effect on it."""
        terms = effects.Terms(self.at, self.limit, self.left)
        return (
            self.kind not in effects.QUOTE_REQUESTS
            and identity.can_be_about(order, self.received, self.side)
            and sequence.follows(order.at, order.number, self.at, self.number)
            and not effects.is_refused_change(order, self.claimed_status, terms)
        )


class RejectedEntries:
    """Follows the entries with a wrong code through one message. See `engine.excuses.Excuses`."""

    reads: ClassVar[Sequence[Field]] = (REPORT, *identity.KEY, *_FIELDS)

    def __init__(self) -> None:
        self._start_report(0)

    def review(self, batch: Batch, faults: dict[int, list[Fault]]) -> Review:
        review = Review({}, {})
        wrong_codes = {
            index: found
            for index, all_found in faults.items()
            if (found := [fault for fault in all_found if fault.rule in _RULES])
        }
        if not (wrong_codes or self._waiting):
            return review
        rows = zip(
            batch.cells(REPORT), batch.rows(*identity.KEY), batch.rows(*_FIELDS), strict=True
        )
        for index, (report, key, details) in enumerate(rows):
            if report != self._report:
                self._start_report(report)
            if index not in wrong_codes and key not in self._waiting:
                continue
            event, order_id = _Event(*details), key[-1]
            if None in (order_id, event.at, event.number):
                continue
            self._decide_waiting(key, event, review)
            if index not in wrong_codes:
                continue
            if event.kind == effects.REJECTION:
                self._remember_rejection(key, event)
            elif event.kind == "NEWO" and self._waiting_count < MOST_WAITING:
                review.held[index] = wrong_codes[index]
                self._add_entry(key, event, review)
        return review

    def _start_report(self, report: int) -> None:
        self._report, self._waiting_count = report, 0
        self._waiting: dict[_Key, list[_Event]] = {}
        self._rejections: dict[_Key, _Event] = {}

    def _remember_rejection(self, key: _Key, rejection: _Event) -> None:
        self._rejections[key] = rejection
        if len(self._rejections) > MOST_WAITING:
            del self._rejections[next(iter(self._rejections))]

    def _add_entry(self, key: _Key, entry: _Event, review: Review) -> None:
        """Excuses the entry if its rejection has come already, and otherwise lets it wait."""
        rejection = self._rejections.get(key)
        if rejection and abs(rejection.at - entry.at) < SECOND and rejection.changes(entry):
            review.decisions[entry.ordinal] = True
        else:
            self._waiting.setdefault(key, []).append(entry)
            self._waiting_count += 1

    def _decide_waiting(self, key: _Key, event: _Event, review: Review) -> None:
        """Decides about the waiting entries whose order this event is the first to change."""
        waiting = self._waiting.get(key, [])
        if order := identity.find(waiting, event.received, event.side):
            for entry in filter(event.changes, identity.sides_meant(waiting, order, event.side)):
                review.decisions[entry.ordinal] = event.kind == effects.REJECTION
                waiting.remove(entry)
                self._waiting_count -= 1
            if not waiting:
                del self._waiting[key]
