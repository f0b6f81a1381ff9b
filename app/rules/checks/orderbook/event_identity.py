"""The rules on the values that identify an order event (`OrdrIdData`).

These are its instrument, venue, order book, codes and times. This module also creates `events`, the
rule set of auth.113, to which `order_data` and `order_history` add their rules.
"""

from collections.abc import Container
from datetime import date
from typing import Any

from app.iso20022 import values
from app.iso20022.batch.columns import Field
from app.iso20022.batch.record_schema import EMPTY
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.model import codes
from app.rules import sources
from app.rules.checks import common
from app.rules.checks.orderbook.rejected_entries import RejectedEntries
from app.rules.engine.context import Context, Heading
from app.rules.engine.declaration import (
    CONTEXT,
    HEADING,
    Breach,
    RuleFunction,
    RuleSet,
    Verdict,
    rule,
)
from app.rules.fields import rts24
from app.rules.fields.measures import Time, day_or_none
from app.rules.fields.rts24 import EVENT, ID, TIME
from app.rules.orders.effects import REJECTION

LONGEST_BOOK_CODE = 20
# The validity periods that end ("good till") or start ("good after") at a given date or time.
_DATED_VALIDITIES = frozenset({"GTTV", "GTDV", "GTSV", "GATV", "GADV", "GASV"})

events = RuleSet(
    ORDER_BOOK, whole_reports=TIME.instant, batch_records=4000, excuses=RejectedEntries
)


def breach_if_empty(tag: str, content: str) -> Verdict:
    """Checks one of ISO's constraints that a component holds at least one of its elements."""
    if content == EMPTY:
        return Breach(f"{tag} is empty, but must hold at least one of its elements.")
    return None


def mild_in_a_rejection(function: RuleFunction) -> RuleFunction:
    """Returns a version of a rule on one code that only warns if the event is a rejection.

    A venue must record a rejected order whatever the ground (RTS 24, Article 7(1)), and the wrong
    code may be that ground. The new version reads the code, and then the event's type.
    `rejected_entries` does the same for the entry of the rejected order.
    """

    def test(code: str, kind: str | None) -> Verdict:
        verdict = function.test(code)
        if isinstance(verdict, str) and kind == REJECTION:
            return Breach(verdict, code, mild=True)
        return verdict

    return RuleFunction(function.id, test)


common.check_time(events, TIME)
_isin_digit = mild_in_a_rejection(common.isin_digit)
events.apply(_isin_digit, rts24.SINGLE_ISIN, rts24.STANDARD_EVENT)
events.apply(_isin_digit.for_each_item(), rts24.LEGS, rts24.STANDARD_EVENT)


@events.rule(
    "OBK-007",
    "warning",
    reads=[rts24.SINGLE_ISIN, HEADING],
    source=sources.HUB,
    check="If the header lists ISINs, the ISIN of each event must be in that list.",
    remedy="Add the ISIN to the header.",
)
def isin_not_in_header(isin: str, heading: Heading) -> Verdict:
    if heading.isins and isin not in heading.isins:
        return f"The header does not list {isin}."
    return None


events.apply(isin_not_in_header.for_each_item(), rts24.LEGS, HEADING)
events.apply(common.venue_covered, rts24.VENUE, CONTEXT)


@events.rule(
    "OBK-004",
    "error",
    reads=[rts24.VENUE, TIME.day, CONTEXT],
    source=sources.rts24("16"),
    check="The venue's MIC must have been active on the day of the event. If the hub's list of "
    "MICs may be too old to contain the MIC, this is only a warning.",
    remedy="Use the segment MIC that was valid on that day.",
)
def venue_active(mic: str, day: date | None, context: Context) -> Verdict:
    return common.inactive_market(mic, day, day, context) if day else None


@events.rule(
    "OBK-023",
    "warning",
    reads=[rts24.BOOK],
    source=sources.rts24("17"),
    check="The order book code must have at most 20 characters, as RTS 24 requires. The message "
    "format allows 35.",
    remedy="Use a shorter code for the order book.",
)
def book_code(code: str) -> Verdict:
    if len(code) > LONGEST_BOOK_CODE:
        return f"OrdrBookId has more than the {LONGEST_BOOK_CODE} characters of RTS 24."
    return None


@rule(
    "OBK-025",
    "warning",
    sources.BOOK,
    source=sources.rts24("10, 11 and 21"),
    check="A code that is sent as the venue's own code must not be one of the standard codes.",
    remedy="Send the code as a standard code, without an issuer.",
)
def code_in_use(venue_code: str, standard: Container[str]) -> Verdict:
    return (
        f"{venue_code} is a standard code, so it cannot be the venue's own code."
        if venue_code in standard
        else None
    )


def _standard_codes(code_set: Any) -> Field:
    """Returns a field that gives every record the set of codes in this enumeration."""
    standard = frozenset(code_set.__members__)
    return CONTEXT.map(lambda _: standard)


