"""The rules on what an event says about its order (`OrdrData`) or its auction (`AuctnData`).

They check that the required fields are present, that parties are identified properly, and that
prices and quantities agree with each other. The last two check that events come in sequence.

Field numbers are those of RTS 24. The event types that occur here are `NEWO` (new order), `PARF`
(partly filled), `FILL` (filled), `REMO` (rejected), and `RFQS` and `RFQR` (a request for quote and
its response).
"""

from decimal import Decimal
from functools import lru_cache
from typing import Any

from app.iso20022 import values
from app.iso20022.batch.columns import LAYOUT, combine
from app.reference.codes import countries
from app.rules import sources
from app.rules.checks import common
from app.rules.checks.orderbook.event_identity import breach_if_empty, events, mild_in_a_rejection
from app.rules.engine.declaration import Breach, Verdict, rule
from app.rules.fields import rts24
from app.rules.fields.measures import Quantity
from app.rules.fields.rts24 import AUCTION, EVENT, ID, INSTRUCTION, ORDER, PRICES, TIME, TRADE
from app.rules.orders import effects
from app.rules.orders.sequence import begins_series, passes_local_midnight


@rule(
    "OBK-015",
    "warning",
    sources.BOOK,
    source=sources.rts24("36 to 41"),
    check="A quantity must not be negative.",
    remedy="Give the quantity without a sign. The buy-sell indicator gives the direction.",
)
def negative_quantity(units: str) -> Verdict:
    return "The quantity is negative." if units[0] == "-" and Decimal(units) else None


def _check_quantity(quantity: Quantity) -> None:
    """Applies the rules on a quantity's currency, decimals and sign."""
    for amount in quantity.amounts:
        common.check_amount(events, amount)
    events.apply(negative_quantity, quantity.units)


@events.rule(
    "ISO-C3",
    "error",
    reads=[EVENT(AUCTION)],
    source=sources.ISO,
    check="AuctnData must contain a trading phase, a price or a volume.",
    remedy="Give at least one of these values, or leave AuctnData out.",
)
def auction_present(content: str) -> Verdict:
    return breach_if_empty("AuctnData", content)


# Field 50 allows five decimals, whatever the currency's minor unit.
events.apply(common.known_currency, rts24.INDICATED_AT.money.currency)
events.apply(common.known_currency, rts24.INDICATED_NOMINAL.currency)
_check_quantity(rts24.INDICATED_VOLUME)

# This is true for every record except one that has auction data and no order. There it is absent,
# so the rules that read it first skip that record.
_IS_ORDER_EVENT = LAYOUT.map(
    lambda _, order, auction: order or not auction or None, EVENT.has(ORDER), EVENT.has(AUCTION)
)
_MEMBER, _ORDER_ID, _SIDE, _CAPACITY, _TRADE_ID = (
    EVENT.has(field.path)
    for field in (rts24.MEMBER, rts24.ORDER_ID, rts24.SIDE, rts24.CAPACITY, rts24.TRANSACTION_ID)
)


def _lacking(subject: str, **given: bool | None) -> str | None:
    """Returns a sentence that lists the tags whose value is not true, or None if there are none."""
    absent = ", ".join(tag for tag, is_given in given.items() if not is_given)
    return f"{subject} lacks {absent}." if absent else None


# This is false for a rejected order and for a request for quote, which may never have had an
# order's details. It is absent for an event with no standard type.
_HAS_DETAILS = rts24.STANDARD_EVENT.map(
    lambda kind: kind not in (effects.REJECTION, *effects.QUOTE_REQUESTS)
)


@events.rule(
    "OBK-022",
    "warning",
    reads=[_IS_ORDER_EVENT, _HAS_DETAILS, _MEMBER, _ORDER_ID, _SIDE, _CAPACITY],
    at=ORDER,
    source=sources.rts24("1, 7, 20 and 32"),
    check="Every order event must give the member and the order id. It must also give the side "
    "and the trading capacity, unless it is REMO, RFQS or RFQR.",
    remedy="Add the fields that the finding names.",
)
def order_incomplete(
    _: bool, has_details: bool | None, member: bool, order_id: bool, side: bool, capacity: bool
) -> Verdict:
    details = {} if has_details is False else {"BuySellInd": side, "TradgCpcty": capacity}
    return _lacking("The order event", SubmitgNtty=member, OrdrId=order_id, **details)


