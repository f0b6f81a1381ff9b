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
from typing import NamedTuple, Protocol

from app.iso20022.values import DAY, SECOND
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


class OpenOrder(Protocol):
    """What must be known of an order to tell what a rejection does to it."""

    @property
    def entry(self) -> Terms | None:
        """Returns the terms of the order's NEWO, or None if another event has changed it since."""

    @property
    def validity(self) -> str | None: ...
    @property
    def status(self) -> str | None: ...


def can_rest(validity: str | None, changed_at: int, at: int) -> bool:
    """Tells whether its validity period lets an order, last changed then, be in the book `at`."""
    has_ended = validity in DAY_VALIDITIES and at // DAY > changed_at // DAY
    return not has_ended and validity not in IMMEDIATE


def _claimed_status(
    kind: str, status: str | None, statuses: tuple[str, ...] | None, left: Decimal | None
) -> str | None:
    if kind != REJECTION or left is None or left <= 0:
        return None
    return status or ("ACTI" if rts24.is_quote(statuses or ()) else None)


# A rejection may claim that its order lives on, by showing a status and a quantity left (fields 33
# and 37). This is that status, with ACTI for a quote. It is absent for all other events.
CLAIMED_STATUS = rts24.STANDARD_EVENT.map(
    _claimed_status, rts24.VALIDITY_STATUS, rts24.STATUSES, rts24.REMAINING.size
)
SAYS_ORDER_LIVES = CLAIMED_STATUS.map(bool)


def is_refused_change(order: OpenOrder, claimed_status: str | None, rejection: Terms) -> bool:
    """Tells whether a rejection leaves its order as it was. Otherwise it closes the order.

    The rejection must claim that the order lives on. Even then, it closes the order in three cases:

    - It says INAC, and the order was not inactive before.
    - The order is immediate.
    - It repeats the order's entry at the same instant, so it is a rejection on entry. Its stamp may
      be less than a second earlier, because it can come from a coarser clock (Article 4(1)).
    """
    if not claimed_status or order.validity in IMMEDIATE:
        return False
    if claimed_status == "INAC" and order.status != "INAC":
        return False
    repeats_entry = (
        order.entry is not None
        and 0 <= order.entry.at - rejection.at < SECOND
        and rejection.limit in (None, order.entry.limit)
        and order.entry.remaining in (None, rejection.remaining)
    )
    return not repeats_entry
