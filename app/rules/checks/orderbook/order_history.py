"""The rules that follow each order from one event to the next within a report.

There are three: a fill is not beyond the order's limit price, a fill is not for more than the order
had left, and a closed order is not amended. All three need the order's state after its previous
event. Keeping that state is the costly part, so one function checks them in one pass.

The state is kept only within one report, and for a limited number of orders. An order whose earlier
events are unknown is checked by what its event itself says.
"""

from datetime import date
from decimal import Decimal
from itertools import islice

from app.iso20022 import values
from app.rules import sources
from app.rules.checks.orderbook.event_identity import events
from app.rules.engine.declaration import Breach, Verdict, declare
from app.rules.fields import rts24
from app.rules.fields.rts24 import EVENT, ID, ORDER, TIME, TRADE

# Past this many orders in a report, the half that were seen first are forgotten.
MOST_ORDERS = 100_000
_FILLS = frozenset({"PARF", "FILL"})
_AMENDMENTS = frozenset({"REME", "REMA", "REMH"})
_WITHDRAWALS = frozenset({"CAME", "CAMO", "EXPI"})
_NOTHING = Decimal(0)

# The state of an order after its latest event. In order, it holds that event's day and sequence
# number, the type of the event that closed the order, the order's side, its remaining quantity
# and the unit of that, and its limit price and the unit of that. It is a plain tuple because one
# is made for every event, and making a named tuple takes five times as long.
_Text = str | None
_State = tuple[date | None, int | None, _Text, _Text, Decimal | None, _Text, _Text, _Text]
_UNKNOWN: _State = (None,) * 8

BEYOND_LIMIT = declare(
    "OBK-035",
    "warning",
    sources.BOOK,
    source=sources.rts24("24, 27 and 28"),
    check="A fill is at the order's limit or better.",
    remedy="Check the price and the side, and that every amendment of the limit is reported.",
)
BEYOND_QUANTITY = declare(
    "OBK-036",
    "warning",
    sources.BOOK,
    source=sources.rts24("36, 37 and 39"),
    check="A fill is for no more than the order had left.",
    remedy="Give this fill's own quantity, not a running total, and report every amendment.",
)


def _beyond_limit(side: _Text, price: str, unit: _Text, *limits: _Text) -> list[Breach]:
    """Returns a breach if a fill's price is worse for the order than one of its limits."""
    # A buyer's limit is a ceiling and a seller's is a floor. For a yield it is the other way round,
    # because a higher yield is a lower price.
    is_ceiling = (side == "BUYI") != (unit == "YIEL")
    for limit in limits:
        if side and limit and limit != price:
            excess = Decimal(price) - Decimal(limit)
            if excess > 0 if is_ceiling else excess < 0:
                message = f"The fill is beyond the {side} order's limit of {limit}."
                return [Breach(message, price, f"{TRADE}/TxPric", rule=BEYOND_LIMIT)]
    return []


def _beyond_quantity(traded: Decimal, available: Decimal) -> Breach:
    message = f"The fill is for more than the {values.plain(available)} that the order had left."
    return Breach(message, values.plain(traded), f"{TRADE}/TraddQty", rule=BEYOND_QUANTITY)


