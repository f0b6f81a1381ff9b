"""The rules that follow an order through a report, all in one pass over its events."""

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

# An order after its latest event: that event's day and sequence number, the event that closed it,
# its side, what remains and in which unit, its limit and in which unit. A plain tuple, since one
# is made for every event and a named one takes five times as long.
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
    # A higher yield is a lower price.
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
        # First, because every record has it: the engine then need not test each row.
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
    """Finds OBK-035 and OBK-036 too. The arguments are flat because it runs for every event."""
    if not (has_order and order_id):
        return None
    # Article 7's identity, as a hash so that none of its strings is kept. The two sides of a
    # quote may share it.
    key = hash((order_id, venue, book, isin, legs, received or day, side if is_quote else None))
    if (known := orders.get(key)) is None and len(orders) >= MOST_ORDERS:
        for forgotten in list(islice(orders, MOST_ORDERS // 2)):
            del orders[forgotten]
    if known is None and kind == "NEWO":
        orders[key] = day, number, None, side, left, left_unit, limit, limit_unit
        return None
    last_day, last_number, closed_by, had_side, had, had_unit, had_limit, had_limit_unit = (
        known or _UNKNOWN
    )
    if (day == last_day and (number or 1) <= (last_number or 0)) or (
        day and last_day and day < last_day
    ):
        # Out of sequence, so what came before it in the report says nothing of it.
        return None
    if kind in _WITHDRAWALS:
        orders[key] = day, number, kind, side, _NOTHING, left_unit or had_unit, None, None
        return None
    found: list[Breach] = []
    if kind in _AMENDMENTS:
        if closed_by:
            message = f"The order is amended after it was closed by {closed_by}."
            found.append(Breach(message, kind, f"{ID}/EvtTp"))
    elif kind == "REMO":
        # A refused amendment or cancellation leaves the order as it was.
        if left != 0:
            return None
    elif kind != "NEWO":
        side = side or had_side
        if limit is None:
            limit, limit_unit = had_limit, had_limit_unit
        if kind in _FILLS:
            # A strategy's limit is a spread, and its quantity is not its legs'.
            is_outright = not (legs or strategy)
            if price and is_outright:
                found += _beyond_limit(
                    side,
                    price,
                    price_unit,
                    limit if limit_unit == price_unit else None,
                    peg if peg_unit == price_unit else None,
                )
            if had is None:
                had, had_unit = initial, initial_unit
            if traded is None or had is None or had_unit != traded_unit or not is_outright:
                had = None
            elif traded > had:
                found.append(_beyond_quantity(traded, had))
                had = None
            else:
                had -= traded
                if left_unit == had_unit and left is not None:
                    left = min(left, had)
        if left is None:
            left, left_unit = had, had_unit
    if kind in ("FILL", "REMO"):
        closed_by, left = kind, _NOTHING
    elif left or kind == "NEWO":
        closed_by = None
    orders[key] = day, number, closed_by, side, left, left_unit, limit, limit_unit
    return found