# The fields that every order has, and the element that holds each field.
_DETAIL_FIELD_NUMBERS = (2, 5, 8, 10, 19, 22, 23, 33, 36, 37, 38)
_PATHS = {entry.number: entry.path for entry in rts24.TABLE} | {
    33: rts24.VALIDITY_STATUS.path,
}


@lru_cache(maxsize=1024)
def _fields_absent(layout: str) -> tuple[int, ...]:
    """Returns the numbers of the required fields that a record with this layout lacks.

    A layout is the list of the paths that a record has, each after a space. A field is present if
    the list has its path, or a path below it.
    """
    # A quote gives field 33 in OrdrSts, so that element counts as OrdrVldtySts here.
    paths = f"{layout} ".replace(f"{rts24.STATUSES.path} ", f"{_PATHS[33]} ")
    return tuple(
        number
        for number in (21, *_DETAIL_FIELD_NUMBERS)
        if f" {_PATHS[number]} " not in paths and f" {_PATHS[number]}/" not in paths
    )


@events.rule(
    "OBK-027",
    "warning",
    reads=[_IS_ORDER_EVENT, LAYOUT.map(_fields_absent), _HAS_DETAILS],
    at=ORDER,
    source=sources.rts24("2, 5, 8, 10, 19, 21 to 23, 33 and 36 to 38"),
    check="Every order event must give its event type. It must also give the other fields "
    "that the source of this rule lists, unless it is REMO, RFQS or RFQR.",
    remedy="Add the fields that the finding names.",
)
def details_lacking(_: bool, absent: tuple[int, ...], has_details: bool | None) -> Verdict:
    if not absent or has_details is False:
        return None
    named = (f"{_PATHS[number].rpartition('/')[2]} (field {number})" for number in absent)
    return f"The order event lacks {', '.join(named)}."


@events.rule(
    "OBK-028",
    "warning",
    reads=[rts24.BY_NAME["direct_electronic_access"], EVENT.has(rts24.CLIENT.path)],
    at=rts24.CLIENT.path,
    source=sources.rts24("3"),
    check="An order that came by direct electronic access must name its client.",
    remedy="Give the user of the direct electronic access as the client.",
)
def access_without_client(is_direct: bool, has_client: bool | None) -> Verdict:
    if is_direct and not has_client:
        return "The order came by direct electronic access, but lacks ClntId."
    return None


@events.rule(
    "OBK-010",
    "warning",
    reads=[
        rts24.STANDARD_EVENT,
        _IS_ORDER_EVENT,
        EVENT.has(f"{TRADE}/TraddQty"),
        EVENT.has(f"{TRADE}/TxPric"),
        _TRADE_ID,
    ],
    at=TRADE,
    source=sources.rts24("28, 39 and 48"),
    check="A PARF or FILL event must give the traded quantity, the price and the transaction id.",
    remedy="Add the fields that the finding names.",
)
def fill_incomplete(
    kind: str, is_order_event: bool | None, quantity: bool, price: bool, trade_id: bool
) -> Verdict:
    if kind not in effects.FILLS:
        return None
    subject = f"The {kind} event" + (
        "" if is_order_event else " has only AuctnData, so it is not a trade. It"
    )
    lacking = _lacking(subject, TraddQty=quantity, TxPric=price, TxId=trade_id)
    return Breach(lacking) if lacking else None


@events.rule(
    "ISO-C10",
    "error",
    reads=[EVENT(f"{ORDER}/OrdrClssfctn")],
    source=sources.ISO,
    check="OrdrClssfctn must contain an order type or a classification.",
    remedy="Give at least one of these values, or leave OrdrClssfctn out.",
)
def class_present(content: str) -> Verdict:
    return breach_if_empty("OrdrClssfctn", content)


@events.rule(
    "ISO-C7",
    "error",
    reads=[EVENT(PRICES)],
    source=sources.ISO,
    check="OrdrPrics must contain at least one element.",
    remedy="Give a price, or leave OrdrPrics out.",
)
def price_present(content: str) -> Verdict:
    return breach_if_empty("OrdrPrics", content)


