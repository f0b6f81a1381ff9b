"""Works out what a participant showed in the book, and what it took away again.

An order is *shown* from its entry until it ends, or until its member takes it away. The member can
do that by cancelling it, by amending it down to half or less, or by amending it to a price further
from the market. What is left after such an amendment is shown anew.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate
from operator import attrgetter, itemgetter

from app.surveillance.indicators.declaration import SECOND
from app.surveillance.market.day import Order, Step

_ZERO = Decimal(0)
_NEVER = 2**63
# Orders are withdrawn together if the pause between them is at most half the time for which they
# were shown. These two limits keep that pause sensible for very short and very long times.
_ALWAYS_TOGETHER, _NEVER_TOGETHER = SECOND // 4, 10 * SECOND


@dataclass(slots=True)
class Showing:
    """A time for which one order was displayed."""

    order: Order
    start: int
    end: int
    # This is the most that was displayed in that time, and `filled` is what traded in it.
    quantity: Decimal
    filled: Decimal
    # This is the displayed quantity that the member took away at the end. It is 0 if the order was
    # filled, was removed by the venue, or stayed open.
    withdrawn: Decimal
    # This is true if the showing is what was left after an amendment had taken the order away.
    is_remainder: bool


@dataclass(slots=True)
class Withdrawal:
    """Orders on one side that were displayed at the same time, and were taken away together."""

    quantity: Decimal
    # These are sorted by their end.
    showings: list[Showing]


class Timeline:
    """Quantities at moments in time, which can be added up over any period at once."""

    def __init__(self, quantities: Iterable[tuple[int, Decimal]]) -> None:
        in_order = sorted(quantities, key=itemgetter(0))
        self.times = [time for time, _ in in_order]
        self._sums: list[Decimal] = list(accumulate(map(itemgetter(1), in_order), initial=_ZERO))

    def before(self, time: int) -> Decimal:
        return self._sums[bisect_left(self.times, time)]

    def between(self, first: int, last: int) -> Decimal:
        """Returns the sum from `first` to `last`, including both."""
        return self.before(last + 1) - self.before(first)


def display_of(showings: list[Showing]) -> Timeline:
    """Returns a timeline whose sum before any time is the quantity that was then displayed."""
    starts = [(showing.start, showing.quantity) for showing in showings]
    return Timeline(starts + [(showing.end, -showing.quantity) for showing in showings])


def showings_of(order: Order) -> Iterable[Showing]:
    """Returns the times for which an order was displayed. A hidden order has none."""
    # Most orders are entered and then cancelled, so that case is made quick.
    if len(order.steps) == 2 and order.ending == "cancelled":
        entry, cancellation = order.steps
        if shown := entry.displayed:
            return (Showing(order, entry.time, cancellation.time, shown, _ZERO, shown, False),)
    return _showings_step_by_step(order)


def _showings_step_by_step(order: Order) -> Iterator[Showing]:
    before = order.steps[0]
    start, most, filled, is_remainder = before.time, before.displayed, _ZERO, False
    last = order.steps[-1]
    for step in order.steps[1:]:
        withdrawn = _ZERO
        if step is last and order.ending == "cancelled":
            withdrawn = before.displayed
        elif step.kind == "REME":
            withdrawn = _amended_away(order, before, step)
        elif step.kind in ("PARF", "FILL"):
            filled += max(_ZERO, before.remaining - step.remaining)
        if most and (withdrawn or not step.displayed):
            yield Showing(order, start, step.time, most, filled, withdrawn, is_remainder)
            most, is_remainder = _ZERO, bool(withdrawn)
        if not most:
            start, filled = step.time, _ZERO
        if step.displayed > most:
            most = step.displayed
        before = step
    if most:
        yield Showing(order, start, _NEVER, most, filled, _ZERO, is_remainder)


def _amended_away(order: Order, before: Step, after: Step) -> Decimal:
    """Returns the displayed quantity that an amendment took away."""
    if before.price is not None and after.price is not None:
        is_further = after.price < before.price if order.is_buy else after.price > before.price
        if is_further:
            return before.displayed
    return before.displayed - after.displayed if 2 * after.displayed <= before.displayed else _ZERO


def withdrawals_of(showings: Iterable[Showing]) -> list[Withdrawal]:
    """Groups one participant's withdrawn showings on one side, at all venues together."""
    groups: list[Withdrawal] = []
    for showing in sorted(filter(attrgetter("withdrawn"), showings), key=attrgetter("end")):
        if groups and _belongs_to(groups[-1].showings, showing):
            groups[-1].quantity += showing.withdrawn
            groups[-1].showings.append(showing)
        else:
            groups.append(Withdrawal(showing.withdrawn, [showing]))
    return groups


def _belongs_to(group: list[Showing], showing: Showing) -> bool:
    previous = group[-1]
    pause = showing.end - previous.end
    if showing.start >= group[0].end or pause > _NEVER_TOGETHER:
        return False
    return pause <= _ALWAYS_TOGETHER or 2 * pause <= min(
        showing.end - showing.start, previous.end - previous.start
    )
