"""Reads the stored events that a replay of one instrument needs, from active reports only.

The book at an instant depends on earlier events, but reading all of them would be slow. Most orders
end on the day of their entry. So we read the day in question and the day before, and we look
further back in only two cases: for orders whose validity can outlast a day, by its period (field
10) or by its time (field 12), and for open orders whose entry is not among the events that were
read.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.iso20022.batch.columns import Field, Indices
from app.iso20022.values import DAY, utc_day
from app.orderbook.blocks.copied_block import COPIED_PATHS
from app.orderbook.blocks.event_batches import EventBatch, Extract, paths_read_by
from app.orderbook.blocks.skip_filters import IS_LASTING
from app.orderbook.events.selection import BlockRows, Selection
from app.orderbook.replay.events import (
    AUCTION_FIELDS,
    CHANGES,
    FIELDS_READ,
    KEY,
    OrderKey,
    affects_an_order,
)
from app.orderbook.replay.open_orders import OpenOrders, events_of_open_orders, key_numbers
from app.orderbook.replay.replaced_orders import replaced_ids
from app.rules.fields import rts24
from app.rules.orders import effects

_MOST_REPLACED = 10
_FIELDS = (*FIELDS_READ, *AUCTION_FIELDS, IS_LASTING, rts24.OWN_EVENT, rts24.INDICATED_AT.unit)


class BookState(NamedTuple):
    """What is known of a book at one instant."""

    orders: OpenOrders
    # This counts the events that concern an order but have no order id.
    without_id: int
    # These are the day's events up to the instant, in time order. None means that there are none.
    events: EventBatch | None
    # These are the ids of up to ten orders that are missing because a new order took their id.
    replaced: list[str]


class DayEvents(NamedTuple):
    """One day's events that affect an order, in time order."""

    events: EventBatch
    # Sorting one order's events by these numbers puts them in the order in which they happened.
    positions: Indices
    # Some orders have sequence numbers that disagree with their time stamps. This gives the times
    # of each such order's first and last event of the day.
    out_of_sequence: dict[OrderKey, tuple[int, int]]