@events.rule(
    "OBK-037",
    "warning",
    reads=[
        # The venue comes first because every record has one. The engine then need not test each row
        # for an absent first field.
        rts24.VENUE,
        rts24.ORDER_ID,
        EVENT.has(ORDER),
        rts24.BOOK,
        rts24.SINGLE_ISIN,
        rts24.LEGS,
        rts24.RECEIPT_DATE,
        TIME.day,
        rts24.SEQUENCE_NUMBER,
        rts24.STANDARD_EVENT,
        rts24.SIDE,
        rts24.INITIAL.size,
        rts24.INITIAL.unit,
        rts24.REMAINING.size,
        rts24.REMAINING.unit,
        rts24.LIMIT.number,
        rts24.LIMIT.unit,
        rts24.PEGGED_LIMIT.number,
        rts24.PEGGED_LIMIT.unit,
        rts24.TRADED.size,
        rts24.TRADED.unit,
        rts24.TRADED_AT.number,
        rts24.TRADED_AT.unit,
        rts24.STRATEGY_LINK,
        rts24.STATUSES.map(rts24.is_quote),
    ],
    at="",
    remembers=True,
    source=sources.rts24("20 and 21"),
    check="An order is not amended after it was filled, cancelled or rejected, or has expired.",
    remedy="Check the order id and the sequence numbers. An order that is entered again is NEWO.",
)
def amended_after_close(
    venue: str,
    order_id: _Text,
    has_order: bool | None,
    book: _Text,
    isin: _Text,
    legs: tuple[str, ...] | None,
    received: _Text,
    day: date | None,
    number: int | None,
    kind: _Text,
    side: _Text,
    initial: Decimal | None,
    initial_unit: _Text,
    left: Decimal | None,
    left_unit: _Text,
    limit: _Text,
    limit_unit: _Text,
    peg: _Text,
    peg_unit: _Text,
    traded: Decimal | None,
    traded_unit: _Text,
    price: _Text,
    price_unit: _Text,
    strategy: _Text,
    is_quote: bool | None,
    orders: dict[int, _State],
) -> Verdict:
    """Checks one event against its order's state in `orders`, and then updates that state.

    It finds breaches of OBK-035 and OBK-036 too. It is one long function with plain arguments
    because it runs for every event, where each further call or object would cost time.
    """
    if not (has_order and order_id):
        return None
    # These values identify an order, by Article 7 of RTS 24. The key is their hash, so that none of
    # the strings is kept in memory. The two sides of a quote may share one id, so the side is
    # added.
    key = hash((order_id, venue, book, isin, legs, received or day, side if is_quote else None))
    if (state := orders.get(key)) is None and len(orders) >= MOST_ORDERS:
        for forgotten in list(islice(orders, MOST_ORDERS // 2)):
            del orders[forgotten]
    if state is None and kind == "NEWO":
        orders[key] = day, number, None, side, left, left_unit, limit, limit_unit
        return None
    (
        last_day,
        last_number,
        closed_by,
        previous_side,
        previous_left,
        previous_unit,
        previous_limit,
        previous_limit_unit,
    ) = state or _UNKNOWN
    if (day == last_day and (number or 1) <= (last_number or 0)) or (
        day and last_day and day < last_day
    ):
        # The event is out of sequence, so the state that is kept does not apply to it.
        return None
    if kind in _WITHDRAWALS:
        orders[key] = day, number, kind, side, _NOTHING, left_unit or previous_unit, None, None
        return None
    breaches: list[Breach] = []
    if kind in _AMENDMENTS:
        if closed_by:
            message = f"The order is amended after it was closed by {closed_by}."
            breaches.append(Breach(message, kind, f"{ID}/EvtTp"))
    elif kind == "REMO":
        # A refused amendment or cancellation leaves the order as it was.
        if left != 0:
            return None
    elif kind != "NEWO":
        # What a fill or another such event leaves out is taken from the order's state.
        side = side or previous_side
        if limit is None:
            limit, limit_unit = previous_limit, previous_limit_unit
        if kind in _FILLS:
            # A strategy trades several instruments, its legs, in one order. Its limit is a spread,
            # and its quantity is not that of its legs, so only the fills of other ("outright")
            # orders are checked.
            is_outright = not (legs or strategy)
            if price and is_outright:
                breaches += _beyond_limit(
                    side,
                    price,
                    price_unit,
                    limit if limit_unit == price_unit else None,
                    peg if peg_unit == price_unit else None,
                )
            if previous_left is None:
                previous_left, previous_unit = initial, initial_unit
            if (
                traded is None
                or previous_left is None
                or previous_unit != traded_unit
                or not is_outright
            ):
                previous_left = None
            elif traded > previous_left:
                breaches.append(_beyond_quantity(traded, previous_left))
                previous_left = None
            else:
                # From here on, this is what should be left after the fill.
                previous_left -= traded
                if left_unit == previous_unit and left is not None:
                    left = min(left, previous_left)
        if left is None:
            left, left_unit = previous_left, previous_unit
    if kind in ("FILL", "REMO"):
        closed_by, left = kind, _NOTHING
    elif left or kind == "NEWO":
        closed_by = None
    orders[key] = day, number, closed_by, side, left, left_unit, limit, limit_unit
    return breaches
