"""Adds up the orders and trades of one client or member.

The trades are those of `/v1/order-book/trades`, and events are counted as `/v1/order-book/members`
counts them, so the three routes agree. Quantities are added only within one instrument and unit.
"""

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from app.iso20022.measures import currency_of, notation_of
from app.iso20022.values import EXACT, plain
from app.orderbook.analytics.executions import Execution
from app.orderbook.analytics.fills import Fill
from app.orderbook.analytics.members import COUNTED_AS
from app.orderbook.analytics.trades import ListedTrade, TradeFilter, by_time
from app.orderbook.events.selection import Selection
from app.surveillance.participants.events import Subject, Terms, active_days, events_of_day
from app.surveillance.participants.schemas import (
    ActivityCounts,
    ActivityDay,
    NetPosition,
    RelatedParty,
    Role,
    Side,
)

_TRADES_SHOWN = 100
_NO_MEMBER = (
    "Some events name no member. They are among the member's events, but not among its "
    "modifications or cancellations."
)
_NO_QUANTITY = "A fill lacks its side or its quantity, so bought and sold are too low."
_ROUTED = (
    "Some orders were routed to another venue. If that venue reports them under this id too, "
    "their trades count twice."
)


class _Row(NamedTuple):
    day: date
    entity: str
    venue: str
    isin: str


@dataclass
class _Traded:
    """What was bought and sold of one instrument, in one unit."""

    bought: Decimal = Decimal(0)
    sold: Decimal = Decimal(0)

    def add(self, side: str, quantity: Decimal) -> None:
        if side == "BUYI":
            self.bought = EXACT.add(self.bought, quantity)
        else:
            self.sold = EXACT.add(self.sold, quantity)

    def as_fields(self, unit: str) -> dict[str, Any]:
        """Returns the fields of `NetPosition`, other than the ISIN."""
        return {
            "quantity_notation": notation_of(unit) or None,
            "quantity_currency": currency_of(unit),
            "bought": plain(self.bought),
            "sold": plain(self.sold),
            "net": plain(EXACT.subtract(self.bought, self.sold)),
        }


def _count_fields(counts: Counter[str]) -> dict[str, Any]:
    return {name: counts[name] for name in ActivityCounts.model_fields}


def _side_of(fills: list[Fill]) -> Side | None:
    sides = {fill.side for fill in fills}
    if "BUYI" in sides:
        return "BOTH" if "SELL" in sides else "BUYI"
    return "SELL" if "SELL" in sides else None


def _trade_counts(fills: list[Fill]) -> Counter[str]:
    """Returns what one trade adds to the counts, given the subject's fills in it."""
    return Counter(trades=int(bool(fills)), self_trades=int(_side_of(fills) == "BOTH"))


