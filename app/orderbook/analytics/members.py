"""Counts each member's orders, modifications, cancellations and trades on each day.

A member is a firm that sends orders to a venue. Its row has two kinds of ratio: a simple one of new
orders to trades, and those that the regulation RTS 9 defines, from `order_ratios`.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from app.iso20022.values import EXACT, plain, rounded
from app.orderbook.analytics.fills import FILLS
from app.orderbook.analytics.order_ratios import InstrumentRatios, instrument_ratios
from app.orderbook.events.cache import days_from, remembered
from app.orderbook.events.selection import Selection
from app.rules.fields import rts24


class MemberDay(BaseModel):
    entity: str
    day: date
    member: str
    orders: int = Field(description="NEWO events.")
    modifications: int = Field(description="REME, REMA and REMH events.")
    cancellations: int = Field(description="CAME and CAMO events.")
    trades: int = Field(description="A TxId counts once, even if the member is on both sides.")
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
    for day, selection in days_from(selections, after[:2] if after else None):
        members = _members(day, selection)
        last = after.member if after and after[:2] == (selection.entity, day) else ""
        yield from members[bisect_right(members, last, key=attrgetter("member")) :]


@remembered
def _members(day: date, selection: Selection) -> list[MemberDay]:
    """Returns one entity's rows for one day, by member. Events with no member are not counted."""
    # Each member has a count for each event type, and one under the key "trades".
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    trades: set[tuple[str, str, str]] = set()
    for block_rows in selection.distinct_events():
        batch = block_rows.batch()
        arguments, codes = batch.combinations([rts24.MEMBER, rts24.STANDARD_EVENT])
        for member, kind, count in zip(*arguments, np.bincount(codes).tolist(), strict=True):
            counts[member][kind] += count
        fills = block_rows.only(batch.isin(rts24.STANDARD_EVENT, FILLS))
        for trade in fills.batch().rows(rts24.MEMBER, rts24.VENUE, rts24.TRANSACTION_ID):
            member, _, transaction_id = trade
            # A fill with no transaction id cannot be matched with another, so it always counts.
            if transaction_id is None or trade not in trades:
                counts[member]["trades"] += 1
            trades.add(trade)
    ratios = instrument_ratios(selection) if counts else {}
    return [
        _member_day(MemberKey(selection.entity, day, member), counts[member], ratios[member])
        for member in sorted(filter(None, counts))
    ]


def _member_day(
    key: MemberKey, counts: Counter[str], instruments: list[InstrumentRatios]
) -> MemberDay:
    orders, trades = counts["NEWO"], counts["trades"]
    ratio = plain(rounded(EXACT.divide(Decimal(orders), trades), 18, 4)) if trades else None
    only = instruments[0] if len(instruments) == 1 else None
    return MemberDay(
        **key._asdict(),
        orders=orders,
        modifications=counts["REME"] + counts["REMA"] + counts["REMH"],
        cancellations=counts["CAME"] + counts["CAMO"],
        trades=trades,
        order_to_trade_ratio=ratio,
        ratio_by_number=only.ratio_by_number if only else None,
        ratio_by_volume=only.ratio_by_volume if only else None,
        instruments=instruments,
    )
