"""Tells whether a trade in an order book was later cancelled or amended on the tape.

An order book has each trade as it was first made. A venue corrects a trade by publishing it again
with the flag CANC, and then with AMND if the trade stands with other figures (RTS 1, Article 12).
This package may not import the tape, so `app.supervision.tape_corrections` finds the tape's
reports, and `app.main` gives that function to the route that needs it.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

import sqlalchemy as sa

from app.access.scope import Caller
from app.orderbook.analytics.executions import Execution
from app.orderbook.analytics.fills import Money

TapeStatus = Literal["cancelled", "amended"]


class TapeReport(NamedTuple):
    """One publication of a trade on the tape."""

    # This is the trading time that the report gives.
    time: int
    cancels: bool
    # This is true for the last report of a trade that is not cancelled.
    stands: bool
    turnover: Money


# The key is a venue, an ISIN and a transaction id. Only ids that have a cancellation are needed.
TapeReports = Mapping[tuple[str, str, str | None], Sequence[TapeReport]]
FindTapeReports = Callable[[sa.Connection, Caller, Sequence[Execution]], TapeReports]


class Correction(NamedTuple):
    """What the tape did to a trade, and the turnover with which the trade stands."""

    status: TapeStatus | None
    turnover: Money


def correction_of(trade: Execution, tape: TapeReports) -> Correction:
    """Returns the trade as it finally stands.

    An amended trade gets its final turnover only if its fills agree with one of its versions on
    the tape. Otherwise the amendment would hide that the book and the tape never agreed.
    """
    booked, (start, end) = trade.turnover, trade.id_period
    assert start is not None
    assert end is not None
    # A routed trade's id is another venue's, so this venue's reports are not about it.
    with_id = () if trade.is_routed else tape.get((trade.venue, trade.isin, trade.transaction_id))
    reports = [report for report in with_id or () if start <= report.time <= end]
    if not any(report.cancels for report in reports):
        return Correction(None, booked)
    final = next((report for report in reports if report.stands), None)
    if final is None:
        return Correction("cancelled", Money())
    has_agreed = any(report.turnover == booked for report in reports)
    return Correction("amended", final.turnover if has_agreed else booked)