class Activity:
    """The running totals of one subject. Creating it reads the selections, a day at a time."""

    def __init__(self, selections: list[Selection], subject: Subject) -> None:
        self._subject = subject
        # The keys of all these counters are the fields of `ActivityCounts`.
        self._by_row: dict[_Row, Counter[str]] = defaultdict(Counter)
        self._by_role: dict[Role, Counter[str]] = {"client": Counter(), "member": Counter()}
        # For each of the subject's roles, this has the parties in the other role.
        self._related: dict[Role, dict[str, Counter[str]]] = {
            role: defaultdict(Counter) for role in self._by_role
        }
        # The innermost key is the unit of the quantities.
        self._traded: dict[_Row, dict[str, _Traded]] = defaultdict(lambda: defaultdict(_Traded))
        self._positions: dict[tuple[str, str], _Traded] = defaultdict(_Traded)
        self.latest_trades: list[ListedTrade] = []
        self.notes: set[str] = set()
        for selection in selections:
            for day, of_day in active_days(selection, subject):
                self._add_day(day, of_day)

    def _add_day(self, day: date, selection: Selection) -> None:
        distinct, codes = events_of_day(day, selection, self._subject).terms
        for terms, count in zip(distinct, np.bincount(codes).tolist(), strict=True):
            self._add_events(_Row(day, selection.entity, terms.venue, terms.isin), terms, count)
        for trades in self._trades_by_role(selection):
            last: deque[ListedTrade] = deque(maxlen=_TRADES_SHOWN)
            for listed in trades:
                trade = listed.execution
                self._add_trade(_Row(day, selection.entity, trade.venue, trade.isin), trade)
                last.append(listed)
            candidates = [*self.latest_trades, *last]
            self.latest_trades = heapq.nlargest(_TRADES_SHOWN, candidates, attrgetter("key"))

    def _trades_by_role(self, day: Selection) -> Iterator[Iterator[ListedTrade]]:
        """Yields the trades as a member, and then the other trades as a client, in time order."""
        client, member, alias = self._subject
        if member:
            yield by_time([day], TradeFilter(member, None, None, None), None)
        if client:
            as_client = by_time([day], TradeFilter(None, client, None, None, alias), None)
            yield (each for each in as_client if not self._fills(each.execution, "member"))

    def _add_events(self, row: _Row, terms: Terms, count: int) -> None:
        """Counts some events that all have these terms."""
        counted_as = COUNTED_AS.get(terms.kind or "")
        roles = self._subject.roles_in(terms.member, terms.client)
        of_row: Counter[str] = Counter()
        for role in roles:
            counts = Counter(events=count)
            if counted_as and role == "member" and terms.is_member_from_order:
                self.notes.add(_NO_MEMBER)
            elif counted_as:
                counts[counted_as] = count
            self._by_role[role].update(counts)
            if other := terms.member if role == "client" else terms.client:
                self._related[role][other].update(counts)
            of_row |= counts
        self._by_row[row].update(of_row)

    def _add_trade(self, row: _Row, trade: Execution) -> None:
        for role, counts in self._by_role.items():
            if fills := self._fills(trade, role):
                counts.update(_trade_counts(fills))
                others = {fill.member if role == "client" else fill.client for fill in fills}
                for other in filter(None, others):
                    self._related[role][other]["trades"] += 1
        own = self._fills(trade)
        self._by_row[row].update(_trade_counts(own))
        if trade.is_routed:
            self.notes.add(_ROUTED)
        for fill in own:
            if fill.side is None or fill.quantity is None:
                self.notes.add(_NO_QUANTITY)
                continue
            unit = fill.quantity_unit or ""
            self._traded[row][unit].add(fill.side, fill.quantity)
            self._positions[row.isin, unit].add(fill.side, fill.quantity)

    def _fills(self, trade: Execution, role: Role | None = None) -> list[Fill]:
        """Returns the fills in which the subject has this role, or by default any role."""
        by_fill = ((fill, self._subject.roles_in(fill.member, fill.client)) for fill in trade.fills)
        return [fill for fill, roles in by_fill if (role in roles if role else roles)]

    def side_in(self, trade: Execution) -> Side | None:
        return _side_of(self._fills(trade))

    def roles(self) -> list[Role]:
        return [role for role, counts in self._by_role.items() if counts.total()]

    def counts(self, role: Role | None = None) -> ActivityCounts:
        """Returns the counts in one role, or by default in any role."""
        counts = self._by_role[role] if role else sum(self._by_row.values(), Counter[str]())
        return ActivityCounts(**_count_fields(counts))

    def days(self) -> list[ActivityDay]:
        days = []
        for row, counts in sorted(self._by_row.items()):
            by_unit = self._traded[row] or {"": _Traded()}
            for number, unit in enumerate(sorted(by_unit)):
                # The counts stand only in the first unit's row, so that the rows can be added up.
                counted = _count_fields(Counter() if number else counts)
                days.append(
                    ActivityDay(**row._asdict(), **counted, **by_unit[unit].as_fields(unit))
                )
        return days

    def positions(self) -> list[NetPosition]:
        return [
            NetPosition(isin=isin, **self._positions[isin, unit].as_fields(unit))
            for isin, unit in sorted(self._positions)
        ]

    def related(self, role: Role) -> list[RelatedParty]:
        """Returns those with whom the subject acted in this role, the most orders first."""
        parties = (
            RelatedParty(id=party, orders=counts["orders"], trades=counts["trades"])
            for party, counts in self._related[role].items()
        )
        return sorted(parties, key=lambda party: (-party.orders, party.id))
