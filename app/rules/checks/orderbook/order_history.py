"""The rules that follow each order from one event to the next within a report.

There are four: a fill is not beyond the order's limit price, a fill is not for more than the order
had left, a closed order is not amended, and an open order's id is not used again. All four need the
order's state after its previous event. Keeping that state is the costly part, so one function
checks them in one pass. `app.rules.orders` says which order an event is about, and what it does.

The state is kept for a limited number of orders. An order whose earlier events are unknown is
checked by what its event itself says. A state from an earlier report of the message serves only to
see that an id is used again, because that report may be rejected or cancelled.
"""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import islice

from app.iso20022 import values
from app.iso20022.batch.columns import REPORT
from app.rules import sources
from app.rules.checks.orderbook.event_identity import events
from app.rules.engine.declaration import Breach, Verdict, declare
from app.rules.fields import rts24
from app.rules.fields.rts24 import EVENT, ID, ORDER, TIME, TRADE
from app.rules.orders import effects, identity, sequence

# Past this many order ids in a message, the half that were seen first are forgotten.
MOST_ORDERS = 100_000
_NOTHING = Decimal(0)

_Text = str | None


@dataclass(slots=True, eq=False)
class _Order:
    """The state of an order after its latest event."""

    # These are the number of that event's report, and the event's time and sequence number.
    report: int
    at: int
    number: int
    received: date | None
    side: _Text
    is_quote: bool | None
    member: _Text = None
    validity: _Text = None
    status: _Text = None
    left: Decimal | None = None
    left_unit: _Text = None
    limit: _Text = None
    limit_unit: _Text = None
    # This is true until an event after the order's entry changes it.
    is_as_entered: bool = False
    # This is the type of the event that closed the order.
    closed_by: _Text = None

    @property
    def is_open(self) -> bool:
        return not self.closed_by and self.left != 0

    @property
    def entry(self) -> effects.Terms | None:
        return _terms(self.at, self.limit, self.left) if self.is_as_entered else None

    def rests_at(self, at: int) -> bool:
        """Tells whether the order is open, and its validity period lets it be in the book then."""
        return self.is_open and effects.can_rest(self.validity, self.at, at)


def _terms(at: int, limit: _Text, left: Decimal | None) -> effects.Terms:
    return effects.Terms(at, None if limit is None else Decimal(limit), left)


BEYOND_LIMIT = declare(
    "OBK-035",
    "warning",
    sources.BOOK,
    source=sources.rts24("24, 27 and 28"),
    check="The price of a fill must be at the order's limit price or better.",
    remedy="Check the price and the side. Also check that you have reported every amendment of "
    "the limit price.",
)
BEYOND_QUANTITY = declare(
    "OBK-036",
    "warning",
    sources.BOOK,
    source=sources.rts24("36, 37 and 39"),
    check="The quantity of a fill must not be greater than the quantity that the order had left.",
    remedy="Give the quantity of this fill alone, not the total of all fills so far. Report every "
    "amendment of the order.",
)
ID_IN_USE = declare(
    "OBK-038",
    "warning",
    sources.BOOK,
    source="RTS 24, Article 7(1)",
    check="A new order must not have the id of an order that is still open. Only a member who "
    "renews its own quote may reuse the id.",
    remedy="Give each order its own id, or report the event that ended the first order. Report an "
    "amendment as REME.",
)