@events.rule(
    "ISO-C8",
    "error",
    reads=[EVENT(INSTRUCTION)],
    source=sources.ISO,
    check="InstrData must contain at least one element.",
    remedy="Give the side and quantities, or leave InstrData out.",
)
def instruction_present(content: str) -> Verdict:
    return breach_if_empty("InstrData", content)


@events.rule(
    "ISO-C9",
    "error",
    reads=[EVENT(TRADE)],
    source=sources.ISO,
    check="TxData must contain at least one element.",
    remedy="Give the trade's details, or leave TxData out.",
)
def transaction_present(content: str) -> Verdict:
    return breach_if_empty("TxData", content)


@rule(
    "OBK-021",
    "warning",
    sources.BOOK,
    source="RTS 24, Annex, Table 1",
    check="A person's national id must start with a country code.",
    remedy="Start the id with the two-letter code of the person's nationality.",
)
def national_id(code: str) -> Verdict:
    return (
        None if code[:2] in countries() else "The national id does not start with a country code."
    )


for _lei in (rts24.MEMBER, rts24.BROKER, EVENT(f"{ORDER}/ClntId/LEI")):
    events.apply(mild_in_a_rejection(common.lei_digits), _lei, rts24.STANDARD_EVENT)
for _party in ("ClntId", "InvstmtDcsnPrsn", "ExctgPrsn"):
    events.apply(common.padded, EVENT(f"{ORDER}/{_party}/Prsn/Id"))
    events.apply(national_id, EVENT(f"{ORDER}/{_party}/Prsn/Id"))
    if _party != "ClntId":
        events.apply(common.padded, EVENT(f"{ORDER}/{_party}/Algo"))
events.apply(common.padded, rts24.STRATEGY_LINK)
events.apply(common.padded, rts24.TRANSACTION_ID)


def _distinct_units(*units: str | None) -> tuple[str, ...]:
    return tuple(sorted({unit for unit in units if unit}))


_PRICES = rts24.LIMIT, rts24.STOP, rts24.ADDITIONAL_LIMIT, rts24.PEGGED_LIMIT, rts24.TRADED_AT
for _price in _PRICES:
    common.check_price(events, _price, TIME)


@events.rule(
    "OBK-020",
    "warning",
    reads=[combine(PRICES, _distinct_units, *(price.unit for price in _PRICES))],
    source=sources.rts24("29 and 31"),
    check="All the prices in an order event must have the same notation and currency.",
    remedy="Give all the prices in one notation and one currency.",
)
def mixed_prices(units: tuple[str, ...]) -> Verdict:
    return f"The order's prices mix {' and '.join(units)}." if len(units) > 1 else None


events.apply(common.known_currency, rts24.SECOND_LEG_CURRENCY)
events.apply(common.known_currency, rts24.MISSING_PRICE_CURRENCY)


@events.rule(
    "OBK-016",
    "warning",
    reads=[rts24.CLASSIFICATION, EVENT.has(rts24.STOP.path)],
    source=sources.rts24("26"),
    check="A stop order must have a stop price.",
    remedy="Give the stop price. If something other than a price triggers the order, give 0.",
)
def stop_price(classification: str, has_stop_price: bool | None) -> Verdict:
    if classification == "STOP" and not has_stop_price:
        return Breach("The order is classed as STOP, but has no StopPric.")
    return None


_QUANTITIES = (
    rts24.INITIAL,
    rts24.REMAINING,
    rts24.DISPLAYED,
    rts24.MINIMUM_ACCEPTABLE,
    rts24.MINIMUM_EXECUTABLE,
    rts24.TRADED,
)
for _quantity in _QUANTITIES:
    _check_quantity(_quantity)


@events.rule(
    "OBK-024",
    "warning",
    reads=[combine(INSTRUCTION, _distinct_units, *(quantity.unit for quantity in _QUANTITIES))],
    source=sources.rts24("34 and 35"),
    check="All the quantities in an order event must have the same notation and currency.",
    remedy="Give all the quantities in one notation and one currency.",
)
def mixed_quantities(units: tuple[str, ...]) -> Verdict:
    return f"The order's quantities mix {' and '.join(units)}." if len(units) > 1 else None


