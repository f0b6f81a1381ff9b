"""Says what each type of event does to its order (RTS 24, field 21).

- NEWO enters an order, and TRIG triggers one, such as a stop order.
- REME, REMA and REMH amend it: by the member, automatically, or by the venue's staff.
- CHME and CHMO change its status: by the member, or by the venue.
- PARF fills it in part, and FILL fills it completely.
- CAME and CAMO cancel it: by the member, or by the venue. EXPI is an expiry.
- REMO is a rejection.
- RFQS and RFQR are a request for a quote and its response. They change no order.

An order is open from its entry until one of the `CLOSING_EVENTS`, or until nothing remains of it.

The law has one code for a rejection, but venues use it both for a rejected order and for a refused
amendment or cancellation, which leaves the order as it was. `is_refused_change` is the hub's policy
for telling them apart.
"""

from decimal import Decimal
from typing import NamedTuple

from app.rules.fields import rts24

REJECTION = "REMO"
AMENDMENTS = ("REME", "REMA", "REMH")
FILLS = ("PARF", "FILL")
WITHDRAWALS = ("CAME", "CAMO", "EXPI")
# If one of these names no side of a quote, it closes both. A refused change closes nothing.
REMOVALS = (*WITHDRAWALS, REJECTION)
CLOSING_EVENTS = (*REMOVALS, "FILL")
QUOTE_REQUESTS = ("RFQS", "RFQR")

# These are validity periods (field 10). An immediate order never rests in the book. The others end
# with their day, unless the venue says otherwise.
IMMEDIATE = ("IOCV", "FOKV")
DAY_VALIDITIES = ("DAVY", "GTTV", "GATV", *IMMEDIATE)


class Terms(NamedTuple):
    """An event's time, and the limit price and remaining quantity that it states."""

    at: int
    limit: Decimal | None
    remaining: Decimal | None


def _says_order_lives(
    kind: str, status: str | None, statuses: tuple[str, ...] | None, left: Decimal | None
) -> bool | None:
    if kind != REJECTION:
        return None
    is_live = status in ("ACTI", "SUSP") if status else rts24.is_quote(statuses or ())
    return (is_live and left is not None and left > 0) or None


# This is true for a rejection that shows a quantity left, in an order that is active or suspended
# or in a quote (fields 33 and 37). It is absent for all other events.
SAYS_ORDER_LIVES = rts24.STANDARD_EVENT.map(
    _says_order_lives, rts24.VALIDITY_STATUS, rts24.STATUSES, rts24.REMAINING.size
)


def is_refused_change(
    says_order_lives: bool | None, rejection: Terms, entry: Terms | None, validity: str | None
) -> bool:
    """Tells whether a rejection leaves its order as it was. Otherwise it closes the order.

    A rejection must say that the order lives. Even then it closes an immediate order, and it closes
    an order if it repeats the order's entry at the same instant, which is a rejection on entry.

    `validity` is the order's. `entry` is its NEWO, or None if another event has changed it since.
    """
    if not says_order_lives or validity in IMMEDIATE:
        return False
    repeats_entry = (
        entry is not None
        and rejection.at == entry.at
        and rejection.limit in (None, entry.limit)
        and entry.remaining in (None, rejection.remaining)
    )
    return not repeats_entry