def _id_in_use(
    replaced: list[_Order], order_id: str, report: int, at: int, member: _Text
) -> list[Breach] | None:
    """Returns a breach if a new order takes the place of one that is still in the book."""
    for order in replaced:
        is_other_member = None not in (member, order.member) and member != order.member
        if order.rests_at(at) and (is_other_member or not order.is_quote):
            whose = "another member's open order" if is_other_member else "an open order"
            message = f"The new order has the id of {whose}, and replaces it in the book."
            if order.report != report:
                message = (
                    f"The new order has the id of {whose} in an earlier report of this message. "
                    "If both reports are active, it replaces that order in the book."
                )
            return [Breach(message, order_id, rts24.ORDER_ID.path, rule=ID_IN_USE)]
    return None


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
        # for an absent first field. This and the next four fields are those of `identity.KEY`.
        *identity.KEY_WITHIN_INSTRUMENT,
        *identity.INSTRUMENT,
        EVENT.has(ORDER),
        identity.RECEIVED,
        TIME.instant,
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
        identity.IS_QUOTE,
        rts24.MEMBER,
        rts24.STANDARD_VALIDITY,
        rts24.VALIDITY_STATUS,
        effects.CLAIMED_STATUS,
        REPORT,
    ],
    at="",
    remembers=True,
    across_reports=True,
    source=sources.rts24("20 and 21"),
    check="An order must not be amended after it was filled, cancelled or rejected, or after it "
    "expired.",
    remedy="Check the order id and the sequence numbers. If the order was entered again, report "
    "it as NEWO.",
)
def amended_after_close(
    venue: str,
    book: _Text,
    order_id: _Text,
    isin: _Text,
    legs: tuple[str, ...] | None,
    has_order: bool | None,
    received: date | None,
    at: int | None,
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
    member: _Text,
    validity: _Text,
    status: _Text,
    claimed_status: _Text,
    report: int,
    orders: dict[int, list[_Order]],
) -> Verdict:
    """Checks one event against its order's state in `orders`, and then updates that state.

    It finds breaches of OBK-035, 036 and 038 too. It is one long function with plain arguments
    because it runs for every event, where each further call or object would cost time.
    """
    if not (has_order and order_id) or at is None or number is None:
        return None
    # The key is a hash, so that none of the strings is kept in memory.
    key = hash((venue, book, order_id, isin, legs))
    of_earlier_report = None
    if (known := orders.get(key)) is None:
        if len(orders) >= MOST_ORDERS:
            for forgotten in list(islice(orders, MOST_ORDERS // 2)):
                del orders[forgotten]
        known = orders[key] = []
    elif known and known[0].report != report:
        of_earlier_report = known
        known = orders[key] = []
    order = identity.find(known, received, side) if known else None
    if order and not sequence.follows(order.at, order.number, at, number):
        # The event is out of sequence, so the state that is kept does not apply to it.
        return None
    if kind == "NEWO":
        replaced = identity.replaced_by_entry(known, received, side) if order else []
        for other in replaced:
            known.remove(other)
        if of_earlier_report:
            replaced = [
                other
                for other in identity.replaced_by_entry(of_earlier_report, received, side)
                if sequence.follows(other.at, other.number, at, number)
            ]
        left, left_unit = (initial, initial_unit) if left is None else (left, left_unit)
        state = member, validity, status, left, left_unit, limit, limit_unit
        known.append(
            _Order(report, at, number, received, side, is_quote, *state, is_as_entered=True)
        )
        return _id_in_use(replaced, order_id, report, at, member) if replaced else None
    if kind in effects.QUOTE_REQUESTS:
        return None
    if claimed_status and (
        order is None or effects.is_refused_change(order, claimed_status, _terms(at, limit, left))
    ):
        return None
    if order is None:
        known.append(order := _Order(report, at, number, received, side, is_quote, member))
    order.at, order.number, order.is_as_entered = at, number, False
    if kind in effects.REMOVALS:
        for closed in identity.sides_meant(known, order, side):
            closed.closed_by, closed.left = kind, _NOTHING
            closed.left_unit, closed.limit = left_unit or closed.left_unit, None
        return None
    breaches: list[Breach] = []
    side, previous_left, previous_unit = side or order.side, order.left, order.left_unit
    if kind in effects.AMENDMENTS:
        if order.closed_by:
            message = f"The order is amended after it was closed by {order.closed_by}."
            breaches.append(Breach(message, kind, f"{ID}/EvtTp"))
    else:
        # What a fill or another such event leaves out is taken from the order's state.
        if limit is None:
            limit, limit_unit = order.limit, order.limit_unit
        if kind in effects.FILLS:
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
    if kind == "FILL":
        order.closed_by, left = kind, _NOTHING
    elif left:
        order.closed_by = None
    order.received, order.validity = received or order.received, validity or order.validity
    order.side, order.status = side, status or order.status
    order.is_quote = is_quote or order.is_quote
    order.left, order.left_unit, order.limit, order.limit_unit = left, left_unit, limit, limit_unit
    return breaches