@dataclass(frozen=True)
class EventSource:
    """Says which book to replay, and reads its events. Times are nanoseconds since 1970.

    `selection` must already be filtered by the instrument. A strategy is an instrument made of
    several others, its legs. For a strategy, `isin` lists the legs with commas between them, and
    `selection` is filtered by one leg.
    """

    selection: Selection
    isin: str
    # None means that all of the instrument's books are read together.
    book: str | None
    # The caller needs these fields as well as those of the replay.
    also_read: tuple[Field, ...] = ()
    # If this is set, only the events with these order ids are read.
    only_orders: frozenset[str] | None = None

    def state_at(self, at: int) -> BookState:
        """Returns the orders that are open after all events up to and including `at`."""
        recent = _start_of_recent_days(at)
        earlier = self.selection.during(None, recent - 1)
        carried, without_id, replaced = self._long_lived_orders(recent)
        events = _joined([*carried, *self._extracts(self.selection.during(recent, at))])
        if events is None:
            return BookState(OpenOrders(None), without_id, None, replaced[-_MOST_REPLACED:])
        open_events, times = events_of_open_orders(events), events.times
        without_id += _count_without_id(events)
        # An order whose entry was not among those events needs its whole history.
        if (ids := open_events.without_entry()) and (history := self._extracts(earlier, ids)):
            is_kept = (times >= recent) | ~events.isin(rts24.ORDER_ID, ids)
            history.append(events.filter(is_kept).extract())
            open_events = events_of_open_orders(EventBatch.in_time_order(history))
        today = np.arange(np.searchsorted(times, at // DAY * DAY), events.size)
        replaced += islice(replaced_ids(open_events.of_reused_keys, recent + DAY), _MOST_REPLACED)
        return BookState(
            OpenOrders(open_events),
            without_id,
            events.take(today) if len(today) else None,
            replaced[-_MOST_REPLACED:],
        )

    def has_copies_near(self, at: int) -> bool:
        """Tells whether the days that `state_at(at)` reads in full have copies by instrument."""
        return self.selection.during(_start_of_recent_days(at), at).has_copies()

    def has_older_events(self, at: int) -> bool:
        """Tells whether there may be events before the days that `state_at(at)` reads in full."""
        earlier = self.selection.during(None, _start_of_recent_days(at) - 1)
        return earlier.earliest() is not None

    def orders_from_whole_history(self, order_ids: set[str], at: int) -> OpenOrders:
        """Returns the orders with these ids that are open at `at`, however old they are.

        `state_at` leaves out old day orders, but a later event can show that one is still active.
        """
        events = _joined(self._extracts(self.selection.during(None, at), order_ids))
        return OpenOrders(events_of_open_orders(events) if events else None)

    def days(self, start: int, end: int) -> Iterator[DayEvents]:
        """Yields each day's events, from the midnight before `start` up to and including `end`."""
        for _, day in self.selection.during(start // DAY * DAY, end).by_day():
            if events := _joined(self._extracts(day)):
                yield _day_events(events)

    def of_day(self, day: int) -> Iterator[BlockRows]:
        """Yields the stored events of the day that begins at `day`, with any duplicates."""
        return self._narrowed(self.selection.during(day, day + DAY - 1).events())

    def day_with_open_orders(self, day: int) -> EventBatch | None:
        """Returns a day's events, after the earlier events of the orders open at its start."""
        carried = self.state_at(day - 1).orders.events
        today = self._extracts(self.selection.during(day, day + DAY - 1))
        return _joined([carried.extract(), *today] if carried else today)

    def undelivered(self, start: int, end: int) -> str | None:
        """Returns a note on the period's first day without events, or None if every day has one."""
        for day in range(start // DAY * DAY, end + 1, DAY):
            if not any(
                self._narrowed(self.selection.during(day, day + DAY - 1).events(expected=1))
            ):
                return (
                    f"No active report has an event of this book on {utc_day(day)}. An order shown "
                    "for such a day is left from an earlier one, and may have been gone by then."
                )
        return None

    def _long_lived_orders(self, recent: int) -> tuple[list[Extract], int, list[str]]:
        """Returns the events before `recent` of the orders that are open and may be valid then.

        The second result counts the events that have such a validity but no order id. The third
        has ids for `BookState.replaced`. Closed orders are dropped after each day, so that only one
        day of them is in memory.
        """
        carried: list[Extract] = []
        replaced: list[str] = []
        without_id = 0
        earlier = self.selection.during(None, recent - 1)
        # A strategy is never marked as lasting, and nor is a day order that field 12 extends.
        first = earlier.earliest(lasting="," not in self.isin)
        unmarked = earlier if first is None else earlier.during(None, first // DAY * DAY - 1)
        if (extended := _earliest_valid_until(unmarked, recent)) is not None:
            first = extended
        if first is None:
            return carried, without_id, replaced
        for _, day in earlier.during(first // DAY * DAY, None).by_day():
            if events := _joined([*carried, *self._extracts(day)]):
                without_id += _count_without_id(events.filter(events.where(IS_LASTING, bool)))
                events, orders, _, of_reused_keys = events_of_open_orders(events)
                replaced += islice(replaced_ids(of_reused_keys, recent + DAY), _MOST_REPLACED)
                is_extended = events.where(CHANGES["validity_time"], lambda until: until >= recent)
                can_last = np.isin(orders, orders[events.where(IS_LASTING, bool) | is_extended])
                carried = [events.filter(can_last).extract()]
        return carried, without_id, replaced

    def _narrowed(self, events: Iterator[BlockRows]) -> Iterator[BlockRows]:
        """Keeps only the events of this source's book, strategy and orders, where it names any."""
        legs = tuple(self.isin.split(","))
        for matching in events:
            if self.book is not None:
                matching = matching.only(
                    matching.block.equals(rts24.BOOK.path, self.book)[matching.rows]
                )
            if len(legs) > 1:
                matching = matching.only(matching.batch().equals(rts24.LEGS, legs))
            if self.only_orders is not None:
                matching = matching.only(matching.batch().isin(rts24.ORDER_ID, self.only_orders))
            if matching.size:
                yield matching

    def _at_own_instants(self, selection: Selection) -> Selection:
        """Narrows a selection to the instants at which this source has an event.

        Copies by instrument give those quickly. Only the blocks of these instants must then be read
        for the columns that copies lack.
        """
        instants: set[int] = set()
        for block, rows, *_ in self._narrowed(selection.events()):
            instants.update(block.numbers("time", rows).tolist())
        at_instants = replace(selection.filter, instants=tuple(sorted(instants)))
        return replace(selection, filter=at_instants)

    def _extracts(self, selection: Selection, order_ids: set[str] | None = None) -> list[Extract]:
        """Copies the needed columns out of each stored block, without duplicate events."""
        extracts, paths = [], set(paths_read_by([*_FIELDS, *self.also_read]))
        if self.only_orders is not None and not COPIED_PATHS.issuperset(paths):
            selection = self._at_own_instants(selection)
        for block, rows, *_ in self._narrowed(selection.distinct_events(paths=paths)):
            if order_ids:
                rows = rows[block.batch(rows).isin(rts24.ORDER_ID, order_ids)]
            if len(rows):
                extracts.append(Extract.of(block, rows, paths))
        return extracts


def _start_of_recent_days(at: int) -> int:
    """Returns the midnight that begins the day before that of `at`."""
    return (at // DAY - 1) * DAY


@lru_cache(maxsize=64)
def _earliest_valid_until(selection: Selection, until: int) -> int | None:
    """Caches the answer. It cannot be out of date: a selection reads at a fixed ledger position."""
    return selection.earliest_valid_until(until)


def _joined(extracts: list[Extract]) -> EventBatch | None:
    """Joins the extracts into one batch in time order. Returns None if they hold no event."""
    return EventBatch.in_time_order(extracts) if any(len(e.places.time) for e in extracts) else None


def _count_without_id(events: EventBatch) -> int:
    """Counts the events that have a type and would affect an order, but have no order id."""
    unnamed = events.filter(~events.has(rts24.ORDER_ID))
    has_type = unnamed.has(rts24.STANDARD_EVENT, rts24.OWN_EVENT)
    is_refusal = unnamed.where(effects.SAYS_ORDER_LIVES, bool)
    return int(np.count_nonzero(has_type & affects_an_order(unnamed) & ~is_refusal))


def _day_events(events: EventBatch) -> DayEvents:
    """Finds the sequence of one day's events, and keeps those that affect an order.

    `events` are in time order. An order with number 7 at time 100 and number 6 at time 105 is out
    of sequence, and gets the span (100, 105).
    """
    keys, positions = key_numbers(events), np.arange(events.size)
    is_kept = events.has(rts24.ORDER_ID) & affects_an_order(events)
    spans: dict[OrderKey, tuple[int, int]] = {}
    if (in_sequence := events.sequence_order(keys)) is not None:
        affected = events.filter(is_kept & np.isin(keys, keys[in_sequence != positions]))
        for key, at in zip(affected.rows(*KEY), affected.times.tolist(), strict=True):
            spans[key] = spans.get(key, (at, at))[0], at
        positions = in_sequence.argsort()
    return DayEvents(events.filter(is_kept), positions[is_kept], spans)
