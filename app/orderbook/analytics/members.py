"""Counts each member's orders, modifications, cancellations and trades on each day.

A member is a firm that sends orders to a venue. Its row has two kinds of ratio: a simple one of new
orders to trades, and those that the regulation RTS 9 defines, from `order_ratios`.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from app.iso20022.values import EXACT, plain, rounded
from app.orderbook.analytics.executions import AROUND_MIDNIGHT, trades_in
from app.orderbook.analytics.fill_orders import LOOKED_BACK
from app.orderbook.analytics.order_ratios import InstrumentRatios, instrument_ratios
from app.orderbook.events.cache import days_from, remembered
from app.orderbook.events.selection import Selection
from app.rules.fields import rts24
from app.rules.orders import effects
from app.web.requests.parameters import Period

# For each type of event that is counted, this names the field of `MemberDay` that counts it.
COUNTED_AS = {
    "NEWO": "orders",
    **dict.fromkeys(effects.AMENDMENTS, "modifications"),
    **dict.fromkeys(("CAME", "CAMO"), "cancellations"),
}


class MemberDay(BaseModel):
    entity: str
    day: date
    member: str
    orders: int = Field(description="NEWO events.")
    modifications: int = Field(description="REME, REMA and REMH events.")
    cancellations: int = Field(description="CAME and CAMO events.")
    trades: int = Field(
        description="Those in `/trades`. One counts once if the member is on both sides."
    )
    order_to_trade_ratio: str | None = Field(description="orders / trades; null with no trades.")
    ratio_by_number: str | None = Field(description="RTS 9's, if there is only one instrument.")
    ratio_by_volume: str | None = Field(description="RTS 9's, if there is only one instrument.")
    instruments: list[InstrumentRatios]


class MemberKey(NamedTuple):
    """The sort key of a member's day, which is also the cursor of a page."""

    entity: str
    day: date
    member: str


def member_days(selections: list[Selection], after: MemberKey | None) -> Iterator[MemberDay]:
    """Yields the rows that follow `after`, by entity, day and member."""
    # A member can trade on a day on which no event names it, so all days with events are looked at.
    member = selections[0].filter.member if selections else None
    any_member = [_of_member(selection, None) for selection in selections]
    for day, selection in days_from(any_member, after[:2] if after else None):
        members = _members(day, _of_member(selection, member))
        last = after.member if after and after[:2] == (selection.entity, day) else ""
        yield from members[bisect_right(members, last, key=attrgetter("member")) :]


def _of_member(selection: Selection, member: str | None) -> Selection:
    return replace(selection, filter=replace(selection.filter, member=member))


def _may_have_traded(day: Selection) -> bool:
    """Tells whether any event that could tie the member to one of the day's trades names it."""
    start, end = day.filter.period.whole_days
    assert start is not None
    assert end is not None
    period = Period(start - AROUND_MIDNIGHT - LOOKED_BACK, end + AROUND_MIDNIGHT)
    return any(replace(day, filter=replace(day.filter, period=period)).events(expected=1))


@remembered
def _trades_by_member(day: Selection) -> Counter[str]:
    """Counts each member's trades. The counts are cached for questions about other members."""
    trades = trades_in(day)
    members, codes = trades.fills.columns["member"]
    # Each pair of a trade and a member becomes one number, so that it counts once.
    pairs = np.unique(trades.trade_of_fill * len(members) + codes)
    counts = zip(members, np.bincount(pairs % len(members)).tolist(), strict=False)
    return Counter({member: count for member, count in counts if member and count})


@remembered
def _members(day: date, selection: Selection) -> list[MemberDay]:
    """Returns one entity's rows for one day, by member.

    An event with no member is not counted, except that a fill takes the member of its order.
    """
    wanted = selection.filter.member
    if wanted and not _may_have_traded(selection):
        return []
    # Each member's counts are named after the fields of `MemberDay`.
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for block_rows in selection.distinct_events():
        arguments, codes = block_rows.batch().combinations([rts24.MEMBER, rts24.STANDARD_EVENT])
        for member, kind, count in zip(*arguments, np.bincount(codes).tolist(), strict=True):
            counts[member][COUNTED_AS.get(kind, "other events")] += count
    for member, trades in _trades_by_member(_of_member(selection, None)).items():
        counts[member]["trades"] = trades
    ratios = instrument_ratios(selection)
    members = sorted(member for member in {*counts, *ratios} if member and wanted in (None, member))
    return [
        _member_day(MemberKey(selection.entity, day, member), counts[member], ratios[member])
        for member in members
    ]


def _member_day(
    key: MemberKey, counts: Counter[str], instruments: list[InstrumentRatios]
) -> MemberDay:
    orders, trades = counts["orders"], counts["trades"]
    ratio = plain(rounded(EXACT.divide(Decimal(orders), trades), 18, 4)) if trades else None
    only = instruments[0] if len(instruments) == 1 else None
    return MemberDay(
        **key._asdict(),
        orders=orders,
        modifications=counts["modifications"],
        cancellations=counts["cancellations"],
        trades=trades,
        order_to_trade_ratio=ratio,
        ratio_by_number=only.ratio_by_number if only else None,
        ratio_by_volume=only.ratio_by_volume if only else None,
        instruments=instruments,
    )