@events.rule(
    "OBK-013",
    "warning",
    reads=[rts24.REMAINING.size, rts24.STANDARD_EVENT, rts24.INITIAL.size],
    source=sources.rts24("37"),
    check="In a NEWO event, the remaining quantity must equal the initial quantity.",
    remedy="Report the new order with its full quantity. Report an immediate fill as a separate "
    "event.",
)
def new_remaining(remaining: Decimal, kind: str | None, initial: Decimal | None) -> Verdict:
    if kind == "NEWO" and initial is not None and remaining != initial:
        message = (
            "The new order's remaining quantity differs from its initial quantity of "
            f"{values.plain(initial)}."
        )
        return Breach(message, values.plain(remaining))
    return None


@events.rule(
    "OBK-011",
    "warning",
    reads=[rts24.REMAINING.size, rts24.STANDARD_EVENT],
    source=sources.rts24("21"),
    check="After a FILL event, the remaining quantity must be 0.",
    remedy="If the order was only partly filled, use PARF. Otherwise set the remaining quantity "
    "to 0.",
)
def fill_remainder(remaining: Decimal, kind: str | None) -> Verdict:
    if kind == "FILL" and remaining > 0:
        return Breach(
            "The event is a FILL, but its remaining quantity is above 0.", values.plain(remaining)
        )
    return None


@events.rule(
    "OBK-012",
    "warning",
    reads=[rts24.REMAINING.size, rts24.STANDARD_EVENT],
    source=sources.rts24("21"),
    check="After a PARF event, the remaining quantity must not be 0.",
    remedy="If the order was completely filled, use FILL. Otherwise give the quantity that "
    "remains.",
)
def partial_no_remainder(remaining: Decimal, kind: str | None) -> Verdict:
    return (
        Breach("The event is a PARF, but its remaining quantity is 0.", "0")
        if kind == "PARF" and not remaining
        else None
    )


@events.rule(
    "OBK-014",
    "warning",
    reads=[rts24.DISPLAYED.size, rts24.REMAINING.size],
    source=sources.rts24("38"),
    check="The displayed quantity must not be greater than the remaining quantity.",
    remedy="Give the quantity that is displayed after the event.",
)
def displayed(shown: Decimal, remaining: Decimal | None) -> Verdict:
    if remaining is not None and shown > remaining:
        message = (
            "The displayed quantity is greater than the remaining quantity of "
            f"{values.plain(remaining)}."
        )
        return Breach(message, values.plain(shown))
    return None


# One text that identifies an order book on one day. Events are in sequence only within that.
_BOOK_AND_DAY = TIME.day.map("{} {}{} {}".format, rts24.VENUE, rts24.SINGLE_ISIN, rts24.BOOK)


@events.rule(
    "OBK-008",
    "warning",
    reads=[_BOOK_AND_DAY, rts24.SEQUENCE_NUMBER, TIME.instant],
    at=f"{ID}/SeqNb",
    remembers=True,
    source=sources.rts24("15"),
    check="Within a report, sequence numbers must rise for each order book and day. They may "
    "restart at midnight in local time.",
    remedy="Send each event once, in the order of its sequence number.",
)
def sequence(book: str, number: int, at: int, last_events: dict[str, Any]) -> Verdict:
    (previous_at, previous), last_events[book] = last_events.get(book, (at, 0)), (at, number)
    # Field 15 lets numbers restart only with a new date.
    if number <= previous and not (
        passes_local_midnight(previous_at, at) and begins_series(previous_at, previous, at, number)
    ):
        message = f"Sequence number {number} follows {previous} in the same book and day."
        return Breach(message, str(number))
    return None


@events.rule(
    "OBK-009",
    "warning",
    reads=[_BOOK_AND_DAY, TIME.instant, rts24.STANDARD_EVENT],
    remembers=True,
    source=sources.rts24("15"),
    check="Within a report, an event must not be earlier than the previous event of the same "
    "order book and day. Rejections are not checked.",
    remedy="Check the order of the events, and the clock that gave them their times.",
)
def time_backwards(book: str, at: int, kind: str | None, last_times: dict[str, Any]) -> Verdict:
    # A rejection's time need not come from the matching engine's clock (Article 4(1)).
    if kind == effects.REJECTION:
        return None
    previous, last_times[book] = last_times.get(book, at), at
    if at < previous:
        message = (
            "The event is earlier than the previous event, which was at "
            f"{values.instant_text(previous)}."
        )
        return Breach(message, values.instant_text(at))
    return None
