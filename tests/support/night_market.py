"""A seeded market whose days are not UTC days, with what every route should say about it.

The venue's day begins at 23:00 UTC, and its sequence numbers and transaction ids restart then. It
trades through UTC midnight, and sends one report for each of its own days.
"""

import random
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date

from app.iso20022.values import DAY, SECOND, instant_text, start_of, utc_day
from tests.support import messages as m

HOUR, MILLISECOND = 3600 * SECOND, SECOND // 1000
DAYS = ("2026-03-02", "2026-03-03", "2026-03-04")
# The last report has events on this day too, but no report's period covers it.
UNDELIVERED_DAY = "2026-03-05"
MEMBERS = [m.lei_of(number) for number in (1, 2, 3)]
_OPPOSITE = {"BUYI": "SELL", "SELL": "BUYI"}
_IMMEDIATE = {"VldtyPrd": {"VldtyPrdCd": "IOCV"}}


@dataclass(eq=False)
class Order:
    id: str
    side: str
    price: int
    left: int
    member: str
    tags: dict


@dataclass
class Trade:
    id: str
    time: str
    price: int
    quantity: int
    members: set
    is_routed: bool = False


class NightMarket:
    """`reports` has each local day's events, and `books` the price levels after each instant."""

    def __init__(self, venue, seed):
        self.venue, self.reports, self.books, self.trades = venue, defaultdict(list), {}, []
        self._random, self._resting = random.Random(seed), []
        for day in DAYS:
            self._trade_through(day)
        self._now = start_of(date.fromisoformat(UNDELIVERED_DAY))
        for order in list(self._resting):
            self._remove(order, "EXPI")

    def _trade_through(self, day):
        self._day, self._ids, midnight = day, Counter(), start_of(date.fromisoformat(day))
        actions = [self._enter, self._enter, self._cancel, self._reject, self._refuse_change]
        actions += [self._route, self._match, self._match]
        # The first day begins in the morning, so that no event is before the first report's period.
        hours = (9, 22) if day == DAYS[0] else (-1, 0, 9, 22)
        for hour in hours:
            seconds = sorted(self._random.sample(range(10, 3590, 5), len(actions)))
            for second, act in zip(
                seconds, self._random.sample(actions, len(actions)), strict=True
            ):
                self._now = midnight + hour * HOUR + second * SECOND
                act()
            if hour == -1:
                self._now = midnight - 1
                self._match()
        assert self._now < midnight + DAY - HOUR

    def _new_id(self, kind):
        self._ids[kind] += 1
        return f"{kind}{self._ids[kind]}"

    def _order(self, side=None, price=None, left=None, **tags):
        draw = self._random
        side = side or draw.choice(("BUYI", "SELL"))
        price = price or 100 + draw.randint(1, 3) * (1 if side == "SELL" else -1)
        tags["DtOfRct"] = utc_day(self._now).isoformat()
        name = f"{self._day}/{self._new_id('O')}"
        return Order(name, side, price, left or draw.randint(1, 9) * 10, draw.choice(MEMBERS), tags)

    def _record(self, order, kind, **tags):
        events, at = self.reports[self._day], instant_text(self._now)
        terms = {"order": order.id, "side": order.side, "price": order.price, "left": order.left}
        tags = {"SubmitgNtty": order.member} | order.tags | tags
        events.append(m.event(self.venue, len(events) + 1, kind, at=at, **terms, **tags))
        self.books[at] = {side: Counter() for side in _OPPOSITE}
        for resting in self._resting:
            self.books[at][resting.side][resting.price] += resting.left

    def _enter(self):
        self._resting.append(order := self._order())
        self._record(order, "NEWO")
        return order

    def _any_resting(self):
        """Returns an order that was entered before the present instant."""
        if not self._resting:
            self._now -= SECOND
            self._enter()
            self._now += SECOND
        return self._random.choice(self._resting)

    def _remove(self, order, kind):
        self._resting.remove(order)
        order.left = 0
        self._record(order, kind)

    def _cancel(self):
        self._remove(self._any_resting(), "CAME")

    def _reject(self):
        """An order at the best possible price is rejected on entry, and still says ACTI."""
        order = self._order(price=100)
        self._record(order, "NEWO")
        self._record(order, "REMO")

    def _refuse_change(self):
        self._record(self._any_resting(), "REMO")

    def _fill(self, order, quantity, trade):
        order.left -= quantity
        if not order.left and order in self._resting:
            self._resting.remove(order)
        trade.members.add(order.member)
        member = order.member if self._random.random() < 0.7 else None
        data = m.fill(quantity, trade.price, trade.id)
        self._record(order, "PARF" if order.left else "FILL", TxData=data, SubmitgNtty=member)

    def _route(self):
        order = self._order(price=100, OrdrSts=["ROUT"])
        self._record(order, "NEWO")
        self._now += MILLISECOND
        trade = Trade(self._new_id("AWAY"), instant_text(self._now), 100, order.left, set(), True)
        self.trades.append(trade)
        self._fill(order, order.left, trade)

    def _match(self):
        """An immediate order takes some of every order at the best price, in one transaction."""
        side = self._any_resting().side
        prices = [order.price for order in self._resting if order.side == side]
        price = max(prices) if side == "BUYI" else min(prices)
        taken = [
            (order, self._random.choice((10, order.left)))
            for order in self._resting
            if order.price == price
        ]
        quantity = sum(part for _, part in taken)
        taker = self._order(_OPPOSITE[side], price, quantity, **_IMMEDIATE)
        self._record(taker, "NEWO")
        trade = Trade(self._new_id("T"), instant_text(self._now), price, quantity, set())
        self.trades.append(trade)
        for order, part in [(taker, quantity), *taken]:
            self._fill(order, part, trade)
            self._now += self._random.randint(1, 5) * MILLISECOND