events.apply(code_in_use, rts24.OWN_EVENT, _standard_codes(codes.OrderEventType1Code))
events.apply(
    code_in_use.for_each_item("/Prtry/Id"),
    rts24.RESTRICTIONS.map(lambda given: tuple(None if r.is_standard else r.code for r in given)),
    _standard_codes(codes.OrderRestrictionType1Code),
)
events.apply(
    code_in_use, EVENT(f"{ID}/VldtyPrd/Prtry/Id"), _standard_codes(codes.ValidityPeriodType1Code)
)


@events.rule(
    "OBK-017",
    "warning",
    reads=[rts24.STANDARD_VALIDITY, EVENT.has(rts24.VALIDITY_TIME.path)],
    at=f"{ID}/VldtyPrd",
    source=sources.rts24("12"),
    check="If an order's validity starts or ends at a set date or time, as with GTDV, the event "
    "must give that date and time.",
    remedy="Add the date and time in field 12 (VldtyDtTm).",
)
def validity_time(code: str, has_time: bool | None) -> Verdict:
    if code in _DATED_VALIDITIES and not has_time:
        return f"The validity {code} needs a VldtyDtTm."
    return None


def _unless_far_future(text: str) -> str | None:
    """Returns the time, or None if it is after the last allowed year, so that it is not checked.

    Venues write "until cancelled" as a day in a far year, such as 9999-12-31.
    """
    return None if text[4] == "-" and int(text[:4]) > values.LAST_YEAR else text


_VALIDITY = Time(rts24.VALIDITY_TIME.map(_unless_far_future))
events.apply(common.no_zone, rts24.VALIDITY_TIME)
events.apply(common.year, _VALIDITY.text, _VALIDITY.instant)
events.apply(common.padded, rts24.BOOK)
events.apply(common.padded, rts24.ORDER_ID)


@events.rule(
    "ISO-C6",
    "error",
    reads=[EVENT(f"{ID}/Prty")],
    source=sources.ISO,
    check="Prty must contain a priority time or a priority size.",
    remedy="Give at least one of these values, or leave Prty out.",
)
def priority_present(content: str) -> Verdict:
    return breach_if_empty("Prty", content)


@events.rule(
    "OBK-005",
    "error",
    reads=[TIME.instant, TIME.text, CONTEXT],
    source=sources.rts24("9"),
    check="The time of an event must not be more than five seconds in the future.",
    remedy="Check your clock. Also check that you have not marked a local time as UTC.",
)
def future_event(at: int, text: str, context: Context) -> Verdict:
    if at > context.now + common.CLOCK_TOLERANCE:
        return Breach("The event is in the future.", text)
    return None


@events.rule(
    "OBK-006",
    "warning",
    reads=[TIME.instant, TIME.text, HEADING],
    source=sources.HUB,
    check="The time of an event must be within the reporting period.",
    remedy="Extend the reporting period, or move the event to the file for its day.",
)
def outside_period(at: int, text: str, heading: Heading) -> Verdict:
    starts, ends = heading.starts, heading.ends
    if (starts is not None and at < starts) or (ends is not None and at > ends):
        return Breach("The event is outside the header's reporting period.", text)
    return None


def _unless_same_as_event(text: str, event_text: str, event_parsed: object) -> str | None:
    """Returns a time or a day, or None if it needs no check of its own.

    It needs none if it repeats the event's own, which has been checked already. It is also left out
    if the event's own time is out of range, which `event_parsed` shows by being None.
    """
    return None if event_parsed is None or text == event_text else text


_PRIORITY = Time(rts24.PRIORITY_TIME.map(_unless_same_as_event, TIME.text, TIME.instant))
common.check_time(events, _PRIORITY)


@events.rule(
    "OBK-019",
    "warning",
    reads=[_PRIORITY.instant, _PRIORITY.text, TIME.instant, TIME.text, rts24.STANDARD_EVENT],
    source=sources.rts24("13"),
    check="The priority time must not be later than the time of the event. Rejections are not "
    "checked.",
    remedy="Give the time at which the priority last changed.",
)
def priority_after(
    priority_at: int, priority_text: str, at: int, event_text: str, kind: str | None
) -> Verdict:
    # A rejection's time need not come from the matching engine's clock (Article 4(1)).
    if priority_at > at and kind != REJECTION:
        return Breach(
            f"The priority time is later than the event, which was at {event_text[:40]}.",
            priority_text,
        )
    return None


_DAY_AS_SENT = TIME.text.map(lambda text: text[:10])
_RECEIPT = rts24.RECEIPT_DATE.map(_unless_same_as_event, _DAY_AS_SENT, TIME.day)
_RECEIPT_DAY = _RECEIPT.map(day_or_none)
events.apply(common.year, _RECEIPT, _RECEIPT_DAY)


@events.rule(
    "OBK-018",
    "warning",
    reads=[_RECEIPT, _RECEIPT_DAY, TIME.day, _DAY_AS_SENT],
    source=sources.rts24("19"),
    check="An order's date of receipt must not be later than the day of the event.",
    remedy="Give the day on which the original order arrived.",
)
def receipt_after(_: str, received: date | None, day: date, day_as_sent: str) -> Verdict:
    if received and received > day:
        return f"The date of receipt is later than the event, which was on {day_as_sent}."
    return None
