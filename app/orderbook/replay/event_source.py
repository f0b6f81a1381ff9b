"""The events that a replay needs, from active reports only."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.iso20022.batch.columns import Field
from app.iso20022.values import DAY, utc_day
from app.orderbook.blocks.event_batches import EventBatch, Extract, paths_read_by
from app.orderbook.blocks.skip_filters import IS_LASTING, Kind
from app.orderbook.events.selection import BlockRows, Selection
from app.orderbook.replay.events import AUCTION_FIELDS, FIELDS_READ, KEY, OrderKey, affects_an_order
from app.orderbook.replay.open_orders import OpenOrders, key_numbers, open_lives
from app.rules.fields import rts24

_FIELDS = (*FIELDS_READ, *AUCTION_FIELDS, IS_LASTING, rts24.OWN_EVENT, rts24.INDICATED_AT.unit)


class StandingOrders(NamedTuple):
    orders: OpenOrders
    # How many events could be tied to no order.
    anonymous: int
    # Those of the day so far, in time order.
    events: EventBatch | None


class Day(NamedTuple):
    """The events that affect an order, in time order."""

    events: EventBatch
    # The orders whose sequence numbers and times disagree, and when each one's day begins and ends.
    out_of_step: dict[OrderKey, tuple[int, int]]


@dataclass(frozen=True)
class EventSource:
    """`selection` is filtered by the instrument, or by a leg if `isin` lists a strategy's."""

    selection: Selection
    isin: str
    book: str | None
    also_read: tuple[Field, ...] = ()
    only_orders: frozenset[str] | None = None

    def standing(self, at: int) -> StandingOrders:
        """The orders not closed at `at`.

        Looks at that day and the one before, and further back only for orders that can last.
        """
        recent = (at // DAY - 1) * DAY
        earlier = self.selection.during(None, recent - 1)
        carried, anonymous = self._lasting(earlier)
        events = _joined([*carried, *self._extracts(self.selection.during(recent, at))])
        if events is None:
            return StandingOrders(OpenOrders(None), anonymous, None)
        lives, times = open_lives(events), events.times
        anonymous += _anonymous(events)
        # An order whose entry was not among those events needs its whole history.
        if (ids := lives.without_entry()) and (history := self._extracts(earlier, ids)):
            is_kept = (times >= recent) | ~events.isin(rts24.ORDER_ID, ids)
            history.append(events.filter(is_kept).extract())
            lives = open_lives(EventBatch.in_time_order(history))
        today = np.arange(np.searchsorted(times, at // DAY * DAY), events.size)
        return StandingOrders(
            OpenOrders(lives), anonymous, events.take(today) if len(today) else None
        )

    def days(self, start: int, end: int) -> Iterator[Day]:
        """From the beginning of `start`'s day, up to and including `end`."""
        for _, day in self.selection.during(start // DAY * DAY, end).by_day():
            if events := _joined(self._extracts(day)):
                rows = np.flatnonzero(events.has(rts24.ORDER_ID) & affects_an_order(events))
                events = events.take(rows)
                yield Day(events, _out_of_step(events))

    def of_day(self, day: int) -> Iterator[BlockRows]:
        return self._own(self.selection.during(day, day + DAY - 1).events())

    def day_and_open_lives(self, day: int) -> EventBatch | None:
        """The day's events, after those of the orders that were open when it began."""
        carried = self.standing(day - 1).orders.events
        today = self._extracts(self.selection.during(day, day + DAY - 1))
        return _joined([carried.extract(), *today] if carried else today)

    def undelivered(self, start: int, end: int) -> str | None:
        """A note, on the first day from `start` to `end` on which this book has no event."""
        for day in range(start // DAY * DAY, end + 1, DAY):
            if not any(self._own(self.selection.during(day, day + DAY - 1).events(expected=1))):
                return (
                    f"No active report has an event of this book on {utc_day(day)}. An order shown "
                    "for such a day is left from an earlier one, and may have been gone by then."
                )
        return None

    def _lasting(self, earlier: Selection) -> tuple[list[Extract], int]:
        """The events of the open orders that can outlast a day, gathered a day at a time."""
        carried: list[Extract] = []
        anonymous = 0
        leg, *others = self.isin.split(",")
        if (
            first := earlier.earliest_with(Kind.ISIN if others else Kind.LASTING_ISIN, leg)
        ) is None:
            return carried, anonymous
        for _, day in earlier.during(first // DAY * DAY, None).by_day():
            if events := _joined([*carried, *self._extracts(day)]):
                anonymous += _anonymous(events.filter(events.where(IS_LASTING, bool)))
                events, orders = open_lives(events)[:2]
                can_last = np.isin(orders, orders[events.where(IS_LASTING, bool)])
                carried = [events.filter(can_last).extract()]
        return carried, anonymous

    def _own(self, events: Iterator[BlockRows]) -> Iterator[BlockRows]:
        """Those of the book, the strategy and the orders, where any was asked for."""
        legs = tuple(self.isin.split(","))
        for found in events:
            own = found
            if self.book is not None:
                own = own.only(own.block.equals(rts24.BOOK.path, self.book)[own.rows])
            if len(legs) > 1:
                own = own.only(own.batch().equals(rts24.LEGS, legs))
            if self.only_orders is not None:
                own = own.only(own.batch().isin(rts24.ORDER_ID, self.only_orders))
            if own.size:
                yield own

    def _extracts(self, selection: Selection, order_ids: set[str] | None = None) -> list[Extract]:
        extracts, paths = [], set(paths_read_by([*_FIELDS, *self.also_read]))
        for block, rows, *_ in self._own(selection.distinct_events(whole=True)):
            if order_ids:
                rows = rows[block.batch(rows).isin(rts24.ORDER_ID, order_ids)]
            if len(rows):
                extracts.append(Extract.of(block, rows, paths))
        return extracts


def _joined(extracts: list[Extract]) -> EventBatch | None:
    return EventBatch.in_time_order(extracts) if any(len(e.places.time) for e in extracts) else None


def _anonymous(events: EventBatch) -> int:
    unnamed = events.filter(~events.has(rts24.ORDER_ID))
    has_type = unnamed.has(rts24.STANDARD_EVENT, rts24.OWN_EVENT)
    return int(np.count_nonzero(has_type & affects_an_order(unnamed)))


def _out_of_step(events: EventBatch) -> dict[OrderKey, tuple[int, int]]:
    if events.sequence_order() is None:
        return {}
    keys = key_numbers(events)
    rows = keys.argsort(kind="stable")
    falls = (np.diff(keys[rows]) == 0) & (np.diff(events.sequences[rows]) < 0)
    own = events.filter(np.isin(keys, keys[rows[1:][falls]]))
    spans: dict[OrderKey, tuple[int, int]] = {}
    for key, at in zip(own.rows(*KEY), own.times.tolist(), strict=True):
        spans[key] = spans.get(key, (at, at))[0], at
    return spans
